"""Cuts under a sum of components' functions, which need not be convex.

For any slope, `intercept = min { function(state) - slope @ state }` gives a valid cut. The function is a sum
over components with no state in common, so this minimum is the sum of theirs, and each of those lies at the
end of a segment. No solver is needed. The rest of this module only chooses the slopes, so that a cut touches
the convex envelope at a trial state.
"""

import numpy as np

from sbound.arrays import Floats, Ints, least_by
from sbound.value_functions.cut_pool import CutPool
from sbound.value_functions.segments import Segments
from sbound.value_functions.separable import SeparableCostToGo, Summand

CHORD_ROUNDS = 30
"""The most steps of the search for a tangent. Each drops about half of the corners."""
INSIDE = 1e-3
"""A state at the edge of a domain is moved inside by this share, since tangents there can be vertical."""
NARROW = 1e-6
"""A domain that is narrower than this share of its position counts as a point."""


def tangent_cuts(function: SeparableCostToGo, nodes: Ints, states: Floats) -> CutPool:
    """A cut for each node at its own row of `states`, if there is one. A cut's `node` is that row."""
    places = np.searchsorted(function.nodes, nodes)
    intercept, slope = function.constant[places], np.zeros(states.shape)
    for summand in function.summands:
        own_intercept, on_line, on_cells = _tangents(summand, places, states)
        intercept = intercept + own_intercept
        slope[:, summand.line] += on_line[:, None] * summand.weights
        slope[:, summand.discrete] += on_cells
    rows = np.arange(len(nodes))
    return CutPool(rows, np.ones_like(rows), intercept, slope)[np.isfinite(intercept)]


def _tangents(summand: Summand, places: Ints, states: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row of `states`: the intercept, the slope on the line, and those on the discrete states."""
    count, cells = len(places), summand.cells
    if not len(cells):
        return np.full(count, np.inf), np.zeros(count), np.zeros((count, len(summand.discrete)))
    own, cell = summand.of(places)
    distance = np.abs(states[:, None, summand.discrete] - cells).sum(axis=2)
    is_feasible = np.zeros(distance.shape, bool)
    is_feasible[own.owner, cell] = True
    nearest = np.where(is_feasible, distance, np.inf).argmin(axis=1)

    on_line = np.zeros(count)
    if len(summand.line):
        lines = (states[:, summand.line] * summand.weights).sum(axis=1)
        on_line = _within_rays(own, _envelope_slopes(own[cell == nearest[own.owner]], lines))
    lowest, _ = least_by(own.owner * len(cells) + cell, _least_above(own, on_line), distance.size)
    lowest = lowest.reshape(distance.shape)
    on_cells = _discrete_slopes(cells, lowest, nearest)
    return (lowest - (on_cells[:, None] * cells).sum(axis=2)).min(axis=1), on_line, on_cells


def _least_above(segments: Segments, slopes: Floats) -> Floats:
    """The least height of each segment above the line through zero that has its owner's slope."""
    rise = segments.slope - slopes[segments.owner]
    lowest_end = np.where(rise > 0, segments.left, np.where(rise < 0, segments.right, 0.0))
    return segments.intercept + rise * lowest_end


def _within_rays(segments: Segments, slopes: Floats) -> Floats:
    """The nearest slopes at which no segment without an end falls away under the cut."""
    leftward, rightward = segments[segments.left == -np.inf], segments[segments.right == np.inf]
    least = -least_by(leftward.owner, -leftward.slope, len(slopes))[0]
    return slopes.clip(least, least_by(rightward.owner, rightward.slope, len(slopes))[0])


def _envelope_slopes(segments: Segments, points: Floats) -> Floats:
    """The slope of each function's convex envelope at its own entry of `points`.

    It starts with the chord across the whole domain. The corner that lies farthest below the chord replaces
    the chord's end on its side of the point, until none is left below.
    """
    count = len(points)
    if not len(segments):
        return np.zeros(count)
    owner, ends = np.tile(segments.owner, 2), np.append(segments.left, segments.right)
    far = (1 + np.abs(np.append(ends[np.isfinite(ends)], points)).max()) / INSIDE
    ends = ends.clip(-far, far)
    heights = np.tile(segments.intercept, 2) + np.tile(segments.slope, 2) * ends
    left, right = least_by(owner, ends, count)[1], least_by(owner, -ends, count)[1]
    width = ends[right] - ends[left]
    is_wide = width > NARROW * np.abs(ends[left]) + 1e-9
    margin = INSIDE * np.minimum(width, 1 + np.abs(points))
    points = points.clip(ends[left] + margin, ends[right] - margin)

    corners = np.flatnonzero(is_wide[owner])
    for _ in range(CHORD_ROUNDS):
        run = np.where(is_wide, ends[right] - ends[left], np.inf)
        slopes: Floats = (heights[right] - heights[left]) / run
        start = left[owner[corners]]
        above = heights[corners] - heights[start] - slopes[owner[corners]] * (ends[corners] - ends[start])
        is_below = above < -1e-12 * np.abs(heights[corners])
        if not len(corners := corners[is_below]):
            break
        deepest = least_by(owner[corners], above[is_below], count)[1]
        deepest = corners[deepest[deepest >= 0]]
        is_left = ends[deepest] <= points[owner[deepest]]
        left[owner[deepest[is_left]]] = deepest[is_left]
        right[owner[deepest[~is_left]]] = deepest[~is_left]
    return slopes


def _discrete_slopes(cells: Floats, lowest: Floats, nearest: Ints) -> Floats:
    """Slopes on the discrete states. If those are binary, the cut through `nearest` passes no other cell.

    `lowest` has a row for each function, with its height in each cell. Each other cell shares out its
    difference in height among the states in which it differs.
    """
    steps, is_known = cells - cells[nearest][:, None], np.isfinite(lowest)
    heights = np.where(is_known, lowest, 0.0)
    rise = heights - np.take_along_axis(heights, nearest[:, None], axis=1)
    share = (rise / np.maximum(np.abs(steps).sum(axis=2), 1))[:, :, None]
    most = np.where(is_known[:, :, None] & (steps > 0), share, np.inf).min(axis=1)
    least = np.where(is_known[:, :, None] & (steps < 0), -share, -np.inf).max(axis=1)
    limits = np.stack([least, most])
    is_finite = np.isfinite(limits)
    slopes: Floats = np.where(is_finite, limits, 0.0).sum(axis=0) / np.maximum(is_finite.sum(axis=0), 1)
    return slopes
