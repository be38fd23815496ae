"""Write CSV tables with one row per node."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.formats.tables.elements import headings_of
from sbound.formats.tables.output import output_file, require_writable_size
from sbound.trees.base import Tree
from sbound.trees.fields import folded

CHUNK_CELLS = 200_000
OWN_COLUMNS = ("node", "parent", "probability")


def as_text(name: str) -> str:
    """A name that a spreadsheet will show, not run. A reader undoes this by dropping one leading quote."""
    return (
        f"'{name}"
        if name.lstrip().startswith(("=", "+", "-", "@", "'")) or name[:1] in ("\t", "\r")
        else name
    )


def require_free_headings(labels: Iterable[str], own: Iterable[str]) -> None:
    taken = set(map(folded, own))
    for label in (label for label in labels if folded(label) in taken):
        raise InputError(f"the table has its own column '{label}'; give that field another name")


def _as_floats(values: Floats) -> NDArray[Any]:
    return np.where(np.isnan(values), "", values.astype(object))


@contextmanager
def node_table(
    path: Path, tree: Tree, labels: Sequence[list[str]], shown: Callable[[Floats], NDArray[Any]] = _as_floats
) -> Iterator[Callable[[int, Ints, Floats], None]]:
    """A function that appends nodes of a stage. `labels[t]` names the values of stage `t`.

    `shown` turns an array of values into the cells that stand for them.
    """
    position = {label: None for stage in labels for label in stage}
    columns = {label: index for index, label in enumerate(position)}
    require_free_headings(columns, OWN_COLUMNS)
    require_writable_size(tree, len(columns) + len(OWN_COLUMNS))
    with output_file(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*OWN_COLUMNS, *map(as_text, columns)])

        def append(stage: int, nodes: Ints, values: Floats) -> None:
            cells = np.full((len(nodes), len(columns) + 3), "", object)
            cells[:, 0] = list(map(as_text, tree.names(stage, nodes)))
            if stage:
                cells[:, 1] = list(map(as_text, tree.names(stage - 1, tree.parent(stage, nodes))))
            cells[:, 2] = shown(tree.conditional(stage, nodes))
            cells[:, [3 + columns[label] for label in labels[stage]]] = shown(values)
            writer.writerows(cells.tolist())

        yield append


def write_csv(tree: Tree, path: Path) -> None:
    layouts = [tree.layout(stage) for stage in range(tree.stages)]
    rows = math.ceil(CHUNK_CELLS / (3 + max(each.size for each in layouts)))
    with node_table(path, tree, list(map(headings_of, layouts))) as append:
        for stage in range(tree.stages):
            for nodes in tree.chunks(stage, rows):
                append(stage, nodes, tree.data(stage, nodes))
