import csv
import resource
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import sbound
from sbound.storage.runfile import read_snapshot, write_snapshot
from tests.support import ROOT, mpiexec, run_cli, run_json

RUN = Path("run.h5")


@pytest.fixture
def problem():
    return sbound.load("mls-3-4", seed=2, settings={"heuristic": False})


@pytest.fixture
def result(problem):
    return sbound.bound(
        problem, sbound.Groups(block_size=3, policy_block_size=3, starts=1), workers=1, run=RUN
    )


def by_node(path):
    with Path(path).open() as file:
        return {row["node"]: row for row in csv.DictReader(file)}


def test_the_decisions_in_csv_have_the_reported_cost(problem, result):
    assert sbound.verify(RUN, decisions="decisions.csv", workers=1).status == "verified"
    sbound.export(problem, "tree.csv")
    tree, decisions = by_node("tree.csv"), by_node("decisions.csv")
    assert decisions.keys() == tree.keys()
    cost, reach = 0.0, {"": 1.0}
    for node, data in tree.items():
        stock, make, setup = (float(decisions[node][name]) for name in ("stock", "make", "setup"))
        before = float(decisions[data["parent"]]["stock"]) if data["parent"] else 0.0
        assert before + make - stock == pytest.approx(float(data["demand"]))
        reach[node] = reach[data["parent"]] * float(data["probability"])
        prices = [float(data[name]) for name in ("holding_cost", "unit_cost", "setup_cost")]
        cost += reach[node] * np.dot(prices, [stock, make, setup])
    assert cost == pytest.approx(result.upper, rel=1e-12)


def test_a_replay_on_ranks_is_exact_and_hdf5_matches_csv(result):
    before = RUN.read_bytes()
    verified = run_json("verify", RUN, "--decisions", "decisions.h5", launcher=mpiexec(3))
    assert (verified["status"], verified["recomputed"], verified["workers"]) == ("verified", result.upper, 2)
    assert RUN.read_bytes() == before
    sbound.verify(RUN, decisions="decisions.csv", workers=1)
    rows = by_node("decisions.csv")
    with h5py.File("decisions.h5") as file:
        names = file["stages/0/variables"].asstr()[:]
        table = np.concatenate([file[f"stages/{stage}/decisions"] for stage in range(4)])
    shown = np.array([[float(rows[str(node)][name]) for name in names] for node in range(40)])
    assert table == pytest.approx(shown, rel=0, abs=1e-8)


def test_a_wrong_cost_is_a_mismatch_and_writes_no_decisions(result):
    snapshot = read_snapshot(RUN)
    snapshot.sections["best"]["policy"]["cost"] -= 0.01
    write_snapshot(RUN, snapshot)
    verdict = run_json("verify", RUN, "--decisions", "decisions.csv", "--workers", 1, code=1)
    assert (verdict["status"], verdict["recomputed"]) == ("mismatch", result.upper)
    assert list(Path().iterdir()) == [RUN]


def test_decisions_that_outgrow_the_disk_are_one_message(result):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    done = run_cli("verify", RUN, "--decisions", "all.h5", "--workers", 1, "--quiet", preexec_fn=small_disk)
    assert (done.returncode, done.stderr) == (2, "error: all.h5 cannot be written: File too large\n")
    assert list(Path().iterdir()) == [RUN]


def test_a_maximum_is_verified_in_its_own_sense():
    def stage(m):
        m.maximize(2 * m.variable("sell", upper=m.data.demand if m.stage else 1))

    problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [1, 3]}]))
    sbound.bound(problem, workers=1, run=RUN)
    with pytest.raises(sbound.InputError, match="was built in Python"):
        sbound.verify(RUN)
    assert sbound.verify(RUN, problem, workers=1).recomputed == pytest.approx(6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decisions": RUN}, "would overwrite the run file"),
        ({"decisions": "decisions.txt"}, r"go to a \.csv or \.h5 file"),
        ({"decisions": "no/decisions.h5"}, "cannot be written: No such file"),
        ({"problem": sbound.load("mls-2-2")}, "belongs to another problem"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    sbound.bound(sbound.load("mls-3-2"), workers=1, run=RUN)
    with pytest.raises(sbound.InputError, match=message):
        sbound.verify(RUN, workers=1, **options)


def test_a_run_without_a_policy_is_refused(run_toy):
    run_toy(run=RUN, time_limit=0)
    with pytest.raises(sbound.InputError, match="holds no policy yet"):
        sbound.verify(RUN)


def test_a_model_file_that_changed_runs_only_when_it_is_named():
    model = Path(shutil.copy(ROOT / "slurm" / "test" / "slow_model.py", "model.py"))
    sbound.bound(sbound.load(model), workers=1, run=RUN, gap=0.9)
    model.write_text(model.read_text() + "Path('loaded').touch()\n")
    with pytest.raises(sbound.InputError, match="has changed since the run"):
        sbound.verify(RUN)
    assert not Path("loaded").exists()
    assert sbound.verify(RUN, sbound.load(model), workers=1).status == "verified"
