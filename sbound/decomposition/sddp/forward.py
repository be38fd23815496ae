"""The forward pass: follow the cuts' policy along sampled paths, and note the states that it hands on.

After each stage a path goes on with the probability of its discount. So paths on a cycle end, and they visit
states as often as those count in the objective.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, distinct_rows
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.outer import solve_outer
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.decomposition.sddp.tasks import Spent
from sbound.trees.generator import stream_key, uniforms


@dataclass(frozen=True)
class Visits:
    """The states that some paths hand on after one step, and the future that each then has."""

    stage: int
    path: Ints
    future: Ints
    states: Floats
    cost_to_go: Floats
    """What the cuts charged for each state."""

    def __len__(self) -> int:
        return len(self.path)

    def __getitem__(self, rows: Ints | slice) -> "Visits":
        return Visits(
            self.stage, self.path[rows], self.future[rows], self.states[rows], self.cost_to_go[rows]
        )

    @staticmethod
    def join(parts: Sequence["Visits"]) -> "Visits":
        return Visits(
            parts[0].stage,
            np.concatenate([part.path for part in parts]),
            np.concatenate([part.future for part in parts]),
            np.concatenate([part.states for part in parts]),
            np.concatenate([part.cost_to_go for part in parts]),
        )


def by_stage(steps: Iterable[Visits]) -> dict[int, Visits]:
    """The visits of all the laps together."""
    found: dict[int, list[Visits]] = {}
    for step in steps:
        found.setdefault(step.stage, []).append(step)
    return {stage: Visits.join(parts) for stage, parts in found.items()}


@dataclass(frozen=True)
class SampledPaths:
    steps: tuple[Visits, ...]
    dead_ends: int
    """The paths that ended early, at a node that gave no decisions."""
    spent: Spent


@dataclass(frozen=True)
class Sampling:
    """How paths are drawn. By default it is by the true probabilities."""

    stream: int
    weights: tuple[Floats, ...] = ()
    """For each stage, if any: a factor on the probability of each outcome."""
    evenness: float = 0.0
    """The share of each node's probability that is spread evenly over its children."""
    most_steps: int | None = None


@dataclass(frozen=True)
class SamplePaths:
    """Follow the paths numbered `first` to `stop`."""

    cuts: tuple[Cuts | None, ...]
    """By stage. Those that the paths do not reach may be left out."""
    start: Visits
    """The paths go on from each of these in turn. It is usually the root's one visit."""
    first: int
    stop: int
    sampling: Sampling
    reach: float

    def run(self, work: Workspace) -> SampledPaths:
        futures, sampling, path = futures_of(work.problem), self.sampling, np.arange(self.first, self.stop)
        visits = replace(self.start[path % len(self.start)], path=path)
        steps, dead_ends, spent = list[Visits](), 0, Spent.nothing()
        while (stage := (own := futures[visits.stage]).after) is not None:
            if not len(visits := visits[np.flatnonzero(own.discount[visits.future])]):
                break
            steps.append(visits)
            if len(steps) == sampling.most_steps:
                break
            chance = uniforms(stream_key(sampling.stream, len(steps), "end"), visits.path)
            visits = visits[np.flatnonzero(chance < own.discount[visits.future])]
            if not len(visits) or futures[stage].after is None:
                break
            shares = uniforms(stream_key(sampling.stream, len(steps)), visits.path)
            weights = sampling.weights[stage] if sampling.weights else None
            outcomes = own.sample(visits.future, shares, weights, sampling.evenness)
            cuts = self.cuts[stage]
            assert cuts is not None
            visits, more = _step(work, visits, outcomes, cuts, self.reach)
            dead_ends, spent = dead_ends + len(outcomes) - len(visits), spent + more
        return SampledPaths(tuple(steps), dead_ends, spent)


@dataclass(frozen=True)
class FollowAllPaths:
    """Follow every path of a finite horizon, merging those that meet. No sample then misses a rare state.

    It gives no steps if a stage would need more than `most` solves.
    """

    cuts: tuple[Cuts, ...]
    start: Visits
    most: int
    reach: float

    def run(self, work: Workspace) -> SampledPaths:
        futures, visits, steps, spent = futures_of(work.problem), self.start, list[Visits](), Spent.nothing()
        for stage, own in enumerate(futures[:-1], 1):
            visits = visits[np.flatnonzero(own.discount[visits.future])]
            steps.append(visits := visits[distinct_rows(np.column_stack([visits.future, visits.states]))])
            if stage == len(futures) - 1:
                break
            parents = visits[distinct_rows(np.column_stack([own.family[visits.future], visits.states]))]
            if own.child_counts(own.family[parents.future]).sum() > self.most:
                return SampledPaths((), 0, spent)
            outcomes, parent, _ = own.children(own.family[parents.future])
            visits, more = _step(work, parents[parent], outcomes, self.cuts[stage], self.reach)
            spent += more
        return SampledPaths(tuple(step for step in steps if len(step)), 0, spent)


def _step(work: Workspace, visits: Visits, outcomes: Ints, cuts: Cuts, reach: float) -> tuple[Visits, Spent]:
    """Go on from each visit to its outcome. A node that gives no decisions ends its path."""
    stage = futures_of(work.problem)[visits.stage].after or 0
    nodes = Subproblems.of_outcomes(work.problem, stage, outcomes, visits.states)
    found = solve_outer(work, nodes, cuts, reach)
    later = Visits(stage, visits.path, nodes.future, found.decisions[:, nodes.handed_on], found.cost_to_go)
    alive = np.flatnonzero(~np.isnan(found.decisions).any(axis=1))
    return later[alive], Spent(len(nodes), found.iterations, found.failure)
