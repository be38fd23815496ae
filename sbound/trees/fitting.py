"""Fit a scenario tree or a Markov chain to paths, by clustering them a stage at a time.

For a tree, the paths at each node are split among its children. For a chain, all the paths are split afresh
among each stage's Markov states. Only that stage's data is compared, so no split looks ahead. A node holds
the mean of its paths, and has their total probability, which is why each stage's mean is kept.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.trees.clustering import k_means, weighted_means
from sbound.trees.explicit import StoredStage, StoredTree
from sbound.trees.fields import Layout
from sbound.trees.generator import stream_key

FITTED = "sbound fit"
"""`Tree.generated` of a fitted tree. It is also the name of the root, which is how a table carries it."""
_NOISE = 1e-9
"""Nodes that have a smaller share of a column's variance may differ by rounding alone."""


@dataclass(frozen=True)
class Clusters:
    """The nodes, or Markov states, of one stage."""

    of_path: Ints
    data: Floats


def cluster_stages(
    data: Sequence[Floats], weights: Floats, branching: Sequence[int], markov: bool, seed: int
) -> list[Clusters]:
    """`data` has a row for every path at each stage, and `branching` a number for each stage but the root."""
    together = np.zeros(len(weights), np.int64)
    stages = [Clusters(together, _means(data[0], weights, together))]
    for stage, most in enumerate(branching, 1):
        parent = together if markov else stages[-1].of_path
        node = _split(_standardised(data[stage], weights), weights, parent, most, (seed, stage))
        stages.append(Clusters(node, _means(data[stage], weights, node)))
    return stages


def tree_of(stages: Sequence[Clusters], layouts: Sequence[Layout], weights: Floats) -> StoredTree:
    stored = [StoredStage(np.zeros(1, np.int64), np.ones(1), layouts[0], stages[0].data, [FITTED])]
    nodes = 1
    for (above, own), layout in zip(itertools.pairwise(stages), layouts[1:], strict=True):
        parent = np.zeros(len(own.data), np.int64)
        parent[own.of_path] = above.of_path
        reach = sum_by(own.of_path, weights, 0)
        names = [str(nodes + node) for node in range(len(parent))]
        stored.append(StoredStage(parent, reach / sum_by(parent, reach, 0)[parent], layout, own.data, names))
        nodes += len(parent)
    return StoredTree(stored)


def transitions(stages: Sequence[Clusters], weights: Floats) -> list[Floats]:
    """For each stage but the last, the share of each Markov state's paths that go on to each of the next."""
    matrices = []
    for own, later in itertools.pairwise(stages):
        flow = np.zeros((len(own.data), len(later.data)))
        np.add.at(flow, (own.of_path, later.of_path), weights)
        matrices.append(flow / flow.sum(axis=1, keepdims=True))
    return matrices


def rounded(values: Floats, chances: Floats) -> Floats:
    """Each value rounded up or down. Those nearest the top go up, as many as keep the mean best."""
    whole, part = np.floor(values), values % 1
    order = np.argsort(-part, kind="stable")[: np.count_nonzero(part)]
    raised = np.append(0, np.cumsum(chances[order]))
    whole[order[: np.argmin(np.abs(raised - (chances * part).sum()))]] += 1
    return whole


def squared_errors(own: Clusters, data: Floats, weights: Floats) -> Floats:
    """For each column, the mean squared distance from a path's value to its node's."""
    fitted = own.data[own.of_path]
    errors = np.subtract(data, fitted, out=np.zeros(data.shape), where=data != fitted)  # both may be infinite
    squares: Floats = (weights[:, None] * errors**2).sum(axis=0) / weights.sum()
    return squares


def variance_kept(own: Clusters, data: Floats, weights: Floats) -> Floats:
    """For each column that varies, the variance of the nodes as a share of that of the paths."""
    variance = _variance(data, weights)
    return _variance(own.data[own.of_path], weights)[variance > 0] / variance[variance > 0]


def stretched(own: Clusters, data: Floats, weights: Floats) -> Clusters:
    """The nodes moved away from their mean until each column has the variance of the paths.

    A column stops sooner if a node would leave the range of the paths, so that no demand turns negative.
    """
    variance, kept = _variance(data, weights), _variance(own.data[own.of_path], weights)
    loose = (kept > _NOISE * variance) & (kept < variance)
    paths, nodes = data[:, loose], own.data[:, loose]
    mean, low, high = np.average(paths, axis=0, weights=weights), paths.min(axis=0), paths.max(axis=0)
    reach = np.maximum((nodes - mean) / (high - mean), (mean - nodes) / (mean - low)).max(axis=0)
    factor = np.minimum(np.sqrt(variance[loose] / kept[loose]), 1 / reach)
    moved = own.data.copy()
    moved[:, loose] = np.clip(mean + factor * (nodes - mean), low, high)
    return Clusters(own.of_path, moved)


def _variance(data: Floats, weights: Floats) -> Floats:
    together = np.zeros(len(weights), np.int64)
    return squared_errors(Clusters(together, _means(data, weights, together)), data, weights)


def _standardised(data: Floats, weights: Floats) -> Floats:
    """The columns that vary, in standard deviations from their means, so that units do not matter."""
    varying = data[:, data.min(axis=0) < data.max(axis=0)]
    varying = varying / np.abs(varying).max(axis=0)  # squares must not overflow
    centred = varying - np.average(varying, axis=0, weights=weights)
    spread = np.sqrt(np.average(centred**2, axis=0, weights=weights))
    scaled: Floats = centred / np.where(spread > 0, spread, 1)
    return scaled


def _split(points: Floats, weights: Floats, parent: Ints, most: int, stream: tuple[int, int]) -> Ints:
    """Each path's node. Nodes count in the order of their parents, and then from low data to high."""
    if most == 1:
        return parent
    # Equal rows become one, and sorting makes the result independent of the order of the paths.
    rows, row_of = np.unique(np.column_stack([parent, points]), axis=0, return_inverse=True)
    owner, points, weights = rows[:, 0].astype(np.int64), rows[:, 1:], sum_by(row_of.ravel(), weights, 0)
    first = np.searchsorted(owner, np.arange(owner[-1] + 2))
    cluster = np.arange(len(rows))
    for node in np.flatnonzero(np.diff(first) > most).tolist():
        own = slice(first[node], first[node + 1])
        cluster[own] = own.start + k_means(points[own], weights[own], most, stream_key("fit", *stream, node))
    _, member, cluster = np.unique(cluster, return_index=True, return_inverse=True)
    level = weighted_means(points, weights, cluster).sum(axis=1)
    return np.argsort(np.lexsort((level, owner[member])))[cluster][row_of.ravel()]


def _means(data: Floats, weights: Floats, node: Ints) -> Floats:
    """Clipped to each node's own paths, so that a value which they share is kept to the last digit."""
    order = np.argsort(node, kind="stable")
    first = np.flatnonzero(np.diff(node[order], prepend=-1))
    low, high = np.minimum.reduceat(data[order], first), np.maximum.reduceat(data[order], first)
    return np.clip(weighted_means(data, weights, node), low, high)
