"""Dual decomposition in the group method, against extensive forms that scipy solves."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import sbound
from sbound.decomposition.blocks import dual_decomposition
from sbound.decomposition.blocks.copies import Copies
from sbound.decomposition.blocks.covers import aligned_blocks, listed_blocks
from tests.intervals import sides
from tests.random_problems import random_case

PLAIN = {"recourse": "complete", "scale": 1.0, "spread": 1.0, "row_scale": 1.0}


def error(case, rounds, **options):
    """How far the relaxed side is from the optimum, after so many rounds with multipliers."""
    method = sbound.Groups(completion="none", block_gap=0, multiplier_rounds=rounds, **options)
    relaxed, _ = sides(result := sbound.bound(case.problem, method, workers=1))
    return (case.optimum - relaxed) * (1 if result.sense == "min" else -1)


def cover(case, kind):
    count, rng = len(case.leaves), np.random.default_rng(case.seed)
    return {
        "single": {"block_size": 1},
        "reference": {"block_size": 2, "blocks": "random", "reference": count // 2},
        "overlapping": {"blocks": [[scenario, int(rng.integers(count))] for scenario in range(count)]},
    }[kind]


def case_with_foresight(kind, **traits):
    """The first small case of several stages in which such blocks gain from foresight; and that gain."""
    cases = (random_case(seed, **PLAIN, tree="ragged", **traits) for seed in itertools.count())
    small = (case for case in cases if 3 <= len(case.leaves) <= 6 and case.tree.stages > 2)
    return next((case, gain) for case in small if (gain := error(case, 0, **cover(case, kind))) > 0.01)


@pytest.mark.parametrize("kind", ["single", "reference", "overlapping"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_linear_relaxation_s_multipliers_take_all_the_gain_from_foresight(kind, sense):
    case, gain = case_with_foresight(kind, integers=False, sense=sense)
    left = (1 - dual_decomposition.INSIDE) * gain
    assert -case.tolerance <= error(case, 1, **cover(case, kind)) <= left + case.tolerance


@pytest.mark.parametrize(("sense", "integers"), [("min", True), ("max", False)])
def test_the_bundle_alone_closes_most_of_the_gap_and_never_passes_the_optimum(monkeypatch, sense, integers):
    monkeypatch.setattr(dual_decomposition, "MOST_ITEMS", 0)
    case, gain = case_with_foresight("single", integers=integers, sense=sense)
    assert -case.tolerance <= error(case, 8, block_size=1) <= gain / 2


def test_blocks_that_prices_make_unbounded_lead_the_way_back(monkeypatch):
    """With no limit on the order, the best prices leave a block of low demand only just bounded."""
    monkeypatch.setattr(dual_decomposition, "MOST_ITEMS", 0)

    def stage(m):
        if m.stage == 0:
            m.minimize(m.variable("order"))
        else:
            m.add(m.past("order") + (short := m.variable("short")) >= m.data.demand)
            m.minimize(10 * short)

    problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [10, 20, 30, 100]}]))
    method = sbound.Groups(block_size=1, multiplier_rounds=12)
    result = sbound.bound(problem, method, workers=1)
    assert 98 <= result.lower <= 100 + 1e-6  # the optimum orders 100, and foresight pays 40
    assert result.upper == pytest.approx(100)
    assert not any("unbounded" in note for note in result.notes)


def test_the_rounds_end_where_feasible_blocks_can_never_agree():
    def stage(m):
        if m.stage == 0:
            m.minimize(m.binary("guess"))
        else:
            m.add(m.past("guess") == m.data.outcome)

    problem = sbound.Problem(stage, sbound.IndependentTree([{"outcome": [0, 1]}]))
    result = sbound.bound(problem, sbound.Groups(block_size=1, completion="none"), gap=0.01, workers=1)
    assert result.status == "infeasible"  # from the search for a conflict, once the rounds have ended


def test_the_cautious_first_stage_covers_every_block():
    """Each scenario needs one of three capacities, and no block's plan suits another's scenario."""

    def stage(m):
        if m.stage == 0:
            m.add((capacity := m.variable("capacity", 3)) <= 9 * m.binary("build"))
            m.minimize(capacity.sum())
        else:
            m.add(m.data.need * (1 - (refuse := m.binary("refuse"))) <= m.past("capacity"))
            m.minimize(100 * refuse)

    tree = sbound.IndependentTree([{"need": np.diag([1.0, 2.0, 3.0])}], root={"need": np.zeros(3)})
    method = sbound.Groups(block_size=1, policy_block_size=1, multiplier_rounds=1)
    result = sbound.bound(sbound.Problem(stage, tree), method, workers=1)
    assert result.upper == pytest.approx(6)
    assert result.upper_source == "completion of a first stage from the blocks"


@pytest.mark.parametrize("seed", range(6))
def test_prices_sum_to_exactly_zero_and_keep_doing_so_in_larger_blocks(seed):
    case, rng = random_case(seed, tree="ragged"), np.random.default_rng(seed)
    problem, count = case.problem, len(case.leaves)
    blocks = listed_blocks(case.tree, [[scenario, int(rng.integers(count))] for scenario in range(count)])
    copies = Copies.of(problem, blocks, (0, 1 / count))
    prices = copies.balanced(rng.normal(size=len(copies)) * 10.0 ** rng.integers(-8, 8, len(copies))).values
    assert prices.any()
    for variable in np.unique(copies.variable):
        assert sum(map(Fraction, prices[copies.variable == variable])) == 0
    larger = Copies.of(problem, aligned_blocks(case.tree, max(1, count // 2)), None)
    carried = larger.carried(prices, copies)
    assert np.bincount(larger.variable, carried) == pytest.approx(0, abs=1e-9 * np.abs(prices).max())


def test_multipliers_come_unasked_only_with_a_gap_or_a_time_limit():
    problem, method = sbound.load("mls-3-3", seed=1), sbound.Groups(block_size=3, completion="none")
    plain = sbound.bound(problem, method, workers=1)
    priced = sbound.bound(problem, method, gap=0.9 * plain.gap, workers=1)
    assert (plain.lower_source, priced.lower_source) == ("3 blocks", "3 blocks with multipliers")
    assert plain.lower < priced.lower <= sbound.bound(problem, "extensive", workers=1).upper


def test_a_run_with_multipliers_resumes_to_the_same_interval(tmp_path):
    problem, method = sbound.load("mls-2-3", seed=1), sbound.Groups(block_size=1, multiplier_rounds=3)
    first, again = (sbound.bound(problem, method, run=tmp_path / "run.h5", workers=1) for _ in range(2))
    assert first.lower_source == "4 blocks with multipliers"
    assert (again.lower, again.upper) == (first.lower, first.upper)
