"""Read a user's dictionary of names and values into a row of a layout."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError, choices
from sbound.trees.fields import Layout, Named, as_numbers
from sbound.trees.labels import label_text


def read_row(layout: Layout, given: object, kind: str, where: str) -> Floats:
    """A row of the layout, with NaN for what is not given.

    An array comes whole under its name, or by its labels in a dictionary or Series, or as `make[bolts]`.
    """
    if not hasattr(given, "items"):
        raise InputError(f"{where} must be a dictionary of names and values, not {given!r:.60}")
    row, names = np.full(layout.size, np.nan), Named(kind, {name: name for name in layout.shapes})
    places: dict[str, int] = {}
    for name, value in _flattened(given, layout, names):
        numbers = as_numbers(np.nan if value is None else value, f"{kind} '{name}' in {where}")
        if np.isnan(numbers).any():
            raise InputError(f"{kind} '{name}' in {where} has a gap; give a number")
        if name in names:
            span, shape = layout.spans[names[name]], layout.shapes[names[name]]
        else:
            places = places or {label: place for place, label in enumerate(layout.labels())}
            if (place := places.get(name, places.get(name.replace(", ", ",")))) is None:
                known = places if "[" in name else layout.shapes
                raise InputError(f"unknown {kind} '{name:.60}' in {where}. {choices(name, known)}")
            span, shape = slice(place, place + 1), ()
        if numbers.shape != shape and not (numbers.size == 1 == span.stop - span.start):
            raise InputError(
                f"{kind} '{name}' has shape {shape} in the model, and {numbers.shape} in {where}"
            )
        row[span] = numbers.ravel()
    return row


def _flattened(given: Any, layout: Layout, names: Named[str]) -> Iterator[tuple[str, Any]]:
    """Each name with its value. What has labels goes by them, unless the model's array has none."""
    for key, value in given.items():
        name = str(key)
        has_labels = name in names and names[name] in layout.axes
        if isinstance(value, Mapping) or (has_labels and hasattr(value, "items")):
            yield from ((f"{names[name]}[{','.join(index)}]", each) for index, each in _by_labels(value))
        else:
            yield name, value


def _by_labels(value: Any, index: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], object]]:
    if not hasattr(value, "items"):
        yield index, value
        return
    for key, each in value.iterrows() if hasattr(value, "iterrows") else value.items():
        yield from _by_labels(each, (*index, *map(label_text, key if isinstance(key, tuple) else [key])))
