"""The numbers of a sheet, gathered by stage. Every form of table uses them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError, warn
from sbound.formats.tables.headings import Filled, arrange
from sbound.formats.tables.numbers import read_numbers
from sbound.formats.tables.sheet import PROBABILITY, Sheet
from sbound.text import counted
from sbound.trees.base import Tree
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
        self.sheet = sheet
        chances, skipped = sheet.find(*PROBABILITY), set(map(sheet.find, keys))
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

    def add_root(self) -> int:
        """Add a row without data, for a root that the table leaves out, and return its position."""
        self.data = {column: np.append(values, np.nan) for column, values in self.data.items()}
        if self.probability is not None:
            self.probability = np.append(self.probability, 1.0)
        self.sheet = replace(self.sheet, lines=np.append(self.sheet.lines, self.sheet.lines[0]))
        return len(self.sheet.lines) - 1

    def stages(self) -> Floats:
        """Take the column `stage` out of the data."""
        given = self.data.pop(self.sheet.require("stage"), np.full(len(self.sheet.lines), np.nan))
        for row in np.flatnonzero(~np.isfinite(given))[:1]:
            raise InputError(f"{self.sheet.at(row)}: the stage must be a number, such as 0 for the first")
        return given

    def filled(self, rows: Ints) -> list[int]:
        """The columns that the rows of one stage have values in. All of them must, or none."""
        columns = []
        for column, values in self.data.items():
            empty = np.isnan(values[rows])
            if not empty.any():
                columns.append(column)
            elif not empty.all():
                raise InputError(
                    f"{self.sheet.at(rows[empty].min())}: there is no value under "
                    f"'{self.sheet.headings[column]}', though {self.sheet.line(rows[~empty].min())} "
                    "of the same stage has one. Fill it in, and check that the file is complete."
                )
        return columns

    def headed(self, rows: Ints, columns: list[int]) -> Filled:
        return Filled([self.sheet.headings[column] for column in columns], self.sheet.at(rows.min()))

    def table(self, rows: Ints, columns: list[int]) -> Floats:
        return pack([self.data[column][rows] for column in columns], len(rows))

    def fields(self, stage_rows: Sequence[Ints], model: Tree | None) -> list[tuple[Layout, Floats]]:
        """Each stage's layout and data: for the fields of a model's own tree, or else for all."""
        columns = [self.filled(rows) for rows in stage_rows]
        filled = [self.headed(*pair) for pair in zip(stage_rows, columns, strict=True)]
        arranged = zip(stage_rows, columns, arrange(self.sheet.source, filled, model), strict=True)
        found = [
            (each.layout, self.table(rows, [own[at] for at in each.positions]))
            for rows, own, each in arranged
        ]
        if model is not None and not columns[0]:
            found[0] = model.layout(0), model.data(0, np.zeros(1, np.int64))
        return found

    def tree(self, stages: Sequence[StageRows], model: Tree | None) -> StoredTree:
        fields = self.fields([stage.rows for stage in stages], model)
        tree = StoredTree(
            [
                StoredStage(stage.parent, stage.conditional, layout, data, stage.names)
                for stage, (layout, data) in zip(stages, fields, strict=True)
            ]
        )
        self._warn_of_early_ends(tree, stages)
        return tree

    def _warn_of_early_ends(self, tree: StoredTree, stages: Sequence[StageRows]) -> None:
        """A table that has lost its last rows can still be a tree."""
        for stage, each in enumerate(stages[:-1]):
            start, stop = tree.children(stage, np.arange(len(each.rows)))
            for row in each.rows[start == stop][:1]:
                early = counted(tree.scenarios - tree.widths[-1], "scenario")
                warn(
                    f"{self.sheet.at(row)}: a scenario ends here, before the last stage ({early} in all). "
                    "If that is not meant, the file has lost rows."
                )
                return
