"""A stored policy's decisions at the nodes of its tree, without a walk of the whole tree."""

import warnings
from collections.abc import Sequence

import numpy as np

from sbound.api.policy.decision import Decision
from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.errors import InputError, InputWarning, SolverError
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.policies.graph_paths import FollowPath, PathStep, steps_at_nodes, steps_by_branches
from sbound.policies.out_of_sample.follower import Follower
from sbound.policies.policy import NoPolicy, Policy
from sbound.storage.provenance import RANGES, changes, describe_changes, provenance
from sbound.storage.replay import AGREEMENT
from sbound.storage.result import by_name
from sbound.storage.stored_run import StoredRun
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.checker import checked_cost
from sbound.trees.base import MAX_NUMBERED_NODES
from sbound.trees.lookup import Lookup

_SAME_DECISIONS = 1e-6
"""Solves of one program from different bases agree to this, unless it has several optima."""


class WalkReplay:
    """Runs again, in this process, only those tasks of the stored walk that lie on a path."""

    def __init__(self, stored: StoredRun, policy: CheckedPolicy, follower: Follower, work: Workspace) -> None:
        if follower.rule.tasks is None:
            raise InputError(
                f"{stored.path} does not say how its policy was walked, so single nodes cannot be replayed. "
                "Run the same command again to add that, or use `sbound verify --decisions`."
            )
        self.tree, self.lookup = work.tree, Lookup(work.tree)
        self._problem, self._policy, self._follower, self._work = work.problem, policy, follower, work
        self._cause = _likely_cause(stored, work.problem)

    def branches(self, taken: Sequence[object]) -> list[Decision]:
        return self.along(self.lookup.branches(taken))

    def along(self, path: list[int]) -> list[Decision]:
        """The checked decision at each node of `path`, which has one node's number for each stage so far."""
        problem, tree = self._problem, self._problem.tree
        try:
            rows = self._follower.walked(self._work, path)
        except NoPolicy as failure:
            raise SolverError(f"{failure}: {self._cause}") from None
        decisions, state, probability = [], NO_STATE, 1.0
        for stage, (node, row) in enumerate(zip(path, rows, strict=True)):
            nodes, own = np.array([node]), row[None, : problem.templates[stage].width]
            cost = float(checked_cost(problem, stage, nodes, state, own)[0])
            self._compare(stage, node, own[0], cost)
            state = problem.outgoing(stage, own)
            probability *= float(tree.conditional(stage, nodes)[0])
            start, stop = tree.children(stage, nodes)
            decisions.append(
                Decision(
                    node=tree.names(stage, nodes)[0],
                    stage=tree.stated_stage(stage),
                    probability=probability,
                    data=by_name(tree.layout(stage), tree.data(stage, nodes)[0]),
                    variables=by_name(problem.templates[stage].variables, own[0]),
                    objective=(cost if problem.sense == "min" else -cost) + 0.0,
                    branches=int(stop[0] - start[0]),
                )
            )
        return decisions

    def _compare(self, stage: int, node: int, decisions: Floats, cost: float) -> None:
        """Warn if a node's decisions or cost differ from what the run noted of them."""
        same = stage > 0 or np.allclose(decisions, self._policy.first_stage, AGREEMENT, AGREEMENT)
        if paths := self._policy.paths:
            first, stop = self._problem.tree.scenario_range(stage, np.array([node]))
            noted = paths.costs[(paths.scenarios >= first) & (paths.scenarios < stop), stage]
            same = same and np.allclose(noted, cost, AGREEMENT, AGREEMENT)
        if not same:
            _warn_of_other_decisions(self._cause)


class GraphReplay:
    """Decides a path stage by stage, in this process, by a policy that needs no walk."""

    def __init__(self, stored: StoredRun, rule: Policy, first_stage: Floats, work: Workspace) -> None:
        self.tree, self.lookup = work.tree, Lookup(work.tree)
        self._problem, self._rule, self._first_stage, self._work = work.problem, rule, first_stage, work
        self._cause = _likely_cause(stored, work.problem)

    def branches(self, taken: Sequence[object]) -> list[Decision]:
        if self.tree.is_finite and self.tree.nodes <= MAX_NUMBERED_NODES:
            return self.along(self.lookup.branches(taken))
        return self._follow(steps_by_branches(self.tree, taken), named=False)

    def along(self, path: list[int]) -> list[Decision]:
        return self._follow(steps_at_nodes(self.tree, path), named=True)

    def _follow(self, steps: tuple[PathStep, ...], named: bool) -> list[Decision]:
        problem, tree = self._problem, self.tree
        followed = FollowPath(self._rule, steps).run(self._work)
        if followed.failure:
            raise SolverError(f"the policy cannot decide this path: {followed.failure}")
        if not np.allclose(followed.decisions[0], self._first_stage, _SAME_DECISIONS, _SAME_DECISIONS):
            _warn_of_other_decisions(self._cause)
        decisions, probability = [], 1.0
        for step, row, cost in zip(steps, followed.decisions, followed.costs.tolist(), strict=True):
            probability *= step.chance
            decisions.append(
                Decision(
                    node=tree.names(step.stage, np.array([step.node]))[0] if named else "",
                    stage=tree.stated_stage(step.stage),
                    probability=probability,
                    data=by_name(tree.layout(step.stage), step.data),
                    variables=by_name(problem.templates[step.stage].variables, row),
                    objective=(cost if problem.sense == "min" else -cost) + 0.0,
                    branches=step.branches,
                )
            )
        return decisions


def _likely_cause(stored: StoredRun, problem: Problem) -> str:
    """Why a replay might differ from the run."""
    now = provenance(problem, stored.policy_solver().for_replay())
    if changed := [name for name in changes(stored, now, problem) if name != RANGES]:
        return describe_changes(changed, now, stored.path)
    return f"an exact replay of {stored.path} needs {stored.versions()}"


def _warn_of_other_decisions(cause: str) -> None:
    message = (
        "these decisions are feasible, but they differ from the run's, so its certified value may "
        f"not hold for them: {cause}. `sbound verify` recomputes the value."
    )
    warnings.warn(message, InputWarning, stacklevel=6)
