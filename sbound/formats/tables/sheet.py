"""Cut a CSV file into headings and columns of text, however a spreadsheet saved it."""

import csv
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.formats.text import read_lines
from sbound.trees.fields import folded

MAX_LINES = 20_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 200_000_000
MAX_TITLE_LINES = 1000

PROBABILITY = ("probability", "probabilities", "prob")
"""The headings that the column of probabilities may have."""
CELL_END = "\0"
"""Text input never holds it."""
_DELIMITERS = ",;\t|"
_BATCH_CELLS = 200_000


@dataclass(frozen=True)
class Kind:
    """How to know the headings of one kind of table."""

    keys: tuple[set[str], ...]
    """The first line that has all of one of these sets holds the headings."""
    least: set[str]
    """What is enough if no line has. A title may have as much."""
    needs: str
    """The same in words."""
    if_too_large: str
    """The fix for a table that is past a limit."""


@dataclass(frozen=True)
class Sheet:
    source: str
    """What messages call the table."""
    delimiter: str
    heading_line: int | None
    """None for a frame."""
    headings: list[str]
    columns: list[str | Floats]
    """Each column's cells in one string, which takes a fraction of the memory of a list; or its numbers."""
    lines: Ints
    """The line that each row begins on."""

    @property
    def unit(self) -> str:
        return "row" if self.heading_line is None else "line"

    def line(self, row: int | np.integer) -> str:
        return f"{self.unit} {self.lines[row]}"

    def at(self, row: int | np.integer) -> str:
        return f"{self.source}, {self.line(row)}"

    @property
    def at_headings(self) -> str:
        return self.source if self.heading_line is None else f"{self.source}, line {self.heading_line}"

    @cached_property
    def _folded(self) -> list[str]:
        return list(map(folded, self.headings))

    def find(self, *spellings: str) -> int | None:
        """The column with the first of these headings that occurs."""
        for spelling in spellings:
            found = [column for column, heading in enumerate(self._folded) if heading == folded(spelling)]
            if len(found) > 1:
                raise InputError(f"{self.at_headings}: two columns are headed '{spelling}'; keep one")
            if found:
                return found[0]
        return None

    def require(self, heading: str) -> int:
        if (column := self.find(heading)) is None:
            raise InputError(
                f"{self.at_headings}: no column is headed '{heading}'; check the quotation marks"
            )
        return column

    def cells(self, column: int) -> list[str]:
        if isinstance(held := self.columns[column], str):
            return held.split(CELL_END)
        return ["" if math.isnan(number) else repr(number).removesuffix(".0") for number in held.tolist()]

    def names(self, column: int) -> list[str]:
        return list(map(_name, self.cells(column)))

    def keys(self, heading: str) -> list[str]:
        """The names in a column that every row must fill."""
        names = self.names(self.require(heading))
        if "" in names:
            raise InputError(
                f"{self.at(names.index(''))}: the {heading} is empty; give it, or delete the row"
            )
        return names


def codes(names: list[str]) -> Ints:
    """A number for each name, in the order in which they first occur."""
    code: dict[str, int] = {}
    return np.array([code.setdefault(name, len(code)) for name in names], np.int64)


def read_sheet(path: Path, kind: Kind) -> Sheet:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook; save its sheet as CSV")
    lines, delimiter = _from_headings(path, read_lines(path), kind)
    number, line = next(lines)
    rows = _rows(path, itertools.chain([(number, line)], lines), number, delimiter, kind)
    _, headings = next(rows)
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"{path}, line {number}: the limit is {MAX_COLUMNS:,} columns")
    columns, starts = _columns(path, rows, headings, kind)
    if not len(starts):
        raise InputError(f"{path}, line {number}: no rows follow the headings")
    sheet = Sheet(str(path), delimiter, number, list(map(_name, headings)), list(columns), starts)
    check_headings(sheet)
    return sheet


def _name(cell: str) -> str:
    """Without the quote that keeps a spreadsheet from running it."""
    return cell.strip().removeprefix("'")


def _from_headings(
    path: Path, lines: Iterator[tuple[int, str]], kind: Kind
) -> tuple[Iterator[tuple[int, str]], str]:
    """The lines from the first that has a table's key columns, and its delimiter."""
    nearest, passed = 1, []
    widest, fallback = 0, None
    for number, line in itertools.islice(lines, MAX_TITLE_LINES):
        passed.append((number, line))
        for delimiter in _DELIMITERS:
            cells = _words(line, delimiter)
            if any(keys <= cells for keys in kind.keys):
                return itertools.chain(passed[-1:], lines), delimiter
            if kind.least <= cells and len(cells) > widest:
                widest, fallback = len(cells), (len(passed) - 1, delimiter)
            if any(keys & cells for keys in kind.keys):
                nearest = number
    if fallback is None:
        raise InputError(
            f"{path}, line {nearest}: {kind.needs}, with commas, semicolons or tabs between them"
        )
    return itertools.chain(passed[fallback[0] :], lines), fallback[1]


def _words(line: str, delimiter: str) -> set[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # with the wrong delimiter, a long line is one overlong cell
        return set()
    return {folded(_name(cell)) for cell in cells[:MAX_COLUMNS]}


def _rows(
    path: Path, lines: Iterator[tuple[int, str]], first: int, delimiter: str, kind: Kind
) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds something, with the line that it begins on."""
    # Padding after a closing quote would otherwise count as damage.
    texts = (line.rstrip(" ") + "\n" for _, line in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = first
    try:
        for cells in reader:
            if start > MAX_LINES:
                raise InputError(
                    f"{path} has more than {MAX_LINES:,} lines, which is the limit; {kind.if_too_large}"
                )
            text = "".join(cells).strip()
            if text and not (text[0] == "#" and text == cells[0].strip()):
                yield start, cells
            start = first + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start}: this row cannot be split into cells ({error}). "
            "Check its quotation marks, and that the file is complete."
        ) from None


def _columns(
    path: Path, rows: Iterator[tuple[int, list[str]]], headings: list[str], kind: Kind
) -> tuple[list[str], Ints]:
    width, total = len(headings), 0
    parts: list[list[str]] = [[] for _ in headings]
    starts = [np.zeros(0, np.int64)]
    rows = (row for row in rows if row[1] != headings)  # joined files repeat their headings
    while batch := list(itertools.islice(rows, max(1, _BATCH_CELLS // width))):
        if (total := total + len(batch) * width) > MAX_CELLS:
            raise InputError(
                f"{path} has more than {MAX_CELLS:,} cells, which is the limit; {kind.if_too_large}"
            )
        for number, cells in batch:
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise InputError(
                        f"{path}, line {number}: there are {len(cells)} cells under {width} headings. "
                        "If a cell holds the delimiter, as a decimal comma may, put it in quotes."
                    )
                cells[width:] = [""] * (width - len(cells))
        for part, column in zip(parts, zip(*(cells for _, cells in batch), strict=True), strict=True):
            part.append(CELL_END.join(column))
        starts.append(np.array([number for number, _ in batch]))
    return [CELL_END.join(parts.pop(0)) for _ in headings], np.concatenate(starts)


def check_headings(sheet: Sheet) -> None:
    seen = set()
    for column, heading in enumerate(sheet.headings):
        if heading in seen:
            raise InputError(f"{sheet.at_headings}: two columns are headed '{heading}'; keep one")
        if heading:
            seen.add(heading)
        elif seen:  # before the first heading, it is the row number that pandas and R write
            for row in (row for row, cell in enumerate(sheet.cells(column)) if cell.strip()):
                raise InputError(
                    f"{sheet.at(row)}: column {column + 1} holds a value but has no heading; "
                    "give it one, or empty it"
                )
