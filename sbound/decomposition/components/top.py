"""Many steps on the prices of a tree's first stages, its *top*, while all the later prices stay as they are.

Each stage weighs as much in the bound as any other, and the first ones have very few nodes. One backward pass
gives the components' costs-to-go below them. Those do not depend on the top's prices, so a step on the top
then costs almost nothing, and its bound is that of the whole tree at the same prices.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.ascent import PricedBound, best_of, climb
from sbound.decomposition.components.horizon import Horizon
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.relaxation import cost_to_go, local_oracle, whole_lattice
from sbound.decomposition.components.solver import Accuracy, Unsolved
from sbound.decomposition.components.start import Scales
from sbound.runtime.ledger import Transient
from sbound.subproblem.assembly import NO_STATE


def top_depth(lattice: Lattice, steps: int) -> int:
    """The stages of the top that goes with so many steps on the whole tree. Zero if the tree is too small."""
    counts = [tuning.GRAPH_NODE_COST * len(layer.labels) for layer in lattice.layers]
    allowed = tuning.TOP_SHARE * steps * lattice.seconds / tuning.TOP_STEPS
    return sum(lattice.structure.seconds(counts[:depth]) <= allowed for depth in range(1, len(counts)))


@dataclass(frozen=True)
class ClimbedTop(Transient):
    priced: PricedBound


@dataclass(frozen=True)
class ClimbTop:
    """A task that improves the `prices` of the first `depth` stages. Its result has those of every node."""

    coupling: tuple[str, ...]
    prices: Floats
    scales: Scales
    accuracy: Accuracy
    depth: int

    def run(self, work: Workspace) -> ClimbedTop:
        whole = whole_lattice(work.problem, self.coupling)
        try:
            future = cost_to_go(whole, self.depth - 1, self.prices, self.accuracy, work.watch)
        except Unsolved:
            return ClimbedTop(PricedBound(-math.inf, self.prices))
        top = Lattice(work.problem, whole.structure, whole.layers[: self.depth], Horizon.of(future))
        oracle = local_oracle(top, lambda: top.every_node, NO_STATE, self.accuracy, work.watch)
        start = best_of(oracle, self.prices[: len(top)])
        best = climb(oracle, top.rows, top.by_node(self.scales.price), start, tuning.TOP_STEPS)
        return ClimbedTop(PricedBound(best.bound, np.vstack([best.prices, self.prices[len(top) :]])))
