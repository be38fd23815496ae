"""Find integers for a plan by solving each whole component again, with the others fixed.

The components start from their best plans under the prices. In each sweep a price is then raised where its
row would be missed, and lowered where the row has room, by a margin that grows from one sweep to the next.
So the components give way where it costs them least, and in the end pay the true costs alone. This is a
heuristic: a linear program finds the continuous decisions for its integers, and the checker judges the
result.
"""

from collections.abc import Sequence

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.alternating import PlanSearch
from sbound.decomposition.components.contract import ComponentSolution
from sbound.decomposition.components.general import GeneralSolver, Penalty
from sbound.decomposition.components.lattice import CouplingRows, Lattice
from sbound.subproblem.assembly import NO_STATE
from sbound.trees.generator import stream_key, uniforms

FIRST_MARGIN, LAST_MARGIN, MENDING_MARGIN = 0.1, 3.0, 1e3
"""In typical prices: of the first sweep, of the last but one, and of the last."""
PRICE_STEP = 0.5
"""After a sweep, the price of a row that is missed by a typical term rises by this share of the margin."""


def search_whole_plan(
    work: Workspace,
    lattice: Lattice,
    solvers: Sequence[GeneralSolver],
    rows: CouplingRows,
    prices: Floats,
    search: PlanSearch,
) -> tuple[Floats, float]:
    """The decisions of every node, and the nominal seconds that they took. Raises `Unsolved`."""
    term, typical = lattice.by_node(search.scales.term), lattice.by_node(search.scales.price)
    plans: list[ComponentSolution] = [solver.solve(work, lattice, prices, NO_STATE) for solver in solvers]
    seconds, total = sum(plan.seconds for plan in plans), np.sum([plan.activity for plan in plans], axis=0)
    for sweep, level in enumerate([*np.geomspace(FIRST_MARGIN, LAST_MARGIN, search.sweeps), MENDING_MARGIN]):
        margin = level * (typical + tuning.OWN_SIZE * np.abs(prices))
        within = rows.allowed(prices - prices.clip(-margin, margin))
        above = np.maximum(rows.allowed(prices + margin) - within, 0.0)
        below = np.maximum(within - rows.allowed(prices - margin), 0.0)
        for at in np.argsort(uniforms(stream_key("whole sweep", search.seed, sweep), np.arange(len(plans)))):
            others = total - plans[at].activity
            penalty = Penalty(rows.lower - others, rows.upper - others, below, above)
            plans[at] = solvers[at].solve(work, lattice, within, NO_STATE, penalty)
            seconds, total = seconds + plans[at].seconds, others + plans[at].activity
        excess = np.where(prices == 0, rows.excess(total), total - rows.pressed_limits(prices))
        prices = rows.allowed(prices + PRICE_STEP * margin * (excess / term).clip(-1, 1))
    return np.sum([plan.decisions for plan in plans], axis=0), seconds
