"""`auto` with no time limit: each method runs to its own end. No clock is read, so the result repeats."""

import math

from sbound import text
from sbound.core.record import CLOSED_GAP
from sbound.core.run import Run
from sbound.portfolio import tuning
from sbound.portfolio.contender import Contender, Shared
from sbound.portfolio.lineup import Entrant

FURTHER = "--gap or --time-limit makes it go on"


def relay(run: Run, entrants: list[Entrant]) -> None:
    """Run the entrants in order, each with its default effort, until more would gain little.

    If that misses the run's gap, they run again without a limit on their effort, starting with the last one
    that raised the relaxed side. A method that refines is given the run's gap at once, and runs only once.
    """
    shared = Shared()

    def leg(entrant: Entrant, open_ended: bool) -> None:
        contender = Contender(run, entrant, shared, open_ended)
        contender.adopt_best_policy()
        contender.work()

    holders, stalls, waiting = [], 0, list(entrants)
    enough = CLOSED_GAP if run.open_ended else tuning.DEFAULT_GAP
    while waiting:
        entrant = waiting.pop(0)
        before, bound = run.record.gap, run.record.relaxed
        # An estimate tells what no certified method does, so it is made whatever its promise.
        if entrant.promise or before == math.inf or not entrant.method.sides:
            refines = entrant.method.refines
            leg(entrant, run.open_ended and refines)
            stalls = stalls + 1 if math.inf > run.record.gap > tuning.STALLED * before else 0
            holders += [entrant] if run.record.relaxed > bound and not refines else []
        vast = run.problem.tree.nodes > tuning.VAST_NODES and run.record.gap < math.inf
        if run.record.gap <= enough:
            break
        if stalls == tuning.MAX_STALLS or vast:
            waiting = [each for each in waiting if each.is_sure_estimate]
    if run.open_ended:
        rest = [entrant for entrant in entrants if not entrant.method.refines]
        for entrant in sorted(rest, key=lambda each: each not in holders[-1:]):
            leg(entrant, open_ended=True)
    elif run.record.gap > tuning.DEFAULT_GAP:
        run.record.explain_end(f"stopped because more work would gain little for its time; {FURTHER}")
    elif run.record.gap > CLOSED_GAP:
        default = text.percentage(tuning.DEFAULT_GAP)
        run.record.explain_end(f"stopped within the default gap of {default}; {FURTHER}")
