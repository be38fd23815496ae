"""A mixed-integer linear program as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbound.arrays import Bools, Floats, Ints, inner, power_of_two, sum_by
from sbound.subproblem.scaling import FAINT, tolerance_shares

TOLERANCE = 1e-6
"""How far a row or bound may be missed. Once its terms exceed 1,000, this grows in step with them."""
EXACT_TERM = 1e-6
"""What an integer's term counts for among those. It has no error but its last digit, and a big-M would
otherwise hide a real violation."""


@dataclass(frozen=True)
class Basis:
    """Where each column and row of a linear program stands: 0 at its lower limit, 1 basic, 2 at its upper."""

    columns: Ints
    rows: Ints


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + offset`. The matrix is stored by rows."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    row_start: Ints
    entry_column: Ints
    entry_value: Floats
    start: Floats | None = None
    """A feasible point for the search to begin from."""
    basis: Basis | None = None
    """For the simplex method to begin from, if the program has no integers."""
    unit: Floats | None = None
    """If the problem's quantities are huge or tiny: the power of two that a solver counts each column in."""
    may_presolve: bool = True
    """False if it has a form on which a solver's presolve has given a wrong bound."""

    def units(self, columns: Ints) -> Floats:
        return np.ones(columns.shape) if self.unit is None else self.unit[columns]

    @cached_property
    def entry_row(self) -> Ints:
        return np.repeat(np.arange(len(self.row_lower)), np.diff(self.row_start))

    def sum_rows(self, terms: Floats) -> Floats:
        """From one value per matrix entry, one sum per row. A leading axis of length 1 is kept."""
        return sum_by(self.entry_row, terms.ravel(), len(self.row_lower)).reshape(*terms.shape[:-1], -1)

    def objective(self, point: Floats) -> float:
        return inner(self.cost, point) + self.offset

    def relaxed(self) -> "Program":
        return replace(self, integer=np.zeros_like(self.integer))

    def without_cost(self) -> "Program":
        return replace(self, cost=np.zeros_like(self.cost), offset=0.0)

    def with_whole_limits(self) -> "Program":
        """The integers' limits rounded inwards. Solvers have given wrong optima for fractional ones."""
        if not self.integer.any():
            return self
        lower = np.where(self.integer, np.ceil(self.lower - TOLERANCE / 2) + 0.0, self.lower)
        upper = np.where(self.integer, np.floor(self.upper + TOLERANCE / 2), self.upper)
        return replace(self, lower=lower, upper=upper)

    def with_integers_fixed(self, point: Floats) -> "Program":
        lower, upper = np.where(self.integer, point, self.lower), np.where(self.integer, point, self.upper)
        return replace(self.relaxed(), lower=lower, upper=upper)

    def with_rows_divided(self, unit: Floats) -> "Program":
        """The same program, with each row counted in a unit of its own."""
        entries, lower, upper = self.entry_value / unit[self.entry_row], self.row_lower, self.row_upper
        return replace(self, entry_value=entries, row_lower=lower / unit, row_upper=upper / unit)

    def with_faint_rows_magnified(self) -> "Program":
        """The same linear program, such that a solver meets its faint rows as closely as the checker asks."""
        if self.faint_rows is None:
            return self
        moved = self._exact_entries & (self.faint_rows < 1)[self.entry_row]
        fixed = self.sum_rows(self.entry_value * np.where(moved, self.lower[self.entry_column], 0.0))
        entries, lower, upper = self.entry_value * ~moved, self.row_lower - fixed, self.row_upper - fixed
        program = replace(self, entry_value=entries, row_lower=lower, row_upper=upper)
        return program.with_rows_divided(
            np.where(self.faint_rows < 1, power_of_two(self.faint_rows * FAINT), 1)
        )

    def with_limits(self, columns: Ints, lower: Floats, upper: Floats) -> "Program":
        lowers, uppers = self.lower.copy(), self.upper.copy()
        lowers[columns], uppers[columns] = lower, upper
        return replace(self, lower=lowers, upper=uppers)

    def with_columns(
        self, cost: Floats, lower: Floats, upper: Floats, integer: bool = False, unit: Floats | float = 1.0
    ) -> "Program":
        """More columns, after the present ones."""
        return replace(
            self,
            start=None,
            basis=None,
            unit=None if self.unit is None else np.append(self.unit, np.full(np.size(cost), unit)),
            cost=np.append(self.cost, cost),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.full(np.size(cost), integer)),
        )

    def with_rows(self, lower: Floats, upper: Floats, row: Ints, column: Ints, value: Floats) -> "Program":
        """More rows, numbered from 0. The terms are sorted by row, and name no cell twice."""
        used = value != 0
        ends = self.row_start[-1] + np.cumsum(np.bincount(row[used], minlength=len(lower)))
        return replace(
            self,
            basis=self.basis
            and Basis(self.basis.columns, np.append(self.basis.rows, np.ones(len(lower), int))),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
            row_start=np.append(self.row_start, ends),
            entry_column=np.append(self.entry_column, column[used]),
            entry_value=np.append(self.entry_value, value[used]),
        )

    def with_slack(self, penalty: float) -> tuple["Program", Ints]:
        """Columns that break rows, in units of each row's largest continuous term; and the row of each."""
        sides = np.column_stack([self.row_lower > -np.inf, self.row_upper < np.inf])
        row, side = np.nonzero(sides)
        sizes = np.abs(self.entry_value) * self.units(self.entry_column) * ~self.integer[self.entry_column]
        np.maximum.at(largest := np.zeros(len(sides)), self.entry_row, sizes)
        size = power_of_two(largest[row])
        count, ends = len(row), self.row_start[row + 1]
        wider = self.with_columns(np.full(count, penalty), np.zeros(count), np.full(count, np.inf))
        return replace(
            wider,
            row_start=self.row_start + np.append(0, np.cumsum(sides.sum(axis=1))),
            entry_column=np.insert(self.entry_column, ends, len(self.cost) + np.arange(count)),
            entry_value=np.insert(self.entry_value, ends, (1 - 2 * side) * size),
        ), row

    def snap(self, point: Floats) -> Floats:
        """A solver's point with its integers rounded and its bounds met exactly."""
        inside = np.clip(point, self.lower, self.upper)
        return np.where(self.integer, np.round(inside), inside) + 0.0

    def satisfies_rows(self, point: Floats) -> bool:
        """Stricter than the checker, so that rounding alone cannot make the two disagree."""
        terms = self.entry_value * point[self.entry_column]
        size = self.sum_rows(np.abs(terms) * np.where(self._exact_entries, EXACT_TERM, 1.0))
        share = 1.0 if (faint := self.faint_rows) is None else faint
        slack = TOLERANCE / 2 * share
        return bool(within(self.sum_rows(terms), self.row_lower, self.row_upper, size / share, slack).all())

    @cached_property
    def faint_rows(self) -> Floats | None:
        """Each row's share of the tolerance, if the continuous entries of any are faint. Otherwise None."""
        if self.unit is not None or np.abs(self.entry_value).min(initial=1.0) >= FAINT:
            return None
        (shares,) = tolerance_shares((self.entry_value * ~self._exact_entries)[None], self.row_start)
        return shares if (shares < 1).any() else None

    @cached_property
    def _exact_entries(self) -> Bools:
        """Those of integers, among which count the incoming ones: they are fixed, and not marked."""
        exact: Bools = self.integer | ((self.lower == self.upper) & (self.lower == np.rint(self.lower)))
        return exact[self.entry_column]


def within(
    value: Floats, lower: Floats, upper: Floats, size: Floats, tolerance: Floats | float = TOLERANCE
) -> Bools:
    """Whether each value lies between its limits. Terms of a large `size` earn what their rounding needs."""
    slack = tolerance * np.maximum(1.0, size * 1e-3)
    return (value >= lower - slack) & (value <= upper + slack)
