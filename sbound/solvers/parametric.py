"""Many linear programs that differ only in their numbers, so that each one's basis can start the next.

Whatever solves them is not trusted. The caller proves a bound from the multipliers, or checks the point.
"""

import enum
from dataclasses import dataclass

from sbound.arrays import Floats, Ints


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
