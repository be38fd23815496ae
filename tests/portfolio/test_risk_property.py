"""With binding profiles or CVaR, each method's interval holds the optimum of random small problems.

To hunt further, set SBOUND_TEST_SEEDS to a range such as 100:1000.
"""

import functools
import os

import pytest

import sbound
from sbound import Cuts, Efv, Extensive
from tests.intervals import assert_holds, sides
from tests.risky_problems import risky_case

SEEDS = range(*map(int, os.environ.get("SBOUND_TEST_SEEDS", "0:9").split(":")))
METHODS = {
    "extensive": {"method": Extensive(), "gap": 1e-7, "absolute_gap": 0},
    "cuts, with budgets": {"method": Cuts(layer_depth=1, passes=2)},
    "cuts, with prices": {"method": Cuts(layer_depth=[1, 2], siblings=1, passes=1)},
    "efv": {"method": Efv(passes=1)},
}

case_of = functools.lru_cache(maxsize=1)(risky_case)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_interval_holds_the_optimum(seed, name):
    risky = case_of(seed)
    result = sbound.bound(risky.problem, workers=1, **METHODS[name])
    relaxed, policy = sides(result)
    if risky.optimum is None:
        assert policy is None, risky
        assert result.status == "infeasible" or name != "extensive", risky
        assert not all(use["met"] for use in _uses(result)), risky
        return
    tolerance = 2e-6 * max(abs(risky.optimum), 10 * risky.case.traits["scale"])
    assert_holds(result, risky.optimum, tolerance, risky.case.trivial_bound, context=risky)
    assert all(use["met"] for use in _uses(result)), risky
    assert len(_uses(result)) == 3 * len(risky.problem.risk.profiles), risky
    if name == "extensive":
        assert relaxed == pytest.approx(policy, abs=2 * tolerance), risky


def test_most_of_these_settings_bind_and_can_be_met():
    cases = [risky_case(seed) for seed in range(9)]
    binding = [
        it for it in cases if it.optimum and abs(it.optimum - it.case.optimum) > 100 * it.case.tolerance
    ]
    assert len(binding) >= 5


def _uses(result):
    profiles = result.distribution.to_dict()["dominance"]
    return [each[kind] for each in profiles for kind in ("probability", "expected_excess", "max_excess")]
