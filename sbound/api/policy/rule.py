"""Gather from a run file what its policy needs to decide."""

import math
from dataclasses import replace

import numpy as np

from sbound.core.record import Record
from sbound.core.risk_limits import Limits
from sbound.core.risk_steering import Steering
from sbound.decomposition.sddp.policy import InnerPolicy
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.policies.out_of_sample.follower import StoredRule
from sbound.policies.policy import Policy
from sbound.policies.simple import PointPolicy
from sbound.portfolio.tuning import STRICTNESS
from sbound.storage.result import by_label
from sbound.storage.stored_run import StoredRun

_ROOT_ALONE = np.array([[0, 0, 1, False]])


def rule_of(stored: StoredRun, record: Record, problem: Problem) -> StoredRule:
    if (best := record.policy or record.estimate) is None:
        return StoredRule(np.array(list(by_label(stored.section("result")["first_stage"]).values())))
    policy = getattr(best, "rule", None)
    rule = StoredRule(best.first_stage, policy if isinstance(policy, Policy) else None)
    if (cuts := stored.cuts()) is not None and getattr(best, "view", None) is None:
        # Between its vertices an inner approximation is coarser than the cuts. But it alone is sure to keep
        # the later stages feasible, which matters once the run has needed a feasibility cut.
        has_recourse = all(stage.cuts.on_cost.all() for stage in cuts.stages)
        rule = replace(rule, cuts=cuts, cuts_decide=has_recourse and isinstance(policy, InnerPolicy))
    if not isinstance(best, CheckedPolicy):
        return rule
    elastic = None
    if isinstance(best.view, Steering) and math.inf in best.view.penalties and best.costs is not None:
        elastic = Steering.elastic(Limits(problem), best.costs, budgets=True).strict(STRICTNESS)
    return replace(
        rule,
        tasks=_ROOT_ALONE if isinstance(policy, PointPolicy) else best.tasks,
        start=best.start,
        feasibility_scenarios=best.feasibility_scenarios,
        view=best.view,
        elastic_view=elastic,
    )
