"""An irreducible infeasible subsystem (IIS) of a program, and how far each of its limits would have to move.

A *member* is one side of a row, one bound of a column, or a column's integrality. If the linear relaxation is
infeasible, the multipliers of a vertex of Farkas's alternative system pick out an IIS (Gleeson and Ryan,
1990). Otherwise all members are candidates. Either way a deletion filter then tests each one, so the answer
rests on checked verdicts alone. The solvers' own IIS routines are not used: that of HiGHS is for linear
programs only.
"""

import enum
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sbound.arrays import Bools, Ints, inner
from sbound.solvers.interface import Effort, Solution, Status
from sbound.subproblem.program import Program

SEARCH = Effort(node_limit=1000, first_point=True)
"""A search that stops undecided keeps what it tried to drop, so a longer one can give a smaller conflict."""
_LEAST = Effort(gap=0.0, node_limit=1000)
_ROUNDING = 1e-10
_OTHER_VERTICES = 8
"""How many other conflicts are looked at, for a smaller one. To find the very smallest is NP-hard."""


class OutOfTime(Exception):
    """The time for an explanation is used up."""


@dataclass(frozen=True)
class TimedSolver:
    """Solves programs until a deadline on the monotonic clock, and raises `OutOfTime` after it."""

    attempt: Callable[[Program, Effort], Solution]
    deadline: float

    def seconds_left(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTime
        return left

    def solve(self, program: Program, effort: Effort) -> Solution:
        return self.attempt(program, replace(effort, time_limit=self.seconds_left()))

    def is_infeasible(self, program: Program) -> bool | None:
        """None if the solve found neither a point nor a proof."""
        solution = self.solve(program.without_cost(), SEARCH)
        if solution.status is Status.INFEASIBLE:
            return True
        return None if solution.point is None else False


def deletion_filter(items: Ints, suffices: Callable[[Ints], bool | None], piece: int) -> tuple[Ints, bool]:
    """Drop items while the rest suffice: `piece` at a time, then half as many, and at last one by one.

    Returns the rest, and whether each of them was shown to be needed. If time runs out, they were not.
    """
    try:
        while True:
            piece, start, decided = max(1, min(piece, len(items) // 2)), 0, True
            while start < len(items):
                rest = np.delete(items, slice(start, start + piece))
                if verdict := suffices(rest):
                    items = rest
                else:
                    start, decided = start + piece, decided and verdict is not None
            if piece == 1:
                return items, decided
            piece //= 2
    except OutOfTime:
        return items, False


class Kind(enum.IntEnum):
    ROW_LOWER = 0
    ROW_UPPER = 1
    LOWER = 2
    UPPER = 3
    INTEGER = 4

    @property
    def is_row(self) -> bool:
        return self <= Kind.ROW_UPPER

    @property
    def is_lower(self) -> bool:
        return self in (Kind.ROW_LOWER, Kind.LOWER)


class System:
    """The members of a program. A member's number is its row or column times `len(Kind)`, plus its kind.

    The `given_rows`, and the bounds of the `given_columns`, always hold and are not members.
    """

    def __init__(self, program: Program, given_rows: Bools, given_columns: Bools) -> None:
        self._program = program
        self._limits = np.full((max(len(given_rows), len(given_columns)), len(Kind)), np.inf)
        self._limits[: len(given_rows), :2] = np.column_stack([program.row_lower, program.row_upper])
        self._limits[: len(given_columns), 2:] = np.column_stack(
            [program.lower, program.upper, np.where(program.integer, 0.0, np.inf)]
        )
        given = np.zeros(self._limits.shape, bool)
        given[: len(given_rows), :2] = given_rows[:, None]
        given[: len(given_columns), 2:] = given_columns[:, None]
        self._given = np.flatnonzero(np.isfinite(self._limits) & given)
        self.members = np.flatnonzero(np.isfinite(self._limits) & ~given)

    @staticmethod
    def split(member: int) -> tuple[int, Kind]:
        """A member's row or column, and its kind."""
        return member // len(Kind), Kind(member % len(Kind))

    def conflict(self, solver: TimedSolver) -> tuple[Ints, bool]:
        """Members of an infeasible program that are infeasible by themselves, and whether all are needed."""

        def suffices(members: Ints) -> bool | None:
            return solver.is_infeasible(self._only(members)[0])

        try:
            if len(members := self._small_support(solver)) and suffices(members):
                return deletion_filter(members, suffices, piece=1)
        except OutOfTime:
            return self.members, False
        # Rows go first: without its bounds, a search on integers may never end.
        rows_first = self.members[np.argsort(self.members % len(Kind) > Kind.ROW_UPPER, kind="stable")]
        members, irreducible = deletion_filter(rows_first, suffices, len(rows_first))
        return np.sort(members), irreducible

    def mended_limit(self, solver: TimedSolver, members: Ints, member: int) -> float | None:
        """The nearest value of one member's limit at which all `members` hold, with every integer whole."""
        index, kind = self.split(member)
        if kind is Kind.INTEGER:
            return None
        program, columns = self._only(members[members != member], also=members)
        terms = np.zeros(len(self._program.cost))
        if kind.is_row:
            entries = slice(*self._program.row_start[index : index + 2])
            terms[self._program.entry_column[entries]] = self._program.entry_value[entries]
        else:
            terms[index] = 1.0
        cost = -terms[columns] if kind.is_lower else terms[columns]
        found = solver.solve(replace(program, cost=cost, integer=self._program.integer[columns]), _LEAST)
        if found.status is not Status.OPTIMAL or found.point is None:
            return None
        return inner(terms[columns], found.point)

    def _only(self, members: Ints, also: Ints | None = None) -> tuple[Program, Ints]:
        """The program of some members, and the columns that it keeps: theirs, and those of `also`."""
        program, holds = self._program, np.zeros(self._limits.shape, bool)
        holds.flat[members] = holds.flat[self._given] = True
        used = holds.copy()
        used.flat[members if also is None else also] = True
        is_kept = (used[:, Kind.ROW_LOWER] | used[:, Kind.ROW_UPPER])[: len(program.row_lower)]
        rows, entries = np.flatnonzero(is_kept), is_kept[program.entry_row]
        columns = np.union1d(program.entry_column[entries], np.flatnonzero(used[:, 2:].any(axis=1)))
        limits = np.where(holds, self._limits, [-np.inf, np.inf, -np.inf, np.inf, np.inf])
        return Program(
            cost=np.zeros(len(columns)),
            offset=0.0,
            lower=limits[columns, Kind.LOWER],
            upper=limits[columns, Kind.UPPER],
            integer=holds[columns, Kind.INTEGER],
            row_lower=limits[rows, Kind.ROW_LOWER],
            row_upper=limits[rows, Kind.ROW_UPPER],
            row_start=np.append(0, np.cumsum(np.diff(program.row_start)[rows])),
            entry_column=np.searchsorted(columns, program.entry_column[entries]),
            entry_value=program.entry_value[entries],
            unit=None if program.unit is None else program.unit[columns],
        ), columns

    def _small_support(self, solver: TimedSolver) -> Ints:
        """The smallest of some conflicts of the relaxation: one, and others that lack a member of it."""
        first = self._farkas_support(solver, self.members)
        lacking = first[:: 1 + len(first) // _OTHER_VERTICES] if len(first) > 2 else first[:0]
        others = (self._farkas_support(solver, self.members[self.members != each]) for each in lacking)
        return min([first, *filter(len, others)], key=len)

    def _farkas_support(self, solver: TimedSolver, members: Ints) -> Ints:
        """The members in a weighted mean of limits whose terms cancel, and which fails by the most."""
        program, limits = self._program, np.union1d(members, self._given)
        limits = limits[limits % len(Kind) != Kind.INTEGER]
        (index, kind), rows, columns = np.divmod(limits, len(Kind)), len(program.row_lower), len(program.cost)
        matrix = sparse.csr_array(
            (program.entry_value, program.entry_column, program.row_start), (rows, columns)
        )
        terms = sparse.csr_array(sparse.vstack([matrix, sparse.identity(columns)]))
        terms = terms[np.where(kind <= Kind.ROW_UPPER, index, rows + index)]
        sign = np.where((kind == Kind.ROW_LOWER) | (kind == Kind.LOWER), 1.0, -1.0)
        sums = sparse.csr_array(sparse.vstack([terms.T, sparse.csr_array(sign[None])]))
        alternative = Program(
            cost=-sign * self._limits.flat[limits],
            offset=0.0,
            lower=np.zeros(len(limits)),
            upper=np.full(len(limits), np.inf),
            integer=np.zeros(len(limits), bool),
            row_lower=np.zeros(columns + 1),
            row_upper=np.append(np.zeros(columns), 1.0),
            row_start=sums.indptr.astype(np.int64),
            entry_column=sums.indices.astype(np.int64),
            entry_value=sums.data * sign[sums.indices],
        )
        weights = solver.solve(alternative, Effort()).point
        if weights is None or alternative.objective(weights) > -_ROUNDING:
            return self.members[:0]
        support: Ints = np.setdiff1d(limits[weights > 0], self._given)
        return support
