"""What the rows of a stage say about whole numbers.

Three facts save most of the enumeration. A continuous variable that an equation ties to integers is itself
whole. An integer variable need not be enumerated if every vertex gives it a whole value anyway (Hoffman and
Kruskal, 1956). And continuous states that only flow along a chain lose nothing by being whole.
"""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints, components
from sbound.model.template import Numbers, Template

LARGEST_CORE = 9
"""The test of total unimodularity tries 3 to the power of this many signings, and says no beyond that."""


def is_whole(values: Floats) -> Bools:
    """Whether each number is whole but for its last digits, or infinite."""
    finite = np.where(np.isfinite(values), values, 0.0)
    whole: Bools = np.abs(finite - np.rint(finite)) <= 2e-15 * np.abs(finite)
    return whole


@dataclass(frozen=True)
class Pattern:
    """What holds for a stage's matrix at all its outcomes. Columns are its own, then the incoming state."""

    present: Bools
    whole: Bools
    """Where an entry is always a whole number, or absent."""
    unit: Ints
    """1 or -1 where an entry is always that, and otherwise 0."""
    equation: Bools
    whole_rows: Bools
    """The rows whose limits are always whole."""
    whole_columns: Bools
    """Likewise for the limits of the columns."""

    @staticmethod
    def of(template: Template, numbers: Numbers) -> "Pattern":
        shape = template.rows.size, template.width + template.incoming
        present, whole, unit = np.zeros(shape, bool), np.ones(shape, bool), np.zeros(shape, np.int64)
        places, entries = (template.entry_row, template.entry_column), numbers.entries
        present[places], whole[places] = entries.any(axis=0), is_whole(entries).all(axis=0)
        unit[places] = (entries == 1).all(axis=0) * 1 - (entries == -1).all(axis=0)
        columns = (is_whole(numbers.lower) & is_whole(numbers.upper)).all(axis=0)
        return Pattern(
            present,
            whole,
            unit,
            np.asarray((numbers.row_lower == numbers.row_upper).all(axis=0)),
            np.asarray((is_whole(numbers.row_lower) & is_whole(numbers.row_upper)).all(axis=0)),
            np.append(columns, np.ones(template.incoming, bool)),
        )

    def rows_of_integers(self, integer: Bools) -> Bools:
        """The rows whose terms are all whole."""
        return np.asarray((~self.present | (self.whole & integer)).all(axis=1))

    def implied_integers(self, integer: Bools) -> Bools:
        """The columns that are whole at every feasible point, given that those in `integer` are."""
        while True:
            loose = self.present & ~(self.whole & integer)
            ties = self.equation & self.whole_rows & (loose.sum(axis=1) == 1)
            tied = (loose & (self.unit != 0))[ties].any(axis=0)
            if not (tied & ~integer).any():
                return integer
            integer = integer | tied

    def whole_at_vertices(self, integer: Bools, candidates: Bools) -> Bools:
        """Some of the integer `candidates` that are whole at every vertex once the other integers are fixed.

        The limits of integers and of `rows_of_integers` are taken to be rounded inwards.
        """
        sound = self.rows_of_integers(integer)[:, None] & (self.unit != 0)
        chosen = np.zeros(len(integer), bool)
        for column in np.flatnonzero(candidates & (sound | ~self.present).all(axis=0)):
            chosen[column] = True
            chosen[column] = is_totally_unimodular(self.unit[:, chosen])
        return chosen

    def without_charges(self, template: Template, numbers: Numbers, candidates: Bools) -> "Pattern":
        """The pattern without the `candidates` that only charge a convex cost on one other column.

        Such a column, like a charge for stock or backlog, goes with its rows if its cost bends only at whole
        values. The other column could then be split at those, which keeps a matrix totally unimodular.
        """
        present, charged = self.present.copy(), set[int]()
        dense = np.zeros((len(numbers.entries), *present.shape))
        dense[:, template.entry_row, template.entry_column] = numbers.entries
        for column in np.flatnonzero(candidates):
            rows = np.flatnonzero(present[:, column])
            others = np.setdiff1d(np.flatnonzero(present[rows].any(axis=0)), column)
            if len(others) != 1 or column in charged or not (own := dense[:, rows, column]).all():
                continue
            # Each limit is a line in the other column, and the cost can bend only where two of them cross.
            limits = [numbers.row_lower[:, rows] / own, numbers.row_upper[:, rows] / own]
            heights = np.column_stack([*limits, numbers.lower[:, column], numbers.upper[:, column]])
            slopes = np.column_stack([np.tile(dense[:, rows, others[0]] / own, 2), np.zeros((len(own), 2))])
            with np.errstate(invalid="ignore", divide="ignore"):
                crossings = (heights[:, :, None] - heights[:, None]) / (slopes[:, :, None] - slopes[:, None])
            if is_whole(crossings).all():
                present[rows] = False
                charged.add(others[0])
        return replace(self, present=present, unit=self.unit * present)

    def keeps_sums_whole(self, integer: Bools, incoming: Ints, outgoing: Ints) -> bool:
        """Whether the stage's cost is unchanged in the mean if its continuous states are rounded at random.

        Each row of `incoming` and `outgoing` adds up some continuous states. The whole values of one side's
        sums, and of their differences, cut its states into simplices. Rounding moves a state to the corners
        of its simplex, with the only probabilities that keep its mean. Suppose that the continuous columns'
        matrix is totally unimodular even with rows for those sums and differences, and that all else in its
        rows is whole. Then any decision is a mix of whole ones that lead from corners to corners.
        """
        sums, loose = np.vstack([incoming, outgoing]), np.flatnonzero(~integer)
        linked = (np.vstack([self.present, sums])[:, loose] != 0).astype(np.int64)
        tails, heads = np.nonzero(linked.T @ linked)
        label = components(tails, heads, len(loose))
        labels = np.unique(label[sums[:, loose].any(axis=0)])
        parts = [loose[label == each] for each in labels]
        # Parts that no row joins can be tested one by one, if one draw rounds the sums of both sides.
        return all(self._is_unimodular(part, [sums[sums[:, part].any(axis=1)]]) for part in parts) or (
            self._is_unimodular(loose[np.isin(label, labels)], [incoming, outgoing])
        )

    def _is_unimodular(self, columns: Ints, sides: list[Ints]) -> bool:
        """Whether some columns have whole vertices, with rows for each side's sums and their differences."""
        rows = self.present[:, columns].any(axis=1)
        differences = [a - b for sums in sides for a, b in itertools.combinations(sums, 2)]
        return bool(
            self.whole[rows].all()
            and self.whole_rows[rows].all()
            and self.whole_columns[columns].all()
            and np.array_equal(self.unit[:, columns] != 0, self.present[:, columns])
            and _has_whole_vertices(np.vstack([self.unit, *sides, *differences])[:, columns], self.equation)
        )


def _has_whole_vertices(matrix: Ints, equation: Bools) -> bool:
    """Whether a system with whole limits is totally unimodular once its equations are substituted.

    `equation` marks some of the first rows. A substituted column is whole whenever the others are.
    """
    matrix = np.vstack([matrix, np.eye(matrix.shape[1], dtype=np.int64)])
    for row in np.flatnonzero(equation):
        for column in np.flatnonzero(np.abs(matrix[row]) == 1)[:1]:
            matrix = matrix - np.outer(matrix[:, column], matrix[row] * matrix[row, column])
    return bool(np.abs(matrix).max() <= 1) and is_totally_unimodular(matrix)


def is_totally_unimodular(matrix: Ints) -> bool:
    """Whether every square part of a matrix of 0, 1 and -1 is proved to have a determinant of 0, 1 or -1."""
    return _is_totally_unimodular(matrix.astype(np.int64).tobytes(), matrix.shape)


@functools.lru_cache(maxsize=1024)
def _is_totally_unimodular(entries: bytes, shape: tuple[int, int]) -> bool:
    """By Ghouila-Houri's test (1962): any set of rows can be signed so that they add up to 0, 1 or -1."""
    matrix, before = np.frombuffer(entries, np.int64).reshape(shape), -1
    while matrix.size != before:  # a line with one entry has no say
        before, used = matrix.size, matrix != 0
        matrix = matrix[used.sum(axis=1) > 1][:, used.sum(axis=0) > 1]
    matrix = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    if len(matrix) > LARGEST_CORE:
        return False
    signs = np.array(list(itertools.product((0, 1, -1), repeat=len(matrix))), np.int64)
    balanced = (np.abs(signs @ matrix) <= 1).all(axis=1)
    return len(np.unique(signs[balanced] != 0, axis=0)) == 2 ** len(matrix) if len(matrix) else True
