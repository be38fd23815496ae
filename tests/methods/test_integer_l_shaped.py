"""Branching on the first stage, against a search of every first stage and every recourse."""

import itertools
import os
from dataclasses import dataclass

import numpy as np
import pytest

import sbound
from bench.server_location import problem as server_location
from sbound.decomposition.integer_l_shaped import tuning
from sbound.decomposition.integer_l_shaped.engine import SOURCE, has_few_integer_states
from sbound.portfolio.lineup import lineup
from tests.intervals import sides

SEEDS = range(*map(int, os.environ.get("SBOUND_TEST_SEEDS", "0:6").split(":")))
LOWEST, HIGHEST = np.array([0, 0, -1]), np.array([1, 1, 1])


@dataclass
class Plant:
    """Choose whole capacities, some of which need a permit. Then meet demands in whole batches."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.sign, self.unit = (1, -1)[self.seed % 2], (1.0, 1.0, 1e-4, 1e4)[self.seed % 4]
        self.has_recourse = self.seed % 3 > 0
        self.price, self.upkeep = rng.uniform(-1, 4, 3), rng.uniform(0, 1, 3)
        self.batch, self.gives = rng.uniform(2, 5, (2, 3)), rng.uniform(0, 4, (2, 3))
        self.demand, self.cost = rng.uniform(3, 11, (4, 2)), rng.uniform(2, 6, (4, 3))
        self.probability = rng.dirichlet(np.ones(4))

    @property
    def problem(self):
        objective = {1: "minimize", -1: "maximize"}[self.sign]

        def build(m):
            size, permit = m.integer("size", 3, lower=LOWEST, upper=HIGHEST), m.binary("permit")
            m.add(size.sum() <= 1 + 1.5 * permit)
            getattr(m, objective)(self.sign * self.unit * (self.price @ size + 1.3 * permit + 7))

        def operate(m):
            batches, size = m.integer("batches", 3, upper=1), m.past("size")
            short = m.variable("short", 2, upper=np.inf if self.has_recourse else 0)
            m.add(self.batch @ batches + self.gives @ size + short >= m.data.demand)
            cost = m.data.cost @ batches + 9 * short.sum() + self.upkeep @ size
            getattr(m, objective)(self.sign * self.unit * cost)

        fields = {"demand": self.demand, "cost": self.cost}
        fields = {name: np.concatenate([0 * rows[:1], rows]) for name, rows in fields.items()}
        tree = sbound.ExplicitTree([None, 0, 0, 0, 0], [1, *self.probability], **fields)
        return sbound.Problem([build, operate], tree)

    def cost_of(self, size):
        total = (self.price + self.upkeep) @ size + [0, 1.3, np.inf][max(size.sum() - 1, 0)] + 7
        batches = np.array(list(itertools.product([0, 1], repeat=3)))
        for demand, cost, probability in zip(self.demand, self.cost, self.probability, strict=True):
            short = np.maximum(demand - self.gives @ size - batches @ self.batch.T, 0).sum(axis=1)
            penalty = 9 * short if self.has_recourse else np.where(short > 0, np.inf, 0)
            total += probability * (batches @ cost + penalty).min()
        return total

    @property
    def optimum(self):
        sizes = itertools.product(*map(range, LOWEST, HIGHEST + 1))
        return self.sign * self.unit * min(self.cost_of(np.array(size)) for size in sizes)


@pytest.mark.parametrize("seed", SEEDS)
def test_branching_alone_meets_the_optimum(seed):
    plant = Plant(seed)
    result = sbound.bound(plant.problem, "groups", gap=1e-6, workers=1)
    if np.isinf(plant.optimum):
        assert result.status == "infeasible"
        return
    assert sides(result) == pytest.approx((plant.optimum, plant.optimum), rel=2e-6)
    assert (result.lower_source, result.upper_source)[:: plant.sign][0] == SOURCE


@pytest.mark.parametrize("seed", SEEDS)
def test_an_early_stop_holds_the_optimum(seed):
    plant = Plant(seed)
    if np.isfinite(plant.optimum):
        result, slack = sbound.bound(plant.problem, "groups", gap=0.1, workers=1), 2e-6 * abs(plant.optimum)
        assert result.lower - slack <= plant.optimum <= result.upper + slack
        assert result.gap <= 0.1


def test_groups_of_several_children_meet_the_extensive_form_and_the_policy_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "EARLY_POLICY", 0.0)
    problem = server_location(sites=4, clients=6, scenarios=20)
    result = sbound.bound(problem, "groups", gap=1e-4, workers=1, run=tmp_path / "run.h5")
    optimum = sbound.bound(problem, "extensive", workers=1).upper
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum), rel=1.1e-4)
    assert (result.lower_source, result.upper_source) == (
        SOURCE,
        "completion of a first stage from branching",
    )
    assert sbound.verify(tmp_path / "run.h5", problem, workers=1).status == "verified"


def test_it_takes_only_a_few_whole_states_with_limits_and_then_goes_first_in_auto():
    def with_states(declare):
        def stage(m):
            m.minimize(m.past("x").sum() if m.stage else declare(m).sum())

        return sbound.Problem(stage, sbound.IndependentTree([{"demand": [1, 2]}]))

    assert has_few_integer_states(with_states(lambda m: m.integer("x", 3, upper=9)))
    assert not has_few_integer_states(with_states(lambda m: m.integer("x", 3)))
    assert not has_few_integer_states(with_states(lambda m: m.variable("x", 3, upper=9)))
    assert not has_few_integer_states(with_states(lambda m: m.binary("x", 200)))
    assert lineup(server_location(5, 10, 20))[0].method.name == "groups"


def test_a_root_with_many_more_integers_than_a_child_goes_to_cuts_first():
    def stage(m):
        m.minimize(m.binary("y") - m.past("x").sum() if m.stage else m.binary("x", 300).sum())

    problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [1, 2]}]))
    assert lineup(problem)[0].method.name == "cuts"
