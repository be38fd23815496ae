"""The cuts of one stage: those that the master keeps, and the form in which tasks carry them.

A cut is kept while solves rest on it. The solves of a backward pass test the cuts at many more states than
there are trial states, and their multipliers say for nothing which cuts matter. Dropping one is always safe.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.decomposition.sddp import tuning
from sbound.runtime.parcels import Parcel
from sbound.solvers.parametric import Pool
from sbound.value_functions.cut_pool import CutPool


@dataclass(frozen=True)
class Cuts:
    """A stage's outer approximation. A future's cost-to-go is the sum of its groups', one for each group of
    its children. In the pools, a cut's `node` is its future times `groups`, plus its group."""

    groups: int
    floors: Floats
    """For each node, a proved lower bound, or minus infinity."""
    batches: tuple[Parcel[CutPool], ...]
    """In the order of their making, so that a worker is sent only those that are new to it."""
    kept: Bools
    """For each cut of the batches in turn, whether it is still in use."""

    def with_batch(self, new: CutPool) -> "Cuts":
        kept = np.append(self.kept, np.ones(len(new), bool))
        return Cuts(self.groups, self.floors, (*self.batches, Parcel(new)), kept)

    def selected(self, states: int) -> tuple[CutPool, Ints]:
        """The cuts in use, on a state of so many numbers, and the position of each in `kept`."""
        cuts = CutPool.concatenate([CutPool.empty(states), *(batch.content for batch in self.batches)])
        numbers = np.flatnonzero(self.kept)
        numbers = numbers[np.argsort(cuts.node[numbers], kind="stable")]
        return cuts[numbers], numbers

    def as_rows(self, handed_on: Ints, width: int) -> tuple[Pool, Ints, Bools]:
        """The cuts as rows on the columns `handed_on`, and on one for each group after the first `width`.

        Also returns each row's position in `kept`, or -1 for a floor; and whether each future's cost-to-go
        has any bound. One with none is charged nothing, so that its nodes still have decisions.
        """
        cuts, numbers = self.selected(len(handed_on))
        known = self.floors > -np.inf
        known[cuts.node[cuts.on_cost == 1]] = True
        flat = np.flatnonzero((self.floors > -np.inf) | ~known)
        node = np.append(flat, cuts.node)
        entries = np.zeros((len(node), len(handed_on) + self.groups))
        entries[len(flat) :, : len(handed_on)] = -cuts.slope
        entries[np.arange(len(node)), len(handed_on) + node % self.groups] = np.append(
            flat >= 0, cuts.on_cost
        )
        value = np.append(np.where(known, self.floors, 0.0)[flat], cuts.intercept)
        order, places = np.argsort(node, kind="stable"), np.append(handed_on, width + np.arange(self.groups))
        return (
            Pool(places, entries[order], value[order], node[order] // self.groups),
            np.append(np.full(len(flat), -1), numbers)[order],
            np.logical_and.reduce(known.reshape(-1, self.groups), axis=1),
        )

    def heights(self, nodes: Ints, states: Floats) -> Floats:
        """Each node's highest optimality cut or floor, at its own row of `states`."""
        cuts, _ = self.selected(states.shape[1])
        return np.maximum(cuts.heights(nodes, states), self.floors[nodes])

    def value(self, futures: Ints, states: Floats) -> Floats:
        """Each future's cost-to-go at its own row of `states`. Feasibility cuts are not consulted."""
        nodes = (futures[:, None] * self.groups + np.arange(self.groups)).ravel()
        total: Floats = (
            self.heights(nodes, states.repeat(self.groups, axis=0)).reshape(-1, self.groups).sum(axis=1)
        )
        return total


class CutSelection:
    """A stage's cuts on the master. Time is counted, for each future, in the solves that had its cuts."""

    def __init__(self, floors: Floats, groups: int) -> None:
        self.cuts = Cuts(groups, floors, (), np.zeros(0, bool))
        self._solves = np.zeros(len(floors) // groups, np.int64)
        self._future = np.zeros(0, np.int64)
        self._last_used = np.zeros(0)
        """For each cut. A feasibility cut is kept for good, and has infinity."""

    def __len__(self) -> int:
        return int(self.cuts.kept.sum())

    def add(self, new: CutPool) -> None:
        if len(new):
            self.cuts, future = self.cuts.with_batch(new), new.node // self.cuts.groups
            self._future = np.append(self._future, future)
            self._last_used = np.append(self._last_used, np.where(new.on_cost, self._solves[future], np.inf))

    def observe(self, solves: Ints, binding: Ints) -> None:
        """Count each future's solves, in which the cuts `binding` had multipliers. Drop the idle cuts."""
        cuts, future, binding = self.cuts, self._future, binding[binding >= 0]
        self._solves += solves
        self._last_used[binding] = np.maximum(self._last_used[binding], self._solves[future[binding]])
        count = np.bincount(future[cuts.kept], minlength=len(solves))
        patience = (
            np.maximum(tuning.IDLE_PER_CUT * count, tuning.IDLE_SHARE * self._solves) + tuning.IDLE_SOLVES
        )
        kept = cuts.kept & (self._last_used >= (self._solves - patience)[future])
        if (kept == cuts.kept).all():
            return
        sizes = np.array([len(batch.content) for batch in cuts.batches])
        alive = np.logical_or.reduceat(kept, np.cumsum(sizes) - sizes)
        batches = tuple(batch for batch, is_alive in zip(cuts.batches, alive, strict=True) if is_alive)
        stays = alive.repeat(sizes)
        self.cuts = Cuts(cuts.groups, cuts.floors, batches, kept[stays])
        self._future, self._last_used = future[stays], self._last_used[stays]
