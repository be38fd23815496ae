"""Ways to cover the scenarios with blocks, for group bounds.

Every scenario must be in some block. One that is in `m` blocks has a share of `1 / m` of its probability in
each. `relaxation.py` says why that gives a bound.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.errors import InputError
from sbound.trees.base import Tree
from sbound.trees.generator import shuffled, stream_key
from sbound.trees.regular import RegularTree

Reference: TypeAlias = tuple[int, float]
"""A scenario that joins every block, and the share of its probability that it has in each."""


class Blocks(Protocol):
    """A sequence of blocks, described so that a task can list the scenarios of its own."""

    def __len__(self) -> int: ...

    def part(self, start: int, stop: int) -> "Blocks":
        """The blocks from position `start` to `stop`."""

    def each(self, tree: Tree) -> Iterator[tuple[Ints, Floats]]:
        """Each block's sorted scenarios, and the share of its probability that each has in this block."""


@dataclass(frozen=True)
class SiblingBlocks:
    """In a regular tree: the subtrees of a stage, with each set of siblings divided evenly."""

    siblings: int
    """The subtrees under one parent."""
    subtree: int
    """The scenarios in one subtree."""
    per_parent: int
    """The blocks under one parent."""
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def part(self, start: int, stop: int) -> "SiblingBlocks":
        return SiblingBlocks(
            self.siblings, self.subtree, self.per_parent, self.start + start, self.start + stop
        )

    def each(self, tree: Tree) -> Iterator[tuple[Ints, Floats]]:
        for block in range(self.start, self.stop):
            first, last = (
                edge * self.siblings // self.per_parent * self.subtree for edge in (block, block + 1)
            )
            yield np.arange(first, last), np.ones(last - first)


@dataclass(frozen=True)
class RandomBlocks:
    """Runs of `size` scenarios in a seeded shuffle, which any process can compute a part of."""

    size: int
    seed: int
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def part(self, start: int, stop: int) -> "RandomBlocks":
        return RandomBlocks(self.size, self.seed, self.start + start, self.start + stop)

    def each(self, tree: Tree) -> Iterator[tuple[Ints, Floats]]:
        for block in range(self.start, self.stop):
            positions = np.arange(block * self.size, min((block + 1) * self.size, tree.scenarios))
            scenarios = shuffled(stream_key("blocks", self.seed), positions, tree.scenarios)
            yield np.sort(scenarios), np.ones(len(scenarios))


@dataclass(frozen=True)
class ListedBlocks:
    """Block `k` has the entries of `scenarios` and `shares` from `edges[k]` to `edges[k + 1]`."""

    edges: Ints
    scenarios: Ints
    shares: Floats

    def __len__(self) -> int:
        return len(self.edges) - 1

    def part(self, start: int, stop: int) -> "ListedBlocks":
        span = slice(self.edges[start], self.edges[stop])
        return ListedBlocks(
            self.edges[start : stop + 1] - span.start, self.scenarios[span], self.shares[span]
        )

    def each(self, tree: Tree) -> Iterator[tuple[Ints, Floats]]:
        for first, last in zip(self.edges[:-1], self.edges[1:], strict=True):
            yield self.scenarios[first:last], self.shares[first:last]


def members(tree: Tree, blocks: Blocks, reference: Reference | None) -> Iterator[tuple[Ints, Floats]]:
    """Each block's sorted scenarios and their shares, with the reference scenario among them."""
    for scenarios, shares in blocks.each(tree):
        if reference is not None:
            others = scenarios != reference[0]
            place = np.searchsorted(scenarios[others], reference[0])
            scenarios = np.insert(scenarios[others], place, reference[0])
            shares = np.insert(shares[others], place, reference[1])
        yield scenarios, shares


def aligned_blocks(tree: Tree, size: int) -> Blocks:
    """Blocks of at most `size` scenarios: whole subtrees, and neighbouring siblings while they fit.

    The scenarios of such a block share the most nodes, so it is the smallest program for its scenarios.
    """
    if tree.scenarios <= size:
        return SiblingBlocks(1, tree.scenarios, 1, 0, 1)
    if isinstance(tree, RegularTree):
        stage = next(stage for stage in range(tree.stages) if tree.scenarios_under(stage) <= size)
        siblings, subtree = tree.branching[stage - 1], tree.scenarios_under(stage)
        per_parent = -(-siblings // (size // subtree))
        return SiblingBlocks(siblings, subtree, per_parent, 0, per_parent * tree.widths[stage - 1])
    edges, large = [np.array([tree.scenarios])], np.zeros(1, np.int64)
    for stage in range(1, tree.stages):
        nodes, parent = expand_ranges(*tree.children(stage - 1, large))
        first, last = tree.scenario_range(stage, nodes)
        small = last - first <= size
        edges.append(_pack(first[small], last[small], parent[small], size))
        large = nodes[~small]
    return ListedBlocks(np.sort(np.concatenate(edges)), np.arange(tree.scenarios), np.ones(tree.scenarios))


def _pack(first: Ints, last: Ints, parent: Ints, size: int) -> Ints:
    """The first scenario of each block, when each takes as many adjacent siblings as fit in `size`.

    `first`, `last` and `parent` give each subtree's range of scenarios, and its parent.
    """
    breaks = np.flatnonzero((parent[1:] != parent[:-1]) | (first[1:] != last[:-1])) + 1
    run_end = np.append(breaks, len(first))[np.searchsorted(breaks, np.arange(len(first)), "right")]
    following = np.minimum(np.searchsorted(last, first + size, "right"), run_end)
    starts = [0]
    while starts[-1] < len(first):
        starts.append(int(following[starts[-1]]))
    return first[starts[:-1]]


def random_blocks(tree: Tree, size: int, seed: int) -> Blocks:
    """A seeded random partition of the scenarios into blocks of `size`. The last may be smaller."""
    return RandomBlocks(size, seed, 0, -(-tree.scenarios // size))


def listed_blocks(tree: Tree, blocks: Sequence[Sequence[int]]) -> Blocks:
    """A user's lists of scenarios as blocks. They may overlap. Raises `InputError` if they leave one out."""
    try:
        arrays = [np.unique(np.asarray(list(block))) for block in blocks]
    except (TypeError, ValueError):
        raise InputError("blocks must be 'aligned', 'random', or lists of scenario numbers") from None
    for number, block in enumerate(arrays, 1):
        if not len(block) or block.dtype.kind not in "iu" or block[0] < 0 or block[-1] >= tree.scenarios:
            raise InputError(f"block {number} must list whole numbers from 0 to {tree.scenarios - 1}")
    scenarios = np.concatenate([np.zeros(0, np.int64), *(block.astype(np.int64) for block in arrays)])
    present, position, multiplicity = np.unique(scenarios, return_inverse=True, return_counts=True)
    if len(present) < tree.scenarios:
        missing = np.setdiff1d(np.arange(len(present) + 1), present)[0]
        raise InputError(f"scenario {missing} is in no block; a bound needs every scenario in at least one")
    return ListedBlocks(np.cumsum([0, *map(len, arrays)]), scenarios, 1 / multiplicity[position])
