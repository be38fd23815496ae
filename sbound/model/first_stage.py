"""Fix some decisions of the first stage, by giving each a lower and an upper limit of the same value."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.model.affine import AffineMap
from sbound.model.bellman import Bellman
from sbound.model.policy import Nodes, PolicyFunction
from sbound.model.template import Template
from sbound.trees.base import Tree
from sbound.trees.fields import Layout
from sbound.trees.named_rows import read_row

ROUNDING = 1e-9
"""A value that misses a limit or a whole number by this share, as a solver's may, is moved there."""
SHOWN = 4


@dataclass(frozen=True)
class Unfixed:
    """The parts of a problem that fixing replaces, as they were before."""

    root: Template
    policy: PolicyFunction | None
    bellman: Bellman | None


def read_plan(root: Template, tree: Tree, given: object) -> Floats:
    """A value for each variable of the root, or NaN for a free one. Each must keep to its own limits."""
    if not root.width:
        reason = "waits for a random outcome" if tree.random_start else "has no variables"
        raise InputError(f"no decision can be fixed, because the first stage {reason}")
    plan = read_row(root.variables, given, "first-stage variable", "the decisions to fix")
    numbers = root.split(root.evaluate(tree.data(0, np.zeros(1, np.int64))))
    lower, upper = numbers.lower[0], numbers.upper[0]
    allowed = np.clip(plan, lower, upper)
    allowed = np.where(root.integer, np.rint(allowed), allowed)
    with np.errstate(invalid="ignore"):
        is_close = np.abs(plan - allowed) <= ROUNDING * np.maximum(1.0, np.abs(allowed))
    is_sound = is_close & (np.abs(plan) < 1e15)
    for at in np.flatnonzero(~np.isnan(plan) & ~is_sound)[:1]:
        if not lower[at] <= plan[at] <= upper[at]:
            reason = f"the model keeps it between {lower[at]:.10g} and {upper[at]:.10g}"
        else:
            reason = "it takes whole numbers" if abs(plan[at]) < 1e15 else "numbers must stay below 1e15"
        raise InputError(f"'{root.variables.labels()[at]}' cannot be fixed at {plan[at]:.10g}: {reason}")
    return allowed + 0.0


def fixed_root(root: Template, plan: Floats) -> Template:
    """The root's template with the limits of the plan's variables at their values."""
    is_free = np.isnan(plan)

    def fixed(limits: AffineMap) -> AffineMap:
        kept = is_free[limits.output]
        constant = np.where(is_free, limits.constant, plan)
        return AffineMap(constant, limits.output[kept], limits.feature[kept], limits.slope[kept])

    return replace(root, lower=fixed(root.lower), upper=fixed(root.upper))


def starting_with(policy: PolicyFunction | None, variables: Layout, plan: Floats) -> PolicyFunction | None:
    """A model's own policy, with the plan's values in place of its own at the root."""
    return policy and functools.partial(_from_plan, variables.unpack(plan[None]), policy)


def _from_plan(plan: Mapping[str, Floats], policy: PolicyFunction, nodes: Nodes) -> Mapping[str, ArrayLike]:
    if nodes.stage:
        return policy(nodes)
    own = dict(policy(nodes)) if any(np.isnan(values).any() for values in plan.values()) else {}
    for name, values in plan.items():
        if not np.isnan(values).any():
            own[name] = values
        elif name in own:
            own[name] = np.where(np.isnan(values), own[name], values)
    return own


def fixed_note(fixed: Mapping[str, float]) -> str:
    """What every result says of a problem with fixed decisions."""
    return f"this result is only for plans that start with the fixed decisions {in_words(fixed)}"


def in_words(fixed: Mapping[str, float]) -> str:
    """The first few fixed decisions, such as `make[bolts] = 5, open = 1`."""
    shown = ", ".join(f"{label} = {value:.10g}" for label, value in list(fixed.items())[:SHOWN])
    return shown + (f" and {len(fixed) - SHOWN:,} more" if len(fixed) > SHOWN else "")
