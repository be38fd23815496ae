"""Scenario trees as tables, in CSV or HDF5."""

import copy
from functools import partial
from pathlib import Path

import numpy as np

from sbound.caching import NotSent
from sbound.errors import InputError
from sbound.formats.tables.chain_rows import chain_tree
from sbound.formats.tables.csv_writer import write_csv
from sbound.formats.tables.elements import are_whole
from sbound.formats.tables.frames import Table, file_of, sheet_of
from sbound.formats.tables.hdf5_reader import read_hdf5
from sbound.formats.tables.hdf5_writer import write_hdf5
from sbound.formats.tables.headings import first_release_layout
from sbound.formats.tables.node_rows import node_tree
from sbound.formats.tables.output import output_file
from sbound.formats.tables.scenario_rows import scenario_tree
from sbound.formats.tables.sheet import Kind
from sbound.formats.tables.tidy import widened
from sbound.model.problem import Problem
from sbound.runtime.mpi import join_world
from sbound.trees.base import Tree
from sbound.trees.explicit import StoredStage, StoredTree
from sbound.trees.fields import Heading, Layout, columns_of
from sbound.trees.fitting import FITTED
from sbound.trees.labels import LabelReader

__all__ = ["output_file", "read_table", "read_tree", "tree_for_tables", "write_tree_table"]

TREES = Kind(
    keys=({"node", "parent"}, {"scenario", "stage"}, {"markovstate", "stage"}),
    least={"scenario"},
    needs="a tree table needs the headings node, parent and probability, or else scenario",
    if_too_large="use HDF5",
)


def read_tree(path: Table) -> Tree:
    """Read a scenario tree from a table, to join to a stage function in a `Problem`.

    `path` is a pandas frame or a file's name. One that ends in .h5 or .hdf5 is HDF5, which stays on the disk.
    Any other is CSV, with one row per node, per scenario, or per scenario and stage, or a Markov chain from
    `fit`. Each data column becomes a field of `Stage.data`. In a model file, a name that is not found in the
    working folder is looked for beside the model.

    >>> with open("tree.csv", "w") as table:
    ...     print("node,parent,probability,demand", file=table)
    ...     print("now,,1,20", file=table)
    ...     print("bust,now,0.4,5", file=table)
    ...     print("boom,now,0.6,40", file=table)
    >>> sbound.read_tree("tree.csv").scenarios
    2
    """
    join_world()  # the master alone reads files
    return read_table(path)


def read_table(source: Table, model: Tree | None = None) -> Tree:
    """With a `model`'s own tree, the table must have its stages and fields, and no other fields are kept."""
    path = file_of(source)
    if path is None or not is_hdf5(path):
        tree = _from_rows(source, model)
    elif path.is_file():
        tree = read_hdf5(path, model)
    else:
        raise InputError(f"cannot read {path}: there is no such file. Check the path.")
    tree.source = None if path is None else str(path.resolve())
    if tree.names(0, np.zeros(1, np.int64)) == [FITTED]:
        tree.generated = FITTED
    if model is None:
        note_positions(tree)
    if path is not None:
        tree.first_release = NotSent(partial(_as_first_release, path.resolve(), tree))
    return tree


def _as_first_release(path: Path, tree: Tree) -> Tree:
    """Read a table again, into the fields that the first release made of its columns."""
    layouts = (first_release_layout(tree.layout(stage)) for stage in range(tree.stages))
    chain = [
        StoredStage(np.zeros(1, np.int64), np.ones(1), each, np.zeros((1, each.size))) for each in layouts
    ]
    return read_table(path, StoredTree(chain))


def note_positions(tree: Tree) -> None:
    """So that a model whose labels are a table's numbers, but in another order, is refused."""
    tree.label_reader = reader = LabelReader()
    for name in (name for stage in range(tree.stages) for name in tree.layout(stage).shapes):
        for numbers in name.numbers if isinstance(name, Heading) else ():
            reader.pair(f"the table's columns for '{name}'", numbers)


def _from_rows(source: Table, model: Tree | None) -> Tree:
    sheet = sheet_of(source, TREES)
    layouts = [] if model is None else map(model.layout, range(model.stages))
    if sheet.find("node") is not None and sheet.find("parent") is not None:
        return node_tree(widened(sheet, ["node"], layouts), model)
    if sheet.find("scenario") is not None:
        return scenario_tree(widened(sheet, ["scenario", "stage"], layouts), model)
    return chain_tree(sheet, model)


def tree_for_tables(problem: Problem) -> Tree:
    """The problem's tree, with the fields that its tables have.

    A model that uses no labels goes by position, whatever index a Series of its data had. If that index holds
    numbers, `d[0]` must still be the first element, so the tree comes without them.
    """
    tree = problem.tree
    if problem.templates[0].by_label:
        return tree
    twin = copy.copy(tree)
    twin.layout = lambda stage: _without_numbers(tree.layout(stage))  # type: ignore[method-assign]
    return twin


def _without_numbers(layout: Layout) -> Layout:
    axes = {
        name: tuple(labels if labels and not are_whole(labels) else None for labels in own)
        for name, own in layout.axes.items()
        if not columns_of(name)
    }
    return Layout(layout.shapes, layout.axes | axes) if axes else layout


def write_tree_table(tree: Tree, path: Path) -> None:
    (write_hdf5 if is_hdf5(path) else write_csv)(tree, path)


def is_hdf5(path: Path) -> bool:
    return path.suffix.lower() in (".h5", ".hdf5")
