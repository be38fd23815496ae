"""Markovian and cyclic graphs, and a random first stage, mean what their finite trees and recursions do."""

import itertools

import numpy as np
import pytest

import sbound
from sbound.storage.sameness import describe
from sbound.subproblem.floor import cost_floor
from sbound.subproblem.reach import stage_box
from sbound.subproblem.separation import Separator
from sbound.subproblem.slices import whole_tree
from sbound.trees.discounting import least_totals
from sbound.trees.graph import GraphStage, PolicyGraph, policy_graph
from tests.graph_problems import DRY, WEATHER, WET, laps_written_out, markovian, store, store_optimum


def optimum(problem):
    result = sbound.bound(problem, "extensive", workers=1)
    assert result.gap <= 1e-6
    return result.upper


@pytest.mark.parametrize("initial", [0, 1, [0.25, 0.75]])
def test_a_markovian_tree_has_the_optimum_of_the_recursion(initial):
    result = sbound.bound(sbound.Problem(store, markovian(3, initial)), "extensive", workers=1)
    chances = initial if isinstance(initial, list) else np.eye(2)[initial]
    assert result.upper == pytest.approx(store_optimum(3, chances))
    assert (result.stages, result.first_stage) == (3, {})


def test_matrices_may_differ_by_stage_and_what_cannot_occur_is_left_out():
    def stage(m):
        m.minimize(m.variable("buy", lower=m.data.need, upper=100))

    stages = [[{"need": 1}], [{"need": 2}, {"need": 999}, {"need": 4}], [{"need": 8}, {"need": 16}]]
    tree = sbound.MarkovianTree(stages, [[[0.5, 0, 0.5]], [[1, 0], [1, 0], [0.5, 0.5]]])
    result = sbound.bound(sbound.Problem(stage, tree), "extensive", workers=1)
    assert result.upper == pytest.approx(1 + 3 + 0.75 * 8 + 0.25 * 16)
    assert (result.scenarios, result.first_stage) == (3, {"buy": 1.0})


def test_the_noise_of_a_markov_state_may_be_a_product():
    noise = [{"a": [1, 2], "probability": [0.25, 0.75]}, {"b": [[10, 20], [30, 40]]}]
    stage = policy_graph(sbound.MarkovianTree([[noise]], [[1]])).stages[1]
    assert stage.data.tolist() == [[1, 10, 20], [1, 30, 40], [2, 10, 20], [2, 30, 40]]
    assert stage.chance.tolist() == [0.125, 0.125, 0.375, 0.375]


def test_a_random_start_is_stage_0_to_the_users_functions():
    seen = []

    def stage(m):
        seen.append((m.stage, m.stages, m.last))
        stock, make = m.state("stock", initial=5), m.variable("make")
        m.add(stock.before + make - stock.after == m.data.demand)
        m.minimize([1, 10][m.stage] * make + m.past("make", initial=100))

    def just_in_time(nodes):
        assert nodes.stages == 2
        return {"make": nodes.data.demand - [5, 0][nodes.stage], "stock": 0}

    tree = sbound.IndependentTree([{"demand": [5, 15]}, {"demand": 2}], random_start=True)
    problem = sbound.Problem(
        stage, tree, policy=just_in_time, service_levels={"made": lambda n, x: x.make > 0}
    )
    assert seen == [(0, 2, False), (1, 2, True)]
    assert optimum(problem) == pytest.approx(100 + 2 * 7)
    simulated = sbound.simulate(problem, ["model"], replications=8, workers=1)
    assert set(simulated.policies["model"].objectives) == {120, 140}


def test_inequalities_never_see_the_empty_root():
    seen = []

    def little_stock(sub):
        seen.append((sub.stage.tolist(), (sub.parent < 0).tolist()))
        sub.add(sub.variables.stock <= 3 + 0 * sub.data.demand)

    problem = sbound.Problem(
        store, sbound.IndependentTree([DRY, DRY], random_start=True), inequalities=little_stock
    )
    levels = whole_tree(problem.tree)
    assert [len(Separator(problem, part).violated_by(np.full(12, 4.0))) for part in (levels, levels[:1])] == [
        6,
        0,
    ]
    assert seen == [([0, 0, 1, 1, 1, 1], [True] * 2 + [False] * 4)]


def test_a_random_start_keeps_its_numbers_on_a_generated_tree():
    problem = sbound.Problem(store, sbound.IndependentTree([DRY, DRY], random_start=True))
    assert sbound.info(sbound.discretize(problem, "monte-carlo", 1)).stages == 2


def delayed(lag, phase_of):
    """Orders arrive `lag` stages late, and a tally is a state of one stage of the cycle only."""

    def stage(m, weight=1.0):
        phase = phase_of(m.stage)
        stock, order, rush = m.state("stock", initial=2), m.variable("order", upper=4), m.variable("rush")
        m.add(stock.before + m.past("order", lag, initial=1) + rush - stock.after == m.data.demand)
        cost = (1 + phase) * order + 9 * rush + 0.2 * stock.after
        if phase == phase_of(-1):
            tally = m.state("tally", initial=3)
            m.add(tally.after == 0.5 * tally.before + order)
            cost = cost + 0.3 * tally.after
        m.minimize(weight * cost)

    return stage


@pytest.mark.parametrize(("opening", "period", "lag"), list(itertools.product([0, 2], [1, 3], [1, 2, 5])))
def test_a_cycle_reads_across_its_wrap_as_the_stages_written_out_do(opening, period, lag):
    def phase_of(stage):
        return stage if 0 <= stage < opening else opening + (stage - opening) % period if stage >= 0 else last

    last, horizon = opening + period - 1, 20
    demands = [{"demand": 1 + (2 * stage) % 5} for stage in range(opening + period)]
    stage = delayed(lag, phase_of)
    first_lap = sbound.IndependentTree(demands[1:], root=demands[0])
    cyclic = sbound.Problem(stage, sbound.CyclicTree(first_lap, discount=0.9, period=period))
    line = sbound.IndependentTree([demands[phase_of(at)] for at in range(1, horizon)], root=demands[0])
    finite = sbound.Problem(lambda m: stage(m, 0.9**m.stage), line)
    assert optimum(laps_written_out(cyclic, horizon)) == pytest.approx(optimum(finite))


@pytest.mark.parametrize("period", [1, 2])
def test_a_markovian_cycle_has_the_optimum_of_the_recursion(period):
    problem = sbound.Problem(store, sbound.CyclicTree(markovian(2), discount=0.8, period=period))
    graph = policy_graph(problem.tree)
    assert (len(graph.stages), graph.loop) == (4, 4 - period)
    expected = store_optimum(2, [1, 0], 0.8, 2 - period, steps=4)
    assert optimum(laps_written_out(problem, 5)) == pytest.approx(expected)


def test_a_cycle_keeps_the_markov_states_that_only_a_later_lap_reaches():
    ring = sbound.MarkovianTree([[{"x": at} for at in range(5)]], np.eye(5)[[1, 2, 3, 0, 0]], initial=0)
    graph = policy_graph(sbound.CyclicTree(ring, discount=0.5))
    assert [stage.data.ravel().tolist() for stage in graph.stages] == [[0], [0, 1, 2, 3]]
    assert (graph.loop, graph.stages[0].target.tolist(), graph.stages[1].target.tolist()) == (
        1,
        [1],
        [1, 2, 3, 0],
    )


def test_the_stage_function_sees_no_last_stage_in_a_cycle():
    seen = set()

    def stage(m):
        seen.add((m.stage, m.stages, m.last))
        store(m)

    sbound.Problem(stage, sbound.CyclicTree(markovian(2), discount=0.9))
    assert seen == {(0, 2, False), (1, 2, False)}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_floor_of_a_cycle_is_the_geometric_sum(sign):
    def stage(m):
        m.minimize(sign * m.variable("x", lower=m.data.x, upper=m.data.x))

    tree = sbound.IndependentTree([{"x": 2}, {"x": 3}], root={"x": 7})
    problem = sbound.Problem(stage, sbound.CyclicTree(tree, discount=[0.5, 1, 0.9]))
    lap = (2 + 3) / (1 - 0.9)
    floors = [cost_floor(problem, stage) for stage in range(4)]
    assert floors == pytest.approx(sign * np.array([7 + 0.5 * lap, lap, 3 + 0.9 * lap, lap]))


@pytest.mark.parametrize(("open_at", "finite"), [(0, [1, 2, 3]), (2, [])])
def test_a_stage_without_a_floor_spoils_those_that_lead_to_it(open_at, finite):
    def stage(m):
        m.minimize(m.variable("x", lower=-np.inf if m.stage == open_at else 1))

    problem = sbound.Problem(stage, sbound.CyclicTree(sbound.IndependentTree([{}, {}]), discount=0.5))
    assert [at for at in range(4) if cost_floor(problem, at) > -np.inf] == finite


@pytest.mark.parametrize("seed", range(5))
def test_the_least_totals_are_those_of_value_iteration(seed):
    rng = np.random.default_rng(seed)

    def stage(states, later, discount):
        own = GraphStage.ending(np.arange(states + 1), np.zeros((states, 0)), np.ones(states))
        own.discount[:] = rng.choice(discount, states)
        return own.with_matrix(1.0 * (rng.random((states, later)) < 0.6))

    graph = PolicyGraph((stage(1, 3, [1]), stage(3, 4, [1, 0.5]), stage(4, 3, [0.9, 0.6])), loop=1)
    costs, values = rng.normal(size=3), [np.zeros(each.markov_states) for each in graph.stages]
    for at in [2, 1, 0] * 300:
        own, later = graph.stages[at], values[graph.after(at)]
        ahead = [min(later[own.target[a:b]], default=0) for a, b in itertools.pairwise(own.first_edge)]
        values[at] = costs[at] + own.discount * ahead
    assert least_totals(graph, costs) == pytest.approx([each.min() for each in values])


def test_a_box_holds_the_state_in_every_lap():
    def stage(m):
        heap, capped = m.state("heap"), m.state("capped", upper=50)
        m.add([heap.after == heap.before + 1, capped.after <= capped.before + 1])
        m.minimize(heap.after)

    problem = sbound.Problem(stage, sbound.CyclicTree(sbound.IndependentTree([{}, {}]), discount=0.5))
    assert stage_box(problem, 0)[1][0] == pytest.approx([1, 1])
    assert [stage_box(problem, at)[1].tolist() for at in (1, 2, 3)] == [[[np.inf, 50]]] * 3


def test_every_part_of_a_graph_is_in_the_fingerprint():
    def cyclic(tree=None, **options):
        return sbound.CyclicTree(tree or markovian(2), **{"discount": 0.9} | options)

    trees = [
        markovian(2),
        markovian(2, initial=1),
        cyclic(),
        cyclic(discount=0.91),
        cyclic(discount=[1, 0.9]),
        cyclic(period=1),
        cyclic(transition=WEATHER[::-1]),
        cyclic(markovian(2, initial=1)),
        cyclic(sbound.MarkovianTree([[DRY, WET | {"price": 2.5}]] * 2, WEATHER, initial=0)),
    ]
    prints = [describe(sbound.Problem(store, tree))["fingerprint"] for tree in [*trees, cyclic()]]
    assert len(set(prints)) == len(trees)
    assert prints[-1] == prints[2]


def test_a_long_chain_is_described_without_its_node_numbers():
    def stage(m):
        m.minimize(m.variable("buy", lower=m.data.demand) * np.maximum(m.data.price, 3))

    about = sbound.info(sbound.Problem(stage, markovian(200)))
    assert (about.stages, about.ranges["costs"], about.ranges_sampled) == (200, [3, 5], False)
    assert about.scenarios == 2 * 5**199


TWO = [[DRY, WET]] * 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sbound.MarkovianTree([], WEATHER), "at least one"),
        (lambda: sbound.MarkovianTree([DRY, WET], WEATHER), "stage 0 must be a list"),
        (lambda: sbound.MarkovianTree([[DRY, {"price": 1}]], WEATHER), "give each the same"),
        (lambda: sbound.MarkovianTree([[DRY, WET | {"price": [1, 2]}]], WEATHER), "stage 0, Markov state 1"),
        (lambda: sbound.MarkovianTree(TWO, WEATHER), "initial must be"),
        (lambda: sbound.MarkovianTree(TWO, WEATHER, initial=2), "from 0 to 1"),
        (lambda: sbound.MarkovianTree(TWO, WEATHER, initial=[0.5, 0.4]), "initial: the probabilities sum"),
        (lambda: sbound.MarkovianTree(TWO, WEATHER.T, initial=0), "transpose"),
        (lambda: sbound.MarkovianTree(TWO, [[1, 0], [0.5, 0.4]], initial=0), "row 1 .* sum to 0.9"),
        (lambda: sbound.MarkovianTree(TWO, [[1, 0], [1.5, -0.5]], initial=0), "row 1 .* is -0.5"),
        (lambda: sbound.MarkovianTree(TWO, [[1, 0], [1]], initial=0), "regular array"),
        (lambda: sbound.MarkovianTree(TWO, np.eye(3), initial=0), r"shape \(3, 3\), and needs \(2, 2\)"),
        (lambda: sbound.MarkovianTree(TWO, [WEATHER] * 2, initial=0), "2 matrices for 2 stages"),
        (lambda: sbound.MarkovianTree(TWO, [0.5, 0.5], initial=0), "must be a matrix"),
        (lambda: sbound.MarkovianTree(TWO, None, initial=0), "must be a matrix"),
        (lambda: sbound.CyclicTree(markovian(), discount=1), "no discount"),
        (lambda: sbound.CyclicTree(markovian(), discount=[0.9, 1, 1], period=2), "no discount"),
        (lambda: sbound.CyclicTree(markovian(), discount=0), "above 0"),
        (lambda: sbound.CyclicTree(markovian(), discount=np.nan), "above 0"),
        (lambda: sbound.CyclicTree(markovian(), discount=[0.9, 0.9]), "one for each of the tree's 3 stages"),
        (lambda: sbound.CyclicTree(markovian(), discount=0.9, period=4), "from 1 to the tree's 3"),
        (lambda: sbound.CyclicTree(sbound.SeededTree([2]), discount=0.9), "takes an IndependentTree"),
        (
            lambda: sbound.CyclicTree(sbound.MarkovianTree(TWO, [WEATHER], initial=0), discount=0.9),
            "give Cyc",
        ),
        (lambda: sbound.IndependentTree([DRY], root={"price": 1}, random_start=True), "there is no root"),
        (lambda: sbound.Problem([store] * 4, markovian()), "4 stage functions for a tree of 3 stages"),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(sbound.InputError, match=message):
        build()
