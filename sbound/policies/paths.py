"""A policy's costs and states along a few scenarios. A walk notes them, so that a report needs no model."""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.model.objective_parts import objective_parts
from sbound.model.problem import Problem
from sbound.policies import tuning
from sbound.policies.breakdown import Breakdown
from sbound.policies.child_sampling import children_at
from sbound.policies.policy import Decided
from sbound.subproblem.checker import BATCH_NUMBERS
from sbound.trees.base import Tree
from sbound.trees.generator import stream_key, uniforms

NO_SCENARIOS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Paths:
    """A row a scenario and a column a stage. NaN stands where a scenario has ended or a state is absent."""

    sampled: bool
    scenarios: Ints
    weights: Floats
    costs: Floats
    names: tuple[str, ...]
    states: Floats
    """As each stage leaves them. The last axis goes by `names`."""
    state_count: int
    """How many states the model has, charted or not."""
    breakdown: Breakdown | None = None
    """Over every node, even if the scenarios are a sample. Older run files have none."""


@dataclass(frozen=True)
class Trace:
    """The nodes of those scenarios that one task decided, and what it noted at each."""

    nodes: Ints
    """Numbered breadth first."""
    values: Floats
    """The node's cost, then its states."""
    parts: Floats
    """By stage and part of the objective, the cost of all the task's nodes, weighted by probability."""


class Tracer:
    """Notes the cost and the states at those nodes of a walk that lie on `scenarios`.

    It also adds up the parts of the objective, at every node.
    """

    def __init__(self, problem: Problem, scenarios: Ints) -> None:
        self._problem, self._scenarios = problem.stated, scenarios
        self._split = objective_parts(self._problem)
        self._parts = np.zeros((self._problem.tree.stages, len(self._split.names)))
        self._nodes = [NO_SCENARIOS]
        self._values = [np.zeros((0, 1 + len(_charted(self._problem).names)))]

    def charge(self, level: Decided, incoming: Floats, probability: Floats, data: Floats | None) -> None:
        """Add the parts of some nodes' costs. Without `data`, the tree's is read if a cost depends on it."""
        problem, stage = self._problem, level.stage
        size = max(1, BATCH_NUMBERS // len(problem.templates[stage].allowed[0]))
        is_random = (self._split.stages[stage].feature >= 0).any()
        for first in range(0, len(level.nodes), size):
            rows = slice(first, first + size)
            if data is not None:
                own = data[rows]
            else:
                own = problem.tree.data(stage, level.nodes[rows]) if is_random else np.zeros(0)
            parts = self._split.at(problem, stage, incoming[rows], level.decisions[rows], own)
            self._parts[stage] += (parts.T * probability[rows]).sum(axis=1)

    def see(self, level: Decided, cost: Floats) -> None:
        """Note the cost and the states of those nodes that lie on the scenarios."""
        if not (len(self._scenarios) and len(level.nodes)):
            return
        tree = self._problem.tree
        wanted = np.unique(tree.node_on(level.stage, self._scenarios))
        rows = np.searchsorted(level.nodes, wanted).clip(max=len(level.nodes) - 1)
        if len(rows := rows[level.nodes[rows] == wanted]):
            columns = _charted(self._problem).columns[level.stage]
            values = np.full((len(rows), 1 + len(columns)), np.nan)
            values[:, 0] = cost[rows]
            values[:, 1:][:, columns >= 0] = level.decisions[np.ix_(rows, columns[columns >= 0])]
            self._nodes.append(sum(tree.widths[: level.stage]) + level.nodes[rows])
            self._values.append(values)

    @property
    def trace(self) -> Trace:
        return Trace(np.concatenate(self._nodes), np.concatenate(self._values), self._parts)


def gather(problem: Problem, traces: Sequence[Trace]) -> Paths | None:
    """Join the traces of a whole walk into a table by scenario and stage. None if nothing was traced."""
    if not traces:
        return None
    tree, charted, seen = problem.stated.tree, _charted(problem.stated), _joined(traces)
    scenarios, weights = chosen_scenarios(tree)
    order = np.argsort(seen.nodes)
    values = np.full((len(scenarios), tree.stages, seen.values.shape[1]), np.nan)
    for stage, first in enumerate(itertools.accumulate(tree.widths[:-1], initial=0)):
        nodes = tree.node_on(stage, scenarios)
        rows = order[np.searchsorted(seen.nodes, first + nodes[nodes >= 0], sorter=order)]
        values[nodes >= 0, stage] = seen.values[rows]
    costs, states, breakdown = values[..., 0], values[..., 1:], Breakdown.of(problem.stated, seen.parts)
    return Paths(
        _is_sampled(tree), scenarios, weights, costs, charted.names, states, charted.count, breakdown
    )


def _joined(traces: Sequence[Trace]) -> Trace:
    nodes, values = np.concatenate([t.nodes for t in traces]), np.concatenate([t.values for t in traces])
    return Trace(nodes, values, functools.reduce(np.add, (t.parts for t in traces)))


def _is_sampled(tree: Tree) -> bool:
    return tree.scenarios > _sample_size(tree) and (
        tree.nodes > tuning.CHARTED_NODES or tree.scenarios > tuning.CHARTED_NODES // 2
    )


def _sample_size(tree: Tree) -> int:
    return int(np.clip(tuning.CHARTED_NODES // tree.stages, *tuning.CHARTED_SCENARIOS))


@functools.lru_cache(maxsize=2)
def chosen_scenarios(tree: Tree) -> tuple[Ints, Floats]:
    """The scenarios to chart, in increasing order, and their weights.

    A small tree gives all of its own. A large one gives a stratified sample.
    """
    if not _is_sampled(tree):
        every = np.arange(tree.scenarios)
        return every, tree.scenario_probability(every)
    size = _sample_size(tree)
    shares = (np.arange(size) + uniforms(stream_key("charted scenarios"), np.arange(size))) / size
    nodes, weights, drawn, weighed = np.zeros(size, np.int64), np.ones(size), [], []
    for stage in range(tree.stages):
        start, stop = tree.children(stage, nodes)
        if (leaf := start == stop).any():
            drawn.append(tree.scenario_range(stage, nodes[leaf])[0])
            weighed.append(weights[leaf])
        if leaf.all():
            break
        start, stop, weights = start[~leaf], stop[~leaf], weights[~leaf]
        nodes, shares = children_at(tree, stage, nodes[~leaf], shares[~leaf], tuning.LISTED_CHILDREN)
        if (vast := stop - start > tuning.LISTED_CHILDREN).any():  # these were drawn evenly
            weights[vast] *= tree.conditional(stage + 1, nodes[vast]) * (stop - start)[vast] + 1e-30
    scenarios, which = np.unique(np.concatenate(drawn), return_inverse=True)
    totals = np.bincount(which, np.concatenate(weighed))
    return scenarios, totals / totals.sum()


@dataclass(frozen=True)
class _Charted:
    names: tuple[str, ...]
    columns: list[Ints]
    """For each stage, the variable of each name, or -1."""
    count: int


@functools.lru_cache(maxsize=2)
def _charted(problem: Problem) -> _Charted:
    """Choose the states to chart, among the variables that a later stage reads.

    Those that live for many stages come first, and arrays take turns.
    """
    labels = [each.variables.labels()[: each.width - len(each.carried)] for each in problem.templates]
    stages = Counter[str]()
    for own, reader in zip(labels, problem.templates[1:], strict=False):
        stages.update(own[column] for column in np.unique(reader.source_column).tolist() if column < len(own))
    dealt, rank = Counter[str](), {}
    for label, lifetime in stages.items():
        dealt[array := label.partition("[")[0]] += 1
        rank[label] = -lifetime, dealt[array]
    # What the root alone decides is in the first stage already.
    later = {label for own in labels[1:] for label in own}
    varying = [label for label in stages if label in later]
    best = set(sorted(varying, key=rank.__getitem__)[: tuning.CHARTED_STATES])
    names = tuple(label for label in varying if label in best)
    places = [{label: column for column, label in enumerate(own) if label in best} for own in labels]
    columns = [np.array([place.get(name, -1) for name in names], np.int64) for place in places]
    return _Charted(names, columns, len(varying))
