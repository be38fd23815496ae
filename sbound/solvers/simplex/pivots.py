"""The compiled dual simplex method, for a scaled program `A x = 0` with every column between limits.

The rows' slacks are the last columns. The inverse of the basis is a dense matrix, which suits few rows. An
infinite limit counts as `FAR`, so any basis is dual feasible once its other columns stand at the right
limits. That lets one basis start the next program whatever has changed. The leaving row is that of steepest
edge, and the ratio test flips columns to their other limits while that pays (Koberstein, 2005).
"""

from pathlib import Path
from typing import NamedTuple

from sbound.arrays import Floats, Ints
from sbound.compiling import Compiler, index, whole

compiled = Compiler(Path(__file__).with_name(name) for name in ("pivots.py", "slots.py", "kernel.py"))

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED = range(4)
FAR = 1e8
ROUNDING = 1e-12
"""Times the largest value or multiplier, and at least 10: the miss or reduced cost that counts as none."""
FORGIVEN = 1e-8
"""A miss that no column can mend is accepted up to this. States at the edge of feasibility leave such."""
LEAST_PIVOT = 1e-9


class Simplex(NamedTuple):
    """The matrix, by rows and by columns, and all that the method keeps from one program to the next."""

    row_start: Ints
    entry_column: Ints
    entry: Floats
    column_start: Ints
    by_column: Ints
    """The positions in `entry` of each column's entries."""
    entry_row: Ints
    cost: Floats
    lower: Floats
    upper: Floats
    value: Floats
    reduced: Floats
    dual: Floats
    basic: Ints
    """The column that is basic in each row of the inverse."""
    place: Ints
    """Each column's row of the inverse, or -1."""
    inverse: Floats
    pivot_row: Floats
    pivot_column: Floats
    residual: Floats
    ratio: Floats
    candidate: Ints
    tolerance: Floats
    """For misses, and for reduced costs."""
    tally: Ints
    """The iterations in all, those since the inverse was computed, and the last row that proved
    infeasible."""


@compiled()
def start_afresh(s: Simplex) -> None:
    """Make the slacks the basis."""
    rows, columns = len(s.basic), len(s.cost)
    for column in range(columns):
        s.place[column] = -1
    for row in range(rows):
        s.basic[row], s.place[columns - rows + row] = columns - rows + row, row
        for other in range(rows):
            s.inverse[row, other] = 0.0
        s.inverse[row, row] = -1.0
    s.tally[1] = 0


@compiled()
def _find_pivot_column(s: Simplex, column: int) -> None:
    rows = index(len(s.basic))
    for row in range(rows):
        s.pivot_column[row] = 0.0
    for at in range(s.column_start[column], s.column_start[column + 1]):
        position = index(s.by_column[index(at)])
        entry, other = s.entry[position], index(s.entry_row[position])
        if entry != 0.0:
            for row in range(rows):
                s.pivot_column[row] += entry * s.inverse[row, other]


@compiled()
def _pivot(s: Simplex, leaving: int, column: int) -> None:
    """Bring the column of `pivot_column` into the basis."""
    rows, lead = index(len(s.basic)), s.pivot_row  # that row is no longer needed
    factor = 1.0 / s.pivot_column[leaving]
    for other in range(rows):
        lead[other] = s.inverse[index(leaving), other] * factor
    for row in range(rows):
        weight = s.pivot_column[row]
        if weight != 0.0:
            for other in range(rows):
                s.inverse[row, other] -= weight * lead[other]
    for other in range(rows):
        s.inverse[index(leaving), other] = lead[other]
    s.place[s.basic[leaving]] = -1
    s.basic[leaving], s.place[column] = column, leaving


@compiled()
def invert(s: Simplex) -> None:
    """Compute the inverse anew. Slacks replace any columns that have become dependent."""
    rows, columns, wanted = len(s.basic), len(s.cost), s.candidate
    for column in range(columns):
        wanted[column] = s.place[column] >= 0
    start_afresh(s)
    for column in range(columns - rows):
        if wanted[column]:
            _find_pivot_column(s, column)
            best, size = whole(-1), 1e3 * LEAST_PIVOT
            for row in range(rows):
                if not wanted[s.basic[row]] and abs(s.pivot_column[row]) > size:
                    best, size = row, abs(s.pivot_column[row])
            if best >= 0:
                _pivot(s, best, column)


@compiled()
def price(s: Simplex) -> None:
    """Recompute the multipliers, as a correction to the present ones, and then the reduced costs."""
    rows, largest = index(len(s.basic)), 10.0
    for row in range(rows):
        column = index(s.basic[row])
        left = s.cost[column]
        for at in range(s.column_start[column], s.column_start[column + index(1)]):
            position = index(s.by_column[index(at)])
            left -= s.entry[position] * s.dual[index(s.entry_row[position])]
        s.residual[row] = left
    for row in range(rows):
        left = s.residual[row]
        if left != 0.0:
            for other in range(rows):
                s.dual[other] += left * s.inverse[row, other]
    for column in range(index(len(s.cost))):
        s.reduced[column] = s.cost[column]
    for row in range(rows):
        if s.place[index(len(s.cost)) - rows + row] >= 0:
            s.dual[row] = 0.0
        dual = s.dual[row]
        if dual != 0.0:
            largest = max(largest, abs(dual))
            for at in range(s.row_start[row], s.row_start[row + index(1)]):
                s.reduced[index(s.entry_column[index(at)])] -= dual * s.entry[index(at)]
    s.tolerance[1] = ROUNDING * largest


@compiled()
def place_columns(s: Simplex) -> None:
    """Stand each other column at the limit that its reduced cost asks for, and recompute the basic ones."""
    rows, tolerance, largest = index(len(s.basic)), s.tolerance[1], 10.0
    for column in range(index(len(s.cost))):
        if s.place[column] < 0:
            lower, upper, reduced = s.lower[column], s.upper[column], s.reduced[column]
            if reduced > tolerance:
                s.value[column] = lower
            elif reduced < -tolerance or (upper < FAR and (s.value[column] >= upper or lower <= -FAR)):
                s.value[column] = upper
            else:
                s.value[column] = lower if lower > -FAR else 0.0
    for row in range(rows):
        total = 0.0
        for at in range(s.row_start[row], s.row_start[row + index(1)]):
            total += s.entry[index(at)] * s.value[index(s.entry_column[index(at)])]
        s.residual[row] = total
    _remove_residual(s)
    for row in range(rows):
        largest = max(largest, abs(s.value[index(s.basic[row])]))
    s.tolerance[0] = ROUNDING * largest


@compiled()
def _remove_residual(s: Simplex) -> None:
    """Move the basic columns so as to cancel `residual`, a change in the rows' sums."""
    rows = index(len(s.basic))
    for row in range(rows):
        s.pivot_column[row] = 0.0
    for other in range(rows):
        left = s.residual[other]
        if left != 0.0:
            for row in range(rows):
                s.pivot_column[row] += left * s.inverse[row, other]
    for row in range(rows):
        s.value[index(s.basic[row])] -= s.pivot_column[row]


@compiled()
def _choose_leaving(s: Simplex) -> int:
    """The row whose basic column misses its limits most, for the length of its edge. -1 if none misses."""
    rows, leaving, steepest = index(len(s.basic)), -1, 0.0
    for row in range(len(s.basic)):
        column = index(s.basic[row])
        miss = max(s.lower[column] - s.value[column], s.value[column] - s.upper[column])
        if miss > s.tolerance[0]:
            length = 0.0
            for other in range(rows):
                length += s.inverse[index(row), other] ** 2
            if miss * miss > steepest * length:
                leaving, steepest = row, miss * miss / length
    return leaving


@compiled()
def _list_candidates(s: Simplex, leaving: int, sign: float) -> int:
    """Find how fast each column mends the miss, and list those that can, with their ratios."""
    columns, count = index(len(s.cost)), 0
    for column in range(columns):
        s.pivot_row[column] = 0.0
    for row in range(index(len(s.basic))):
        weight = sign * s.inverse[index(leaving), row]
        if abs(weight) > 1e-15:
            for at in range(s.row_start[row], s.row_start[row + index(1)]):
                s.pivot_row[index(s.entry_column[index(at)])] -= weight * s.entry[index(at)]
    for column in range(columns):
        rate = s.pivot_row[column]
        rises = (rate > LEAST_PIVOT) & (s.value[column] < s.upper[column])
        falls = (rate < -LEAST_PIVOT) & (s.value[column] > s.lower[column])
        s.candidate[index(count)] = column
        count += (rises | falls) & (s.place[column] < 0)
    for at in range(index(count)):
        column = index(s.candidate[at])
        s.ratio[at] = max(s.reduced[column] / s.pivot_row[column], 0.0)
    return count


@compiled()
def _pass_breakpoints(s: Simplex, count: int, miss: float) -> int:
    """Sort the candidates that only flip to the front. Returns their number: the next one enters.

    Returns -1 if all of them together cannot mend the miss.
    """
    for done in range(count):
        best, least = done, s.ratio[done]
        for at in range(done + 1, count):
            ratio = s.ratio[index(at)]
            if ratio <= least + ROUNDING:  # of ties, the larger pivot is the safer
                larger = abs(s.pivot_row[s.candidate[at]]) > abs(s.pivot_row[s.candidate[best]])
                if larger or ratio < least - ROUNDING:
                    best, least = at, min(ratio, least)
        column = s.candidate[best]
        s.candidate[best], s.candidate[done] = s.candidate[done], column
        s.ratio[best], s.ratio[done] = s.ratio[done], s.ratio[best]
        if s.pivot_row[column] > 0:
            miss -= s.pivot_row[column] * (s.upper[column] - s.value[column])
        else:
            miss -= s.pivot_row[column] * (s.lower[column] - s.value[column])
        if miss <= s.tolerance[0] or (done == count - 1 and miss <= FORGIVEN):
            return done
    return -1


@compiled()
def flip(s: Simplex, count: int) -> None:
    """Move the first `count` candidates to their other limits."""
    for row in range(len(s.basic)):
        s.residual[row] = 0.0
    for done in range(count):
        column = s.candidate[done]
        limit = s.upper[column] if s.pivot_row[column] > 0 else s.lower[column]
        step, s.value[column] = limit - s.value[column], limit
        for at in range(s.column_start[column], s.column_start[column + 1]):
            s.residual[s.entry_row[s.by_column[at]]] += step * s.entry[s.by_column[at]]
    _remove_residual(s)


@compiled()
def iterate(s: Simplex, most: int) -> int:
    """Pivot until no basic column misses its limits, or the iterations in all reach `most`."""
    rows, columns = index(len(s.basic)), index(len(s.cost))
    while s.tally[0] < most:
        leaving = _choose_leaving(s)
        if leaving < 0:
            return OPTIMAL
        old = s.basic[leaving]
        below = s.value[old] < s.lower[old]
        sign, limit = (1.0, s.lower[old]) if below else (-1.0, s.upper[old])
        miss = abs(limit - s.value[old])
        flips = _pass_breakpoints(s, _list_candidates(s, leaving, sign), miss)
        if flips < 0:
            if miss > FORGIVEN:
                s.tally[2] = leaving
                return INFEASIBLE
            s.lower[old], s.upper[old] = min(s.lower[old], s.value[old]), max(s.upper[old], s.value[old])
            continue
        entering = s.candidate[flips]
        if flips:
            flip(s, flips)
        rise = s.reduced[entering] / s.pivot_row[entering]
        for column in range(columns):
            s.reduced[column] -= rise * s.pivot_row[column]
        for row in range(rows):
            s.dual[row] -= rise * sign * s.inverse[index(leaving), row]
        _find_pivot_column(s, entering)
        step = (s.value[old] - limit) / s.pivot_column[leaving]
        for row in range(rows):
            s.value[index(s.basic[row])] -= step * s.pivot_column[row]
        s.value[entering] += step
        s.value[old] = limit
        _pivot(s, leaving, entering)
        s.tally[0] += 1
        s.tally[1] += 1
    return FAILED
