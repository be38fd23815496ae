"""The rounds of `sddp`. Each makes passes and values an inner approximation, and the next is larger."""

import math
from collections.abc import Callable
from functools import cached_property, partial

from sbound.core.parts import Part
from sbound.core.record import CLOSED_GAP, Side, relative_gap
from sbound.core.run import GapReached, NoOptimum, Run
from sbound.decomposition.cutting_planes.loop import CuttingPlaneLoop
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.approximation import InnerApproximation
from sbound.decomposition.sddp.descent import find_descent
from sbound.decomposition.sddp.engine import SddpEngine
from sbound.decomposition.sddp.estimate import estimate_cost
from sbound.decomposition.sddp.start import warm_up
from sbound.decomposition.sddp.tasks import Tasks
from sbound.decomposition.sddp.time_limit import TimeLimit
from sbound.decomposition.sddp.warm_start import Aim, EarlierStates
from sbound.runtime.worker import Stopped

NO_FLOOR = (
    "on a cycle the cuts start from each stage's best objective, and one has none while its incoming state "
    "is free within its limits. Give the states finite limits"
)


class Rounds:
    def __init__(self, run: Run, passes: int | None, paths: int | None, groups: int, seed: int) -> None:
        run.begin("bound: the floors")
        self._run, self._most_passes, self._paths = run, passes or math.inf, paths
        self._tasks, self._limit = Tasks(run), TimeLimit(run)
        self._is_alone = not isinstance(run, Part)
        """False within `auto`, which judges a method by its gap, and shares time by the clock."""
        warm_up(self._tasks)
        self._engine = SddpEngine(self._tasks, groups, seed)
        self._loop = CuttingPlaneLoop(self._engine, self._engine.first_paths)
        self._is_convex = not any(template.integer.any() for template in run.problem.templates[1:])
        self._inner: InnerApproximation | None = None
        self._earlier = EarlierStates.of(run, self._engine.path_length)
        self._aim = Aim(self._earlier, run.gap) if self._earlier and run.gap else None
        self._vertices_per_path = tuning.AIMED_VERTICES if self._aim else tuning.VERTICES_PER_PATH

    def run(self) -> None:
        run = self._run
        run.record.reasons[Side.POLICY] = (
            "the run stopped before it had valued an inner approximation. Allow more time"
        )
        try:
            self._rounds()
        except GapReached:
            self._end_if_bitten()
            raise
        else:
            self._end_if_bitten()
        finally:
            if run.record.gap <= tuning.ESTIMATE_GAP:  # an estimate from earlier cuts would add nothing
                run.record.estimate = None

    def _end_if_bitten(self) -> None:
        """Any other status than that of the time limit promises a result that no clock has changed."""
        if self._limit.has_bitten and self._is_alone:
            self._run.record.note("the last round was sized to fit the time limit")
            raise Stopped

    def _rounds(self) -> None:
        run, engine, tasks = self._run, self._engine, self._tasks
        paths, idle = float(tuning.FIRST_PASSES * (self._paths or engine.first_paths)), 0
        while not self._is_exhausted:
            seconds, before = tasks.seconds, (run.record.lower, run.record.upper)
            self._limit.start_round()
            self._cut_at_earlier_states(paths)
            gain = self._train(paths, self._limit.timer(tuning.PASS_SHARE))
            if self._limit.has_bitten:  # the passes may have been cut short
                paths = min(paths, max(engine.paths, 1))
            is_early = self._is_early(before[0]) and not self._limit.needs_sweep_now()
            if self._is_convex and not is_early:
                # The estimate goes first once a sweep has shown that it is needed, or if it is much quicker.
                order = 1 if self._inner or paths > tuning.QUICK_ESTIMATE * tuning.ESTIMATE_PATHS else -1
                for step in (self._estimate, partial(self._certify, paths))[::order]:
                    step()
                self._balance()
            self._explain_no_bound()
            is_idle = before == (run.record.lower, run.record.upper) or (
                gain == 0 and run.record.gap == math.inf
            )
            idle = idle + 1 if is_idle and tasks.seconds > tuning.QUICK_SECONDS else 0
            if run.record.gap <= CLOSED_GAP or self._has_done_enough(tasks.seconds - seconds):
                break
            if idle >= tuning.IDLE_ROUNDS or self._is_exhausted:
                break
            usual = self._aim.growth(paths, run.record) if self._aim else tuning.ROUND_GROWTH
            if (growth := self._limit.growth(not is_early, usual)) < tuning.LEAST_GROWTH:
                self._train(math.inf)  # until the time limit
            paths *= growth
        self._explain()

    @property
    def _is_exhausted(self) -> bool:
        return self._engine.passes >= self._most_passes or self._tasks.failures >= tuning.MOST_FAILURES

    def _cut_at_earlier_states(self, paths: float) -> None:
        """Begin a round of so many paths with any earlier trial states that are left."""
        if self._earlier and (taken := self._earlier.take(paths - self._engine.paths)):
            self._run.begin("bound: cuts at the earlier trial states")
            self._engine.pass_at(*taken)
            self._loop.root_solved = False

    def _train(self, paths: float, is_overdue: Callable[[], bool] = lambda: False) -> float:
        """Make passes until there have been so many paths in all. Returns their summed gain."""
        engine, loop, done = self._engine, self._loop, len(self._loop.gains)

        def stop(loop: CuttingPlaneLoop[int]) -> bool:
            self._run.offer_bound(loop.bounds[-1], "Benders cuts")
            return engine.paths >= paths or self._is_exhausted or is_overdue()

        def next_paths(_: CuttingPlaneLoop[int]) -> int:
            self._run.begin(f"bound: pass {engine.passes + 1}")
            most = max(1, tuning.MOST_VISITS // engine.path_length)
            return self._paths or min(
                max(self._engine.first_paths, round(tuning.PATH_GROWTH * engine.paths)), most
            )

        loop.run(stop, next_search=next_paths)
        return sum(loop.gains[done:])

    def _is_early(self, before: float) -> bool:
        """Whether to leave out a sweep, as the round's passes took the bound far above `before`.

        Its gap would be wide, and its vertices on paths that the policy is about to leave. A first policy is
        still worth having at once, if it costs little or other methods wait for their turns. Nor does a run
        go without one beyond the default effort, which would have given it one.
        """
        run, lower = self._run, self._run.record.lower
        if self._aim:
            return self._aim.skips_sweep and run.record.policy is not None and not self._is_exhausted
        is_rising = lower > before and relative_gap(before, lower) > max(tuning.FAST_RISE, run.gap or 0.0)
        can_wait = self._is_alone and tuning.QUICK_SECONDS <= self._tasks.seconds < tuning.DEFAULT_SECONDS
        wants_policy = run.record.policy is None and not can_wait
        return run.open_ended and is_rising and not (wants_policy or self._is_exhausted)

    def _estimate(self) -> None:
        """Sample the cost of the cuts' policy, if the gap is wide. No mean of paths gives a nested risk."""
        run, engine = self._run, self._engine
        if run.record.gap > tuning.ESTIMATE_GAP and not run.problem.risk.nested:
            run.begin("policy: sampled paths")
            paths = max(tuning.ESTIMATE_PATHS, round(tuning.ESTIMATE_SHARE * engine.paths))
            paths = min(paths, max(tuning.ESTIMATE_PATHS, tuning.MOST_VISITS // engine.path_length))
            run.record.estimate = estimate_cost(self._tasks, engine, paths) or run.record.estimate

    def _certify(self, paths: float) -> None:
        run, engine = self._run, self._engine
        if not len(engine.start):
            return
        run.begin("policy: choosing vertices")
        inner = self._inner = self._inner or InnerApproximation(self._tasks, engine)
        vertices = min(round(self._vertices_per_path * paths * engine.path_length), tuning.MOST_VISITS)
        inner.grow(max(vertices - len(inner), engine.path_length), self._limit.timer(tuning.CHOICE_SHARE))
        run.begin(f"policy: valuing {len(inner):,} vertices")
        if (policy := inner.certify(max(tuning.SUCCESSORS, round(paths)), self._limit.pacer)) is None:
            run.record.reasons[Side.POLICY] = inner.obstacle
        else:
            run.offer_policy(policy)

    def _balance(self) -> None:
        """Give the hull more vertices if the estimate shows that most of the gap is on its side."""
        record = self._run.record
        if record.estimate and not self._aim and tuning.ESTIMATE_GAP < record.gap < math.inf:
            share = (record.upper - record.estimate.cost) / (record.upper - record.lower)
            least, most = tuning.BALANCED_VERTICES
            self._vertices_per_path = min(max(most * share, least), most)

    def _has_done_enough(self, last: float) -> bool:
        """Whether the default effort ends, after a round of so many nominal seconds."""
        run, seconds = self._run, self._tasks.seconds
        if run.open_ended:
            return False
        if run.record.gap <= tuning.DEFAULT_GAP and seconds > tuning.QUICK_SECONDS:
            return True
        return seconds + tuning.ROUND_GROWTH * last > tuning.DEFAULT_SECONDS

    def _explain_no_bound(self) -> None:
        """If the cuts give no bound yet, see whether they never can. With a policy, that is a verdict."""
        record = self._run.record
        if record.lower > -math.inf or not self._is_convex:
            return
        if self._descent is None and self._tasks.futures[-1].after is not None:
            record.reasons[Side.RELAXED] = NO_FLOOR
        elif self._descent is not None and record.policy is not None:
            raise NoOptimum("unbounded", f"{self._descent}; is a bound or a row missing?")
        elif self._descent is not None:
            record.reasons[Side.RELAXED] = f"{self._descent}, so the problem is unbounded or infeasible"

    @cached_property
    def _descent(self) -> str | None:
        """Where the objective can improve without limit, in words."""
        if (stage := find_descent(self._tasks)) is None:
            return None
        return (
            f"the objective can improve without limit at stage {self._run.problem.tree.stated_stage(stage)}"
        )

    def _explain(self) -> None:
        if not self._is_convex:
            self._run.record.reasons[Side.POLICY] = "integers after the root make the cost-to-go non-convex"
