"""The stopping rule of `cuts`, `efv` and `sddip`: passes go on while they raise the bound by enough."""

import math
from dataclasses import dataclass, replace

from sbound.core.run import Run
from sbound.decomposition.cutting_planes import tuning
from sbound.decomposition.cutting_planes.assessor import Assessor
from sbound.decomposition.cutting_planes.engine import Engine, Stuck
from sbound.decomposition.cutting_planes.floor import Floor
from sbound.decomposition.cutting_planes.loop import CuttingPlaneLoop, has_stalled, reach_after
from sbound.decomposition.cutting_planes.search import Search
from sbound.decomposition.cutting_planes.tolerance_schedule import ToleranceSchedule


@dataclass
class Passes:
    """Runs the cutting-plane loop for a method, and offers its bounds and policies to the run."""

    run: Run
    engine: Engine
    tolerances: ToleranceSchedule
    assessor: Assessor
    floor: Floor | None = None
    done: int = 0
    """The passes so far, not counting those on the linear relaxation."""
    settled: bool = False
    """Whether the last call of `converge` ended because the cuts could rise no further."""
    _widenings: int = 0

    @property
    def exhausted(self) -> bool:
        """Whether the user's limit on passes is reached."""
        most = self.tolerances.recipe.passes
        return most is not None and self.done >= most

    def search(self, linear: bool) -> Search:
        """The effort of a pass now, with or without the integers."""
        return self.tolerances.search(linear, len(self.engine.layers))

    def converge(self, linear: bool, patience: int = 0, most: float = math.inf) -> None:
        """Make at most `most` passes, until the last `patience` have not paid. At 0, the schedule decides."""
        self.settled, self._widenings = False, 0
        patience = patience or self.tolerances.patience(linear)

        def stop(loop: CuttingPlaneLoop[Search]) -> bool:
            self._report(loop.bounds[-1], linear)
            if self.floor and not linear:
                self.floor.raise_bound(loop.search, is_final=False)
            if loop.gains and self._no_longer_pays(loop, patience):
                return True
            if loop.gains and self.assessor.due:
                self.assess(final=False)
            return self.exhausted or len(loop.gains) >= most

        try:
            CuttingPlaneLoop(self.engine, self.search(linear)).run(stop, next_search=self._begin_pass)
        except Stuck as reason:
            if not linear:
                self.run.record.note(f"the passes stopped, because {reason}")
            self.settled = True

    def assess(self, final: bool) -> None:
        """Find the cost of the policy that the cuts give. A `final` one may take longer."""
        self.assessor.assess(self.search(linear=False), "the cuts' policy", final)

    def more_paths(self) -> bool:
        """Double the states that a pass samples. Returns False if it samples none, or the most already."""
        sampler = self.engine.sampler
        if sampler is None or sampler.paths >= tuning.MAX_PATHS:
            return False
        sampler.paths *= 2
        return True

    def _begin_pass(self, loop: CuttingPlaneLoop[Search]) -> Search:
        linear, number = loop.search.linear, len(loop.bounds)
        self.done += not linear
        self.run.begin(f"bound: linear pass {number}" if linear else f"bound: pass {self.done}")
        if self.engine.sampler:
            self.engine.sampler.skipped = False
        return replace(self.search(linear), reach=reach_after(number, self._widenings))

    def _no_longer_pays(self, loop: CuttingPlaneLoop[Search], patience: int) -> bool:
        """Whether the cuts have stopped rising at their trial states, or the bound has stalled."""
        gain, bound, sampler = loop.gains[-1], loop.bounds[-1], self.engine.sampler
        least_rise = self.tolerances.least_rise(loop.search.linear)
        if gain <= 0 and bound == -math.inf and self._widenings < tuning.MOST_WIDENINGS:
            self._widenings += 2  # the states that would bound the cost-to-go may lie further out
        elif gain <= tuning.SETTLED_RISES * least_rise:
            self.settled = not (sampler and sampler.skipped)
            if self.settled or not (self.run.problem.has_integers or self.more_paths()):
                return True
        if gain == math.inf or bound == -math.inf:
            patience = tuning.MAX_IDLE_PASSES
        elif gain > tuning.LARGE_GAIN * self.tolerances.size:
            patience *= tuning.EXPLORING_PATIENCE
        stalled = has_stalled(loop.bounds, patience, least_rise)
        if stalled and bound == -math.inf:
            raise Stuck(self.engine.trouble or "the cuts leave a subproblem unbounded")
        return stalled

    def _report(self, bound: float, linear: bool) -> None:
        self.tolerances.bound = max(self.tolerances.bound, bound)
        if self.engine.proved:
            mixed = self.run.problem.has_integers and not linear
            self.run.offer_bound(bound, "nested cuts" if mixed else "Benders cuts")
        elif self.tolerances.bound > -math.inf:
            self.run.record.restricted = self.tolerances.bound
