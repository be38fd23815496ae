"""Many linear programs that differ only in their numbers, so that each one's basis can start the next.

Whatever solves them is not trusted. The caller proves a bound from the multipliers, or checks the point.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, beside
from sbound.subproblem.program import Program


@dataclass(frozen=True)
class Pool:
    """Many dense rows or columns, of which a solution needs only a few. They are sorted by owner.

    As a row, member `j` says `entries[j] @ x[places] >= value[j]`. As a column, it has `entries[j]` in the
    rows `places` and the cost `value[j]`, and lies between 0 and `upper[j]`.
    """

    places: Ints
    entries: Floats
    value: Floats
    owner: Ints
    upper: Floats | None = None
    """None if the members are rows."""

    def members_of(self, owner: int) -> slice:
        first, last = np.searchsorted(self.owner, [owner, owner + 1]).tolist()
        return slice(first, last)


@dataclass(frozen=True)
class Programs:
    """Minimisations with one pattern of entries, sorted by row.

    Each array of numbers has a row for each program, or one row that they all share.
    """

    entry_row: Ints
    entry_column: Ints
    entries: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    owner: Ints
    """For each program, whose members of the pool it has."""
    pool: Pool

    def __getitem__(self, which: Ints | slice) -> "Programs":
        tables = self.entries, self.cost, self.lower, self.upper, self.row_lower, self.row_upper
        entries, cost, lower, upper, row_lower, row_upper = (t[which] if len(t) > 1 else t for t in tables)
        return Programs(
            self.entry_row,
            self.entry_column,
            entries,
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            self.owner[which],
            self.pool,
        )

    def with_columns(self, cost: Floats, lower: float) -> "Programs":
        """More columns after the present ones, in no row and with no upper limit."""
        return replace(
            self,
            cost=_widened(self.cost, cost),
            lower=_widened(self.lower, np.full(len(cost), lower)),
            upper=_widened(self.upper, np.full(len(cost), np.inf)),
        )

    def with_rows(self, limits: Floats) -> "Programs":
        """More rows after the present ones, with no entries yet. Each must equal its column of `limits`."""
        return replace(
            self, row_lower=_widened(self.row_lower, limits), row_upper=_widened(self.row_upper, limits)
        )

    def with_entries(self, row: Ints, column: Ints, entries: Floats) -> "Programs":
        """More entries, which all the programs share."""
        order = np.argsort(row := np.append(self.entry_row, row), kind="stable")
        column, entries = np.append(self.entry_column, column), _widened(self.entries, entries)
        return replace(self, entry_row=row[order], entry_column=column[order], entries=entries[:, order])

    def within(self, size: float, columns: Ints | slice) -> "Programs":
        """With `size` in place of the missing limits of some columns, and of the pool's."""
        lower, upper, pool = self.lower.copy(), self.upper.copy(), self.pool
        lower[:, columns] = np.where(np.isinf(lower[:, columns]), -size, lower[:, columns])
        upper[:, columns] = np.where(np.isinf(upper[:, columns]), size, upper[:, columns])
        if pool.upper is not None:
            pool = replace(pool, upper=np.where(np.isinf(pool.upper), size, pool.upper))
        return replace(self, lower=lower, upper=upper, pool=pool)

    def largest_limit(self, columns: slice) -> float:
        """The size of the largest finite limit of the rows and of some columns, or 0."""
        limits = self.lower[:, columns], self.upper[:, columns], self.row_lower, self.row_upper
        sizes = np.abs(np.concatenate(limits, axis=None))
        return float(sizes[sizes < np.inf].max(initial=0.0))

    def elastic(self) -> "Programs":
        """The programs that minimise the total miss of the rows. The pool's rows must still be met."""
        rows, columns = self.row_lower.shape[1], self.cost.shape[1]
        wider = replace(self, cost=np.zeros((1, columns))).with_columns(np.ones(2 * rows), 0.0)
        return wider.with_entries(
            np.arange(rows).repeat(2), columns + np.arange(2 * rows), np.tile([1.0, -1.0], rows)
        )

    def program(self, index: int) -> Program:
        """One program. Its members of the pool follow its own rows or columns, in the pool's order."""

        def own(numbers: Floats) -> Floats:
            row: Floats = numbers[index if len(numbers) > 1 else 0].copy()
            return row

        pool, width, height = self.pool, self.cost.shape[1], self.row_lower.shape[1]
        members = pool.members_of(int(self.owner[index]))
        entries, value = pool.entries[members], pool.value[members]
        member, place = np.nonzero(entries)
        cost, lower, upper = own(self.cost), own(self.lower), own(self.upper)
        row_lower, row_upper = own(self.row_lower), own(self.row_upper)
        if pool.upper is None:
            row, column = height + member, pool.places[place]
            row_lower = np.append(row_lower, value)
            row_upper = np.append(row_upper, np.full(len(value), np.inf))
        else:
            row, column = pool.places[place], width + member
            cost, lower = np.append(cost, value), np.append(lower, np.zeros(len(value)))
            upper = np.append(upper, pool.upper[members])
        row = np.append(self.entry_row, row)
        order = np.argsort(row, kind="stable")
        return Program(
            cost=cost,
            offset=0.0,
            lower=lower,
            upper=upper,
            integer=np.zeros(len(cost), bool),
            row_lower=row_lower,
            row_upper=row_upper,
            row_start=np.append(0, np.cumsum(np.bincount(row, minlength=len(row_lower)))),
            entry_column=np.append(self.entry_column, column)[order],
            entry_value=np.append(own(self.entries), entries[member, place])[order],
        )


def _widened(table: Floats, more: Floats) -> Floats:
    """The columns of `table` and then those of `more`. A single row of either serves all the other's."""
    return beside([table, np.atleast_2d(more)])


class Verdict(enum.IntEnum):
    """What a solve claims. Nothing has confirmed it."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    FAILED = 3


@dataclass(frozen=True)
class Solutions:
    """A row for each program. Its numbers mean something only if the verdict is `OPTIMAL`."""

    verdict: Ints
    point: Floats
    row_duals: Floats
    """Positive where a row presses on its lower limit."""
    members: Ints
    """The members of the pool that the solution uses. Spare places hold any member, at a weight of 0."""
    weights: Floats
    """For each of those, a row's multiplier or a column's value."""
    iterations: int
    """Of the simplex method, over all the programs."""
