"""A tree given node by node. Nodes may have any number of children, and scenarios may end early."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.errors import InputError
from sbound.trees.base import MAX_STAGES, Tree
from sbound.trees.fields import Labels, Layout, pack
from sbound.trees.labels import LabelReader, Numbers, labels_of, order_of
from sbound.trees.probabilities import normalise_groups


@dataclass(frozen=True)
class StoredStage:
    """The nodes of one stage, in the order of their parents."""

    parent: Ints
    """Positions in the stage before, never decreasing. The root has [0]."""
    conditional: Floats
    layout: Layout
    data: Floats
    names: Sequence[str] | None = None


class StoredTree(Tree):
    """A tree held in memory, a stage at a time. Its probabilities are already normalised."""

    def __init__(self, stages: Sequence[StoredStage]) -> None:
        self._stages = list(stages)
        self.widths = tuple(len(stage.parent) for stage in stages)
        below = [*(stage.parent for stage in stages[1:]), np.zeros(0, np.int64)]
        self._first_child = [
            np.searchsorted(parents, np.arange(width + 1))
            for parents, width in zip(below, self.widths, strict=True)
        ]
        self._count = [np.zeros(0, np.int64)]
        for first in reversed(self._first_child):
            before = np.concatenate([[0], np.cumsum(self._count[0])])
            self._count.insert(0, np.maximum(1, np.diff(before[first])))
        self._first_scenario = [np.zeros(1, np.int64)]
        for stage in range(1, len(stages)):
            parent = stages[stage].parent
            before = np.cumsum(self._count[stage]) - self._count[stage]
            within = before - before[self._first_child[stage - 1][parent]]
            self._first_scenario.append(self._first_scenario[-1][parent] + within)
        self.scenarios = int(self._count[0][0])

    def layout(self, stage: int) -> Layout:
        return self._stages[stage].layout

    def data(self, stage: int, nodes: Ints) -> Floats:
        return self._stages[stage].data[nodes]

    def support(self, stage: int) -> tuple[Floats, Floats]:
        data = self._stages[stage].data
        return data.min(axis=0), data.max(axis=0)

    def parent(self, stage: int, nodes: Ints) -> Ints:
        return self._stages[stage].parent[nodes]

    def children(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        return self._first_child[stage][nodes], self._first_child[stage][nodes + 1]

    def conditional(self, stage: int, nodes: Ints) -> Floats:
        return self._stages[stage].conditional[nodes]

    def scenario_range(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        start = self._first_scenario[stage][nodes]
        return start, start + self._count[stage][nodes]

    def node_on(self, stage: int, scenarios: Ints) -> Ints:
        nodes = np.searchsorted(self._first_scenario[stage], scenarios, side="right") - 1
        return np.where(scenarios < self.scenario_range(stage, nodes)[1], nodes, -1)

    def identity(self) -> Iterator[Floats]:
        for stage in self._stages:
            yield from (stage.parent.astype(float), stage.conditional, stage.data)

    def names(self, stage: int, nodes: Ints) -> list[str]:
        given = self._stages[stage].names
        return super().names(stage, nodes) if given is None else [given[node] for node in nodes.tolist()]


class ExplicitTree(StoredTree):
    """A scenario tree of any shape, from lists with one entry per node, in any order.

    `parents` holds each node's parent, and None at the root: a position in the lists, or one of `names` if
    those are given. `probabilities` are given the parent. Every other keyword is a data field. Scenarios may
    end at different stages. A field has labels if it is a frame with a row for each node, or a dictionary
    with a list for each label.

    >>> sbound.ExplicitTree([None, 0, 0, 2], [1, 0.4, 0.6, 1], demand=[20, 5, 40, 35])
    <ExplicitTree: 3 stages, 2 scenarios>
    """

    def __init__(
        self,
        parents: Sequence[Hashable],
        probabilities: ArrayLike,
        *,
        names: Sequence[Hashable] | None = None,
        **fields: Any,
    ) -> None:
        count = len(parents)
        keys = list(range(count) if names is None else names)
        labels = [str(key) for key in keys]
        self.label_reader = reader = LabelReader()
        named = None if names is None else labels_of(keys)
        reader.pair_rows("the nodes of the tree", [parents, probabilities, *fields.values()], named)
        columns = {
            name: _column(values, f"data field '{name}'", count, named, reader)
            for name, values in fields.items()
        }
        parent = _parent_positions(parents, keys)
        conditional = normalise_groups(
            _column(probabilities, "probabilities", count, named, reader).values.reshape(count),
            parent + 1,
            lambda group: f"the children of node {labels[group - 1]}, given it" if group else "the root",
        )
        layout = Layout(
            {name: each.values.shape[1:] for name, each in columns.items()},
            {name: each.axes for name, each in columns.items()},
        )
        data = pack([each.values for each in columns.values()], count)
        super().__init__(
            [
                StoredStage(
                    above, conditional[rows], layout, data[rows], [labels[row] for row in rows.tolist()]
                )
                for rows, above in rows_by_stage(parent, lambda row: f"node {labels[row]}")
            ]
        )


def _column(given: Any, what: str, count: int, names: Labels | None, reader: LabelReader) -> Numbers:
    """A value for each node, and the axes of one."""
    if isinstance(given, Mapping) and names and not set(names).isdisjoint(keys := labels_of(given)):
        values = list(given.values())
        given = [values[at] for at in order_of(keys, names, f"the keys of {what} and the nodes' names")]
    column = reader.entries(given, what)
    if column.varies and len(column.values) != count:
        raise InputError(f"{what} has {len(column.values)} entries for {count} nodes; give one per node")
    return Numbers(column.repeated(count), column.axes)


def _parent_positions(parents: Sequence[Hashable], keys: list[Hashable]) -> Ints:
    if len(keys) != len(parents):
        raise InputError(f"names has {len(keys)} entries for {len(parents)} nodes; give one per node")
    position: dict[Hashable, int] = {}
    for row, key in enumerate(keys):
        if position.setdefault(key, row) != row:
            raise InputError(f"two nodes are named {key}; give each its own name")
    for nobody in (None, "", -1):
        position.setdefault(nobody, -1)
    # A table read with pandas marks the root's parent as NaN, the one value that differs from itself.
    found = np.array([position.get(key, -2) if key == key else -1 for key in parents], np.int64)
    for row in np.flatnonzero(found == -2)[:1]:
        raise InputError(f"node {keys[row]} has the parent {list(parents)[row]!r}, which is not a node")
    roots = np.flatnonzero(found == -1)
    if len(roots) != 1:
        raise InputError(f"a tree needs exactly one node whose parent is None, and this one has {len(roots)}")
    return found


def rows_by_stage(parent: Ints, describe: Callable[[int], str]) -> list[tuple[Ints, Ints]]:
    """For each stage, its rows of the table and the positions of their parents. The root's parent is -1."""
    order = np.argsort(parent, kind="stable")
    first = np.searchsorted(parent[order], np.arange(len(parent) + 1))
    stages = [(order[:1], np.zeros(1, np.int64))]
    while True:
        rows = stages[-1][0]
        children, above = expand_ranges(first[rows], first[rows + 1])
        if not len(children):
            break
        if len(stages) == MAX_STAGES:
            raise InputError(f"{describe(order[children[0]])} lies beyond the limit of {MAX_STAGES:,} stages")
        stages.append((order[children], above))
    reached = np.zeros(len(parent), bool)
    reached[np.concatenate([rows for rows, _ in stages])] = True
    for row in np.flatnonzero(~reached)[:1].tolist():
        raise InputError(f"{describe(row)} does not descend from the root: its parents form a cycle")
    return stages
