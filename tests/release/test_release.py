"""What the first release wrote, computed and offered still holds. `record.py` made the files here."""

import gzip
import json
import re
import runpy
import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sbound
from sbound.report.contents import contents
from sbound.report.runs import read_runs
from sbound.report.terminal import render
from sbound.storage.schema import POLICIES
from tests.release import cases

RUN = Path("run.h5")
RUNS, BOUNDS, INTERFACE = (
    json.loads((cases.FOLDER / f"{name}.json").read_text()) for name in ("runs", "bounds", "interface")
)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def unpack(name):
    RUN.write_bytes(gzip.decompress((cases.FOLDER / "runs" / f"{name}.h5.gz").read_bytes()))
    return RUNS[name]


def slack(value):
    return 1e-6 * max(1.0, abs(value))


def test_the_files_cover_every_method_and_kind_of_policy():
    rules = {each["rule"] for each in RUNS.values()} - {None}
    assert len(rules) == 7
    assert rules <= set(POLICIES)
    assert len({getattr(method, "name", method) for _, method, _ in cases.RUNS.values()}) == 9


@pytest.mark.parametrize("name", RUNS)
def test_a_file_reports_verifies_and_gives_its_decisions(name):
    then = unpack(name)
    (reported,) = read_runs([RUN])
    assert all(reported.result[key] == then[key] for key in ("status", "lower", "upper", "first_stage"))
    assert reported.result["method"] in render(contents([RUN]), 100, "utf-8")
    if then["first_stage"] is None:
        return
    source = cases.RUNS[name.partition(".")[0]][0]
    problem = None if source[-1].isdigit() else cases.load(source)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sbound.InputWarning)
        policy = sbound.load_policy(RUN, problem)
        value = then["upper" if then["sense"] == "min" else "lower"]
        assert (policy.first_stage, policy.value) == (then["first_stage"], value)
        for scenario, steps in then.get("decisions", {}).items():
            for decision, variables in zip(policy.along(int(scenario)), steps, strict=True):
                assert all(np.allclose(decision[key], variables[key], 1e-9, 1e-9) for key in variables)
    if then["rule"]:
        checked = sbound.verify(RUN, problem, workers=1)
        assert checked.status == "verified" and all("is one sample" in note for note in checked.notes)
        assert checked.recomputed == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", cases.RUNS)
def test_an_interrupted_run_starts_again_from_its_stored_bounds_and_says_so(name):
    then, finished = unpack(f"{name}.interrupted"), RUNS[name]
    with pytest.warns(sbound.InputWarning, match="starts from its stored bounds and policy"):
        stopped = cases.run(name, RUN, time_limit=0)
    assert (stopped.lower, stopped.upper) == (then["lower"], then["upper"])
    resumed = cases.run(name, RUN, **({} if name == "saa" else {"gap": 0.5}))
    assert resumed.status in ("finished", "gap_reached")
    if name == "saa":
        assert resumed.estimate["lower"] < resumed.estimate["upper"]
    else:  # both intervals hold the optimum
        assert resumed.lower <= finished["upper"] + slack(finished["upper"])
        assert resumed.upper >= finished["lower"] - slack(finished["lower"])


def with_another_setting():
    return cases.load("lots-peaked", peak=55)


def with_another_text():
    text = (cases.FOLDER / "models.py").read_text()
    Path("models.py").write_text(text.replace("peak, 10.0)", "peak + 25, 10.0)"))
    return cases.load("lots-peaked", Path("models.py"))


def with_another_tree():
    return cases.load("lots-peaked").with_tree(with_another_setting().tree)


@pytest.mark.parametrize("change", [with_another_setting, with_another_text, with_another_tree])
def test_a_change_that_the_old_fingerprint_misses_keeps_no_bound(change):
    unpack("groups-peaked")
    problem, before = change(), RUN.read_bytes()
    with pytest.warns(sbound.InputWarning, match="may be of another problem"):
        result = sbound.bound(problem, "extensive", workers=1, run=RUN, time_limit=0)
    assert (result.lower, result.upper) == (None, None)
    assert Path("run.old-1.h5").read_bytes() == before


def test_a_replay_says_that_a_setting_has_changed():
    unpack("groups-peaked")
    checked = sbound.verify(RUN, problem := with_another_setting(), workers=1)
    assert (checked.status, "another value of peak" in checked.notes[0]) == ("mismatch", True)
    with pytest.warns(sbound.InputWarning, match="another value of peak"):
        assert sbound.load_policy(RUN, problem).value is None


def test_a_moved_model_with_an_equal_setting_keeps_its_bounds():
    then = unpack("groups-peaked")
    problem = cases.load("lots-peaked", shutil.copy(cases.FOLDER / "models.py", "."), peak=30)
    with pytest.warns(sbound.InputWarning, match="starts from its stored bounds"):
        result = sbound.bound(problem, "extensive", workers=1, run=RUN, time_limit=0)
    assert (result.lower, result.upper) == (then["lower"], then["upper"])
    assert all("is one sample" in note for note in result.notes)


def newsvendor_optimum(source):
    """Order the 70% quantile, at 3 a unit, and pay 10 for each unit that is short."""
    law = {"order-uniform": stats.uniform(50, 100), "order-gamma": stats.gamma(4, scale=10)}[source]
    order = law.ppf(0.7)
    return 3 * order + 10 * law.expect(lambda demand: demand - order, lb=order)


@pytest.mark.parametrize("case", BOUNDS)
def test_bounds_are_valid_and_as_tight_as_they_were(case):
    source, method = case.split()
    result = sbound.bound(cases.load(source), cases.METHODS[method], workers=1)
    lower, upper = BOUNDS[case]
    assert result.lower >= lower - slack(lower)
    assert result.upper <= upper + slack(upper)
    least, most = BOUNDS.get(f"{source} extensive") or [newsvendor_optimum(source)] * 2
    assert result.lower <= most + slack(most)
    assert result.upper >= least - slack(least)


def test_the_program_uses_every_public_name_and_flag():
    text = (cases.FOLDER / "program.py").read_text()
    assert [name for name in INTERFACE["sbound"] if not re.search(rf'(sbound\.|note\("){name}\b', text)] == []
    flags = {flag for name, flags in INTERFACE.items() if name.endswith("--help") for flag in flags}
    assert flags - set(re.findall(r"--[a-z-]+", text)) == set()


def test_a_program_written_against_the_release_runs_and_is_given_every_name():
    runpy.run_path(str(cases.FOLDER / "program.py"), run_name="__main__")
    today = json.loads(Path("interface.json").read_text())
    assert {name: lost for name, then in INTERFACE.items() if (lost := set(then) - set(today[name]))} == {}
