"""The policy of price decomposition on a tree that is too large to hold."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.components.horizon import Horizon, part_of
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.policy import PricePolicy
from sbound.decomposition.components.solver import Unsolved
from sbound.decomposition.components.streaming import batches
from sbound.decomposition.components.structure import Structure, structure_of
from sbound.policies.policy import Answer, Guidance, Policy, Situations, by_stage
from sbound.subproblem.slices import descend, side_by_side
from sbound.trees.base import Tree
from sbound.value_functions.separable import SeparableCostToGo
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class StagePricePolicy(PricePolicy):
    """Its `prices` have a row for each stage. It plans a few subtrees at a time."""

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        structure, decided, dead_ends = structure_of(work.problem, self.coupling), [], []
        for rows in batches(work.tree, structure, situations.stage, situations.nodes):
            levels, ends = super().decide(work, guidance, situations[rows])
            decided += levels
            dead_ends += ends
        return by_stage(decided), dead_ends

    def _prices_in(self, lattice: Lattice) -> Floats:
        return lattice.by_node(self.prices)


@dataclass(frozen=True)
class StreamedPricePolicy(PricePolicy):
    """Plans the top of the tree up to the boundary's costs-to-go, and leaves the subtrees to `below`.

    Its `prices` are for the nodes of the top.
    """

    boundary: int
    future: SeparableCostToGo
    below: StagePricePolicy

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        if situations.stage > self.boundary:
            return self.below.decide(work, guidance, situations)
        return super().decide(work, guidance, situations)

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        if stage > self.boundary:
            return self.below.cost_to_go(work, stage, nodes)
        return super().cost_to_go(work, stage, nodes[:1] if stage == self.boundary else nodes)

    def within(self, tree: Tree, stage: int, first: int, stop: int) -> Policy:
        return self.below if stage > self.boundary else self

    def _lattice(self, work: Workspace, situations: Situations) -> Lattice:
        top, structure = (
            side_by_side(situations.stage, situations.nodes),
            structure_of(work.problem, self.coupling),
        )
        levels = descend(work.tree, top, self.boundary + 1 - situations.stage)
        if levels[-1].stage < self.boundary:
            return Lattice.of_slice(work.problem, structure, levels)
        if not self._has_same_states(structure):
            raise Unsolved("with this data the model falls into other components")
        return Lattice.of_slice(
            work.problem, structure, levels, Horizon.of(part_of(self.future, levels[-1].nodes))
        )

    def _has_same_states(self, structure: Structure) -> bool:
        """Whether the stored costs-to-go are functions of these components' states."""
        stage, summands = self.boundary + 1, self.future.summands
        return len(summands) == structure.components and all(
            np.array_equal(own.cells, cells[stage])
            and tuple(own.discrete) == tuple(states[stage].discrete)
            and (tuple(own.line), tuple(own.weights)) == tuple(map(tuple, states[stage].line or ((), ())))
            for own, cells, states in zip(summands, structure.cells, structure.states, strict=True)
        )
