"""Scenario trees as tables, in CSV or HDF5."""

import os
from collections.abc import Sequence
from pathlib import Path

from sbound.errors import InputError
from sbound.formats.tables.csv_writer import write_csv
from sbound.formats.tables.hdf5_reader import read_hdf5
from sbound.formats.tables.hdf5_writer import write_hdf5
from sbound.formats.tables.node_rows import node_tree
from sbound.formats.tables.output import output_file
from sbound.formats.tables.scenario_rows import scenario_tree
from sbound.formats.tables.sheet import read_sheet
from sbound.runtime.mpi import join_world
from sbound.trees.base import Tree
from sbound.trees.fields import Layout

__all__ = ["output_file", "read_table", "read_tree", "write_tree_table"]


def read_tree(path: str | os.PathLike[str]) -> Tree:
    """Read a scenario tree from a table, to join to a stage function in a `Problem`.

    A `path` that ends in .h5 or .hdf5 is HDF5, which stays on the disk. Any other is CSV, with one row per
    node, or one per scenario and stage. Each data column becomes a field of `Stage.data`.

    >>> with open("tree.csv", "w") as table:
    ...     print("node,parent,probability,demand", file=table)
    ...     print("now,,1,20", file=table)
    ...     print("bust,now,0.4,5", file=table)
    ...     print("boom,now,0.6,40", file=table)
    >>> sbound.read_tree("tree.csv").scenarios
    2
    """
    join_world()  # the master alone reads files
    return read_table(Path(path).expanduser())


def read_table(path: Path, wanted: Sequence[Layout] | None = None) -> Tree:
    """`wanted` holds the fields that each stage must have, and then no others are kept."""
    tree = _read(path, wanted)
    tree.source = str(path.resolve())
    return tree


def _read(path: Path, wanted: Sequence[Layout] | None) -> Tree:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is a workbook; save its sheet as CSV")
    if is_hdf5(path):
        if not path.is_file():
            raise InputError(f"cannot read {path}: there is no such file. Check the path.")
        return read_hdf5(path, wanted)
    sheet = read_sheet(path)
    by_node = sheet.find("node") is not None and sheet.find("parent") is not None
    return (node_tree if by_node else scenario_tree)(sheet, wanted)


def write_tree_table(tree: Tree, path: Path) -> None:
    (write_hdf5 if is_hdf5(path) else write_csv)(tree, path)


def is_hdf5(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")
