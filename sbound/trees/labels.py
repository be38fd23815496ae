"""Read labelled data: dictionaries, and pandas's Series and frames.

pandas is never imported here. Whoever passes one of its objects has loaded it.
"""

import datetime
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.trees.fields import Axes, Labels, as_numbers

_SHOWN = 6
_MOST_OUTCOME_LABELS = 1000
"""A longer index is not kept to be compared with the model's axes: every worker would be sent it."""


def is_pandas(value: object, *kinds: str) -> bool:
    """Whether it is of one of these classes of pandas: by default a Series or a frame."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(
        value, tuple(getattr(pandas, kind) for kind in kinds or ("Series", "DataFrame"))
    )


def is_labelled(value: object) -> bool:
    return isinstance(value, Mapping) or is_pandas(value)


def label_text(label: object) -> str:
    """Labels are compared and shown as text, so that 2030, 2030.0 and "2030" from a file are one label."""
    if isinstance(label, str):
        return "".join(label)  # plain text, also for a subclass such as an Enum
    if isinstance(label, tuple):
        return ",".join(map(label_text, label))
    if isinstance(label, np.datetime64) and np.datetime_data(label.dtype)[0] not in "YM":
        label = label.astype("datetime64[us]").item()
    if isinstance(label, datetime.datetime):
        return label.isoformat().removesuffix("T00:00:00")
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def labels_of(labels: Iterable[object]) -> Labels:
    return tuple(map(label_text, labels))


def axes_of(table: Any) -> Axes:
    """Of a Series or a frame."""
    return tuple(map(labels_of, table.axes))


def repeated(labels: Iterable[str]) -> list[str]:
    return [label for label, times in Counter(labels).items() if times > 1]


def is_reordering(first: Labels, second: Labels) -> bool:
    """Whether they are the same labels in another order."""
    return first != second and sorted(first) == sorted(second)


def listed(labels: Sequence[str]) -> str:
    """The first few, for a message."""
    more = f" and {len(labels) - _SHOWN:,} more" if len(labels) > _SHOWN else ""
    return ", ".join(f"{label!r:.60}" for label in labels[:_SHOWN]) + more


def difference(first: Labels, second: Labels) -> str:
    """In words, how two axes differ."""
    if twice := repeated(first) or repeated(second):
        return f"an axis repeats {listed(twice)}"
    if is_reordering(first, second):
        start = next(at for at, label in enumerate(first) if label != second[at])
        start = 0 if start < _SHOWN else start
        return f"one has the order {listed(first[start:])}, and the other {listed(second[start:])}"
    common = set(first) & set(second)
    only_first, only_second = ([label for label in own if label not in common] for own in (first, second))
    if only_first and only_second:
        return f"only one has {listed(only_first)}, and only the other {listed(only_second)}"
    return f"only one has {listed(only_first or only_second)}"


def order_of(found: Labels, wanted: Labels, what: str = "the labels") -> list[int]:
    """Where each wanted label lies among those found. The two must be the same but for their order."""
    if found == wanted:
        return list(range(len(found)))
    position = {label: at for at, label in enumerate(found)}
    if not len(position) == len(found) == len(wanted) or position.keys() != set(wanted):
        raise InputError(f"{what} differ: {difference(wanted, found)}. Give both the same labels, once each.")
    return [position[label] for label in wanted]


class Numbers(NamedTuple):
    values: Floats
    axes: Axes

    def ordered(self, wanted: Axes, what: str) -> "Numbers":
        """The same, with each of the last axes in the order of the one wanted, where both have labels."""
        values, axes = self.values, list(self.axes)
        for back, (own, other) in enumerate(zip(axes[::-1], wanted[::-1], strict=False), 1):
            if own and other and own != other:
                values, axes[-back] = values.take(order_of(own, other, f"{what}: the labels"), -back), other
        return Numbers(values, tuple(axes))


class Entries(NamedTuple):
    """A field at several outcomes or nodes."""

    values: Floats
    axes: Axes
    """Those of one entry."""
    varies: bool
    """Whether `values` has a leading axis of entries. Otherwise it is the one value of them all."""

    def repeated(self, count: int) -> Floats:
        """With that leading axis in either case."""
        return self.values if self.varies else np.repeat(self.values[None], count, axis=0)


class Pairing(NamedTuple):
    """Axes whose positions were taken to correspond."""

    what: str
    labels: tuple[Labels, ...]


@dataclass
class LabelReader:
    """Turns a tree's data into arrays with axes, and notes where it went by position.

    Inside a tree, pandas objects are paired by position, since models without labels rely on that. A tree
    cannot know its model, so it keeps these notes, and `model/matching.py` judges them.
    """

    pairings: list[Pairing] = field(default_factory=list)
    outcome_labels: dict[Labels, str] = field(default_factory=dict)
    """Indices that were read as lists of outcomes or nodes, each with its field."""
    has_dictionary: bool = False
    """Whether some field came as one, which shows that the user goes by labels."""

    def pair(self, what: str, *axes: Labels | None) -> Labels | None:
        """Note that these axes go by position, and return the first that has labels."""
        labels = tuple(dict.fromkeys(each for each in axes if each))
        if labels and (pairing := Pairing(what, labels)) not in self.pairings:
            self.pairings.append(pairing)
        return labels[0] if labels else None

    def common(self, what: str, parts: Sequence[Axes]) -> Axes:
        """The axes of arrays that are broadcast together by position."""
        depth = max(map(len, parts), default=0)
        padded = [(None,) * (depth - len(axes)) + axes for axes in parts]
        distinct = [list(dict.fromkeys(filter(None, each))) for each in zip(*padded, strict=True)]
        return tuple(self.pair(what, *each) if each[1:] else next(iter(each), None) for each in distinct)

    def value(self, given: Any, what: str) -> Numbers:
        """One number or array. A dictionary's keys label its first axis."""
        if isinstance(given, Numbers):
            return given
        if isinstance(given, Mapping):
            self.has_dictionary = True
            values, axes = self._stacked(list(given.values()), what)
            return Numbers(values, (self._distinct(labels_of(given), what), *axes))
        if isinstance(given, list | tuple) and given and is_labelled(given[0]):
            values, axes = self._stacked(given, what)
            return Numbers(values, (None, *axes))
        values = as_numbers(given, what)
        if is_pandas(given):
            return Numbers(values, tuple(self._distinct(labels_of(each), what) for each in given.axes))
        return Numbers(values, (None,) * values.ndim)

    def together(self, items: Sequence[Any], what: str) -> list[Numbers]:
        """Values that will be paired by position. If one is a dictionary, all are put in its order."""
        parts = [self.value(item, what) for item in items]
        lead = next((at for at, item in enumerate(items) if isinstance(item, Mapping)), None)
        return parts if lead is None else [part.ordered(parts[lead].axes, what) for part in parts]

    def entries(self, given: Any, what: str) -> Entries:
        """A frame has a row for each entry, and a dictionary a list of them under each label."""
        if is_pandas(given):
            if len(given) <= _MOST_OUTCOME_LABELS and given.index.dtype.kind == "O":
                self.outcome_labels[labels_of(given.index)] = what
            columns = tuple(self._distinct(labels_of(each), what) for each in given.axes[1:])
            return Entries(as_numbers(given, what), columns, varies=True)
        depth, inner = 0, given
        while isinstance(inner, Mapping) and inner:
            depth, inner = depth + 1, next(iter(inner.values()))
        values, axes = self.value(given, what)
        if values.ndim == depth:
            return Entries(values, axes, varies=False)
        return Entries(np.moveaxis(values, depth, 0), axes[:depth] + axes[depth + 1 :], varies=True)

    def pair_rows(self, what: str, columns: Iterable[Any], names: Labels | None = None) -> None:
        """Note the Series and frames among `columns` that have the same rows in another order."""
        indices = [each.index for each in columns if is_pandas(each)]
        if indices and (names or not all(index.equals(indices[0]) for index in indices)):
            orders: dict[Labels, list[Labels]] = {}
            for labels in filter(None, [names, *map(labels_of, indices)]):
                orders.setdefault(tuple(sorted(labels)), []).append(labels)
            for same in orders.values():
                if len(set(same)) > 1:
                    self.pair(what, *same)

    def _stacked(self, items: Sequence[Any], what: str) -> Numbers:
        """Values on a new first axis, and the axes of each."""
        parts = self.together(items, what)
        if len(shapes := {part.values.shape for part in parts}) != 1:
            raise InputError(f"{what} must have entries of one shape, and has {sorted(shapes) or 'none'}")
        return Numbers(np.stack([part.values for part in parts]), self.common(what, [p.axes for p in parts]))

    def _distinct(self, labels: Labels, what: str) -> Labels | None:
        """Labels that repeat cannot name the positions."""
        if not repeated(labels):
            return labels
        self.pair(what, labels, tuple(dict.fromkeys(labels)))
        return None


def numbers_along(given: Any, axes: Axes, what: str) -> Floats:
    """`given` as an array, in the order of `axes` wherever both have labels."""
    return LabelReader().value(given, what).ordered(axes, what).values


def fields_of(table: Any) -> Any:
    """A frame's columns as a mapping of fields, where two levels of columns give arrays. Else `table`."""
    if not is_pandas(table, "DataFrame"):
        return table
    if twice := repeated(labels_of(table.columns)):
        raise InputError(f"the frame has several columns named {listed(twice)}; keep one of each")
    return {str(name): table[name] for name in table.columns.unique(level=0)}
