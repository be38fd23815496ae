"""The first release read `d[1]` and `e[a]` as plain names. Its run files of such tables still open."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sbound
from sbound.problems.other_tree import on_table
from sbound.storage.runfile import read_snapshot, write_snapshot

TABLE = """node,parent,probability,d[2],price,d[1],e[b],z[1],z[0],e[a]
r,,1,3,2,5,1,1,2,7
a,r,0.4,4,3,9,2,3,1,8
b,r,0.6,1,5,2,3,2,2,9
"""
RELEASED_FINGERPRINT = "5bf9374c14d595edd06ca4a3abca7409"


def stage(m):
    stock, make = m.state("s"), m.variable("x")
    demand = m.data["d[1]"] + 2 * m.data["d[2]"] + m.data["e[a]"] - m.data["e[b]"] + m.data.z[0]
    m.add(stock.before + make - stock.after == demand)
    m.minimize(m.data.price * make + m.data.z[1] * stock.after)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tree_of(columns):
    """A root alone, with these headings and values."""
    Path("one.csv").write_text(
        f"node;parent;probability;{';'.join(columns)}\nr;;1;{';'.join(map(str, columns.values()))}\n"
    )
    return sbound.read_tree("one.csv")


def constants(problem):
    return [problem.numbers(at, np.arange(1)).constant.item() for at in range(problem.tree.stages)]


def decimal(digits):
    return sum(digit * 10**place for place, digit in enumerate(reversed(digits)))


@pytest.mark.parametrize(
    "headings",
    [["t[-1]", "t[1]", "t[2]"], ["f[1-12]", "f[11-2]", "f[a]", "f[A]"], ["d[2]", "p", "e[a]", "d[1]"]],
)
def test_each_column_is_a_field_of_its_own_in_the_order_of_the_table(headings):
    def stage(m):
        assert list(m.data) == headings
        m.minimize(decimal([m.data[name] for name in headings]))

    digits = range(1, len(headings) + 1)
    assert constants(sbound.Problem(stage, tree_of(dict(zip(headings, digits, strict=True))))) == [
        decimal(digits)
    ]


@pytest.mark.parametrize("name", ["out.csv", "out.h5"])
def test_an_exported_table_keeps_the_headings_that_the_model_reads(name):
    def stage(m):
        m.minimize(decimal([m.data["d[1]"], m.data["f[a,b]"]]))

    problem = sbound.Problem(stage, tree_of({"d[1]": 1, "d[2]": 2, "f[a,b]": 3, "f[b,c]": 4}))
    assert problem.tree.layout(0).labels()[:2] == ["d[1]", "d[2]"]
    sbound.export(problem, name)
    assert constants(sbound.Problem(stage, sbound.read_tree(name))) == [13]


def test_another_table_gives_the_columns_of_the_same_headings():
    problem = sbound.Problem(lambda m: m.minimize(m.data["d[1]"]), tree_of({"d[1]": 1, "d[2]": 2}))
    tree_of({"d[0]": 7, "d[1]": 8, "d[2]": 9})
    with pytest.warns(sbound.InputWarning, match=r"no field for these columns: d\[0\]"):
        assert constants(on_table(problem, "one.csv", built_in=False)) == [8]

    problem = sbound.Problem(lambda m: m.minimize(m.data["e[a]"]), tree_of({"e[a]": 1, "e[b]": 2}))
    with pytest.raises(sbound.InputError, match="same fields in the same order"):
        problem.with_tree(tree_of({"e[b]": 2, "e[a]": 1}))


@pytest.mark.parametrize("index", [[2, 0, 1], [3, 2, 1], [0, 2, 5], [10, 20, 30]])
def test_the_index_of_a_series_plays_no_part_in_the_tables_of_a_model_without_labels(index):
    def stage(m):
        m.minimize(m.data.d @ [100, 10, 1])

    problem = sbound.Problem(stage, sbound.SeededTree([], d=pd.Series([1, 2, 3], index=index)))
    tree_of({"d[0]": 4, "d[1]": 5, "d[2]": 6})
    assert constants(on_table(problem, "one.csv", built_in=False)) == [456]
    sbound.export(problem, "out.csv")
    assert constants(sbound.Problem(stage, sbound.read_tree("out.csv"))) == [123]


def test_rows_of_positions_and_numpys_own_arguments_still_work():
    def stage(m):
        m.minimize(decimal([m.data.d[[(0, 1), (2, 0)]][1, 0], np.cumsum(m.data.d, dtype=object)[2]]))

    for values in ([1, 2, 3], pd.Series([1, 2, 3], index=list("abc"))):
        assert constants(sbound.Problem(stage, sbound.SeededTree([], d=values))) == [36]


@pytest.mark.parametrize("replaces_a_tree", [False, True])
def test_a_run_file_of_columns_out_of_order_is_of_its_own_table_and_no_other(replaces_a_tree):
    Path("t.csv").write_text(TABLE)
    problem = sbound.Problem(stage, sbound.read_tree("t.csv"))
    if replaces_a_tree:
        problem = on_table(problem, "t.csv", built_in=False)
    sbound.bound(problem, "extensive", run="run.h5", workers=1)
    snapshot = read_snapshot(Path("run.h5"))
    snapshot.sections["problem"]["fingerprint"] = RELEASED_FINGERPRINT
    del snapshot.sections["problem"]["computed"], snapshot.sections["options"]["tightens_big_m"]
    write_snapshot(Path("run.h5"), snapshot)
    assert sbound.verify("run.h5", problem, workers=1).recomputed == pytest.approx(88.4)

    Path("t.csv").write_text(TABLE.replace("d[2],price,d[1]", "d[1],price,d[2]"))
    with pytest.raises(sbound.InputError, match="another problem"):
        sbound.verify("run.h5", sbound.Problem(stage, sbound.read_tree("t.csv")), workers=1)


def test_a_series_called_root_is_still_a_field():
    with pytest.warns(sbound.InputWarning, match="root=dict"):
        tree = sbound.SeededTree([2], demand=5, root=pd.Series({"demand": 1.0, "other": 2.0}))
    assert tree.data(0, np.arange(1)).tolist() == tree.data(1, np.arange(1)).tolist() == [[5, 1, 2]]
