"""A compiled stage: everything about it but the numbers that come from a node's data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sbound.arrays import Bools, Floats, Ints
from sbound.model.affine import AffineMap, Derived
from sbound.trees.fields import Layout

UNNAMED = "other"
"""The part of the objective that holds whatever has no name."""


class Numbers(NamedTuple):
    """A template's numbers at some nodes, one row per node."""

    cost: Floats
    constant: Floats
    entries: Floats
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Input:
    """An earlier variable that a stage reads: at `positions` of the incoming state, or else `initial`."""

    positions: Ints | None
    initial: Floats
    from_data: AffineMap | None = None
    """If the initial value depends on the node's data, this gives it, and `initial` is NaN."""


@dataclass(frozen=True)
class PartTerms:
    """A stage's objective as terms: each adds `value` times a column and a feature to a named part.

    The index -1 stands for the number 1. Columns are numbered as before linking, with no carried ones.
    """

    names: tuple[str, ...]
    part: Ints
    column: Ints
    feature: Ints
    value: Floats


@dataclass(frozen=True)
class Template:
    """One stage, as a minimisation.

    Its columns are its own variables, then the incoming state: the earlier variables that it reads. Once the
    templates are linked, each of those belongs to the stage just before.
    """

    variables: Layout
    integer: Bools
    lower: AffineMap
    upper: AffineMap
    source_stage: Ints
    """The stage that each incoming column belongs to."""
    source_column: Ints
    """Which variable of that stage it is."""
    cost: AffineMap
    """One output per column, the incoming ones included."""
    constant: AffineMap
    """One output: the objective's constant term."""
    rows: Layout
    row_lower: AffineMap
    row_upper: AffineMap
    entry_row: Ints
    """Never decreasing. No pair of row and column occurs twice."""
    entry_column: Ints
    entries: AffineMap
    derived: tuple[Derived, ...] = ()
    inputs: dict[tuple[str, int], Input] = field(default_factory=dict)
    """What a policy may read, by name and lag. Lag 0 is a state's `before`."""
    carried: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """The incoming positions that the last own variables copy, for a later stage to read."""
    budgets: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    """Pairs of a non-negative own column and an incoming position: the first's mean over a node's children
    cannot exceed the second."""
    stated_stage: int | None = None
    """What the stage function saw as `m.stage`, or -1 for an empty root. None if it came from a file."""
    parts: PartTerms | None = None
    """The objective again, if the stage named any of it. No method and no fingerprint reads this."""
    by_label: bool = False
    """Whether the model's arrays were matched by label, and not by position."""

    @property
    def width(self) -> int:
        """The number of own variables."""
        return self.variables.size

    @property
    def incoming(self) -> int:
        return len(self.source_column)

    def stage_for_user(self, stage: int) -> int:
        """What the user's functions call this stage, which is `stage` of the tree."""
        return stage if self.stated_stage is None else self.stated_stage

    @cached_property
    def row_start(self) -> Ints:
        """Where each row's entries begin, and last where they all end."""
        return np.searchsorted(self.entry_row, np.arange(self.rows.size + 1))

    @property
    def maps(self) -> tuple[AffineMap, ...]:
        """In the order of `Numbers`."""
        return self.cost, self.constant, self.entries, self.row_lower, self.row_upper, self.lower, self.upper

    def evaluate(self, data: Floats) -> Floats:
        """All the numbers of each node in one row. `split` names the parts."""
        return self._all_maps(self.features(data))

    def initial_values(self, read: Input, data: Floats) -> Floats:
        """The initial value of an input, with a leading entry for each row of data."""
        if read.from_data is None:
            return np.repeat(read.initial[None], len(data), axis=0)
        return read.from_data(self.features(data)).reshape(len(data), *read.initial.shape)

    def compact(self, data: Floats) -> Numbers | None:
        """The numbers, with one row for each part that all nodes share. None if any number is unsound."""
        features = self.features(data)
        numbers = Numbers(*(part.compact(features) for part in self.maps))
        low, high = self.allowed
        for part, span in zip(numbers, self._spans, strict=True):
            if part.size and not (part.min() >= low[span.start] and part.max() <= high[span.start]):
                return None
        return numbers

    def term_sizes(self, data: Floats) -> Numbers:
        """The size of the data's terms in each number. A number in which they cancel keeps their rounding."""
        return self.split(self._all_maps.term_sizes(self._feature_sizes(data)))

    def term_sizes_at(self, data: Floats, places: Ints) -> Floats:
        """Likewise for some of the numbers, by their rising positions in `evaluate`."""
        return self._all_maps.only(places).term_sizes(self._feature_sizes(data))

    def _feature_sizes(self, data: Floats) -> Floats:
        features, stop = self.features(data), data.shape[1]
        sizes = np.abs(features)
        for derived in self.derived:
            own, stop = slice(stop, stop + len(derived)), stop + len(derived)
            for argument in derived.arguments:
                # A function such as the maximum returns one of its arguments, with that one's rounding.
                is_returned = np.abs(argument(features)) == np.abs(features[:, own])
                sizes[:, own] += np.where(is_returned, argument.term_sizes(sizes), 0.0)
        return sizes

    def split(self, values: Floats) -> Numbers:
        return Numbers(*(values[:, span] for span in self._spans))

    def sum_rows(self, terms: Floats) -> Floats:
        """From one value per node and matrix entry, one sum per node and row."""
        return np.asarray(self._row_sums @ terms.T).T

    def ranges(self, low: Floats, high: Floats) -> tuple[Numbers, Numbers]:
        """Limits on every number, as single rows, while the data stays within `low` and `high`."""
        low, high = np.concatenate([[low, high], *(each.limits() for each in self.derived)], axis=1)
        least, greatest = self._all_maps.least(low, high), self._all_maps.greatest(low, high)
        return self.split(least[None]), self.split(greatest[None])

    @cached_property
    def allowed(self) -> tuple[Floats, Floats]:
        """The range of sound values for each number. Only a limit may be infinite, and only outwards."""
        big = 1e15  # solvers refuse larger entries, and soon after read a number as infinite
        low, high = np.full((2, 1, len(self._all_maps)), [[[-big]], [[big]]])
        least, greatest = self.split(low), self.split(high)
        least.row_lower[:] = least.lower[:] = -np.inf
        greatest.row_upper[:] = greatest.upper[:] = np.inf
        return low[0], high[0]

    def features(self, data: Floats) -> Floats:
        """Each row of data, followed by the values that are derived from it."""
        for derived in self.derived:
            data = np.concatenate([data, derived(data)], axis=1)
        return data

    @cached_property
    def _all_maps(self) -> AffineMap:
        return AffineMap.concatenate(self.maps)

    @cached_property
    def _row_sums(self) -> "sparse.csr_array[np.float64]":
        count = len(self.entries)
        return sparse.csr_array((np.ones(count), np.arange(count), self.row_start), (self.rows.size, count))

    @cached_property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([len(part) for part in self.maps]).tolist()
        return [slice(end - len(part), end) for part, end in zip(self.maps, ends, strict=True)]


def merge_entries(row: Ints, column: Ints, feature: Ints, value: Floats) -> tuple[Ints, Ints, AffineMap]:
    """Matrix terms as a template wants them: sorted by row, with one entry per row and column."""
    keep = value != 0
    row, column, feature, value = row[keep], column[keep], feature[keep], value[keep]
    columns = int(column.max(initial=0)) + 1
    cells, entry = np.unique(row * columns + column, return_inverse=True)
    return cells // columns, cells % columns, AffineMap.from_terms(len(cells), entry, feature, value)
