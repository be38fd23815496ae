"""How a time limit changes the rounds of `sddp`. Nothing else in them reads the clock.

A sweep that is cut short proves nothing, so the last round has to be made to fit. Its size is a forecast,
which may be wrong, so the round before it has a sweep too, and each step leaves time for those that follow.
From then on the result depends on the machine, and the run counts as one that its limit has ended.
"""

import time
from collections.abc import Callable, Sequence

from sbound.core.run import ABSOLUTE_GAP, Run
from sbound.decomposition.sddp import tuning


class TimeLimit:
    def __init__(self, run: Run) -> None:
        self._dispatcher = run.dispatcher
        has_target = bool(run.gap) or (run.absolute_gap or 0.0) > ABSOLUTE_GAP
        self._usual_room = tuning.ROUND_GROWTH ** (1 if has_target else 2)
        """The next round is a usual one if the time left would allow so much growth."""
        self._round_started = time.monotonic()
        self.has_bitten = False
        """Whether the run has left the course that it would take with no limit."""

    def start_round(self) -> None:
        self._round_started = time.monotonic()

    def needs_sweep_now(self) -> bool:
        """Whether the round under way must not leave out its sweep, as at most one more will follow."""
        self.has_bitten |= self._fitting_growth(has_swept=False) < self._usual_room
        return self.has_bitten

    def growth(self, has_swept: bool, usual: float) -> float:
        """The next round's size over that of the one which has just ended.

        It is the usual one if such a round fits. But a run with no gap to reach will use all its time, and
        one large round then gains more than a usual one and a remnant.
        """
        fitting = self._fitting_growth(has_swept)
        if fitting >= self._usual_room * usual / tuning.ROUND_GROWTH:
            return usual
        self.has_bitten = True
        return fitting

    def timer(self, share: float) -> Callable[[], bool]:
        """A test of whether the step that starts now must end, as it has had this share of the time left."""
        end = time.monotonic() + share * self._seconds_left

        def is_overdue() -> bool:
            is_late = time.monotonic() > end
            self.has_bitten |= is_late
            return is_late

        return is_overdue

    def pacer(self, counts: Sequence[int], least: Sequence[int]) -> Callable[[int], int]:
        """How many of a stage's vertices a sweep values, from the last stage back.

        That is all its `counts`, unless the sweep would then overrun. It is never fewer than its `least`.
        """
        started, done = time.monotonic(), 0
        end = started + self._seconds_left  # fixed, or the margin would shrink with the time left

        def afford(stage: int) -> int:
            nonlocal done
            count = counts[stage]
            if done > tuning.PACE_SHARE * sum(counts):
                needed = sum(counts[: stage + 1]) * (time.monotonic() - started) / done
                share = min(1.0, (end - time.monotonic()) / max(needed, 1e-9))
                count = min(count, max(round(count * share), least[stage]))
            self.has_bitten |= count < counts[stage]
            done += count
            return count

        return afford

    @property
    def _seconds_left(self) -> float:
        return max(tuning.TIME_SHARE * self._dispatcher.seconds_left, 0.0)

    def _fitting_growth(self, has_swept: bool) -> float:
        """The growth of a round with a sweep that would take all the time left."""
        seconds = (time.monotonic() - self._round_started) * (1 if has_swept else tuning.SWEPT_ROUND)
        return float((self._seconds_left / max(seconds, 1e-9)) ** (1 / tuning.ROUND_POWER))
