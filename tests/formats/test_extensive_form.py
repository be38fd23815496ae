"""The extensive form as a file: HiGHS reads it back, and finds the optimum."""

import re
from pathlib import Path

import highspy
import numpy as np
import pytest

import sbound
from tests.support import run_cli

pytestmark = pytest.mark.filterwarnings("ignore:.*a scenario ends here")

LABELS = [
    "inflow",
    "nan",
    "e1",
    "2nd",
    ".x",
    "a b",
    "a_b",
    "a-b",
    "a:b",
    "x<=3",
    "café",
    "東京",
    "end",
    "free",
]
LABELS += ["st", "\\ no", "two\nlines", "a;b", "a*b^2", "a/b", "y" * 300, "y" * 301, "risk0", "objective"]
TABLE = """node,parent,probability,need
top,,1,1
short,top,0.2,9
long,top,0.8,2
low,long,0.25,1
high,long,0.75,6
"""


def read_back(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    return highs


def optimum_of(path):
    highs = read_back(path)
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def ragged(sign):
    def stage(m):
        stock, rush = m.state("stock", lower=-1, upper=7), m.integer("rush")
        make = m.variable("make", upper=0 if m.stage else 8)
        m.add(stock.before + make + 2 * rush - stock.after == m.data.need, "balance")
        cost = 3 * make + 7 * rush + 0.5 * stock.after - 4
        m.minimize(cost) if sign > 0 else m.maximize(-cost)

    Path("tree.csv").write_text(TABLE)
    return sbound.Problem(stage, sbound.read_tree("tree.csv"))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("sign", [1, -1])
def test_risk_settings_keep_their_optimum(sign):
    problem, optima = ragged(sign), set()
    limit = sbound.Dominance(sign * 20, probability=0.8, expected_excess=1, max_excess=30)
    for settings in ([], [sbound.Cvar(0.8, 0.6)], [sbound.NestedCvar(0.7, 0.5)], [limit]):
        averse = problem.with_risk(*settings)
        expected = sbound.bound(averse, "extensive", workers=1).upper
        optima.add(round(expected, 6))
        for name in ("whole.lp", "whole.mps"):
            sbound.export(averse, name)
            assert optimum_of(name) == pytest.approx(expected)
    assert len(optima) == 4


def test_smps_holds_cvar_and_refuses_the_rest():
    averse = ragged(-1).with_risk(sbound.Cvar(0.8, 0.6))
    sbound.export(averse, "folder")
    found, expected = (sbound.bound(each, "extensive", workers=1) for each in (sbound.load("folder"), averse))
    assert found.upper == pytest.approx(expected.upper)
    with pytest.raises(sbound.InputError, match=r"\.mps or \.lp"):
        sbound.export(ragged(1).with_risk(sbound.NestedCvar(0.5)), "other")


def test_any_label_gives_a_legal_name_of_its_own():
    def stage(m):
        for size, label in enumerate(LABELS, 1):
            amount = (m.variable if size % 3 else m.integer)(
                label, lower=-np.inf, upper=np.inf if size % 2 else 99
            )
            m.add(amount >= -size * m.data.need, label)
            m.minimize(amount)

    tree = sbound.IndependentTree([{"need": [1, 3]}], root={"need": 1})
    sbound.export(sbound.Problem(stage, tree, name="two\nEnd"), "odd.lp")
    assert optimum_of("odd.lp") == pytest.approx(-3 * sum(range(len(LABELS) + 1)))
    model = read_back("odd.lp").getLp()
    for names in (model.col_names_, model.row_names_):
        assert len(set(names)) == 3 * len(LABELS)
        assert all(re.fullmatch(r"[A-Za-z_][\w(),.@]{0,254}", name, re.ASCII) for name in names)


def test_rows_with_two_limits_or_no_terms():
    Path("a.cor").write_text(
        "NAME a\nROWS\n N cost\n G band\n L empty\n G later\nCOLUMNS\n x cost -1 band 1\n y cost 1 later 1\n"
        "RHS\n rhs band 2 empty 1\n rhs later 1\nRANGES\n rng band 3\nENDATA\n"
    )
    Path("a.tim").write_text("TIME a\nPERIODS\n x band one\n y later two\nENDATA\n")
    Path("a.sto").write_text("STOCH a\nINDEP DISCRETE\n rhs later 1 two 0.5\n rhs later 2 two 0.5\nENDATA\n")
    sbound.export(sbound.load("a.cor"), "a.lp")
    assert optimum_of("a.lp") == pytest.approx(-5 + 1.5)


def test_the_command_takes_risk_settings():
    assert run_cli("export", "mls-2-2", "whole.lp", "--cvar", "0.5,1").returncode == 0
    averse = sbound.load("mls-2-2").with_risk(sbound.Cvar(0.5))
    assert optimum_of("whole.lp") == pytest.approx(sbound.bound(averse, "extensive", workers=1).upper)
    assert " balance@1: " in Path("whole.lp").read_text()
