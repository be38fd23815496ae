"""Turn a block's equations into steps that each work on functions of one number.

Once the enumerated integers are fixed, items and equations form a forest. So the least cost can be passed
along it, from the leaves to a root (nonserial dynamic programming; Bertelè and Brioschi, 1972):

| step | gives the function |
|---|---|
| `OWN_COST item`, `POINT_COST item` | of the item's own cost. The second does not widen single points |
| `PROJECT item first stop` | of an item's cost through the sides of a polygon: see `kernels/polygon.py` |
| `FUTURE` | the cost-to-go |
| `ADD a b` | the sum of two earlier steps' functions: what an item costs on both its sides |
| `IMAGE a entry` | of the entry times the item |
| `CONVOLVE a b` | of the sum of two terms of an equation, at the cheapest way to share it |
| `PREIMAGE a entry` | of the item whose term cancels that sum |
| `MINIMUM a` | none, but adds its least value to the cost |
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from sbound.decomposition.components import tables as t

Equation = Mapping[int, int]
"""For each of its items, the position of its entry among the block's numbers. The terms sum to zero."""
Step = tuple[int, int, int, int]
ONE, MINUS_ONE, ZERO = range(3)
"""The first of every block's numbers."""


class Steps:
    """The steps of one block. `kinds` has the items that are not enumerated.

    `polygons` gives, for an item, the arguments of each `PROJECT` onto it.
    """

    def __init__(
        self,
        kinds: Mapping[int, int],
        equations: Sequence[Equation],
        polygons: Mapping[int, Sequence[tuple[int, int, int]]],
        incoming: int,
        outgoing: int,
    ) -> None:
        self._kinds, self._incoming, self._outgoing = kinds, incoming, outgoing
        self._polygons = polygons
        self._equations = defaultdict[int, list[Equation]](list)
        for equation in equations:
            for item in equation:
                self._equations[item].append(equation)
        self._steps: list[Step] = []
        self._done: set[int] = set()

    def backward(self) -> list[Step]:
        """They end with the cost as a function of the incoming line, if there is one."""
        self._steps = []
        self._done = set(self._beyond(self._incoming, None)) if self._incoming >= 0 else set()
        self._minima()
        if self._incoming >= 0:
            self._cost(self._incoming, None)
        return self._steps

    def forward(self) -> list[Step]:
        """They end at the outgoing line, so that the long cost-to-go is read just once."""
        self._steps, self._done = [], set()
        self._minima()
        return self._steps

    def _minima(self) -> None:
        if self._outgoing < 0:
            self._step(t.MINIMUM, self._step(t.FUTURE))
        for item in sorted(
            self._kinds, key=lambda item: (item != self._outgoing, self._kinds[item] == t.INTEGER)
        ):
            if item not in self._done:
                self._done.update(self._beyond(item, None))
                self._step(t.MINIMUM, self._cost(item, None))

    def _step(self, operation: int, first: int = 0, second: int = 0, third: int = 0) -> int:
        self._steps.append((operation, first, second, third))
        return len(self._steps) - 1

    def _beyond(self, item: int, towards_root: Equation | None) -> list[int]:
        """The item, and all that lie on its far side."""
        return [item] + [
            far
            for equation in self._equations[item]
            if equation is not towards_root
            for other in equation
            if other != item
            for far in self._beyond(other, equation)
        ]

    def _cost(self, item: int, towards_root: Equation | None, may_be_points: bool = False) -> int:
        """The step that gives the least cost of an item's far side, as a function of the item."""
        equations = [each for each in self._equations[item] if each is not towards_root]
        is_leaf = not equations and item not in (self._incoming, self._outgoing, *self._polygons)
        step = self._step(t.POINT_COST if is_leaf and may_be_points else t.OWN_COST, item)
        for polygon in self._polygons.get(item, ()):
            step = self._step(t.ADD, step, self._step(t.PROJECT, *polygon))
        for equation in equations:
            step = self._step(t.ADD, step, self._through(equation, item))
        return self._step(t.ADD, step, self._step(t.FUTURE)) if item == self._outgoing else step

    def _through(self, equation: Equation, item: int) -> int:
        """Likewise for the other items of an equation."""

        def lateness(other: int) -> tuple[bool, int, bool]:
            # The longest function goes first. Integers go last, when a slack has already pruned their sums.
            beyond = self._beyond(other, equation)
            return self._outgoing not in beyond, -len(beyond), self._kinds[other] == t.INTEGER

        total = -1
        for other in sorted((other for other in equation if other != item), key=lateness):
            term = self._cost(other, equation, may_be_points=total >= 0)
            if equation[other] != ONE:
                term = self._step(t.IMAGE, term, equation[other])
            total = term if total < 0 else self._step(t.CONVOLVE, total, term)
        return total if equation[item] == MINUS_ONE else self._step(t.PREIMAGE, total, equation[item])
