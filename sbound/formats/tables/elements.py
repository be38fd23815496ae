"""Headings that name the elements of an array, such as `demand[bolts]` and `flow[north,2]`."""

import csv
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sbound.arrays import Shape
from sbound.trees.fields import Axes, Labels, Layout, columns_of, folded

MAX_AXES = 16
_ELEMENT = re.compile(r"([^\[]+)\[(.+)\]", re.DOTALL)
_WHOLE = re.compile(r"[0-9]{1,18}")


class Array(NamedTuple):
    """What some headings with one name make together."""

    shape: Shape
    axes: Axes
    order: list[int]
    """Which of the headings each element has."""
    numbers: tuple[Labels, ...] = ()
    """Of the axes that were read as positions, as the table counts them."""


def element_heading(name: str, index: Iterable[str]) -> str:
    """A label that has a comma goes in quotes, to tell it from two labels."""
    labels = [
        '"' + each.replace('"', '""') + '"' if "," in each or each[:1] == '"' else each for each in index
    ]
    return f"{name}[{','.join(labels)}]" if labels else name


def headings_of(layout: Layout) -> list[str]:
    """The heading of each value, as it is written to a table. Those that came from one keep theirs."""
    headings: list[str] = []
    for name, shape in layout.shapes.items():
        indices = itertools.product(*map(labels_along, shape, layout.axes_of(name)))
        headings += columns_of(name) or (element_heading(name, index) for index in indices)
    return headings


def labels_along(size: int, labels: Labels | None) -> Labels:
    return labels or tuple(map(str, range(size)))


def split_heading(heading: str) -> tuple[str, Labels]:
    """The name, and the labels in brackets after it, if any."""
    if match := _ELEMENT.fullmatch(heading):
        try:
            index = next(csv.reader([match[2]], skipinitialspace=True))
        except csv.Error:
            return heading, ()
        if 0 < len(index) <= MAX_AXES and all(map(str.strip, index)):
            return match[1].rstrip(), tuple(map(str.strip, index))
    return heading, ()


def are_whole(labels: Iterable[str]) -> bool:
    return all(map(_WHOLE.fullmatch, labels))


def are_counting(labels: Sequence[str]) -> bool:
    """Whether distinct labels are the numbers from 0, or from 1, in any order."""
    if not are_whole(labels):
        return False
    numbers = sorted(map(int, labels))
    return numbers[0] <= 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def array_of(indices: Sequence[Labels]) -> Array:
    """The array that has just these elements, which are distinct.

    Numbers that count from 0 or 1 are positions. Other labels keep the order in which they first appear.
    Elements that leave holes, like the arcs of a network, lie along one axis.
    """
    along = [tuple(dict.fromkeys(axis)) for axis in zip(*indices, strict=False)]
    if len(set(map(len, indices))) > 1 or math.prod(map(len, along)) != len(indices):
        return Array((len(indices),), (tuple(map(",".join, indices)),), list(range(len(indices))))
    counting = [are_counting(labels) for labels in along]
    along = [
        tuple(sorted(own, key=int)) if counts else own for own, counts in zip(along, counting, strict=True)
    ]
    position = {index: at for at, index in enumerate(indices)}
    return Array(
        tuple(map(len, along)),
        tuple(None if counts else own for own, counts in zip(along, counting, strict=True)),
        [position[index] for index in itertools.product(*along)],
        tuple(itertools.compress(along, counting)),
    )


def aligned(array: Array, shape: Shape, axes: Axes) -> list[int] | None:
    """Which heading holds each element of a model's field, or None if the two do not fit.

    An axis goes by its labels where both have some, and otherwise by position.
    """
    if array.shape != shape:
        return None
    flat = [0]
    for size, own, wanted in zip(shape, array.axes, axes, strict=True):
        along: Sequence[int] = range(size)
        if wanted and (own or are_whole(wanted)):
            if own is None:  # the table counts, from 0 or from 1
                own = tuple(str(at + ("0" not in wanted)) for at in along)
            position = {folded(label): at for at, label in enumerate(own)}
            position |= {label: at for at, label in enumerate(own)}
            along = [position.get(label, position.get(folded(label), -1)) for label in wanted]
            if set(along) != set(range(size)):
                return None
        flat = [before * size + at for before in flat for at in along]
    return [array.order[at] for at in flat]
