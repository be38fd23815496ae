"""Prices from a linear program on a graph's lattice, in which each future hands on its nodes' mean state.

Where a stock is dear, its price must change from one stage to the next by no more than a holding cost, or a
component gains by hoarding it. Subgradient steps crawl along so narrow a ridge. This program's multipliers
lie on it: they are the best prices on this lattice for the problem without its integers, if the balance rows
are priced as well. Any prices give a valid bound, so the solve is not trusted.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, sum_by
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.ascent import PricedBound
from sbound.decomposition.components.lattice import Lattice, Layer
from sbound.decomposition.components.relaxation import PricedNodes
from sbound.model.template import Numbers
from sbound.solvers.interface import Effort
from sbound.subproblem.program import Program
from sbound.subproblem.size import size_of


@dataclass(frozen=True)
class MeanPrices:
    prices: Floats | None
    """For each node, or None if the program has no optimum."""


@dataclass(frozen=True)
class FindMeanPrices:
    """The task that solves the program."""

    nodes: PricedNodes

    def run(self, work: Workspace) -> MeanPrices:
        lattice = self.nodes.lattice(work.problem)
        program, first_rows = mean_state_program(lattice)
        solution = work.attempt(program, Effort(interior_point=True))
        if solution.row_duals is None:
            return MeanPrices(None)
        prices = np.zeros(lattice.rows.lower.shape)
        for level, (layer, first) in enumerate(zip(lattice.layers, first_rows, strict=True)):
            coupling = np.array(lattice.structure.coupling[layer.stage], np.int64)
            size = lattice.structure.stages[layer.stage].template.rows.size
            duals = solution.row_duals[first + size * np.arange(len(layer.labels))[:, None] + coupling]
            prices[lattice.span(level), : len(coupling)] = -duals / _weights(layer)[:, None]
        return MeanPrices(lattice.rows.allowed(prices))


def linear_prices(run: Run, nodes: PricedNodes, otherwise: PricedBound) -> PricedBound:
    """Those prices, with no bound yet. If the program is too large or has no optimum, the other ones."""
    lattice = nodes.lattice(run.problem)
    if size_of(run.problem, np.diff(lattice.first_node).tolist()).items > tuning.MEAN_STATE_ITEMS:
        return otherwise
    run.begin("bound: the prices of the mean states")
    with run.map([FindMeanPrices(nodes)], MeanPrices) as results:
        ((_, found),) = results
    return otherwise if found.prices is None else PricedBound(-math.inf, found.prices)


def _weights(layer: Layer) -> Floats:
    """The nodes' weights in the cost. A tiny one is raised, so that its multipliers keep their digits."""
    return np.maximum(layer.weight, 1e-6)


def mean_state_program(lattice: Lattice) -> tuple[Program, list[int]]:
    """The program, and where the rows of each stage's nodes begin. Its costs lack their constant."""
    problem, nothing = lattice.structure.with_copies(lattice.problem), np.zeros(0)
    none, first_rows = nothing.astype(np.int64), []
    program = Program(
        nothing, 0.0, nothing, nothing, none > 0, nothing, nothing, np.zeros(1, np.int64), none, nothing
    )
    means = np.zeros((1, 0), np.int64)
    for layer in lattice.layers:
        template, count, weight = problem.templates[layer.stage], len(layer.labels), _weights(layer)
        numbers = Numbers(
            *(np.broadcast_to(each, (count, each.shape[1])) for each in lattice.numbers_with_copies(layer))
        )
        own = len(program.cost) + np.arange(count * template.width).reshape(count, -1)
        columns = np.hstack([own, means[layer.source]])
        program = program.with_columns(np.zeros(own.size), numbers.lower, numbers.upper)
        program.cost[:] += sum_by(
            columns.ravel(), (numbers.cost * weight[:, None]).ravel(), len(program.cost)
        )
        first_rows.append(len(program.row_lower))
        row = template.rows.size * np.arange(count)[:, None] + template.entry_row
        program = program.with_rows(
            numbers.row_lower.ravel(),
            numbers.row_upper.ravel(),
            row.ravel(),
            columns[:, template.entry_column].ravel(),
            numbers.entries.ravel(),
        )

        outgoing = problem.outgoing(layer.stage, own)
        states = outgoing.shape[1]
        means = len(program.cost) + np.arange(layer.futures * states).reshape(layer.futures, states)
        zeros, share = (
            np.zeros(means.size),
            weight / sum_by(layer.future, weight, layer.futures)[layer.future],
        )
        row = np.append(states * layer.future[:, None] + np.arange(states), np.arange(means.size))
        order, terms = np.argsort(row, kind="stable"), np.append(share.repeat(states), zeros - 1)
        program = program.with_columns(zeros, zeros - np.inf, zeros + np.inf)
        program = program.with_rows(zeros, zeros, row[order], np.append(outgoing, means)[order], terms[order])
    return program, first_rows
