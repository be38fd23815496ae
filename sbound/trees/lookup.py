"""The path from the root to what a user names: a node, a scenario, or the branches taken."""

import operator
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sbound.errors import InputError
from sbound.trees.base import Tree

INDEXED_NODES = 2**20
"""On a larger tree with names of its own, each name is searched for."""


class Lookup:
    """A path holds one node a stage, by its position in that stage."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree

    def node(self, name: object) -> list[int]:
        tree = self._tree
        if (found := self._numbered(str(name)) or self._named(str(name))) is None:
            first, last = self._name(0, 0), self._name(tree.stages - 1, tree.widths[-1] - 1)
            raise InputError(
                f"the tree has no node {name!r:.60}. Its names run from '{first}' to '{last}', "
                "as in the table that `sbound export` writes."
            )
        path = [found[1]]
        for stage in range(found[0], 0, -1):
            path.append(int(tree.parent(stage, np.array(path[-1:]))[0]))
        return path[::-1]

    def scenario(self, number: object) -> list[int]:
        scenarios = np.array([whole_below(number, self._tree.scenarios, "a scenario")])
        visited = (int(self._tree.node_on(stage, scenarios)[0]) for stage in range(self._tree.stages))
        return [node for node in visited if node >= 0]

    def branches(self, taken: Sequence[object]) -> list[int]:
        path = [0]
        for stage, branch in enumerate(taken):
            start, stop = (int(end[0]) for end in self._tree.children(stage, np.array(path[-1:])))
            here = self._tree.describe(stage, path[-1])
            if start == stop:
                raise InputError(f"this scenario ends at {here}, and {len(taken)} branches lead beyond it")
            path.append(start + whole_below(branch, stop - start, f"a branch from {here}"))
        return path

    def _name(self, stage: int, node: int) -> str:
        return self._tree.names(stage, np.array([node]))[0]

    def _numbered(self, name: str) -> tuple[int, int] | None:
        node = int(name) if name.isascii() and name.isdigit() and len(name) < 20 else -1
        for stage, width in enumerate(self._tree.widths):
            if 0 <= node < width and self._name(stage, node) == name:
                return stage, node
            node -= width
        return None

    def _named(self, name: str) -> tuple[int, int] | None:
        if type(self._tree).names is Tree.names:  # it has numbers only, and may have billions
            return None
        if self._tree.nodes <= INDEXED_NODES:
            return self._index.get(name)
        return next((place for each, place in self._places() if each == name), None)

    @cached_property
    def _index(self) -> dict[str, tuple[int, int]]:
        return dict(self._places())

    def _places(self) -> Iterator[tuple[str, tuple[int, int]]]:
        for stage in range(self._tree.stages):
            for nodes in self._tree.chunks(stage, 2**16):
                for name, node in zip(self._tree.names(stage, nodes), nodes.tolist(), strict=True):
                    yield name, (stage, node)


def whole_below(given: Any, count: int, what: str) -> int:
    if not (isinstance(given, int | np.integer) and 0 <= given < count):
        raise InputError(f"{what} is a whole number from 0 to {count - 1:,}, not {given!r:.60}")
    return operator.index(given)
