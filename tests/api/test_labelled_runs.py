"""Labels reach everything that a run gives back, and stay text there."""

import csv
import json

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import sbound
from sbound.model.policy import apply_policy
from sbound.storage.result import by_label

PRODUCTS = ["M8 bolts, zinc", "=1+1", "<b>é</b>", "a]b", "a b", "a_b"]
NEED = pd.Series(np.arange(1.0, 7), PRODUCTS)
OPTIMUM = (NEED.sum() + 1.5 * NEED.sum()) + 2 * 3


def shop(products=PRODUCTS, order=PRODUCTS[::-1], **options):
    def stage(m):
        make, flow = (
            m.variable("make", products),
            m.variable("flow", (2, ["n", "s"]), lower={"s": 1.5, "n": 0}),
        )
        m.add(make >= m.data.need, "serve")
        m.minimize(make.sum() + flow.sum())

    outcomes = pd.DataFrame([NEED, 2 * NEED])[order]
    return sbound.Problem(stage, sbound.IndependentTree([{"need": outcomes}], root={"need": NEED}), **options)


def test_a_run_and_its_file(tmp_path):
    run = tmp_path / "run.h5"
    result = sbound.bound(shop(), "extensive", run=run, workers=1)
    assert [result.lower, result.upper] == pytest.approx([OPTIMUM] * 2)
    assert result.first_stage == {"make": NEED.to_dict(), "flow": [{"n": 0, "s": 1.5}] * 2}
    assert list(json.loads(json.dumps(result.to_dict()))["first_stage"]["make"]) == PRODUCTS
    assert by_label(result.first_stage)["flow[1,s]"] == 1.5
    assert "&lt;b&gt;é" in result._repr_html_() and "<b>" not in result._repr_html_()

    assert sbound.bound(shop(), "extensive", run=run, workers=1).first_stage == result.first_stage
    decision = sbound.load_policy(run, shop()).at(2)
    assert decision["make"] == decision.data["need"] == (2 * NEED).to_dict()
    sbound.verify(run, shop(), decisions=tmp_path / "decisions.csv", workers=1)
    with (tmp_path / "decisions.csv").open(encoding="utf-8") as file:
        assert float(next(csv.DictReader(file))["make[=1+1]"]) == 2


def test_other_labels_make_another_problem(tmp_path):
    def problem(labels):
        return sbound.Problem(
            lambda m: m.minimize(m.variable("x", labels, lower=[1, 2]).sum()), sbound.SeededTree([])
        )

    sbound.bound(problem(["a", "b"]), "extensive", run=tmp_path / "run.h5", workers=1)
    with pytest.raises(sbound.InputError, match="another problem"):
        sbound.bound(problem(["b", "a"]), "extensive", run=tmp_path / "run.h5", workers=1)


def test_exported_names_stay_legal(tmp_path):
    sbound.export(shop(), tmp_path / "shop.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "shop.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(OPTIMUM)
    assert {"make[M8_bolts,_zinc]@0", "flow[1,s]@2"} <= set(solver.getLp().col_names_)
    sbound.export(shop(), tmp_path / "smps")
    assert sbound.bound(sbound.load(tmp_path / "smps"), "extensive", workers=1).lower == pytest.approx(
        OPTIMUM
    )


def test_a_policy_and_inequalities_may_use_labels():
    def exact(nodes):
        return {"make": pd.DataFrame(nodes.data.need, columns=PRODUCTS).iloc[:, ::-1], "flow": 1.5}

    def at_least_todays(sub):
        sub.add(sub.variables.make >= NEED[::-1])

    problem = shop(order=PRODUCTS, policy=exact, inequalities=at_least_todays)
    assert sbound.bound(problem, "extensive", workers=1).lower == pytest.approx(OPTIMUM)
    root = apply_policy(exact, problem.tree, problem.templates[0], 0, np.arange(1), np.zeros((1, 0)))
    assert root[0, :6].tolist() == NEED.tolist()


def test_a_tables_columns_go_by_label(tmp_path):
    table = tmp_path / "tree.csv"
    table.write_text("node,parent,probability,d[b],d[a],p[a],p[b],y[2031],y[2030]\n0,,1,1,2,10,100,7,8\n")
    model = pyo.ConcreteModel()
    model.d = pyo.Param(["a", "b"], mutable=True)
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=10 * model.d["a"] + 100 * model.d["b"] + 0 * model.x)
    stages = (
        lambda m: m.minimize(m.data.d @ m.data.p),
        lambda m: m.minimize(m.data["d[a]"] * 10 + m.data["d[b]"] * (92 + m.data["y[2030]"])),
        sbound.pyomo_stage(model),
    )
    for stage in stages:
        assert sbound.Problem(stage, sbound.read_tree(table)).numbers(0, np.arange(1)).constant == 120
