"""A run's policy in use: its decisions at any node, without a walk of the tree."""

import tempfile
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sbound import text
from sbound.arrays import Floats
from sbound.core.parts import seen_through
from sbound.core.record import Estimate
from sbound.core.workspace import Setup
from sbound.errors import InputError, InputWarning, SolverError, choices
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.policies.frontier import Frontier
from sbound.policies.graph_paths import FollowedPath, FollowPath, PathStep, steps_at_nodes, steps_by_branches
from sbound.policies.graph_policy import ProvedGraphPolicy
from sbound.policies.partial import PartialWalk
from sbound.policies.paths import NO_SCENARIOS
from sbound.policies.policy import Policy
from sbound.policies.simple import PointPolicy
from sbound.policies.walk import Audited, Walk
from sbound.runtime.worker import Worker
from sbound.solvers.choice import Solver
from sbound.storage.known_faults import has_big_m, known_fault
from sbound.storage.provenance import RANGES, changes, describe_changes, provenance
from sbound.storage.replay import AGREEMENT
from sbound.storage.result import by_name
from sbound.storage.stored_run import StoredRun
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.checker import checked_cost
from sbound.trees.base import MAX_NUMBERED_NODES
from sbound.trees.lookup import Lookup

_ROOT_ALONE = np.array([[0, 0, 1, False]])
_SAME_DECISIONS = 1e-6
"""Solves of one program from different bases agree to this, unless it has several optima."""


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What a policy does at one node, from `StoredPolicy.at` or `StoredPolicy.along`.

    `decision["make"]` is short for `decision.variables["make"]`.

    >>> def stage(m):
    ...     m.minimize(2 * m.variable("make", lower=m.data.demand))
    >>> problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [10, 30]}], root={"demand": 5}))
    >>> _ = sbound.bound(problem, "extensive", run="make.h5", workers=1)
    >>> decision = sbound.load_policy("make.h5", problem).at(2)
    >>> decision.stage, decision.probability, decision.data, decision["make"], decision.objective
    (1, 0.5, {'demand': 30.0}, 30.0, 60.0)
    """

    node: str
    """Its name in tables and messages. Empty if the tree is too large for its nodes to have numbers."""
    stage: int
    """As `m.stage` counts it, so in a cycle it starts again with each lap."""
    probability: float
    """Of reaching the node from the root."""
    data: dict[str, Any]
    """The node's data, by field."""
    variables: dict[str, Any]
    """A number or nested lists for each. A state has the value that it leaves with."""
    objective: float
    """This node's own cost, or its reward in a maximisation, before a `CyclicTree` discounts it."""
    branches: int
    """The number of its children."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.variables:
            raise InputError(
                f"stage {self.stage} has no variable {name!r:.60}. {choices(str(name), self.variables)}"
            )
        return self.variables[name]


class StoredPolicy:
    """The best policy of a run file, from `load_policy`.

    `at` and `along` give its decisions without a walk of the whole tree. Each has passed the checker.

    >>> def stage(m):
    ...     m.minimize(m.variable("buy", lower=m.data.demand))
    >>> tree = sbound.IndependentTree([{"demand": [10, 30]}] * 2, root={"demand": 5})
    >>> problem = sbound.Problem(stage, tree)
    >>> _ = sbound.bound(problem, "extensive", run="buy.h5", workers=1)
    >>> policy = sbound.load_policy("buy.h5", problem)
    >>> policy.value, [decision["buy"] for decision in policy.along([1, 0])]
    (45.0, [5.0, 30.0, 10.0])
    """

    first_stage: dict[str, Any]
    """The decisions at the root: a number or nested lists for each variable."""
    value: float | None
    """The certified objective value, or None if the run has only an estimate or its problem has changed."""
    has_later_stages: bool
    """False if the run holds a first stage only. Then `at` and `along` raise `InputError`."""

    def __init__(self, stored: StoredRun, problem: Problem | None) -> None:
        result, record = stored.section("result"), stored.record()
        policy = record.policy or record.estimate
        doubt, notes = None, list[str]()
        if problem is not None:
            problem, doubt, notes = stored.for_replay(problem)
        if result["first_stage"] is None:
            raise InputError(stored.why_no_later_stages())
        self.first_stage = result["first_stage"]
        self.value = result["upper" if result["sense"] == "min" else "lower"]
        if doubt and doubt.has_changed:
            self.value = None
        for note in notes:
            warnings.warn(f"{note}. `sbound verify` recomputes the policy's value.", InputWarning, 3)
        self.has_later_stages = stored.has_later_stages
        if self.value is not None and (reason := _why_suspect(stored, problem)):
            warnings.warn(f"the policy's value may be wrong: {reason}", InputWarning, 3)
        self._path, self._refusal = stored.path, "" if self.has_later_stages else stored.why_no_later_stages()
        if isinstance(policy, CheckedPolicy):
            assert problem is not None
            self._replay: _Replay | _GraphReplay = _Replay(stored, policy, problem)
        elif isinstance(policy, ProvedGraphPolicy | Estimate) and isinstance(policy.rule, Policy):
            assert problem is not None
            self._replay = _GraphReplay(stored, policy.rule, policy.first_stage, problem)

    def at(self, node: int | str) -> Decision:
        """The decision at one node.

        `node` is the name that tables give it: its own, or else its number, breadth first from 0 at the root.
        """
        replay = self._require_later_stages()
        replay.tree.require_numbered("`at`, unlike `along` with a list of branches,")
        return replay.along(replay.lookup.node(node))[-1]

    def along(self, scenario: int | Sequence[int]) -> list[Decision]:
        """The decisions on a path, from the root down.

        `scenario` is a scenario's number, or a list of the branches taken so far. Both count from 0.
        After a random start, the first branch is the outcome of stage 0. Branches work on a tree of any size,
        and go round a cycle as often as they last.
        """
        replay = self._require_later_stages()
        if isinstance(scenario, Iterable) and not isinstance(scenario, str):
            decisions = replay.branches(list(scenario))
        else:
            replay.tree.require_numbered("a scenario's number, unlike a list of branches,")
            decisions = replay.along(replay.lookup.scenario(scenario))
        return [decision for decision in decisions if decision.stage >= 0]

    def _require_later_stages(self) -> "_Replay | _GraphReplay":
        if self._refusal:
            raise InputError(
                f"{self._refusal}. That stage is in `first_stage`. For every node, bound a finite tree "
                "with a method that walks it, such as cuts or groups."
            )
        return self._replay

    def __repr__(self) -> str:
        extent = "" if self.has_later_stages else ", first stage only"
        return f"<StoredPolicy of {self._path}: value {text.value(self.value)}{extent}>"


def _why_suspect(stored: StoredRun, problem: Problem | None) -> str:
    """Why a fault of the first release may have spoilt a policy's value, and what to do. Empty if none."""
    if not stored.has_later_stages:
        fault = known_fault(stored, problem)
        return fault and f"{stored.path} was written with {fault}. Run the same command again."
    if stored.is_of_first_release and problem is not None and has_big_m(problem):
        return (
            f"{stored.path} was written with an earlier sbound, whose checker let a large big-M hide "
            "a broken row. `sbound verify` checks the policy again."
        )
    return ""


class _Replay:
    """Runs again, in this process, only those tasks of the stored walk that lie on a path."""

    def __init__(self, stored: StoredRun, policy: CheckedPolicy, problem: Problem) -> None:
        tasks = _ROOT_ALONE if isinstance(policy.rule, PointPolicy) else policy.tasks
        if tasks is None:
            raise InputError(
                f"{stored.path} does not say how its policy was walked, so single nodes cannot be replayed. "
                "Run the same command again to add that, or use `sbound verify --decisions`."
            )
        solver = stored.policy_solver().for_replay()
        seen = problem if policy.view is None else seen_through(policy.view, problem)
        setup = Setup(seen, solver, Path(tempfile.gettempdir()))
        first = Walk(
            policy.rule,
            Frontier.root(),
            False,
            policy.start,
            policy.feasibility_scenarios,
            True,
            None,
            NO_SCENARIOS,
        )
        self.tree, self.lookup = problem.tree, Lookup(problem.tree)
        self._problem, self._policy = problem, policy
        self._worker = Worker.unattended(setup)
        self._walk = PartialWalk(seen.tree, first, tasks, self._perform)
        self._cause = _likely_cause(stored, problem, solver)

    def branches(self, taken: Sequence[object]) -> list[Decision]:
        return self.along(self.lookup.branches(taken))

    def along(self, path: list[int]) -> list[Decision]:
        """The checked decision at each node of `path`, which has one node's number for each stage so far."""
        problem, tree = self._problem, self._problem.tree
        try:
            rows = self._walk.along(path)
        except (LookupError, ValueError):
            raise SolverError(f"the replay parts from the stored walk: {self._cause}") from None
        decisions, state, probability = [], NO_STATE, 1.0
        for stage, (node, row) in enumerate(zip(path, rows, strict=True)):
            nodes, own = np.array([node]), row[None, : problem.templates[stage].width]
            cost = float(checked_cost(problem, stage, nodes, state, own)[0])
            self._compare(stage, node, own[0], cost)
            state = problem.outgoing(stage, own)
            probability *= float(tree.conditional(stage, nodes)[0])
            start, stop = tree.children(stage, nodes)
            decisions.append(
                Decision(
                    node=tree.names(stage, nodes)[0],
                    stage=tree.stated_stage(stage),
                    probability=probability,
                    data=by_name(tree.layout(stage), tree.data(stage, nodes)[0]),
                    variables=by_name(problem.templates[stage].variables, own[0]),
                    objective=(cost if problem.sense == "min" else -cost) + 0.0,
                    branches=int(stop[0] - start[0]),
                )
            )
        return decisions

    def _perform(self, task: Walk) -> Audited:
        outcome = self._worker.execute(0, task)
        if outcome.error:
            raise outcome.error
        walked: Audited = outcome.result
        if walked.trouble or walked.dead_ends:
            reason = walked.reason or "it met a dead end that the run did not"
            raise SolverError(f"the policy cannot be replayed ({reason}): {self._cause}")
        return walked

    def _compare(self, stage: int, node: int, decisions: Floats, cost: float) -> None:
        """Warn if a node's decisions or cost differ from what the run noted of them."""
        same = stage > 0 or np.allclose(decisions, self._policy.first_stage, AGREEMENT, AGREEMENT)
        if paths := self._policy.paths:
            first, stop = self._problem.tree.scenario_range(stage, np.array([node]))
            noted = paths.costs[(paths.scenarios >= first) & (paths.scenarios < stop), stage]
            same = same and np.allclose(noted, cost, AGREEMENT, AGREEMENT)
        if not same:
            _warn_of_other_decisions(self._cause)


class _GraphReplay:
    """Decides a path stage by stage, in this process, by a policy that needs no walk."""

    def __init__(self, stored: StoredRun, rule: Policy, first_stage: Floats, problem: Problem) -> None:
        solver = stored.policy_solver().for_replay()
        self.tree, self.lookup = problem.tree, Lookup(problem.tree)
        self._problem, self._rule, self._first_stage = problem, rule, first_stage
        self._worker = Worker.unattended(Setup(problem, solver, Path(tempfile.gettempdir())))
        self._cause = _likely_cause(stored, problem, solver)

    def branches(self, taken: Sequence[object]) -> list[Decision]:
        if self.tree.is_finite and self.tree.nodes <= MAX_NUMBERED_NODES:
            return self.along(self.lookup.branches(taken))
        return self._follow(steps_by_branches(self.tree, taken), named=False)

    def along(self, path: list[int]) -> list[Decision]:
        return self._follow(steps_at_nodes(self.tree, path), named=True)

    def _follow(self, steps: tuple[PathStep, ...], named: bool) -> list[Decision]:
        problem, tree = self._problem, self.tree
        outcome = self._worker.execute(0, FollowPath(self._rule, steps))
        if outcome.error:
            raise outcome.error
        followed: FollowedPath = outcome.result
        if followed.failure:
            raise SolverError(f"the policy cannot decide this path: {followed.failure}")
        if not np.allclose(followed.decisions[0], self._first_stage, _SAME_DECISIONS, _SAME_DECISIONS):
            _warn_of_other_decisions(self._cause)
        decisions, probability = [], 1.0
        for step, row, cost in zip(steps, followed.decisions, followed.costs.tolist(), strict=True):
            probability *= step.chance
            decisions.append(
                Decision(
                    node=tree.names(step.stage, np.array([step.node]))[0] if named else "",
                    stage=tree.stated_stage(step.stage),
                    probability=probability,
                    data=by_name(tree.layout(step.stage), step.data),
                    variables=by_name(problem.templates[step.stage].variables, row),
                    objective=(cost if problem.sense == "min" else -cost) + 0.0,
                    branches=step.branches,
                )
            )
        return decisions


def _likely_cause(stored: StoredRun, problem: Problem, solver: Solver) -> str:
    """Why a replay might differ from the run."""
    now = provenance(problem, solver)
    if changed := [name for name in changes(stored, now, problem) if name != RANGES]:
        return describe_changes(changed, now, stored.path)
    return f"an exact replay of {stored.path} needs {stored.versions()}"


def _warn_of_other_decisions(cause: str) -> None:
    message = (
        "these decisions are feasible, but they differ from the run's, so its certified value may "
        f"not hold for them: {cause}. `sbound verify` recomputes the value."
    )
    warnings.warn(message, InputWarning, stacklevel=6)
