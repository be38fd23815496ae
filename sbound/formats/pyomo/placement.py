"""Give each column and row the earliest stage that provably leaves the optimum as it is.

A variable that no node lists belongs to its scenario, and so to the last stage. Left there, it would make a
state of everything that its rows read. Two arguments move it up.
"""

import numpy as np

from sbound.arrays import Bools, Ints, components
from sbound.formats.pyomo.scenarios import Scenarios
from sbound.formats.pyomo.table import NONE, Part, Table


def place(scenarios: Scenarios) -> tuple[Ints, Ints]:
    """The stage of each column, and of each row."""
    table, last = scenarios.table, len(scenarios.levels) - 1
    known = _known_at(scenarios)
    of_row, of_column = table.row != NONE, (table.column != NONE) & (table.row == NONE)
    row_known = _latest(table.row[of_row], known[of_row], len(scenarios.rows))
    column_known = _latest(table.column[of_column], known[of_column], len(scenarios.columns))

    stage = np.array([last if each.stage == NONE else each.stage for each in scenarios.columns], np.int64)
    entries = table.cells(Part.ENTRY)
    for early in range(last):
        while len(columns := _determined(table, entries, row_known <= early, stage > early)):
            stage[columns] = early

    row, column = table.row[entries], table.column[entries]
    loose = stage == last
    stage[loose] = _self_contained(row, column, loose, row_known, np.where(loose, column_known, stage))[loose]
    return stage, np.maximum(row_known, _latest(row, stage[column], len(row_known)))


def _known_at(scenarios: Scenarios) -> Ints:
    """For each cell, the first stage at which the scenarios of every node agree on it."""
    table = scenarios.table
    disagreements = np.zeros(table.varying.shape[1], np.int64)
    for level in scenarios.levels[:-1]:
        disagreements += (table.varying != table.varying[level.starts[level.node]]).any(axis=0)
    known = np.zeros(len(table.place), np.int64)
    known[table.varies] = disagreements[table.place[table.varies]]
    return known


def _determined(table: Table, entries: Ints, row_is_known: Bools, is_later: Bools) -> Ints:
    """The columns that are the only later one in a known equation.

    All the scenarios of a node share the rest of that equation, so they cannot differ in such a column.
    """
    equations = table.cells(Part.EQUATION)
    usable = row_is_known & _never_zero(table, equations)
    later = entries[is_later[table.column[entries]]]
    usable &= np.bincount(table.row[later], minlength=len(usable)) == 1
    alone = later[usable[table.row[later]]]
    return table.column[alone[_never_zero(table, alone)]]


def _self_contained(row: Ints, column: Ints, loose: Bools, row_known: Ints, column_known: Ints) -> Ints:
    """For each loose column, the stage that knows all about its group: the loose columns that rows join.

    From then on, every scenario of a node solves the same small problem for that group, which touches nothing
    else. So they may as well all take the best one's answer.
    """

    count, joins = len(loose), loose[column]
    group = components(column[joins], count + row[joins], count + len(row_known))
    row_ready = np.maximum(row_known, _latest(row, column_known[column], len(row_known)))
    ready = _latest(group, np.concatenate([column_known, row_ready]), len(group))
    return ready[group[:count]]


def _never_zero(table: Table, cells: Ints) -> Bools:
    found: Bools = table.first[cells] != 0
    varies = table.varies[cells]
    found[varies] = table.values(cells[varies]).all(axis=0)
    return found


def _latest(group: Ints, stages: Ints, groups: int) -> Ints:
    latest = np.zeros(groups, np.int64)
    np.maximum.at(latest, group, stages)
    return latest
