"""Samples that miss a rare outcome, and so have no spread."""

import numpy as np
import pytest

import sbound
from sbound.core.estimates import estimate_notes, reported_estimate
from sbound.core.record import Estimate, ProvedPolicy, Record
from sbound.core.statistics import unseen_share


def repairs(chance, stages=3):
    """A breakdown is paid for a stage later. Nothing can be decided, so the optimum is plain."""

    def stage(m):
        broken = m.state("broken")
        m.add(broken.after == (m.data.breaks if m.stage else 0))
        m.minimize(10 + 1000 * broken.before)

    outcomes = {"breaks": [0, 1], "probability": [1 - chance, chance]} if chance else {"breaks": [0]}
    problem = sbound.Problem(stage, sbound.IndependentTree([outcomes] * (stages - 1)))
    return problem, 10 * stages + 1000 * chance * (stages - 2)


def width(interval):
    return interval["upper"] - interval["lower"]


def test_the_unseen_share_is_missed_as_often_as_one_side_may_be():
    assert (1 - unseen_share(12, 0.95)) ** 12 == pytest.approx(0.025)


@pytest.mark.parametrize("chance", [1e-5, 0])
def test_equal_paths_of_a_nested_policy_have_a_width_unless_nothing_is_random(chance):
    problem, optimum = repairs(chance, stages=9)
    result = sbound.bound(problem, sbound.Sddip(evaluation="sample"), workers=1)
    assert result.estimate["lower"] - 1e-9 <= optimum <= result.estimate["upper"] + 1e-9
    assert (width(result.estimate) > 1e-6) == ("did not vary" in str(result)) == bool(chance)


@pytest.mark.parametrize("chance", [1e-5, 0])
def test_so_do_those_of_a_simulation(chance):
    problem, optimum = repairs(chance)
    problem.service_levels = {"running": lambda nodes, decided: decided.broken < 0.5}
    result = sbound.simulate(problem, ["mean-value@0", "mean-value@1"], replications=12, workers=1)
    found = result.policies["mean-value@0"]
    assert found.estimate["lower"] <= optimum <= found.estimate["upper"]
    assert (width(found.estimate) > 0) == ("did not vary" in str(result)) == bool(chance)
    assert found.service_levels["running"]["lower"] == pytest.approx(0.025 ** (1 / 12) if chance else 1)
    assert result.differences[0].better is None


@pytest.mark.parametrize("chance", [1e-5, 0])
def test_so_do_those_of_saa(chance):
    problem, optimum = repairs(chance)
    result = sbound.bound(problem, sbound.Saa(samples=1, replications=2, paths=32), workers=1)
    assert result.estimate["lower"] <= optimum <= result.estimate["upper"]
    assert (width(result.estimate) > 0) == ("did not vary" in str(result)) == bool(chance)


@pytest.mark.parametrize(
    ("mean", "of", "ends"),
    [
        (7.0, "policy", (10, 14)),
        (9.5, "policy", (8.5, 10.5)),
        (25.0, "policy", (24, 26)),
        (25.0, "optimum", (14, 20)),
    ],
)
def test_an_estimate_that_a_bound_refutes_is_moved_and_says_so(mean, of, ends):
    root = np.zeros(1)
    record = Record(10.0, "", ProvedPolicy(20.0, "", root), estimate=Estimate(mean, 1.0, 0.95, 12, root, of))
    shown = reported_estimate(record)
    assert (shown.cost - shown.margin, shown.cost + shown.margin) == pytest.approx(ends)
    assert len(list(estimate_notes(record))) == (shown.cost != mean)
