"""Spread a tidy table, which has a row for each element of an array, into one with a column for each.

A group is the rows that have the same keys, such as scenario and stage.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.errors import InputError, warn
from sbound.formats.tables.elements import are_whole, element_heading
from sbound.formats.tables.index_columns import Index, first_rows, index_columns, joint_codes
from sbound.formats.tables.numbers import read_numbers
from sbound.formats.tables.sheet import CELL_END, MAX_CELLS, MAX_COLUMNS, PROBABILITY, Sheet, codes
from sbound.trees.fields import Layout, folded

_SAYS_TIME = re.compile(r"t|time.*|date|step|stage.*|(period|year|quarter|month|week|day|hour)s?")
_SAYS_FIELD = ("variable", "field", "parameter")


def widened(sheet: Sheet, keys: Sequence[str], layouts: Iterable[Layout] = ()) -> Sheet:
    """The sheet with one row for each group. One that is not tidy is returned as it is.

    `layouts` are the model's, if it is known. They settle which columns are data, and which are arrays.
    """
    key_columns = [column for column in map(sheet.find, keys) if column is not None]
    group = joint_codes([codes(sheet.names(column)) for column in key_columns])
    if group.max() + 1 == len(group):
        return sheet
    dimensions = {folded(name): len(shape) for layout in layouts for name, shape in layout.shapes.items()}
    names = {*key_columns, *map(sheet.find, ("node", "parent"))} - {None}
    others = [at for at, heading in enumerate(sheet.headings) if heading and at not in names]
    chances = sheet.find(*PROBABILITY)
    data = [column for column in others if column != chances]
    free = [column for column in data if folded(sheet.headings[column]) not in dimensions]
    indices = index_columns(sheet, group, free, knows_model=bool(dimensions))
    if not 0 < len(indices) < len(data):
        return sheet  # its reader reports the row that is repeated
    if "stage" in keys and sheet.find("stage") is None:
        _refuse_times(sheet, indices)
    table = _Tidy(sheet, group, indices)
    if not dimensions:
        table.warn_of_mixed_order()
    columns = [
        (sheet.headings[at], table.shared_names(at)) for at in range(len(sheet.headings)) if at in names
    ]
    spread = table.spread(sorted(set(others) - {index.column for index in indices}), dimensions)
    headings, cells = zip(*columns, *spread, strict=True)
    return replace(sheet, headings=list(headings), columns=list(cells), lines=sheet.lines[table.first])


def _refuse_times(sheet: Sheet, indices: list[Index]) -> None:
    for heading in (sheet.headings[index.column] for index in indices):
        if _SAYS_TIME.fullmatch(folded(heading)):
            raise InputError(
                f"{sheet.at_headings}: it is unclear whether '{heading}' holds the stages or an array's "
                "index. For stages, head it 'stage'. For an index, add a column 'stage' that is 1 throughout."
            )


class _Tidy:
    """A sheet in which every group has a row for each element, or else no row with an index."""

    def __init__(self, sheet: Sheet, group: Ints, indices: list[Index]) -> None:
        self._sheet, self._group, self._indices = sheet, group, indices
        self.first = first_rows(group)
        """Each group's first row."""
        self._check_rows()

    def shared_names(self, column: int) -> str:
        """A column of names, which the rows of a group must share."""
        code, cells = codes(self._sheet.names(column)), self._sheet.cells(column)
        self._shared(column, code.astype(float))
        return CELL_END.join(cells[row] for row in self.first.tolist())

    def spread(self, columns: list[int], dimensions: dict[str, int]) -> list[tuple[str, Floats]]:
        """The headings and numbers that these columns become."""
        sheet, chances = self._sheet, self._sheet.find(*PROBABILITY)
        numbers = read_numbers(sheet, columns, chances)
        if remarks := ", ".join(sheet.headings[column] for column in columns if column not in numbers):
            warn(f"{sheet.at_headings}: these columns hold no numbers, and were left out: {remarks:.200}")
        wide = [] if chances is None else [("probability", self._shared(chances, numbers.pop(chances)))]
        if all(np.isnan(values).all() for values in numbers.values()):
            raise InputError(f"{sheet.at_headings}: no column beside the index has numbers; fill in the data")
        varying = {column: self._varying(values) for column, values in numbers.items()}
        idle = set(range(len(self._indices))).difference(*varying.values())
        for column, values in numbers.items():
            heading, axes = sheet.headings[column], varying[column]
            if dimensions.get(folded(heading)) == len(self._indices):
                axes = set(range(len(self._indices)))
            elif dimensions.get(folded(heading)) == 0 and axes:
                raise InputError(
                    f"{sheet.at_headings}: the problem reads one number for '{heading}', and here it differs "
                    f"by '{sheet.headings[self._indices[min(axes)].column]}'. If that column names the paths "
                    "or scenarios, head it 'path' or 'scenario'."
                )
            elif folded(heading) not in dimensions:
                axes = axes | idle
                self._warn_of_repeats(heading, values, axes)
            wide += self._elements(column, values, [self._indices[axis] for axis in sorted(axes)])
            if len(wide) > MAX_COLUMNS or len(wide) * len(self.first) > MAX_CELLS:
                raise self._too_large()
        if len(set(dict(wide))) < len(wide):
            raise InputError(f"{sheet.at_headings}: two columns stand for the same field; keep one")
        return wide

    def warn_of_mixed_order(self) -> None:
        """A model without labels reads an array by position, so the order of its labels matters."""
        for index in (index for index in self._indices if not are_whole(index.labels)):
            rows = np.flatnonzero(index.code >= 0)
            rows = rows[first_rows(self._group[rows] * len(index.labels) + index.code[rows])]
            if (np.diff(rows)[np.diff(self._group[rows]) == 0] < 0).any():
                warn(
                    f"{self._sheet.at_headings}: the labels under '{self._sheet.headings[index.column]}' "
                    f"come in several orders. Arrays take the order {', '.join(index.labels):.200}."
                )

    def _describe(self, row: int | np.integer) -> str:
        """A row's labels, as in "item 'bolts'"."""
        return " and ".join(
            f"{self._sheet.headings[index.column]} '{index.labels[code] if code >= 0 else ''}'"
            for index in self._indices
            for code in [index.code[row]]
        )

    def _check_rows(self) -> None:
        sheet, group = self._sheet, self._group
        element = joint_codes([index.code for index in self._indices])
        key = joint_codes([group, element])
        earlier = first_rows(key)[key]
        for row in np.flatnonzero(earlier != np.arange(len(key)))[:1]:
            raise InputError(
                f"{sheet.at(row)}: this is a second row for {self._describe(row)}, after "
                f"{sheet.line(earlier[row])}. Delete one, or add the column that tells them apart."
            )
        rows = np.flatnonzero(_all_filled(self._indices))
        sizes, uses = np.bincount(group[rows]), np.bincount(element[rows])
        for row in rows[2 * uses[element[rows]] < np.count_nonzero(sizes)][:1]:
            raise InputError(
                f"{sheet.at(row)}: most scenarios or stages have no {self._describe(row)}. "
                "Correct it, or give each a row for it."
            )
        for row in rows[sizes[group[rows]] < np.count_nonzero(uses)][:1]:
            other = rows[~np.isin(element[rows], element[group == group[row]])][0]
            raise InputError(
                f"{sheet.at(row)}: the rows that go with this one have none for {self._describe(other)}, "
                f"which {sheet.line(other)} has. Add it, and check that the file is complete."
            )

    def _varying(self, values: Floats) -> set[int]:
        """The positions of the indices along which a column's values differ."""
        axes = set()
        for axis, index in enumerate(self._indices):
            key = joint_codes([self._group, *(other.code for other in self._indices if other is not index)])
            if _differ(values, key).any():
                axes.add(axis)
        return axes

    def _warn_of_repeats(self, heading: str, values: Floats, axes: set[int]) -> None:
        for axis, index in enumerate(self._indices):
            if axis not in axes and not np.isnan(values[index.code >= 0]).all():
                label = self._sheet.headings[index.column]
                warn(
                    f"{self._sheet.at_headings}: '{heading}' is the same for every {label}, so it was read "
                    f"as one value for all. If that is meant, you may put it on rows whose {label} is empty."
                )

    def _shared(self, column: int, values: Floats) -> Floats:
        """Each group's one value, which any of its rows may give."""
        for row in np.flatnonzero(_differ(values, self._group))[:1]:
            raise InputError(
                f"{self._sheet.at(row)}: '{self._sheet.headings[column]}' differs from the rows that go with "
                f"this one, from {self._sheet.line(self.first[self._group[row]])}. Give each the same."
            )
        return _first_values(values, self._group)

    def _elements(self, column: int, values: Floats, indices: list[Index]) -> list[tuple[str, Floats]]:
        """A column as an array along these indices: each element's heading, and its value in each group."""
        sheet, name = self._sheet, self._sheet.headings[column]
        if not indices:
            return [(name, self._shared(column, values))]
        filled = _all_filled(indices)
        for row in np.flatnonzero(~filled & ~np.isnan(values))[:1]:
            raise InputError(
                f"{sheet.at(row)}: '{name}' is an array, and this row has {self._describe(row)}. "
                "Give a row for each of its elements."
            )
        rows = np.flatnonzero(filled)
        present, element = np.unique([index.code[rows] for index in indices], axis=1, return_inverse=True)
        if present.shape[1] * len(self.first) > MAX_CELLS:
            raise self._too_large()
        table = np.full((present.shape[1], len(self.first)), np.nan)
        given, cell = ~np.isnan(values[rows]), (element.ravel(), self._group[rows])
        table[cell[0][given], cell[1][given]] = values[rows][given]
        for row in rows[np.isnan(table[cell]) & ~np.isnan(table).all(axis=0)[cell[1]]][:1]:
            raise InputError(
                f"{sheet.at(row)}: there is no value under '{name}' for {self._describe(row)}. "
                "Fill it in, and check that the file is complete."
            )
        labels = [
            [index.labels[at] for at in code] for index, code in zip(indices, present.tolist(), strict=True)
        ]
        if folded(name) == "value" and folded(sheet.headings[indices[-1].column]) in _SAYS_FIELD:
            headings = [element_heading(index[-1], index[:-1]) for index in zip(*labels, strict=True)]
        else:
            headings = [element_heading(name, index) for index in zip(*labels, strict=True)]
        return list(zip(headings, table, strict=True))

    def _too_large(self) -> InputError:
        return InputError(
            f"{self._sheet.source} is too large with a column for each element; the limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
        )


def _all_filled(indices: list[Index]) -> Bools:
    filled: Bools = np.min([index.code for index in indices], axis=0) >= 0
    return filled


def _first_values(values: Floats, key: Ints) -> Floats:
    """For each key, the first value that is not NaN, if there is one."""
    first, given = np.full(key.max() + 1, np.nan), ~np.isnan(values)
    first[key[given][::-1]] = values[given][::-1]
    return first


def _differ(values: Floats, key: Ints) -> Bools:
    """Whether each value is given, and is not the first of its key."""
    differ: Bools = ~np.isnan(values) & (values != _first_values(values, key)[key])
    return differ
