"""A seeded sample of the differential campaign, and tests that the campaign is able to fail."""

import dataclasses
import functools
import itertools
import math
import subprocess
import sys
from collections import Counter
from random import Random
from types import SimpleNamespace

import pytest

import sbound
from bench.campaign import runs
from bench.campaign.judge import FAILURES, judge
from bench.campaign.methods import BOTH, METHODS
from bench.campaign.reference import cases
from bench.campaign.reference.answer import Answer, Unsure
from bench.campaign.reference.extensive import extensive_form
from bench.campaign.reference.laws import Histogram, Smooth, lattice
from bench.campaign.reference.newsvendor import Item
from bench.campaign.reference.program import SECOND_SOLVER, Program, highs, solve
from bench.campaign.runs import MODES, Outcome, carry_out, draw_run
from bench.campaign.summary import objections, table
from bench.campaign.workers import outcomes
from sbound.api.bound import METHODS as PACKAGE_METHODS
from tests.support import ROOT

DRAWN = [name for name, entry in METHODS.items() if entry.weight]
TOPICS = [*DRAWN, *cases.KINDS, *MODES]
RUNS_PER_TOPIC = 2


@functools.cache
def sample():
    """The first few runs of each method, kind and mode. A run counts for one topic, so that they differ."""
    chosen = {topic: [] for topic in TOPICS}
    for run in map(draw_run, range(0, 5000, 3)):
        for topic in (run.method, run.kind, run.mode):
            if len(chosen[topic]) < RUNS_PER_TOPIC:
                chosen[topic].append(run)
                break
        if all(len(each) == RUNS_PER_TOPIC for each in chosen.values()):
            return chosen
    raise AssertionError(f"too seldom drawn: {[t for t in TOPICS if len(chosen[t]) < RUNS_PER_TOPIC]}")


@pytest.mark.parametrize("topic", TOPICS)
def test_a_sample_of_the_campaign_passes(topic, monkeypatch):
    monkeypatch.setattr(runs, "CPU_SECONDS", 3)  # a slow machine must still finish most runs
    found = [carry_out(run.seed) for run in sample()[topic]]
    expected = {"right"} if topic not in METHODS or METHODS[topic].certifies else {"right", "partial"}
    # Not every method proves that a problem has no optimum, and the first runs may all be of that kind.
    more = (run for run in map(draw_run, range(1, 5000, 3)) if topic in (run.method, run.kind, run.mode))
    while len(found) < 2 * RUNS_PER_TOPIC and not expected & {each.grade for each in found}:
        found.append(carry_out(next(more).seed))
    report = "\n".join(map(str, found))
    assert not any(each.grade in FAILURES for each in found), report
    assert expected & {each.grade for each in found}, report


def test_every_method_of_the_package_is_in_the_campaign():
    assert {name.split()[0] for name in METHODS} == set(PACKAGE_METHODS)


def test_the_reference_imports_nothing_from_the_package():
    names = [path.stem for path in (ROOT / "bench" / "campaign" / "reference").glob("[a-z]*.py")]
    script = ["import sys", "sys.modules['sbound'] = None", "import bench.campaign.smps"]
    script += [f"import bench.campaign.reference.{name}" for name in names]
    script += ["from bench.campaign.reference import cases"]
    script += ["print(sum(cases.draw_case(n).answer.size > 0 for n in range(len(cases.KINDS))))"]
    done = subprocess.run([sys.executable, "-c", "\n".join(script)], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split()[-1:] == [str(len(cases.KINDS))], done.stderr


@pytest.mark.parametrize("solver", [highs, SECOND_SOLVER])
@pytest.mark.parametrize(
    ("lower", "upper", "optimum"), [(0, 7.5, -3), (4.5, 5.5, math.inf), (0, math.inf, -math.inf)]
)
def test_the_reference_gives_optima_and_verdicts(solver, lower, upper, optimum):
    program = Program()
    whole = program.column(0, math.inf, integer=True)
    program.row({whole: 2.0}, lower, upper)
    program.cost = {whole: -1.0}
    assert solve(program, solver)[0].optimum == optimum


@pytest.mark.parametrize("claim", [([9.0], -9.0), ([2.0], -3.0), None])
def test_the_reference_does_not_believe_a_bad_point_a_gap_or_a_bare_verdict(claim):
    program = Program([(0, 3)], [True], cost={0: -1.0})
    with pytest.raises(Unsure):
        solve(program, lambda program: claim)


def test_big_m_and_units_move_the_optimum_by_the_stated_factor():
    plain = cases.draw_case(list(cases.KINDS).index("big-M")).plain
    disguised = cases.with_costs_times(cases.in_units(cases.with_big_m(plain, 50), Random(0), 10, 1), 3)
    first, second = (solve(extensive_form(model)[0], highs)[0].optimum for model in (plain, disguised))
    assert math.isfinite(first) and second == pytest.approx(3 * first)


@pytest.mark.parametrize("law", [Smooth("uniform", (), 0, 100), Histogram([1, 3], [0, 25, 100])])
def test_a_uniform_newsvendor_has_the_textbook_cost(law):
    assert Item(law, price=0, holding=3, shortage=7).least_cost().optimum == pytest.approx(50 * 3 * 7 / 10)


def test_the_discrete_laws_have_all_their_mass():
    for seed in range(30):
        assert sum(lattice(Random(seed)).masses.values()) == pytest.approx(1, abs=1e-12)


def result(lower, upper, status="finished", notes=(), sense="min"):
    return SimpleNamespace(lower=lower, upper=upper, status=status, notes=notes, sense=sense)


@pytest.mark.parametrize(
    ("claim", "optimum", "promises", "grade"),
    [
        (result(9, 11), 10, BOTH, "right"),
        (result(10.001, 11), 10, BOTH, "wrong"),
        (result(9, 9.999), 10, BOTH, "wrong"),
        (result(math.nan, 11), 10, BOTH, "wrong"),
        (result(9, 11, sense="max"), 10, BOTH, "wrong"),
        (result(None, None, "infeasible"), 10, (), "wrong"),
        (result(None, None, "unbounded"), 10, (), "wrong"),
        (result(None, None, "unbounded"), math.inf, (), "wrong"),
        (result(None, None, "infeasible"), math.inf, ("verdict",), "right"),
        (result(9, 11), math.inf, (), "wrong"),
        (result(9, 11), -math.inf, (), "wrong"),
        (result(9, None, notes=["why"]), math.inf, ("verdict",), "missing"),
        (result(None, 11), 10, (), "missing"),
        (result(None, 11, notes=["it trusts the step"]), 10, (), "missing"),
        (result(9, None, notes=["why"]), 10, BOTH, "missing"),
        (result(9, None, notes=["why"]), 10, (), "partial"),
        (result(9, None, "interrupted"), 10, BOTH, "partial"),
        (result(9, 11), 10, ("closed",), "missing"),
        (result(9, 11, notes=["why"]), 10, ("closed",), "partial"),
    ],
)
def test_the_judge(claim, optimum, promises, grade):
    assert judge(claim, Answer(optimum, 10), 1.0, promises, certifies=True).grade == grade


@pytest.mark.parametrize(("lower", "upper", "grade"), [(-11, -9, "right"), (-11, -10.001, "wrong")])
def test_the_judge_follows_the_sense_and_the_scale(lower, upper, grade):
    claim = result(1e-6 * lower, 1e-6 * upper, sense="max")
    assert judge(claim, Answer(10, 10), -1e-6, BOTH, certifies=True).grade == grade


def shifted(found):
    return dataclasses.replace(found, lower=found.upper + 1e-3 * abs(found.upper), upper=None)


@pytest.mark.parametrize(
    ("spoil", "grade"),
    [
        (shifted, "wrong"),
        (lambda found: dataclasses.replace(found, status="infeasible"), "wrong"),
        (lambda found: dataclasses.replace(found, lower=None), "missing"),
        (lambda found: 1 / 0, "crash"),
    ],
)
def test_a_spoilt_method_fails_the_campaign(spoil, grade, monkeypatch):
    wanted = ("linear", "plain", "extensive")
    run = next(run for run in map(draw_run, itertools.count()) if (run.kind, run.mode, run.method) == wanted)
    bound = sbound.bound
    monkeypatch.setattr(sbound, "bound", lambda *given, **named: spoil(bound(*given, **named)))
    outcome = carry_out(run.seed)
    assert outcome.grade == grade
    assert objections([outcome]) == [f"1 {grade}"]


def test_many_refusals_fail_the_campaign():
    found = [Outcome(0, "linear", "plain", "cuts", grade, "") for grade in ["right"] * 18 + ["refused"] * 2]
    assert objections(found) and not objections(found[:-1])
    assert table(found).splitlines()[-1].split()[:5] == ["all", "20", "18", "0", "2"]


def test_a_run_that_hangs_or_dies_is_a_crash(tmp_path, monkeypatch):
    (tmp_path / "stuck.py").write_text(
        "import os, time\ndef work(seed):\n    time.sleep(1000) if seed == 0 else os._exit(3)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    work = __import__("stuck").work
    found = [*outcomes([0, 0], 1, 0.1, work), *outcomes([1], 1, 1000, work)]
    assert Counter((each.grade, each.reason) for each in found) == {
        ("crash", "it hung for 0.1 s"): 2,
        ("crash", "its process died with code 3"): 1,
    }
