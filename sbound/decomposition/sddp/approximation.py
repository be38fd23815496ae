"""The inner approximation on the master: its vertices grow, are valued, and give the certified policy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sbound.decomposition.cutting_planes.loop import reach_after
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.closure import FindSuccessors, Successors
from sbound.decomposition.sddp.engine import SddpEngine
from sbound.decomposition.sddp.forward import Sampling, by_stage
from sbound.decomposition.sddp.points import Points, corners
from sbound.decomposition.sddp.policy import InnerPolicy
from sbound.decomposition.sddp.sweep import DecidedRoot, DecideRoot, Sweep, prove_rays
from sbound.decomposition.sddp.tasks import Tasks
from sbound.decomposition.sddp.vertices import ChooseVertices, ChosenVertices
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.value_functions.hull import Hull

TOO_MANY = "the states that the policy reaches are too many and varied for a convex hull to hold them"
INFEASIBLE = "some state that the policy reaches has an outcome with no feasible decision"
UNSETTLED = "the upper values on the cycle did not settle"

Pacer = Callable[[Sequence[int], Sequence[int]], Callable[[int], int]]
"""From each stage's vertices and the fewest of them to value, it makes the `afford` of a `Sweep`."""


class InnerApproximation:
    def __init__(self, tasks: Tasks, engine: SddpEngine) -> None:
        self._tasks, self._engine, self._futures = tasks, engine, tasks.futures
        self._rays = prove_rays(tasks)
        self._vertices = [Points.none(own) for own in self._futures]
        self._corners = [0] * len(self._futures)
        """How many of each stage's first vertices are corners or on a grid, which no policy need reach."""
        self._errors = np.ones(len(self._futures))
        self._hulls = self._rays
        """Of the last sweep."""
        self._unmended: tuple[Sweep, int] | None = None
        """The last sweep, if its lost vertices were left for later, as its bound may end the run."""
        self._batches = 0
        self.obstacle = ""
        """Why the last sweep gave no bound."""

    def __len__(self) -> int:
        return sum(map(len, self._vertices))

    def grow(self, count: int, is_overdue: Callable[[], bool]) -> None:
        """Add up to `count` vertices, in batches so that few candidates are held at once."""
        if self._unmended:
            self._complete(*self._unmended)
            self._unmended = None
        tries = float(np.clip(tuning.CANDIDATE_SHARE * self._engine.mean_children, *tuning.CANDIDATES))
        batches = math.ceil(tries * count / tuning.MOST_CANDIDATES)
        for batch in range(batches):
            if batch and is_overdue():
                break
            self._choose(math.ceil(count / batches), tries)

    def _choose(self, count: int, tries: float) -> None:
        """Add up to `count` vertices from `tries` candidates each, most where the hulls err most."""
        engine, problem = self._engine, self._tasks.run.problem
        self._batches += 1
        sampling = Sampling(
            engine.stream("vertices", self._batches), engine.risk_weights(), tuning.VERTEX_EVENNESS
        )
        visited = by_stage(engine.explore(math.ceil(tries * count / engine.path_length) + 1, sampling))
        for stage, visits in visited.items():
            if not len(self._vertices[stage]):
                self._vertices[stage] += corners(problem, stage, visits.states, self._rays[stage])
                self._vertices[stage] += engine.grids.get(stage, self._vertices[stage])
                self._corners[stage] = len(self._vertices[stage])
        # An error falls as a power of the vertices, so each stage is best off with them in proportion to it.
        held = np.array([len(self._vertices[stage]) + 1.0 for stage in visited])
        shares = np.sqrt(held * self._errors[list(visited)]) + 1e-300
        wanted = np.maximum(shares / shares.sum() * (held.sum() + count) - held, held / 16)
        counts, cuts = np.ceil(wanted * count / wanted.sum()).astype(int).tolist(), engine.cuts
        tasks = (
            ChooseVertices(visits, self._vertices[stage], self._hulls[stage], cuts[stage], most)
            for (stage, visits), most in zip(visited.items(), counts, strict=True)
        )
        for stage, chosen in zip(visited, self._tasks.map(tasks, ChosenVertices), strict=True):
            self._vertices[stage] += chosen.points
            self._errors[stage] = chosen.error
        if self._futures[0].after is not None:
            self._vertices[0] += Points(engine.start.future, engine.start.states)
        self._tasks.pool_size = max(self._tasks.pool_size, len(self) // len(self._futures))

    def certify(self, most_successors: int, pacer: Pacer) -> ProvedGraphPolicy | None:
        """Value the vertices, and return the policy with its bound. Without one, `obstacle` says why.

        Vertices that turn out to have no value get up to `most_successors` more at each stage, for next time.
        """
        for _ in range(tuning.SWEEP_TRIES):
            sweep = Sweep(self._tasks, self._vertices, self._rays)
            least = [count + tuning.FEW_VERTICES for count in self._corners]
            settled = sweep.run(self._engine.cuts, pacer(list(map(len, self._vertices)), least))
            if settled:
                self._hulls = sweep.hulls
                (root,) = self._tasks.map([DecideRoot(sweep.hulls[0])], DecidedRoot)
                if root.cost < math.inf:
                    rule = InnerPolicy(tuple(replace(hull, is_proved=True) for hull in sweep.hulls))
                    self._unmended = sweep, most_successors
                    return ProvedGraphPolicy(root.cost, "the inner approximation", root.decisions, rule)
            self.obstacle = INFEASIBLE if settled or any(each.any() for each in sweep.lost) else UNSETTLED
            if not self._complete(sweep, most_successors):
                break
        return None

    def _complete(self, sweep: Sweep, most: int) -> bool:
        """Drop the corners that had no value, and give the other such vertices what they lack.

        Returns whether another sweep could now do better.
        """
        waiting = []
        for stage, (points, lost) in enumerate(zip(self._vertices, sweep.lost, strict=True)):
            is_corner = np.arange(len(points)) < self._corners[stage]
            self._vertices[stage], self._corners[stage] = points[~lost], int((is_corner & ~lost).sum())
            waiting.append(points[lost & ~is_corner])
        waiting[0] += Points(self._engine.start.future, self._engine.start.states)[
            : int(not len(self._vertices[0]))
        ]
        barred, room, step = [], np.full(len(waiting), most), 0
        after: int | None = 0
        while (
            after is not None
            and any(map(len, waiting))
            and step < len(waiting) + tuning.MOST_LAPS * len(waiting)
        ):
            stage, after, step = after, self._futures[after].after, step + 1
            if after is None or not len(points := waiting[stage]):
                continue
            waiting[stage], found = (
                points[:0],
                self._successors(stage, after, points, waiting[after], int(room[after])),
            )
            room[after] -= len(found.points)
            if room[after] < 0:
                self.obstacle = TOO_MANY
                return False
            self._vertices[stage] += points[~found.barred]
            waiting[after] += found.points
            barred.append((stage, points[found.barred]))
        for stage, points in reversed(barred):
            self._engine.make_cuts(stage, points.families, points.states)
        return bool(barred)

    def _successors(self, stage: int, after: int, points: Points, waiting: Points, most: int) -> Successors:
        known = self._vertices[after] + waiting + (points if stage == after else waiting[:0])
        later = Hull.join([self._rays[after], known.as_hull(self._futures[after])])
        task = FindSuccessors(
            stage, points, later, self._engine.cuts[after], reach_after(self._engine.passes), most
        )
        return self._tasks.map([task], Successors)[0]
