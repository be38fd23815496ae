"""Any tree or policy graph, seen as paths from the root."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.model.problem import Problem
from sbound.solvers.irreducible import TimedSolver
from sbound.subproblem.size import size_of
from sbound.subproblem.slices import Level, Slice
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.continuous import ContinuousTree, stagewise
from sbound.trees.generator import stream_key
from sbound.trees.graph import PolicyGraph, policy_graph
from sbound.trees.independent import IndependentTree
from sbound.trees.sampling import latin_hypercube, monte_carlo

MAX_ITEMS = 200_000
"""The variables, rows and entries of a program that is solved in a second or so."""
MAX_SCANNED = 20_000_000
"""The most nodes whose data is all read."""
MAX_CHILDREN = 4096
SAMPLED_OUTCOMES = 64
TAILS = (1e-3, 1e-9)
"""The quantiles at which distributions are tried. The milder comes first, since it says more."""
ENDED = -1
_CHUNK_VALUES = 2**17


@dataclass(frozen=True)
class Unrolled:
    """A table of *paths* has a row for each, with its node at every depth, and `ENDED` after its last.

    With a `graph`, a node is given by its outcome, and a cycle makes the depth differ from the stage.
    """

    problem: Problem
    tree: Tree
    """The problem's own, or a sample of it."""
    graph: PolicyGraph | None = None

    @property
    def is_sample(self) -> bool:
        return self.tree is not self.problem.tree

    @property
    def is_listed(self) -> bool:
        """Whether there is time to read every node of the problem's own tree."""
        return self.graph is None and not self.is_sample and self.tree.nodes <= MAX_SCANNED

    @property
    def is_small(self) -> bool:
        """Whether one program may hold all of the problem's own tree."""
        return self.is_listed and self.tree.nodes <= self.room

    @property
    def room(self) -> int:
        """How many nodes a program may have."""
        templates = self.problem.templates
        return max(1, MAX_ITEMS * len(templates) // max(1, size_of(self.problem, [1] * len(templates)).items))

    def stage(self, depth: int) -> int:
        loop, stages = self.tree.loop, self.tree.stages
        return depth if depth < stages or loop is None else loop + (depth - loop) % (stages - loop)

    def data(self, depth: int, nodes: Ints) -> Floats:
        if self.graph is None:
            return self.tree.data(depth, nodes)
        return self.graph.stages[self.stage(depth)].data[nodes]

    def children(self, depth: int, node: int) -> Ints:
        """A node's children, or a sample of them that has the first and the last."""
        stage, nodes = self.stage(depth), np.array([node])
        if self.problem.after(stage) is None:
            return nodes[:0]
        if self.graph is None:
            start, stop = self.tree.children(stage, nodes)
            return start + spread(int(stop[0] - start[0]), MAX_CHILDREN)
        outcomes = self.graph.children(stage, self.graph.stages[stage].markov_state_of(nodes))[0]
        return outcomes[spread(len(outcomes), MAX_CHILDREN)]

    def name(self, depth: int, node: int) -> str:
        stage = depth - self.tree.random_start
        if stage < 0 or (self.graph is None and not self.is_sample):
            return self.tree.describe(depth, node)
        return f"{'draw' if self.is_sample else 'outcome'} {node} (stage {stage})" if depth else "the root"

    def paths_to(self, stage: int, nodes: Ints) -> Ints:
        """In a tree with node numbers, the path that ends at each of some nodes."""
        paths = np.full((len(nodes), self.tree.stages), ENDED)
        paths[:, stage] = nodes
        for above in range(stage, 0, -1):
            paths[:, above - 1] = self.tree.parent(above, paths[:, above])
        return paths

    def paths_of(self, scenarios: Ints) -> Ints:
        return np.column_stack([self.tree.node_on(stage, scenarios) for stage in range(self.tree.stages)])

    def levels(self, paths: Ints) -> Slice:
        """The nodes on some paths, with their data. Paths share a node until they first differ."""
        levels, above = [], np.zeros(len(paths), np.int64)
        for depth in range(paths.shape[1]):
            if not (alive := paths[:, depth] != ENDED).any():
                break
            paths = paths[alive]
            pairs, above = np.unique(np.column_stack([above[alive], paths[:, depth]]), False, True, axis=0)
            (parent, nodes), above = pairs.T, above.ravel()
            data = self.data(depth, nodes)
            levels.append(Level(self.stage(depth), nodes, parent, np.zeros(len(nodes)), data))
        return levels

    def outliers(self, stage: int, solver: TimedSolver) -> Ints:
        """In a tree that `is_listed`, the nodes of a stage with the least and the greatest of each field."""
        found = np.zeros(0, np.int64)
        for chunk in self.tree.chunks(stage, max(1, _CHUNK_VALUES // max(1, self.tree.layout(stage).size))):
            solver.seconds_left()  # to draw a whole stage can take minutes
            nodes = np.append(found, chunk)
            found = nodes[extremes(self.tree.data(stage, nodes))]
        return found


def unroll(problem: Problem) -> Iterator[Unrolled]:
    """The problem's tree or graph. Then, if its outcomes cannot be listed, samples with extreme ones."""
    tree = problem.tree
    if tree.is_finite and tree.nodes <= MAX_NUMBERED_NODES:
        yield Unrolled(problem, tree)
    elif not isinstance(tree, ContinuousTree):
        with contextlib.suppress(InputError):  # too many outcomes
            yield Unrolled(problem, tree, policy_graph(tree))
    listable = isinstance(tree, IndependentTree) and max(tree.branching, default=0) <= MAX_CHILDREN
    if listable or (tree.is_finite and tree.nodes <= MAX_SCANNED) or not (laws := stagewise(tree)):
        return
    # Data that is used after its own stage can only be found by node numbers.
    count = min(SAMPLED_OUTCOMES, 2 ** (60 // tree.stages)) if laws.used_at else SAMPLED_OUTCOMES
    for tail in TAILS:
        sample = laws.finite([_with_tails(laws, at, count, tail) for at in range(1, tree.stages)], "a sample")
        sample.random_start = tree.random_start
        yield Unrolled(problem, sample, None if laws.used_at else policy_graph(sample))


def spread(count: int, most: int) -> Ints:
    """The numbers below `count`, or at most `most` of them, with the first and the last."""
    if count <= most:
        return np.arange(count)
    # Even steps would meet the same outcome of every parent.
    drawn = monte_carlo(max(0, most - 2), 1, stream_key("spread"))[:, 0] * min(count, 2**52)
    return np.union1d(drawn.astype(np.int64), [0, count - 1])


def extremes(data: Floats) -> Ints:
    """The rows that hold the least or the greatest of some column."""
    return np.union1d(data.argmin(axis=0), data.argmax(axis=0))


def _with_tails(laws: ContinuousTree, stage: int, count: int, tail: float) -> tuple[Floats, Floats]:
    """Outcomes and their probabilities. Half have every number in a tail, and count for nothing in a mean."""
    half, dimension, key = count // 2, laws.dimension(stage), stream_key("tails", stage)
    corners = np.round(monte_carlo(half, dimension, key))
    corners[:1], corners[1:2] = 0.0, 1.0
    shares = np.vstack([corners.clip(tail, 1 - tail), latin_hypercube(count - half, dimension, key)])
    return laws.at(stage, shares), (np.arange(count) >= half) / (count - half)
