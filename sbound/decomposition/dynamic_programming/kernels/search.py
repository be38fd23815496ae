"""The best decision from one state: a depth-first search over the integers, pruned by cost."""

import math

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.compiling import index
from sbound.decomposition.dynamic_programming.kernels.compiling import (
    FLAG,
    MATRIX,
    REAL,
    REALS,
    WHOLE,
    WHOLES,
    compiled,
)
from sbound.decomposition.dynamic_programming.kernels.envelope import LEVEL
from sbound.decomposition.dynamic_programming.rounding import ROUNDING


@compiled()
def _range(rest: Floats, entries: Floats, reach: Floats, low: float, high: float) -> tuple[float, float]:
    """The values of a variable that leave each constraint within `reach` of the variables after it."""
    for row in range(len(reach)):
        entry, needed = entries[row], rest[row] - reach[row]
        if entry > 0:
            low = max(low, (needed - ROUNDING * abs(needed)) / entry)
        elif entry < 0:
            high = min(high, (needed - ROUNDING * abs(needed)) / entry)
    return low, high


@compiled()
def _bound(
    rest: Floats, entries: Floats, value: float, least: Floats, node: int, limits: int, enough: float
) -> float:
    """A lower bound on the cost once a variable takes `value`. It stops rising at `enough`.

    After the last variable, a table makes it exact.
    """
    bound = -np.inf
    for plane in range(index(len(rest) - limits)):
        row = plane + index(limits)
        bound = max(bound, rest[row] - entries[row] * value + least[index(node), plane])
        if bound >= enough:
            break
    return bound


@compiled()
def _stage_cost(rest: Floats, on_line: Floats, limits: int, state: float) -> tuple[float, int]:
    """The stage's cost if it hands on `state`, and the plane that gives it."""
    plane = limits
    for row in range(limits + 1, len(rest)):
        # Differences keep their digits at a state that stands for infinity, where heights do not.
        if rest[row] - rest[plane] > (on_line[row] - on_line[plane]) * state:
            plane = row
    return rest[plane] - on_line[plane] * state, plane


@compiled()
def _descend(rest: Floats, on_line: Floats, limits: int, slope: float, low: float, high: float) -> float:
    """A state from `low` to `high` that minimises the stage's cost plus a line with this slope.

    Of equally good states it takes the nearest to zero, since far out the cost would lose its digits.
    """
    state, plane = low, _stage_cost(rest, on_line, limits, low)[1]
    level = LEVEL * abs(slope)
    while slope - on_line[plane] <= level:
        meeting, steeper = high if slope - on_line[plane] < -level else min(high, 0.0), plane
        if state >= meeting:
            break
        for row in range(limits, len(rest)):
            if on_line[row] < on_line[plane]:
                crossing = (rest[plane] - rest[row]) / (on_line[plane] - on_line[row])
                if crossing < meeting:
                    meeting, steeper = crossing, row
        state, plane = max(state, meeting), steeper
    return state


@compiled(inline=False)
def _along_line(
    rest: Floats, on_line: Floats, play: Floats, segments: Floats, first: int, stop: int, whole: bool
) -> tuple[float, float, int]:
    """The least cost over the states of some segments, with its state and its segment.

    The rests include some `play`, which finds a segment that rounding has just missed. It is not used up.
    """
    limits = len(play)
    low, high, exact_low, exact_high = -np.inf, np.inf, -np.inf, np.inf
    for row in range(limits):
        if on_line[row] > 0:
            low = max(low, rest[row] / on_line[row])
            exact_low = max(exact_low, (rest[row] + play[row]) / on_line[row])
        elif on_line[row] < 0:
            high = min(high, rest[row] / on_line[row])
            exact_high = min(exact_high, (rest[row] + play[row]) / on_line[row])
    best, best_state, best_segment = np.inf, 0.0, -1
    for segment in range(first, stop):
        left, right = max(segments[segment, 0], low), min(segments[segment, 1], high)
        if segments[segment, 0] > high:
            break
        if whole:
            left, right = np.ceil(left - ROUNDING * abs(left)), np.floor(right + ROUNDING * abs(right))
        if left > right:
            continue
        if not whole:
            left, right = min(max(exact_low, left), right), max(min(exact_high, right), left)
        intercept, slope = segments[segment, 2], segments[segment, 3]
        found = _descend(rest, on_line, limits, slope, left, right)
        for side in range(2 if whole else 1):
            state = found if not whole else np.ceil(found) if side else np.floor(found)
            cost = _stage_cost(rest, on_line, limits, state)[0] + intercept + slope * state
            if cost < best:
                best, best_state, best_segment = cost, state, segment
    return best, best_state, best_segment


@compiled(
    *(MATRIX, MATRIX, WHOLES, WHOLES, MATRIX, MATRIX, MATRIX, MATRIX, WHOLES, WHOLES),
    *(REALS, REALS, MATRIX, WHOLES, FLAG, REAL[::1], REAL[:, ::1], WHOLE[::1], WHOLE[::1]),
)
def search(
    right: Floats,
    shift: Floats,
    outcomes: Ints,
    states: Ints,
    entries: Floats,
    ranges: Floats,
    reach: Floats,
    least: Floats,
    first_node: Ints,
    sizes: Ints,
    on_line: Floats,
    play: Floats,
    segments: Floats,
    first_segment: Ints,
    whole_line: bool,
    costs: Floats,
    choices: Floats,
    chosen_segment: Ints,
    steps: Ints,
) -> None:
    """For each pair of an outcome and a state, fill in the least cost and the choice that gives it.

    A pair's rests start at its outcome's row of `right` less its state's row of `shift`. `entries` and
    `ranges` have a row for each integer. `reach[depth]` is the most that the variables from that depth on can
    add to each constraint. The states that are fixed so far spell a node, with `sizes` for radices, and
    `least[first_node[depth] + node]` is the least that the rest can add to each plane, with the cost-to-go.
    A choice is the integers and then the line's state. Without a line, `first_segment` is empty.
    `steps` holds a count of steps, the most for one pair and for all. The count becomes -1 if they run out.
    """
    depths, rows, limits = len(entries), right.shape[1], len(play)
    rest, value = np.empty((depths + 1, rows)), np.zeros(depths + 1)
    low, high = np.zeros(depths + 1), np.zeros(depths + 1)
    untried, node = np.zeros(depths + 1, np.int64), np.zeros(depths + 1, np.int64)
    has_line, done = len(first_segment) > 0, 0
    for pair in range(len(outcomes)):
        best, depth, entering, last_step = np.inf, 0, True, min(done + steps[1], steps[2])
        for row in range(rows):
            rest[0, row] = right[outcomes[pair], row] - shift[states[pair], row]
            if row < limits and rest[0, row] > reach[0, row]:
                depth = -1
        while depth >= 0:
            if done > last_step:
                steps[0] = -1
                return
            if depth == depths:
                done += 2
                state, segment = 0.0, -1
                if has_line:
                    first, stop = first_segment[node[depth]], first_segment[node[depth] + 1]
                    cost, state, segment = _along_line(
                        rest[depth], on_line, play, segments, first, stop, whole_line
                    )
                    done += stop - first
                else:
                    leaf = first_node[depth] + node[depth]
                    cost = _bound(rest[depth], on_line, 0.0, least, leaf, limits, best)
                if cost < best:
                    best, value[depths], chosen_segment[pair] = cost, state, segment
                    for place in range(depths + 1):
                        choices[pair, place] = value[place]
                depth, entering = depth - 1, False
                continue

            own, column, origin = rest[depth], entries[depth], ranges[depth, 0]
            base, is_state = first_node[depth + 1] + node[depth] * sizes[depth], sizes[depth] > 1
            if entering:
                # The most promising value goes first, so that its cost prunes the others.
                least_value, most_value = _range(own, column, reach[depth + 1], origin, ranges[depth, 1])
                low[depth], high[depth] = np.ceil(least_value), np.floor(most_value)
                count, promise = int(max(high[depth] - low[depth] + 1, 0.0)), best
                for step in range(count):
                    trial = low[depth] + step
                    child = base + int(trial - origin) * is_state
                    bound = _bound(own, column, trial, least, child, limits, promise)
                    if bound < promise:
                        promise, value[depth] = bound, trial - 1
                is_exact = depth + 1 == depths and not has_line
                untried[depth] = 0 if promise >= best else 1 if is_exact else count
                done += (rows + count * (rows - limits)) // 3 + count

            entering = False
            while untried[depth] > 0 and not entering:
                untried[depth] -= 1
                value[depth] = value[depth] + 1 if value[depth] < high[depth] else low[depth]
                child = base + int(value[depth] - origin) * is_state
                entering = _bound(own, column, value[depth], least, child, limits, best) < best
                node[depth + 1] = child - first_node[depth + 1]
                done += 1
            if entering:
                for row in range(rows):
                    term = column[row] * value[depth]
                    rest[depth + 1, row] = own[row] - term - ROUNDING * math.fabs(term)
            depth += 1 if entering else -1
        costs[pair] = best
    steps[0] += done
