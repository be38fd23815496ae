"""A start from an earlier run saves work, and never changes what is true, whatever that run was of."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sbound
from sbound.decomposition.components.relaxation import whole_lattice
from sbound.decomposition.warm_start.matching import Matching
from sbound.decomposition.warm_start.prices import _candidates
from sbound.decomposition.warm_start.summary import summarize
from sbound.methods.sddp import method as sddp
from sbound.storage.runfile import read_snapshot
from sbound.storage.stored_run import StoredRun
from tests import coupled_problems, random_problems
from tests.methods.sddp import random_graphs
from tests.release import cases as released
from tests.support import mpiexec, run_json

EARLIER, RUN = Path("earlier.h5"), Path("run.h5")


def solve(problem, method, **options):
    return sbound.bound(problem, method, workers=1, **options)


def with_costs(problem, factor, sense=None):
    """With a factor on every cost. A negative one turns the best decisions into the worst."""
    templates = [
        replace(each, cost=each.cost.scaled(np.full(len(each.cost), factor))) for each in problem.templates
    ]
    other = sbound.Problem.from_templates(templates, problem.tree, sense or problem.sense, problem.name)
    return other.under(problem.risk)


def started(earlier, problem, method, earlier_method=None, **options):
    EARLIER.unlink(missing_ok=True)
    solve(earlier, earlier_method or method, run=EARLIER, **options)
    return solve(problem, method, start=EARLIER, **options)


def assert_encloses(result, optimum, gap, used):
    tolerance = 2e-6 * abs(optimum)
    assert result.lower - tolerance <= optimum <= result.upper + tolerance, result
    assert result.gap <= gap, result
    assert result.notes[0].startswith("started from"), result
    assert used in result.notes[0], result


def reservoirs(stages=4, first_month=0, rain=1.0, opening=5.0, names=("upper", "lower"), whole=None):
    def stage(m):
        burn, peak, water = m.variable("burn", upper=6), m.variable("peak", upper=5), 0
        for name in names:
            size = 4 + len(name) + (name == "upper")
            level = m.state(name, initial=min(opening, size), upper=size)
            used = m.variable(f"from {name}", upper=3)
            m.add(level.after <= level.before + m.data.rain * size / 10 - used, name)
            water = water + used
        m.add(water + burn >= 5.5, "demand")
        if whole is not None:
            running = m.binary("running") if whole else m.variable("running", upper=1)
            m.add(burn <= 6 * running)
            m.minimize(4 * running)
        m.add(peak >= burn - 1)
        m.minimize(2 * burn + 3 * peak)

    seasons = [rain * (1.2 + np.sin(first_month + month)) for month in range(stages)]
    outcomes = [{"rain": [0.3 * each, 2.1 * each], "probability": [0.4, 0.6]} for each in seasons[1:]]
    return sbound.Problem(stage, sbound.IndependentTree(outcomes, root={"rain": seasons[0]}))


@pytest.mark.parametrize(
    "earlier",
    [
        with_costs(reservoirs(), 10),
        with_costs(reservoirs(), 0.1),
        reservoirs(rain=3, opening=0),
        reservoirs(stages=3),
        reservoirs(stages=5, first_month=-1),
        reservoirs(names=("lower", "brook", "upper")),
    ],
)
def test_sddp_meets_the_optimum_from_any_earlier_run(earlier):
    optimum = solve(reservoirs(), "extensive").upper
    assert_encloses(started(earlier, reservoirs(), "sddp", gap=5e-3), optimum, 5e-3, "trial states")


@pytest.mark.parametrize("seed", [200])
def test_sddp_starts_from_another_markov_chain(seed):
    earlier, case = (replace(random_graphs.random_case(each), has_recourse=True) for each in (seed + 1, seed))
    result = started(replace(earlier, sign=case.sign).problem(), case.problem(), "sddp", gap=1e-6)
    assert result.lower - 1e-6 * case.money <= case.optimum() <= result.upper + 1e-6 * case.money
    assert result.gap <= 1e-6


def test_one_stage_needs_no_hull_and_gives_no_start():
    optimum = solve(reservoirs(1, opening=0), "extensive").upper
    result = started(reservoirs(1), reservoirs(1, opening=0), "sddp")
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum))


def test_two_stages_start_from_the_earlier_first_stage():
    result = started(with_costs(reservoirs(2), 10), reservoirs(2, rain=1.05), "sddp")
    assert_encloses(result, solve(reservoirs(2, rain=1.05), "extensive").upper, 1e-6, "first stage")


@pytest.mark.parametrize("factor", [10, 0.1])
def test_integer_cuts_follow_the_earlier_policy_and_prove_their_own_heights(factor, monkeypatch):
    monkeypatch.setattr(sddp.DynamicProgramming, "run", lambda _: False)
    problem = reservoirs(3, opening=2, whole=True)
    result = started(with_costs(problem, factor), problem, sbound.Sddp(passes=2))
    assert_encloses(result, solve(problem, "extensive").upper, 0.3, "cuts")


@pytest.mark.parametrize("factor", [10, 0.1])
@pytest.mark.parametrize(
    ("method", "used"),
    [(sbound.Cuts(layer_depth=1, passes=2), "policy and cuts"), ("auto", "plan")],
)
def test_an_earlier_run_with_other_costs_gives_no_wrong_bound(method, used, factor):
    traits = {"integers": True, "recourse": "complete", "scale": 1.0, "tree": "ragged"}
    case = random_problems.random_case(int(10 * factor) % 7, **traits)
    result = started(with_costs(case.problem, factor), case.problem, method)
    assert_encloses(result, case.optimum, 0.3, used)


@pytest.mark.parametrize("method", ["extensive", "sddp"])
def test_a_hull_of_the_linear_relaxation_proves_nothing_once_there_are_integers(method, monkeypatch):
    monkeypatch.setattr(sddp.DynamicProgramming, "run", lambda _: False)
    relaxed, problem = (reservoirs(3, opening=2, whole=whole) for whole in (False, True))
    result, optimum = started(relaxed, problem, method, "sddp", gap=0.2), solve(problem, "extensive").upper
    assert result.lower - 1e-6 <= optimum <= result.upper + 1e-6


def test_a_walk_of_the_earlier_policy_is_not_taken_for_a_nested_risk():
    neutral = reservoirs(3, opening=2)
    problem = neutral.with_risk(sbound.NestedCvar(0.6, 0.5))
    result = started(neutral, problem, "extensive", sbound.Cuts(layer_depth=1, passes=3))
    assert result.upper == pytest.approx(solve(problem, "extensive").upper)


def test_states_are_matched_by_their_labels():
    def summary(lakes):
        def stage(m):
            level = m.state("level", lakes, initial=1, upper=9)
            m.add(level.after <= level.before + m.data.rain)
            m.minimize(-level.after.sum())

        return summarize(sbound.Problem(stage, sbound.IndependentTree([{"rain": [0, 1]}], root={"rain": 0})))

    matching = Matching(summary(["east", "west"]), summary(["west", "new", "east"]))
    assert matching.states(0, np.array([[1.0, 2.0]]), 0.0).tolist() == [[2.0, 0.0, 1.0]]


def test_an_earlier_policy_counts_at_its_present_cost():
    problem = reservoirs(3, opening=2, whole=True)
    result = started(with_costs(problem, 0.1), problem, sbound.Cuts(layer_depth=1, passes=2))
    assert_encloses(result, solve(problem, "extensive").upper, 0.3, "policy")


def shops(order=("north", "south"), demand=1.0, branching=(2, 2, 2)):
    """Each shop has a machine that its products share, and so a coupling row of its own name."""

    def stage(m):
        for shop in order:
            stock, make = m.state(f"{shop} stock", 3, initial=0, upper=30), m.variable(f"{shop} make", 3)
            setup, lost = m.binary(f"{shop} setup", 3), m.variable(f"{shop} lost", 3)
            m.add(stock.before + make + lost - stock.after == demand * m.data.demand * [0.5, 0.8, 1])
            m.add(make <= 40 * setup)
            m.add(make.sum() <= (22 if shop == "north" else 90), shop)
            m.minimize(25 * setup.sum() + stock.after.sum() + 9 * lost.sum())

    return sbound.Problem(stage, coupled_problems.independent_tree(np.random.default_rng(1), branching))


@pytest.mark.parametrize(
    "earlier",
    [*(with_costs(shops(branching=(2,)), by) for by in (10, 0.1)), shops(demand=1.5, branching=(3,))],
)
def test_earlier_prices_give_no_wrong_bound(earlier):
    problem = shops(branching=(2,))
    result = started(earlier, problem, "prices", gap=0.25)
    assert_encloses(result, solve(problem, "extensive").upper, 0.25, "prices")


def test_prices_are_matched_by_name():
    """The shops are declared in the other order. Only the machine of the north is ever full."""
    solve(shops(branching=(2,)), "prices", gap=0.25, run=EARLIER)
    stored, swapped = StoredRun.read(EARLIER), shops(("south", "north"), branching=(2,))
    matching = Matching(stored.summary(), summarize(swapped))
    by_node, _ = _candidates(matching, stored.prices().lattices, whole_lattice(swapped, ()))
    before = np.vstack([stage.by_node for stage in stored.prices().lattices[0]])
    assert (before[:, 0] != before[:, 1]).any()
    assert (by_node == before[:, ::-1]).all()


@pytest.mark.parametrize(
    ("present", "shift"),
    [({"rain": 1.05}, 0), ({"first_month": 1}, 1), ({"stages": 6}, 0), ({"stages": 7, "first_month": 2}, 2)],
)
def test_stages_are_matched_by_their_seasons(present, shift):
    assert Matching(summarize(reservoirs(9)), summarize(reservoirs(**{"stages": 9} | present))).shift == shift


@pytest.mark.parametrize("risk", [released.CVAR, sbound.NestedCvar(0.6, 0.5)])
def test_an_earlier_plan_counts_at_its_value_under_risk(risk):
    neutral = reservoirs(4, opening=2, whole=True)
    result = started(neutral, neutral.with_risk(risk), "extensive")
    assert_encloses(result, solve(neutral.with_risk(risk), "extensive").upper, 1e-6, "plan")


def test_an_earlier_proof_of_the_mean_is_not_taken_for_the_cvar_of_the_total():
    problem = reservoirs(4).with_risk(sbound.Cvar(0.6, 0.5))
    result, optimum = started(reservoirs(4), problem, "extensive", "sddp"), solve(problem, "extensive").upper
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum))


@pytest.mark.parametrize(
    ("earlier", "reason"),
    [(with_costs(reservoirs(3), 1, "max"), "the other sense"), (shops(branching=(2,)), "none of this one's")],
)
def test_a_run_that_cannot_help_leaves_the_result_of_a_cold_one(earlier, reason):
    result, cold = started(earlier, reservoirs(3), "sddp", "extensive"), solve(reservoirs(3), "sddp")
    assert (result.lower, result.upper) == (cold.lower, cold.upper)
    assert result.notes[0].startswith("nothing of earlier.h5 was used")
    assert reason in result.notes[0]


@pytest.mark.parametrize(("name", "used"), [("extensive", "plan"), ("sddip", "policy")])
def test_a_file_of_the_first_release_gives_its_policy(name, used):
    EARLIER.write_bytes(gzip.decompress((released.FOLDER / "runs" / f"{name}.h5.gz").read_bytes()))
    problem = released.load(released.RUNS[name][0])
    result = solve(problem, "extensive", start=EARLIER)
    assert_encloses(result, solve(problem, "extensive").upper, 1e-6, used)


def test_a_bad_start_is_refused_and_nothing_is_lost():
    solve(reservoirs(3), "sddp", run=EARLIER)
    whole = EARLIER.read_bytes()
    Path("cut.h5").write_bytes(whole[: len(whole) // 2])
    for start, message in [("none.h5", "no such run file"), ("cut.h5", "damaged"), (3, "name of a run file")]:
        with pytest.raises(sbound.InputError, match=message):
            solve(reservoirs(3), "sddp", start=start, run=RUN)
    with pytest.raises(sbound.InputError, match="both name"):
        solve(reservoirs(4), "sddp", start=EARLIER.resolve(), run=EARLIER)
    assert EARLIER.read_bytes() == whole
    assert not RUN.exists()


def test_a_started_run_resumes_without_the_earlier_file_and_holds_no_older_one():
    solve(reservoirs(rain=0.9), "sddp", gap=0.01, run="oldest.h5")
    solve(reservoirs(), "sddp", gap=0.01, run=EARLIER, start="oldest.h5")
    problem = reservoirs(rain=1.05)
    undisturbed = solve(problem, "sddp", gap=5e-3, start=EARLIER)
    assert solve(problem, "sddp", time_limit=0, start=EARLIER, run=RUN).status == "time_limit"
    EARLIER.unlink()
    for start in (EARLIER, None):
        resumed = solve(problem, "sddp", gap=5e-3, start=start, run=RUN)
        assert (resumed.lower, resumed.upper) == (undisturbed.lower, undisturbed.upper)
        assert resumed.notes == undisturbed.notes
    assert resumed.worker_seconds == 0
    assert {name.split("/")[0] for name in read_snapshot(RUN).under("earlier")} == {
        "cuts",
        "policy",
        "summary",
    }


def test_the_command_gives_the_same_under_mpi():
    method = sbound.Cuts(layer_depth=1, passes=1)
    alone = started(sbound.load("mls-2-3", seed=1), sbound.load("mls-2-3"), method)
    flags = "--method", "cuts", "--layer-depth", 1, "--passes", 1, "--start", EARLIER
    shared = run_json("bound", "mls-2-3", *flags, launcher=mpiexec(3))
    assert (shared["lower"], shared["upper"], shared["notes"]) == (alone.lower, alone.upper, alone.notes)
    assert "started from" in alone.notes[0]
