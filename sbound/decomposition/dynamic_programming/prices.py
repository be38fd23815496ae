"""What a unit of each state is worth, from the duals of one linear program: the relaxation on mean data.

The windows charge these prices for passing an edge. Any prices are valid there, but with higher ones the
relaxation would buy units only to pass the edge, and with lower ones it would start beyond it
rather than buy.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, sum_by
from sbound.core.workspace import Workspace
from sbound.decomposition.dynamic_programming.projection import numbers_of
from sbound.model.template import Numbers
from sbound.solvers.interface import Effort
from sbound.subproblem.program import Program
from sbound.trees.graph import policy_graph


@dataclass(frozen=True)
class StatePrices:
    """For each stage, the price of each state that it hands on."""

    stages: tuple[Floats, ...]


@dataclass(frozen=True)
class FindPrices:
    """The task that finds them. They are 0 if the program has no optimum."""

    def run(self, work: Workspace) -> StatePrices:
        problem, templates = work.problem, work.problem.templates
        numbers = []
        for stage, own in enumerate(policy_graph(work.tree).stages):
            every = numbers_of(problem, stage, own.data)
            numbers.append(Numbers(every.cost.min(axis=0), *(part.mean(axis=0) for part in every[1:])))
        duals = work.attempt(_chain(work, numbers), Effort()).row_duals
        prices, first_row = [], 0
        for template, mean in zip(templates, numbers, strict=True):
            terms = mean.entries * (0.0 if duals is None else duals[first_row + template.entry_row])
            worth = sum_by(template.entry_column, terms, len(mean.cost)) - mean.cost * (duals is not None)
            prices.append(worth[template.width :])
            first_row += template.rows.size
        return StatePrices((*prices[1:], np.zeros(0)))


def _chain(work: Workspace, numbers: list[Numbers]) -> Program:
    """The linear program with one node for each stage."""
    templates = work.problem.templates
    starts = np.cumsum([0, *(template.width for template in templates)])
    columns = [
        np.append(starts[stage] + np.arange(template.width), starts[stage - 1] + template.source_column)
        for stage, template in enumerate(templates)
    ]
    joined = Numbers(*map(np.concatenate, zip(*numbers, strict=True)))
    return Program(
        cost=sum_by(np.concatenate(columns), joined.cost, int(starts[-1])),
        offset=0.0,
        lower=joined.lower,
        upper=joined.upper,
        integer=np.zeros(starts[-1], bool),
        row_lower=joined.row_lower,
        row_upper=joined.row_upper,
        row_start=np.cumsum(np.concatenate([[0], *(np.diff(template.row_start) for template in templates)])),
        entry_column=np.concatenate(
            [own[each.entry_column] for own, each in zip(columns, templates, strict=True)]
        ),
        entry_value=joined.entries,
    )
