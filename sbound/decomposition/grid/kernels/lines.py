"""The Bellman step for shifts and orders along one axis.

For each point `x` of the target grid it finds

    min(V(x), min over least <= a <= most of fixed + price * a + V(x + a))

in time that is linear in the points, with a running or a sliding minimum. `V` is one line of a table, called
the source. Positions count the target's spacings from its first point.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.compiling import FLAG, REAL, WHOLE, given, index, several
from sbound.decomposition.grid.kernels.compiling import INF, SLACK, clamp, compiled
from sbound.value_functions.rounding import BOTTOMLESS, DOWN, FAR, LATTICE

Four: TypeAlias = tuple[Floats, Floats, Floats, Floats]

NUDGE = 0.5 / LATTICE
"""Moves the open end of a cell inwards, to a place that compares with the lattice as its neighbours do."""


class Source(NamedTuple):
    """How a line of values is read. Its point `j` lies at `start + j * 2**doublings`.

    Target point `i` stands for the positions from `i + low` to `i + high` that lie from `floor` to `ceiling`.
    """

    start: int
    doublings: int
    low: float
    high: float
    floor: float
    ceiling: float
    relaxed: bool


class Terms(NamedTuple):
    """The terms of an order: its fixed cost, its price per spacing, and its least and greatest amount."""

    fixed: float
    price: float
    least: float
    most: float


@compiled()
def _down(position: float) -> float:
    """A position rounded down to the lattice. One that is too far below counts as minus infinity."""
    return -INF if position < -FAR else min(float(np.floor(position * LATTICE)) / LATTICE, FAR)


@compiled()
def _up(position: float) -> float:
    return -_down(-position)


@compiled()
def _cell(line: Floats, source: Source, position: float) -> int:
    """The cell that holds a position, which is also the first point at or above it."""
    return clamp(np.ceil((position - source.start) / (1 << source.doublings)), 0, len(line) - 1)


@compiled()
def _point_below(line: Floats, source: Source, position: float) -> int:
    return clamp(np.floor((position - source.start) / (1 << source.doublings)), 0, len(line) - 1)


@compiled()
def _of_two(line: Floats, left: int, right: int, relaxed: bool) -> float:
    """The lesser of two entries in a relaxed table, and the greater in a cautious one."""
    one, other = line[index(left)], line[index(right)]
    return float(min(one, other) if relaxed else max(one, other))


@compiled()
def _read(line: Floats, source: Source, amount: float, cost: float, result: Floats) -> None:
    """Lower each result to `cost` plus the line's value `amount` further on."""
    start, doublings, _, _, floor, ceiling, relaxed = source
    low, high, last = source.low + amount, source.high + amount, len(result) - 1
    if relaxed:
        first, final = clamp(np.ceil(floor - high), 0, last), clamp(np.ceil(ceiling - low), 0, last)
        lowest, highest = (
            (_cell(line, source, floor), _cell(line, source, ceiling)) if len(line) > 1 else (0, 0)
        )
    else:
        first = clamp(np.ceil(floor - high - SLACK), 0, last + 1)
        final = clamp(np.floor(ceiling - low + SLACK), -1, last)
        lowest, highest = 0, len(line) - 1
    if lowest == highest:
        value = line[index(lowest)] + cost
        for i in range(len(result)):  # a loop of one length at every node is faster than a shorter one
            result[i] = min(result[i], value if (first <= i) & (i <= final) else INF)
        return
    round_up = (1 << doublings) - 1
    below, above = int(np.floor(low)) - start + relaxed * round_up, int(np.ceil(high)) - start + round_up
    # From `inner` to `outer` a result depends on just two cells, and both of them exist.
    inner = max(first, 1, (lowest << doublings) - below)
    outer = min(final, last - 1, (highest << doublings) + round_up - above)
    if inner > outer or (relaxed and above - below > 1 << doublings):
        inner, outer = final + 1, final
    if doublings:
        for i in range(inner, outer + 1):
            value = _of_two(line, (i + below) >> doublings, (i + above) >> doublings, relaxed)
            result[index(i)] = min(result[index(i)], value + cost)
    else:  # the same loop, but one that vectorises
        for i in range(inner, outer + 1):
            result[index(i)] = min(result[index(i)], _of_two(line, i + below, i + above, relaxed) + cost)
    for k in range(first, final + inner - outer):
        i = k if k < inner else k + outer + 1 - inner
        begin = min(max((i + below) >> doublings, lowest), highest)
        stop = min(max((i + above) >> doublings, lowest), highest)
        value = max(line[index(begin)], line[index(stop)])
        if relaxed:
            for j in range(lowest if i == 0 else begin, (highest if i == last else stop) + 1):
                value = min(value, line[index(j)])
        result[index(i)] = min(result[index(i)], value + cost)


@compiled()
def _append(
    line: Floats,
    source: Source,
    origin: float,
    begin: int,
    stop: int,
    place: Floats,
    worth: Floats,
    count: int,
) -> int:
    """Add some of the line's values to a list of `count`, at evenly spaced places. Returns the new count."""
    step = float(1 << source.doublings)
    for j in range(begin, stop):
        place[index(count + j - begin)], worth[index(count + j - begin)] = origin + j * step, line[index(j)]
    return count + max(0, stop - begin)


@compiled()
def _cheap_ends(line: Floats, source: Source, price: float, place: Floats, worth: Floats) -> int:
    """The end of each cell that costs least to order up to, in increasing order, with the cell's value."""
    lowest, highest = _cell(line, source, source.floor), _cell(line, source, source.ceiling)
    if price >= 0:
        place[0], worth[0] = source.floor, line[lowest]
        origin = source.start - (1 << source.doublings) + NUDGE
        return _append(line, source, origin, lowest + 1, highest + 1, place, worth, int(source.floor > -INF))
    count = _append(line, source, source.start, lowest, highest, place, worth, 0)
    place[count], worth[count] = source.ceiling, line[highest]
    return count + (source.ceiling < INF)


@compiled()
def _points_and_limits(line: Floats, source: Source, place: Floats, worth: Floats) -> int:
    """The places that a cautious table orders up to, in increasing order, with the value at each."""
    floor, ceiling, count = source.floor, source.ceiling, 0
    lowest, highest = _cell(line, source, floor), _point_below(line, source, ceiling)
    if floor > -INF:
        place[0], worth[0] = floor, max(line[lowest], line[_point_below(line, source, floor)])
        count = 1
    if len(line) > 1:
        begin = lowest + (source.start + (lowest << source.doublings) <= floor)
        stop = highest + (source.start + (highest << source.doublings) < ceiling)
        count = _append(line, source, source.start, begin, stop, place, worth, count)
    if ceiling < INF:
        place[count], worth[count] = ceiling, max(line[highest], line[_cell(line, source, ceiling)])
        count += 1
    return count


@compiled()
def _slide(
    place: Floats, worth: Floats, count: int, terms: Terms, first: int, last: int, result: Floats, queue: Ints
) -> None:
    """Lower result `i` to the cost of going from `i` to any place, at a distance within the terms."""
    fixed, price, near, far = terms
    if place[count - 1] <= first + far:  # nothing is too far, so a running minimum does
        best, i = INF, clamp(np.floor(place[count - 1] - near), first - 1, last)
        for j in range(count - 1, 0, -1):
            best = min(best, worth[index(j)] + price * place[index(j)] + fixed)
            edge = max(place[index(j - 1)] - near, first - 1.0)
            while i > edge:
                result[index(i)] = min(result[index(i)], best - price * i)
                i -= 1
        best = min(best, worth[0] + price * place[0] + fixed)
        for k in range(len(result) if count == 1 else i + 1):
            result[k] = min(result[k], best - price * k if (first <= k) & (k <= i) else INF)
        return
    head = tail = j = 0
    for i in range(first, last + 1):
        while j < count and place[index(j)] <= i + far:
            worth[index(j)] += price * place[index(j)]
            while tail > head and worth[index(queue[index(tail - 1)])] >= worth[index(j)]:
                tail -= 1
            queue[index(tail)] = j
            tail, j = tail + 1, j + 1
        while tail > head and place[index(queue[index(head)])] < i + near:
            head += 1
        if tail > head:
            result[index(i)] = min(result[index(i)], worth[index(queue[index(head)])] + fixed - price * i)


@compiled()
def _order_the_extremes(line: Floats, source: Source, terms: Terms, result: Floats) -> None:
    """Order just the least, or just the most, unless something else is sure to do as well."""
    fixed, price, least, most = terms
    furthest = source.start + ((len(line) - 1) << source.doublings) if len(line) > 1 else -INF
    falls_short = not source.relaxed and source.high + most < max(source.floor, furthest)
    wanted = (least != 0 or fixed < 0) and (price >= 0 or not source.relaxed), price < 0 or falls_short
    for turn, amount in enumerate((least, most)):
        if wanted[turn]:
            _read(line, source, min(amount, FAR), max(fixed + price * amount, BOTTOMLESS), result)


@compiled()
def _order_up_to_places(
    line: Floats, source: Source, terms: Terms, result: Floats, place: Floats, worth: Floats, queue: Ints
) -> None:
    """Lower each result to the cost of the best order that ends at a point, a cell's edge or a limit."""
    fixed, price, least, most = terms
    first, last, start = 0, len(result) - 1, source.high
    if not source.relaxed:
        count = _points_and_limits(line, source, place, worth)
    else:
        # An endless cell has no end to start from; the extremes cover all that it can reach.
        count = _cheap_ends(line, source, price, place, worth)
        if price >= 0:  # an order is smallest from the top of a cell
            last, fixed = last - 1, fixed - price * NUDGE
        else:  # and largest from its open bottom
            first, start, least = 1, source.low - 1, least + NUDGE
    if count:
        _slide(
            place,
            worth,
            count,
            Terms(fixed - price * start, price, start + least, start + most),
            first,
            last,
            result,
            queue,
        )


@compiled(
    given(REAL, 4, "C"),
    several(given(REAL, 1), 4),
    several(given(REAL, 1), 4),
    several(given(REAL, 1), 2),
    REAL[:, :, :, ::1],
    given(WHOLE, 1),
    REAL,
    several(WHOLE, 3),
    FLAG,
)
def add_along_axis(
    values: Floats,
    reading: Four,
    order: Four,
    constant_and_weight: tuple[Floats, Floats],
    target: Floats,
    row: Ints,
    spacing: float,
    alignment: tuple[int, int, int],
    relaxed: bool,
) -> None:
    """Carry tables to the target's points along their third index, through an order if its cost is finite.

    Each node's table, plus its constant and times its weight, is added to its row of the target. `reading`
    and `order` hold the numbers of a `Source` and of `Terms` by node, in the state's own units. `alignment`
    is the target's first point, and the source's `start` and `doublings`.
    """
    nodes, outer, size, inner = values.shape
    (origin, start, doublings), points, scale = alignment, target.shape[2], 1 / spacing
    line, result = np.empty(size), np.empty(points)
    place, worth, queue = np.empty(size + 2), np.empty(size + 2), np.empty(size + 2, np.int64)
    lows, highs, floors, ceilings = reading
    fixed_costs, prices, leasts, mosts = order
    constants, weights = constant_and_weight
    for node in range(nodes):
        floor, ceiling = floors[node] * scale, ceilings[node] * scale
        price, least, most = prices[node] * spacing, leasts[node] * scale, mosts[node] * scale
        if relaxed:
            floor, ceiling, least, most = _down(floor), _up(ceiling), _down(least), _up(most)
            price -= abs(price) * DOWN
        source = Source(
            start,
            doublings,
            lows[node] * scale,
            highs[node] * scale,
            floor - origin,
            ceiling - origin,
            relaxed,
        )
        terms, into = Terms(fixed_costs[node], price, least, most), row[node]
        constant, weight = constants[node], weights[node]
        for a in range(outer):
            for b in range(inner):
                for j in range(size):
                    line[j] = values[node, a, j, b]
                for i in range(points):
                    result[i] = INF
                if floor <= ceiling:
                    _read(line, source, 0.0, 0.0, result)
                    if terms.fixed < INF and least <= most:
                        _order_the_extremes(line, source, terms, result)
                        _order_up_to_places(line, source, terms, result, place, worth, queue)
                if inner == 1:  # the same loop, but one that is known to be contiguous
                    for i in range(points):
                        target[into, a, i, 0] += weight * (result[i] + constant)
                else:
                    for i in range(points):
                        target[into, a, i, b] += weight * (result[i] + constant)
