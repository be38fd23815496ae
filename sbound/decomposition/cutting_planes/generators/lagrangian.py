"""Lagrangian cuts and strengthened Benders cuts (Zou, Ahmed and Sun, 2019).

Write `cost(state)` for the subproblem's optimum when it receives `state`. Choose any `slope`, let the solver
pick the state as well as the decisions, and keep the integers:

    intercept = min { cost(state) - slope @ state : state is one that the parent could hand on }

Then `intercept + slope @ state <= cost(state)` for all those states, so this is a valid cut. It stays valid
with a dual bound in place of the minimum, so the solve may stop early. `lagrangian_cut` makes this cut.

The generators differ only in the slopes that they try. A strengthened Benders cut takes the slope of the
linear relaxation. A Lagrangian cut seeks the slope whose cut is highest at the trial state. That is the
Lagrangian dual of fixing the state, and the level method solves it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, inner
from sbound.decomposition.cutting_planes import tuning
from sbound.decomposition.cutting_planes.dual_bundle import DualModel
from sbound.decomposition.cutting_planes.generators.contract import Cut, TrialSubproblem, Uses
from sbound.solvers.interface import Status
from sbound.subproblem.program import Program

_CANCELLED = 1e-9
"""A cost that the slope leaves under this share of the largest is made exactly 0, by changing the slope."""


class StrengthenedCuts:
    """Strengthened Benders cuts: the linear relaxation's slope, with the intercept of an integer solve."""

    uses = Uses.PLAIN_RELAXATION

    def cuts(self, trial: TrialSubproblem) -> Iterator[Cut]:
        untried = [] if trial.strengthened else trial.linear_cuts
        trial.strengthened = True
        for cut in untried:
            if trial.dual.upper - trial.dual.lower > trial.dual.tolerance:
                yield lagrangian_cut(trial, cut.slope)


class TightenedCuts(StrengthenedCuts):
    """The same, with the slope of the relaxation that has the model's valid inequalities, if it has any."""

    uses = Uses.TIGHTENED_RELAXATION


class LagrangianCuts(StrengthenedCuts):
    """Lagrangian cuts: the strengthened cut, and then one for each step of the level method from there."""

    uses = Uses.POINT | Uses.BUNDLE

    def cuts(self, trial: TrialSubproblem) -> Iterator[Cut]:
        yield from super().cuts(trial)
        for _ in range(trial.search.rounds):
            if (slope := trial.dual.next_slope()) is None:
                return
            yield lagrangian_cut(trial, slope)


def lagrangian_cut(trial: TrialSubproblem, slope: Floats) -> Cut:
    """A valid cut with any given slope, or one near it, from one solve with the state free."""
    program = trial.free if trial.has_integers else trial.free.relaxed()
    return solve_lagrangian(trial, program, slope, trial.dual)[0]


def solve_lagrangian(
    trial: TrialSubproblem, program: Program, slope: Floats, dual: DualModel
) -> tuple[Cut, Status]:
    """Minimise `cost - slope @ state` in a program whose state is free. Returns the cut and the status.

    The solution is recorded in `dual`. A slope that leaves the program unbounded is drawn back towards that
    of the best cut in `dual`, and tried again.
    """
    columns = trial.columns
    effort = replace(trial.search.effort, light_nodes=int(program.integer.sum()) <= tuning.FEW_INTEGERS)
    for _ in range(tuning.UNBOUNDED_TRIES):
        cost = program.cost.copy()
        cost[columns] -= slope
        # A solver would read what is left of a cancelled cost as a demand for ten more digits.
        sizes = np.abs(cost) * program.units(np.arange(len(cost)))
        tiny = sizes[columns] < _CANCELLED * sizes.max()
        slope = np.where(tiny, program.cost[columns], slope)
        cost[columns[tiny]] = 0.0
        start = min(trial.points, key=lambda point: inner(cost, point), default=None)
        solution = trial.work.attempt(replace(program, cost=cost, start=start), effort)
        if solution.status is not Status.UNBOUNDED or not len(dual.cuts):
            break
        slope = dual.centre + (slope - dual.centre) / tuning.UNBOUNDED_SHRINK
    if solution.point is not None:
        trial.points.append(solution.point)
        dual.add_solution(solution.point[columns], program.objective(solution.point))
    return Cut(solution.bound, slope), solution.status
