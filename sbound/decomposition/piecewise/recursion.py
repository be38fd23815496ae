"""The Bellman recursion (backward dynamic programming) for one state, on piecewise linear functions.

From the leaves, whose cost-to-go is zero, up to the root:

    Q_m(x) = min { cost_m(x, u) + V_m(state of u) : u is feasible given x }    `Recursion.costs`
    V_n(x) = sum over the children m of n of P(m | n) * Q_m(x)                 `Recursion.share`

`V_n` is the cost-to-go of node `n`, and `Q` at the root is the bound. It is valid because each step replaces
a function by one that is nowhere above it, on a domain that is no smaller: the interval of `x` holds every
state that a parent can hand on; `Q_m` is the least of some linear programs, each bounded by its tangents; and
`coarsened` only lowers. Minima and sums with weights that are not negative keep that order.

The tree is taken depth first, a chunk of nodes at a time, so memory does not grow with it.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.piecewise import tuning
from sbound.decomposition.piecewise.pieces import Pieces, Unsuitable, pattern_count
from sbound.decomposition.piecewise.tangents import cost_functions
from sbound.model.problem import Problem
from sbound.subproblem.reach import node_boxes, stage_box
from sbound.trees.base import Tree
from sbound.trees.independent import IndependentTree
from sbound.value_functions.coarsening import coarsened
from sbound.value_functions.segments import Segments, total

Value = TypeVar("Value")
Call: TypeAlias = Generator[Any, Segments, Value]
"""A recursive call, as a generator. It yields a call for the costs-to-go that it needs, and is sent them."""


@dataclass(frozen=True)
class Sum:
    """The terms that some children add to the costs-to-go of their parents."""

    first: int
    stop: int
    """The range of the parents, which own the segments."""
    segments: Segments


def add_up(parts: list[Sum], cells: int) -> Sum:
    """The sum of some parts, given in the order of their children, with at most `cells` segments a parent."""
    parents = np.concatenate([np.arange(part.first, part.stop) for part in parts])
    offsets = np.cumsum([0, *(part.stop - part.first for part in parts)]).tolist()
    terms = [
        replace(part.segments, owner=part.segments.owner - part.first + offset)
        for part, offset in zip(parts, offsets, strict=False)
    ]
    added = total(Segments.join(terms), np.ones(len(parents)), parents)
    return Sum(parts[0].first, parts[-1].stop, coarsened(added, cells))


def shares_cuts(tree: Tree) -> bool:
    """Whether all the nodes of a stage have the same cost-to-go. If so, node 0 stands for them all."""
    return isinstance(tree, IndependentTree)


def incoming_boxes(problem: Problem, stage: int, nodes: Ints) -> tuple[Floats, Floats]:
    """Proved limits on the state that enters each node. Raises `Unsuitable` if one is infinite."""
    if not problem.templates[stage].incoming:
        return np.zeros(len(nodes)), np.zeros(len(nodes))
    if shares_cuts(problem.tree):
        low, high = (limit.repeat(len(nodes)) for limit in stage_box(problem, stage - 1))
    else:
        parents, parent = np.unique(problem.tree.parent(stage, nodes), return_inverse=True)
        low, high = (limit[parent, 0] for limit in node_boxes(problem, stage - 1, parents))
    if not np.isfinite([low, high]).all():
        raise Unsuitable
    return low, high


class Recursion:
    """Works out the costs of nodes, and on the way the costs-to-go of all their descendants.

    `cells[stage]` is the most segments in the cost-to-go of a node of that stage. `known` holds costs-to-go
    by stage, and the recursion goes no deeper than those. Methods take a range of consecutive nodes, or any
    nodes whose costs-to-go are known.
    """

    def __init__(self, work: Workspace, cells: Ints, known: dict[int, Segments], keep: bool = False) -> None:
        self._work, self._tree, self._cells = work, work.tree, cells
        self._known, self._keep = known, keep
        self.kept: dict[int, list[Segments]] = {}
        """With `keep`: every cost-to-go that was worked out, by stage."""

    def chunk(self, stage: int) -> int:
        """How many nodes of a stage to take at once."""
        pieces = int(pattern_count(self._work.problem, stage) * self._cells[stage]) or 1
        return max(1, min(tuning.CHUNK_PIECES // pieces, tuning.CHUNK_PAIRS // pieces**2))

    def pieces(self, stage: int, nodes: Ints) -> Pieces:
        """The linear programs into which the subproblems of some nodes split."""
        return _finish(self._pieces(stage, nodes))

    def costs(self, stage: int, nodes: Ints) -> Segments:
        """Each node's cost with its cost-to-go, as a function of its incoming state. Owners are positions."""
        return _finish(self._costs(stage, nodes))

    def share(self, stage: int, first: int, stop: int, cells: int) -> Sum:
        """What the nodes `first` to `stop` add to their parents' costs-to-go, in `cells` segments each."""
        return _finish(self._share(stage, first, stop, cells))

    def costs_to_go(self, stage: int, nodes: Ints) -> Segments:
        """The cost-to-go of each node. Owners are positions."""
        return _finish(self._known_or_found(stage, nodes))

    def _pieces(self, stage: int, nodes: Ints) -> Call[Pieces]:
        return Pieces.of(self._work.problem, stage, nodes, (yield from self._known_or_found(stage, nodes)))

    def _known_or_found(self, stage: int, nodes: Ints) -> Call[Segments]:
        tree = self._tree
        if stage + 1 == tree.stages:
            return Segments.zero(np.arange(len(nodes)))
        start, stop = tree.children(stage, nodes)
        if stage in self._known:
            costs_to_go = self._known[stage].of(0 * nodes if shares_cuts(tree) else nodes)
        else:
            costs_to_go = (yield self._costs_to_go(stage, int(start[0]), int(stop[-1]))).of(nodes)
        return Segments.join([costs_to_go, Segments.zero(np.flatnonzero(start == stop))])

    def _costs(self, stage: int, nodes: Ints) -> Call[Segments]:
        boxes = incoming_boxes(self._work.problem, stage, nodes)
        return cost_functions(self._work, (yield from self._pieces(stage, nodes)), *boxes)

    def _share(self, stage: int, first: int, stop: int, cells: int) -> Call[Sum]:
        parts: list[Sum] = []
        for start in range(first, stop, size := self.chunk(stage)):
            nodes = np.arange(start, min(start + size, stop))
            parents, costs = self._tree.parent(stage, nodes), (yield from self._costs(stage, nodes))
            added = total(costs, self._tree.conditional(stage, nodes), parents)
            parts.append(Sum(int(parents[0]), int(parents[-1]) + 1, added))
            if len(parts) > tuning.PARTIAL_CELLS:
                parts = [add_up(parts, tuning.PARTIAL_CELLS * int(self._cells[stage - 1]))]
        return add_up(parts, cells)

    def _costs_to_go(self, stage: int, first_child: int, stop: int) -> Call[Segments]:
        if first_child == stop:
            return Segments.zero(np.zeros(0, np.int64))
        costs_to_go = (yield from self._share(stage + 1, first_child, stop, int(self._cells[stage]))).segments
        if self._keep:
            self.kept.setdefault(stage, []).append(costs_to_go)
        return costs_to_go


def _finish(call: Call[Value]) -> Value:
    """Run a call and all those that it yields, and return its result.

    A tree can have more stages than Python's stack has room for, so the calls wait in a list.
    """
    waiting: list[Call[Any]] = [call]
    answer: Any = None
    while waiting:
        try:
            waiting.append(waiting[-1].send(answer))
            answer = None
        except StopIteration as returned:
            waiting.pop()
            answer = returned.value
    return cast(Value, answer)
