"""Read a sheet's cells as numbers. The whole file has one decimal mark, which its cells must prove."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError, warn
from sbound.formats.tables.sheet import CELL_END, Sheet

_POINT, _COMMA = ".", ","
_LONGEST = 400
_WORDS = {"": math.nan, "true": 1.0, "false": 0.0}
_WORDS |= {sign + word: float(f"{sign}inf") for sign in ("", "+", "-") for word in ("inf", "infinity")}
_FAILED = re.compile(r"[-+]?nan|n/?a|null|#.*", re.IGNORECASE)
"""What a failed calculation leaves. It is no remark."""
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_NUMBER = {
    mark: re.compile(
        rf"(?P<sign>[-+]?)(?:[$€£¥]\s?(?P<late_sign>-?))?"
        rf"(?P<whole>[1-9]\d{{0,2}}(?:[{grouping}'\s]\d{{3}})+|\d*)(?:[{mark}](?P<part>\d*))?"
        rf"(?P<exponent>e[-+]?\d+)?\s?(?P<unit>[%$€£¥]?)"
    )
    for mark, grouping in ((_POINT, _COMMA), (_COMMA, _POINT))
}


def read_numbers(sheet: Sheet, columns: Iterable[int], chances: int | None) -> dict[int, Floats]:
    """The columns that are not all words, with NaN for an empty cell. `chances` may hold fractions too."""
    read: dict[str, dict[int, Floats]] = {_POINT: {}, _COMMA: {}}
    against: dict[str, tuple[int, int]] = {}
    ready: dict[int, Floats] = {}
    for column in columns:
        text, fractions = sheet.columns[column], column == chances
        if not isinstance(text, str):
            ready[column] = text
            continue
        results = dict.fromkeys(read, _column(text, _POINT, fractions))
        if _POINT in text or _COMMA in text:
            results[_COMMA] = _column(text, _COMMA, fractions)
        if all(isinstance(each, int) for each in results.values()) and _is_words(sheet, column, fractions):
            continue
        for mark, result in results.items():
            if isinstance(result, int):
                against.setdefault(mark, (result, column))
            else:
                read[mark][column] = result
    if len(against) == 2:
        raise InputError(
            f"{_cell(sheet, *against[_POINT])} has a decimal comma, but {_cell(sheet, *against[_COMMA])} "
            "has a decimal point. Write all the numbers in one way."
        )
    mark = _COMMA if _POINT in against else _POINT
    _check_grouping(sheet, read, mark, proved=bool(against))
    return dict(sorted((read[mark] | ready).items()))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(_number(cell, mark, False) is not None for mark in _NUMBER)


def _cell(sheet: Sheet, row: int, column: int) -> str:
    return f"{sheet.at(row)}: '{sheet.cells(column)[row].strip():.40}' under '{sheet.headings[column]}'"


def _check_grouping(sheet: Sheet, read: dict[str, dict[int, Floats]], mark: str, proved: bool) -> None:
    """A column that holds only the likes of 1.234 can be read with either mark."""
    for column, by_point in read[_POINT].items():
        if mark == _POINT and sheet.delimiter == _COMMA and _COMMA not in sheet.columns[column]:
            continue  # a plain CSV file
        by_comma = read[_COMMA].get(column, by_point)
        for row in np.flatnonzero((by_point != by_comma) & ~np.isnan(by_point))[:1].tolist():
            low, high = sorted((by_point[row], by_comma[row]), key=abs)
            if not proved:
                raise InputError(
                    f"{_cell(sheet, row, column)} could be {low:.15g} or {high:.15g}, and no other cell "
                    "shows the decimal mark. Drop the thousands separators, or add a fourth decimal."
                )
            if read[mark][column][row] == high:
                warn(f"{_cell(sheet, row, column)} was read as {high:.15g}, going by the other cells")


def _is_words(sheet: Sheet, column: int, fractions: bool) -> bool:
    """Whether a column holds remarks alone. A word among numbers is an error."""
    cells = sheet.cells(column)
    filled = [cell for cell in dict.fromkeys(cells) if cell.strip()]
    words = [cell for cell in filled if all(_number(cell, mark, fractions) is None for mark in _NUMBER)]
    if words and (len(words) < len(filled) or fractions or all(_FAILED.fullmatch(w.strip()) for w in words)):
        cell = _cell(sheet, cells.index(words[0]), column)
        raise InputError(f"{cell} is not a number; correct it, or delete what is no part of the table")
    return bool(words)


def _column(text: str, mark: str, fractions: bool) -> Floats | int:
    """The numbers, or else the first row that holds none with this decimal mark."""
    if "_" not in text and (mark == _POINT or _POINT not in text):
        with contextlib.suppress(ValueError):
            cells = text.replace(mark, _POINT).split(CELL_END)
            values = np.array([cell or "nan" for cell in cells], np.float64)
            if np.isnan(values).sum() == cells.count(""):
                return values
    cells = text.split(CELL_END)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (value := _number(cell, mark, fractions)) is None:
            return row
        values[row] = value
    return values


def _number(cell: str, mark: str, fractions: bool) -> float | None:
    text = cell.strip().lower().removeprefix("'").translate(_SIGNS)
    if text in _WORDS:
        return _WORDS[text]
    if len(text) > _LONGEST:
        return None
    if fractions and (ratio := re.fullmatch(r"(\d{1,15}) ?/ ?([1-9]\d{0,14})", text)):
        return int(ratio[1]) / int(ratio[2])
    if text.startswith("(") and text.endswith(")"):  # as accountants write a loss
        text = f"-{text[1:-1]}"
    match = _NUMBER[mark].fullmatch(text)
    if not match or not (match["whole"] or match["part"]) or (match["sign"] and match["late_sign"]):
        return None
    whole, sign = re.sub(r"\D", "", match["whole"]), match["sign"] or match["late_sign"] or ""
    value = float(f"{sign}{whole}.{match['part'] or ''}{match['exponent'] or ''}")
    return value / 100 if match["unit"] == "%" else value
