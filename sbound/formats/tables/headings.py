"""From a table's column headings, such as `price` and `flow[north,2]`, to the fields of each stage."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sbound.arrays import Shape
from sbound.errors import InputError, warn
from sbound.formats.tables.elements import Array, aligned, are_whole, array_of, split_heading
from sbound.text import counted
from sbound.trees.base import Tree
from sbound.trees.fields import Heading, Labels, Layout, columns_of, folded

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


def arrange(source: str, stages: Sequence[Filled], model: Tree | None) -> list[Fields]:
    """Each stage's fields: those of a model's own tree, or else all that the table has.

    A root without values gets the model's layout and no positions, and is to take the model's data.
    """
    if model is None:
        return own_fields(stages)
    if len(stages) != model.stages:
        raise InputError(
            f"{source} has {counted(len(stages), 'stage')}, and the problem has {model.stages}. Choose a "
            f"problem of {len(stages)}, or join the table to a stage function with sbound.read_tree."
        )
    fields = [
        _wanted_fields(source, stage, model.layout(at))
        if at or stage.headings
        else Fields(model.layout(0), [])
        for at, stage in enumerate(stages)
    ]
    used = {stage.headings[at] for stage, each in zip(stages, fields, strict=True) for at in each.positions}
    if unused := [name for name in dict.fromkeys(n for s in stages for n in s.headings) if name not in used]:
        warn(f"{source}: the problem has no field for these columns: {', '.join(unused):.200}")
    return fields


def matched(source: str, stage: Filled, layout: Layout) -> list[int | None]:
    """For each value of a layout, which of the filled columns holds it. None if no one column does."""
    exact = {heading: at for at, heading in enumerate(stage.headings)}
    labels, alike = layout.labels(), defaultdict(list)
    for name in filter(columns_of, layout.shapes):
        labels[layout.spans[name]] = columns_of(name)
    for heading in exact.keys() - set(labels):
        alike[folded(heading)].append(exact[heading])
    found = ([exact[label]] if label in exact else alike.pop(folded(label), []) for label in labels)
    positions = [each[0] if len(each) == 1 else None for each in found]
    for name, span in layout.spans.items():
        if layout.shapes[name] and None in positions[span]:
            positions[span] = _renumbered(source, stage, layout, name) or positions[span]
    return positions


def _renumbered(source: str, stage: Filled, layout: Layout, name: str) -> list[int] | None:
    """The columns of an array that the table counts from 1, or that only the table or the model labels."""
    parts = map(split_heading, stage.headings)
    own = {at: index for at, (field, index) in enumerate(parts) if index and folded(field) == folded(name)}
    if not own or len(set(own.values())) < len(own):
        return None
    array = array_of(list(own.values()))
    if not (order := aligned(array, layout.shapes[name], layout.axes_of(name))):
        return None
    for labels, wanted in zip(array.axes, layout.axes_of(name), strict=True):
        if labels and not wanted:
            warn(
                f"{source}: the problem has no labels for '{name}', so its "
                f"elements were taken in this order: {', '.join(labels):.200}"
            )
    columns = list(own)
    return [columns[at] for at in order]


def _wanted_fields(source: str, stage: Filled, layout: Layout) -> Fields:
    positions = matched(source, stage, layout)
    if None in positions:
        raise InputError(
            f"{stage.where}: the problem needs one value under '{layout.labels()[positions.index(None)]}' at "
            "this stage, and the table has none, or several. `sbound export` shows the columns to fill."
        )
    return Fields(layout, [at for at in positions if at is not None])


def own_fields(stages: Sequence[Filled]) -> list[Fields]:
    """All the fields that each stage has values for."""
    where = {heading: stage.where for stage in reversed(stages) for heading in stage.headings}
    numbered, labelled = _elements(where)
    spellings = Counter(map(folded, {name for name, _ in (*numbered.values(), *labelled.values())}))
    result, first_shape = [], dict[str, Shape]()
    for stage in stages:
        groups: dict[str, list[int]] = defaultdict(list)
        for at, heading in enumerate(stage.headings):
            groups[(numbered.get(heading) or labelled[heading])[0]].append(at)
        arrays, positions = dict[str, Array](), list[int]()
        apart = dict.fromkeys(numbered[each][0] if each in numbered else each for each in stage.headings)
        place = {name: at for at, name in enumerate(apart)}
        for name, columns in groups.items():
            headings = [stage.headings[at] for at in columns]
            if headings[0] in numbered:
                array = _numbered_array(name, [numbered[each][1] for each in headings], stage.where)
                # Where both d and D occur, a model must tell them apart.
                arrays[name if spellings[folded(name)] > 1 else Heading(name)] = array
            else:
                array = array_of([labelled[each][1] for each in headings])
                arrays[_array_heading(name, array, headings, place)] = array
            positions += [columns[at] for at in array.order]
            if first_shape.setdefault(name, array.shape) != array.shape:
                warn(
                    f"{stage.where}: '{name}' has the shape {array.shape} here, and {first_shape[name]} "
                    "earlier. If that is not meant, fill its cells."
                )
                first_shape[name] = array.shape
        shapes = {name: array.shape for name, array in arrays.items()}
        layout = _OwnLayout(shapes, {name: each.axes for name, each in arrays.items()})
        layout.apart = Layout({_spelt(name, shapes): shapes.get(name, ()) for name in apart})
        result.append(Fields(layout, positions))
    return result


def _array_heading(name: str, array: Array, headings: list[str], place: dict[str, int]) -> Heading:
    found = Heading(name)
    found.columns = {
        headings[at]: index for at, index in zip(array.order, np.ndindex(array.shape), strict=True)
    }
    found.places = {heading: place[heading] for heading in headings}
    found.numbers = array.numbers
    return found


class _OwnLayout(Layout):
    apart: Layout
    """The same columns in the table's order, where only those counted from 0 make arrays."""


def first_release_layout(layout: Layout) -> Layout:
    """A layout of `own_fields` as the first release had it, which took `d[1]` and `d[a]` for plain names."""
    return layout.apart if isinstance(layout, _OwnLayout) else layout


def _spelt(name: str, fields: Iterable[str]) -> str:
    return next((each for each in fields if each == name), Heading(name))


def _elements(where: dict[str, str]) -> tuple[dict[str, tuple[str, Shape]], dict[str, tuple[str, Labels]]]:
    """Each heading's field and index: of numbers and arrays that have an element 0, and of other arrays.

    `where` has the start of a message for each heading. Brackets that make no array are part of a name.
    """
    elements = {heading: _element(heading) for heading in where}
    from_zero = {name for name, index in elements.values() if index and not any(index)}
    numbered = {heading: each for heading, each in elements.items() if each[1] and each[0] in from_zero}
    taken = set(map(folded, from_zero))
    others: dict[str, dict[str, tuple[str, Labels]]] = defaultdict(dict)
    for heading in (heading for heading in where if heading not in numbered):
        if elements[heading][1] and folded(elements[heading][0]) in taken:
            raise InputError(f"{where[heading]}: the array in '{heading}' is spelt in two ways; keep one")
        name, index = split_heading(heading)
        others[folded(name)][heading] = name, index
    labelled: dict[str, tuple[str, Labels]] = {}
    for key, group in others.items():
        names, indices = zip(*group.values(), strict=True)
        is_array = all(indices) and len(set(indices)) == len(indices) and len(set(names)) == 1
        if is_array and key not in taken and (len(indices) > 1 or not are_whole(indices[0])):
            labelled |= group
        else:
            numbered |= {heading: (heading, ()) for heading in group}
    return numbered, labelled


def _numbered_array(name: str, indices: list[Shape], where: str) -> Array:
    if len(set(indices)) < len(indices):
        raise InputError(f"{where}: two columns stand for one element of '{name}'; keep one")
    shape = _shape(name, indices, where)
    return Array(shape, (None,) * len(shape), sorted(range(len(indices)), key=indices.__getitem__))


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
