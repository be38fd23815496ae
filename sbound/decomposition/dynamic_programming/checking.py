"""Turn the kernels' choices into upper bounds that rest on the checker alone.

A choice is completed to decisions, and the checker gives their cost. The cost-to-go is then read from the
table, at the state that those decisions hand on. For a segment of the line this is done at both ends. They
have the same integers, and hand on states in one segment of the cost-to-go. So every mix of the two decisions
is feasible at the same mix of the two states, and costs that mix.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.dynamic_programming.choices import Chosen, Envelopes
from sbound.decomposition.dynamic_programming.projection import Projection
from sbound.decomposition.dynamic_programming.restating import RestatedProblem
from sbound.decomposition.dynamic_programming.tables import StateSpace, Table
from sbound.model.problem import Problem
from sbound.subproblem.checker import Violation, checked_cost
from sbound.value_functions.segments import Segments


def checked_values(
    problem: Problem,
    stage: int,
    projection: Projection,
    table: Table,
    chosen: Chosen,
    outcomes: Ints,
    states: Floats,
    data: Floats,
) -> Floats:
    """The checked cost of each choice, with its cost-to-go. The last three arrays have a row for each."""
    costs, rows = np.full(len(outcomes), np.inf), np.flatnonzero(np.isfinite(chosen.costs))
    segments = chosen.segments[rows]
    decisions = _decisions(projection, table, outcomes[rows], states[rows], chosen.choices[rows], segments)
    costs[rows] = _cost(problem, stage, table, states[rows], decisions, data[rows], segments)
    return costs


def checked_functions(
    problem: Problem,
    stage: int,
    projection: Projection,
    table: Table,
    before: StateSpace,
    found: Envelopes,
    outcomes: Ints,
    states: Floats,
    data: Floats,
) -> Segments:
    """The same segments, each raised or lowered to its checked costs. The last arrays have a row for each."""
    costs, intercepts, ends = found.costs, [], []
    for end in (costs.left, costs.right):
        states = states.copy()
        states[:, before.line] = end
        choices = np.column_stack([found.integers, found.offset + found.rate * end])
        ends.append(_decisions(projection, table, outcomes, states, choices, found.segments))
        cost = _cost(problem, stage, table, states, ends[-1], data, found.segments)
        intercepts.append(cost - costs.slope * end)
    if (ends[0] != ends[1])[:, problem.templates[stage].integer].any():
        raise Violation(f"at stage {stage}, the two ends of a segment have different integers")
    return replace(costs, intercept=np.maximum(*intercepts))


def _decisions(
    projection: Projection, table: Table, outcomes: Ints, states: Floats, choices: Floats, segments: Ints
) -> Floats:
    if table.space.has_line:  # rounding can leave the line a hair outside its segment
        line = choices[:, -1].clip(table.segments.left[segments], table.segments.right[segments])
        choices = np.column_stack([choices[:, :-1], line])
    return projection.decisions(outcomes, states, choices)


def _cost(
    problem: Problem,
    stage: int,
    table: Table,
    states: Floats,
    decisions: Floats,
    data: Floats,
    segments: Ints,
) -> Floats:
    """The checker's cost, plus the table's value at the state that the decisions hand on."""
    cost = checked_cost(problem, stage, np.zeros(len(states), np.int64), states, decisions, data)
    if isinstance(problem, RestatedProblem):
        cost = problem.original_cost(stage, states, decisions, data)
    space, outgoing = table.space, problem.outgoing(stage, decisions)
    listed = outgoing[:, space.listed]
    inside = (
        (listed == np.rint(listed))
        & (space.low[space.listed] <= listed)
        & (listed <= space.high[space.listed])
    )
    cells, own = space.cells_of(listed), table.segments[segments if space.has_line else segments[:0]]
    if space.has_line:
        line = outgoing[:, space.line]
        inside = inside.all(axis=1) & (own.owner == cells) & (own.left <= line) & (line <= own.right)
    if not inside.all():
        raise Violation(f"at stage {stage}, a decision hands on a state that its cost-to-go does not cover")
    return cost + (own.at(line) if space.has_line else table.values[cells])
