"""Fixed first stages, against brute force."""

import json
from pathlib import Path

import numpy as np
import pytest
import typer

import sbound
from sbound.cli.bound import bound as command
from sbound.storage.result import by_label
from tests.random_problems import random_case

MODEL = """
import sbound

def stage(m):
    if m.stage == 0:
        make = m.integer("make", ["bolts", "nuts"], upper=m.data.room)
        m.add(make.sum() <= 12, "shift")
        m.minimize(make.sum(), "production")
    else:
        rush = m.variable("rush", ["bolts", "nuts"], upper=5)
        m.add(m.past("make") + rush >= m.data.demand, "demand")
        m.minimize(4 * rush.sum(), "rush orders")

def problem():
    return sbound.Problem(stage, sbound.IndependentTree([{"demand": [2, 6]}], root={"room": 9}))
"""


@pytest.fixture
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shop.py").write_text(MODEL)
    return sbound.load("shop.py")


@pytest.mark.parametrize("seed", range(4))
def test_fixed_columns_give_the_value_of_the_extensive_form(seed):
    case = random_case(seed, sense=("min", "max")[seed % 2], recourse="complete", integers=seed % 4 < 2)
    form, root = case.form(list(range(len(case.probabilities)))), case.problem.templates[0]
    # A feasible plan that is best for other costs. Every other one of its decisions is fixed.
    costs = case.probabilities @ form.costs
    other = costs.copy()
    other[: root.width] = np.abs(costs[: root.width]) + 50
    columns = np.arange(root.width)[::2]
    values = form.minimum(other).x[columns]
    values = np.where(root.integer[columns], np.rint(values), values)
    form.lower[columns] = form.upper[columns] = values
    exact = case.factor * (form.minimum(costs).fun + case.probabilities @ form.constants)

    plan = {root.variables.labels()[column]: value for column, value in zip(columns, values, strict=True)}
    method = ("extensive", "auto")[seed % 3 == 0]
    result = sbound.bound(case.problem.with_first_stage(plan), method, gap=1e-6, workers=1)
    assert (result.lower, result.upper) == pytest.approx((exact, exact), abs=2 * case.tolerance)
    assert {label: by_label(result.first_stage)[label] for label in plan} == pytest.approx(plan)


def test_the_run_file_knows_the_plan(shop, capfd):
    """Three bolts cost 3 + 4 * 3 / 2, and the best six nuts cost 6."""
    with pytest.raises(typer.Exit, match="0"):
        command("shop.py", fix=["make[bolts]=3"], run=Path("plan.h5"), workers=1, as_json=True, quiet=True)
    found = json.loads(capfd.readouterr().out)
    assert (found["lower"], found["upper"]) == pytest.approx((15, 15))
    assert "make[bolts] = 3" in found["notes"][0]
    check, policy = sbound.verify("plan.h5", workers=1), sbound.load_policy("plan.h5", shop)
    assert check.status == "verified" and "make[bolts] = 3" in check.notes[0]
    assert policy.fixed == {"make[bolts]": 3} and "make[bolts] = 3 fixed" in repr(policy)
    assert policy.decide(0, data={"room": 8})["make"] == {"bolts": 3, "nuts": 6}

    same = shop.with_first_stage({"make": [1, 1]}).unfixed().with_first_stage({"make": {"bolts": 3}})
    assert sbound.bound(same, run="plan.h5", workers=1).upper == pytest.approx(15)
    for other in (shop, shop.with_first_stage({"make[bolts]": 4})):
        with pytest.raises(sbound.InputError, match=r"another problem.*make\[bolts\] = 3 fixed"):
            sbound.bound(other, run="plan.h5", workers=1)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"make[bolts]": 10}, "between 0 and 9"),
        ({"make[bolts]": np.inf}, "between 0 and 9"),
        ({"make[nuts]": 2.5}, "whole numbers"),
        ({"make[bolt]": 2}, r"make\[bolts\]"),
        ({"rush": [0, 0]}, "unknown first-stage variable 'rush'"),
        ({"make": [1, 2, 3]}, "shape"),
        ([3, 4], "dictionary"),
    ],
)
def test_a_value_that_cannot_be_fixed_is_explained(shop, plan, message):
    with pytest.raises(sbound.InputError, match=message):
        shop.with_first_stage(plan)


def test_limits_are_checked_again_on_another_tree(shop):
    with pytest.raises(sbound.InputError, match="between 0 and 2"):
        tree = sbound.IndependentTree([{"demand": [2, 6]}], root={"room": 2})
        shop.with_first_stage({"make[bolts]": 3}).with_tree(tree)


@pytest.mark.parametrize(("make", "row"), [([7, 7], "shift"), ([0, 6], "demand[bolts]")])
def test_an_infeasible_plan_names_its_conflict(shop, make, row):
    result = sbound.bound(shop.with_first_stage({"make": make}), workers=1)
    assert result.status == "infeasible" and row in str(result.diagnosis)
    assert "make[bolts]" in str(result.diagnosis) and "fixed decisions" in result.notes[-1]


def test_the_policy_of_a_model_keeps_its_free_decisions():
    def stage(m):
        m.minimize(m.variable("make", 2, lower=1).sum())

    def policy(nodes):
        return {"make": np.ones((1, 2))}

    problem = sbound.Problem(stage, sbound.IndependentTree([{}]), policy=policy)
    fixed = problem.with_first_stage({"make[1]": 5})
    result = sbound.bound(fixed, sbound.Groups(block_size=1, completion="none"), workers=1)
    assert (result.upper, result.upper_source) == (8, "the model's policy")
