"""`auto` under a time limit: the methods take turns, and most turns go to the one that is closing the gap.

Each method runs in a `Lane`. The one whose turn it is has first call on the workers, and the others take
those that it leaves (`turns.py`). Every method with a promise of 1 has a trial, in order, and while a side is
missing so has any that may give it. Each later turn goes to the greatest (recent gain + bonus) / (seconds
used + one trial). An estimate of the optimum closes no gap, so a method that is sure of a narrow one has a
share of the time before them, unless the certified interval is quickly narrow.

On a large tree with integers, the linear relaxation by passes (`relaxation.py`) comes before the favourite.
On a nearly small one, a solve of the whole tree keeps the turn while it holds the bound.

If the favourite's first turn leaves no policy, a cheap one is tried. Failing that, each favourite in
turn has up to half of the time.

A specialist that has given both sides of the interval is different. What it is made for slows the others
down, so their first steps are long and seldom pay. It keeps half of the time, and no other is owed a turn.
A method of prices that has given both sides has shown itself to be one, whatever its place in the line-up.
While it holds the bound, a specialist also has up to that half to make its first policy.
"""

import math
from contextlib import ExitStack
from dataclasses import dataclass

from sbound.core.record import CLOSED_GAP, Record, Side
from sbound.core.run import Run
from sbound.decomposition.cut_sharing import PriceSharingMethod
from sbound.portfolio import tuning
from sbound.portfolio.contender import Contender, Shared
from sbound.portfolio.first_interval import Stopgap
from sbound.portfolio.lane import Lane, Standing
from sbound.portfolio.lineup import Entrant, is_nearly_small
from sbound.portfolio.relaxation import Relaxation
from sbound.portfolio.turns import Turns


def race(run: Run, entrants: list[Entrant]) -> None:
    """Give the entrants turns until the gap closes, the time is up or all of them have ended."""
    seconds, shared = run.dispatcher.seconds_left, Shared()
    if entrants and Relaxation.pays(run.problem, seconds, run.dispatcher.pool.size):
        entrants = [*entrants, Entrant(Relaxation(), 1.0)]
    contenders = [Contender(run, entrant, shared, open_ended=True) for entrant in entrants]
    if any(entrant.method.solves_whole_tree for entrant in entrants):
        for contender in contenders:
            contender.leaves_whole_tree = not contender.method.solves_whole_tree
    trial = tuning.TRIAL * seconds
    with ExitStack() as paused:
        lanes = [paused.enter_context(Lane(run, contender, seconds)) for contender in contenders]
        # Its policy is as poor as the first interval's, so it does not count as holding that side.
        reserve = Contender(run, Entrant(Stopgap(), 0.0), Shared(), open_ended=True)
        stopgap = paused.enter_context(Lane(run, reserve, seconds))
        turns = paused.enter_context(Turns(run, [*lanes, stopgap], seconds))
        names = [(entrant.method.name, entrant.promise) for entrant in entrants]
        saved = paused.enter_context(run.resumable(names, _Standings))
        if saved.state:
            saved.state.restore(lanes, shared)
        else:
            _open(run, turns, lanes, entrants, seconds)
        in_all = seconds + (sum(lane.seconds for lane in lanes) if saved.state else 0.0)
        specialists = [
            lane
            for lane, entrant in zip(lanes, entrants, strict=True)
            if (entrant.is_specialist and lane is lanes[0]) or isinstance(entrant.method, PriceSharingMethod)
        ]
        if stopgap.is_ready:
            turns.give(stopgap, seconds)
        while run.record.gap > CLOSED_GAP and (ready := turns.candidates()):
            saved.offer(lambda: _Standings.of(lanes, shared))
            lacking = _lacking(run.record, shared)
            hopeful = [lane for lane in ready if not lane.is_futile and (lane.contender.promise or lacking)]
            ready = hopeful or ready
            lane = _next_lane(ready, specialists, lacking, in_all)
            turns.give(lane, tuning.TURN * seconds if lane.is_tried else trial - lane.seconds)


@dataclass(frozen=True)
class _Standings:
    """The state of a race between two turns. Each method stores its own."""

    lanes: list[Standing]
    holders: tuple[int | None, int | None]
    """The positions of the lanes that gave the bound and the policy."""

    @staticmethod
    def of(lanes: list[Lane], shared: Shared) -> "_Standings":
        positions = {id(lane.contender): at for at, lane in enumerate(lanes)}
        holders = positions.get(id(shared.bound_holder)), positions.get(id(shared.policy_holder))
        return _Standings([lane.standing() for lane in lanes], holders)

    def restore(self, lanes: list[Lane], shared: Shared) -> None:
        for lane, standing in zip(lanes, self.lanes, strict=True):
            lane.restore(standing)
        holders = (None if at is None else lanes[at].contender for at in self.holders)
        shared.bound_holder, shared.policy_holder = holders


def _open(run: Run, turns: Turns, lanes: list[Lane], entrants: list[Entrant], seconds: float) -> None:
    """The first turns: for a quick interval, for a sure estimate, the relaxation's and the favourite's."""
    for lane in lanes:
        opens = lane.contender.method.certifies_without_walk  # so it need not wait for the favourite
        while (
            opens and lane.is_ready and run.record.gap == math.inf and lane.seconds < tuning.TRIAL * seconds
        ):
            turns.give(lane, 0.0)
    for lane, entrant in zip(lanes, entrants, strict=True):
        if entrant.is_sure_estimate:
            _estimate(run, turns, lanes[0], lane, seconds)
    if isinstance(lanes[-1].contender.method, Relaxation):
        _relax(turns, lanes, seconds)
    whole = [lane for lane in lanes if lane.solves_whole and lane.contender.promise == 1]
    if whole and run.dispatcher.pool.size == 1 and is_nearly_small(run.problem):
        _follow_solver(run, turns, lanes, whole[0], seconds)
    elif lanes[0].is_ready and not (lanes[0].lead_time and lanes[0].is_futile):
        turns.give(lanes[0], tuning.FIRST_TURN * seconds)


def _relax(turns: Turns, lanes: list[Lane], seconds: float) -> None:
    """The turn of the relaxation, which is the last lane, and then that of prices.

    Prices keep each component's integers, and so may pass its bound. The others begin by repeating it.
    """
    _while_ahead(turns, relaxation := lanes[-1], tuning.FIRST_TURN, seconds)
    repeating = tuning.REPEATING * relaxation.seconds if relaxation.holds_interval else 0.0
    for lane in lanes[:-1]:
        if not isinstance(method := lane.contender.method, PriceSharingMethod):
            lane.lead_time = repeating if Side.RELAXED in method.sides else 0.0
        elif lane is not lanes[0]:
            _while_ahead(turns, lane, tuning.TRIAL, seconds)


def _follow_solver(run: Run, turns: Turns, lanes: list[Lane], whole: Lane, seconds: float) -> None:
    """Where a solver may well finish, it has most of the time for as long as its bound is the best.

    The best of the other methods has a brief turn, and one more each time that it halves the gap.
    """
    rival = next((lane for lane in lanes if lane is not whole), None)
    if whole is lanes[0]:
        turns.give(whole, 0.0)
    brief, gap = min(tuning.BRIEF_SECONDS, tuning.TURN * seconds), math.inf
    while rival and rival.is_ready and CLOSED_GAP < run.record.gap <= gap / 2:
        gap = min(run.record.gap, tuning.ONE_SIDED_GAP)
        turns.give(rival, brief, at_most=2 * tuning.BRIEF_SECONDS)
    while whole.is_ready and run.record.gap > CLOSED_GAP and whole.seconds < tuning.SOLVER_SHARE * seconds:
        if whole.is_tried and not (whole.is_paused_search and whole.contender.holds_bound):
            return
        turns.give(whole, 0.0)


def _while_ahead(turns: Turns, lane: Lane, share: float, seconds: float) -> None:
    """A turn of this share of the time, and one up to the sure share if the method then holds a side."""
    if lane.is_ready:
        turns.give(lane, share * seconds)
    more = tuning.SURE_SHARE * seconds - lane.seconds
    if lane.is_ready and lane.contender.holds() and more > 0 and not lane.is_futile:
        turns.give(lane, more)


def _next_lane(ready: list[Lane], specialists: list[Lane], lacking: Side, seconds: float) -> Lane:
    """Whose turn it is, in a race of so many seconds."""
    first, sure = ready[0], tuning.SURE_SHARE * seconds
    if Side.POLICY in lacking:  # a first policy takes several steps, so short turns all round would give none
        for lane in sorted(ready, key=lambda lane: not lane.solves_whole):  # its try is short
            is_favourite = lane.contender.promise == 1 and Side.POLICY in lane.contender.method.sides
            has_failed = lane.has_overrun or (lane.solves_whole and lane.is_tried)
            if is_favourite and lane.seconds < sure and not has_failed:
                return lane
    is_favoured = first.contender.promise == 1 and first.seconds < sure
    if Side.RELAXED in lacking and is_favoured and first.is_catching_up:
        return first  # any other would start as far below the first interval's bound
    for lane in specialists:  # what its bound has gained does not foretell what its first policy will
        is_due = lane.contender.holds_bound and not (lane.contender.has_own_policy or lane.has_overrun)
        if is_due and lane in ready and lane.seconds < sure:
            return lane
    if leading := [lane for lane in specialists if lane in ready and lane.holds_interval]:
        if leading[0].seconds < sure:
            return leading[0]
    else:
        untried = [lane for lane in ready if lane.contender.promise and not lane.is_tried]
        needed = [lane for lane in untried if lane.contender.method.sides & lacking]
        if owed := needed or [lane for lane in untried if lane.contender.promise == 1]:
            return owed[0]
    return max(ready, key=lambda lane: lane.worth())


def _lacking(record: Record, shared: Shared) -> Side:
    """The sides that are missing. The first interval's bound is so loose that it does not count."""
    relaxed = Side.NEITHER if shared.bound_holder else Side.RELAXED
    return relaxed if record.policy or record.estimate else relaxed | Side.POLICY


def _estimate(run: Run, turns: Turns, favourite: Lane, estimator: Lane, seconds: float) -> None:
    """Give an estimate its share of so many seconds, unless a short turn certifies a narrow interval."""
    if favourite.is_ready:
        turns.give(favourite, tuning.BEFORE_ESTIMATE * seconds)
    if estimator.is_ready and run.record.gap > tuning.DEFAULT_GAP:
        turns.give(estimator, tuning.ESTIMATE_TURN * seconds)
