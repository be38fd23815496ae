"""The dual bounds of many independent linear programs that were solved side by side as one."""

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.solvers.multipliers import CANCELLED, pressing, reduced_costs
from sbound.subproblem.program import Program

ROUNDING = 1e-14


def dual_bounds(
    program: Program, point: Floats, row_duals: Floats, row_part: Ints, column_part: Ints, parts: int
) -> Floats:
    """What the multipliers prove for each part, less the rounding of its sum. The offset is left out."""
    row_terms = np.multiply(*pressing(row_duals, program.row_lower, program.row_upper))
    reduced, size = reduced_costs(program, row_duals)
    limit = np.where(reduced > 0, program.lower, program.upper)
    # A basic column's reduced cost is zero but for rounding, which an infinite bound must not magnify.
    unit = program.units(np.arange(len(reduced)))
    costs = np.abs(program.cost * unit)[program.lower < program.upper]
    noise = CANCELLED * size + 1e-9 * costs[costs > 0].min(initial=1.0) / unit
    column_terms = reduced * np.where((np.abs(reduced) <= noise) & np.isinf(limit), point, limit)
    terms, part = np.append(row_terms, column_terms), np.append(row_part, column_part)
    return sum_by(part, terms - ROUNDING * np.abs(terms), parts)
