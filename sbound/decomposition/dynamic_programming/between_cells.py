"""Read a table between its cells, for data that its problem does not hold.

A continuous state is listed in whole steps where the outcomes keep it on those. Other data takes it off them.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Bools, Floats
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.restating import RestatedProblem
from sbound.decomposition.dynamic_programming.tables import Table
from sbound.model.problem import Problem
from sbound.trees.nearest import are_outcomes
from sbound.value_functions.hull import Hull
from sbound.value_functions.interpolation import at_points, interpolated
from sbound.value_functions.segments import Segments
from sbound.value_functions.separable import SeparableCostToGo, Summand
from sbound.value_functions.weighted_sum import WeightedSum

MOST_SEGMENTS, MOST_VERTICES = 2**14, 2**17
"""A table with more is too large a program for one decision, which then takes a look-ahead."""


def is_on_cells(
    problem: Problem, tables: tuple[Table, ...], stage: int, states: Floats, data: Floats
) -> Bools:
    """For each row, whether nothing is lost by handing on a state that the stage's table lists."""
    space = tables[stage].space
    if not len(space.low) or not (space.whole & ~_of_model(problem, stage)[1]).any():
        return np.ones(len(states), bool)
    is_whole = np.abs(states - np.rint(states)) <= tuning.PLAY
    if stage:
        is_whole |= ~tables[stage - 1].space.whole
    return np.asarray(are_outcomes(problem.tree, stage, data) & is_whole.all(axis=1))


def between_cells(problem: Problem, table: Table, stage: int) -> WeightedSum | None:
    """One Markov state's table as a function of the model's states.

    One continuous state is interpolated. Several take the convex hull of the table's values.
    """
    space = table.space
    if not len(space.low):
        return None
    matrix, is_integer = _of_model(problem, stage)
    loose = [int(state) for state in space.listed if not is_integer[state]]
    if len(loose) + space.has_line > 1 and loose:
        function: Hull | SeparableCostToGo | None = _hull(table)
    else:
        function = _with_line(table, space.line if space.has_line else (*loose, len(space.low) - 1)[0])
    return None if function is None else replace(WeightedSum.mean(function), matrix=matrix)


def _of_model(problem: Problem, stage: int) -> tuple[Floats, Bools]:
    """The table's states from those that the model hands on, and whether each is made of integers alone."""
    later, model = problem.after(stage) or 0, problem
    matrix = np.eye(problem.templates[later].incoming)
    if isinstance(problem, RestatedProblem):
        model = problem.original
        matrix = problem.states_from(later, np.eye(model.templates[later].incoming)).T
    is_continuous = ~model.templates[stage].integer[model.templates[later].source_column]
    return matrix, ~((matrix != 0) & is_continuous).any(axis=1)


def _with_line(table: Table, line: int) -> SeparableCostToGo | None:
    space = replace(table.space, line=line)
    segments = table.segments
    if not table.space.has_line:
        states = table.space.states_of(np.arange(table.space.cells))
        owner = space.cells_of(states[:, space.listed])
        order = np.lexsort((states[:, line], owner))
        segments = at_points(owner[order], states[order, line], table.values[order])
    if space.whole[line]:
        segments = interpolated(segments, 1.0)
    if not 0 < len(segments) <= MOST_SEGMENTS:
        return None
    cells = space.states_of(np.arange(space.cells))[:, space.listed]
    summand = Summand(space.listed, cells, np.array([line]), np.ones(1), segments)
    return SeparableCostToGo(np.zeros(1, np.int64), np.zeros(1), (summand,))


def _hull(table: Table) -> Hull | None:
    space = table.space
    own: Segments = table.segments
    if space.has_line:
        points = space.states_of(np.tile(own.owner, 2))
        points[:, space.line], heights = (
            np.append(own.left, own.right),
            np.append(own.at(own.left), own.at(own.right)),
        )
    else:
        points, heights = space.states_of(np.arange(space.cells)), table.values
    kept = np.isfinite(heights) & np.isfinite(points).all(axis=1)
    if not 0 < (count := int(kept.sum())) <= MOST_VERTICES:
        return None
    return Hull(np.zeros(count, np.int64), np.ones(count, bool), points[kept], heights[kept])
