"""The compiled simplex method and the batch's dual bounds, against scipy on each program alone."""

import numpy as np
import pytest
from scipy.optimize import linprog

from sbound.solvers.batch_bounds import proved_bounds
from sbound.solvers.parametric import Pool, Programs, Verdict
from sbound.solvers.simplex.driver import solve_compiled

COUNT = 12


def random_programs(seed):
    """Whole numbers make many ties. Each kind of number is shared or not. Each column has its own unit."""
    random = np.random.default_rng(seed)
    rows, columns, members = random.integers(1, 7), random.integers(3, 12), random.integers(0, 80)
    row, column = np.nonzero(random.random((rows, columns)) < 0.6)
    unit, money = 10.0 ** random.integers(-3, 4, columns), 10.0 ** random.integers(-5, 7)

    def table(low, high, size):
        return random.integers(low, high, (random.choice([1, COUNT]), size)).astype(float)

    def unlimited(size, share):
        return np.where(random.random(size) < share, np.inf, 0.0)

    middle, owner = random.integers(-3, 4, (COUNT, rows)), np.sort(random.integers(2, size=members))
    if seed % 2:
        places = random.permutation(rows)[:3]
        entries, value = random.normal(size=(members, len(places))), random.uniform(0, 4, members) * money
        pool = Pool(places, entries, value, owner, random.choice([1e3, np.inf], members))
    else:
        places = random.permutation(columns)[:3]
        pool = Pool(
            places, random.normal(size=(members, 3)) / unit[places], -random.uniform(0.5, 6, members), owner
        )
    return (
        Programs(
            row,
            column,
            table(-3, 4, len(row)) / unit[column],
            table(-2, 5, columns) * money / unit,
            (table(-3, 1, columns) - unlimited(columns, 0.15)) * unit,
            (table(0, 6, columns) + unlimited(columns, 0.3)) * unit,
            middle - unlimited(rows, 0.3),
            middle + random.integers(2, size=rows) + unlimited(rows, 0.3),
            np.sort(random.integers(2, size=COUNT)),
            pool,
        ),
        unit,
        money,
    )


def reference(program, unit, money):
    unit = np.append(unit, np.ones(len(program.cost) - len(unit)))
    matrix = np.zeros((len(program.row_lower), len(program.cost)))
    matrix[program.entry_row, program.entry_column] = program.entry_value
    limits = np.append(program.row_upper, -program.row_lower)
    rows, bounds = (
        np.vstack([matrix, -matrix])[limits < np.inf] * unit,
        np.column_stack([program.lower, program.upper]),
    )
    found = linprog(
        program.cost * unit / money,
        rows,
        limits[limits < np.inf],
        bounds=bounds / unit[:, None],
        options={"presolve": False},
    )
    return {0: Verdict.OPTIMAL, 2: Verdict.INFEASIBLE, 3: Verdict.UNBOUNDED}.get(found.status), found.fun


@pytest.mark.parametrize("seed", range(30))
def test_each_program_gets_its_verdict_and_its_optimum(seed):
    programs, unit, money = random_programs(seed)
    solved, pool = solve_compiled(programs), programs.pool
    values = (solved.point * programs.cost).sum(axis=1)
    if pool.upper is not None and len(pool.value):
        values += (solved.weights * pool.value[solved.members]).sum(axis=1)
    bounds = proved_bounds(programs, solved) if pool.upper is None else values
    for index in range(COUNT):
        verdict, optimum = reference(programs.program(index), unit, money)
        assert verdict in (None, solved.verdict[index])
        if verdict is Verdict.OPTIMAL:
            assert np.array([values[index], bounds[index]]) / money == pytest.approx(optimum, abs=1e-7)
        elif pool.upper is None:
            assert bounds[index] == -np.inf


@pytest.mark.parametrize("seed", range(0, 12, 2))
def test_wrong_multipliers_still_prove_no_more_than_the_optimum(seed):
    programs, unit, money = random_programs(seed)
    solved, noise = solve_compiled(programs), np.random.default_rng(seed).normal
    solved.row_duals[:] += noise(size=solved.row_duals.shape) * 1e-3 * money
    solved.weights[:] += noise(size=solved.weights.shape) * 1e-3 * money * (solved.weights > 0)
    for index, bound in enumerate(proved_bounds(programs, solved)):
        verdict, optimum = reference(programs.program(index), unit, money)
        assert bound / money <= (optimum + 1e-9 if verdict is Verdict.OPTIMAL else -np.inf)


def test_a_forgiven_miss_does_not_pass_to_later_programs():
    """Each program mixes some points to reach a target. Every tenth target is just outside their hull."""
    random, none, nothing = np.random.default_rng(0), np.zeros(0, int), np.zeros((1, 0))
    points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], random.random((8, 2))])
    entries, targets = (
        np.column_stack([each, np.ones(len(each))]) for each in (points, random.random((100, 2)))
    )
    targets[::10, 0] = -1e-10
    pool = Pool(np.arange(3), entries, (points**2).sum(axis=1), np.zeros(12, int), np.full(12, 2.0))
    solved = solve_compiled(Programs(none, none, *[nothing] * 4, targets, targets, np.zeros(100, int), pool))
    reached, inside = np.einsum("pm,pmr->pr", solved.weights, entries[solved.members]), targets[:, 0] > 0
    assert (solved.verdict[inside] == Verdict.OPTIMAL).all()
    assert np.abs(reached - targets)[inside].max() < 1e-12
