"""Follow a policy along one path, which needs no node numbers, with each decision past the checker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.errors import InputError
from sbound.policies.graph_policy import GraphPolicy, markov_states_of
from sbound.policies.policy import Guidance, NoPolicy, Policy, Situations, no_way_on
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.checker import Violation, checked_cost
from sbound.text import counted
from sbound.trees.base import Tree
from sbound.trees.graph import policy_graph
from sbound.trees.lookup import whole_below


@dataclass(frozen=True)
class PathStep:
    """One node of a path."""

    stage: int
    node: int
    """Its number or, on a path that was found without numbers, which outcome of the stage it is."""
    markov_state: int
    data: Floats
    chance: float
    """Its probability, given the step before."""
    branches: int


def steps_at_nodes(tree: Tree, path: Sequence[int]) -> tuple[PathStep, ...]:
    """`path` has a node's number for each stage so far."""
    steps = []
    for stage, node in enumerate(path):
        nodes = np.array([node])
        (start,), (stop,) = tree.children(stage, nodes)
        markov_state, chance = markov_states_of(tree, stage, nodes)[0], tree.conditional(stage, nodes)[0]
        data = tree.data(stage, nodes)[0]
        steps.append(PathStep(stage, node, int(markov_state), data, float(chance), int(stop - start)))
    return tuple(steps)


def steps_by_branches(tree: Tree, taken: Sequence[object]) -> tuple[PathStep, ...]:
    """The root, and then the node that each branch leads to. A cycle is followed as often as it takes."""
    graph, steps = policy_graph(tree), list[PathStep]()
    stage, outcome, chance = 0, 0, 1.0
    while True:
        own = graph.stages[stage]
        markov_states = own.markov_state_of(np.array([outcome]))
        outcomes, chances, _ = graph.children(stage, markov_states)
        steps.append(
            PathStep(stage, outcome, int(markov_states[0]), own.data[outcome], chance, len(outcomes))
        )
        if (done := len(steps) - 1) == len(taken):
            return tuple(steps)
        if not len(outcomes):
            raise InputError(f"this scenario ends after {counted(done, 'step')}, and {len(taken)} are given")
        branch = whole_below(taken[done], len(outcomes), f"the branch at position {done}")
        stage, outcome, chance = graph.after(stage) or 0, int(outcomes[branch]), float(chances[branch])


@dataclass(frozen=True)
class FollowedPath:
    """The decisions and the checked cost of each step, as far as the policy got."""

    decisions: tuple[Floats, ...]
    costs: Floats
    failure: str
    """Why it got no further. Empty if it decided every step."""


@dataclass(frozen=True)
class FollowPath:
    """A task that decides the steps of a path in turn, from the root."""

    rule: Policy
    """A `GraphPolicy`, or one that was sampled on a stage-wise independent tree."""
    steps: tuple[PathStep, ...]

    def run(self, work: Workspace) -> FollowedPath:
        problem, state, rows, costs, failure = work.problem, NO_STATE, [], [], ""
        planned: list[Floats] = []
        try:
            for step in self.steps:
                stage, data = step.stage, step.data[None]
                if isinstance(self.rule, GraphPolicy):
                    own = self.rule.decisions(work, stage, np.array([step.markov_state]), state, data)
                else:
                    own, *planned = planned or self._plan(work, stage, state)
                costs.append(checked_cost(problem, stage, np.array([step.node]), state, own, data)[0])
                rows.append(own[0])
                state = problem.outgoing(stage, own)
        except (NoPolicy, Violation) as error:
            failure = str(error)
        return FollowedPath(tuple(rows), np.array(costs), failure)

    def _plan(self, work: Workspace, stage: int, state: Floats) -> list[Floats]:
        """The path's decisions in the stages that the policy decides together, from this one on.

        As in the sample, the first set of siblings stands for every set of its stage.
        """
        branching = [1, *(step.branches for step in self.steps)]
        nodes = np.arange(branching[stage])
        situations = Situations.at_nodes(work.tree, stage, nodes, state.repeat(len(nodes), axis=0))
        levels, dead_ends = self.rule.decide(work, Guidance(), situations)
        if dead_ends:
            raise no_way_on(stage)
        planned, node = [], 0
        for level, step in zip(levels, self.steps[stage:], strict=False):
            node = node * branching[step.stage] + step.node % branching[step.stage]
            planned.append(level.decisions[level.nodes == node])
        return planned
