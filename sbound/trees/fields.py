"""Named arrays packed side by side in one row per node."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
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
    along = (labels or map(str, range(size)) for size, labels in zip(shape, axes, strict=True))
    return [f"{name}[{','.join(index)}]" for index in itertools.product(*along)]


class Heading(str):
    """A field's name from a table. A model may spell it in any way that folds to the same."""

    elements: Mapping[str, Shape] = {}
    """For an array, the index of each column by its folded heading, under which a model may read it too."""

    numbers: tuple[Labels, ...] = ()
    """For an array, the table's numbers for the axes that it counts, such as 1 to 25."""

    @classmethod
    def of_array(cls, name: str, headings: list[str], shape: Shape, numbers: tuple[Labels, ...]) -> "Heading":
        heading = cls(name)
        heading.elements = dict(zip(map(folded, headings), np.ndindex(shape), strict=True))
        heading.numbers = numbers
        return heading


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
        return iter(self._values)

    def _pick(self, array: T, index: Shape) -> T:
        """One element of a field, by its position."""
        return array[..., *index]  # type: ignore[index, no-any-return]

    def _element(self, name: str) -> tuple[str, Shape] | None:
        """The array and index that a table's heading, such as `demand[1]`, stands for."""
        for key in self._values:
            if isinstance(key, Heading) and (index := key.elements.get(folded(str(name)))):
                return key, index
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
