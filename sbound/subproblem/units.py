"""Find a unit for each continuous variable of a problem whose quantities are huge or tiny.

The units come from the model and its data, never from a state: a state of 1e-15 is rounding, not a quantity.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints, inner, sum_by
from sbound.caching import cached_weakly
from sbound.model.problem import Problem
from sbound.model.template import Numbers, Template
from sbound.trees.base import Tree
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import for_sampling

SAMPLED_NODES = 8
# Sizes are binary logarithms throughout.
ORDINARY, ORDINARY_ENTRY, LARGEST_ROW = (-6, 24), 10, 30
AIM = (3, 14)
"""Once any variable needs a unit, all are brought within these sizes."""
_FORCING, _CAPPING, _LOOSE = 0.5, 0.3, 0.01
"""How much a limit says of a size: one that excludes 0, and one that lies below or above the size."""
_ROUNDS, _STEPS = 8, 60


@dataclass(frozen=True)
class _Clues:
    """Each says that `size[item] - size[other]` is near `value`. Items are rows and columns; item 0 is 1."""

    item: Ints
    other: Ints
    value: Floats
    weight: Floats


@cached_weakly
def units_of(problem: Problem) -> tuple[Floats, ...] | None:
    """For each stage, a power of two for each column of its template. None if all would be 1."""
    columns, parts, reach = [], [], [np.array([np.inf])]
    handed_down, count, tree = np.zeros(0, np.int64), 1, for_sampling(problem.tree)
    for stage, template in enumerate(problem.templates):
        own, rows = np.split(count + np.arange(template.width + template.rows.size), [template.width])
        count += len(own) + len(rows)
        own = np.where(template.integer, 0, own)
        columns.append(np.append(own, handed_down))
        handed_down = problem.outgoing(stage, own[None])[0]
        numbers = _sample(tree, template, stage)
        entry = rows[template.entry_row], columns[-1][template.entry_column]
        parts += _clues(numbers, own, rows, *entry)
        widest = np.maximum(np.abs(numbers.lower), np.abs(numbers.upper)).max(axis=0)
        reach += [np.where(widest > 0, widest, np.inf), np.full(len(rows), np.inf)]
    clues = _Clues(*(np.concatenate(part) for part in zip(*parts, strict=True)))
    limits, entries = clues.value[clues.other == 0], clues.value[clues.other > 0]
    if not len(limits) or (_ordinary(limits) and (np.abs(entries) <= ORDINARY_ENTRY).all()):
        return None
    size = np.minimum(_fit(clues, count), np.log2(np.concatenate(reach)))
    if _ordinary(size[np.concatenate(columns)]) and size.max() <= LARGEST_ROW:
        return None
    unit = 2.0 ** np.round(size - np.clip(size, *AIM))
    unit[np.bincount(np.append(clues.item, clues.other), minlength=count) == 0] = unit[0] = 1.0
    return tuple(unit[each] for each in columns)


def _ordinary(sizes: Floats) -> bool:
    return bool(((sizes >= ORDINARY[0]) & (sizes <= ORDINARY[1])).all())


def _sample(tree: Tree, template: Template, stage: int) -> Numbers:
    width = tree.widths[stage]
    nodes = np.arange(min(width, SAMPLED_NODES))
    if width > SAMPLED_NODES:
        nodes = np.sort((uniforms(stream_key("units"), nodes) * min(width, 2**52)).astype(np.int64))
    return template.split(template.evaluate(tree.data(stage, nodes)))


def _clues(
    numbers: Numbers, own: Ints, rows: Ints, entry_row: Ints, entry_column: Ints
) -> list[tuple[Ints, Ints, Floats, Floats]]:
    """Integer columns are item 0, so their entries count as limits of their rows."""

    def largest(*parts: Floats) -> Floats:
        values = np.concatenate(parts)
        sizes: Floats = np.where(np.isfinite(values), values, 0.0).max(axis=0, initial=0.0)
        return sizes

    def limits(items: Ints, lower: Floats, upper: Floats, cap: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        forced = largest(lower, -upper)
        value = np.where(forced > 0, forced, np.maximum(largest(-lower, upper), cap))
        return items, 0 * items, value, np.where(forced > 0, _FORCING, _CAPPING)

    entries, place = largest(np.abs(numbers.entries)), np.searchsorted(rows, entry_row)
    continuous, whole = entry_column > 0, np.zeros(len(rows))
    np.maximum.at(whole, place[~continuous], entries[~continuous])
    mixed = np.bincount(place[continuous], minlength=len(rows)) > 0
    found = [
        (entry_row * continuous, entry_column, entries, np.ones(len(entries))),
        limits(rows * mixed, numbers.row_lower, numbers.row_upper, whole),
        limits(own, numbers.lower, numbers.upper, np.zeros(len(own))),
    ]
    return [
        (item[used], other[used], np.log2(value[used]), weight[used])
        for item, other, value, weight in found
        for used in [(item > 0) & (value > 0)]
    ]


def _fit(clues: _Clues, count: int) -> Floats:
    """The sizes of least absolute misfit, so that a big-M or a stray tiny number is outvoted."""
    limit = clues.other == 0
    forcing = limit & (clues.weight == _FORCING)
    size = np.zeros(count)
    size[np.append(clues.item, clues.other)] = np.median(clues.value[forcing if forcing.any() else limit])
    size[0] = 0.0
    for done in range(_ROUNDS):
        misfit = clues.value - size[clues.item] + size[clues.other]
        weight = np.where((clues.weight == _CAPPING) & (misfit > 0), _LOOSE, clues.weight)
        size += _least_squares(clues, weight / np.maximum(np.abs(misfit) * (done > 0), 1.0), misfit, count)
    return size


def _least_squares(clues: _Clues, weight: Floats, misfit: Floats, count: int) -> Floats:
    """Conjugate gradients, written out because a library's rounding depends on its thread count."""

    def gathered(values: Floats) -> Floats:
        total = sum_by(clues.item, weight * values, count) - sum_by(clues.other, weight * values, count)
        total[0] = 0.0
        return total

    diagonal = sum_by(clues.item, weight, count) + sum_by(clues.other, weight, count) + 1e-12
    step, direction, residual, before = np.zeros(count), np.zeros(count), gathered(misfit), 1.0
    for _ in range(_STEPS):
        if (now := inner(residual, residual / diagonal)) < 1e-8:
            break
        direction, before = residual / diagonal + now / before * direction, now
        image = gathered(direction[clues.item] - direction[clues.other])
        length = now / inner(direction, image)
        step, residual = step + length * direction, residual - length * image
    return step
