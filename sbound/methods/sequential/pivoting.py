"""The dual simplex method on one small program with thousands of right-hand sides at once.

A pivot depends only on the basis and the row that leaves, so the sides that took the same pivots share one
tableau. The pivots are not trusted: each solution is checked against the rows, or left to the solver.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.methods.sequential import tuning
from sbound.methods.sequential.batches import Solved, solve_each
from sbound.methods.sequential.form import Form
from sbound.subproblem.program import TOLERANCE

_ZERO, _LEAST_PIVOT = 1e-10, 1e-7
"""What counts as no infeasibility, and the smallest entry that may be a pivot."""


class _Bases(NamedTuple):
    tableau: Floats
    """For each basis: the rows, then the reduced costs. The last columns are artificial, one for each row."""
    basic: Ints


def _tableau_size(form: Form) -> int:
    return len(form.limits) * (form.width + 2 * len(form.limits))


def takes_pivots(form: Form) -> bool:
    """Whether the form is small enough for a dense tableau."""
    return form.width > 0 and 0 < _tableau_size(form) <= tuning.MAX_TABLEAU


def solve_alike(work: Workspace, form: Form, costs: Floats, entries: Floats, limits: Floats) -> Solved:
    """Like `solve_each`, where all the copies share one row of `costs` and of `entries`.

    Each solution is feasible, which is all that an upper bound needs, and nearly always optimal.
    """
    count, height = limits.shape
    found = Solved(
        np.full((count, form.width), np.nan), np.full((count, height), np.nan), np.full(count, np.nan)
    )
    if count >= tuning.LEAST_SIDES and takes_pivots(form):
        size = max(tuning.HELD_ENTRIES // _tableau_size(form), tuning.LEAST_SIDES)
        for first in range(0, count, size):
            part = slice(first, first + size)
            if (solved := _by_pivots(work, form, costs, entries, limits[part])) is not None:
                found.values[part], found.duals[part], found.cost[part] = solved
    rest = np.flatnonzero(np.isnan(found.cost))
    found.values[rest], found.duals[rest], found.cost[rest] = solve_each(
        work, form, costs.repeat(len(rest), axis=0), entries.repeat(len(rest), axis=0), limits[rest]
    )
    return found


def _by_pivots(work: Workspace, form: Form, costs: Floats, entries: Floats, limits: Floats) -> Solved | None:
    """Solve for each row of `limits`, from the basis of their mean. None if the mean has no optimum."""
    centre, height, own = limits.mean(axis=0)[None], limits.shape[1], form.own
    prices = solve_each(work, form, costs, entries, centre).duals[0]
    if np.isnan(prices).any():
        return None
    matrix = sparse.csr_array((entries[0, own], (form.row[own], form.column[own])), (height, form.width))
    dense, cost, free = matrix.toarray(), costs[0, : form.width], np.flatnonzero(form.lower < 0)
    columns = np.hstack([dense, -dense[:, free], -np.eye(height)[:, ~form.equal]])
    reduced = np.concatenate([cost, -cost[free], np.zeros((~form.equal).sum())]) - (columns.T * prices).sum(1)
    real = len(reduced)
    # The centre's duals make the artificial columns a dual feasible basis. Its own optimum is a better start.
    tableau = np.block([[columns, np.eye(height)], [np.maximum(reduced, 0.0), np.zeros(height)]])
    start = _Bases(tableau[None], real + np.arange(height)[None])
    start = _pivot(start, centre, real)[0]
    levels = np.asarray(sparse.csr_array(start.tableau[0, :height, real:]) @ limits.T).T
    _, basic, levels, moved = _pivot(start, levels, real)

    point = np.zeros((len(limits), real + height))
    np.put_along_axis(point, basic, np.maximum(levels, 0.0), axis=1)
    values = point[:, : form.width]
    values[:, free] -= point[:, form.width : form.width + len(free)]
    missing = limits - (matrix @ values.T).T
    sound = (np.where(form.equal, np.abs(missing), missing) <= TOLERANCE / 100).all(axis=1)
    return Solved(values, prices - moved, np.where(sound, (values * cost).sum(axis=1), np.nan))


def _pivot(start: _Bases, levels: Floats, real: int) -> tuple[_Bases, Ints, Floats, Floats]:
    """Run the dual simplex method for each row of `levels`, the values of the basic columns of `start`.

    Columns from `real` on are artificial. Returns the last bases and then, for each right-hand side, its
    basic columns, their values, and how far its duals fell.
    """
    count, height = levels.shape
    basics, final, moved = np.zeros((count, height), np.int64), np.zeros(levels.shape), np.zeros(levels.shape)
    (tableau, basic), side, group = start, np.arange(count), np.zeros(count, np.int64)
    for steps_left in range(tuning.PIVOTS_PER_ROW * height, -1, -1):
        wrong = np.where(basic[group] < real, -levels, np.abs(levels))
        row = wrong.argmax(axis=1)
        done = ~(wrong[np.arange(len(row)), row] > _ZERO) | (steps_left == 0)
        at, of = side[done], group[done]
        basics[at], final[at], moved[at] = basic[of], levels[done], tableau[of, height, real:]
        if done.all():
            break
        side, levels, row, every = side[~done], levels[~done], row[~done], np.arange((~done).sum())
        level = levels[every, row]
        kinds, group = np.unique((group[~done] * height + row) * 2 + (level > 0), return_inverse=True)
        (source, leaving), each = np.divmod(kinds // 2, height), np.arange(len(kinds))
        tableau, basic = tableau[source], basic[source]
        line = tableau[each, leaving]
        rate = line[:, :real] * np.where(kinds % 2, 1.0, -1.0)[:, None]
        # The small term breaks ties in favour of large pivots.
        ratio = (np.maximum(tableau[:, height, :real], 0.0) + _ZERO) / np.maximum(rate, _LEAST_PIVOT)
        entering = np.where(rate > _LEAST_PIVOT, ratio, np.inf).argmin(axis=1)
        stuck = ~(rate[each, entering] > _LEAST_PIVOT)
        pivot, column = np.where(stuck, 1.0, line[each, entering]), tableau[each, :, entering]
        column[each, leaving] -= 1.0
        column /= pivot[:, None]
        tableau -= column[:, :, None] * line[:, None]
        basic[each, leaving] = entering
        levels = levels - column[group, :height] * level[:, None]
        levels[stuck[group]] = 0.0  # infeasible, as the check will find
    return _Bases(tableau, basic), basics, final, moved
