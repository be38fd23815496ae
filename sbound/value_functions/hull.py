"""The cost-to-go as a convex hull: the inner approximation of SDDP.

At the state `x` it is the least `sum of weight_j * height_j` over weights of at least 0 for which
`sum of weight_j * point_j = x`, and those of the vertices sum to 1. The other points are rays: directions in
which the state may move without limit, at no more than their height for each unit. If a convex function lies
below each vertex's height, and rises no faster than each ray's, it lies below the hull.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints, expand_ranges
from sbound.core.value_function import Guarantee
from sbound.subproblem.program import Program

ROUNDING = 1e-12
"""A mix of points reaches a state if it misses by at most this share of their size."""


@dataclass(frozen=True)
class Hull:
    """The points of several nodes, sorted by node."""

    node: Ints
    is_vertex: Bools
    point: Floats
    height: Floats
    """The value at each vertex, and the rise along each ray."""
    is_proved: bool = False
    """Whether the heights are proved upper values. Hulls of guesses serve to choose vertices."""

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
            np.concatenate([hull.height for hull in hulls]),
        )
        return joined[np.argsort(joined.node, kind="stable")]

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, which: Ints | Bools) -> "Hull":
        return Hull(
            self.node[which], self.is_vertex[which], self.point[which], self.height[which], self.is_proved
        )

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.UPPER_BOUND if self.is_proved else Guarantee.GUESS

    def value(self, nodes: Ints, states: Floats) -> Floats:
        """Each node's hull at its own row of `states`, or infinity outside it."""
        values = np.full(len(nodes), np.inf)
        for node in np.intersect1d(nodes, self.node).tolist():
            values[nodes == node] = self[self.node == node]._least_mixes(states[nodes == node])
        return values

    def add_to(
        self, program: Program, nodes: Ints, weights: Floats, state_columns: Ints
    ) -> tuple[Program, bool]:
        """A column for the weight of each point, a row for each state, and one for the vertices' sum."""
        point, owner = expand_ranges(*(np.searchsorted(self.node, nodes, side) for side in ("left", "right")))
        first, count, size = len(program.cost), len(point), state_columns.shape[1]
        program = program.with_columns(
            weights[owner] * self.height[point], np.zeros(count), np.full(count, np.inf)
        )
        rows = np.arange(len(nodes) * (size + 1)).reshape(len(nodes), size + 1)
        row = np.append(rows[owner], rows[:, :-1])
        column = np.append((first + np.arange(count)).repeat(size + 1), state_columns)
        entry = np.append(self._columns()[point], np.full(state_columns.size, -1.0))
        limits, used = (rows % (size + 1) == size).ravel().astype(float), np.flatnonzero(entry)
        used = used[np.argsort(row[used], kind="stable")]
        return program.with_rows(limits, limits, row[used], column[used], entry[used]), True

    def _columns(self) -> Floats:
        return np.column_stack([self.point, self.is_vertex])

    def _least_mixes(self, states: Floats) -> Floats:
        """For the hull of one node. The points that are best for one state are so for all that they span."""
        from scipy.optimize import linprog  # slow to load

        matrix, targets = self._columns().T, np.column_stack([states, np.ones(len(states))])
        values, waiting = np.full(len(states), np.inf), np.arange(len(states))
        while len(waiting):
            first, waiting = waiting[0], waiting[1:]
            if (best := linprog(self.height, A_eq=matrix, b_eq=targets[first])).success:
                values[first], used = best.fun, np.asarray(best.x) > 0
                mixes = np.linalg.lstsq(matrix[:, used], targets[waiting].T, rcond=None)[0]
                miss = np.abs(matrix[:, used] @ mixes - targets[waiting].T)
                is_met = miss <= ROUNDING * np.abs(matrix[:, used]).max(axis=1, keepdims=True)
                spanned = is_met.all(axis=0) & (mixes >= 0).all(axis=0)
                values[waiting[spanned]], waiting = self.height[used] @ mixes[:, spanned], waiting[~spanned]
        return values


def axis_directions(states: int) -> Floats:
    """A step of 1 up each axis, and then down each."""
    return np.vstack([np.eye(states), -np.eye(states)])
