"""The paths of an evaluation, a batch at a time: those of a table, or a sample."""

from dataclasses import dataclass, replace

import numpy as np

from sbound.api.policy.observations import tree_stages
from sbound.arrays import Floats, Ints
from sbound.model.problem import Problem
from sbound.policies.out_of_sample.sampling import Revealed, draw_paths
from sbound.trees.base import Tree
from sbound.trees.nearest import are_same
from sbound.trees.paths import PathTable


@dataclass(frozen=True)
class Sample:
    tree: Tree
    count: int
    seed: int

    @property
    def stages(self) -> int:
        """Of a path. Round a cycle, the first stands for all."""
        return len(draw_paths(self.tree, 0, np.zeros(1, np.int64))) if self.tree.loop else self.tree.stages

    def batch(self, numbers: Ints, problem: Problem) -> tuple[Revealed, ...]:
        """Nodes and Markov states are given only to a policy of the tree that they come from."""
        stages = draw_paths(self.tree, self.seed, numbers)
        if problem.tree is self.tree:
            return stages
        return tuple(replace(each, nodes=None, markov_states=None) for each in stages)


class Listed:
    def __init__(self, table: PathTable) -> None:
        self.table, self.count, self.stages = table, len(table.names), len(table.data)
        self._scenarios: dict[Tree, Ints | None] = {}

    def batch(self, numbers: Ints, problem: Problem) -> tuple[Revealed, ...]:
        tree, table = problem.tree, self.table
        if tree not in self._scenarios:
            self._scenarios[tree] = _as_scenarios(table, tree)
        stages = [Revealed(np.arange(len(numbers)), np.zeros((len(numbers), 0)))] * tree.random_start
        for count, stage in enumerate(tree_stages(problem, int(table.stages[numbers].max()))):
            paths = np.flatnonzero(table.stages[numbers] > count)
            scenarios = self._scenarios[tree]
            nodes = None if scenarios is None else tree.node_on(stage, scenarios[numbers[paths]])
            stages.append(Revealed(paths, table.data[count][numbers[paths]], nodes))
        return tuple(stages)


def _as_scenarios(table: PathTable, tree: Tree) -> Ints | None:
    """If the table lists exactly the tree's scenarios, which one each path is.

    Siblings may have the same data and different futures. The tree tells them apart, and so may a policy.
    """
    if not tree.is_finite or tree.scenarios != len(table.names) or len(table.data) != tree.stated_stages:
        return None
    scenarios, parts = np.arange(tree.scenarios), []
    for stage in range(tree.random_start, tree.stages):
        nodes = tree.node_on(stage, scenarios)
        parts.append(np.where(nodes[:, None] < 0, np.nan, tree.data(stage, nodes.clip(min=0))))
    own, given = np.hstack(parts), np.hstack(table.data)
    if are_same(own, given).all():
        return scenarios
    own_order, order = _sorted(own), _sorted(given)
    return own_order[np.argsort(order)] if are_same(own[own_order], given[order]).all() else None


def _sorted(rows: Floats) -> Ints:
    return np.lexsort(rows.astype(np.float32).T)
