"""The compiled dual simplex method, for a scaled program `A x = 0` with every column between limits.

The rows' slacks are the last columns. The inverse of the basis is a dense matrix, which suits few rows. An
infinite limit counts as `FAR`, so any basis is dual feasible once its other columns stand at the right
limits. That lets one basis start the next program whatever has changed. The leaving row is that of steepest
edge, and the ratio test flips columns to their other limits while that pays (Koberstein, 2005).

A pool's members take turns in a few slots: spare rows or columns of the matrix. When the program in hand is
solved, one scan of the pool finds the member that it breaks most, which replaces the one longest unused.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.compiling import FLAG, REAL, WHOLE, Compiler, given, index, record, several, whole

compiled = Compiler([Path(__file__)])

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED = range(4)
FAR = 1e8
ROUNDING = 1e-12
"""Times the largest value or multiplier, and at least 10: the miss or reduced cost that counts as none."""
FORGIVEN = 1e-8
"""A miss that no column can mend is accepted up to this. States at the edge of feasibility leave such."""
LEAST_PIVOT = 1e-9
REFRESHES = 12
"""How often one solve may find that its values, when recomputed, are no longer optimal."""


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


class Slots(NamedTuple):
    """A pool, with a row of `entries` for each of its places, and the members that the matrix now holds."""

    are_rows: bool
    first: int
    """The row or column of the first slot."""
    places: Ints
    entries: Floats
    value: Floats
    upper: Floats
    slot_entry: Ints
    """For each slot and place, the position in the matrix's entries."""
    member: Ints
    used: Ints
    """The iteration at which each slot last mattered."""
    prices: Floats
    score: Floats


@compiled()
def _start_afresh(s: Simplex) -> None:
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
def _invert(s: Simplex) -> None:
    """Compute the inverse anew. Slacks replace any columns that have become dependent."""
    rows, columns, wanted = len(s.basic), len(s.cost), s.candidate
    for column in range(columns):
        wanted[column] = s.place[column] >= 0
    _start_afresh(s)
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
def _price(s: Simplex) -> None:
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
def _place(s: Simplex) -> None:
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
def _flip(s: Simplex, count: int) -> None:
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
def _iterate(s: Simplex, most: int) -> int:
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
            _flip(s, flips)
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


@compiled()
def _best_member(p: Slots, first: int, stop: int, weight: float, least: float) -> int:
    """The member outside the slots with the greatest `weight * value - entries @ prices`, above `least`."""
    count, score, places = index(stop - first), p.score, len(p.places)
    value = p.value[first:stop]
    for at in range(count):
        score[at] = weight * value[at]
    for place in range(0, places - 3, 4):  # four at a time, to pass over the scores less often
        a, b = p.entries[place, first:stop], p.entries[place + 1, first:stop]
        c, d = p.entries[place + 2, first:stop], p.entries[place + 3, first:stop]
        w, x, y, z = p.prices[place], p.prices[place + 1], p.prices[place + 2], p.prices[place + 3]
        for at in range(count):
            score[at] -= (w * a[at] + x * b[at]) + (y * c[at] + z * d[at])
    for place in range(places - places % 4, places):
        a, w = p.entries[place, first:stop], p.prices[place]
        for at in range(count):
            score[at] -= w * a[at]
    for member in p.member:
        if member >= 0:
            score[member - first] = -np.inf
    best = -1
    for start in range(0, stop - first, 64):
        block, above = score[start : min(start + 64, stop - first)], 0
        for at in range(index(len(block))):  # a count vectorises, and a search does not
            above += block[at] > least
        if above:
            for offset in range(len(block)):
                if block[offset] > least:
                    best, least = first + start + offset, block[offset]
    return best


@compiled()
def _slot_column(s: Simplex, p: Slots, slot: int) -> int:
    """A slot's own column, or the slack of its row."""
    return p.first + slot + (len(s.cost) - len(s.basic) if p.are_rows else 0)


@compiled()
def _free_slot(s: Simplex, p: Slots) -> int:
    """The slot that has gone unused longest, or -1 if the present solution uses them all."""
    best = -1
    for slot in range(len(p.member)):
        column = _slot_column(s, p, slot)
        if s.place[column] < 0 if p.are_rows else s.place[column] >= 0 or s.value[column] != 0.0:
            p.used[slot] = s.tally[0]
        elif best < 0 or p.used[slot] < p.used[best]:
            best = slot
    return best


@compiled()
def _admit(s: Simplex, p: Slots, slot: int, member: int) -> None:
    """Put a member in a free slot, and keep the basis dual feasible."""
    p.member[slot], p.used[slot], column = member, s.tally[0] + 1, _slot_column(s, p, slot)
    for place in range(len(p.places)):
        s.entry[p.slot_entry[slot, place]] = p.entries[place, member]
    if p.are_rows:
        own, total = s.place[column], 0.0
        for other in range(len(s.basic)):
            s.inverse[own, other] = 0.0
        s.inverse[own, p.first + slot] = -1.0
        for place in range(len(p.places)):
            entry, row = p.entries[place, member], s.place[p.places[place]]
            total += entry * s.value[p.places[place]]
            if row >= 0:
                for other in range(len(s.basic)):
                    s.inverse[own, other] += entry * s.inverse[row, other]
        s.value[column], s.lower[column] = total, p.value[member]
        return
    s.cost[column] = s.reduced[column] = p.value[member]
    s.lower[column], s.upper[column] = 0.0, p.upper[member]
    for place in range(len(p.places)):
        s.reduced[column] -= p.entries[place, member] * s.dual[p.places[place]]
    if s.reduced[column] < -s.tolerance[1]:
        s.candidate[0], s.pivot_row[column] = column, 1.0
        _flip(s, whole(1))


@compiled()
def _wanted_member(s: Simplex, p: Slots, first: int, stop: int, verdict: int, scanned: bool) -> int:
    """The row that the solution breaks most, or the column that would help it most. -1 if there is none.

    If the last scan of this program found none, as `scanned` says, and nothing has moved, that still holds.
    """
    if p.are_rows and verdict != OPTIMAL:
        return -1
    row, moved = s.tally[2], 0.0
    sign = 1.0 if s.value[s.basic[row]] < s.lower[s.basic[row]] else -1.0
    weight, least = (1.0, s.tolerance[0]) if p.are_rows else (-1.0, 1e3 * s.tolerance[1])
    if verdict != OPTIMAL:  # any column that can mend the row will do, whatever it costs
        weight, least = 0.0, 10 * LEAST_PIVOT
    for at in range(len(p.places)):
        place = p.places[at]
        if p.are_rows:
            price = s.value[place]
        else:
            price = -s.dual[place] if verdict == OPTIMAL else sign * s.inverse[row, place]
        moved, p.prices[at] = moved + abs(price - p.prices[at]), price
    return -1 if scanned and moved <= least else _best_member(p, first, stop, weight, least)


@compiled()
def _empty_slots(s: Simplex, p: Slots) -> None:
    for slot in range(len(p.member)):
        column = _slot_column(s, p, slot)
        p.member[slot], p.used[slot], s.cost[column], s.value[column] = -1, -1, 0.0, 0.0
        s.lower[column], s.upper[column] = (-100 * FAR, 100 * FAR) if p.are_rows else (0.0, 0.0)
        for place in range(len(p.places)):
            s.entry[p.slot_entry[slot, place]] = 0.0


@compiled()
def _solve(s: Simplex, p: Slots, first: int, stop: int, priced: bool) -> int:
    """Solve the program in hand from the present basis. `priced` says that its reduced costs still hold."""
    most, scanned = s.tally[0] + 200 + 20 * len(s.basic), first == stop
    for _ in range(REFRESHES):
        if s.tally[1] > 30 + len(s.basic):
            _invert(s)
            priced = False
        if not priced:
            _price(s)
        _place(s)
        before, priced, verdict = s.tally[0], False, FAILED
        for _ in range(most - before):
            verdict = _iterate(s, most)
            if verdict == FAILED:
                break
            member = _wanted_member(s, p, first, stop, verdict, scanned)
            scanned = member < 0
            if scanned:
                break
            slot, verdict = _free_slot(s, p), FAILED
            if slot < 0:
                break
            _admit(s, p, slot, member)
        if verdict == FAILED or s.tally[0] == before:
            return _unless_far(s) if verdict == OPTIMAL else verdict
    return FAILED


@compiled()
def _unless_far(s: Simplex) -> int:
    for column in range(index(len(s.cost))):
        if s.place[column] < 0 and not abs(s.value[column]) < FAR:
            return UNBOUNDED
    return OPTIMAL


@compiled()
def _load(target: Floats, first: int, given: Floats, program: int, scale: Floats, most: float) -> bool:
    """Copy a program's numbers, scaled and kept within `most` in size. Returns whether any has changed."""
    own, changes = given[program if len(given) > 1 else 0], 0
    for at in range(index(len(own))):
        number = min(max(own[at] * scale[at], -most), most)
        changes += target[index(first) + at] != number
        target[index(first) + at] = number
    return changes > 0


_VECTOR, _TABLE, _WHOLES = given(REAL, 1, "C"), given(REAL, 2, "C"), given(WHOLE, 1, "C")
_PART = (REAL[::1], WHOLE[::1], REAL[:, ::1], WHOLE[:, ::1])
_F, _I, _FF, _II = _PART
_SIMPLEX = record([_I, _I, _F, _I, _I, _I, *[_F] * 6, _I, _I, _FF, *[_F] * 4, _I, _F, _I], Simplex)
_SLOTS = record([FLAG, WHOLE, _I, _FF, _F, _F, _II, _I, _I, _F, _F], Slots)


@compiled(
    _SIMPLEX,
    _SLOTS,
    several(_TABLE, 6),
    several(_VECTOR, 4),
    *[_WHOLES] * 3,
    *(_I, _FF, _FF, _II, _FF),
)
def solve_all(
    s: Simplex,
    p: Slots,
    numbers: tuple[Floats, ...],
    scales: tuple[Floats, ...],
    own_entry: Ints,
    first: Ints,
    stop: Ints,
    verdict: Ints,
    point: Floats,
    duals: Floats,
    members: Ints,
    weights: Floats,
) -> None:
    """Solve the programs in turn, each with the members from its `first` to its `stop`.

    `numbers` are the entries, costs, limits and row limits as in `Programs`, and `scales` the factors on the
    entries, costs, limits and row limits. The last five arrays receive the results, which stay scaled.
    """
    entries, cost, lower, upper, row_lower, row_upper = numbers
    entry_scale, cost_scale, limit_scale, row_scale = scales
    slack, last = len(s.cost) - len(s.basic), -1
    for program in range(len(first)):
        cold = last < 0 or first[program] != first[last] or stop[program] != stop[last]
        priced = not (cold or len(cost) > 1) or not _load(s.cost, whole(0), cost, program, cost_scale, np.inf)
        if last < 0 or len(entries) > 1:
            own = entries[program if len(entries) > 1 else 0]
            for at in range(len(own)):
                if s.entry[own_entry[at]] != own[at] * entry_scale[at]:
                    s.entry[own_entry[at]] = own[at] * entry_scale[at]
                    s.tally[1] = 1 << 30  # the inverse is out of date
        for _ in range(2):
            _load(s.lower, whole(0), lower, program, limit_scale, FAR)
            _load(s.upper, whole(0), upper, program, limit_scale, FAR)
            _load(s.lower, slack, row_lower, program, row_scale, FAR)
            _load(s.upper, slack, row_upper, program, row_scale, FAR)
            if cold:
                _empty_slots(s, p)
                _start_afresh(s)
                for column in range(len(s.value)):
                    s.value[column] = 0.0
                for row in range(len(s.dual)):
                    s.dual[row] = 0.0
            verdict[program] = _solve(s, p, first[program], stop[program], priced and not cold)
            if cold or verdict[program] != FAILED:
                break
            cold = True
        last = program if verdict[program] != FAILED else -1
        for column in range(point.shape[1]):
            point[program, column] = s.value[column]
        for row in range(duals.shape[1]):
            duals[program, row] = s.dual[row] if abs(s.dual[row]) > 1e-2 * s.tolerance[1] else 0.0
        used = 0
        for slot in range(len(p.member)):
            weight = s.dual[p.first + slot] if p.are_rows else s.value[p.first + slot]
            if weight > 0.0 and p.member[slot] >= 0:
                if used == members.shape[1]:  # only columns at their upper limits can be so many
                    verdict[program] = FAILED if verdict[program] == OPTIMAL else verdict[program]
                    break
                members[program, used], weights[program, used] = p.member[slot], weight
                p.used[slot], used = s.tally[0], used + 1
