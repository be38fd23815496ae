"""However a table is laid out, it gives the same tree; and one that is unclear says why."""

import contextlib
import io
import random
import re
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import sbound
from sbound.formats.tables import read_table, write_tree_table
from sbound.formats.tables.paths import read_paths
from tests.support import ROOT
from tests.trees.agreement import assert_same_answers

pytestmark = pytest.mark.filterwarnings("error::sbound.InputWarning")

TIDY = """scenario,stage,probability,item,d
a,1,0.25,bolts,1
a,1,0.25,nuts,2
a,1,0.25,pins,3
b,1,0.75,bolts,4
b,1,0.75,nuts,5
b,1,0.75,pins,6
"""
NODES = "node,parent,probability,d[0],d[1],d[2]\nr,,1,,,\na,r,0.25,1,2,3\nb,r,0.75,4,5,6\n"
WIDE = "scenario,probability,d[bolts],d[nuts],d[pins]\na,0.25,1,2,3\nb,0.75,4,5,6\n"
CHAIN = """stage,markov_state,d,transition[dry],transition[wet]
0,now,20,0.4,0.6
1,dry,5,1,
1,wet,40,0.2,0.8
2,wet,35,,
2,dry,8,,
"""


def numbered(*numbers):
    return re.sub("bolts|nuts|pins", lambda word: str(numbers["bnp".index(word[0][0])]), TIDY)


LAYOUTS = {
    "nodes": NODES,
    "from 1": NODES.replace("d[0],d[1],d[2]", "d[1],d[2],d[3]"),
    "from 1, out of order": "scenario,probability,d[3],d[1],d[2]\na,0.25,3,1,2\nb,0.75,6,4,5\n",
    "root only named": NODES.replace("r,,1,,,\n", ""),
    "no parents": NODES.replace("r,,1,,,\n", "").replace(",r,", ",,"),
    "wide": WIDE,
    "wide under a title": "Scenario,base\n\n" + WIDE,
    "no root": WIDE.replace("scenario,", "scenario,stage,").replace(",0.", ",1,0."),
    "tidy": TIDY,
    "tidy from 0": numbered(0, 1, 2),
    "tidy from 1": numbered("1.0", "2.0", "3.0"),
    "tidy with codes": numbered(101, 205, 1000),
    "tidy with long codes": numbered("1 001", "1 008", 4006381333931),
    "tidy with a root": TIDY + "a,0,,,\nb,0,,,\n",
    "tidy without stages": TIDY.replace("stage,", "").replace(",1,0.", ",0."),
    "tidy nodes": TIDY.replace("scenario,stage", "node,parent").replace(",1,0.", ",r,0.") + "r,,1,,\n",
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(text, model=None):
        Path("t.csv").write_text(text)
        return read_table("t.csv", model)

    return read


def last_stage(tree):
    return tree.layout(tree.stages - 1).labels(), tree.data(
        tree.stages - 1, np.arange(tree.widths[-1])
    ).tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_one_tree(read, layout):
    tree = read(LAYOUTS[layout])
    assert (tree.widths, tree.layout(0).size, tree.layout(1).shapes) == ((1, 2), 0, {"d": (3,)})
    assert last_stage(tree)[1] == [[1, 2, 3], [4, 5, 6]]
    assert tree.conditional(1, np.arange(2)).tolist() == [0.25, 0.75]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_takes_the_root_of_a_model(read, layout):
    warnings.filterwarnings("ignore", ".*has no labels for 'd'")
    tree = read(LAYOUTS[layout], sbound.IndependentTree([{"d": [[0, 0, 0]]}], root={"d": [7, 8, 9]}))
    assert tree.data(0, np.zeros(1, int)).tolist() == [[7, 8, 9]]
    assert last_stage(tree) == (["d[0]", "d[1]", "d[2]"], [[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if "title" not in name])
def test_a_frame_gives_the_tree_of_its_file(read, layout):
    pandas = pytest.importorskip("pandas")
    meant = read(LAYOUTS[layout])
    assert_same_answers(sbound.read_tree(pandas.read_csv("t.csv")), meant)


def test_frames_as_pandas_reshapes_them():
    pandas = pytest.importorskip("pandas")
    frame = pandas.read_csv(io.StringIO(TIDY)).eval("e = 10 * d")
    meant = [f"{name}[{item}]" for name in "de" for item in ("bolts", "nuts", "pins")]
    meant = meant, [[1, 2, 3, 10, 20, 30], [4, 5, 6, 40, 50, 60]]
    keys = ["scenario", "stage", "probability"]
    for each in (frame.pivot(index=keys, columns="item", values=["d", "e"]), frame.melt([*keys, "item"])):
        assert last_stage(sbound.read_tree(each)) == meant
    with pytest.raises(sbound.InputError, match="the frame: a tree table needs"):
        sbound.read_tree(frame[["item", "d"]])


def test_several_indices_and_columns_that_lack_one(read):
    rows = [
        f"{s},0.5,{town},{week},{10 * s + 3 * at + week},{s + at / 2},{s}"
        for s in (1, 2)
        for week in (1, 2, 3)
        for at, town in enumerate(["Oslo", "Rome"])
    ]
    with pytest.warns(sbound.InputWarning, match="is the same for every"):
        tree = read("\n".join(["scenario,probability,town,slot,d,price,rate", *rows]))
    assert tree.layout(1).shapes == {"d": (2, 3), "price": (2,), "rate": ()}
    assert tree.layout(1).axes["d"] == (("Oslo", "Rome"), None)
    assert last_stage(tree)[1][0] == [11, 12, 13, 14, 15, 16, 1, 1.5, 1]


@pytest.mark.parametrize("out", ["out.csv", "out.h5"])
def test_labels_are_written_back(read, out):
    tree = read(TIDY.replace("bolts", '"bolts, M6"').replace("nuts", "=1+1").replace("pins", "[3]"))
    write_tree_table(tree, Path(out))
    assert sbound.read_tree(out).layout(1).axes == {"d": (("bolts, M6", "=1+1", "[3]"),)}
    assert_same_answers(sbound.read_tree(out), tree)


def test_labels_are_matched_to_those_of_a_model(read):
    model = read(WIDE.replace("d[bolts],d[nuts],d[pins]", "d[pins],d[Bolts],d[nuts]"))
    assert last_stage(read(TIDY, model))[1] == [[3, 1, 2], [6, 4, 5]]
    assert read_paths("t.csv", model).data[1].tolist() == [[3, 1, 2], [6, 4, 5]]
    with pytest.raises(sbound.InputError, match=r"needs one value under 'd\[pins\]'"):
        read(TIDY.replace("pins", "pegs"), model)


def test_a_model_with_labels_meets_the_table_by_label_or_is_refused(read):
    def cost(text, items):
        def stage(m):
            if m.stage:
                m.minimize([1, 10, 100] @ m.variable("buy", items, lower=m.data.d))

        return sbound.bound(sbound.Problem(stage, read(text)), "extensive", workers=1).upper

    assert cost(TIDY, ["pins", "bolts", "nuts"]) == pytest.approx(5.25 + 32.5 + 425)
    assert cost(LAYOUTS["from 1"], list("123")) == pytest.approx(3.25 + 42.5 + 525)
    with pytest.raises(sbound.InputError, match=r"the table's columns for 'd'.*another order"):
        cost(LAYOUTS["from 1"], list("312"))


def test_a_model_may_still_read_a_column_by_its_heading(read):
    tree = read('node,parent,probability,d[2],p[EUR],d[1],"f[a,b]","f[b,c]"\nr,,1,1,10,100,1000,10000\n')

    def stage(m):
        m.minimize(m.data["d[1]"] + 2 * m.data["D[2]"] + 3 * m.data["p[EUR]"] + 4 * m.data["f[b,c]"])

    assert sbound.Problem(stage, tree).numbers(0, np.zeros(1, int)).constant.item() == 40132


def test_a_category_beside_the_index_is_no_axis(read):
    rows = [f"{s},0.5,{'NSN'[at]},{at},{10.5 * s + at}" for s in (0, 1) for at in range(3)]
    with pytest.warns(sbound.InputWarning, match="left out: region"):
        tree = read("\n".join(["scenario,prob,region,customer,d", *rows]))
    assert last_stage(tree) == (["d[0]", "d[1]", "d[2]"], [[0, 1, 2], [10.5, 11.5, 12.5]])


def test_scenarios_of_several_stages_without_a_root(read):
    with pytest.warns(sbound.InputWarning, match="line 2: the scenarios differ at stage 1"):
        tree = read("scenario,stage,prob,d\na,1,0.5,1\na,2,,2\nb,1,0.3,3\nb,2,,4\nc,1,0.2,3\nc,2,,5\n")
    assert tree.widths == (1, 2, 3)


def test_labels_in_several_orders_earn_a_warning(read):
    lines = TIDY.splitlines()
    with pytest.warns(sbound.InputWarning, match="take the order bolts, nuts, pins"):
        assert last_stage(read("\n".join(lines[:4] + lines[:3:-1])))[1] == [[1, 2, 3], [4, 5, 6]]


def test_a_markov_chain(read):
    stages = [[{"d": 20}], [{"d": 5}, {"d": 40}], [{"d": 35}, {"d": 8}]]
    assert_same_answers(read(CHAIN), sbound.MarkovianTree(stages, [[[0.4, 0.6]], [[0, 1], [0.8, 0.2]]]))


RIVALS = "scenario,prob,item,size,d\na,0.5,11,70,1.5\na,0.5,12,90,2\nb,0.5,11,70,3\nb,0.5,12,90,4\n"


def test_a_heading_settles_which_column_is_the_index(read):
    assert last_stage(read(RIVALS.replace("item", "item id")))[0] == [
        "size[11]",
        "size[12]",
        "d[11]",
        "d[12]",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RIVALS, "1: either 'item' or 'size' could be the index"),
        (LAYOUTS["tidy without stages"].replace("item", "month"), "1: it is unclear whether 'month'"),
        (TIDY.replace("b,1,0.75,nuts,5\n", ""), "5: .*none for item 'nuts', which line 3 has"),
        (TIDY.replace("nuts,5", "nuts,"), "6: there is no value under 'd' for item 'nuts'"),
        (TIDY.replace("nuts,5", "nuts,five"), "6: 'five' under 'd' is not a number"),
        (TIDY + "b,1,0.75,nuts,9\n", "8: this is a second row for item 'nuts', after line 6"),
        (TIDY.replace("0.75,nuts", "0.7,nuts"), "6: 'probability' differs"),
        (TIDY + "a,0,,,7\nb,0,,,7\n", "8: 'd' is an array"),
        ("scenario,d\n1,5\n2,7\nAverage,6\n", "4: 'Average' looks like a summary"),
        (re.sub(r"\d\n", "\n", TIDY), "1: no column beside the index has numbers"),
        (WIDE + "b,0.75,4,5,7\n", "4: scenario 'b' has a second row"),
        (LAYOUTS["no root"].replace(",1,0.", ",0,0."), "3: .* Begin every scenario with the same row"),
        (CHAIN.replace("0.8", "0.7"), "4: the probabilities sum to 0.9"),
        (CHAIN.replace("2,dry,8,,\n", ""), "3: the next stage has no Markov state 'dry'"),
        (CHAIN[: CHAIN.index("2,wet")], "3: the next stage has no Markov state 'dry'"),
        (CHAIN.replace("2,dry", "2,wet"), "6: Markov state 'wet' is also on line 5"),
        (CHAIN.replace("\n2,", "\n3,"), "5: there is no stage 2"),
        ("format_version,stage,markov_state\n2,0,a\n", "2: the format version is '2'"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_is_named_with_its_line(read, text, message):
    with pytest.raises(sbound.InputError, match=rf"t\.csv, line {message}"):
        read(text)


@pytest.mark.parametrize(
    "clean", [TIDY, LAYOUTS["tidy nodes"], WIDE, CHAIN], ids=["tidy", "nodes", "wide", "chain"]
)
def test_a_mutated_file_loads_or_is_refused(read, clean):
    rng = random.Random(0)
    odd = [*",;\n\"'.-012[]", "", "", "inf", "[0]", "[a]", "node", "stage,", "nuts,", "a,1,"]
    for _ in range(100):
        text = clean
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(odd) + text[at + rng.choice([0, 1, 1, 4, 20]) :]
        with warnings.catch_warnings(action="error"), contextlib.suppress(sbound.InputError):
            warnings.simplefilter("ignore", sbound.InputWarning)
            read(text)


def test_the_tables_in_the_manual_are_read(read):
    wide, tidy, chain, paths = re.findall(
        r"(?s)```text\n(.*?)```", (ROOT / "docs/reference/tables.md").read_text()
    )
    assert last_stage(read(wide)) == last_stage(read(tidy))
    assert read(chain).scenarios == 4
    Path("p.csv").write_text(paths)
    assert read_paths("p.csv").names == ("2023", "2024")


MODEL = """import numpy as np
import sbound

def problem(table="beside.csv", scale=1):
    price = scale * np.loadtxt("price.txt")
    def stage(m):
        m.minimize(price * m.variable("buy", lower=m.data.d.sum() if m.stage else 0))
    return sbound.Problem(stage, sbound.read_tree(table))
"""


@pytest.mark.parametrize(("table", "cost"), [("beside.csv", 76.5), ("here.csv", 130.5)])
def test_data_files_are_found_and_a_run_works_from_any_folder(tmp_path, monkeypatch, table, cost):
    files = {"model/m.py": MODEL, "model/price.txt": "2", "model/beside.csv": WIDE, "other/here.csv": ""}
    for name, text in (files | {"work/here.csv": WIDE.replace("6", "18")}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path / "work")
    problem = sbound.load("../model/m.py", settings={"table": table, "scale": 3})
    assert sbound.bound(problem, "extensive", run="../run.h5", workers=1).upper == pytest.approx(cost)

    monkeypatch.chdir(tmp_path / "other")
    assert sbound.verify("../run.h5", workers=1).status == "verified"
    (tmp_path / "model/m.py").write_text(MODEL + "# a remark\n")
    assert sbound.load_policy("../run.h5", "../model/m.py").value == pytest.approx(cost)
    shutil.move(tmp_path / "model", tmp_path / "moved")
    assert sbound.load_policy("../run.h5", tmp_path / "moved/m.py").value == pytest.approx(cost)
    assert Path.cwd() == tmp_path / "other"
