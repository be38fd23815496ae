"""Follow a stored policy along some paths, a stage at a time, with every decision past the checker.

A decision rests on the data of its stage and of earlier ones, and never on what a path holds later.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from sbound.arrays import Bools, Floats, Ints, expand_ranges
from sbound.core.parts import seen_through
from sbound.core.workspace import View, Workspace
from sbound.model.problem import Problem
from sbound.policies.frontier import Frontier
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.out_of_sample import tuning
from sbound.policies.out_of_sample.duals import Duals, duals_of
from sbound.policies.out_of_sample.programs import Situation
from sbound.policies.out_of_sample.situation import Decider
from sbound.policies.partial import PartialWalk
from sbound.policies.paths import NO_SCENARIOS
from sbound.policies.policy import NO_FEASIBILITY_SCENARIOS, NoPolicy, Policy
from sbound.policies.walk import Audited, Walk
from sbound.subproblem.checker import Violation, checked_cost
from sbound.trees.graph import FoldedTree, PolicyGraph, policy_graph
from sbound.trees.markov import MarkovTree
from sbound.trees.nearest import NOWHERE, Nearest, NodeFinder, are_outcomes, are_same

_ROOT = np.zeros(1, np.int64)


@dataclass(frozen=True)
class StoredRule:
    """All that a run file says of how its policy decides. The fields are as in `CheckedPolicy`."""

    first_stage: Floats
    policy: Policy | None = None
    """None if the run holds a first stage only."""
    tasks: Ints | None = None
    """None if the policy was not walked."""
    start: int = 0
    feasibility_scenarios: Ints = field(default_factory=NO_FEASIBILITY_SCENARIOS.copy)
    view: View | None = None
    elastic_view: View | None = None
    """Takes the place of `view` away from the tree, where a limit on the risk may have to give way."""
    cuts: GraphPolicy | None = None
    """Those of `sddp`, if the policy is another."""
    cuts_decide: bool = False
    """Whether they take the policy's place for data that is no outcome."""


@dataclass(frozen=True)
class Reached:
    """Some paths at one stage of the tree, with its data known. Each array has a row for each path."""

    stage: int
    states: Floats
    """The model's, and then those of the risk settings."""
    data: Floats
    markov_states: Ints
    nearest: NDArray[np.object_]
    discount: Floats
    is_given: bool = False
    """Whether the states are the user's, and not those that the policy left."""

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: Ints | Bools) -> "Reached":
        return replace(
            self,
            states=self.states[rows],
            data=self.data[rows],
            markov_states=self.markov_states[rows],
            nearest=self.nearest[rows],
            discount=self.discount[rows],
        )


@dataclass(frozen=True)
class Step:
    """What the policy did. Rows that have no feasible decision hold NaN."""

    decisions: Floats
    """The model's own variables."""
    costs: Floats
    handed_on: Floats
    is_myopic: Bools


class Follower:
    """Applies one rule to one problem. It keeps what it works out, which changes no decision."""

    def __init__(self, problem: Problem, rule: StoredRule) -> None:
        tree = problem.tree
        self.problem, self.rule, self.finder = problem, rule, NodeFinder(tree)
        self._walked = problem if rule.view is None else seen_through(rule.view, problem)
        view = rule.elastic_view or rule.view
        self.planned = problem if view is None else seen_through(view, problem)
        """The problem with the states of its risk settings."""
        self._decider = Decider(rule.policy, rule.cuts)
        has_markov_states = isinstance(tree, MarkovTree | FoldedTree)
        self._graph: PolicyGraph | None = policy_graph(tree) if has_markov_states else None
        self._is_on_graph = isinstance(rule.policy, GraphPolicy)
        self._walk: PartialWalk | None = None

    def at_root(self, data: Floats) -> Reached:
        count, is_own = len(data), are_same(data, self.problem.tree.data(0, _ROOT))
        either = np.array([Nearest(_ROOT, np.zeros(1)), Nearest.exactly(_ROOT)], object)
        zeros = np.zeros(count, np.int64)
        return Reached(0, np.zeros((count, 0)), data, zeros, either[is_own.astype(int)], np.ones(count))

    def without_history(self, stage: int, state: Floats, data: Floats) -> Reached:
        """One path of which only the present is known."""
        markov_states = self._markov_states(stage, None, data[None])
        nearest = np.array([self._find(stage, None, data, markov_states[0])], object)
        return Reached(stage, state[None], data[None], markov_states, nearest, np.ones(1))

    def advance(
        self,
        before: Reached,
        states: Floats,
        data: Floats,
        nodes: Ints | None = None,
        markov_states: Ints | None = None,
    ) -> Reached:
        """The next stage. Give the `nodes` or `markov_states` if they are known and the data may not tell."""
        stage = self.problem.after(before.stage)
        assert stage is not None
        if markov_states is None:
            markov_states = self._markov_states(stage, before, data)
        nearest = np.full(len(data), NOWHERE, object)
        if self.rule.tasks is not None or not self._is_on_graph:
            for row, earlier in enumerate(before.nearest):
                if nodes is None:
                    nearest[row] = self._find(stage, earlier, data[row], markov_states[row])
                else:
                    nearest[row] = Nearest.exactly(nodes[[row]])
        discount = self._graph.stages[before.stage].discount[before.markov_states] if self._graph else 1.0
        return Reached(stage, states, data, markov_states, nearest, before.discount * discount)

    def decide(self, work: Workspace, reached: Reached, opened: Problem | None = None) -> Step:
        """`opened` is the problem with other opening states, if they are not the model's."""
        stage, count = reached.stage, len(reached)
        problem = opened or self.problem
        width, handed = problem.templates[stage].width, self._handed_on(self.planned, stage)
        step = Step(
            np.full((count, width), np.nan),
            np.full(count, np.nan),
            np.full((count, len(handed)), np.nan),
            np.zeros(count, bool),
        )

        def keep(rows: Ints, decisions: Floats, handed: Ints) -> None:
            """Take the decisions that pass the checker. The others are left to the next way to decide."""
            states = reached.states[rows, : problem.templates[stage].incoming]
            try:
                own, data = decisions[:, :width], reached.data[rows]
                if problem.fixed and stage == 0:  # fixing has replaced limits that may depend on the data
                    checked_cost(problem.unfixed(), stage, 0 * rows, states, own, data)
                step.costs[rows] = checked_cost(problem, stage, 0 * rows, states, own, data)
                step.decisions[rows], step.handed_on[rows] = own, decisions[:, handed]
            except Violation:
                for half in np.array_split(np.arange(len(rows)), 2) if len(rows) > 1 else ():
                    keep(rows[half], decisions[half], handed)

        if opened is None:
            for way in (self._certified, self._on_graph):
                if len(left := np.flatnonzero(np.isnan(step.costs))):
                    rows, decisions = way(work, reached[left])
                    if len(rows):
                        keep(left[rows], decisions, self._handed_on(self._walked, stage))
        for row in np.flatnonzero(np.isnan(step.costs)).tolist():  # one solve each
            situation = self._situation(reached, row, opened)
            if (found := self._decider.decide(work.on(self.planned), situation)) is not None:
                keep(np.array([row]), found.decisions[None], handed)
                step.is_myopic[row] = found.is_myopic
        return step

    def duals(self, work: Workspace, reached: Reached, step: Step, opened: Problem | None) -> Duals | None:
        """Those of the first path's decision."""
        situation = self._situation(reached, 0, opened)
        return duals_of(work.on(self.planned), self._decider, situation, step.decisions[0])

    def walked(self, work: Workspace, path: list[int]) -> list[Floats]:
        """The walk's decisions at a node of each stage so far. Raises `NoPolicy` if the replay fails."""
        rule = self.rule
        assert rule.policy is not None and rule.tasks is not None
        if self._walk is None:
            scenarios = rule.feasibility_scenarios
            first = Walk(rule.policy, Frontier.root(), False, rule.start, scenarios, True, None, NO_SCENARIOS)
            self._walk = PartialWalk(self._walked.tree, first, rule.tasks)

        def perform(task: Walk) -> Audited:
            done = task.run(work.on(self._walked))
            if done.trouble or done.dead_ends:
                reason = done.reason or "it met a dead end that the run did not"
                raise NoPolicy(f"the policy cannot be replayed ({reason})")
            return done

        try:
            return self._walk.along(path, perform)
        except (LookupError, ValueError):
            raise NoPolicy("the replay parts from the stored walk") from None

    def _certified(self, work: Workspace, reached: Reached) -> tuple[Ints, Floats]:
        """The paths that are at a node in the state that the policy leaves there, and its decisions."""
        rule, tree, stage = self.rule, self.problem.tree, reached.stage
        exact = [row for row, each in enumerate(reached.nearest) if each.is_exact]
        if stage == 0 and (rule.view is None or rule.tasks is None):
            return np.array(exact, np.int64), np.tile(rule.first_stage, (len(exact), 1))
        found = {}
        for row in exact if rule.tasks is not None else ():
            path = [int(reached.nearest[row].candidates[0])]
            for above in range(stage, 0, -1):
                path.insert(0, int(tree.parent(above, np.array(path[:1]))[0]))
            try:
                *earlier, own = self.walked(work, path)
            except NoPolicy:
                continue
            state = self._walked.outgoing(stage - 1, earlier[-1][None])[0] if stage else np.zeros(0)
            if np.allclose(state, reached.states[row], tuning.SAME_STATE, tuning.SAME_STATE):
                found[row] = own
        return np.array(list(found), np.int64), np.array(list(found.values()))

    def _on_graph(self, work: Workspace, reached: Reached) -> tuple[Ints, Floats]:
        """The paths that a policy on a graph decides together, and its decisions."""
        policy, stage, work = self.rule.policy, reached.stage, work.on(self._walked)
        batches: list[tuple[GraphPolicy, Ints]] = []
        if isinstance(policy, GraphPolicy):
            is_own = policy.covers(work, stage, reached.states, reached.data)
            if self.rule.cuts is not None and self.rule.cuts_decide:
                is_own &= are_outcomes(work.tree, stage, reached.data)
                batches.append((self.rule.cuts, np.flatnonzero(~is_own)))
            batches.append((policy, np.flatnonzero(is_own)))
        rows, decisions = [np.zeros(0, np.int64)], [np.zeros((0, work.problem.templates[stage].width))]
        while batches := [each for each in batches if len(each[1])]:
            rule, batch = batches.pop()
            some = reached[batch]
            try:
                decisions.append(rule.decisions(work, stage, some.markov_states, some.states, some.data))
                rows.append(batch)
            except NoPolicy:  # one path must not cost the others their decisions
                batches += [(rule, half) for half in np.array_split(batch, 2) if len(batch) > 1]
        return np.concatenate(rows), np.concatenate(decisions)

    def _situation(self, reached: Reached, row: int, opened: Problem | None) -> Situation:
        stage, nodes, data = reached.stage, reached.nearest[row].nodes, reached.data[row]
        problem = self.planned
        if opened is not None:
            view = self.rule.elastic_view or self.rule.view
            problem = opened if view is None else view.apply(opened)
        if problem.tree is not self.problem.tree:  # the view's own fields are the nearest node's
            data = np.append(data, problem.tree.data(stage, nodes[:1])[0, len(data) :])
        nodes = nodes[:0] if self._is_on_graph else nodes
        markov_state = int(reached.markov_states[row])
        return Situation(problem, stage, reached.states[row], data, nodes, markov_state, reached.is_given)

    def _find(self, stage: int, before: Nearest | None, data: Floats, markov_state: int) -> Nearest:
        if self._is_on_graph:  # it needs a node only to repeat the walk's decisions
            return self.finder.exact(stage, before, data)
        return self.finder.nearest(stage, before, data, markov_state)

    def _markov_states(self, stage: int, before: Reached | None, data: Floats) -> Ints:
        if self._graph is None or (own := self._graph.stages[stage]).markov_states == 1:
            return np.zeros(len(data), np.int64)
        chances = np.zeros((len(data), own.markov_states))
        if before is not None:
            earlier = self._graph.stages[before.stage]
            edges, rows = expand_ranges(*(earlier.first_edge[before.markov_states + end] for end in (0, 1)))
            chances[rows, earlier.target[edges]] = earlier.transition[edges]
        return self.finder.markov_states(stage, own, chances, data)

    @staticmethod
    def _handed_on(problem: Problem, stage: int) -> Ints:
        return problem.outgoing(stage, np.arange(problem.templates[stage].width)[None]).ravel()
