"""Turn the data, states and paths that a user gives in Python into rows of numbers."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.formats.tables.paths import read_paths
from sbound.model.problem import Problem
from sbound.model.template import Template
from sbound.trees.labels import listed
from sbound.trees.named_rows import read_row
from sbound.trees.paths import PathTable

UNSOUND = (
    "with this data a number of the model is undefined or above 1e15; check for huge values, and for zeros "
    "that it divides by"
)
_ROOT = np.zeros(1, np.int64)
_ROWS_TOGETHER = 256


def read_data(problem: Problem, stage: int, given: object, where: str) -> Floats:
    """One stage's data. At the root, whatever is left out is the root's own."""
    layout = problem.tree.layout(stage)
    row = read_row(layout, given, "data field", where)
    if stage == 0:
        return np.where(np.isnan(row), problem.tree.data(0, _ROOT)[0], row)
    if np.isnan(row).any():
        missing = [label for label, value in zip(layout.labels(), row, strict=True) if np.isnan(value)]
        raise InputError(f"{where} lacks {listed(missing)}; give every field of that stage")
    return row


def tree_stages(problem: Problem, count: int) -> list[int]:
    """The tree's stage for each of the user's first `count`, as far as the horizon goes."""
    stages, stage = list[int](), problem.after(0) if problem.tree.random_start else 0
    while stage is not None and len(stages) < count:
        stages.append(stage)
        stage = problem.after(stage)
    return stages


def is_table(given: object) -> bool:
    return isinstance(given, str | os.PathLike) or hasattr(given, "iterrows")


def stages_in(problem: Problem, history: object) -> int:
    """How many stages a history covers. A table numbers its own, and a list is taken to begin at stage 0."""
    if is_table(history):
        return len(read_one_path(problem, history).data)
    return len(history) if isinstance(history, Sequence) else 0


def read_history(problem: Problem, history: object, stage: int) -> list[Floats]:
    """The data of the user's stages before `stage`."""
    if is_table(history):
        table = read_one_path(problem, history)
        rows = [data[0] for data in table.data]
    elif isinstance(history, Sequence):
        rows = _read_path(problem, history, len(history) < stage, "the history")
    else:
        raise InputError(
            f"history must be a list with a dictionary of data for each stage, not {history!r:.60}"
        )
    if len(rows) != stage:
        raise InputError(
            f"the history of stage {stage} is the data of the {stage} stages before it, but this one holds "
            f"{len(history) if isinstance(history, list | tuple) else len(rows)}"
        )
    return rows


def read_one_path(problem: Problem, source: Any) -> PathTable:
    table = read_paths(source, problem.tree)
    if len(table.names) > 1:
        raise InputError(
            f"{table.where(1, 0)}: a second path, '{table.names[1]:.60}', begins here. A decision is for one "
            "path; `sbound evaluate` follows several."
        )
    return table


def read_many_paths(problem: Problem, paths: Any) -> PathTable:
    """From a table, or from lists of each stage's data."""
    table = read_paths(paths, problem.tree) if is_table(paths) else _table_of_lists(problem, paths)
    for count, stage in enumerate(tree_stages(problem, len(table.data))):
        (reaching,) = np.nonzero(table.stages > count)
        if (row := first_unsound(problem.templates[stage], table.data[count][reaching])) is not None:
            raise InputError(f"{table.where(int(reaching[row]), count)}: {UNSOUND}")
    return table


def _table_of_lists(problem: Problem, paths: Any) -> PathTable:
    named = paths if isinstance(paths, Mapping) else dict(enumerate(paths)) if np.iterable(paths) else {}
    if not named or not all(isinstance(each, list | tuple) and each for each in named.values()):
        raise InputError(
            "paths must be a CSV file, a pandas frame, or a list of paths, each a list with a dictionary of "
            f"data for each stage; not {paths!r:.60}"
        )
    tree = problem.tree
    lacks_first = not tree.loop and max(map(len, named.values())) == tree.stated_stages - 1
    read = [_read_path(problem, each, lacks_first, f"path {name}") for name, each in named.items()]
    layouts = tuple(tree.layout(stage) for stage in tree_stages(problem, max(map(len, read))))
    data = tuple(
        np.array([rows[at] if at < len(rows) else np.full(layout.size, np.nan) for rows in read])
        for at, layout in enumerate(layouts)
    )
    return PathTable(tuple(map(str, named)), np.array(list(map(len, read))), layouts, data)


def first_unsound(template: Template, data: Floats) -> int | None:
    """The first row of `data` with which a number of the stage is undefined or too large."""
    for first in range(0, len(data), _ROWS_TOGETHER):
        rows = data[first : first + _ROWS_TOGETHER]
        if template.compact(rows) is None:
            return first + next(at for at, row in enumerate(rows) if template.compact(row[None]) is None)
    return None


def _read_path(problem: Problem, entries: Sequence[object], lacks_first: bool, where: str) -> list[Floats]:
    entries = [{}, *entries] if lacks_first and not problem.tree.random_start else entries
    if len(stages := tree_stages(problem, len(entries))) < len(entries):
        raise InputError(f"{where} has {len(entries)} stages, and the model has {len(stages)}")
    pairs = enumerate(zip(stages, entries, strict=True))
    return [read_data(problem, stage, entry, f"stage {at} of {where}") for at, (stage, entry) in pairs]
