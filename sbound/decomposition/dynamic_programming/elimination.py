"""Fourier-Motzkin elimination: the combinations of some rows in which some variables cancel.

The rows say `matrix @ w >= right`, where `right` may depend on anything else. By Farkas's lemma they have a
solution `w` exactly if `multipliers @ right <= 0`, for the extreme rays of the cone of multipliers that
cancel `w`. Each such row is implied by the originals, so leaving some out could only relax the system.
Equations are used first, by substitution. The adjacency test of the double description method (Motzkin,
Raiffa, Thompson and Thrall, 1953) then keeps only the extreme rays.
"""

import functools
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats, power_of_two
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.errors import OutOfReach

CANCELLED = 1e-13
"""A sum that is this share of its terms is the rounding of a zero."""


@dataclass(frozen=True)
class Step:
    """The rows that limited one variable when it was eliminated. They hold none of an earlier step."""

    column: int
    matrix: Floats
    multipliers: Floats
    """How each of these rows combines the original ones."""


@dataclass(frozen=True)
class Elimination:
    """The rows that are left, as multipliers of the original ones, and the steps that led to them."""

    multipliers: Floats
    planes: int
    """How many of them use the last original row. They come last, and use it exactly once."""
    steps: tuple[Step, ...]

    def solve(self, right: Floats, integer: Bools) -> Floats:
        """For each row of `right`, a vertex `w` of the system, by substituting backwards.

        Rounding can leave a variable no room. The last original row is then the one that gives way.
        """
        point = np.zeros((len(right), len(self.steps)))
        for step in reversed(self.steps):
            own = step.matrix[:, step.column]
            limits = (product(right, step.multipliers.T) - product(point, step.matrix.T)) / own
            firm = step.multipliers[:, -1] == 0
            low = limits[:, own > 0].max(axis=1, initial=-np.inf)
            high = limits[:, own < 0].min(axis=1, initial=np.inf)
            value = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0.0))
            value = np.minimum(value, limits[:, firm & (own < 0)].min(axis=1, initial=np.inf))
            value = np.maximum(value, limits[:, firm & (own > 0)].max(axis=1, initial=-np.inf))
            point[:, step.column] = np.rint(value) if integer[step.column] else value
        return point


def sized_product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """A matrix product, and that of the magnitudes. It avoids BLAS, whose rounding depends on the batch."""
    from sbound.decomposition.dynamic_programming.kernels import multiply

    total, size = np.empty((2, len(left), right.shape[1]))
    multiply(left, right, total, size)
    return total, size


def product(left: Floats, right: Floats) -> Floats:
    return sized_product(left, right)[0]


def eliminate(matrix: Floats, equation: Bools) -> Elimination:
    """Eliminate every column. Rows marked in `equation` hold with equality. May raise `OutOfReach`."""
    return _eliminate(matrix.tobytes(), equation.tobytes())


@functools.lru_cache(maxsize=tuning.KEPT_ELIMINATIONS)
def _eliminate(matrix: bytes, is_equation: bytes) -> Elimination:
    equation = np.frombuffer(is_equation, bool)
    entries = np.frombuffer(matrix)
    width = len(entries) // len(equation)
    rows = np.column_stack([entries.reshape(len(equation), width), np.eye(len(equation))])
    steps: list[Step] = []

    def note(column: int, limiting: Floats) -> None:
        steps.append(Step(column, limiting[:, :width], limiting[:, width:]))

    while (sizes := np.abs(rows[:, :width]) * equation[:, None]).any():
        row, column = divmod(int(sizes.argmax()), width)
        note(column, np.array([rows[row], -rows[row]]))
        others = np.arange(len(rows)) != row
        rows = _sum(rows[others], -np.outer(rows[others, column] / rows[row, column], rows[row]))
        equation = equation[others]

    settled, rows = np.concatenate([rows[equation], -rows[equation]]), rows[~equation]
    support = np.eye(len(rows), dtype=bool)
    remaining = sorted(set(range(width)) - {step.column for step in steps})
    while remaining:
        above, below = (rows[:, remaining] > 0).sum(axis=0), (rows[:, remaining] < 0).sum(axis=0)
        column = remaining.pop(int((above * below - above - below).argmin()))
        note(column, rows[rows[:, column] != 0])
        rows, support = _without(column, rows, support)
    planes = rows[:, -1] > 0
    left = np.concatenate([settled, rows[~planes], rows[planes] / rows[planes, -1:]])
    return Elimination(left[:, width:], int(planes.sum()), tuple(steps))


def _without(column: int, rows: Floats, support: Bools) -> tuple[Floats, Bools]:
    """Replace the rows that hold a column by the sums of adjacent pairs in which it cancels.

    `support` marks the first rows that each one combines. A pair is adjacent if no third row is made only of
    what the two are made of.
    """
    own = rows[:, column]
    above, below = np.flatnonzero(own > 0), np.flatnonzero(own < 0)
    if len(above) * len(below) * len(rows) > tuning.MAX_ADJACENCY_TESTS:
        raise OutOfReach("a stage has too many continuous variables to eliminate")
    first, second = np.repeat(above, len(below)), np.tile(below, len(above))
    joint = support[first] | support[second]
    outside = (~joint).astype(np.float32) @ support.T.astype(np.float32)
    adjacent = (outside == 0).sum(axis=1) == 2
    first, second = first[adjacent], second[adjacent]
    sums = _sum(-own[second, None] * rows[first], own[first, None] * rows[second])
    sums /= power_of_two(np.abs(sums[:, -support.shape[1] :]).max(axis=1, keepdims=True, initial=0.0))
    return np.concatenate([rows[own == 0], sums]), np.concatenate([support[own == 0], joint[adjacent]])


def _sum(left: Floats, right: Floats) -> Floats:
    total = left + right
    return np.where(np.abs(total) <= CANCELLED * np.abs(left), 0.0, total)
