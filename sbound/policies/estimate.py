"""Estimate a policy's cost with control variates, on a stage-wise independent tree too large to walk.

Each step of a path decides all the children of its node, and then draws one. With V the policy's own
cost-to-go, a path's value is

    root's cost + V(root's state) + sum over steps of (mean of children's (cost + V) - V(parent's state)).

Each V that is subtracted is, in expectation, the one that the step before added. So whatever V is, the mean
is the policy's cost; and the better V is, the less the paths vary. Since a step needs every child, and paths
share their solves until they part, this does not go through `simulation/simulator.py`. The result is an
estimate, never a certified bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sbound.arrays import Floats, Ints, inner
from sbound.core.record import Estimate
from sbound.core.run import Run
from sbound.core.statistics import ROUNDING, all_equal, student_margin, unseen_margin
from sbound.core.workspace import Task, Workspace
from sbound.policies import tuning
from sbound.policies.audit import Audit
from sbound.policies.child_sampling import at_quantiles
from sbound.policies.policy import Guidance, NoPolicy, Policy, Situations, no_way_on
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.checker import Violation
from sbound.trees.generator import stream_key, uniforms


class ValuingPolicy(Policy, Protocol):
    """A policy that also has a cost-to-go, to serve as the control variate."""

    @property
    def first_boundary(self) -> int:
        """The first stage that the root does not decide."""

    def costs_to_go_at(self, stage: int, nodes: Ints, states: Floats) -> Floats:
        """The cost from `stage` on, for nodes of the stage before and their states. It may be infinite."""


@dataclass(frozen=True)
class Simulated:
    """The value of each path and the root's decisions, or else why the policy failed."""

    costs: Floats
    first_stage: Floats
    failure: str = ""
    spread: float | None = None
    """The widest range of costs-to-go among which a path drew. None if all draws gave the same state."""


@dataclass(frozen=True)
class _Step:
    """Some stages under one node, decided and checked."""

    cost: float
    stage: int
    """The first stage that is left."""
    states: Floats
    weights: Floats
    costs_to_go: Floats
    decisions: Floats


@dataclass(frozen=True)
class Simulate:
    """The task that values the numbered `paths` of the random stream `key`."""

    policy: ValuingPolicy
    key: int
    paths: Ints

    def run(self, work: Workspace) -> Simulated:
        try:
            root = self._step(work, 0, NO_STATE[0])
            costs = np.full(len(self.paths), root.cost)
            spread = self._descend(work, root, np.arange(len(self.paths)), costs)
        except (NoPolicy, Violation) as failure:
            return Simulated(np.zeros(0), np.zeros(0), str(failure))
        return Simulated(costs, root.decisions, spread=spread)

    def _descend(self, work: Workspace, root: _Step, everyone: Ints, costs: Floats) -> float | None:
        """Add each path's corrections to `costs`, and return the spread of `Simulated`."""
        stack, spreads = [(root, everyone)], []
        while stack:
            step, paths = stack.pop()
            if step.stage == work.tree.stages:
                continue
            if (step.states != step.states[0]).any():
                spreads.append(float(np.ptp(step.costs_to_go)))
            draws = uniforms(stream_key(self.key, step.stage), self.paths[paths]) * step.weights.sum()
            ends, _ = at_quantiles(step.weights, draws)
            for end in np.unique(ends).tolist():  # paths that have not parted share their solves
                below = self._step(work, step.stage, step.states[end])
                costs[paths[ends == end]] += below.cost - step.costs_to_go[end]
                stack.append((below, paths[ends == end]))
        return max(spreads, default=None)

    def _step(self, work: Workspace, stage: int, state: Floats) -> _Step:
        """Decide and check one set of siblings from `state`. The first set stands for all of its stage."""
        problem, tree = work.problem, work.tree
        nodes = np.arange(tree.widths[stage] // tree.widths[stage - 1] if stage else 1)
        states, weights = np.repeat(state[None], len(nodes), axis=0), np.ones(len(nodes))
        levels, dead_ends = self.policy.decide(
            work, Guidance(), Situations.at_nodes(tree, stage, nodes, states)
        )
        if dead_ends:
            raise no_way_on(stage)
        audit = Audit(problem, None)
        for level in levels:
            parent = level.nodes * 0 if level.stage == stage else tree.parent(level.stage, level.nodes)
            weights = weights[parent] * tree.conditional(level.stage, level.nodes)
            states = audit.check(level, states[parent], weights)
        after = stage + len(levels)
        costs_to_go = self.policy.costs_to_go_at(after, levels[-1].nodes, states)
        costs_to_go[np.isinf(costs_to_go)] = 0.0
        return _Step(
            audit.cost + inner(weights, costs_to_go),
            after,
            states,
            weights,
            costs_to_go,
            levels[0].decisions[0],
        )


def estimate(run: Run, policy: ValuingPolicy, paths: int, key: int) -> Estimate:
    """An interval on the policy's cost, from so many paths. Raises `NoPolicy` if it fails on one."""
    # Neighbours in this order share their first draws, and so their first solves.
    first_draws = uniforms(stream_key(key, policy.first_boundary), np.arange(paths))
    parts = np.array_split(
        np.argsort(first_draws), min(paths, tuning.ESTIMATE_TASKS * -(-paths // tuning.ESTIMATE_PATHS))
    )
    return estimate_from(run, policy, [Simulate(policy, key, part) for part in parts])


def estimate_from(run: Run, policy: Policy, tasks: Sequence[Task], outwards: int = 0) -> Estimate:
    """The interval from tasks that each give `Simulated`. `outwards` is as for `student_margin`."""
    run.begin("policy: sampled paths")
    costs, spreads = [], []
    with run.map(tasks, Simulated) as results:
        for done, simulated in results:
            if simulated.failure:
                raise NoPolicy(simulated.failure)
            run.share_done = (done + 1) / len(tasks)
            costs.append(simulated.costs)
            spreads += [] if simulated.spread is None else [simulated.spread]
    sample = np.concatenate(costs)
    margin = student_margin(sample, tuning.ESTIMATE_CONFIDENCE, outwards=outwards)
    mean, paths = float(sample.mean()), len(sample)
    if equal := bool(spreads) and all_equal(sample, max(spreads)):
        spread = max(spreads) * (max(spreads) > ROUNDING * abs(mean))
        margin = unseen_margin(paths, tuning.ESTIMATE_CONFIDENCE, spread, mean)
    rule = policy if run.view is None else None  # a run file has no place for the view of a sampled policy
    return Estimate(
        mean, margin, tuning.ESTIMATE_CONFIDENCE, paths, simulated.first_stage, equal_paths=equal, rule=rule
    )
