"""Find the big-M rows of a program, and give them smaller coefficients (Savelsbergh, 1994).

A row such as `buy <= M * setup` binds while its integers stand at one end of their range, and is meant to be
idle otherwise. A solver takes 1e-6 for 0, so with an M of 1e7 it buys 10 units and pays for no set-up. From
about 1e9 on, its bounds are wrong as well.

A smaller M only removes points, so a point of the smaller program is one of the original. If the new M still
covers all that the rest of the row can reach, it removes none.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints, least_product, power_of_two, sum_by
from sbound.subproblem.program import Program
from sbound.subproblem.propagation import Coefficients, implied_limits

MODEST, BIG, UNSOUND = 1e3, 1e4, 1e8
"""Sizes of M, in typical quantities of its row. What a solver's tolerance lets through is a thousandth of
one at the first, and a hundredth at the second. At the third, M's own rounding reaches that tolerance."""
_ROUNDS = 8
_MARGIN = 1e-3
"""A row keeps this share more room than it needs, so that it stays clearly idle."""


@dataclass(frozen=True)
class BigMRows:
    """A program's rows that have one limit, and integer coefficients far larger than all else in them."""

    program: Program
    entries: Ints
    """Where those coefficients are, among the program's entries."""
    binding: Floats
    """For each of them, the value of its integer at which the row is tightest."""
    quantity: Floats
    """For each row of the program, the size of a typical term."""

    @staticmethod
    def of(program: Program) -> "BigMRows | None":
        """None if the program has no such row."""
        whole, row = program.integer[program.entry_column], program.entry_row
        size = np.abs(program.entry_value) * program.units(program.entry_column)
        if not whole.any() or not (whole & (size >= BIG * (ordinary := _ordinary(program, size))[row])).any():
            return None
        program = program.with_whole_limits()  # a row binds at the last whole value of its integer
        quantity, side = ordinary * _typical_demand(program, size, ordinary), _sides(program)
        ends = program.lower[program.entry_column], program.upper[program.entry_column]
        binding = np.where(program.entry_value * side[row] < 0, *ends)
        big = whole & (size >= BIG * quantity[row]) & (side[row] != 0) & np.isfinite(binding)
        # In a knapsack of large weights the limit is as large as they are. Here it is small once they bind.
        rest = BigMRows(program, np.flatnonzero(big), binding[big], quantity)._limits_when_binding()
        big &= np.abs(rest[row]) * MODEST <= size
        return BigMRows(program, np.flatnonzero(big), binding[big], quantity) if big.any() else None

    def needed(self, cutoff: float = np.inf) -> Floats:
        """For each row, an M that keeps every feasible point which costs at most `cutoff`."""
        program, row = self.program, self.program.entry_row
        lower, upper = _limits_under(program, cutoff)
        signed = program.entry_value * _sides(program)[row]
        most = -least_product(-signed, -signed, lower[program.entry_column], upper[program.entry_column])
        most[self.entries] = 0.0
        excess = sum_by(row, most, len(self.quantity)) - _sides(program) * self._limits_when_binding()
        return np.maximum(excess * (1 + _MARGIN), self.quantity)

    def largest(self, most: Floats) -> Floats:
        """For each row, its largest M once that is held to `most`. It is 0 for an ordinary row."""
        largest, row = np.zeros(len(most)), self.program.entry_row[self.entries]
        np.maximum.at(largest, row, np.abs(self.program.entry_value[self.entries]))
        return np.minimum(largest, most)

    def used(self, point: Floats) -> Floats:
        """For each row, the size of its other terms at a point."""
        terms = np.abs(self.program.entry_value * point[self.program.entry_column])
        terms[self.entries] = 0.0
        return self.program.sum_rows(terms)

    def held_to(self, most: Floats, without: Bools | None = None) -> Program:
        """The program with no M above its row's `most`. The rows in `without` are left out."""
        program, row = self.program, self.program.entry_row[self.entries]
        values = program.entry_value.copy()
        values[self.entries] = np.clip(values[self.entries], -most[row], most[row])
        limit = self._limits_when_binding() + sum_by(row, values[self.entries] * self.binding, len(most))
        side = _sides(program)
        if without is not None:
            limit[without], values[without[program.entry_row]] = side[without] * np.inf, 0.0
        lower, upper = (
            np.where(side < 0, limit, program.row_lower),
            np.where(side > 0, limit, program.row_upper),
        )
        # Written as buy / M <= setup, the row would fit inside the solver's tolerance whatever its M.
        unit = np.ones(len(most))
        unit[row] = np.minimum(power_of_two(self.quantity[row]), 1.0)
        return replace(program, entry_value=values, row_lower=lower, row_upper=upper).with_rows_divided(unit)

    def _limits_when_binding(self) -> Floats:
        """What each row allows its other terms while its big integers bind."""
        program, side = self.program, _sides(self.program)
        limit = np.where(side > 0, program.row_upper, np.where(side < 0, program.row_lower, 0.0))
        terms = program.entry_value[self.entries] * self.binding
        return limit - sum_by(program.entry_row[self.entries], terms, len(limit))


def _sides(program: Program) -> Floats:
    """1 for a row with only an upper limit, -1 for one with only a lower limit, and otherwise 0."""
    sides: Floats = np.isfinite(program.row_upper) * 1.0 - np.isfinite(program.row_lower)
    return sides


def _ordinary(program: Program, size: Floats) -> Floats:
    """Each row's largest continuous coefficient, or its least one if all its variables are integers."""
    rows, row, whole = len(program.row_lower), program.entry_row, program.integer[program.entry_column]
    continuous, least = np.zeros(rows), np.full(rows, np.inf)
    np.maximum.at(continuous, row, size * ~whole)
    np.minimum.at(least, row, np.where(size > 0, size, np.inf))
    return np.where(continuous > 0, continuous, np.where(least < np.inf, least, 1.0))


def _typical_demand(program: Program, size: Floats, ordinary: Floats) -> float:
    """A quantity that the rows ask for. It is one of the smaller, since those are what a big-M can hide."""
    np.maximum.at(most := np.zeros(len(ordinary)), program.entry_row, size)
    # A limit that excludes 0 is a demand. Any other may be a large number that stands for infinity.
    demands = (np.maximum(program.row_lower, -program.row_upper) / ordinary)[most < BIG * ordinary]
    demands = np.sort(demands[demands > 0])
    return max(float(demands[len(demands) // 4]), 1.0) if len(demands) else 1.0


def _limits_under(program: Program, cutoff: float) -> tuple[Floats, Floats]:
    """The limits of the variables that the rows imply, with the objective as one more row."""
    columns, room = np.arange(len(program.cost)), np.array([cutoff - program.offset])
    program = program.with_rows(np.array([-np.inf]), room, 0 * columns, columns, program.cost)
    entries = program.entry_value[None]
    rows = Coefficients(entries, entries, program.row_lower[None], program.row_upper[None])
    lower, upper = program.lower[None], program.upper[None]
    low, high = implied_limits(program, rows, program.integer, lower, upper, _ROUNDS)
    return np.minimum(low, high)[0], np.maximum(low, high)[0]
