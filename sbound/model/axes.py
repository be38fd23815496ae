"""The axes of a stage's arrays: how a declaration names them, and what indexing makes of them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from sbound.arrays import Shape
from sbound.errors import InputError, choices
from sbound.model.matching import Matching
from sbound.trees.fields import Axes, Labels, element_names
from sbound.trees.labels import axes_of, is_pandas, label_text, labels_of, listed, order_of, repeated

Dimensions: TypeAlias = int | Iterable[Any]
"""A count or a list of labels, or a tuple with one of these for each axis."""

_WHOLE = re.compile("-?[0-9]+")
_ADDRESS = re.compile("^<.* at 0x")
"""The text of an object that has none of its own, which differs between runs."""


def declared_axes(name: str, given: Dimensions) -> tuple[Shape, Axes]:
    """The shape and the axes that a declaration asks for."""
    parts: list[Any] = list(given) if _lists_axes(given) else [given]  # type: ignore[arg-type]
    axes = tuple(None if _is_count(part) else _labels(name, part, given) for part in parts)
    shape = tuple(int(part if own is None else len(own)) for part, own in zip(parts, axes, strict=True))
    if len(shape) > 1 and any("," in label for own in axes for label in own or ()):
        for twice in repeated(element_names(name, shape, axes)):
            raise InputError(f"two elements would be called {twice}; take the commas out of their labels")
    return shape, axes


def are_whole_numbers(labels: Labels) -> bool:
    return all(map(_WHOLE.fullmatch, labels))


def _is_count(value: object) -> bool:
    return isinstance(value, int | np.integer) and bool(value >= 0)


def _is_collection(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _lists_axes(given: object) -> bool:
    """Whether it has an entry for each axis. Otherwise it is one axis. Plain numbers are always counts."""
    if not isinstance(given, tuple | list | np.ndarray) or not _is_collection(given):
        return False
    if isinstance(given, list) and given and all(isinstance(item, tuple) for item in given):
        return False  # labels such as the arcs of a network
    return all(isinstance(item, int | float | np.number) for item in given) or any(map(_is_collection, given))


def _labels(name: str, part: Any, given: object) -> Labels:
    if not _is_collection(part) or is_pandas(part, "DataFrame"):
        raise InputError(
            f"the shape of '{name}' must be a count such as 3 or (2, 3), or labels such as "
            f"['bolts', 'nuts'], not {given!r:.60}. Limits go in lower= and upper=."
        )
    if isinstance(part, set | frozenset):
        raise InputError(f"the labels of '{name}' are a set, whose order changes between runs; sort them")
    if is_pandas(part, "Series") and part.dtype.kind in "biuf":
        raise InputError(
            f"the labels of '{name}' are a Series of numbers; give its .index, or pandas.Index(series) for "
            "the numbers themselves"
        )
    values = list(part)
    for value, text in zip(values, labels := labels_of(values), strict=True):
        is_missing = not isinstance(value, str) and text in ("None", "nan", "NaT", "<NA>")
        if is_missing or not text.strip() or _ADDRESS.search(text):
            raise InputError(f"'{name}' has the label {value!r:.60}; give text, numbers or dates")
        if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
            raise InputError(f"the label {text!r:.60} of '{name}' has a line break or a control character")
    if twice := repeated(labels):
        raise InputError(f"the labels of '{name}' repeat {listed(twice)}; give each once")
    return labels


def located(key: Any, shape: Shape, axes: Axes, matching: Matching) -> tuple[Any, Axes]:
    """An index with positions in place of its labels, and the axes of what it selects."""
    items = list(key) if isinstance(key, tuple) else [key]
    if len(shape) == 1 and len(items) > 1 and label_text(key) in (axes[0] or ()):
        matching.use_labels()
        items = [label_text(key)]  # one label with several parts, such as an arc
    spanned = sum(_span(item) for item in items)
    if spanned > len(shape):
        raise InputError(f"the index {key!r:.60} has more parts than the shape {shape} has axes")
    positions: list[Any] = []
    kept: list[Labels | None] = []
    axis, is_plain = 0, True
    for item in items:
        span = len(shape) - spanned if item is ... else _span(item)
        own, axis = axes[axis : axis + span], axis + span
        if item is None or item is ...:
            kept += own if item is ... else [None]
        elif span == 1:
            item, selected = _along(item, own[0], matching)
            kept += selected
            is_plain &= isinstance(item, slice) or np.ndim(item) < 2
        else:
            for labels, masks in zip(own, axes_of(item) if is_pandas(item) else own, strict=True):
                matching.pair([each for each in (labels, masks) if each])
            is_plain = False
        positions.append(item)
    # NumPy pairs up several lists, and moves their axis to the front if a slice lies between its indices.
    picks = [at for at, item in enumerate(positions) if not isinstance(item, slice | type(...) | None)]
    lists = sum(np.ndim(positions[at]) > 0 for at in picks)
    if lists > 1 or (lists and picks[-1] - picks[0] >= len(picks)) or not is_plain:
        matching.by_position(*kept, *axes[axis:])
        return tuple(positions), ()
    return tuple(positions), (*kept, *axes[axis:])


def _span(item: Any) -> int:
    """How many axes a part of an index uses up, if it is not `...`."""
    if item is None or item is ...:
        return 0
    is_mask = not isinstance(item, slice | tuple) and np.asarray(item).dtype == bool
    return int(np.ndim(item)) if is_mask else 1


def _along(item: Any, labels: Labels | None, matching: Matching) -> tuple[Any, Axes]:
    """One part of an index as positions, and the axis that it leaves, if any."""
    if isinstance(item, slice):
        if not all(isinstance(end, int | np.integer | None) for end in (item.start, item.stop)):
            raise InputError("a slice takes positions; to select by label, give a list of labels")
        if item != slice(None):
            matching.by_position(labels)
        return item, (labels and labels[item],)
    if isinstance(item, Mapping):
        raise InputError("a dictionary is no index; give a label or a list of labels")
    if not _is_collection(item) or (isinstance(item, tuple) and label_text(item) in (labels or ())):
        return _position(item, labels, matching), ()
    values = np.asarray(item) if not isinstance(item, list) or not any(map(_is_collection, item)) else None
    index = labels_of(item.index) if is_pandas(item, "Series") else None
    if values is not None and values.dtype == bool:
        if index and labels and matching.aligns(index, labels):
            values = values[order_of(index, labels)]
        else:
            matching.by_position(labels or index)
        found = np.flatnonzero(values) if labels and len(values) == len(labels) else None
        return values, (_taken(labels, found),)
    if labels is None and values is not None and values.dtype.kind in "iuf":
        return item, (index,)
    # Tuples are labels such as the arcs of a network, or else rows of positions.
    are_arcs = values is None and all(isinstance(each, tuple) for each in item)
    are_arcs = are_arcs and any("," in label for label in labels or ())
    if values.ndim > 1 if values is not None else not are_arcs:
        matching.by_position(labels)
        return np.asarray(item), ()
    found = np.array([_position(each, labels, matching) for each in item], np.int64)
    return found, (index or _taken(labels, found),)


def _taken(labels: Labels | None, positions: Any) -> Labels | None:
    if labels is None or positions is None:
        return None
    taken = tuple(labels[at] for at in positions)
    return None if repeated(taken) else taken


def _position(item: Any, labels: Labels | None, matching: Matching) -> int:
    """A whole number is a position, unless the labels are whole numbers themselves."""
    item = item[()] if isinstance(item, np.ndarray) else item
    text = label_text(item)
    if isinstance(item, int | np.integer):
        are_numbers = labels and are_whole_numbers(labels) and (item >= 0 or text in labels)
        if not (are_numbers and matching.prefers_labels()):
            matching.by_position(labels)
            return int(item)
    elif labels is None:
        raise InputError(
            f"this axis has no labels, so it takes a position and not {item!r:.60}. "
            "Give them as in m.variable('make', ['bolts', 'nuts'])."
        )
    else:
        matching.use_labels()
    assert labels is not None
    if (times := labels.count(text)) != 1:
        hint = "The axis repeats it." if times else choices(text, labels)
        raise InputError(f"unknown label {text!r:.60}. {hint}")
    return labels.index(text)
