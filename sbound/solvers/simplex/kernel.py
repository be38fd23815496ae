"""The compiled loop over a batch of programs: load each one's numbers, solve it, and write its results."""

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.compiling import FLAG, REAL, WHOLE, given, index, record, several, whole
from sbound.solvers.simplex.pivots import (
    FAILED,
    FAR,
    OPTIMAL,
    UNBOUNDED,
    Simplex,
    compiled,
    invert,
    iterate,
    place_columns,
    price,
    start_afresh,
)
from sbound.solvers.simplex.slots import Slots, admit, empty_slots, free_slot, restore_limits, wanted_member

REFRESHES = 12
"""How often one solve may find that its values, when recomputed, are no longer optimal."""
WILD = 1e12 * FAR
"""Values or multipliers of this size come from a basis that is all but singular."""


@compiled()
def _solve(s: Simplex, p: Slots, first: int, stop: int, priced: bool) -> int:
    """Solve the program in hand from the present basis. `priced` says that its reduced costs still hold."""
    most, scanned = s.tally[0] + 200 + 20 * len(s.basic), first == stop
    for _ in range(REFRESHES):
        if s.tally[1] > 30 + len(s.basic):
            invert(s)
            priced = False
        if not priced:
            price(s)
        place_columns(s)
        before, priced, verdict = s.tally[0], False, FAILED
        for _ in range(most - before):
            verdict = iterate(s, most)
            if verdict == FAILED:
                break
            member = wanted_member(s, p, first, stop, verdict, scanned)
            scanned = member < 0
            if scanned:
                break
            slot, verdict = free_slot(s, p), FAILED
            if slot < 0:
                break
            admit(s, p, slot, member)
        if verdict == FAILED or s.tally[0] == before:
            return _unless_wild(s, _unless_far(s) if verdict == OPTIMAL else verdict)
    return FAILED


@compiled()
def _unless_wild(s: Simplex, verdict: int) -> int:
    """Such numbers pass every test of a miss, and would spoil all the later programs too."""
    values = duals = 0.0
    for row in range(index(len(s.basic))):
        values += abs(s.value[index(s.basic[row])])
        duals += abs(s.dual[row])
    return verdict if values < (1e3 * FAR if verdict == OPTIMAL else WILD) and duals < WILD else FAILED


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
SIMPLEX = record([_I, _I, _F, _I, _I, _I, *[_F] * 6, _I, _I, _FF, *[_F] * 4, _I, _F, _I], Simplex)
SLOTS = record([FLAG, WHOLE, _I, _FF, _F, _F, _II, _I, _I, _F, _F], Slots)


@compiled(
    SIMPLEX,
    SLOTS,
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
                empty_slots(s, p)
                start_afresh(s)
                for column in range(len(s.value)):
                    s.value[column] = 0.0
                for row in range(len(s.dual)):
                    s.dual[row] = 0.0
            restore_limits(s, p)
            verdict[program] = _solve(s, p, first[program], stop[program], priced and not cold)
            if cold or verdict[program] != FAILED:
                break
            cold = True
        last = program if verdict[program] != FAILED else -1
        for column in range(point.shape[1]):
            point[program, column] = s.value[column]
        for row in range(duals.shape[1]):
            duals[program, row] = s.dual[row] if abs(s.dual[row]) > 1e-4 * s.tolerance[1] else 0.0
        used = 0
        for slot in range(len(p.member)):
            weight = s.dual[p.first + slot] if p.are_rows else s.value[p.first + slot]
            if weight > 0.0 and p.member[slot] >= 0:
                if used == members.shape[1]:  # only columns at their upper limits can be so many
                    verdict[program] = FAILED if verdict[program] == OPTIMAL else verdict[program]
                    break
                members[program, used], weights[program, used] = p.member[slot], weight
                p.used[slot], used = s.tally[0], used + 1
