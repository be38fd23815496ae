import numpy as np
import pytest

import sbound


def test_it_refuses_with_the_size_what_cannot_fit():
    nodes = (7**14 - 1) // 6
    with pytest.raises(sbound.InputError, match=f"{3 * nodes:,} variables, {2 * nodes:,} rows.* GB"):
        sbound.bound(sbound.load("mls-7-14"), "extensive")


@pytest.mark.parametrize("method", ["extensive", "groups"])
@pytest.mark.parametrize("kind", ["variable", "integer"])
def test_an_unbounded_problem(method, kind):
    problem = sbound.Problem(lambda m: m.maximize(getattr(m, kind)("gain")), sbound.SeededTree([2]))
    result = sbound.bound(problem, method, workers=1)
    assert (result.status, result.lower, result.upper) == ("unbounded", None, None)


def test_an_infeasible_problem_with_an_unbounded_relaxation_is_infeasible():
    def stage(m):
        m.add(2 * m.integer("half", upper=3) == 1)
        m.maximize(m.variable("gain"))

    problem = sbound.Problem(stage, sbound.SeededTree([2]))
    assert sbound.bound(problem, "extensive", workers=1).status == "infeasible"


@pytest.mark.parametrize("method", ["extensive", "groups"])
def test_a_single_node_without_variables(method):
    problem = sbound.Problem(lambda m: m.maximize(m.data.gift), sbound.SeededTree([], gift=-4))
    result = sbound.bound(problem, method, workers=1)
    assert (result.lower, result.upper, result.gap) == (-4, -4, 0)


def test_a_node_of_probability_zero_still_binds():
    def stage(m):
        if m.stage == 0:
            m.minimize(m.variable("wall"))
        else:
            m.add(m.past("wall") >= m.data.flood)

    tree = sbound.IndependentTree([{"flood": [1, 9], "probability": [1, 0]}])
    assert sbound.bound(sbound.Problem(stage, tree), "extensive", workers=1).upper == pytest.approx(9)


@pytest.mark.parametrize("scale", [1e-12, 1e-7, 1e-3, 1e7])
@pytest.mark.parametrize("kind", ["variable", "integer"])
def test_the_scale_of_a_row_does_not_move_the_optimum(scale, kind):
    def stage(m):
        buy = getattr(m, kind)("buy", 2)
        m.add(m.data.scale * np.array([2, 3]) @ buy >= 12 * m.data.scale)
        m.minimize(np.array([3, 4]) @ buy)

    tree = sbound.IndependentTree([{"scale": [1, scale]}], root={"scale": scale})
    result = sbound.bound(sbound.Problem(stage, tree), "extensive", workers=1)
    assert (result.lower, result.upper) == pytest.approx((32, 32))


def test_bounds_that_cross_are_an_error():
    class Wrong(sbound.Extensive):
        def run(self, run):
            run.record.offer_bound(1e9, "a false proof")
            super().run(run)

    with pytest.raises(sbound.SolverError, match=r"the bounds cross.*a false proof"):
        sbound.bound(sbound.load("mls-2-2"), Wrong(), workers=1)


def knapsack(scale, constant):
    """The problem, and the least cost of its items by brute force."""
    weights = np.random.default_rng(1).uniform(10, 20, 16)
    cost = weights + np.random.default_rng(2).uniform(0, 1e-4, 16)

    def stage(m):
        m.add(weights @ (take := m.binary("take", 16)) >= 120)
        m.minimize(scale * (cost @ take + constant))

    choices = np.arange(2**16)[:, None] >> np.arange(16) & 1
    least = (choices @ cost)[choices @ weights >= 120].min()
    return sbound.Problem(stage, sbound.SeededTree([])), scale * (least + constant)


@pytest.mark.parametrize(("scale", "constant", "gap"), [(1, -119, None), (1e-7, -119, 1e-7)])
def test_the_gap_is_met_despite_a_constant_or_a_small_optimum(scale, constant, gap):
    problem, optimum = knapsack(scale, constant)
    result = sbound.bound(problem, "extensive", gap=gap, workers=1)
    assert result.gap <= (gap or 1e-6)
    assert result.upper == pytest.approx(optimum, rel=1e-6, abs=0)


def test_limits_that_leave_no_value_are_reported_by_variable():
    problem = sbound.Problem(
        lambda m: m.minimize(m.integer("crew", lower=1.2, upper=m.data.most)),
        sbound.IndependentTree([{"most": [3, 1.8]}], root={"most": 2}),
    )
    assert (
        "the integrality of 'crew' are in conflict" in sbound.bound(problem, "extensive", workers=1).notes[0]
    )


def test_another_tree_must_have_its_fields_in_the_same_order():
    problem = sbound.Problem(lambda m: m.minimize(m.data.a), sbound.SeededTree([2], a=1, b=2))
    with pytest.raises(sbound.InputError, match="same fields in the same order"):
        problem.with_tree(sbound.SeededTree([2], b=2, a=1))
