"""Cuts from dominance limits, and branching on the scenarios that pass, against the textbook's rows."""

import math

import numpy as np
import pytest

import sbound
from sbound import Dominance
from sbound.decomposition.dominance import search
from sbound.methods.nested import methods
from sbound.portfolio import risk_averse
from tests.intervals import assert_holds
from tests.risky_problems import risky_case

DEMAND = [0, 0, 1, 2, 1, 5, 3, 20, 9, 30]
TREE = {
    "parents": [None, 0, 0, 0, 1, 1, 2, 2, 6, 6],
    "probabilities": [1, 0.5, 0.45, 0.05, 0.4, 0.6, 0.8, 0.2, 0.75, 0.25],
}
PATHS = [[3], [1, 4], [1, 5], [2, 7], [2, 6, 8], [2, 6, 9]]
CHANCE = np.array([math.prod(TREE["probabilities"][node] for node in path) for path in PATHS])
NEED = np.array([sum(DEMAND[node] for node in path) for path in PATHS])


@pytest.fixture(autouse=True)
def searches(monkeypatch):
    """Open with the whole tree however small it is, and keep each search that is made."""
    made = []

    class Kept(risk_averse.PassingSearch):
        def begin(self):
            made.append(self)
            super().begin()
            self.undivided = self.bound

    monkeypatch.setattr(methods, "worth_relaxing", lambda problem: problem.tree.stages > 2)
    monkeypatch.setattr(risk_averse, "PassingSearch", Kept)
    return made


def stockist(sign):
    """Buy crates of two at the start, for a rebate of 50. A shortage costs three times as much."""

    def stage(m):
        stock = m.state("stock", upper=40)
        if m.stage == 0:
            m.add(stock.after == 2 * m.integer("crates", upper=20))
            cost = stock.after - 50
        else:
            short = m.variable("short", upper=m.data.demand)
            m.add(stock.after == stock.before + short - m.data.demand)
            cost = 3 * short
        m.minimize(cost) if sign > 0 else m.maximize(-cost)

    return sbound.Problem(stage, sbound.ExplicitTree(**TREE, demand=DEMAND))


def optimum(threshold, *limits):
    def meets(totals):
        excess = np.maximum(totals - threshold, 0)
        return (np.array([CHANCE @ (excess > 0), CHANCE @ excess, excess.max()]) <= limits).all()

    plans = [bought - 50 + 3 * np.maximum(NEED - bought, 0) for bought in range(0, 41, 2)]
    return min((CHANCE @ totals for totals in plans if meets(totals)), default=None)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "limits", [(0.1, math.inf, 500), (1, 3.5, math.inf), (1, math.inf, 30), (0.1, 3.5, 500)]
)
def test_the_search_alone_proves_the_optimum_where_the_root_settles_the_tail(limits, sign, searches):
    best = optimum(-25, *limits)
    assert best > optimum(0, 1, math.inf, math.inf) + 1
    result = sbound.bound(stockist(sign).with_risk(Dominance(-25 * sign, *limits)), "efv", workers=1)
    assert searches[0].bound == pytest.approx(best, rel=1e-4)
    assert (result.lower, result.upper) == pytest.approx((sign * best, sign * best), rel=1e-4)


@pytest.mark.parametrize("limits", [(0.1, math.inf, 500), (1, 3.5, math.inf)])
def test_the_search_goes_on_when_a_cut_rules_out_the_integers_of_the_root(limits, searches, monkeypatch):
    monkeypatch.setattr(search, "MAX_SEPARATIONS", 1)
    sbound.bound(stockist(1).with_risk(Dominance(-25, *limits)), "efv", workers=1)
    assert searches[0].undivided == pytest.approx(optimum(-25, *limits), rel=1e-4)


def test_a_probability_that_no_root_can_meet_is_proved_so():
    assert optimum(-35, 0.1, math.inf, 500) is None
    result = sbound.bound(stockist(1).with_risk(Dominance(-35, 0.1, max_excess=500)), "efv", workers=1)
    assert result.status == "infeasible"
    assert "whatever the root decides" in " ".join(result.notes)


@pytest.mark.parametrize("seed", [77, 124])
def test_branching_rises_above_the_cuts_and_stays_under_the_optimum(seed, searches):
    risky = risky_case(seed)
    result = sbound.bound(risky.problem, sbound.Efv(passes=1), workers=1)
    tolerance = 2e-6 * max(abs(risky.optimum), 10 * risky.case.traits["scale"])
    assert_holds(result, risky.optimum, tolerance, risky.case.trivial_bound, context=risky)
    assert searches[0].bound > searches[0].undivided
