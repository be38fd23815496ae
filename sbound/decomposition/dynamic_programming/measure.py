"""Nested CVaR of the children's costs, for tables and for functions of the line.

The measure is the greatest of some weighted means. Where every child's cost is linear, it is therefore
convex. The worst-case weights at one state give a line below it, and if that line is raised until it reaches
the measure at both ends of a segment, it is above it between them.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.sddp.futures import Family, futures_of, measure
from sbound.model.problem import Problem
from sbound.value_functions.segments import Segments


def measured_values(problem: Problem, source: int, costs: Floats) -> Floats:
    """From a row for each outcome of the stage after `source`, a row for each of its own Markov states."""
    futures = futures_of(problem)[source]
    values = np.zeros((len(futures), costs.shape[1]))
    for family in (each for each in futures.families if len(each.children)):
        own = costs[family.children].T
        finite = np.where(np.isfinite(own), own, 0.0)
        measured = (measure(problem, family, finite) * finite[:, None]).sum(axis=2)
        values[family.futures] = np.where(np.isfinite(own).all(axis=1), measured.T, np.inf)
    return values[futures.of_markov_state]


def measured_functions(
    problem: Problem, source: int, costs: Segments, means: Segments, cells: int, reach: float
) -> tuple[Segments, Floats]:
    """Likewise for functions, whose owners are `row * cells + cell`. `means` are their plain means.

    Returns segments under the measure, and by how much at most each falls short of it within `reach` of zero.
    """
    futures, parts, shortfalls = futures_of(problem)[source], [means[:0]], [np.zeros(0)]
    starts = costs.owner + 1j * costs.left  # complex numbers sort by their real parts first
    for markov_state, future in enumerate(futures.of_markov_state):
        family = futures.families[futures.family[future]]
        row = family.futures == future
        family = Family(family.futures[row], family.children, family.probability[row], family.discount[row])
        spans = means.between(markov_state * cells, (markov_state + 1) * cells)
        if len(spans) * len(family.children) > tuning.MAX_PATTERN_NUMBERS:
            raise OutOfReach("a cost-to-go has too many pieces")
        owners = family.children * cells + spans.owner[:, None] % cells
        lines = np.searchsorted(starts, owners + 1j * spans.left[:, None], "right") - 1
        for rounds_left in range(tuning.RISK_SPLITS, -1, -1) if len(spans) else ():
            ends = spans.left.clip(-reach, reach), spans.right.clip(-reach, reach)
            left, right = (
                _tangents(problem, family, spans, costs.intercept[lines], costs.slope[lines], end)
                for end in ends
            )
            short_left, short_right = (
                right.at(ends[1]) - left.at(ends[1]),
                left.at(ends[0]) - right.at(ends[0]),
            )
            shortfall = np.minimum(short_left, short_right).clip(0.0)
            share = short_right / np.maximum(short_left + short_right, 1e-300)
            crossing = ends[0] + share.clip(0.0, 1.0) * (ends[1] - ends[0])
            split = shortfall > tuning.RISK_TOLERANCE * np.abs(left.at(crossing))
            split &= (ends[0] < crossing) & (crossing < ends[1]) & (rounds_left > 0)
            for tangents, kept in ((left, short_left <= short_right), (right, short_left > short_right)):
                parts.append(tangents[kept & ~split])
                shortfalls.append(shortfall[kept & ~split])
            if not split.any():
                break
            twice = np.repeat(np.flatnonzero(split), 2)
            spans, lines = spans[twice], lines[twice]
            spans.right[::2] = spans.left[1::2] = crossing[split]
    joined = Segments(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
    order = np.lexsort((joined.left, joined.owner))
    return joined[order], np.concatenate(shortfalls)[order]


def _tangents(
    problem: Problem, family: Family, spans: Segments, intercepts: Floats, slopes: Floats, states: Floats
) -> Segments:
    """For each span, the mean of its row of lines under the weights that are worst at its state."""
    weights = measure(problem, family, intercepts + slopes * states[:, None])[:, 0]
    return replace(spans, intercept=(weights * intercepts).sum(axis=1), slope=(weights * slopes).sum(axis=1))
