"""Carry a piecewise linear cost-to-go to states that its tree never reaches. The results only steer."""

from dataclasses import replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.value_functions.coarsening import coarsened
from sbound.value_functions.segments import Segments, total

MOST_SEGMENTS = 64
"""Each becomes a binary in the program of one decision. More follow the function closer, and solve slower."""


def at_points(owner: Ints, points: Floats, values: Floats) -> Segments:
    """Functions that are known only at some points, as segments of no width. Infinite values are left out."""
    return Segments(owner, points, points, values, np.zeros(len(points)))[np.isfinite(values)]


def interpolated(segments: Segments, step: float) -> Segments:
    """With a straight line across each hole of one `step`. A wider hole holds infeasible states."""
    a, b = segments[:-1], segments[1:]
    bridged = (a.owner == b.owner) & (b.left > a.right) & (b.left - a.right < 1.5 * step)
    a, b = a[bridged], b[bridged]
    slope = (b.at(b.left) - a.at(a.right)) / (b.left - a.right)
    bridges = Segments(a.owner, a.right, b.left, a.at(a.right) - slope * a.right, slope)
    joined = Segments.join([segments[segments.left < segments.right], bridges])
    lone = segments[~np.isin(segments.owner, joined.owner)]
    return Segments.join([coarsened(joined[np.lexsort((joined.left, joined.owner))], MOST_SEGMENTS), lone])


def extrapolated(segments: Segments, downwards: Bools, upwards: Bools) -> Segments:
    """With the outermost segments of some owners carried on, past all functions by their whole width."""
    low, high = segments.left.min(), segments.right.max()
    width = high - low or max(abs(high), 1.0)
    is_first = np.append(True, np.diff(segments.owner) > 0)
    return replace(
        segments,
        left=np.where(is_first & downwards[segments.owner], low - width, segments.left),
        right=np.where(np.roll(is_first, -1) & upwards[segments.owner], high + width, segments.right),
    )


def mean_of(segments: Segments, count: int) -> Segments:
    """The mean of the functions of the owners below `count`, as that of owner 0."""
    return coarsened(total(segments, np.full(count, 1 / count), np.zeros(count, np.int64)), MOST_SEGMENTS)
