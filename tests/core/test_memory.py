"""The machine's memory never steers a named method. It can only refuse a run, or stop one and say so."""

import os

import pytest

import sbound
from sbound import Cuts, Cvar, Groups
from sbound.core import memory
from sbound.core.run import Run
from sbound.decomposition.cutting_planes import tuning
from sbound.methods import groups
from sbound.methods.nested import methods as nested
from sbound.subproblem.size import size_of
from tests.support import ROOT

AMPLE = 10**10


def finite():
    """Capacity acquisition, which no method closes without solving it whole."""
    return sbound.load("mcap-2-3-2-1")


def continuous():
    return sbound.load(ROOT / "examples" / "newsvendor.py")


@pytest.fixture
def run_in(monkeypatch):
    """Run on a machine with room for a program of so many items. Gives the result and the steps begun."""
    # Small first blocks and layers, so that they have to grow even on these trees.
    monkeypatch.setattr(groups, "MOST_INTEGERS", 8)
    monkeypatch.setattr(tuning, "FIRST_INTEGERS", 6)
    # Prices would close these gaps before any program grew.
    monkeypatch.setattr(nested, "suits_prices", lambda _: False)
    monkeypatch.setattr(sbound.Prices, "suitability", lambda *_: None)
    steps, begin, sysconf = [], Run.begin, os.sysconf
    monkeypatch.setattr(Run, "begin", lambda run, activity: (steps.append(activity), begin(run, activity)))

    def run_in(items, problem, method):
        machine = {"SC_PAGE_SIZE": memory.BYTES_PER_ITEM[problem.has_integers], "SC_PHYS_PAGES": items}
        monkeypatch.setattr(os, "sysconf", lambda name: machine.get(name) or sysconf(name))
        steps.clear()
        return sbound.bound(problem, method, gap=1e-5, workers=1), list(steps)

    return run_in


def whole(problem):
    return size_of(problem, problem.tree.widths).items


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (finite, "groups"),
        (finite, "cuts"),
        (lambda: finite().with_risk(Cvar(0.8, 0.5)), "efv"),
        (continuous, "sequential"),
    ],
)
def test_with_little_memory_a_run_takes_the_same_steps_and_says_why_it_stops(run_in, problem, method):
    problem = problem()
    full, steps = run_in(AMPLE, problem, method)
    assert full.status == "gap_reached"
    assert not any("memory" in note for note in full.notes)
    cramped, first_steps = run_in(130 if method == "sequential" else whole(problem) - 1, problem, method)
    assert first_steps == steps[: len(first_steps)]
    assert cramped.status == "finished"
    assert any("stopped early" in note and "memory" in note for note in cramped.notes)
    assert cramped.lower <= full.lower <= full.upper <= cramped.upper


@pytest.mark.parametrize("method", ["groups", "cuts"])
def test_just_enough_memory_gives_the_same_result_as_plenty(run_in, method):
    problem = finite()
    (full, steps), (snug, same_steps) = (run_in(items, problem, method) for items in (AMPLE, whole(problem)))
    assert (snug.status, snug.lower, snug.upper) == ("gap_reached", full.lower, full.upper)
    assert all("is one sample" in note for note in snug.notes)
    assert same_steps == steps


@pytest.mark.parametrize("method", ["extensive", "saa", Groups(block_size=4), Cuts(layer_depth=2)])
def test_a_request_that_cannot_fit_is_refused(run_in, method):
    with pytest.raises(sbound.InputError, match="memory"):
        run_in(10, finite(), method)


def test_auto_names_a_method_that_ran_out_of_memory(run_in):
    problem = finite()
    result, _ = run_in(whole(problem) - 1, problem, "auto")
    assert result.status in ("finished", "gap_reached")
    assert any(note.startswith("groups: stopped early") for note in result.notes), result.notes
    assert result.lower <= run_in(AMPLE, problem, "extensive")[0].upper <= result.upper + 1e-6
