"""The least discounted total along any path of a cyclic policy graph, by policy iteration (Howard, 1960).

The total from a Markov state is its stage's cost, plus its discount times the least total of its successors.
Every cycle discounts, so these equations have one solution, and improving the successors ends there.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, least_by
from sbound.trees.graph import PolicyGraph

_ROUNDING = 1e-12


def least_totals(graph: PolicyGraph, costs: Sequence[float]) -> Floats:
    """For each stage, the least discounted sum of `costs` from it on. There is one finite cost a stage."""
    from scipy.sparse.linalg import spsolve  # slow to import

    sizes = [stage.markov_states for stage in graph.stages]
    first = np.cumsum([0, *sizes])
    cost, discount = np.repeat(costs, sizes), np.concatenate([stage.discount for stage in graph.stages])
    edges = np.concatenate([np.diff(stage.first_edge) for stage in graph.stages])
    source = np.repeat(np.arange(len(cost)), edges)
    target = np.concatenate([first[graph.after(at) or 0] + own.target for at, own in enumerate(graph.stages)])
    going = np.flatnonzero(edges)
    chosen = (np.cumsum(edges) - 1)[going]
    while True:
        step = sparse.csc_array((discount[going], (going, target[chosen])), (len(cost), len(cost)))
        total = np.asarray(spsolve(sparse.eye_array(len(cost), format="csc") - step, cost), np.float64)
        least, edge = least_by(source, total[target], len(cost))
        better = least[going] < total[target[chosen]] - _ROUNDING * np.abs(total).max()
        if not better.any():
            return np.minimum.reduceat(total, first[:-1])
        chosen[better] = edge[going][better]
