"""Risk settings on a newsvendor, whose every order can be tried."""

import re

import numpy as np
import pytest

import sbound
from sbound import Cvar, Dominance, InputError
from tests.support import run_cli, run_json

DEMAND, CHANCE = np.array([10, 20, 30, 60, 100]), np.array([0.35, 0.3, 0.2, 0.1, 0.05])
MODEL = f"""
import sbound

def stage(m):
    if m.stage == 0:
        cost = m.integer("order", upper=100)
    else:
        short = m.variable("short", upper=100)
        m.add(m.past("order") + short >= m.data.demand)
        cost = 4 * short
    m.minimize(cost) if SIGN > 0 else m.maximize(-cost)

tree = sbound.IndependentTree([{{"demand": {DEMAND.tolist()}, "probability": {CHANCE.tolist()}}}])
problem = sbound.Problem(stage, tree)
"""


def newsvendor(sign=1):
    exec(MODEL, names := {"SIGN": sign})
    return names["problem"]


@pytest.fixture
def model(tmp_path):
    (tmp_path / "newsvendor.py").write_text(f"SIGN = 1\n{MODEL}")
    return tmp_path / "newsvendor.py"


def totals(order):
    return order + 4 * np.maximum(DEMAND - order, 0)


def tail_mean(costs, level):
    """Of 100 equally likely copies."""
    return np.sort(np.repeat(costs, np.rint(100 * CHANCE).astype(int)))[round(100 * level) :].mean()


def meets(costs, profile):
    excess = np.maximum(costs - profile.threshold, 0)
    used = np.array([CHANCE @ (excess > 0), CHANCE @ excess, excess.max()])
    return (used <= np.array([profile.probability, profile.expected_excess, profile.max_excess]) + 1e-9).all()


def optimum(*profiles, level=0.0, weight=0.0):
    plans = [totals(order) for order in range(101)]
    return min(
        (1 - weight) * CHANCE @ costs + weight * tail_mean(costs, level)
        for costs in plans
        if all(meets(costs, each) for each in profiles)
    )


PROFILES = {
    "probability": Dominance(90, probability=0.05, max_excess=400),
    "expected excess": Dominance(80, expected_excess=10),
    "greatest excess": Dominance(100, max_excess=60),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", ["auto", "cuts", "efv"])
@pytest.mark.parametrize("kind", PROFILES)
def test_each_limit_binds_and_a_reward_limits_shortfall(kind, method, sign):
    profile, best = PROFILES[kind], optimum(PROFILES[kind])
    assert best > optimum() + 1
    mirrored = Dominance(sign * profile.threshold, *list(vars(profile).values())[1:])
    result = sbound.bound(newsvendor(sign).with_risk(mirrored), method, gap=1e-6, workers=1)
    assert (result.lower, result.upper) == pytest.approx((sign * best, sign * best), rel=1e-5)
    assert meets(totals(result.first_stage["order"]), profile)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("level", "weight"), [(0.95, 0.0), (0.0, 1.0), (0.7, 0.5), (0.92, 0.2), (0.95, 1.0)])
def test_mean_cvar(level, weight, sign):
    result = sbound.bound(newsvendor(sign).with_risk(Cvar(level, weight)), "cuts", gap=1e-6, workers=1)
    best = sign * optimum(level=level, weight=weight)
    assert (result.lower, result.upper) == pytest.approx((best, best), rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_distribution_of_a_plan(sign):
    result = sbound.bound(newsvendor(sign), distribution=True, workers=1)
    costs, found = totals(result.first_stage["order"]), result.distribution
    assert found.exact
    assert (found.mean, found.best, found.worst) == pytest.approx(
        sign * np.array([CHANCE @ costs, costs.min(), costs.max()])
    )
    assert found.cvar(0.88) == pytest.approx(sign * tail_mean(costs, 0.88))
    assert found.quantile(0.9 if sign > 0 else 0.1) == pytest.approx(sign * costs[3])


@pytest.mark.parametrize("method", ["groups", "sddip", "grid", "sequential", "saa"])
def test_other_methods_refuse(method):
    with pytest.raises(InputError, match=r"cannot honour.*cuts, efv, extensive"):
        sbound.bound(newsvendor().with_risk(Cvar(0.9)), method, workers=1)


def test_the_flags_repeat_and_the_run_replays(model, tmp_path):
    flags = "--dominance", "90,5%,inf,400", "--dominance", "100,1,inf,150", "--cvar", "0.7,0.25"
    found = run_json("bound", model, *flags, "--workers", 1, "--run", tmp_path / "run.h5")
    best = optimum(PROFILES["probability"], Dominance(100, max_excess=150), level=0.7, weight=0.25)
    assert found["upper"] == pytest.approx(best)
    first, _ = found["distribution"]["dominance"]
    assert first["probability"] == {"value": pytest.approx(0.05), "limit": 0.05, "met": True}
    assert sbound.verify(tmp_path / "run.h5", workers=1).recomputed == pytest.approx(best)


def test_the_recipe_asks_for_less_than_the_neutral_plan_has():
    problem = newsvendor()
    neutral = sbound.bound(problem, distribution=True, workers=1)
    costs, (usual, rare) = totals(neutral.first_stage["order"]), neutral.distribution.profiles(0.1)
    assert (usual.threshold, rare.threshold) == pytest.approx((0.9 * CHANCE @ costs, 0.9 * costs.max()))
    assert usual.expected_excess == pytest.approx(0.9 * CHANCE @ np.maximum(costs - usual.threshold, 0))
    assert rare.probability == pytest.approx(0.9 * 0.05)
    assert not meets(costs, usual)
    assert not meets(costs, rare)


def test_limits_that_no_plan_meets_are_proved_so_and_named(model):
    done = run_cli("bound", model, "--dominance", "90,1,inf,0", "--workers", 1)
    assert done.returncode == 3
    assert "this is proved" in done.stdout
    # Ordering 100 makes every scenario cost 100, and nothing makes the worst cost less.
    assert float(re.search(r"max excess of profile 1 by (\S+)", done.stdout)[1]) >= 10


def test_a_search_that_finds_no_plan_does_not_claim_a_proof():
    problem = newsvendor().with_risk(Dominance(99.9, max_excess=0))
    result = sbound.bound(problem, sbound.Cuts(layer_depth=1, passes=1), workers=1)
    assert result.upper is None
    assert ("not proved" in " ".join(result.notes)) == (result.status != "infeasible")
    assert result.distribution.worst >= 100


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cvar(95), "level of CVaR .* such as 0.95"),
        (lambda: Cvar(0.9, 1.5), "weight of CVaR .* from 0 to 1"),
        (lambda: Dominance(float("nan")), "threshold of a profile"),
        (lambda: Dominance(5, probability=0.1), "needs a finite max_excess"),
        (lambda: Dominance(5, expected_excess=-1), "expected_excess of a profile"),
        (lambda: newsvendor().with_risk((0.9, 1)), "takes sbound.Cvar, sbound.NestedCvar and"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(InputError, match=message):
        make()


def insurance(loss, chance, premium, fee=0.0):
    def stage(m):
        if m.stage == 0:
            m.minimize(fee + premium * m.binary("insure"))
        else:
            paid = m.variable("paid")
            m.add(paid >= m.data.loss * (1 - m.past("insure")))
            m.minimize(paid)

    return sbound.Problem(
        stage, sbound.IndependentTree([{"loss": [0, loss], "probability": [1 - chance, chance]}])
    )


@pytest.mark.parametrize("method", ["extensive", "cuts", "efv"])
@pytest.mark.parametrize(
    ("problem", "profile", "insured"),
    [
        (insurance(101_000, 1e-4, 1000, fee=900_000), Dominance(1e6, expected_excess=0.01), 901_000),
        (insurance(100_050, 1e-6, 1000, fee=900_000), Dominance(1e6, expected_excess=1e-5), 901_000),
        (insurance(1e6 + 0.05, 0.5, 999_000), Dominance(1e6, max_excess=0), 999_000),
        (insurance(100, 0.0, 7), Dominance(50, expected_excess=0), 7),
    ],
    ids=["rare", "rarer", "slight", "impossible"],
)
def test_a_rare_or_slight_excess_counts(problem, profile, insured, method):
    result = sbound.bound(problem.with_risk(profile), method, workers=1)
    assert result.lower <= insured * (1 + 1e-9)
    assert result.upper == pytest.approx(insured, rel=1e-9)


@pytest.mark.parametrize("method", ["extensive", sbound.Cuts(layer_depth=1, passes=2)])
@pytest.mark.parametrize("most", [1e6, 1e9, 1e14])
def test_a_generous_greatest_excess_changes_nothing(most, method):
    profile = Dominance(90, 0.05, max_excess=most)
    result = sbound.bound(newsvendor().with_risk(profile), method, workers=1)
    assert result.lower - 1e-4 <= optimum(profile) <= result.upper + 1e-4


def test_piecewise_cuts_refuse_risk_settings():
    with pytest.raises(InputError, match="risk settings add to the state"):
        sbound.bound(sbound.load("mls-2-3").with_risk(Cvar(0.5)), sbound.Cuts(cut_families=["piecewise"]))
