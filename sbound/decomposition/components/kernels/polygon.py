"""The least cost of an item that several rows tie to one other, as a function of that other.

A convex cost that is written as `cost >= slope * x + intercept`, once for each piece, is the usual case. Each
row is a *side*: an item whose limits are those of `own + ratio * other`, and whose cost is that ratio.
"""

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.components.kernels.compiling import compiled
from sbound.decomposition.components.kernels.functions import UNBOUNDED, append
from sbound.decomposition.components.tables import ENDLESS, FAR


@compiled()
def _line(limits: Floats, ratios: Floats, item: int, side: int, first: int, end: int) -> tuple[float, float]:
    """The line of a lower (0) or upper (1) limit. The side before the first is the item's own limit."""
    return (limits[item, end], 0.0) if side < first else (limits[side, end], -ratios[side])


@compiled(inline=False)
def projected(
    limits: Floats, costs: Floats, item: int, first: int, stop: int, margin: float, out: Floats
) -> int:
    """The function for the sides from `first` to `stop`."""
    left, right = -ENDLESS, ENDLESS
    for below in range(first - 1, stop):
        for above in range(first - 1, stop):
            low, low_slope = _line(limits, costs, item, below, first, 0)
            high, high_slope = _line(limits, costs, item, above, first, 1)
            if low > -FAR and high < FAR:
                room, closing = high - low + 2 * margin, low_slope - high_slope
                if closing > 0:
                    right = min(right, room / closing + margin)
                elif closing < 0:
                    left = max(left, room / closing - margin)
    if costs[item] == 0:
        return append(out, 0, left, right, 0.0, 0.0)

    # The greatest of the lines. Wherever the switches fall, no single line is above it.
    count, end, flattest = 0, 0 if costs[item] > 0 else 1, -np.inf
    while left < right:
        found, intercept, slope, until = False, 0.0, 0.0, right
        for is_choosing in (True, False):
            for side in range(first - 1, stop):
                limit, rate = _line(limits, costs, item, side, first, end)
                own, rise = costs[item] * limit, costs[item] * rate
                if abs(limit) >= FAR or rise <= flattest:
                    continue
                if is_choosing and (not found or own - intercept + (rise - slope) * left > 0):
                    found, intercept, slope = True, own, rise
                elif not is_choosing and rise > slope:
                    until = min(until, (intercept - own) / (rise - slope))
        if not found:
            return UNBOUNDED
        count = append(out, count, left, until, intercept, slope)
        left, flattest = max(left, until), slope
    return count


@compiled(inline=False)
def best_value(limits: Floats, costs: Floats, item: int, first: int, stop: int, other: float) -> float:
    """The item's cheapest value beside this value of the other."""
    low, high = limits[item, 0], limits[item, 1]
    for side in range(first, stop):
        low = max(low, limits[side, 0] - costs[side] * other)
        high = min(high, limits[side, 1] - costs[side] * other)
    return float(low if costs[item] > 0 else high if costs[item] < 0 else min(max(0.0, low), high))
