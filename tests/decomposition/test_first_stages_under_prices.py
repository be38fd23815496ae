"""The steps on the top of a tree, and the solves of its second stage a branch at a time."""

import math
from dataclasses import replace

import numpy as np
import pytest

import sbound
from sbound.decomposition.components import second_stage, tuning
from sbound.decomposition.components.horizon import part_of
from sbound.decomposition.components.relaxation import cost_to_go, local_oracle, whole_lattice
from sbound.decomposition.components.solver import Accuracy
from sbound.decomposition.components.start import FindStartingPrices
from sbound.decomposition.components.top import ClimbTop
from sbound.methods.prices import tuning as turns
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import NO_STATE
from tests.coupled_problems import coupled_problem, independent_tree, lots
from tests.methods.test_prices import SEEDS, assert_around, optimum_of
from tests.problems.subproblems import workspace

pytest.importorskip("numba")


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_the_top_proves_what_its_prices_prove_on_the_whole_tree(seed, depth, monkeypatch):
    monkeypatch.setattr(tuning, "TOP_STEPS", 10)
    work = workspace(problem := coupled_problem(seed))
    start, lattice = FindStartingPrices(()).run(work), whole_lattice(problem, ())
    prices, accuracy = lattice.rows.allowed(lattice.by_node(start.prices)), Accuracy(1e-8, 450)
    found = ClimbTop((), prices, start.scales, accuracy, depth).run(work).priced
    oracle = local_oracle(lattice, lambda: lattice.every_node, NO_STATE, accuracy, work.watch)
    assert found.bound == pytest.approx(oracle(found.prices)[0], rel=1e-7)
    assert found.bound >= oracle(prices)[0] - 1e-6


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_the_branches_bound_the_optimum_on_a_ragged_tree(seed):
    work = workspace(problem := coupled_problem(seed))
    start, lattice = FindStartingPrices(()).run(work), whole_lattice(problem, ())
    prices, weights = lattice.rows.allowed(lattice.by_node(start.prices)), lattice.layers[1].weight
    future, mean = cost_to_go(lattice, 1, prices, Accuracy(1e-3, 20), work.watch), 0.0
    for node, weight in zip(future.nodes[:, None], weights, strict=True):
        own = replace(part_of(future, node), nodes=node)
        mean += weight * second_stage.SolveBranch(own, 1.0, Effort()).run(work).bound
    cost = optimum_of(problem) * (1 if problem.sense == "min" else -1)
    assert -math.inf < mean <= cost + 1e-6 * abs(cost)


def test_the_branches_of_a_root_with_one_child_give_the_optimum():
    """With no coupling rows the costs-to-go are exact, and no other child wants another root."""
    problem = coupled_problem(0, [lots], joined=False, tree=lambda rng: independent_tree(rng, (1, 2)))
    work, lattice = workspace(problem), whole_lattice(problem, ())
    future = cost_to_go(lattice, 1, np.zeros(lattice.rows.lower.shape), Accuracy(1e-8, 450), work.watch)
    cost = optimum_of(problem) * (1 if problem.sense == "min" else -1)
    assert second_stage.SolveBranch(future, 1.0, Effort(1e-9)).run(work).bound == pytest.approx(cost)


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_the_branches_bound_the_optimum(seed, monkeypatch):
    bounds, solve = [], second_stage.SecondStage._solve_branches

    def watched(*arguments):
        bounds.append((found := solve(*arguments)).bound)
        return found

    monkeypatch.setattr(second_stage.SecondStage, "_solve_branches", watched)
    monkeypatch.setattr(second_stage, "needs_branches", lambda _: True)
    monkeypatch.setattr(tuning, "RESTORED_INTEGERS", 0)
    monkeypatch.setattr(turns, "SLOW_CYCLE", math.inf)
    monkeypatch.setattr(turns, "DEFAULT_SECONDS", 0.5)
    problem = sbound.load("mcap-2-3-2-4", seed=seed)
    assert_around(sbound.bound(problem, "prices", workers=1), optimum := optimum_of(problem))
    assert 0.9 * optimum <= max(bounds) <= optimum * (1 + 1e-9)
