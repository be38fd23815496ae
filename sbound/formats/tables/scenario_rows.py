"""A table with one row per scenario and stage. Scenarios share a node while their histories are the same."""

from collections.abc import Sequence

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by
from sbound.errors import InputError, warn
from sbound.formats.tables.sheet import Sheet
from sbound.formats.tables.values import StageRows, Values
from sbound.trees.base import MAX_STAGES
from sbound.trees.explicit import StoredTree
from sbound.trees.fields import Layout
from sbound.trees.probabilities import given_parent, normalise


def scenario_tree(sheet: Sheet, wanted: Sequence[Layout] | None) -> StoredTree:
    values, labels = Values(sheet, "scenario", "node"), sheet.keys("scenario")
    scenario = _codes(labels)
    stage_rows = _stage_rows(sheet, values, scenario, labels)
    chance = _chances(sheet, values, scenario, labels)
    histories = _Histories(sheet, values)
    node = np.zeros(len(chance), np.int64)  # each scenario's, at the latest stage
    weight, members = np.ones(1), np.array([len(chance)])
    stages: list[StageRows] = []
    for rows in stage_rows:
        alive, above = scenario[rows], node[scenario[rows]]
        going_on = np.bincount(above, minlength=len(members))
        for row in rows[going_on[above] < members[above]][:1]:
            raise InputError(
                f"{sheet.at(row)}: scenario '{labels[row]}' goes on, but another with the same history has "
                "ended. Add that one's missing rows, and check that the file is complete."
            )
        node[alive], first = histories.split(rows, above, is_root=not stages, is_last=rows is stage_rows[-1])
        parent, own_weight = above[first], sum_by(node[alive], chance[alive], len(first))
        conditional = given_parent(own_weight, weight, parent)
        names = [f"{labels[row]}/{len(stages)}" for row in rows[first].tolist()]
        stages.append(StageRows(rows[first], parent, conditional if stages else np.ones(1), names))
        weight, members = own_weight, np.bincount(node[alive])
    return values.tree(stages, wanted)


def _codes(names: list[str]) -> Ints:
    """A number for each name, in the order in which they first occur."""
    code: dict[str, int] = {}
    return np.array([code.setdefault(name, len(code)) for name in names], np.int64)


def _stage_rows(sheet: Sheet, values: Values, scenario: Ints, labels: list[str]) -> list[Ints]:
    """Each stage's rows, in the order of their scenarios."""
    given = values.data.pop(sheet.require("stage"), np.full(len(scenario), np.nan))
    for row in np.flatnonzero(~np.isfinite(given))[:1]:
        raise InputError(f"{sheet.at(row)}: the stage must be a number, such as 0 for the first")
    numbers, stage = np.unique(given, return_inverse=True)
    if len(numbers) > MAX_STAGES:
        raise InputError(f"{sheet.path} has {len(numbers):,} stages; the limit is {MAX_STAGES:,}")
    order = np.lexsort((stage, scenario))
    expected = np.arange(len(order)) - np.searchsorted(scenario[order], scenario[order])
    for at in np.flatnonzero(stage[order] != expected)[:1]:
        row = order[at]
        fault = "a second row" if stage[row] < expected[at] else "no row"
        raise InputError(
            f"{sheet.at(row)}: scenario '{labels[row]}' has {fault} for stage "
            f"{numbers[min(stage[row], expected[at])]:g}; give it one for each stage"
        )
    steps = np.diff(numbers)
    for at in np.flatnonzero(steps > steps.min(initial=np.inf) * (1 + 1e-9))[:1]:
        where = sheet.at(np.argmax(stage == at + 1))
        warn(f"{where}: stage {numbers[at + 1]:g} was taken to follow stage {numbers[at]:g} directly")
    return np.split(np.lexsort((scenario, stage)), np.cumsum(np.bincount(stage))[:-1])


def _chances(sheet: Sheet, values: Values, scenario: Ints, labels: list[str]) -> Floats:
    """Each scenario's probability, which any of its rows may give."""
    count, given = int(scenario.max()) + 1, values.probability
    if given is None:
        warn(f"{sheet.at_headings}: there is no column 'probability', so the scenarios are equally likely")
        return np.full(count, 1 / count)
    chance, filled = np.full(count, np.nan), ~np.isnan(given)
    chance[scenario[filled][::-1]] = given[filled][::-1]
    for row in np.flatnonzero(np.isnan(chance[scenario]))[:1]:
        raise InputError(f"{sheet.at(row)}: scenario '{labels[row]}' has no probability; give it one")
    for row in np.flatnonzero(filled & (given != chance[scenario]))[:1]:
        raise InputError(
            f"{sheet.at(row)}: scenario '{labels[row]}' has the probability {given[row]:g} here, and "
            f"{chance[scenario[row]]:g} on another row. Give that of the whole scenario on each."
        )
    return normalise(chance, f"{sheet.path}, lines {sheet.lines[0]} to {sheet.lines[-1]}")


class _Histories:
    """Tells scenarios apart by their data, or by the column `node` if there is one."""

    def __init__(self, sheet: Sheet, values: Values) -> None:
        self._sheet, self._values = sheet, values
        self._named = None if sheet.find("node") is None else _codes(sheet.keys("node"))
        self._remarks = {column: _codes(sheet.names(column)) for column in values.remarks}

    def split(self, rows: Ints, above: Ints, is_root: bool, is_last: bool) -> tuple[Ints, Ints]:
        """For some rows of one stage and their parents: each row's node, and each node's first row."""
        columns = self._values.filled(rows)
        data = self._values.table(rows, columns)
        keys = np.column_stack([above, data if self._named is None else self._named[rows]]).astype(float)
        order = np.lexsort(keys.T[::-1])
        ordered = keys[order]
        new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
        if self._named is None and not is_last:
            self._warn_of_near_misses(rows[order], ordered, new)
        first = order[new]
        by_parent = np.lexsort((first, above[first]))
        node = np.empty(len(rows), np.int64)
        node[order] = np.argsort(by_parent)[np.cumsum(new) - 1]
        first = first[by_parent]

        twin = np.zeros(len(rows), np.int64) if is_root else first[node]
        for at, column in np.argwhere(data != data[twin])[:1]:
            fix = "Begin every scenario with the same row." if is_root else "A node has one set of data."
            raise self._conflict(rows[at], rows[twin[at]], columns[column], fix)
        if is_root and len(first) > 1:
            raise InputError(f"{self._sheet.at(rows[first[1]])}: all scenarios must begin at the same node")
        if self._named is None and not (is_root or is_last):
            self._refuse_telling_remarks(rows, rows[twin])
        return node, first

    def _refuse_telling_remarks(self, rows: Ints, twins: Ints) -> None:
        for column, codes in self._remarks.items():
            for at in np.flatnonzero(codes[rows] != codes[twins])[:1]:
                fix = (
                    "Their numbers agree, so it is unclear whether the scenarios have parted. "
                    "Delete the column, or name each row's node in a column 'node'."
                )
                raise self._conflict(rows[at], twins[at], column, fix)

    def _warn_of_near_misses(self, rows: Ints, keys: Floats, new: Bools) -> None:
        """Scenarios that rounding has parted would let a decision know the future."""
        near = np.isclose(keys[1:], keys[:-1], rtol=1e-12, atol=0).all(axis=1)
        for at in np.flatnonzero(near & new[1:])[:1]:
            warn(
                f"{self._sheet.at(rows[at + 1])} differs from line {self._sheet.lines[rows[at]]} only in its "
                "last digits, so the two scenarios part there. If they should not, make the numbers equal."
            )

    def _conflict(self, row: int, other: int, column: int, fix: str) -> InputError:
        sheet = self._sheet
        return InputError(
            f"{sheet.at(row)}: '{sheet.headings[column]}' differs from line {sheet.lines[other]}. {fix}"
        )
