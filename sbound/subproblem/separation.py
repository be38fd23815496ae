"""Ask a model for the valid inequalities that cut off a point of a slice's program."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by
from sbound.model.inequalities import VIOLATION, Placed, Subproblem, violated_rows
from sbound.model.problem import Problem
from sbound.model.terms import NONE
from sbound.subproblem.program import Program
from sbound.subproblem.slices import Slice


@dataclass(frozen=True)
class Rows:
    """Rows for a program. The terms are sorted by row, and name no cell twice."""

    lower: Floats
    upper: Floats
    row: Ints
    column: Ints
    value: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            np.append(self.lower, other.lower),
            np.append(self.upper, other.upper),
            np.append(self.row, other.row + len(self)),
            np.append(self.column, other.column),
            np.append(self.value, other.value),
        )

    def only(self, keep: Bools) -> "Rows":
        term, place = keep[self.row], np.cumsum(keep) - 1
        return Rows(
            self.lower[keep], self.upper[keep], place[self.row[term]], self.column[term], self.value[term]
        )

    def tight_at(self, point: Floats) -> Bools:
        terms = self.value * point[self.column]
        total, size = sum_by(self.row, terms, len(self)), sum_by(self.row, np.abs(terms), len(self))
        return np.minimum(total - self.lower, self.upper - total) <= VIOLATION * np.maximum(1.0, size)

    def appended_to(self, program: Program) -> Program:
        return program.with_rows(self.lower, self.upper, self.row, self.column, self.value)


NO_ROWS = Rows(np.zeros(0), np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class Separator:
    """For a program whose columns begin as `assemble` lays them out."""

    def __init__(self, problem: Problem, levels: Slice) -> None:
        assert problem.inequalities is not None
        self._inequalities = problem.inequalities
        # The user's function never sees the empty root before a random start.
        placed = [
            each for each in _placed(problem, levels) if problem.templates[each.stage].stated_stage != -1
        ]
        self._subproblem = Subproblem(problem.tree, problem.templates, placed) if placed else None

    def violated_by(self, point: Floats) -> Rows:
        rows = NO_ROWS
        if self._subproblem is None:
            return rows
        for body, comparison in violated_rows(self._inequalities, self._subproblem, point):
            row, column, _, value = body.flat()
            constant, count = column == NONE, body.shape[0]
            limit = -sum_by(row[constant], value[constant], count)
            cells, cell = np.unique((row * len(point) + column)[~constant], return_inverse=True)
            rows += Rows(
                limit if comparison.at_least else np.full(count, -np.inf),
                limit if comparison.at_most else np.full(count, np.inf),
                cells // len(point),
                cells % len(point),
                sum_by(cell, value[~constant], len(cells)),
            )
        return rows


def _placed(problem: Problem, levels: Slice) -> list[Placed]:
    states, size = int(levels[0].parent.max()) + 1, problem.templates[levels[0].stage].incoming
    handed_down, start = np.arange(states * size).reshape(states, size), states * size
    placed = []
    for level in levels:
        count, width = len(level.nodes), problem.templates[level.stage].width
        own = np.arange(start, start + count * width).reshape(count, width)
        columns = np.concatenate([own, handed_down[level.parent]], axis=1)
        placed.append(Placed(level.stage, level.nodes, level.parent, columns))
        handed_down, start = problem.outgoing(level.stage, own), start + own.size
    return placed
