"""The tree of a Markov chain. Only the chain is stored: a node's number spells out its path."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.fields import Layout
from sbound.trees.regular import MAX_SCENARIO_DIGITS, RegularTree

MAX_MARKOV_STAGES = 2000
"""Each question walks down from the root."""
_SCENARIOS = -1
_KEPT_COUNTS = 64

Counts: TypeAlias = NDArray[Any]
"""64-bit integers, or Python's own in a tree too large for those."""


@dataclass(frozen=True)
class MarkovStage:
    """A stage's states, and the edges that lead to them. A node is an edge and an outcome of its target."""

    first_edge: Ints
    """For each state of the stage before, where its edges begin; and last where they all end."""
    target: Ints
    transition: Floats
    first_outcome: Ints
    """Likewise for the outcomes of this stage's states."""
    chance: Floats
    """Of each outcome, given its state."""
    layout: Layout
    data: Floats
    end: int | None = None
    """A state that stands for a discount: the edges into it carry what the costs that follow do not count."""

    @property
    def outcomes(self) -> Ints:
        """How many nodes each edge stands for."""
        return np.diff(self.first_outcome)[self.target]


class _Tally(NamedTuple):
    """For one stage, a count of the scenarios, or of the nodes at some later stage."""

    under: Counts
    """Under one node, by its state."""
    before: Counts
    """Under all the earlier edges, by edge."""


class _Step(NamedTuple):
    first_edge: Ints
    edge: Ints
    branch: Ints
    """Which outcome of the edge's target."""


class MarkovTree(Tree):
    """Stage 0 has one edge and one outcome. Every state is reachable, and one without edges is a leaf."""

    def __init__(self, stages: Sequence[MarkovStage]) -> None:
        if len(stages) > MAX_MARKOV_STAGES:
            raise InputError(f"the graph has {len(stages):,} stages; the limit is {MAX_MARKOV_STAGES:,}")
        self.chain = list(stages)
        self._tallies: dict[int, list[_Tally]] = {}
        widths, nodes, ended = [], np.ones(1, object), 0
        for stage in stages:
            edges, reached = np.diff(stage.first_edge), np.zeros(len(stage.first_outcome) - 1, object)
            np.add.at(reached, stage.target, np.repeat(nodes, edges) * stage.outcomes.astype(object))
            ended, nodes = ended + sum(nodes[edges == 0]), reached
            widths.append(sum(nodes))
        self.widths, self.scenarios = tuple(widths), ended + widths[-1]
        if self.scenarios >= 10**MAX_SCENARIO_DIGITS:
            raise InputError(f"the tree has more than 1e{MAX_SCENARIO_DIGITS} scenarios, which is the limit")
        self._dtype = np.int64 if self.nodes <= MAX_NUMBERED_NODES else object

    def layout(self, stage: int) -> Layout:
        return self.chain[stage].layout

    def data(self, stage: int, nodes: Ints) -> Floats:
        return self.chain[stage].data[self._last_step(stage, nodes)[1]]

    def support(self, stage: int) -> tuple[Floats, Floats]:
        data = self.chain[stage].data
        return data.min(axis=0), data.max(axis=0)

    def parent(self, stage: int, nodes: Ints) -> Ints:
        return self._range(stage - 1, self._path(stage, nodes, stage - 1))[0]

    def children(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        if stage + 1 == self.stages:
            return np.zeros_like(nodes), np.zeros_like(nodes)
        return self._range(stage + 1, self._path(stage, nodes, stage))

    def conditional(self, stage: int, nodes: Ints) -> Floats:
        edge, outcome = self._last_step(stage, nodes)
        return self.chain[stage].transition[edge] * self.chain[stage].chance[outcome]

    def scenario_range(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        return self._range(_SCENARIOS, self._path(stage, nodes, stage))

    def node_on(self, stage: int, scenarios: Ints) -> Ints:
        path = self._path(_SCENARIOS, scenarios, stage)
        return np.where(np.any([step.edge < 0 for step in path], axis=0), -1, self._range(stage, path)[0])

    def identity(self) -> Iterator[Floats]:
        for stage in self.chain:
            yield from (part.astype(float) for part in (stage.first_edge, stage.target, stage.first_outcome))
            yield from (stage.transition, stage.chance, stage.data)

    def markov_states(self, stage: int, nodes: Ints) -> Ints:
        """The state of the chain at each node."""
        return self.chain[stage].target[self._last_step(stage, nodes)[0]]

    def _last_step(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        """Each node's edge and outcome."""
        own, step = self.chain[stage], self._path(stage, nodes, stage)[-1]
        return step.edge, own.first_outcome[own.target[step.edge]] + step.branch

    def _path(self, goal: int, numbers: Ints, last: int) -> list[_Step]:
        """The steps down to stage `last`, towards nodes of stage `goal`. Past a leaf, the edge is -1."""
        path, state, rest = [], np.zeros_like(numbers), numbers.astype(self._dtype)
        for stage, tally in zip(self.chain[: last + 1], self._tally(goal), strict=False):
            first = stage.first_edge[state]
            rest = rest + tally.before[first]
            edge = np.searchsorted(tally.before[:-1], rest, side="right") - 1
            ended, state = stage.first_edge[state + 1] == first, stage.target[edge]
            rest, each = np.where(ended, 0, rest - tally.before[edge]), tally.under[state]
            path.append(_Step(first, np.where(ended, -1, edge), (rest // each).astype(np.int64)))
            rest = rest % each
        return path

    def _range(self, goal: int, path: list[_Step]) -> tuple[Ints, Ints]:
        """Start and stop of the nodes of stage `goal` that lie under the end of each path."""
        start = size = np.zeros(len(path[0].edge), self._dtype)
        for stage, tally, step in zip(self.chain, self._tally(goal), path, strict=False):
            size = tally.under[stage.target[step.edge]]
            start = start + tally.before[step.edge] - tally.before[step.first_edge] + step.branch * size
        most = np.iinfo(np.int64).max
        return np.minimum(start, most).astype(np.int64), np.minimum(start + size, most).astype(np.int64)

    def _tally(self, goal: int) -> list[_Tally]:
        """For each stage down to `goal`, which is a stage or `_SCENARIOS`."""
        if goal not in self._tallies:
            stages = self.chain if goal == _SCENARIOS else self.chain[: goal + 1]
            tallies, under = [], np.ones(len(stages[-1].first_outcome) - 1, self._dtype)
            for stage in reversed(stages):
                before = np.cumsum(np.append(0, under[stage.target] * stage.outcomes))
                tallies.append(_Tally(under, before))
                under = np.maximum(np.diff(before[stage.first_edge]), int(goal == _SCENARIOS))
            if len(self._tallies) >= _KEPT_COUNTS:
                self._tallies.clear()
            self._tallies[goal] = tallies[::-1]
        return self._tallies[goal]


class RegularMarkovTree(RegularTree, MarkovTree):
    """All the states of a stage have equally many children, so the shape is plain arithmetic."""

    def __init__(self, stages: Sequence[MarkovStage], branching: Sequence[int]) -> None:
        MarkovTree.__init__(self, stages)
        RegularTree.__init__(self, branching)


def markov_tree(stages: Sequence[MarkovStage]) -> MarkovTree:
    children = [np.diff(np.cumsum(np.append(0, stage.outcomes))[stage.first_edge]) for stage in stages[1:]]
    if all(counts.min() == counts.max() for counts in children):
        return RegularMarkovTree(stages, [int(counts[0]) for counts in children])
    return MarkovTree(stages)
