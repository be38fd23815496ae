"""`auto` under a time limit: the methods take turns, and most turns go to the one that is closing the gap.

Each method runs as a coroutine, with all the workers during its turn. Every method with a promise of 1 has a
turn, in order. Each later turn goes to the greatest (recent gain + bonus) / (seconds used + one trial), where
a gain is a fall in the logarithm of the gap. The gap to a sampled policy counts half. An estimate of the
optimum closes no gap, so a method that is sure of a narrow one has a share of the time before them, unless
the certified interval is quickly narrow.

A specialist that has given both sides of the interval is different. What it is made for slows the others
down, so their first steps are long and seldom pay. It keeps half of the time, and no other is owed a turn.
"""

import math
import time
from contextlib import ExitStack

import numpy as np

from sbound.core.record import CLOSED_GAP, Record, relative_gap
from sbound.core.run import Run
from sbound.portfolio import tuning
from sbound.portfolio.contender import Contender, Shared
from sbound.portfolio.lineup import Entrant
from sbound.runtime.coroutine import Coroutine


def race(run: Run, entrants: list[Entrant]) -> None:
    """Give the entrants turns until the gap closes, the time is up or all of them have ended."""
    seconds, shared = run.dispatcher.seconds_left, Shared()
    contenders = [Contender(run, entrant, shared, open_ended=True) for entrant in entrants]
    if any(entrant.method.solves_whole_tree for entrant in entrants):
        for contender in contenders:
            contender.leaves_whole_tree = not contender.method.solves_whole_tree
    trial = tuning.TRIAL * seconds
    with ExitStack() as paused:
        lanes = [paused.enter_context(_Lane(run, contender)) for contender in contenders]
        for lane, contender in zip(lanes, contenders, strict=True):
            opens = contender.method.certifies_without_walk  # so it need not wait for the favourite
            while opens and lane.is_ready and run.record.gap == math.inf and lane.seconds < trial:
                lane.take_turn(0.0)
        for lane, entrant in zip(lanes, entrants, strict=True):
            if entrant.is_sure_estimate:
                _estimate(run, lanes[0], lane, seconds)
        if lanes[0].is_ready:
            lanes[0].take_turn(tuning.FIRST_TURN * seconds)
        while run.record.gap > CLOSED_GAP:
            if not (ready := [lane for lane in lanes if lane.is_ready]):
                return
            lane = _next_lane(ready, entrants[0].is_specialist and ready[0] is lanes[0], seconds)
            lane.take_turn(tuning.TURN * seconds if lane.seconds else trial)


def _next_lane(ready: list["_Lane"], is_led_by_specialist: bool, seconds: float) -> "_Lane":
    """Whose turn it is, in a race of so many seconds."""
    first = ready[0]
    if is_led_by_specialist and first.holds_interval:
        if first.seconds < tuning.SPECIALIST_SHARE * seconds:
            return first
    elif owed := [lane for lane in ready if lane.is_owed_a_turn]:
        return owed[0]
    return max(ready, key=lambda lane: lane.worth(tuning.TRIAL * seconds))


class _Lane:
    """A contender's coroutine, with the history of what it has gained in its turns."""

    def __init__(self, run: Run, contender: Contender) -> None:
        self._run, self._contender = run, contender
        self._solves_whole = contender.method.solves_whole_tree
        self._coroutine = Coroutine(self._solve_twice if self._solves_whole else contender.work)
        self._marks = [(0.0, 0.0)]
        """Its own seconds so far, and by how much the logarithm of the gap fell in them."""
        self._turn = (0.0, 0.0)
        if not self._solves_whole:
            contender.give_way = self._coroutine.pause
        contender.on_offer = self._mark

    def __enter__(self) -> "_Lane":
        return self

    def __exit__(self, *_: object) -> None:
        self._coroutine.close()

    @property
    def seconds(self) -> float:
        """The time that it has had so far."""
        return self._marks[-1][0]

    @property
    def is_ready(self) -> bool:
        lacks_plan = self._contender.method.needs_plan and self._run.record.policy is None
        return not (self._coroutine.finished or lacks_plan)

    @property
    def is_owed_a_turn(self) -> bool:
        return self._contender.promise == 1 and not self.seconds

    @property
    def holds_interval(self) -> bool:
        return self._contender.holds() == 2

    def worth(self, trial: float) -> float:
        """The gain to expect from a second more, judged by the later half of its time so far."""
        seconds, gains = zip(*self._marks, strict=True)
        recent = gains[-1] - gains[int(np.searchsorted(seconds, self.seconds / 2, "right")) - 1]
        if self._solves_whole:  # all that it shows is where it ended
            recent = tuning.HOLDING * self._contender.holds() ** 2
        hope = tuning.PROMISE * self._contender.promise + tuning.HOLDING * self._contender.holds()
        return (min(recent, tuning.MAX_GAIN) + hope) / (self.seconds + trial)

    def take_turn(self, seconds: float) -> None:
        """Let it run until the first step that starts after so many seconds."""
        self._contender.adopt_best_policy()
        self._turn = time.monotonic(), _log_gap(self._run.record)
        self._contender.turn_ends = self._turn[0] + seconds
        self._coroutine.resume()
        self._mark()

    def _mark(self) -> None:
        """Add the time and the gain since the last mark to its history."""
        (then, before), (seconds, gain) = self._turn, self._marks[-1]
        self._turn = now, after = time.monotonic(), _log_gap(self._run.record)
        if len(self._marks) > 2 and seconds < tuning.MARK_SPACING * self._marks[-2][0]:
            self._marks.pop()
        self._marks.append((seconds + now - then, gain + before - after))

    def _solve_twice(self) -> None:
        """A solve of the whole tree cannot pause, so it has a short try, and starts again if chosen again."""
        contender = self._contender
        if contender.promise:
            contender.work(tuning.FIRST_SOLVE)
            self._coroutine.pause()
        contender.work()


def _estimate(run: Run, favourite: _Lane, estimator: _Lane, seconds: float) -> None:
    """Give an estimate its share of so many seconds, unless a short turn certifies a narrow interval."""
    if favourite.is_ready:
        favourite.take_turn(tuning.BEFORE_ESTIMATE * seconds)
    if estimator.is_ready and run.record.gap > tuning.DEFAULT_GAP:
        estimator.take_turn(tuning.ESTIMATE_TURN * seconds)


def _log_gap(record: Record) -> float:
    """Half of it is the certified gap's. The other half goes only to the top of a policy's estimate."""
    sample = record.estimate
    upper = (
        min(record.upper, sample.cost + sample.margin) if sample and sample.of == "policy" else record.upper
    )
    gaps = record.gap, relative_gap(record.lower, upper)
    return sum(math.log(min(max(gap, CLOSED_GAP), tuning.ONE_SIDED_GAP)) for gap in gaps) / 2
