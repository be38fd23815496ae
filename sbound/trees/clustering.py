"""Weighted k-means: Lloyd's iteration from several k-means++ starts (Arthur and Vassilvitskii, 2007).

scipy's `kmeans2` takes no weights, so the iteration is built on its assignment step, `vq`.
"""

import numpy as np

from sbound.arrays import Floats, Ints, inner, sum_by
from sbound.trees.generator import uniforms

STARTS = 8
"""Each ends in a local optimum, and the best is kept. Time grows in proportion."""
MAX_ITERATIONS = 100
LEAST_GAIN = 1e-4
"""A start ends once an iteration removes less than this share of the error, which no report would show."""
_BATCH_DISTANCES = 2**22


def k_means(points: Floats, weights: Floats, clusters: int, key: int) -> Ints:
    """The cluster of each point. The points are distinct and more than `clusters`; `key` fixes the draws."""
    draws = uniforms(key, np.arange(STARTS * clusters)).reshape(STARTS, clusters)
    results = [_lloyd(points, weights, _spread_centres(points, weights, own)) for own in draws]
    return min(results, key=lambda result: result[0])[1]


def weighted_means(points: Floats, weights: Floats, cluster: Ints) -> Floats:
    """A row for each cluster. None may be empty."""
    totals = sum_by(cluster, weights, 0)
    sums = np.array([sum_by(cluster, weights * column, 0) for column in points.T])
    return sums.reshape(points.shape[1], len(totals)).T / totals[:, None]


def _spread_centres(points: Floats, weights: Floats, draws: Floats) -> Floats:
    """Draw each centre among the points, by its weight times its squared distance from the centres so far."""
    chosen, nearest, odds = [], np.full(len(points), np.inf), weights
    for draw in draws:
        total = np.cumsum(odds)
        chosen.append(min(int(np.searchsorted(total, draw * total[-1])), len(points) - 1))
        nearest = np.minimum(nearest, np.square(points - points[chosen[-1]]).sum(axis=1))
        odds = weights * nearest
    return points[chosen]


def _lloyd(points: Floats, weights: Floats, centres: Floats) -> tuple[float, Ints]:
    """The weighted sum of squared distances that the iteration ends with, and each point's cluster."""
    from scipy.cluster.vq import vq

    error, batch = np.inf, max(1, _BATCH_DISTANCES // len(centres))
    for _ in range(MAX_ITERATIONS):
        parts = [vq(points[at : at + batch], centres, False)[0] for at in range(0, len(points), batch)]
        cluster = np.concatenate(parts).astype(np.int64)
        sizes = np.bincount(cluster, minlength=len(centres))
        for empty in np.flatnonzero(sizes == 0):  # it takes the point that is worst served
            loss = weights * np.square(points - centres[cluster]).sum(axis=1)
            worst = np.argmax(np.where(sizes[cluster] > 1, loss, -1))
            sizes[cluster[worst]] -= 1
            cluster[worst] = empty
        centres = weighted_means(points, weights, cluster)
        before, error = error, inner(weights, np.square(points - centres[cluster]).sum(axis=1))
        if error >= before * (1 - LEAST_GAIN):
            break
    return error, cluster
