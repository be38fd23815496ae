"""Nothing gives a mean, or the cost of one lap, for a nested or a cyclic objective."""

from dataclasses import dataclass

import pytest

import sbound
from sbound.cli.risk import risk_settings
from sbound.core.method import Method, Rank, Suitability
from sbound.methods.registry import REGISTRY
from sbound.policies.evaluation import try_policy
from sbound.policies.simple import MyopicPolicy
from sbound.storage.sameness import describe
from tests.graph_problems import markovian, store

NESTED = sbound.NestedCvar(0.5, 0.75)


def buy_what_is_needed(nodes):
    return {"buy": nodes.data.demand, "stock": 1}


@pytest.fixture(params=["nested", "cyclic"])
def problem(request):
    if request.param == "nested":
        return sbound.Problem(store, markovian(2), policy=buy_what_is_needed).with_risk(NESTED)
    return sbound.Problem(store, sbound.CyclicTree(markovian(2), discount=0.9), policy=buy_what_is_needed)


@dataclass(frozen=True)
class Walker(Method):
    """Declares both, and then tries a walk."""

    name = "walker"
    takes_nested_risk = takes_cycles = True

    def suitability(self, traits):
        return Suitability(Rank.FAVOURITE, 1.0)

    def run(self, run):
        try_policy(run, MyopicPolicy(), "the myopic rule")


def test_a_method_refuses_unless_it_declares_otherwise(problem):
    about = sbound.info(problem)
    unable = [name for name, kind in REGISTRY.items() if not kind().takes_objective(problem)]
    assert {"groups", "cuts", "saa", "sequential", "grid"} <= set(unable)
    for name in unable:
        assert "nested CVaR" in about.refusals[name] or "cyclic" in about.refusals[name]
        with pytest.raises(sbound.InputError, match=f"--method {name} cannot"):
            sbound.bound(problem, name, workers=1)


def test_auto_gives_a_floor_but_walks_no_policy(problem, monkeypatch):
    monkeypatch.setattr("sbound.portfolio.lineup.registered_methods", lambda: [Walker()])
    result = sbound.bound(problem, workers=1)
    assert result.lower == pytest.approx(-3 / (1 - 0.9) if problem.tree.loop else -6)
    assert result.upper is None
    assert any("no nested or cyclic objective" in note for note in result.notes)
    assert (result.stages, result.scenarios) == (2, None if problem.tree.loop else 10)


def test_what_goes_by_totals_is_refused(problem, tmp_path):
    for attempt in (
        lambda: sbound.bound(problem, Walker(), distribution=True, workers=1),
        lambda: sbound.value(problem, workers=1),
        lambda: sbound.export(problem, tmp_path / "folder"),
        lambda: problem.with_risk(sbound.Cvar(0.5)),
        lambda: problem.with_risk(sbound.Dominance(0, max_excess=1)),
    ):
        with pytest.raises(sbound.InputError, match=r"CVaR|cyclic"):
            attempt()
    assert not list(tmp_path.iterdir())


def test_a_cycle_is_not_simulated_exported_or_put_on_another_tree(tmp_path):
    problem = sbound.Problem(store, sbound.CyclicTree(markovian(1), discount=0.9))
    with pytest.raises(sbound.InputError, match="cyclic"):
        sbound.export(problem, tmp_path / "a.mps")
    for attempt in (
        lambda: sbound.simulate(problem, ["mean-value"], workers=1),
        lambda: sbound.discretize(problem, "monte-carlo", 2),
        lambda: problem.with_tree(markovian(1)),
        lambda: sbound.Problem(store, markovian(3)).with_tree(problem.tree),
    ):
        with pytest.raises(sbound.InputError, match="cyclic"):
            attempt()


def test_a_simulation_says_that_it_ignores_nested_risk():
    problem = sbound.Problem(store, markovian(2), policy=buy_what_is_needed).with_risk(NESTED)
    assert any("play no part" in note for note in sbound.simulate(problem, ["model"], workers=1).notes)


def test_nested_risk_is_part_of_the_problem(tmp_path):
    neutral = sbound.Problem(store, markovian(2))
    settings = [NESTED, sbound.NestedCvar(0.5, 0.7), sbound.NestedCvar(0.6, 0.75), sbound.Cvar(0.5, 0.75)]
    problems = [neutral, *map(neutral.with_risk, settings)]
    assert len({describe(each)["fingerprint"] for each in problems}) == len(problems)
    result = sbound.bound(problems[1], Walker(), run=tmp_path / "a.h5", workers=1)
    assert result.risk == {"cvar": None, "dominance": [], "nested_cvar": {"level": 0.5, "weight": 0.75}}
    with pytest.raises(sbound.InputError, match="another problem"):
        sbound.bound(neutral, "extensive", run=tmp_path / "a.h5", workers=1)


def test_the_two_flags_do_not_combine():
    assert risk_settings(None, "50%,0.75", None) == [NESTED]
    with pytest.raises(sbound.InputError, match="cannot be combined"):
        sbound.load("mls-2-2").with_risk(*risk_settings("0.9,0.5", "0.9,0.5", None))
