"""The flags that make a problem risk averse."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from sbound.cli.arguments import fraction, option
from sbound.errors import InputError, SolverError
from sbound.model.problem import Problem
from sbound.model.risk import Cvar, Dominance, NestedCvar, Risk, Setting
from sbound.storage.result import Result
from sbound.storage.stored_run import StoredRun

PROFILE = "THRESHOLD,PROBABILITY,EXPECTED_EXCESS,MAX_EXCESS"
RECIPE_SHARE = 0.25
"""Of the time limit, for the risk-neutral plan that the recipe starts from."""

CvarFlag = Annotated[
    str | None, option("Risk", "Optimise (1 - WEIGHT) * mean + WEIGHT * CVaR.", "LEVEL,WEIGHT")
]
NestedCvarFlag = Annotated[
    str | None, option("Risk", "The same mix at each stage, over a node's outcomes.", "LEVEL,WEIGHT")
]
DominanceFlag = Annotated[
    list[str] | None,
    option("Risk", f"Limits on bad scenarios: {PROFILE.replace(',', ', ')}; repeatable.", "PROFILE"),
]


def risk_settings(cvar: str | None, nested: str | None, dominance: list[str] | None) -> list[Setting]:
    settings: list[Setting] = []
    if nested is not None:
        settings.append(
            NestedCvar(*_numbers(nested, "--nested-cvar", "LEVEL,WEIGHT", "0.9,0.5", shares=(0, 1)))
        )
    if cvar is not None:
        settings.append(Cvar(*_numbers(cvar, "--cvar", "LEVEL,WEIGHT", "0.95,0.5", shares=(0, 1))))
    for profile in dominance or []:
        settings.append(
            Dominance(*_numbers(profile, "--dominance", PROFILE, "9000,0.1,50,2000", shares=(1,)))
        )
    return settings


def with_recipe(
    problem: Problem, cut: float, run: Path | None, solve: Callable[[Problem], Result]
) -> Problem | Result:
    """The problem with the recipe's two profiles, or the result that keeps them from being derived."""
    if not 0 <= cut < 1:
        raise InputError(f"--dominance-recipe takes a fraction below 1, such as 0.05 or 5%, not {cut:g}")
    problem.origin = (problem.origin or {}) | {"recipe": cut}
    # A plan found under a time limit may differ next time, and a resume needs the same profiles.
    if run is not None and run.is_file() and run.stat().st_size:
        with contextlib.suppress(KeyError):
            stored = StoredRun.read(run)
            if (stored.section("problem")["origin"] or {})["recipe"] == cut:
                return problem.with_risk(*stored.risk().profiles)
        raise InputError(f"{run} was not made with this --dominance-recipe; name another run file")
    neutral = solve(problem.under(Risk()))
    if neutral.status in ("interrupted", "infeasible", "unbounded"):
        return neutral
    if neutral.distribution is None:
        raise SolverError("the recipe needs a risk-neutral plan, and none was found; allow more --time-limit")
    return problem.with_risk(*neutral.distribution.profiles(cut))


def _numbers(text: str, flag: str, form: str, example: str, shares: tuple[int, ...]) -> list[float]:
    words = text.split(",")
    refusal = InputError(f"{flag} takes {form}, such as {example}, not '{text:.80}'")
    if len(words) != len(form.split(",")):
        raise refusal
    try:
        numbers = [fraction(word, flag) if at in shares else float(word) for at, word in enumerate(words)]
    except (ValueError, InputError):
        raise refusal from None
    return [math.nan if number is None else number for number in numbers]
