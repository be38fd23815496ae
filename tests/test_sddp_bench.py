"""The race of the SDDP benchmark reads and ends its programs, and gives cobre the example's data."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

from bench import sddp_cobre, sddp_race

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the race holds each program to its cores")


def test_the_baseline_is_ended_once_its_training_is_over(tmp_path):
    lines = (
        "a title",
        "   1.0 s  9 passes  lower 1.5000  80 us",
        "   2.1 s  20 passes  lower 2.5000",
        "3.0 s lower 9",
    )
    script = tmp_path / "baseline.py"
    script.write_text(f"import signal\nprint(*{lines}, sep='\\n', flush=True)\nsignal.pause()")
    curve = sddp_race.baseline(script, stages=12, seconds=2)
    assert [curve.seconds_to(bound) for bound in (1, 1.5, curve.best, 3)] == [1.0, 1.0, 2.1, None]


@pytest.mark.parametrize(
    ("code", "message"), [("exit(3)", "exit code 3"), ("print('hello')", "no line such as")]
)
def test_a_program_that_gives_no_bound_stops_the_race(code, message):
    with pytest.raises(SystemExit, match=message):
        sddp_race.follow([sys.executable, "-c", code], 1, lambda *_: False)


def test_cobre_is_given_the_inflows_on_record(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = sddp_race.EXAMPLE / "data"
    tables = sddp_cobre.scenarios(SimpleNamespace(**sddp_race.describe(folder, stages=14)))
    (moments,) = (
        row
        for row in tables["scenarios/inflow_seasonal_stats.parquet"]
        if (row["stage_id"], row["hydro_id"]) == (13, 1)
    )
    noise = [
        row["value"]
        for row in tables["scenarios/noise_openings.parquet"]
        if (row["stage_id"], row["entity_index"]) == (13, 1)
    ]
    february = np.loadtxt(folder / "hist_1.csv", delimiter=",", skiprows=1)[:, 2]
    assert moments["mean_m3s"] + moments["std_m3s"] * np.array(noise) == pytest.approx(february)
