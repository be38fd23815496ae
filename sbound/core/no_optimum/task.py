"""The tasks that explain a verdict of infeasible or unbounded, and that look for one after a method."""

import contextlib
import itertools
import time
from dataclasses import dataclass

from sbound.arrays import Ints
from sbound.core.conflict import SECONDS
from sbound.core.diagnosis import Diagnosis
from sbound.core.no_optimum.infeasible import explain_infeasible, linear_conflict
from sbound.core.no_optimum.unbounded import explain_unbounded
from sbound.core.no_optimum.unrolled import unroll
from sbound.core.workspace import Workspace
from sbound.errors import InputError
from sbound.solvers.irreducible import OutOfTime, TimedSolver


@dataclass(frozen=True)
class Diagnose:
    """Looks for a ray if the problem `is_unbounded`, and otherwise for a conflict, first on `scenarios`."""

    scenarios: Ints
    is_unbounded: bool = False
    seconds: float = SECONDS

    def run(self, work: Workspace) -> Diagnosis:
        solver = TimedSolver(work.attempt, time.monotonic() + self.seconds)
        try:
            for tree in unroll(work.problem):
                found = (
                    explain_unbounded(tree, solver)
                    if self.is_unbounded
                    else explain_infeasible(tree, solver, self.scenarios)
                )
                if found:
                    return found
            return self.not_found("the search for one covered only a part of the problem")
        except OutOfTime:
            return self.not_found("time ran out")
        except InputError as error:  # unsound data at a node that the method never needed
            return self.not_found(str(error).rstrip("."))

    def not_found(self, reason: str) -> Diagnosis:
        wanted = "ray" if self.is_unbounded else "conflict"
        return Diagnosis(
            f"no {wanted} can be named: {reason}. Fewer stages or outcomes make it easier to find"
        )


@dataclass(frozen=True)
class Screen:
    """A quick look at a problem for which a method found neither a policy nor a verdict.

    A conflict proves it infeasible. A ray, which is looked for if `wants_ray`, proves nothing alone.
    """

    wants_ray: bool
    seconds: float

    def run(self, work: Workspace) -> Diagnosis:
        solver, found = TimedSolver(work.attempt, time.monotonic() + self.seconds), None
        with contextlib.suppress(OutOfTime, InputError):
            for tree in itertools.islice(unroll(work.problem), 1):
                found = linear_conflict(tree, solver)
                if self.wants_ray and not found:
                    found = explain_unbounded(tree, solver)
        return found or Diagnosis("")
