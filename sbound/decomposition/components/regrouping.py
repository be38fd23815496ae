"""Join again the parts that were only split so that the kernels could take them.

The kernels take one continuous state, so a product with a long lead time, or a valley with two reservoirs,
has some of its own rows priced. Such a row joins a few parts, whereas a capacity or a demand joins many. So
the coupling rows are restored, those with the fewest parts first, while they leave several small components.
Any choice gives a valid bound.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Ints, components
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.partition import Place
from sbound.decomposition.components.structure import Structure

MOST_LINES = 8
"""Continuous states at one stage, in a component that is found with no hint. More make it slow to solve."""


@dataclass(frozen=True)
class Members:
    """One component, by stage."""

    columns: tuple[Bools, ...]
    """Over the stage's own variables, and then its incoming state."""
    rows: tuple[Bools, ...]
    """Those that it has to meet."""


@dataclass(frozen=True)
class Regrouped:
    """Every variable belongs to one of these components, unless it is the slack of a row with a price."""

    whole: tuple[Members, ...]
    """Those that need a general solver."""
    compiled: tuple[int, ...]
    """The structure's components that stay as they are."""
    others: tuple[Members, ...]
    """The same ones, as a general solver takes them."""
    restored: Bools
    """For each stage and coupling row, whether it now lies within a component, and so has no price."""


class _Graph:
    """The variables of all the stages, numbered on from one to the next, and the rows that join them."""

    def __init__(self, structure: Structure) -> None:
        stages = self._stages = structure.stages
        first = np.cumsum([0, *(own.template.width for own in stages)])
        self.size = int(first[-1])
        self.variables = [
            np.append(np.arange(*first[stage : stage + 2]), first[stage - 1] + own.template.source_column)
            for stage, own in enumerate(stages)
        ]
        """By stage, the variable of each column."""
        self.rows = {
            (stage, row): self.variables[stage][list(entries)]
            for stage, own in enumerate(stages)
            for row, entries in enumerate(own.rows)
            if entries
        }
        self.integer = np.concatenate([own.template.integer for own in stages])
        incoming = [each[own.template.width :] for each, own in zip(self.variables, stages, strict=True)]
        self._states = np.concatenate([each[own.read] for each, own in zip(incoming, stages, strict=True)])
        self._lines = [
            each[[line.positions[0] for line in own.lines]]
            for each, own in zip(incoming, stages, strict=True)
        ]

    def parts(self, rows: Collection[Place]) -> Ints:
        """For each variable, the number of the part that these rows make it a member of."""
        held = [np.zeros(0, np.int64), *(self.rows[place] for place in rows)]
        firsts = [each[:1].repeat(len(each)) for each in held]
        return components(np.concatenate(firsts), np.concatenate(held), self.size)

    def states(self, part: Ints) -> Ints:
        """How many states each part has, over all the stages."""
        return np.bincount(part[self._states], minlength=self.size)

    def is_too_large(self, part: Ints) -> Bools:
        """For each part, whether it has many lines, or leaves no state to any other."""
        lines = np.max([np.bincount(part[each], minlength=self.size) for each in self._lines], axis=0)
        large: Bools = (lines > MOST_LINES) | (self.states(part) == len(self._states))
        return large

    def members(self, variables: Bools, kept: Collection[Place]) -> Members:
        """The component of these variables, with those of the `kept` rows that hold them."""
        rows = [np.zeros(len(own.rows), bool) for own in self._stages]
        for stage, row in kept:
            rows[stage][row] = variables[self.rows[stage, row][0]]
        return Members(tuple(variables[each] for each in self.variables), tuple(rows))


def regrouped(structure: Structure, named: Collection[Place] = ()) -> Regrouped | None:
    """Larger components than the structure's, or None if there are none with integers to gain from.

    The `named` rows keep their prices. If they alone separate the states, all the others are restored.
    """
    graph = _Graph(structure)
    coupling = {(stage, row) for stage, rows in enumerate(structure.coupling) for row in rows}
    inner = graph.rows.keys() - coupling
    restored = graph.rows.keys() & coupling - set(named)
    if not (named and np.count_nonzero(graph.states(graph.parts(inner | restored))) > 1):
        restored = _narrow_rows(graph, inner, restored)
    part = graph.parts(inner | restored)
    grown = np.unique([part[graph.rows[place][0]] for place in restored])
    is_grown = np.isin(part, grown)
    if not (is_grown & graph.integer).any():
        return None

    # A compiled component may be a sequence of unrelated parts. If it loses one, the rest go together.
    owner = _owners(graph, structure)
    broken = np.unique(owner[is_grown & (owner >= 0)])
    intact = np.setdiff1d(np.arange(structure.components), broken)
    owner = np.where(is_grown, -1, _greatest_by(part, owner)[part])
    slacks = [
        variable
        for each, own in zip(graph.variables, structure.slacks, strict=True)
        for variable in each[own]
    ]
    if not np.isin(np.flatnonzero((owner < 0) & ~is_grown), slacks).all():
        return None  # the bound would leave out a variable's cost

    def members(groups: Iterable[Bools]) -> tuple[Members, ...]:
        return tuple(graph.members(variables, inner | restored) for variables in groups if variables.any())

    places = np.zeros((len(structure.stages), structure.most_rows), bool)
    for stage, rows in enumerate(structure.coupling):
        places[stage, : len(rows)] = [(stage, row) in restored for row in rows]
    return Regrouped(
        members(part == each for each in grown) + members(owner == each for each in broken),
        tuple(intact.tolist()),
        members(owner == each for each in intact),
        places,
    )


def _narrow_rows(graph: _Graph, inner: set[Place], candidates: set[Place]) -> set[Place]:
    """The coupling rows to restore. Those that join equally many parts are taken together, for symmetry."""
    restored = set[Place]()
    while True:
        part = graph.parts(inner | restored)
        counts = graph.states(part) > 0
        counts[part[graph.integer]] = True  # a lone slack variable is no part to speak of
        widths = {place: int(counts[np.unique(part[graph.rows[place]])].sum()) for place in candidates}
        if (least := min(widths.values(), default=np.inf)) > tuning.MAX_JOINED:
            return restored
        tried = {place for place in candidates if widths[place] == least}
        part = graph.parts(inner | restored | tried)
        is_too_large = graph.is_too_large(part)
        restored |= {place for place in tried if not is_too_large[part[graph.rows[place][0]]]}
        candidates = candidates - tried


def _owners(graph: _Graph, structure: Structure) -> Ints:
    """For each variable, the compiled component that decides it, or -1."""
    owner = np.full(graph.size, -1)
    for component, blocks in enumerate(structure.blocks):
        for variables, block in zip(graph.variables, blocks, strict=True):
            columns = block.items[:, t.COLUMN]
            owner[variables[columns[columns >= 0]]] = component
    return owner


def _greatest_by(group: Ints, values: Ints) -> Ints:
    greatest = np.full(len(group), -1)
    np.maximum.at(greatest, group, values)
    return greatest
