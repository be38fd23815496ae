"""Tabulate several separable costs-to-go on the same few points, for the compiled search of one node.

All the futures of one Markov state bound the same cost-to-go from below, each under prices that suit other
states. So their greatest is a far better guide than any one. A table only steers a policy: between its
points it can lie above the functions, and it never enters a bound.
"""

from itertools import pairwise

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.components import tuning
from sbound.solvers.simplex.branching import PiecewiseCost
from sbound.value_functions.segments import Segments
from sbound.value_functions.separable import SeparableCostToGo, Summand

STEP = 1e-3
"""A jump is drawn as a ramp over this share of the line's range."""


def tabulate(future: SeparableCostToGo, nodes: Ints, weights: Floats, states: int) -> PiecewiseCost | None:
    """The greatest of some nodes' costs-to-go, as a function of so many states. It has no cuts.

    Each is first mixed with their mean under `weights`. A policy seeks out the states where its cost-to-go
    is too low, and the mean has fewer of those.

    None if a component's line has no limit, or it has no feasible state.
    """
    places = np.searchsorted(future.nodes, nodes)
    forms, positions, heights = [np.zeros((0, states))], [np.zeros(0)], [np.zeros((len(nodes), 0))]
    constant = future.constant[places]
    for each in future.summands:
        if (term := _term(each, places, states)) is None:
            return None
        form, position, height = term
        if form.any():
            forms, positions, heights = [*forms, form[None]], [*positions, position], [*heights, height]
        else:
            constant = constant + height[:, 0]
    first_point = np.cumsum([len(each) for each in positions])
    height, shares = np.hstack(heights), (weights[:, None] + 1e-300) / (weights + 1e-300).sum()
    own = 1 - tuning.MEAN_SHARE
    height = own * height + (1 - own) * (shares * height).sum(axis=0)
    return PiecewiseCost(
        np.vstack(forms), first_point, np.hstack(positions), height, own * constant, np.zeros(0), forms[0]
    )


def _term(summand: Summand, places: Ints, states: int) -> tuple[Floats, Floats, Floats] | None:
    """One component as a function of one number, along which its cells lie with holes between them."""
    own, cell = summand.of(places)
    ends = np.append(own.left, own.right) if len(summand.line) else np.zeros(2 * len(own))
    if not (len(own) and np.isfinite(ends).all()):
        return None
    form, span = np.zeros(states), float(np.ptp(ends)) or 1.0
    form[summand.line] = summand.weights
    form[summand.discrete] = 2 * span * np.cumprod(np.append(1.0, np.ptp(summand.cells, axis=0) + 1))[:-1]
    offsets, positions, heights = (summand.cells * form[summand.discrete]).sum(axis=1), [], []
    for number in np.argsort(offsets).tolist():
        if not (is_own := cell == number).any():
            continue
        points = _candidates(ends[np.tile(is_own, 2)])
        height = np.array([_heights(own[is_own & (own.owner == at)], points) for at in range(len(places))])
        height[:, np.isinf(height).any(axis=0)] = np.inf
        kept = _telling_points(points, height)
        positions.append(offsets[number] + np.append(points[kept], points[-1] + span / 2))
        heights.append(np.column_stack([height[:, kept], np.full(len(places), np.inf)]))
    position, height = np.hstack(positions), np.hstack(heights)
    if not len(finite := np.flatnonzero(np.isfinite(height[0]))):
        return None
    inside = slice(finite[0], finite[-1] + 1)
    return form, position[inside], height[:, inside]


def _candidates(ends: Floats) -> Floats:
    """The ends that most segments share, as those of jumps do, and a point to either side of each."""
    low, high = ends.min(), ends.max()
    step = STEP * (high - low)
    if not step:
        return ends[:1]
    distinct, counts = np.unique(ends, return_counts=True)
    spread = np.arange(len(distinct)) * (5**0.5 - 1) / 2 % 1  # breaks ties evenly along the line
    common = distinct[np.argsort(-counts - spread)[: tuning.CANDIDATE_POINTS]]
    return np.unique(np.concatenate([[low, high], common - step, common, common + step]).clip(low, high))


def _heights(own: Segments, points: Floats) -> Floats:
    """One function at some points. Where two segments meet, the lower counts."""
    least = np.full(len(points), np.inf)
    last = np.searchsorted(own.left, points, "right") - 1
    for at in (last - 1, last) if len(own) else ():
        near = own[at.clip(min=0)]
        inside = (near.left <= points) & (points <= near.right)
        least = np.minimum(least, np.where(inside, near.at(points), np.inf))
    return least


def _telling_points(points: Floats, height: Floats) -> Ints:
    """Start from the ends of all holes, and keep adding the point that lies furthest from the chords."""
    is_hole = np.isinf(height[0])
    edges = np.flatnonzero(is_hole[1:] != is_hole[:-1])
    is_kept = np.isin(np.arange(len(points)), [0, len(points) - 1, *edges, *(edges + 1)])
    height, error = np.where(is_hole, 0.0, height), np.zeros(len(points))

    def measure(first: int, last: int) -> None:
        own = slice(first, last + 1)
        share = (points[own] - points[first]) / (points[last] - points[first])
        chord = height[:, [first]] * (1 - share) + height[:, [last]] * share
        error[own] = np.abs(height[:, own] - chord).mean(axis=0)

    for first, last in pairwise(np.flatnonzero(is_kept).tolist()):
        measure(first, last)
    while is_kept.sum() < tuning.TABLE_POINTS and error.max() > 1e-9 * np.abs(height).max():
        kept, worst = np.flatnonzero(is_kept), int(error.argmax())
        is_kept[worst], after = True, np.searchsorted(kept, worst)
        measure(kept[after - 1], worst)
        measure(worst, kept[after])
    return np.flatnonzero(is_kept)
