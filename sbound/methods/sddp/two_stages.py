"""`sddp` on two stages with linear recourse: passes of the L-shaped method, until its two sides meet."""

import math

from sbound.core.record import CLOSED_GAP
from sbound.core.run import Run
from sbound.decomposition.cutting_planes.engine import Stuck, on_workers
from sbound.decomposition.cutting_planes.loop import CuttingPlaneLoop
from sbound.decomposition.sddp import tuning, two_stage_tuning
from sbound.decomposition.sddp.policy import InnerPolicy, OuterPolicy
from sbound.decomposition.sddp.sweep import DecidedRoot, DecideRoot
from sbound.decomposition.sddp.two_stage import TwoStageEngine
from sbound.decomposition.sddp.warm_start import earlier_first_stage
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.value_functions.hull import Hull


def solve_two_stages(run: Run, passes: int | None, groups: int | None) -> bool:
    """Returns False if the passes got stuck with the gap still open."""
    run.begin("a first trial state")
    try:
        _Passes(run, passes, groups).run()
    except Stuck:
        return run.record.gap <= CLOSED_GAP
    return True


class _Passes:
    def __init__(self, run: Run, passes: int | None, groups: int | None) -> None:
        self._run, self._most_passes = run, passes or math.inf
        self._engine = TwoStageEngine(run.problem, on_workers(run), groups, earlier_first_stage(run))
        self._offered = math.inf

    def run(self) -> None:
        CuttingPlaneLoop(self._engine, 0.0).run(self._after_root, self._after_cuts, self._next_tolerance)

    def _next_tolerance(self, loop: CuttingPlaneLoop[float]) -> float:
        run = self._run
        run.begin(f"bound: pass {len(loop.gains) + 1}")
        return max((run.gap or CLOSED_GAP) * self._engine.size, run.absolute_gap or 0.0)

    def _after_root(self, loop: CuttingPlaneLoop[float]) -> bool:
        run, seconds = self._run, self._engine.seconds
        run.kept.offer_cuts(loop.bounds[-1], lambda: OuterPolicy.of(run, self._engine.cuts))
        run.offer_bound(loop.bounds[-1], "Benders cuts")
        if run.record.gap <= CLOSED_GAP or len(loop.gains) >= self._most_passes:
            return True
        is_close = run.record.gap <= tuning.DEFAULT_GAP
        return not run.open_ended and seconds > (
            tuning.DEFAULT_SECONDS if is_close else two_stage_tuning.TWO_STAGE_SECONDS
        )

    def _after_cuts(self, _: CuttingPlaneLoop[float]) -> bool:
        """Offer any better trial state, as an inner approximation that has that one vertex."""
        run, engine = self._run, self._engine
        if engine.cost < self._offered:
            self._offered = engine.cost
            (root,) = on_workers(run)([DecideRoot(engine.vertex)], DecidedRoot, 1)
            if root.cost < math.inf:
                rule = InnerPolicy((engine.vertex, Hull.empty(0)))
                run.offer_policy(ProvedGraphPolicy(root.cost, "the best trial state", root.decisions, rule))
        return False
