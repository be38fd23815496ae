"""Change the opening states of a compiled model, as a planner must whose stock is not what was foreseen.

A stage that reads a state's initial value has it among its constants. So the stage function runs again.
"""

import copy
from dataclasses import replace

import numpy as np

from sbound.errors import InputError
from sbound.model.affine import AffineMap
from sbound.model.compiler import compile_again
from sbound.model.problem import Problem
from sbound.model.stage import Opening
from sbound.model.template import Template

_ADVICE = "change the state in the model, and bound that with --start"


def with_opening(problem: Problem, stage: int, opening: Opening) -> Problem:
    """A copy of the problem in which one stage reads these initial values."""
    linked, fresh = problem.templates[stage], opened(problem, stage, opening)
    carried = AffineMap.fixed(np.zeros(len(linked.carried)))
    template = replace(
        linked,
        constant=fresh.constant,
        row_lower=AffineMap.concatenate([fresh.row_lower, carried]),
        row_upper=AffineMap.concatenate([fresh.row_upper, carried]),
    )
    twin = copy.copy(problem)
    twin.templates = (*problem.templates[:stage], template, *problem.templates[stage + 1 :])
    return twin


def opened(problem: Problem, stage: int, opening: Opening) -> Template:
    """One stage's template with these initial values, before it is linked. Only its constants differ."""
    if (functions := problem.functions.value) is None:
        raise InputError("this problem has no stage functions, so its opening states cannot be changed")
    plain, fresh = (
        compile_again(functions, problem.tree, stage, problem.sense, each) for each in ({}, opening)
    )
    linked = problem.templates[stage]
    if not _agree(plain, linked, "constant", "row_lower", "row_upper", "entries"):
        raise InputError(
            f"the stage function gave another model when it ran again, for the opening states; {_ADVICE}"
        )
    if not _agree(fresh, plain, "cost", "entries", "lower", "upper") or len(fresh.derived) != len(
        plain.derived
    ):
        raise InputError(
            f"the model uses an opening state as a coefficient or in a variable's limit; {_ADVICE}"
        )
    return fresh


def _agree(first: Template, second: Template, *parts: str) -> bool:
    """Whether some parts of a template have the numbers with which those of a longer one begin."""
    pairs = ((getattr(first, part), getattr(second, part)) for part in parts)
    return all(
        np.array_equal(ours.constant, theirs.constant[: len(ours)])
        and np.array_equal(ours.slope, theirs.slope)
        for ours, theirs in pairs
    )
