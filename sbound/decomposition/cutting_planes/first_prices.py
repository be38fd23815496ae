"""A short run of price decomposition, for a method that only wants its bound and its prices."""

import math

from sbound.core.parts import Part
from sbound.core.run import Run
from sbound.decomposition.components import tuning as components
from sbound.decomposition.components.ascent import PricedBound
from sbound.decomposition.components.cycles import run_cycle
from sbound.decomposition.components.relaxation import WholeTree, whole_lattice
from sbound.decomposition.components.restoration import Restoration
from sbound.decomposition.components.solver import Accuracy, is_compiled
from sbound.decomposition.components.start import FindStartingPrices, StartingPrices
from sbound.decomposition.components.structure import NoStructure, structure_of
from sbound.decomposition.cut_sharing import FoundPrices, Learnt
from sbound.decomposition.cutting_planes import tuning
from sbound.decomposition.cutting_planes.engine import on_workers
from sbound.model.problem import Problem
from sbound.solvers.simplex.driver import has_numba


def suits_prices(problem: Problem) -> bool:
    """Whether the model falls into natural components, which are quick to solve on the whole tree."""
    if problem.risk or not problem.has_integers or problem.tree.stages < 3 or not has_numba():
        return False
    if problem.tree.nodes > components.MOST_NUMBERS // components.NUMBERS_PER_FUNCTION:
        return False
    try:
        structure, widths = structure_of(problem), problem.tree.widths
    except NoStructure:
        return False
    return (
        structure.with_states > 1
        and structure.is_natural
        and structure.numbers(widths) <= components.MOST_NUMBERS
        and structure.seconds(widths) <= tuning.SLOWEST_PRICE_STEP
    )


def find_prices(run: Run, learnt: Learnt) -> None:
    """Offer the bound of some prices, and leave those in `learnt`. It takes only a share of a time limit."""
    if run.dispatcher.seconds_left < tuning.ROOM_TO_COMPILE and not is_compiled():
        run.record.note(
            "the time limit left no room to compile the kernels that bound the components; "
            "`sbound doctor --compile` does that once for all runs"
        )
        return
    part = Part(run)
    part.always_reserves, part.on_bound = True, run.record.offer_bound
    part.perform(lambda: _climb_in_cycles(part, learnt), tuning.PRICE_SHARE)


def _climb_in_cycles(run: Run, learnt: Learnt) -> None:
    """Each cycle is as long as all those before it. The last prices also serve a solve of the root."""
    run.begin("bound: the first prices")
    (start,) = on_workers(run)([FindStartingPrices(())], StartingPrices, 1)
    lattice = whole_lattice(run.problem, ())
    if not lattice.has_prices:
        return
    accuracy = Accuracy(components.FIRST_LOSS * start.scales.cost, components.MOST_SEGMENTS)

    def cycle(before: PricedBound, steps: int) -> PricedBound:
        best = run_cycle(run, lambda _: WholeTree(()), before, start.scales, accuracy, steps)
        if best.bound > -math.inf:
            learnt.prices = FoundPrices((), best.prices, accuracy)
        return best

    best, done = cycle(PricedBound(-math.inf, lattice.rows.allowed(lattice.by_node(start.prices))), 0), 0
    while lattice.structure.most_rows and best.bound > -math.inf:
        steps, before = max(tuning.FIRST_PRICE_STEPS, done), best.bound
        best, done = cycle(best, steps), done + steps
        has_stalled = best.bound - before <= tuning.LEAST_PRICE_RISE * abs(before)
        if 2 * done * lattice.seconds > tuning.PRICE_SECONDS or (has_stalled and done >= tuning.PRICE_STEPS):
            break
    if learnt.prices and lattice.structure.coupling[0]:
        Restoration(run, ()).solve_root(best.prices, accuracy)
