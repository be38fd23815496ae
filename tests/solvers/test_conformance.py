"""What every back end must do, on programs whose answers are known without a solver."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from sbound.solvers.choice import Solver
from sbound.solvers.interface import Care, Effort, Status
from tests.solvers.programs import EVERY_SOLVER, Clock, covering, market_split, program, run

INF = math.inf


@pytest.fixture(params=EVERY_SOLVER)
def backend(request):
    return Solver.checked(request.param).backend()


def every_kind_of_row():
    """Each column has a row of its own: at least, at most, equal, a range met at either end, slack, free."""
    return program(
        cost=[2, -3, -5, 7, -11, 1, 1],
        matrix=np.diag([2, 1, 1, 1, 1, 1, 1]),
        row_lower=[2, -INF, 3, -4, 1, -9, -INF],
        row_upper=[INF, 2, 3, 6, 5, 9, INF],
        lower=[0, 0, -INF, -INF, 0, 1, 2],
        offset=100,
    )


def dense_lp(size):
    """Built around a point and multipliers that prove each other optimal."""
    rng = np.random.default_rng(0)
    matrix, point, duals = rng.normal(size=(size, 2 * size)), rng.random(2 * size), rng.random(size)
    point[size:] = 0
    cost = duals @ matrix + (point == 0)
    return program(cost, matrix, matrix @ point, INF), cost @ point


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    "effort", [{}, {"gap": 0.5}, {"node_limit": 1}, {"first_point": True}, {"presolve": False}]
)
def test_a_knapsack_against_brute_force(backend, scale, effort):
    cost, weights = np.random.default_rng(0).uniform(10, 20, (2, 12))
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = (choices @ cost)[choices @ weights >= 80].min() - 7
    found = run(backend, covering(cost * scale, weights, 80, offset=-7 * scale), **effort)
    assert found.bound / scale <= best + 1e-9 <= found.point @ cost - 7 + 2e-9
    assert set(found.point) <= {0, 1}
    assert found.point @ weights >= 80
    assert effort or found.bound / scale == pytest.approx(best)


@pytest.mark.parametrize("care", Care)
def test_row_duals_are_the_rates_at_which_the_optimum_follows_each_limit(backend, care):
    found = backend(every_kind_of_row(), Effort(), care, Clock())
    assert found.point == pytest.approx([1, 2, 3, -4, 5, 1, 2])
    assert found.row_duals == pytest.approx([1, -3, -5, 7, -11, 0, 0])


@pytest.mark.parametrize("care", Care)
def test_every_level_of_care_finds_an_integer_optimum(backend, care):
    found = backend(covering([3, 4, 6], [2, 3, 4], 5), Effort(0), care, Clock())
    assert (found.status, found.bound) == (Status.OPTIMAL, pytest.approx(7))


@pytest.mark.parametrize("integer", [False, True])
def test_the_bound_includes_the_offset(backend, integer):
    found = run(backend, replace(every_kind_of_row(), integer=np.full(7, integer)))
    assert (found.status, found.bound) == (Status.OPTIMAL, pytest.approx(100 + 2 - 6 - 15 - 28 - 55 + 3))


@pytest.mark.parametrize("integer", [False, True])
def test_no_rows_and_empty_rows(backend, integer):
    box = {"lower": -1.5, "upper": 2.5, "integer": integer}
    for matrix in ([], [0, 0]):
        assert run(backend, program([1, -1], matrix, -1, 1, **box)).bound == pytest.approx(-4 + integer)
    assert run(backend, program([1, -1], [0, 0], 1, 2, **box)).status is Status.INFEASIBLE


def test_a_basis_spares_the_next_solve_its_work(backend):
    linear, optimum = dense_lp(30)
    first = run(backend, linear, keep_basis=True)
    again = run(backend, replace(linear, basis=first.basis))
    assert (first.bound, again.bound) == pytest.approx((optimum, optimum))
    assert first.iterations > again.iterations == 0


def test_a_start_is_an_incumbent_and_no_bound(backend):
    found = run(backend, replace(covering([3, 4, 6], [2, 3, 4], 5), start=np.ones(3)), first_point=True)
    assert found.bound <= 7 + 1e-9
    assert found.point is not None


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_and_unbounded_are_told_apart(backend, integer):
    assert run(backend, covering([1, 1], [1, 1], 3, integer=integer)).status is Status.INFEASIBLE
    assert run(backend, covering([1, -1], [1, 1], 3, INF, integer)).status is Status.UNBOUNDED
    assert run(backend, covering([1, -1], [-1, 0], 3, INF, integer)).status is Status.INFEASIBLE


@pytest.mark.parametrize("integer", [False, True])
def test_limits_that_cross_are_infeasible(backend, integer):
    for limits in ((0, 9, 2, 1), (2, 1, 0, 9)):
        assert run(backend, program([1, 1], [1, 1], *limits, integer)).status is Status.INFEASIBLE


def test_an_integer_with_no_whole_value_is_infeasible(backend):
    assert run(backend, program([1], [1], 0, 9, 0.2, 0.8, True)).status is Status.INFEASIBLE


def test_a_cost_too_small_for_the_solver_still_counts(backend):
    found = run(backend, covering([1e6, -1e-10], [1, 0], 0, upper=1e12, integer=False))
    assert found.bound == pytest.approx(-100)


@pytest.mark.parametrize("integer", [False, True])
def test_a_tiny_entry_still_counts(backend, integer):
    found = run(backend, covering([1, 0, 9], [1, 1e-10, 1], 0.3, [1, 1e9, 1], [False, False, integer]))
    assert found.bound == pytest.approx(0.2)


def test_an_integer_may_pass_two_billion(backend):
    found = run(backend, program([-1, -1], [[2, 3], [1, -1]], -INF, [1e10 + 1, 6e9], integer=True))
    assert found.bound <= -5e9


@pytest.mark.parametrize(
    "limit",
    [{"node_limit": 5}, {"time_limit": 0.05}, {"time_limit": 0}, {"seconds": 0.05}, {"patience": 20}],
    ids=str,
)
def test_a_search_that_is_stopped_keeps_a_dual_bound(backend, limit):
    on_clock = limit.keys() & {"seconds", "patience"}
    options = {"clock": Clock(**limit)} if on_clock else limit
    found = run(backend, market_split(), need_point=False, **options)
    assert found.status is Status.LIMIT
    assert found.bound <= -5 + 1e-6
    assert "node_limit" not in limit or found.bound == pytest.approx(-5)


@pytest.mark.parametrize("stop", ["time", "signal"])
def test_a_linear_program_that_is_stopped_claims_nothing(backend, stop):
    options = {"time_limit": 0} if stop == "time" else {"clock": Clock(patience=0)}
    found = run(backend, dense_lp(400)[0], **options)
    assert (found.status, found.bound, found.row_duals) == (Status.LIMIT, -INF, None)


def test_a_solve_repeats_exactly_and_prints_nothing(backend, capfd):
    first, second = (run(backend, market_split(3, 20), node_limit=20, heuristics=False) for _ in range(2))
    assert (first.bound, first.iterations) == (second.bound, second.iterations)
    assert first.point.tolist() == second.point.tolist()
    assert capfd.readouterr() == ("", "")


def test_the_interior_point_method_proves_the_same_bound(backend):
    linear, optimum = dense_lp(20)
    assert run(backend, linear, interior_point=True).bound == pytest.approx(optimum)
