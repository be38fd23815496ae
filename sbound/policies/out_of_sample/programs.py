"""The programs on which one stage can be decided away from the tree, which differ in what they see ahead.

Each begins with the incoming state's columns and then the stage's own, and with the stage's rows.
"""

from collections import OrderedDict
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.cost_model import Pace
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies.graph_policy import GraphPolicy, markov_states_of
from sbound.policies.out_of_sample import tuning
from sbound.policies.policy import NoPolicy, Policy
from sbound.policies.simulation.independent import IndependentProcess
from sbound.policies.simulation.outlook import Present
from sbound.policies.simulation.tuning import BRANCHES, HORIZON
from sbound.policies.spread import spread_block
from sbound.subproblem.assembly import assemble
from sbound.subproblem.nested_risk import with_nested_objective
from sbound.subproblem.program import Program
from sbound.subproblem.size import Size, most_scenarios, size_of_block
from sbound.subproblem.slices import Slice, descend, side_by_side, through_scenarios
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.continuous import stagewise
from sbound.trees.generator import stream_key
from sbound.trees.nearest import COMPARED, evenly
from sbound.value_functions.weighted_sum import WeightedSum

_NODE = np.zeros(1, np.int64)


@dataclass(frozen=True)
class Situation:
    """What one decision is made from."""

    problem: Problem
    """The one that is planned on. It differs from the workspace's if the opening states do."""
    stage: int
    state: Floats
    data: Floats
    nodes: Ints
    """Those that stand for the history, in increasing order. There are none on a policy graph."""
    markov_state: int
    is_given: bool
    """Whether the user gave the state, which may then be far from any that the run has met."""


def alone(situation: Situation) -> Program:
    """The stage with nothing after it."""
    node = situation.nodes[:1] if len(situation.nodes) else _NODE
    level = replace(side_by_side(situation.stage, node), data=situation.data[None])
    return assemble(situation.problem, [level], situation.state[None])


class CostsToGo:
    """The stage with a policy's cost-to-go after it. Those are kept, since some take long to find."""

    def __init__(self, policy: Policy | None) -> None:
        self._policy = policy
        self._kept = OrderedDict[tuple[int, int, bytes], WeightedSum | None]()

    def program(self, work: Workspace, situation: Situation) -> Program | None:
        """None if the policy decides by other means."""
        stage, problem = situation.stage, situation.problem
        if problem.after(stage) is None:
            return None
        key = stage, situation.markov_state, situation.nodes.tobytes()
        if key not in self._kept:
            self._kept[key] = self._find(work, situation)
            if len(self._kept) > tuning.KEPT_FUNCTIONS:
                self._kept.popitem(last=False)
        if (function := self._kept[key]) is None:
            return None
        own = len(situation.state) + np.arange(problem.templates[stage].width)
        return function.add_to(alone(situation), problem.outgoing(stage, own[None])[0])

    def _find(self, work: Workspace, situation: Situation) -> WeightedSum | None:
        policy, stage = self._policy, situation.stage
        try:
            if isinstance(policy, GraphPolicy):
                return policy.cost_to_go_from(work, stage, situation.markov_state)
            if policy is None or not len(situation.nodes):
                return None
            start, stop = work.tree.children(stage, situation.nodes[:1])
            return policy.cost_to_go(work, stage, situation.nodes) if start[0] < stop[0] else None
        except NoPolicy:
            return None


def whole_subtree(situation: Situation) -> Program | None:
    """The extensive form of all that follows, if one node stands for the history and it is small."""
    return _subtree(situation, tuning.WHOLE_ITEMS)


def quick_subtree(situation: Situation) -> Program | None:
    """The same, if it is worth its time where a cost-to-go could decide."""
    return _subtree(situation, tuning.WHOLE_ITEMS if situation.is_given else tuning.QUICK_ITEMS)


def _subtree(situation: Situation, most_items: int) -> Program | None:
    problem, stage, tree = situation.problem, situation.stage, situation.problem.tree
    if len(nodes := _nodes(situation)) != 1:
        return None
    size = size_of_block(problem, -(-tree.scenarios // tree.widths[stage]), False, stage)
    if size.integers or size.items > most_items:
        return None
    return _program(situation, descend(tree, side_by_side(stage, nodes), tree.stages))


def look_ahead(situation: Situation) -> Program | None:
    """The stage with a sample of what follows: a block of scenarios under its nodes, or else of outcomes."""
    problem, stage, tree = situation.problem, situation.stage, situation.problem.tree
    if not len(nodes := _nodes(situation)):
        return None if problem.risk.nested else _with_generated_outcomes(situation)
    under = -(-tree.scenarios // tree.widths[stage])
    if problem.risk.nested:  # its objective needs every child, and the whole tree was solved
        is_small = size_of_block(problem, under, False, stage).items <= tuning.WHOLE_ITEMS
        if not (is_small or len(situation.nodes)):
            return None
        return _program(situation, descend(tree, side_by_side(stage, nodes[:1]), tree.stages))
    if (scenarios := most_scenarios(problem, _is_quick, True, stage)) < under:
        block = spread_block(tree, stage, int(nodes[0]), scenarios, stream_key("out of sample"))
        return _program(situation, through_scenarios(tree, stage, *block))
    size, count = size_of_block(problem, under, False, stage), 1
    while count < len(nodes) and _is_quick(size * (count + 1)) and not problem.templates[stage].budgets.size:
        count += 1
    return _program(situation, _under_one_node(tree, stage, nodes[:count]))


def _is_quick(size: Size) -> bool:
    return Pace(1.0).seconds(size) <= tuning.BLOCK_SECONDS


def _under_one_node(tree: Tree, stage: int, nodes: Ints) -> Slice:
    """The subtrees of equally likely nodes, as if all their children were the first node's."""
    _, *below = descend(tree, side_by_side(stage, nodes), tree.stages)
    below = [replace(level, weight=level.weight / len(nodes)) for level in below]
    children = [replace(level, parent=0 * level.parent) for level in below[:1]]
    return [side_by_side(stage, nodes[:1]), *children, *below[1:]]


def _program(situation: Situation, levels: Slice) -> Program:
    problem, state = situation.problem, situation.state[None]
    levels = [replace(levels[0], data=situation.data[None]), *levels[1:]]
    program = assemble(problem, levels, state)
    if (risk := problem.risk.nested) is None:
        return program
    return with_nested_objective(program, problem, levels, risk, state)


def _nodes(situation: Situation) -> Ints:
    """Its nodes or, on a graph whose tree is numbered, one in its Markov state."""
    tree, stage = situation.problem.tree, situation.stage
    if not tree.is_finite or tree.nodes > MAX_NUMBERED_NODES:
        return situation.nodes[:0]
    if len(situation.nodes):
        return situation.nodes
    some = evenly(0, tree.widths[stage], COMPARED)
    return some[np.flatnonzero(markov_states_of(tree, stage, some) == situation.markov_state)[:1]]


def _with_generated_outcomes(situation: Situation) -> Program | None:
    """The look-ahead that `simulate` plans on by default. The stages must be independent."""
    problem, stage = situation.problem, situation.stage
    if (laws := stagewise(problem.tree)) is None or (laws.used_at and stage):
        return None
    branches = (*BRANCHES, *[1] * HORIZON)[: min(HORIZON, laws.stages - 1 - stage)]
    present = Present(stage, _NODE, situation.data[None], _NODE)
    key = stream_key("out of sample", stage)
    outlook = IndependentProcess(laws).outlook(present, "quasi-monte-carlo", branches, key)
    levels = [replace(level, data=outlook.data[level.stage]) for level in outlook.levels]
    return assemble(problem, levels, situation.state[None])
