"""A resident LP in every back end, against a new solve of each program by scipy."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csr_array

from sbound.runtime.worker import Stopped
from sbound.solvers.choice import Solver
from sbound.solvers.interface import Solution, Status
from sbound.solvers.multipliers import dual_bound
from sbound.solvers.parametric import Pool, Programs, Verdict
from sbound.solvers.resident import ResidentLP
from sbound.solvers.resident_batch import solve_in_turn
from tests.solvers.programs import EVERY_SOLVER, Clock, program

INF = np.inf


@pytest.fixture(params=EVERY_SOLVER)
def resident(request):
    solver = Solver.checked(request.param)
    return lambda lp, scales=None: ResidentLP(solver.loader(), solver.backend(), lp, Clock(), scales)


def optimum(lp):
    matrix = csr_array((lp.entry_value, lp.entry_column, lp.row_start), (len(lp.row_lower), len(lp.cost)))
    rows = LinearConstraint(matrix, lp.row_lower, lp.row_upper)
    return milp(lp.cost, constraints=rows, bounds=(lp.lower, lp.upper)).fun


def row_limits(rng, count):
    """Of every kind: at least, at most, a range, free and equal."""
    lower, upper = -rng.random(count), rng.random(count)
    kind = rng.integers(5, size=count)
    lower[np.isin(kind, (1, 3))], upper[np.isin(kind, (0, 3))] = -INF, INF
    return np.where(kind == 4, 0, lower), np.where(kind == 4, 0, upper)


def test_every_kind_of_change_gives_the_new_optimum_and_multipliers_that_prove_it(resident):
    rng = np.random.default_rng(0)
    now = program(rng.normal(size=9), rng.normal(size=(4, 9)), *row_limits(rng, 4), lower=-1, upper=2)
    lp = resident(now)
    for step in range(40):
        found = lp.solve()
        assert now.satisfies_rows(found.point)
        assert now.objective(found.point) == pytest.approx(optimum(now))
        assert dual_bound(now, found.point, found.row_duals) == pytest.approx(optimum(now))
        some = np.sort(rng.choice(4, 2, replace=False))
        if step % 5 == 0:
            now.lower[some], now.upper[some] = -rng.random(2), rng.random(2)
            lp.set_limits(some, now.lower[some], now.upper[some])
        elif step % 5 == 1:
            now.row_lower[some], now.row_upper[some] = row_limits(rng, 2)
            lp.set_row_limits(some, now.row_lower[some], now.row_upper[some])
        elif step % 5 == 2:
            now.cost[some] = rng.normal(size=2)
            lp.set_costs(some, now.cost[some])
        elif step % 5 == 3:
            now.entry_value[9 * some] = 0, rng.normal()
            lp.set_entries(9 * some, now.entry_value[9 * some])
        else:
            limits = np.array([-1e3, -INF]), np.array([50, 0.1])
            terms = np.array([0, 0, 1, 1]), np.tile(some + 3, 2), rng.normal(size=4) * [1e4, 1e4, 1, 1]
            now = now.with_rows(*limits, *terms)
            lp.add_rows(*limits, *terms)


def test_it_goes_on_after_a_program_without_an_optimum(resident):
    lp, first = resident(program([-1, 1], [1, -1], -INF, 3, upper=5)), np.array([0])
    lp.set_row_limits(first, np.array([6.0]), np.array([INF]))
    assert lp.solve().status is Status.INFEASIBLE
    lp.set_limits(first, np.array([0.0]), np.array([INF]))
    assert lp.solve().status is Status.UNBOUNDED
    lp.set_limits(first, np.array([8.0]), np.array([7.0]))
    assert lp.solve().status is Status.INFEASIBLE
    lp.set_limits(first, np.array([0.0]), np.array([7.0]))
    assert lp.solve().point == pytest.approx([7, 0])


def test_a_solve_starts_from_the_last_basis(resident):
    rng = np.random.default_rng(0)
    lp = resident(program(rng.random(30), rng.random((20, 30)), 1, INF))
    assert lp.solve().iterations > 3
    lp.set_row_limits(np.arange(20), np.full(20, 2.0), np.full(20, INF))
    assert lp.solve().iterations == 0


def test_a_warm_solve_that_fails_is_tried_cold_and_the_program_is_loaded_anew():
    solver, loads = Solver(), []

    def load(lp, clock):
        loads.append(loaded := solver.loader()(lp, clock))
        if len(loads) == 1:
            loaded.solve = lambda: Solution(Status.FAILED)
        return loaded

    lp = ResidentLP(load, solver.backend(), program([2e7, 3e7], [1, 1], 4, INF, upper=3), Clock())
    found = lp.solve()
    assert (found.point, found.row_duals) == (pytest.approx([3, 1]), pytest.approx([3e7]))
    lp.set_costs(np.array([0]), np.array([4e7]))
    assert lp.solve().point == pytest.approx([1, 3])
    assert len(loads) == 2


def reservoirs(hull, money=1.0, water=1.0):
    """Columns: the level, release, spill and purchase, and a cost-to-go that is convex in the level."""
    rng, count = np.random.default_rng(0), 12
    level, owner = np.tile(np.linspace(0, 10, 6), 2), np.repeat([0, 2], 6)
    value, slope = (1 + owner) * (12 - level) ** 2, -2 * (1 + owner) * (12 - level)
    inflow, demand = rng.uniform(0, 12, count) * water, rng.uniform(3, 6, count) * water
    limits = np.column_stack([inflow, demand, np.zeros(count), np.ones(count)])
    entries, cost = np.ones((count, 6)), np.tile([0, 0, 0, 0, 1.0], (count, 1))
    entries[:, 3], cost[:, 3] = rng.uniform(0.8, 1, count), rng.uniform(10, 40, count) * money / water
    if hull:
        vertices = np.column_stack([-level * water, np.ones(12)])
        pool = Pool(np.array([2, 3]), vertices, value * money, owner, np.full(12, INF))
    else:
        cuts = np.column_stack([-slope * money / water, np.ones(12)])
        pool = Pool(np.array([0, 4]), cuts, (value - slope * level) * money, owner)
    rows, terms = (4, 6) if hull else (2, 5)
    return Programs(
        entry_row=np.array([0, 0, 0, 1, 1, 2])[:terms],
        entry_column=np.array([0, 1, 2, 1, 3, 0])[:terms],
        entries=entries[:, :terms],
        cost=cost,
        lower=np.zeros((1, 5)),
        upper=np.column_stack([np.full(count, 10), rng.uniform(2, 5, count), np.full((count, 3), INF)])
        * water,
        row_lower=limits[:, :rows],
        row_upper=limits[:, :rows],
        owner=np.tile([2, 0, 1], 4),
        pool=pool,
    )


@pytest.mark.parametrize("hull", [False, True])
@pytest.mark.parametrize(
    ("money", "water", "unit"), [(1, 1, 1), (1e7, 1e4, 1), (1e7, 1e-7, 2**-23), (1e-9, 1, 1)]
)
def test_programs_with_a_pool_on_any_scale(resident, hull, money, water, unit):
    programs, plain = reservoirs(hull, money, water), reservoirs(hull)
    found = solve_in_turn(programs, np.array([unit] * 4 + [1.0]), resident, lambda: None)
    pool = programs.pool
    for index, owner in enumerate(programs.owner):
        if hull and owner == 1:  # it has no vertex
            assert found.verdict[index] == Verdict.INFEASIBLE
            continue
        assert found.verdict[index] == Verdict.OPTIMAL
        weights = np.bincount(found.members[index], found.weights[index], 12)
        assert not weights[pool.owner != owner].any()
        point, duals, weights = found.point[index], found.row_duals[index], weights[pool.owner == owner]
        point, duals = (np.append(point, weights), duals) if hull else (point, np.append(duals, weights))
        lp, best = programs.program(index), optimum(plain.program(index))
        assert lp.objective(point) / money == pytest.approx(best)
        assert dual_bound(lp, point, duals) / money == pytest.approx(best)


def test_one_of_the_programs_has_its_owners_members_after_its_own_rows():
    programs = reservoirs(hull=False)
    lp = programs.program(0)
    assert lp.row_lower[2:] == pytest.approx(programs.pool.value[6:])
    assert lp.entry_value[5:] == pytest.approx(programs.pool.entries[6:].ravel())
    assert len(programs.program(2).row_lower) == 2


def test_a_stop_ends_the_solves(resident):
    def stop():
        raise Stopped

    with pytest.raises(Stopped):
        solve_in_turn(reservoirs(hull=False), None, resident, stop)
