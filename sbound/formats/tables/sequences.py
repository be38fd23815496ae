"""Sort the rows of a table into its scenarios or paths, each with one row for each stage."""

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.formats.tables.sheet import Sheet, codes
from sbound.trees.probabilities import normalise


class Sequences:
    """`noun` is what the table calls one, and `labels` holds the name on each row."""

    def __init__(self, sheet: Sheet, noun: str, labels: list[str]) -> None:
        self._sheet, self._noun, self._labels = sheet, noun, labels
        self.owner = codes(labels)
        """The scenario or path of each row. They count in the order in which they first appear."""
        self.count = int(self.owner.max()) + 1

    def describe(self, row: int | np.integer) -> str:
        """The start of a message about a row."""
        name = self._labels[row]
        return f"{self._sheet.at(row)}: " + (f"{self._noun} '{name}'" if name else f"the {self._noun}")

    def rows_by_stage(self, stage: Ints, numbers: Floats) -> list[Ints]:
        """Each stage's rows, in the order of their owners. `stage` holds positions in `numbers`."""
        order = np.lexsort((stage, self.owner))
        expected = np.arange(len(order)) - np.searchsorted(self.owner[order], self.owner[order])
        for at in np.flatnonzero(stage[order] != expected)[:1]:
            row = order[at]
            if stage[row] > expected[at]:
                raise InputError(
                    f"{self.describe(row)} has no row for stage {numbers[expected[at]]:g}; "
                    "give it one for each stage"
                )
            raise InputError(
                f"{self.describe(row)} has a second row for stage {numbers[stage[row]]:g}, after "
                f"{self._sheet.line(order[at - 1])}. Delete one, or tell them apart in the column "
                f"'{self._noun}', or in an index column that has the same labels for every {self._noun}."
            )
        return np.split(np.lexsort((self.owner, stage)), np.cumsum(np.bincount(stage))[:-1])

    def probabilities(self, given: Floats) -> Floats:
        """The probability of each scenario or path, which any of its rows may give."""
        sheet, owner = self._sheet, self.owner
        chance, filled = np.full(self.count, np.nan), ~np.isnan(given)
        chance[owner[filled][::-1]] = given[filled][::-1]
        for row in np.flatnonzero(np.isnan(chance[owner]))[:1]:
            raise InputError(f"{self.describe(row)} has no probability; give it one")
        for row in np.flatnonzero(filled & (given != chance[owner]))[:1]:
            raise InputError(
                f"{self.describe(row)} has the probability {given[row]:g} here, and "
                f"{chance[owner[row]]:g} on another row. Give that of the whole {self._noun} on each."
            )
        return normalise(chance, f"{sheet.source}, {sheet.unit}s {sheet.lines[0]} to {sheet.lines[-1]}")
