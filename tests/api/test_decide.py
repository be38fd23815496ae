"""`decide`: at the tree's own paths, at other states and data, and its marginal values."""

import functools
import itertools
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.stats import randint, uniform

import sbound
from sbound import InputError, InputWarning
from sbound.storage.result import by_label
from tests.random_problems import random_case

_FOLDER = tempfile.TemporaryDirectory()
_NUMBERS = itertools.count()


def policy_of(problem, method="extensive", **options):
    run = Path(_FOLDER.name, f"{next(_NUMBERS)}.h5")
    sbound.bound(problem, method, run=run, workers=1, **options)
    return sbound.load_policy(run, problem)


def month(m, opening=12.0, sign=1, setups=False, extra=0.0):
    stock, make = m.state("stock", initial=opening, upper=60), m.variable("make", upper=40)
    late = m.variable("late", upper=30)
    m.add(stock.before + make + late - stock.after == m.data.demand + extra * (m.stage == 0), "balance")
    cost = (2 + m.stage) * make + 11 * late + 0.3 * stock.after + 5
    if setups:
        m.add(make <= 40 * (setup := m.binary("setup")))
        cost = cost + 30 * setup
    m.minimize(cost) if sign > 0 else m.maximize(-cost)


OUTCOMES = {"demand": [10, 33, 58], "probability": [0.5, 0.3, 0.2]}


def shop(stages=4, first=20.0, **settings):
    tree = sbound.IndependentTree([OUTCOMES] * (stages - 1), root={"demand": first})
    return sbound.Problem(functools.partial(month, **settings), tree)


@functools.cache
def shop_policy():
    return policy_of(shop())


def own_paths(policy, tree):
    return [policy.along(scenario) for scenario in range(tree.scenarios)]


@pytest.mark.parametrize(
    ("method", "risk"),
    [
        ("extensive", None),
        ("groups", None),
        ("cuts", None),
        ("prices", None),
        ("cuts", sbound.Cvar(0.8, 0.5)),
    ],
)
def test_the_trees_own_paths_give_the_walks_decisions_and_its_cost(method, risk):
    tree = sbound.SeededTree(
        [3, 2, 2], seed=4, demand=uniform(0, 55), probabilities=[[0.5, 0.2, 0.3], None, None]
    )
    problem = sbound.Problem(functools.partial(month, setups=True), tree)
    policy = policy_of(problem.with_risk(risk) if risk else problem, method, gap=0.2)
    paths = own_paths(policy, tree)
    for path in paths[::5]:
        for stage, walked in enumerate(path):
            assert (
                policy.decide(stage, data=walked.data, history=[each.data for each in path[:stage]]) == walked
            )
    result = policy.evaluate([[each.data for each in path] for path in paths], workers=1)
    assert result.objectives == pytest.approx([sum(each.objective for each in path) for path in paths])
    if risk is None:
        mean = np.dot(result.objectives, [path[-1].probability for path in paths])
        assert mean == pytest.approx(policy.value, rel=1e-9)


def test_siblings_with_the_same_data_keep_their_own_decisions():
    tree = sbound.SeededTree([4, 3, 2], seed=1, demand=lambda draws: 25 * draws.draw(randint(0, 3)))
    policy = policy_of(sbound.Problem(functools.partial(month, setups=True), tree))
    paths = own_paths(policy, tree)[::-1]
    result = policy.evaluate([[each.data for each in path] for path in paths], workers=1)
    assert result.mean == pytest.approx(policy.value, rel=1e-9)


def optimum(stages_left, stage, stock, demand, extra=0.0, sign=1):
    """Of the rest of `shop`, as a problem of its own."""

    def later(m):
        m.stage += stage
        month(m, stock, sign)

    tree = sbound.IndependentTree([OUTCOMES] * (stages_left - 1), root={"demand": demand + extra})
    return sbound.bound(sbound.Problem(later, tree), "extensive", workers=1).upper


@pytest.mark.parametrize("whole_items", [0, 200_000])
@pytest.mark.parametrize(("method", "sign"), [("sddp", 1), ("cuts", -1), ("extensive", 1)])
def test_marginal_values_and_duals_lie_between_the_one_sided_differences(
    method, sign, whole_items, monkeypatch
):
    monkeypatch.setattr("sbound.policies.out_of_sample.tuning.WHOLE_ITEMS", whole_items)
    policy = policy_of(shop(sign=sign), method, gap=1e-9)
    path = policy.along([2, 1])
    for stage, stock in enumerate([12.0, path[0]["stock"]]):
        demand = path[stage].data["demand"]
        decision = policy.decide(stage, state={"stock": stock}, data={"demand": demand})
        here, less, more = (
            optimum(4 - stage, stage, stock + step, demand, sign=sign) for step in (0, -0.01, 0.01)
        )
        low, high = sorted([(here - less) / 0.01, (more - here) / 0.01])
        assert low - 1e-5 <= decision.marginal_values["stock"] <= high + 1e-5
        assert decision.duals == {"balance": pytest.approx(-decision.marginal_values["stock"])}


@pytest.mark.parametrize("stage", [0, 1, 3])
def test_a_decision_at_a_new_state_and_data_is_optimal_from_there(stage):
    decision = shop_policy().decide(stage, state={"stock": 3.5}, data={"demand": 41.7})
    assert 3.5 + decision["make"] + decision["late"] - decision["stock"] == pytest.approx(41.7)
    outcomes = zip(*OUTCOMES.values(), strict=True) if stage < 3 else ()
    later = sum(
        chance * optimum(3 - stage, stage + 1, decision["stock"], demand) for demand, chance in outcomes
    )
    assert decision.objective + later == pytest.approx(optimum(4 - stage, stage, 3.5, 41.7))
    assert (decision.node, decision.probability) == ("", 0.0)


@pytest.mark.parametrize("stage", [0, 1])
def test_cuts_do_not_mislead_at_a_state_far_from_their_own(stage):
    def scarce(m):
        stock, make, late = m.state("stock", 2), m.variable("make", 2, upper=10), m.variable("late", 2)
        m.add(stock.before + make + late - stock.after == m.data.demand)
        m.minimize((make + 9 * late + 0.1 * stock.after).sum())

    tree = sbound.IndependentTree([{"demand": [20, 30]}] * 3, root={"demand": 20})
    policy = policy_of(sbound.Problem(scarce, tree), sbound.Cuts(layer_depth=1))
    # The run only met shortages, so by its cuts a glut of one item makes up for a lack of the other.
    decision = policy.decide(stage, state={"stock": [500, 25]}, data={"demand": 25})
    assert decision["make"] == pytest.approx([0, 10])


def test_the_cost_to_go_is_that_of_the_nearest_history():
    demand = [20, 10, 30, 0, 39]  # a low demand is followed by none, and a high one by much
    tree = sbound.ExplicitTree([None, 0, 0, 1, 2], [1, 0.5, 0.5, 1, 1], demand=demand)
    policy = policy_of(sbound.Problem(month, tree))
    low, high = (policy.decide(1, state={"stock": 0}, data={"demand": each})["stock"] for each in (14, 26))
    assert (low, high) == pytest.approx((0, 14))


def test_the_markov_state_follows_from_the_data():
    states = [{"demand": [4, 6]}, {"demand": [16, 18]}]
    tree = sbound.MarkovianTree([[{"demand": 5}], states, states], [[[0.5, 0.5]], [[1, 0], [0, 1]]])
    policy = policy_of(sbound.Problem(month, tree), "sddp")
    low, high = (policy.decide(1, state={"stock": 0}, data={"demand": each})["stock"] for each in (10, 12))
    assert (low, high) == pytest.approx((4, 16))


@pytest.mark.parametrize("method", ["extensive", "cuts", "sddp"])
def test_the_present_markov_state_counts_even_after_a_transition_that_the_chain_lacks(method):
    states = [{"demand": 4}, {"demand": 16}]
    stay = [[1, 0], [0, 1]]
    tree = sbound.MarkovianTree([[{"demand": 5}], *[states] * 3], [[[0.5, 0.5]], stay, stay])
    policy = policy_of(sbound.Problem(month, tree), method, gap=1e-9)
    decision = policy.decide(2, state={"stock": 0}, data={"demand": 12}, history=[{"demand": 4}])
    assert decision.marginal_values == {"stock": pytest.approx(-4)}
    assert decision["stock"] == pytest.approx(16)


def test_the_stage_follows_from_a_table_of_history():
    history = pandas.DataFrame({"stage": [1], "demand": [31.0]})
    expected = shop_policy().decide(2, data={"demand": 7}, history=[{"demand": 31}])
    assert shop_policy().decide(data={"demand": 7}, history=history) == expected


def test_a_table_of_whole_stocks_serves_fractional_demands():
    policy = policy_of(shop(6, setups=True), "sddp")
    decision = policy.decide(2, state={"stock": 59.5}, data={"demand": 3.3})
    assert (decision["setup"], decision["stock"]) == pytest.approx((0, 56.2))


def test_the_risk_of_the_total_is_rebuilt_from_the_history():
    def bet(m):
        risky = m.variable("risky", upper=float(m.stage == 2))
        m.minimize(m.data.loss * (m.past("risky") if m.stage == 3 else 1) + 0 * risky)

    stages = [{"loss": [0, 100]}, {"loss": [0]}, {"loss": [-3, 2]}]
    problem = sbound.Problem(bet, sbound.IndependentTree(stages, root={"loss": 0}))
    policy = policy_of(problem.with_risk(sbound.Cvar(0.75, 0.9)))
    # After a large loss the path is in the tail, where the bet's worse outcome decides.
    bets = [policy.decide(2, data={"loss": 0}, history=[{"loss": loss}])["risky"] for loss in (7, 99.5)]
    assert bets == pytest.approx([1, 0.25])
    with pytest.raises(InputError, match="give the history"):
        policy.decide(2, state={}, data={"loss": 0})


def test_marginal_values_under_a_limit_on_a_probability():
    loose = sbound.Dominance(1e4, probability=0.5, expected_excess=10, max_excess=100)
    limited, free = (policy_of(each) for each in (shop(2).with_risk(loose), shop(2)))
    for stage in (0, 1):  # the limit has binaries of its own at the last
        ours, theirs = (each.decide(stage, data={"demand": 55.5}) for each in (limited, free))
        assert ours.marginal_values == pytest.approx(theirs.marginal_values)
        assert ours.marginal_values["stock"] < 0


def test_older_values_of_a_variable_have_names_of_their_own():
    def stage(m):
        order, stock = m.variable("order", 2), m.state("stock", 2, lower=-99)
        m.add(stock.after == stock.before + m.past("order", 2, initial=4) - m.data.demand)
        m.minimize(order.sum() + 3 * m.variable("owed", 2).sum())

    policy = policy_of(
        sbound.Problem(stage, sbound.IndependentTree([{"demand": [1, 2]}] * 4, root={"demand": 1}))
    )
    state = {"stock": [1, 2], "order": [0, 0], "order(t-2)[0]": 5, "order(t-2)[1]": 7}
    decision = policy.decide(2, state=state, data={"demand": 1.5})
    assert decision["stock"] == [4.5, 7.5]
    assert set(decision.marginal_values) == {"stock", "order", "order(t-2)"}
    assert policy.decide(1, state={"order(t-2)": [0, 9]}, data={"demand": 1})["stock"] == [2, 11]


@pytest.mark.parametrize(
    ("headings", "data"),
    [
        ("Need[nuts],Need[bolts]", {"need": {"bolts": 7, "nuts": 5}}),
        ("Need[nuts],Need[bolts]", {"need": pandas.Series({"bolts": 7, "nuts": 5})}),
        ("Need[nuts],Need[bolts]", {"Need[bolts]": 7, "need[nuts]": 5}),
        ("need[1],need[2]", {"need[2]": 7, "need[1]": 5}),
        ("need[1],need[2]", {"need": [5, 7]}),
    ],
)
def test_an_array_of_a_table_goes_by_the_tables_headings(headings, data, tmp_path):
    def stage(m):
        m.minimize(m.variable("buy", 2, lower=m.data.need).sum())

    (tmp_path / "tree.csv").write_text(f"node,parent,probability,{headings}\na,,1,4,8\nb,a,1,6,6\n")
    policy = policy_of(sbound.Problem(stage, sbound.read_tree(tmp_path / "tree.csv")))
    assert list(by_label(policy.decide(1, data=data).variables).values()) == [5, 7]


def test_a_run_with_a_first_stage_only_still_decides():
    def stage(m):
        if m.stage == 0:
            m.maximize(-2 * m.variable("order", upper=100))
        else:
            m.add((sold := m.variable("sold", upper=m.data.demand)) <= m.past("order"), "supply")
            m.maximize(5 * sold)

    policy = policy_of(
        sbound.Problem(stage, sbound.ContinuousTree([{"demand": uniform(0, 100)}])), "sequential", gap=0.01
    )
    assert policy.decide(0).variables == policy.first_stage
    decision = policy.decide(1, data={"demand": 93.0})
    assert (decision["sold"], decision.marginal_values, decision.duals) == (
        policy.first_stage["order"],
        {"order": 5.0},
        {"supply": 5.0},
    )
    result = policy.evaluate(sample=60, workers=1)
    assert abs(result.mean - 90) < 1.5 * result.half_width < 45


@pytest.mark.parametrize("seed", [0, 2, 3, 4])
def test_random_problems_decide_their_own_paths_and_any_state(seed):
    problem = random_case(seed).problem
    policy = policy_of(problem)
    path = policy.along(problem.tree.scenarios - 1)
    decision = policy.decide(len(path) - 1, data=path[-1].data, history=[each.data for each in path[:-1]])
    assert decision == path[-1]
    json.dumps([decision.marginal_values, decision.duals], allow_nan=False)


def test_an_infeasible_stage_names_its_rows():
    with pytest.raises(InputError, match=r"(?s)stage 2: there is no feasible decision.*balance"):
        shop_policy().decide(2, state={"stock": 0}, data={"demand": 75})


def test_data_far_outside_the_tree_earns_a_warning():
    with pytest.warns(InputWarning, match="demand is 95, far outside the tree's range of 10 to 58"):
        shop_policy().decide(2, state={"stock": 60}, data={"demand": 95})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stage": 4}, "there is no stage 4; the stages count from 0 to 3"),
        ({"stage": -1}, "stage must be a whole number, counted from 0"),
        ({"stage": 2, "data": {"demand": 5}, "state": {"stock": 1e30}}, "the state stock is 1e.30"),
        ({"stage": 2, "data": {"demand": 5}}, "needs the state 'stock'; give it, or the history"),
        ({"stage": 1, "data": {"demnad": 5}}, "Did you mean 'demand'"),
        ({"stage": 1, "data": {}}, "lacks 'demand'"),
        ({"stage": 1, "data": {"demand": [1, 2]}}, r"shape \(\) in the model"),
        ({"stage": 1, "data": {"demand": None}}, "has a gap"),
        ({"stage": 1, "data": {"demand": 5}, "state": {"stok": 1}}, "Did you mean 'stock'"),
        ({"stage": 3, "data": {"demand": 5}, "history": [{"demand": 5}]}, "this one holds 1"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        shop_policy().decide(**arguments)


def test_a_fixed_decision_must_keep_to_the_limits_that_new_data_gives():
    def stage(m):
        m.maximize(m.variable("sold", upper=m.data.demand))

    problem = sbound.Problem(stage, sbound.IndependentTree([OUTCOMES], root={"demand": 20}))
    policy = policy_of(problem.with_first_stage({"sold": 18}))
    assert policy.decide(0, data={"demand": 19})["sold"] == 18
    with pytest.raises(InputError, match="a fixed decision lies outside"):
        policy.decide(0, data={"demand": 17})
