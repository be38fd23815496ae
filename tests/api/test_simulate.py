"""Simulation, against closed forms, scipy's tests and the optima of small problems."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import sbound
from sbound.api.session import Resources, session
from sbound.api.simulation.naming import NAMES
from sbound.api.simulation.simulate import simulate
from sbound.core.statistics import Intervals
from sbound.policies.simulation import tuning
from sbound.policies.simulation.contenders import LookAhead
from sbound.policies.simulation.dependent import DependentProcess
from sbound.policies.simulation.outlook import Present, StandIn
from sbound.policies.simulation.planner import Planner
from sbound.policies.simulation.residual import residual_problem
from sbound.problems.clearing.cases import problem_of
from sbound.runtime.ledger import Ledger
from sbound.solvers.simplex import driver
from sbound.subproblem.checker import checked_cost
from sbound.trees.continuous import ContinuousTree
from sbound.trees.revealed import RevealedTree
from tests.random_problems import random_case

LOOK_AHEADS = [name for name in NAMES if name not in ("model", "chance-constrained")]


def newsvendor(tree=None, **options):
    """With uniform demand, buying q earns 4 * (q - q^2 / 200) - q - 7."""

    def stage(m):
        if m.stage == 0:
            m.maximize(-m.variable("buy", upper=100) - 7)
        else:
            sell = m.variable("sell", upper=m.data.demand)
            m.add(sell <= m.past("buy"), "stock")
            m.maximize(4 * sell)

    return sbound.Problem(stage, tree or ContinuousTree([{"demand": stats.uniform(0, 100)}]), **options)


def buying(amount, oversell=0):
    def policy(nodes):
        return {"sell": np.minimum(nodes.data.demand, amount + oversell)} if nodes.stage else {"buy": amount}

    policy.__name__ = f"buy {amount}"
    return policy


def holds(interval, value):
    return interval["lower"] <= value <= interval["upper"]


def test_intervals_hold_the_closed_forms():
    levels = {
        "in stock": lambda nodes, decided: decided.sell == nodes.data.demand if nodes.stage else None,
        "fill rate": lambda nodes, decided: (decided.sell, nodes.data.demand) if nodes.stage else None,
        "never": lambda nodes, decided: None,
    }
    problem = newsvendor(policy=buying(75), service_levels=levels)
    result = simulate(problem, ["model", buying(70)], replications=20_000, confidence=0.999, workers=1)
    best, other = result.policies.values()
    assert holds(best.estimate, 105.5) and holds(other.estimate, 105.0)
    assert holds(best.service_levels["in stock"], 0.75) and holds(best.service_levels["fill rate"], 0.9375)
    assert best.service_levels["never"] is None
    (difference,) = result.differences
    paired = stats.ttest_rel(best.objectives, other.objectives).confidence_interval(0.999)
    assert (difference.estimate["lower"], difference.estimate["upper"]) == pytest.approx(paired)
    # Only common paths tell these two apart: their own intervals overlap.
    assert holds(difference.estimate, 0.5) and difference.better == "model"
    assert best.estimate["lower"] < other.estimate["upper"]
    assert "not certified" in str(result) and result.to_dict()["certified"] is False


def test_the_interval_of_a_ratio_has_its_stated_coverage():
    asked = np.random.default_rng(0).uniform(0, 100, (2000, 80))
    hits = [holds(Intervals(0.9, False).of_ratio("", np.minimum(row, 50), row), 0.75) for row in asked]
    assert np.mean(hits) == pytest.approx(0.9, abs=0.025)


def test_look_aheads_buy_what_their_trees_call_for():
    levels = {"bought": lambda nodes, decided: None if nodes.stage else (decided.buy, 1)}
    names = ["mean-value", "mean-value@0", "quadrature:2", *(f"{name}:256" for name in LOOK_AHEADS[1:])]
    result = simulate(newsvendor(service_levels=levels), names, replications=2, workers=1)
    mean, myopic, two_points, *others = (p.service_levels["bought"]["mean"] for p in result.policies.values())
    assert (mean, myopic, two_points) == pytest.approx((50, 0, 50 + 50 / 3**0.5))
    assert others == pytest.approx([75] * len(others), abs=6)


@dataclass(frozen=True)
class WalkTheTree:
    """A task: the expected cost of a look-ahead on each node's whole subtree."""

    together: bool = False

    def run(self, work):
        problem, tree = work.problem, work.tree
        policy = LookAhead("whole", "monte-carlo", (4,) * tree.stages)
        planner = Planner(work, DependentProcess(tree), StandIn(problem), policy, 0)
        total, states = 0.0, np.zeros((1, 0))
        for stage, width in enumerate(tree.widths):
            nodes = np.arange(width)
            states = states[tree.parent(stage, nodes)] if stage else states
            present = Present(stage, nodes, tree.data(stage, nodes), nodes)
            decisions = (planner.decide_together if self.together else planner.decide)(present, states)
            total += tree.probability(stage, nodes) @ checked_cost(problem, stage, nodes, states, decisions)
            states = problem.outgoing(stage, decisions)
        return total


@pytest.mark.parametrize("seed", range(8))
def test_a_look_ahead_on_the_whole_subtree_is_optimal(seed, tmp_path):
    case = random_case(seed, recourse="complete", spread=1.0)
    with session(case.problem, Resources(0.0, workers=1), Ledger(), tmp_path, lambda: None) as dispatcher:
        ((_, cost),) = dispatcher.map([WalkTheTree()], float)
    sign = 1 if case.problem.sense == "min" else -1
    assert sign * cost == pytest.approx(case.optimum, rel=1e-3, abs=1e3 * case.tolerance)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("seed", "tree"), list(enumerate(["ragged", "independent", "seeded"])))
def test_so_is_a_batch_of_linear_look_aheads(seed, tree, compiled, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "MAX_ROWS", driver.MAX_ROWS if compiled else -1)
    case = random_case(seed, tree=tree, recourse="complete", spread=1.0, integers=False, lags=True)
    with session(case.problem, Resources(0.0, workers=1), Ledger(), tmp_path, lambda: None) as dispatcher:
        ((_, cost),) = dispatcher.map([WalkTheTree(together=True)], float)
    sign = 1 if case.problem.sense == "min" else -1
    assert sign * cost == pytest.approx(case.optimum, abs=10 * case.tolerance)


def test_a_batch_decides_as_single_solves_do_and_needs_none(monkeypatch):
    # Where work in process costs as much as stock, a look-ahead has several optima.
    factory = sbound.load("clearing-c4", settings={"periods": 4}).policy.factory
    problem = problem_of(replace(factory, wip_cost=7.3), "no ties")

    def objectives():
        found = simulate(problem, ["monte-carlo:8,3@2", "quadrature:3@2"], replications=5, workers=1)
        return np.array([each.objectives for each in found.policies.values()])

    with monkeypatch.context() as patch:
        patch.setattr(Planner, "_alone", None)
        together = objectives()
    monkeypatch.setattr(tuning, "BATCH", 1)
    assert together == pytest.approx(objectives(), rel=1e-7)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("sign", "unit"), [(1, 1.0), (-1, 1e-3)])
def test_no_path_of_a_batch_sways_how_another_breaks_a_tie(sign, unit, compiled, monkeypatch):
    def stage(m):
        if m.stage == 1:
            cost = (m.data.price - 5) * m.variable("buy", upper=1)
        else:
            cost = 10 * (short := m.variable("short"))
            m.add(short >= (m.data.demand - m.past("buy") if m.stage else 0))
        m.minimize(unit * cost) if sign > 0 else m.maximize(-unit * cost)

    def costs(batch):
        monkeypatch.setattr(tuning, "BATCH", batch)
        found = simulate(sbound.Problem(stage, tree), "mean-value", replications=33, workers=1)
        return sign * np.array(found.policies["mean-value"].objectives) / unit

    monkeypatch.setattr(driver, "MAX_ROWS", driver.MAX_ROWS if compiled else -1)
    tree = sbound.IndependentTree([{"price": [4, 5], "probability": [0.3, 0.7]}, {"demand": [-1, 1]}])
    # At a price of 5 and the mean demand, buying changes nothing. A path that never buys then pays 0 or 10.
    together = costs(32)
    assert set(together.round(6)) == {-1, 0, 10}
    assert together == pytest.approx(costs(2))


def test_a_look_ahead_of_a_batch_that_has_no_solution_is_shortened():
    def stage(m):
        if m.stage == 2:
            m.add(m.past("room") >= m.data.load)
        m.minimize(m.variable("room", upper=m.data.most if m.stage == 1 else 0))

    tree = sbound.IndependentTree([{"most": [3, 9]}, {"load": [0, 1000], "probability": [0.995, 0.005]}])
    result = simulate(sbound.Problem(stage, tree), "mean-value@1", replications=12, workers=1)
    paid = np.round(result.policies["mean-value@1"].objectives, 6).tolist()
    assert set(paid) == {0, 5} and f"in {paid.count(0)} decisions" in result.notes[0]


@pytest.mark.parametrize("tree", ["ragged", "independent", "seeded"])
def test_every_generator_passes_the_checker_on_every_kind_of_tree(tree):
    case = random_case(3, tree=tree, recourse="complete", lags=True, integers=tree == "ragged")
    result = simulate(case.problem, LOOK_AHEADS, replications=2, branches=[2, 2], workers=1)
    assert [each.failure for each in result.policies.values()] == [None] * len(LOOK_AHEADS)
    # No policy beats foresight, on any path.
    sign = 1 if case.problem.sense == "min" else -1
    foresight = min(sign * case.solve({leaf: 1.0}) for leaf in range(len(case.leaves)))
    for each in result.policies.values():
        assert min(sign * np.array(each.objectives)) >= foresight - case.tolerance


def test_the_rest_of_a_problem_has_the_cost_of_its_subtree():
    def stage(m):
        stock, make = m.state("stock"), m.variable("make", upper=6)
        m.add(stock.before + make + m.past("make", 2) / 2 - stock.after == m.data.demand)
        m.minimize(m.data.price * make + stock.after + m.data.price)

    tree = sbound.ExplicitTree([None, 0, 1, 1], [1, 1, 0.3, 0.7], demand=[0, 5, 9, 4], price=[9, 2, 5, 1])
    problem, node = sbound.Problem(stage, tree), np.zeros(1, np.int64)
    below = sbound.IndependentTree([{"demand": [9, 4], "price": [5, 1], "probability": [0.3, 0.7]}])
    # The root made 2 and kept it. Stage 1 makes 3, and a further 2 for the greater demand.
    rest = residual_problem(
        problem, Present(1, node, tree.data(1, node), node), np.array([[2.0, 2.0]]), below
    )
    expected = 2 * 5 + 2 + 2 + 0.3 * (5 * 6 + 5) + 0.7 * (1 + 1)
    assert sbound.bound(rest, "extensive", workers=1).upper == pytest.approx(expected)


def paying(tree):
    """Each node pays its own `toll`."""

    def stage(m):
        m.minimize(m.variable("paid", lower=m.data.toll))

    return sbound.Problem(stage, tree, policy=lambda nodes: {"paid": nodes.data.toll})


RAGGED = sbound.ExplicitTree(
    [None, 0, 0, 0, 2, 2, 2, 3], [1, 0.2, 0.5, 0.3, 0.9, 0.0, 0.1, 1], toll=[0, 1, 2, 3, 10, 20, 30, 40]
)


def test_paths_follow_the_probabilities_and_may_end_early():
    (found,) = simulate(paying(RAGGED), "model", replications=20_000, workers=1).policies.values()
    totals, counts = np.unique(found.objectives, return_counts=True)
    assert totals.tolist() == [1, 12, 32, 43]
    assert stats.chisquare(counts, 20_000 * np.array([0.2, 0.45, 0.05, 0.3])).pvalue > 0.001


def test_the_mean_value_look_ahead_is_conditional_on_the_node():
    outlook = DependentProcess(RAGGED).outlook(Present.at_root(RAGGED, np.arange(1)), "quadrature", [1, 1], 0)
    assert [level.weight[0] for level in outlook.levels] == pytest.approx([1, 1, 0.8])
    assert [rows[0, 0] for rows in outlook.data.values()] == pytest.approx([0, 2.1, 18 / 0.8])

    wide = sbound.SeededTree(
        [10**9, 50, 50], toll=lambda at: at.parent("toll") + at.draw(stats.uniform(0, 2))
    )
    future = DependentProcess(wide)
    present, _ = future.step(Present.at_root(wide, np.arange(1)), 0)
    middle = present.nodes[0] * 50 + np.arange(50)
    last = wide.data(3, (middle[:, None] * 50 + np.arange(50)).ravel())
    _, near, far = future.outlook(present, "quadrature", [1, 1], 0).data.values()
    assert near[0, 0] == pytest.approx(wide.data(2, middle).mean())
    assert far[0, 0] == pytest.approx(last.mean(), abs=0.05)


def test_a_look_ahead_uses_what_is_revealed_early_and_nothing_else():
    def stage(m):
        if m.stage == 1:
            m.minimize(m.variable("make"))
        elif m.stage == 2:
            short = m.variable("short")
            m.add(m.past("make") + short >= m.data.early + m.data.late)
            m.minimize(3 * short)

    outcomes = sbound.IndependentTree([{"early": [10, 50]}, {"late": [0, 4], "probability": [0.75, 0.25]}])
    problem = sbound.Problem(stage, RevealedTree(outcomes, {"early": 2}))
    result = simulate(problem, ["mean-value", "monte-carlo:2,2"], replications=24, workers=1)
    by_mean, exact = (set(np.round(each.objectives, 6)) for each in result.policies.values())
    assert (by_mean, exact) == ({11, 20, 51, 60}, {10, 22, 50, 62})
    with pytest.raises(sbound.InputError, match="revealed before"):
        simulate(problem, "evpi")


def test_a_policy_that_breaks_the_model_gets_no_figures():
    result = simulate(newsvendor(), [buying(60, oversell=1), buying(50)], workers=1)
    assert "row 'stock'" in result.policies["buy 60"].failure and "replication" in str(result)
    assert result.policies["buy 60"].estimate is None and result.differences == []
    assert (result.replications, len(result.policies["buy 50"].objectives)) == (100, 100)


def test_an_infeasible_look_ahead_is_shortened_and_a_dead_end_is_a_failure():
    def stage(m):
        if m.stage:
            m.add(m.integer("whole") == m.data.count)
        m.minimize(m.variable("spare", upper=m.data.room if m.stage else 0))

    def result(room):
        tree = sbound.IndependentTree([{"count": [1, 2], "room": [0, room]}])
        return simulate(sbound.Problem(stage, tree), "mean-value", replications=8, workers=1)

    assert result(0).notes[0] == "mean-value looked less far in 8 decisions, to find a solution"
    assert "stage 1 of replication" in result(-1).policies["mean-value"].failure


def test_a_replication_depends_on_its_number_and_the_seed_alone():
    def objectives(policies, **options):
        return simulate(newsvendor(), policies, workers=1, **options).policies["monte-carlo"].objectives

    alone = objectives("monte-carlo", replications=3)
    assert objectives([buying(5), "monte-carlo"], replications=5)[:3] == alone
    assert not set(objectives("monte-carlo", replications=3, sample_seed=1)) & set(alone)


def test_a_run_out_of_time_claims_nothing():
    result = simulate(newsvendor(), time_limit=0, workers=1)
    assert (result.status, result.replications, result.differences) == ("time_limit", 0, [])
    assert "allow more time" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policies": ["quadratur"]}, "Did you mean 'quadrature'"),
        ({"policies": ["quadrature:3;2"]}, "NAME"),
        ({"policies": ["quadrature:0"]}, "from 1"),
        ({"policies": ["mean-value:3"]}, "takes no branches"),
        ({"policies": ["model"]}, "no policy of its own"),
        ({"policies": ["chance-constrained"]}, "for the clearing cases"),
        ({"policies": ["evpi", "EVPI"]}, "two policies"),
        ({"policies": []}, "at least one"),
        ({"policies": [lambda nodes: 3]}, "return a dictionary"),
        ({"replications": 1}, "at least 2"),
        ({"replications": 10**9}, "too many"),
        ({"confidence": 95}, "between 0 and 1"),
        ({"horizon": -1}, "--horizon"),
        ({"branches": [2.5]}, "--branches"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sbound.InputError, match=message):
        simulate(newsvendor(), workers=1, **options)


def test_bad_service_levels_and_huge_look_aheads():
    with pytest.raises(sbound.InputError, match=r"service level 'odd'.*one leading entry"):
        simulate(newsvendor(service_levels={"odd": lambda *_: [1, 2, 3]}), buying(1), workers=1)
    with pytest.raises(sbound.InputError, match="map each name"):
        simulate(newsvendor(service_levels=["sell"]))
    with pytest.raises(sbound.InputError, match="fewer branches"):
        simulate(sbound.load("semi-c1"), "monte-carlo:1000,1000")
