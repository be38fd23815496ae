"""What holds for a stage at every node: the pattern of its rows, limits on its columns, and its states.

A state is *discrete* if it is whole and has few values. The others make up *lines*: sums of states that the
next stage only ever reads together, such as stock less backlog. Most lines are a single state.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by
from sbound.caching import cached_weakly
from sbound.decomposition.components import tuning
from sbound.model.problem import Problem
from sbound.model.template import Numbers, Template
from sbound.subproblem.propagation import Coefficients, implied_limits

PARTS = Numbers._fields


class Line(NamedTuple):
    """A weighted sum of the states that a stage receives. The first weight is 1."""

    positions: tuple[int, ...]
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Outline:
    """One stage. Its columns are its own, and then the incoming state.

    Its *numbers* are its costs, entries and limits, in the order of `Template.evaluate`.
    """

    template: Template
    least: Floats
    """Of each number, over all the data."""
    greatest: Floats
    low: Floats
    """Of each column, at every feasible point."""
    high: Floats
    whole: Bools

    @cached_property
    def first_number(self) -> dict[str, int]:
        """Where each part of `Numbers` begins."""
        return dict(zip(PARTS, np.cumsum([0, *map(len, self.template.maps)]).tolist(), strict=False))

    @cached_property
    def varying(self) -> Ints:
        """The numbers that depend on the data."""
        outputs = zip(self.template.maps, self.first_number.values(), strict=True)
        return np.unique(np.concatenate([part.output + first for part, first in outputs]))

    @cached_property
    def constants(self) -> list[float | None]:
        """Each number, or None if it varies."""
        values: list[float | None] = np.concatenate([part.constant for part in self.template.maps]).tolist()
        for number in self.varying.tolist():
            values[number] = None
        return values

    @cached_property
    def rows(self) -> list[dict[int, int]]:
        """For each row, the number of the entry in each of its columns."""
        template, first = self.template, self.first_number["entries"]
        rows: list[dict[int, int]] = [{} for _ in range(template.rows.size)]
        places = zip(template.entry_row.tolist(), template.entry_column.tolist(), strict=True)
        for number, (row, column) in enumerate(places, first):
            if self.constants[number] != 0:
                rows[row][column] = number
        return rows

    @cached_property
    def columns(self) -> list[dict[int, int]]:
        """Likewise for each column, by row."""
        columns: list[dict[int, int]] = [{} for _ in self.low]
        for row, entries in enumerate(self.rows):
            for column, number in entries.items():
                columns[column][row] = number
        return columns

    @cached_property
    def values(self) -> list[float]:
        """How many values each column can take."""
        counts: list[float] = np.where(self.whole, self.high - self.low + 1, np.inf).tolist()
        return counts

    @cached_property
    def read(self) -> list[int]:
        """The positions of the incoming state that have an entry or a cost."""
        width = self.template.width
        incoming = range(width, len(self.low))
        return [column - width for column in incoming if self.columns[column] or self.constants[column] != 0]

    @cached_property
    def lines(self) -> list[Line]:
        """The incoming states that are not discrete, in groups whose entries and costs are proportional."""
        groups = defaultdict[object, list[tuple[int, float]]](list)
        for position in self.read:
            column = self.template.width + position
            if self.values[column] > tuning.MAX_STATE_VALUES:
                numbers = [self.constants[number] for number in (*self.columns[column].values(), column)]
                known = [number for number in numbers if number is not None]
                if len(known) < len(numbers):
                    groups[position].append((position, 1.0))
                else:
                    shape = tuple(self.columns[column]), tuple(number / known[0] for number in known)
                    groups[shape].append((position, known[0]))
        return [
            Line(tuple(position for position, _ in group), tuple(size / group[0][1] for _, size in group))
            for group in groups.values()
        ]

    def limits_of(self, row: int) -> tuple[int, int]:
        """The numbers of a row's lower and upper limit."""
        return self.first_number["row_lower"] + row, self.first_number["row_upper"] + row

    def is_equation(self, row: int) -> bool:
        """Whether its two limits have the same range over the data."""
        lower, upper = self.limits_of(row)
        return bool(self.least[lower] == self.least[upper] and self.greatest[lower] == self.greatest[upper])


@cached_weakly
def outlines(problem: Problem) -> list[Outline]:
    found: list[Outline] = []
    for stage, template in enumerate(problem.templates):
        least, greatest = template.ranges(*problem.tree.support(stage))
        low, high, whole = least.lower[0], greatest.upper[0], template.integer
        if stage:
            before, source = found[-1], template.source_column
            low, high = np.append(low, before.low[source]), np.append(high, before.high[source])
            whole = np.append(whole, before.whole[source])
        whole = _implied_integers(template, least, greatest, whole)
        rows = Coefficients(least.entries, greatest.entries, least.row_lower, greatest.row_upper)
        implied = implied_limits(template, rows, whole, low[None], high[None], tuning.BOX_ROUNDS)
        # Limits that cross prove that there is no plan, so any box will do. Incoming states keep theirs.
        own = slice(template.width)
        low, high = low.copy(), high.copy()
        low[own], high[own] = np.sort(np.vstack(implied), axis=0)[:, own]
        low = np.where(np.abs(low) < tuning.USEFUL_LIMIT, low, -np.inf)
        high = np.where(np.abs(high) < tuning.USEFUL_LIMIT, high, np.inf)
        found.append(Outline(template, np.hstack(least)[0], np.hstack(greatest)[0], low, high, whole))
    return found


def _implied_integers(template: Template, least: Numbers, greatest: Numbers, whole: Bools) -> Bools:
    """With each own column that an equation ties to integers, as in `on.after == running`."""
    entries, limit, row, column = (
        least.entries[0],
        least.row_lower[0],
        template.entry_row,
        template.entry_column,
    )
    ties = (limit == greatest.row_upper[0]) & (limit == np.rint(limit))
    is_exact = (entries == greatest.entries[0]) & (entries == np.rint(entries))
    while True:
        loose = ~(is_exact & whole[column])
        alone = ties & (sum_by(row, loose.astype(float), len(ties)) == 1)
        tied = column[loose & alone[row] & is_exact & (np.abs(entries) == 1) & (column < template.width)]
        if not len(tied):
            return whole
        whole = whole.copy()
        whole[tied] = True
