"""Read a user's dictionary of names and values into a row of a layout."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError, choices
from sbound.trees.fields import Layout, Named, as_numbers, folded
from sbound.trees.labels import label_text


def read_row(layout: Layout, given: object, kind: str, where: str) -> Floats:
    """A row of the layout, with NaN for what is not given.

    An array comes whole under its name, or by its labels in a dictionary or Series, or as `make[bolts]`.
    """
    if not hasattr(given, "items"):
        raise InputError(f"{where} must be a dictionary of names and values, not {given!r:.60}")
    row = np.full(layout.size, np.nan)
    named = Named(kind, layout.unpack(np.arange(layout.size, dtype=float)))  # a table's headings work too
    elements: dict[str, int] = {}
    for name, value in _flattened(given, layout):
        if name in named:
            places = np.asarray(named[name], np.int64)
        else:
            elements = elements or {label: place for place, label in enumerate(layout.labels())}
            if (place := elements.get(name, elements.get(name.replace(", ", ",")))) is None:
                known = elements if "[" in name else layout.shapes
                raise InputError(f"unknown {kind} '{name:.60}' in {where}. {choices(name, known)}")
            places = np.asarray(place)
        numbers = as_numbers(np.nan if value is None else value, f"{kind} '{name}' in {where}")
        if np.isnan(numbers).any():
            raise InputError(f"{kind} '{name}' in {where} has a gap; give a number")
        if numbers.shape != places.shape and not (numbers.size == 1 == places.size):
            raise InputError(
                f"{kind} '{name}' has shape {places.shape} in the model, and {numbers.shape} in {where}"
            )
        row[places.ravel()] = numbers.ravel()
    return row


def _flattened(given: Any, layout: Layout) -> Iterator[tuple[str, Any]]:
    """Each name with its value. What has labels goes by them, unless the model's array has none."""
    labelled = set(map(folded, layout.axes))
    for key, value in given.items():
        name = str(key)
        if isinstance(value, Mapping) or (folded(name) in labelled and hasattr(value, "items")):
            yield from ((f"{name}[{','.join(index)}]", each) for index, each in _by_labels(value))
        else:
            yield name, value


def _by_labels(value: Any, index: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], object]]:
    if not hasattr(value, "items"):
        yield index, value
        return
    for key, each in value.iterrows() if hasattr(value, "iterrows") else value.items():
        yield from _by_labels(each, (*index, *map(label_text, key if isinstance(key, tuple) else [key])))
