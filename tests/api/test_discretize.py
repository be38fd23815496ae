"""Generated trees: they near closed forms, say what they are, and come back from a run file."""

import numpy as np
import pytest
from scipy import stats

import sbound
from bench.known_optima import inventory, newsvendor
from sbound import InputError, InputWarning
from sbound.decomposition.evpi_sampling import information_values
from tests.support import ROOT, run_cli, run_json

MODEL = "from bench.known_optima import inventory\nproblem = inventory()[0]\n"


@pytest.mark.parametrize(
    ("generator", "error"),
    [
        ("monte-carlo", 0.1),
        ("latin-hypercube", 0.02),
        ("quasi-monte-carlo", 0.005),
        ("quadrature", 0.001),
        ("evpi", 0.1),
        ("partition", 0.01),
    ],
)
def test_a_generated_tree_nears_the_closed_form(generator, error):
    problem, optimum = newsvendor()
    generated = sbound.discretize(problem, generator, 256 if generator != "partition" else 64)
    result = sbound.bound(generated, "extensive", workers=1)
    assert result.lower == pytest.approx(optimum, rel=error)
    assert (result.generated_tree, sbound.info(generated).generated_tree) == (generator, generator)
    assert result.scenarios <= 256


def test_the_seed_chooses_the_tree():
    def demands(seed):
        return (
            sbound.discretize(inventory()[0], "monte-carlo", 3, seed=seed).tree.data(1, np.arange(3)).tolist()
        )

    assert demands(1) == demands(1) != demands(2)


def test_any_tree_of_two_stages_can_be_thinned():
    shares = np.arange(1, 2001) / 2001000
    tree = sbound.ExplicitTree([None] + [0] * 2000, [1, *shares], price=8, demand=np.arange(2001))
    model = sbound.Problem(lambda m: m.minimize(m.variable("buy", lower=m.data.demand)), tree)
    thinned = sbound.discretize(model, "quadrature", 2)
    assert sbound.bound(thinned, workers=1).upper == pytest.approx(shares @ np.arange(1, 2001))
    assert model.tree.generated is None


def guessing(tree):
    """A node pays for the distance between its parent's guess and its own value, times its stake."""

    def stage(m):
        m.variable("guess", lower=-100, upper=100)
        stake = 0
        if m.stage:
            miss = m.variable("miss")
            m.add([miss >= m.past("guess") - m.data.value, miss >= m.data.value - m.past("guess")])
            stake = m.data.stake * miss
        m.minimize(stake + 3)

    return sbound.Problem(stage, tree)


def test_the_value_of_information_by_hand():
    parents, chances = [None, 0, 0, 1, 1, 2], [1, 0.4, 0.6, 0.25, 0.75, 1]
    tree = sbound.ExplicitTree(parents, chances, value=[0, 1, 5, 0, 8, 7], stake=2)
    root, middle = information_values(guessing(tree))
    assert middle == pytest.approx([2 * 0.25 * 8, 0])
    assert root == pytest.approx([2 * 0.4 * 4 + 0.4 * middle[0]])


def test_evpi_branches_where_foresight_pays():
    """Only a plant that is open has anything to foresee."""

    def stage(m):
        if m.stage == 1:
            m.variable("open", lower=m.data.open, upper=m.data.open)
            m.minimize(m.variable("order"))
        elif m.stage == 2:
            short = m.variable("short")
            m.add(short >= m.data.demand * m.past("open") - m.past("order"))
            m.minimize(4 * short)

    tree = sbound.ContinuousTree([{"open": [0, 1]}, {"demand": stats.uniform(10, 90)}])
    generated = sbound.discretize(sbound.Problem(stage, tree), "evpi", [12, 6]).tree
    nodes = np.arange(12)
    start, stop = generated.children(1, nodes)
    is_open = generated.data(1, nodes)[:, 0] == 1
    assert ((stop - start)[~is_open] == 1).all()
    assert (stop - start)[is_open].mean() > 6
    assert generated.scenarios <= 72


def test_quadrature_warns_of_numbers_that_it_holds_still():
    with pytest.warns(InputWarning, match="holds 2 of the 5 random numbers of stage 1 at their means"):
        sbound.discretize(inventory(products=5)[0], "quadrature", 10)


@pytest.mark.parametrize(
    ("generator", "branches", "message"),
    [
        ("quadratur", 3, "Did you mean 'quadrature'"),
        ("quadrature", 0, "at least 1, not 0"),
        ("quadrature", 2.5, "at least 1, not 2.5"),
        ("quadrature", [], "whole number"),
        ("quadrature", [2, 2, 2], "at most 2"),
        ("monte-carlo", 10**9, "the limit is"),
        ("evpi", 10**4, "the limit is"),
    ],
)
def test_bad_options(generator, branches, message):
    with pytest.raises(InputError, match=message):
        sbound.discretize(inventory()[0], generator, branches)


def test_a_tree_whose_nodes_differ_is_refused():
    with pytest.raises(InputError, match="each node has outcomes of its own"):
        sbound.discretize(sbound.load("mls-3-3"), "monte-carlo", 2)


def test_a_run_file_remembers_the_generator(tmp_path):
    (model := tmp_path / "model.py").write_text(MODEL)
    run, flags = tmp_path / "run.h5", ["--discretize", "evpi", "--branches", "4,3", "--seed", 5]
    done = run_cli("bound", model, *flags, "--workers", 1, "--run", run, cwd=ROOT)
    assert (done.returncode, "no effect" in done.stderr) == (0, False)
    assert "generated" in done.stdout
    assert sbound.verify(run, workers=1).status == "verified"
    assert run_json("info", "mls-3-2", "--discretize", "quadrature", "--branches", 2)["scenarios"] == 2
