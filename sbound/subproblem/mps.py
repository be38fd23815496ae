"""Write a program as free-format MPS, a slice of rows or columns at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sbound.arrays import Ints
from sbound.model.compiler import Sense
from sbound.subproblem.program import Program

OBJECTIVE = "OBJ"
SLICE = 20_000


@dataclass(frozen=True)
class Names:
    """What the file calls the program, and the rows or columns at some positions."""

    problem: str
    rows: Callable[[Ints], list[str]]
    columns: Callable[[Ints], list[str]]


NUMBERED = Names(
    "sbound",
    lambda rows: [f"r{row}" for row in rows.tolist()],
    lambda columns: [f"x{column}" for column in columns.tolist()],
)


def write_mps(program: Program, path: Path, names: Names = NUMBERED, sense: Sense = "min") -> None:
    """With the sense "max", the file maximises the program's negated objective."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in _lines(program, names, sense))


def _lines(program: Program, names: Names, sense: Sense) -> Iterator[str]:
    sign = 1.0 if sense == "min" else -1.0
    low, high = program.row_lower, program.row_upper
    # A ranged row states its limit nearer zero, so that rounding the range costs the other few digits.
    at_least = np.abs(low) <= np.abs(high)
    rhs = np.where(at_least, low, high)
    kind = np.select([np.isinf(rhs), low == high, at_least], ["N", "E", "G"], "L")
    ranged = np.isfinite(low) & np.isfinite(high) & (low < high)
    # No range can put a lower limit above an upper one. A row 0 >= 1 is just as infeasible.
    crossed = bool((low > high).any())

    def by_row(form: str, rows: Ints, values: np.ndarray) -> Iterator[str]:
        for part in in_slices(rows):
            yield from map(form.format, names.rows(part), values[part].tolist())

    yield f"NAME {names.problem}"
    if sense == "max":
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {OBJECTIVE}")
    yield from by_row(" {1}  {0}", np.arange(len(rhs)), kind)
    if crossed:
        yield " G  crossed@limits"
    yield "COLUMNS"
    yield from _columns(program, names, sign)
    yield "RHS"
    if program.offset:
        yield f"    RHS {OBJECTIVE} {-sign * float(program.offset)!r}"
    yield from by_row("    RHS {} {!r}", np.flatnonzero(np.isfinite(rhs) & (rhs != 0)), rhs)
    if crossed:
        yield "    RHS crossed@limits 1"
    if ranged.any():
        yield "RANGES"
        yield from by_row("    RNG {} {!r}", np.flatnonzero(ranged), high - low)
    yield "BOUNDS"
    yield from _bounds(program, names)
    yield "ENDATA"


def _columns(program: Program, names: Names, sign: float) -> Iterator[str]:
    order = np.argsort(program.entry_column, kind="stable")
    start = np.searchsorted(program.entry_column[order], np.arange(len(program.cost) + 1))
    marked = False
    for columns in in_slices(np.arange(len(program.cost))):
        entries = order[start[columns[0]] : start[columns[-1] + 1]]
        cells = zip(
            names.rows(program.entry_row[entries]), program.entry_value[entries].tolist(), strict=True
        )
        for name, cost, integer, count in zip(
            names.columns(columns),
            (sign * program.cost[columns] + 0.0).tolist(),
            program.integer[columns].tolist(),
            (start[columns + 1] - start[columns]).tolist(),
            strict=True,
        ):
            if integer != marked:
                marked = integer
                yield _marker(marked)
            yield f"    {name} {OBJECTIVE} {cost!r}"
            for _ in range(count):
                row, value = next(cells)
                yield f"    {name} {row} {value!r}"
    if marked:
        yield _marker(False)


def _marker(opens: bool) -> str:
    return f"    MARKER 'MARKER' '{'INTORG' if opens else 'INTEND'}'"


def _bounds(program: Program, names: Names) -> Iterator[str]:
    """Readers disagree on a missing lower bound, and on an integer's missing upper one. So neither is."""
    for columns in in_slices(np.arange(len(program.cost))):
        parts = (each[columns].tolist() for each in (program.lower, program.upper, program.integer))
        for name, low, high, integer in zip(names.columns(columns), *parts, strict=True):
            if (low, high) == (-np.inf, np.inf):
                yield f" FR BND {name}"
                continue
            yield f" LO BND {name} {low!r}" if low > -np.inf else f" MI BND {name}"
            if high < np.inf:
                yield f" UP BND {name} {high!r}"
            elif integer:
                yield f" PL BND {name}"


def in_slices(positions: Ints) -> Iterator[Ints]:
    return (positions[start : start + SLICE] for start in range(0, len(positions), SLICE))
