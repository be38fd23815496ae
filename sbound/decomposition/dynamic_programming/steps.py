"""Count quantities in the step of their data, so that demands in tens or in tenths become whole numbers.

Variables that share rows share a step, and those rows are divided by it. That is only a change of units, so
no bound rests on the choice: `spaces.py` proves afresh which states are whole.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, components
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.integrality import is_whole
from sbound.decomposition.dynamic_programming.projection import numbers_of, outgoing_columns
from sbound.decomposition.dynamic_programming.spaces import largest_limit
from sbound.model.problem import Problem
from sbound.model.template import Template
from sbound.subproblem.reach import stage_boxes
from sbound.trees.graph import policy_graph


@dataclass(frozen=True)
class Steps:
    """One stage's. An integer whose step is not 1 is relaxed."""

    columns: Floats
    """Its own variables, then the incoming state."""
    rows: Floats

    def applied(self, template: Template) -> Template:
        """The template that counts in these steps."""
        own = self.columns[: template.width]
        return replace(
            template,
            integer=template.integer & (own == 1),
            lower=template.lower.scaled(1 / own),
            upper=template.upper.scaled(1 / own),
            cost=template.cost.scaled(self.columns),
            row_lower=template.row_lower.scaled(1 / self.rows),
            row_upper=template.row_upper.scaled(1 / self.rows),
            entries=template.entries.scaled(
                self.columns[template.entry_column] / self.rows[template.entry_row]
            ),
        )


class Quantities:
    """Sorts the variables and rows of all stages into sets that share a step.

    With `by_equations`, only equations join variables, and only their numbers count. With `with_integers`,
    integers that count an amount take part as well.
    """

    def __init__(self, problem: Problem, by_equations: bool, with_integers: bool) -> None:
        self._problem, self._by_equations = problem, by_equations
        self._columns, self._rows, self._count = list[Ints](), list[Ints](), 1
        """For each stage, a number for each column and row. Columns that take no part have 0."""
        self._links, self._data, self._integers = list[Ints](), list[tuple[Ints, Floats]](), list[Ints]()
        states = [np.zeros(0, np.int64)]
        for stage in range(len(problem.templates)):
            self._add_stage(stage, states[-1], with_integers)
            states.append(self._columns[-1][outgoing_columns(problem, stage)])
        if loop := problem.tree.loop:
            self._links.append(np.array([states[loop], states[-1]]))
        tails, heads = np.hstack(self._links)
        self._set = components(tails, heads, self._count)
        self._states = [self._set[each] for each in states[1:]]

    def steps_of_data(self) -> list[Steps]:
        """For each set, the greatest common divisor of its numbers."""
        items, values = map(np.concatenate, zip(*self._data, strict=True))
        sets = self._set[items]
        return self._steps({each: _common_divisor(values[sets == each]) for each in self._sets_of_states()})

    def steps_of_grid(self, points: int) -> list[Steps]:
        """For each set, the least round step that covers its widest state with so many points."""
        widths = np.zeros(self._count)
        for states, ((low,), (high,)) in zip(self._states, stage_boxes(self._problem), strict=False):
            np.maximum.at(widths, states, high - low)
        widths = widths.clip(max=tuning.GRID_REACH * largest_limit(self._problem))
        return self._steps({each: _round_number(widths[each] / points) for each in self._sets_of_states()})

    def _sets_of_states(self) -> list[int]:
        sets: list[int] = np.setdiff1d(np.concatenate(self._states), self._set[0]).tolist()
        return sets

    def _steps(self, wanted: dict[int, float]) -> list[Steps]:
        step = np.ones(self._count)
        step[list(wanted)] = list(wanted.values())
        with_integers = self._set[np.concatenate(self._integers)]
        step[with_integers] = np.where(is_whole(step[with_integers]), step[with_integers], 1.0)
        step = step[self._set]
        return [Steps(step[own], step[rows]) for own, rows in zip(self._columns, self._rows, strict=True)]

    def _add_stage(self, stage: int, incoming: Ints, with_integers: bool) -> None:
        template = self._problem.templates[stage]
        numbers = numbers_of(self._problem, stage, policy_graph(self._problem.tree).stages[stage].data)
        row, column = template.entry_row, template.entry_column
        is_unit = (np.abs(numbers.entries) == 1).all(axis=0)
        is_equation = (numbers.row_lower == numbers.row_upper).all(axis=0)
        # An integer that an equation multiplies, such as a number of pallets, counts something else.
        is_amount = np.asarray((numbers.upper - numbers.lower > 1).any(axis=0)) & with_integers
        is_amount &= ~np.isin(np.arange(template.width), column[is_equation[row] & ~is_unit])

        own, rows = np.split(self._count + np.arange(template.width + template.rows.size), [template.width])
        self._count += len(own) + len(rows)
        own = np.where(template.integer & ~is_amount, 0, own)
        items = np.append(own, incoming)
        self._columns.append(items)
        self._rows.append(rows)
        self._integers.append(own[template.integer])

        takes_part, is_plain = items[column] > 0, np.ones(len(rows), bool)
        is_plain[row[takes_part & ~is_unit]] = False
        links = takes_part & ((is_equation & is_plain)[row] | (not self._by_equations))
        self._links.append(np.array([rows[row[links]], items[column[links]]]))
        on_integers = is_plain[row] & ~takes_part
        data = [(rows[row[on_integers]], numbers.entries[:, on_integers])]
        data += [(rows[is_plain], each[:, is_plain]) for each in (numbers.row_lower, numbers.row_upper)]
        data += [] if self._by_equations else [(own, numbers.lower), (own, numbers.upper)]
        self._data += [(np.tile(owners, len(values)), values.ravel()) for owners, values in data]


def _common_divisor(values: Floats) -> float:
    """The greatest number of few decimals of which all finite values are multiples, or else 1."""
    values = np.unique(np.abs(values[np.isfinite(values)]))
    for decimals in range(tuning.STEP_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if is_whole(scaled).all():
            return math.gcd(*map(round, scaled.tolist())) / 10.0**decimals or 1.0
    return 1.0


def _round_number(least: float) -> float:
    """The least number that is 1, 2 or 5 times a power of ten, and no less than this one."""
    if least <= 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-6))
