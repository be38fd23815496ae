"""Write the extensive form as one MPS or LP file."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from sbound.arrays import Ints
from sbound.core.risk_steering import Steering
from sbound.errors import InputError
from sbound.formats.lp import lp_word, write_lp
from sbound.formats.mps_names import NameBook, one_word
from sbound.formats.tables import output_file
from sbound.model.problem import Problem
from sbound.runtime.launcher import usable_memory
from sbound.subproblem.assembly import assemble
from sbound.subproblem.mps import Names, write_mps
from sbound.subproblem.nested_risk import with_nested_objective
from sbound.subproblem.size import size_of
from sbound.subproblem.slices import whole_tree
from sbound.text import count
from sbound.trees.fields import Layout

MAX_ITEMS = 200_000_000
"""Nodes, variables, rows and matrix entries together. The file then takes about 10 GB."""
BYTES_PER_ITEM = 100


def write_extensive_form(problem: Problem, path: Path) -> None:
    """Write the program that the method `extensive` solves, in the format that the name's ending asks for."""
    write, spell = (write_lp, lp_word) if path.suffix.lower() == ".lp" else (write_mps, one_word)
    nested, problem = problem.risk.nested, with_risk_as_states(problem)
    tree, templates = problem.tree, problem.templates
    _require_room(problem)
    names = Names(
        spell(problem.name),
        rows=_AtNodes([each.rows for each in templates], tree.widths, spell),
        columns=_AtNodes([each.variables for each in templates], tree.widths, spell),
    )
    with output_file(path) as temporary:
        levels = whole_tree(tree)
        program = assemble(problem, levels)
        if nested:
            program = with_nested_objective(program, problem, levels, nested)
        write(program, temporary, names, problem.sense)


def with_risk_as_states(problem: Problem) -> Problem:
    """The problem with CVaR of the total and dominance limits, if it has any, written into its stages."""
    return Steering.exact(problem).apply(problem) if problem.risk else problem


def _require_room(problem: Problem) -> None:
    size = size_of(problem, problem.tree.widths)
    most = min(MAX_ITEMS, usable_memory() // BYTES_PER_ITEM)
    if size.items + problem.tree.nodes > most:
        raise InputError(
            f"the extensive form has {count(problem.tree.nodes)} nodes, {count(size.variables)} variables, "
            f"{count(size.rows)} rows and {count(size.entries)} matrix entries. The limit "
            f"{'' if most == MAX_ITEMS else 'in this much memory '}is {count(most)} in all. "
            "Export to a folder, as SMPS, which states each stage's model once."
        )


class _AtNodes:
    """Names such as `stock@7`, where nodes count breadth first from 0.

    Risk settings may add columns and rows after those of the nodes. They are `risk0`, `risk1` and so on.
    """

    def __init__(self, layouts: Sequence[Layout], widths: Sequence[int], spell: Callable[[str], str]) -> None:
        labels = [NameBook().claim(map(spell, each.labels()), stage) for stage, each in enumerate(layouts)]
        self._labels = np.array([label for stage in labels for label in stage], object)
        self._sizes = np.array([layout.size for layout in layouts])
        self._first_label = np.cumsum([0, *self._sizes])
        self._first_node = np.cumsum([0, *widths])
        self._first_position = np.cumsum([0, *(self._sizes * widths)])

    def __call__(self, positions: Ints) -> list[str]:
        beyond, names = positions - self._first_position[-1], np.empty(len(positions), object)
        names[beyond < 0] = self._of_nodes(positions[beyond < 0])
        names[beyond >= 0] = [f"risk{number}" for number in beyond[beyond >= 0].tolist()]
        return list(names)

    def _of_nodes(self, positions: Ints) -> list[str]:
        stage = np.searchsorted(self._first_position, positions, side="right") - 1
        node, place = np.divmod(positions - self._first_position[stage], self._sizes[stage])
        labels, nodes = self._labels[self._first_label[stage] + place], self._first_node[stage] + node
        return list(map("{}@{}".format, labels.tolist(), nodes.tolist()))
