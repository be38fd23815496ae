"""`evaluate`: back-tests on tables, samples, and comparisons; and both commands."""

import csv
import functools
import math
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.stats import norm, t, uniform

import sbound
from sbound import InputError
from sbound.policies.out_of_sample.sampling import draw_paths
from tests.api.test_decide import OUTCOMES, month, policy_of, shop, shop_policy
from tests.support import mpiexec, run_cli, run_json

DEMANDS = {
    "=cold": [20, 31.5, 44, 9],
    "mild": [20, 12, 27.25, 50],
    "storm": [20, 40, 140, 5],
    "calm": [20, 1, 2, 3],
}
MODEL = """
import sbound
def month(m):
    stock = m.state("stock", ["nuts", "bolts"], initial=5, upper=30)
    make = m.variable("make", ["nuts", "bolts"], upper=20)
    m.add(stock.before + make - stock.after == m.data.demand, "balance")
    m.minimize((1 + m.stage) * make.sum() + 0.1 * stock.after.sum())
problem = sbound.Problem(month, sbound.IndependentTree([{"demand": [10, 16]}] * 2, root={"demand": 5}))
"""


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(demands=DEMANDS):
    rows = [(name, stage, each) for name, own in demands.items() for stage, each in enumerate(own)]
    return pandas.DataFrame(rows, columns=["path", "stage", "demand"])


def test_a_back_test_gives_what_deciding_stage_by_stage_gives():
    policy, totals = shop_policy(), {}
    for name in ("=cold", "mild", "calm"):
        path = [{"demand": each} for each in DEMANDS[name]]
        totals[name] = sum(policy.decide(data=path[at], history=path[:at]).objective for at in range(4))
    table().to_csv("paths.csv", index=False)
    result = policy.evaluate("paths.csv", decisions="out.csv", workers=1)
    values = list(totals.values())
    assert result.objectives == pytest.approx([*values[:2], None, values[2]])
    assert (result.paths, result.infeasible, result.mean) == (4, 1, pytest.approx(np.mean(values)))
    assert result.half_width == pytest.approx(t.ppf(0.975, 2) * np.std(values, ddof=1) / math.sqrt(3))
    assert result.quantiles["0.5"] == pytest.approx(np.median(values))
    ((path, stage, reason),) = (each.values() for each in result.failures)
    assert (path, stage, "balance" in reason) == ("storm", 2, True)
    assert "paths.csv, line 12: demand is 140, far outside" in result.notes[0]

    frame = result.to_frame()
    assert list(frame) == ["path", "stage", "demand", "stock", "make", "late", "objective"]
    assert frame.groupby("path").objective.sum().drop("storm").to_dict() == pytest.approx(totals)
    with Path("out.csv").open() as file:
        written = list(csv.DictReader(file))
    assert [row["path"] for row in written[::4]] == ["'=cold", "mild", "storm", "calm"]
    assert [float(row["make"]) for row in written] == frame.make.tolist()


def test_decisions_that_were_not_kept_are_found_again(monkeypatch):
    kept = shop_policy().evaluate(sample=4, workers=1).to_frame()
    monkeypatch.setattr("sbound.api.policy.evaluate.KEPT_NUMBERS", 0)
    assert shop_policy().evaluate(sample=4, workers=1).to_frame().equals(kept)


def test_a_decision_does_not_depend_on_what_its_path_holds_later():
    paths = table({"low": [20, 33, 17, 0], "high": [20, 33, 17, 60]})
    made = shop_policy().evaluate(paths, workers=1).to_frame().make.to_numpy().reshape(2, 4)
    assert made[0, :3].tolist() == made[1, :3].tolist()


def test_two_runs_compare_path_by_path():
    hasty = policy_of(
        sbound.Problem(month, sbound.IndependentTree([{"demand": [0]}] * 3, root={"demand": 20}))
    )
    paths = [[{"demand": each} for each in row] for row in np.random.default_rng(0).uniform(25, 58, (12, 3))]
    result = shop_policy().evaluate(paths, against=hasty, workers=1)
    differences = np.subtract(result.objectives, result.against.objectives)
    margin = t.ppf(0.975, 11) * differences.std(ddof=1) / math.sqrt(12)
    expected = {"paths": 12, "mean": differences.mean(), "half_width": margin, "better": result.run}
    assert result.difference == pytest.approx(expected)
    assert margin < result.half_width
    with pytest.raises(InputError, match=r"cannot follow the same paths: one has 4 stages.*other 3 stages"):
        hasty.evaluate(sample=2, against=policy_of(shop(3)))
    tree = sbound.IndependentTree([{"demand": [0], "price": 1}] * 3, root={"demand": 20})
    with pytest.raises(InputError, match=r"at stage 1 one has the data 'demand', and the other .*'price'"):
        hasty.evaluate(sample=2, against=policy_of(sbound.Problem(month, tree)))


def test_a_note_on_one_of_two_runs_names_it():
    tree = sbound.IndependentTree([{"demand": [12]}] * 3, root={"demand": 20})
    steady = policy_of(sbound.Problem(month, tree))
    result = shop_policy().evaluate(table({"mild": DEMANDS["mild"]}), against=steady, workers=1)
    (note,) = (line for line in str(result).splitlines() if line.startswith("note"))
    assert f"for {result.against.run}, " in note and "27.25, far from the tree's only value, 12" in note


def test_data_that_the_model_cannot_take_gets_its_line():
    table({"calm": DEMANDS["calm"], "slip": [20, 5, 1e20, 5]}).to_csv("paths.csv", index=False)
    with pytest.raises(InputError, match=r"paths\.csv, line 8: with this data a number of the model"):
        shop_policy().evaluate("paths.csv", workers=1)


@pytest.mark.parametrize("name", ["paths.csv", "tree.csv", "run.csv"])
def test_the_decisions_replace_no_input_of_either_run(name):
    table().to_csv("paths.csv", index=False)
    sbound.export(shop(), "tree.csv")
    problem = sbound.Problem(month, sbound.read_tree("tree.csv"))
    sbound.bound(problem, "extensive", run="run.h5", workers=1)
    other = sbound.load_policy(Path("run.h5").rename("run.csv"), problem)
    before = Path(name).read_bytes()
    with pytest.raises(InputError, match="name another file"):
        shop_policy().evaluate("paths.csv", against=other, decisions=name, workers=1)
    assert Path(name).read_bytes() == before


def test_a_seeded_trees_sample_is_new_and_has_its_distribution():
    def level(draws):
        return 0.5 * draws.parent("level") + draws.draw(norm(0, 1)) + 3 * draws.branch

    tree = sbound.SeededTree([2, 2], seed=5, probabilities=[[0.9, 0.1], None], level=level)
    root, first, second = (each.data[:, 0] for each in draw_paths(tree, 0, np.arange(4000)))
    assert set(root) == {tree.data(0, np.zeros(1, int))[0, 0]} and len(set(first)) == 4000
    assert first.mean() == pytest.approx(0.5 * root[0] + 0.3, abs=0.07)
    assert np.polyfit(first, second, 1) == pytest.approx([0.5, 1.5], abs=0.1)
    assert draw_paths(tree, 0, np.array([7]))[2].data[0, 0] == second[7]


def test_a_generated_tree_is_sampled_from_its_distributions():
    laws = sbound.ContinuousTree([{"demand": uniform(0, 50)}] * 2, root={"demand": 20})
    policy = policy_of(sbound.discretize(sbound.Problem(month, laws), "latin-hypercube", 3), "sddp")
    result = policy.evaluate(sample=30, workers=1)
    assert (result.to_frame().demand.nunique(), result.notes, result.objectives) == (61, [], None)


@pytest.mark.parametrize("kind", ["cyclic", "Markov", "explicit"])
def test_a_sample_of_listed_outcomes_estimates_the_certified_value(kind):
    stage = functools.partial(month, sign=-1)
    if kind == "cyclic":
        tree = sbound.CyclicTree(sbound.IndependentTree([OUTCOMES], random_start=True), discount=0.6)
    elif kind == "Markov":  # the data does not show the Markov state
        states = [{"demand": [10, 20]}, {"demand": [10, 60]}]
        tree = sbound.MarkovianTree([states] * 3, [[0.8, 0.2], [0.3, 0.7]], initial=[0.6, 0.4])
    else:
        tree = sbound.ExplicitTree([None, 0, 0, 1, 1], [1, 0.8, 0.2, 0.1, 0.9], demand=[5, 9, 50, 60, 2])
    policy = policy_of(sbound.Problem(stage, tree), "cuts" if kind == "explicit" else "sddp", gap=1e-3)
    result = policy.evaluate(sample=600, workers=1)
    assert abs(result.mean - policy.value) < 1.5 * result.half_width < 0.2 * abs(policy.value)
    assert "repeats its own data" in result.notes[0]


def test_the_commands(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "seen.csv").write_text("stage,demand\n1,12.5\n")
    sbound.bound(sbound.load("model.py"), "sddp", run="run.h5", workers=1)
    decided = run_json("decide", "run.h5", "seen.csv", "--state", "stock[bolts]=1")
    assert decided["stage"] == 1
    assert decided["variables"]["make"] == pytest.approx({"nuts": 2.5, "bolts": 20})
    assert decided["marginal_values"] == {"stock": pytest.approx({"nuts": -2, "bolts": -2.9})}
    assert decided["duals"] == {"balance": pytest.approx({"nuts": 2, "bolts": 2.9})}

    found = run_json(
        "evaluate", "run.h5", "run.h5", "--sample", 20, "--html", "out.html", launcher=mpiexec(3)
    )
    expected = sbound.load_policy("run.h5").evaluate(sample=20, workers=1)
    assert (found["paths"], found["mean"], found["half_width"]) == (20, expected.mean, expected.half_width)
    assert "objectives" not in found
    assert "neither is shown to be better" in (tmp_path / "out.html").read_text()

    (tmp_path / "seen.csv").write_text("stage,demand\n1,12.5\n2,99\n")
    refused = run_cli("decide", "run.h5", "seen.csv")
    assert refused.returncode == 2
    assert (
        "seen.csv, line 3: there is no feasible decision" in refused.stderr and "balance[" in refused.stderr
    )
