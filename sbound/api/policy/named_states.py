"""The states that enter a stage, under the names that `decide` takes and that marginal values have."""

from collections.abc import Mapping

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.model.linking import CARRIED
from sbound.model.opening import opened
from sbound.model.problem import Problem
from sbound.model.risk import LARGEST
from sbound.model.stage import Opening
from sbound.model.template import Template
from sbound.policies.out_of_sample.duals import Duals
from sbound.trees.fields import Axes, Layout
from sbound.trees.named_rows import read_row


class NamedStates:
    """A state has its variable's name. If several of its past values matter, the older are `order(t-2)`.

    Most come from the stage before. The opening ones are the `initial` values that the stage reads.
    """

    def __init__(self, problem: Problem, stage: int) -> None:
        self._problem, self._stage = problem, stage
        template = problem.templates[stage]
        sources = [_source(problem, stage, position) for position in range(template.incoming)]
        reads = {key: read.initial for key, read in template.inputs.items() if read.positions is None}
        lags = [(name, stage - origin) for origin, name, _ in sources] + [
            (name, lag or 1) for name, lag in reads
        ]

        def called(name: str, lag: int) -> str:
            is_latest = lag <= min(each for other, each in lags if other == name)
            return name if is_latest else f"{name}(t-{lag})"

        shapes, axes = {}, dict[str, Axes]()
        for origin, name, _ in sources:
            layout, key = problem.templates[origin].variables, called(name, stage - origin)
            shapes[key], axes[key] = layout.shapes[name], layout.axes_of(name)
        self._opening = {(name, lag): called(name, lag or 1) for name, lag in reads}
        for (name, lag), key in self._opening.items():
            shapes[key] = reads[name, lag].shape
            declared = [each.variables for each in problem.templates if name in each.variables.shapes]
            axes[key] = declared[0].axes_of(name) if declared[0].shapes[name] == shapes[key] else ()
        self.layout = Layout(shapes, axes)
        starts = [self.layout.spans[called(name, stage - origin)].start + at for origin, name, at in sources]
        self._places = np.array(starts, np.int64)
        self._responses: list[tuple[int, Template]] | None = None

    def read(self, given: Mapping[str, object], data: Floats) -> tuple[Floats, Opening]:
        """The incoming state, with NaN for what is not given; and the opening states that have changed."""
        row, opening = read_row(self.layout, given, "state", "the state"), {}
        template = self._problem.templates[self._stage]
        for read, key in self._opening.items():
            own, (initial,) = (
                self.layout.unpack(row)[key],
                template.initial_values(template.inputs[read], data[None]),
            )
            if not (np.isnan(own) | (own == initial)).all():
                opening[read] = np.where(np.isnan(own), initial, own)
        if (is_huge := np.abs(row) > LARGEST).any():
            label = self.layout.labels()[is_huge.argmax()]
            raise InputError(f"the state {label} is {row[is_huge][0]:g}; keep it within {LARGEST:g} of zero")
        return row[self._places], opening

    def missing(self, state: Floats) -> list[str]:
        """The labels of what `read` was not given."""
        labels = self.layout.labels()
        return [labels[place] for place in self._places[np.isnan(state)]]

    def marginal_costs(self, duals: Duals, data: Floats) -> Floats:
        """For each place of the layout, the change in cost for one more unit."""
        row = np.zeros(self.layout.size)
        row[self._places] = duals.of_states[: len(self._places)]
        if self._opening and self._problem.functions.value is not None:
            (_, base), *others = self._opening_responses()
            start = _constants(base, data)
            for place, template in others:
                change = _constants(template, data) - start
                row[place] = change[0] + change[1:] @ duals.of_rows[: len(change) - 1]
        return row

    def _opening_responses(self) -> list[tuple[int, Template]]:
        """The stage with its opening states at 0, and then with each at 1. It is linear in them."""
        if self._responses is None:
            places = np.unique(
                np.concatenate([np.r_[self.layout.spans[key]] for key in self._opening.values()])
            )
            self._responses = []
            for place in [-1, *places.tolist()]:
                values = self.layout.unpack((np.arange(self.layout.size) == place).astype(float))
                opening = {read: values[key] for read, key in self._opening.items()}
                self._responses.append((place, opened(self._problem, self._stage, opening)))
        return self._responses


def _source(problem: Problem, stage: int, position: int) -> tuple[int, str, int]:
    """The stage, the name and the element of the variable that an incoming position holds."""
    while True:
        column, stage = int(problem.templates[stage].source_column[position]), stage - 1
        template = problem.templates[stage]
        name, span = next(each for each in template.variables.spans.items() if column < each[1].stop)
        if name != CARRIED:
            return stage, name, column - span.start
        position = int(template.carried[column - span.start])


def _constants(template: Template, data: Floats) -> Floats:
    """The objective's constant, and then a finite limit of each row."""
    numbers = template.split(template.evaluate(data[None]))
    lower, upper = numbers.row_lower[0], numbers.row_upper[0]
    limits = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    return np.append(numbers.constant[0], limits)
