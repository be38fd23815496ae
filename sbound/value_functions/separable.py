"""A cost-to-go that is a sum over components, each a function of a few of the states."""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.value_function import Guarantee
from sbound.subproblem.program import Program
from sbound.value_functions.disjunction import with_least_piece
from sbound.value_functions.segments import Segments


@dataclass(frozen=True)
class Summand:
    """One component's part: for each combination of its discrete states, a function of its line."""

    discrete: Ints
    """Positions in the state."""
    cells: Floats
    """A row of their values for each combination. Any other has no feasible plan."""
    line: Ints
    weights: Floats
    """The line is the sum of the states at the positions `line`, times these. It may have none."""
    segments: Segments
    """An owner is a node's place times the number of cells, plus a cell."""

    def of(self, places: Ints) -> tuple[Segments, Ints]:
        """The segments of some nodes, with their positions among those for owners; and the cell of each."""
        cells = len(self.cells)
        own = self.segments.of((places[:, None] * cells + np.arange(cells)).ravel())
        owner, cell = np.divmod(own.owner, max(cells, 1))
        return replace(own, owner=owner), cell


@dataclass(frozen=True)
class SeparableCostToGo:
    """The components' costs-to-go under some prices, and for each node the priced limits of all that follows.

    It is a lower bound, since pricing the coupling rows relaxes them.
    """

    nodes: Ints
    """In increasing order."""
    constant: Floats
    summands: tuple[Summand, ...]

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.LOWER_BOUND

    @property
    def pieces(self) -> int:
        return sum(len(each.segments) for each in self.summands)

    def value(self, nodes: Ints, states: Floats) -> Floats:
        places = np.searchsorted(self.nodes, nodes)
        total = self.constant[places]
        for each in self.summands:
            own, cell = each.of(places)
            fits = (each.cells[cell] == np.rint(states[:, each.discrete])[own.owner]).all(axis=1)
            total = total + own[fits].value(np.arange(len(nodes)), states[:, each.line] * each.weights)
        return total

    def add_to(
        self, program: Program, nodes: Ints, weights: Floats, state_columns: Ints
    ) -> tuple[Program, bool]:
        """Add a binary for each segment of each component."""
        places = np.searchsorted(self.nodes, nodes)
        program = replace(program, offset=program.offset + float((weights * self.constant[places]).sum()))
        for each in self.summands:
            own, cell = each.of(places)
            columns, values, weight = state_columns[:, each.discrete], each.cells[cell], weights[own.owner]
            low, high, slope = values, values, np.zeros(values.shape)
            if len(each.line):
                program, line = _with_sums(program, state_columns[:, each.line], each.weights)
                columns, slope = (
                    np.column_stack([columns, line]),
                    np.column_stack([slope, weight * own.slope]),
                )
                low, high = np.column_stack([values, own.left]), np.column_stack([values, own.right])
            program = with_least_piece(
                program, columns, own.owner, (low, high), weight * own.intercept, slope
            )
        return program, True


def _with_sums(program: Program, columns: Ints, weights: Floats) -> tuple[Program, Ints]:
    """A column for the weighted sum of each row of `columns`."""
    if len(weights) == 1:
        return program, columns[:, 0]
    count, ends = (
        len(columns),
        np.sort([weights * program.lower[columns], weights * program.upper[columns]], axis=0),
    )
    sums, zeros = len(program.cost) + np.arange(count), np.zeros(count)
    program = program.with_columns(
        zeros, ends[0].sum(axis=1), ends[1].sum(axis=1), unit=program.units(columns[:, 0])
    )
    row, terms = np.arange(count).repeat(len(weights) + 1), np.tile(np.append(weights, -1.0), count)
    return program.with_rows(zeros, zeros, row, np.column_stack([columns, sums]).ravel(), terms), sums
