"""Solve a component of any kind by branch and bound, on its own extensive form.

The bound is the solver's dual bound. A tree that is too large for one solve is divided into blocks of
scenarios, which each decide the shared nodes for themselves, and pay their share of those nodes' costs. The
shares of a node add up to 1, so the sum of the blocks' bounds is a bound. It loses the value of knowing the
block in advance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sbound.arrays import Bools, Floats, Ints, expand_ranges, inner, sum_by
from sbound.core.cost_model import seconds_spent
from sbound.core.workspace import Workspace
from sbound.decomposition.blocks.covers import aligned_blocks
from sbound.decomposition.components.contract import ComponentSolution
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.regrouping import Members
from sbound.decomposition.components.solver import Unsolved
from sbound.solvers.interface import Effort, Solution
from sbound.subproblem.assembly import assemble
from sbound.subproblem.program import Program
from sbound.subproblem.scaling import faint_units
from sbound.subproblem.slices import Level, through_scenarios

ROUNDING = 1e-14
"""A cost that is this share of its terms is what is left of their cancellation."""
LEAST_WEIGHT = 1e-200
"""A scenario with no probability still needs a share of its own nodes."""


@dataclass(frozen=True)
class Penalty:
    """For each node and coupling row: limits on a component's use, and what a unit beyond each costs."""

    lower: Floats
    upper: Floats
    below: Floats
    above: Floats


@dataclass(frozen=True)
class GeneralSolver:
    """A `ComponentSolver` for any rows and states. The prices of the component's own rows must be zero."""

    members: Members
    scenarios: int
    """The most in one solve."""
    effort: Effort

    def solve(
        self, work: Workspace, lattice: Lattice, prices: Floats, state: Floats, penalty: Penalty | None = None
    ) -> ComponentSolution:
        """A search for a plan may add a `penalty`, which the bound then includes."""
        form = _PricedForm(lattice, self.members, prices, state)
        bound, point, seconds = form.offset, np.zeros(len(form.program.cost)), 0.0
        for nodes, share in _block_shares(lattice, self.scenarios):
            block, columns, column_share = form.block(nodes, share)
            if penalty:
                block = form.penalised(block, nodes, share, columns, penalty)
            # The model's valid inequalities may span components, so the solve must go without them.
            solution = work.attempt(block, self.effort, need_point=True)
            point[columns] += column_share * _point_of(solution)[: len(columns)]
            bound, seconds = bound + solution.bound, seconds + seconds_spent(block, solution)
        return ComponentSolution(bound, form.activity(point), form.decisions(point), seconds)


def _point_of(solution: Solution) -> Floats:
    if solution.point is None or not math.isfinite(solution.bound):
        raise Unsolved(f"the solve of a whole component ended as '{solution.status.value}', with no bound")
    return solution.point


def _block_shares(lattice: Lattice, size: int) -> Iterator[tuple[Ints, Floats]]:
    """For each block of scenarios, its nodes in the lattice, and its share of each."""
    tree, top = lattice.problem.tree, lattice.layers[0]
    (first,), (stop,) = tree.scenario_range(top.stage, top.labels)

    def nodes_on(scenarios: Ints) -> tuple[Ints, Floats]:
        weights = np.maximum(tree.scenario_probability(scenarios), LEAST_WEIGHT)
        levels = through_scenarios(tree, top.stage, scenarios, weights)
        triples = zip(lattice.first_node, lattice.layers, levels, strict=False)
        nodes = [start + layer.labels.searchsorted(level.nodes) for start, layer, level in triples]
        return np.concatenate(nodes), np.concatenate([level.weight for level in levels])

    _, totals = nodes_on(np.arange(first, stop))
    for scenarios, _ in aligned_blocks(tree, size).each(tree):
        if len(scenarios := scenarios[(scenarios >= first) & (scenarios < stop)]):
            nodes, weights = nodes_on(scenarios)
            yield nodes, weights / totals[nodes]


class _PricedForm:
    """A component's part of the extensive form of a lattice, with the prices in its costs."""

    def __init__(self, lattice: Lattice, members: Members, prices: Floats, state: Floats) -> None:
        structure, layers = lattice.structure, lattice.layers
        problem = structure.with_copies(lattice.problem)
        whole = assemble(problem, [Level(at.stage, at.labels, at.source, at.weight) for at in layers], state)
        top = layers[0].stage
        received = members.columns[top][problem.templates[top].width :]
        widths = [own.template.width for own in structure.stages]
        columns, column_node = _at_nodes(
            lattice, [a[:b] for a, b in zip(members.columns, widths, strict=True)]
        )
        rows, row_node = _at_nodes(lattice, list(members.rows))
        self._columns = np.append(np.flatnonzero(received), state.size + columns)
        column_node = np.append(np.zeros(received.sum(), np.int64), column_node)
        self._first_column = column_node.searchsorted(np.arange(len(lattice) + 1))
        self._first_row = row_node.searchsorted(np.arange(len(lattice) + 1))
        self._size, self._received, self._shape = len(whole.cost), state.size, prices.shape

        self._uses = (_coupling_matrix(lattice, whole) @ _matrix(whole))[:, self._columns]
        own = _part(whole, self._columns, rows)
        self._weight = lattice.weight
        charges = (lattice.weight[:, None] * prices).ravel()
        cost = own.cost + self._uses.T @ charges
        cost[np.abs(cost) < ROUNDING * (np.abs(own.cost) + abs(self._uses).T @ np.abs(charges))] = 0.0
        # The limits that all the rows imply hold for every plan, and stand in for the rows with prices.
        low, high = (each[self._columns] for each in _implied_limits(lattice, state))
        lower, upper = low.clip(own.lower, own.upper), high.clip(own.lower, own.upper)
        self.program = replace(own, cost=cost, lower=lower, upper=upper)

        # The lattice counts the cost of each slack variable at the limit where it rests.
        slacks = [np.isin(np.arange(a), b) for a, b in zip(widths, structure.slacks, strict=True)]
        is_slack = np.isin(self._columns, state.size + _at_nodes(lattice, slacks)[0])
        rest = np.where(np.isfinite(own.lower), own.lower, np.where(np.isfinite(own.upper), own.upper, 0.0))
        self.offset = -inner(own.cost[is_slack], rest[is_slack])

    def block(self, nodes: Ints, share: Floats) -> tuple[Program, Ints, Floats]:
        """The program of a block with these shares of some nodes; its columns; and its share of each."""
        columns, column_node = expand_ranges(self._first_column[nodes], self._first_column[nodes + 1])
        rows, _ = expand_ranges(self._first_row[nodes], self._first_row[nodes + 1])
        block, column_share = _part(self.program, columns, rows), share[column_node]
        return replace(block, cost=column_share * block.cost), columns, column_share

    def penalised(
        self, block: Program, nodes: Ints, share: Floats, columns: Ints, penalty: Penalty
    ) -> Program:
        """A block with the coupling rows that it uses, each with two columns that pay for missing it."""
        places = np.arange(math.prod(self._shape)).reshape(self._shape)[nodes].ravel()
        uses, weight = self._uses[places][:, columns], (share * self._weight[nodes]).repeat(self._shape[1])
        lower, upper, below, above = (each[nodes].ravel() for each in vars(penalty).values())
        kept = np.flatnonzero((np.diff(uses.indptr) > 0) & (below + above > 0))
        costs, each = (
            np.concatenate([below[kept], above[kept]]) * np.tile(weight[kept], 2),
            sparse.eye(len(kept)),
        )
        terms = sparse.coo_array(sparse.csr_array(sparse.hstack([uses[kept], each, -each])))
        wider = block.with_columns(costs, np.zeros(len(costs)), np.full(len(costs), np.inf))
        row, column = (index.astype(np.int64) for index in (terms.row, terms.col))
        return wider.with_rows(lower[kept], upper[kept], row, column, terms.data)

    def activity(self, point: Floats) -> Floats:
        return np.asarray(self._uses @ point).reshape(self._shape)

    def decisions(self, point: Floats) -> Floats:
        return sum_by(self._columns, point, self._size)[self._received :]


def _at_nodes(lattice: Lattice, chosen: list[Bools]) -> tuple[Ints, Ints]:
    """Where some of each stage's columns, or rows, stand among those of all the nodes; and whose each is."""
    masks = [np.tile(chosen[layer.stage], len(layer.labels)) for layer in lattice.layers]
    places = np.flatnonzero(np.concatenate(masks))
    counts = lattice.by_node(np.array([each.sum() for each in chosen]))
    return places, np.arange(len(lattice)).repeat(counts.astype(np.int64))


def _implied_limits(lattice: Lattice, state: Floats) -> tuple[Floats, Floats]:
    """For each column of the lattice's extensive form."""
    low, high = [state], [state]
    for layer in lattice.layers:
        own = lattice.structure.stages[layer.stage]
        low.append(np.tile(own.low[: own.template.width], len(layer.labels)))
        high.append(np.tile(own.high[: own.template.width], len(layer.labels)))
    return np.concatenate(low, axis=None), np.concatenate(high, axis=None)


def _coupling_matrix(lattice: Lattice, whole: Program) -> "sparse.csr_array[np.float64]":
    """For each node and price, it picks the row of the extensive form, in the unit that the model gave it."""
    structure, first_row = lattice.structure, 0
    problem = structure.with_copies(lattice.problem)
    prices, rows, units = [], [], []
    for first_node, layer in zip(lattice.first_node, lattice.layers, strict=False):
        template, coupling = (
            problem.templates[layer.stage],
            np.array(structure.coupling[layer.stage], np.int64),
        )
        nodes = np.arange(len(layer.labels))[:, None]
        prices.append((first_node + nodes) * structure.most_rows + np.arange(len(coupling)))
        rows.append(first_row + nodes * template.rows.size + coupling)
        unit = faint_units(template, problem.numbers(layer.stage, layer.labels, layer.data))
        units.append(np.ones(rows[-1].shape) if unit is None else unit[:, coupling])
        first_row += len(nodes) * template.rows.size
    values: Floats = np.concatenate(units, axis=None)
    places = np.concatenate(prices, axis=None), np.concatenate(rows, axis=None)
    return sparse.csr_array((values, places), (len(lattice) * structure.most_rows, len(whole.row_lower)))


def _matrix(program: Program) -> "sparse.csr_array[np.float64]":
    shape = len(program.row_lower), len(program.cost)
    return sparse.csr_array((program.entry_value, program.entry_column, program.row_start), shape)


def _part(program: Program, columns: Ints, rows: Ints) -> Program:
    """Some rows and columns, with no constant cost. The rows must have no term in any other column."""
    matrix = _matrix(program)[rows][:, columns]
    return Program(
        cost=program.cost[columns],
        offset=0.0,
        lower=program.lower[columns],
        upper=program.upper[columns],
        integer=program.integer[columns],
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        row_start=matrix.indptr.astype(np.int64),
        entry_column=matrix.indices.astype(np.int64),
        entry_value=matrix.data,
        unit=None if program.unit is None else program.unit[columns],
    )
