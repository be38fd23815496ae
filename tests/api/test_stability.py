"""The stability check, against newsvendors whose sampled and true optima have closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm, t, uniform
from typer.testing import CliRunner

import sbound
from bench import stability as newsvendor
from sbound.cli.main import app
from sbound.trees.samples import sampling_of


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(problem, seeds=2, **options):
    return sbound.stability(problem, "extensive", seeds=seeds, workers=1, **options)


def profit(order, demands):
    return newsvendor.PRICE * np.minimum(order, demands).mean() - newsvendor.COST * order


def covering(m):
    """Buy at 1 now or at 3 later, for a need that follows the root's level."""
    level = m.data.level
    if m.stage == 0:
        m.minimize(m.variable("buy") + level)
    else:
        m.add((late := m.variable("late")) + m.past("buy", m.stage) >= level)
        m.minimize(3 * late)


def drifting(branching):
    def level(draws):
        return draws.parent("level") + draws.draw(uniform(0, 10))

    return sbound.Problem(covering, sbound.SeededTree(branching, level=level))


def test_every_figure_is_that_of_the_samples():
    problem = newsvendor.seeded(5)
    found = check(problem, seeds=3)
    demands = [problem.tree.with_seed(seed).data(1, np.arange(20))[:, 0] for seed in range(5, 9)]
    optima = np.array([max(profit(order, each) for order in each) for each in demands])
    orders = [tree["first_stage"]["order"] for tree in found.trees]
    profits = np.array([[profit(order, each) for each in demands] for order in orders])
    assert [tree["upper"] for tree in found.trees] == pytest.approx(optima)
    assert [[test["lower"] for test in tree["tests"]] for tree in found.trees] == pytest.approx(profits)
    assert [tree["loss"] for tree in found.trees] == pytest.approx((optima - profits).sum(axis=1) / 3)
    assert list(found.spread.values()) == pytest.approx([optima.min(), optima.mean(), optima.max()])
    assert found.first_stage_spread["order"]["greatest"] == max(orders)
    # Each end is Student's, on the other trees alone, or a little wider for a long tail.
    for end, values, outwards in (("upper", optima[1:], 1), ("lower", profits[0, 1:], -1)):
        margin = t.ppf(0.975, 2) * values.std(ddof=1) / np.sqrt(3)
        assert 1 - 1e-9 <= outwards * (found.estimate[end] - values.mean()) / margin < 1.7


def test_the_interval_holds_the_true_optimum():
    found = [newsvendor.interval(newsvendor.stratified, trial, seeds=4) for trial in range(10)]
    assert sum(each["lower"] <= newsvendor.OPTIMUM <= each["upper"] for each in found) >= 9
    assert np.median([each["upper"] - each["lower"] for each in found]) < 0.1 * newsvendor.OPTIMUM


def test_other_trees_keep_the_root_and_the_parameters():
    problem = drifting([4])
    root = problem.tree.data(0, np.arange(1))
    other = sampling_of(problem.tree).draw(7)
    steps = problem.tree.with_seed(7).data(1, np.arange(4)) - problem.tree.with_seed(7).data(0, np.arange(1))
    assert other.data(0, np.arange(1)) == root and other.data(1, np.arange(4)) == pytest.approx(root + steps)
    assert any("the root draws data too" in note for note in check(problem).notes)

    Path("model.py").write_text(
        "import sbound\nfrom scipy.stats import uniform\ndef problem(seed=0):\n"
        "    stage = lambda m: m.minimize(m.variable('x', lower=m.data.need) + 1000 * seed)\n"
        "    return sbound.Problem(stage, sbound.SeededTree([2], seed=seed, need=uniform(0, 1)))\n"
    )
    done = CliRunner().invoke(app, "stability model.py --seed 3 --seeds 2 --workers 1 --json --quiet")
    spread = json.loads(done.stdout)["spread"]
    assert 6000 < spread["least"] < spread["greatest"] < 6002


@pytest.mark.parametrize(
    ("branching", "risk", "sides", "words"),
    [
        ([3], [], ["lower", "upper"], "also holds for the own first stage"),
        ([2, 2], [], ["lower"], "later stages adapt"),
        ([3], [sbound.Cvar(0.5)], ["lower"], "CVaR of a sample"),
        ([2, 2], [sbound.NestedCvar(0.5)], [], "under nested CVaR"),
        ([3], [sbound.Dominance(99, expected_excess=1)], [], "dominance limits"),
    ],
)
def test_only_a_valid_side_is_given(branching, risk, sides, words):
    found = check(drifting(branching).with_risk(*risk))
    assert [side for side in ("lower", "upper") if (found.estimate or {}).get(side) is not None] == sides
    assert words in str(found) and found.spread["least"] < found.spread["greatest"]


def test_a_first_stage_that_fails_elsewhere_gives_no_policy_side():
    def strict(m):
        if m.stage == 0:
            m.minimize(m.variable("buy"))
        else:
            m.add(m.past("buy") >= m.data.need)

    def on(seed):
        return sbound.Problem(strict, sbound.SeededTree([2], seed=seed, need=uniform(0, 1)))

    greatest = [on(seed).tree.data(1, np.arange(2)).max() for seed in range(9)]
    found = check(on(next(seed for seed in range(7) if greatest[seed] < greatest[seed + 1])))
    assert found.trees[0]["tests"][1]["status"] == "infeasible" and found.trees[0]["loss"] is None
    assert found.estimate["upper"] is None and "is infeasible on" in str(found)
    json.dumps(found.to_dict(), allow_nan=False)


def test_an_infeasible_tree_tells_against_the_model():
    """With two stages, this model's capacity can fall short of its demand."""
    found = check(sbound.load("mls-3-2"))
    assert [tree["status"] for tree in found.trees] == ["finished", "finished", "infeasible"]
    assert (found.status, found.estimate) == ("finished", None) and "no policy can serve" in str(found)


def test_trees_that_are_no_fair_sample():
    continuous = sbound.Problem(covering, sbound.ContinuousTree([{"level": norm(9, 1)}], root={"level": 0}))
    listed = sbound.Problem(covering, sbound.IndependentTree([{"level": [1, 2]}], root={"level": 0}))
    constant = sbound.Problem(covering, sbound.SeededTree([2], level=lambda draws: draws.branch))
    rule = sbound.discretize(continuous, "quadrature", 5)
    for problem in (continuous, listed, constant, rule, sbound.discretize(listed, "monte-carlo", 2)):
        with pytest.raises(sbound.InputError, match="draws the tree again"):
            check(problem)
    found = check(sbound.discretize(rule, "monte-carlo", 3))
    assert found.estimate is None and "no fair sample" in found.notes[0]


def test_labelled_decisions_keep_their_places():
    def stage(m):
        make = m.variable("make", ["nuts", "big, bolts"], lower=m.data.need * np.array([1, 2]))
        m.minimize(make.sum())

    tree = sbound.SeededTree([2], need=uniform(0, 1), root={"need": 3})
    found = check(sbound.Problem(stage, tree))
    means = {label: each["mean"] for label, each in found.first_stage_spread.items()}
    assert means == {"make[nuts]": 3, "make[big, bolts]": 6}
    assert [tree["loss"] for tree in found.trees] == pytest.approx([0, 0, 0], abs=1e-9)


def test_no_time_gives_no_policy():
    found = check(drifting([2]), time_limit=0)
    assert (found.status, found.spread, found.trees[0]["loss"]) == ("time_limit", None, None)
    assert "lacks a bound" in str(found)


@pytest.mark.parametrize("is_drawn", [True, False])
def test_a_sample_is_called_one_wherever_its_result_is_shown(is_drawn):
    problem = sbound.Problem(covering, sbound.SeededTree([2], level=uniform(0, 1) if is_drawn else 1))
    result = sbound.bound(problem, "extensive", run="a.h5", workers=1)
    for shown in (result, result.to_dict(), result._repr_html_(), sbound.verify("a.h5", problem, workers=1)):
        assert ("is one sample" in str(shown)) == is_drawn == result.sampled_tree
    for runs in (["a.h5"], ["a.h5", "a.h5"]):
        report = " ".join(CliRunner().invoke(app, ["report", *runs]).stdout.split())
        assert ("for this sample" in report, "best possible" in report) == (is_drawn, not is_drawn)
