"""Conditional means on one partition for each stage, bounded by cuts that all the nodes of a stage share.

Each cell of a stage's partition is replaced by its conditional mean. That tree is a tree of cells too, so by
Jensen's inequality a lower bound on its optimum is one on the problem's. It is far too large to list, but
unlike a listed one it branches at every stage, and the cutting-plane loop (SDDP) bounds it without listing.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats
from sbound.core.cost_model import Pace
from sbound.core.parts import seen_through
from sbound.core.run import Run
from sbound.decomposition.cutting_planes.engine import Engine, Stuck, on_workers
from sbound.decomposition.cutting_planes.generators.feasibility import InfeasibleForAllStates
from sbound.decomposition.cutting_planes.layers import Planner
from sbound.decomposition.cutting_planes.loop import CuttingPlaneLoop, has_stalled
from sbound.decomposition.cutting_planes.sampling import Sampler
from sbound.decomposition.cutting_planes.search import Search
from sbound.methods.sequential.space import Space
from sbound.methods.sequential.staged import Staged, staged
from sbound.model.problem import Problem

PATHS = 1
"""The states that a pass samples in each stage. Each costs a solve of every cell."""
FIRST_DEPTH, DEPTH_STEP, MAX_DEPTH = 3, 2, 9
"""A stage has up to `2**depth` cells. More give a tighter bound from slower passes."""
CELLS_PER_PASS = 16
"""A pass on up to so many cells a stage is as much work as one cell of each stage in the rounds."""
LEAST_PASSES, STALLED = 12, 0.02
"""After so many, the passes have stalled once their last third has closed less than this share of the gap."""
SEARCH = Search(
    families=("benders",),
    linear=False,
    gap=0.0,
    node_limit=1000,
    rounds=1,
    tolerance=0.0,
    cut_limit=400,
    held_sets=1,
    inner_passes=1,
    pace=Pace(),
    inequality_rounds=0,
)
"""The effort of a pass, but for its gap. More nodes or cuts can raise the bound, and slow each solve."""


def takes_cuts(stages: Staged) -> bool:
    """Whether this bound applies: there are over two stages, and the model is linear in its data fields."""
    pairs = zip(stages.forms, stages.templates, strict=True)
    return len(stages.forms) > 2 and not any(len(form.watched) or each.derived for form, each in pairs)


@dataclass(frozen=True)
class StageMeans:
    """The view of a problem in which each stage's outcomes are the conditional means of its cells."""

    depths: tuple[tuple[int, ...], ...]
    """How many times each axis of each stage is halved."""

    def apply(self, problem: Problem) -> Problem:
        stages = staged(problem)
        outcomes = [_means(form.space, each) for form, each in zip(stages.forms, self.depths, strict=True)]
        twin = problem.with_tree(stages.tree.finite(outcomes[1:], "partition"))
        twin.inequalities = None
        return twin


class StagewiseCuts:
    """Passes of cuts, on finer partitions whenever they stall. `importance` holds the error of each axis."""

    def __init__(self, run: Run, importance: list[Floats]) -> None:
        self._run, self._importance = run, importance
        self._passes, self._ended = 0, False
        self._start(FIRST_DEPTH)

    def advance(self, cells: int, gap: float) -> None:
        """Make passes until they have had as much work as rounds of so many cells. Solves stop at `gap`."""
        run = self._run

        def caught_up() -> bool:
            return self._passes * run.problem.tree.stages >= cells

        def stop(loop: CuttingPlaneLoop[Search]) -> bool:
            run.offer_bound(loop.bounds[-1], source)
            self._passes += max(2**self._depth // CELLS_PER_PASS, 1)
            return caught_up() or self._has_stalled()

        while not (self._ended or caught_up()):
            run.begin(source := f"cuts on the conditional means of up to {2**self._depth:,} cells a stage")
            self._loop.search = replace(SEARCH, gap=gap)
            try:
                self._loop.run(stop)
            except (Stuck, InfeasibleForAllStates):  # the rounds say why, if they can
                self._ended = True
                return
            if self._has_stalled():
                self._start(self._depth + DEPTH_STEP)

    def _has_stalled(self) -> bool:
        bounds, record = self._loop.bounds, self._run.record
        scale, third = min(record.upper - record.relaxed, abs(bounds[-1])), -(-len(bounds) // 3)
        return len(bounds) >= LEAST_PASSES and has_stalled(bounds, third, STALLED * scale)

    def _start(self, depth: int) -> None:
        """Start again with up to `2**depth` cells a stage. The cuts so far are of another tree, and go."""
        self._depth, self._ended = depth, depth > MAX_DEPTH
        if not self._ended:
            view = StageMeans(tuple(_shared(each, depth) for each in self._importance))
            problem = seen_through(view, self._run.problem)
            planner = Planner(problem, Pace(), PATHS)
            layers = [planner.layer(stage, stage + 1, 2**depth) for stage in range(problem.tree.stages)]
            engine = Engine(problem, Pace(), layers, on_workers(self._run, view), Sampler(PATHS, 0))
            self._loop = CuttingPlaneLoop(engine, SEARCH)


def _shared(importance: Floats, halvings: int) -> tuple[int, ...]:
    """Share out halvings among the axes. Each goes to the axis with the largest error, which it quarters."""
    depths = np.zeros(len(importance), np.int64)
    for _ in range(halvings if importance.any() else 0):
        depths[np.argmax(importance / 4.0**depths)] += 1
    return tuple(depths.tolist())


def _means(space: Space, depths: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The conditional means of the fields in each cell of a stage, and the cells' probabilities."""
    low, high = space.whole
    share = np.ones(1)
    for at in np.flatnonzero(depths).tolist():
        start, stop, shares = space.axes[at].pieces(*space.axes[at].whole, depths[at])
        low, high = low.repeat(len(shares), axis=0), high.repeat(len(shares), axis=0)
        low[:, at], high[:, at] = np.tile(start, len(share)), np.tile(stop, len(share))
        share = np.outer(share, shares).ravel()
    return space.fields(space.moments(low, high).mean), share
