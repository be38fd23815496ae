"""A run that stalls or lacks a side says why, and what to try."""

import pytest
from scipy.stats import uniform

import sbound


def batches(m):
    stock, lots = m.state("stock"), m.integer("lots")
    m.add(stock.before + 10 * lots - stock.after == m.data.demand)
    m.minimize(10 * lots + 0.3 * stock.after)


def speculation(m):
    """Each scenario alone offers an endless profit, which the two together do not."""
    m.minimize(m.data.change * m.past("bet") if m.stage else 0 * m.variable("bet", lower=-float("inf")))


BATCHES = sbound.Problem(batches, sbound.IndependentTree([{"demand": [1, 4, 8]}] * 2, root={"demand": 3}))


def notes(problem, method, **options):
    result = sbound.bound(problem, method, workers=1, **options)
    return result, " | ".join(result.notes)


def test_cuts_that_stall_say_so():
    result, said = notes(BATCHES, sbound.Sddip(variant="continuous"), gap=1e-3)
    assert (result.status, result.gap > 0.05) == ("finished", True)
    assert "stalled at a gap of" in said
    assert "--layer-depth" in said


def test_a_default_effort_that_leaves_a_gap_says_how_to_go_on():
    result, said = notes(BATCHES, sbound.Sddip(variant="continuous"))
    assert result.gap > 0.05
    assert "--gap or --time-limit" in said


def test_a_run_that_closes_has_nothing_to_add():
    assert notes(BATCHES, "extensive")[0].notes == notes(BATCHES, "auto", gap=0.01)[0].notes == []


@pytest.mark.parametrize("method", ["auto", "groups", "cuts", "extensive"])
def test_a_run_that_is_cut_short_names_each_missing_side(method):
    problem = sbound.Problem(speculation, sbound.IndependentTree([{"change": [-1, 1]}]))
    result, said = notes(problem, method, time_limit=0)
    assert (result.lower, result.upper) == (None, None)
    assert "no lower bound: the run stopped" in said
    assert "no upper bound: the run stopped" in said


def test_unbounded_blocks_and_no_completion_are_named():
    problem = sbound.Problem(speculation, sbound.IndependentTree([{"change": [-1, 1]}]))
    result, said = notes(problem, sbound.Groups(block_size=1, completion="none"))
    assert (result.lower, result.upper) == (None, None)
    assert "no lower bound: some subproblem" in said
    assert "--completion none" in said


def test_a_sampled_policy_names_the_side_that_it_leaves_open_in_either_sense():
    def earn(m):
        m.maximize(m.data.price * m.variable("sell", upper=1))

    problem = sbound.Problem(earn, sbound.IndependentTree([{"price": [1, 2]}] * 2, root={"price": 1}))
    result, said = notes(problem, sbound.Sddip(evaluation="sample"))
    assert (result.lower, result.upper) == (None, pytest.approx(4))
    assert "no lower bound: the policy's cost was only sampled" in said


def test_saa_says_that_it_certifies_nothing():
    problem = sbound.Problem(batches, sbound.ContinuousTree([{"demand": uniform(0, 9)}], root={"demand": 3}))
    result, said = notes(problem, sbound.Saa(samples=4, replications=2, paths=8))
    assert result.upper is None
    assert "no upper bound: a sample proves none" in said
