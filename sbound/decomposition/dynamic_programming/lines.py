"""Sums and coarsening of the piecewise linear functions of the line, by the compiled kernels."""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.dynamic_programming.rounding import ROUNDING
from sbound.value_functions.segments import Segments


def weighted_sums(terms: Segments, weight: Floats, whole: Ints) -> Segments:
    """Function `k` of `terms`, times `weight[k]`, goes into the sum `whole[k]`, which never decreases.

    They are added in pairs. The running sums of `segments.total` would not do: a state with no stated limit
    has segments so far out that their rounding would swamp the others.
    """
    from sbound.decomposition.dynamic_programming.kernels import add_pairs

    share = weight[terms.owner]
    rows = np.column_stack([terms.left, terms.right, share * terms.intercept, share * terms.slope])
    starts = np.searchsorted(terms.owner, np.arange(len(whole) + 1))
    while (whole[1:] == whole[:-1]).any():
        firsts = np.flatnonzero((np.arange(len(whole)) - np.searchsorted(whole, whole)) % 2 == 0)
        seconds = np.where(np.append(whole[1:], -1)[firsts] == whole[firsts], firsts + 1, -1)
        sums, ends = np.empty_like(rows), np.zeros(len(firsts) + 1, np.int64)
        add_pairs(rows, starts, firsts, seconds, sums, ends[1:])
        rows, starts, whole = sums[: ends[-1]], ends, whole[firsts]
    return Segments(np.repeat(whole, np.diff(starts)), *rows.T)


def differences(functions: Segments, others: Segments, weight: float = -1.0) -> Segments:
    """Each function plus `weight` times the other with the same owner, where both are finite."""
    owners = int(others.owner.max(initial=0)) + 1
    both = Segments.join(
        [
            replace(each, owner=2 * each.owner + place)
            for place, each in enumerate((functions.between(0, owners), others))
        ]
    )
    return weighted_sums(both, np.tile([1.0, weight], owners), np.arange(2 * owners) // 2)


def greatest_excess(functions: Segments, limits: Segments) -> float:
    """The most by which any function lies above the limit with the same owner, beyond their rounding."""
    if not len(limits):
        return 0.0
    excess = differences(functions, limits)
    if not np.array_equal(_domains(excess), _domains(limits)):
        return np.inf
    size = differences(functions, limits, 1.0)
    return max(
        float(
            (excess.at(end) - ROUNDING * (np.abs(size.intercept) + np.abs(size.slope * end))).max(initial=0.0)
        )
        for end in (excess.left, excess.right)
    )


def _domains(functions: Segments) -> Floats:
    """The owner and the two ends of each stretch of segments that has no hole."""
    opens = np.ones(len(functions), bool)
    opens[1:] = (functions.owner[1:] != functions.owner[:-1]) | (functions.left[1:] != functions.right[:-1])
    return np.array([functions.owner[opens], functions.left[opens], functions.right[np.roll(opens, -1)]])


def coarser(exact: Segments, share: float, most: int, unit: float, from_above: bool) -> Segments:
    """Functions with the same domains, on one side of the `exact` ones and within `share` of their height.

    One that would need more than `most` segments is followed less closely.
    """
    from sbound.decomposition.dynamic_programming.kernels import coarsen

    sign = -1.0 if from_above else 1.0
    rows = np.column_stack([exact.left, exact.right, sign * exact.intercept, sign * exact.slope])
    owners, starts = np.unique(exact.owner, return_index=True)
    result, counts = np.empty_like(rows), np.zeros(len(owners), np.int64)
    coarsen(rows, np.append(starts, len(rows)), share, most, unit, result, counts)
    left, right, intercept, slope = result[: counts.sum()].T
    return Segments(np.repeat(owners, counts), left.copy(), right.copy(), sign * intercept, sign * slope)
