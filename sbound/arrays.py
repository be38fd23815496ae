"""Array types, and the few array idioms that every layer uses."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Shape: TypeAlias = tuple[int, ...]


def expand_ranges(start: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """Every integer of the ranges `start[i]:stop[i]`, and the `i` that each came from."""
    length = stop - start
    owner = np.repeat(np.arange(len(start)), length)
    return np.arange(len(owner)) + (stop - np.cumsum(length))[owner], owner


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """The sum of `values` within each of `groups` groups."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def least_by(group: Ints, values: Floats, groups: int) -> tuple[Floats, Ints]:
    """The least value of each group and its position, or infinity and -1."""
    least, position = np.full(groups, np.inf), np.full(groups, -1)
    np.minimum.at(least, group, values)
    winners = np.flatnonzero(values == least[group])
    np.maximum.at(position, group[winners], winners)
    return least, position


def group_equal_rows(rows: Floats) -> tuple[Ints, Ints]:
    """Where each distinct row first stands, in sorted order, and which of them each row is a copy of."""
    order = np.lexsort(rows.T[::-1])
    ordered, new, copy_of = rows[order], np.ones(len(rows), bool), np.empty(len(rows), np.int64)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    copy_of[order] = np.cumsum(new) - 1
    return order[new], copy_of


def inner(left: Floats, right: Floats) -> float:
    """An inner product that avoids BLAS, whose rounding depends on its thread count."""
    return float((left * right).sum())


def power_of_two(sizes: Floats) -> Floats:
    """The next power of two above each size. Dividing by it changes no digit."""
    power: Floats = np.ldexp(1.0, np.frexp(sizes)[1])
    return power


def least_product(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> Floats:
    """The least product of two intervals, where zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        corners = np.array([low * other_low, low * other_high, high * other_low, high * other_high])
    least: Floats = np.where(np.isnan(corners), 0.0, corners).min(axis=0)
    return least


def components(tails: Ints, heads: Ints, vertices: int) -> Ints:
    """For each vertex of the undirected graph with these edges, the number of its connected component."""
    from scipy.sparse import coo_array, csgraph  # it loads all of scipy.linalg

    graph = coo_array((np.ones(len(tails)), (tails, heads)), (vertices, vertices))
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def sum_by_column(terms: Floats, column: Ints, columns: int) -> Floats:
    """For each row of `terms`, the sum of those with each number in `column`, which is below `columns`."""
    cells = np.arange(len(terms))[:, None] * columns + column
    return sum_by(cells.ravel(), terms.ravel(), len(terms) * columns).reshape(len(terms), columns)


def distinct_rows(table: Floats) -> Ints:
    """The first of each set of rows that agree to about twelve digits, in their order."""
    if len(table) < 2:
        return np.arange(len(table))
    bits = (np.ascontiguousarray(table + 0.0).view(np.int64) + 2**11) >> 12
    return np.sort(np.unique(bits.view(f"V{8 * table.shape[1]}").ravel(), return_index=True)[1])


def beside(tables: Sequence[Floats]) -> Floats:
    """Tables side by side. One that has a single row repeats it."""
    joined = np.empty((max(map(len, tables)), sum(table.shape[1] for table in tables)))
    first = 0
    for table in tables:
        joined[:, first : first + table.shape[1]] = table
        first += table.shape[1]
    return joined


def shared_if_equal(table: Floats) -> Floats:
    """The first row alone, if all the rows are equal."""
    return table[:1] if len(table) > 1 and (table == table[:1]).all() else table
