"""A bound that a fault of the first release may have made wrong does not outlive a resume."""

import warnings
from pathlib import Path

import pytest
from scipy import stats

import sbound
from sbound.report.contents import contents
from sbound.report.terminal import render
from sbound.storage.runfile import read_snapshot, write_snapshot

RUN = Path("run.h5")
pytestmark = pytest.mark.filterwarnings("ignore::sbound.InputWarning")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lots(big=20.0):
    def stage(m):
        buy, setup = m.variable("buy", lower=-100), m.binary("setup")
        m.add([buy >= m.data.demand, buy <= big * setup])
        m.minimize(buy + 5 * setup)

    return sbound.Problem(stage, sbound.IndependentTree([{"demand": [0, 4]}], root={"demand": 3}))


def order(demand):
    def stage(m):
        m.add((buy := m.variable("buy", lower=-100)) >= m.data.demand)
        m.minimize(buy)

    return sbound.Problem(stage, sbound.ContinuousTree([demand], root={"demand": 0}))


def report(*paths):
    return " ".join(render(contents(paths), 100, "utf-8").split())


def as_released(problem, method, **changes):
    """Write a run file, and take out what the first release did not write."""
    result = sbound.bound(problem, method, workers=1, run=RUN)
    sections = (snapshot := read_snapshot(RUN)).sections
    sections["provenance"]["sbound's code"] = "the first release"
    del sections["options"]["tightens_big_m"], sections["best"]["policy"]["tightens_big_m"]
    for name, values in changes.items():
        sections[name] |= values
    write_snapshot(RUN, snapshot)
    return result


@pytest.mark.parametrize(
    ("big", "changes", "words"),
    [
        (20, {"versions": {"highspy": "1.14.0"}}, "highspy 1.14.0"),
        (20, {"options": {"solver_options": {"mip_feasibility_tolerance": 1e-9}}}, "solver options"),
        (1e9, {}, "big-M"),
    ],
)
def test_a_suspect_solve_leaves_only_its_policy(big, changes, words):
    as_released(lots(big), "extensive", **changes)
    checked = sbound.verify(RUN, lots(big), workers=1)
    assert checked.status == "verified"
    assert "lower bound and the gap in run.h5 may be wrong" in checked.notes[0] and words in checked.notes[0]
    if changes:
        assert words in report(RUN) and "cost of 12.5 holds" in report(RUN)
        assert "best possible" not in report(RUN) + report(RUN, RUN)
    resumed = sbound.bound(lots(big), "extensive", workers=1, run=RUN, time_limit=0)
    assert (resumed.lower, resumed.upper) == (-200, 12.5)  # the floor, from the limits alone
    assert any(words in note for note in resumed.notes)


def test_a_sound_solve_keeps_both_sides():
    as_released(lots(), "extensive", options={"solver_options": {"random_seed": 1}})
    assert "best possible" in report(RUN) and "[may be wrong]" not in report(RUN)
    resumed = sbound.bound(lots(), "extensive", workers=1, run=RUN, time_limit=0)
    assert (resumed.lower, resumed.upper) == pytest.approx((12.5, 12.5))


@pytest.mark.parametrize(
    "demand",
    [
        {"demand": stats.rv_histogram(([9, 1], [0, 1, 50]), density=False)()},
        {"demand": stats.poisson(3, loc=0.5)},
        {"demand": [1, 1e6], "probability": [1 - 1e-12, 1e-12]},
    ],
)
def test_sequential_bounds_on_a_suspect_law_are_dropped(demand):
    assert as_released(order(demand), "sequential").upper is not None
    assert "The bounds may be wrong" in report(RUN) and "best possible" not in report(RUN)
    with pytest.warns(sbound.InputWarning, match="the policy's value may be wrong"):
        sbound.load_policy(RUN, order(demand))
    resumed = sbound.bound(order(demand), "sequential", workers=1, run=RUN, time_limit=0)
    assert resumed.upper is None
    assert any("an earlier sbound" in note for note in resumed.notes)


def test_a_released_verdict_is_reported_as_unconfirmed():
    as_released(lots(), "extensive", result={"status": "unbounded"})
    assert "The verdict 'unbounded' may be wrong" in report(RUN)


def test_a_released_policy_is_replayed_without_tightening(monkeypatch):
    as_released(lots(1e5), sbound.Groups(block_size=1))
    monkeypatch.setattr("sbound.core.workspace.solve_tightened", None)
    assert sbound.verify(RUN, lots(1e5), workers=1).status == "verified"


def test_a_policy_that_hid_behind_a_big_m_does_not_outlive_a_resume():
    as_released(lots(1e9), "extensive")
    snapshot = read_snapshot(RUN)
    snapshot.arrays["policy/rule/point/values"][1::2] = 0  # it buys, and pays for no set-up
    snapshot.sections["best"]["policy"]["cost"] = snapshot.sections["best"]["relaxed"] = 5.0
    write_snapshot(RUN, snapshot)
    assert "If the model has a big-M" in report(RUN)
    with pytest.warns(sbound.InputWarning, match="value may be wrong: .* big-M hide a broken row"):
        sbound.load_policy(RUN, lots(1e9))
    resumed = sbound.bound(lots(1e9), "extensive", workers=1, run=RUN)
    assert (resumed.lower, resumed.upper) == pytest.approx((12.5, 12.5))
    assert any("the stored policy is dropped" in note for note in resumed.notes)
    assert "If the model has a big-M" not in report(RUN)
    with warnings.catch_warnings(action="error"):
        assert sbound.load_policy(RUN, lots(1e9)).value == pytest.approx(12.5)
