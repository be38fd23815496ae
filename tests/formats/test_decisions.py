"""The file of decisions that `verify` writes, for a problem on a user's table."""

import csv

import numpy as np
import pytest
from scipy.stats import uniform

import sbound
from sbound.formats.decisions import decision_writer
from sbound.policies.policy import Decided

TABLE = "node,parent,probability,demand,unused\n=top,,1,2,0\n-low,=top,0.5,1,0\n@high,=top,0.5,3,0\n"


def stage(m):
    m.minimize(m.variable("+buy", lower=m.data.demand) + m.variable("Node", lower=1))


@pytest.fixture
def solved(tmp_path):
    (tmp_path / "tree.csv").write_text(TABLE)
    problem = sbound.Problem(stage, sbound.read_tree(tmp_path / "tree.csv"))
    sbound.bound(problem, run=tmp_path / "run.h5", workers=1)
    return tmp_path / "run.h5", problem


def test_names_stay_text_and_distinct(tmp_path, solved):
    sbound.verify(*solved, decisions=tmp_path / "out.csv", workers=1)
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "node,parent,probability,'+buy,Node (variable),stage,absolute_probability,demand,unused,objective",
        "'=top,,1,2,1,0,1,2,0,3",
        "'-low,'=top,0.5,1,1,1,0.5,1,0,2",
        "'@high,'=top,0.5,3,1,1,0.5,3,0,4",
    ]


def table_of(problem, method, folder):
    result = sbound.bound(problem, method, run=folder / "a.h5", workers=1)
    assert sbound.verify(folder / "a.h5", problem, decisions=folder / "a.csv", workers=1).status == "verified"
    with (folder / "a.csv").open() as file:
        return result, list(csv.DictReader(file))


def test_a_pivot_gives_the_certified_value_and_variables_keep_their_headings(tmp_path):
    def selling(m):
        sold, demand = m.integer("stage"), m.variable("demand", upper=m.data.demand)
        m.add(sold <= demand)
        m.maximize(2.5 * sold - 0.25 * m.past("stage", 2) + 1)

    demand = uniform(0, 9)
    tree = sbound.SeededTree([3, 2, 2], probabilities=[[0.5, 0.2, 0.3], None, [0.9, 0.1]], demand=demand)
    method = sbound.Groups(block_size=2, policy_block_size=2)  # its walk goes subtree by subtree
    result, rows = table_of(sbound.Problem(selling, tree), method, tmp_path)
    assert list(rows[0])[3:8] == ["stage", "demand", "stage (node)", "absolute_probability", "demand (data)"]
    assert [int(row["node"]) for row in rows] == list(range(22))
    assert [int(row["stage (node)"]) for row in rows] == [0] + [1] * 3 + [2] * 6 + [3] * 12
    assert all(int(row["stage"]) == int(float(row["demand (data)"])) for row in rows)
    weighted = [float(row["absolute_probability"]) * float(row["objective"]) for row in rows]
    assert sum(weighted) == pytest.approx(result.lower, rel=1e-12)


@pytest.mark.parametrize(
    ("least", "proposed", "shown"),
    [(0, 1e-14, "0"), (30, 30 - 4e-13, "30"), (0, 1e-7, "1e-07"), (3e-13, 3e-13, "3e-13")],
)
def test_a_solvers_rounding_is_dropped_and_a_small_quantity_is_not(tmp_path, least, proposed, shown):
    problem = sbound.Problem(lambda m: m.minimize(m.variable("x", lower=least)), sbound.SeededTree([]))
    with decision_writer(tmp_path / "a.csv", problem) as sink:
        sink(Decided(0, np.zeros(1, np.int64), np.array([[proposed]])))
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == f"0,,1,{shown},0,1,{shown}"


def test_the_table_is_never_overwritten(tmp_path, solved):
    with pytest.raises(sbound.InputError, match="is read from"):
        sbound.verify(*solved, decisions=tmp_path / "tree.csv", workers=1)
    with pytest.raises(sbound.InputError, match="is read from"):
        sbound.export(solved[1], tmp_path / "tree.csv")
    assert (tmp_path / "tree.csv").read_text() == TABLE
