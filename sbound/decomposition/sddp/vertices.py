"""Choose the vertices of the inner approximation.

The upper bound passes the optimum by at most the hull's expected error along the paths of an optimal policy.
So the candidates are the states of sampled paths, and those with the largest errors become vertices. An error
is measured with the cuts' values at the vertices, which leaves out what the later stages add to the upper
values.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.floors import declared_box
from sbound.decomposition.sddp.forward import Visits
from sbound.decomposition.sddp.futures import Futures, futures_of
from sbound.decomposition.sddp.inner import hull_values
from sbound.decomposition.sddp.sweep import Points
from sbound.decomposition.sddp.tasks import Spent
from sbound.model.problem import Problem
from sbound.subproblem.reach import stage_box
from sbound.value_functions.hull import Hull


def corners(problem: Problem, stage: int, inside: Floats) -> Points:
    """The corners of a box that holds every state, or its lowest and highest alone if they are many.

    With complete recourse they make the hull finite everywhere. An axis with no limit takes `inside`'s value.
    """
    futures = futures_of(problem)
    if (after := futures[stage].after) is None:
        return Points.for_all(futures[stage], np.zeros((0, 0)))
    is_cyclic = futures[-1].after is not None
    low, high = declared_box(problem, after) if is_cyclic else (each[0] for each in stage_box(problem, stage))
    ends = [
        sorted({end for end in pair if math.isfinite(end)}) or [own]
        for *pair, own in zip(low.tolist(), high.tolist(), inside.tolist(), strict=True)
    ]
    few = math.prod(map(len, ends)) <= tuning.MOST_CORNERS
    points = (
        list(itertools.product(*ends)) if few else [[each[0] for each in ends], [each[-1] for each in ends]]
    )
    return Points.for_all(futures[stage], np.array(points).reshape(len(points), len(ends)))


@dataclass(frozen=True)
class ChosenVertices:
    points: Points
    """The new ones, the most useful first."""
    error: float
    """About what the errors of all the candidates add up to, once those are vertices."""
    spent: Spent


@dataclass(frozen=True)
class ChooseVertices:
    """Choose up to `count` more vertices among the states that some paths visit at one stage."""

    candidates: Visits
    vertices: Points
    rays: Hull
    cuts: Cuts
    count: int

    def run(self, work: Workspace) -> ChosenVertices:
        futures, candidates = futures_of(work.problem)[self.candidates.stage], self.candidates
        hull, chosen = Hull.join([self.rays, self._with_values(futures, self.vertices)]), self.vertices[:0]
        # Each step has its own candidates and adds a small share, so that it seldom mends one error twice.
        held = max(len(self.vertices), tuning.FEW_VERTICES)
        steps = max(1, math.ceil(math.log1p(self.count / held) / math.log1p(tuning.VERTEX_STEP)))
        shares = np.expm1(np.arange(steps + 1) / steps * math.log1p(self.count / held)) * held / self.count
        ends, error, done = np.round(shares * len(candidates)).astype(int), 0.0, 0
        for step in range(steps):
            part = candidates[ends[step] : ends[step + 1]]
            errors = hull_values(work, hull, part.future, part.states) - part.cost_to_go
            worst = np.argsort(-errors, kind="stable")
            worst = worst[errors[worst] > tuning.LEAST_RISE * np.abs(part.cost_to_go[worst])]
            room = math.ceil(shares[step + 1] * self.count) - done
            new = (chosen[:0] + Points(futures.family[part.future[worst]], part.states[worst]))[
                : max(room, 0)
            ]
            hull, chosen = Hull.join([hull, self._with_values(futures, new)]), chosen + new
            done = len(chosen)
            if len(part):
                most = errors[errors < np.inf].max(initial=0.0) or np.abs(part.cost_to_go).max()
                error = float(np.clip(errors, 0.0, max(most, 0.0)).mean()) * len(candidates)
        return ChosenVertices(chosen, error, Spent(len(candidates), len(candidates), "", steps))

    def _with_values(self, futures: Futures, points: Points) -> Hull:
        hull = points.as_hull(futures)
        values = self.cuts.value(hull.node, hull.point)
        return replace(hull, value=np.where(np.isfinite(values), values, 0.0))
