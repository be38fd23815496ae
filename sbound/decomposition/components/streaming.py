"""Prices on a tree that is too large to hold, a few subtrees at a time.

The *top* is the stages down to a *boundary*. Each node of the boundary heads a subtree, and the components'
costs-to-go there are all that the top needs to know of it. They are lower bounds at every state, whatever
prices the subtree had. So a task may choose those prices as it likes, and forget them: it starts from a price
for each stage, and improves them node by node at a trial state.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.ascent import Oracle, PricedBound, best_of, climb
from sbound.decomposition.components.graph import sampled_visits
from sbound.decomposition.components.horizon import Horizon
from sbound.decomposition.components.lattice import Lattice, Layer
from sbound.decomposition.components.relaxation import NO_PRICES, cost_to_go, local_oracle
from sbound.decomposition.components.solver import Accuracy, Decisions, Unsolved, at_prices
from sbound.decomposition.components.start import Scales
from sbound.decomposition.components.structure import Structure, structure_of
from sbound.runtime.parcels import Parcel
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


def boundary_of(tree: Tree, structure: Structure) -> int | None:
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


@dataclass(frozen=True)
class Ascent:
    """The settings of one cycle of steps within a task."""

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
class FindStagePrices:
    """A task that improves `prices` on a stand-in for the tree: a few nodes a stage, as independent outcomes.

    The stand-in's bound says nothing of the tree, and is dropped.
    """

    ascent: Ascent
    prices: Floats

    def run(self, work: Workspace) -> StagePrices:
        layers = [_sampled_layer(work.tree, stage) for stage in range(work.tree.stages)]
        lattice = Lattice(work.problem, structure_of(work.problem, self.ascent.coupling), layers)
        keys = (stream_key("stage prices", step) for step in itertools.count())
        oracle = local_oracle(
            lattice, lambda: sampled_visits(lattice, next(keys)), NO_STATE, self.ascent.accuracy, work.watch
        )
        start = lattice.by_node(self.prices)
        weighted = self.ascent.climb(oracle, lattice, start, 0 * start).prices * lattice.weight[:, None]
        return StagePrices(np.add.reduceat(weighted, lattice.first_node[:-1]))


def _sampled_layer(tree: Tree, stage: int) -> Layer:
    width = tree.widths[stage]
    positions = np.arange(min(width, tuning.STAND_IN_OUTCOMES))
    nodes = np.sort(shuffled(stream_key("stand-in", stage), positions, width))
    chance = tree.probability(stage, nodes) + 1e-300
    chance /= chance.sum()
    return Layer(stage, nodes, tree.data(stage, nodes), 0 * nodes, chance, chance, 0 * nodes)


@dataclass(frozen=True)
class SolvedSubtrees:
    future: SeparableCostToGo | None
    failure: str = ""


@dataclass(frozen=True)
class SolveSubtrees:
    """A task that finds the costs-to-go of some nodes of the boundary."""

    ascent: Ascent
    stage: int
    nodes: Ints
    stage_prices: Floats
    states: Floats | None
    """A trial state for each node to come in with. Without them, the prices stay those of the stages."""

    def run(self, work: Workspace) -> SolvedSubtrees:
        levels = descend(work.tree, side_by_side(self.stage, self.nodes), work.tree.stages)
        lattice = Lattice.of_slice(work.problem, structure_of(work.problem, self.ascent.coupling), levels)
        if not lattice.has_prices:
            return SolvedSubtrees(None, NO_PRICES)
        prices, accuracy = lattice.rows.allowed(lattice.by_node(self.stage_prices)), self.ascent.accuracy
        if self.states is not None:
            oracle = local_oracle(lattice, lambda: lattice.every_node, self.states, accuracy, work.watch)
            prices = self.ascent.climb(oracle, lattice, prices).prices
        try:
            return SolvedSubtrees(cost_to_go(lattice, 0, prices, accuracy, work.watch))
        except Unsolved as failure:
            return SolvedSubtrees(None, str(failure))


@dataclass(frozen=True)
class SolvedTop:
    priced: PricedBound
    states: Floats | None
    """What the components hand to each node of the boundary under those prices."""
    failure: str = ""


@dataclass(frozen=True)
class SolveTop:
    """A task that improves the prices of the top, under the costs-to-go of the whole boundary."""

    ascent: Ascent
    boundary: int
    future: Parcel[SeparableCostToGo]
    stage_prices: Floats
    prices: Floats | None
    """For each node of the top, from an earlier pass."""

    def run(self, work: Workspace) -> SolvedTop:
        problem, accuracy = work.problem, self.ascent.accuracy
        levels = descend(work.tree, side_by_side(0, np.zeros(1, np.int64)), self.boundary + 1)
        structure = structure_of(problem, self.ascent.coupling)
        lattice = Lattice.of_slice(problem, structure, levels, Horizon.of(self.future.content))
        prices = lattice.by_node(self.stage_prices) if self.prices is None else self.prices
        if not lattice.has_prices:
            return SolvedTop(PricedBound(-math.inf, prices), None, NO_PRICES)
        oracle = local_oracle(lattice, lambda: lattice.every_node, NO_STATE, accuracy, work.watch)
        best = self.ascent.climb(oracle, lattice, prices)
        try:
            decisions = Decisions(lattice, lattice.every_node, NO_STATE, keeps_values=True)
            decisions.solve(range(structure.components), at_prices(best.prices), accuracy, work.watch)
        except Unsolved as failure:
            return SolvedTop(best, None, str(failure))
        above = self.boundary - 1
        return SolvedTop(best, problem.outgoing(above, decisions.variables(above))[levels[-1].parent])
