"""Optimality and feasibility cuts on the costs-to-go of a stage's nodes, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints, expand_ranges

ALIKE = 0.15
"""Slopes that differ by less than this share of their size count as one in `leading_slopes`. A larger share
gives slopes that are more varied, but whose cuts lie lower."""
BLOCK = 2**15
"""The heights that `heights` finds at once, so that they stay in the processor's cache."""


@dataclass(frozen=True)
class CutPool:
    """Each cut says `on_cost * cost-to-go >= intercept + slope @ state`.

    Cuts are sorted by node, and a node's newest come last.
    """

    node: Ints
    on_cost: Ints
    """1 for an optimality cut, 0 for a feasibility cut."""
    intercept: Floats
    slope: Floats

    @staticmethod
    def empty(size: int) -> "CutPool":
        """No cuts, for a state of `size` numbers."""
        return CutPool(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros((0, size)))

    @staticmethod
    def single(node: int, intercept: float, slope: Floats, on_cost: bool = True) -> "CutPool":
        """One optimality cut for a node, or one feasibility cut if `on_cost` is false."""
        return CutPool(np.array([node]), np.array([int(on_cost)]), np.array([intercept]), slope[None])

    @staticmethod
    def concatenate(pools: Sequence["CutPool"]) -> "CutPool":
        """All the cuts of some pools, one pool after another and so not sorted."""
        return CutPool(
            np.concatenate([pool.node for pool in pools]),
            np.concatenate([pool.on_cost for pool in pools]),
            np.concatenate([pool.intercept for pool in pools]),
            np.concatenate([pool.slope for pool in pools]),
        )

    @staticmethod
    def join(pools: Sequence["CutPool"]) -> "CutPool":
        """All the cuts of some pools. Those of a later pool count as newer."""
        joined = CutPool.concatenate(pools)
        return joined[np.argsort(joined.node, kind="stable")]

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, which: Ints | Bools | slice) -> "CutPool":
        return CutPool(self.node[which], self.on_cost[which], self.intercept[which], self.slope[which])

    def between(self, first: int, stop: int) -> "CutPool":
        """The cuts of the nodes from `first` to `stop`."""
        return self[slice(*np.searchsorted(self.node, [first, stop]))]

    def renumbered(self, nodes: Ints) -> "CutPool":
        """With `nodes[k]` in place of node `k`."""
        return CutPool.join([replace(self, node=nodes[self.node])])

    def of(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The rows of all the cuts of `nodes`, and for each row the position of its node in `nodes`."""
        return expand_ranges(np.searchsorted(self.node, nodes), np.searchsorted(self.node, nodes, "right"))

    def at(self, states: Floats) -> Floats:
        """Each cut's right-hand side: at one state, or at one state per cut."""
        heights: Floats = self.intercept + (self.slope * states).sum(axis=1)
        return heights

    def highest(self, nodes: Ints, states: Floats) -> tuple[Floats, Ints]:
        """Each node's highest optimality cut at its own row of `states`: the heights, and the cuts' rows.

        A node without one gets minus infinity.
        """
        cut, owner = self.of(nodes)
        height = np.where(self.on_cost[cut], self[cut].at(states[owner]), -np.inf)
        best = np.full(len(nodes), -np.inf)
        np.maximum.at(best, owner, height)
        return best, np.unique(cut[(height == best[owner]) & (height > -np.inf)])

    def heights(self, nodes: Ints, states: Floats) -> Floats:
        """The heights of `highest`, for few nodes that each have many cuts and many states."""
        best, cuts = np.full(len(nodes), -np.inf), self[self.on_cost == 1]
        for node in np.intersect1d(nodes, cuts.node).tolist():
            own, rows = cuts.between(node, node + 1), np.flatnonzero(nodes == node)
            planes = np.vstack([own.intercept, own.slope.T])
            points = np.column_stack([np.ones(len(rows)), states[rows]])
            for first in range(0, len(rows), step := 1 + BLOCK // len(own)):
                heights = np.einsum("ps,sc->pc", points[first : first + step], planes)
                best[rows[first : first + step]] = heights.max(axis=1)
        return best

    def leading_slopes(self, state: Floats, count: int) -> list[Floats]:
        """The slopes of up to `count` optimality cuts: the highest at `state`, no two of them alike."""
        chosen: list[Floats] = []
        if cuts := self[self.on_cost == 1]:
            slopes = cuts.slope[np.argsort(-cuts.at(state), kind="stable")]
            while len(slopes) and len(chosen) < count:
                chosen.append(slopes[0])
                slopes = slopes[np.abs(slopes - slopes[0]).sum(axis=1) > ALIKE * np.abs(slopes[0]).sum()]
        return chosen

    def with_newest(self, newest: "CutPool", limit: int) -> "CutPool":
        """These cuts and `newest`, less the oldest where a node has more than `limit` of one kind.

        A cut that comes again is kept once, and counts as new.
        """
        joined = CutPool.join([self, newest])
        table = np.column_stack(
            [(2 * joined.node + joined.on_cost).view(np.float64), joined.intercept, joined.slope]
        )
        keys = np.ascontiguousarray(table[::-1]).view(f"V{table.itemsize * table.shape[1]}")
        joined = joined[np.sort(len(joined) - 1 - np.unique(keys.ravel(), return_index=True)[1])]
        last = np.searchsorted(joined.node, joined.node, "right") - 1
        costs = np.cumsum(joined.on_cost)
        newer_costs = costs[last] - costs
        newer = np.where(joined.on_cost, newer_costs, last - np.arange(len(joined)) - newer_costs)
        return joined[newer < limit]


def cut_units(
    steepness: Floats, intercept: Floats, on_cost: Ints | Bools, dearest: float
) -> tuple[float, Floats]:
    """The unit in which a solver should count a cost-to-go, and what to divide each cut's row by.

    A solver meets rows to an absolute tolerance, and nothing recomputes the bound of a search on integers. So
    the unit is a typical slope, which suits any currency. `steepness` is each cut's largest slope, in the
    states' units, and `dearest` the largest other cost.
    """
    sizes = np.maximum(steepness, 1e-6 * np.abs(intercept))
    typical = sizes[(sizes > 0) & (on_cost == 1)]
    unit: float = 2.0 ** round(np.log2(typical).mean()) if len(typical) else dearest or 1.0
    return unit, np.where(on_cost, unit, np.where(steepness > 0, steepness, 1.0))


def add_up(parts: CutPool, whole: Ints) -> CutPool:
    """Cuts on sums of costs, from cuts on their terms, such as a parent's cuts from its children's.

    The cuts on term `k` are those of node `k` in `parts`. That term belongs to the sum numbered `whole[k]`,
    and `whole` never decreases. Adding any one optimality cut of each term gives a valid cut. A term's last
    cut is its best, so they pair off from the end. A feasibility cut of a term holds for the sum as it is.
    """
    feasibility, parts = parts[parts.on_cost == 0], parts[parts.on_cost == 1]
    count = np.bincount(parts.node, minlength=len(whole))
    first = np.flatnonzero(np.diff(whole, prepend=-1))
    rounds = np.where(np.minimum.reduceat(count, first) > 0, np.maximum.reduceat(count, first), 0)
    back, total = expand_ranges(1 - rounds, np.ones_like(rounds))
    term, cut = expand_ranges(first[total], np.append(first[1:], len(whole))[total])
    chosen = parts[np.cumsum(count)[term] - 1 - np.minimum(-back[cut], count[term] - 1)]
    intercept, slope = np.zeros(len(total)), np.zeros((len(total), parts.slope.shape[1]))
    np.add.at(intercept, cut, chosen.intercept)
    np.add.at(slope, cut, chosen.slope)
    sums = CutPool(whole[first[total]], np.ones_like(total), intercept, slope)
    return CutPool.join([feasibility.renumbered(whole), sums])
