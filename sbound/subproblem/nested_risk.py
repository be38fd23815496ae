"""Nested CVaR on a whole tree: the program that minimises it, and its value at a point.

A node's value is its own cost, plus `(1 - weight) * mean + weight * CVaR` of its children's values. CVaR is
the least of `threshold + mean(excess) / (1 - level)` over all thresholds, where a child's excess is how far
its value passes the threshold. That is linear, and rises with each child's value.
So a program with a value, a threshold and an excess for each node has the nested optimum as its own.
"""

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, Ints, power_of_two, sum_by
from sbound.model.problem import Problem
from sbound.model.risk import NestedCvar
from sbound.subproblem.assembly import NO_STATE, decisions_by_level
from sbound.subproblem.checker import checked_cost
from sbound.subproblem.program import Program
from sbound.subproblem.slices import Level, Slice, whole_tree
from sbound.trees.base import Tree
from sbound.trees.markov import MarkovTree


def with_nested_objective(
    program: Program, problem: Problem, levels: Slice, risk: NestedCvar, incoming: Floats = NO_STATE
) -> Program:
    """The extensive form `program` of a whole subtree's `levels`, with its top node's value as objective."""
    first = np.cumsum([0, *(len(level.nodes) for level in levels)])
    nodes, columns = int(first[-1]), len(program.cost)
    parent = np.concatenate([first[at] + level.parent for at, level in enumerate(levels[1:])] or [first[:0]])
    chance = np.concatenate([_chances(problem.tree, level) for level in levels])[1:]
    child, discount = np.arange(1, nodes), sum_by(parent, chance, nodes)
    costs, constants = _node_costs(problem, levels, columns, incoming)
    # Values count in a unit in the middle of the costs' range, so that a solver takes none of them for zero.
    sizes = np.abs(costs.data * program.units(costs.indices.astype(np.int64)))
    unit = float(power_of_two(np.sqrt(sizes.min() * sizes.max()))) if len(sizes) else 1.0

    def matrix(values: Floats, rows: Ints, cells: Ints) -> "sparse.csr_array[np.float64]":
        return sparse.csr_array((values, (rows, cells)), (nodes, nodes))

    weight, identity = risk.weight if risk.level else 0.0, sparse.eye_array(nodes, format="csr")
    mean, of_parent = matrix(chance, parent, child), matrix(np.ones(len(child)), child, parent)
    thresholds = matrix(weight * discount, np.arange(nodes), np.arange(nodes))
    # The columns are the decisions, the values, the thresholds and the excesses.
    values = [-costs / unit, identity - (1 - weight) * mean, -thresholds, -weight / (1 - risk.level) * mean]
    excesses = [sparse.csr_array((nodes, columns)), -identity, of_parent, identity]
    rows = sparse.vstack([sparse.hstack(values), sparse.hstack(excesses)], format="csr")
    rows.sum_duplicates()
    objective, lower = np.zeros(3 * nodes), np.repeat([-np.inf, -np.inf, 0.0], nodes)
    objective[0] = unit
    wider = program.without_cost().with_columns(objective, lower, np.full(3 * nodes, np.inf))
    return wider.with_rows(
        np.append(constants / unit, np.zeros(nodes)),
        np.full(2 * nodes, np.inf),
        np.repeat(np.arange(2 * nodes), np.diff(rows.indptr)),
        rows.indices.astype(np.int64),
        rows.data,
    )


def nested_cost(problem: Problem, point: Floats, risk: NestedCvar) -> float:
    """The nested objective of a point of the extensive form. Raises `Violation` unless it is feasible."""
    levels, costs, states = whole_tree(problem.tree), [], NO_STATE
    for level, decisions in zip(levels, decisions_by_level(problem, levels, point), strict=True):
        costs.append(checked_cost(problem, level.stage, level.nodes, states[level.parent], decisions))
        states = problem.outgoing(level.stage, decisions)
    values = costs.pop()
    for level, own in zip(levels[:0:-1], costs[::-1], strict=True):
        weights = worst_case_weights(level.parent, _chances(problem.tree, level), values, risk)
        values = own + sum_by(level.parent, weights * values, len(own))
    return float(values[0])


def worst_case_weights(parent: Ints, chance: Floats, values: Floats, risk: NestedCvar) -> Floats:
    """What each child's value counts for in its parent's: CVaR fills its tail from the worst child down."""
    order = np.lexsort((-values, parent))
    # A loop over the ranks, since one running sum over all the families would lose the smallest chances.
    rank = np.arange(len(parent)) - np.searchsorted(parent, parent)
    room, tail = (1 - risk.level) * sum_by(parent, chance, 0), np.zeros(len(parent))
    for children in np.split(order[np.argsort(rank, kind="stable")], np.cumsum(np.bincount(rank))[:-1]):
        tail[children] = np.minimum(chance[children], room[parent[children]])
        room[parent[children]] -= tail[children]
    return (1 - risk.weight) * chance + risk.weight / (1 - risk.level) * tail


def _chances(tree: Tree, level: Level) -> Floats:
    """Each node's probability given its parent. Siblings' sum to their discount, which is no outcome."""
    chance = tree.conditional(level.stage, level.nodes)
    if isinstance(tree, MarkovTree) and (end := tree.chain[level.stage].end) is not None:
        return np.where(tree.markov_states(level.stage, level.nodes) == end, 0.0, chance)
    return chance


def _node_costs(
    problem: Problem, levels: Slice, columns: int, incoming: Floats
) -> tuple["sparse.csr_array[np.float64]", Floats]:
    """Each node's own cost, as a row on the columns of the extensive form and a constant."""
    blocks, constants, handed_down = [], [], np.arange(incoming.size)[None]
    for level, own in zip(
        levels, decisions_by_level(problem, levels, np.arange(columns, dtype=float), incoming), strict=True
    ):
        numbers = problem.numbers(level.stage, level.nodes, level.data)
        column = np.hstack([own.astype(np.int64), handed_down[level.parent]])
        row, at = np.nonzero(numbers.cost)
        blocks.append(sparse.csr_array((numbers.cost[row, at], (row, column[row, at])), (len(own), columns)))
        constants.append(numbers.constant[:, 0])
        handed_down = problem.outgoing(level.stage, own.astype(np.int64))
    return sparse.csr_array(sparse.vstack(blocks, format="csr")), np.concatenate(constants)
