"""The headings and the numbers of a table of decisions, whether its rows are nodes or the stages of paths."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbound.arrays import Floats, Ints
from sbound.model.problem import Problem
from sbound.subproblem.units import units_of
from sbound.trees.fields import folded

NOISE = 1e-11
"""A solver's rounding, as a share of the size of a node's numbers."""
SIZES = (1.0, 1e3)
"""The range of that size. So no value moves by more than a hundredth of the checker's tolerance."""

Labels = list[list[str]]
"""A list for each stage."""


def variable_labels(problem: Problem) -> Labels:
    # Carried copies of older variables come last, and are no decisions.
    return [each.variables.labels()[: each.width - len(each.carried)] for each in problem.templates]


def data_labels(problem: Problem) -> Labels:
    return [problem.tree.layout(stage).labels() for stage in range(len(problem.templates))]


def in_order(labels: Labels) -> list[str]:
    """Each label once, in the order in which the model first names it."""
    return list(dict.fromkeys(label for stage in labels for label in stage))


def apart_from(taken: Iterable[str], labels: Labels, kind: str) -> Labels:
    """The labels as headings. One that is `taken` says what `kind` it is, as in `demand (data)`."""
    clashing, headings = set(map(folded, taken)), {label: label for label in in_order(labels)}
    for label, heading in headings.items():
        while folded(heading) in clashing or (heading != label and heading in headings):
            heading += f" ({kind})"
        headings[label] = heading
    return [[headings[label] for label in stage] for stage in labels]


class DecisionColumns:
    """Puts a stage's data, decisions and objective in their columns. NaN marks what the stage lacks."""

    def __init__(
        self, problem: Problem, headings: Sequence[str], fields: Labels, variables: Labels, objective: str
    ) -> None:
        self._problem, self._width = problem, len(headings)
        place = {heading: at for at, heading in enumerate(headings)}
        self._fields: list[Ints] = [np.array([place[each] for each in own], np.int64) for own in fields]
        self._variables: list[Ints] = [np.array([place[each] for each in own], np.int64) for own in variables]
        self._objective = place[objective]

    def rows(self, stage: int, data: Floats, decisions: Floats, costs: Floats) -> Floats:
        """Decisions and objectives within a solver's rounding of a whole number, such as 0, become it."""
        problem, own = self._problem, self._variables[stage]
        template, decisions = problem.templates[stage], decisions[:, : len(own)]
        units = units_of(problem)
        unit = np.ones(template.width + template.incoming) if units is None else units[stage].clip(max=1.0)
        size = np.abs(decisions).max(axis=1, initial=0.0).clip(*SIZES)
        prices = np.abs(template.split(template.evaluate(data)).cost) * unit
        cost_size = (size * prices.max(axis=1, initial=0.0)).clip(max=SIZES[1])

        rows = np.full((len(data), self._width), np.nan)
        rows[:, self._fields[stage]] = data
        rows[:, own] = _without_noise(decisions, size[:, None] * unit[: len(own)])
        rows[:, self._objective] = _without_noise(costs if problem.sense == "min" else -costs, cost_size)
        rows += 0.0  # no -0
        return rows


def _without_noise(values: Floats, size: Floats) -> Floats:
    whole = np.rint(values)
    return np.where(np.abs(values - whole) < NOISE * size, whole, values)


def as_cells(values: Floats) -> NDArray[Any]:
    """What a CSV file shows: whole numbers with no decimal point, others in full, and nothing for NaN."""
    cells, whole = values.astype(object), (values == np.rint(values)) & (np.abs(values) <= 2**53)
    cells[whole] = values[whole].astype(np.int64)
    cells[np.isnan(values)] = ""
    return cells
