"""The task that follows a stored policy along a batch of paths."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.conflict import conflict_at
from sbound.core.workspace import Workspace
from sbound.model.objective_parts import objective_parts
from sbound.model.problem import Problem
from sbound.policies.out_of_sample.follower import Follower, Reached, StoredRule
from sbound.policies.out_of_sample.sampling import Revealed
from sbound.runtime.parcels import Parcel


@dataclass(frozen=True)
class DecidedPaths:
    """One stage of the paths that had a feasible decision there."""

    stage: int
    paths: Ints
    data: Floats
    decisions: Floats
    costs: Floats
    """The stage's own, with no discount."""


@dataclass(frozen=True)
class Failure:
    """A path that ended because it had no feasible decision."""

    path: int
    step: int
    """How many stages it had been through."""
    reason: str


@dataclass(frozen=True)
class BackTested:
    costs: Floats
    """The discounted total of each path, or NaN if it failed."""
    failures: tuple[Failure, ...]
    myopic: int
    """The decisions that ignored the later stages."""
    decided: tuple[DecidedPaths, ...]
    parts: Floats
    """The discounted costs by path, stage of the tree and part of the objective."""


@dataclass(frozen=True)
class BackTest:
    rule: Parcel[StoredRule]
    stages: tuple[Revealed, ...]
    keeps_decisions: bool
    explained: int
    """How many failures get their rows in conflict, which take some solves to find."""

    def run(self, work: Workspace) -> BackTested:
        follower, paths = _follower(work.problem, self.rule), self.stages[0].paths
        costs, failures, myopic, decided = np.zeros(len(paths)), list[Failure](), 0, []
        split = objective_parts(work.problem)
        parts = np.zeros((len(paths), work.tree.stages, len(split.names)))
        reached = follower.at_root(self.stages[0].data)
        for count, later in enumerate([*self.stages[1:], None]):
            work.watch.raise_if_stopped()
            step = follower.decide(work, reached)
            costs[paths] += reached.discount * step.costs
            states = reached.states[:, : work.problem.templates[reached.stage].incoming]
            own = split.at(work.problem, reached.stage, states, step.decisions, reached.data)
            parts[paths, reached.stage] += reached.discount[:, None] * own
            is_decided, myopic = ~np.isnan(step.costs), myopic + int(step.is_myopic.sum())
            for row in np.flatnonzero(~is_decided).tolist():
                reason = (
                    why_no_decision(work, reached[np.array([row])]) if len(failures) < self.explained else ""
                )
                failures.append(Failure(int(paths[row]), count, reason))
            if self.keeps_decisions:
                rows = (each[is_decided] for each in (reached.data, step.decisions, step.costs))
                decided.append(DecidedPaths(reached.stage, paths[is_decided], *rows))
            if later is None or not (is_alive := np.isin(later.paths, paths[is_decided])).any():
                break
            going_on, paths = np.isin(paths, later.paths[is_alive]), later.paths[is_alive]
            known = (each if each is None else each[is_alive] for each in (later.nodes, later.markov_states))
            reached = follower.advance(
                reached[going_on], step.handed_on[going_on], later.data[is_alive], *known
            )
        failures.sort(key=lambda each: each.path)
        return BackTested(costs, tuple(failures), myopic, tuple(decided), parts)


def why_no_decision(work: Workspace, reached: Reached) -> str:
    """For the first path."""
    state = reached.states[0, : work.problem.templates[reached.stage].incoming]
    if conflict := conflict_at(work, reached.stage, state, reached.data[0]):
        return conflict
    if work.problem.fixed and reached.stage == 0:
        return "with this data, a fixed decision lies outside its variable's limits"
    return "the solver found no decision that passes the checker; the stage may be unbounded, or badly scaled"


_latest: dict[bytes, Follower] = {}


def _follower(problem: Problem, rule: Parcel[StoredRule]) -> Follower:
    """A worker keeps its follower from task to task, with the costs-to-go that it has found."""
    if rule.key not in _latest or _latest[rule.key].problem is not problem:
        _latest.clear()
        _latest[rule.key] = Follower(problem, rule.content)
    return _latest[rule.key]
