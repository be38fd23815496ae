"""The components' floor under nested cuts, against extensive forms. SBOUND_TEST_SEEDS hunts further."""

import importlib
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import sbound
from sbound.decomposition.components import tuning as components
from sbound.decomposition.components.relaxation import cost_to_go, whole_lattice
from sbound.decomposition.components.solver import Accuracy
from sbound.decomposition.components.start import FindStartingPrices
from sbound.decomposition.cutting_planes import first_prices
from sbound.decomposition.cutting_planes.floor import FindFloors, SolveTopOnFloor
from sbound.decomposition.cutting_planes.siblings import sibling_slice
from sbound.portfolio.lineup import Entrant
from sbound.portfolio.relay import relay
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import assemble, decisions_by_level
from sbound.subproblem.slices import whole_tree
from sbound.value_functions.cost_to_go import CostToGo
from sbound.value_functions.segments import Segments
from sbound.value_functions.separable import SeparableCostToGo, Summand
from sbound.value_functions.tangents import tangent_cuts
from tests import coupled_problems as coupled
from tests.coupled_problems import coupled_problem
from tests.intervals import sides
from tests.problems.subproblems import exact, workspace

pytest.importorskip("numba")

SEEDS = range(*map(int, os.environ.get("SBOUND_TEST_SEEDS", "0:4").split(":")))
EXACT = Effort(1e-9)
NO_INDICES = np.zeros(0, np.int64)


def of_one_line(segments, count):
    summand = Summand(NO_INDICES, np.zeros((1, 0)), np.zeros(1, np.int64), np.ones(1), segments)
    return SeparableCostToGo(np.arange(count), np.zeros(count), (summand,))


def test_a_tangent_touches_the_convex_envelope():
    rng, count = np.random.default_rng(0), 12
    ends = np.sort(rng.uniform(-50, 50, (count, 9, 2)), axis=2)
    intercept, slope = rng.normal(0, 40, (count, 9)), rng.normal(0, 3, (count, 9))
    segments = Segments(np.arange(count).repeat(9), *ends.reshape(-1, 2).T, intercept.ravel(), slope.ravel())
    heights, states = intercept[:, :, None] + slope[:, :, None] * ends, rng.uniform(-15, 15, (count, 1))
    cuts = tangent_cuts(of_one_line(segments, count), np.arange(count), states)
    for node in range(count):
        mixing = [ends[node].ravel(), np.ones(18)]
        envelope = linprog(heights[node].ravel(), A_eq=mixing, b_eq=[states[node, 0], 1]).fun
        assert cuts.at(states)[node] == pytest.approx(envelope)


def test_a_function_without_ends_has_a_cut_only_if_some_line_stays_under_it():
    left, right = np.tile([-np.inf, 0.0], 2), np.tile([0.0, np.inf], 2)
    segments = Segments(np.array([0, 0, 1, 1]), left, right, np.ones(4), np.array([-2.0, 3, 3, -2]))
    cuts = tangent_cuts(of_one_line(segments, 2), np.array([0, 0, 1]), np.array([[-5.0], [4], [0]]))
    assert cuts.node.tolist() == [0, 1]
    assert np.append(cuts.intercept, cuts.slope) == pytest.approx([1, 1, -2, 3])


def test_a_cut_on_binary_states_touches_its_own_cell():
    cells, heights = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]), np.array([3.0, 9, 8, -4])
    segments = replace(Segments.zero(np.arange(4)), intercept=heights)
    summand = Summand(np.arange(2), cells, NO_INDICES, np.zeros(0), segments)
    function = SeparableCostToGo(np.arange(1), np.full(1, 10.0), (summand,))
    cuts = tangent_cuts(function, np.zeros(4, np.int64), cells)
    assert cuts.at(cells) == pytest.approx(10 + heights)


def priced(problem, seed):
    """A workspace, and the lattice with random prices near the relaxation's."""
    work, lattice = workspace(problem), whole_lattice(problem, ())
    start = FindStartingPrices(()).run(work)
    noise = np.random.default_rng(seed).normal(0, 0.2, lattice.rows.lower.shape)
    prices = lattice.by_node(start.prices) + noise * lattice.by_node(start.scales.price)
    return work, lattice, lattice.rows.allowed(prices)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tangent_lies_under_the_cost_of_a_subtree_at_every_state(seed):
    """The solver seeks the state that the parent can hand on at which the cut is highest over the cost."""
    problem, rng = coupled_problem(seed), np.random.default_rng(seed)
    work, lattice, prices = priced(problem, seed)
    floor = cost_to_go(lattice, 1, prices, Accuracy(1e-3, 100), work.watch)
    levels = whole_tree(problem.tree)
    whole, top = assemble(problem, levels), assemble(problem, levels[:2])
    columns = decisions_by_level(problem, levels, np.arange(len(whole.cost), dtype=float), np.zeros((1, 0)))
    handed_on = problem.outgoing(1, columns[1]).astype(np.int64)[0]
    # The first node's subtree, with the nodes above it at no cost to keep its state within reach.
    (first,), (stop,) = problem.tree.children(1, np.zeros(1, np.int64))
    below = sibling_slice(problem.tree, 2, first, stop, problem.tree.stages)
    program = assemble(problem, [*(replace(level, weight=0 * level.weight) for level in levels[:2]), *below])
    state = work.attempt(top, EXACT, need_point=True).point[handed_on]
    states = np.array([state, state + rng.uniform(0, 10, len(state))])
    cuts = tangent_cuts(floor, np.zeros(2, np.int64), states)
    assert len(cuts) == 2
    for intercept, slope in zip(cuts.intercept, cuts.slope, strict=True):
        cost = program.cost.copy()
        np.subtract.at(cost, handed_on, slope)
        assert intercept <= work.attempt(replace(program, cost=cost), EXACT).bound + 1e-4


@pytest.mark.parametrize("seed", SEEDS)
def test_the_top_on_the_floor_lies_between_the_bound_of_the_prices_and_the_optimum(seed):
    problem = coupled_problem(seed)
    work, lattice, prices = priced(problem, seed)
    bounds = []
    for stage in (1, 2):
        floor = cost_to_go(lattice, stage - 1, prices, Accuracy(1e-6, 400), work.watch)
        bounds.append(SolveTopOnFloor(CostToGo.unknown(problem, stage, False), floor, EXACT).run(work).bound)
    optimum = work.attempt(assemble(problem, whole_tree(problem.tree)), EXACT).bound
    assert -np.inf < bounds[0] <= bounds[1] + 1e-3 <= optimum + 2e-3


def two_plants(seed):
    return coupled_problem(seed, [coupled.lots, coupled.lots])


def relaxed_cost(result):
    return sides(result)[0] * (1 if result.sense == "min" else -1)


@pytest.mark.parametrize(("seed", "method"), [(1, sbound.Cuts), (3, sbound.Efv)])
def test_cuts_go_beyond_the_duality_gap_of_the_prices(seed, method, monkeypatch):
    monkeypatch.setattr(components, "RESTORED_INTEGERS", 0)
    problem, tasks, find = two_plants(seed), [], FindFloors.run
    monkeypatch.setattr(FindFloors, "run", lambda task, work: tasks.append(task) or find(task, work))
    result = sbound.bound(problem, method(layer_depth=1, passes=2), gap=0.04, workers=1)
    of_prices = relaxed_cost(sbound.bound(problem, "prices", workers=1))
    assert len(tasks) == 1
    assert of_prices + 1 < relaxed_cost(result) <= exact(problem) + 1e-4


def test_the_plant_has_the_bound_of_its_prices_before_any_pass():
    """Its own inequalities give 40,488, and `prices` has a plan that costs 42,600."""
    bounds = []

    class Enough(Exception):
        pass

    class Impatient(sbound.Cuts):
        def learn(self, run, learnt):
            bounds.append(run.record.relaxed)
            raise Enough

    with pytest.raises(Enough):
        sbound.bound(sbound.load("plan-c1"), Impatient(), gap=1e-3, workers=1)
    assert 42_400 < bounds[0] < 42_600


def test_auto_hands_on_the_prices_that_it_has_found(monkeypatch):
    monkeypatch.setattr(components, "RESTORED_INTEGERS", 0)  # or the prices would leave no gap
    found, find = [], FindFloors.run
    monkeypatch.setattr(FindFloors, "run", lambda task, work: found.append(task) or find(task, work))
    monkeypatch.setattr(first_prices, "_climb_in_cycles", lambda *_: pytest.fail("they were sought again"))
    entrants = [Entrant(sbound.Prices(), 1.0), Entrant(sbound.Cuts(layer_depth=1, passes=1), 1.0)]

    class Both(sbound.Extensive):
        def run(self, run):
            relay(run, entrants)

    result = sbound.bound(problem := two_plants(3), Both(), workers=1)
    assert len(found) == 1
    assert relaxed_cost(result) <= exact(problem) + 1e-4


def test_a_short_time_limit_is_not_spent_on_compiling(monkeypatch):
    monkeypatch.setattr(first_prices, "_climb_in_cycles", lambda *_: pytest.fail("it would compile"))
    monkeypatch.setattr(first_prices, "is_compiled", lambda: False)
    result = sbound.bound(two_plants(3), sbound.Cuts(layer_depth=1, passes=1), time_limit=100, workers=1)
    assert any("doctor --compile" in note for note in result.notes)


def test_compiled_kernels_are_found_on_disk():
    importlib.import_module("sbound.decomposition.components.kernels")
    assert first_prices.is_compiled()
    assert not importlib.import_module("sbound.compiling").is_on_disk([Path(__file__)])


def test_one_nodes_floor_serves_its_whole_stage_on_an_independent_tree():
    def stage(m):
        kinds = coupled.lots, coupled.backlog, coupled.machine
        costs, uses = zip(*(kind(m, at, np.full(5, 0.5)) for at, kind in enumerate(kinds)), strict=True)
        m.add(sum(uses) <= 22 + (extra := m.variable("extra")))
        m.minimize(sum(costs) + 8 * extra)

    outcomes = {"demand": [4, 17], "price": [1, 3], "probability": [0.3, 0.7]}
    problem = sbound.Problem(stage, sbound.IndependentTree([outcomes] * 3, root={"demand": 9, "price": 1}))
    method = sbound.Cuts(layer_depth=1, passes=1)
    without, floored = (sbound.bound(problem, method, gap=gap, workers=1).lower for gap in (None, 1e-6))
    assert without < floored <= exact(problem) + 1e-4
