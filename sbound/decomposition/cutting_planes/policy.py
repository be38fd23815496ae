"""The policy that cuts give, as in the forward pass of nested Benders decomposition or SDDP.

A node minimises the expected cost of its subtree down to some stage, plus the cost-to-go that the cuts give
for the states at that stage. Stages towards the end of this look-ahead may drop integrality: that is the
relaxed horizon. The cuts need not be valid, since they only steer. The walk certifies the cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.conflict import conflicting_scenarios
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.engine import Stuck, train
from sbound.decomposition.cutting_planes.generators.feasibility import InfeasibleForAllStates
from sbound.decomposition.cutting_planes.layers import Layer
from sbound.decomposition.cutting_planes.search import Search
from sbound.decomposition.cutting_planes.siblings import Siblings, in_pieces, sibling_slice
from sbound.model.problem import Problem
from sbound.policies.frontier import Frontier
from sbound.policies.look_ahead import Plan
from sbound.policies.policy import (
    Answer,
    DeadEnd,
    Decided,
    Guidance,
    NoPolicy,
    Policy,
    Situations,
    SolveFailed,
    by_stage,
    no_way_on,
    scenarios_for,
)
from sbound.solvers.interface import Status
from sbound.subproblem.slices import Level, Slice
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.value_functions.cost_to_go import CostToGo, mean_of_cuts
from sbound.value_functions.weighted_sum import WeightedSum

_REBUILT = b"rebuilt costs-to-go"


@dataclass(frozen=True)
class CutPolicy(Policy):
    """Decides by cuts. Its solves have no time limits, so a replay makes the same decisions."""

    views: tuple[Layer, ...]
    """For each stage, how far its nodes look. Stages that look equally far are decided together."""
    relaxed_horizons: Ints
    """For each stage, how far its nodes look on beyond that, without integrality."""
    layers: tuple[Layer, ...]
    costs_to_go: tuple[CostToGo, ...]
    """Those of deeper layers are missing, and are rebuilt by the task that needs them."""
    search: Search
    task_nodes: int

    @property
    def first_boundary(self) -> int:
        return self._decided_together(0, len(self.views))

    def costs_to_go_at(self, stage: int, nodes: Ints, states: Floats) -> Floats:
        return next(cost_to_go for cost_to_go in self.costs_to_go if cost_to_go.stage == stage).value(
            nodes, states
        )

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        """With integers, cuts say less than a look-ahead, so they serve only where the policy has none."""
        looks_further = max(self.views[stage].stop, self.relaxed_horizons[stage]) > stage + 1
        if (looks_further and work.problem.has_integers) or len(work.problem.templates[stage].budgets):
            return None
        return mean_of_cuts(self.costs_to_go, stage, nodes)

    def _decided_together(self, stage: int, horizon: int) -> int:
        """How many stages from `stage` on look equally far, and so keep the decisions of one solve."""
        stop = self.views[stage].stop
        return next((at for at in range(stage, horizon) if self.views[at].stop != stop), horizon) - stage

    def nodes_per_task(self, problem: Problem) -> int:
        return self.task_nodes

    def within(self, tree: Tree, stage: int, first: int, stop: int) -> "CutPolicy":
        return replace(
            self,
            costs_to_go=tuple(cost_to_go.within(tree, stage, first, stop) for cost_to_go in self.costs_to_go),
        )

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        work = situations.workspace(work)
        stage, nodes, incoming = situations.stage, situations.nodes, situations.states
        cost_to_go = self._cost_to_go(work, guidance, stage, nodes, incoming)
        decided, dead_ends = [], []
        for first, stop, state in self._pieces(work.problem, guidance, stage, nodes, incoming):
            if (levels := self._solve(work, guidance, cost_to_go, stage, first, stop, state)) is not None:
                decided += _keep(work.tree, levels, nodes)
                continue
            for node in nodes[(nodes >= first) & (nodes < stop)].tolist():
                alone = stop - first > 1 and self._solve(
                    work, guidance, cost_to_go, stage, node, node + 1, state
                )
                if alone:
                    decided += alone
                else:
                    dead_ends.append(_dead_end(work, guidance, stage, node, state, cost_to_go.stage))
        return by_stage(decided), dead_ends

    def _pieces(
        self, problem: Problem, guidance: Guidance, stage: int, nodes: Ints, incoming: Floats
    ) -> Iterator[tuple[int, int, Floats]]:
        """The ranges of siblings that share a solve, each with its incoming state.

        They are the same as in the passes, so that ties fall as they did where the cuts were made.
        """
        if stage == 0:
            yield 0, 1, incoming[0]
            return
        tree = problem.tree
        parents, row = np.unique(tree.parent(stage, nodes), return_index=True)
        sets = Frontier(stage, *tree.children(stage - 1, parents), incoming[row], np.ones(len(row)))
        relaxes = self.relaxed_horizons[stage] > self.views[stage].stop
        alone = len(guidance.feasibility_scenarios) or (relaxes and not len(problem.templates[stage].budgets))
        pieces, _ = in_pieces(sets, 1 if alone else self.views[stage].abreast)
        pieces = pieces[np.searchsorted(nodes, pieces.start) < np.searchsorted(nodes, pieces.stop)]
        yield from zip(pieces.start.tolist(), pieces.stop.tolist(), pieces.state, strict=True)

    def _solve(
        self,
        work: Workspace,
        guidance: Guidance,
        cost_to_go: CostToGo,
        stage: int,
        first: int,
        stop: int,
        state: Floats,
    ) -> list[Decided] | None:
        """Solve the look-ahead of siblings `first:stop`, for the decisions to keep. None if infeasible."""
        levels = sibling_slice(work.tree, stage, first, stop, cost_to_go.stage)
        view = self.views[stage].stop
        kept = self._decided_together(stage, cost_to_go.stage)
        if len(guidance.feasibility_scenarios):  # a node with some needs a solve of its own
            levels += _paths_beyond(
                work.tree, levels[-1], scenarios_for(guidance.feasibility_scenarios, stage, first)
            )
            kept = 1
        relaxed_from = view if view < cost_to_go.stage and not len(guidance.feasibility_scenarios) else None
        solution = Siblings.build(work.problem, levels, state, cost_to_go).decide(
            work, self.search, relaxed_from
        )
        plan = Plan.of(work, levels, state[None], solution)
        if solution.status is Status.FAILED:
            raise SolveFailed(solution.detail)
        if solution.point is None:
            if solution.status is Status.INFEASIBLE and stage:
                return None
            raise NoPolicy(f"the subproblem at {work.tree.describe(stage, first)} is {solution.status.value}")
        return plan.levels[:kept]

    def _cost_to_go(
        self, work: Workspace, guidance: Guidance, stage: int, nodes: Ints, incoming: Floats
    ) -> CostToGo:
        """The farthest cost-to-go within the stage's horizon. If it is not stored, it is rebuilt."""
        horizon = int(self.relaxed_horizons[stage])
        own = next(layer for layer in self.layers if stage < layer.stop)
        if own.stop not in (costs_to_go := {cost_to_go.stage: cost_to_go for cost_to_go in self.costs_to_go}):
            costs_to_go = self._rebuilt(work, guidance, replace(own, first=stage), nodes, incoming)
        return costs_to_go[max(at for at in costs_to_go if at <= horizon)]

    def _rebuilt(
        self, work: Workspace, guidance: Guidance, layer: Layer, nodes: Ints, incoming: Floats
    ) -> dict[int, CostToGo]:
        """Train the costs-to-go under these nodes again, by stage. They serve their descendants too."""
        tree, stage = work.tree, layer.first
        starts, stops = tree.scenario_range(stage, nodes[[0, -1]])
        first, stop, costs_to_go = guidance.solved.get(_REBUILT, (0, 0, {}))
        if not (layer.stop in costs_to_go and first <= starts[0] and stops[1] <= stop):
            layers = [layer, *(later for later in self.layers if later.first > stage)]
            top = Frontier(
                stage, nodes, nodes + 1, incoming, 1 / len(nodes) / (tree.conditional(stage, nodes) + 1e-9)
            )
            try:
                costs_to_go = train(work, layers, top, self.search)
            except (InfeasibleForAllStates, Stuck) as reason:
                raise NoPolicy(str(reason)) from None
            guidance.solved[_REBUILT] = starts[0], stops[1], costs_to_go
        return dict(costs_to_go)


def _keep(tree: Tree, levels: list[Decided], nodes: Ints) -> list[Decided]:
    """The decisions of `nodes` and their descendants alone. Their other siblings belong to other tasks."""
    kept: list[Decided] = []
    wanted = np.isin(levels[0].nodes, nodes)
    if wanted.all():
        return levels
    for depth, level in enumerate(levels):
        if depth:
            wanted = np.isin(tree.parent(level.stage, level.nodes), kept[-1].nodes)
        kept.append(Decided(level.stage, level.nodes[wanted], level.decisions[wanted]))
    return [level for level in kept if len(level.nodes)]


def _paths_beyond(tree: Tree, last: Level, scenarios: Ints) -> Slice:
    """The levels of some scenarios below `last`, at no weight: only their feasibility matters."""
    levels = [last]
    for stage in range(last.stage + 1, tree.stages):
        nodes = np.unique(tree.node_on(stage, scenarios))
        if not len(nodes := nodes[nodes >= 0]):
            break
        parent = np.searchsorted(levels[-1].nodes, tree.parent(stage, nodes))
        levels.append(Level(stage, nodes, parent, np.zeros(len(nodes))))
    return levels[1:]


def _dead_end(
    work: Workspace, guidance: Guidance, stage: int, node: int, state: Floats, horizon: int
) -> DeadEnd:
    """The dead end at an infeasible node, narrowed down to a few scenarios that conflict."""
    tree = work.tree
    if tree.nodes > MAX_NUMBERED_NODES:  # feasibility scenarios go by number
        raise no_way_on(stage)
    levels = sibling_slice(tree, stage, node, node + 1, horizon + 1)
    through = [tree.scenario_range(level.stage, level.nodes)[0] for level in levels]
    scenarios = np.unique(
        np.concatenate([*through, scenarios_for(guidance.feasibility_scenarios, stage, node)])
    )
    return DeadEnd(stage, node, conflicting_scenarios(work, stage, scenarios, state[None]))
