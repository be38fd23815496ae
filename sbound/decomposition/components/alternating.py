"""Find a plan for some subtrees by the alternating direction method of multipliers, used as a heuristic.

Each component in turn is solved again with the others fixed, and pays the augmented Lagrangian's charge for
the coupling rows. After each sweep the prices move by the rows' excess, and the penalty stiffens. So the
components start from their best plans under the prices, and give way where it costs them least. The last
sweeps charge a miss so dearly that they remove it wherever one component can. The checker judges the result.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, sum_by
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.lattice import Lattice, slack_terms
from sbound.decomposition.components.solver import Accuracy, Decisions, at_prices
from sbound.decomposition.components.start import Scales
from sbound.runtime.worker import Watch
from sbound.trees.generator import stream_key, uniforms

RIGID = 1e30
"""So stiff that a penalty is all line and no square."""
FRACTION = 1e-7


@dataclass(frozen=True)
class PlanSearch:
    """The settings of one search."""

    scales: Scales
    accuracy: Accuracy
    sweeps: int
    seed: int = 0
    """Of the order of the components, and of how stiff the penalty is."""


@dataclass(frozen=True)
class Planned:
    """Decisions for the nodes of a lattice. Each tuple has an array for each level."""

    decisions: tuple[Floats, ...]
    costs: tuple[Floats, ...]
    """Each node's own."""
    misses: tuple[Floats, ...]
    """How far each node is from feasible, in typical terms. Zero if it seems to be feasible."""


def search_plan(
    lattice: Lattice, states: Floats, prices: Floats, search: PlanSearch, watch: Watch
) -> Planned:
    """Plan for a part of a tree, from a row of `states` for each first node. Raises `Unsolved`."""
    rows, count = lattice.rows, lattice.structure.components
    term, typical = lattice.by_node(search.scales.term), lattice.by_node(search.scales.price)
    plan = Decisions(lattice, lattice.every_node, states, keeps_values=True)

    def sweep(number: int, prices: Floats, stiffness: Floats, limits: tuple[Floats, Floats]) -> None:
        order = np.argsort(uniforms(stream_key("sweep", search.seed, number), np.arange(count)))
        spacing = tuning.SPACING * typical * (number < search.sweeps)
        charges = t.Charges(prices, stiffness, rows.lower, rows.upper, limits[0], limits[1], spacing)
        plan.solve(order, charges, search.accuracy, watch)

    plan.solve(range(count), at_prices(prices), search.accuracy, watch)
    if not lattice.structure.most_rows:
        return _completed(lattice, plan, states, term)
    levels = np.geomspace(tuning.FIRST_STIFFNESS, tuning.LAST_STIFFNESS, search.sweeps + 2)[1:-1]
    levels *= tuning.STIFFNESS_SPREAD ** (
        2 * uniforms(stream_key("stiffness", search.seed), np.arange(1)) - 1
    )
    prices = np.array(prices)
    for number, level in enumerate(levels):
        stiffness = level * typical / term
        sweep(number, prices, stiffness, (rows.least_price, rows.greatest_price))
        prices = rows.allowed(stiffness * rows.excess(plan.activity + prices / stiffness))
    for number, level in enumerate(tuning.MENDING_PRICES, search.sweeps):
        limits = rows.allowed(-level * typical), rows.allowed(level * typical)
        sweep(number, 0 * prices, RIGID * typical / term, limits)
        # In a rolling horizon, one situation's decisions must not depend on the others in its batch.
        if not (lattice.horizon or _misses(lattice, plan.activity, term).any()):
            break
    return _completed(lattice, plan, states, term)


def _misses(lattice: Lattice, activity: Floats, term: Floats) -> Floats:
    """For each node, the excess of its coupling rows that no slack variable takes up."""
    excess = lattice.rows.excess(activity) / term
    is_taken = np.where(excess > 0, lattice.rows.lowering, lattice.rows.raising) >= 0
    misses: Floats = np.where(is_taken | (np.abs(excess) <= tuning.MISS), 0.0, np.abs(excess)).sum(axis=1)
    return misses


def _completed(lattice: Lattice, plan: Decisions, states: Floats, term: Floats) -> Planned:
    """The components' decisions, with the slack variables that go with them."""
    rows, problem = lattice.rows, lattice.problem
    excess, misses = rows.excess(plan.activity), _misses(lattice, plan.activity, term)
    slack, found = np.where(excess > 0, rows.lowering, rows.raising), []
    for level, layer in enumerate(lattice.layers):
        own, span, numbers = plan.variables(level), lattice.span(level), lattice.numbers_with_copies(layer)
        for column in lattice.structure.slacks[layer.stage]:
            place, entry, rest = slack_terms(lattice.structure, layer.stage, numbers, column)
            taken = np.where(slack[span, place] == column, excess[span, place], 0.0)
            own[:, column] = rest - taken / np.where(entry == 0, 1.0, entry)
        template = problem.templates[layer.stage]
        if template.width < own.shape[1]:
            own, numbers = own[:, : template.width], lattice.numbers(layer)
        whole = np.where(template.integer, np.rint(own), own) + 0.0
        fraction = np.abs(whole - own).max(axis=1, initial=0.0)
        values = np.hstack([whole, states[layer.source] if level else states])
        costs = (values * numbers.cost).sum(axis=1) + numbers.constant[:, 0]
        found.append((whole, costs, misses[span] + np.where(fraction > FRACTION, fraction, 0.0)))
        states = problem.outgoing(layer.stage, whole)
    return Planned(*zip(*found, strict=True))


def subtree_totals(lattice: Lattice, values: tuple[Floats, ...], weighted: bool) -> Floats:
    """From a number for each node of the last few levels: its sum, or its expectation, by subtree."""
    total = values[-1]
    for layer, above in zip(lattice.layers[::-1], values[-2::-1], strict=False):
        total = above + sum_by(layer.source, total * layer.chance if weighted else total, len(above))
    return total
