"""The task of the tree walk: apply a policy to some subtrees, and take every decision past the checker.

It goes depth first, a batch of nodes at a time, so that its memory does not grow with the tree. A batch's
data is drawn once, and both the policy and the checker are handed those rows. `evaluation.py` adds up the
tasks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.core.costs import Costs, Tally
from sbound.core.run import NoOptimum
from sbound.core.workspace import Workspace
from sbound.policies import tuning
from sbound.policies.audit import Audit
from sbound.policies.feasibility_scenarios import learn
from sbound.policies.frontier import Frontier
from sbound.policies.paths import Trace
from sbound.policies.policy import DeadEnd, Decided, Guidance, NoPolicy, Policy, Situations, SolveFailed
from sbound.solvers.interface import Status
from sbound.subproblem.checker import Violation
from sbound.trees.base import Tree


@dataclass(frozen=True)
class Audited:
    """What a `Walk` found: the checked cost of its nodes, or else dead ends, or else trouble."""

    cost: float = 0.0
    """Weighted by probability."""
    nodes: int = 0
    frontiers: tuple[Frontier, ...] = ()
    """The nodes below that are left to later tasks."""
    dead_ends: tuple[DeadEnd, ...] = ()
    decided: tuple[Decided, ...] = ()
    """The root, or every node if the task asked for them."""
    trouble: Status | None = None
    """Why the walk ended early: the problem is infeasible or unbounded, or a solve failed. `LIMIT` means
    that this policy could not go on, though another might."""
    reason: str = ""
    costs: Costs | None = None
    trace: Trace | None = None
    infeasible: Ints | None = None
    """The scenarios that proved the problem infeasible."""


@dataclass(frozen=True)
class Walk:
    """Decide and check the nodes of `frontier`, and perhaps their whole subtrees."""

    policy: Policy
    frontier: Frontier
    to_the_leaves: bool
    """Otherwise the task takes one step, and returns the frontiers that hang below it."""
    start: int
    """Which random sample of scenarios the root plans on. It is 0 in every task below the root."""
    feasibility_scenarios: Ints
    """The scenarios that this task's nodes must plan for. Both fields go to the policy as its `Guidance`."""
    keep_decisions: bool
    tally: Tally | None
    traced: Ints
    """Scenarios along which to note costs and states."""
    parts: str = ""
    """The `parts_key`, so that a resume after a renaming walks again. If empty, nothing is traced."""

    def tasks(self, tree: Tree, frontier: Frontier, size: int, to_the_leaves: bool) -> Iterator["Walk"]:
        """Called on the root's task: the tasks that carry it on from `frontier`, with `size` nodes each."""
        # A task names only what concerns it, so that it is recognised when other things have changed.
        start = self.start if frontier.stage == 0 else 0
        feasibility_scenarios = self.feasibility_scenarios[self.feasibility_scenarios[:, 0] >= frontier.stage]
        planned, seen = (
            tree.node_on(frontier.stage, feasibility_scenarios[:, 2]),
            tree.node_on(frontier.stage, self.traced),
        )
        for part in frontier.split(size):
            first, stop = int(part.start[0]), int(part.stop[-1])
            policy = self.policy.within(tree, part.stage, first, stop)
            relevant = feasibility_scenarios[(planned >= first) & (planned < stop)]
            traced = self.traced[(seen >= first) & (seen < stop)]
            keeps = self.keep_decisions
            yield Walk(policy, part, to_the_leaves, start, relevant, keeps, self.tally, traced, self.parts)

    def run(self, work: Workspace) -> Audited:
        try:
            return self._walk_and_recover(work)
        except NoOptimum as proof:
            return Audited(trouble=Status(proof.status), reason=str(proof), infeasible=proof.scenarios)
        except (NoPolicy, Violation) as failure:
            return Audited(
                trouble=Status.FAILED if isinstance(failure, SolveFailed) else Status.LIMIT,
                reason=str(failure),
            )

    def _walk_and_recover(self, work: Workspace) -> Audited:
        """Walk again after each dead end that a node of this task can avoid, by planning for it."""
        guidance = Guidance(self.start, self.feasibility_scenarios)
        while True:
            audit = Audit(work.problem, self.tally, self.traced if self.parts else None)
            walker = _Walker(self, work, guidance, audit)
            walker.walk()
            # Only the master can change the state that this task was given.
            if ours := tuple(end for end in walker.dead_ends if end.stage == self.frontier.stage):
                return Audited(dead_ends=ours)
            if not walker.dead_ends:
                frontiers, decided = tuple(walker.frontiers), tuple(walker.decided)
                costs, trace = audit.costs, audit.trace
                return Audited(audit.cost, audit.nodes, frontiers, decided=decided, costs=costs, trace=trace)
            guidance.feasibility_scenarios = learn(
                work.tree, guidance.feasibility_scenarios, walker.dead_ends
            )


@dataclass
class _Walker:
    """One attempt at a task, and what it has found so far."""

    task: Walk
    work: Workspace
    guidance: Guidance
    audit: Audit
    frontiers: list[Frontier] = field(default_factory=list)
    dead_ends: list[DeadEnd] = field(default_factory=list)
    decided: list[Decided] = field(default_factory=list)

    def walk(self) -> None:
        """Go depth first, with a stack that holds each level's remaining batches."""
        widest = max(len(template.allowed[0]) for template in self.work.problem.templates)
        batch = math.ceil(tuning.BATCH_NUMBERS / widest)
        stack = [self.task.frontier.split(batch)]
        while stack:
            self.work.watch.raise_if_stopped()
            if (frontier := next(stack[-1], None)) is None:
                stack.pop()
            elif self.task.to_the_leaves:
                stack.extend(below.split(batch) for below in self._step(frontier))
            else:
                self.frontiers.extend(self._step(frontier))

    def _step(self, frontier: Frontier) -> list[Frontier]:
        """Decide and check a frontier's nodes, and return what hangs below the decided ones."""
        problem, tree = self.work.problem, self.work.tree
        nodes, source = expand_ranges(frontier.start, frontier.stop)
        incoming, reach = frontier.state[source], frontier.probability[source]
        state = incoming[:, : problem.templates[frontier.stage].incoming]
        situations = Situations.at_nodes(tree, frontier.stage, nodes, state)
        levels, dead_ends = self.task.policy.decide(self.work, self.guidance, situations)
        data: Floats | None = situations.data
        self.dead_ends.extend(dead_ends)
        if levels and not np.array_equal(levels[0].nodes, nodes):  # the others are dead ends
            alive = _positions(levels[0].nodes, nodes)
            incoming, reach, data = incoming[alive], reach[alive], situations.data[alive]
        hanging = []
        for level, below in zip(levels, [*levels[1:], None], strict=False):
            reach = reach * tree.conditional(level.stage, level.nodes)
            outgoing = self.audit.check(level, incoming, reach, data)
            if self.task.keep_decisions or level.stage == 0:
                self.decided.append(level)
            if level.stage + 1 == tree.stages:
                break
            taken = nodes[:0] if below is None else below.nodes
            parent = _positions(tree.parent(level.stage + 1, taken), level.nodes)
            hanging.append(self._undecided_children(level, taken, parent, outgoing, reach))
            incoming, reach, data = outgoing[parent], reach[parent], None
        return [frontier for frontier in hanging if len(frontier.start)]

    def _undecided_children(
        self, level: Decided, taken: Ints, parent: Ints, state: Floats, reach: Floats
    ) -> Frontier:
        """The children of `level` other than those in `taken`, which the policy has decided already."""
        start, stop = self.work.tree.children(level.stage, level.nodes)
        owner = np.arange(len(start))
        if len(taken) == (stop - start).sum():
            return Frontier(level.stage + 1, start[:0], stop[:0], state[:0], reach[:0])
        if len(taken):  # each child that is already decided cuts its parent's range in two
            start, stop = np.sort(np.append(start, taken + 1)), np.sort(np.append(stop, taken))
            owner = np.sort(np.append(owner, parent))
        left = start < stop
        return Frontier(level.stage + 1, start[left], stop[left], state[owner[left]], reach[owner[left]])


def _positions(wanted: Ints, among: Ints) -> Ints:
    """Where each of `wanted` stands in the increasing nodes `among`. All must be there."""
    unbroken = len(among) and among[-1] - among[0] == len(among) - 1
    positions = np.clip(wanted - among[0], 0, len(among) - 1) if unbroken else np.searchsorted(among, wanted)
    if not np.array_equal(among[positions], wanted):
        raise RuntimeError("a policy decided a node before its parent")
    return positions
