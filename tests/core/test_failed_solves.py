from dataclasses import replace
from pathlib import Path

import highspy
import pytest

import sbound
from sbound.solvers import highs
from sbound.solvers.interface import Care, Solution, Status
from tests.runtime.conftest import in_a_folder_of_its_own  # noqa: F401

HONEST = highs.run


def fail(program, effort, care, clock):
    return Solution(Status.FAILED, detail="told to fail")


def break_a_row(program, effort, care, clock):
    solution = HONEST(program, effort, care, clock)
    return replace(solution, point=None if solution.point is None else 0 * solution.point)


def solve():
    return sbound.bound(sbound.load("mls-2-3"), "extensive", workers=1)


@pytest.mark.parametrize("fault", [fail, break_a_row])
def test_a_bad_solve_is_retried_with_safer_settings(monkeypatch, fault):
    def only_when_careful(program, effort, care, clock):
        return (HONEST if care >= Care.NO_PRESOLVE else fault)(program, effort, care, clock)

    optimum = solve().upper
    monkeypatch.setattr(highs, "run", only_when_careful)
    result = solve()
    assert (result.lower, result.upper) == pytest.approx((optimum, optimum), rel=1e-5)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("fault", [fail, break_a_row])
def test_then_the_subproblem_is_saved_and_its_node_named(monkeypatch, fault):
    optimum = solve().upper
    monkeypatch.setattr(highs, "run", fault)
    with pytest.raises(sbound.SolverError, match=r"the subproblem at .*(node|root).* failed") as failure:
        solve()
    (saved,) = Path().glob("*.mps")
    assert saved.name in str(failure.value)
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 1)  # the first count sticks, and later solves with another fail
    solver.readModel(str(saved))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(optimum, rel=1e-4)


def test_a_failed_block_weakens_the_bound_and_is_reported(monkeypatch):
    def fail_on_the_first_mip(program, effort, care, clock):
        if program.integer.any() and effort.node_limit == 77 and not doomed:
            doomed.append(program.cost.tobytes())
        return (fail if program.cost.tobytes() in doomed else HONEST)(program, effort, care, clock)

    problem, doomed = sbound.load("mls-3-3"), []
    method = sbound.Groups(block_size=3, block_node_limit=77, completion="none")
    sound = sbound.bound(problem, method, workers=1)
    monkeypatch.setattr(highs, "run", fail_on_the_first_mip)
    result = sbound.bound(problem, method, workers=1)
    assert result.lower < sound.lower
    assert "told to fail" in result.notes[0]
