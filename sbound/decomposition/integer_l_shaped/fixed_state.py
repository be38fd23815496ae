"""Solve the integer programs that are left once the states are fixed: the root's, and each child's."""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.cost_model import seconds_spent
from sbound.core.workspace import Workspace
from sbound.solvers.interface import Effort, Status
from sbound.subproblem.assembly import assemble
from sbound.subproblem.slices import side_by_side


@dataclass(frozen=True)
class SolvedAtState:
    bound: float
    """Weighted by the nodes' probabilities. Infinite if one is infeasible, however unlikely it is."""
    cost: float
    """The same for the solver's points, which nothing has checked. Infinite if one is missing."""
    seconds: float
    root: Floats | None = None
    """The root's decisions, if it was the root that was solved."""


@dataclass(frozen=True)
class SolveRootAt:
    """A task that finds the root's cheapest decisions that hand on `state`."""

    state: Floats
    effort: Effort

    def run(self, work: Workspace) -> SolvedAtState:
        program = assemble(work.problem, [side_by_side(0, np.zeros(1, np.int64))])
        program = program.with_limits(work.problem.templates[1].source_column, self.state, self.state)
        solution = work.attempt(program, self.effort, need_point=True)
        return SolvedAtState(
            math.inf if solution.status is Status.INFEASIBLE else solution.bound,
            math.inf if solution.point is None else program.objective(solution.point),
            seconds_spent(program, solution),
            solution.point,
        )


@dataclass(frozen=True)
class SolveChildrenAt:
    """A task that solves the children from `first` to `stop`, each of which receives `state`."""

    state: Floats
    first: int
    stop: int
    effort: Effort

    def run(self, work: Workspace) -> SolvedAtState:
        nodes = np.arange(self.first, self.stop)
        bound, cost, seconds = 0.0, 0.0, 0.0
        for node, weight in zip(nodes, work.tree.conditional(1, nodes).tolist(), strict=True):
            levels = [side_by_side(1, np.array([node]))]
            program = assemble(work.problem, levels, self.state[None])
            solution = work.solve(program, levels, self.effort)
            seconds += seconds_spent(program, solution)
            if solution.status is Status.INFEASIBLE:
                return SolvedAtState(math.inf, math.inf, seconds)
            if weight:
                bound += weight * solution.bound
                cost += math.inf if solution.point is None else weight * program.objective(solution.point)
        return SolvedAtState(bound, cost, seconds)
