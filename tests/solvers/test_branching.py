"""The compiled branch and bound, against enumeration of small programs whose columns are all integers."""

import itertools

import numpy as np
import pytest

from sbound.solvers.parametric import Pool, Programs
from sbound.solvers.simplex import branching
from sbound.solvers.simplex.branching import Limits, PiecewiseCost, find_points

pytest.importorskip("numba")

WIDTH, ROWS, COUNT = 5, 3, 6
POINTS = np.array(list(itertools.product(range(4), repeat=WIDTH)), float)


def random_case(seed):
    """Programs, a cost with a hole, and the total of every point in each program."""
    rng, none = np.random.default_rng(seed), np.zeros(0, np.int64)
    matrix, cost = rng.normal(size=(COUNT, ROWS, WIDTH)), 3 * rng.normal(size=(COUNT, WIDTH))
    limit, (row, column) = rng.normal(size=(COUNT, ROWS)) - 1, np.indices((ROWS, WIDTH)).reshape(2, -1)
    box = np.zeros((1, WIDTH)), np.full((1, WIDTH), 3.0)
    pool, owner = Pool(none, np.zeros((0, 0)), np.zeros(0), none), np.zeros(COUNT, np.int64)
    programs = Programs(
        row, column, matrix.reshape(COUNT, -1), cost, *box, limit - np.inf, limit, owner, pool
    )

    forms, position = np.array([[1.0, 1, 0, 0, 0], [0, 0, 1, -1, 0]]), np.append(np.arange(7.0), range(-3, 4))
    height, constant = 8 * rng.normal(size=(1 + seed % 3, 14)), rng.normal(size=1 + seed % 3)
    height[:, 2] = np.inf
    intercept, slope = rng.normal(size=seed % 4), rng.normal(size=(seed % 4, WIDTH))
    first, second = (POINTS @ forms.T + [0, 10]).astype(int).T
    later = (constant[:, None] + height[:, first] + height[:, second]).max(axis=0)
    later += (intercept + POINTS @ slope.T).max(axis=1, initial=0.0)
    is_feasible = (matrix @ POINTS.T <= limit[..., None]).all(axis=1)
    piecewise = PiecewiseCost(forms, np.array([0, 7, 14]), position, height, constant, intercept, slope)
    return programs, piecewise, np.where(is_feasible, cost @ POINTS.T + later, np.inf)[1:]


def totals_found(programs, piecewise, totals, limits):
    points = find_points(programs, np.ones(WIDTH, bool), piecewise, limits, lambda: None)
    places = (np.nan_to_num(points) @ 4 ** np.arange(WIDTH)[::-1]).astype(int)
    return np.where(np.isnan(points[:, 0]), np.inf, totals[np.arange(len(points)), places])


@pytest.mark.parametrize("seed", range(12))
def test_the_search_finds_the_best_point_or_that_there_is_none(seed):
    programs, piecewise, totals = random_case(seed)
    assert totals_found(programs, piecewise, totals, Limits(1e-7, 5000, 0)) == pytest.approx(
        totals.min(axis=1)
    )


def test_neighbourhoods_improve_a_search_that_is_cut_short(monkeypatch):
    monkeypatch.setattr(branching, "NEIGHBOURS", 3)
    without, with_them = (
        np.concatenate([totals_found(*random_case(seed), Limits(1e-7, 12, nearby)) for seed in range(8)])
        for nearby in (0, 12)
    )
    assert (with_them <= without + 1e-9).all()
    assert (with_them < without - 1e-6).any()
