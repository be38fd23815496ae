"""Find the problem that a run file names, and verify or use the file's policy on it."""

import contextlib
import os
import time
from collections.abc import Callable
from pathlib import Path

from sbound.api.discretize import load_generated
from sbound.api.policy.stored_policy import StoredPolicy
from sbound.api.session import Resources
from sbound.api.verify import Verification, replay
from sbound.core.options import require_problem
from sbound.errors import InputError
from sbound.formats.decisions import decision_writer
from sbound.model.problem import Problem
from sbound.problems.loading import code_digest
from sbound.runtime.mpi import join_world
from sbound.storage.result import Progress
from sbound.storage.stored_run import StoredRun

_OPTION = "--problem, or in Python with the argument `problem`"


class _NotVerified(Exception):
    """Leaves the writer's block, so that no file of unverified decisions appears."""


def verify(
    run: str | os.PathLike[str],
    problem: Problem | str | os.PathLike[str] | None = None,
    *,
    decisions: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Verification:
    """Replay a run file's policy at every node, check each decision, and recompute the policy's value.

    A policy whose value was proved without a walk is proved again instead, unless `decisions` is given.

    `run` names the file. `problem` is needed only if the run's did not come from `load`, or has moved or been
    edited. It is a `Problem`, or the model's file, which is loaded with the run's own seed and settings.
    `decisions` names a .csv or .h5 file for every node's decisions, which is written only if the policy is
    verified. `workers` and `progress` are as in `bound`.

    Returns a `Verification`. Raises `InputError` if the file is of another problem, or holds a first stage
    only. The relaxed side is not checked.

    >>> _ = sbound.bound(sbound.load("mls-2-2"), "extensive", run="lots.h5", workers=1)
    >>> sbound.verify("lots.h5", decisions="decisions.csv", workers=1).status
    'verified'
    """
    join_world()
    stored = StoredRun.read(Path(run))
    problem = _problem_of(stored, problem)
    resources = Resources(time.monotonic(), None, workers, stored.policy_solver().for_replay())
    if decisions is None:
        return replay(stored, problem, resources, None, progress)
    if Path(decisions).resolve() == stored.path.resolve():
        raise InputError(f"the decisions would overwrite the run file {run}; name another file")
    problem.tree.require_numbered("a file of every node's decisions")
    with contextlib.suppress(_NotVerified), decision_writer(Path(decisions), problem) as sink:
        verification = replay(stored, problem, resources, sink, progress)
        if verification.status != "verified":
            raise _NotVerified
    return verification


def load_policy(
    run: str | os.PathLike[str], problem: Problem | str | os.PathLike[str] | None = None
) -> StoredPolicy:
    """Open a run file's best policy, for its decisions at any node or data. The run may still be going.

    `run` names the file. `problem` is needed only if the run's did not come from `load`, or has moved or been
    edited. It is a `Problem`, or the model's file, which is loaded with the run's own seed and settings.

    Returns a `StoredPolicy`. Raises `InputError` if the file is of another problem, or holds no policy.

    >>> result = sbound.bound(sbound.load("mls-2-2"), "extensive", run="plan.h5", workers=1)
    >>> policy = sbound.load_policy("plan.h5")
    >>> policy.value == result.upper, policy.first_stage == result.first_stage
    (True, True)
    """
    stored = StoredRun.read(Path(run))
    is_needed = problem is not None or stored.has_later_stages
    return StoredPolicy(
        stored, _problem_of(stored, problem) if is_needed else None, lambda: load_for_run(stored)
    )


def _problem_of(stored: StoredRun, given: Problem | str | os.PathLike[str] | None) -> Problem:
    if given is None or isinstance(given, str | os.PathLike):
        return load_for_run(stored, None if given is None else os.fspath(given))
    require_problem(given)
    return given


def load_for_run(stored: StoredRun, source: str | None = None, tree: Path | None = None) -> Problem:
    """The run's problem, with its seed and settings. `source` and `tree` stand in for files that moved."""
    origin = stored.section("problem")["origin"] or {}
    if source is None:
        if not origin:
            raise InputError(f"the problem of {stored.path} was built in Python; give it with {_OPTION}")
        source, path = origin["source"], Path(origin["source"]).expanduser()
        if path.is_absolute() and not path.exists():
            raise InputError(
                f"the problem of {stored.path} was at {path}; say where it is now with {_OPTION}"
            )
        # A run file is data: on its word alone, sbound runs no code but the very text that made it.
        if path.is_file() and code_digest(path) != origin.get("code"):
            raise InputError(f"{path} has changed since the run; to load it even so, name it with {_OPTION}")
    if tree is None and "tree" in origin and not (tree := Path(origin["tree"])).is_file():
        raise InputError(
            f"the tree of {stored.path} was at {tree}; say where it is now with --tree, or in Python "
            "pass a `problem` that is loaded with it"
        )
    tree = tree and tree.expanduser().resolve()
    instance = origin.get("seed"), origin.get("settings"), tree, origin.get("discretize", ())
    folder, model = str(origin.get("folder", "")), Path(source).expanduser().resolve()
    if not (os.path.isdir(folder) and model.is_file()) or Path(folder) == Path.cwd():  # noqa: PTH112
        return load_generated(source, *instance)

    # The names of data files start from the run's working folder, unless the model has moved away with them.
    def load_in(place: Path) -> Problem:
        with contextlib.chdir(place):
            return load_generated(str(model), *instance)

    has_moved = str(model) != origin["source"]
    first, second = (Path.cwd(), Path(folder)) if has_moved else (Path(folder), Path.cwd())
    try:
        return load_in(first)
    except InputError:
        with contextlib.suppress(InputError):
            return load_in(second)
        raise
