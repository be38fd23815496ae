"""What row multipliers prove about a linear program, and how to correct those that prove nothing.

For any multipliers y, cost @ x = y @ (A x) + (cost - y A) @ x. Each term is least at one limit of its row or
column, and the sum of those least values is a bound. It is minus infinity if a reduced cost points at a limit
that is not there, as one does that lay within the solver's tolerance. Iterative refinement (Gleixner, Steffy
and Wolter, 2016) magnifies such reduced costs until the solver sees them.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, inner, sum_by
from sbound.subproblem.program import Program

CANCELLED = 1e-10
"""A reduced cost of this share of its terms is rounding."""
NOISE, NOISE_SHARE = 1e-8, 1e-4
"""A multiplier may be off by the first, or by the second times the least cost if that is less."""
LARGEST_CORRECTION = 1e6


def dual_bound(program: Program, point: Floats, row_duals: Floats) -> float:
    """The bound that some row multipliers prove for a scaled linear program, or minus infinity."""
    duals, row_limit = _usable(program, row_duals)
    reduced, size = reduced_costs(program, row_duals)
    # A basic column's reduced cost is zero but for rounding, which an infinite bound must not magnify.
    limit = np.where(_is_rounding(program, duals, reduced, size), point, _cheapest_limits(program, reduced))
    return inner(duals, row_limit) + inner(reduced, limit) + program.offset


def pressing(row_duals: Floats, row_lower: Floats, row_upper: Floats) -> tuple[Floats, Floats]:
    """The multipliers that press on a finite limit, and those limits. Both are 0 for the other rows."""
    row_limit = np.where(row_duals > 0, row_lower, row_upper)
    usable = np.isfinite(row_limit)
    return np.where(usable, row_duals, 0.0), np.where(usable, row_limit, 0.0)


def reduced_costs(program: Program, row_duals: Floats) -> tuple[Floats, Floats]:
    """How `dual_bound` moves with each fixed column, and the size of the terms that make up that rate."""
    terms = program.entry_value * _usable(program, row_duals)[0][program.entry_row]
    columns = len(program.cost)
    reduced = program.cost - sum_by(program.entry_column, terms, columns)
    return reduced, np.abs(program.cost) + sum_by(program.entry_column, np.abs(terms), columns)


@dataclass(frozen=True)
class Correction:
    """A program with the same rows, whose multipliers are the magnified change that the first ones need."""

    program: Program
    kept: Floats
    """The part of the first multipliers that the correction cannot change."""
    factor: float

    def corrected(self, row_duals: Floats) -> Floats:
        return self.kept + row_duals / self.factor


def correction(program: Program, row_duals: Floats) -> Correction:
    """For multipliers that prove no bound. The largest of their faulty reduced costs becomes a cost of 1."""
    duals, _ = _usable(program, row_duals)
    reduced, size = reduced_costs(program, row_duals)
    reduced[_is_rounding(program, duals, reduced, size)] = 0.0
    factor = 1 / np.abs(reduced[np.isinf(_cheapest_limits(program, reduced))]).max(initial=1e-300)
    # What is large already only has to stay large enough to hold its row or column at its limit.
    most = LARGEST_CORRECTION / factor
    movable = np.where(program.row_lower == program.row_upper, 0.0, np.clip(duals, -most, most))
    pressure = sum_by(program.entry_column, program.entry_value * movable[program.entry_row], len(reduced))
    cost = (np.clip(reduced, -most, most) + pressure) * factor
    return Correction(replace(program, cost=cost, basis=None), duals - movable, factor)


def _is_rounding(program: Program, duals: Floats, reduced: Floats, size: Floats) -> Bools:
    """Which reduced costs are no larger than the error of the terms and multipliers that they are made of."""
    rounding: Bools = np.abs(reduced) <= CANCELLED * size
    if (~rounding & (np.abs(reduced) <= NOISE + CANCELLED * size)).any():
        costs = np.abs(program.cost)
        noise = min(NOISE, NOISE_SHARE * costs[costs > 0].min(initial=np.inf))
        entries = np.abs(program.entry_value) * (duals != 0)[program.entry_row]
        exposure = np.minimum(sum_by(program.entry_column, entries, len(costs)), 1.0)
        rounding = np.abs(reduced) <= CANCELLED * size + noise * exposure
    return rounding


def _cheapest_limits(program: Program, reduced: Floats) -> Floats:
    return np.where(reduced > 0, program.lower, program.upper)


def _usable(program: Program, row_duals: Floats) -> tuple[Floats, Floats]:
    return pressing(row_duals, program.row_lower, program.row_upper)
