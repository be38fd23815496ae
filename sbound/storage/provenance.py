"""What a task's result depends on besides the task and the problem: the code, and the solver's options."""

import contextlib
import hashlib
import importlib.metadata
import platform
from pathlib import Path

from sbound.model.problem import Problem
from sbound.solvers.choice import Solver
from sbound.storage import released
from sbound.storage.identity import identity
from sbound.storage.released_identity import released_identity
from sbound.storage.stored_run import StoredRun

_POLICY, _INEQUALITIES, _STEP = "the model's policy", "the model's inequalities", "the model's Bellman step"
RANGES = "the given dual_bounds or primal_bounds"
TRUSTED = _INEQUALITIES, _STEP, RANGES
"""The parts that a proof takes on trust."""
_UNKNOWN = "depends on "
_PACKAGES = ("sbound", "numpy", "scipy", "highspy", "pyscipopt", "gurobipy", "h5py", "mpi4py")
_NOT_COMPUTING = ("cli", "report", "formats", "storage")
"""The folders whose code cannot change a task's result. Every other counts, so a new one is never missed."""


def versions() -> dict[str, str]:
    """The version of Python and of each library that is installed, by name."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


def provenance(problem: Problem, solver: Solver, ranges: object = None) -> dict[str, str]:
    """The section `provenance` of a run file: a digest or a text for each part, by its name in messages.

    Stored tasks are reused only while all of it is the same. Under other code the same task could mean other
    blocks of scenarios, and a sum over a mix of the two would be no bound.
    """
    found = {"sbound's code": _code(), "the solver": str(solver)}
    for name, supplied in _supplied(problem, ranges).items():
        known = identity(supplied)
        found[name] = _UNKNOWN + known.unknown if known.unknown else known.digest
    return found


def changes(stored: StoredRun, now: dict[str, str], problem: Problem, ranges: object = None) -> list[str]:
    """The parts of `now`, a provenance, that are not known to be as they were in a run file."""
    then, section = stored.section("provenance"), stored.section("problem")
    same = {name for name in now if then.get(name) == now[name] and not now[name].startswith(_UNKNOWN)}
    if "computed" not in section:  # the first release looked no further than a function's own file
        origins = section["origin"], problem.origin
        is_whole = released.same_source(*origins) and released.is_self_contained(problem.origin)
        for name, supplied in _supplied(problem, ranges).items():
            known = identity(supplied)
            if then.get(name) == released_identity(supplied) and (
                is_whole or known.is_plain or not known.has_users_code
            ):
                same.add(name)
    return [name for name in now if name not in same]


def describe_changes(changed: list[str], now: dict[str, str], path: Path) -> str:
    """The result of `changes` as the start of a warning."""
    if unknown := [name for name in changed if now[name].startswith(_UNKNOWN)]:
        why = f" ({unknown[0]} {now[unknown[0]]})"
        return f"{' and '.join(changed)} may have changed since {path} was written{why}"
    return f"{' and '.join(changed)} changed since {path} was written"


def _supplied(problem: Problem, ranges: object) -> dict[str, object]:
    return {
        _POLICY: problem.policy,
        _INEQUALITIES: problem.inequalities,
        _STEP: problem.bellman,
        RANGES: ranges,
    }


def _code() -> str:
    """A digest of sbound's own source, because a checkout changes without a new version number."""
    package, state = Path(__file__).parents[1], hashlib.sha256()
    paths = (
        path for path in package.rglob("*.py") if path.relative_to(package).parts[0] not in _NOT_COMPUTING
    )
    for path in sorted(paths):
        state.update(path.read_bytes())
    return state.hexdigest()[:32]
