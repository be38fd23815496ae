"""Which methods `auto` picks, and that sharing a run among them keeps every promise."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

import sbound
from sbound import Cuts, Efv, Groups
from sbound.core.record import Estimate, Record, Side
from sbound.portfolio import auto, race, tuning
from sbound.portfolio.lane import Lane, log_gap
from sbound.portfolio.lineup import Entrant, lineup
from sbound.portfolio.windows import Windows
from tests.intervals import assert_holds, sides
from tests.random_problems import random_case

SEEDS = range(*map(int, os.environ.get("SBOUND_TEST_SEEDS", "0:4").split(":")))
DIVIDED = (
    Cuts(layer_depth=1, siblings=2, passes=2),
    Groups(block_size=2, policy_block_size=2, starts=1),
    Efv(layer_depth=1, passes=1),
    Windows(),
)
"""They divide even a tiny tree, and end by themselves."""


def enter(monkeypatch, *methods):
    monkeypatch.setattr(auto, "lineup", lambda _: [Entrant(method, 1.0) for method in methods])


def untailored(name):
    problem = sbound.load(name, settings={"heuristic": False})
    problem.bellman = None
    return problem


@pytest.mark.parametrize(
    ("problem", "favourite"),
    [
        (sbound.load("mls-3-4"), "extensive"),
        (sbound.load("mls-10-7"), "grid"),
        (untailored("mls-10-7"), "prices"),
        (untailored("mcap-5-6-2-3"), "prices"),
        (sbound.load("mcap-3-4-5-10"), "prices"),
        (sbound.load("supply-1-7"), "cuts"),
        (sbound.load("reman-4-10-1"), "prices"),
        (sbound.load("plan-c25"), "prices"),
        (sbound.load("substitution-5"), "sequential"),
    ],
)
def test_size_and_structure_choose_the_favourite(problem, favourite):
    assert lineup(problem)[0].method.name == favourite


def test_no_solve_at_every_node_comes_before_the_plan_of_prices(monkeypatch):
    monkeypatch.setattr("sbound.methods.prices.method.is_compiled", lambda: True)
    monkeypatch.setattr("sbound.policies.simple.MyopicPolicy.decide", lambda *_: pytest.fail("it was tried"))
    assert sbound.bound(sbound.load("plan-c1"), gap=0.2, workers=1).upper_source.startswith("prices")


def test_no_method_that_visits_every_node_enters_on_a_vast_independent_tree():
    names = {entrant.method.name for entrant in lineup(sbound.load("reman-12-10-1"))}
    assert {"cuts", "sddip"} <= names
    assert not {"groups", "windows", "extensive"} & names


def test_a_small_problem_goes_straight_to_the_extensive_form():
    result = sbound.bound(sbound.load("mls-3-4"), workers=1)
    assert result.gap <= 1e-6
    assert result.lower_source.startswith("extensive: ")


@pytest.mark.parametrize("time_limit", [None, 1e6])
@pytest.mark.parametrize("seed", SEEDS)
def test_methods_that_share_cuts_and_policies_hold_the_optimum(seed, time_limit, monkeypatch):
    """Under the limit each turn is over at once, so the methods pause wherever they can."""
    for share in ("FIRST_TURN", "TRIAL", "TURN"):
        monkeypatch.setattr(tuning, share, 1e-12)
    enter(monkeypatch, *DIVIDED[seed % 3 :], *DIVIDED[: seed % 3])
    case = random_case(seed, integers=True)
    result = sbound.bound(case.problem, workers=1, time_limit=time_limit)
    if case.optimum is None:
        assert (result.status, sides(result)[1]) == ("infeasible", None)
        return
    assert result.status == "finished"
    assert_holds(result, case.optimum, case.tolerance, case.trivial_bound, context=case)


def test_methods_side_by_side_on_two_workers_hold_the_optimum(monkeypatch):
    monkeypatch.setattr(tuning, "SPARE_WEIGHT", 0.0)
    monkeypatch.setattr(tuning, "GRACE", 0.0)  # so a task is recalled as soon as it is in the way
    enter(monkeypatch, *DIVIDED)
    case = random_case(1, integers=True, recourse="complete")
    result = sbound.bound(case.problem, workers=2, time_limit=1e6)
    assert result.status == "finished"
    assert_holds(result, case.optimum, case.tolerance, case.trivial_bound, context=case)


def test_every_favourite_has_a_turn_however_much_the_first_gains(monkeypatch):
    monkeypatch.setattr(tuning, "FIRST_TURN", 1e-12)
    monkeypatch.setattr(tuning, "NEARLY_SMALL_INTEGERS", 0)
    monkeypatch.setattr(Lane, "worth", lambda lane: lane.seconds)
    enter(monkeypatch, Groups(block_size=1, policy_block_size=1), sbound.Extensive())
    monkeypatch.setattr(Groups, "_round", lambda *_: pytest.fail("the extensive form had to wait"))
    assert sbound.bound(untailored("mls-3-4"), workers=1, time_limit=1e6, gap=1e-5).status == "gap_reached"


@pytest.mark.parametrize("is_specialist", [True, False])
def test_a_specialist_that_holds_both_sides_is_not_interrupted(is_specialist):
    contender = SimpleNamespace(promise=1.0, method=Cuts(), holds_bound=True, has_own_policy=True)
    first = SimpleNamespace(contender=contender, holds_interval=True, seconds=20.0, is_tried=True)
    other = SimpleNamespace(contender=contender, is_tried=False, worth=lambda: 0.5)

    def chosen():
        return race._next_lane([first, other], [first] * is_specialist, Side.NEITHER, 100.0)

    assert chosen() is (first if is_specialist else other)
    first.seconds = 60.0
    for worth, expected in ((0.9, first if is_specialist else other), (0.1, other)):
        first.worth = lambda worth=worth: worth
        assert chosen() is expected
    assert lineup(untailored("mcap-5-6-2-3"))[0].is_specialist


@pytest.mark.parametrize(
    ("holds_bound", "has_own_policy", "seconds", "goes_on"),
    [
        (True, False, 20.0, True),
        (True, False, 60.0, False),
        (False, False, 20.0, False),
        (True, True, 20.0, False),
    ],
)
def test_a_specialist_that_holds_the_bound_has_half_the_time_for_a_first_policy(
    holds_bound, has_own_policy, seconds, goes_on
):
    own = SimpleNamespace(promise=1.0, method=Cuts(), holds_bound=holds_bound, has_own_policy=has_own_policy)
    first = SimpleNamespace(
        contender=own, seconds=seconds, is_tried=True, holds_interval=False, has_overrun=False
    )
    other = SimpleNamespace(contender=own, is_tried=False)
    assert race._next_lane([first, other], [first], Side.NEITHER, 100.0) is (first if goes_on else other)


def test_a_tree_too_large_to_walk_goes_to_a_method_that_needs_no_walk(monkeypatch):
    def stage(m):
        stock = m.state("stock", initial=0, upper=10)
        bought, short = m.variable("bought", upper=10), m.variable("short")
        m.add(stock.after <= bought)
        if m.stage:
            m.add(stock.before + short >= m.data.demand)
        m.minimize(bought + 3 * short)

    problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": range(10)}] * 9))
    promises = {entrant.method.name: entrant.promise for entrant in lineup(problem)}
    assert (promises["sddp"], promises["cuts"]) == (1, 0)
    monkeypatch.setattr(Cuts, "learn", lambda *_: pytest.fail("a method that needs a walk went first"))
    result = sbound.bound(problem, workers=1, time_limit=600, gap=0.99)
    optimum = 9 * (6 + 3 * (1 + 2 + 3) / 10)  # a newsvendor at each stage
    assert result.lower - 1e-6 <= optimum <= result.upper + 1e-6


def test_each_side_names_its_method_and_the_run_says_why_it_stopped(monkeypatch):
    enter(monkeypatch, Groups(block_size=1, policy_block_size=1), Windows())
    result = sbound.bound(untailored("mls-3-4"), workers=1)
    assert result.lower_source.startswith("groups: ")
    assert result.upper_source.partition(": ")[0] in ("groups", "windows")
    assert "stopped because more work would gain little" in " ".join(result.notes)


def test_with_no_limit_neither_workers_nor_a_resume_change_the_result(monkeypatch, tmp_path):
    monkeypatch.setattr(tuning, "SMALL_INTEGERS", 0)
    problem, file = untailored("mcap-2-3-2-2"), tmp_path / "run.h5"
    alone = sbound.bound(problem, workers=1)
    sbound.bound(problem, workers=1, gap=0.9, run=file)
    resumed = sbound.bound(problem, workers=2, run=file)
    assert (alone.lower, alone.upper, alone.notes) == (resumed.lower, resumed.upper, resumed.notes)
    assert sbound.verify(file, problem, workers=1).recomputed == pytest.approx(alone.upper)


def test_a_gap_is_pursued_past_the_default_effort(monkeypatch):
    monkeypatch.setattr(tuning, "SMALL_INTEGERS", 0)
    problem = untailored("mcap-2-3-2-2")
    result = sbound.bound(problem, workers=1, gap=1e-6)
    assert result.status == "gap_reached"
    assert result.upper == pytest.approx(sbound.bound(problem, "extensive", workers=1).upper, rel=2e-6)


def test_a_narrowing_sampled_gap_counts_as_half_the_progress_of_a_certified_one():
    def sampled(cost, of="policy"):
        return log_gap(Record(90.0, estimate=Estimate(cost, 1.0, 0.95, 32, np.zeros(0), of)))

    assert sampled(179.0) - sampled(99.0) == pytest.approx(np.log(0.5 / 0.1) / 2)
    assert sampled(99.0, "optimum") == log_gap(Record(90.0))
