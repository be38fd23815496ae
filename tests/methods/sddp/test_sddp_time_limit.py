"""What a timed run of `sddp` has at its end, by a clock that counts solves."""

import math
import time
from types import SimpleNamespace

import pytest

import sbound
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.engine import SddpEngine
from sbound.decomposition.sddp.tasks import Tasks
from sbound.decomposition.sddp.time_limit import TimeLimit
from tests.methods.sddp.test_sddp import assert_encloses, rainy

STAGES, OUTCOMES, SOLVES = 8, 12, 30_000


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    """Paths alone find the cuts, no sweep is cheap, the bound always rises fast and the gap stays wide."""
    for name in ("LEAST_GRID", "LEAST_SCATTER"):
        monkeypatch.setattr(tuning, name, math.inf)
    for name in ("QUICK_SECONDS", "FAST_RISE", "ESTIMATE_GAP"):
        monkeypatch.setattr(tuning, name, 0.0)
    monkeypatch.setattr(tuning, "ESTIMATE_PATHS", 5)


def timed(monkeypatch, slowness):
    """A run whose solves each take `slowness(share of the time gone, activity)` seconds."""
    clock, real_map = SimpleNamespace(now=0.0), Tasks.map

    def counted_map(tasks, *given):
        results = real_map(tasks, *given)
        solves = sum(result.spent.solves for result in results)
        clock.now += solves * slowness(clock.now / SOLVES, tasks.run.activity)
        return results

    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    monkeypatch.setattr(Tasks, "map", counted_map)
    return sbound.bound(rainy(STAGES, OUTCOMES), "sddp", time_limit=SOLVES, workers=1, hang_limit=1e9)


@pytest.mark.parametrize(
    "slowness",
    [
        pytest.param(lambda gone, _: 1 + 10 * gone, id="ever slower"),
        pytest.param(lambda gone, _: 1 if gone < 0.3 else math.inf, id="stands still"),
        pytest.param(lambda _, step: 3 if "vertices" in step else 1, id="slow sweeps"),
    ],
)
def test_a_run_that_slows_has_both_sides_and_an_estimate(slowness, monkeypatch):
    result = timed(monkeypatch, slowness)
    assert result.status == "time_limit"
    assert result.lower <= result.upper
    assert result.estimate["upper"] >= result.lower


def test_the_last_sweep_is_made_though_its_passes_are_slow(monkeypatch):
    swept = set()

    def slowness(gone, step):
        swept.update([step] * ("valuing" in step))
        return 3 if "pass" in step and swept else 1

    assert timed(monkeypatch, slowness).upper is not None
    assert len(swept) >= 2


@pytest.mark.parametrize("last_pace", [1.0, 1.5, 3.0])
def test_a_sweep_that_is_too_large_ends_in_time_though_it_slows(last_pace, monkeypatch):
    clock, stages, limit = SimpleNamespace(now=0.0), 120, 60_000
    monkeypatch.setattr(time, "monotonic", lambda: clock.now)
    dispatcher = SimpleNamespace(seconds_left=limit)
    run = SimpleNamespace(dispatcher=dispatcher, gap=None, absolute_gap=None)
    afford = TimeLimit(run).pacer([1000] * stages, [10] * stages)
    for stage in reversed(range(stages)):
        clock.now += afford(stage) * (last_pace if stage < stages / 2 else 1.0)
        dispatcher.seconds_left = limit - clock.now
    assert 0.9 * limit < clock.now < 0.97 * limit


def test_a_run_has_a_policy_once_it_has_had_the_default_effort(monkeypatch):
    """Only `passes` ends this run, and its last round would have a sweep in any case."""
    monkeypatch.setattr(tuning, "DEFAULT_SECONDS", 0.0)
    forward_pass, uppers = SddpEngine.forward_pass, []

    def watched(engine, paths):
        uppers.append(engine._tasks.run.record.upper)
        return forward_pass(engine, paths)

    monkeypatch.setattr(SddpEngine, "forward_pass", watched)
    sbound.bound(rainy(STAGES, OUTCOMES), sbound.Sddp(passes=3), gap=1e-9, workers=1)
    assert uppers[tuning.FIRST_PASSES] < math.inf


def test_few_candidates_are_held_however_many_vertices_are_chosen(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_CANDIDATES", 100)
    explore, asked = SddpEngine.explore, []
    monkeypatch.setattr(SddpEngine, "explore", lambda *given: asked.append(given[1]) or explore(*given))
    problem = rainy(5)
    optimum = sbound.bound(problem, "extensive", workers=1).upper
    assert_encloses(sbound.bound(problem, "sddp", gap=1e-6, workers=1), optimum, 1e-6)
    assert 10 < max(asked) <= 100 / 5 + 2
