"""Find the nodes of a tree that stand for an observed history, a stage at a time.

A history that is a path of the tree has its own node. For any other, a few candidates are kept, ranked by the
sum over the stages of the squared differences in data. Each field counts in units of its spread, and each
stage half as much as the next. Where the stages are drawn independently, the history says nothing of what
follows, so every node of the stage is as near as any other. In a Markov chain only the present Markov state
tells what follows, so the history chooses among the nodes of that state.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints, expand_ranges
from sbound.caching import cached_weakly
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import GraphStage, for_sampling, policy_graph
from sbound.trees.independent import IndependentTree
from sbound.trees.markov import MarkovTree
from sbound.trees.seeded import SeededTree

SAME = 1e-11
"""Data that differs by less than this share is the same. Spreadsheets keep 15 digits."""
CANDIDATES, COMPARED = 16, 4096
"""The nodes that are carried to the next stage, and the most that are compared with one observation."""
POOLED = 64
"""The most nodes that stand for a history together. Their mean cost-to-go has seen more draws."""
SEARCHED_NUMBERS = 2**23
"""The most data in which an observation is looked up, to see whether it is some node's."""
FAR = 0.5
"""Data is far outside its range once it passes an end by this share of the range's width."""

_NO_NODES = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Nearest:
    """The nodes of one stage that come nearest to a history, the nearest first."""

    candidates: Ints
    distances: Floats
    is_exact: bool = False
    """Whether the first has the history's own data."""
    is_pooled: bool = False
    """Whether they are all equally near."""

    @property
    def nodes(self) -> Ints:
        """Those whose cost-to-go applies."""
        return self.candidates if self.is_pooled else self.candidates[:1]

    @staticmethod
    def exactly(nodes: Ints) -> "Nearest":
        return Nearest(nodes, np.zeros(len(nodes)), is_exact=True)


NOWHERE = Nearest(_NO_NODES, np.zeros(0))


class NodeFinder:
    """Searches one tree, and remembers what it has measured of it."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._is_numbered = tree.is_finite and tree.nodes <= MAX_NUMBERED_NODES
        self._is_pooled = isinstance(tree, SeededTree) and not tree.reads_parents
        self._index = functools.lru_cache(maxsize=64)(self._make_index)
        self.data_range = functools.cache(self._data_range)

    def exact(self, stage: int, before: Nearest | None, data: Floats) -> Nearest:
        """The nodes whose path holds the history and then this stage's `data`, or else `NOWHERE`.

        `before` is the answer for the stage before. If it is None, the history is not known.
        """
        tree = self._tree
        if not self._is_numbered:
            return NOWHERE
        if before is None and not isinstance(tree, IndependentTree):
            found = self._matches(stage, 0, tree.widths[stage], data)
        elif before is not None and before.is_exact:
            siblings = zip(*tree.children(stage - 1, before.candidates), strict=True)
            found = np.concatenate([self._matches(stage, int(a), int(b), data) for a, b in siblings])
        else:
            return NOWHERE
        return Nearest.exactly(found[:CANDIDATES]) if len(found) else NOWHERE

    def nearest(self, stage: int, before: Nearest | None, data: Floats, markov_state: int) -> Nearest:
        """Those of `exact` if there are any, and otherwise the nodes that stand in for them."""
        tree = self._tree
        if (found := self.exact(stage, before, data)).is_exact:
            return found
        if isinstance(tree, IndependentTree):
            return Nearest(np.zeros(1, np.int64), np.zeros(1))
        if not self._is_numbered:
            return NOWHERE
        if self._is_pooled:
            count = min(POOLED, tree.widths[stage])
            return Nearest(np.arange(count), np.zeros(count), is_pooled=True)
        nodes, earlier = self._to_compare(stage, before or NOWHERE, markov_state)
        nodes, first = np.unique(nodes, return_index=True)
        differences = (_finite(tree.data(stage, nodes)) - _finite(data)) / self._unit(stage)
        distances = earlier[first] / 2 + (differences**2).sum(axis=1)
        best = np.argsort(distances, kind="stable")[:CANDIDATES]
        return Nearest(nodes[best], distances[best])

    def markov_states(self, stage: int, own: GraphStage, chances: Floats, data: Floats) -> Ints:
        """For each row of `data`, the Markov state that has the nearest outcome.

        Of several, it is the likeliest. `chances` has a row of their probabilities for each row of data.
        """
        from scipy.spatial.distance import cdist  # slow to load

        unit, size = self._unit(stage), max(1, SEARCHED_NUMBERS // len(own.data))
        outcomes, starts, found = _finite(own.data) / unit, own.first_outcome[:-1], []
        for first in range(0, len(data), size):
            distances = cdist(_finite(data[first : first + size]) / unit, outcomes)
            is_nearest = distances <= distances.min(axis=1, keepdims=True) + SAME
            likelihood = np.add.reduceat(is_nearest * (own.chance + SAME), starts, axis=1)
            found.append((likelihood * (chances[first : first + size] + SAME)).argmax(axis=1))
        return np.concatenate(found)

    def far_outside(self, stage: int, data: Floats) -> tuple[Ints, Ints]:
        """The rows and the fields of `data` that lie far outside `data_range`."""
        low, high = self.data_range(stage)
        margin = FAR * np.where(high > low, high - low, np.abs(high))
        rows, fields = np.nonzero((_finite(data) < low - margin) | (_finite(data) > high + margin))
        return rows, fields

    def _data_range(self, stage: int) -> tuple[Floats, Floats]:
        """The least and the greatest value of each field: over a stage's outcomes, or a sample of draws."""
        tree = self._tree
        if stage == 0 and tree.stages > 1 and tree.layout(0).shapes == tree.layout(1).shapes:
            rows = np.vstack([*self.data_range(1), _finite(tree.data(0, np.zeros(1, np.int64)))])
            return rows.min(axis=0), rows.max(axis=0)  # the root alone has no range
        if not isinstance(tree, SeededTree):
            low, high = tree.support(stage)
            is_open = ~np.isfinite(low + high)
            if not (is_open.any() and self._is_numbered):
                return np.nan_to_num(low, neginf=-1e300), np.nan_to_num(high, posinf=1e300)
        source = tree.fresh_paths(0) if isinstance(tree, SeededTree) and stage else for_sampling(tree)
        rows = _finite(source.data(stage, evenly(0, source.widths[stage], COMPARED)))
        return rows.min(axis=0), rows.max(axis=0)

    def _unit(self, stage: int) -> Floats:
        low, high = self.data_range(stage)
        return np.where(high > low, high - low, np.inf)

    def _to_compare(self, stage: int, before: Nearest, markov_state: int) -> tuple[Ints, Floats]:
        """Some children of the candidates, with their parents' distances; or else any nodes of the stage."""
        tree = self._tree
        start, stop = tree.children(stage - 1, before.candidates) if stage else (_NO_NODES, _NO_NODES)
        counts = np.minimum(stop - start, COMPARED // max(len(start), 1))
        place, parent = expand_ranges(0 * counts, counts)
        children = start[parent] + place * (stop - start)[parent] // counts[parent]
        if (fits := self._in_markov_state(stage, children, markov_state)).any():
            return children[fits], before.distances[parent][fits]
        nodes = evenly(0, tree.widths[stage], COMPARED)
        if (fits := self._in_markov_state(stage, nodes, markov_state)).any():
            nodes = nodes[fits]
        return nodes, np.zeros(len(nodes))

    def _in_markov_state(self, stage: int, nodes: Ints, markov_state: int) -> Bools:
        if isinstance(self._tree, MarkovTree) and len(nodes):
            return np.asarray(self._tree.markov_states(stage, nodes) == markov_state)
        return np.ones(len(nodes), bool)

    def _matches(self, stage: int, start: int, stop: int, data: Floats) -> Ints:
        """The nodes from `start` to `stop` that hold this data."""
        if not 0 < (stop - start) * (1 + len(data)) <= SEARCHED_NUMBERS:
            return _NO_NODES
        keys, order = self._index(stage, start, stop)
        key, play = float(_key(data)), 2 * SAME * float(_key(np.abs(data)))
        near = start + np.sort(
            order[np.searchsorted(keys, key - play) : np.searchsorted(keys, key + play, "right")]
        )
        return near[are_same(self._tree.data(stage, near), data)] if len(near) else near

    def _make_index(self, stage: int, start: int, stop: int) -> tuple[Floats, Ints]:
        keys = _key(self._tree.data(stage, np.arange(start, stop)))
        order = np.argsort(keys, kind="stable")
        return keys[order], order


def are_same(rows: Floats, others: Floats) -> Bools:
    """Whether each row of data is the other's, but for rounding."""
    return np.asarray(np.isclose(rows, others, SAME, 0.0, equal_nan=True).all(axis=-1))


def are_outcomes(tree: Tree, stage: int, data: Floats) -> Bools:
    """Whether each row of data is one of a stage's outcomes, in a tree that has a policy graph."""
    keys, key, play = _outcome_keys(tree)[stage], _key(data), 2 * SAME * _key(np.abs(data))
    return np.asarray(np.searchsorted(keys, key - play) < np.searchsorted(keys, key + play, "right"))


@cached_weakly
def _outcome_keys(tree: Tree) -> list[Floats]:
    return [np.sort(_key(stage.data)) for stage in policy_graph(tree).stages]


def evenly(start: int, stop: int, most: int) -> Ints:
    """The numbers from `start` to `stop`, or so many of them, spread over the range with no period."""
    if stop - start <= most:
        return np.arange(start, stop)
    places = np.arange(most)
    return np.unique(
        start
        + ((places + uniforms(stream_key("evenly"), places)) * ((stop - start - 1) / most)).astype(np.int64)
    )


def _key(data: Floats) -> Floats:
    """One number for each row, which is seldom the same for different rows."""
    keys: Floats = (_finite(data) * np.sqrt(2 + np.arange(data.shape[-1]) * np.pi)).sum(axis=-1)
    return keys


def _finite(data: Floats) -> Floats:
    return np.nan_to_num(data, nan=0.0, posinf=0.0, neginf=0.0)
