"""Split a model's variables into components, so that few rows join one to another.

Components grow outwards from the states, across all the stages. Rows are taken nearest to a state first, and
among those shortest first. A row joins the variables that it holds, unless that would give one component two
lines in a stage, or tie together many that could be components. Then it is a coupling row.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from sbound.decomposition.components import tuning
from sbound.decomposition.components.outline import Outline

Place = tuple[int, int]
"""A stage, and one of its rows or columns."""


@dataclass(eq=False)
class Component:
    columns: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    """By stage: its own columns, and the incoming ones that are read."""
    rows: dict[int, list[int]] = field(default_factory=lambda: defaultdict(list))
    joins: list[tuple[int, Place]] = field(default_factory=list)
    """The rows that joined parts with integers of their own, each after its length."""


class _Sets:
    """Disjoint sets of the variables of all stages, and what each holds."""

    def __init__(self, stages: Sequence[Outline]) -> None:
        self._stages = stages
        self._first = np.cumsum([0, *(stage.template.width for stage in stages)]).tolist()
        self._parent = list(range(self._first[-1]))
        self.line_stages = defaultdict[int, set[int]](set)
        self.is_part = [False] * len(self._parent)
        """Whether a set could be a component of its own: it has a state, or an integer and a row."""
        self.has_integer = [whole for own in stages for whole in own.whole[: own.template.width].tolist()]
        for stage, own in enumerate(stages):
            width = own.template.width
            for position in own.read:
                self.is_part[self.find(stage, width + position)] = True
            for line in own.lines:
                self.line_stages[self.join({self.find(stage, width + at) for at in line.positions})].add(
                    stage
                )

    def find(self, stage: int, column: int) -> int:
        template, parent = self._stages[stage].template, self._parent
        if column >= template.width:
            stage, column = stage - 1, int(template.source_column[column - template.width])
        variable: int = self._first[stage] + column
        while parent[variable] != variable:
            parent[variable] = parent[parent[variable]]
            variable = parent[variable]
        return variable

    def can_join(self, sets: Collection[int]) -> bool:
        if sum(self.is_part[each] for each in sets) > tuning.MAX_JOINED:
            return False
        lines = [self.line_stages[each] for each in sets if each in self.line_stages]
        return len(lines) < 2 or sum(map(len, lines)) == len(set().union(*lines))

    def join(self, sets: Collection[int]) -> int:
        root, *others = sorted(sets)
        for other in others:
            self._parent[other] = root
            self.has_integer[root] |= self.has_integer[other]
            if other in self.line_stages:
                self.line_stages[root] |= self.line_stages.pop(other)
            self.is_part[root] |= self.is_part[other] or self.has_integer[root]
        return root


def partition(stages: Sequence[Outline], barred: Collection[Place]) -> tuple[list[Component], set[Place]]:
    """The components, and the coupling rows. Those include the rows that are `barred`."""
    sets, coupling = _Sets(stages), set(barred)
    order = sorted(
        (distance, len(own.rows[row]), stage, row)
        for stage, own in enumerate(stages)
        for row, distance in enumerate(_distances(stages, stage, coupling))
    )
    kept, joins = [], set[Place]()
    for _, _, stage, row in order:
        held = {sets.find(stage, column) for column in stages[stage].rows[row]}
        if (stage, row) in coupling or not held or not sets.can_join(held):
            coupling.add((stage, row))
            continue
        if sum(sets.has_integer[each] for each in held) > 1:
            joins.add((stage, row))
        sets.join(held)
        kept.append((stage, row))

    found = defaultdict[int, Component](Component)
    for stage, own in enumerate(stages):
        width = own.template.width
        for column in (*range(width), *(width + position for position in own.read)):
            found[sets.find(stage, column)].columns[stage].append(column)
    for stage, row in sorted(kept):
        entries = stages[stage].rows[row]
        component = found[sets.find(stage, next(iter(entries)))]
        component.rows[stage].append(row)
        component.joins += [(len(entries), (stage, row))] if (stage, row) in joins else []
    return list(found.values()), coupling


def _distances(stages: Sequence[Outline], stage: int, barred: Collection[Place]) -> list[int]:
    """For each row of a stage, how many rows lie between it and the nearest state."""
    own = stages[stage]
    reached = {own.template.width + position for position in own.read}
    if stage + 1 < len(stages):
        reached.update(stages[stage + 1].template.source_column[stages[stage + 1].read].tolist())
    distances, frontier, distance = [len(own.rows)] * len(own.rows), set(reached), 0
    while frontier:
        rows = {row for column in frontier for row in own.columns[column] if distances[row] > distance}
        rows = {row for row in rows if (stage, row) not in barred}
        for row in rows:
            distances[row] = distance
        frontier = {column for row in rows for column in own.rows[row]} - reached
        reached |= frontier
        distance += 1
    return distances
