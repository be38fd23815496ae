"""Lay a policy graph out in stages, and make the tree of its paths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.formats.sof.graph import ROUNDING, Node
from sbound.trees.base import MAX_STAGES, Tree
from sbound.trees.fields import Layout
from sbound.trees.graph import FoldedTree, GraphStage, PolicyGraph
from sbound.trees.independent import IndependentTree
from sbound.trees.markov import MarkovStage, markov_tree

MAX_ITEMS = 20_000_000
"""Variables, terms, edges and realizations, counted again at each stage where they occur."""
_END = Node("(end)")


@dataclass(frozen=True)
class Level:
    """The nodes that lie so many edges from the root. A node may be in several levels."""

    nodes: list[Node]
    entries: list[dict[Node, float]]
    """For each node of the level before, where it leads. The probabilities sum to 1, or there are none."""
    discount: float
    """What the costs here count for."""

    @property
    def outcomes(self) -> int:
        return sum(len(node.chance) for node in self.nodes)

    @property
    def items(self) -> int:
        terms = sum(each.size for each in {node.subproblem for node in self.nodes})
        return sum(map(len, self.entries)) + self.outcomes + terms


def levels_of(root: Node) -> list[Level]:
    """The root's own level comes first.

    A tree's probabilities sum to 1, and a node's edges need not. What the nodes of a level all lack scales
    the later costs. What one lacks beyond that leads to an empty node, where its scenarios end.
    """
    levels, items = [Level([root], [{root: 1.0}], 1.0)], 0
    while most := max(totals := [math.fsum(node.successors.values()) for node in levels[-1].nodes]):
        entries = []
        for node, total in zip(levels[-1].nodes, totals, strict=True):
            short = 0 < total < most * (1 - ROUNDING)
            entries.append(
                {to: chance / (most if short else total) for to, chance in node.successors.items()}
            )
            if short:
                entries[-1][_END] = 1 - total / most
        nodes = list(dict.fromkeys(node for entry in entries for node in entry))
        levels.append(Level(nodes, entries, levels[-1].discount * (1.0 if most > 1 - ROUNDING else most)))
        _require_room(len(levels), items := items + levels[-1].items)
    return levels


def cyclic_levels_of(root: Node) -> tuple[list[Level], int]:
    """The levels of a graph with cycles, as far as the first that has the same nodes as an earlier one.

    Also returns the position of that earlier one. Only the root's discount scales the costs: the others
    belong to the edges, which are taken again and again.
    """
    start = Node(root.name, successors=_given_no_end(root))
    levels, seen, items = [Level([start], [{start: 1.0}], 1.0)], dict[frozenset[Node], int](), 0
    while True:
        entries = [_given_no_end(node) for node in levels[-1].nodes]
        nodes = list(dict.fromkeys(node for entry in entries for node in entry))
        earlier = seen.setdefault(frozenset(nodes), len(levels))
        if earlier < len(levels):
            return [*levels, Level(levels[earlier].nodes, entries, root.discount)], earlier
        levels.append(Level(nodes, entries, root.discount))
        _require_room(len(levels), items := items + levels[-1].items)


def _given_no_end(node: Node) -> dict[Node, float]:
    """The probabilities of the successors, without the discount."""
    total = math.fsum(node.successors.values())
    return {to: chance / total for to, chance in node.successors.items()}


def _require_room(levels: int, items: int) -> None:
    if levels > MAX_STAGES:
        raise InputError(f"the graph has {MAX_STAGES:,} stages or more, which is the limit")
    if items > MAX_ITEMS:
        raise InputError(f"the stages have more than {MAX_ITEMS:,} terms in all, which is the limit")


def cyclic_tree_of(levels: Sequence[Level], tables: Sequence[tuple[list[str], Floats]], loop: int) -> Tree:
    """The endless tree in which level `loop` follows the last. `tables` is as for `tree_of`."""
    chain = [_markov_stage(level, *table) for level, table in zip(levels, tables, strict=True)]
    stages = [
        GraphStage(
            own.first_outcome,
            own.data,
            own.chance,
            later.first_edge,
            later.target,
            later.transition,
            np.array([node.discount for node in level.nodes]),
        )
        for level, own, later in zip(levels, chain, [*chain[1:], chain[loop]], strict=True)
    ]
    return FoldedTree(PolicyGraph(tuple(stages), loop), [stage.layout for stage in chain])


def tree_of(levels: Sequence[Level], tables: Sequence[tuple[list[str], Floats]]) -> Tree:
    """`tables` has each level's fields, and a row of data for each realization of each of its nodes."""
    if any(entry != level.entries[0] for level in levels for entry in level.entries):
        return markov_tree(
            [_markov_stage(level, *table) for level, table in zip(levels, tables, strict=True)]
        )
    fields = [dict(zip(names, data.T, strict=True)) for names, data in tables]
    chances = [np.concatenate([level.entries[0][n] * n.chance for n in level.nodes]) for level in levels]
    return IndependentTree(
        [own | {"probability": chance} for own, chance in zip(fields[1:], chances[1:], strict=True)],
        root={name: values[0] for name, values in fields[0].items()},
    )


def _markov_stage(level: Level, names: list[str], data: Floats) -> MarkovStage:
    state = {node: index for index, node in enumerate(level.nodes)}
    return MarkovStage(
        first_edge=np.cumsum([0, *map(len, level.entries)]),
        target=np.array([state[node] for entry in level.entries for node in entry]),
        transition=np.array([chance for entry in level.entries for chance in entry.values()]),
        first_outcome=np.cumsum([0, *(len(node.chance) for node in level.nodes)]),
        chance=np.concatenate([node.chance for node in level.nodes]),
        layout=Layout(dict.fromkeys(names, ())),
        data=data,
        end=state.get(_END),
    )
