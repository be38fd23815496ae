"""A run file never gives its bounds in silence for a problem that has changed, however little."""

import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import stats

import sbound
from sbound.model import fingerprint
from sbound.report.contents import _together
from sbound.report.runs import read_runs
from sbound.runtime.worker import Stopped
from sbound.storage import sameness
from sbound.trees import seeded

RUN = Path("run.h5")
ODD_NODE = 37
"""Of the last stage of `peaked`. No sample holds it, as `test_the_samples_miss_the_odd_node` shows."""
MODEL = """
import numpy as np
import sbound

def stage(m):
    m.minimize(m.variable("make", lower=m.data.demand))

def problem(peak: float = 74.0):
    def demand(draws):
        return np.where((draws.stage == 2) & (draws._nodes == 37), peak, 10.0)

    return sbound.Problem(stage, sbound.SeededTree([8, 8], demand=demand))
"""


def stage(m):
    m.minimize(m.variable("make", lower=m.data.demand))


def peaked(peak):
    """Its optimum is 30 + (peak - 10) / 64."""

    def demand(draws):
        return np.where((draws.stage == 2) & (draws._nodes == ODD_NODE), peak, 10.0)

    return sbound.Problem(stage, sbound.SeededTree([8, 8], demand=demand))


def bound(problem, **options):
    return sbound.bound(problem, "extensive", workers=1, **{"run": RUN, **options})


def verdict(one, other):
    then, now = sameness.describe(one), sameness.describe(other)
    return "refused" if sameness.differ(then, now) else "doubted" if sameness.doubt(then, now) else "same"


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(seeded, "IDENTITY_VALUES", 1)
    monkeypatch.setattr(fingerprint, "SAMPLED_VALUES", 1)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    with warnings.catch_warnings():
        warnings.simplefilter("error", sbound.InputWarning)
        yield


@pytest.fixture
def huge(monkeypatch):
    """Every tree counts as too large to read in full."""
    monkeypatch.setattr(fingerprint, "WHOLE_VALUES", 0)


def test_the_samples_miss_the_odd_node(huge):
    then, now = sameness.describe(peaked(74)), sameness.describe(peaked(138))
    assert (then["fingerprint"], then["computed"]["exact"]) == (now["fingerprint"], now["computed"]["exact"])


@pytest.mark.parametrize("peak", [138, 74 + 1e-9])
def test_one_changed_node_of_a_small_tree_is_refused_everywhere(peak):
    bound(peaked(74))
    before = RUN.read_bytes()
    for use in (bound, lambda it: sbound.verify(RUN, it), lambda it: sbound.load_policy(RUN, it)):
        with pytest.raises(sbound.InputError, match="belongs to another problem"):
            use(peaked(peak))
    assert RUN.read_bytes() == before


def test_one_changed_node_of_a_huge_tree_starts_the_run_again(huge):
    assert bound(peaked(74)).upper == pytest.approx(31)
    before = RUN.read_bytes()
    with pytest.warns(sbound.InputWarning, match="may be of another problem"):
        result = bound(peaked(138))
    assert (result.lower, result.upper) == pytest.approx((32, 32))
    assert "run.old-1.h5" in result.notes[0]
    assert "the stored policy is dropped" in result.notes[1]
    assert Path("run.old-1.h5").read_bytes() == before
    assert bound(peaked(138)).worker_seconds == 0


def test_a_run_in_doubt_that_is_cut_short_has_no_old_bound(huge):
    bound(peaked(74))
    with pytest.warns(sbound.InputWarning, match="may be of another problem"):
        result = bound(peaked(138), time_limit=0)
    assert (result.lower, result.upper) == (None, None)
    with h5py.File(RUN) as file:
        assert np.isinf(file["history/lower"][:]).all()


def test_a_policy_in_doubt_counts_at_its_new_cost(huge):
    def priced(price):
        def demand(draws):
            return np.where(draws._nodes == ODD_NODE, price, 10.0)

        tree = sbound.SeededTree([8, 8], price=demand)
        return sbound.Problem(lambda m: m.minimize(m.data.price * m.variable("make", lower=1)), tree)

    class Stop(sbound.Extensive):
        def run(self, run):
            raise Stopped

    bound(priced(74))
    assert sbound.verify(RUN, priced(138), workers=1).status == "mismatch"
    with pytest.warns(sbound.InputWarning, match="may be of another problem"):
        assert sbound.load_policy(RUN, priced(138)).value is None
    with pytest.warns(sbound.InputWarning, match="a new check of its policy"):
        result = sbound.bound(priced(138), Stop(), workers=1, run=RUN)
    assert (result.lower, result.upper) == (None, pytest.approx(32))


def test_a_report_joins_only_runs_of_one_problem(huge):
    for name, peak in {"a.h5": 74, "b.h5": 74.0, "c.h5": 138}.items():
        bound(peaked(peak), run=name)

    def said(*names):
        return str(list(_together(read_runs([Path(name) for name in names]), ["A", "B"])))

    assert "Together they put" in said("a.h5", "b.h5")
    assert "not joined" in said("a.h5", "c.h5")
    assert "Together" not in said("a.h5", "c.h5")


def test_comments_equal_settings_and_another_folder_lose_no_work(huge, monkeypatch):
    Path("model.py").write_text(MODEL)
    assert bound(sbound.load("model.py")).worker_seconds > 0
    Path("moved").mkdir()
    Path("moved/model.py").write_text(MODEL.replace("        return np", "        # why\n        return np"))
    monkeypatch.chdir("moved")
    again = bound(sbound.load("model.py", settings={"peak": 74}), run=".." / RUN)
    assert (again.worker_seconds, again.upper) == (0, pytest.approx(31))


def test_a_file_under_a_computed_name_is_part_of_the_problem(huge):
    reads = "np.loadtxt('none.txt') + np.loadtxt(Path(__file__).parent / f'peak-{draws.stage}.txt')"
    Path("model.py").write_text("from pathlib import Path" + MODEL.replace("peak, 10.0", f"{reads}, 10.0"))
    for name, value in {"none": 0, "peak-0": 0, "peak-1": 0, "peak-2": 74}.items():
        Path(f"{name}.txt").write_text(str(value))
    assert bound(sbound.load("model.py")).upper == pytest.approx(31)
    assert bound(sbound.load("model.py")).worker_seconds == 0
    Path("peak-2.txt").write_text("138")
    with pytest.warns(sbound.InputWarning, match="may be of another problem"):
        assert bound(sbound.load("model.py")).lower == pytest.approx(32)


def test_data_that_cannot_be_traced_is_never_trusted(huge):
    def traceless():
        tree = sbound.SeededTree([8, 8], demand=lambda draws: eval("10.0"))
        return sbound.Problem(stage, tree)

    assert verdict(traceless(), traceless()) == "doubted"


def test_other_risk_settings_are_named_in_a_replay():
    bound(peaked(74))
    averse = peaked(74).with_risk(sbound.Cvar(0.9))
    assert "risk settings" in sbound.verify(RUN, averse, workers=1).notes[0]
    with pytest.warns(sbound.InputWarning, match="risk settings"):
        sbound.load_policy(RUN, averse)


def on_seeded(branching=(10**6, 10**6), **fields):
    return sbound.Problem(stage, sbound.SeededTree(branching, **fields))


def on_law(law):
    return sbound.Problem(stage, sbound.ContinuousTree([{"demand": law}], root={"demand": 0}))


def histogram(tail):
    return stats.rv_histogram(([10**6, 0, 1], [0, 1, 2, tail]), density=False)


def with_function(peak):
    function = np.frompyfunc(lambda demand: peak if demand > 1 - 1e-9 else 1.0, 1, 1)
    tree = sbound.SeededTree([10**6] * 2, demand=stats.uniform())
    return sbound.Problem(lambda m: m.minimize(m.variable("make", lower=function(m.data.demand))), tree)


def with_subclass(peak):
    class Peaked(sbound.SeededTree):
        def data(self, stage, nodes):
            return np.where(nodes[:, None] == ODD_NODE, peak, super().data(stage, nodes))

    return sbound.Problem(stage, Peaked([10**6] * 2, demand=1))


def with_table(peak, name):
    rows = [f"{node},r,0.02,{peak if node == ODD_NODE else 1}" for node in range(50)]
    Path("tree.csv").write_text("\n".join(["node,parent,probability,demand", "r,,1,1", *rows]))
    problem = sbound.Problem(stage, sbound.read_tree("tree.csv"))
    sbound.export(problem, f"{peak}{name}")
    return problem.with_tree(sbound.read_tree(f"{peak}{name}"))


CHANGES = {
    "a rare outcome's chance": lambda x: on_seeded(demand=stats.bernoulli(x * 1e-10)),
    "a rare outcome's value": lambda x: on_seeded(
        demand=stats.rv_discrete(values=([0, x], [1 - 1e-9, 1e-9]))
    ),
    "a seeded histogram's tail": lambda x: on_seeded(demand=histogram(x)),
    "a constant's ninth digit": lambda x: on_seeded(demand=1e9 + x),
    "the stage with unequal chances": lambda x: on_seeded(
        [2, 2], demand=1, probabilities=[None, [0.1, 0.9]][:: 1 if x == 5 else -1]
    ),
    "a histogram's tail": lambda x: on_law(histogram(x)),
    "a law's parameter": lambda x: on_law(stats.norm(1e9 + x, 1)),
    "an element-wise function": with_function,
    "a subclass": with_subclass,
    "a cell of a CSV table": lambda x: with_table(x, ".csv"),
    "a cell of an HDF5 table": lambda x: with_table(x, ".h5"),
}


@pytest.mark.parametrize("build", CHANGES.values(), ids=CHANGES)
def test_each_kind_of_change_is_noticed_and_no_change_is_not(build):
    assert verdict(build(5), build(6)) != "same"
    assert verdict(build(5), build(5)) == "same"


def test_use_does_not_change_a_problem():
    problem = on_law(histogram(5))
    before = sameness.describe(problem)
    sbound.bound(problem, sbound.Saa(samples=4, replications=2, paths=10), workers=1)
    assert sameness.describe(problem) == before


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_files_that_this_process_has_open_in_h5py_are_read(mode):
    sbound.export(peaked(74), "tree.h5")
    with h5py.File("tree.h5", mode):
        problem = sbound.Problem(stage, sbound.read_tree("tree.h5"))
        assert bound(problem).upper == pytest.approx(31)
    with h5py.File(RUN, mode), h5py.File("tree.h5"):
        assert sbound.verify(RUN, problem, workers=1).status == "verified"
        assert bound(problem).worker_seconds == 0
