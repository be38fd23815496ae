"""Service levels: what a model counts as served, for a simulation to report beside the objective."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.model.policy import Nodes
from sbound.trees.fields import Named, as_numbers
from sbound.usercode import blame

ServiceLevel: TypeAlias = Callable[[Nodes, Named[Floats]], ArrayLike | tuple[ArrayLike, ArrayLike] | None]
"""From some nodes and their decisions: whether each gave service, or the amounts served and asked for, or
None at a stage that does not count."""


def measure(name: str, level: ServiceLevel, nodes: Nodes, decided: Named[Floats]) -> Floats:
    """Two columns: what was served at each node, and what was asked for. Arrays count element by element."""
    if nodes.stage < 0:  # the empty root before a random start
        return np.zeros((len(nodes), 2))
    with blame(f"service level '{name}' at stage {nodes.stage}"):
        if (answer := level(nodes, decided)) is None:
            return np.zeros((len(nodes), 2))
        parts = answer if isinstance(answer, tuple) else (answer, 1.0)
        if len(parts) != 2:
            raise InputError("return whether each node gave service, or the pair (served, asked), or None")
        served, asked = (as_numbers(part, "the result") for part in parts)
        asked = asked if asked.ndim else np.full(served.shape, asked)
        for part in (served, asked):
            if part.shape[:1] != (len(nodes),):
                raise InputError(
                    f"return one leading entry per node: got shape {part.shape} for {len(nodes)}"
                )
            if not np.isfinite(part).all():
                raise InputError("the result is not finite. For a ratio, return the pair (served, asked).")
    return np.column_stack([part.reshape(len(nodes), -1).sum(axis=1) for part in (served, asked)])
