"""Which run files of the first release may hold a bound that one of its known faults made wrong."""

import contextlib
from collections.abc import Iterator

from sbound.errors import InputError
from sbound.model.problem import Problem
from sbound.solvers.choice import Solver, is_before
from sbound.storage.identity import is_standard_law
from sbound.storage.stored_run import StoredRun
from sbound.subproblem.magnitudes import BIG_M, Magnitudes
from sbound.trees.continuous import ContinuousTree
from sbound.trees.independent import IndependentTree
from sbound.trees.scipy_laws import is_discrete

SOUND_HIGHSPY = (1, 16)
"""The first release allowed older versions, which give wrong optima."""
RARE = 1e-9
"""Running sums of probabilities keep only seven digits of an outcome this rare."""


def known_fault(stored: StoredRun, problem: Problem | None = None) -> str:
    """Why the bounds in a file may be wrong, as words to follow "it was written with". Empty if no reason.

    The cost of a policy that passed the checker is in doubt only if the problem `has_big_m`. Without the
    `problem`, every run of sequential bounding is suspect, and a large big-M goes unnoticed.
    """
    return next(_faults(stored, problem), "") if stored.is_of_first_release else ""


def _faults(stored: StoredRun, problem: Problem | None) -> Iterator[str]:
    options, highspy = stored.section("options"), stored.section("versions").get("highspy", "")
    if options["solver"] == "highs" and highspy and is_before(highspy, SOUND_HIGHSPY):
        yield f"highspy {highspy}, which gives wrong optima"
    if options["solver_options"] and not _are_safe(options["solver"], options["solver_options"]):
        given = ", ".join(f"{name}={value}" for name, value in options["solver_options"].items())
        yield f"solver options that can make a bound wrong ({given})"
    result = stored.section("result")
    if result["status"] in ("infeasible", "unbounded"):
        yield "an earlier sbound, which took the solver's word for such a verdict"
    if problem is not None:
        yield from _faults_on(problem, options["method"])
    elif any("sequential" in (result[key] or "") for key in ("method", "lower_source", "upper_source")):
        yield "an earlier sbound, whose sequential bounding could miss a thin tail or a rare outcome"


def _faults_on(problem: Problem, method: str) -> Iterator[str]:
    tree = problem.tree
    if method in ("sequential", "auto") and isinstance(tree, ContinuousTree | IndependentTree):
        if any(
            ((each.probability > 0) & (each.probability < RARE)).any() for at in tree.factors for each in at
        ):
            yield "an earlier sbound, which could lose rare outcomes"
        laws = (law for at in tree.laws for law in at) if isinstance(tree, ContinuousTree) else ()
        if any(is_discrete(draw) or not is_standard_law(draw.dist) for law in laws for draw in law.draws):
            yield "an earlier sbound, which could miss part of such a distribution"
    if has_big_m(problem):
        yield "an earlier sbound, which left a large big-M to the solver"


def has_big_m(problem: Problem) -> bool:
    """Whether a big-M is large enough to have misled the first release's solves, and its checker too."""
    if isinstance(problem.tree, ContinuousTree):
        return False
    big = Magnitudes.of(problem).greatest.get("big_m")
    return big is not None and big.size >= BIG_M


def _are_safe(solver: str, options: dict[str, object]) -> bool:
    with contextlib.suppress(InputError):  # that solver is not here to say
        return not Solver.checked(solver, options).notes
    return False
