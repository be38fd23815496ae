"""Rounds of the Bellman recursion. Each offers a relaxed bound, and a policy with a certified cost.

A table of all the states is exact, and needs one round. A line is coarsened, less so in each round. The
policy's cost comes from a merged walk if it reaches few states, and otherwise from the recursion from above.
"""

import contextlib
import importlib.util
import math

from sbound.core.record import CLOSED_GAP, relative_gap
from sbound.core.run import NoOptimum, Run
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.policy import TablePolicy
from sbound.decomposition.dynamic_programming.recursion import EXACT, Accuracy, Recursed, recurse
from sbound.decomposition.dynamic_programming.spaces import (
    Spaces,
    pairs,
    proved_spaces,
    restricted_spaces,
    table_seconds,
    with_widest_as_line,
    within_checkers_reach,
)
from sbound.decomposition.dynamic_programming.windows import Windows
from sbound.errors import InputError
from sbound.model.problem import Problem
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.policies.merged_walk import TooManyStates, merged_walk
from sbound.policies.policy import NoPolicy
from sbound.subproblem.size import most_integers, most_states

SOURCE = "dynamic programming"
SAFETY = 1e-10
"""The relaxed bound gives up this share of itself, which covers the rounding of its sums."""


def obstacle(problem: Problem, policy_alone: bool = False) -> str:
    """The reason why dynamic programming does not apply to a problem, or an empty text.

    With `policy_alone`, it is enough that it can look for a policy among whole states.
    """
    if problem.tree.loop:
        return "the graph is cyclic"
    if not problem.risk.is_neutral:
        return "there are risk settings"
    if importlib.util.find_spec("numba") is None:
        return "it needs numba; install sbound[fast]"
    try:
        if not (policy_alone and restricted_spaces(problem)):
            proved_spaces(problem)
    except (OutOfReach, InputError) as reason:
        return str(reason)
    return ""


def is_promising(problem: Problem, is_long: bool) -> bool:
    """Whether it is likely to finish soon. On a long horizon, a policy alone is worth having."""
    if obstacle(problem, policy_alone=is_long):
        return False
    if is_long and most_states(problem) <= tuning.FEW_STATES:
        return True
    if most_integers(problem) > tuning.FEW_INTEGERS:
        return False
    return max(pairs(problem, with_widest_as_line(problem, proved_spaces(problem)))) <= tuning.FEW_PAIRS


class DynamicProgramming:
    """Runs the rounds, and offers their bounds and policies to the run."""

    def __init__(self, run: Run) -> None:
        self._run, self._seconds = run, 0.0
        self._is_restricted, self._lower = False, -math.inf
        """Whether the spaces restrict the problem, so that their bound says nothing of it; and that bound."""
        self._walks = True
        """False once a walk has met too many states."""

    def run(self) -> bool:
        """Refine until the gap is small or stops closing. False if other means should go on from there."""
        problem, record = self._run.problem, self._run.record
        try:
            if not (reason := obstacle(problem)):
                self._choose(proved_spaces(problem))
            elif not obstacle(problem, policy_alone=True) and (spaces := restricted_spaces(problem)):
                record.note(f"dynamic programming gives only a policy, because {reason}")
                self._is_restricted = True
                self._choose(spaces)
            else:
                raise OutOfReach(reason)
        except (OutOfReach, NoPolicy) as failure:
            record.note(f"dynamic programming gave up, because {failure}")
        return record.gap <= tuning.UNFINISHED_GAP

    @property
    def _gap(self) -> float:
        return relative_gap(max(self._lower, self._run.record.lower), self._run.record.upper)

    @property
    def _is_open_ended(self) -> bool:
        """Whether to go on past the default effort. A restriction is not worth that."""
        return self._run.open_ended and not self._is_restricted

    def _choose(self, spaces: Spaces) -> None:
        """Take the means that suit these spaces."""
        problem = self._run.problem
        if any(space.has_line for space in spaces):
            # The data of the first stages may be whole where that of later ones is not.
            self._with_line(with_widest_as_line(problem, spaces, tuning.FEW_CELLS))
            return
        lined = with_widest_as_line(problem, spaces)
        is_quick = table_seconds(problem, spaces) <= tuning.QUICK_TABLE_SECONDS
        # The policy of a continuous line also serves observed data that is not whole.
        if not (is_quick and all(space.whole.all() for space in lined)) and self._closes_as_line(lined):
            return
        if table_seconds(problem, spaces) <= tuning.WINDOWS_FACTOR * tuning.QUICK_TABLE_SECONDS:
            self._walk(self._bound(spaces, EXACT))
        else:
            self._with_windows(Windows(self._run, spaces))

    def _with_line(self, spaces: Spaces) -> None:
        accuracy, gaps = Accuracy(tuning.FIRST_ERROR, tuning.FIRST_SEGMENTS), []
        while accuracy.error >= tuning.LEAST_ERROR:
            started = self._seconds
            self._certify(spaces, self._bound(spaces, accuracy), accuracy)
            gaps.append(self._gap)
            has_stalled = len(gaps) > 2 and gaps[-1] >= tuning.STALLED_SHARE * gaps[-3]
            if (
                has_stalled
                or gaps[-1] <= CLOSED_GAP
                or self._is_enough(tuning.SEGMENT_GROWTH * (self._seconds - started))
            ):
                return
            accuracy = Accuracy(
                accuracy.error / tuning.ERROR_FACTOR, accuracy.most_segments * tuning.SEGMENT_GROWTH
            )

    def _closes_as_line(self, spaces: Spaces) -> bool:
        """Try a line for a state that is whole. That relaxation is mostly exact, but it need not be."""
        if max(space.sizes.prod() for space in spaces) > tuning.FEW_CELLS:
            return False
        with contextlib.suppress(OutOfReach, NoPolicy):
            self._with_line(spaces)
        return self._gap <= (CLOSED_GAP if self._is_open_ended else tuning.DEFAULT_GAP)

    def _with_windows(self, windows: Windows) -> None:
        run = self._run
        while True:
            run.begin(f"bound: {SOURCE} on windows")
            root = windows.bound(run)
            self._offer_bound(float(root.values[0, 0]), root.seconds)
            run.begin(f"policy: {SOURCE} on windows")
            inside = recurse(run, windows.spaces, EXACT)
            self._seconds += inside.seconds
            if inside.cost < run.record.upper - SAFETY * abs(inside.cost):
                self._walk(inside)
            is_spent = self._seconds > tuning.WINDOWS_SECONDS and not self._is_open_ended
            if self._gap <= (CLOSED_GAP if self._is_open_ended else tuning.DEFAULT_GAP) or is_spent:
                return
            if not windows.widen(root, self._gap):
                return

    def _is_enough(self, next_seconds: float) -> bool:
        """Whether the default effort ends before a round that would take so long."""
        return not self._is_open_ended and (
            self._gap <= tuning.DEFAULT_GAP or self._seconds + next_seconds > tuning.DEFAULT_SECONDS
        )

    def _bound(self, spaces: Spaces, accuracy: Accuracy) -> Recursed:
        """Recurse from below, and offer the root's cost."""
        self._run.begin(f"bound: {SOURCE}")
        below = recurse(self._run, spaces, accuracy)
        self._offer_bound(below.cost, below.seconds)
        return below

    def _offer_bound(self, cost: float, seconds: float) -> None:
        self._seconds, self._lower = self._seconds + seconds, max(self._lower, cost)
        if self._is_restricted:
            if cost == math.inf:
                raise OutOfReach("no plan keeps the states whole")
            return
        if cost == math.inf:
            raise NoOptimum(
                "infeasible", "every first decision leads to a node that has no feasible decision"
            )
        self._run.offer_bound(cost - SAFETY * abs(cost), SOURCE)

    def _certify(self, spaces: Spaces, below: Recursed, accuracy: Accuracy) -> None:
        """Offer a policy for spaces with a line."""
        if all(space.whole.all() for space in spaces):
            self._walk(below)
            return
        if self._walks:
            try:
                self._walk(below, tuning.WALKED_CONTINUOUS)
                if self._gap <= accuracy.error:
                    return
            except NoPolicy as failure:
                self._walks = not isinstance(failure, TooManyStates)
        self._from_above(spaces, accuracy)

    def _walk(self, recursed: Recursed, most: int = tuning.WALKED_WHOLE) -> None:
        self._run.begin(f"policy: {SOURCE}")
        policy = TablePolicy(recursed.tables, from_above=False)
        walked = merged_walk(self._run, policy, most)
        self._seconds += walked.decisions * tuning.DECISION_SECONDS
        source = f"{SOURCE}, by a merged walk"
        self._run.offer_policy(ProvedGraphPolicy(walked.cost, source, walked.first_stage, policy))

    def _from_above(self, spaces: Spaces, accuracy: Accuracy) -> None:
        run = self._run
        run.begin(f"policy: {SOURCE} from above")
        accuracy = Accuracy(accuracy.error, accuracy.most_segments, from_above=True)
        above = recurse(run, within_checkers_reach(run.problem, spaces), accuracy)
        self._seconds += above.seconds
        if above.cost < math.inf:
            policy = TablePolicy(above.tables, from_above=True)
            first_stage = merged_walk(run, policy, 1, stages=1).first_stage
            run.offer_policy(ProvedGraphPolicy(above.cost, f"{SOURCE} from above", first_stage, policy))
