"""Certify a stored policy again: by a walk on the view that it was found on, or by its proof."""

from collections.abc import Callable
from dataclasses import replace

from sbound.core.parts import Part
from sbound.core.risk_limits import Limits
from sbound.core.run import Run
from sbound.model.risk import Risk
from sbound.policies.evaluation import CheckedPolicy, evaluate
from sbound.policies.graph_paths import FollowedPath, FollowPath, steps_by_branches
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.policies.policy import Decided, NoPolicy
from sbound.policies.simple import PointPolicy
from sbound.storage.distribution import Distribution
from sbound.subproblem.nested_risk import nested_cost

AGREEMENT = 1e-9
"""A replay reproduces a stored number if the two differ by at most this share."""
PROOF_AGREEMENT = 1e-7
"""A new proof confirms a stored bound if it is worse by at most this share."""


def walk_stored(run: Run, policy: CheckedPolicy, sink: Callable[[Decided], None] | None) -> CheckedPolicy:
    """Decide and check every node again, and return the policy with its new cost.

    `sink`, if given, receives the decisions.
    """
    part = Part(run, policy.view)
    if (nested := run.problem.risk.nested) and isinstance(policy.rule, PointPolicy):
        part.problem = run.problem.under(Risk())  # the walk checks the point, and gives only its totals
        walked = evaluate(part, policy.rule, policy.source, sink=sink)
        return replace(walked, cost=nested_cost(run.problem, policy.rule.point, nested))
    part.value = Limits(run.problem).objective if run.problem.risk else None
    return evaluate(part, policy.rule, policy.source, policy.start, policy.feasibility_scenarios, sink)


def prove_again(run: Run, policy: ProvedGraphPolicy) -> ProvedGraphPolicy:
    """The policy with the bound that its proof now gives, and the first stage that it now decides."""
    if (cost := policy.rule.prove(Part(run))) is None:
        raise NoPolicy("the policy carries no proof that can be repeated")
    with run.map([FollowPath(policy.rule, steps_by_branches(run.problem.tree, []))], FollowedPath) as results:
        ((_, root),) = results
    if root.failure:
        raise NoPolicy(root.failure)
    return replace(policy, cost=cost, first_stage=root.decisions[0])


def certify_again(run: Run, policy: CheckedPolicy | ProvedGraphPolicy) -> CheckedPolicy | ProvedGraphPolicy:
    """A stored policy with its cost on the run's problem. Raises `NoPolicy` if it is not feasible there."""
    if isinstance(policy, ProvedGraphPolicy):
        return prove_again(run, policy)
    walked = walk_stored(run, policy, None)
    if walked.costs and (failures := list(Distribution(walked.costs, run.problem).failures())):
        raise NoPolicy(f"it passes {', and '.join(failures)}")
    return walked
