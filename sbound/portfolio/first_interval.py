"""A first interval, before any method starts."""

import math

from sbound.core.cost_model import Throughput
from sbound.core.run import Run
from sbound.policies.evaluation import try_policy
from sbound.policies.simple import ModelPolicy, MyopicPolicy
from sbound.portfolio import tuning
from sbound.portfolio.lineup import is_small
from sbound.subproblem.floor import cost_floor
from sbound.subproblem.size import size_of
from sbound.trees.continuous import ContinuousTree


def open_quickly(run: Run, with_myopic: bool) -> None:
    """Offer a floor from the limits of the data and, if it is quick, the model's policy or a myopic one."""
    problem, left = run.problem, run.dispatcher.seconds_left
    if isinstance(problem.tree, ContinuousTree):
        return
    run.offer_bound(cost_floor(problem), "the limits of the data")
    if not problem.sums_scenarios:
        return
    seconds = (
        tuning.OPENING_SECONDS if left == math.inf else tuning.OPENING_SHARE * left * run.dispatcher.pool.size
    )
    items = size_of(problem, problem.tree.widths).items
    myopic = Throughput.INTEGER_NODE if problem.has_integers else Throughput.LINEAR
    if problem.policy is not None:
        if Throughput.MODEL_POLICY.seconds(items) <= seconds:
            try_policy(run, ModelPolicy(), "the model's policy")
    elif with_myopic and not is_small(problem) and myopic.seconds(items) <= seconds:
        try_policy(run, MyopicPolicy(), "the myopic rule", quiet=True)
