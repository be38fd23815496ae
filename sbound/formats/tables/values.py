"""The numbers of a sheet, gathered by stage. Both forms of CSV table use them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError, warn
from sbound.formats.tables.headings import Filled, arrange
from sbound.formats.tables.numbers import read_numbers
from sbound.formats.tables.sheet import Sheet
from sbound.text import counted
from sbound.trees.explicit import StoredStage, StoredTree
from sbound.trees.fields import Layout, pack


@dataclass(frozen=True)
class StageRows:
    """The nodes of one stage in the order of their parents, each with the row that holds its data."""

    rows: Ints
    parent: Ints
    conditional: Floats
    names: list[str] | None


class Values:
    """Every column but `keys`. An empty cell is NaN."""

    def __init__(self, sheet: Sheet, *keys: str) -> None:
        self._sheet = sheet
        chances, skipped = sheet.find("probability", "probabilities", "prob"), set(map(sheet.find, keys))
        columns = [at for at, heading in enumerate(sheet.headings) if heading and at not in skipped]
        self.data = read_numbers(sheet, columns, chances)
        self.remarks = [column for column in columns if column not in self.data]
        self.probability = None if chances is None else self.data.pop(chances)
        if self.remarks:
            listed = ", ".join(sheet.headings[column] for column in self.remarks)
            warn(f"{sheet.at_headings}: these columns hold no numbers, and were left out: {listed:.200}")
        if self.probability is not None:
            for row in np.flatnonzero((self.probability < 0) | (self.probability > 1 + 1e-6))[:1]:
                raise InputError(
                    f"{sheet.at(row)}: the probability is {self.probability[row]:g}; "
                    "give a number from 0 to 1, or a percentage with its % sign"
                )

    def filled(self, rows: Ints) -> list[int]:
        """The columns that the rows of one stage have values in. All of them must, or none."""
        columns = []
        for column, values in self.data.items():
            empty = np.isnan(values[rows])
            if not empty.any():
                columns.append(column)
            elif not empty.all():
                raise InputError(
                    f"{self._sheet.at(rows[empty].min())}: there is no value under "
                    f"'{self._sheet.headings[column]}', though line {self._sheet.lines[rows[~empty].min()]} "
                    "of the same stage has one. Fill it in, and check that the file is complete."
                )
        return columns

    def table(self, rows: Ints, columns: list[int]) -> Floats:
        return pack([self.data[column][rows] for column in columns], len(rows))

    def tree(self, stages: Sequence[StageRows], wanted: Sequence[Layout] | None) -> StoredTree:
        sheet, columns = self._sheet, [self.filled(stage.rows) for stage in stages]
        filled = [
            Filled([sheet.headings[column] for column in own], sheet.at(stage.rows.min()))
            for stage, own in zip(stages, columns, strict=True)
        ]
        stored = []
        for stage, own, fields in zip(stages, columns, arrange(sheet.path, filled, wanted), strict=True):
            data = self.table(stage.rows, [own[at] for at in fields.positions])
            stored.append(StoredStage(stage.parent, stage.conditional, fields.layout, data, stage.names))
        tree = StoredTree(stored)
        self._warn_of_early_ends(tree, stages)
        return tree

    def _warn_of_early_ends(self, tree: StoredTree, stages: Sequence[StageRows]) -> None:
        """A table that has lost its last rows can still be a tree."""
        for stage, each in enumerate(stages[:-1]):
            start, stop = tree.children(stage, np.arange(len(each.rows)))
            for row in each.rows[start == stop][:1]:
                early = counted(tree.scenarios - tree.widths[-1], "scenario")
                warn(
                    f"{self._sheet.at(row)}: a scenario ends here, before the last stage ({early} in all). "
                    "If that is not meant, the file has lost rows."
                )
                return
