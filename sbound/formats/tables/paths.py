"""Read a path table: one row per path and stage, with the data columns of a tree table."""

from collections.abc import Hashable

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError, choices, warn
from sbound.formats.tables.frames import Table, sheet_of
from sbound.formats.tables.headings import Filled, matched, own_fields
from sbound.formats.tables.sequences import Sequences
from sbound.formats.tables.sheet import MAX_CELLS, Kind
from sbound.formats.tables.tidy import widened
from sbound.formats.tables.values import Values
from sbound.trees.base import MAX_STAGES, Tree
from sbound.trees.fields import Layout
from sbound.trees.paths import PathTable

PATHS = Kind(
    keys=({"path", "stage"}, {"scenario", "stage"}),
    least={"stage"},
    needs="a path table needs the headings path and stage, or stage alone for one path",
    if_too_large="split it",
)
ONLY_PATH = "1"
"""The name of the path in a table that has no column for names."""


def read_paths(source: Table, tree: Tree | None = None) -> PathTable:
    """The paths in a CSV file or a pandas frame. They may end at different stages.

    With `tree`, each stage has exactly the tree's fields, in its order, and a stage 0 that the table leaves
    out has the root's data. Without it, each stage has the fields that the table fills there.
    """
    sheet = sheet_of(source, PATHS)
    key = "path" if sheet.find("path") is not None or sheet.find("scenario") is None else "scenario"
    is_named = sheet.find(key) is not None
    if tree is not None:
        sheet = widened(sheet, (key, "stage"), map(tree.layout, range(tree.stages)))
    elif is_named:  # or else names of paths under another heading would pass for an index
        sheet = widened(sheet, (key, "stage"))
    values = Values(sheet, key, "node")
    paths = Sequences(sheet, key, sheet.keys(key) if is_named else [""] * len(sheet.lines))
    stage = _stages(values, tree)
    first = int(stage.min() > 0 and _may_leave_out_first(tree))
    stage_rows = paths.rows_by_stage(stage - first, np.arange(first, stage.max() + 1.0))
    if tree is None:
        layouts, columns = _own_columns(values, stage_rows)
    else:
        layouts = [tree.layout(_tree_stage(tree, at)) for at in range(first, stage.max() + 1)]
        columns = _wanted_columns(values, stage_rows, layouts, tree)
    if first:
        layouts.insert(0, Layout({}) if tree is None else tree.layout(_tree_stage(tree, 0)))
    if paths.count * sum(1 + layout.size for layout in layouts) > MAX_CELLS:
        raise InputError(
            f"{sheet.source} has {paths.count:,} paths of up to {len(layouts):,} stages, which make more "
            f"than {MAX_CELLS:,} numbers. That is the limit; split the table."
        )

    data = [np.full((paths.count, layout.size), np.nan) for layout in layouts]
    lines = np.repeat(sheet.lines[stage_rows[0], None], len(layouts), axis=1)
    for at, (rows, own) in enumerate(zip(stage_rows, columns, strict=True), first):
        data[at][paths.owner[rows]] = values.table(rows, own)
        lines[paths.owner[rows], at] = sheet.lines[rows]
    if first and tree is not None and layouts[0].size:
        data[0][:] = tree.data(0, np.zeros(1, np.int64))
    return PathTable(
        names=tuple(dict.fromkeys(sheet.keys(key))) if is_named else (ONLY_PATH,),
        stages=np.bincount(paths.owner) + first,
        layouts=tuple(layouts),
        data=tuple(data),
        has_first=not first,
        probabilities=None if values.probability is None else paths.probabilities(values.probability),
        place=f"{sheet.source}, {sheet.unit}",
        lines=lines,
    )


def _tree_stage(tree: Tree, stage: int) -> int:
    """The stage of the tree that stands for a stage of a path."""
    own = stage + tree.random_start
    if tree.loop is None or own < tree.stages:
        return own
    return tree.loop + (own - tree.loop) % (tree.stages - tree.loop)


def _may_leave_out_first(tree: Tree | None) -> bool:
    """A stage 0 that is random has no data to fall back on."""
    return tree is None or not tree.random_start or not tree.layout(1).size


def _stages(values: Values, tree: Tree | None) -> Ints:
    """The stage of each row."""
    sheet, given = values.sheet, values.stages()
    for row in np.flatnonzero((given < 0) | (given != np.floor(given)))[:1]:
        raise InputError(f"{sheet.at(row)}: the stage is {given[row]:g}; count the stages 0, 1, 2 and so on")
    if tree is not None and tree.loop is None:
        for row in np.flatnonzero(given >= tree.stated_stages)[:1]:
            raise InputError(
                f"{sheet.at(row)}: stage {given[row]:g} is past the problem's last, which is stage "
                f"{tree.stated_stages - 1}. Count the stages from 0, or delete the row."
            )
    if given.min() > 1:
        raise InputError(
            f"{sheet.at(given.argmin())}: the first stage is {given.min():g}. Give every stage so far, "
            "counted from 0. Only stage 0 may be left out."
        )
    for row in np.flatnonzero(given >= MAX_STAGES)[:1]:
        raise InputError(f"{sheet.at(row)}: stage {given[row]:g} is past the limit of {MAX_STAGES:,} stages")
    return given.astype(np.int64)


def _own_columns(values: Values, stage_rows: list[Ints]) -> tuple[list[Layout], list[list[int]]]:
    """Each stage's fields, and the column of each of their values."""
    filled = [values.filled(rows) for rows in stage_rows]
    fields = own_fields([values.headed(*pair) for pair in zip(stage_rows, filled, strict=True)])
    columns = [[own[at] for at in each.positions] for own, each in zip(filled, fields, strict=True)]
    return [each.layout for each in fields], columns


def _wanted_columns(
    values: Values, stage_rows: list[Ints], layouts: list[Layout], tree: Tree
) -> list[list[int]]:
    """For each stage, the column of each value of its layout. Every one must be filled."""
    sheet, present = values.sheet, list(values.data)
    table = Filled([sheet.headings[column] for column in present], sheet.at_headings)
    known = {_signature(layout): layout for layout in map(tree.layout, range(tree.stages))}
    found = {key: matched(sheet.source, table, layout) for key, layout in known.items()}
    used = {at for positions in found.values() for at in positions}
    for at, heading in enumerate(table.headings):
        if at not in used and not np.isnan(values.data[present[at]]).all():
            labels = dict.fromkeys(label for layout in known.values() for label in layout.labels())
            raise InputError(
                f"{sheet.at_headings}: the problem has no data field '{heading}', so rename or delete that "
                f"column. {choices(heading, labels)}"
            )
    columns = []
    for rows, layout in zip(stage_rows, layouts, strict=True):
        positions = found[_signature(layout)]
        if None in positions:
            label = layout.labels()[positions.index(None)]
            raise InputError(f"{sheet.at_headings}: the problem needs one column of numbers headed '{label}'")
        columns.append([present[at] for at in positions if at is not None])
        _refuse_gaps(values, rows, columns[-1], values.table(rows, columns[-1]))
    _warn_of_unread(values, stage_rows, columns)
    return columns


def _signature(layout: Layout) -> Hashable:
    """What the stages that have the same fields share."""
    return tuple(layout.shapes.items()), tuple(layout.axes.items())


def _refuse_gaps(values: Values, rows: Ints, columns: list[int], data: Floats) -> None:
    sheet = values.sheet
    for at, column in np.argwhere(np.isnan(data))[:1]:
        raise InputError(
            f"{sheet.at(rows[at])}: there is no value under '{sheet.headings[columns[column]]}', which the "
            "problem reads at this stage. Fill it in, and check that the file is complete."
        )


def _warn_of_unread(values: Values, stage_rows: list[Ints], columns: list[list[int]]) -> None:
    """A value at a stage that has no such field may mean that the stages are counted one off."""
    sheet = values.sheet
    for rows, own in zip(stage_rows, columns, strict=True):
        for column in sorted(values.data.keys() - set(own)):
            for row in rows[~np.isnan(values.data[column][rows])][:1]:
                warn(
                    f"{sheet.at(row)}: the problem has no field '{sheet.headings[column]}' at this stage, so "
                    "the value was left out. Check that the stages are counted as in the model."
                )
                return
