"""The policy that cautious tables give: each node takes the cheapest way through its moves.

Relaxed tables would steer badly, because they count on free moves within a cell that a real state cannot
make. The policy's cost comes from the checker, never from its tables.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.grid import tuning
from sbound.decomposition.grid.forward import choose
from sbound.decomposition.grid.recursion import Recursion, bellman_of, even_parts, rows_of
from sbound.model.policy import apply_policy
from sbound.model.problem import Problem
from sbound.policies.policy import Answer, Decided, Guidance, Policy, Situations, by_stage
from sbound.subproblem.slices import children_of
from sbound.trees.base import Tree
from sbound.value_functions.interpolation import at_points, extrapolated, interpolated
from sbound.value_functions.mesh import Mesh
from sbound.value_functions.table import TabulatedCostToGo
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class Stored:
    """The costs-to-go of a range of one stage's nodes, from node `first` on."""

    stage: int
    first: int
    costs_to_go: TabulatedCostToGo

    def of(self, nodes: range) -> TabulatedCostToGo:
        return self.costs_to_go[nodes.start - self.first : nodes.stop - self.first]


@dataclass(frozen=True)
class _Level:
    """A range of one stage's nodes, with the data and costs-to-go that deciding them takes."""

    stage: int
    nodes: range
    data: Floats
    costs_to_go: TabulatedCostToGo


@dataclass(frozen=True)
class GridPolicy(Policy):
    """It stores the tables near the root, and works out the deeper ones again when it needs them."""

    meshes: tuple[Mesh, ...]
    stored: tuple[Stored, ...]

    def nodes_per_task(self, problem: Problem) -> int:
        width = max(each.width for each in problem.templates)
        return max(1, min(tuning.POLICY_TASK_NODES, tuning.POLICY_HELD_NUMBERS // width))

    def within(self, tree: Tree, stage: int, first: int, stop: int) -> "GridPolicy":
        nodes, kept = range(first, stop), []
        for level in self.stored:
            if level.stage >= stage:
                kept.append(Stored(level.stage, nodes.start, level.of(nodes)))
                nodes = children_of(tree, level.stage, nodes)
        return replace(self, stored=tuple(kept))

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        """With one state, the line through the table's points. A table of several is too large a program."""
        axis, *others = self.meshes[stage + 1].axes
        if others or axis.count < 2:
            return None
        stored = [level for level in self.stored if level.stage == stage]
        most = len(nodes) if stored else max(1, int(1 / subtree_sizes(work.tree, self.meshes)[stage]))
        group = range(nodes[0], nodes[:most][-1] + 1)
        recursion = Recursion(work, self.meshes, relaxed=False)
        tables = stored[0].of(group) if stored else recursion.costs_to_go(stage, group)
        values = tables.values.mean(axis=0, dtype=float) + tables.slopes.mean() * axis.points
        if np.isfinite(values).sum() < 2:
            return None
        line = interpolated(at_points(np.zeros(axis.count, np.int64), axis.points, values), axis.spacing)
        return WeightedSum.mean(extrapolated(line, np.isfinite(values[:1]), np.isfinite(values[-1:])))

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        stage, nodes = situations.stage, situations.nodes
        recursion = Recursion(work, self.meshes, relaxed=False)
        parts: list[Decided] = []
        # Subtrees that are too large are followed down to where they fit, and taken up again from there.
        sizes = subtree_sizes(work.tree, self.meshes)
        fitting = (at for at in range(stage + 1, len(sizes)) if sizes[at] <= 1 < sizes[stage])
        stop = next(fitting, len(sizes))
        for group, rows in _groups(nodes, max(1, int(1 / sizes[stage]))):
            data = np.copy(situations.data[rows])  # the user's functions may write to it
            levels = [_Level(stage, group, data, at.of(group)) for at in self.stored if at.stage == stage]
            levels = levels or _levels(work, recursion, stage, group, data, stop)
            parts += _descend(work, recursion, levels, situations.states[rows])
        return by_stage(parts), []


def subtree_sizes(tree: Tree, meshes: tuple[Mesh, ...]) -> Floats:
    """For each stage, the mean share of one task that the subtree of one node takes up."""
    widths = np.array(tree.widths, float)
    per_node = [_held(tree, meshes, at) for at in range(tree.stages)]
    below = np.cumsum(
        [widths[::-1] / tuning.POLICY_TASK_NODES, (widths * per_node)[::-1] / tuning.POLICY_HELD_NUMBERS],
        axis=1,
    )
    sizes: Floats = below.max(axis=0)[::-1] / widths
    return sizes


def _held(tree: Tree, meshes: tuple[Mesh, ...], stage: int) -> int:
    """How many numbers a task keeps for one node of a stage: its table, data and slopes."""
    cells = meshes[stage + 1].cells if stage + 1 < tree.stages else 1
    return cells + tree.layout(stage).size + len(meshes[stage].axes)


def _groups(nodes: Ints, most: int) -> Iterator[tuple[range, slice]]:
    """Split sorted nodes into unbroken ranges of at most `most`. Gives each range, and its rows."""
    breaks = [0, *(np.flatnonzero(np.diff(nodes) > 1) + 1).tolist(), len(nodes)]
    for start, stop in itertools.pairwise(breaks):
        for rows in even_parts(range(start, stop), most):
            yield range(nodes[rows[0]], nodes[rows[-1]] + 1), slice(rows.start, rows.stop)


def _levels(
    work: Workspace, recursion: Recursion, stage: int, nodes: range, data: Floats, stop: int
) -> list[_Level]:
    """The way up: the nodes and, as far as they fit, their descendants before stage `stop`, with tables."""
    ranges, rows, held = [nodes], [data], len(nodes) * _held(work.tree, recursion.meshes, stage)
    while stage + 1 < stop and (below := children_of(work.tree, stage, ranges[-1])):
        held += len(below) * _held(work.tree, recursion.meshes, stage + 1)
        if held > 2 * tuning.POLICY_HELD_NUMBERS:
            break
        ranges.append(below)
        stage += 1
        rows.append(work.tree.data(stage, np.arange(below.start, below.stop)))
    levels = [_Level(stage, ranges[-1], rows.pop(), recursion.costs_to_go(stage, ranges[-1]))]
    for parents in ranges[-2::-1]:
        level = levels[0]
        costs_to_go = TabulatedCostToGo.zeros(len(parents), recursion.meshes[level.stage])
        if recursion.matters(level.stage):
            recursion.fold(level.stage, level.nodes, level.costs_to_go, parents, costs_to_go, level.data)
        levels.insert(0, _Level(level.stage - 1, parents, rows.pop(), costs_to_go))
    return levels


def _descend(
    work: Workspace, recursion: Recursion, levels: list[_Level], incoming: Floats
) -> Iterator[Decided]:
    """The way down: decide each level in batches, from the states that the level above hands on."""
    problem, above = work.problem, None
    for level in levels:
        handed_on = []
        for part in even_parts(level.nodes, recursion.batch(level.stage)):
            work.watch.raise_if_stopped()
            nodes, rows = np.arange(part.start, part.stop), rows_of(part, level.nodes)
            state = (
                incoming[rows] if above is None else incoming[work.tree.parent(level.stage, nodes) - above]
            )
            decisions = _decide(problem, recursion, level, part, state)
            handed_on.append(problem.outgoing(level.stage, decisions))
            yield Decided(level.stage, nodes, decisions)
        incoming, above = np.concatenate(handed_on), level.nodes.start


def _decide(problem: Problem, recursion: Recursion, level: _Level, part: range, incoming: Floats) -> Floats:
    """Choose the moves of some nodes, and let the model turn those into values of its variables."""
    stage, rows, decide = level.stage, rows_of(part, level.nodes), bellman_of(problem).decide
    choice = choose(
        recursion.backward(stage),
        recursion.moves(stage, part, level.data[rows]),
        recursion.table(stage, level.costs_to_go[rows]),
        recursion.states.entering(stage, incoming),
    )
    nodes, template = np.arange(part.start, part.stop), problem.templates[stage]
    return apply_policy(
        lambda seen: decide(seen, choice), problem.tree, template, stage, nodes, incoming, level.data[rows]
    )
