"""Choose the states of each stage's table: which are whole, which is the line, and how far they reach."""

from dataclasses import replace

import numpy as np

from sbound.arrays import Bools
from sbound.caching import cached_weakly
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.integrality import Pattern
from sbound.decomposition.dynamic_programming.projection import numbers_of, outgoing_columns
from sbound.decomposition.dynamic_programming.rounding import ENDLESS
from sbound.decomposition.dynamic_programming.tables import NO_STATES, StateSpace
from sbound.model.problem import Problem
from sbound.subproblem.reach import stage_box
from sbound.trees.graph import policy_graph

Spaces = tuple[StateSpace, ...]
"""For each stage, the states that it hands on."""


@cached_weakly
def proved_spaces(problem: Problem) -> Spaces:
    """Boxes that hold every state of some optimal policy. Raises `OutOfReach` if no table can cover them."""
    if (widest := max(each.width + each.incoming for each in problem.templates)) > tuning.MAX_COLUMNS:
        raise OutOfReach(f"a stage has {widest} variables, and it takes {tuning.MAX_COLUMNS}")
    spaces = []
    for stage, whole in enumerate(_whole_states(problem)):
        (low,), (high,) = stage_box(problem, stage)
        low, high = np.where(whole, np.ceil(low - 1e-6), low), np.where(whole, np.floor(high + 1e-6), high)
        low, high = low.clip(-ENDLESS, ENDLESS), np.maximum(low, high).clip(-ENDLESS, ENDLESS)
        line = np.flatnonzero(~whole)
        spaces.append(StateSpace(low, high, whole, *line.tolist()))
    return (*spaces, NO_STATES)


def with_widest_as_line(problem: Problem, spaces: Spaces) -> Spaces:
    """Spaces of whole states with the widest for a line, which stays whole only if the model says so.

    The recursion relaxes that state.
    """
    lined = []
    for stage, space in enumerate(spaces):
        if len(space.low):
            integer = problem.templates[stage].integer[outgoing_columns(problem, stage)]
            line = int(space.sizes.argmax())
            space = replace(space, whole=integer | (np.arange(len(integer)) != line), line=line)
        lined.append(space)
    return tuple(lined)


def within_checkers_reach(problem: Problem, spaces: Spaces) -> Spaces:
    """The spaces with no line so far from zero that the checker cannot judge a decision there."""
    largest = 1.0
    for stage, own in enumerate(policy_graph(problem.tree).stages):
        limits = np.abs(np.hstack(numbers_of(problem, stage, own.data)[3:]))
        largest = max(largest, float(limits[np.isfinite(limits)].max(initial=0.0)))
    reach = tuning.PROVED_REACH * largest
    return tuple(replace(each, low=each.low.clip(-reach), high=each.high.clip(max=reach)) for each in spaces)


def pairs(problem: Problem, spaces: Spaces) -> list[float]:
    """For each stage, how many pairs there are of an outcome and an incoming cell."""
    stages = policy_graph(problem.tree).stages
    return [
        len(stage.chance) * float(before.sizes.prod())
        for stage, before in zip(stages, (NO_STATES, *spaces), strict=False)
    ]


def table_seconds(problem: Problem, spaces: Spaces) -> float:
    """The nominal seconds of a recursion without a line, if each search tries each value a few times."""
    steps = (
        each * (30 + 2 * after.sizes.sum())
        for each, after in zip(pairs(problem, spaces), spaces, strict=True)
    )
    return float(sum(steps)) * tuning.STEP_SECONDS


def _whole_states(problem: Problem) -> list[Bools]:
    """For each stage but the last, the states that some optimal policy keeps whole. At most one is left."""
    patterns, columns = [], []
    whole = [np.zeros(0, bool)]
    for stage, own in enumerate(policy_graph(problem.tree).stages):
        template = problem.templates[stage]
        patterns.append(Pattern.of(template, numbers_of(problem, stage, own.data)))
        columns.append(patterns[-1].implied_integers(np.append(template.integer, whole[-1])))
        whole.append(columns[-1][outgoing_columns(problem, stage)])
    whole = whole[1:-1]
    if (most := max((int((~each).sum()) for each in whole), default=0)) <= 1:
        return whole
    for stage, template in enumerate(problem.templates):
        incoming = template.width + np.arange(template.incoming)
        if not patterns[stage].keeps_states_whole(columns[stage], incoming, outgoing_columns(problem, stage)):
            raise OutOfReach(f"a stage hands on {most} continuous states, and it takes one")
    return [np.ones(len(each), bool) for each in whole]
