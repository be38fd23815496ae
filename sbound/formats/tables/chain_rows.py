"""A Markov chain as a CSV table, with one row per stage and Markov state."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.formats.tables.csv_writer import as_text, require_free_headings
from sbound.formats.tables.elements import element_heading, headings_of, split_heading
from sbound.formats.tables.output import output_file
from sbound.formats.tables.sheet import Sheet
from sbound.formats.tables.values import Values
from sbound.trees.base import Tree
from sbound.trees.fields import Layout, folded
from sbound.trees.fitting import FITTED
from sbound.trees.markov import MAX_MARKOV_STAGES
from sbound.trees.markovian import MarkovianTree, of_states
from sbound.trees.probabilities import normalise_groups

FORMAT_VERSION = 1
_OWN_COLUMNS = ("format_version", "stage", "markov_state")
_TRANSITION = "transition"


def chain_tree(sheet: Sheet, model: Tree | None) -> MarkovianTree:
    _check_version(sheet)
    values, names = Values(sheet, "markov_state", "format_version"), sheet.keys("markov_state")
    if values.probability is not None:
        raise InputError(
            f"{sheet.at_headings}: a Markov chain has its probabilities under headings such as "
            f"'{_TRANSITION}[wet]'; delete the column 'probability'"
        )
    stage_rows, transitions = _stage_rows(values, names), {}
    for column in list(values.data):
        name, index = split_heading(sheet.headings[column])
        if folded(name) == _TRANSITION and len(index) == 1:
            transitions[index[0]] = np.nan_to_num(values.data.pop(column), posinf=np.inf, neginf=-np.inf)
    matrices = [
        _matrix(sheet, rows, transitions, [names[row] for row in later])
        for rows, later in zip(stage_rows, [*stage_rows[1:], np.zeros(0, np.int64)], strict=True)
    ]
    layouts, data = zip(*values.fields(stage_rows, model), strict=True)
    tree = of_states(layouts, data, matrices[:-1])
    tree.generated = FITTED if names[stage_rows[0][0]] == FITTED else None
    return tree


def _check_version(sheet: Sheet) -> None:
    """A table that was typed may go without."""
    if (column := sheet.find("format_version")) is None:
        return
    for row, cell in enumerate(sheet.names(column)):
        if cell.replace(",", ".").partition(".")[0] not in ("", str(FORMAT_VERSION)):
            raise InputError(
                f"{sheet.at(row)}: the format version is '{cell:.20}', and this sbound reads up to "
                f"{FORMAT_VERSION}. Upgrade sbound, or delete the row if it is no part of the chain."
            )


def _stage_rows(values: Values, names: list[str]) -> list[Ints]:
    sheet = values.sheet
    numbers, stage = np.unique(values.stages(), return_inverse=True)
    if len(numbers) > MAX_MARKOV_STAGES:
        raise InputError(f"{sheet.source} has {len(numbers):,} stages; the limit is {MAX_MARKOV_STAGES:,}")
    for at in np.flatnonzero(numbers != np.arange(len(numbers)))[:1]:
        raise InputError(
            f"{sheet.at(np.argmax(stage == at))}: there is no stage {at}; count the stages from 0"
        )
    first_row: dict[tuple[int, str], int] = {}
    for row, key in enumerate(zip(stage.tolist(), names, strict=True)):
        if (first := first_row.setdefault(key, row)) != row:
            raise InputError(
                f"{sheet.at(row)}: Markov state '{key[1]}' is also on {sheet.line(first)}; keep one"
            )
    for row in np.flatnonzero(stage == 0)[1:2]:
        raise InputError(f"{sheet.at(row)}: stage 0 is the root, and has one row; keep one")
    return np.split(np.argsort(stage, kind="stable"), np.cumsum(np.bincount(stage))[:-1])


def _matrix(sheet: Sheet, rows: Ints, transitions: dict[str, Floats], later: list[str]) -> Floats:
    """From the Markov states on `rows` to those of the next stage, which have the names `later`."""
    for name in sorted(transitions.keys() - set(later)):
        for row in rows[transitions[name][rows] != 0][:1]:
            raise InputError(
                f"{sheet.at(row)}: the next stage has no Markov state '{name}'. Add its row, or empty this "
                "row's transition to it, and check that the file is complete."
            )
    if not later:
        return np.zeros((len(rows), 0))
    for name in (name for name in later if name not in transitions):
        raise InputError(f"{sheet.at_headings}: add a column '{element_heading(_TRANSITION, [name])}'")
    matrix = np.column_stack([transitions[name][rows] for name in later])
    source = np.repeat(np.arange(len(rows)), len(later))
    return normalise_groups(matrix.ravel(), source, lambda at: sheet.at(rows[at])).reshape(matrix.shape)


def write_chain(
    path: Path, layouts: Sequence[Layout], data: Sequence[Floats], matrices: Sequence[Floats]
) -> None:
    """Write a fitted chain, which is given as to `of_states`. Its Markov states count from 1."""
    labels = [headings_of(layout) for layout in layouts]
    fields = list(dict.fromkeys(label for stage in labels for label in stage))
    require_free_headings(fields, (*_OWN_COLUMNS, "scenario", "parent"))
    require_free_headings([split_heading(label)[0] for label in fields], [_TRANSITION])
    transitions = [f"{_TRANSITION}[{state + 1}]" for state in range(max(map(len, data)))]
    with output_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*_OWN_COLUMNS, *map(as_text, fields), *transitions])
        for stage, rows in enumerate(data):
            for state, row in enumerate(rows.tolist()):
                cells = dict(zip(labels[stage], row, strict=True))
                if stage < len(matrices):
                    cells |= zip(transitions, matrices[stage][state].tolist(), strict=False)
                own = FORMAT_VERSION, stage, state + 1 if stage else FITTED
                writer.writerow([*own, *(cells.get(heading, "") for heading in fields + transitions)])
