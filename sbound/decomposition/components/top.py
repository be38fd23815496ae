"""Many steps on the prices of a tree's first stages, its *top*, while all the later prices stay as they are.

Each stage weighs as much in the bound as any other, and the first ones have very few nodes. One backward pass
gives the components' costs-to-go below them. Those do not depend on the top's prices, so a step on the top
then costs almost nothing, and its bound is that of the whole tree at the same prices.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.ascent import PricedBound
from sbound.decomposition.components.graph import graph_seconds, lattice_graph_seconds
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.relaxation import (
    local_oracle,
    shared_costs_to_go,
    shared_oracle,
    whole_lattice,
)
from sbound.decomposition.components.solver import Accuracy
from sbound.decomposition.components.streaming import Ascent, lattice_down_to
from sbound.decomposition.components.structure import structure_of
from sbound.model.problem import Problem
from sbound.runtime.ledger import Transient
from sbound.runtime.parcels import Parcel
from sbound.runtime.values import digest
from sbound.subproblem.assembly import NO_STATE
from sbound.value_functions.separable import SeparableCostToGo


def top_depth(lattice: Lattice, steps: int) -> int:
    """The stages of the top that goes with so many steps on the whole tree. Zero if the tree is too small."""
    counts = [tuning.GRAPH_NODE_COST * len(layer.labels) for layer in lattice.layers]
    allowed = tuning.TOP_SHARE * steps * lattice.seconds / tuning.TOP_STEPS
    return sum(lattice.structure.seconds(counts[:depth]) <= allowed for depth in range(1, len(counts)))


@dataclass(frozen=True)
class Top:
    """The `PricedNodes` of the stages down to `boundary`, under the costs-to-go of that stage."""

    coupling: tuple[str, ...]
    boundary: int
    future: Parcel[SeparableCostToGo]

    def lattice(self, problem: Problem) -> Lattice:
        return _lattice_of(problem, self)

    def visits(self, lattice: Lattice) -> t.Visits:
        return lattice.every_node

    def seconds(self, lattice: Lattice) -> float:
        return lattice_graph_seconds(lattice)

    def is_shared(self, problem: Problem) -> bool:
        """Whether its steps are split among the workers. Otherwise one task takes them all."""
        structure, widths = structure_of(problem, self.coupling), problem.tree.widths[: self.boundary + 1]
        is_long = graph_seconds(structure, list(widths)) >= tuning.SHARED_STEP_SECONDS
        is_small = 5 * self.future.content.pieces <= tuning.SHARED_FUTURE_NUMBERS
        return is_long and is_small and structure.components > 1


@functools.lru_cache(maxsize=1)
def _lattice_of(problem: Problem, top: Top) -> Lattice:
    structure, root = structure_of(problem, top.coupling), np.zeros(1, np.int64)
    return lattice_down_to(problem, structure, 0, root, top.boundary, top.future.content)


def top_under(
    run: Run, coupling: tuple[str, ...], depth: int, prices: Floats, accuracy: Accuracy
) -> Top | None:
    """The first `depth` stages, with all the later ones under `prices`. None if a component is unsolved."""
    whole = whole_lattice(run.problem, coupling)
    latest, key = _latest_top(whole), digest((depth, accuracy, prices[whole.first_node[depth] :]))
    if key not in latest:
        latest.clear()
        for future in shared_costs_to_go(run, coupling, [depth - 1], prices, accuracy):
            latest[key] = Top(coupling, depth - 1, Parcel(future))
    return latest.get(key)


@functools.lru_cache(maxsize=1)
def _latest_top(whole: Lattice) -> dict[bytes, Top]:
    """It is kept because a search for a plan often wants the top that the prices have just had."""
    return {}


@dataclass(frozen=True)
class ClimbedTop(Transient):
    priced: PricedBound


@dataclass(frozen=True)
class ClimbTop:
    """A task that takes all the steps on the `prices` of a top."""

    top: Top
    ascent: Ascent
    prices: Floats

    def run(self, work: Workspace) -> ClimbedTop:
        lattice = self.top.lattice(work.problem)
        oracle = local_oracle(lattice, lambda: lattice.every_node, NO_STATE, self.ascent.accuracy, work.watch)
        return ClimbedTop(self.ascent.climb(oracle, lattice, self.prices))


def climb_top(
    run: Run, top: Top, ascent: Ascent, prices: Floats, beside: Callable[[], None] = lambda: None
) -> PricedBound:
    """Improve a top's `prices`. If that is one task, `beside` is called to start other work."""
    if top.is_shared(run.problem):
        return ascent.climb(
            shared_oracle(run, lambda: top, ascent.accuracy), top.lattice(run.problem), prices
        )
    with run.map_ahead([ClimbTop(top, ascent, prices)], ClimbedTop) as results:
        beside()
        ((_, found),) = results
    return found.priced
