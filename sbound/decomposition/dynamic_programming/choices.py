"""The minimum in the Bellman recursion: at given states, or for every state of the line at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges, group_equal_rows
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.elimination import product
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.projection import Projection
from sbound.decomposition.dynamic_programming.rounding import ENDLESS, FAR, MARGIN, ROUNDING
from sbound.decomposition.dynamic_programming.tables import StateSpace, Table
from sbound.value_functions.segments import Segments


@dataclass(frozen=True)
class Chosen:
    """The best choice for each of some pairs of an outcome and a state."""

    costs: Floats
    """With the cost-to-go. Infinite where there is no feasible choice."""
    choices: Floats
    """The enumerated integers, and then the line."""
    segments: Ints
    """Which segment of the cost-to-go holds the line's value."""
    steps: int


def best_choices(
    projection: Projection, table: Table, states: Floats, pairs: tuple[Ints, Ints], play: Floats | None = None
) -> Chosen:
    """Search for each pair of an outcome of `projection` and a row of `states`.

    `table` is that of the outcomes' Markov state. Each constraint may be missed by its `play`.
    """
    from sbound.decomposition.dynamic_programming.kernels import search

    space, count, limits = table.space, len(pairs[0]), projection.limits
    play = np.zeros(limits) if play is None else play
    shift = projection.shift(states)
    shift[:, :limits] += play
    least, first_node, sizes = _least_costs(projection, table)
    costs, choices = np.empty(count), np.zeros((count, len(sizes) + 1))
    segments, steps = (
        np.zeros(count, np.int64),
        np.array([least.size, tuning.MAX_SEARCH_STEPS, tuning.MAX_CALL_STEPS]),
    )
    rows = table.as_rows() if space.has_line else (np.zeros((0, 4)), np.zeros(0, np.int64))
    search(
        *(projection.right, shift, *pairs, np.ascontiguousarray(projection.on_integers.T)),
        *(projection.columns.ranges, projection.reach(space), least, first_node, sizes),
        *(projection.on_line, play, *rows, space.has_line and bool(space.whole[space.line])),
        *(costs, choices, segments, steps),
    )
    if steps[0] < 0:
        raise OutOfReach("the integers of a stage have too many combinations of values")
    if (np.abs(choices[:, -1]) >= FAR).any():
        raise OutOfReach("the cost can fall without limit")
    return Chosen(costs, choices, segments, int(steps[0]))


def shared_choices(projection: Projection, table: Table, states: Floats, pairs: tuple[Ints, Ints]) -> Chosen:
    """Like `best_choices`, but pairs that leave every row the same rest share one search.

    In an inventory only stock less demand matters, and far fewer of those occur than there are pairs.
    """
    right, on_states = projection.original_right, projection.matrix[:, projection.columns.incoming]
    if len(right) <= 2 or len(pairs[0]) < tuning.LEAST_SHARED_PAIRS:
        return best_choices(projection, table, states, pairs)
    varying = np.flatnonzero(((right != right[0]).any(axis=0) | on_states.any(axis=1))[:-1])
    # Rests repeat only if the outcomes move them in no other directions than the states do.
    moves = np.vstack([right[1:] - right[0], on_states.T])[:, varying]
    if not (len(varying) and np.linalg.matrix_rank(moves) <= states.shape[1]):
        return best_choices(projection, table, states, pairs)
    rows = np.append(varying, -1)
    rests = right[:, rows][pairs[0]] - product(states, on_states[rows].T)[pairs[1]]
    first, copy_of = group_equal_rows(rests[:, :-1])
    chosen = best_choices(projection, table, states, (pairs[0][first], pairs[1][first]))
    costs = chosen.costs[copy_of] + (rests[:, -1] - rests[first[copy_of], -1])
    steps = chosen.steps + tuning.STEPS_PER_PATTERN * len(costs)
    return Chosen(costs, chosen.choices[copy_of], chosen.segments[copy_of], steps)


def _least_costs(projection: Projection, table: Table) -> tuple[Floats, Ints, Ints]:
    """What prunes the search: at each depth, the least that the open choices add to each plane.

    It ignores the constraints. Also returns where each depth begins, and how many states each one lists.
    """
    space, ranges = table.space, projection.columns.ranges
    planes, on_line = projection.on_integers[projection.limits :], projection.on_line[projection.limits :]
    if space.has_line:
        own, least = table.segments, np.full((space.cells, len(planes)), np.inf)
        ends = [(own.slope[:, None] - on_line) * end[:, None] for end in (own.left, own.right)]
        np.minimum.at(least, own.owner, own.intercept[:, None] + np.minimum(*ends))
    else:
        least = np.repeat(table.values[:, None], len(planes), axis=1)
    inner = len(ranges) - len(space.listed)
    sizes, levels = np.append(np.ones(inner), space.sizes).astype(np.int64), [least]
    for depth in reversed(range(len(ranges))):
        if depth < inner:
            least = least - (ranges[depth, :, None] * planes[:, depth]).max(axis=0)
        else:
            terms = (ranges[depth, 0] + np.arange(sizes[depth]))[:, None] * planes[:, depth]
            least = (least.reshape(-1, *terms.shape) - terms).min(axis=1)
        levels.insert(0, least)
    return np.concatenate(levels), np.cumsum([0, *map(len, levels[:-1])]), sizes


@dataclass(frozen=True)
class Envelopes:
    """The cost of some nodes as functions of the incoming line, with the choice behind each segment."""

    costs: Segments
    """An owner is the number of an outcome times the number of states, plus that of a state."""
    integers: Floats
    offset: Floats
    rate: Floats
    """The outgoing line is `offset + rate * x` where the incoming one is `x`."""
    segments: Ints
    """Which segment of the cost-to-go holds it."""
    steps: int


def as_line(table: Table) -> Table:
    """A table with a line as it is. One without gets a constant segment in each feasible cell."""
    if table.space.has_line:
        return table
    cells = np.flatnonzero(np.isfinite(table.values))
    ones = np.ones(len(cells))
    return Table(table.space, table.values, Segments(cells, -ones, ones, table.values[cells], 0 * ones))


def cost_functions(
    projection: Projection, table: Table, before: StateSpace, states: Floats, unit: float
) -> Envelopes:
    """For each outcome of `projection` and each row of `states`, the least cost all along the line."""
    owners, integers, rests = _patterns(projection, table.space, before, states)
    cells = table.space.cells_of(integers[:, integers.shape[1] - len(table.space.listed) :])
    on_x = np.ascontiguousarray(projection.on_incoming[:, before.line])
    rows = as_line(table).as_rows()
    room = 4 * len(projection.right) * len(states) * (len(rows[0]) // table.space.cells + 8)
    arguments = rests, owners, cells, on_x, projection.on_line, projection.limits, *rows
    found, steps = _envelopes(arguments, before, unit, room)
    offset, rate, segment, pattern = found.T[4:8]
    return Envelopes(
        _costs(found),
        integers[pattern.astype(np.int64)],
        offset,
        rate,
        segment.astype(np.int64),
        steps + tuning.STEPS_PER_PATTERN * len(owners),
    )


def least_of(parts: list[Segments], space: StateSpace, unit: float) -> Segments:
    """For each owner, the least of its functions in all the parts."""
    if len(parts) == 1:
        return parts[0]
    count = len(parts)
    joined = Segments.join([replace(part, owner=part.owner * count + at) for at, part in enumerate(parts)])
    functions, first = np.unique(joined.owner, return_index=True)
    # Each function is the cost-to-go of a stage that costs nothing, and hands on the state that it receives.
    on_x = np.array([-1.0, 1.0, 0.0])
    stage = np.zeros((len(functions), 3)), functions // count, np.arange(len(functions)), on_x, -on_x, 2
    rows = np.column_stack([joined.left, joined.right, joined.intercept, joined.slope])
    found, _ = _envelopes((*stage, rows, np.append(first, len(rows))), space, unit, 4 * len(rows))
    return _costs(found)


def _envelopes(arguments: tuple[Any, ...], space: StateSpace, unit: float, room: int) -> tuple[Floats, int]:
    """Call the kernel, with more room until that is enough. Returns its segments and its steps."""
    from sbound.decomposition.dynamic_programming.kernels import envelopes

    box, counts, room = (space.low[space.line], space.high[space.line]), np.zeros(2, np.int64), room + 4096
    while True:
        found = np.empty((room, 9))
        every: tuple[Any, ...] = (*arguments, *box, MARGIN * unit, found, counts)
        envelopes(*every)
        if counts[0] >= 0:
            found = found[: counts[0]]
            return found[(found[:, 0] < FAR) & (found[:, 1] > -FAR)], int(counts[1])
        if (room := 4 * room) > tuning.MAX_CANDIDATES:
            raise OutOfReach("a cost-to-go has too many pieces")


def _costs(found: Floats) -> Segments:
    left, right, intercept, slope, offset = found.T[:5]
    if ((np.abs(offset) >= FAR) & (intercept < -FAR)).any():
        raise OutOfReach("the cost can fall without limit")
    left, right = np.where(left <= -FAR, -ENDLESS, left), np.where(right >= FAR, ENDLESS, right)
    return Segments(found[:, -1].astype(np.int64), left, right, intercept, slope)


def _patterns(
    projection: Projection, after: StateSpace, before: StateSpace, states: Floats
) -> tuple[Ints, Floats, Floats]:
    """Every choice of the integers that some values of the two lines may allow: its owner and its rests."""
    limits, on_x = projection.limits, projection.on_incoming[: projection.limits, before.line]
    most = np.maximum(on_x * before.low[before.line], on_x * before.high[before.line])
    reach = projection.reach(after) + most + ROUNDING * np.abs(most)
    rests = (projection.right[:, None] - projection.shift(states)).reshape(-1, len(projection.on_line))
    owners = np.flatnonzero((rests[:, :limits] <= reach[0]).all(axis=1))
    rests, integers = rests[owners], np.zeros((len(owners), 0))
    for depth, (low, high) in enumerate(projection.columns.ranges):
        entries = projection.on_integers[:, depth]
        above, below = (np.flatnonzero(way * entries[:limits] > 0) for way in (1, -1))
        needed = rests[:, :limits] - reach[depth + 1]
        needed -= ROUNDING * np.abs(needed)
        first = np.ceil((needed[:, above] / entries[above]).max(axis=1, initial=low)).clip(max=high + 1)
        stop = np.floor((needed[:, below] / entries[below]).min(axis=1, initial=high)).clip(first - 1) + 1
        if (stop - first).sum() * len(entries) > tuning.MAX_PATTERN_NUMBERS:
            raise OutOfReach("the integers of a stage have too many combinations of values")
        values, parent = expand_ranges(first.astype(np.int64), stop.astype(np.int64))
        terms = values[:, None] * entries
        rests = rests[parent] - terms - ROUNDING * np.abs(terms)
        owners, integers = owners[parent], np.column_stack([integers[parent], values])
    return owners, integers, np.ascontiguousarray(rests)
