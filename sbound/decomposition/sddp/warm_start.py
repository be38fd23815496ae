"""What SDDP takes from an earlier run: the vertices of its hulls, and the policy of its cuts.

A run spends most of its time on finding the states that matter: on passes whose cuts are later dropped, on
candidates for vertices, and on sweeps that a larger one replaces. The earlier vertices are those states. So
one backward pass makes cuts at them, and one sweep values them. No earlier cut or height is kept.
"""

import math
from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.run import Run
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.inner import checked_costs
from sbound.decomposition.sddp.points import Points
from sbound.decomposition.sddp.policy import InnerPolicy, StoredCuts
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.decomposition.warm_start.start import Start, start_of
from sbound.model.problem import Problem
from sbound.subproblem.reach import stage_box


class EarlierVertices:
    """They are handed out by the size of a round, which is counted in paths, and the most useful first."""

    def __init__(self, start: Start, points: list[Points], paths: float) -> None:
        self._start, self._points = start, points
        self.paths = paths
        """The size of the earlier run's last round."""
        self._rounds: list[tuple[float, float]] = []
        """The size and the gap of each round so far."""

    @staticmethod
    def of(run: Run, path_length: int) -> "EarlierVertices | None":
        if (start := start_of(run)) is None or not isinstance(start.rule, InnerPolicy):
            return None
        points = [
            _vertices(run.problem, start, start.rule, stage) for stage in range(len(run.problem.templates))
        ]
        if not (count := sum(map(len, points))):
            return None
        start.use("trial states")
        return EarlierVertices(start, points, count / path_length / tuning.VERTICES_PER_PATH)

    def between(self, fewer: float, more: float) -> list[Points]:
        """For each stage, those that a round of `more` paths has, and one of `fewer` has not."""
        return [
            own[math.ceil(len(own) * fewer / self.paths) : math.ceil(len(own) * more / self.paths)]
            for own in self._points
        ]

    def growth(self, paths: float, gap: float, target: float | None) -> float:
        """The next round's size over that of one which has left this gap.

        A gap falls as a power of the size. After the first round, the earlier run's gap tells which power.
        """
        other_paths, other_gap = self._rounds[-1] if self._rounds else (self.paths, self._start.gap)
        self._rounds.append((paths, gap))
        most = max(tuning.ROUND_GROWTH, tuning.WARM_REACH * self.paths / paths)
        if not (target and 0 < other_gap < math.inf and 0 < gap < math.inf and paths != other_paths):
            return max(tuning.ROUND_GROWTH, self.paths / paths)
        power = math.log(gap / other_gap) / math.log(other_paths / paths)
        if power <= 0:
            return tuning.ROUND_GROWTH
        needed = math.log(gap / (tuning.WARM_AIM * target)) / power
        return max(math.exp(min(needed, math.log(most))), tuning.LEAST_WARM_GROWTH)


def _vertices(problem: Problem, start: Start, policy: InnerPolicy, stage: int) -> Points:
    futures, hull = futures_of(problem)[stage], policy.hulls[start.matching.handing_on(stage)]
    hull = hull[hull.is_vertex]
    states = start.matching.states(stage, hull.point)
    if not stage or futures.after is None or np.isnan(states).all():
        return Points.none(futures)
    (low,), (high,) = stage_box(problem, stage)
    rank = np.arange(len(hull)) - np.searchsorted(hull.node, hull.node)
    future = _spread(hull.node, int(hull.node.max()) + 1, len(futures))
    order = np.argsort(rank, kind="stable")
    order = order[futures.discount[future[order]] > 0]
    return Points(futures.family[future], np.nan_to_num(states).clip(low, high))[order].distinct()


def _spread(numbers: Ints, count: int, other_count: int) -> Ints:
    """From some of `count` Markov states, those in about the same places among `other_count`."""
    return (2 * numbers + 1) * other_count // (2 * count)


def earlier_cuts(run: Run) -> tuple[StoredCuts, ...] | None:
    """The earlier optimality cuts, on the present stages and states. They are guesses, and may only steer."""
    if (start := start_of(run)) is None or start.cuts is None:
        return None
    stages = []
    for stage, futures in enumerate(futures_of(run.problem)):
        earlier = start.cuts.stages[start.matching.handing_on(stage)]
        groups = np.arange(earlier.groups)
        future = _spread(np.arange(len(futures)), len(futures), len(earlier.floors) // earlier.groups)
        nodes = (future[:, None] * earlier.groups + groups).ravel()
        goes_on = futures.discount.repeat(earlier.groups) > 0
        rows, node = earlier.cuts.of(nodes)
        cuts = replace(start.matching.cuts(stage, earlier.cuts[rows]), node=node)
        floors = np.where(goes_on, earlier.floors[nodes], 0.0)
        stages.append(StoredCuts(earlier.groups, floors, cuts[goes_on[node] & (cuts.on_cost == 1)]))
    if not any(stage.cuts.slope.any() for stage in stages):
        return None
    start.use("cuts")
    return tuple(stages)


def earlier_first_stage(run: Run) -> Floats | None:
    """The earlier decisions at the root, if the checker still accepts them."""
    start = start_of(run)
    if start is None or start.first_stage is None:
        return None
    decisions = start.matching.decisions(0, start.first_stage[None])
    if np.isnan(decisions).any() or checked_costs(Subproblems.root(run.problem), decisions)[0] == math.inf:
        return None
    start.use("first stage")
    first: Floats = decisions[0]
    return first
