"""The two policies of SDDP. Each solves a node with one of the approximations as its cost-to-go."""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.inner import solve_inner
from sbound.decomposition.sddp.outer import solve_outer
from sbound.decomposition.sddp.points import Points
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.decomposition.sddp.sweep import DecidedRoot, DecideRoot, value_points
from sbound.decomposition.sddp.tasks import Tasks
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.policy import NoPolicy, SolveFailed
from sbound.runtime.parcels import Parcel
from sbound.value_functions.cost_to_go import CostToGo
from sbound.value_functions.cut_pool import CutPool
from sbound.value_functions.expansion import NO_EXPANSION
from sbound.value_functions.hull import Hull
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class InnerPolicy(GraphPolicy):
    """The policy that the inner approximation bounds. It never hands on a state outside the next hull."""

    hulls: tuple[Hull, ...]

    def decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        found = solve_inner(
            work, _nodes(work, stage, markov_states, states, data), self.hulls[stage], thorough=True
        )
        _require(
            np.isfinite(found.value).all(), found.failure, stage, "leads to a state that its proof covers"
        )
        return found.decisions

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum | None:
        future = futures_of(work.problem)[stage].of_markov_state[markov_state]
        return WeightedSum.mean(self.hulls[stage], future)

    def prove(self, run: Run) -> float:
        """Test the Bellman inequality at every stored point, and add any shortfall to the root's value."""
        tasks, loop = Tasks(run), futures_of(run.problem)[-1].after
        if [hull.point.shape[1] for hull in self.hulls] != [len(own.handed_on) for own in tasks.futures]:
            raise NoPolicy("the stored policy has other stages or states than the problem")
        excess = []
        for stage in range(len(self.hulls)):
            run.share_done = stage / len(self.hulls)
            if self._excess(tasks, stage, are_vertices=False) > 0:
                raise NoPolicy(
                    f"a direction of the stored cost-to-go of stage {stage} costs more than it says"
                )
            excess.append(self._excess(tasks, stage, are_vertices=True))
        lacking = sum(excess)
        if loop is not None:
            discount = math.prod(own.discount.max() for own in tasks.futures[loop:])
            is_bounded = all((hull.height[~hull.is_vertex] >= 0).all() for hull in self.hulls[loop:])
            lacking += (
                sum(excess[loop:]) * discount / (1 - discount) if is_bounded and discount < 1 else math.inf
            )
        (root,) = tasks.map([DecideRoot(self.hulls[0])], DecidedRoot)
        if root.cost + lacking == math.inf:
            raise NoPolicy("some stored state has an outcome with no feasible decision")
        return root.cost + lacking

    def _excess(self, tasks: Tasks, stage: int, are_vertices: bool) -> float:
        """The most by which a point's value, found again, passes the stored one."""
        own, hull = tasks.futures[stage], self.hulls[stage]
        if not len(stored := hull[hull.is_vertex == are_vertices]):
            return 0.0
        if stored.node.max() >= len(own):
            raise NoPolicy("the stored policy has other Markov states than the problem")
        points = Points(own.family[stored.node], stored.point).distinct()
        found = value_points(tasks, stage, points, self.hulls[own.after or 0], are_vertices)
        keys = np.vstack([np.column_stack([each.node, each.point]) for each in (found, stored)])
        _, same = np.unique(keys + 0.0, axis=0, return_inverse=True)
        values = np.full(len(keys), np.inf)
        values[same.ravel()[: len(found)]] = found.height
        excess = values[same.ravel()[len(found) :]] - stored.height
        rounding = 0.0 if are_vertices else tuning.LEAST_RISE * np.abs(stored.height).max()
        return max(float(excess.max()) - rounding, 0.0)


@dataclass(frozen=True)
class StoredCuts:
    """A stage's `Cuts`, as a run file holds them."""

    groups: int
    floors: Floats
    cuts: CutPool

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum:
        """The sum of the groups' cuts. A floor is one more cut, which is flat."""
        future = futures_of(work.problem)[stage].of_markov_state[markov_state]
        nodes, flat = future * self.groups + np.arange(self.groups), np.zeros(self.cuts.slope.shape[1])
        floors = [
            CutPool.single(node, self.floors[node], flat) for node in nodes[self.floors[nodes] > -np.inf]
        ]
        function = CostToGo(stage + 1, -math.inf, False, NO_EXPANSION, CutPool.join([self.cuts, *floors]))
        return WeightedSum(function, nodes, np.ones(self.groups))


@dataclass(frozen=True)
class OuterPolicy(GraphPolicy):
    """The policy of the cuts. Its cost can be sampled, but the inner approximation says nothing of it."""

    stages: tuple[StoredCuts, ...]

    @staticmethod
    def of(run: Run, cuts: tuple[Cuts, ...]) -> "OuterPolicy":
        pairs = zip(cuts, futures_of(run.problem), strict=True)
        return OuterPolicy(
            tuple(
                StoredCuts(each.groups, each.floors, each.selected(len(own.handed_on))[0])
                for each, own in pairs
            )
        )

    def decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        stored = self.stages[stage]
        cuts = Cuts(stored.groups, stored.floors, (Parcel(stored.cuts),), np.ones(len(stored.cuts), bool))
        found = solve_outer(work, _nodes(work, stage, markov_states, states, data), cuts)
        _require(not np.isnan(found.decisions).any(), found.failure, stage, "its cuts allow")
        return found.decisions

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum | None:
        return self.stages[stage].cost_to_go_from(work, stage, markov_state)


def _nodes(work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats) -> Subproblems:
    future = futures_of(work.problem)[stage].of_markov_state[markov_states]
    return Subproblems(work.problem, stage, states, data, future)


def _require(is_decided: bool | np.bool_, failure: str, stage: int, which: str) -> None:
    if not is_decided:
        if failure:
            raise SolveFailed(failure)
        raise NoPolicy(f"at stage {stage} the policy has no feasible decision that {which}")
