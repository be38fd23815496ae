"""Completion: the policy that solves a block of scenarios, fixes part of the plan, and goes on below.

It is the recursive upper bound of Sandıkçı and Özaltın (2014). A node minimises the expected cost over a
block of scenarios that is spread over its subtree. It keeps its own decisions, and those of the nodes that
see all their children in the block, or as in the paper those of the whole block. What is left falls apart
into subtrees, which are completed in the same way.

Each node is fixed once, so the policy is non-anticipative however poor the blocks are. Its cost is certified
by the walk.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.core.conflict import conflicting_scenarios
from sbound.core.cost_model import Pace
from sbound.core.run import NoOptimum
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies import tuning
from sbound.policies.look_ahead import Plan, look_ahead
from sbound.policies.policy import (
    Answer,
    DeadEnd,
    Decided,
    Guidance,
    NoPolicy,
    Policy,
    Situations,
    SolveFailed,
    by_stage,
    scenarios_for,
)
from sbound.policies.spread import spread_block
from sbound.runtime.values import digest
from sbound.solvers.interface import Effort, Status
from sbound.subproblem.size import most_scenarios, scenarios_within
from sbound.subproblem.slices import Slice, descend, side_by_side, through_scenarios
from sbound.trees.base import Tree
from sbound.trees.generator import stream_key


@dataclass(frozen=True)
class CompletionPolicy(Policy):
    """Completion by blocks. Its solves have no time limits, so a replay makes the same decisions."""

    block_sizes: Ints
    """Scenarios in the block of a node, by stage."""
    fix_whole_block: bool = False
    """The paper's choice. Nodes that saw only some of their children then keep their decisions too."""
    gap: float = tuning.COMPLETION_GAP
    node_limit: int = tuning.COMPLETION_NODE_LIMIT
    seed: int = 0

    def nodes_per_task(self, problem: Problem) -> int:
        integers = tuning.COMPLETION_TASK_INTEGERS if problem.has_integers else 0
        return tuning.NODES_PER_SCENARIO * scenarios_within(
            problem, integers, tuning.COMPLETION_TASK_ITEMS, spread=False
        )

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        work = situations.workspace(work)
        stage, nodes, incoming = situations.stage, situations.nodes, situations.states
        if together := self._decide_together(work, stage, nodes, incoming):
            return together, []
        decided, dead_ends = [], []
        for row in range(len(situations)):  # one solve each
            answer = self._decide_node(work, guidance, situations[row : row + 1])
            if isinstance(answer, DeadEnd):
                dead_ends.append(answer)
            else:
                decided += answer
        return by_stage(decided), dead_ends

    def _decide_together(self, work: Workspace, stage: int, nodes: Ints, incoming: Floats) -> list[Decided]:
        """Solve small linear subtrees whole and all at once, to save overhead. Empty if that fails."""
        first, last = work.tree.scenario_range(stage, nodes)
        linear = not any(template.integer.any() for template in work.problem.templates[stage:])
        if not (linear and len(nodes) > 1 and (last - first).max() <= self.block_sizes[stage]):
            return []
        levels = descend(work.tree, side_by_side(stage, nodes), work.tree.stages)
        return self._solve(work, levels, incoming).levels

    def _decide_node(self, work: Workspace, guidance: Guidance, one: Situations) -> list[Decided] | DeadEnd:
        """Solve one node's block, and return the decisions that are fixed, or else the dead end."""
        stage, node, incoming = one.stage, int(one.nodes[0]), one.states
        tree, size = work.tree, int(self.block_sizes[stage])
        while True:
            scenarios, levels, whole = self._block(tree, guidance, stage, node, size)
            key = digest((stage, scenarios, incoming, one.data))
            plan = guidance.solved.get(key) or self._solve(work, levels, incoming)
            if len(guidance.solved) < tuning.REMEMBERED_SOLVES:
                guidance.solved[key] = plan
            # A few scenarios can offer a sure profit that the whole subtree does not.
            if (status := plan.solution.status) is not Status.UNBOUNDED or whole or size >= tuning.MAX_BLOCK:
                break
            size *= 2
        if plan.levels:
            pairs = zip(plan.levels, self._fixed(tree, guidance, levels, whole), strict=True)
            return [Decided(at.stage, at.nodes[kept], at.decisions[kept]) for at, kept in pairs if kept.any()]
        if status is Status.INFEASIBLE:
            if stage == 0:
                raise NoOptimum.infeasible(scenarios)
            return DeadEnd(stage, node, conflicting_scenarios(work, stage, scenarios, incoming))
        if status is Status.UNBOUNDED and whole:
            if stage == 0:
                raise NoOptimum.unbounded()
            return DeadEnd(stage, node, scenarios)
        raise NoPolicy(f"the block at {tree.describe(stage, node)} is {status.value}")

    def _block(
        self, tree: Tree, guidance: Guidance, stage: int, node: int, size: int
    ) -> tuple[Ints, Slice, bool]:
        """The scenarios of a node's block, their slice of the tree, and whether that is the whole subtree."""
        first, last = (int(end[0]) for end in tree.scenario_range(stage, np.array([node])))
        if last - first <= size:
            return (
                np.arange(first, last),
                descend(tree, side_by_side(stage, np.array([node])), tree.stages),
                True,
            )
        key = stream_key("completion", self.seed, guidance.start if stage == 0 else 0)
        scenarios, weights = spread_block(tree, stage, node, size, key)
        if len(extra := np.setdiff1d(scenarios_for(guidance.feasibility_scenarios, stage, node), scenarios)):
            # These are here for their rows. They are extreme, so they must not weigh much.
            order = np.argsort(scenarios := np.append(scenarios, extra))
            weights = np.append(weights, np.full(len(extra), tuning.FEASIBILITY_WEIGHT / len(scenarios)))
            scenarios, weights = scenarios[order], weights[order] / weights.sum()
        return scenarios, through_scenarios(tree, stage, scenarios, weights), False

    def _solve(self, work: Workspace, levels: Slice, incoming: Floats) -> Plan:
        plan = look_ahead(work, levels, incoming, Effort(self.gap, self.node_limit), strengthen=True)
        if plan.solution.status is Status.FAILED:
            raise SolveFailed(plan.solution.detail)
        return plan

    def _fixed(self, tree: Tree, guidance: Guidance, levels: Slice, whole: bool) -> list[Bools]:
        """Which of a solved block's nodes keep their decisions. The rest are solved again later."""
        fixed = [np.ones(len(level.nodes), bool) for level in levels]
        if whole:
            return fixed
        trusted = fixed if self.fix_whole_block else _covered(tree, levels)
        for depth, level in enumerate(levels[1:], 1):
            fixed[depth] = trusted[depth] & fixed[depth - 1][level.parent]
            if len(guidance.feasibility_scenarios):  # a node with some needs a block of its own
                fixed[depth] &= ~np.isin(
                    level.nodes,
                    guidance.feasibility_scenarios[guidance.feasibility_scenarios[:, 0] == level.stage, 1],
                )
        return fixed


def default_block_sizes(problem: Problem, pace: Pace) -> Ints:
    """The scenarios in a block, for each stage.

    Stages near the root have few nodes and decide much, so their blocks can and should be larger.
    """

    def size_at(stage: int) -> int:
        seconds = np.clip(tuning.STAGE_SECONDS / problem.tree.widths[stage], *tuning.SOLVE_SECONDS)
        quick = most_scenarios(problem, lambda size: pace.seconds(size) <= seconds, True, stage)
        return min(quick, scenarios_within(problem, tuning.BLOCK_INTEGERS, tuning.BLOCK_ITEMS, True, stage))

    return np.array([size_at(stage) for stage in range(problem.tree.stages)])


def _covered(tree: Tree, levels: Slice) -> list[Bools]:
    """For each level, which nodes have all their children in the block.

    A node with an only child counts if that child does, since it has seen no branching of its own.
    """
    covered: list[Bools] = []
    parents = np.zeros(0, np.int64)
    for level in reversed(levels):
        start, stop = tree.children(level.stage, level.nodes)
        sees_all = np.bincount(parents, minlength=len(start)) == stop - start
        if covered:
            sees_all[parents[~covered[-1] & ((stop - start)[parents] == 1)]] = False
        covered.append(sees_all)
        parents = level.parent
    return covered[::-1]
