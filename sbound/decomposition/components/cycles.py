"""One cycle of steps of the prices as part of a run: on its workers, in its ledger and in its record."""

import itertools
import math
from collections.abc import Callable

from sbound.arrays import Floats
from sbound.core.record import Side
from sbound.core.run import Run
from sbound.decomposition.components.ascent import PricedBound, best_of, take_steps
from sbound.decomposition.components.copy_ascent import climb_with_copies
from sbound.decomposition.components.relaxation import PricedNodes, WholeTree, lagrangian_bound
from sbound.decomposition.components.solver import Accuracy
from sbound.decomposition.components.start import Scales
from sbound.decomposition.components.top import ClimbedTop, ClimbTop, top_depth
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

    `nodes_at` gives the nodes for each solve of the components, counted from 0. On a large tree the
    cycle ends with steps on the first stages alone, and the first cycle also starts with them.
    """
    nodes, numbers = nodes_at(0), itertools.count()
    lattice = nodes.lattice(run.problem)
    has_top = isinstance(nodes, WholeTree) and not lattice.structure.has_copies
    depth = top_depth(lattice, steps) if has_top else 0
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

    def with_better_top(best: PricedBound, prices: Floats) -> PricedBound:
        assert isinstance(nodes, WholeTree)
        run.begin(f"bound: {BOUND}, in the first stages")
        with run.map([ClimbTop(nodes.coupling, prices, scales, accuracy, depth)], ClimbedTop) as results:
            ((_, found),) = results
        run.offer_bound(found.priced.bound, BOUND)
        return max(best, found.priced, key=lambda each: each.bound)

    def cycle() -> PricedBound:
        best = before
        if before.bound == -math.inf or not steps:
            # With set-up costs, no prices often beat the relaxation's.
            none = [lattice.rows.allowed(0 * before.prices)] if before.prices.any() else []
            best = best_of(oracle, *earlier, before.prices, *none)
            best = with_better_top(best, best.prices) if depth else best
        if not steps:
            return best
        typical = lattice.by_node(scales.price)
        if lattice.structure.has_copies:
            return climb_with_copies(oracle, lattice, typical, best, steps)
        best, mean = take_steps(oracle, lattice.rows, typical, best, steps)
        return with_better_top(best, mean) if depth else best.or_better(mean, oracle(mean))

    inputs = "prices", run.view, nodes, before, accuracy, steps
    best = run.dispatcher.ledger.recall((*inputs, *earlier), PricedBound, cycle)
    keep_prices(run, lattice, best.bound, best.prices)
    run.offer_bound(best.bound, BOUND)
    return best
