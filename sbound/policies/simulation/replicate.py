"""The task of a simulation: follow one policy along some paths, with every decision checked."""

import time
import weakref
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.parts import seen_through
from sbound.core.workspace import Workspace
from sbound.model.policy import Nodes, apply_policy
from sbound.model.problem import Problem
from sbound.model.service import measure
from sbound.policies.policy import NoPolicy
from sbound.policies.simulation.contenders import Contender, Given, LookAhead
from sbound.policies.simulation.dependent import DependentProcess
from sbound.policies.simulation.independent import IndependentProcess
from sbound.policies.simulation.outlook import DataProcess, Present, StandIn
from sbound.policies.simulation.planner import Planner
from sbound.policies.simulation.simulator import follow_paths
from sbound.subproblem.checker import Violation
from sbound.trees.continuous import stagewise
from sbound.trees.fields import Named
from sbound.trees.generator import stream_key

_prepared = weakref.WeakKeyDictionary[Problem, tuple[DataProcess, StandIn]]()


@dataclass(frozen=True)
class Replicated:
    """Each replication's cost and service, or else why the policy failed."""

    costs: Floats
    service: Floats
    """By replication and service level: what was served, and what was asked for."""
    shortened: int = 0
    seconds: float = 0.0
    failure: str = ""


@dataclass(frozen=True)
class Replicate:
    """Follow a policy along replications `first:stop`.

    A path depends on the seed and the replication's number alone, so every policy meets the same ones.
    """

    policy: Contender
    seed: int
    first: int
    stop: int
    first_stage: Floats | None = None
    """If given, the policy decides only under the root."""
    together: bool = False
    """Whether the look-aheads of a stage are solved as a batch, which needs a linear model."""

    def run(self, work: Workspace) -> Replicated:
        try:
            return self._follow(work, *_prepare(work.problem))
        except (NoPolicy, Violation) as failure:
            return Replicated(np.zeros(0), np.zeros(0), failure=str(failure))

    def _follow(self, work: Workspace, process: DataProcess, model: StandIn) -> Replicated:
        started, problem, policy = time.perf_counter(), work.problem, self.policy
        planner = None if isinstance(policy, Given) else self._planner(work, process, model, policy)

        def decide(present: Present, states: Floats) -> Floats:
            if present.stage == 0 and self.first_stage is not None:
                return np.tile(self.first_stage, (len(present), 1))
            if planner is None:
                return self._apply(problem, present, states)
            planned = (planner.decide_together if self.together else planner.decide)(present, states)
            return planned[:, : problem.templates[present.stage].width]

        count = self.stop - self.first
        costs, service = np.zeros(count), np.zeros((count, len(problem.service_levels), 2))
        for present, states, decisions, stage_costs in follow_paths(
            work,
            Present.at_root(problem.tree, np.arange(self.first, self.stop)),
            np.zeros((count, 0)),
            decide=decide,
            draw=lambda present: process.step(present, path_key(self.seed)),
            problem_at=lambda present: model.on({present.stage: present.data}, present.replications),
        ):
            costs[present.replications - self.first] += stage_costs
            service[present.replications - self.first] += _service(problem, present, states, decisions)
        return Replicated(costs, service, planner.shortened if planner else 0, time.perf_counter() - started)

    def _planner(self, work: Workspace, process: DataProcess, model: StandIn, policy: LookAhead) -> Planner:
        if policy.view is not None:
            work = work.on(seen_through(policy.view, work.problem))
            _, model = _prepare(work.problem)
        return Planner(work, process, model, policy, self.seed)

    def _apply(self, problem: Problem, present: Present, states: Floats) -> Floats:
        """The decisions of a policy that is a Python function."""
        function = self.policy.function if isinstance(self.policy, Given) else None
        function = problem.policy if function is None else function
        assert function is not None
        template, stage = problem.templates[present.stage], present.stage
        # A copy, so that a policy that writes to its data cannot change what the checker sees.
        return apply_policy(
            function, problem.tree, template, stage, present.nodes, states, present.data.copy()
        )


def path_key(seed: int) -> int:
    """The key of the random stream that a simulation's paths are drawn from."""
    return stream_key("paths", seed)


def _prepare(problem: Problem) -> tuple[DataProcess, StandIn]:
    """Build these once on each worker. What they remember depends on the problem alone."""
    if problem not in _prepared:
        independent = stagewise(problem.tree)
        process = DependentProcess(problem.tree) if independent is None else IndependentProcess(independent)
        _prepared[problem] = process, StandIn(problem)
    return _prepared[problem]


def _service(problem: Problem, present: Present, states: Floats, decisions: Floats) -> Floats:
    """For each replication and service level, what this stage served and what it was asked for."""
    template = problem.templates[present.stage]
    amounts = np.zeros((len(present), len(problem.service_levels), 2))
    for at, (name, level) in enumerate(problem.service_levels.items()):
        nodes = Nodes(problem.tree, template, present.stage, present.nodes, states, present.data.copy())
        amounts[:, at] = measure(
            name, level, nodes, Named("variable", template.variables.unpack(decisions.copy()))
        )
    return amounts
