"""Match the stages of two problems by their seasons, and their variables and states by name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.warm_start.summary import Summary
from sbound.value_functions.cut_pool import CutPool

LEAST_OVERLAP = 3
"""Fewer stages in common say nothing of the seasons."""
CLEARLY_BETTER = 0.5
"""A shift of the stages is believed if it leaves less than this share of the usual one's mismatch."""


def positions(names: Sequence[str], earlier: Sequence[str]) -> Ints:
    """Where each name stands among the earlier ones, or -1."""
    place = {name: at for at, name in enumerate(earlier)}
    return np.array([place.get(name, -1) for name in names], np.int64)


def columns_at(table: Floats, places: Ints, missing: float) -> Floats:
    """Some columns of a table, with the value `missing` for each place of -1."""
    return np.column_stack([table, np.full(len(table), missing)])[:, places]


@dataclass(frozen=True)
class Matching:
    earlier: Summary
    present: Summary

    @property
    def is_related(self) -> bool:
        return not set(self.earlier.names).isdisjoint(self.present.names)

    @cached_property
    def has_same_shape(self) -> bool:
        """Whether every stage has the nodes, variables and states that it had."""
        then, now = self.earlier, self.present
        return then.widths == now.widths and all(
            then.variables(stage) == now.variables(stage) and then.states(stage) == now.states(stage)
            for stage in range(len(now.stages))
        )

    @cached_property
    def shift(self) -> int:
        """What is added to a stage to give the earlier one. It is 1 for a horizon that has rolled on by 1.

        Unless the seasons say otherwise, the last stages match, as they have the same time to go.
        """
        then, now = (
            np.log(np.array([stage.magnitudes for stage in each.stages]) + 1e-300)
            for each in (self.earlier, self.present)
        )
        least = max(LEAST_OVERLAP, min(len(then), len(now)) // 2)

        def mismatch(shift: int) -> float:
            """It leaves out the roots, which hold the opening state, and any factor on all the stages."""
            stages = np.arange(max(1, 1 - shift), min(len(now), len(then) - shift))
            if len(stages) < least:
                return math.inf
            ratios = now[stages] - then[stages + shift]
            return float(np.abs(ratios - np.median(ratios, axis=0)).mean())

        usual = len(then) - len(now)
        nearest_first = sorted(range(-len(now), len(then)), key=lambda shift: abs(shift - usual))
        mismatches = np.array([mismatch(shift) for shift in nearest_first])
        # Seasons repeat, so several shifts may fit about as well as the best.
        fits = CLEARLY_BETTER * mismatches <= mismatches.min() + 1e-9
        return nearest_first[int(fits.argmax())]

    def stage(self, stage: int) -> int:
        """The earlier stage for a present one. Beyond the earlier horizon it is the nearest."""
        return min(max(stage + self.shift, min(stage, 1)), len(self.earlier.stages) - 1)

    def handing_on(self, stage: int) -> int:
        """Likewise, among the earlier stages that hand on a state."""
        earlier = self.stage(stage)
        return earlier if len(self.earlier.stages[earlier].handed_on) else max(earlier - 1, 0)

    def states(self, stage: int, earlier_states: Floats, missing: float = math.nan) -> Floats:
        """Rows of the states of `handing_on(stage)`, as states of `stage`."""
        places = positions(self.present.states(stage), self.earlier.states(self.handing_on(stage)))
        return columns_at(earlier_states, places, missing)

    def cuts(self, stage: int, earlier_cuts: CutPool) -> CutPool:
        """Likewise for cuts. They have no slope on a new state."""
        return replace(earlier_cuts, slope=self.states(stage, earlier_cuts.slope, 0.0))

    def decisions(self, stage: int, earlier_decisions: Floats) -> Floats:
        """Rows of the earlier stage with the same number, with NaN for each new variable."""
        places = positions(self.present.variables(stage), self.earlier.variables(stage))
        return columns_at(earlier_decisions, places, math.nan)
