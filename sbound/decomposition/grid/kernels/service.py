"""The Bellman step for serving jobs from a state.

Every combination of ways to serve the jobs is listed with its total needs. Each cell then pays for the
cheapest combination that fits in it, which a running minimum along the axes finds.
"""

import numpy as np

from sbound.arrays import Floats
from sbound.compiling import FLAG, REAL, WHOLE, given, index
from sbound.decomposition.grid.kernels.compiling import INF, compiled
from sbound.value_functions.rounding import LATTICE

COST = 3
"""A row of totals holds the needs on three axes, and then the cost."""


@compiled()
def rows_of_totals(needs: Floats) -> int:
    """One for each way of serving the first few jobs, from none of them to all."""
    rows = 1
    for _ in range(needs.shape[1]):
        rows = rows * needs.shape[2] + 1
    return rows


@compiled()
def combine(needs: Floats, costs: Floats, node: int, first_axis: int, totals: Floats) -> int:
    """Fill `totals`. Returns the row from which it holds whole combinations; the last job changes fastest."""
    _, jobs, ways, axes = needs.shape
    start, count = 0, 1
    for job in range(jobs):
        for way in range(ways):
            a = needs[node, job, way, 0] if first_axis == 0 else -INF
            b = needs[node, job, way, index(1 - first_axis)] if 0 <= 1 - first_axis < axes else -INF
            c = needs[node, job, way, index(2 - first_axis)] if 2 - first_axis < axes else -INF
            cost, known = costs[node, job, way], start
            while known < start + count:
                old, new = index(known), index(known * ways + way + 1)
                totals[new, 0], totals[new, 1] = totals[old, 0] + a, totals[old, 1] + b
                totals[new, 2], totals[new, COST] = totals[old, 2] + c, totals[old, COST] + cost
                known += 1
        start, count = start + count, count * ways
    return start


@compiled(REAL[:, :, :, ::1], given(REAL, 4), given(REAL, 3), WHOLE, given(REAL, 2, "C"), FLAG)
def add_service(
    values: Floats, needs: Floats, costs: Floats, first_axis: int, axes: Floats, relaxed: bool
) -> None:
    """Add the cost of the cheapest combination that fits. `axes` holds each one's spacing and first point."""
    nodes, n0, n1, n2 = values.shape
    totals = np.zeros((rows_of_totals(needs), 4))
    # One cell more on each axis takes the needs that no point of a cautious table covers.
    cheapest = np.empty((n0 + 1, n1 + 1, n2 + 1))
    flat, scale = cheapest.ravel(), 1 / axes[:, 0]
    for node in range(nodes):
        for k in range(len(flat)):
            flat[k] = INF
        for row in range(combine(needs, costs, node, first_axis, totals), len(totals)):
            cell = 0
            for axis, size in enumerate((n0, n1, n2)):
                at = np.ceil(totals[index(row), axis] * scale[axis] - 1 / LATTICE) - axes[axis, 1]
                cell = cell * (size + 1) + int(min(max(at, 0.0), float(size - relaxed)))
            flat[index(cell)] = min(flat[index(cell)], totals[index(row), COST])
        for c in range(n2):
            for a in range(n0):
                best = INF
                for b in range(n1):
                    best = min(best, cheapest[a, b, c])
                    best = min(best, cheapest[index(a - 1), b, c]) if a else best
                    best = min(best, cheapest[a, b, index(c - 1)]) if c else best
                    cheapest[a, b, c] = best
                    values[node, a, b, c] += best
