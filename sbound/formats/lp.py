"""Write a program in the LP format of CPLEX, which people can read and most solvers take."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.model.compiler import Sense
from sbound.subproblem.mps import Names, in_slices
from sbound.subproblem.program import Program

LINE_WIDTH = 100
_BRACKETS = str.maketrans("[]", "()")
_LIKE_A_NUMBER = re.compile(r"[^a-z_]|e[\de]|e$|inf|nan", re.IGNORECASE)
"""Readers take such a start for a number or its exponent, even in a word such as `inflow`."""


def lp_word(label: str) -> str:
    """A label in the characters that the format allows: `make[café 2]` becomes `make(cafe_2)`."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", label) if not unicodedata.combining(each))
    spelt = "".join(each if each.isascii() else f"u{ord(each):04x}" for each in plain)
    word = re.sub(r"[^\w(),.]", "_", spelt.translate(_BRACKETS))
    return f"_{word}" if _LIKE_A_NUMBER.match(word) else word


def write_lp(program: Program, path: Path, names: Names, sense: Sense) -> None:
    """With the sense "max", the file maximises the program's negated objective."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in _lines(program, names, sense))


def _lines(program: Program, names: Names, sense: Sense) -> Iterator[str]:
    yield f"\\ {names.problem}: x@7 is the variable or row x at node 7"
    yield "Minimize" if sense == "min" else "Maximize"
    yield from _wrapped(_objective(program, names, 1.0 if sense == "min" else -1.0))
    yield "Subject To"
    yield from _rows(program, names)
    yield "Bounds"
    yield from _bounds(program, names)
    if program.integer.any():
        yield "General"
        for columns in in_slices(np.flatnonzero(program.integer)):
            yield from _wrapped(names.columns(columns))
    yield "End"


def _objective(program: Program, names: Names, sign: float) -> Iterator[str]:
    yield "objective:"
    if not program.cost.any():
        yield _no_terms(program, names)
    for columns in in_slices(np.flatnonzero(program.cost)):
        yield from _terms(names, columns, sign * program.cost[columns])
    if program.offset:
        yield f"{'-' if sign * program.offset < 0 else '+'} {_number(abs(program.offset))}"


def _rows(program: Program, names: Names) -> Iterator[str]:
    """Readers disagree on a row with two limits, so it becomes two rows. One with none is left out."""
    nothing = [_no_terms(program, names)]
    for rows in in_slices(np.arange(len(program.row_lower))):
        starts = program.row_start[rows[0] : rows[-1] + 2]
        entries = slice(starts[0], starts[-1])
        terms = _terms(names, program.entry_column[entries], program.entry_value[entries])
        edges = (starts - starts[0]).tolist()
        limits = zip(program.row_lower[rows].tolist(), program.row_upper[rows].tolist(), strict=True)
        for at, (name, (low, high)) in enumerate(zip(names.rows(rows), limits, strict=True)):
            body = terms[edges[at] : edges[at + 1]] or nothing
            if low > -np.inf:
                yield from _wrapped([f"{name}:", *body, f"{'=' if low == high else '>='} {_number(low)}"])
            if high < np.inf and low != high:
                second = name if low == -np.inf else f"{name}_upper"
                yield from _wrapped([f"{second}:", *body, f"<= {_number(high)}"])


def _bounds(program: Program, names: Names) -> Iterator[str]:
    """A variable that is not listed lies between 0 and infinity."""
    for columns in in_slices(np.flatnonzero((program.lower != 0) | (program.upper < np.inf))):
        lower, upper = program.lower[columns].tolist(), program.upper[columns].tolist()
        for name, low, high in zip(names.columns(columns), lower, upper, strict=True):
            if low == high:
                yield f" {name} = {_number(low)}"
            elif high < np.inf:
                yield f" {_number(low)} <= {name} <= {_number(high)}"
            else:
                yield f" {name} >= {_number(low)}" if low > -np.inf else f" {name} free"


def _terms(names: Names, columns: Ints, values: Floats) -> list[str]:
    return [
        f"{'-' if value < 0 else '+'} {'' if abs(value) == 1 else f'{_number(abs(value))} '}{name}"
        for name, value in zip(names.columns(columns), values.tolist(), strict=True)
    ]


def _no_terms(program: Program, names: Names) -> str:
    """An expression must name some variable."""
    return f"0 {names.columns(np.zeros(1, np.int64))[0] if len(program.cost) else 'nothing'}"


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def _wrapped(words: Iterable[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) >= LINE_WIDTH:
            yield line
            line = "  "
        line += f" {word}"
    yield line
