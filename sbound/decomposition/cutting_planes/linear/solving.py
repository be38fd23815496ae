"""Solve the programs of a layer, for decisions and for cuts.

A node's bound is that of its multipliers, recomputed here. They are feasible at every incoming state, so the
bound and its slopes give a plane below the node's cost. A node with no feasible decision gets the same for
the least total miss of its rows. That is 0 at every feasible state, so the plane is a feasibility cut.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by_column
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.linear import tuning
from sbound.decomposition.cutting_planes.linear.subproblems import LayerPrograms
from sbound.solvers.batch_bounds import is_real_miss, proved_bounds, usable_duals
from sbound.solvers.interface import Effort, Solution, Status
from sbound.solvers.parametric import Programs, Solutions, Verdict
from sbound.subproblem.program import TOLERANCE, within


class Solved:
    """What the solves of a layer's programs show, with a row in each array for each program.

    All are solved as one batch. The few that this leaves in doubt are solved again, cold and with every
    check.
    """

    def __init__(self, work: Workspace, layer: LayerPrograms, reach: float) -> None:
        self._work, self._layer, self._reach = work, layer, reach
        self._every = np.arange(len(layer.states))
        self._solutions = solutions = work.solve_batch(layer.programs, layer.unit)
        self.point = np.clip(solutions.point, layer.programs.lower, layer.programs.upper)
        self.decided = solutions.verdict == Verdict.OPTIMAL
        """Whether the row of `point` is a solution."""
        self.bound = np.full(len(self._every), -np.inf)
        """On the node's cost with its cost-to-go."""
        self.miss = np.zeros(len(self._every))
        """If positive, a lower bound on the least miss of the node's rows. It is then infeasible."""
        self.slope = np.zeros(layer.states.shape)
        """Of the miss if that is positive, and otherwise of the bound."""

    def for_states(self) -> "Solved":
        """Complete `point`, where it only has to give trial states."""
        self._mend(~self.decided)
        return self

    def for_decisions(self) -> "Solved":
        """Complete `point`, so that the checker accepts each solution."""
        self._mend(~(self.decided & self._meets_rows()))
        return self

    def for_cuts(self) -> "Solved":
        """Complete `point`, and find the bounds and their slopes."""
        self._prove(self._every, self._layer.programs, self._solutions)
        self._mend((self.bound == -np.inf) & (self._layer.relaxes | ~self.decided))
        self.bound[~self._layer.relaxes] = -np.inf
        return self

    def _prove(self, which: Ints, programs: Programs, solutions: Solutions) -> None:
        duals = usable_duals(programs, solutions.row_duals * (solutions.verdict == Verdict.OPTIMAL)[:, None])
        self.bound[which] = proved_bounds(programs, solutions) + self._layer.offset[which]
        self.slope[which] = self._layer.state_terms.slopes(which, duals, with_cost=True)

    def _mend(self, doubtful: Bools) -> None:
        if not doubtful.any():
            return
        self.decided[doubtful], self.point[doubtful], verdict = False, 0.0, self._solutions.verdict
        self._measure_misses(np.flatnonzero(verdict == Verdict.INFEASIBLE))
        self._decide_within_reach(np.flatnonzero(verdict == Verdict.UNBOUNDED))
        for row in np.flatnonzero(doubtful & ~self.decided & (self.miss == 0)).tolist():
            if self._retry(row) is Status.UNBOUNDED:
                return  # even within reach, so that no later cut would help

    def _measure_misses(self, which: Ints) -> None:
        if not len(which) or not self._layer.states.shape[1]:
            return
        programs = self._layer.programs[which].elastic()
        solutions = self._work.solve_batch(programs, self._unit(programs.cost.shape[1]))
        miss, duals = proved_bounds(programs, solutions), usable_duals(programs, solutions.row_duals)
        real = is_real_miss(programs, miss, duals, TOLERANCE, tuning.ROUNDED_MISS)
        self.miss[which[real]] = miss[real]
        self.slope[which[real]] = self._layer.state_terms.slopes(which[real], duals[real], with_cost=False)

    def _decide_within_reach(self, which: Ints) -> None:
        """Too few cuts can promise an endless profit. A state far out gives the cut that takes it back."""
        if not len(which) or not len(columns := self._layer.handed_on):
            return
        programs = self._layer.programs[which]
        near = programs.within(self._reach * (programs.largest_limit(slice(-1)) or 1.0), columns)
        solutions = self._work.solve_batch(near, self._layer.unit)
        self.point[which] = np.clip(solutions.point, near.lower, near.upper)
        self.decided[which] = solutions.verdict == Verdict.OPTIMAL
        self._prove(which, programs, solutions)  # if the limits do not bind, the verdict was wrong

    def _retry(self, row: int) -> Status:
        layer, one = self._layer, np.array([row])
        solution = self._solve_safely(programs := layer.programs[one])
        if solution.point is not None:
            self.point[row], self.decided[row] = solution.point, True
        self.bound[row], infeasible = solution.bound + layer.offset[row], solution.status is Status.INFEASIBLE
        if infeasible:
            solution = self._solve_safely(programs.elastic())
            if solution.status is Status.INFEASIBLE or not layer.states.shape[1]:  # at every state
                self.miss[row], self.slope[row] = 1.0, 0.0
                return Status.INFEASIBLE
            self.miss[row] = max(solution.bound, 0.0)
        if solution.row_duals is not None:
            duals = usable_duals(programs, solution.row_duals[None, : programs.row_lower.shape[1]])
            self.slope[one] = layer.state_terms.slopes(one, duals, with_cost=not infeasible)
        return solution.status

    def _solve_safely(self, programs: Programs) -> Solution:
        program = replace(programs.program(0), unit=self._unit(programs.cost.shape[1]))
        solution = self._work.attempt(program, Effort(), need_point=True)
        self._work.watch.raise_if_stopped()
        return solution

    def _unit(self, columns: int) -> Floats | None:
        unit = self._layer.unit
        return None if unit is None else np.append(unit, np.ones(columns - len(unit)))

    def _meets_rows(self) -> Bools:
        """Far more strictly than the checker, whose tolerance shrinks with a row's units."""
        programs, unit = self._layer.programs, self._layer.unit
        terms, rows = programs.entries * self.point[:, programs.entry_column], programs.row_lower.shape[1]
        value, size = (sum_by_column(each, programs.entry_row, rows) for each in (terms, np.abs(terms)))
        share = 1.0 if unit is None else min(1.0, float(unit.min()))
        meets = within(value, programs.row_lower, programs.row_upper, size / share, share * TOLERANCE / 10)
        meets_all: Bools = np.logical_and.reduce(meets, axis=1)
        return meets_all
