"""Decide whether a run file's bounds are bounds on the problem at hand.

There are three answers. Numbers that differ prove another problem, and the file is refused. If every number
agrees, or all that computes them does, it is the same problem. Otherwise there is a `Doubt`: nothing differs
where sbound can look, but one node of a huge tree is enough to move the optimum.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sbound.model.fingerprint import computed_values, defining_values, generators, is_read_whole
from sbound.model.problem import Problem
from sbound.model.risk import Risk
from sbound.runtime.values import digest
from sbound.storage import released
from sbound.storage.identity import identity, is_standard_function

_EARLIER = "the earlier sbound that wrote it"


@dataclass(frozen=True)
class Doubt:
    """Why a run file may be of another problem, although no number is seen to differ."""

    reason: str
    has_changed: bool = False
    """Whether something is known to have changed, though perhaps to no effect."""
    is_slight: bool = False
    """Whether a note is enough, as when all numbers agree to seven digits. No solver is trusted further."""


def describe(problem: Problem) -> dict[str, Any]:
    """The section `problem` of a run file: the name, origin, risk settings and digests."""
    computed = _computed(problem)  # first, since use may fill the caches of the user's functions
    found: dict[str, Any] = {
        "name": problem.name,
        "fingerprint": _fingerprint(problem),
        "computed": computed,
        "origin": problem.origin,
    }
    if problem.tree.loop:
        found["cyclic"] = True
    if problem.fixed:
        found["fixed"] = dict(problem.fixed)
    if problem.fixed or not problem.risk.is_neutral:
        found["model_fingerprint"] = _fingerprint(problem.unfixed().under(Risk()))
    return found | ({} if problem.risk.is_neutral else {"risk": problem.risk.to_dict()})


def _fingerprint(problem: Problem) -> str:
    return digest([digest(value).hex() for value in defining_values(problem)]).hex()


def share_a_model(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two descriptions are of one problem, but for their risk settings and fixed decisions."""
    one, other = (
        each | {"fingerprint": each.get("model_fingerprint", each["fingerprint"])} for each in (one, other)
    )
    return not differ(one, other) and ((found := doubt(one, other)) is None or found.is_slight)


def _computed(problem: Problem) -> dict[str, Any]:
    """Digests of the data that the fingerprint only samples, and of the functions that compute it.

    Empty if the fingerprint covers everything.
    """
    functions = [each.function for template in problem.templates for each in template.derived]
    sources = generators(problem.tree) + [each for each in functions if not is_standard_function(each)]
    if not sources:
        return {}
    known, exact, rounded = identity(sources), [], []
    for values in computed_values(problem):
        exact.append(digest(values).hex())
        with np.errstate(over="ignore"):  # quantile functions differ in their last bits between processors
            rounded.append(digest(values.astype(np.float32)).hex())
    return {
        "generators": known.digest,
        "unknown": known.unknown,
        "whole": is_read_whole(problem),
        "exact": digest(exact).hex(),
        "rounded": digest(rounded).hex(),
    }


def differ(one: dict[str, Any], other: dict[str, Any]) -> bool:
    """Whether two descriptions are surely of different problems."""
    if one["fingerprint"] != other["fingerprint"]:
        return True
    first, second = one.get("computed"), other.get("computed")
    if not (first and second):
        return False
    if first["whole"] and first["exact"] != second["exact"] and first["generators"] != second["generators"]:
        return True
    return bool(first["rounded"] != second["rounded"])


def doubt(then: dict[str, Any], now: dict[str, Any], problem: Problem | None = None) -> Doubt | None:
    """Why two results of `describe` that do not `differ` may still be of different problems, or None.

    `problem` is the one that `now` describes, if it is at hand.
    """
    if "computed" not in then or "computed" not in now:
        return _doubt_of_released(then, now, problem)
    first, second = then["computed"], now["computed"]
    if not (first or second):
        return None
    if not (first and second):
        return Doubt("its data is computed in another way", has_changed=True)
    if first["whole"] and first["exact"] == second["exact"]:
        return None
    if first["generators"] != second["generators"]:
        return Doubt(
            "a distribution, function, setting or file behind its data has changed, and the effect cannot be "
            "checked at every node",
            has_changed=True,
        )
    if unknown := first["unknown"] or second["unknown"]:
        return Doubt(f"its data depends on {unknown}, and cannot be checked at every node")
    if first["exact"] != second["exact"]:
        return Doubt("its data differs after the seventh digit, as it may between processors", is_slight=True)
    return None


def _doubt_of_released(then: dict[str, Any], now: dict[str, Any], problem: Problem | None) -> Doubt | None:
    """`doubt`, where one file is of the first release and so has only a fingerprint and an origin."""
    if {} in (then.get("computed"), now.get("computed")):
        return None
    blind_spot = "every node's data" if problem is None else released.blind_spot(problem)
    if problem and not (blind_spot or released.rounds_data(problem)):
        return None
    defaults = problem.defaults if problem else {}
    earlier, origin = then["origin"], None if defaults is None else now["origin"]
    if changed := released.changed_settings(earlier, origin, defaults or {}):
        return Doubt(f"it was written with another value of {', '.join(changed)}", has_changed=True)
    if released.same_source(earlier, origin):
        if released.is_built_in(origin) or (problem and released.is_self_contained(origin)):
            return None
        if problem is None:
            return Doubt(f"{_EARLIER} kept no record of the files that the model reads", is_slight=True)
    if blind_spot:
        return Doubt(f"{_EARLIER} kept no record of {blind_spot}")
    return Doubt(f"{_EARLIER} recorded its data to seven digits only", is_slight=True)
