"""Solve a program that may have big-M rows, and show the solver only coefficients that are safe.

The rows' limits seldom say how large an M must be, but the objective does: no optimum costs more than a known
point. So a first solve with a modest M finds a point, and its cost gives the M for the solve that proves the
bound. A row whose M is still too large is left out of that solve, which can only lower the bound.
"""

import math
from dataclasses import replace

import numpy as np

from sbound.solvers.interface import Backend, Clock, Effort, Solution, Status
from sbound.solvers.solve import solve
from sbound.subproblem.big_m import BIG, MODEST, UNSOUND, BigMRows
from sbound.subproblem.program import Program


def solve_tightened(
    backend: Backend, program: Program, effort: Effort, clock: Clock, need_point: bool
) -> Solution:
    """The same as `solve`, to which a program with no big-M row goes unchanged."""
    if (rows := BigMRows.of(program)) is None:
        return solve(backend, program, effort, clock, need_point)
    needed, modest = rows.needed(), MODEST * rows.quantity
    if (rows.largest(needed) <= modest).all():
        return solve(backend, rows.held_to(needed), effort, clock, need_point)

    effort = replace(effort, time_limit=effort.time_limit / 2)
    first = solve(backend, rows.held_to(np.minimum(needed, modest)), effort, clock, need_point)
    if first.status is Status.UNBOUNDED:
        return first
    points = [] if first.point is None else [first.point]
    cutoff = min(map(program.objective, points), default=math.inf)
    needed = rows.needed(cutoff)
    if first.point is not None and (rows.largest(needed) <= modest).all():
        return replace(first, bound=min(first.bound, cutoff))

    unsound = rows.largest(needed) >= UNSOUND * rows.quantity
    while True:
        proving = replace(rows.held_to(needed, without=unsound), start=first.point)
        second = solve(backend, proving, effort, clock, need_point and not points)
        # A row is a true capacity if the quantities in it come near its M, or if nothing else limits them.
        capacities = unsound & (second.status is Status.UNBOUNDED)
        if second.point is not None:
            capacities = unsound & (rows.largest(needed) < BIG * rows.used(second.point))
        if not capacities.any():
            break
        unsound &= ~capacities
    if second.status is Status.UNBOUNDED or (not points and (second.point is None or not unsound.any())):
        return second
    if second.point is not None and (not unsound.any() or rows.held_to(needed).satisfies_rows(second.point)):
        points.append(second.point)
    elif unsound.any() and need_point:  # a point is checked, so any program may suggest one
        if (point := solve(backend, rows.held_to(needed), effort, clock, need_point).point) is not None:
            points.append(point)
        if not points:
            return Solution(Status.FAILED, detail="no point was found that meets its big-M rows")
    best = min(points, key=program.objective, default=None)
    exact = second.status is Status.OPTIMAL and not unsound.any()
    return Solution(
        Status.OPTIMAL if exact else Status.LIMIT,
        min(second.bound, math.inf if best is None else program.objective(best)),
        best,
        detail=second.detail if second.status is Status.FAILED else "",
        iterations=first.iterations + second.iterations,
    )
