"""The policy that the cuts of a linear tree give: each chain minimises its own cost plus its cost-to-go."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.linear.sweep import Settings, Sweep
from sbound.model.problem import Problem
from sbound.policies.frontier import Frontier
from sbound.policies.policy import Answer, Decided, Guidance, NoPolicy, Policy, Situations, by_stage
from sbound.trees.base import Tree
from sbound.value_functions.cost_to_go import CostToGo, mean_of_cuts
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class LinearCutPolicy(Policy):
    settings: Settings
    costs_to_go: tuple[CostToGo, ...]
    """Those of deeper layers are missing. They are rebuilt, and their subtrees decided at once."""
    task_nodes: int

    def nodes_per_task(self, problem: Problem) -> int:
        return self.task_nodes

    def within(self, tree: Tree, stage: int, first: int, stop: int) -> "LinearCutPolicy":
        return replace(
            self, costs_to_go=tuple(it.within(tree, stage, first, stop) for it in self.costs_to_go)
        )

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        return mean_of_cuts(self.costs_to_go, stage, nodes)

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        stage, nodes, decided = situations.stage, situations.nodes, list[Decided]()
        costs_to_go = {each.stage: each for each in self.costs_to_go}
        sweep = Sweep(situations.workspace(work), self.settings, costs_to_go, decided)
        sets, stop = (
            Frontier(stage, nodes, nodes + 1, situations.states, np.ones(len(nodes))),
            self.settings.stop(stage),
        )
        is_known = stop in costs_to_go or stop == work.tree.stages
        if (sweep.forward(sets)[1] if is_known else sweep.visit(sets).cost) == math.inf:
            raise NoPolicy(f"the cuts leave no decision near {work.tree.describe(stage, int(nodes[0]))}")
        return by_stage(decided), []
