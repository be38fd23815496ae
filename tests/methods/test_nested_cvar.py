"""The extensive form under nested CVaR, against a recursion over whole stock levels and against sddp."""

import functools
import json

import numpy as np
import pytest

import sbound
from tests.formats.sof_samples import random_document
from tests.formats.test_sof_graphs import without_integers
from tests.graph_problems import markovian, store
from tests.intervals import sides


def measure(values, chances, risk):
    """CVaR by its definition as a minimum over thresholds, which some value attains."""
    tail = min(each + chances @ np.maximum(values - each, 0) / (1 - risk.level) for each in values)
    return (1 - risk.weight) * (chances @ values) + risk.weight * tail


@pytest.mark.parametrize(("seed", "scale"), list(enumerate([1, -1, 1e-7, 1e9, 1, -1])))
def test_it_gives_the_optimum_of_the_recursion_on_a_ragged_tree(seed, scale, tmp_path):
    rng = np.random.default_rng(seed)
    parents = [None, 0, 0, 0, 1, 1, 3, 3, 3, 4, 4, 7]
    chances = np.concatenate([[1], *(rng.dirichlet(np.ones(count)) for count in (3, 2, 3, 2, 1))])
    demand, price = rng.integers(0, 4, 12), rng.uniform(1, 6, 12)
    risk = sbound.NestedCvar([0.3, 0.9, 0.6, 0.6, 0, 0.5][seed], [0.5, 0.8, 1, 0.3, 1, 0][seed])

    def stage(m):
        stock, buy = m.state("stock", initial=1, upper=3), m.integer("buy")
        m.add(stock.before + buy - stock.after == m.data.demand)
        (m.minimize if scale > 0 else m.maximize)(scale * (m.data.price * buy + 0.4 * stock.before - 2))

    @functools.cache
    def value(node, before):
        children = [at for at, parent in enumerate(parents) if parent == node]
        costs = []
        for after in range(max(0, before - demand[node]), 4):
            later = np.array([value(child, after) for child in children])
            ahead = measure(later, chances[children], risk) if children else 0
            costs.append(price[node] * (after + demand[node] - before) + 0.4 * before - 2 + ahead)
        return min(costs)

    tree = sbound.ExplicitTree(parents, chances, demand=demand, price=price)
    problem = sbound.Problem(stage, tree).with_risk(risk)
    result = sbound.bound(problem, "extensive", workers=1, run=tmp_path / "a.h5")
    assert sides(result) == pytest.approx([scale * value(0, 1)] * 2, rel=1e-5, abs=0)
    assert sbound.verify(tmp_path / "a.h5", problem, workers=1).status == "verified"


def assert_agree(problem, tmp_path):
    exact = sbound.bound(problem, "extensive", workers=1)
    found = sbound.bound(problem, "sddp", gap=1e-6, workers=1, run=tmp_path / "a.h5")
    assert sides(found) == pytest.approx((exact.upper, exact.upper), rel=1e-5)
    assert found.lower - 1e-6 <= exact.upper <= found.upper + 1e-6
    assert sbound.verify(tmp_path / "a.h5", problem, workers=1).status == "verified"


def test_sddp_agrees_after_a_random_start(tmp_path):
    assert_agree(
        sbound.Problem(store, markovian(3, [0.4, 0.6])).with_risk(sbound.NestedCvar(0.7, 0.6)), tmp_path
    )


@pytest.mark.parametrize("seed", range(3))
def test_sddp_agrees_where_edges_discount(seed, tmp_path):
    (tmp_path / "a.sof.json").write_text(json.dumps(without_integers(random_document(seed, "acyclic"))))
    assert_agree(sbound.load(tmp_path / "a.sof.json").with_risk(sbound.NestedCvar(0.7, 0.6)), tmp_path)
