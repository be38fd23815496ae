"""Raise the Lagrangian bound by subgradient steps, in which each price has a step length of its own.

The subgradient of a price is its row's excess at its node, as the components decide. It is not weighed by the
node's probability, so a deep node's price moves as fast as the root's. Each is divided by its own recent size
and smoothed, as in Adam (Kingma and Ba, 2015). A step grows while the excess keeps its sign, and shrinks when
it flips, as in Rprop (Riedmiller and Braun, 1993). Any prices within their limits give a valid bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.components import tuning
from sbound.decomposition.components.lattice import CouplingRows

Oracle = Callable[[Floats], tuple[float, Floats] | None]
"""From prices, their bound and the rows' activity; or None if they give no bound."""


@dataclass(frozen=True)
class Ascent:
    """The state of the search. Its arrays have a row for each node, and a column for each coupling row."""

    bound: float
    best: Floats
    """The prices that gave the bound."""
    prices: Floats
    """The next to try."""
    mean: Floats
    length: Floats
    direction: Floats
    square: Floats
    excess: Floats
    steps: int = 0

    @staticmethod
    def starting(prices: Floats, typical: Floats) -> "Ascent":
        zeros = np.zeros(prices.shape)
        return Ascent(-math.inf, prices, prices, prices, tuning.FIRST_STEP * typical, zeros, zeros, zeros)

    def climbed(self, oracle: Oracle, rows: CouplingRows, steps: int) -> "Ascent":
        """After so many more calls of the oracle. If there are several, the last tries the mean prices."""
        ascent = self
        for _ in range(max(steps - 1, 1)):
            ascent = ascent._stepped(oracle(ascent.prices), rows)
        mean = rows.allowed(ascent.mean)
        return ascent.noting(mean, oracle(mean)) if steps > 1 else ascent

    def noting(self, prices: Floats, found: tuple[float, Floats] | None) -> "Ascent":
        """With these prices for the best, if they are."""
        return replace(self, bound=found[0], best=prices) if found and found[0] > self.bound else self

    def _stepped(self, found: tuple[float, Floats] | None, rows: CouplingRows) -> "Ascent":
        prices = self.prices
        if found is None:
            halfway = rows.allowed((prices + self.best) / 2)
            return replace(self, prices=halfway, length=self.length / 2, direction=0 * self.direction)
        excess = np.where(prices == 0, rows.excess(found[1]), found[1] - rows.pressed_limits(prices))
        excess[np.where(excess > 0, prices >= rows.greatest_price, prices <= rows.least_price)] = 0.0
        square = tuning.MEMORY * self.square + (1 - tuning.MEMORY) * excess**2
        size = np.sqrt(square / (1 - tuning.MEMORY ** (self.steps + 1))) + 1e-100
        agreement = (excess / size * (self.excess / size)).clip(-1, 1)
        length = self.length * (1 + tuning.ADAPTATION * agreement - tuning.DECAY)
        direction = tuning.MOMENTUM * self.direction + (1 - tuning.MOMENTUM) * excess / size
        moved = rows.allowed(prices + length * direction)
        mean = self.mean + tuning.AVERAGING * (moved - self.mean)
        noted = self.noting(prices, found)
        return Ascent(noted.bound, noted.best, moved, mean, length, direction, square, excess, self.steps + 1)
