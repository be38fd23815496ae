"""What the multipliers of a batch of linear programs prove: the bound of `multipliers.py`, all at once."""

import numpy as np
from scipy import sparse

from sbound.arrays import Bools, Floats, Ints, sum_by_column
from sbound.solvers.multipliers import CANCELLED, NOISE, pressing
from sbound.solvers.parametric import Programs, Solutions, Verdict

FEW_TERMS = 20_000
"""So few are summed sooner than a sparse matrix is built."""


def usable_duals(programs: Programs, row_duals: Floats) -> Floats:
    """The multipliers that press on a finite limit, and 0 for the others."""
    return pressing(row_duals, programs.row_lower, programs.row_upper)[0]


def is_real_miss(programs: Programs, miss: Floats, duals: Floats, least: float, share: float) -> Bools:
    """Whether each bound on an elastic program passes `least`, by more than `share` of its terms."""
    terms = np.multiply(*pressing(duals, programs.row_lower, programs.row_upper))
    is_real: Bools = miss > least + share * np.abs(terms).sum(axis=1)
    return is_real


def proved_bounds(programs: Programs, solved: Solutions) -> Floats:
    """A lower bound on each program's optimum, or minus infinity. The pool must be one of rows."""
    pool, sound = programs.pool, solved.verdict == Verdict.OPTIMAL
    duals, limits = pressing(
        np.where(sound[:, None], solved.row_duals, 0.0), programs.row_lower, programs.row_upper
    )
    bound: Floats = np.einsum("pr,pr->p", duals, limits)
    # From here on a program is a column of each array, so that a choice of its variables is a plain copy.
    lower, upper, cost = programs.lower.T, programs.upper.T, programs.cost.T
    endless = np.flatnonzero(np.isinf(lower).any(axis=1) | np.isinf(upper).any(axis=1))
    reduced, size = _pressure(programs, -programs.entries, duals), _sizes(programs, duals, endless)
    reduced += cost
    if len(pool.value):
        weights, entries = np.maximum(solved.weights, 0.0) * sound[:, None], pool.entries[solved.members]
        bound += np.einsum("pm,pm->p", weights, pool.value[solved.members])
        reduced[pool.places] -= np.einsum("pm,pmc->cp", weights, entries)
        shared, at, place = np.intersect1d(endless, pool.places, assume_unique=True, return_indices=True)
        size[at] += np.einsum("pm,pmc->cp", weights, np.abs(entries[:, :, place])) if len(shared) else 0.0
    # A reduced cost that points at a missing limit ruins the bound, unless it is rounding.
    rate, limit = reduced[endless], np.where(reduced[endless] > 0, lower[endless], upper[endless])
    rounding = np.isinf(limit) & (np.abs(rate) <= CANCELLED * size + _noise(programs, duals))
    reduced[endless] = 0.0
    lower, upper = (np.where(np.isinf(each), 0.0, each) for each in (lower, upper))
    with np.errstate(invalid="ignore"):
        bound += (rate * np.where(rounding, solved.point.T[endless], limit)).sum(axis=0)
    bound += np.einsum("cp,cp->p", np.maximum(reduced, 0.0), np.broadcast_to(lower, reduced.shape))
    bound += np.einsum(
        "cp,cp->p", np.minimum(reduced, 0.0, out=reduced), np.broadcast_to(upper, reduced.shape)
    )
    return np.where(sound & np.isfinite(bound), bound, -np.inf)


def _sizes(programs: Programs, duals: Floats, columns: Ints) -> Floats:
    """The sizes of the terms that make up the reduced costs of some columns, but for the pool's."""
    kept = np.flatnonzero(np.isin(programs.entry_column, columns))
    terms = np.abs(programs.entries[:, kept] * duals[:, programs.entry_row[kept]])
    sums = sum_by_column(terms, np.searchsorted(columns, programs.entry_column[kept]), len(columns))
    sizes: Floats = (sums + np.abs(programs.cost[:, columns])).T
    return sizes


def _noise(programs: Programs, duals: Floats) -> Floats:
    """A reduced cost this small is far below every cost, and within the last digits of the multipliers."""
    costs = np.abs(programs.cost)
    least = NOISE * costs[costs > 0].min(initial=np.inf)
    noise: Floats = np.minimum(least, 1e-2 * CANCELLED * np.abs(duals).max(axis=1, initial=0.0))
    return noise


def _pressure(programs: Programs, entries: Floats, duals: Floats) -> Floats:
    """For each column and program, the sum of its entries times their rows' multipliers."""
    row, column, columns = programs.entry_row, programs.entry_column, programs.cost.shape[1]
    if len(entries) > 1 or len(duals) * len(row) < FEW_TERMS:
        return sum_by_column(entries * duals[:, row], column, columns).T
    start = np.searchsorted(row, np.arange(duals.shape[1] + 1))
    return np.asarray(sparse.csc_array((entries[0], column, start), (columns, duals.shape[1])) @ duals.T)
