"""Policies on a policy graph. They need no node numbers, so their tree can be of any size, or endless."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.core.cost_model import Throughput
from sbound.core.record import ProvedPolicy
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies.policy import Answer, Decided, Guidance, Policy, Situations
from sbound.subproblem.size import size_of
from sbound.trees.base import Tree
from sbound.trees.markov import MarkovTree
from sbound.value_functions.weighted_sum import WeightedSum


class GraphPolicy(Policy, ABC):
    """A `Policy` for which the Markov state stands for the whole history."""

    @abstractmethod
    def decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        """A row of decisions for each row of `states` and `data`. Raises `NoPolicy` if one has none."""

    def covers(self, work: Workspace, stage: int, states: Floats, data: Floats) -> Bools:
        """For each row, whether `decisions` suits it. The others are decided on `cost_to_go_from`."""
        return np.ones(len(states), bool)

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum | None:
        """The cost-to-go of one Markov state, or None if the policy has none."""
        return None

    def prove(self, run: Run) -> float | None:
        """Prove a bound on the policy's cost again, without a walk. None if it carries no such proof.

        Raises `NoPolicy` if the proof fails.
        """
        return None

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        stage, nodes = situations.stage, situations.nodes
        markov = markov_states_of(work.tree, stage, nodes)
        rows = self.decisions(work, stage, markov, situations.states, situations.data)
        return [Decided(stage, nodes, rows)], []

    def nodes_per_task(self, problem: Problem) -> int:
        stages = len(problem.templates)
        return Throughput.LINEAR.copies_within(1.0, size_of(problem, [1] * stages).items // stages)


@dataclass(frozen=True)
class ProvedGraphPolicy(ProvedPolicy):
    """A policy for every stage, whose `prove` gave `cost`."""

    rule: GraphPolicy


def markov_states_of(tree: Tree, stage: int, nodes: Ints) -> Ints:
    """The Markov state of each node, as `policy_graph` numbers them."""
    return tree.markov_states(stage, nodes) if isinstance(tree, MarkovTree) else np.zeros_like(nodes)
