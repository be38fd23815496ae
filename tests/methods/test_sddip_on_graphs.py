"""`sddip` on Markov chains, against the extensive form."""

import pytest

import sbound
from sbound.decomposition.sddp import integer_rounds
from tests.decomposition.random_graphs import general


def switching():
    """A binary state, at which Lagrangian cuts are exact and the linear relaxation is not."""

    def stage(m):
        on, start = m.state("on", upper=1, integer=True), m.binary("start")
        make, buy = m.variable("make"), m.variable("buy")
        m.add([start >= on.after - on.before, make <= 40 * on.after, make + buy >= m.data.demand])
        m.minimize(30 * start + 20 * on.after + make + 4 * buy)

    low, high = {"demand": [2, 6]}, {"demand": [9, 21], "probability": [0.3, 0.7]}
    return sbound.Problem(stage, sbound.MarkovianTree([[low, high]] * 4, [[0.7, 0.3], [0.2, 0.8]], initial=0))


def test_lagrangian_cuts_close_the_gap_that_benders_cuts_leave(tmp_path):
    problem, path = switching(), tmp_path / "run.h5"
    optimum = sbound.bound(problem, "extensive", gap=1e-9, workers=1).upper
    linear = sbound.bound(problem, sbound.Sddip(cut_families=["benders"], passes=2), workers=1)
    result = sbound.bound(problem, sbound.Sddip(cut_families=["lagrangian"], passes=6), workers=1, run=path)
    assert linear.lower < 0.95 * optimum <= optimum <= linear.upper + 1e-6
    assert [result.lower, result.upper] == pytest.approx([optimum] * 2, rel=1e-3)
    assert sbound.verify(path, problem, workers=1).status == "verified"


@pytest.mark.parametrize("seed", [1, 2])
def test_two_continuous_states_get_an_interval_that_holds_the_optimum(seed):
    problem = general(seed, 2, 0)
    optimum = sbound.bound(problem, "extensive", gap=1e-9, workers=1).upper
    result = sbound.bound(problem, sbound.Sddp(passes=2), workers=1)
    assert result.lower - 1e-5 <= optimum <= result.upper + 1e-5


def test_a_policy_that_reaches_too_many_states_is_estimated(monkeypatch):
    monkeypatch.setattr(integer_rounds, "DEFAULT_SOLVES", 1)
    monkeypatch.setattr(integer_rounds.IntegerEngine, "solves", -100)
    optimum = sbound.bound(switching(), "extensive", gap=1e-9, workers=1).upper
    result = sbound.bound(switching(), sbound.Sddip(passes=2), workers=1)
    assert result.upper is None
    assert result.lower <= optimum + 1e-6
    assert result.estimate["lower"] < optimum < result.estimate["upper"]


def test_options_of_independent_trees_are_refused():
    with pytest.raises(sbound.InputError, match="--layer-depth only on a stage-wise independent tree"):
        sbound.bound(switching(), sbound.Sddip(layer_depth=2), workers=1)
