"""List the values that a block's enumerated integers can take together."""

from collections.abc import Sequence

import numpy as np

from sbound.arrays import Bools, Floats, least_product
from sbound.decomposition.components import tuning
from sbound.decomposition.components.outline import Outline

NEARLY = 1e-6


class TooManyPatterns(Exception):
    """A component has more combinations of integers than are worth enumerating."""


def patterns(
    stage: Outline, rows: Sequence[int], incoming: Sequence[int], own: Sequence[int], cells: Floats
) -> tuple[Floats, Floats]:
    """The values of the columns `incoming` and `own` that some node's rows may allow, and the cell of each.

    `cells` has a row for each combination of the incoming ones.
    """
    found = np.column_stack([np.arange(len(cells)), cells])
    for depth, column in enumerate(own, 1):
        values = np.arange(stage.low[column], stage.high[column] + 1)
        if len(found) * len(values) > tuning.MAX_PATTERNS * tuning.MAX_STATE_VALUES:
            raise TooManyPatterns
        found = np.column_stack([found.repeat(len(values), axis=0), np.tile(values, len(found))])
        if len(found) > tuning.FEW_PATTERNS:
            fixed = [*incoming, *own[:depth]]
            for row in rows:
                if depth == len(own) or column in stage.rows[row]:
                    found = found[_may_hold(stage, row, fixed, found[:, 1:])]
    if len(found) > tuning.MAX_PATTERNS:
        raise TooManyPatterns
    return found[:, 1:], found[:, 0]


def _may_hold(stage: Outline, row: int, fixed: Sequence[int], values: Floats) -> Bools:
    """Whether a row can be met with the `fixed` columns at each row of `values`, by interval arithmetic."""
    columns, numbers = list(stage.rows[row]), list(stage.rows[row].values())
    low, high = (np.tile(limit[columns], (len(values), 1)) for limit in (stage.low, stage.high))
    for place, column in enumerate(columns):
        if column in fixed:
            low[:, place] = high[:, place] = values[:, fixed.index(column)]
    small, large = stage.least[numbers], stage.greatest[numbers]
    least, most = least_product(small, large, low, high), -least_product(-large, -small, low, high)
    lower, upper = stage.limits_of(row)
    fits: Bools = least.sum(axis=1) - NEARLY * (1 + np.abs(least).sum(axis=1)) <= stage.greatest[upper]
    fits &= most.sum(axis=1) + NEARLY * (1 + np.abs(most).sum(axis=1)) >= stage.least[lower]
    return fits
