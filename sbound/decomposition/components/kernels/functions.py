"""Exact operations on piecewise linear functions of one number, which may have jumps and holes.

A function is an array of segments from left to right, and is infinite where it has none. Each operation
writes into `out` and returns how many segments it wrote. If that fills `out`, some were lost.
"""

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.components.kernels.compiling import compiled
from sbound.decomposition.components.tables import ENDLESS, FAR, INTERCEPT, LEFT, RIGHT, SLOPE

LEVEL = 1e-13
"""Heights or slopes that differ by this share of their size count as equal."""
UNBOUNDED = -1
"""In place of a count: the function is minus infinity."""


@compiled()
def height(function: Floats, segment: int, at: float) -> float:
    return float(function[segment, INTERCEPT] + function[segment, SLOPE] * at)


@compiled()
def write(out: Floats, row: int, left: float, right: float, intercept: float, slope: float) -> None:
    out[row, LEFT], out[row, RIGHT], out[row, INTERCEPT], out[row, SLOPE] = left, right, intercept, slope


@compiled()
def append(out: Floats, count: int, left: float, right: float, intercept: float, slope: float) -> int:
    """Add a segment at the right, unless it is empty."""
    if left >= right or count == len(out):
        return count
    last = count - 1
    if count and out[last, RIGHT] == left and out[last, SLOPE] == slope and out[last, INTERCEPT] == intercept:
        out[last, RIGHT] = right
        return count
    write(out, count, left, right, intercept, slope)
    return count + 1


@compiled()
def weighted(function: Floats, weight: float, constant: float, out: Floats) -> int:
    """The function times a weight, plus a constant."""
    count = min(len(function), len(out))
    for row in range(count):
        intercept, slope = weight * function[row, INTERCEPT] + constant, weight * function[row, SLOPE]
        write(out, row, function[row, LEFT], function[row, RIGHT], intercept, slope)
    return count


@compiled()
def _times(end: float, factor: float) -> float:
    return end * factor if abs(end) < FAR else np.copysign(ENDLESS, end * factor)


@compiled()
def stretched(function: Floats, factor: float, out: Floats) -> int:
    """The same heights, at `factor` times the points. The factor is not zero."""
    count = len(function)
    for row in range(count):
        left, right = _times(function[row, LEFT], factor), _times(function[row, RIGHT], factor)
        intercept, slope = function[row, INTERCEPT], function[row, SLOPE] / factor
        if factor > 0:
            write(out, row, left, right, intercept, slope)
        else:
            write(out, count - 1 - row, right, left, intercept, slope)
    return count


@compiled(inline=False)
def add(first: Floats, second: Floats, weight: float, out: Floats) -> int:
    """The first function plus `weight` times the second."""
    a = b = count = 0
    while a < len(first) and b < len(second):
        left, right = max(first[a, LEFT], second[b, LEFT]), min(first[a, RIGHT], second[b, RIGHT])
        intercept = first[a, INTERCEPT] + weight * second[b, INTERCEPT]
        count = append(out, count, left, right, intercept, first[a, SLOPE] + weight * second[b, SLOPE])
        a, b = a + (first[a, RIGHT] == right), b + (second[b, RIGHT] == right)
    return count


@compiled(inline=False)
def lower(first: Floats, second: Floats, out: Floats) -> int:
    """The lower envelope of two functions."""
    a = b = count = 0
    at = -np.inf
    while a < len(first) or b < len(second):
        left = max(first[a, LEFT], at) if a < len(first) else np.inf
        other = max(second[b, LEFT], at) if b < len(second) else np.inf
        if left < other:
            at = min(first[a, RIGHT], other)
            count = append(out, count, left, at, first[a, INTERCEPT], first[a, SLOPE])
        elif other < left:
            at = min(second[b, RIGHT], left)
            count = append(out, count, other, at, second[b, INTERCEPT], second[b, SLOPE])
        else:
            at = min(first[a, RIGHT], second[b, RIGHT])
            # Differences keep their digits at an end that stands for infinity, where heights do not.
            excess, rise = first[a, INTERCEPT] - second[b, INTERCEPT], first[a, SLOPE] - second[b, SLOPE]
            before, after = excess + rise * left, excess + rise * at
            level = LEVEL * min(abs(first[a, INTERCEPT]), abs(second[b, INTERCEPT]))
            start, end = left, at  # where the first is lower
            if max(before, after) > level:
                if min(before, after) >= -level:
                    end = left
                elif before < 0:
                    end = min(max(-excess / rise, left), at)
                else:
                    start = min(max(-excess / rise, left), at)
            count = append(out, count, left, start, second[b, INTERCEPT], second[b, SLOPE])
            count = append(out, count, start, end, first[a, INTERCEPT], first[a, SLOPE])
            count = append(out, count, end, at, second[b, INTERCEPT], second[b, SLOPE])
        if a < len(first) and first[a, RIGHT] <= at:
            a += 1
        if b < len(second) and second[b, RIGHT] <= at:
            b += 1
    return count


@compiled()
def net_slope(slope: float, less: float) -> float:
    """A difference of slopes, or zero if it is only their rounding."""
    return slope - less if abs(slope - less) > LEVEL * abs(less) else 0.0


@compiled()
def lowest_point(left: float, right: float, slope: float) -> float:
    """Where a line is lowest. A level one takes the point nearest to zero, which keeps its digits."""
    return left if slope > 0 else right if slope < 0 else min(max(0.0, left), right)


@compiled(inline=False)
def minimum(function: Floats, less: float) -> tuple[float, float]:
    """The least height of the function less a line through zero with this slope, and where it is."""
    least, where = np.inf, 0.0
    for row in range(len(function)):
        slope = net_slope(function[row, SLOPE], less)
        at = lowest_point(function[row, LEFT], function[row, RIGHT], slope)
        value = function[row, INTERCEPT] + slope * at if abs(at) < FAR else -np.inf
        if value < least:
            least, where = value, at
    return least, where


@compiled()
def _shifted(function: Floats, shift: float, intercept: float, slope: float, way: int, out: Floats) -> int:
    """The function moved right by `shift`, which costs `intercept + slope * shift`.

    If `way` is 1 or -1, only the segments that are no less steep, or no steeper, than `slope` are kept.
    """
    count = 0
    for row in range(len(function) if abs(shift) < FAR else 0):
        own = function[row, SLOPE]
        if way * net_slope(own, slope) >= 0:
            raised = function[row, INTERCEPT] + intercept + (slope - own) * shift
            count = append(out, count, function[row, LEFT] + shift, function[row, RIGHT] + shift, raised, own)
    return count


@compiled()
def _is_local_minimum(function: Floats, row: int, end: int, slope: float) -> bool:
    """Whether the function, less a line with this slope, may stop falling at an end of a segment."""
    outwards, at = (-1 if end == LEFT else 1), function[row, end]
    if outwards * net_slope(function[row, SLOPE], slope) > 0:
        return False
    other = row + outwards
    if not 0 <= other < len(function) or function[other, RIGHT - end] != at:
        return True
    own = height(function, row, at)
    falls_on = outwards * net_slope(function[other, SLOPE], slope) < 0
    return not (falls_on and height(function, other, at) <= own + LEVEL * abs(own))


@compiled(inline=False)
def _held_minima(
    function: Floats, low: float, high: float, intercept: float, slope: float, out: Floats
) -> int:
    """The cost of each point that a move from `low` to `high` reaches from a local minimum."""
    count = 0
    for row in range(len(function)):
        for end in (LEFT, RIGHT):
            if not _is_local_minimum(function, row, end, slope):
                continue
            at, net = function[row, end], net_slope(function[row, SLOPE], slope)
            if abs(at) >= FAR:
                if net != 0 and (low <= -FAR if at > 0 else high >= FAR):
                    return UNBOUNDED
                continue
            value, left = function[row, INTERCEPT] + net * at + intercept, at + low
            # All the ranges are equally long, so a lower one hides the ends of those before it.
            while count and out[count - 1, RIGHT] > left and out[count - 1, INTERCEPT] >= value:
                out[count - 1, RIGHT] = left
                count -= out[count - 1, LEFT] >= left
            left = max(left, out[count - 1, RIGHT]) if count else left
            count = append(out, count, left, at + high, value, slope)
    return count


@compiled()
def _slide(function: Floats, moves: Floats, move: int, spare: Floats, out: Floats) -> int:
    """The convolution with one segment of `moves`. The best move is an end of it, or ends at a minimum."""
    low, high = moves[move, LEFT], moves[move, RIGHT]
    intercept, slope = moves[move, INTERCEPT], moves[move, SLOPE]
    if low == high:
        return _shifted(function, low, intercept, slope, 0, out)
    if low <= -FAR and high >= FAR:
        least = minimum(function, slope)[0]
        return UNBOUNDED if least == -np.inf else append(out, 0, low, high, least + intercept, slope)
    shortest = _shifted(function, low, intercept, slope, -1, spare[0])
    longest = _shifted(function, high, intercept, slope, 1, spare[1])
    ends = lower(spare[0, :shortest], spare[1, :longest], spare[2])
    held = _held_minima(function, low, high, intercept, slope, spare[0])
    if held == UNBOUNDED:
        return UNBOUNDED
    return len(out) if max(ends, held) == len(out) else lower(spare[2, :ends], spare[0, :held], out)


@compiled(inline=False)
def convolve(function: Floats, moves: Floats, spare: Floats, out: Floats) -> int:
    """The infimal convolution: at `s`, the least of `function(u) + moves(v)` with `u + v = s`.

    Only `moves` may have segments of no width. `spare` has room for five functions.
    """
    count = 0
    for move in range(len(moves)):
        found = _slide(function, moves, move, spare, spare[3] if move else out)
        if found == UNBOUNDED or max(found, count) == len(out):
            return UNBOUNDED if found == UNBOUNDED else len(out)
        if move:
            found = lower(out[:count], spare[3, :found], spare[4])
            weighted(spare[4, :found], 1.0, 0.0, out)
        count = found
    return count


@compiled(inline=False)
def split(function: Floats, moves: Floats, total: float, play: float) -> tuple[float, float]:
    """The `u` and `v` behind the convolution at `total`. They may miss it by `play`, or if they must."""
    best, least_miss, parts = np.inf, np.inf, (0.0, 0.0)
    for move in range(len(moves)):
        for row in range(len(function)):
            low = max(moves[move, LEFT], total - function[row, RIGHT])
            high = min(moves[move, RIGHT], total - function[row, LEFT])
            miss = max(low - high, play)
            if miss > least_miss:
                continue
            v = lowest_point(low, high, net_slope(moves[move, SLOPE], function[row, SLOPE]))
            v = min(max(v, moves[move, LEFT]), moves[move, RIGHT])
            u = min(max(total - v, function[row, LEFT]), function[row, RIGHT])
            cost = height(function, row, u) + height(moves, move, v)
            if miss < least_miss or cost < best:
                best, least_miss, parts = cost, miss, (u, v)
    return parts
