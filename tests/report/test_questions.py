"""The four questions, on a newsvendor whose figures are worked out by hand.

Demand is 10, 20 or 60, with chances 0.5, 0.3 and 0.2. A unit costs 1 now, or 3 in a rush. Ordering 20 is
best, at 44. The mean, 23, costs 45.2, and foresight 23. Ordering 60 always costs 60.
"""

import json
import shlex
from fractions import Fraction
from pathlib import Path

import pytest
import typer

import sbound
from sbound.api.values import value as valuing
from sbound.api.values.report import gain, offer_range
from sbound.cli.report import report
from sbound.cli.value import value
from sbound.core.record import Record
from sbound.report import blocks
from sbound.report.as_json import as_json
from sbound.report.contents import contents
from sbound.report.numbers import between
from sbound.storage.runfile import read_snapshot
from tests.report.test_report import HOSTILE, PAGE, SHOWN, Page, rewrite

MODEL = f"""
import sbound

def problem(rush_price=2, most=100):
    def stage(m):
        if m.stage == 0:
            m.minimize(m.variable("order"), {HOSTILE!r})
        else:
            m.add((rush := m.variable("rush", upper=most)) + m.past("order") >= m.data.demand)
            m.minimize(rush_price * rush, "rush")

    tree = sbound.ExplicitTree([None, 0, 0, 0], [1, 0.5, 0.3, 0.2], demand=[0, 10, 20, 60])
    return sbound.Problem(stage, tree)
"""


def solved(file, change=lambda problem: problem, **settings):
    Path("news.py").write_text(MODEL)
    problem = change(sbound.load("news.py", settings={"rush_price": 3} | settings))
    sbound.bound(problem, "extensive", run=file, workers=1)
    return problem


def found(kind, *files):
    sections = contents(list(map(Path, files)))[0].sections
    return [each for section in sections for each in section.blocks if isinstance(each, kind)]


def answers(*files):
    return found(blocks.Answers, *files)[0].answers


def test_one_run_gives_its_parts_and_the_commands_for_the_rest():
    solved("best.h5")
    plan, money, safety, worth = answers("best.h5")
    assert money.headline == "rush: 54.5%" and "44 splits into rush 24 (54.5%)" in money.text
    bound = ["sbound", "bound", "news.py", "--set", "rush_price=3"]
    assert shlex.split(plan.command)[:9] == [*bound, "--fix", "NAME=VALUE", "--run", "best-plan.h5"]
    assert shlex.split(safety.command)[:7] == [*bound, "--cvar", "0.95,0.5"] and "averages 140" in safety.text
    assert worth.command == "sbound value best.h5 && sbound report best.h5"
    table = next(each for each in found(blocks.Table, "best.h5") if each.headings[:1] == ["part"])
    assert table.rows[1:] == [["rush", "24", "54.5%", "0", "24"], ["total", "44", "", "20", "24"]]


def test_several_runs_answer_all_four(capsys):
    solved("best.h5")
    solved("plan.h5", lambda problem: problem.with_first_stage({"order": 10}))
    solved("safe.h5", lambda problem: problem.with_risk(sbound.Cvar(0.8)))
    solved("other.h5", lambda problem: problem.with_first_stage({"order": 0}), rush_price=9)
    with pytest.raises(typer.Exit, match="0"):
        value("best.h5", workers=1, quiet=True)
    files = "other.h5", "plan.h5", "safe.h5", "best.h5"
    plan, _, safety, worth = answers(*files)
    assert plan.headline == "5 more" and "B (order = 10)" in plan.text and "11.3% to 11.4%" in plan.text
    assert "plan of A" not in plan.text
    assert safety.headline == "16 (36.4%) on average" and "worst 20% by 80 (57.1%)" in safety.text
    assert (
        worth.headline == "1.2"
        and "2.72% to 2.73%" in worth.text
        and "gain 21 (47.7% to 47.8%)" in worth.text
    )
    listed = json.loads(as_json([Path("plan.h5"), Path("best.h5")]))["runs"]
    assert listed[0]["fixed"] == {"order": 10} and listed[1]["values"]["evpi"]["lower"] == pytest.approx(21)
    assert listed[1]["parts"]["rush"] == pytest.approx([0, 24])
    points = found(blocks.Scatter, *files)[0].points
    assert points == {"C": pytest.approx((60, 60)), "D": pytest.approx((140, 44))}

    report(list(map(Path, files)), PAGE)
    assert "script" not in Page().tags and any(SHOWN in each for each in Page().texts)
    assert "\x1b" not in capsys.readouterr().out
    assert "with order = 10 fixed is 49" in found(blocks.Paragraph, "plan.h5")[0].text


def test_a_plan_that_cannot_be_followed():
    solved("best.h5", most=45)
    solved("plan.h5", lambda problem: problem.with_first_stage({"order": 10}), most=45)
    assert answers("best.h5", "plan.h5")[0].headline == "it cannot be followed"


def test_open_gaps_give_the_widest_difference():
    solved("best.h5")
    solved("plan.h5", lambda problem: problem.with_first_stage({"order": 10}))
    rewrite(lambda stored: stored.sections["result"].update(lower=40.00001, upper=44.00001), Path("best.h5"))
    rewrite(lambda stored: stored.sections["result"].update(lower=48, upper=50.00002), Path("plan.h5"))
    plan = answers("best.h5", "plan.h5")[0]
    assert plan.headline == "3.999 to 10.01 more" and "9.09% to 25.1%" in plan.text


def test_safety_is_not_called_free_while_the_neutral_run_has_a_gap():
    """So small a weight leaves the order at 20."""
    solved("best.h5")
    solved("safe.h5", lambda problem: problem.with_risk(sbound.Cvar(0.8, 0.01)))
    assert answers("best.h5", "safe.h5")[2].headline == "nothing, among these runs"
    rewrite(lambda stored: stored.sections["result"].update(lower=40.001, gap=0.09), Path("best.h5"))
    assert answers("best.h5", "safe.h5")[2].headline == "at most 4 on average"


def test_differences_are_rounded_outwards():
    cheaper, dearer = Record(), Record()
    offer_range(cheaper, {"lower": 0.1, "upper": 0.1}, "min", "")
    offer_range(dearer, {"lower": 1e9, "upper": 1e9}, "min", "")
    difference = gain(cheaper, dearer)
    assert difference["lower"] < Fraction(1e9) - Fraction(0.1) < difference["upper"]
    assert between(1_239_999, 2_340_001_000, 3) == "1.23 million to 2.35 billion"


def spy_on_bound(monkeypatch, cut_short=0):
    """Lists whether each call was for the optimum, and its time limit. The first few are cut short."""
    calls = []

    def bound(problem, time_limit, **options):
        calls.append((problem.origin is not None, time_limit))
        return sbound.bound(problem, time_limit=0 if len(calls) <= cut_short else time_limit, **options)

    monkeypatch.setattr(valuing, "bound", bound)
    return calls


def test_value_reuses_a_run_and_changes_nothing_else_in_it(monkeypatch):
    problem, calls = solved("best.h5"), spy_on_bound(monkeypatch)
    before = read_snapshot(Path("best.h5"))
    result = sbound.value(problem, run="best.h5", time_limit=1000, workers=1)
    assert (result.vss["lower"], result.vss["upper"]) == pytest.approx((1.2, 1.2))
    assert calls == [(False, pytest.approx(1000, rel=0.2))]
    assert read_snapshot(Path("best.h5")).sections == before.sections | {"values": result.to_dict()}
    solved("best.h5")
    assert answers("best.h5")[3].headline == "1.2"
    with pytest.raises(sbound.InputError, match="another problem"):
        sbound.value(sbound.load("news.py"), run="best.h5")


def test_time_that_is_left_goes_back_to_what_was_cut_short(monkeypatch):
    problem, calls = solved("best.h5"), spy_on_bound(monkeypatch, cut_short=1)
    result = sbound.value(problem, time_limit=1000, workers=1)
    assert [is_optimum for is_optimum, _ in calls] == [False, True, False] and calls[2][1] > 800
    assert result.status == "finished" and result.vss["upper"] == pytest.approx(1.2)
