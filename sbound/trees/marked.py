"""A ragged tree in which each node also knows whether it is a leaf."""

from collections.abc import Iterator

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.trees.base import Tree
from sbound.trees.fields import Layout

LEAF = "(leaf)"


class MarkedTree(Tree):
    """`tree` with one more field, `LEAF`, which is 1 or 0."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self.widths, self.scenarios = tree, tree.widths, tree.scenarios

    def layout(self, stage: int) -> Layout:
        return self._tree.layout(stage) | Layout({LEAF: ()})

    def data(self, stage: int, nodes: Ints) -> Floats:
        start, stop = self.children(stage, nodes)
        return np.column_stack([self._tree.data(stage, nodes), (start == stop).astype(float)])

    def support(self, stage: int) -> tuple[Floats, Floats]:
        low, high = self._tree.support(stage)
        return np.append(low, 0.0), np.append(high, 1.0)

    def parent(self, stage: int, nodes: Ints) -> Ints:
        return self._tree.parent(stage, nodes)

    def children(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        return self._tree.children(stage, nodes)

    def conditional(self, stage: int, nodes: Ints) -> Floats:
        return self._tree.conditional(stage, nodes)

    def scenario_range(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        return self._tree.scenario_range(stage, nodes)

    def node_on(self, stage: int, scenarios: Ints) -> Ints:
        return self._tree.node_on(stage, scenarios)

    def identity(self) -> Iterator[Floats]:
        return self._tree.identity()

    def names(self, stage: int, nodes: Ints) -> list[str]:
        return self._tree.names(stage, nodes)
