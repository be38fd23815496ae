"""Solve nodes with the inner approximation as their cost-to-go, and check what the solves decide.

A solution counts only as decisions and weights on the hull's points. The state that the node hands on is set
to exactly what those weights give, the checker judges the decisions with it, and the weights price it.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.loop import reach_after
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.subproblems import Subproblems, nearby_order
from sbound.solvers.interface import Status
from sbound.solvers.parametric import Pool, Programs, Verdict
from sbound.subproblem.checker import Violation, checked_cost
from sbound.subproblem.program import TOLERANCE
from sbound.value_functions.hull import Hull


@dataclass
class InnerValues:
    value: Floats
    """For each node, the checked cost of its decisions plus their cost-to-go. Infinity if it has none."""
    decisions: Floats
    iterations: int = 0
    failure: str = ""


def solve_inner(work: Workspace, nodes: Subproblems, hull: Hull, thorough: bool = False) -> InnerValues:
    """A wrong verdict of infeasible only loses a vertex, so only `thorough` solves confirm one."""
    template, handed_on = work.problem.templates[nodes.stage], nodes.handed_on
    ending = np.flatnonzero(futures_of(work.problem)[nodes.stage].discount == 0)
    hull = Hull.join([hull, Hull.nothing_follows(ending, len(handed_on))])
    hull = hull[~hull.is_vertex] if nodes.recession else hull
    pool, centre = _as_columns(hull, template.rows.size)
    limits = np.append(-centre, float(not nodes.recession))
    found = InnerValues(np.full(len(nodes), np.inf), np.full((len(nodes), template.width), np.nan))
    for rows, batch in nodes.batches():
        programs = (
            batch.programs(pool)
            .with_rows(limits)
            .with_entries(pool.places[:-1], handed_on, -np.ones(len(centre)))
        )
        solved = batch.solve(work, programs)
        if (solved.verdict == Verdict.UNBOUNDED).any():  # any checked decisions give an upper value
            programs = batch.within_reach(programs, reach_after(0))
            solved = batch.solve(work, programs)
        found.iterations += solved.iterations
        good = np.flatnonzero((solved.verdict == Verdict.OPTIMAL) & (not batch.has_integers))
        part = batch if len(good) == len(batch) else batch[good]
        judged = _judge(part, hull, solved.point[good], solved.members[good], solved.weights[good])
        found.value[rows[good]], found.decisions[rows[good]] = judged
        hopeless = (solved.verdict == Verdict.INFEASIBLE) & (not thorough)
        for row in np.flatnonzero(np.isinf(found.value[rows]) & ~hopeless)[
            : None if thorough else tuning.RETRIES
        ]:
            solution = batch.solve_safely(work, programs, int(row))
            if solution.status is Status.FAILED:
                found.failure = solution.detail
                return found
            if solution.point is not None:
                own, weights = np.split(solution.point[None], [template.width], axis=1)
                members = np.arange(len(hull))[None, pool.members_of(int(batch.future[row]))]
                one = rows[row : row + 1]
                found.value[one], found.decisions[one] = _judge(nodes[one], hull, own, members, weights)
    return found


def hull_values(work: Workspace, hull: Hull, futures: Ints, states: Floats) -> Floats:
    """Each future's hull at its row of `states`, or infinity outside it. It is unchecked, and only steers."""
    values = np.full(len(futures), np.inf)
    if len(futures) and hull.is_vertex.any():
        order = nearby_order(states, rescale=True)
        order = order[np.argsort(futures[order], kind="stable")]
        (pool, centre), none, nothing = _as_columns(hull, 0), np.zeros(0, np.int64), np.zeros((1, 0))
        limits = np.column_stack([states[order] - centre, np.ones(len(order))])
        solved = work.solve_batch(Programs(none, none, *[nothing] * 4, limits, limits, futures[order], pool))  # type: ignore[arg-type, call-arg]
        inside = solved.verdict == Verdict.OPTIMAL
        values[order[inside]] = (solved.weights * hull.height[solved.members]).sum(axis=1)[inside]
    return values


def _as_columns(hull: Hull, first_row: int) -> tuple[Pool, Floats]:
    """A column for each point, in a row for each state and one for the sum of the vertices' weights.

    The vertices are counted from a centre, which is also returned, and their values from each node's least.
    That changes no solution, and keeps the digits in which they differ.
    """
    vertices = hull[hull.is_vertex]
    centre = vertices.point.mean(axis=0) if len(vertices) else np.zeros(hull.point.shape[1])
    least = np.full(hull.node.max(initial=0) + 1, np.inf)
    np.minimum.at(least, vertices.node, vertices.height)
    entries = np.column_stack([hull.point - centre * hull.is_vertex[:, None], hull.is_vertex])
    entries[:, :-1][np.abs(entries[:, :-1]) <= 1e-14 * np.abs(centre) * hull.is_vertex[:, None]] = 0.0
    value = hull.height - np.where(hull.is_vertex, least[hull.node], 0.0)
    places = first_row + np.arange(entries.shape[1])
    return Pool(places, entries, value, hull.node, np.where(hull.is_vertex, 2.0, np.inf)), centre


def _judge(
    nodes: Subproblems, hull: Hull, points: Floats, members: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """The value of each solution, or infinity if it fails the check; and its decisions."""
    if not len(nodes):
        return np.zeros(0), points
    decisions, handed_on = np.clip(points, nodes.numbers.lower, nodes.numbers.upper), nodes.handed_on
    states, cost_to_go = (
        np.zeros((len(nodes), len(handed_on))),
        np.full(len(nodes), 0 if nodes.recession else np.inf),
    )
    if len(hull):
        weights, is_vertex = (
            np.maximum(weights, 0.0) * (hull.node[members] == nodes.future[:, None]),
            hull.is_vertex[members],
        )
        total = (weights * is_vertex).sum(axis=1, keepdims=True)
        weights = np.where(is_vertex, weights / np.where(total > 0, total, 1.0), weights)
        states = np.einsum("pm,pms->ps", weights, hull.point[members])
        cost_to_go = np.where(
            (total[:, 0] > 0) | nodes.recession, (weights * hull.height[members]).sum(axis=1), np.inf
        )
    if nodes.has_integers:  # these must stay exact
        whole = nodes.problem.templates[nodes.stage].integer[handed_on]
        states = np.where(
            whole & (np.abs(states - decisions[:, handed_on]) <= TOLERANCE), decisions[:, handed_on], states
        )
    decisions[:, handed_on] = states
    return (_direction_costs if nodes.recession else checked_costs)(nodes, decisions) + cost_to_go, decisions


def checked_costs(nodes: Subproblems, decisions: Floats) -> Floats:
    """What the checker says that each node's decisions cost, or infinity for those that it refuses."""
    try:
        return checked_cost(
            nodes.problem, nodes.stage, np.zeros_like(nodes.future), nodes.states, decisions, nodes.data
        )
    except Violation:
        if len(nodes) == 1:
            return np.full(1, np.inf)
    halves = slice(len(nodes) // 2), slice(len(nodes) // 2, None)
    return np.concatenate([checked_costs(nodes[half], decisions[half]) for half in halves])


def _direction_costs(nodes: Subproblems, directions: Floats) -> Floats:
    """The same for directions. Any multiple of one may be taken, so it may miss a limit only by rounding."""
    template, numbers = nodes.problem.templates[nodes.stage], nodes.numbers
    values = np.column_stack([directions, nodes.states])
    terms = values[:, template.entry_column] * numbers.entries
    total, slack = template.sum_rows(terms), tuning.ROUNDED_MISS * template.sum_rows(np.abs(terms))
    sound = ((total >= numbers.row_lower - slack) & (total <= numbers.row_upper + slack)).all(axis=1)
    sound &= ((directions >= numbers.lower) & (directions <= numbers.upper)).all(axis=1)
    return np.where(sound, (values * numbers.cost).sum(axis=1), np.inf)
