"""What the multipliers of a batch of linear programs prove: the bound of `multipliers.py`, all at once."""

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, sum_by_column
from sbound.solvers.multipliers import CANCELLED, NOISE
from sbound.solvers.parametric import Programs, Solutions, Verdict


def usable_duals(programs: Programs, row_duals: Floats) -> Floats:
    """The multipliers that press on a finite limit, and 0 for the others."""
    return np.where(
        np.isfinite(np.where(row_duals > 0, programs.row_lower, programs.row_upper)), row_duals, 0.0
    )


def proved_bounds(programs: Programs, solved: Solutions) -> Floats:
    """A lower bound on each program's optimum, or minus infinity. The pool must be one of rows."""
    pool, sound = programs.pool, solved.verdict == Verdict.OPTIMAL
    duals = usable_duals(programs, np.where(sound[:, None], solved.row_duals, 0.0))
    bound = (
        duals * np.where(duals == 0, 0.0, np.where(duals > 0, programs.row_lower, programs.row_upper))
    ).sum(axis=1)
    reduced = programs.cost - _pressure(programs, programs.entries, duals)
    # A reduced cost that points at a missing limit ruins the bound, unless it is rounding.
    endless = np.flatnonzero(np.isinf(programs.lower).any(axis=0) | np.isinf(programs.upper).any(axis=0))
    size = np.abs(programs.cost) + _pressure(programs, np.abs(programs.entries), np.abs(duals))
    if len(pool.value):
        weights, entries = np.maximum(solved.weights, 0.0) * sound[:, None], pool.entries[solved.members]
        bound += (weights * pool.value[solved.members]).sum(axis=1)
        reduced[:, pool.places] -= np.einsum("pm,pmc->pc", weights, entries)
        size[:, pool.places] += np.einsum("pm,pmc->pc", weights, np.abs(entries))
    limit = np.where(reduced > 0, programs.lower, programs.upper)
    noise = CANCELLED * size[:, endless] + _noise(programs, size)[:, None]
    rounding = np.isinf(limit[:, endless]) & (np.abs(reduced[:, endless]) <= noise)
    limit[:, endless] = np.where(rounding, solved.point[:, endless], limit[:, endless])
    with np.errstate(invalid="ignore"):
        bound += np.einsum("pc,pc->p", reduced, limit)
    return np.where(sound & np.isfinite(bound), bound, -np.inf)


def _noise(programs: Programs, size: Floats) -> Floats:
    """A reduced cost this small is far below every cost, and within the last digits of the largest term."""
    costs = np.abs(programs.cost)
    least = NOISE * costs[costs > 0].min(initial=np.inf)
    noise: Floats = np.minimum(least, 1e-3 * CANCELLED * size.max(axis=1, initial=0.0))
    return noise


def _pressure(programs: Programs, entries: Floats, duals: Floats) -> Floats:
    """For each program and column, the sum of its entries times their rows' multipliers."""
    row, column, columns = programs.entry_row, programs.entry_column, programs.cost.shape[1]
    if len(entries) == 1:
        start = np.searchsorted(row, np.arange(duals.shape[1] + 1))
        return np.asarray(
            sparse.csc_array((entries[0], column, start), (columns, duals.shape[1])) @ duals.T
        ).T
    return sum_by_column(entries * duals[:, row], column, columns)
