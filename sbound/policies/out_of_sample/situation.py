"""Decide one situation that the walk has not met.

The ways to do so are tried in turn, until one gives decisions that pass the checker:

1. the whole subtree, if it is small and linear. It is exact, while cuts mislead far from their trial states;
2. the stage with the policy's cost-to-go, averaged over the nodes that stand for the history;
3. the policy's own rule, in a tree whose nearest node holds the observed data;
4. the stage with the cuts of `sddp`, or else with a look-ahead;
5. the stage alone, which may leave a later stage with no feasible decision.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbound.arrays import Floats
from sbound.core.run import NoOptimum
from sbound.core.workspace import Workspace
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.out_of_sample import programs, tuning
from sbound.policies.out_of_sample.programs import CostsToGo, Situation
from sbound.policies.policy import Guidance, NoPolicy, Policy, Situations
from sbound.policies.simple import ModelPolicy
from sbound.policies.tuning import HEURISTIC_INTEGERS
from sbound.solvers.interface import Effort
from sbound.subproblem.checker import Violation, checked_cost
from sbound.subproblem.program import Program


@dataclass(frozen=True)
class Checked:
    """A row of decisions that has passed the checker."""

    decisions: Floats
    is_myopic: bool
    """Whether the later stages were ignored, because no decision left them feasible."""


class Decider:
    def __init__(self, policy: Policy | None, cuts: GraphPolicy | None) -> None:
        self._policy = policy
        self.own, self.cuts = CostsToGo(policy), CostsToGo(cuts)

    def decide(self, work: Workspace, situation: Situation) -> Checked | None:
        """None if the stage has no feasible decision, or none was found."""
        is_last = situation.problem.after(situation.stage) is None
        myopic: Callable[[], Floats | None] = partial(_solved, work, situation, programs.alone)
        looks_ahead = not is_last or isinstance(self._policy, ModelPolicy)
        ways = list(self._ways(work, situation)) if looks_ahead else []
        for way in [*ways, myopic]:
            try:
                if (decisions := way()) is not None:
                    rows = situation.state[None], decisions[None], situation.data[None]
                    checked_cost(situation.problem, situation.stage, np.zeros(1, np.int64), *rows)
                    return Checked(decisions, way is myopic and not is_last)
            except (NoPolicy, NoOptimum, Violation):
                continue
        return None

    def _ways(self, work: Workspace, situation: Situation) -> Iterator[Callable[[], Floats | None]]:
        if not isinstance(self._policy, ModelPolicy):  # a user's own rule is followed as it is
            yield partial(_solved, work, situation, programs.quick_subtree)
        yield partial(_solved, work, situation, partial(self.own.program, work))
        yield partial(self._by_rule, work, situation)
        yield partial(_solved, work, situation, partial(self.cuts.program, work))
        yield partial(_solved, work, situation, programs.whole_subtree)
        yield partial(_solved, work, situation, programs.look_ahead)

    def _by_rule(self, work: Workspace, situation: Situation) -> Floats | None:
        """A rule may hold decisions or tables for the tree's own opening states, so it serves no others."""
        policy, nodes = self._policy, situation.nodes[:1]
        if policy is None or situation.problem is not work.problem or not len(nodes):
            return None
        one = Situations(situation.stage, situation.state[None], situation.data[None], nodes)
        levels, dead_ends = policy.decide(work, Guidance(), one)
        return None if dead_ends or not levels else np.asarray(levels[0].decisions[0])


def effort_for(program: Program) -> Effort:
    many = program.integer.sum() > HEURISTIC_INTEGERS
    return Effort(tuning.GAP, tuning.NODE_LIMIT, heuristics=bool(many))


def _solved(
    work: Workspace, situation: Situation, build: Callable[[Situation], Program | None]
) -> Floats | None:
    if (program := build(situation)) is None:
        return None
    point = work.attempt(program, effort_for(program), need_point=True).point
    work.watch.raise_if_stopped()
    width = situation.problem.templates[situation.stage].width
    return None if point is None else point[len(situation.state) :][:width]
