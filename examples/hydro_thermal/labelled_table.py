"""Read a small CSV file of numbers that has a heading over each column and a label before each row."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import sbound

GAPS = ("", "na", "n/a", "#n/a", "nan")
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(count)]


class LabelledTable:
    """The columns with these headings, in this order. Case does not matter, and titles are passed over."""

    def __init__(self, path: Path, headings: Sequence[str]) -> None:
        self.path, self.headings = path, headings
        lines = _read_lines(path)
        first, self._delimiter, found = self._find_headings(lines)
        for heading in found:
            if heading and found.count(heading) > 1:
                raise self._error(first, f"two columns are headed '{heading}'; keep one")
        columns = [found.index(heading.lower()) for heading in headings]
        self._rows: dict[str, tuple[int, list[str]]] = {}
        for line, text in enumerate(lines[first:], first + 1):
            label, *cells = _split(text, self._delimiter)
            if label.startswith("#") or not (label or any(cells)):
                continue
            if len(cells) <= max(columns) or any(cells[len(found) :]):
                raise self._error(
                    line, f"there are {len(cells)} cells after the label, under {len(found)} headings"
                )
            if label in ("total", "sum"):
                raise self._error(line, "a row of totals is no part of the data; delete it")
            if not label or label in self._rows:
                raise self._error(
                    line, f"the row needs a label of its own in the first column, not '{label:.40}'"
                )
            self._rows[label] = line, [cells[column] for column in columns]
        self.labels = list(self._rows)
        self._heading_line = first
        self._other_headings = [heading for heading in found if heading not in map(str.lower, headings)]

    def numbers(
        self, labels: Sequence[str] | None = None, least: float = -math.inf, gaps: bool = False
    ) -> np.ndarray:
        """A row for each of `labels`, which must be all that the file has. A gap, if allowed, is NaN."""
        for heading in filter(str.isdecimal, self._other_headings):
            raise self._error(
                self._heading_line, f"column {heading} is for a region or bus that the system lacks"
            )
        wanted = self.labels if labels is None else [label.lower() for label in labels]
        for label in labels or ():
            if label.lower() not in self._rows:
                raise sbound.InputError(f"{self.path} has no row labelled '{label}'; add it")
        self.require([label in wanted for label in self.labels], "this row is one too many; delete it")
        has_points = any("." in cell for _, cells in self._rows.values() for cell in cells)
        decimal_mark = "," if self._delimiter == ";" and not has_points else "."
        values = np.full((len(wanted), len(self.headings)), np.nan)
        for row, (line, cells) in enumerate(self._rows[label] for label in wanted):
            for column, (heading, cell) in enumerate(zip(self.headings, cells, strict=True)):
                if gaps and cell in GAPS:
                    continue
                text = cell.replace(decimal_mark, ".")
                if not NUMBER.fullmatch(text) or not math.isfinite(float(text)):
                    raise self._error(
                        line, f"'{cell:.40}' under {heading} is not a plain number, such as 1234.5"
                    )
                if float(text) < least:
                    raise self._error(line, f"{cell} under {heading} must be at least {least}")
                values[row, column] = float(text)
        return values

    def require(self, holds: Iterable[bool], fault: str, labels: Sequence[str] | None = None) -> None:
        """Report `fault` at the first row for which `holds` is false."""
        for label, is_right in zip(labels or self.labels, holds, strict=True):
            if not is_right:
                raise self._error(self._rows[label.lower()][0], fault)

    def _find_headings(self, lines: list[str]) -> tuple[int, str, list[str]]:
        """The number of the first line that has them all, its delimiter, and its cells after the first."""
        for line, text in enumerate(lines, 1):
            for delimiter in ",;\t|":
                cells = _split(text, delimiter)[1:]
                if all(heading.lower() in cells for heading in self.headings):
                    return line, delimiter, cells
        raise self._error(
            1, f"a column of labels must come first, and then the headings {', '.join(self.headings)}"
        )

    def _error(self, line: int, fault: str) -> sbound.InputError:
        return sbound.InputError(f"{self.path}, line {line}: {fault}")


def _read_lines(path: Path) -> list[str]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise sbound.InputError(f"{path} cannot be read: {error.strerror}") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace").splitlines()


def _split(text: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) or [""]
    return [cell.strip().lower() for cell in cells]
