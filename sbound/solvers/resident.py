"""One linear program that stays in the solver, to be changed and solved again from its basis.

This saves building the model, presolve and most iterations. The solver's own scaling is off too, so the
program is scaled here, once, by powers of two. The answers are the solver's claims: the caller proves a bound
from the multipliers, or checks the point.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.solvers.interface import Backend, Clock, Effort, LoadedLP, Loader, Solution, Status
from sbound.solvers.numerics import COMFORTABLE_COST, cost_factor
from sbound.solvers.solve import solve
from sbound.subproblem.program import Program
from sbound.subproblem.scaling import row_units

CROSSED = 1e-7
"""Limits that cross by more than this leave no point. Not every solver looks."""


@dataclass(frozen=True)
class Scales:
    """The powers of two in which the solver counts each column, each row and the objective."""

    column: Floats
    row: Floats
    cost: float

    @staticmethod
    def of(program: Program) -> "Scales":
        column = program.units(np.arange(len(program.cost)))
        entries = program.entry_value * column[program.entry_column]
        (row,) = row_units(entries[None], program.row_start, program.row_lower, program.row_upper)
        return Scales(column, row, cost_unit(program.cost * column))


def cost_unit(costs: Floats) -> float:
    """The unit in which a solver sees most of these costs."""
    return 1 / cost_factor(np.abs(costs[costs != 0]), COMFORTABLE_COST)


class ResidentLP:
    """Numbers go in and come out in the caller's units. Indices are increasing.

    The scales suit the first program, unless the caller gives some that suit all its changes.
    """

    def __init__(
        self, load: Loader, backend: Backend, program: Program, clock: Clock, scales: Scales | None = None
    ) -> None:
        self._load, self._backend, self._clock = load, backend, clock
        self._scales = scales = scales or Scales.of(program)
        entry_unit = scales.row[program.entry_row] / scales.column[program.entry_column]
        self._scaled = Program(
            cost=program.cost * scales.column / scales.cost,
            offset=0.0,
            lower=program.lower / scales.column,
            upper=program.upper / scales.column,
            integer=np.zeros(len(program.cost), bool),
            row_lower=program.row_lower / scales.row,
            row_upper=program.row_upper / scales.row,
            row_start=program.row_start,
            entry_column=program.entry_column,
            entry_value=program.entry_value / entry_unit,
        )
        """Its arrays follow every change, so that a cold solve can start from them."""
        self._loaded: LoadedLP | None = None
        """None until the first solve, and after a failure."""

    def set_limits(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        unit = self._scales.column[columns]
        self._scaled.lower[columns] = lower = lower / unit
        self._scaled.upper[columns] = upper = upper / unit
        if self._loaded:
            self._loaded.set_limits(columns, lower, upper)

    def set_row_limits(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        unit = self._scales.row[rows]
        self._scaled.row_lower[rows] = lower = lower / unit
        self._scaled.row_upper[rows] = upper = upper / unit
        if self._loaded:
            self._loaded.set_row_limits(rows, lower, upper)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._scaled.cost[columns] = cost = cost * self._scales.column[columns] / self._scales.cost
        if self._loaded:
            self._loaded.set_costs(columns, cost)

    def set_entries(self, entries: Ints, values: Floats) -> None:
        """`entries` are positions in the program's `entry_value`."""
        rows, columns = self._scaled.entry_row[entries], self._scaled.entry_column[entries]
        values = values * self._scales.column[columns] / self._scales.row[rows]
        self._scaled.entry_value[entries] = values
        if self._loaded:
            self._loaded.set_entries(rows, columns, values)

    def add_rows(self, lower: Floats, upper: Floats, row: Ints, column: Ints, value: Floats) -> None:
        """As `Program.with_rows`."""
        before, value = self._scaled, value * self._scales.column[column]
        start = np.searchsorted(row, np.arange(len(lower) + 1))
        (unit,) = row_units(value[None], start, lower, upper)
        lower, upper, value = lower / unit, upper / unit, value / unit[row]
        self._scales = replace(self._scales, row=np.append(self._scales.row, unit))
        self._scaled = before.with_rows(lower, upper, row, column, value)
        if self._loaded:
            self._loaded.add_rows(lower, upper, start, column, value)

    def solve(self) -> Solution:
        """The status, point and multipliers, with no bound. A solve that fails is tried again cold."""
        scaled, scales = self._scaled, self._scales
        if (scaled.lower > scaled.upper + CROSSED).any():
            return Solution(Status.INFEASIBLE)
        if (scaled.row_lower > scaled.row_upper + CROSSED).any():
            return Solution(Status.INFEASIBLE)
        found = self._warm()
        if found.status in (Status.FAILED, Status.LIMIT) and not self._clock.should_stop():
            self._loaded, spent = None, found.iterations
            found = self._cold()
            found = replace(found, iterations=spent + found.iterations)
        if found.point is None or found.row_duals is None:
            return Solution(found.status, detail=found.detail, iterations=found.iterations)
        return Solution(
            found.status,
            point=found.point * scales.column,
            row_duals=found.row_duals * scales.cost / scales.row,
            iterations=found.iterations,
        )

    def _warm(self) -> Solution:
        if not len(self._scaled.cost):
            return Solution(Status.FAILED)  # no solver takes that
        with self._clock.in_solver():
            self._loaded = self._loaded or self._load(self._scaled, self._clock)
            return self._loaded.solve()

    def _cold(self) -> Solution:
        """With a new solver, its presolve and scaling, and every safer setting in turn."""
        return solve(self._backend, replace(self._scaled), Effort(), self._clock, need_point=True)
