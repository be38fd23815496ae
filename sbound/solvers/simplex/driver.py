"""Scale a batch of programs, lay out its matrix, and hand it to the compiled simplex method."""

import functools
import importlib.util
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sbound.arrays import Floats, Ints, power_of_two, sum_by
from sbound.solvers.parametric import Pool, Programs, Solutions, Verdict

if TYPE_CHECKING:  # they need numba
    from sbound.solvers.simplex.pivots import Simplex
    from sbound.solvers.simplex.slots import Slots

MAX_ROWS = 250
"""A pivot costs the square of the rows. Beyond about this many, a solver's sparse factors are faster."""
SCALING_ROUNDS = 3


def suits(programs: Programs) -> bool:
    """Whether numba is there, and the programs are small enough to gain by it."""
    return has_numba() and programs.row_lower.shape[1] + _slot_rows(programs.pool) <= MAX_ROWS


@functools.cache
def has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None


def solve_compiled(programs: Programs) -> Solutions:
    """Solve the programs in their order, each from the basis of the one before."""
    from sbound.solvers.simplex import kernel

    pool, count = programs.pool, len(programs.owner)
    own_rows, own_columns = programs.row_lower.shape[1], programs.cost.shape[1]
    units, are_rows, places = geometric_units(programs), pool.upper is None, len(pool.places)
    simplex, held, own_entry, largest = lay_out(programs, units, _slot_rows(pool) or 4 * places + 8)
    verdict, point, duals = (
        np.zeros(count, np.int64),
        np.zeros((count, own_columns)),
        np.zeros((count, own_rows)),
    )
    members, weights = np.zeros((count, places + 1), np.int64), np.zeros((count, places + 1))
    numbers = programs.entries, programs.cost, programs.lower, programs.upper
    kernel.solve_all(
        simplex,
        held,
        tuple(map(_read_only, (*numbers, programs.row_lower, programs.row_upper))),
        tuple(
            map(
                _read_only,
                (
                    units.column[programs.entry_column] / units.row[programs.entry_row],
                    units.column / units.cost,
                    1 / units.column,
                    1 / units.row,
                ),
            )
        ),
        own_entry,
        np.searchsorted(pool.owner, programs.owner),
        np.searchsorted(pool.owner, programs.owner, "right"),
        verdict,
        point,
        duals,
        members,
        weights,
    )
    # The method takes it for granted that a column's limits are in order.
    verdict[np.broadcast_to((programs.lower > programs.upper).any(axis=1), count)] = Verdict.INFEASIBLE
    point *= units.column
    duals *= units.cost / units.row
    if len(largest):
        weights *= (units.cost if are_rows else 1.0) / largest[members]
    return Solutions(verdict, point, duals, members, weights, int(simplex.tally[0]))


def lay_out(programs: Programs, units: "Units", slots: int) -> tuple["Simplex", "Slots", Ints, Floats]:
    """Room for the method, with so many slots for the pool's members.

    Also returns where the programs' own entries go in the matrix, and the unit of each member.
    """
    from sbound.solvers.simplex import pivots
    from sbound.solvers.simplex.slots import Slots

    pool, own_rows, own_columns = programs.pool, programs.row_lower.shape[1], programs.cost.shape[1]
    are_rows, places = pool.upper is None, len(pool.places)
    rows, columns = (own_rows + slots, own_columns) if are_rows else (own_rows, own_columns + slots)

    first_slot, size = own_rows if are_rows else own_columns, columns + rows
    in_slot, in_place = np.repeat(first_slot + np.arange(slots), places), np.tile(pool.places, slots)
    row = np.concatenate([programs.entry_row, in_slot if are_rows else in_place, np.arange(rows)])
    column = np.concatenate(
        [programs.entry_column, in_place if are_rows else in_slot, np.arange(columns, size)]
    )
    by_row = np.argsort(row, kind="stable")
    position, row, column = np.argsort(by_row), row[by_row], column[by_row]
    by_column = np.argsort(column, kind="stable")
    own_entry, slot_entry = position[: len(programs.entry_row)], position[len(programs.entry_row) : -rows]
    simplex = pivots.Simplex(
        np.searchsorted(row, np.arange(rows + 1)),
        column,
        np.where(column >= columns, -1.0, 0.0),
        np.searchsorted(column[by_column], np.arange(size + 1)),
        by_column,
        row,
        cost=np.zeros(size),
        lower=np.zeros(size),
        upper=np.zeros(size),
        value=np.zeros(size),
        reduced=np.zeros(size),
        dual=np.zeros(rows),
        basic=np.zeros(rows, np.int64),
        place=np.zeros(size, np.int64),
        inverse=np.zeros((rows, rows)),
        pivot_row=np.zeros(size),
        pivot_column=np.zeros(rows),
        residual=np.zeros(rows),
        ratio=np.zeros(size),
        candidate=np.zeros(size + 1, np.int64),
        tolerance=np.zeros(2),
        tally=np.zeros(3, np.int64),
    )

    entries = pool.entries * (units.column[pool.places] if are_rows else 1 / units.row[pool.places])
    largest = power_of_two(np.abs(entries).max(axis=1, initial=0.0))
    held = Slots(
        are_rows,
        first_slot,
        pool.places.astype(np.int64),
        np.ascontiguousarray(entries.T / largest),
        pool.value / largest / (1.0 if are_rows else units.cost),
        largest if pool.upper is None else np.minimum(pool.upper * largest, pivots.FAR),
        slot_entry.reshape(slots, places),
        member=np.zeros(slots, np.int64),
        used=np.zeros(slots, np.int64),
        prices=np.zeros(places),
        score=np.zeros(len(largest)),
    )
    return simplex, held, own_entry, largest


def _slot_rows(pool: Pool) -> int:
    """No basis holds more of the pool's rows at their limits than they have places. The rest are a cache."""
    return len(pool.places) + 4 if pool.upper is None else 0


class Units(NamedTuple):
    """Powers of two, in which the entries, the limits and the costs are all near 1."""

    row: Floats
    column: Floats
    cost: float


def geometric_units(programs: Programs) -> Units:
    """Geometric scaling of the matrix, in which one typical member stands for the pool."""
    pool, rows, columns = programs.pool, programs.row_lower.shape[1], programs.cost.shape[1]
    sample = np.abs(pool.entries[:: 1 + len(pool.entries) // 64])
    typical = sample.sum(axis=0) / np.maximum((sample > 0).sum(axis=0), 1)
    spare = np.full(len(pool.places), rows if pool.upper is None else columns)
    row = np.append(programs.entry_row, spare if pool.upper is None else pool.places)
    column = np.append(programs.entry_column, pool.places if pool.upper is None else spare)
    size = np.append(np.abs(programs.entries).max(axis=0), typical)
    row, column, size = row[size > 0], column[size > 0], np.log2(size[size > 0])
    in_row = np.maximum(np.bincount(row, minlength=rows + 1), 1)
    in_column = np.maximum(np.bincount(column, minlength=columns + 1), 1)
    column_unit = np.zeros(columns + 1)
    for _ in range(SCALING_ROUNDS):
        row_unit = sum_by(row, size + column_unit[column], rows + 1) / in_row
        column_unit = sum_by(column, row_unit[row] - size, columns + 1) / in_column
    row_unit, column_unit = 2.0 ** np.round(row_unit), 2.0 ** np.round(column_unit)

    def few(table: Floats) -> Floats:
        return table[:: 1 + len(table) // 4]

    limits = [few(each) / column_unit[:-1] for each in (programs.lower, programs.upper)]
    quantity = _middle(
        [*limits, *(few(each) / row_unit[:-1] for each in (programs.row_lower, programs.row_upper))]
    )
    costs = [few(programs.cost) * column_unit[:-1]]
    if pool.upper is not None:
        costs.append(few(pool.value) * column_unit[-1])
    return Units(row_unit[:-1] * quantity, column_unit[:-1] * quantity, _middle(costs) * quantity)


def _middle(parts: list[Floats]) -> float:
    """A power of two near the median size of the finite numbers other than 0."""
    sizes = np.sort(np.abs(np.concatenate(parts, axis=None)))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(power_of_two(sizes[(len(sizes) - 1) // 2])) if len(sizes) else 1.0


def _read_only(array: Floats) -> Floats:
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
