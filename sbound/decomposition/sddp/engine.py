"""The steps of SDDP for the one cutting-plane loop: the root's solve, a forward pass and a backward pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sbound.arrays import Floats, Ints, distinct_rows
from sbound.core.run import NoOptimum
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.loop import reach_after
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.backward import MakeCuts, NewCuts, distinct, first_of_groups
from sbound.decomposition.sddp.cut_selection import Cuts, CutSelection
from sbound.decomposition.sddp.floors import stage_floors
from sbound.decomposition.sddp.forward import (
    FollowAllPaths,
    SampledPaths,
    SamplePaths,
    Sampling,
    Visits,
    by_stage,
)
from sbound.decomposition.sddp.futures import Futures
from sbound.decomposition.sddp.outer import solve_outer
from sbound.decomposition.sddp.points import Points, around, grid
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.decomposition.sddp.tasks import Spent, Tasks
from sbound.trees.generator import stream_key
from sbound.value_functions.cut_pool import CutPool


@dataclass(frozen=True)
class SolvedRoot:
    bound: float
    is_infeasible: bool
    decisions: Floats
    """NaN if there are none."""
    cost_to_go: float
    spent: Spent


@dataclass(frozen=True)
class SolveRoot:
    cuts: Cuts
    reach: float

    def run(self, work: Workspace) -> SolvedRoot:
        found = solve_outer(work, Subproblems.root(work.problem), self.cuts, self.reach)
        spent = Spent(1, 0, found.failure)
        return SolvedRoot(found.value[0], found.miss[0] > 0, found.decisions[0], found.cost_to_go[0], spent)


class SddpEngine:
    """Holds every stage's cuts. The effort of a pass is its number of paths."""

    scatters = True
    """Whether further trial states cost little, as they do with linear programs."""

    def __init__(self, tasks: Tasks, groups: int, seed: int) -> None:
        self._tasks, self._futures, self._seed = tasks, tasks.futures, seed
        floors = stage_floors(tasks)
        self._stages = [_selection(own, floors[own.after or 0], groups) for own in self._futures]
        self._stress = [np.ones(len(own.of_outcome)) for own in self._futures]
        """For each outcome, its weight in the risk measure over its probability, in the last pass."""
        self.passes = self.paths = 0
        """Paths that met count as one, for as long as their cuts rise."""
        children = [own.child_counts(own.family).mean() for own in self._futures if own.after]
        self.mean_children = float(np.mean(children or [1]))
        self.first_paths = math.ceil(tuning.FIRST_SOLVES / self.mean_children)
        self._too_few = 0
        """So many solves at a stage are not worth another try to follow all the paths."""
        self.grids: dict[int, Points] = {}
        """Further trial states of the first pass, by stage."""
        self.root: SolvedRoot

    @property
    def cuts(self) -> tuple[Cuts, ...]:
        return tuple(stage.cuts for stage in self._stages)

    @property
    def start(self) -> Visits:
        """The root's visit. It is empty if the root has no decisions."""
        none, root = np.zeros(1, np.int64), self.root
        visit = Visits(
            0, none, none, root.decisions[None, self._futures[0].handed_on], np.array([root.cost_to_go])
        )
        return visit[:0] if np.isnan(root.decisions).any() else visit

    def solve_root(self, paths: int) -> float:
        """Returns the root's dual bound under the cuts so far."""
        (self.root,) = self._tasks.map(
            [SolveRoot(self._stages[0].cuts, reach_after(self.passes))], SolvedRoot
        )
        if self.root.is_infeasible:
            raise NoOptimum("infeasible", "no decisions at the root leave every node a feasible plan")
        return self.root.bound

    def forward_pass(self, paths: int) -> Sequence[Visits]:
        """The trial states of some new paths, which lean towards risky outcomes and rare ones."""
        self.passes += 1
        return self.explore(
            paths, Sampling(self.stream("pass", self.passes), self.risk_weights(), tuning.EVENNESS)
        )

    def backward_pass(self, trial_states: Sequence[Visits], paths: int) -> float:
        """Make cuts at those states, the latest first. Returns the mean rise of a path's costs-to-go."""
        problem, distinct, rise = self._tasks.run.problem, 0, 0.0
        if self.passes == 1:
            self.grids = {
                stage: grid(problem, stage, visits.states) for stage, visits in by_stage(trial_states).items()
            }
        for at, step in enumerate(reversed(trial_states)):
            points = Points(self._futures[step.stage].family[step.future], step.states).distinct()
            distinct += len(points)
            if self.passes == 1:
                points += self.grids[step.stage]
            if self.scatters:
                points += around(problem, step.stage, points, self.passes * len(trial_states) + at)
            rise += self.make_cuts(step.stage, points.families, points.states)
        distinct //= max(self.path_length - 1, 1)
        self.paths += min(paths, max(distinct, self.first_paths)) if rise else paths
        return rise / paths

    def stream(self, purpose: str, number: int) -> int:
        return stream_key("sddp", self._seed, purpose, number)

    def risk_weights(self) -> tuple[Floats, ...]:
        return tuple(self._stress) if self._tasks.run.problem.risk.nested else ()

    def explore(self, paths: int, sampling: Sampling) -> list[Visits]:
        """The visits of all paths if that costs about what so many do, and otherwise those of a sample."""
        most = tuning.ALL_PATHS * paths + tuning.FIRST_SOLVES
        if self._futures[-1].after is None and len(self.start) and most > self._too_few:
            task = FollowAllPaths(self.cuts, self.start, most, reach_after(self.passes))
            if steps := self._tasks.map([task], SampledPaths)[0].steps:
                return list(steps)
            self._too_few = 2 * most
        # On a cycle the few longest paths would take most of the steps.
        return self.sample(paths, replace(sampling, most_steps=2 * self.path_length))[0]

    def sample(self, paths: int, sampling: Sampling) -> tuple[list[Visits], int]:
        """Follow the cuts' policy. Returns the visits of each step, and the paths that met a dead end."""
        if not len(start := self.start):
            return [], paths
        steps, cuts, reach = self.path_length, self.cuts, reach_after(self.passes)
        ends = (
            np.linspace(0, paths, min(self._tasks.count(paths * steps, steps), paths) + 1)
            .astype(int)
            .tolist()
        )
        tasks = (SamplePaths(cuts, start, first, stop, sampling, reach) for first, stop in pairwise(ends))
        parts = self._tasks.map(tasks, SampledPaths)
        longest = max(len(part.steps) for part in parts)
        visits = [
            Visits.join([part.steps[at] for part in parts if at < len(part.steps)]) for at in range(longest)
        ]
        return visits, sum(part.dead_ends for part in parts)

    @property
    def path_length(self) -> int:
        """About the mean number of stages on a path."""
        if (loop := self._futures[-1].after) is None:
            return len(self._futures)
        lap = math.prod(own.discount.max() for own in self._futures[loop:])
        return loop + math.ceil((len(self._futures) - loop) / max(1 - lap, 1e-6))

    def cut_task(self, stage: int, families: Ints, states: Floats) -> MakeCuts:
        later = self._stages[self._futures[stage].after or 0]
        return MakeCuts(stage, families, states, self._stages[stage].cuts, later.cuts)

    def make_cuts(self, stage: int, families: Ints, states: Floats) -> float:
        """Add the cuts of some families, each at its row of `states`. Returns the sum of their rises."""
        after, kept = self._futures[stage].after, distinct_rows(np.column_stack([families, states]))
        if after is None or not len(kept):
            return 0.0
        families, states, own, later = families[kept], states[kept], self._stages[stage], self._stages[after]
        parts = self._tasks.split(stage, families, states)
        tasks = [self.cut_task(stage, families[rows], states[rows]) for rows in parts]
        results = self._tasks.map(tasks, NewCuts)
        later.observe(
            np.sum([each.solves for each in results], axis=0),
            np.concatenate([each.binding for each in results]),
        )
        own.add(distinct(CutPool.concatenate([each.cuts for each in results])))
        self._tasks.pool_size = max(self._tasks.pool_size, len(own) // len(self._futures[stage]))
        weight, chance = np.sum([each.stress for each in results], axis=0)
        if len(chance):  # half of the paths keep the true probabilities
            self._stress[after] = np.where(
                chance > 0, (1 + weight / np.where(chance > 0, chance, 1)) / 2, self._stress[after]
            )
        return sum(each.rise for each in results)


def _selection(futures: Futures, floor: float, groups: int) -> CutSelection:
    """A stage with no cuts yet, from a floor under all the cost that follows it."""
    groups = max(1, min(groups, max(len(family.children) for family in futures.families)))
    floors = np.zeros((len(futures), groups))
    for family in (each for each in futures.families if len(each.children)):
        starts = first_of_groups(len(family.children), groups)
        share = np.add.reduceat(family.probability, starts, axis=1) * family.discount[:, None]
        floors[family.futures, : len(starts)] = share * np.where(share > 0, floor, 0.0)
    return CutSelection(floors.ravel(), groups)
