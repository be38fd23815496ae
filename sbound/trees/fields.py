"""Named arrays packed side by side in one row per node."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats, Shape
from sbound.errors import InputError, choices

T = TypeVar("T")

Labels: TypeAlias = tuple[str, ...]
Axes: TypeAlias = tuple[Labels | None, ...]
"""For each dimension of an array, the labels of its positions, or None if they are only numbered."""


class Layout:
    """Where each named array lies in a flat row, and the labels of its axes."""

    def __init__(self, shapes: Mapping[str, Shape], axes: Mapping[str, Axes] | None = None) -> None:
        self.shapes = dict(shapes)
        self.axes = {name: own for name, own in (axes or {}).items() if name in self.shapes and any(own)}
        """Only for the arrays that have labels on some axis."""
        self.spans: dict[str, slice] = {}
        self.size = 0
        for name, shape in self.shapes.items():
            self.spans[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def unpack(self, rows: Floats) -> dict[str, Floats]:
        """Each array by name, keeping the leading axes of `rows`."""
        lead = rows.shape[:-1]
        return {name: rows[..., at].reshape(lead + self.shapes[name]) for name, at in self.spans.items()}

    def axes_of(self, name: str) -> Axes:
        """The axes of any array, with labels or without."""
        return self.axes.get(name, (None,) * len(self.shapes[name]))

    def labels(self) -> list[str]:
        """One name per position: `stock`, or `make[bolts]` or `flow[north,2]` inside an array."""
        return [
            label
            for name, shape in self.shapes.items()
            for label in element_names(name, shape, self.axes_of(name))
        ]

    def __or__(self, other: "Layout") -> "Layout":
        """These arrays, and then the other's."""
        return Layout(self.shapes | other.shapes, self.axes | other.axes)


def element_names(name: str, shape: Shape, axes: Axes) -> list[str]:
    """What each element of one array is called, in the order of its flat row."""
    if not shape:
        return [name]
    counted = iter(name.numbers if isinstance(name, Heading) else ())
    along = (
        labels or next(counted, None) or map(str, range(size))
        for size, labels in zip(shape, axes, strict=True)
    )
    return [f"{name}[{','.join(index)}]" for index in itertools.product(*along)]


class Heading(str):
    """A field's name from a table. A model may spell it in any way that folds to the same."""

    columns: Mapping[str, Shape] = {}
    """For an array that is not counted from 0, each column's heading and index, in the order of its row.

    A model may read each column as a field of its own, which is all that it was in the first release.
    """

    places: Mapping[str, int] = {}
    """Where each of those stands among the stage's fields, counted in the table's order."""

    numbers: tuple[Labels, ...] = ()
    """The table's numbers for the axes that it counts, such as 1 to 25."""

    @cached_property
    def alike(self) -> dict[str, list[Shape]]:
        """The indices of the columns, by their folded headings."""
        found: dict[str, list[Shape]] = {}
        for heading, index in self.columns.items():
            found.setdefault(folded(heading), []).append(index)
        return found


def columns_of(name: str) -> Mapping[str, Shape]:
    """`Heading.columns`, for any name."""
    return name.columns if isinstance(name, Heading) else {}


def folded(name: str) -> str:
    """What `Unit cost`, `UNIT-COST` and `unit_cost` have in common."""
    return re.sub(r"[\s_-]", "", name).casefold()


class UnknownName(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` works."""


class Named(Generic[T]):
    """Values that a user reads as `things.name` or `things["name"]`."""

    def __init__(self, kind: str, values: Mapping[str, T], hint: str = "") -> None:
        self._kind, self._hint = kind, hint
        self._values = values

    def __getitem__(self, name: str) -> T:
        if (key := self._key(name)) is None:
            if element := self._element(name):
                return self._pick(self._values[element[0]], element[1])
            raise UnknownName(
                f"unknown {self._kind} '{name}'. {choices(str(name), self._values)}{self._hint}"
            )
        return self._values[key]

    def __getattr__(self, name: str) -> T:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __contains__(self, name: str) -> bool:
        return self._key(name) is not None or self._element(name) is not None

    def __iter__(self) -> Iterator[str]:
        """The names. A table's array that has `columns` gives theirs."""
        names = [name for name in self._values if not columns_of(name)]
        arrays = (name for name in self._values if isinstance(name, Heading))
        for place, heading in sorted((at, each) for name in arrays for each, at in name.places.items()):
            names.insert(place, heading)
        return iter(names)

    def _pick(self, array: T, index: Shape) -> T:
        """One element of a field, by its position."""
        return array[..., *index]  # type: ignore[index, no-any-return]

    def _element(self, name: str) -> tuple[str, Shape] | None:
        """The array and index that a table's heading, such as `demand[1]`, stands for."""
        for key in (key for key in self._values if isinstance(key, Heading)):
            if name in key.columns:
                return key, key.columns[name]
            if len(alike := key.alike.get(folded(str(name)), [])) == 1:
                return key, alike[0]
        return None

    def _key(self, name: str) -> str | None:
        if name in self._values:
            return name
        alike = [key for key in self._values if isinstance(key, Heading) and folded(key) == folded(str(name))]
        return alike[0] if len(alike) == 1 else None


def as_numbers(values: ArrayLike, what: str) -> Floats:
    """A copy of `values` as floats, or an error that names `what`."""
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be a number or a regular array of numbers, not {values!r:.60}"
        ) from None


def pack(columns: list[Floats], count: int) -> Floats:
    """Arrays with `count` leading entries, flattened and set side by side."""
    flat = [column.reshape(count, math.prod(column.shape[1:])) for column in columns]
    return np.concatenate([np.empty((count, 0)), *flat], axis=1)
