"""How far the kernels widen each limit, so that rounding cuts off no point and no segment loses its width."""

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.decomposition.components import tables as t
from sbound.decomposition.components.outline import PARTS, Outline
from sbound.decomposition.components.structure import Structure

MARGIN = 1e-11
"""Of a typical limit. It is far above rounding, and far below what the checker allows."""
ROUNDING = 1e-13
DATA_ROUNDING, CANCELLED = 4e-16, 10.0
"""The rounding of a term of data. It counts in a limit whose terms are so many times as large as it is."""


def relax_cancelled(stage: Outline, data: Floats, varying: Floats) -> None:
    """Widen each limit in which large data cancels, as in a difference of running totals, by their rounding.

    `varying` has a row for each of the stage's numbers that vary, and a column for each row of `data`.
    """
    part = np.searchsorted(list(stage.first_number.values()), stage.varying, "right") - 1
    outwards = np.array([name.endswith("upper") - name.endswith("lower") for name in PARTS])[part]
    if len(limits := np.flatnonzero(outwards)):
        sizes = stage.template.term_sizes_at(data, stage.varying[limits]).T
        has_cancelled = np.isfinite(sizes) & (sizes > CANCELLED * np.abs(varying[limits]))
        varying[limits] += outwards[limits, None] * DATA_ROUNDING * np.where(has_cancelled, sizes, 0.0)


def with_margins(structure: Structure, largest: list[Floats], least: list[Floats]) -> t.Blocks:
    """The blocks with their sizes filled in. All the blocks of a component get the same.

    `largest` and `least` have, for each stage and each number that varies, the extremes of its finite sizes
    other than zero.
    """
    blocks, count, stages = structure.joined, structure.components, len(structure.stages)
    every = blocks.joined

    def owner(part: str) -> Ints:
        return np.repeat(np.arange(count * stages), structure.sizes(part).ravel())

    def position(part: str, own: Ints, block: Ints) -> Ints:
        first: Ints = blocks.starts[block, t.Block._fields.index(part)]
        return first + own

    big, small = np.abs(every.numbers), np.abs(every.numbers)
    block = owner("varying")
    place = np.cumsum([0, *map(len, largest)])[block % stages] + every.varying[:, 1]
    at = position("numbers", every.varying[:, 0], block)
    big[at], small[at] = np.concatenate(largest)[place], np.concatenate(least)[place]

    is_continuous, block = every.items[:, t.KIND] != t.INTEGER, owner("rows")
    on_item = every.rows[:, t.ITEM] >= 0
    limits = big[position("numbers", every.rows[on_item, t.LOWER : t.UPPER + 1].T, block[on_item])]
    sizes = np.concatenate([np.abs(every.box[is_continuous].T), limits], axis=1)
    component = np.tile(np.append(owner("items")[is_continuous], block[on_item]) // stages, (2, 1))
    telling = (sizes > 1e-9) & (sizes < t.FAR)
    logs = sum_by(component[telling], np.log(sizes[telling]), count)
    typical = np.exp(logs / np.maximum(np.bincount(component[telling], minlength=count), 1))

    # An equation's entries stretch or shrink a margin, and an integer's term is an exact shift.
    steps, block = every.backward, owner("backward")
    scaling = np.flatnonzero(np.isin(steps[:, 0], (t.IMAGE, t.PREIMAGE)))
    source, block = steps[position("backward", steps[scaling, 1], block[scaling])], block[scaling]
    item = position("items", np.where(source[:, 0] <= t.POINT_COST, source[:, 1], 0), block)
    is_shift = (source[:, 0] == t.POINT_COST) & ~is_continuous[item] & (steps[scaling, 0] == t.IMAGE)
    entry, component = position("numbers", steps[scaling, 2], block), block // stages
    stretch, shrink, shift = np.ones((3, count))
    np.maximum.at(stretch, component[~is_shift], big[entry[~is_shift]])
    np.minimum.at(shrink, component[~is_shift], small[entry[~is_shift]])
    np.maximum.at(shift, component[is_shift], (big[entry] * np.abs(every.box[item]).max(axis=1))[is_shift])
    margin = np.maximum(MARGIN * typical, ROUNDING * shift * stretch / shrink)
    found = np.column_stack([margin, margin * shrink / stretch / 4, typical]).repeat(stages, axis=0)
    return blocks._replace(joined=every._replace(sizes=found.ravel()))
