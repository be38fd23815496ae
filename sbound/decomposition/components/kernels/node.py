"""One block at one node: its limits and costs, the steps for a pattern, and the way back to the decisions."""

from typing import NamedTuple

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.components import tables as t
from sbound.decomposition.components.kernels import functions as f
from sbound.decomposition.components.kernels.coarsen import coarsen
from sbound.decomposition.components.kernels.compiling import compiled
from sbound.decomposition.components.kernels.penalty import charged_cost, item_charge, row_charge
from sbound.decomposition.components.kernels.polygon import best_value, projected
from sbound.decomposition.components.tables import Block, Charges, Nodes

ROUNDING = 1e-14
"""A row is relaxed by this share of its terms, where that is more than the margin covers."""
NEARLY = 5e-7
"""A row of integers, or a limit on one, may be missed by this much, as in every solve."""
SLIVER = 1000
"""A segment that is no wider than so many margins may be the trace of margins alone."""


class Room(NamedTuple):
    """Working space, and how closely functions are followed."""

    functions: Floats
    """One for each step."""
    lengths: Ints
    spare: Floats
    values: Floats
    """For each step, the point at which its function is read on the way back."""
    limits: Floats
    """For each pattern and item. After the last item comes 1, or 0 if the rows rule the pattern out."""
    costs: Floats
    """For each item, with the prices."""
    current: Floats
    """Each item's value in the plan that is being changed."""
    activity: Floats
    """Of the coupling rows in that plan, and then with the pattern in hand."""
    points: Floats
    status: Ints
    loss: float
    most_segments: int


@compiled()
def _widening(block: Block, value: float, margin: float) -> float:
    """The margin, or more for a value so large that its rounding would swallow the block's."""
    rounding = ROUNDING * abs(value)
    return max(margin, rounding) if rounding > block.sizes[t.COVERED] and abs(value) < t.FAR else margin


@compiled()
def find_limits(block: Block, pattern: int, limits: Floats) -> None:
    """Fill in each item's limits under a pattern."""
    numbers, first = block.numbers, pattern * block.facts[t.ENUMERATED]
    for item in range(len(block.items)):
        limits[item, 0], limits[item, 1] = block.box[item, 0], block.box[item, 1]
    is_feasible = True
    for row in range(len(block.rows)):
        low, high = numbers[block.rows[row, t.LOWER]], numbers[block.rows[row, t.UPPER]]
        total = size = 0.0
        for at in range(block.rows[row, t.FIRST_TERM], block.rows[row, t.STOP_TERM]):
            term = numbers[block.terms[at, t.ENTRY]] * block.patterns[first + block.terms[at, t.ITEM]]
            total, size = total + term, size + abs(term)
        item, factor = block.rows[row, t.ITEM], numbers[block.rows[row, t.FACTOR]]
        below, above = ROUNDING * (size + abs(low)), ROUNDING * (size + abs(high))
        if item < 0 or factor == 0:
            is_feasible = is_feasible and low - below - NEARLY <= total <= high + above + NEARLY
            continue
        covered = block.sizes[t.COVERED] * abs(factor)
        low = (low - total - (below if below > covered else 0.0)) / factor
        high = (high - total + (above if above > covered else 0.0)) / factor
        if factor < 0:
            low, high = high, low
        limits[item, 0], limits[item, 1] = max(limits[item, 0], low), min(limits[item, 1], high)
    for item in range(len(block.items)):
        if block.items[item, t.KIND] != t.CONTINUOUS:
            limits[item, 0] = np.ceil(limits[item, 0] - NEARLY)
            limits[item, 1] = np.floor(limits[item, 1] + NEARLY)
        play = 2 * _widening(block, limits[item, 1], block.sizes[t.MARGIN])
        is_feasible = is_feasible and limits[item, 0] < limits[item, 1] + play
    limits[len(block.items), 0] = is_feasible


@compiled()
def load_node(block: Block, nodes: Nodes, level: int, node: int, charges: Charges, room: Room) -> None:
    """Fill in the block's numbers and the items' costs at a node. `level` counts from the first stage."""
    count = nodes.first_node[level + 1] - nodes.first_node[level]
    first = nodes.first_number[level] + node - nodes.first_node[level]
    for at in range(len(block.varying)):
        block.numbers[block.varying[at, 0]] = nodes.numbers[first + block.varying[at, 1] * count]
    for item in range(len(block.items)):
        cost = block.numbers[block.items[item, t.COST]]
        size = abs(cost)
        if not len(charges.stiffness):
            for use in range(block.items[item, t.FIRST_USE], block.items[item, t.STOP_USE]):
                entry = block.numbers[block.uses[use, t.ENTRY]]
                cost += entry * charges.price[node, block.uses[use, t.COUPLING_ROW]]
        room.costs[item] = cost if abs(cost) > f.LEVEL * size else 0.0


@compiled()
def pattern_cost(block: Block, pattern: int, charges: Charges, node: int, room: Room) -> float:
    """What a pattern's own integers cost. Under a penalty, this also sets the activity with the pattern."""
    enumerated, cost = block.facts[t.ENUMERATED], 0.0
    for item in range(enumerated):
        cost += room.costs[item] * block.patterns[pattern * enumerated + item]
    if len(charges.stiffness):
        for use in range(len(block.uses)):
            row = block.uses[use, t.COUPLING_ROW]
            room.activity[1, row] = room.activity[0, row]
        own = block.items[enumerated - 1, t.STOP_USE] if enumerated else 0
        for use in range(own):
            item = block.uses[use, t.ITEM]
            move = block.patterns[pattern * enumerated + item] - room.current[item]
            room.activity[1, block.uses[use, t.COUPLING_ROW]] += (
                block.numbers[block.uses[use, t.ENTRY]] * move
            )
        for use in range(own):
            if block.uses[use, t.SHARERS] < 0:
                row = block.uses[use, t.COUPLING_ROW]
                cost += row_charge(charges, node, row, room.activity[1, row])
    return cost


@compiled()
def _own_cost(
    block: Block,
    item: int,
    ends: tuple[float, float],
    margin: float,
    charges: Charges,
    node: int,
    room: Room,
    out: Floats,
) -> int:
    """An item's cost within its limits. Single values are widened by `margin`, which may be zero."""
    low, high = ends
    cost, value = room.costs[item], room.current[item]
    is_charged = len(charges.stiffness) > 0 and block.items[item, t.FIRST_USE] < block.items[item, t.STOP_USE]
    if block.items[item, t.KIND] == t.INTEGER or low == high:
        count = int(high - low) + 1
        for row in range(count):
            at = low + row
            charge = (
                item_charge(block, item, charges, node, room.activity[1], at - value) if is_charged else 0.0
            )
            play = _widening(block, at, margin)
            f.write(out, row, at - play, at + play, charge, cost)
        return count
    low -= _widening(block, low, block.sizes[t.MARGIN])
    high += _widening(block, high, block.sizes[t.MARGIN])
    if is_charged:
        return charged_cost(
            block, item, cost, (low, high), charges, node, room.activity[1], value, room.points, out
        )
    return f.append(out, 0, low, high, 0.0, cost)


@compiled(inline=False)
def _without_entry(operation: int, function: Floats, margin: float, out: Floats) -> int:
    """An image or a preimage where the node's entry is zero."""
    if operation == t.IMAGE:
        least = f.minimum(function, 0.0)[0]
        return f.UNBOUNDED if least == -np.inf else f.append(out, 0, -margin, margin, least, 0.0)
    least = np.inf
    for row in range(len(function)):
        if function[row, t.LEFT] <= 0 <= function[row, t.RIGHT]:
            least = min(least, function[row, t.INTERCEPT])
    return f.append(out, 0, -t.ENDLESS, t.ENDLESS, least, 0.0) if least < np.inf else 0


@compiled()
def _has_points(function: Floats) -> bool:
    found = False
    for row in range(len(function)):
        found = found or function[row, t.LEFT] >= function[row, t.RIGHT]
    return found


@compiled()
def run_steps(
    block: Block,
    steps: Ints,
    limits: Floats,
    state: tuple[float, float],
    future: Floats,
    charges: Charges,
    node: int,
    room: Room,
) -> float:
    """Work out each step's function, with the incoming continuous state between the ends of `state`.

    Returns the sum of the minima, or infinity if the pattern has no feasible point.
    """
    total, margin = 0.0, block.sizes[t.MARGIN]
    for step in range(len(steps)):
        operation, a, b, out = steps[step, 0], steps[step, 1], steps[step, 2], room.functions[step]
        if operation <= t.POINT_COST:
            low, high = limits[a, 0], limits[a, 1]
            if a == block.facts[t.INCOMING_ITEM]:
                low, high = max(low, state[0]), min(high, state[1])
            widening = margin if operation == t.OWN_COST else 0.0
            count = _own_cost(block, a, (low, high), widening, charges, node, room, out)
        elif operation == t.PROJECT:
            count = projected(limits, room.costs, a, b, steps[step, 3], margin, out)
        elif operation == t.FUTURE:
            count = f.weighted(future, 1.0, 0.0, out)
        else:
            first = room.functions[a, : room.lengths[a]]
            if operation == t.ADD:
                count = f.add(first, room.functions[b, : room.lengths[b]], 1.0, out)
            elif operation == t.CONVOLVE:
                second = room.functions[b, : room.lengths[b]]
                if len(second) > len(first) and not _has_points(second):
                    first, second = second, first
                count = f.convolve(first, second, room.spare, out)
                if room.most_segments < count < len(out):
                    count = coarsen(out[:count], room.loss, SLIVER * margin, room.most_segments)
            elif operation == t.MINIMUM:
                least, room.values[a] = f.minimum(first, 0.0)
                total, count = total + least, 1 if least > -np.inf else f.UNBOUNDED
            elif block.numbers[b] == 0:
                count = _without_entry(operation, first, margin, out)
            else:
                count = f.stretched(
                    first, block.numbers[b] if operation == t.IMAGE else -1 / block.numbers[b], out
                )
        if count == f.UNBOUNDED or count == len(out):
            room.status[0] = t.NO_MINIMUM if count == f.UNBOUNDED else t.TOO_MANY_SEGMENTS
        if not 0 < count < len(out):
            return np.inf
        room.lengths[step] = count
    return total


@compiled()
def trace_back(block: Block, pattern: int, room: Room, decisions: Floats) -> None:
    """After the forward steps have run, fill in the value of each item at their minimum."""
    steps, values, enumerated = block.forward, room.values, block.facts[t.ENUMERATED]
    for item in range(enumerated):
        decisions[item] = block.patterns[pattern * enumerated + item]
    for step in range(len(steps) - 1, -1, -1):
        operation, a, b = steps[step, 0], steps[step, 1], steps[step, 2]
        if operation <= t.POINT_COST:
            decisions[a] = values[step]
        elif operation == t.PROJECT:
            decisions[a] = best_value(room.limits[pattern], room.costs, a, b, steps[step, 3], values[step])
        elif operation == t.ADD:
            values[a] = values[b] = values[step]
        elif operation == t.CONVOLVE:
            first, second = room.functions[a, : room.lengths[a]], room.functions[b, : room.lengths[b]]
            values[a], values[b] = f.split(first, second, values[step], block.sizes[t.MARGIN] / 8)
        elif operation == t.PREIMAGE:
            values[a] = -block.numbers[b] * values[step]
        elif operation == t.IMAGE and block.numbers[b] != 0:
            values[a] = values[step] / block.numbers[b]
        elif operation == t.IMAGE:
            values[a] = f.minimum(room.functions[a, : room.lengths[a]], 0.0)[1]
