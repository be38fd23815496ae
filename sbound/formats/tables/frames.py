"""Take a table from a file's name or from a pandas frame."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.formats.tables.elements import element_heading
from sbound.formats.tables.sheet import (
    CELL_END,
    MAX_CELLS,
    MAX_COLUMNS,
    Kind,
    Sheet,
    check_headings,
    read_sheet,
)
from sbound.trees.fields import folded
from sbound.trees.labels import is_pandas, label_text
from sbound.usercode import data_file

if TYPE_CHECKING:
    import pandas

Table: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame"

FRAME = "the frame"


def file_of(source: Table) -> Path | None:
    """The file that a table is in, or None for a frame."""
    if isinstance(source, str | os.PathLike):
        return data_file(source)
    if is_pandas(source, "DataFrame"):
        return None
    raise InputError(f"a table is the name of a file or a pandas DataFrame, not {source!r:.60}")


def sheet_of(source: Table, kind: Kind) -> Sheet:
    path = file_of(source)
    return _frame_sheet(source, kind) if path is None else read_sheet(path, kind)


def _frame_sheet(frame: Any, kind: Kind) -> Sheet:
    """The named levels of the index count as columns. Messages count rows from 0, as `iloc` does."""
    if not len(frame):
        raise InputError(f"{FRAME} has no rows")
    if frame.shape[1] > MAX_COLUMNS or frame.size > MAX_CELLS:
        raise InputError(
            f"{FRAME} is too large; the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells"
        )
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    named = [*((name, frame.index.get_level_values(name)) for name in levels), *frame.items()]
    # This is what pandas calls the row numbers that it has itself written to a file.
    named = [(name, values) for name, values in named if name != "Unnamed: 0"]
    headings = [_heading(name) for name, _ in named]
    if not any(keys <= set(map(folded, headings)) for keys in (*kind.keys, kind.least)):
        raise InputError(f"{FRAME}: {kind.needs}, as columns or as named levels of the index")
    columns = [_column(values) for _, values in named]
    sheet = Sheet(FRAME, ",", None, headings, columns, np.arange(len(frame)))
    check_headings(sheet)
    return sheet


def _heading(name: object) -> str:
    """A pivot heads a column ("demand", "bolts"), which stands for demand[bolts]."""
    if not isinstance(name, tuple):
        return label_text(name).strip()
    field, *index = (label_text(part).strip() for part in name)
    return element_heading(field, filter(None, index))


def _column(values: Any) -> str | Floats:
    if values.dtype.kind == "f":
        numbers: Floats = values.to_numpy(np.float64, na_value=np.nan)
        return numbers
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    return CELL_END.join(
        "" if is_empty else label_text(cell).replace(CELL_END, "") for cell, is_empty in cells
    )
