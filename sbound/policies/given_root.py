"""The policy that starts with given decisions at the root, and completes the subtrees below it."""

from dataclasses import dataclass

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies.completion import CompletionPolicy
from sbound.policies.policy import Answer, Decided, Guidance, NoPolicy, Policy, Situations, scenarios_for


@dataclass(frozen=True)
class GivenRootPolicy(Policy):
    """It tries out a first stage that a method has found. For other data, the root is completed too."""

    root: Floats
    completion: CompletionPolicy

    def nodes_per_task(self, problem: Problem) -> int:
        return self.completion.nodes_per_task(problem)

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        if situations.stage or not situations.are_in(work.tree):
            return self.completion.decide(work, guidance, situations)
        if len(scenarios_for(guidance.feasibility_scenarios, 0, 0)):
            raise NoPolicy("the root's decisions leave some scenario no feasible plan")
        return [Decided(0, situations.nodes, self.root[None].repeat(len(situations), axis=0))], []
