"""A node's cost as a piecewise linear function of the state `x` that comes in on the line.

Fix the integers, and one segment of the cost-to-go. What is left is a linear program in the outgoing state
`y`. Its optimum is where a constraint stops the descent, where two planes meet, or at an end of the segment.
Each of those is a rule `y = offset + rate * x`, which gives a line over the states `x` at which it is
feasible. The node's cost is the lower envelope of all these candidates.
"""

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.dynamic_programming.kernels.compiling import (
    MATRIX,
    REAL,
    REALS,
    WHOLE,
    WHOLES,
    compiled,
)
from sbound.decomposition.dynamic_programming.rounding import FAR, ROUNDING

LEFT, RIGHT, INTERCEPT, SLOPE, OFFSET, RATE, SEGMENT, PATTERN, OWNER = range(9)
"""The columns of a candidate. The segments of a cost-to-go have the first four."""
COLUMNS = 9
LEVEL = 1e-13
"""Heights that differ by this share of their terms count as equal."""


@compiled(inline=False)
def _domain(
    rest: Floats, on_x: Floats, on_y: Floats, limits: int, plane: int, offset: float, rate: float
) -> tuple[float, float]:
    """The states at which a rule meets every constraint, and `plane` gives the cost. It errs outwards."""
    low, high = -np.inf, np.inf
    for row in range(len(rest)):
        entry, needed = on_x[row] + on_y[row] * rate, rest[row] - on_y[row] * offset
        size, terms = abs(on_x[row]) + abs(on_y[row] * rate), abs(rest[row]) + abs(on_y[row] * offset)
        if row >= limits:
            entry -= on_x[plane] + on_y[plane] * rate
            needed -= rest[plane] - on_y[plane] * offset
            size += abs(on_x[plane]) + abs(on_y[plane] * rate)
            terms += abs(rest[plane]) + abs(on_y[plane] * offset)
        needed -= ROUNDING * terms
        if entry > ROUNDING * size:
            low = max(low, needed / entry)
        elif entry < -ROUNDING * size:
            high = min(high, needed / entry)
        elif needed > 0:
            return np.inf, -np.inf
    return low, high


@compiled()
def _excess(lines: Floats, line: int, other: int, state: float) -> float:
    """How far one line is above another. This keeps its digits at a state that stands for infinity."""
    rise = lines[line, SLOPE] - lines[other, SLOPE]
    return float(lines[line, INTERCEPT] - lines[other, INTERCEPT] + rise * state)


@compiled(inline=False)
def _follow(
    found: Floats,
    count: int,
    segments: Floats,
    first: int,
    stop: int,
    domain: tuple[float, float],
    rule: tuple[float, float],
    plane: tuple[float, float, float],
    slopes: tuple[float, float],
    margin: float,
) -> int:
    """Add a rule's candidates: one for each segment that it meets, and whose slope is within `slopes`.

    `plane` is the stage's cost: a constant, and its slopes in `x` and `y`. Returns the new count.
    """
    offset, rate = rule
    for step in range(stop - first if domain[0] <= domain[1] + margin else 0):
        segment = first + step if rate >= 0 else stop - 1 - step
        slope, start, end = segments[segment, SLOPE], segments[segment, LEFT], segments[segment, RIGHT]
        if not slopes[0] <= slope <= slopes[1]:
            continue
        start -= offset + ROUNDING * (abs(start) + abs(offset))
        end -= offset - ROUNDING * (abs(end) + abs(offset))
        left, right = domain
        if rate != 0:
            left, right = max(left, min(start / rate, end / rate)), min(right, max(start / rate, end / rate))
        elif start > 0 or end < 0:
            continue
        if left - margin < right + margin:
            if count < len(found):
                found[count, LEFT], found[count, RIGHT] = left - margin, right + margin
                rise = plane[2] + slope
                if abs(offset) >= FAR and abs(rise) <= LEVEL * abs(slope):
                    rise = 0.0
                found[count, INTERCEPT] = plane[0] + segments[segment, INTERCEPT] + rise * offset
                found[count, SLOPE] = plane[1] + rise * rate
                found[count, OFFSET], found[count, RATE], found[count, SEGMENT] = offset, rate, segment
            count += 1
    return count


@compiled()
def _is_needed(segments: Floats, segment: int, end: int, first: int, stop: int, rise: float) -> bool:
    """Whether an end of a segment can be the optimum, where the stage's cost rises at the rate `rise`.

    Where two segments touch, the lower one stands for both, and on a tie the left one.
    """
    state, slope = segments[segment, end], segments[segment, SLOPE]
    if (slope + rise < 0) if end == LEFT else (slope + rise > 0):
        return False
    other = segment - 1 if end == LEFT else segment + 1
    if not first <= other < stop or segments[other, RIGHT - end] != state:
        return True
    excess = _excess(segments, other, segment, state)
    level = LEVEL * min(abs(segments[segment, INTERCEPT]), abs(segments[other, INTERCEPT]))
    if end == LEFT:
        return bool(excess > level)
    return bool(excess > level or (excess >= -level and segments[other, SLOPE] + rise >= 0))


@compiled(inline=False)
def _candidates(
    found: Floats,
    count: int,
    rest: Floats,
    on_x: Floats,
    on_y: Floats,
    limits: int,
    segments: Floats,
    first: int,
    stop: int,
    box: tuple[float, float],
    margin: float,
) -> int:
    """Add the candidates of one pattern of the integers. Returns the new count."""
    rows = len(rest)
    for plane in range(limits, rows):
        for source in range(rows + 2 * (stop - first)):
            start, end, slopes = first, stop, (-np.inf, np.inf)
            if source < limits:
                if on_y[source] == 0:
                    continue
                offset, rate = rest[source] / on_y[source], -on_x[source] / on_y[source]
                slopes = (on_y[plane], np.inf) if on_y[source] > 0 else (-np.inf, on_y[plane])
            elif source < rows:
                bend = on_y[source] - on_y[plane]
                if bend <= 0:
                    continue
                offset, rate = (rest[source] - rest[plane]) / bend, (on_x[plane] - on_x[source]) / bend
                slopes = on_y[plane], on_y[source]
            else:
                start, side = first + (source - rows) // 2, (source - rows) % 2
                if not _is_needed(segments, start, side, first, stop, -on_y[plane]):
                    continue
                offset, rate, end = segments[start, side], 0.0, start + 1
            low, high = _domain(rest, on_x, on_y, limits, plane, offset, rate)
            domain = max(low, box[0]), min(high, box[1])
            cost = rest[plane], -on_x[plane], -on_y[plane]
            count = _follow(found, count, segments, start, end, domain, (offset, rate), cost, slopes, margin)
    return count


@compiled()
def _put(spans: Floats, first: int, count: int, left: float, right: float, line: int) -> int:
    """Append a span of a candidate to the run that starts at `first`. Returns the new count."""
    if left >= right or count >= len(spans):
        return count
    if count > first and spans[count - 1, 2] == line and spans[count - 1, RIGHT] == left:
        spans[count - 1, RIGHT] = right
        return count
    spans[count, LEFT], spans[count, RIGHT], spans[count, 2] = left, right, line
    return count + 1


@compiled(inline=False)
def _merge(lines: Floats, spans: Floats, a: int, b: int, stop: int, merged: Floats, count: int) -> int:
    """Append the lower envelope of the runs `a:b` and `b:stop` of `spans`. Returns the new count."""
    first, middle, at = count, b, -np.inf
    while a < middle or b < stop:
        left_a = max(spans[a, LEFT], at) if a < middle else np.inf
        left_b = max(spans[b, LEFT], at) if b < stop else np.inf
        if left_a != left_b:
            alone, left, other = (a, left_a, left_b) if left_a < left_b else (b, left_b, left_a)
            at = min(spans[alone, RIGHT], other)
            count = _put(merged, first, count, left, at, int(spans[alone, 2]))
        else:
            at = min(spans[a, RIGHT], spans[b, RIGHT])
            line_a, line_b = int(spans[a, 2]), int(spans[b, 2])
            before, after = _excess(lines, line_a, line_b, left_a), _excess(lines, line_a, line_b, at)
            level = LEVEL * min(abs(lines[line_a, INTERCEPT]), abs(lines[line_b, INTERCEPT]))
            if before <= level and after <= level:
                count = _put(merged, first, count, left_a, at, line_a)
            elif before >= -level and after >= -level:
                count = _put(merged, first, count, left_a, at, line_b)
            else:
                rise = lines[line_b, SLOPE] - lines[line_a, SLOPE]
                crossing = min(max(_excess(lines, line_a, line_b, 0.0) / rise, left_a), at)
                count = _put(merged, first, count, left_a, crossing, line_a if before < 0 else line_b)
                count = _put(merged, first, count, crossing, at, line_b if before < 0 else line_a)
        if a < middle and spans[a, RIGHT] <= at:
            a += 1
        if b < stop and spans[b, RIGHT] <= at:
            b += 1
    return count


@compiled(inline=False)
def _runs(lines: Floats, count: int, spans: Floats, starts: Ints, margin: float) -> int:
    """List the candidates as spans, in runs that go from left to right. Returns the number of runs."""
    runs = 0
    for line in range(count):
        left, right = lines[line, LEFT], lines[line, RIGHT]
        overlap = spans[line - 1, RIGHT] - left if line else np.inf
        only_margins = overlap <= 100 * (margin + ROUNDING * abs(left))
        if not (only_margins and spans[line - 1, LEFT] < left and spans[line - 1, RIGHT] < right):
            starts[runs] = line
            runs += 1
        elif overlap > 0 and _excess(lines, line, line - 1, left) < 0:
            spans[line - 1, RIGHT] = left
        elif overlap > 0:
            left = spans[line - 1, RIGHT]
        spans[line, LEFT], spans[line, RIGHT], spans[line, 2] = left, right, line
    starts[runs] = count
    return runs


@compiled(
    *(MATRIX, WHOLES, WHOLES, REALS, REALS, WHOLE, MATRIX, WHOLES, REAL, REAL, REAL),
    *(REAL[:, ::1], WHOLE[::1]),
)
def envelopes(
    rests: Floats,
    owners: Ints,
    cells: Ints,
    on_x: Floats,
    on_y: Floats,
    limits: int,
    segments: Floats,
    first_segment: Ints,
    low: float,
    high: float,
    margin: float,
    result: Floats,
    counts: Ints,
) -> None:
    """Fill `result` with the lower envelope, from `low` to `high`, of the patterns of each owner.

    Each pattern has a row of `rests`, an owner, and the cell whose segments are its cost-to-go. Owners never
    decrease. `counts` receives the rows of the result, or -1 if it needs more room, and the steps taken.
    """
    room = len(result)
    found, starts = np.empty((room, COLUMNS)), np.empty(room + 1, np.int64)
    spans, merged = np.empty((room, 3)), np.empty((room, 3))
    written = count = 0
    counts[0] = -1
    for pattern in range(len(owners)):
        first, stop, before = first_segment[cells[pattern]], first_segment[cells[pattern] + 1], count
        count = _candidates(
            found, count, rests[pattern], on_x, on_y, limits, segments, first, stop, (low, high), margin
        )
        counts[1] += (rests.shape[1] - limits) * (stop - first + rests.shape[1] ** 2)
        if count >= room:
            return
        for line in range(before, count):
            found[line, PATTERN], found[line, OWNER] = pattern, owners[pattern]
        if pattern + 1 < len(owners) and owners[pattern + 1] == owners[pattern]:
            continue

        runs = _runs(found, count, spans, starts, margin)
        while runs > 1:
            count = 0
            for run in range(0, runs, 2):
                a, b, end = starts[run], starts[run + 1], starts[min(run + 2, runs)]
                starts[run // 2] = count
                count = _merge(found, spans, a, b, end, merged, count)
            runs = (runs + 1) // 2
            starts[runs], spans, merged = count, merged, spans
            counts[1] += 2 * count
            if count >= room:
                return
        if written + count > room:
            return
        for span in range(count):
            for column in range(COLUMNS):
                result[written, column] = found[int(spans[span, 2]), column]
            result[written, LEFT], result[written, RIGHT] = spans[span, LEFT], spans[span, RIGHT]
            written += 1
        count = 0
    counts[0] = written
