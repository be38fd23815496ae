"""Proved floors under the costs-to-go. On a cycle the first cuts rest on them, as there is no last stage."""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.tasks import Spent, Tasks
from sbound.model.problem import Problem
from sbound.solvers.batch_bounds import proved_bounds
from sbound.solvers.interface import Effort
from sbound.solvers.parametric import Pool, Programs
from sbound.subproblem.floor import cost_floor
from sbound.subproblem.scaling import with_legible_rows
from sbound.trees.graph import policy_graph


def stage_floors(tasks: Tasks) -> list[float]:
    """For each stage, a floor under its cost and all the discounted cost after it, or minus infinity."""
    problem, futures = tasks.run.problem, tasks.futures
    if (loop := futures[-1].after) is None:
        return [cost_floor(problem, stage) for stage in range(len(futures))]
    own = [each.cost for each in tasks.map(map(FindFloor, range(len(futures))), StageFloor)]

    def back_to(first: int, floor: float) -> list[float]:
        """The floors from `first` to the last stage, if that of the stage after it is `floor`."""
        floors = [floor]
        for stage in range(len(futures) - 1, first - 1, -1):
            discount = futures[stage].discount.max() if floors[0] < 0 else futures[stage].discount.min()
            floors.insert(0, own[stage] + (discount * floors[0] if discount else 0.0))
        return floors[:-1]

    # No lap can gain more than the sum of its stages' gains, and each is discounted once more.
    lap = math.prod(each.discount.max() for each in futures[loop:])
    gain = sum(min(cost, 0.0) for cost in own[loop:])
    floor = gain / (1 - lap) if lap < 1 else -math.inf if gain else 0.0
    return back_to(0, floor)


@dataclass(frozen=True)
class StageFloor:
    cost: float
    spent: Spent


@dataclass(frozen=True)
class FindFloor:
    """Bound a stage's own cost at every outcome, with the incoming state free within its declared limits."""

    stage: int

    def run(self, work: Workspace) -> StageFloor:
        template, data = work.problem.templates[self.stage], policy_graph(work.tree).stages[self.stage].data
        numbers = with_legible_rows(
            template, work.problem.numbers(self.stage, np.zeros(len(data), np.int64), data)
        )
        low, high = (np.tile(limit, (len(data), 1)) for limit in declared_box(work.problem, self.stage))
        none = np.zeros(0, np.int64)
        programs = Programs(
            template.entry_row,
            template.entry_column,
            numbers.entries,
            numbers.cost,
            np.column_stack([numbers.lower, low]),
            np.column_stack([numbers.upper, high]),
            numbers.row_lower,
            numbers.row_upper,
            np.zeros(len(data), np.int64),
            Pool(none, np.zeros((0, 0)), np.zeros(0), none),
        )
        bounds = proved_bounds(programs, work.solve_batch(programs))
        for row in np.flatnonzero(bounds == -np.inf).tolist():
            bounds[row] = work.attempt(programs.program(row), Effort()).bound
            if bounds[row] == -np.inf:
                break
        return StageFloor(float((bounds + numbers.constant[:, 0]).min()), Spent(len(data), 0, ""))


def declared_box(problem: Problem, stage: int) -> tuple[Floats, Floats]:
    """The model's own limits on the states that a stage receives, from whichever stage leads to it."""
    count = problem.templates[stage].incoming
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    for before, own in enumerate(futures_of(problem)):
        if own.after == stage:
            data = policy_graph(problem.tree).stages[before].data
            least, greatest = problem.templates[before].ranges(data.min(axis=0), data.max(axis=0))
            low, high = (
                np.minimum(low, least.lower[0, own.handed_on]),
                np.maximum(high, greatest.upper[0, own.handed_on]),
            )
    return low, high
