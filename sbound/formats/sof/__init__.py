"""StochOptFormat: a JSON policy graph, whose nodes hold MathOptFormat models."""

from pathlib import Path

from sbound.errors import InputError
from sbound.formats.sof.document import read_document
from sbound.formats.sof.graph import Graph, read_graph
from sbound.formats.sof.slots import Column
from sbound.formats.sof.stages import cyclic_levels_of, cyclic_tree_of, levels_of, tree_of
from sbound.formats.sof.templates import SharedStage
from sbound.model.problem import Problem

MAX_DATA = 50_000_000
"""Realizations times the numbers that vary, over all stages."""


def is_sof(path: Path) -> bool:
    return path.name.lower().endswith((".json", ".json.gz"))


def read_sof(path: Path) -> Problem:
    graph = read_graph(read_document(path))
    try:
        return _problem(graph, path.name[: path.name.lower().rindex(".json")].removesuffix(".sof"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _problem(graph: Graph, name: str) -> Problem:
    every, repeated = cyclic_levels_of(graph.root) if graph.is_cyclic else (levels_of(graph.root), 0)
    root, first, *later = every
    # A tree has one root, so an empty stage must come before an uncertain start.
    levels = [root, first, *later] if first.outcomes > 1 else [first, *later]
    templates, tables, above, size = [], [], list[Column](), 0
    for number, level in enumerate(levels):
        stage = SharedStage(level, graph.initial if level is first else None)
        if (size := size + stage.data_size) > MAX_DATA:
            raise InputError(f"the realizations have more than {MAX_DATA:,} numbers, which is the limit")
        templates.append(stage.template(number, above, -1.0 if graph.sense == "max" else 1.0))
        tables.append(stage.table())
        above = list(stage.columns)
    if not graph.is_cyclic:
        return Problem.from_templates(templates, tree_of(levels, tables), graph.sense, name)
    # The last level is a copy of an earlier one, so what follows that one follows it too.
    loop = repeated + 1 - (len(every) - len(levels))
    return Problem.from_templates(templates, cyclic_tree_of(levels, tables, loop), graph.sense, name)
