"""A table with one row per scenario and stage, or per scenario if there is one stage after the root.

Scenarios share a node while their histories are the same.
"""

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by
from sbound.errors import InputError, warn
from sbound.formats.tables.sequences import Sequences
from sbound.formats.tables.sheet import Sheet, codes
from sbound.formats.tables.values import StageRows, Values
from sbound.trees.base import MAX_STAGES, Tree
from sbound.trees.explicit import StoredTree
from sbound.trees.probabilities import given_parent, normalise

_ONE_ROOT = (
    "Begin every scenario with the same row. If they do part at once, give each an earlier row without data."
)


def scenario_tree(sheet: Sheet, model: Tree | None) -> StoredTree:
    values, labels = Values(sheet, "scenario", "node"), sheet.keys("scenario")
    scenarios = Sequences(sheet, "scenario", labels)
    has_stages = sheet.find("stage") is not None
    if not has_stages:
        _refuse_summary(sheet, labels)
    numbers = values.stages() if has_stages else np.ones(len(labels))
    scenario, stage_rows = scenarios.owner, _stage_rows(sheet, numbers, scenarios)
    chance = _chances(values, scenarios)
    histories = _Histories(sheet, values)
    node = np.zeros(len(chance), np.int64)  # each scenario's, at the latest stage
    weight, members = np.ones(1), np.array([len(chance)])
    stages: list[StageRows] = []
    if not has_stages or histories.lack_root(stage_rows, numbers.min(), model):
        stages.append(StageRows(np.array([values.add_root()]), node[:1].copy(), np.ones(1), ["root"]))
        if values.probability is None:  # to the last digit, what a table of nodes would give
            chance = normalise(chance, sheet.source)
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
    return values.tree(stages, model)


def _refuse_summary(sheet: Sheet, labels: list[str]) -> None:
    """With one row per scenario, a spreadsheet's total would pass for one. 'Average' may name a real one."""
    numbered = sum(label[-1].isdigit() for label in labels) > len(labels) / 2
    words = ("total", "totals", "grandtotal", "sum", *(("average", "mean") if numbered else ()))
    for row in (row for row, label in enumerate(labels) if label.casefold().replace(" ", "") in words):
        raise InputError(
            f"{sheet.at(row)}: '{labels[row]}' looks like a summary of the other rows. Delete the row, or "
            "give the scenario another name."
        )


def _stage_rows(sheet: Sheet, given: Floats, scenarios: Sequences) -> list[Ints]:
    """Each stage's rows, in the order of their scenarios."""
    numbers, stage = np.unique(given, return_inverse=True)
    if len(numbers) > MAX_STAGES:
        raise InputError(f"{sheet.source} has {len(numbers):,} stages; the limit is {MAX_STAGES:,}")
    stage_rows, steps = scenarios.rows_by_stage(stage, numbers), np.diff(numbers)
    for at in np.flatnonzero(steps > steps.min(initial=np.inf) * (1 + 1e-9))[:1]:
        where = sheet.at(np.argmax(stage == at + 1))
        warn(f"{where}: stage {numbers[at + 1]:g} was taken to follow stage {numbers[at]:g} directly")
    return stage_rows


def _chances(values: Values, scenarios: Sequences) -> Floats:
    if values.probability is not None:
        return scenarios.probabilities(values.probability)
    warn(f"{values.sheet.at_headings}: there is no column 'probability', so the scenarios are equally likely")
    return np.full(scenarios.count, 1 / scenarios.count)


class _Histories:
    """Tells scenarios apart by their data, or by the column `node` if there is one."""

    def __init__(self, sheet: Sheet, values: Values) -> None:
        self._sheet, self._values = sheet, values
        self._named = None if sheet.find("node") is None else codes(sheet.keys("node"))
        self._remarks = {column: codes(sheet.names(column)) for column in values.remarks}

    def lack_root(self, stage_rows: list[Ints], first_stage: float, model: Tree | None) -> bool:
        """Whether the table begins after the root: the scenarios differ at once, at a stage that is not 0."""
        rows = stage_rows[0]
        data = self._values.table(rows, self._values.filled(rows))
        if (data == data[0]).all() and (self._named is None or len(set(self._named[rows])) == 1):
            return False
        if model is not None:
            return len(stage_rows) + 1 == model.stages and (first_stage != 0 or model.random_start)
        if len(stage_rows) == 1:
            return first_stage != 0
        # Where the root is counted as stage 1, one wrong cell must not add a stage.
        is_slip = (
            len(rows) > 2 and data.shape[1] > 1 and (data != np.sort(data, 0)[len(rows) // 2]).sum() == 1
        )
        if first_stage != 1 or is_slip:
            return False
        warn(
            f"{self._sheet.at(rows[0])}: the scenarios differ at stage 1, so an empty root was put before it"
        )
        return True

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
            fix = _ONE_ROOT if is_root else "A node has one set of data."
            raise self._conflict(rows[at], rows[twin[at]], columns[column], fix)
        if is_root and len(first) > 1:
            raise InputError(f"{self._sheet.at(rows[first[1]])}: all scenarios must begin at the same node")
        if self._named is None and not (is_root or is_last):
            self._refuse_telling_remarks(rows, rows[twin])
        return node, first

    def _refuse_telling_remarks(self, rows: Ints, twins: Ints) -> None:
        for column, code in self._remarks.items():
            for at in np.flatnonzero(code[rows] != code[twins])[:1]:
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
                f"{self._sheet.at(rows[at + 1])} differs from {self._sheet.line(rows[at])} only in its "
                "last digits, so the two scenarios part there. If they should not, make the numbers equal."
            )

    def _conflict(self, row: int, other: int, column: int, fix: str) -> InputError:
        sheet = self._sheet
        return InputError(
            f"{sheet.at(row)}: '{sheet.headings[column]}' differs from {sheet.line(other)}. {fix}"
        )
