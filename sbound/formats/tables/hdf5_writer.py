"""Write a tree to HDF5, a page of nodes at a time."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sbound.formats.tables.elements import headings_of
from sbound.formats.tables.output import hdf5_output, require_writable_size
from sbound.trees.base import Tree

FORMAT = "sbound tree"
FORMAT_VERSION = 1


def page_rows(columns: int) -> int:
    """How many nodes are written, and read, together."""
    return min(4096, max(1, 2**16 // max(columns, 1)))


def write_hdf5(tree: Tree, path: Path) -> None:
    require_writable_size(tree, 2 + max(tree.layout(stage).size for stage in range(tree.stages)))
    with hdf5_output(path) as (file, raise_failure):
        file.attrs["format"], file.attrs["format_version"] = np.bytes_(FORMAT), FORMAT_VERSION
        for stage in range(tree.stages):
            _write_stage(tree, stage, file.create_group(f"stages/{stage}"), raise_failure)


def _write_stage(tree: Tree, stage: int, group: Any, raise_failure: Callable[[], None]) -> None:
    width, labels = tree.widths[stage], headings_of(tree.layout(stage))
    rows = min(width, page_rows(len(labels)))

    def write(name: str, dtype: Any, values: Callable[..., Any], *columns: int) -> None:
        dataset = group.create_dataset(
            name, (width, *columns), dtype, chunks=(rows, *columns), fletcher32=True
        )
        for nodes in tree.chunks(stage, rows):
            dataset[nodes[0] : nodes[-1] + 1] = values(stage, nodes)
            raise_failure()

    if stage:
        write("parent", np.int64, tree.parent)
        write("probability", np.float64, tree.conditional)
    if labels:
        group.create_dataset("fields", data=_encoded(labels), fletcher32=True)
        write("data", np.float64, tree.data, len(labels))
    if type(tree).names is not Tree.names:
        longest = max(_encoded(tree.names(stage, nodes)).itemsize for nodes in tree.chunks(stage, rows))
        write("names", f"S{longest}", lambda *where: _encoded(tree.names(*where)))


def _encoded(texts: list[str]) -> Any:
    """Of fixed length, because HDF5 keeps no checksum for other text."""
    return np.array([text.encode(errors="replace") for text in texts], np.bytes_)
