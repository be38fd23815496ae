"""The states that a stage can hand on, and the tables that hold a cost-to-go for them.

Each combination of values of the whole states is a cell. At most one state is not listed value by value: the
line. A table has a number for each cell, or, with a line, a piecewise linear function of it.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.value_functions.segments import Segments

NO_LINE = -1
NO_SEGMENTS = Segments.zero(np.zeros(0, np.int64))


@dataclass(frozen=True)
class StateSpace:
    """A box of states, with an entry in each array for each state."""

    low: Floats
    high: Floats
    whole: Bools
    line: int = NO_LINE

    @property
    def has_line(self) -> bool:
        return self.line != NO_LINE

    @property
    def listed(self) -> Ints:
        """The states that make up a cell."""
        return np.flatnonzero(np.arange(len(self.low)) != self.line)

    @property
    def sizes(self) -> Floats:
        """How many values each listed state has."""
        return (self.high - self.low + 1)[self.listed]

    @property
    def cells(self) -> int:
        return math.prod(int(size) for size in self.sizes)

    def states_of(self, cells: Ints) -> Floats:
        """A row of states for each cell. The line is at zero."""
        states = np.zeros((len(cells), len(self.low)))
        for state, size in zip(self.listed[::-1], self.sizes[::-1], strict=True):
            cells, place = np.divmod(cells, int(size))
            states[:, state] = self.low[state] + place
        return states

    def cells_of(self, listed: Floats) -> Ints:
        """The cell of each row of values of the listed states."""
        cells = np.zeros(len(listed), np.int64)
        for values, low, size in zip(listed.T, self.low[self.listed], self.sizes, strict=True):
            cells = cells * int(size) + (values - low).astype(np.int64)
        return cells


NO_STATES = StateSpace(np.zeros(0), np.zeros(0), np.zeros(0, bool))


@dataclass(frozen=True)
class Table:
    """The costs-to-go of a stage's Markov states. Entry `markov_state * cells + cell` is one cell's."""

    space: StateSpace
    values: Floats
    """Empty if there is a line. Infinity marks a cell from which some scenario has no feasible plan."""
    segments: Segments
    """Empty if there is none. The entries are the owners."""

    def of(self, markov_state: int) -> "Table":
        """One Markov state's part, as a table of its own."""
        first, stop = markov_state * self.space.cells, (markov_state + 1) * self.space.cells
        own = self.segments.between(first, stop)
        segments = Segments(own.owner - first, own.left, own.right, own.intercept, own.slope)
        return Table(self.space, self.values[first:stop], segments)

    def as_rows(self) -> tuple[Floats, Ints]:
        """One Markov state's segments as the kernels take them, and where those of each cell begin."""
        own = self.segments
        first = np.searchsorted(own.owner, np.arange(self.space.cells + 1))
        return np.column_stack([own.left, own.right, own.intercept, own.slope]), first
