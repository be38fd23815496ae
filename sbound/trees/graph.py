"""A policy graph: a tree folded up, so that nodes with the same future appear once (Dowson, 2020).

Each stage has some Markov states, and each Markov state has its own outcomes. What follows a node of the tree
depends only on its stage and its Markov state. A stage-wise independent tree has one Markov state a stage.
"""

import weakref
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.errors import InputError
from sbound.text import count
from sbound.trees.base import Tree
from sbound.trees.independent import IndependentTree
from sbound.trees.markov import MarkovTree

MAX_GRAPH_NUMBERS = 20_000_000
"""The outcomes of all stages times their fields. Every process holds them."""


@dataclass(frozen=True)
class GraphStage:
    """One stage's Markov states: their outcomes, and the edges that leave them."""

    first_outcome: Ints
    """For each Markov state, where its outcomes begin; and last where they all end."""
    data: Floats
    """A row for each outcome."""
    chance: Floats
    """Of each outcome, given its Markov state. An outcome with none must still have a feasible decision."""
    first_edge: Ints
    """Likewise for the edges. A Markov state with none ends its scenarios."""
    target: Ints
    """For each edge, a Markov state of the next stage."""
    transition: Floats
    """The probability of each edge. Those of one Markov state sum to 1."""
    discount: Floats
    """For each Markov state, the factor on all the costs that follow it."""

    @property
    def markov_states(self) -> int:
        return len(self.discount)

    def markov_state_of(self, outcomes: Ints) -> Ints:
        return np.searchsorted(self.first_outcome, outcomes, "right") - 1


@dataclass(frozen=True)
class PolicyGraph:
    """Stage 0 has one Markov state with one outcome: the root."""

    stages: tuple[GraphStage, ...]
    loop: int | None = None
    """In a cyclic graph, the stage that follows the last. It is at least 1, and the last stage has the same
    variables as the one before `loop`, so that the template of `loop` can read its states from either."""

    def after(self, stage: int) -> int | None:
        """The stage that follows, or None after the last of a finite horizon."""
        return stage + 1 if stage + 1 < len(self.stages) else self.loop

    def children(self, stage: int, markov_states: Ints) -> tuple[Ints, Floats, Ints]:
        """The outcomes of the next stage that can follow some Markov states, in the tree's order.

        Also returns the probability of each, and the position in `markov_states` that it follows.
        """
        own, later = self.stages[stage], self.stages[self.after(stage) or 0]
        edge, owner = expand_ranges(own.first_edge[markov_states], own.first_edge[markov_states + 1])
        target = own.target[edge]
        outcome, of_edge = expand_ranges(later.first_outcome[target], later.first_outcome[target + 1])
        return outcome, own.transition[edge[of_edge]] * later.chance[outcome], owner[of_edge]


_known = weakref.WeakKeyDictionary[Tree, PolicyGraph]()


def policy_graph(tree: Tree) -> PolicyGraph:
    """The graph of a tree. Raises `InputError` if its nodes do not share their futures, or are too many."""
    if tree not in _known:
        if isinstance(tree, MarkovTree):
            _known[tree] = _of_markov_tree(tree)
        elif isinstance(tree, IndependentTree):
            _known[tree] = _of_independent_tree(tree)
        else:
            raise InputError(
                "in this tree each node has outcomes of its own, so no two share a cost-to-go. Use --method "
                "cuts, or describe the data as stage-wise independent (in SMPS, with INDEP or BLOCKS) or "
                "Markovian."
            )
    return _known[tree]


def _of_independent_tree(tree: IndependentTree) -> PolicyGraph:
    outcomes = (1, *tree.branching)
    if sum(each * (1 + tree.layout(at).size) for at, each in enumerate(outcomes)) > MAX_GRAPH_NUMBERS:
        raise InputError(
            f"a stage has {count(max(outcomes))} outcomes, which are too many to list. Use fewer, or "
            "--method saa, which samples them."
        )
    stages = []
    for stage, each in enumerate(outcomes):
        nodes, edges = np.arange(each), int(stage + 1 < tree.stages)
        stages.append(
            GraphStage(
                np.array([0, each]),
                tree.data(stage, nodes),
                tree.conditional(stage, nodes),
                np.array([0, edges]),
                np.zeros(edges, np.int64),
                np.ones(edges),
                np.ones(1),
            )
        )
    return PolicyGraph(tuple(stages))


def _of_markov_tree(tree: MarkovTree) -> PolicyGraph:
    stages = []
    for own, later in zip(tree.chain, [*tree.chain[1:], None], strict=True):
        states = len(own.first_outcome) - 1
        edges = (
            (later.first_edge, later.target, later.transition)
            if later
            else (np.zeros(states + 1, np.int64), np.zeros(0, np.int64), np.zeros(0))
        )
        stages.append(GraphStage(own.first_outcome, own.data, own.chance, *edges, np.ones(states)))
    return PolicyGraph(tuple(stages))
