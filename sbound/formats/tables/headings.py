"""From a table's column headings, such as `price` and `flow[0,2]`, to the fields of each stage."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from sbound.arrays import Shape
from sbound.errors import InputError, warn
from sbound.text import counted
from sbound.trees.fields import Heading, Layout, folded

_ELEMENT = re.compile(r"(.+)\[([0-9]{1,9}(?:, ?[0-9]{1,9}){0,15})\]")


@dataclass(frozen=True)
class Filled:
    """The columns that one stage has values in."""

    headings: list[str]
    where: str
    """The start of a message about them."""


class Fields(NamedTuple):
    layout: Layout
    positions: list[int]
    """Which of the filled columns each value of the layout comes from."""


def arrange(path: Path, stages: Sequence[Filled], wanted: Sequence[Layout] | None) -> list[Fields]:
    """Each stage's fields: those that a model wants, or else all that the table has."""
    if wanted is None:
        return _own_fields(stages)
    if len(stages) != len(wanted):
        raise InputError(
            f"{path} has {counted(len(stages), 'stage')}, and the problem has {len(wanted)}. Choose a "
            f"problem of {len(stages)}, or join the table to a stage function with sbound.read_tree."
        )
    fields = [_wanted_fields(*pair) for pair in zip(stages, wanted, strict=True)]
    used = {stage.headings[at] for stage, each in zip(stages, fields, strict=True) for at in each.positions}
    if unused := [name for name in dict.fromkeys(n for s in stages for n in s.headings) if name not in used]:
        warn(f"{path}: the problem has no field for these columns: {', '.join(unused):.200}")
    return fields


def _wanted_fields(stage: Filled, layout: Layout) -> Fields:
    exact = {heading: at for at, heading in enumerate(stage.headings)}
    labels, alike = layout.labels(), defaultdict(list)
    for heading in exact.keys() - set(labels):
        alike[folded(heading)].append(exact[heading])
    positions = []
    for label in labels:
        found = [exact[label]] if label in exact else alike.pop(folded(label), [])
        if len(found) != 1:
            raise InputError(
                f"{stage.where}: the problem needs one value under '{label}' at this stage, and the table "
                f"has {len(found) or 'none'}. `sbound export` shows the columns to fill."
            )
        positions += found
    return Fields(layout, positions)


def _own_fields(stages: Sequence[Filled]) -> list[Fields]:
    # Without an element 0, a heading such as x[1] is a name like any other.
    elements = {heading: _element(heading) for stage in stages for heading in stage.headings}
    arrays = {name for name, index in elements.values() if index and not any(index)}
    folded_arrays = set(map(folded, arrays))
    spellings = Counter(map(folded, {name for name, _ in elements.values()}))
    result, first_shape = [], dict[str, Shape]()
    for stage in stages:
        groups: dict[str, dict[Shape, int]] = defaultdict(dict)
        for at, heading in enumerate(stage.headings):
            name, index = elements[heading]
            if index and name not in arrays:
                if folded(name) in folded_arrays:
                    raise InputError(
                        f"{stage.where}: the array in '{heading}' is spelt in two ways; keep one"
                    )
                name, index = heading, ()
            if groups[name].setdefault(index, at) != at:
                raise InputError(f"{stage.where}: two columns stand for '{heading}'; keep one")
        shapes = {name: _shape(name, list(group), stage.where) for name, group in groups.items()}
        for name, shape in shapes.items():
            if first_shape.setdefault(name, shape) != shape:
                message = (
                    f"{stage.where}: '{name}' has the shape {shape} here, and {first_shape[name]} earlier"
                )
                warn(f"{message}. If that is not meant, fill its cells.")
                first_shape[name] = shape
        positions = [group[index] for group in groups.values() for index in sorted(group)]
        # Where both d and D occur, a model must tell them apart.
        named = {name if spellings[folded(name)] > 1 else Heading(name): s for name, s in shapes.items()}
        result.append(Fields(Layout(named), positions))
    return result


def _element(heading: str) -> tuple[str, Shape]:
    match = _ELEMENT.fullmatch(heading)
    return (match[1].rstrip(), tuple(map(int, match[2].split(",")))) if match else (heading, ())


def _shape(name: str, indices: list[Shape], where: str) -> Shape:
    if len(set(map(len, indices))) > 1:
        raise InputError(f"{where}: the columns of '{name}' differ in their number of indices; keep one form")
    shape = tuple(max(axis) + 1 for axis in zip(*indices, strict=True))
    if math.prod(shape) != len(indices):
        present = set(indices)
        box = itertools.product(*(range(min(size, len(indices) + 1)) for size in shape))
        missing = ",".join(map(str, next(index for index in box if index not in present)))
        raise InputError(f"{where}: there is no value under '{name}[{missing}]'; give the whole array")
    return shape
