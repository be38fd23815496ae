"""Raise the Lagrangian bound by cycles of subgradient steps.

The subgradient of a price is its row's excess at its node, as the components decide. It is not weighed by the
node's probability, so a deep node's price moves as fast as the root's. Each is divided by its own recent
size and smoothed, as in Nadam (Dozat, 2016), which follows the narrow ridges of the dual function. Within a
cycle the steps shrink, and the next starts long again (Loshchilov and Hutter, 2017). Any prices within their
limits give a valid bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.components import tuning
from sbound.decomposition.components.lattice import CouplingRows

Oracle = Callable[[Floats], tuple[float, Floats] | None]
"""From prices, their bound and the rows' activity; or None if they give no bound."""


@dataclass(frozen=True)
class PricedBound:
    bound: float
    prices: Floats
    """A row for each node, and a column for each coupling row."""

    def or_better(self, prices: Floats, found: tuple[float, Floats] | None) -> "PricedBound":
        return PricedBound(found[0], prices) if found and found[0] > self.bound else self


def best_of(oracle: Oracle, *candidates: Floats) -> PricedBound:
    best = PricedBound(-math.inf, candidates[0])
    for prices in candidates:
        best = best.or_better(prices, oracle(prices))
    return best


def climb(oracle: Oracle, rows: CouplingRows, typical: Floats, best: PricedBound, steps: int) -> PricedBound:
    """One cycle from the best prices so far. `typical` is the scale of each price."""
    best, mean = take_steps(oracle, rows, typical, best, steps)
    return best.or_better(mean, oracle(mean))


def take_steps(
    oracle: Oracle, rows: CouplingRows, typical: Floats, best: PricedBound, steps: int
) -> tuple[PricedBound, Floats]:
    """The steps of a cycle. Returns their best prices, and the mean of the last few, as yet untried.

    A short cycle takes short steps, since it has no time to recover from long ones.
    """
    first = min(tuning.LONGEST_STEP, tuning.STEP_PER_STEP * steps)
    last = min(first, tuning.LAST_STEP, tuning.LAST_STEP * tuning.LONG_CYCLE / steps)
    momentum = max(0.0, min(tuning.MOMENTUM, 1 - 2 / steps))
    prices, mean = best.prices, best.prices
    direction, square = np.zeros((2, *prices.shape))
    for step, length in enumerate(np.geomspace(first, last, steps), 1):
        if (found := oracle(prices)) is None:
            prices, direction = rows.allowed((prices + best.prices) / 2), 0 * direction
            continue
        best, excess = best.or_better(prices, found), subgradient(rows, prices, found[1])
        square += (excess**2 - square) * max(1 / step, 1 - tuning.MEMORY)
        excess /= np.sqrt(square) + 1e-100
        direction = momentum * direction + (1 - momentum) * excess
        ahead = momentum * direction + (1 - momentum) * excess
        prices = rows.allowed(prices + length * (typical + tuning.OWN_SIZE * np.abs(prices)) * ahead)
        mean = mean + min(1.0, tuning.AVERAGED_PART / steps) * (prices - mean)
    return best, rows.allowed(mean)


def subgradient(rows: CouplingRows, prices: Floats, activity: Floats) -> Floats:
    """Each row's excess, but none where its price can go no further."""
    excess = np.where(prices == 0, rows.excess(activity), activity - rows.pressed_limits(prices))
    return np.where(
        np.where(excess > 0, prices >= rows.greatest_price, prices <= rows.least_price), 0.0, excess
    )
