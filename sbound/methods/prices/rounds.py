"""`prices` on a tree whose nodes all fit in memory."""

import math

from sbound.arrays import Floats
from sbound.core.record import Side
from sbound.core.run import Run
from sbound.decomposition.components.alternating import PlanSearch
from sbound.decomposition.components.ascent import PricedBound
from sbound.decomposition.components.policy import PricedPointPolicy, PricePolicy
from sbound.decomposition.components.relaxation import (
    NO_PRICES,
    WholeTree,
    whole_lattice,
)
from sbound.decomposition.components.restoration import Restoration, Restored
from sbound.decomposition.components.second_stage import SecondStage
from sbound.decomposition.cut_sharing import FoundPrices, Learnt
from sbound.decomposition.warm_start.prices import has_earlier_prices_by_node
from sbound.decomposition.warm_start.start import start_of
from sbound.heuristics.earlier_plan import EARLIER_PLAN, take_plan
from sbound.heuristics.held_plan import offer_point, polished
from sbound.methods.prices import tuning
from sbound.methods.prices.plans import Incumbent
from sbound.methods.prices.schedule import PLAN, History, Schedule
from sbound.policies.evaluation import evaluate
from sbound.policies.policy import NoPolicy
from sbound.subproblem.size import size_of


class Rounds(Schedule):
    """Every node has its own prices, and its decisions in the best plan so far."""

    def __init__(self, run: Run, coupling: tuple[str, ...], seed: int, learnt: Learnt) -> None:
        super().__init__(run, coupling, seed)
        self._learnt = learnt
        self._lattice = whole_lattice(run.problem, coupling)
        prices = self._lattice.rows.allowed(self._lattice.by_node(self._stage_prices))
        self._priced = PricedBound(-math.inf, prices)
        self._incumbent = Incumbent(run, coupling)
        self._stages: list[int] = []
        """Those whose subtrees are still to be searched in this pass."""
        self._restoration = Restoration(run, coupling)
        self._second_stage = SecondStage(run, coupling)
        self._opening: tuple[Floats, ...] = ()
        """The decisions of the last solve of the first stages, until they have been tried."""
        self._plan_lags = has_earlier_prices_by_node(run, self._lattice)
        """Earlier prices carry over better than an earlier plan, so the plan has a pass before they go on."""

    def run(self) -> None:
        if self._lattice.has_prices:
            super().run()
        else:
            self._run.explain_missing(Side.RELAXED, NO_PRICES)

    @property
    def _is_in_pass(self) -> bool:
        return bool(self._stages)

    def _next_side(self) -> History | None:
        self._try_earlier_plan()
        self._plan_lags &= len(self._plans.values) < 2 or self._is_in_pass
        side = super()._next_side()
        return self._plans if side and self._plan_lags and not self._structure.has_copies else side

    def _try_earlier_plan(self) -> None:
        """It seldom beats the plan at hand if the bound has moved by more than that one's gap."""
        start = start_of(self._run)
        is_near = start is not None and abs(start.bound - self._lower) <= self._upper - self._lower
        if is_near and (point := take_plan(self._run)) is not None and self._offer(point, EARLIER_PLAN):
            self._incumbent.adopt(point)

    def _raise_bound(self) -> None:
        lattice, before = self._lattice, self._priced
        self._priced, steps = self._cycle(lambda _: WholeTree(self._coupling), before)
        if self._priced.bound > before.bound:
            self._learnt.prices = FoundPrices(self._coupling, self._priced.prices, self._accuracy)
        seconds = (steps + 1) * lattice.seconds
        if self._steps and lattice.structure.most_rows:
            seconds += self._restore(self._priced.bound - before.bound, seconds)
        self._steps += steps
        self._bounds.add(seconds, self._lower)

    def _restore(self, gain: float, seconds: float) -> float:
        """Solve the first stages with their coupling rows, after a cycle with this gain. Returns the work."""
        prices, accuracy = self._priced.prices, self._accuracy
        allowed = seconds * (tuning.RESTORED_SHARE if gain <= self._little else 1)
        restored, spent = self._restoration.deepen(prices, accuracy, allowed)
        self._adopt(restored)
        if gain <= tuning.SLOW_CYCLE * (self._upper - self._priced.bound):
            restored = self._second_stage.solve(self._priced, accuracy, tuning.RESTORED_SHARE * seconds)
            self._adopt(restored)
            spent += restored.seconds
        return spent

    def _adopt(self, restored: Restored) -> None:
        if restored.bound - self._lower > self._little:
            self._opening = restored.decisions
        self._lower = max(self._lower, restored.bound)

    def _improve_plan(self) -> None:
        """One search, of the subtrees of the next stage. A pass goes from the root down."""
        widths, turn = self._run.problem.tree.widths, len(self._plans.values)
        search = PlanSearch(
            self._scales,
            self._accuracy,
            tuning.SWEEPS if turn else tuning.FIRST_SWEEPS,
            self._seed + 1000 * turn,
        )
        if not self._stages:
            branching = [stage for stage in range(1, len(widths) - 1) if widths[stage] > widths[stage - 1]]
            self._stages = [0, *branching] if turn and self._lattice.structure.most_rows else [0]
        stage, before = self._stages.pop(0), (self._incumbent.miss, self._incumbent.cost)
        self._run.begin(f"policy: {PLAN}" + (f", below stage {stage}" if stage else ""))
        self._incumbent.search(stage, self._priced.prices, search)
        if self._opening:
            other, self._opening = self._after_opening(search), ()
            self._incumbent = min(self._incumbent, other, key=lambda each: (each.miss, each.cost))
        if not self._incumbent.miss and (self._incumbent.miss, self._incumbent.cost) < before:
            self._offer(self._incumbent.point)
        if not self._stages and self._incumbent.miss < math.inf and (turn or self._upper == math.inf):
            self._polish()
        if self._upper == math.inf and not self._stages:
            self._walk()
        sweeps = search.sweeps + 2 if self._lattice.structure.most_rows else 1
        self._plans.add(tuning.SWEEP_COST * sweeps * self._lattice.seconds, self._upper)

    def _after_opening(self, search: PlanSearch) -> Incumbent:
        other = Incumbent(self._run, self._coupling)
        other.begin_with(self._opening)
        if len(self._opening) < self._run.problem.tree.stages:
            other.search(len(self._opening), self._priced.prices, search)
        return other

    @property
    def _policy(self) -> PricePolicy:
        return PricePolicy(
            self._coupling, self._priced.prices, PlanSearch(self._scales, self._accuracy, tuning.FIRST_SWEEPS)
        )

    def _offer(self, point: Floats, source: str = PLAN) -> bool:
        """Offer a plan, and tell whether the checker has found it the best so far."""
        checked = offer_point(self._run, point, source, PricedPointPolicy(point, self._policy))
        if checked is None or checked.cost >= self._upper:
            return False
        self._upper = checked.cost
        return True

    def _polish(self) -> None:
        """Keep the plan's integers, and solve for the rest. That may also mend what it misses."""
        problem = self._run.problem
        if size_of(problem, problem.tree.widths).items <= tuning.POLISHED_ITEMS:
            point = polished(self._run, self._incumbent.point)
            if point is not None and self._offer(point):
                self._incumbent.adopt(point)

    def _walk(self) -> None:
        """Where the searches leave rows unmet, the policy solves those nodes, and recovers from dead ends."""
        run, kept = self._run, self._run.keeps_points
        run.keeps_points = True
        try:
            checked = evaluate(run, self._policy, PLAN)
        except NoPolicy as failure:
            run.record.reasons[Side.POLICY] = str(failure)
            return
        finally:
            run.keeps_points = kept
        if checked.point is not None and self._offer(checked.point):
            self._incumbent.adopt(checked.point)
