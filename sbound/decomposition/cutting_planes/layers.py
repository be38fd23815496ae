"""Divide the stages into layers: the steps of the Bellman recursion, each of one stage or several.

Cuts are convex and a cost with integers is not, so each boundary loosens the bound, and so does each split of
a set of siblings. Deep, wide layers lose less and take longer to solve. The planner weighs the two.
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sbound.core.cost_model import Pace
from sbound.decomposition.cutting_planes import tuning
from sbound.model.problem import Problem
from sbound.subproblem.size import Size, size_of
from sbound.trees.regular import RegularTree


@dataclass(frozen=True)
class Layer:
    """The stages from `first` up to `stop`, which are solved together."""

    first: int
    stop: int
    siblings: int
    """The most nodes of the first stage that share a subproblem when cuts are made."""
    abreast: int
    """The same, when only decisions are wanted."""


Layers: TypeAlias = tuple[Layer, ...]


@dataclass(frozen=True)
class Limits:
    """The largest subproblem that a plan may have, wherever there is a choice."""

    seconds: float
    integers: int
    items: int


class Planner:
    """Predicts the work and the loss of layers. A pass visits `paths` sets of each layer, or all if None."""

    def __init__(self, problem: Problem, pace: Pace, paths: int | None = None) -> None:
        self._problem, self.pace, self.paths = problem, pace, paths
        self._widths = problem.tree.widths
        self.subtree = functools.cache(self._subtree)

    def branching(self, stage: int) -> int:
        """The children of a typical node of the stage before, rounded up."""
        return -(-self._widths[stage] // self._widths[stage - 1]) if stage else 1

    def layer(self, first: int, stop: int, siblings: int = 1) -> Layer:
        """A layer of these stages, with up to so many siblings in a subproblem."""
        if len(self._problem.templates[first].budgets):  # siblings must share out their budget together
            children = self.branching(first) * (1 if isinstance(self._problem.tree, RegularTree) else 2)
            return Layer(first, stop, children, children)
        abreast = max(
            1, self.subtree(first, stop).copies_within(tuning.ABREAST_INTEGERS, tuning.ABREAST_ITEMS)
        )
        return Layer(first, stop, min(siblings, self.branching(first)), abreast)

    def without_integers(self, layer: Layer) -> Layer:
        """The layer for a linear pass. Siblings together give the same cut, with less overhead."""
        siblings = tuning.LINEAR_ITEMS // self.subtree(layer.first, layer.stop).items
        return self.layer(layer.first, layer.stop, max(layer.siblings, siblings))

    def solve_seconds(self, layer: Layer, siblings: int, linear: bool = False) -> float:
        """The nominal work of one subproblem of the layer with so many siblings."""
        size = self.subtree(layer.first, layer.stop) * min(siblings, self.branching(layer.first))
        rounds = 0 if self._problem.inequalities is None else tuning.SEPARATING_ROUNDS
        separating = rounds * (2 * self.pace.seconds(size.relaxed()) + tuning.SEPARATING_SECONDS)
        inner = layer.first > 0 and layer.stop < len(self._widths)
        pace = Pace(self.pace.hardness * (tuning.INNER_HARDNESS if inner else 1))
        return separating + pace.seconds(size.relaxed() if linear else size)

    def pass_seconds(self, layers: Sequence[Layer]) -> float:
        """The nominal work of one solve of each subproblem that a pass visits."""
        total = 0.0
        for layer in layers:
            sets = min(self._widths[layer.first - 1], self.paths or 2**62) if layer.first else 1
            pieces = min(-(-self.branching(layer.first) // layer.siblings), 2**62)
            total += sets * pieces * self.solve_seconds(layer, layer.siblings)
        return total

    def edges_of(self, depths: Sequence[int]) -> list[int]:
        """The boundaries of layers so deep, from the root down. The last depth repeats."""
        edges, stages = [0], len(self._widths)
        while edges[-1] < stages:
            edges.append(min(stages, edges[-1] + depths[min(len(edges), len(depths)) - 1]))
        return edges

    def choices(
        self,
        edges: Sequence[int] | None,
        siblings: int | None,
        most_depth: int | None,
        limits: Limits,
    ) -> list[Layers]:
        """Plans that no other beats in both work and looseness, from the cheapest to the tightest.

        Each is a shortest path through the stages, at one price of looseness. `edges`, `siblings` and
        `most_depth` restrict the layers, unless they are None.
        """
        stages = len(self._widths)
        depths = (
            (*tuning.DEPTHS, stages)
            if most_depth is None
            else range(1, min(most_depth, max(stages - 1, 1)) + 1)
        )
        stops = {first: [stop] for first, stop in itertools.pairwise(edges or ())} or {
            first: sorted({min(first + depth, stages) for depth in depths}) for first in range(stages)
        }
        options = {
            first: [
                (self.pass_seconds([layer]), self.looseness([layer]), layer)
                for layer in self._candidates(first, stops[first], siblings, limits)
            ]
            for first in stops
        }
        plans, last = list[Layers](), None
        for price in (0.0, *(2.0**power for power in range(-10, 40)), 1e30):  # of looseness, in seconds
            plan = _shortest_path(options, stages, price)
            if plan != last and (not plans or self.looseness(plan) < self.looseness(plans[-1])):
                plans.append(plan)
            last = plan
        return plans

    def looseness(self, layers: Sequence[Layer]) -> float:
        """What the bound is expected to lose with these layers. One boundary loses about 1."""
        total = 0.0
        for layer in layers:
            integers = self.subtree(layer.first, layer.stop).integers * layer.siblings
            total += self.pace.unfinished(integers)
            if layer.first:  # cuts convexify the cost of each piece of a set on its own
                nodes = min(sum(self._widths[layer.first : layer.stop]) // self._widths[layer.first], 2**62)
                pieces = min(-(-self.branching(layer.first) // layer.siblings), 2**62) if integers else 1
                total += pieces**tuning.PIECES_POWER * max(nodes, 1) ** tuning.NODES_POWER
        return total

    def _candidates(
        self, first: int, stops: list[int], siblings: int | None, limits: Limits
    ) -> Iterator[Layer]:
        """The layers from `first` that are within the limits, and always the smallest."""
        branching = self.branching(first)
        counts = (
            [siblings]
            if siblings
            else sorted({-(-branching // 2**k) for k in range(branching.bit_length() + 1)})
        )
        for stop in stops:
            for count in counts:
                layer = self.layer(first, stop, count)
                size = self.subtree(first, stop) * layer.siblings
                fits = (
                    size.copies_within(limits.integers, limits.items)
                    and self.solve_seconds(layer, count) <= limits.seconds
                )
                if fits or (stop, count) == (stops[0], counts[0]):
                    yield layer
                elif count == counts[0]:
                    return
                else:
                    break

    def _subtree(self, first: int, stop: int) -> Size:
        """The size of a typical node of the stage `first`, with its descendants before `stop`."""
        counts = [-(-width // self._widths[first]) for width in self._widths[first:stop]]
        return size_of(self._problem, counts, first)


def _shortest_path(options: dict[int, list[tuple[float, float, Layer]]], stages: int, price: float) -> Layers:
    """The plan of least seconds plus priced looseness. `options` has both for each stage's layers."""
    least, chosen = {stages: 0.0}, dict[int, Layer]()
    for first in reversed(options):
        totals = [seconds + price * loose + least[layer.stop] for seconds, loose, layer in options[first]]
        least[first] = min(totals)
        chosen[first] = options[first][totals.index(least[first])][2]
    plan = [chosen[0]]
    while plan[-1].stop < stages:
        plan.append(chosen[plan[-1].stop])
    return tuple(plan)
