"""The augmented Lagrangian's charge for the coupling rows, as a function of one item.

A row with activity `a`, price `p` and stiffness `k` costs `k / 2` times the squared distance of `a + p / k`
from its limits. Beyond the limits of its price, where a slack variable takes over, it goes on as a line.
This steers a search for a plan. No bound rests on it.
"""

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.components.kernels.compiling import compiled
from sbound.decomposition.components.kernels.functions import append
from sbound.decomposition.components.tables import (
    COUPLING_ROW,
    ENTRY,
    FAR,
    FIRST_USE,
    KIND,
    MARGIN,
    MOVERS,
    RELAXED,
    SHARERS,
    STOP_USE,
    TYPICAL,
    Block,
    Charges,
)

POINTS = 7
CLOSE = 16
"""Points within so many margins count as one."""
REACH = 100.0
"""An item with no limit is kept within so many typical limits of its value."""


@compiled()
def row_charge(charges: Charges, node: int, row: int, activity: float) -> float:
    stiffness = charges.stiffness[node, row]
    shifted = activity + charges.price[node, row] / stiffness
    distance = shifted - min(max(shifted, charges.lower[node, row]), charges.upper[node, row])
    slope = min(max(stiffness * distance, charges.least_price[node, row]), charges.greatest_price[node, row])
    return float(slope * (distance - slope / (2 * stiffness)))


@compiled()
def _sharers(block: Block, use: int, charges: Charges, node: int) -> int:
    """Until the penalty is rigid, an item that another can make room for pays only the row's price."""
    return int(block.uses[use, MOVERS if charges.spacing[node, 0] else SHARERS])


@compiled()
def item_charge(block: Block, item: int, charges: Charges, node: int, activity: Floats, move: float) -> float:
    """What an item's rows cost if it moves from the value at which they have this `activity`.

    Where several items of a block share a row, each pays its share of what it would cost if all moved as far.
    By convexity that is no less than the true charge, so they cannot overshoot together.
    """
    charge = 0.0
    for use in range(block.items[item, FIRST_USE], block.items[item, STOP_USE]):
        row, sharers = block.uses[use, COUPLING_ROW], _sharers(block, use, charges, node)
        change = block.numbers[block.uses[use, ENTRY]] * move
        if sharers:
            charge += row_charge(charges, node, row, activity[row] + sharers * change) / sharers
        else:
            charge += charges.price[node, row] * change
    return charge


@compiled()
def _telling_points(
    block: Block, item: int, charges: Charges, node: int, activity: Floats, value: float, points: Floats
) -> None:
    """Fill in the item's value, the least and the greatest that meet its rows, and points beside those."""
    least, greatest, below, above = -np.inf, np.inf, 0.0, 0.0
    for use in range(block.items[item, FIRST_USE], block.items[item, STOP_USE]):
        row = block.uses[use, COUPLING_ROW]
        entry = _sharers(block, use, charges, node) * block.numbers[block.uses[use, ENTRY]]
        if entry != 0:
            ends = (
                value + (charges.lower[node, row] - activity[row]) / entry,
                value + (charges.upper[node, row] - activity[row]) / entry,
            )
            step = charges.spacing[node, row] / charges.stiffness[node, row] / abs(entry)
            if min(ends) > least:
                least, below = min(ends), step
            if max(ends) < greatest:
                greatest, above = max(ends), step
    points[0], points[1], points[2] = value, least, greatest
    points[3], points[4], points[5], points[6] = (
        least - below,
        least + below,
        greatest - above,
        greatest + above,
    )
    if block.items[item, KIND] == RELAXED:
        for point in range(POINTS):
            points[point] = np.ceil(points[point] - 1e-6) if point == 1 else np.floor(points[point] + 1e-6)


@compiled()
def charged_cost(
    block: Block,
    item: int,
    cost: float,
    limits: tuple[float, float],
    charges: Charges,
    node: int,
    activity: Floats,
    value: float,
    points: Floats,
    out: Floats,
) -> int:
    """An item's own cost and its charge within its limits, by chords. `points` is room for `POINTS`."""
    low, high = limits
    reach = REACH * block.sizes[TYPICAL]
    low = low if low > -FAR else min(value, high) - reach
    high = high if high < FAR else max(value, low) + reach
    _telling_points(block, item, charges, node, activity, value, points)
    count, close = 0, CLOSE * block.sizes[MARGIN]
    left, before = low, item_charge(block, item, charges, node, activity, low - value)
    while left < high:
        right = high
        for point in range(POINTS):
            if left + close < points[point] < min(right, high - close):
                right = points[point]
        after = item_charge(block, item, charges, node, activity, right - value)
        slope = (after - before) / (right - left) if right - left > close else 0.0
        count = append(out, count, left, right, before - slope * left, cost + slope)
        left, before = right, after
    return count
