"""Where to look for a conflict: sets of paths that may have no feasible decisions, the cheapest first.

Nothing here is a proof. A solver judges each set.
"""

from collections.abc import Generator, Iterator

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.core.no_optimum.unrolled import ENDED, Unrolled, extremes, spread
from sbound.solvers.irreducible import TimedSolver
from sbound.subproblem.program import TOLERANCE
from sbound.subproblem.propagation import Coefficients, implied_limits
from sbound.subproblem.slices import descend, side_by_side
from sbound.trees.generator import stream_key
from sbound.trees.sampling import monte_carlo

DIRECTIONS = 24
"""How many ways of ranking a node's children are tried."""
MAX_DEPTH = 2000
"""Of a path round a cycle."""
_CHUNK_ENTRIES = 2**16
_ROUNDS = 2


def first_suspects(tree: Unrolled, solver: TimedSolver) -> Iterator[Ints]:
    """The likeliest tables of paths. In a small tree, that is just the one with all of them."""
    if tree.is_small:
        yield tree.paths_of(np.arange(tree.tree.scenarios))
        return
    yield from _extreme_paths(tree, 0)
    if tree.is_listed:
        yield from _outliers(tree, solver)
        nothing = np.zeros((1, 0))
        yield from _propagate(tree, solver, 0, np.zeros(1, np.int64), nothing, nothing)


def suspects(tree: Unrolled, solver: TimedSolver, scenarios: Ints) -> Iterator[Ints]:
    """All the tables to try. `scenarios` are those that a method found infeasible together, if any."""
    is_own = tree.graph is None and not tree.is_sample
    if is_own and 0 < len(scenarios) <= tree.room:
        yield tree.paths_of(scenarios)
    yield from first_suspects(tree, solver)
    if tree.is_small:
        return
    if is_own and len(scenarios) > tree.room:
        yield tree.paths_of(scenarios)
    for direction in range(1, DIRECTIONS):
        yield from _extreme_paths(tree, direction)
    if tree.is_listed:
        size = max(1, tree.room * tree.tree.scenarios // tree.tree.nodes)
        for first in range(0, tree.tree.scenarios, size):
            yield tree.paths_of(np.arange(first, min(first + size, tree.tree.scenarios)))


def _extreme_paths(tree: Unrolled, direction: int) -> Iterator[Ints]:
    """The two paths that always take the highest child, or the lowest, by some weights on the data.

    Then the same with their nodes' other children, and with paths that turn from the one kind to the other.
    """
    depths = tree.tree.stages
    if tree.tree.loop:  # a stock may take many laps to run out
        depths = max(depths, min(depths << (2 + direction // 2), MAX_DEPTH, tree.room // 2))
    weights, root = _weights(tree, direction, depths), np.zeros(1, np.int64)
    spines = np.array([_follow(tree, root, sign * weights, depths) for sign in (1, -1)])
    yield spines
    # Each node of the two has a share of the room. Half of it is for children, and half for a turn.
    share, paths = max(2, tree.room // (4 * depths)), [*spines]
    for sign, spine in zip((1, -1), spines, strict=True):
        for depth in range(1, int((spine != ENDED).sum())):
            children = tree.children(depth - 1, int(spine[depth - 1]))
            paths += [*_branches(spine, depth, _varied(tree, depth, children, share))]
            if direction % 4 == 0:
                paths.append(_follow(tree, spine[:depth], -sign * weights, depth + share))
    yield np.array(paths)


def _weights(tree: Unrolled, direction: int, depths: int) -> Floats:
    """By depth and field: all ones; or one field alone; or random signs, which may change with the depth."""
    fields = max(1, *(tree.tree.layout(stage).size for stage in range(tree.tree.stages)))
    signs = np.where(monte_carlo(depths, fields, stream_key("direction", direction)) < 0.5, -1.0, 1.0)
    if direction == 0:
        return np.abs(signs)
    if direction % 3 == 2:
        return np.where(np.arange(fields) == direction // 3 % fields, np.abs(signs), 0.0)
    return signs if direction % 3 == 0 else np.broadcast_to(signs[0], signs.shape)


def _follow(tree: Unrolled, start: Ints, weights: Floats, stop: int) -> Ints:
    """The path that goes on from `start` to the child with the highest weighted data, until depth `stop`."""
    path = np.append(start, np.full(len(weights) - len(start), ENDED))
    for depth in range(len(start), min(stop, len(path))):
        if not len(children := tree.children(depth - 1, int(path[depth - 1]))):
            break
        data = tree.data(depth, children).clip(-1e15, 1e15)
        width = np.ptp(data, axis=0)
        shares = (data - data.min(axis=0)) / np.where(width > 0, width, 1.0)
        path[depth] = children[(shares * weights[depth, : data.shape[1]]).sum(axis=1).argmax()]
    return path


def _varied(tree: Unrolled, depth: int, nodes: Ints, most: int) -> Ints:
    """At most `most` of some nodes, those with extreme data first."""
    if len(nodes) <= most:
        return nodes
    return nodes[np.append(extremes(tree.data(depth, nodes)), spread(len(nodes), most))[:most]]


def _branches(path: Ints, depth: int, nodes: Ints) -> Ints:
    """Paths that follow `path` until `depth`, and end there at each of `nodes`."""
    paths = np.tile(np.where(np.arange(len(path)) < depth, path, ENDED), (len(nodes), 1))
    paths[:, depth] = nodes
    return paths


def _outliers(tree: Unrolled, solver: TimedSolver) -> Iterator[Ints]:
    """For each stage, the paths to its nodes with extreme data, and to their siblings."""
    for stage in range(1, tree.tree.stages):
        if len(nodes := tree.outliers(stage, solver)):
            parents = np.unique(tree.tree.parent(stage, nodes)).tolist()
            share = max(2, tree.room // (2 * len(parents)))
            siblings = [_varied(tree, stage, tree.children(stage - 1, each), share) for each in parents]
            yield tree.paths_to(stage, np.concatenate([nodes, *siblings]))


def _propagate(
    tree: Unrolled, solver: TimedSolver, stage: int, nodes: Ints, low: Floats, high: Floats
) -> Generator[Ints, None, tuple[Floats, Floats]]:
    """Bound propagation, down from some nodes and back up. Yields the paths where limits cross.

    `low` and `high` hold each node's incoming state. Returns the limits that its subtree sets on that state.
    """
    solver.seconds_left()
    problem, template = tree.problem, tree.problem.templates[stage]
    numbers = problem.numbers(stage, nodes)
    rows = Coefficients(numbers.entries, numbers.entries, numbers.row_lower, numbers.row_upper)
    integer = problem.integer_columns(stage)
    low, high = np.hstack([numbers.lower, low]), np.hstack([numbers.upper, high])
    low, high = implied_limits(template, rows, integer, low, high, _ROUNDS)
    if (crossed := _crossed(low, high)).size:
        yield tree.paths_to(stage, nodes[crossed])
    elif stage + 1 < tree.tree.stages:
        later = problem.templates[stage + 1]
        children, parent = expand_ranges(*tree.tree.children(stage, nodes))
        size = max(1, _CHUNK_ENTRIES // max(1, len(later.entries), later.width))
        given = problem.outgoing(stage, low), problem.outgoing(stage, high)
        for first in range(0, len(children), size):
            part, above = children[first : first + size], parent[first : first + size]
            least, most = yield from _propagate(tree, solver, stage + 1, part, *(at[above] for at in given))
            np.maximum.at(low, (above[:, None], later.source_column), least)
            np.minimum.at(high, (above[:, None], later.source_column), most)
        low, high = implied_limits(template, rows, integer, low, high, _ROUNDS)
        if (crossed := _crossed(low, high)).size:
            yield from _subtrees(tree, stage, nodes[crossed])
    return low[:, template.width :], high[:, template.width :]


def _crossed(low: Floats, high: Floats) -> Ints:
    """The first row in which two limits cross, if there is one."""
    return np.flatnonzero((low > high + TOLERANCE).any(axis=1))[:1]


def _subtrees(tree: Unrolled, stage: int, node: Ints) -> Iterator[Ints]:
    """The paths to a node's descendants, a stage further each time, as many as there is room for."""
    level = side_by_side(stage, node)
    while len(below := descend(tree.tree, level, 2)) == 2:
        level = below[1]
        yield tree.paths_to(level.stage, _varied(tree, level.stage, level.nodes, tree.room))
