"""Complete the inner approximation, so that every child of every vertex can reach the next stage's hull.

Without complete recourse, or with states that have no limits, some cannot. Going forward, the state that the
cuts' policy would hand on at such a child becomes a vertex too. The outermost go first, as their hull often
holds the rest.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.inner import solve_inner
from sbound.decomposition.sddp.outer import solve_outer
from sbound.decomposition.sddp.points import Points
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.decomposition.sddp.tasks import Spent
from sbound.value_functions.hull import Hull


@dataclass(frozen=True)
class Successors:
    points: Points
    barred: Bools
    """For each vertex, whether it has a child for which the cuts' policy has no decisions either."""
    spent: Spent


@dataclass(frozen=True)
class FindSuccessors:
    """Find the states that the next stage's hull must also hold, for some vertices to have values."""

    stage: int
    vertices: Points
    later: Hull
    cuts: Cuts
    """Of the next stage."""
    reach: float
    most: int
    """The search is given up once it has found more than this."""

    def run(self, work: Workspace) -> Successors:
        own = futures_of(work.problem)[self.stage]
        assert own.after is not None
        later, hull = futures_of(work.problem)[own.after], self.later
        outcomes, parent, _ = own.children(self.vertices.families)
        nodes = Subproblems.of_outcomes(work.problem, own.after, outcomes, self.vertices.states[parent])
        solves, batches = len(nodes), 2
        stuck = np.flatnonzero(np.isinf(solve_inner(work, nodes, hull).value))
        found = solve_outer(work, nodes[stuck], self.cuts, self.reach)
        barred = np.zeros(len(self.vertices), bool)
        barred[parent[stuck[np.isnan(found.decisions).any(axis=1)]]] = True
        wanted = ~barred[parent[stuck]] & (later.discount[nodes.future[stuck]] > 0)
        nodes, states = nodes[stuck[wanted]], found.decisions[wanted][:, later.handed_on]
        points = Points(later.family[nodes.future], states)[:0]
        while len(nodes) and len(points) <= self.most:
            outermost = _outermost(nodes.future, states, len(points))
            new = Points(later.family[nodes.future[outermost]], states[outermost])
            points, hull = points + new, Hull.join([hull, new.distinct().as_hull(later)])
            rest = np.setdiff1d(np.arange(len(nodes)), outermost)
            rest = rest[np.isinf(solve_inner(work, nodes[rest], hull).value)]
            solves, batches, nodes, states = solves + len(nodes), batches + 1, nodes[rest], states[rest]
        return Successors(points, barred, Spent(solves, 2 * solves, found.failure, batches))


def _outermost(futures: Ints, states: Floats, more: int) -> Ints:
    """Each future's furthest states along each axis; and a quarter of `more`, far from the mean."""
    spread = np.ptp(states, axis=0)
    distance = (((states - states.mean(axis=0)) / np.where(spread > 0, spread, 1.0)) ** 2).sum(axis=1)
    chosen = [np.argsort(-distance, kind="stable")[: more // 4]]
    for key in (distance, *states.T[spread > 0], *-states.T[spread > 0]):
        order = np.lexsort([-distance, -key, futures])
        chosen.append(order[np.flatnonzero(np.diff(futures[order], prepend=-1))])
    return np.unique(np.concatenate(chosen))
