"""Solve `Programs` one after another, on one resident LP for each owner."""

from collections.abc import Callable, Iterator

import numpy as np

from sbound.arrays import Bools, Floats, Ints, power_of_two
from sbound.solvers.interface import Solution, Status
from sbound.solvers.parametric import Programs, Solutions, Verdict
from sbound.solvers.resident import ResidentLP, Scales, cost_unit
from sbound.subproblem.program import Program
from sbound.subproblem.scaling import LARGEST_LIMIT, row_units

_VERDICTS = {
    Status.OPTIMAL: Verdict.OPTIMAL,
    Status.INFEASIBLE: Verdict.INFEASIBLE,
    Status.UNBOUNDED: Verdict.UNBOUNDED,
}


def solve_in_turn(
    programs: Programs,
    unit: Floats | None,
    resident: Callable[[Program, Scales], ResidentLP],
    raise_if_stopped: Callable[[], None],
) -> Solutions:
    """Each program starts from the basis of the last one with the same owner."""
    count, width, height = len(programs.owner), programs.cost.shape[1], programs.row_lower.shape[1]
    verdict, iterations = np.full(count, Verdict.FAILED, np.int64), 0
    point, row_duals = np.zeros((count, width)), np.zeros((count, height))
    used: dict[int, tuple[Ints, Floats]] = {}
    for index, found in _solutions(programs, unit, resident):
        raise_if_stopped()
        verdict[index] = _VERDICTS.get(found.status, Verdict.FAILED)
        iterations += found.iterations
        if found.point is not None and found.row_duals is not None:
            point[index], row_duals[index] = found.point[:width], found.row_duals[:height]
            weight = found.row_duals[height:] if programs.pool.upper is None else found.point[width:]
            (member,) = weight.nonzero()
            used[index] = member, weight[member]

    places = max((len(member) for member, _ in used.values()), default=0)
    members, weights = np.zeros((count, places), np.int64), np.zeros((count, places))
    first = np.searchsorted(programs.pool.owner, programs.owner)
    for index, (member, weight) in used.items():
        members[index, : len(member)], weights[index, : len(member)] = first[index] + member, weight
    return Solutions(verdict, point, row_duals, members, weights, iterations)


def _solutions(
    programs: Programs, unit: Floats | None, resident: Callable[[Program, Scales], ResidentLP]
) -> Iterator[tuple[int, Solution]]:
    """Each program's index and solution. Only the numbers that differ between programs are sent again."""
    if not len(programs.owner):
        return
    columns, (lower, upper) = _varying(programs.lower, programs.upper)
    rows, (row_lower, row_upper) = _varying(programs.row_lower, programs.row_upper)
    priced, (cost,) = _varying(programs.cost)
    moved, (entries,) = _varying(programs.entries)
    own = _own_scales(programs, unit)
    order = np.argsort(programs.owner, kind="stable")
    for indices in np.split(order, np.flatnonzero(np.diff(programs.owner[order])) + 1):
        first, *others = indices.tolist()
        program = programs.program(first)
        lp = resident(program, _with_pool(own, programs, first))
        yield first, lp.solve()
        # A row's own entries come before those of the pool.
        row = programs.entry_row[moved]
        positions = program.row_start[row] + moved - np.searchsorted(programs.entry_row, row)
        for index in others:
            if len(columns):
                lp.set_limits(columns, lower[index], upper[index])
            if len(rows):
                lp.set_row_limits(rows, row_lower[index], row_upper[index])
            if len(priced):
                lp.set_costs(priced, cost[index])
            if len(moved):
                lp.set_entries(positions, entries[index])
            yield index, lp.solve()


def _varying(*arrays: Floats) -> tuple[Ints, list[Floats]]:
    """The places where some of the arrays differ between programs, and each array's numbers there."""
    arrays = tuple(np.broadcast_arrays(*arrays))
    places = np.flatnonzero(np.any([(each != each[0]).any(axis=0) for each in arrays], axis=0))
    return places, [np.ascontiguousarray(each[:, places]) for each in arrays]


def _own_scales(programs: Programs, unit: Floats | None) -> Scales:
    """For the programs' own columns and rows, by the largest that each number becomes."""
    column = np.ones(programs.cost.shape[1]) if unit is None else unit
    entries = np.abs(programs.entries).max(axis=0) * column[programs.entry_column]
    start = np.searchsorted(programs.entry_row, np.arange(programs.row_lower.shape[1] + 1))
    (row,) = row_units(entries[None], start, programs.row_lower.max(axis=0), programs.row_upper.min(axis=0))
    return Scales(column, row, 1.0)


def _with_pool(own: Scales, programs: Programs, index: int) -> Scales:
    """The scales of one whole program. Each member of the pool gets a largest entry of about 1."""
    pool, members = programs.pool, programs.pool.members_of(int(programs.owner[index]))
    entries, value = np.abs(pool.entries[members]), np.abs(pool.value[members])
    column, row, cost = own.column.copy(), own.row.copy(), np.abs(programs.cost).max(axis=0)
    if pool.upper is None:
        alone = ~np.isin(pool.places, programs.entry_column)
        column[pool.places], size = _balanced(entries, value, column[pool.places], alone)
        row = np.append(row, size)
    else:
        alone = ~np.isin(pool.places, programs.entry_row)
        factor, size = _balanced(entries, 0 * value, 1 / row[pool.places], alone)
        row[pool.places] = 1 / factor
        column, cost = np.append(column, 1 / size), np.append(cost, value)
    return Scales(column, row, cost_unit(cost * column))


def _balanced(entries: Floats, value: Floats, factor: Floats, alone: Bools) -> tuple[Floats, Floats]:
    """A factor for each of the pool's places, and the size of each member once those apply.

    The column of a cost-to-go, and the row that sums a hull's weights, hold only the pool's ones. Nothing
    else sets their scale, so they take that of a typical member's other entries.
    """
    ones = alone & ((entries == 0) | (entries == 1)).all(axis=0)
    others = np.maximum((entries * factor)[:, ~ones].max(axis=1, initial=0.0), value / LARGEST_LIMIT)
    typical = others[(others > 0) & entries[:, ones].any(axis=1)]
    if len(typical):
        factor = np.where(ones, power_of_two(np.median(typical, keepdims=True)), factor)
    return factor, power_of_two((entries * factor).max(axis=1, initial=0.0))
