"""The copies that blocks hold of the variables at shared nodes, and the prices on those copies.

A node is shared if the scenarios of several blocks pass through it. A policy gives all the copies of a
variable one value. So if their prices sum to zero, it pays nothing for them in all, and the blocks with
prices are still a relaxation. A price is the multiplier of a non-anticipativity row, times the copy's weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, Ints, least_by, power_of_two, sum_by
from sbound.decomposition.blocks.covers import Blocks, Reference, members
from sbound.model.problem import Problem
from sbound.subproblem.units import units_of

MOST_SCENARIOS, MOST_COPIES = 2**17, 2**16
"""The master lists every block's scenarios and keeps some tens of numbers for each copy. On a larger tree
there are no multipliers, so that its memory does not grow."""
PRICE_DIGITS = 35
"""The binary digits that a variable's prices keep. `MOST_COPIES` such numbers add up with no rounding."""


@dataclass(frozen=True)
class Prices:
    """What some blocks pay for their copies. Block `k` has the entries from `edges[k]` to `edges[k + 1]`."""

    edges: Ints
    columns: Ints
    """In the block's program."""
    values: Floats

    def part(self, start: int, stop: int) -> "Prices":
        """Those of the blocks from position `start` to `stop`."""
        span = slice(self.edges[start], self.edges[stop])
        return Prices(self.edges[start : stop + 1] - span.start, self.columns[span], self.values[span])


@dataclass(frozen=True)
class _SharedStage:
    """The blocks' copies of one stage's shared nodes."""

    scenario_weights: "sparse.csr_array[np.float64]"
    """A row for each copy of a node, with the weight that each scenario through it has in its block."""
    positions: Ints
    """A row for each copy of a node, with the positions of its variables among all the copies."""


@dataclass(frozen=True)
class Copies:
    """Each array has an entry for each copy of a variable. A block's are together, and the root's first."""

    block: Ints
    column: Ints
    """In the block's program."""
    variable: Ints
    """Numbers the shared variables. Their copies have the same number."""
    weight: Floats
    """The probability of the block's scenarios through the node."""
    unit: Floats
    """For each shared variable, what a solver counts it in."""
    blocks: int
    stages: tuple[_SharedStage, ...]

    @staticmethod
    def of(problem: Problem, blocks: Blocks, reference: Reference | None) -> "Copies | None":
        """None if the blocks share no variable, or there would be too many copies."""
        tree = problem.tree
        if tree.scenarios > MOST_SCENARIOS or len(blocks) > MOST_COPIES:
            return None
        listed, shares = zip(*members(tree, blocks, reference), strict=True)
        scenarios, owner = np.concatenate(listed), np.repeat(np.arange(len(blocks)), list(map(len, listed)))
        weights = tree.scenario_probability(scenarios) * np.concatenate(shares)
        parts, matrices = list[tuple[Ints, Ints, Ints]](), []
        first_column, variables = np.zeros(len(blocks), np.int64), 0
        units, own_units = units_of(problem), []
        for stage, template in enumerate(problem.templates):
            alive = (visited := tree.node_on(stage, scenarios)) >= 0
            scenarios, owner, weights = scenarios[alive], owner[alive], weights[alive]
            pairs, pair = np.unique(owner * tree.widths[stage] + visited[alive], return_inverse=True)
            block, node = np.divmod(pairs, tree.widths[stage])
            shared = np.flatnonzero(np.bincount(node)[node] > 1)
            if not len(shared):
                break
            if sum(part[0].size for part in parts) + len(shared) * template.width > MOST_COPIES:
                return None
            own, place = np.arange(template.width), np.arange(len(block)) - np.searchsorted(block, block)
            column = (first_column[block] + place * template.width)[shared, None] + own
            nodes, number = np.unique(node[shared], return_inverse=True)
            variable = variables + number[:, None] * template.width + own
            parts.append((block[shared, None] + 0 * own, column, variable))
            matrices.append(
                sparse.csr_array((weights, (pair, scenarios)), (len(pairs), tree.scenarios))[shared]
            )
            first_column += template.width * np.bincount(block, minlength=len(blocks))
            variables += len(nodes) * template.width
            own_units.append(np.tile(units[stage][own] if units else np.ones(len(own)), len(nodes)))
        return (
            _in_order_of_blocks(parts, matrices, np.concatenate(own_units), len(blocks))
            if variables
            else None
        )

    def __len__(self) -> int:
        return len(self.block)

    @property
    def root(self) -> Ints:
        """A row for each block, with the positions of its copies of the root's variables."""
        return self.stages[0].positions

    def mean(self, values: Floats) -> Floats:
        """For each copy, the weighted mean of the values of all its variable's copies."""
        variables = len(self.unit)
        total = sum_by(self.variable, self.weight, variables)
        sums = sum_by(self.variable, self.weight * values, variables)
        return (sums / np.where(total > 0, total, 1.0))[self.variable]

    def balanced(self, wanted: Floats) -> Prices:
        """Prices near those that are `wanted`, which sum to exactly zero over each variable's copies.

        Any residual would have to be charged to the variable's limits, and it may have none. So the prices
        are whole multiples of a power of two, and the heaviest copy takes the residual.
        """
        variables, counts = len(self.unit), self.weight > 0
        multipliers = np.divide(wanted, self.weight, out=np.zeros(len(self)), where=counts)
        values = self.weight * (multipliers - self.mean(multipliers))
        values[~np.isfinite(values)] = 0.0
        largest = -least_by(self.variable, -np.abs(values), variables)[0]
        step = np.ldexp(power_of_two(np.maximum(largest, 1e-200)), -PRICE_DIGITS)[self.variable]
        values = np.round(values / step) * step
        values[least_by(self.variable, -self.weight, variables)[1]] -= sum_by(
            self.variable, values, variables
        )
        return Prices(np.searchsorted(self.block, np.arange(self.blocks + 1)), self.column, values + 0.0)

    def carried(self, prices: Floats, others: "Copies") -> Floats:
        """Prices for these copies from those of `others`: each scenario takes along what it pays there."""
        carried = np.zeros(len(self))
        for new, old in zip(self.stages, others.stages, strict=False):
            weight = others.weight[old.positions]
            multipliers = np.divide(
                prices[old.positions], weight, out=np.zeros_like(weight), where=weight > 0
            )
            paid = old.scenario_weights.T @ multipliers
            probability: Floats = old.scenario_weights.sum(axis=0)
            by_scenario: Floats = np.asarray(paid) / np.maximum(probability, 1e-300)[:, None]
            carried[new.positions] = np.asarray(new.scenario_weights @ by_scenario)
        return carried


def _in_order_of_blocks(
    parts: list[tuple[Ints, Ints, Ints]],
    matrices: "list[sparse.csr_array[np.float64]]",
    unit: Floats,
    blocks: int,
) -> Copies:
    """From each stage's tables of block, column and variable, which have a row for each copy of a node."""
    block, column, variable = (np.concatenate(tables, axis=None) for tables in zip(*parts, strict=True))
    order, shapes = np.argsort(block, kind="stable"), [part[0].shape for part in parts]
    weight = np.concatenate(
        [np.repeat(matrix.sum(axis=1), shape[1]) for matrix, shape in zip(matrices, shapes, strict=True)]
    )
    positions = np.split(np.argsort(order), np.cumsum([part[0].size for part in parts])[:-1])
    stages = tuple(
        _SharedStage(matrix, own.reshape(shape))
        for matrix, own, shape in zip(matrices, positions, shapes, strict=True)
    )
    return Copies(block[order], column[order], variable[order], weight[order], unit, blocks, stages)
