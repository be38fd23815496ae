"""The task that follows a policy along fresh paths. Its expected cost is at least the optimum.

A node sees its own outcome and the state that it receives, and the checker recomputes every cost.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.tuning import ABREAST_INTEGERS, ABREAST_ITEMS
from sbound.decomposition.sddp.recourse import recourse_seconds, solve_last_stage
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.methods.saa import tuning
from sbound.methods.saa.sample import Sample, SampledPolicy, SampleWork
from sbound.policies.look_ahead import look_ahead
from sbound.policies.policy import NoPolicy
from sbound.policies.simulation.outlook import Present
from sbound.policies.simulation.simulator import follow_paths
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.checker import Violation, checked_cost
from sbound.subproblem.size import size_of
from sbound.subproblem.slices import side_by_side
from sbound.trees.base import Tree
from sbound.trees.continuous import ContinuousTree
from sbound.trees.explicit import StoredStage, StoredTree
from sbound.trees.generators import distributions_of, sampled_rows


@dataclass(frozen=True)
class Followed:
    """A policy's mean cost on one batch of paths, and the nominal seconds that it took."""

    mean: float
    """Infinite if the policy failed on some path."""
    failure: str
    seconds: float


@dataclass(frozen=True)
class Follow:
    """Follow a policy of cuts along one batch of paths, with each solve taken to the gap `accuracy`."""

    policy: SampledPolicy
    sample: Sample
    accuracy: float
    is_warm: bool = False
    """On two stages with linear recourse: whether each path's solve starts from the basis of the last."""

    def run(self, work: Workspace) -> Followed:
        paths = SampleWork(work, _fan(distributions_of(work.tree), self.sample))
        try:
            return Followed(float(self._costs(paths).mean()), "", paths.seconds)
        except (NoPolicy, Violation) as failure:
            work.watch.raise_if_stopped()
            return Followed(math.inf, str(failure), paths.seconds)

    def _costs(self, work: SampleWork) -> Floats:
        """The total cost of each path. The root is the same for all, so it is checked once."""
        problem, nodes, root = work.problem, np.arange(self.sample.size), self.policy.first_stage[None]
        costs = np.repeat(checked_cost(problem, 0, nodes[:1], NO_STATE, root), len(nodes))
        states = np.repeat(problem.outgoing(0, root), len(nodes), axis=0)

        if self.is_warm:
            children = Subproblems.of_outcomes(problem, 1, nodes, states)
            found, later = solve_last_stage(work, children)
            work.seconds += recourse_seconds(problem, len(nodes), found.iterations)
            if np.isfinite(later).all():  # or else the careful solves below find out why
                return costs + later

        def at(stage: int) -> Present:
            return Present(stage, nodes, work.tree.data(stage, nodes), nodes)

        for *_, stage_costs in follow_paths(
            work,
            at(1),
            states,
            decide=functools.partial(self._decide, work),
            draw=lambda present: (at(present.stage + 1), nodes),
            problem_at=lambda _: problem,
        ):
            costs += stage_costs
        work.watch.raise_if_stopped()
        return costs

    def _decide(self, work: SampleWork, present: Present, states: Floats) -> Floats:
        """Each path minimises its stage's cost plus the cost-to-go. Several paths share one solve."""
        stage, size, cost_to_go = present.stage, size_of(work.problem, [1], present.stage), None
        if stage + 1 < work.tree.stages:
            cuts = (cost_to_go := self.policy.cost_to_go(stage + 1)).cuts
            size = replace(size, rows=size.rows + len(cuts), entries=size.entries + cuts.slope.size)
        effort, decisions = Effort(self.accuracy, tuning.PATH_NODE_LIMIT), []
        for nodes in work.tree.chunks(stage, max(1, size.copies_within(ABREAST_INTEGERS, ABREAST_ITEMS))):
            plan = look_ahead(
                work, [side_by_side(stage, nodes)], states[nodes], effort, cost_to_go=cost_to_go
            )
            if not plan.levels:
                raise NoPolicy(f"the subproblem of stage {stage} ends as '{plan.solution.status.value}'")
            decisions.append(plan.levels[0].decisions)
        return np.concatenate(decisions)


def _fan(source: ContinuousTree, sample: Sample) -> Tree:
    """The sample as a tree of paths that part at the root.

    Each stage is sampled apart, so a path's past says nothing of what follows.
    """
    root, paths = np.zeros(1, np.int64), np.arange(sample.size)
    stages = [StoredStage(root, np.ones(1), source.layout(0), source.data(0, root))]
    for stage in range(1, source.stages):
        parent, chance = (0 * paths, 1 / sample.size) if stage == 1 else (paths, 1.0)
        data = sampled_rows(sample.design, source, stage, sample.size, sample.key)
        stages.append(StoredStage(parent, np.full(sample.size, chance), source.layout(stage), data))
    return StoredTree(stages)
