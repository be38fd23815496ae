"""Lengths of time on the command line, a report as JSON, and the installed job scripts."""

import json
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import sbound
from sbound.cli.arguments import early_hang_limit, seconds
from sbound.cli.main import app
from tests.support import ROOT, run_json


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_times_have_units():
    spelt = {
        "20": 20,
        "1e3": 1000,
        "90s": 90,
        "45m": 2700,
        "1.5 H": 5400,
        "1h 30min": 5400,
        "2 days": 172_800,
    }
    assert {text: seconds(text) for text in spelt} == spelt
    assert seconds("01:30:05") == 5405
    assert early_hang_limit(["--hang-limit=10m"]) == 600


@pytest.mark.parametrize("text", ["", "h", "2x", "-2h", "1h30", "1:30", "1,5h", "5ms"])
def test_an_unclear_time_is_refused(text):
    done = CliRunner().invoke(app, ["bound", "mls-2-2", "--time-limit", text])
    assert done.exit_code == 2 and "give seconds" in done.output


def test_every_limit_takes_them():
    options = [each for command in get_command(app).commands.values() for each in command.params]
    limits = [each for each in options if each.name.endswith(("time_limit", "hang_limit"))]
    assert len(limits) >= 5
    assert all(each.metavar == "TIME" for each in limits)


def test_a_report_gives_the_result_and_the_limit_as_it_was_typed():
    result = run_json("bound", "mls-2-2", "--time-limit", "2h", "--run", "a.h5", "--workers", 1)
    sbound.bound(sbound.load("mls-2-2"), "extensive", time_limit=1e9, run="b.h5", workers=1)
    first, second = json.loads(CliRunner().invoke(app, ["report", "a.h5", "b.h5", "--json"]).stdout)["runs"]
    assert (first["options"]["time_limit"], second["file"], first["fault"]) == (7200, "b.h5", None)
    assert first["result"] | {"seconds": 0} == result | {"seconds": 0}


def test_the_job_scripts_are_copied_and_an_edit_is_kept():
    for _ in range(2):
        assert CliRunner().invoke(app, ["slurm", "my jobs/$(x)"]).exit_code == 0
    copies = {path.name: path.read_bytes() for path in Path("my jobs/$(x)").iterdir()}
    assert copies == {path.name: path.read_bytes() for path in ROOT.glob("slurm/*.sh")} and len(copies) == 3
    Path("array.sh").write_text("mine")
    assert "nothing was copied" in str(CliRunner().invoke(app, ["slurm", "."]).exception)
    assert Path("array.sh").read_text() == "mine" and not Path("one-node.sh").exists()
