"""The cost-to-go as a convex hull: the inner approximation of SDDP.

At the state `x` it is the least `sum of weight_j * value_j` over weights of at least 0 for which
`sum of weight_j * point_j = x`, and those of the vertices sum to 1. The other points are rays: directions in
which the state may move without limit, at no more than their value for each unit. If a convex function lies
below each vertex's value, and rises no faster than each ray's, it lies below the hull.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Hull:
    """The points of several nodes, sorted by node."""

    node: Ints
    is_vertex: Bools
    point: Floats
    value: Floats

    @staticmethod
    def empty(states: int) -> "Hull":
        return Hull(np.zeros(0, np.int64), np.zeros(0, bool), np.zeros((0, states)), np.zeros(0))

    @staticmethod
    def nothing_follows(nodes: Ints, states: int) -> "Hull":
        """The value 0 at every state."""
        points = np.vstack([np.zeros((1, states)), axis_directions(states)])
        count = len(nodes) * len(points)
        return Hull(
            nodes.repeat(len(points)),
            np.arange(count) % len(points) == 0,
            np.tile(points, (len(nodes), 1)),
            np.zeros(count),
        )

    @staticmethod
    def join(hulls: Sequence["Hull"]) -> "Hull":
        joined = Hull(
            np.concatenate([hull.node for hull in hulls]),
            np.concatenate([hull.is_vertex for hull in hulls]),
            np.concatenate([hull.point for hull in hulls]),
            np.concatenate([hull.value for hull in hulls]),
        )
        return joined[np.argsort(joined.node, kind="stable")]

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, which: Ints | Bools) -> "Hull":
        return Hull(self.node[which], self.is_vertex[which], self.point[which], self.value[which])


def axis_directions(states: int) -> Floats:
    """A step of 1 up each axis, and then down each."""
    return np.vstack([np.eye(states), -np.eye(states)])
