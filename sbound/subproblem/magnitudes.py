"""How large a problem's numbers are, from a sample of its nodes, and where that endangers a solve."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.model.problem import Problem
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import for_sampling

SAMPLED_NUMBERS = 2_000_000
WIDE, HUGE, TINY, BIG_M = 1e8, 1e9, 1e-9, 1e6
KINDS = {"costs": "costs", "matrix": "matrix entries", "row_limits": "row limits", "bounds": "bounds"}


class Sighting(NamedTuple):
    """A magnitude, and its place in the template of a stage."""

    size: float
    stage: int
    position: int


@dataclass
class Magnitudes:
    """Of the numbers that are finite and not zero, by kind."""

    problem: Problem
    least: dict[str, Sighting] = field(default_factory=dict)
    small: dict[str, Sighting] = field(default_factory=dict)
    """The least without each number's smallest hundredth, since a random one comes near zero by chance."""
    greatest: dict[str, Sighting] = field(default_factory=dict)
    sampled: bool = False

    @staticmethod
    def of(problem: Problem) -> "Magnitudes":
        found, problem = Magnitudes(problem), copy.copy(problem)
        problem.tree = for_sampling(problem.tree)
        for stage, template in enumerate(problem.templates):
            nodes = _sample(problem, stage)
            found.sampled |= len(nodes) < problem.tree.widths[stage]
            numbers = problem.numbers(stage, nodes)
            found._see("costs", stage, numbers.cost)
            found._see("matrix", stage, numbers.entries)
            found._see("row_limits", stage, np.concatenate([numbers.row_lower, numbers.row_upper]))
            found._see("bounds", stage, np.concatenate([numbers.lower, numbers.upper]))
            whole = problem.integer_columns(stage)[template.entry_column]
            largest = np.zeros((template.rows.size, len(nodes)))
            np.maximum.at(largest, template.entry_row, np.abs(numbers.entries * ~whole).T)
            beside = np.minimum(largest[template.entry_row].T, 1.0)  # buy / M <= setup has an M too
            found._see("big_m", stage, numbers.entries * whole / np.where(beside > 0, beside, np.inf))
        return found

    def ranges(self) -> dict[str, list[float] | None]:
        return {
            kind: [self.least[kind].size, self.greatest[kind].size] if kind in self.least else None
            for kind in KINDS
        }

    def warnings(self) -> Iterator[str]:
        for kind in (kind for kind in KINDS if kind in self.least):
            least, small, greatest = self.least[kind], self.small[kind], self.greatest[kind]
            multiplies = kind in ("costs", "matrix")  # a limit near zero does no harm
            if multiplies and greatest.size >= WIDE * small.size:
                trouble = f"range from {self._name(kind, small)} to {self._name(kind, greatest)}"
            elif greatest.size >= HUGE:
                trouble = f"reach {self._name(kind, greatest)}"
            elif multiplies and least.size <= TINY:
                trouble = f"go down to {self._name(kind, least)}"
            else:
                continue
            fix = "drop what is negligible" if multiplies else "leave out limits that stand for infinity"
            yield f"poor scaling: {KINDS[kind]} {trouble}. Change the units, or {fix}."
        if (big := self.greatest.get("big_m")) and big.size >= BIG_M:
            yield (
                f"poor scaling: an integer has the coefficient {self._name('matrix', big)} beside the "
                "row's others, so a value that a solver takes for whole can still move the row. "
                "If it is a big-M, make it smaller."
            )

    def _see(self, kind: str, stage: int, values: Floats) -> None:
        sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), np.nan)
        if np.isnan(sizes).all():
            return
        sizes.sort(axis=0)
        last, positions = np.isfinite(sizes).sum(axis=0) - 1, np.arange(sizes.shape[1])

        def extreme(row: Floats, find: Callable[[Floats], np.intp]) -> Sighting:
            return Sighting(float(row[at := int(find(row))]), stage, at)

        least, small = extreme(sizes[0], np.nanargmin), extreme(sizes[last // 100, positions], np.nanargmin)
        greatest = extreme(sizes[last, positions], np.nanargmax)
        self.least[kind] = min(self.least.get(kind, least), least)
        self.small[kind] = min(self.small.get(kind, small), small)
        self.greatest[kind] = max(self.greatest.get(kind, greatest), greatest, key=lambda seen: seen.size)

    def _name(self, kind: str, seen: Sighting) -> str:
        template = self.problem.templates[seen.stage]
        if kind == "row_limits":
            place = f"row '{template.rows.labels()[seen.position]}'"
        elif kind == "matrix":
            column = column_name(self.problem, seen.stage, int(template.entry_column[seen.position]))
            place = f"'{column}' in row '{template.rows.labels()[template.entry_row[seen.position]]}'"
        else:
            place = f"'{column_name(self.problem, seen.stage, seen.position)}'"
        return f"{seen.size:.3g} ({place}, stage {template.stage_for_user(seen.stage)})"


def column_name(problem: Problem, stage: int, column: int) -> str:
    """An incoming or a carried column goes by the name of the variable that it stands for."""
    template = problem.templates[stage]
    while (beyond := column - template.width + len(template.carried)) >= 0:
        incoming = template.carried[beyond] if column < template.width else column - template.width
        column, stage = int(template.source_column[incoming]), stage - 1
        template = problem.templates[stage]
    return template.variables.labels()[column]


def _sample(problem: Problem, stage: int) -> Ints:
    width = problem.tree.widths[stage]
    most = max(8, SAMPLED_NUMBERS // (problem.tree.stages * len(problem.templates[stage].allowed[0])))
    if width <= most:
        return np.arange(width)
    return np.sort((uniforms(stream_key("info"), np.arange(most)) * min(width, 2**52)).astype(np.int64))
