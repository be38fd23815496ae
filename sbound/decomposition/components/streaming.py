"""Prices on a tree that is too large to hold, a few subtrees at a time.

The *top* is the stages down to a *boundary*. Each node of the boundary heads a subtree, and the components'
costs-to-go there are all that the top needs to know of it. They are lower bounds at every state, whatever
prices the subtree had. So a task may choose those prices as it likes, and forget them: it starts from a price
for each stage, and improves them node by node at a trial state.

One process holds the top, so it must stay small, and yet a large cluster needs tens of thousands of subtrees.
So a very large tree has a second boundary. The *middle*, between the two, is solved like any other subtrees,
up to the costs-to-go of the second.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.ascent import Oracle, PricedBound, best_of, climb
from sbound.decomposition.components.graph import lattice_graph_seconds, sampled_visits
from sbound.decomposition.components.horizon import Horizon, part_of
from sbound.decomposition.components.lattice import Lattice, Layer
from sbound.decomposition.components.relaxation import (
    NO_PRICES,
    cost_to_go,
    local_oracle,
    shared_oracle,
    summand_of,
)
from sbound.decomposition.components.solver import Accuracy, Decisions, Unsolved, at_prices
from sbound.decomposition.components.start import Scales
from sbound.decomposition.components.structure import Structure, structure_of
from sbound.model.problem import Problem
from sbound.runtime.parcels import Parcel
from sbound.runtime.worker import Watch
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.slices import descend, side_by_side
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.generator import shuffled, stream_key
from sbound.value_functions.separable import SeparableCostToGo


def subtree_numbers(tree: Tree, structure: Structure, stage: int, nodes: Ints) -> Floats:
    """For each node, about how many numbers a process holds to solve its subtree."""
    total, rows, start, stop = np.zeros(len(nodes)), np.arange(len(nodes)), nodes, nodes + 1
    for below in range(stage, tree.stages):
        total[rows] += (stop - start) * float(structure.numbers([1], below))
        if below + 1 < tree.stages and len(rows):
            start, stop = tree.children(below, start)[0], tree.children(below, stop - 1)[1]
            rows, start, stop = (each[start < stop] for each in (rows, start, stop))
    return total


def batches(tree: Tree, structure: Structure, stage: int, nodes: Ints) -> list[slice]:
    """Runs of `nodes` whose subtrees are solved together. Only the last subtree passes a batch's limit."""
    numbers = subtree_numbers(tree, structure, stage, nodes)
    _, firsts = np.unique((numbers.cumsum() - numbers) // tuning.BATCH_NUMBERS, return_index=True)
    return [slice(*ends) for ends in itertools.pairwise([*firsts.tolist(), len(nodes)])]


def boundaries_of(tree: Tree, structure: Structure) -> tuple[int, ...]:
    """The stages at which to cut the tree: one or two, or none if a process would still hold too much."""
    single, deepest = _single_boundary(tree, structure), _deepest_boundary(tree, structure)
    if deepest is None or deepest <= (single or 0):
        return (single,) if single else ()
    widths = tree.widths[: deepest + 1]

    def longest_task(stage: int) -> float:
        return max(sum(widths[: stage + 1]), sum(widths[stage:]) / widths[stage])

    return min(range(1, deepest), key=longest_task), deepest


def boundary_segments(tree: Tree, structure: Structure, stage: int) -> int:
    """The most segments in a cost-to-go, if the master is to hold those of all the nodes of a stage."""
    room = tuning.MOST_STREAMED_NUMBERS // tree.widths[stage]
    counts = range(tuning.BOUNDARY_SEGMENTS, 0, -1)
    return next((count for count in counts if structure.cost_to_go_numbers(stage, count) <= room), 0)


def _deepest_boundary(tree: Tree, structure: Structure) -> int | None:
    """The last stage whose costs-to-go can be held, and whose mean subtree still fills a batch."""
    found, most = None, tuning.MOST_STREAMED_NUMBERS
    for stage in range(2, tree.stages - 1 if tree.nodes <= MAX_NUMBERED_NODES else 0):
        if (
            structure.numbers(tree.widths[: stage + 1]) > most
            or structure.numbers(tree.widths[stage:], stage) < tuning.BATCH_NUMBERS * tree.widths[stage]
            or boundary_segments(tree, structure, stage) < tuning.LEAST_BOUNDARY_SEGMENTS
        ):
            break
        found = stage
    if found and subtree_numbers(tree, structure, found, np.arange(tree.widths[found])).max() <= most:
        return found
    return None


def _single_boundary(tree: Tree, structure: Structure) -> int | None:
    """The boundary with which a process holds least, or None if that is still too much."""
    least, best = float(tuning.MOST_STREAMED_NUMBERS), None
    for stage in range(1, tree.stages - 1 if tree.nodes <= MAX_NUMBERED_NODES else 0):
        top = structure.numbers(tree.widths[: stage + 1])
        if top > least:
            break
        top += tree.widths[stage] * structure.cost_to_go_numbers(stage, tuning.BOUNDARY_SEGMENTS)
        if top <= least:
            subtree = float(subtree_numbers(tree, structure, stage, np.arange(tree.widths[stage])).max())
            if max(top, subtree) <= least:
                least, best = max(top, subtree), stage
    return best


def lattice_down_to(
    problem: Problem, structure: Structure, stage: int, nodes: Ints, boundary: int, future: SeparableCostToGo
) -> Lattice:
    """The subtrees of some nodes as far as a boundary, and its costs-to-go if they get there."""
    levels = descend(problem.tree, side_by_side(stage, nodes), boundary + 1 - stage)
    horizon = Horizon.of(part_of(future, levels[-1].nodes)) if levels[-1].stage == boundary else None
    return Lattice.of_slice(problem, structure, levels, horizon)


def _last_states(
    lattice: Lattice, states: Floats, prices: Floats, accuracy: Accuracy, watch: Watch
) -> Floats:
    """What the components hand to each node of the last level. Raises `Unsolved`."""
    decisions, above = Decisions(lattice, lattice.every_node, states, keeps_values=True), lattice.layers[-2]
    decisions.solve(range(lattice.structure.components), at_prices(prices), accuracy, watch)
    outgoing = lattice.problem.outgoing(above.stage, decisions.variables(len(lattice.layers) - 2))
    return outgoing[lattice.layers[-1].source]


@dataclass(frozen=True)
class Ascent:
    """The settings of one cycle of steps that offers no bound on its way."""

    coupling: tuple[str, ...]
    scales: Scales
    accuracy: Accuracy
    steps: int

    def climb(self, oracle: Oracle, lattice: Lattice, *candidates: Floats) -> PricedBound:
        """From the best of some prices."""
        best = best_of(oracle, *map(lattice.rows.allowed, candidates))
        if not (self.steps and lattice.structure.most_rows):
            return best
        return climb(oracle, lattice.rows, lattice.by_node(self.scales.price), best, self.steps)


@dataclass(frozen=True)
class StagePrices:
    prices: Floats
    """For each stage and coupling row."""


@dataclass(frozen=True)
class StandIn:
    """The `PricedNodes` of a step on a stand-in: a few of each stage's nodes, as independent outcomes."""

    coupling: tuple[str, ...]
    step: int

    def lattice(self, problem: Problem) -> Lattice:
        return _stand_in_lattice(problem, self.coupling)

    def visits(self, lattice: Lattice) -> t.Visits:
        return sampled_visits(lattice, stream_key("stage prices", self.step))

    def seconds(self, lattice: Lattice) -> float:
        return lattice_graph_seconds(lattice)


def find_stage_prices(run: Run, ascent: Ascent, prices: Floats) -> StagePrices:
    """Improve `prices` on the stand-in. Its bound says nothing of the tree, and is dropped."""
    lattice, steps = _stand_in_lattice(run.problem, ascent.coupling), itertools.count()
    oracle = shared_oracle(run, lambda: StandIn(ascent.coupling, next(steps)), ascent.accuracy)
    start = lattice.by_node(prices)
    weighted = ascent.climb(oracle, lattice, start, 0 * start).prices * lattice.weight[:, None]
    return StagePrices(np.add.reduceat(weighted, lattice.first_node[:-1]))


@functools.lru_cache(maxsize=1)
def _stand_in_lattice(problem: Problem, coupling: tuple[str, ...]) -> Lattice:
    layers = [_sampled_layer(problem.tree, stage) for stage in range(problem.tree.stages)]
    return Lattice(problem, structure_of(problem, coupling), layers)


def _sampled_layer(tree: Tree, stage: int) -> Layer:
    width = tree.widths[stage]
    positions = np.arange(min(width, tuning.STAND_IN_OUTCOMES))
    nodes = np.sort(shuffled(stream_key("stand-in", stage), positions, width))
    chance = tree.probability(stage, nodes) + 1e-300
    chance /= chance.sum()
    return Layer(stage, nodes, tree.data(stage, nodes), 0 * nodes, chance, chance, 0 * nodes)


@dataclass(frozen=True)
class SolvedSubtrees:
    future: Horizon | None
    """In this form it is four arrays however many components there are, which spares the master."""
    failure: str = ""
    states: Floats | None = None
    """In the middle, and from trial states: those that it hands to its nodes of the second boundary."""


@dataclass(frozen=True)
class SolveSubtrees:
    """A task that finds the costs-to-go of some nodes of a boundary."""

    ascent: Ascent
    stage: int
    nodes: Ints
    stage_prices: Floats
    states: Floats | None
    """A trial state for each node to come in with. Without them, the prices stay those of the stages."""
    most_segments: int
    """In the costs-to-go that it returns."""
    below: tuple[int, SeparableCostToGo] | None = None
    """In the middle: the second boundary, and its costs-to-go under these nodes."""

    def run(self, work: Workspace) -> SolvedSubtrees:
        lattice, watch = self._lattice(work.problem), work.watch
        if not lattice.has_prices:
            return SolvedSubtrees(None, NO_PRICES)
        prices, accuracy = lattice.rows.allowed(lattice.by_node(self.stage_prices)), self.ascent.accuracy
        if self.states is not None:
            oracle = local_oracle(lattice, lambda: lattice.every_node, self.states, accuracy, watch)
            prices = self.ascent.climb(oracle, lattice, prices).prices
        try:
            future = cost_to_go(
                lattice, 0, prices, replace(accuracy, most_segments=self.most_segments), watch
            )
        except Unsolved as failure:
            return SolvedSubtrees(None, str(failure))
        return SolvedSubtrees(Horizon.of(future), states=self._handed_down(lattice, prices, watch))

    def _lattice(self, problem: Problem) -> Lattice:
        tree, structure = problem.tree, structure_of(problem, self.ascent.coupling)
        if self.below:
            return lattice_down_to(problem, structure, self.stage, self.nodes, *self.below)
        levels = descend(tree, side_by_side(self.stage, self.nodes), tree.stages)
        return Lattice.of_slice(problem, structure, levels)

    def _handed_down(self, lattice: Lattice, prices: Floats, watch: Watch) -> Floats | None:
        if self.states is None or not lattice.horizon:
            return None
        try:
            return _last_states(lattice, self.states, prices, self.ascent.accuracy, watch)
        except Unsolved:  # trial states only steer the prices, so any will do
            last = lattice.layers[-1]
            return np.zeros((len(last.labels), lattice.problem.templates[last.stage].incoming))


def joined(structure: Structure, stage: int, parts: Sequence[Horizon]) -> SeparableCostToGo:
    """The costs-to-go of all the nodes of a stage, from those of its runs of nodes in increasing order."""
    rows = np.concatenate([part.functions.segments for part in parts])
    lengths = np.diff(np.concatenate([part.functions.spans for part in parts]))[:, 0]
    firsts = np.array([part.functions.first_span for part in parts], np.int64)
    counts = firsts[:, 1:] - firsts[:, :-1]
    component_of = np.tile(np.arange(structure.components), len(parts)).repeat(counts.ravel())
    stops, summands = lengths.cumsum(), []
    for component in range(structure.components):
        own = np.flatnonzero(component_of == component)
        places, _ = expand_ranges(stops[own] - lengths[own], stops[own])
        starts = np.append(0, lengths[own].cumsum())
        summands.append(summand_of(structure, component, stage + 1, rows[places], starts))
    constant = np.concatenate([part.constant for part in parts])
    return SeparableCostToGo(np.arange(len(constant)), constant, tuple(summands))


@dataclass(frozen=True)
class SolvedTop:
    priced: PricedBound
    states: Floats | None
    """What the components hand to each node of the boundary under those prices."""
    failure: str = ""


@dataclass(frozen=True)
class SolveTop:
    """A task that improves the prices of the top, under the costs-to-go of the first boundary."""

    ascent: Ascent
    boundary: int
    future: Parcel[SeparableCostToGo]
    stage_prices: Floats
    prices: Floats | None
    """For each node of the top, from an earlier pass."""

    def run(self, work: Workspace) -> SolvedTop:
        problem, accuracy = work.problem, self.ascent.accuracy
        structure, root = structure_of(problem, self.ascent.coupling), np.zeros(1, np.int64)
        lattice = lattice_down_to(problem, structure, 0, root, self.boundary, self.future.content)
        prices = lattice.by_node(self.stage_prices) if self.prices is None else self.prices
        if not lattice.has_prices:
            return SolvedTop(PricedBound(-math.inf, prices), None, NO_PRICES)
        oracle = local_oracle(lattice, lambda: lattice.every_node, NO_STATE, accuracy, work.watch)
        best = self.ascent.climb(oracle, lattice, prices)
        try:
            return SolvedTop(best, _last_states(lattice, NO_STATE, best.prices, accuracy, work.watch))
        except Unsolved as failure:
            return SolvedTop(best, None, str(failure))
