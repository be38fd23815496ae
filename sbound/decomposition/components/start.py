"""The first prices, and the scales of costs and coupling rows, from a few relaxed scenarios."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, sum_by
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.structure import Structure, structure_of
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import assemble
from sbound.subproblem.slices import Level, Slice
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import for_sampling, policy_graph


@dataclass(frozen=True)
class Scales:
    """What makes the steps of the prices, and the penalties, independent of a model's units."""

    cost: float
    """What one component typically spends or earns at one node."""
    term: Floats
    """For each stage and coupling row, the size of a typical term."""

    @property
    def price(self) -> Floats:
        return self.cost / self.term


@dataclass(frozen=True)
class StartingPrices:
    prices: Floats
    """For each stage and coupling row."""
    scales: Scales


@dataclass(frozen=True)
class FindStartingPrices:
    """A task. A scenario that cannot be solved is passed over: any prices and scales are valid."""

    coupling: tuple[str, ...]

    def run(self, work: Workspace) -> StartingPrices:
        structure = structure_of(work.problem, self.coupling)
        prices, terms, counts = np.zeros((3, len(structure.stages), structure.most_rows))
        visits, spent = np.zeros((len(prices), 1)), 0.0
        problem = structure.with_copies(work.problem)
        path = _path if work.tree.nodes <= MAX_NUMBERED_NODES else _path_of_outcomes
        if (tree := for_sampling(work.tree)) is not work.tree:
            problem = problem.extended(problem.templates, tree)
        for number in range(tuning.SAMPLED_SCENARIOS):
            levels = path(work.tree, stream_key("starting prices", number))
            program = assemble(problem, levels)
            solution = work.attempt(program.relaxed(), Effort(), True)
            if solution.point is None or solution.row_duals is None:
                continue
            sizes = np.abs(program.entry_value * solution.point[program.entry_column])
            counted = sizes > 1e-9 * sizes.max(initial=0.0)
            sums, numbers = (
                sum_by(program.entry_row, each, len(program.row_lower)) for each in (sizes, counted * 1.0)
            )
            spent, first = spent + float(np.abs(program.cost * solution.point).sum()), 0
            for stage in range(len(levels)):
                rows = first + np.array(structure.coupling[stage], np.int64)
                prices[stage, : len(rows)] -= solution.row_duals[rows]
                terms[stage, : len(rows)] += sums[rows]
                counts[stage, : len(rows)] += numbers[rows]
                visits[stage] += 1
                first += structure.stages[stage].template.rows.size
        cost = spent / max(visits.sum(), 1) / max(structure.with_states, 1)
        terms = _typical_terms(structure, terms, counts)
        if structure.has_copies:  # a component then stands in many coupling rows, which share its cost
            terms *= max(1.0, structure.most_rows / max(structure.with_states, 1))
        return StartingPrices(prices / np.maximum(visits, 1), Scales(cost or 1.0, terms))


def _typical_terms(structure: Structure, terms: Floats, counts: Floats) -> Floats:
    """The mean term that is not zero. A row with none takes that of other stages, or its least range."""
    everywhere = terms.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    found = np.where(counts > 0, terms / np.maximum(counts, 1), np.where(counts.any(axis=0), everywhere, 0.0))
    for stage, place in np.argwhere(found == 0).tolist():
        own, rows = structure.stages[stage], structure.coupling[stage]
        entries = [each for row in rows[place : place + 1] for each in own.rows[row].items()]
        spans = np.nan_to_num(own.high - own.low, posinf=1.0)
        sizes = [abs(own.constants[number] or 0.0) * spans[column] for column, number in entries]
        found[stage, place] = min((size for size in sizes if size), default=1.0)
    return found


def _path(tree: Tree, key: int) -> Slice:
    """A path from the root on which each child is as likely as its siblings."""
    node, parent = np.zeros(1, np.int64), np.zeros(1, np.int64)
    levels = [Level(0, node, parent, np.ones(1))]
    for stage, draw in enumerate(uniforms(key, np.arange(tree.stages - 1))):
        start, stop = tree.children(stage, node)
        if start == stop:
            break
        node = start + (draw * (stop - start)).astype(np.int64)
        levels.append(Level(stage + 1, node, parent, np.ones(1)))
    return levels


def _path_of_outcomes(tree: Tree, key: int) -> Slice:
    """Likewise in a tree whose nodes have no numbers, where the outcomes of its graph stand in for them."""
    graph, parent = policy_graph(tree), np.zeros(1, np.int64)
    levels = [Level(0, parent, parent, np.ones(1))]
    for stage, draw in enumerate(uniforms(key, np.arange(tree.stages - 1))):
        outcomes, _, _ = graph.children(stage, graph.stages[stage].markov_state_of(levels[-1].nodes))
        if not len(outcomes):
            break
        levels.append(Level(stage + 1, outcomes[[int(draw * len(outcomes))]], parent, np.ones(1)))
    return levels
