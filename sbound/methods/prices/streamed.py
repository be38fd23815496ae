"""`prices` on a tree that is too large to hold, and whose nodes do not share their futures."""

import math
from dataclasses import replace

import numpy as np

from sbound.arrays import Floats
from sbound.core.record import Side
from sbound.core.run import Run
from sbound.decomposition.components import tuning as components
from sbound.decomposition.components.alternating import PlanSearch
from sbound.decomposition.components.cycles import BOUND
from sbound.decomposition.components.graph import graph_seconds
from sbound.decomposition.components.horizon import joined
from sbound.decomposition.components.streamed_policy import StagePricePolicy, StreamedPricePolicy
from sbound.decomposition.components.streaming import (
    Ascent,
    FindStagePrices,
    SolvedSubtrees,
    SolvedTop,
    SolveSubtrees,
    SolveTop,
    StagePrices,
    batches,
)
from sbound.methods.prices import tuning
from sbound.methods.prices.schedule import PLAN, Schedule
from sbound.runtime.parcels import Parcel
from sbound.value_functions.separable import SeparableCostToGo


class StreamedRounds(Schedule):
    """A turn of the bound is a pass over all the subtrees, and a turn of the plan is a walk."""

    def __init__(self, run: Run, coupling: tuple[str, ...], seed: int, boundary: int) -> None:
        super().__init__(run, coupling, seed)
        self._boundary, self._pass_seconds = boundary, self._structure.seconds(run.problem.tree.widths)
        self._best: tuple[SolvedTop, SeparableCostToGo] | None = None
        """The pass with the best bound."""

    def run(self) -> None:
        if self._structure.most_rows:
            self._find_stage_prices()
        super().run()

    def _ascent(self, steps: int) -> Ascent:
        accuracy = replace(self._accuracy, most_segments=components.BOUNDARY_SEGMENTS)
        return Ascent(self._coupling, self._scales, accuracy, steps)

    def _side_steps(self, step_seconds: float, passes: int = 1) -> int:
        """The steps on a small lattice that go with so many passes over the tree."""
        steps = int(tuning.SIDE_SHARE * passes * self._pass_seconds / step_seconds)
        return min(max(steps, tuning.QUICK_STEPS), tuning.MOST_SIDE_STEPS)

    def _find_stage_prices(self) -> None:
        widths = [min(width, components.STAND_IN_OUTCOMES) for width in self._run.problem.tree.widths]
        task = FindStagePrices(
            self._ascent(self._side_steps(graph_seconds(self._structure, widths))), self._stage_prices
        )
        self._run.begin("bound: a price for each stage")
        with self._run.map([task], StagePrices) as results:
            ((_, found),) = results
        self._stage_prices = found.prices

    def _raise_bound(self) -> None:
        """The first pass keeps the stages' prices. Each later one takes twice the steps of the last."""
        states = self._best[0].states if self._best and self._structure.most_rows else None
        self._steps = 0 if states is None else max(tuning.FIRST_STEPS, 2 * self._steps)
        passes = self._steps + 3 if self._steps else 1
        if future := self._solve_subtrees(states):
            self._solve_top(future, passes)
        self._bounds.add(passes * self._pass_seconds, self._lower)

    def _solve_subtrees(self, states: Floats | None) -> SeparableCostToGo | None:
        run, stage, ascent = self._run, self._boundary, self._ascent(self._steps)
        nodes, parts = np.arange(run.problem.tree.widths[stage]), []
        runs = batches(run.problem.tree, self._structure, stage, nodes)
        tasks = (
            SolveSubtrees(
                ascent, stage, nodes[rows], self._stage_prices, None if states is None else states[rows]
            )
            for rows in runs
        )
        run.begin(f"bound: {BOUND}, below stage {stage}")
        with run.map(tasks, SolvedSubtrees) as results:
            for index, solved in results:
                if solved.future is None:
                    run.record.reasons[Side.RELAXED] = solved.failure
                    return None
                parts.append(solved.future)
                run.share_done = (index + 1) / len(runs)
        return joined(parts)

    def _solve_top(self, future: SeparableCostToGo, passes: int) -> None:
        widths = self._run.problem.tree.widths[: self._boundary + 1]
        ascent = self._ascent(self._side_steps(graph_seconds(self._structure, list(widths)), passes))
        prices = self._best[0].priced.prices if self._best else None
        self._run.begin(f"bound: {BOUND}")
        with self._run.map(
            [SolveTop(ascent, self._boundary, Parcel(future), self._stage_prices, prices)], SolvedTop
        ) as results:
            ((_, top),) = results
        if top.failure:
            self._run.record.reasons[Side.RELAXED] = top.failure
        if top.priced.bound > self._lower:
            self._best = top, future
            self._offer_bound(top.priced.bound, BOUND)

    def _improve_plan(self) -> None:
        """Each walk searches its subtrees with twice the sweeps of the last."""
        turn, seconds = len(self._plans.values), self._pass_seconds
        sweeps = min(tuning.FIRST_SWEEPS * 2**turn, tuning.SWEEPS)
        if self._best:
            (top, future), accuracy = self._best, self._ascent(0).accuracy
            search = PlanSearch(self._scales, accuracy, tuning.SWEEPS, self._seed + 1000 * turn)
            below = StagePricePolicy(self._coupling, self._stage_prices, replace(search, sweeps=sweeps))
            policy = StreamedPricePolicy(
                self._coupling, top.priced.prices, search, self._boundary, future, below
            )
            self._upper = min(self._upper, self._certify(policy, PLAN))
        self._plans.add(
            tuning.SWEEP_COST * seconds * (sweeps + 2 if self._structure.most_rows else 1), self._upper
        )

    @property
    def _is_done(self) -> bool:
        """Without costs-to-go there is neither a bound nor a policy, and another pass would be the same."""
        return self._lower == -math.inf
