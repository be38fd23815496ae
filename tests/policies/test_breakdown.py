"""The parts of the objective, against figures worked out by hand and against the certified cost."""

import numpy as np
import pytest

import sbound
from sbound.storage.sameness import describe
from tests.random_problems import random_case


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shop(names=("sales", "deposit", None), tree=None):
    """Nothing to choose. The deposit is paid two stages late, so a stage between must carry it."""

    def stage(m):
        sold = m.integer("sold", lower=m.data.demand, upper=m.data.demand)
        m.maximize(m.data.demand**2 * sold, names[0])
        m.maximize(-m.past("sold", 2) - m.past("sold"), names[1])
        m.maximize(-1, names[2])

    return sbound.Problem(stage, tree or sbound.IndependentTree([{"demand": [1, 3]}] * 3, root={"demand": 5}))


def parts(problem, method="extensive"):
    sbound.bound(problem, method, run="run.h5", workers=1)
    return sbound.load_policy("run.h5", problem).parts


SALES, DEPOSIT = [125, 14, 14, 14], [0, -5, -7, -4]


@pytest.mark.parametrize("method", ["extensive", "groups"])
def test_named_parts_by_stage(method):
    assert parts(shop(), method) == {"sales": SALES, "deposit": DEPOSIT, "other": [-1] * 4}


def test_without_names_each_variable_is_a_part():
    assert parts(shop([None] * 3)) == {"sold": [125, 9, 7, 10], "other": [-1] * 4}


def test_names_leave_the_problem_as_it_is_and_a_resume_takes_the_new_ones():
    renamed = shop(("income", "income", "rent"))
    assert describe(shop([None] * 3)) == describe(shop()) == describe(renamed)
    parts(shop(), "groups")
    with pytest.raises(sbound.InputError, match="then its name"):
        shop((1, 2, 3))
    assert parts(renamed, "groups") == {"income": [125, 9, 7, 10], "rent": [-1] * 4}


@pytest.mark.parametrize("seed", range(3))
def test_the_parts_sum_to_the_certified_cost(seed):
    case = random_case(seed, sense=("min", "max")[seed % 2], recourse="complete", integers=seed < 2)
    found = parts(case.problem, ("extensive", "groups", "cuts")[seed % 3])
    assert np.sum(list(found.values())) == pytest.approx(sbound.load_policy("run.h5", case.problem).value)


def test_a_policy_with_no_walk_has_sampled_parts():
    def stage(m):
        m.minimize(m.variable("buy", lower=m.data.need), "buying")
        m.minimize(1, "rent")

    tree = sbound.CyclicTree(sbound.IndependentTree([{"need": [1, 3]}], root={"need": 2}), discount=0.5)
    problem = sbound.Problem(stage, tree)
    assert parts(problem, "sddp") is None
    result = sbound.load_policy("run.h5", problem).evaluate(sample=200, workers=1)
    assert np.sum(list(result.parts.values())) == pytest.approx(result.mean)
    assert sum(result.parts["buying"]) == pytest.approx(2 * sum(result.parts["rent"]), rel=0.1)
