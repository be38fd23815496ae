"""A box around the best state so far, in which the next trial state is sought (Linderoth and Wright, 2003).

Cuts say little far from where they were made, so with many states the root's optimum leaps from one poor
corner to another. The box keeps it near. It grows while the cuts predict well, and shrinks when they mislead.
It only chooses trial states, and no bound rests on it.
"""

import math

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.sddp import two_stage_tuning


class TrustRegion:
    def __init__(self, centre: Floats) -> None:
        self.centre = centre
        self.cost = math.inf
        """At the centre."""
        self._radius = two_stage_tuning.FIRST_RADIUS * (float(np.abs(centre).max(initial=0.0)) or 1.0)
        self._largest = two_stage_tuning.MOST_WIDENING * max(self._radius, 1.0)
        self._misled = 0

    @property
    def box(self) -> tuple[Floats, Floats]:
        return self.centre - self._radius, self.centre + self._radius

    @property
    def is_vast(self) -> bool:
        """Whether it has grown so far that the problem is likely to be unbounded."""
        return self._radius > self._largest

    def widen(self) -> None:
        self._radius *= 2

    def observe(self, state: Floats, predicted: float, cost: float) -> bool:
        """Compare a trial state's cost with what the cuts predicted. Returns whether it is the new centre."""
        promised = self.cost - predicted
        if cost < self.cost:
            at_edge = np.abs(state - self.centre).max(initial=0.0) > 0.99 * self._radius
            if at_edge and self.cost - cost > promised / 2:
                self.widen()
            self.centre, self.cost, self._misled = state, cost, 0
            return True
        if cost < math.inf and promised > 0:  # an infeasible state leaves a cut that bars it anyway
            excess, self._misled = (cost - self.cost) / promised, self._misled + 1
            if excess > two_stage_tuning.MISLEADING or (
                excess > 1 and self._misled >= two_stage_tuning.PATIENCE
            ):
                self._radius, self._misled = self._radius / min(excess, two_stage_tuning.MOST_SHRINKING), 0
        return False
