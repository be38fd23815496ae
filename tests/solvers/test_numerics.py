"""Models whose numbers strain a solver, each against an optimum that is found without one."""

import itertools
import math

import numpy as np
import pytest

import sbound
from sbound.solvers.choice import Solver
from sbound.solvers.interface import Solution, Status
from sbound.subproblem.checker import Violation, checked_cost
from tests.solvers.programs import EVERY_SOLVER, program, run

DEMAND, PRICE, SETUP = [2, 6, 0.25, 5, 3], [3, 1, 4, 2, 5], 9


def lot_sizing(big, as_complement=False, unit=1.0):
    def stage(m):
        stock, buy, flag = m.state("stock"), m.variable("buy"), m.binary("flag")
        setup = 1 - flag if as_complement else flag
        m.add(stock.before + buy - stock.after == DEMAND[m.stage] * unit)
        m.add(buy <= big * setup, "only if set up")
        m.minimize((PRICE[m.stage] * buy + stock.after) / unit + SETUP * setup)

    return sbound.Problem(stage, sbound.SeededTree([1] * 4))


def best_plan():
    """Given the set-ups, each demand is bought where that is cheapest."""

    def cost(starts):
        each = (min(PRICE[at] + stage - at for at in starts if at <= stage) for stage in range(5))
        return SETUP * len(starts) + np.dot(DEMAND, list(each))

    return min(cost((0, *rest)) for count in range(5) for rest in itertools.combinations(range(1, 5), count))


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize(
    "shape",
    [(1e5,), (1e7,), (1e7, True), (1e9,), (2.0**40, True), (1e14,), (1e2, False, 1e-6), (1e13, False, 1e6)],
)
def test_a_big_m_changes_nothing(solver, shape):
    result = sbound.bound(lot_sizing(*shape), "extensive", workers=1, solver=solver)
    assert (result.lower, result.upper) == pytest.approx((best_plan(), best_plan()), rel=2e-6)
    assert result.notes == []


def test_a_big_m_that_nothing_tightens_is_left_out_and_named():
    def stage(m):
        free, flag = m.variable("free"), m.binary("flag")
        m.add(free >= 3)
        m.add(free <= 1e12 * flag, "gate")
        m.minimize(7 * flag + 1)

    result = sbound.bound(sbound.Problem(stage, sbound.SeededTree([1])), "extensive", workers=1)
    assert result.lower <= 16 == result.upper
    assert any("'flag' in row 'gate'" in note for note in result.notes)


@pytest.mark.parametrize("solver", EVERY_SOLVER)
def test_a_large_capacity_is_no_big_m(solver):
    backend = Solver.checked(solver).backend()
    capacity = program([-1, 5], [1, -2e8], -math.inf, 0, upper=[math.inf, 1], integer=[False, True])
    assert run(backend, capacity).bound == pytest.approx(5 - 2e8)
    knapsack = program(
        [-3, -4, -5, -1], [2e9, 3e9, 4e9, 1], -math.inf, 5e9 + 1, upper=1, integer=[1, 1, 1, 0]
    )
    assert run(backend, knapsack).bound <= -8 + 1e-6


def test_a_big_m_hides_no_violation_from_the_checker():
    def stage(m):
        size, flag = m.variable("size"), m.binary("flag")
        m.add(size >= 6 - 1e10 * (1 - flag), "least batch")
        m.minimize(size)

    problem, root = sbound.Problem(stage, sbound.SeededTree([1])), (0, np.array([0]), np.zeros((1, 0)))
    assert checked_cost(problem, *root, np.array([[6.0, 1.0]])) == [6]
    with pytest.raises(Violation, match="least batch"):
        checked_cost(problem, *root, np.array([[5.9, 1.0]]))


def rare_branches(rare, integer):
    """Stock is bought at 1 and sold at 3 up to the demand, or traded freely at a loss. Nothing has limits."""

    def stage(m):
        if m.stage == 0:
            m.minimize(m.integer("order") if integer else m.variable("order"))
            return
        sell, spot, cash = m.variable("sell"), m.variable("spot"), m.variable("cash", lower=-math.inf)
        m.add(sell <= m.past("order", m.stage) + spot)
        m.add(cash == 3 * sell - 4 * spot - m.variable("excess", upper=0))
        m.add(cash <= 3 * m.data.demand)
        m.minimize(-cash)

    outcomes = {"demand": [2, 50], "probability": [1 - rare, rare]}
    return sbound.Problem(stage, sbound.IndependentTree([outcomes] * 3))


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("rare", [1e-5, 1e-7, 1e-13, 1e-40])
def test_costs_of_any_range_leave_both_sides(solver, integer, rare):
    result = sbound.bound(rare_branches(rare, integer), "extensive", workers=1, solver=solver)
    assert (result.lower, result.upper) == pytest.approx((2 - 18, 2 - 18), rel=1e-7)


@pytest.mark.parametrize("solver", EVERY_SOLVER)
@pytest.mark.parametrize("big", [1e7, 1e9, 1e12])
def test_a_big_m_may_be_written_as_a_divisor(solver, big):
    def stage(m):
        stock, buy, setup = m.state("stock"), m.variable("buy"), m.binary("setup")
        m.add([stock.before + buy - stock.after == DEMAND[m.stage], buy / big <= setup])
        m.minimize(PRICE[m.stage] * buy + stock.after + SETUP * setup)

    problem = sbound.Problem(stage, sbound.SeededTree([1] * 4))
    result = sbound.bound(problem, "extensive", workers=1, solver=solver)
    assert (result.lower, result.upper) == pytest.approx((best_plan(), best_plan()), rel=2e-6)
    with pytest.raises(Violation):
        checked_cost(problem, 0, np.array([0]), np.zeros((1, 0)), np.array([[0.0, DEMAND[0], 0.0]]))


@pytest.mark.parametrize("method", ["extensive", sbound.Cuts(layer_depth=1)])
def test_a_divisor_beside_an_earlier_binary_opens_nothing_for_free(method):
    def stage(m):
        if m.stage == 0:
            m.minimize(10 * m.binary("open"))
        else:
            make, buy = m.variable("make"), m.variable("buy")
            m.add([make / 1e8 <= m.past("open"), make + buy >= m.data.demand])
            m.minimize(make + 3 * buy)

    result = sbound.bound(
        sbound.Problem(stage, sbound.IndependentTree([{"demand": [1, 5]}])), method, workers=1
    )
    assert result.lower <= result.upper == pytest.approx(9)


def markets(must_serve):
    def stage(m):
        if m.stage == 0:
            m.minimize(5e7 * m.binary("open"))
        else:
            sell = m.variable("sell", 12, lower=m.data.demand * must_serve, upper=m.data.demand)
            m.add(sell.sum() <= 1.2e8 * m.past("open"))
            m.minimize(-sell.sum())

    return sbound.Problem(stage, sbound.IndependentTree([{"demand": [8e6, 1.5e7]}]))


def test_a_capacity_that_the_quantities_reach_stays_in_the_bound():
    result, optimum = sbound.bound(markets(False), "extensive", workers=1), 5e7 - (9.6e7 + 1.2e8) / 2
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum))
    assert sbound.bound(markets(True), "extensive", workers=1).status == "infeasible"


def test_a_ray_that_needs_the_whole_m_is_found():
    machines = program([2e4, -1], [-5e4, 1], -math.inf, 0, integer=[True, False])
    assert run(Solver().backend(), machines).status is Status.UNBOUNDED


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize("rare", [1e-12, 1e-15, 1e-17])
def test_a_rare_and_huge_loss_counts_on_both_sides(integer, rare):
    def stage(m):
        if m.stage == 0:
            m.minimize(7 * (m.binary("cover") if integer else m.variable("cover", upper=1)))
        else:
            m.add((loss := m.variable("loss")) >= m.data.damage * (1 - m.past("cover")))
            m.minimize(1e6 * loss)

    tree = sbound.IndependentTree([{"damage": [0, 3e-6 / rare], "probability": [1 - rare, rare]}])
    result = sbound.bound(sbound.Problem(stage, tree), "extensive", workers=1)
    assert (result.lower, result.upper) == pytest.approx((3, 3))


def test_a_failed_proof_says_why_and_keeps_the_point():
    sound = Solver().backend()

    def backend(given, *rest):
        return sound(given, *rest) if given.start is None else Solution(Status.FAILED, detail="singular")

    gated = program([0, 7], [1, -1e12], -math.inf, 0, lower=[3, 0], upper=[math.inf, 1], integer=[0, 1])
    found = run(backend, gated)
    assert (found.status, found.bound, found.point[1]) == (Status.LIMIT, -math.inf, 1)
    assert "singular" in found.detail
