"""One cycle of steps of the prices as part of a run: on its workers, in its ledger and in its record."""

import itertools
import math
from collections.abc import Callable

from sbound.arrays import Floats
from sbound.core.record import Side
from sbound.core.run import Run
from sbound.decomposition.components.ascent import PricedBound, best_of, climb
from sbound.decomposition.components.copy_ascent import climb_with_copies
from sbound.decomposition.components.relaxation import PricedNodes, lagrangian_bound
from sbound.decomposition.components.solver import Accuracy
from sbound.decomposition.components.start import Scales
from sbound.decomposition.warm_start.prices import earlier_prices, keep_prices

BOUND = "the components under prices"


def run_cycle(
    run: Run,
    nodes_at: Callable[[int], PricedNodes],
    before: PricedBound,
    scales: Scales,
    accuracy: Accuracy,
    steps: int,
) -> PricedBound:
    """Take so many steps from the prices `before`, offer each bound, and return the best.

    `nodes_at` gives the nodes for each solve of the components, counted from 0.
    """
    lattice, numbers = nodes_at(0).lattice(run.problem), itertools.count()
    earlier = earlier_prices(run, lattice) if before.bound == -math.inf else []

    def oracle(prices: Floats) -> tuple[float, Floats] | None:
        run.begin(f"bound: {BOUND}")
        found = lagrangian_bound(run, nodes_at(next(numbers)), prices, accuracy)
        if found.failure:
            run.record.reasons[Side.RELAXED] = found.failure
            return None
        keep_prices(run, lattice, found.bound, prices)
        run.offer_bound(found.bound, BOUND)
        return found.bound, found.activity

    def cycle() -> PricedBound:
        best = before
        if before.bound == -math.inf or not steps:
            # With set-up costs, no prices often beat the relaxation's.
            none = [lattice.rows.allowed(0 * before.prices)] if before.prices.any() else []
            best = best_of(oracle, *earlier, before.prices, *none)
        typical = lattice.by_node(scales.price)
        if steps and lattice.structure.has_copies:
            return climb_with_copies(oracle, lattice, typical, best, steps)
        return climb(oracle, lattice.rows, typical, best, steps) if steps else best

    inputs = "prices", run.view, nodes_at(0), before, accuracy, steps
    best = run.dispatcher.ledger.recall((*inputs, *earlier), PricedBound, cycle)
    keep_prices(run, lattice, best.bound, best.prices)
    run.offer_bound(best.bound, BOUND)
    return best
