"""A pool's members take turns in a few slots: spare rows or columns of the simplex method's matrix.

When the program in hand is solved, one scan of the pool finds the member that it breaks most, which replaces
the one longest unused.
"""

from typing import NamedTuple

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.compiling import index, whole
from sbound.solvers.simplex.pivots import FAR, LEAST_PIVOT, OPTIMAL, Simplex, compiled, flip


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
def free_slot(s: Simplex, p: Slots) -> int:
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
def admit(s: Simplex, p: Slots, slot: int, member: int) -> None:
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
        flip(s, whole(1))


@compiled()
def wanted_member(s: Simplex, p: Slots, first: int, stop: int, verdict: int, scanned: bool) -> int:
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
def empty_slots(s: Simplex, p: Slots) -> None:
    for slot in range(len(p.member)):
        column = _slot_column(s, p, slot)
        p.member[slot], p.used[slot], s.cost[column], s.value[column] = -1, -1, 0.0, 0.0
        s.lower[column], s.upper[column] = (-100 * FAR, 100 * FAR) if p.are_rows else (0.0, 0.0)
        for place in range(len(p.places)):
            s.entry[p.slot_entry[slot, place]] = 0.0


@compiled()
def restore_limits(s: Simplex, p: Slots) -> None:
    """Take back any miss that was forgiven in the last program, so that misses do not pile up."""
    for slot in range(len(p.member)):
        member = p.member[slot]
        if member >= 0:
            column = _slot_column(s, p, slot)
            if p.are_rows:
                s.lower[column] = p.value[member]
            else:
                s.lower[column], s.upper[column] = 0.0, p.upper[member]
