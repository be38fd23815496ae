"""Decide which elements of two labelled arrays belong together.

A model that uses labels is matched by label. One that never does, though it may take numbers from pandas, is
matched by position, as NumPy would. Which it is may show only after some arrays have met, and the compiler
then starts again.

Wherever labels are given up for positions, their order is noted. If the model has the same labels in another
order, the positions cannot be trusted, and `doubts` says so.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from sbound.arrays import Ints, Shape
from sbound.errors import InputError
from sbound.trees.fields import Axes, Labels
from sbound.trees.labels import LabelReader, difference, listed, order_of
from sbound.usercode import users_line

_REORDER = "Put them in one order, as with series.reindex(labels) or frame[labels]."
_OPT_IN = " To match by label, declare the variables with labels: m.variable('make', ['bolts', 'nuts'])."


class Matching:
    """One serves all the stages of a model."""

    def __init__(self, by_label: bool = False) -> None:
        self.by_label = by_label
        self.uses_labels = False
        """Whether the model has declared a label, or indexed by one."""
        self.would_differ = False
        """Whether something went by position that `by_label` might have matched otherwise."""
        self._declared: set[Labels] = set()
        self._relied_on: dict[Labels, str] = {}
        """Orders that some position was taken from, each with the start of a message."""
        self._conflicts: dict[str, None] = {}

    def use_labels(self) -> None:
        self.by_label = self.uses_labels = True

    def declare(self, axes: Axes) -> None:
        if any(axes):
            self.use_labels()
            self._declared.update(filter(None, axes))

    def prefers_labels(self) -> bool:
        """`by_label`, for a caller whose result depends on it."""
        self.would_differ |= not self.by_label
        return self.by_label

    def aligns(self, first: Labels, second: Labels) -> bool:
        """Whether two axes that meet are to be matched by label."""
        if first != second and not self.prefers_labels():
            self.pair((first, second))
            return False
        return True

    def by_position(self, *axes: Labels | None, where: str | None = None) -> None:
        """Note that the model relies on the order of each of these axes."""
        for labels in axes:
            if labels and labels not in self._relied_on:
                self._relied_on[labels] = users_line() if where is None else where

    def pair(self, axes: Sequence[Labels], where: str | None = None) -> None:
        """Note that these axes were matched with each other by position."""
        self.by_position(*axes, where=where)
        for other in axes[1:]:
            # Labels with nothing in common are no sign of a slip in a model that takes no notice of labels.
            if other != axes[0] and (self.by_label or not set(other).isdisjoint(axes[0])):
                start = users_line() if where is None else where
                self._conflicts[f"{start}arrays go by position here, but {difference(axes[0], other)}."] = (
                    None
                )

    def arrangement(
        self, shape: Shape, axes: Axes, target_shape: Shape, target: Axes
    ) -> tuple[Ints | None, Axes]:
        """How to match an array with a target that has at least as many axes.

        Returns the array's elements in their new places, or None if they stay; and the axes of both.
        """
        if (elements := self._unstacked(axes, target_shape, target)) is not None:
            return elements, target
        places = self._places(axes, target_shape, target)
        merged, orders = list(target), {}
        for axis, (place, own) in enumerate(zip(places, axes, strict=True)):
            if own and (other := target[place]):
                if own != other and self.aligns(other, own):
                    orders[axis] = order_of(own, other)
            elif shape[axis] > 1 and target_shape[place] > 1:
                self.by_position(own, target[place])
            if not target[place] and shape[axis] >= target_shape[place]:
                merged[place] = own
            elif target_shape[place] < shape[axis] and not own:
                merged[place] = None  # a single label cannot name what it is spread over
        if not orders and places == _last(len(axes), len(target)):
            return None, tuple(merged)
        elements = np.arange(np.prod(shape, dtype=np.int64)).reshape(shape)
        for axis, order in orders.items():
            elements = elements.take(order, axis)
        spread = [axis for axis in range(len(target)) if axis not in places]
        return np.expand_dims(elements.transpose(np.argsort(places)), spread), tuple(merged)

    def doubts(self, reader: LabelReader | None) -> Iterator[str]:
        """What to warn of, given a tree's notes. Where labels are used, a mixed-up order is an error."""
        for what, axes in reader.pairings if reader else ():
            self.pair(axes, f"{what}: ")
        for conflict in list(self._conflicts or self._other_orders())[:1]:
            if self.by_label:
                raise InputError(f"{conflict} {_REORDER}")
            yield f"{conflict} {_REORDER}{_OPT_IN}"
        declared = set(map(frozenset, self._declared))
        for labels, what in reader.outcome_labels.items() if reader else ():
            if frozenset(labels) in declared:
                yield (
                    f"{what}: {listed(labels)} are read as its outcomes, though they label a variable. "
                    "For an array, give a frame with a column for each label, or a dictionary."
                )

    def _other_orders(self) -> list[str]:
        """A message for each order that was relied on, where the model declared or relied on another."""
        first = {
            frozenset(labels): labels for labels in [*reversed(self._relied_on), *sorted(self._declared)]
        }
        return [
            f"{where}a labelled array is used by position here, and the model has its labels in another "
            f"order: {difference(labels, first[frozenset(labels)])}."
            for labels, where in self._relied_on.items()
            if labels not in self._declared and labels != first[frozenset(labels)]
        ]

    def _unstacked(self, axes: Axes, target_shape: Shape, target: Axes) -> Ints | None:
        """The places of one axis whose labels, such as ("north", "bolts"), name the target's elements."""
        own = axes[0] if len(axes) == 1 and len(target) > 1 and all(target) else None
        if not own or len(own) == target_shape[-1]:
            return None
        if not any(own[0].startswith(f"{label},") for label in target[0] or ()):
            return None
        wanted = tuple(map(",".join, itertools.product(*filter(None, target))))
        return np.reshape(order_of(own, wanted), target_shape) if self.prefers_labels() else None

    def _places(self, axes: Axes, target_shape: Shape, target: Axes) -> tuple[int, ...]:
        """The target's axis for each of `axes`: the last ones, unless the labels are only found elsewhere."""
        last = _last(len(axes), len(target))
        # An axis of length 1 without labels was put there to be broadcast.
        if not all(axes) or any(target_shape[at] == 1 and not target[at] for at in last):
            return last
        homes = [
            [at for at, other in enumerate(target) if other and set(other) == set(own or ())] for own in axes
        ]
        if all(at in found for at, found in zip(last, homes, strict=True)):
            return last
        options = [each for each in itertools.product(*homes) if len(set(each)) == len(each)]
        return options[0] if len(options) == 1 and self.prefers_labels() else last


def _last(count: int, total: int) -> tuple[int, ...]:
    return tuple(range(total - count, total))
