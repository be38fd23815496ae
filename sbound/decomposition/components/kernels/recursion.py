"""The Bellman recursion for components on all the nodes, and then their decisions from the first stage on."""

from typing import NamedTuple

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.compiling import REAL, WHOLE, record, whole
from sbound.decomposition.components import tables as t
from sbound.decomposition.components.kernels import functions as f
from sbound.decomposition.components.kernels.coarsen import coarsen
from sbound.decomposition.components.kernels.compiling import compiled
from sbound.decomposition.components.kernels.node import (
    SLIVER,
    Room,
    find_limits,
    load_node,
    pattern_cost,
    run_steps,
    trace_back,
)
from sbound.decomposition.components.kernels.penalty import POINTS
from sbound.decomposition.components.tables import Block, Blocks, Charges, Futures, Nodes, Visits

SEGMENTS = 2000
"""The room for one function while it is worked out."""
PLAYS = (4.0, 1e3)
"""A visit may move its incoming state by so many margins: the first of these that gives a decision."""


class Plan(NamedTuple):
    """What the decisions of the components come to. Visits have a row each."""

    activity: Floats
    """Of the coupling rows. Each component adds the change in its part."""
    values: Floats
    """For each block and visit, the values of the items. If this is empty, none are kept."""
    first_value: Ints
    """For each component and stage."""
    cell: Ints
    """For each component, the discrete state that each visit of the first stage receives."""
    line: Floats
    """Likewise the continuous state."""
    costs: Floats
    """Likewise what follows from it, with the charges."""


@compiled()
def _prepare(block: Block, patterns: tuple[int, int], room: Room) -> None:
    for pattern in range(patterns[0], patterns[1]):
        find_limits(block, pattern, room.limits[pattern])


@compiled()
def _future(futures: Futures, nodes: Nodes, level: int, node: int, block: Block, pattern: int) -> int:
    """The number of the function that follows a pattern at a node."""
    future = nodes.future[node] - nodes.first_future[level]
    return int(futures.first_span[level] + future * block.facts[t.CELLS_OUT] + block.cells[pattern, 1])


@compiled()
def _recall(block: Block, plan: Plan, first: int, visit: int, room: Room) -> None:
    """Note a visit's values, which start at `first`, and its activity."""
    for item in range(len(block.items)):
        room.current[item] = plan.values[first + item]
    for use in range(len(block.uses)):
        row = block.uses[use, t.COUPLING_ROW]
        room.activity[0, row] = plan.activity[visit, row]


@compiled(inline=False)
def _node_costs(
    block: Block,
    nodes: Nodes,
    level: int,
    first_value: int,
    charges: Charges,
    plan: Plan,
    futures: Futures,
    costs: Futures,
    room: Room,
) -> None:
    """Fill `costs` with a function of the incoming continuous state, for each node and incoming cell."""
    patterns, written, span = len(block.cells), 0, 0
    own, joined, everywhere = room.spare[0], room.spare[1], (-np.inf, np.inf)
    for node in range(nodes.first_node[level], nodes.first_node[level + 1]):
        position = node - nodes.first_node[level]
        load_node(block, nodes, level, node, charges, room)
        if block.facts[t.LIMITS_VARY] or not position:
            _prepare(block, (whole(0), patterns), room)
        if len(charges.stiffness):
            _recall(block, plan, first_value + position * len(block.items), node, room)
        pattern = 0
        for cell in range(block.facts[t.CELLS_IN]):
            if written + SEGMENTS > len(costs.segments):
                room.status[0] = t.NO_ROOM
                return
            least, count = costs.segments[written : written + SEGMENTS], whole(0)
            while pattern < patterns and block.cells[pattern, 0] == cell:
                limits, at = room.limits[pattern], _future(futures, nodes, level, node, block, pattern)
                if limits[len(block.items), 0]:
                    future = futures.segments[futures.spans[at, 0] : futures.spans[at, 1]]
                    cost = pattern_cost(block, pattern, charges, node, room)
                    cost += run_steps(block, block.backward, limits, everywhere, future, charges, node, room)
                    if cost < np.inf:
                        last, out = len(block.backward) - 1, own if count else least
                        if block.facts[t.INCOMING_ITEM] < 0:
                            found = f.append(out, 0, -t.ENDLESS, t.ENDLESS, cost, 0.0)
                        else:
                            found = f.weighted(room.functions[last, : room.lengths[last]], 1.0, cost, out)
                        if count:
                            found = f.lower(least[:count], own[:found], joined)
                            f.weighted(joined[:found], 1.0, 0.0, least)
                        count = found
                        if count == SEGMENTS:
                            room.status[0] = t.TOO_MANY_SEGMENTS
                pattern += 1
            costs.spans[span, 0], costs.spans[span, 1] = written, written + count
            written, span = written + count, span + 1


@compiled(inline=False)
def _expectations(
    nodes: Nodes,
    level: int,
    cells: int,
    sliver: float,
    costs: Futures,
    futures: Futures,
    written: int,
    room: Room,
) -> int:
    """Add the costs-to-go of a stage, from the `costs` of the next. Returns the segments so far."""
    span = futures.first_span[level]
    for future in range(nodes.first_future[level], nodes.first_future[level + 1]):
        first, stop = nodes.first_edge[future], nodes.first_edge[future + 1]
        for cell in range(cells):
            total, other = room.spare[0], room.spare[1]
            count = f.append(total, 0, -t.ENDLESS, t.ENDLESS, 0.0, 0.0)
            for edge in range(first, stop):
                at = (nodes.child[edge] - nodes.first_node[level + 1]) * cells + cell
                child = costs.segments[costs.spans[at, 0] : costs.spans[at, 1]]
                count = f.add(total[:count], child, nodes.weight[edge], other)
                total, other = other, total
                if count == SEGMENTS:
                    room.status[0] = t.TOO_MANY_SEGMENTS
                elif edge + 1 == stop:
                    count = coarsen(total[:count], room.loss, sliver, room.most_segments)
                elif count > SEGMENTS // 2:
                    count = coarsen(total[:count], room.loss / 4, sliver, whole(SEGMENTS // 4))
            if written + count > len(futures.segments):
                room.status[0] = t.NO_ROOM
                return written
            f.weighted(total[:count], 1.0, 0.0, futures.segments[written:])
            futures.spans[span, 0], futures.spans[span, 1] = written, written + count
            written, span = written + count, span + 1
    return written


@compiled(inline=False)
def _copy_horizon(horizon: Futures, component: int, futures: Futures, level: int, status: Ints) -> int:
    """Take the last stage's costs-to-go from those that were given. Returns how many segments they have."""
    first, stop = horizon.first_span[component], horizon.first_span[component + 1]
    start = horizon.spans[first, 0] if first < stop else 0
    given = horizon.segments[start : horizon.spans[stop - 1, 1] if first < stop else 0]
    if len(given) > len(futures.segments):
        status[0] = t.NO_ROOM
    for span in range(first, stop):
        for end in range(2):
            futures.spans[futures.first_span[level] + span - first, end] = horizon.spans[span, end] - start
    return f.weighted(given, 1.0, 0.0, futures.segments)


@compiled()
def _decide(
    block: Block,
    nodes: Nodes,
    level: int,
    node: int,
    cell: int,
    line: float,
    charges: Charges,
    futures: Futures,
    room: Room,
    decisions: Floats,
) -> tuple[float, int]:
    """Fill in the best decisions at a node from one state. Returns their cost and their pattern, or -1."""
    first = stop = int(np.searchsorted(block.cells[:, 0], cell))
    while stop < len(block.cells) and block.cells[stop, 0] == cell:
        stop += 1
    if block.facts[t.LIMITS_VARY]:
        _prepare(block, (first, stop), room)
    least, best = np.inf, -1
    for play in PLAYS:
        state = line - play * block.sizes[t.MARGIN], line + play * block.sizes[t.MARGIN]
        for pattern in range(first, stop if best < 0 else first):
            limits, at = room.limits[pattern], _future(futures, nodes, level, node, block, pattern)
            if limits[len(block.items), 0]:
                future = futures.segments[futures.spans[at, 0] : futures.spans[at, 1]]
                cost = pattern_cost(block, pattern, charges, node, room)
                cost += run_steps(block, block.forward, limits, state, future, charges, node, room)
                if cost < least:
                    least, best = cost, pattern
                    trace_back(block, pattern, room, decisions)
    return least, best


@compiled(inline=False)
def _visit_stage(
    block: Block,
    nodes: Nodes,
    visits: Visits,
    level: int,
    component: int,
    charges: Charges,
    plan: Plan,
    futures: Futures,
    room: Room,
    cells: Ints,
    lines: Floats,
    decisions: Floats,
) -> None:
    """Decide the visits of a stage, and note the states that they hand on in `cells` and `lines`."""
    if not block.facts[t.LIMITS_VARY]:
        _prepare(block, (whole(0), len(block.cells)), room)
    for visit in range(visits.first_visit[level], visits.first_visit[level + 1]):
        node, parent = visits.node[visit], visits.parent[visit]
        first = plan.first_value[component, level] + (visit - visits.first_visit[level]) * len(block.items)
        load_node(block, nodes, level, node, charges, room)
        if len(plan.values):
            _recall(block, plan, first, visit, room)
        cell = cells[parent] if level else plan.cell[component, visit]
        line = lines[parent] if level else plan.line[component, visit]
        cost, pattern = _decide(block, nodes, level, node, cell, line, charges, futures, room, decisions)
        if pattern < 0:
            room.status[0] = room.status[0] or t.NO_DECISION
            return
        if not level:
            plan.costs[component, visit] = cost
        cells[visit] = block.cells[pattern, 1]
        lines[visit] = decisions[block.facts[t.OUTGOING_ITEM]] if block.facts[t.OUTGOING_ITEM] >= 0 else 0.0
        for item in range(len(block.items)):
            value = min(max(decisions[item], room.limits[pattern, item, 0]), room.limits[pattern, item, 1])
            change = value
            if len(plan.values):
                change, plan.values[first + item] = value - room.current[item], value
            for use in range(block.items[item, t.FIRST_USE], block.items[item, t.STOP_USE] if change else 0):
                entry = block.numbers[block.uses[use, t.ENTRY]]
                plan.activity[visit, block.uses[use, t.COUPLING_ROW]] += entry * change


@compiled(inline=False, allocates=True)
def _block(blocks: Blocks, number: int) -> Block:
    """One of the blocks, with numbers of its own that may be changed."""
    every, a, b = blocks.joined, blocks.starts[number], blocks.starts[number + 1]
    return Block(
        every.numbers[a[0] : b[0]].copy(),
        every.varying[a[1] : b[1]],
        every.items[a[2] : b[2]],
        every.box[a[3] : b[3]],
        every.rows[a[4] : b[4]],
        every.terms[a[5] : b[5]],
        every.uses[a[6] : b[6]],
        every.cells[a[7] : b[7]],
        every.patterns[a[8] : b[8]],
        every.backward[a[9] : b[9]],
        every.forward[a[10] : b[10]],
        every.facts[a[11] : b[11]],
        every.sizes[a[12] : b[12]],
    )


_REALS, _WHOLES, _MATRIX, _TABLE = REAL[::1], WHOLE[::1], REAL[:, ::1], WHOLE[:, ::1]
_BLOCK = record(
    [_REALS, _TABLE, _TABLE, _MATRIX, *[_TABLE] * 4, _REALS, _TABLE, _TABLE, _WHOLES, _REALS], Block
)
_FUTURES = record([_MATRIX, _TABLE, _WHOLES], Futures)


@compiled(
    record([_BLOCK, _TABLE, WHOLE], Blocks),
    _WHOLES,
    record([WHOLE, *[_WHOLES] * 3, _REALS, *[_WHOLES] * 3, _REALS], Nodes),
    record([_WHOLES] * 3, Visits),
    record([_MATRIX] * 7, Charges),
    record([_MATRIX, _REALS, _TABLE, _TABLE, _MATRIX, _MATRIX], Plan),
    *(_FUTURES, _FUTURES, _FUTURES, _WHOLES, REAL, WHOLE, _WHOLES),
)
def solve(
    blocks: Blocks,
    components: Ints,
    nodes: Nodes,
    visits: Visits,
    charges: Charges,
    plan: Plan,
    horizon: Futures,
    futures: Futures,
    costs: Futures,
    largest: Ints,
    loss: float,
    most_segments: int,
    status: Ints,
) -> None:
    """Solve these components in turn, and add their decisions to the plan. Under a penalty, visits are nodes.

    `horizon` may hold the costs-to-go of the last stage; its `first_span` is then by component. `futures` is
    left with the last component's, and `costs` is working space. `largest` is the most steps, patterns and
    items of any block. `status` receives how it ended, and how many of the components are done.
    """
    steps, patterns, items = largest[0], largest[1], largest[2]
    room = Room(
        np.empty((steps, SEGMENTS, 4)),
        np.zeros(steps, np.int64),
        np.empty((5, SEGMENTS, 4)),
        np.zeros(steps),
        np.zeros((patterns, items + 1, 2)),
        np.zeros(items),
        np.zeros(items),
        np.zeros((2, plan.activity.shape[1])),
        np.zeros(POINTS),
        status,
        loss,
        most_segments,
    )
    cells, lines, decisions = (
        np.zeros(len(visits.node), np.int64),
        np.zeros(len(visits.node)),
        np.zeros(items),
    )
    levels = len(nodes.first_node) - 1
    for component in components:
        first = component * blocks.stages + nodes.first_stage
        futures.first_span[0] = written = whole(0)
        for level in range(levels):
            count = nodes.first_future[level + 1] - nodes.first_future[level]
            cells_out = blocks.joined.facts[blocks.starts[first + level, 11] + t.CELLS_OUT]
            futures.first_span[level + 1] = futures.first_span[level] + count * cells_out
        for level in range(levels - 1, -1, -1):
            block = _block(blocks, first + level)
            if level + 1 == levels and len(horizon.first_span):
                written = _copy_horizon(horizon, component, futures, level, status)
            else:
                sliver, count = SLIVER * block.sizes[t.MARGIN], block.facts[t.CELLS_OUT]
                written = _expectations(nodes, level, count, sliver, costs, futures, written, room)
            if level and not status[0]:
                _node_costs(
                    block,
                    nodes,
                    level,
                    plan.first_value[component, level],
                    charges,
                    plan,
                    futures,
                    costs,
                    room,
                )
            if status[0]:
                return
        for level in range(len(visits.first_visit) - 1):
            block = _block(blocks, first + level)
            _visit_stage(
                block, nodes, visits, level, component, charges, plan, futures, room, cells, lines, decisions
            )
            if status[0]:
                return
        status[1] += 1
