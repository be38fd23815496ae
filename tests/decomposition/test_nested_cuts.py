"""Every cut that the engine learns, against costs-to-go that are found by enumeration."""

import functools

import numpy as np
import pytest

import sbound
from sbound import Cuts, Efv, Sddip
from sbound.decomposition.cutting_planes import tuning
from sbound.value_functions.cost_to_go import CostToGo
from sbound.value_functions.cut_pool import CutPool, add_up
from tests.intervals import assert_holds

ROOM, BATCH, SETUP, HOLDING = 7, 4, 9, 0.5
TRIVIAL = 4 * -3 - BATCH
"""Four stages that pay only their constant, and one batch at the negative price."""


def workshop(tree):
    """Whole stocks, set-ups, and a capacity that makes low stocks infeasible."""

    def stage(m):
        stock = m.state("stock", upper=ROOM, initial=2, integer=True)
        make, setup = m.variable("make"), m.binary("setup")
        m.add([stock.before + make - stock.after == m.data.demand, make <= BATCH * setup])
        m.minimize(m.data.price * make + SETUP * setup + HOLDING * stock.after - 3)

    return sbound.Problem(stage, tree)


def enumerated(tree):
    """The expected cost under a node for the stock that it hands on, and the optimum."""

    def cost(stage, node, before):
        demand, price = tree.data(stage, np.array([node]))[0]
        makes = {after: after + demand - before for after in range(ROOM + 1)}
        options = [
            price * make + SETUP * (make > 0) + HOLDING * after - 3 + cost_to_go(stage, node, after)
            for after, make in makes.items()
            if 0 <= make <= BATCH
        ]
        return min(options, default=np.inf)

    @functools.cache
    def cost_to_go(stage, node, stock):
        if stage + 1 == tree.stages:
            return 0.0
        children = np.arange(*(end[0] for end in tree.children(stage, np.array([node]))))
        costs = [cost(stage + 1, child, stock) for child in children.tolist()]
        return float(tree.conditional(stage + 1, children) @ costs) if costs else 0.0

    return cost_to_go, cost(0, 0, 2)


INDEPENDENT = sbound.IndependentTree(
    [
        {"demand": [1, 3], "price": [2, -1], "probability": [0.3, 0.7]},
        {"demand": [0, 2, 4], "price": [1, 3, 2], "probability": [0.5, 0.1, 0.4]},
        {"demand": [1, 6], "price": [4, 1], "probability": [0.8, 0.2]},
    ],
    root={"demand": 1, "price": 3},
)
RAGGED = sbound.ExplicitTree(
    [None, 0, 0, 0, 1, 1, 3, 4, 4, 6, 6],
    [1, 0.2, 0.3, 0.5, 0.6, 0.4, 1, 0.5, 0.5, 0.9, 0.1],
    demand=[1, 3, 5, 0, 4, 1, 2, 6, 2, 1, 7],
    price=[3, 1, 2, -1, 4, 2, 3, 1, 5, 2, 2],
)
EVERY_FAMILY = ("benders", "strengthened", "lagrangian", "integer")


@pytest.mark.parametrize(
    ("tree", "method"),
    [
        (RAGGED, Cuts(layer_depth=1, siblings=3, passes=4)),
        (RAGGED, Cuts(layer_depth=1, siblings=1, passes=4, cut_families=EVERY_FAMILY)),
        (RAGGED, Cuts(layer_depth=1, siblings=2, passes=3, held_sets=1)),
        (INDEPENDENT, Cuts(layer_depth=[1, 2], siblings=2, passes=4)),
        (INDEPENDENT, Sddip(variant="continuous", layer_depth=1, passes=4)),
        (INDEPENDENT, Sddip(variant="binary", passes=4)),
    ],
)
def test_no_cut_passes_the_cost_to_go_or_bars_a_feasible_state(tree, method, monkeypatch):
    learnt, learn = [], CostToGo.learn
    monkeypatch.setattr(CostToGo, "learn", lambda *given: learnt.append(learn(*given)) or learnt[-1])
    result = sbound.bound(workshop(tree), method, workers=1)
    cost_to_go, optimum = enumerated(tree)
    assert_holds(result, optimum, 1e-6, TRIVIAL)
    assert {kind for each in learnt for kind in each.cuts.on_cost} == {0, 1}
    for each in learnt:
        for node in range(tree.widths[each.stage - 1]):
            cuts = each.cuts[each.cuts.of(each.owners(np.array([node])))[0]]
            for stock in reachable(tree, each.stage - 1, node):
                if (true := cost_to_go(each.stage - 1, node, stock)) < np.inf:
                    heights = cuts.at(each.expansion.encode(np.array([[float(stock)]]))[0])
                    assert (heights <= cuts.on_cost * true + 1e-6).all(), (each.stage, node, stock)


def reachable(tree, stage, node):
    nodes = np.array([node])
    before = reachable(tree, stage - 1, tree.parent(stage, nodes)[0]) if stage else {2}
    demand = int(tree.data(stage, nodes)[0, 0])
    return {stock + make - demand for stock in before for make in range(BATCH + 1)} & set(range(ROOM + 1))


def test_expanding_a_whole_state_closes_the_gap_and_stays_certified():
    result = sbound.bound(workshop(INDEPENDENT), Sddip(variant="binary", paths=8), gap=1e-6, workers=1)
    assert (result.lower, result.upper) == pytest.approx([enumerated(INDEPENDENT)[1]] * 2, rel=1e-5)
    assert result.restricted_bound is None


def test_curves_never_enter_the_bound(monkeypatch):
    def far_too_high(work, siblings, box, search):
        made.append(siblings)
        return CutPool.single(0, 1e6, np.zeros(1))

    made = []
    monkeypatch.setattr("sbound.decomposition.cutting_planes.backward.curve_segments", far_too_high)
    result = sbound.bound(workshop(INDEPENDENT), Efv(layer_depth=1, passes=2), workers=1)
    assert made
    assert_holds(result, enumerated(INDEPENDENT)[1], 1e-6, TRIVIAL)


def test_a_sum_needs_a_cut_on_every_term_and_keeps_feasibility_cuts():
    terms = [(0, 1, True), (0, 2, True), (1, 10, True), (2, 100, True), (3, 7, False)]
    parts = CutPool.join([CutPool.single(at, it, np.array([-it]), kind) for at, it, kind in terms])
    sums = add_up(parts, np.array([0, 0, 1, 1]))
    assert list(zip(sums.node, sums.on_cost, sums.intercept, strict=True)) == [
        (0, 1, 11),
        (0, 1, 12),
        (1, 0, 7),
    ]
    assert (sums.slope[:, 0] == -sums.intercept).all()


def test_a_pool_keeps_the_newest_of_each_kind_and_counts_a_repeat_as_new():
    def pool(*cuts):
        return CutPool.join([CutPool.single(0, float(abs(it)), np.zeros(1), it > 0) for it in cuts])

    assert pool(-9, 1, 2, 3).with_newest(pool(1), 2).intercept.tolist() == [9, 3, 1]


def test_many_separate_feasibility_limits_are_found_in_few_passes():
    size = 30

    def stage(m):
        if m.stage == 0:
            m.minimize(m.variable("capacity", size).sum())
        else:
            m.add(m.variable("use", size, lower=m.data.need) <= m.past("capacity"))

    need = np.random.default_rng(0).uniform(1, 2, (4, size))
    problem = sbound.Problem(stage, sbound.IndependentTree([{"need": need}]))
    result = sbound.bound(problem, sbound.Cuts(layer_depth=1, siblings=4, passes=4), workers=1)
    assert (result.lower, result.upper) == pytest.approx([need.max(axis=0).sum()] * 2)


@pytest.mark.parametrize("first_is", [0.2, 5.0])
def test_a_misleading_rehearsal_never_enters_the_bound(first_is):
    """It sees only each stage's first set of siblings, whose demands here are unlike all the others."""

    def stage(m):
        stock, make, setup = m.state("stock"), m.variable("make"), m.binary("setup")
        m.add([stock.before + make - stock.after == m.data.demand, make <= 60 * setup])
        m.minimize(make + 20 * setup + stock.after)

    def demand(draws):
        unusual = draws.data.on_first_path * (first_is - 1) + 1
        return unusual * (4 + draws.branch)

    def on_first_path(draws):
        return draws.parent("on_first_path", 1) * (draws.branch == 0)

    problem = sbound.Problem(stage, sbound.SeededTree([4, 4, 2], on_first_path=on_first_path, demand=demand))
    optimum = sbound.bound(problem, "extensive", workers=1)
    result = sbound.bound(problem, sbound.Cuts(layer_depth=1, passes=2), workers=1)
    assert 0.9 * optimum.lower <= result.lower <= optimum.upper + 1e-6
    assert result.upper >= optimum.lower - 1e-6


def test_a_policy_with_a_relaxed_horizon_is_whole_and_replays(tmp_path):
    problem = sbound.load("reman-4-2-2", settings={"parts": 2})
    optimum = sbound.bound(problem, "extensive", gap=0.01, workers=1)
    result = sbound.bound(problem, sbound.Cuts(layer_depth=1, passes=1), workers=1, run=tmp_path / "run.h5")
    assert 0.5 * optimum.lower < result.lower <= optimum.upper
    assert optimum.lower <= result.upper <= 1.2 * optimum.upper
    assert sbound.verify(tmp_path / "run.h5", workers=1).recomputed == pytest.approx(result.upper)


@pytest.fixture(scope="module")
def many_states():
    """Six states with valid inequalities, and the optimum that HiGHS finds without them."""
    settings = {"parts": 2, "independent": False}
    plain = sbound.load("reman-4-2-1", settings=settings | {"inequalities": "none"})
    optimum = sbound.bound(plain, "extensive", gap=1e-7, workers=1).upper
    return sbound.load("reman-4-2-1", settings=settings), optimum


def test_efv_looks_further_until_it_sees_the_whole_tree(many_states):
    problem, optimum = many_states
    result = sbound.bound(problem, sbound.Efv(passes=1), time_limit=600, workers=1)
    assert result.status == "finished"
    assert 0.7 * optimum < result.lower <= optimum * (1 + 1e-6)
    assert result.upper == pytest.approx(optimum, rel=2e-3)


@pytest.mark.parametrize("items", [700, 10**6])
def test_a_tightened_top_and_a_hasty_policy_hold_the_optimum(many_states, monkeypatch, items):
    monkeypatch.setattr(tuning, "TOP_ITEMS", items)
    monkeypatch.setattr(tuning, "HASTY_WALK", 0.0)
    monkeypatch.setattr("sbound.methods.nested.schedule.open_cheaply", lambda *_, **__: None)
    problem, optimum = many_states
    result = sbound.bound(problem, sbound.Efv(passes=1), workers=1)
    assert 0.7 * optimum < result.lower <= optimum * (1 + 1e-6) <= result.upper * (1 + 2e-6)


def test_cuts_under_a_whole_root_bring_back_its_integers(monkeypatch):
    """Only the root's set-ups cost anything, so these cuts alone can reach the optimum."""
    sizes = np.linspace(1, 2, 8)

    def stage(m):
        stock, make, setup = m.state("stock", 8), m.variable("make", 8), m.binary("setup", 8)
        m.add([stock.before + make - stock.after == m.data.demand * sizes, make <= 200 * setup])
        m.minimize(make.sum() + 50 * stock.after.sum() + (20 * setup.sum() if m.stage == 0 else 0))

    monkeypatch.setattr("sbound.methods.nested.schedule.Schedule.run", lambda _: None)
    tree = sbound.ExplicitTree(
        [None, 0, 0, 0, 1, 1, 2, 2, 3, 3], [1, 0.5, 0.3, 0.2, *[0.5] * 6], demand=[4] * 10
    )
    result = sbound.bound(sbound.Problem(stage, tree), Cuts(), workers=1)
    assert result.lower_source == "the linear relaxation under a whole root"
    assert result.lower == pytest.approx(8 * 20 + 3 * 4 * sizes.sum(), rel=1e-3)
