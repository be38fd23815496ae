"""The sentence on one stage that has no decision, at a state and data that need be no node's."""

from pathlib import Path

import numpy as np
import pytest

import sbound
from sbound.core.conflict import conflict_at
from sbound.core.no_optimum.task import Diagnose
from sbound.core.workspace import Setup, Workspace
from sbound.runtime.worker import Watch, Worker
from sbound.solvers.choice import Solver

SEASONS = sbound.IndependentTree([{"demand": [10, 30]}] * 2, root={"demand": 20})


def sentence(stage_function, state, demand, tree=SEASONS, stage=1):
    setup = Setup(sbound.Problem(stage_function, tree), Solver(), Path())
    work = Workspace(setup, Watch(Worker.unattended(setup), 0))
    return conflict_at(work, stage, np.array(state, float), np.array([demand], float))


def shop(m):
    stock, make = m.state("stock"), m.variable("make", 2, upper=[60, 40])
    m.add(stock.before + make.sum() - stock.after == m.data.demand, "balance")
    m.add(make[0] <= 500, "idle")
    m.minimize(make.sum())


@pytest.mark.parametrize("tree", [SEASONS, sbound.CyclicTree(SEASONS, discount=0.9)])
def test_it_names_the_rows_and_bounds_and_the_shortfall(tree):
    assert sentence(shop, [5], 105, tree) == ""
    assert sentence(shop, [5], 130, tree) == (
        "row 'balance', the lower bound of 'stock', the upper bound of 'make[0]' and the upper bound of "
        "'make[1]' are in conflict. The least change that mends this is to move the upper bound of "
        "'make[1]' from 40 to 65"
    )


def test_integrality_is_named_only_where_the_conflict_needs_it():
    def crates(m):
        count = m.integer("crates", upper=3)
        m.add(10 * count == m.data.demand, "fill")
        m.minimize(count)

    assert "row 'fill' and the integrality of 'crates' are in conflict" in sentence(crates, [], 22)
    assert sentence(crates, [], 22).endswith("row 'fill' from 22 to 20")
    assert "integrality" not in sentence(crates, [], 35)
    assert sentence(crates, [], 35).endswith("row 'fill' from 35 to 30")  # a fourth crate would be too much


def test_a_faint_row_is_mended_in_its_own_units_and_a_lag_leaves_no_trace():
    def pipeline(m):
        order = m.variable("order")
        m.add(1e-4 * m.past("order", 2) >= 1e-4 * m.data.demand * (m.stage == 2), "arrival")
        m.minimize(order)

    assert sentence(pipeline, [7], 30, stage=2) == (
        "row 'arrival' cannot hold. The least change that mends this is to move row 'arrival' "
        "from 0.003 to 0.0007"
    )


def test_a_search_whose_time_is_up_reads_no_more_of_a_large_tree():
    read = []

    def demand(draws):
        read.append(len(draws))
        return 20

    setup = Setup(sbound.Problem(shop, sbound.SeededTree([1000, 1000], demand=demand)), Solver(), Path())
    work = Workspace(setup, Watch(Worker.unattended(setup), 0))
    assert "time ran out" in Diagnose(np.zeros(0, np.int64), is_unbounded=True, seconds=0).run(work).summary
    assert sum(read) < 1000
