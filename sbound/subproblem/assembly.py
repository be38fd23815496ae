"""Build the program of a slice, a level at a time."""

import numpy as np

from sbound.arrays import Floats, Ints, inner, sum_by
from sbound.model.problem import Problem
from sbound.subproblem.program import Program
from sbound.subproblem.scaling import with_legible_rows
from sbound.subproblem.slices import Level, Slice
from sbound.subproblem.units import units_of

NO_STATE = np.zeros((1, 0))


def assemble(problem: Problem, levels: Slice, incoming: Floats = NO_STATE) -> Program:
    """The first columns hold `incoming`, fixed. Each level's nodes follow, one after the other."""
    lower, upper, integer = [incoming.ravel()], [incoming.ravel()], [np.zeros(incoming.size, bool)]
    row_lower, row_upper, row_start, entry_column, entry_value = [], [], [], [], []
    cost_column, cost_value, sharing = [], [], []
    offset, columns, entries = 0.0, incoming.size, 0
    handed_down = np.arange(incoming.size).reshape(incoming.shape)
    for level in levels:
        template, count = problem.templates[level.stage], len(level.nodes)
        numbers = with_legible_rows(template, problem.numbers(level.stage, level.nodes, level.data))
        own = np.arange(columns, columns + count * template.width).reshape(count, template.width)
        column = np.concatenate([own, handed_down[level.parent]], axis=1)

        cost_column.append(column)
        cost_value.append(numbers.cost * level.weight[:, None])
        offset += inner(numbers.constant[:, 0], level.weight)
        lower.append(numbers.lower)
        upper.append(numbers.upper)
        integer.append(np.repeat(template.integer[None], count, axis=0))
        row_lower.append(numbers.row_lower)
        row_upper.append(numbers.row_upper)
        first_entry = entries + len(template.entries) * np.arange(count)
        row_start.append(first_entry[:, None] + template.row_start[:-1])
        entry_column.append(column[:, template.entry_column])
        entry_value.append(numbers.entries)
        if len(template.budgets):
            sharing.append((level, own, handed_down))

        columns, entries = columns + own.size, entries + numbers.entries.size
        handed_down = problem.outgoing(level.stage, own)

    where, value = np.concatenate(cost_column, axis=None), np.concatenate(cost_value, axis=None)
    cost = sum_by(where, value, columns)
    # A state's cost can cancel against its children's. What is left is rounding, and would spoil the scaling.
    cost[np.abs(cost) < 1e-14 * sum_by(where, np.abs(value), columns)] = 0.0
    program = Program(
        cost=cost,
        offset=offset,
        lower=np.concatenate(lower, axis=None),
        upper=np.concatenate(upper, axis=None),
        integer=np.concatenate(integer, axis=None),
        row_lower=np.concatenate(row_lower, axis=None),
        row_upper=np.concatenate(row_upper, axis=None),
        row_start=np.concatenate([*row_start, np.array([entries])], axis=None),
        entry_column=np.concatenate(entry_column, axis=None),
        entry_value=np.concatenate(entry_value, axis=None),
        unit=_column_units(problem, levels, len(incoming)),
    )
    for level, own, above in sharing:
        program = _with_budget_rows(program, problem, level, own, above)
    return program


def _with_budget_rows(program: Program, problem: Problem, level: Level, own: Ints, above: Ints) -> Program:
    """Siblings that are not in the slice take nothing, so a part of a set gives a relaxation."""
    taken, given = problem.templates[level.stage].budgets.T
    count, parents = len(taken), np.arange(len(above))
    row = (count * np.append(level.parent, parents)[:, None] + np.arange(count)).ravel()
    column = np.concatenate([own[:, taken], above[:, given]], axis=None)
    value = np.append(problem.tree.conditional(level.stage, level.nodes), -np.ones(len(above))).repeat(count)
    order, limit = np.argsort(row, kind="stable"), np.zeros(count * len(above))
    return program.with_rows(limit - np.inf, limit, row[order], column[order], value[order])


def _column_units(problem: Problem, levels: Slice, states: int) -> Floats | None:
    if (units := units_of(problem)) is None:
        return None
    first, templates = levels[0].stage, problem.templates
    own = (np.tile(units[at.stage][: templates[at.stage].width], len(at.nodes)) for at in levels)
    return np.concatenate([np.tile(units[first][templates[first].width :], states), *own])


def decisions_by_level(
    problem: Problem, levels: Slice, point: Floats, incoming: Floats = NO_STATE
) -> list[Floats]:
    """A point of `assemble`'s program, as one row of decisions per node."""
    result, start = [], incoming.size
    for level in levels:
        shape = len(level.nodes), problem.templates[level.stage].width
        result.append(point[start : start + shape[0] * shape[1]].reshape(shape))
        start += result[-1].size
    return result
