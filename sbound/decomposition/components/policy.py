"""The policy of price decomposition, which decides from any state and data."""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.cost_model import Pace
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.alternating import PlanSearch, search_plan
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.node_solves import decide_node, solve_restored, walk_seconds
from sbound.decomposition.components.relaxation import cost_to_go
from sbound.decomposition.components.solver import Unsolved
from sbound.decomposition.components.structure import structure_of
from sbound.model.problem import Problem
from sbound.policies.completion import CompletionPolicy, default_block_sizes
from sbound.policies.policy import Answer, DeadEnd, Decided, Guidance, Policy, Situations, by_stage
from sbound.policies.simple import PointPolicy
from sbound.subproblem.slices import descend, side_by_side
from sbound.value_functions.weighted_sum import WeightedSum


def node_numbers(lattice: Lattice) -> Ints:
    """Where each node of a part of a tree stands among all the tree's nodes, stage by stage."""
    first = np.cumsum([0, *lattice.problem.tree.widths])
    return np.concatenate([first[layer.stage] + layer.labels for layer in lattice.layers])


@dataclass(frozen=True)
class PricePolicy(Policy):
    """Plans a node's subtree with `search_plan`, and keeps the decisions as far down as they are feasible.

    A node that this leaves infeasible is solved with its coupling rows restored, and the components'
    costs-to-go. Those do not see later coupling rows, so a node that has led to a dead end is completed by a
    block of scenarios instead. In a model with copies, every node is solved in that way.
    """

    coupling: tuple[str, ...]
    prices: Floats
    """For each node of the tree, and each coupling row."""
    search: PlanSearch

    def nodes_per_task(self, problem: Problem) -> int:
        structure = structure_of(problem, self.coupling)
        seconds = structure.seconds(problem.tree.widths) * (self.search.sweeps + 2)
        seconds += walk_seconds(problem) if structure.has_copies else 0.0
        return max(1, int(problem.tree.nodes * tuning.POLICY_TASK_SECONDS / seconds))

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        work = situations.workspace(work)
        has_copies = structure_of(work.problem, self.coupling).has_copies
        decided = (self._solved if has_copies else self._planned)(work, guidance, situations)
        dead_ends, done = list[DeadEnd](), decided[0].nodes if decided else situations.nodes[:0]
        for row in np.flatnonzero(~np.isin(situations.nodes, done)):  # one solve each
            own, ends = self._decide_alone(
                work, guidance, situations[row : row + 1], len(situations) > 1 and not decided
            )
            decided, dead_ends = decided + own, dead_ends + ends
        levels = by_stage(decided)
        orders = (np.argsort(level.nodes) for level in levels)
        return [
            Decided(at.stage, at.nodes[order], at.decisions[order])
            for at, order in zip(levels, orders, strict=True)
        ], dead_ends

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        """The components' own. The nodes become one, whose children are all of theirs."""
        tree, structure = work.tree, structure_of(work.problem, self.coupling)
        subtree = [width // tree.widths[stage] for width in tree.widths[stage:]]
        nodes = nodes[: max(1, int(tuning.POOLED_SECONDS / structure.seconds(subtree, stage)))]
        try:
            apart = self._lattice(work, Situations.at_nodes(tree, stage, nodes, np.zeros((len(nodes), 0))))
            lattice = apart.with_one_first_node()
            prices = lattice.rows.allowed(self._prices_in(lattice))
            coarse = replace(self.search.accuracy, most_segments=tuning.POLICY_SEGMENTS)
            return WeightedSum.mean(cost_to_go(lattice, 0, prices, coarse, work.watch), nodes[:1])
        except Unsolved:
            return None

    def _subtrees(self, work: Workspace, situations: Situations) -> tuple[Lattice, Floats]:
        """The nodes below some situations, and their prices."""
        lattice = self._lattice(work, situations)
        return lattice, lattice.rows.allowed(self._prices_in(lattice))

    def _lattice(self, work: Workspace, situations: Situations) -> Lattice:
        levels = descend(work.tree, side_by_side(situations.stage, situations.nodes), work.tree.stages)
        return Lattice.of_slice(work.problem, structure_of(work.problem, self.coupling), levels)

    def _prices_in(self, lattice: Lattice) -> Floats:
        return self.prices[node_numbers(lattice)]

    def _planned(self, work: Workspace, guidance: Guidance, situations: Situations) -> list[Decided]:
        try:
            lattice, prices = self._subtrees(work, situations)
            plan = search_plan(lattice, situations.states, prices, self.search, work.watch)
        except Unsolved:
            return []
        decided, kept, warned = [], np.ones(len(situations), bool), guidance.feasibility_scenarios
        for layer, decisions, misses in zip(lattice.layers, plan.decisions, plan.misses, strict=True):
            kept = (
                kept[layer.source]
                & (misses == 0)
                & ~np.isin(layer.labels, warned[warned[:, 0] == layer.stage, 1])
            )
            if not kept.any():
                break
            decided.append(Decided(layer.stage, layer.labels[kept], decisions[kept]))
        return decided

    def _solved(self, work: Workspace, guidance: Guidance, situations: Situations) -> list[Decided]:
        """Solve each situation with its coupling rows, unless it has led to a dead end."""
        stage, nodes, warned = situations.stage, situations.nodes, guidance.feasibility_scenarios
        try:
            lattice, prices = self._subtrees(work, situations)
            coarse = replace(self.search.accuracy, most_segments=tuning.POLICY_SEGMENTS)
            future = cost_to_go(lattice, 0, prices, coarse, work.watch)
        except Unsolved:
            return []
        found = {
            row: decisions
            for row in np.flatnonzero(~np.isin(nodes, warned[warned[:, 0] == stage, 1]))
            if (decisions := decide_node(work, stage, nodes[[row]], situations.states[[row]], future))
            is not None
        }
        return [Decided(stage, nodes[list(found)], np.array(list(found.values())))] if found else []

    def _decide_alone(
        self, work: Workspace, guidance: Guidance, one: Situations, plans_again: bool
    ) -> Answer:
        """`plans_again` if the search failed for a whole batch, which another situation may have caused."""
        if plans_again and (decided := self._planned(work, guidance, one)):
            return decided, []
        if not (guidance.feasibility_scenarios[:, :2] == (one.stage, one.nodes[0])).all(axis=1).any():
            coarse = replace(self.search.accuracy, most_segments=tuning.POLICY_SEGMENTS)
            try:
                lattice, prices = self._subtrees(work, one)
                future = cost_to_go(lattice, 0, prices, coarse, work.watch)
                if (point := solve_restored(work, one.stage, one.nodes, one.states, future)) is not None:
                    return [Decided(one.stage, one.nodes, point[None])], []
            except Unsolved:
                pass
        return CompletionPolicy(default_block_sizes(work.problem, Pace(1.0))).decide(work, guidance, one)


@dataclass(frozen=True)
class PricedPointPolicy(PointPolicy):
    """A plan for the tree's own data, with the policy that decides anywhere else."""

    elsewhere: PricePolicy

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        if situations.stage or not situations.are_in(work.tree):
            return self.elsewhere.decide(work, guidance, situations)
        return super().decide(work, guidance, situations)

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        return self.elsewhere.cost_to_go(work, stage, nodes)
