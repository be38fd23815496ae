"""A policy graph: a tree folded up, so that nodes with the same future appear once (Dowson, 2020).

Each stage has some Markov states, and each Markov state has its own outcomes. What follows a node of the tree
depends only on its stage and its Markov state. A stage-wise independent tree has one Markov state a stage.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from sbound.arrays import Bools, Floats, Ints, expand_ranges, sum_by
from sbound.caching import cached_weakly
from sbound.errors import InputError
from sbound.text import count
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.fields import Layout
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

    @staticmethod
    def ending(first_outcome: Ints, data: Floats, chance: Floats) -> "GraphStage":
        """A stage that no edge leaves."""
        states = len(first_outcome) - 1
        no_edges = np.zeros(states + 1, np.int64), np.zeros(0, np.int64), np.zeros(0)
        return GraphStage(first_outcome, data, chance, *no_edges, np.ones(states))

    def with_matrix(self, matrix: Floats) -> "GraphStage":
        """With an edge for each entry of a transition matrix that is not zero."""
        source, target = np.nonzero(matrix)
        first_edge = np.searchsorted(source, np.arange(len(matrix) + 1))
        return replace(self, first_edge=first_edge, target=target, transition=matrix[source, target])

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

    @property
    def lap_discounts(self) -> tuple[float, float]:
        """Limits on the discount of one lap of the cycle. A scenario that ends has a discount of 0."""
        factors = [each.discount * (np.diff(each.first_edge) > 0) for each in self.stages[self.loop :]]
        return math.prod(each.min() for each in factors), math.prod(each.max() for each in factors)

    def children(self, stage: int, markov_states: Ints) -> tuple[Ints, Floats, Ints]:
        """The outcomes of the next stage that can follow some Markov states, in the tree's order.

        Also returns the probability of each, and the position in `markov_states` that it follows.
        """
        own, later = self.stages[stage], self.stages[self.after(stage) or 0]
        edge, owner = expand_ranges(own.first_edge[markov_states], own.first_edge[markov_states + 1])
        target = own.target[edge]
        outcome, of_edge = expand_ranges(later.first_outcome[target], later.first_outcome[target + 1])
        return outcome, own.transition[edge[of_edge]] * later.chance[outcome], owner[of_edge]


class FoldedTree(Tree):
    """A tree that is held only as its graph, as a cyclic one must be.

    Its nodes have no numbers. Where a question takes nodes, the outcomes of the stage stand in for them.
    """

    is_finite = False

    def __init__(self, graph: PolicyGraph, layouts: Sequence[Layout]) -> None:
        self.graph, self.loop, self._layouts = graph, graph.loop, layouts
        self.widths = tuple(len(stage.chance) for stage in graph.stages)
        self.scenarios, self.nodes = max(self.widths), sum(self.widths)

    def layout(self, stage: int) -> Layout:
        return self._layouts[stage]

    def data(self, stage: int, nodes: Ints) -> Floats:
        return self.graph.stages[stage].data[nodes]

    def support(self, stage: int) -> tuple[Floats, Floats]:
        data = self.graph.stages[stage].data
        return data.min(axis=0), data.max(axis=0)

    def conditional(self, stage: int, nodes: Ints) -> Floats:
        return self.graph.stages[stage].chance[nodes]

    def identity(self) -> Iterator[Floats]:
        yield np.array([self.loop or 0], float)
        for stage in self.graph.stages:
            yield from (part.astype(float) for part in (stage.first_edge, stage.target, stage.first_outcome))
            yield from (stage.transition, stage.discount, stage.chance, stage.data)

    def describe(self, stage: int, node: int) -> str:
        own = self.stated_stage(stage)
        return "the start" if own < 0 else f"outcome {node} of stage {own}"

    def require_numbered(self, purpose: str) -> NoReturn:
        raise InputError(
            f"{purpose} needs a finite tree, but this graph is cyclic, so its horizon is infinite. "
            "`sbound info` lists the methods that bound it. Or else write out the stages that matter."
        )

    def parent(self, stage: int, nodes: Ints) -> Ints:
        self.require_numbered("this")

    def children(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        self.require_numbered("this")

    def scenario_range(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        self.require_numbered("this")

    def node_on(self, stage: int, scenarios: Ints) -> Ints:
        self.require_numbered("this")


@cached_weakly
def policy_graph(tree: Tree) -> PolicyGraph:
    """The graph of a tree. Raises `InputError` if its nodes do not share their futures, or are too many."""
    if isinstance(tree, FoldedTree):
        return tree.graph
    if isinstance(tree, MarkovTree):
        return _of_markov_tree(tree)
    if isinstance(tree, IndependentTree) or tree.stages == 2:
        return _of_independent_tree(tree)
    raise InputError(
        "in this tree each node has outcomes of its own, so no two share a cost-to-go. Use --method cuts, or "
        "describe the data as stage-wise independent (in SMPS, with INDEP or BLOCKS) or Markovian."
    )


def for_sampling(tree: Tree) -> Tree:
    """A tree with the same rows of data at each stage, in which any node's are quick to find.

    A long Markov chain finds them by a walk from the root, in numbers of thousands of digits.
    """
    if not isinstance(tree, MarkovTree) or tree.nodes <= MAX_NUMBERED_NODES:
        return tree
    folded = FoldedTree(policy_graph(tree), [stage.layout for stage in tree.chain])
    folded.random_start = tree.random_start
    return folded


def reachable_part(graph: PolicyGraph) -> PolicyGraph:
    """The graph without the Markov states that no path from the root visits. The others keep their order."""
    reached = [np.zeros(stage.markov_states, bool) for stage in graph.stages]
    reached[0][0], stage = True, 0
    while (later := graph.after(stage)) is not None:
        own = graph.stages[stage]
        targets = own.target[np.repeat(reached[stage], np.diff(own.first_edge))]
        if reached[later][targets].all():
            break
        reached[later][targets], stage = True, later
    stages = (_only(own, reached[at], reached[graph.after(at) or 0]) for at, own in enumerate(graph.stages))
    return PolicyGraph(tuple(stages), graph.loop)


def _only(stage: GraphStage, kept: Bools, kept_later: Bools) -> GraphStage:
    """A stage with some of its Markov states, and edges that count only the kept states of the next."""
    if kept.all() and kept_later.all():
        return stage
    outcomes, edges = np.diff(stage.first_outcome), np.diff(stage.first_edge)
    rows, leaving = np.repeat(kept, outcomes), np.repeat(kept, edges)
    return GraphStage(
        np.append(0, np.cumsum(outcomes[kept])),
        stage.data[rows],
        stage.chance[rows],
        np.append(0, np.cumsum(edges[kept])),
        (np.cumsum(kept_later) - 1)[stage.target[leaving]],
        stage.transition[leaving],
        stage.discount[kept],
    )


def _of_independent_tree(tree: Tree) -> PolicyGraph:
    """Any tree of two stages is stage-wise independent."""
    outcomes = (1, *tree.branching) if isinstance(tree, IndependentTree) else tree.widths
    if sum(each * (1 + tree.layout(at).size) for at, each in enumerate(outcomes)) > MAX_GRAPH_NUMBERS:
        raise InputError(
            f"a stage has {count(max(outcomes))} outcomes, which are too many to list. Use fewer, or "
            "--method saa, which samples them."
        )
    stages = []
    for stage, each in enumerate(outcomes):
        nodes = np.arange(each)
        own = GraphStage.ending(np.array([0, each]), tree.data(stage, nodes), tree.conditional(stage, nodes))
        stages.append(own.with_matrix(np.ones((1, 1))) if stage + 1 < tree.stages else own)
    return PolicyGraph(tuple(stages))


def _of_markov_tree(tree: MarkovTree) -> PolicyGraph:
    stages = []
    for own, later in zip(tree.chain, [*tree.chain[1:], None], strict=True):
        stage = GraphStage.ending(own.first_outcome, own.data, own.chance)
        if later:
            stage = replace(
                stage, first_edge=later.first_edge, target=later.target, transition=later.transition
            )
        stages.append(_discounted(stage, later.end) if later and later.end is not None else stage)
    return PolicyGraph(tuple(stages))


def _discounted(stage: GraphStage, end: int) -> GraphStage:
    """A discount in place of each edge into the Markov state `end`, which stays but is never reached.

    The mean is the same either way. A risk measure would take the end for an outcome.
    """
    source, kept = np.repeat(np.arange(stage.markov_states), np.diff(stage.first_edge)), stage.target != end
    discount = np.ones(stage.markov_states)
    discount[source[~kept]] = sum_by(source[kept], stage.transition[kept], len(discount))[source[~kept]]
    return replace(
        stage,
        first_edge=np.searchsorted(source[kept], np.arange(len(discount) + 1)),
        target=stage.target[kept],
        transition=stage.transition[kept] / discount[source[kept]],
        discount=discount,
    )
