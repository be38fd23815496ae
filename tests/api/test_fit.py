"""A fitted tree keeps the paths' means, and its measures and its file say what it is."""

import itertools
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import sbound
from sbound.cli.app import app
from sbound.trees.clustering import k_means
from tests.trees.agreement import assert_same_answers

RNG = np.random.default_rng(0)
WALKS = np.exp(RNG.normal(0, 0.3, (60, 4, 2)).cumsum(axis=1)) * [1, 1000]
WEIGHTS = RNG.dirichlet(np.ones(60))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(paths, weights=None, first=0, headings="d[a],d[b]"):
    with open("paths.csv", "w") as table:  # noqa: PTH123
        print("path,stage", headings, *["probability"] * (weights is not None), sep=",", file=table)
        for path, stages in enumerate(paths):
            for stage, row in enumerate(stages, first):
                print(path, stage, *row, *([] if weights is None else [weights[path]]), sep=",", file=table)
    return "paths.csv"


def distribution(tree, stage):
    nodes = np.arange(tree.widths[stage])
    return tree.data(stage, nodes), tree.probability(stage, nodes)


@pytest.mark.parametrize(("markov", "out"), [(False, "t.csv"), (False, "t.h5"), (True, "t.csv")])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["equal", "weighted"])
def test_the_file_keeps_the_means_and_the_measures_are_its_own(weights, markov, out):
    fitted = sbound.fit(written(WALKS, weights), out, branching=[3, 2], markov=markov)
    tree = sbound.read_tree(out)
    assert_same_answers(tree, fitted.tree)
    assert (tree.generated, tree.layout(1).labels()) == ("sbound fit", ["d[a]", "d[b]"])
    assert isinstance(tree, sbound.MarkovianTree) == markov
    assert [stage["nodes"] for stage in fitted.stages[:3]] == [1, 3, 2 if markov else 6]
    for stage, measures in enumerate(fitted.stages):
        data, chance = distribution(tree, stage)
        mean = np.average(WALKS[:, stage], axis=0, weights=weights)
        assert chance @ data == pytest.approx(mean, rel=1e-13)
        variance = np.average((WALKS[:, stage] - mean) ** 2, axis=0, weights=weights)
        kept = chance @ (data - mean) ** 2
        assert measures["variance_kept"] == pytest.approx((kept / variance).mean(), abs=1e-12)
        assert measures["distance"]["d"] == pytest.approx(np.sqrt((variance - kept).mean()))


def test_the_clusters_are_the_best_of_all_on_small_cases():
    every = np.array([each for each in itertools.product(range(2), repeat=8) if len(set(each)) == 2])
    for case in range(10):
        rng = np.random.default_rng(case)
        points, weights = rng.normal(size=(8, 1)), rng.uniform(0.2, 1, 8)

        def error(cluster, points=points[:, 0], weights=weights):
            means = np.bincount(cluster, weights * points) / np.bincount(cluster, weights)
            return weights @ (points - means[cluster]) ** 2

        assert error(k_means(points, weights, 2, case)) == pytest.approx(min(map(error, every)))


def test_paths_of_a_tree_give_that_tree_back():
    paths = [[[5], [1], [10]]] * 3 + [[[5], [1], [20]]] + [[[5], [0.1], [10]]] * 4
    fitted = sbound.fit(written(paths, headings="d"), branching=9)
    meant = sbound.ExplicitTree(
        [None, 0, 0, 1, 2, 2], [1, 0.5, 0.5, 1, 0.75, 0.25], d=[5, 0.1, 1, 10, 10, 20]
    )
    assert_same_answers(fitted.tree, meant)
    assert fitted.variance_kept == 1
    assert "too few paths differ" in str(fitted)


def test_a_chain_has_the_frequencies_of_its_paths():
    regimes = np.random.default_rng(2).random((200, 2)) < [0.3, 0.6]
    tree = sbound.fit(written(regimes[..., None] * 7, first=1, headings="d"), branching=2, markov=True).tree
    counted = [(regimes == pair).all(axis=1).mean() for pair in itertools.product([0, 1], repeat=2)]
    assert distribution(tree, 2)[1] == pytest.approx(counted)


def test_units_and_the_order_of_paths_do_not_matter():
    one = sbound.fit(written(WALKS), branching=3).tree
    other = sbound.fit(written(WALKS[::-1] * [1e6, 1e-3]), branching=3).tree
    assert distribution(other, 3)[0] == pytest.approx(distribution(one, 3)[0] * [1e6, 1e-3])


@pytest.mark.parametrize("markov", [False, True])
def test_identical_paths_and_one_path(markov):
    for count in (1, 7):
        fitted = sbound.fit(
            written([[[0.1, np.inf], [0.7, np.inf]]] * count),
            "t.csv",
            branching=3,
            markov=markov,
            keep_variance=True,
        )
        assert distribution(sbound.read_tree("t.csv"), 1)[0].tolist() == [[0.7, np.inf]]
        assert json.loads(json.dumps(fitted.to_dict(), allow_nan=False))["variance_kept"] == 1


@pytest.mark.parametrize("markov", [False, True])
def test_the_variance_is_kept_within_the_range_of_the_paths(markov):
    fitted = sbound.fit(written(WALKS, WEIGHTS), branching=2, markov=markov, keep_variance=True)
    for stage in (1, 2, 3):
        (data, chance), paths = distribution(fitted.tree, stage), WALKS[:, stage]
        mean, low, high = WEIGHTS @ paths, paths.min(axis=0), paths.max(axis=0)
        assert chance @ data == pytest.approx(mean, rel=1e-13)
        assert ((low <= data) & (data <= high)).all()
        shares = chance @ (data - mean) ** 2 / (WEIGHTS @ (paths - mean) ** 2)
        assert (np.isclose(shares, 1) | (np.isclose(data, low) | np.isclose(data, high)).any(axis=0)).all()
        assert fitted.stages[stage]["variance_kept"] == pytest.approx(shares.mean())


def test_the_root_takes_given_data_by_label_and_a_model_says_when_it_has_none():
    tree = sbound.fit(written(WALKS, first=1), branching=2, root={"d": {"b": 1, "a": 2}}).tree
    assert distribution(tree, 0)[0].tolist() == [[2, 1]]
    sbound.fit("paths.csv", "t.csv", branching=2)
    with pytest.raises(sbound.InputError, match="--root"):
        sbound.Problem(lambda m: m.minimize(m.data.d.sum()), sbound.read_tree("t.csv"))


def test_whole_numbers():
    paths = np.round(WALKS * [10, 1])
    assert "use --whole" in str(sbound.fit(written(paths), branching=3))
    tree = sbound.fit(written(paths), branching=3, whole=["D"]).tree
    for stage in range(4):
        data, chance = distribution(tree, stage)
        assert (data == np.round(data)).all()
        assert np.abs(chance @ data - paths[:, stage].mean(axis=0)).max() <= chance.max() / 2 + 1e-9


MODEL = """import sbound
def problem(random_start=False):
    start = {"random_start": True} if random_start else {"root": {"d": [3, 4]}}
    tree = sbound.IndependentTree([{"d": [[1, 2], [3, 4]]}] * 4, **start)
    return sbound.Problem(lambda m: m.minimize(m.variable("buy", 2, lower=m.data.d).sum()), tree)
"""


@pytest.mark.parametrize(("flags", "out"), [([], "t.csv"), ([], "t.h5"), (["--markov"], "t.csv")])
@pytest.mark.parametrize("start", ["left out", "given", "random"])
def test_the_command_writes_a_tree_that_a_model_takes(tmp_path, start, flags, out):
    (tmp_path / "model.py").write_text(MODEL)
    paths = written(WALKS, first=int(start != "random"), headings="d[1],d[2]")
    more = {"left out": [], "given": ["--root", "d=[10,20]"], "random": ["--random-start"]}[start]
    done = CliRunner().invoke(app, ["fit", paths, out, "--branching", "2,1", "--json", *flags, *more])
    assert "holds for this tree only" in json.loads(done.stdout)["notes"][0]
    problem = sbound.load("model.py", settings={"random_start": start == "random"}, tree=out)
    result = sbound.bound(problem, "extensive", workers=1)
    root = {"left out": 7, "given": 30, "random": 0}[start]
    assert [result.lower, result.upper] == pytest.approx([root + WALKS.sum() / len(WALKS)] * 2)
    assert any("sbound fit" in note for note in result.notes)


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        (WALKS, {"branching": [2] * 4}, "4 numbers, and the paths have 3 stages after the root"),
        (WALKS, {"branching": 0}, "at least 1"),
        (WALKS, {"branching": []}, "at least 1"),
        (WALKS, {"branching": 10**6}, "limits"),
        (WALKS, {"out": "paths.csv"}, "left alone"),
        (WALKS, {"out": "t.h5", "markov": True}, r"a Markov chain to a \.csv"),
        (WALKS, {"root": {"d": [1, 2, 3]}}, r"give it \(2,\)"),
        (WALKS, {"root": {"e": 1}}, "unknown field 'e'"),
        (WALKS, {"whole": ["e"]}, "unknown field 'e'"),
        (WALKS[:, :1], {}, "nothing to fit"),
        ([WALKS[0], WALKS[1, :2]], {}, "line 7: path '1' ends at stage 1"),
        ([WALKS[0], WALKS[1] * np.inf], {}, r"line 6: 'd\[a\]' is inf"),
    ],
)
def test_bad_input(paths, options, message):
    with pytest.raises(sbound.InputError, match=message):
        sbound.fit(written(paths), **{"branching": 2} | options)
