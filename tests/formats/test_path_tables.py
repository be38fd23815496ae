"""Path tables give the paths that their author meant, or say why they cannot."""

import contextlib
import random
import warnings

import numpy as np
import pytest

import sbound
from sbound.formats.tables import paths as reader
from sbound.formats.tables.paths import read_paths

PATHS = """path,stage,price,demand[1],demand[0]
wet,1,2.5,11,10
dry,1,3.5,21,20
wet,2,4.5,31,30
"""
LATER = {"demand": [[1, 2], [3, 4]], "price": [5, 6]}
TREE = sbound.IndependentTree([LATER] * 2, root={"demand": [7, 8], "price": 9})


@pytest.fixture
def read(tmp_path):
    def read(text, tree=None):
        (tmp_path / "p.csv").write_text(text)
        return read_paths(tmp_path / "p.csv", tree)

    return read


def assert_meant(table):
    assert (table.names, table.stages.tolist(), table.has_first) == (("wet", "dry"), [3, 2], False)
    meant = [[[7, 8, 9]] * 2, [[10, 11, 2.5], [20, 21, 3.5]], [[30, 31, 4.5], [np.nan] * 3]]
    np.testing.assert_array_equal(table.data, meant)


def test_columns_take_the_order_of_the_tree_and_the_root_fills_stage_0(read):
    table = read(PATHS, TREE)
    assert_meant(table)
    assert table.probabilities is None
    assert table.where(0, 2).endswith("p.csv, line 4")


def test_without_a_tree_the_table_names_the_fields(read):
    table = read(PATHS)
    assert [layout.shapes for layout in table.layouts] == [{}, *[{"price": (), "demand": (2,)}] * 2]
    assert table.data[1].tolist() == [[2.5, 10, 11], [3.5, 20, 21]]


def test_one_path_needs_no_name_and_rows_come_in_any_order(read):
    table = read("Stage\n\nstage;x\n1;0,5\n0;7\n")
    assert (table.has_first, np.ravel(table.data).tolist()) == (True, [7, 0.5])
    assert table.where(0, 0).endswith("line 5")


def test_probabilities(read):
    table = read("path,stage,probability,x\na,0,25%,1\nb,0,3/4,2\nb,1,,3\n")
    assert table.probabilities.tolist() == [0.25, 0.75]


@pytest.mark.parametrize("random_start", [False, True])
def test_a_path_goes_on_round_a_cycle(read, random_start):
    seasons = [{"rain": [1, 2]}, {"snow": [3, 4]}]
    start = {"random_start": True} if random_start else {"root": {"snow": 0}}
    tree = sbound.CyclicTree(sbound.IndependentTree(seasons, **start), discount=0.9)
    rows = [f"{at},{at}," if (at + random_start) % 2 else f"{at},,{at}" for at in range(8)]
    assert np.ravel(read("\n".join(["stage,rain,snow", *rows]), tree).data).tolist() == list(range(8))


def test_a_random_stage_0_cannot_be_left_out(read):
    with pytest.raises(sbound.InputError, match="line 2: path 'wet' has no row for stage 0"):
        read(PATHS, sbound.IndependentTree([LATER] * 3, random_start=True))


def test_a_value_that_its_stage_does_not_read_earns_a_warning(read):
    with pytest.warns(sbound.InputWarning, match="line 2: the problem has no field 'x' at this stage"):
        read("stage,x\n0,1\n1,2\n", sbound.IndependentTree([{"x": [1, 2]}] * 2))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("stage", "month", "1: a path table needs"),
        ("price", "prize", "1: the problem has no data field 'prize'.*Did you mean 'price'"),
        (PATHS, "stage,price\n1,2\n", r"1: the problem needs one column of numbers headed 'demand\[0\]'"),
        ("dry,1", "dry,2", "3: path 'dry' has no row for stage 1"),
        ("wet,1", "wet,0", "4: path 'wet' has no row for stage 1"),
        (PATHS, PATHS + "x,1,1,1,1\nwet,2,1,1,1", "6: path 'wet' has a second row for stage 2, after line 4"),
        ("wet,2", "wet,3", "4: stage 3 is past the problem's last"),
        ("wet,2", "wet,1.5", "4: the stage is 1.5"),
        ("wet,2", "wet,", "4: the stage must be a number"),
        ("wet,2", ",2", "4: the path is empty"),
        ("4.5", "", "4: there is no value under 'price'"),
        ("3.5", "n/a", "3: 'n/a' under 'price' is not a number"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named_with_its_line(read, old, new, message):
    with pytest.raises(sbound.InputError, match=rf"p\.csv, line {message}"):
        read(PATHS.replace(old, new), TREE)


def test_names_of_paths_under_another_heading_are_no_index(read):
    text = "year,stage,price\n2023,1,5\n2023,2,6\n2024,1,7\n2024,2,8\n"
    for tree in (None, TREE):
        with pytest.raises(sbound.InputError, match="'path'"):
            read(text, tree)


def test_limits(read, monkeypatch):
    with pytest.raises(sbound.InputError, match=r"line 3.*limit of 10,000 stages"):
        read("stage,x\n0,1\n1e18,1\n")
    monkeypatch.setattr(reader, "MAX_CELLS", 10)
    with pytest.raises(sbound.InputError, match="limit"):
        read(PATHS)


@pytest.mark.parametrize("tree", [None, TREE], ids=["alone", "with a tree"])
def test_a_mutated_file_loads_or_is_refused(read, tree):
    rng = random.Random(0)
    odd = [*",;\t\n\"'.-%#012(é", "", "", "inf", "1e999", "[0]", "[a]", "path", "stage,", "wet,1,"]
    for _ in range(150):
        text = PATHS
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(odd) + text[at + rng.choice([0, 1, 1, 4, 20]) :]
        with warnings.catch_warnings(action="error"), contextlib.suppress(sbound.InputError):
            warnings.simplefilter("ignore", sbound.InputWarning)
            table = read(text, tree)
            for stage, data in enumerate(table.data):
                assert not np.isnan(data[table.stages > stage]).any()


def test_a_frame_reads_as_its_file_does(tmp_path):
    pandas = pytest.importorskip("pandas")
    (tmp_path / "p.csv").write_text(PATHS)
    frame = pandas.read_csv(tmp_path / "p.csv")
    for each in (frame, frame.set_index(["path", "stage"]), frame.convert_dtypes(), frame.astype(str)):
        assert_meant(read_paths(each, TREE))
    frame.loc[2, "price"] = None
    with pytest.raises(sbound.InputError, match="the frame, row 2: there is no value under 'price'"):
        read_paths(frame, TREE)
