"""Connected parts of a tree, with the weight that each node has in a subproblem."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges, sum_by
from sbound.trees.base import Tree


@dataclass(frozen=True)
class Level:
    """A slice's nodes at one stage, in increasing order."""

    stage: int
    nodes: Ints
    parent: Ints
    """Positions in the level above. In a slice's first level, rows of the incoming state."""
    weight: Floats
    data: Floats | None = None
    """A row for each node, for `assemble` to use in place of the tree's."""


Slice = list[Level]


def through_scenarios(tree: Tree, stage: int, scenarios: Ints, weights: Floats, apart: bool = False) -> Slice:
    """The nodes on some sorted scenarios, from the one that they share at `stage` down to their leaves.

    A node weighs as much as its scenarios. If they are kept `apart`, each has its own copy of every node.
    """
    levels: Slice = []
    above = np.zeros(len(scenarios), np.int64)
    for current in range(stage, tree.stages):
        visited = tree.node_on(current, scenarios)
        if not (alive := visited >= 0).all():
            if not alive.any():
                break
            scenarios, visited = scenarios[alive], visited[alive]
            above, weights = above[alive], weights[alive]
        first = np.concatenate([[True], visited[1:] != visited[:-1]]) | apart
        nodes, parent, above = visited[first], above[first], np.cumsum(first) - 1
        levels.append(Level(current, nodes, parent, sum_by(above, weights, len(nodes))))
    return levels


def descend(tree: Tree, top: Level, depth: int) -> Slice:
    """`top` and all its descendants, down to `depth` levels in all."""
    levels = [top]
    for stage in range(top.stage + 1, min(top.stage + depth, tree.stages)):
        nodes, parent = expand_ranges(*tree.children(stage - 1, levels[-1].nodes))
        if not len(nodes):
            break
        levels.append(Level(stage, nodes, parent, levels[-1].weight[parent] * tree.conditional(stage, nodes)))
    return levels


def children_of(tree: Tree, stage: int, nodes: range) -> range:
    """The children of a range of one stage's nodes, which are a range too."""
    if stage + 1 == tree.stages or not nodes:
        return range(0)
    start, stop = tree.children(stage, np.array([nodes[0], nodes[-1]]))
    return range(int(start[0]), int(stop[1]))


def side_by_side(stage: int, nodes: Ints) -> Level:
    """Nodes of equal weight, each with an incoming state of its own."""
    return Level(stage, nodes, np.arange(len(nodes)), np.ones(len(nodes)))


def whole_tree(tree: Tree) -> Slice:
    return descend(tree, side_by_side(0, np.zeros(1, np.int64)), tree.stages)
