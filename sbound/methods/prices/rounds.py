"""The turns of `prices`. Each goes to the side that has lately gained more for its effort."""

import math
from dataclasses import dataclass, field

import numpy as np

from sbound.arrays import Floats
from sbound.core.record import CLOSED_GAP, Side, relative_gap
from sbound.core.run import Run
from sbound.decomposition.components import tuning as components
from sbound.decomposition.components.alternating import PlanSearch
from sbound.decomposition.components.ascent import PricedBound, best_of, climb
from sbound.decomposition.components.policy import PricedPointPolicy, PricePolicy
from sbound.decomposition.components.relaxation import (
    Restored,
    RestoreRoot,
    lagrangian_bound,
    whole_lattice,
)
from sbound.decomposition.components.solver import Accuracy, Unsolved
from sbound.decomposition.components.start import FindStart, StartingPrices
from sbound.heuristics.held_plan import Changed, Polish, offer_point
from sbound.methods.prices import tuning
from sbound.methods.prices.plans import Incumbent
from sbound.policies.evaluation import evaluate
from sbound.policies.policy import NoPolicy
from sbound.subproblem.size import size_of

BOUND, PLAN = "the components under prices", "the components in turn"


@dataclass
class _History:
    """What one side has reached after each of its turns, and the nominal seconds spent on it by then."""

    seconds: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    @property
    def spent(self) -> float:
        return self.seconds[-1] if self.seconds else 0.0

    def add(self, seconds: float, value: float) -> None:
        self.seconds.append(self.spent + seconds)
        self.values.append(value)

    @property
    def recent_gain(self) -> float:
        """Over the later half of its effort. Infinite until that can be told."""
        earlier = int(np.searchsorted(self.seconds, self.spent / 2, "right")) - 1
        if earlier < 0:
            return math.inf
        return 0.0 if self.values[-1] == self.values[earlier] else abs(self.values[-1] - self.values[earlier])


class Rounds:
    """One run on a tree whose nodes all fit in memory."""

    def __init__(self, run: Run, coupling: tuple[str, ...], seed: int) -> None:
        self._run, self._coupling, self._seed = run, coupling, seed
        run.begin("bound: the first prices")
        with run.map([FindStart(coupling)], StartingPrices) as results:
            ((_, start),) = results
        self._scales, self._lattice = start.scales, whole_lattice(run.problem, coupling)
        prices = self._lattice.rows.allowed(self._lattice.by_node(start.prices))
        self._priced, self._steps = PricedBound(-math.inf, prices), 0
        self._incumbent = Incumbent(run, coupling)
        # The run's record will not do for these: a resumed run starts with the bounds that it had reached.
        self._lower, self._upper = -math.inf, math.inf
        self._bounds, self._plans = _History(), _History()
        self._stages: list[int] = []
        """Those whose subtrees are still to be searched in this pass."""
        self._restoring_seconds = 0.0
        self._root: Floats | None = None
        """The decisions of the last solve of the root, until they have been tried."""

    def run(self) -> None:
        if not self._lattice.has_prices:
            self._run.explain_missing(
                Side.RELAXED, "under any prices a variable can lower the cost without limit"
            )
            return
        self._raise_bound()
        self._improve_plan()
        while side := self._next_side():
            if side is self._bounds:
                self._raise_bound()
            else:
                self._improve_plan()

    def _next_side(self) -> _History | None:
        """Whose turn it is, or None if the run is to end."""
        gap, spent = relative_gap(self._lower, self._upper), self._bounds.spent + self._plans.spent
        is_enough = gap <= tuning.DEFAULT_GAP or spent > tuning.DEFAULT_SECONDS
        if gap <= CLOSED_GAP or (is_enough and not self._run.open_ended):
            return None
        little = tuning.STALLED * (self._upper - self._lower) if gap < math.inf else math.inf
        going = [
            side
            for side in (self._bounds, self._plans)
            if len(side.values) < tuning.LEAST_TURNS
            or side.recent_gain > little
            or (side is self._plans and self._stages)
        ]
        starved = [side for side in going if side.spent < tuning.LEAST_SHARE * spent]
        return max(
            starved or going, key=lambda side: (side.recent_gain / side.spent, -side.spent), default=None
        )

    @property
    def _accuracy(self) -> Accuracy:
        """Coarsening may lose a small share of the gap."""
        functions = len(self._lattice.layers) * max(self._lattice.structure.with_states, 1)
        share = components.LOSS_SHARE * (self._upper - self._lower) / functions / self._scales.cost
        share = min(max(share, components.LEAST_LOSS), components.FIRST_LOSS)
        return Accuracy(share * self._scales.cost, components.MOST_SEGMENTS)

    def _raise_bound(self) -> None:
        """One cycle of steps, as long as all those before it."""
        lattice, before = self._lattice, self._priced
        quick = min(tuning.QUICK_STEPS, int(tuning.QUICK_SECONDS / lattice.seconds))
        steps = max(tuning.FIRST_STEPS, quick, self._steps) if lattice.structure.most_rows else 0

        def cycle() -> PricedBound:
            best = before
            if not (steps and self._steps):  # with set-up costs, no prices often beat the relaxation's
                none = [lattice.rows.allowed(0 * before.prices)] if before.prices.any() else []
                best = best_of(self._oracle, before.prices, *none)
            typical = lattice.by_node(self._scales.price)
            return climb(self._oracle, lattice.rows, typical, best, steps) if steps else best

        inputs = "prices", self._coupling, before, self._accuracy, steps
        self._priced = self._run.dispatcher.ledger.recall(inputs, PricedBound, cycle)
        self._offer_bound(self._priced.bound, BOUND)
        seconds = (steps + 1) * lattice.seconds
        if self._steps and lattice.structure.coupling[0] and self._priced.bound > before.bound:
            seconds += self._restore_root() if self._restoring_seconds < seconds else 0.0
        self._steps += steps
        self._bounds.add(seconds, self._lower)

    def _oracle(self, prices: Floats) -> tuple[float, Floats] | None:
        self._run.begin(f"bound: {BOUND}")
        try:
            found = lagrangian_bound(self._run, self._coupling, prices, self._accuracy)
        except Unsolved as failure:
            self._run.record.reasons[Side.RELAXED] = str(failure)
            return None
        self._run.offer_bound(found[0], BOUND)
        return found

    def _offer_bound(self, value: float, source: str) -> None:
        self._lower = max(self._lower, value)
        self._run.offer_bound(value, source)

    def _restore_root(self) -> float:
        """Returns the nominal seconds that it took."""
        self._run.begin("bound: the root with its coupling rows")
        task = RestoreRoot(self._coupling, self._priced.prices, self._accuracy)
        with self._run.map([task], Restored) as results:
            ((_, restored),) = results
        if restored.bound - self._priced.bound > tuning.STALLED * (self._upper - self._lower):
            self._root = restored.decisions
        self._offer_bound(restored.bound, "the root, with the components' costs-to-go")
        self._restoring_seconds = restored.seconds
        return restored.seconds + self._lattice.seconds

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
        if self._root is not None and len(widths) > 1:
            other, self._root = self._from_root(self._root, search), None
            self._incumbent = min(self._incumbent, other, key=lambda each: (each.miss, each.cost))
        if not self._incumbent.miss and (self._incumbent.miss, self._incumbent.cost) < before:
            self._offer(self._incumbent.point)
        if not self._stages and self._incumbent.miss < math.inf and (turn or self._upper == math.inf):
            self._polish()
        if self._upper == math.inf and not self._stages:
            self._walk()
        sweeps = search.sweeps + 2 if self._lattice.structure.most_rows else 1
        self._plans.add(tuning.SWEEP_COST * sweeps * self._lattice.seconds, self._upper)

    def _from_root(self, root: Floats, search: PlanSearch) -> Incumbent:
        other = Incumbent(self._run, self._coupling)
        other.begin_with(root)
        other.search(1, self._priced.prices, search)
        return other

    @property
    def _policy(self) -> PricePolicy:
        return PricePolicy(
            self._coupling, self._priced.prices, PlanSearch(self._scales, self._accuracy, tuning.FIRST_SWEEPS)
        )

    def _offer(self, point: Floats) -> bool:
        """Offer a plan, and tell whether the checker has found it the best so far."""
        checked = offer_point(self._run, point, PLAN, PricedPointPolicy(point, self._policy))
        if checked is None or checked.cost >= self._upper:
            return False
        self._upper = checked.cost
        return True

    def _polish(self) -> None:
        """Keep the plan's integers, and solve for the rest. That may also mend what it misses."""
        problem = self._run.problem
        if size_of(problem, problem.tree.widths).items <= tuning.POLISHED_ITEMS:
            self._run.begin("policy: the continuous decisions of the whole tree")
            with self._run.map([Polish(self._incumbent.point)], Changed) as results:
                ((_, polished),) = results
            if polished.point is not None and self._offer(polished.point):
                self._incumbent.adopt(polished.point)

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
