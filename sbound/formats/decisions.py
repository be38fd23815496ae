"""Write a policy's decisions at every node to CSV or HDF5, without holding them in memory."""

import itertools
import math
import operator
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.formats.decision_columns import (
    DecisionColumns,
    Labels,
    apart_from,
    as_cells,
    data_labels,
    in_order,
    variable_labels,
)
from sbound.formats.export import protect_sources
from sbound.formats.tables.csv_writer import CHUNK_CELLS, OWN_COLUMNS, node_table
from sbound.formats.tables.output import hdf5_output, require_writable_size
from sbound.model.problem import Problem
from sbound.policies.policy import Decided
from sbound.subproblem.assembly import NO_STATE
from sbound.subproblem.checker import checked_cost

Sink: TypeAlias = Callable[[Decided], None]

FORMAT = "sbound decisions"
FORMAT_VERSION = 1


def decision_writer(path: Path, problem: Problem) -> AbstractContextManager[Sink]:
    protect_sources(problem, path)
    labels = variable_labels(problem)
    match path.suffix.lower():
        case ".csv":
            return _csv(path, problem, labels)
        case ".h5" | ".hdf5":
            return _hdf5(path, problem, labels)
    raise InputError(f"decisions go to a .csv or .h5 file, not to {path}")


@contextmanager
def _csv(path: Path, problem: Problem, labels: Labels) -> Iterator[Sink]:
    """The rows go stage by stage, in the tree's order.

    The variables follow `node`, `parent` and `probability` and keep their headings, as programs rely on both.
    """
    tree, variables = problem.tree, apart_from(OWN_COLUMNS, labels, "variable")
    taken = [*OWN_COLUMNS, *in_order(variables)]
    (added,) = apart_from(taken, [["stage", "absolute_probability", "objective"]], "node")
    fields = apart_from([*taken, *added], data_labels(problem), "data")
    headings = [*in_order(variables), *added[:2], *in_order(fields), added[2]]
    columns, stage_at = (
        DecisionColumns(problem, headings, fields, variables, added[2]),
        headings.index(added[0]),
    )
    widest = max(len(headings), *(len(each.allowed[0]) for each in problem.templates))
    with (
        node_table(path, tree, [headings] * tree.stages, as_cells) as append,
        tempfile.TemporaryFile(dir=path.parent) as file,
    ):
        spool = _Spool(file, problem)
        yield spool.write
        for stage in range(tree.stages):
            for nodes in tree.chunks(stage, math.ceil(CHUNK_CELLS / widest)):
                data, decisions = tree.data(stage, nodes), spool.read(stage, nodes)
                costs = checked_cost(problem, stage, nodes, spool.incoming(stage, nodes), decisions, data)
                rows = columns.rows(stage, data, decisions, costs)
                rows[:, stage_at] = tree.stated_stage(stage)
                rows[:, stage_at + 1] = tree.probability(stage, nodes)
                append(stage, nodes, rows)


class _Spool:
    """Every node's decisions, on disk. A walk gives them out of order, and they may not fit in memory."""

    def __init__(self, file: IO[bytes], problem: Problem) -> None:
        self._file, self._problem = file, problem
        self._row_bytes = [8 * template.width for template in problem.templates]
        self._starts = [0, *itertools.accumulate(map(operator.mul, self._row_bytes, problem.tree.widths))]

    def write(self, level: Decided) -> None:
        for first, rows in _runs(level):
            self._seek(level.stage, first)
            self._file.write(rows.astype(np.float64).tobytes())

    def read(self, stage: int, nodes: Ints) -> Floats:
        """The decisions of some nodes, which never decrease and lie close together."""
        count = int(nodes[-1] - nodes[0]) + 1
        self._seek(stage, int(nodes[0]))
        values = np.frombuffer(self._file.read(count * self._row_bytes[stage]))
        rows: Floats = values.reshape(count, self._problem.templates[stage].width)[nodes - nodes[0]]
        return rows

    def incoming(self, stage: int, nodes: Ints) -> Floats:
        """The state that each node receives from its parent."""
        if stage == 0:
            return NO_STATE
        return self._problem.outgoing(
            stage - 1, self.read(stage - 1, self._problem.tree.parent(stage, nodes))
        )

    def _seek(self, stage: int, node: int) -> None:
        self._file.seek(self._starts[stage] + node * self._row_bytes[stage])


def _runs(level: Decided) -> Iterator[tuple[int, Floats]]:
    """Each run of consecutive nodes, as the first of them and their decisions."""
    edges = np.flatnonzero(np.diff(level.nodes) != 1) + 1
    for nodes, rows in zip(np.split(level.nodes, edges), np.split(level.decisions, edges), strict=True):
        yield int(nodes[0]), rows


@contextmanager
def _hdf5(path: Path, problem: Problem, labels: Labels) -> Iterator[Sink]:
    import h5py

    require_writable_size(problem.tree, max(map(len, labels)))
    with hdf5_output(path) as (file, raise_failure):
        file.attrs["format"], file.attrs["format_version"] = FORMAT, FORMAT_VERSION
        tables = []
        for stage, (width, names) in enumerate(zip(problem.tree.widths, labels, strict=True)):
            file[f"stages/{stage}/variables"] = np.array(names, h5py.string_dtype())
            tables.append(file.create_dataset(f"stages/{stage}/decisions", (width, len(names)), np.float64))

        def sink(level: Decided) -> None:
            raise_failure()
            table = tables[level.stage]
            for first, rows in _runs(level):
                table[first : first + len(rows)] = rows[:, : table.shape[1]]

        yield sink
