"""Choose among the restatements of a problem: the smallest tables that give a bound, or else a policy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sbound.caching import cached_weakly
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.restating import (
    BY_ALL_ROWS,
    BY_EQUATIONS,
    MERGED_ONLY,
    WITH_INTEGERS,
    RestatedProblem,
    Restatement,
)
from sbound.decomposition.dynamic_programming.spaces import (
    Spaces,
    cells_beside_widest,
    grid_spaces,
    proved_spaces,
    require_few_columns,
    restricted_spaces,
    table_seconds,
)
from sbound.model.problem import Problem
from sbound.subproblem.size import most_states


@dataclass(frozen=True)
class Plan:
    restatement: Restatement
    spaces: Spaces
    """Of the restated problem."""
    is_restricted: bool = False
    """Whether the spaces may leave out every optimal policy, so that they give no bound."""


def proved_plan(problem: Problem) -> Plan:
    """The plan that bounds the problem with the fewest cells. Raises `OutOfReach` if there is none."""
    if isinstance(found := _proved_plan(problem), str):
        raise OutOfReach(found)
    return found


@cached_weakly
def _proved_plan(problem: Problem) -> Plan | str:
    require_few_columns(problem)
    plans, reasons, tried = list[Plan](), [], []
    for restatement in (MERGED_ONLY, BY_EQUATIONS, BY_ALL_ROWS, WITH_INTEGERS):
        if (restated := restatement.apply(problem)) in tried:
            continue
        tried.append(restated)
        try:
            spaces = proved_spaces(restated)
        except OutOfReach as reason:
            reasons.append(str(reason))
            continue
        # Along a line, relaxed integers would not be whole.
        if not (restatement.with_integers and any(space.has_line for space in spaces)):
            plans.append(Plan(restatement, spaces))
        if plans and cells_beside_widest(plans[-1].spaces) <= tuning.FEWEST_CELLS:
            break
    return min(plans, key=lambda plan: _size(problem, plan)) if plans else reasons[0]


def _size(problem: Problem, plan: Plan) -> tuple[bool, float, bool, float]:
    """A quick table is best, and else the fewest cells. On a tie a line is, and then the largest steps."""
    restated, has_line = plan.restatement.apply(problem), any(space.has_line for space in plan.spaces)
    is_quick = not has_line and table_seconds(restated, plan.spaces) <= tuning.QUICK_TABLE_SECONDS
    steps = restated.steps if isinstance(restated, RestatedProblem) else []
    fineness = -sum(float(np.log(each.columns).sum()) for each in steps)
    return not is_quick, cells_beside_widest(plan.spaces), not has_line, fineness


def whole_plan(problem: Problem) -> Plan | None:
    """Every state held to the steps of the data, if there are such steps."""
    require_few_columns(problem)
    plans = [
        Plan(restatement, spaces, is_restricted=True)
        for restatement in (BY_ALL_ROWS, WITH_INTEGERS)
        if (spaces := restricted_spaces(restatement.apply(problem)))
    ]
    return min(plans, key=lambda plan: _size(problem, plan), default=None)


def has_grid(problem: Problem) -> bool:
    """Whether the states are few enough for a grid, and the tree too large for a walk of another policy."""
    require_few_columns(problem)
    is_long = problem.tree.loop is not None or problem.tree.nodes > tuning.GRID_NODES
    return is_long and most_states(MERGED_ONLY.apply(problem)) <= tuning.FEW_STATES


def grid_plans(problem: Problem) -> Iterator[Plan]:
    """Every state held to a grid, and each grid finer than the last."""
    for points in tuning.GRID_POINTS if has_grid(problem) else ():
        restatement = Restatement(with_steps=True, with_integers=True, grid_points=points)
        yield Plan(restatement, grid_spaces(restatement.apply(problem), points), is_restricted=True)
