"""First prices for the blocks, from the multipliers of the extensive form's linear relaxation.

Each block takes its weight's share of the multipliers of its nodes' rows. The price of a copy is what brings
its reduced cost in the block to the same share of its reduced cost in the extensive form. The blocks' linear
relaxations then add up to that of the extensive form, and their integers can only raise the sum.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.blocks.copies import Prices
from sbound.decomposition.blocks.covers import Blocks, Reference, members
from sbound.solvers.interface import Effort
from sbound.solvers.multipliers import reduced_costs
from sbound.subproblem.assembly import assemble
from sbound.subproblem.slices import through_scenarios, whole_tree

MOST_ITEMS = 400_000
"""The variables, rows and matrix entries of the largest linear relaxation that is solved for this. One
worker solves it while the others wait."""


@dataclass(frozen=True)
class LinearPrices:
    values: Floats | None
    """They are still to be balanced. None if the linear relaxation has no optimum."""
    bound: float = -math.inf
    """The linear relaxation's."""


@dataclass(frozen=True)
class FindLinearPrices:
    """A task that solves the linear relaxation, and prices the copies that `copies` lists."""

    blocks: Blocks
    reference: Reference | None
    copies: Prices

    def run(self, work: Workspace) -> LinearPrices:
        problem, tree, whole = work.problem, work.tree, whole_tree(work.tree)
        solution = work.attempt(assemble(problem, whole).relaxed(), Effort())
        if (duals := solution.row_duals) is None:
            return LinearPrices(None)
        # For each node, the multipliers of its rows for a unit of weight.
        by_stage, first = [], 0
        for level in whole:
            shape = len(level.nodes), problem.templates[level.stage].rows.size
            own = duals[first : first + shape[0] * shape[1]].reshape(shape)
            by_stage.append(own / np.where(level.weight > 0, level.weight, np.inf)[:, None])
            first += own.size
        values = []
        for number, (scenarios, shares) in enumerate(members(tree, self.blocks, self.reference)):
            levels = through_scenarios(tree, 0, scenarios, tree.scenario_probability(scenarios) * shares)
            program = assemble(problem, levels)
            own = np.concatenate(
                [by_stage[at.stage][at.nodes] * at.weight[:, None] for at in levels], axis=None
            )
            reduced, _ = reduced_costs(program, np.append(own, np.zeros(len(program.row_lower) - len(own))))
            # Balancing adds each copy's share of the reduced cost in the extensive form.
            values.append(-reduced[self.copies.part(number, number + 1).columns])
        return LinearPrices(np.concatenate(values), solution.bound)
