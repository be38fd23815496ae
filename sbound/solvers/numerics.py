"""Guards against a solver's absolute tolerances: scale a program's costs and quantities."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, inner, least_product
from sbound.subproblem.program import Program
from sbound.subproblem.scaling import row_units

COMFORTABLE_COST = 1e6
LARGEST_COST = 1e10
SMALLEST_COST = 1e-4
LARGEST_QUANTITY = 2.0**33
"""Beyond this, rounding outweighs the tolerances, and a search on integers cuts off feasible points."""
FAINT_ENTRY = 4e-9


@dataclass(frozen=True)
class Scaled:
    """A program without offset, whose costs and quantities all lie where a solver can see them."""

    original: Program
    program: Program
    row_unit: Floats | float
    factor: float
    shift: float
    """The offset, plus the least that the costs which had to be dropped can add."""
    dropped: Floats | float = 0.0
    """Those costs, times the factor."""
    faint: Floats | None = None
    """Costs that an integer program lacks too, and that `shift` does not cover, for want of a limit."""

    def with_every_cost(self) -> Program:
        return replace(self.program, cost=self.program.cost + self.dropped)

    def dropped_much(self, point: Floats | None) -> bool:
        """Whether the dropped costs matter at a point, as those of a rare and huge outcome do."""
        if point is None or not np.any(self.dropped):
            return False
        dropped = np.broadcast_to(self.dropped, point.shape)
        least = least_product(dropped, dropped, self.program.lower, self.program.upper)
        lost = (dropped * point - least)[np.isfinite(least)].sum()
        return bool(lost > 1e-7 * np.abs(self.program.cost * point).sum())

    def original_bound(self, bound: float) -> float:
        return bound / self.factor + self.shift

    def original_point(self, point: Floats) -> Floats:
        return point if self.original.unit is None else point * self.original.unit

    def original_duals(self, row_duals: Floats) -> Floats:
        return row_duals / (self.factor * self.row_unit)

    def satisfies_rows(self, point: Floats) -> bool:
        """In whichever units are the stricter."""
        return self.program.satisfies_rows(point) and (
            self.original.unit is None or self.original.satisfies_rows(self.original_point(point))
        )


def scale(original: Program, largest_cost: float = LARGEST_COST, by_limits: bool = True) -> Scaled:
    """Costs that stay too small to be seen are dropped to the safe side, as far as limits allow.

    A linear program keeps the rest, since its bound is recomputed anyway. Without `by_limits`, all such costs
    are treated as that rest is.
    """
    program, row_unit = _in_units(original)
    free = program.lower != program.upper
    cost = np.where(free, program.cost, 0.0)
    shift = program.offset + inner(program.cost[~free], program.lower[~free])
    factor = cost_factor(np.abs(cost[cost != 0]), largest_cost)
    tiny = (cost != 0) & (np.abs(cost) * factor < SMALLEST_COST)
    if not tiny.any():
        return Scaled(original, replace(program, cost=cost * factor, offset=0.0), row_unit, factor, shift)
    least = least_product(cost, cost, program.lower, program.upper)
    unlimited = tiny & (np.isinf(least) | (not by_limits))
    shift += float(least[tiny & ~unlimited].sum())
    mixed = program.integer.any()
    dropped = cost * factor * (tiny if mixed else tiny & ~unlimited)
    faint = dropped * unlimited if mixed and unlimited.any() else None
    program = replace(program, cost=cost * factor - dropped, offset=0.0)
    return Scaled(original, program, row_unit, factor, shift, dropped, faint)


def largest_quantity(program: Program, point: Floats | None) -> float:
    """The largest value in a solver's point. Without one, the largest that a row demands."""
    values = np.append(program.row_lower, -program.row_upper) if point is None else np.abs(point)
    return float(values.max(initial=0.0))


def faint_entries(program: Program) -> Bools:
    """Entries that can move their row, yet that some solvers read as zero, alone or beside a larger one."""
    size, largest = np.abs(program.entry_value), np.ones(len(program.row_lower))
    np.maximum.at(largest, program.entry_row, size)
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))[program.entry_column]
    more_than_rounding = (size > 1e-12) & (reach > 1e-7 / np.maximum(size, 1e-12))
    faint: Bools = more_than_rounding & (size < FAINT_ENTRY * largest[program.entry_row])
    return faint


def with_faint_entries_lifted(program: Program) -> Program:
    """The same program, with some rows multiplied by a power of two."""
    size, lift = np.abs(program.entry_value), np.ones(len(program.row_lower))
    faint = faint_entries(program)
    np.maximum.at(lift, program.entry_row[faint], 2.0 ** np.ceil(np.log2(FAINT_ENTRY / size[faint])))
    return program.with_rows_divided(1 / lift)


def _in_units(program: Program) -> tuple[Program, Floats | float]:
    if (unit := program.unit) is None:
        return program, 1.0
    entries = program.entry_value * unit[program.entry_column]
    continuous = entries * ~program.integer[program.entry_column]
    (row_unit,) = row_units(continuous[None], program.row_start, program.row_lower, program.row_upper)
    return replace(
        program,
        cost=program.cost * unit,
        lower=program.lower / unit,
        upper=program.upper / unit,
        row_lower=program.row_lower / row_unit,
        row_upper=program.row_upper / row_unit,
        entry_value=entries / row_unit[program.entry_row],
        start=None if program.start is None else program.start / unit,
        unit=None,
    ), row_unit


def cost_factor(sizes: Floats, largest_cost: float) -> float:
    """Solvers read a small cost as zero, and then call a wrong answer optimal."""
    if not len(sizes):
        return 1.0
    least, most = float(sizes.min()), float(sizes.max())
    least, most = max(least, 1e-290), max(most, 1e-290)  # or their inverses could overflow
    wanted = min(1 / least, max(COMFORTABLE_COST / most, 10 * SMALLEST_COST / least), largest_cost / most)
    return float(2.0 ** round(math.log2(wanted)))  # a power of two changes no digit
