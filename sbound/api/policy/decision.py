"""What a policy does at one stage."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sbound.caching import NotSent
from sbound.errors import InputError, choices
from sbound.storage.result import by_label


class Sensitivity(NamedTuple):
    marginal_values: dict[str, Any]
    duals: dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What a policy does at one stage, from `StoredPolicy.decide`, `at` or `along`.

    `decision["make"]` is short for `decision.variables["make"]`.

    >>> def stage(m):
    ...     m.minimize(2 * m.variable("make", lower=m.data.demand))
    >>> problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [10, 30]}], root={"demand": 5}))
    >>> _ = sbound.bound(problem, "extensive", run="make.h5", workers=1)
    >>> decision = sbound.load_policy("make.h5", problem).at(2)
    >>> decision.stage, decision.probability, decision.data, decision["make"], decision.objective
    (1, 0.5, {'demand': 30.0}, 30.0, 60.0)
    """

    node: str
    """Its name in tables and messages. Empty if the data is no node's, or the nodes have no numbers."""
    stage: int
    """As `m.stage` counts it, so in a cycle it starts again with each lap."""
    probability: float
    """Of reaching the node from the root. It is 0 if the data is no node's."""
    data: dict[str, Any]
    """The node's data, by field."""
    variables: dict[str, Any]
    """A number or nested lists for each. A state has the value that it leaves with."""
    objective: float
    """This node's own cost, or its reward in a maximisation, before a `CyclicTree` discounts it."""
    branches: int
    """The number of its children, or of the nearest node's. It is 0 if there is no such node."""

    def __getitem__(self, name: str) -> Any:
        if name not in self.variables:
            if name in (elements := by_label(self.variables)):
                return elements[name]
            raise InputError(
                f"stage {self.stage} has no variable {name!r:.60}. {choices(str(name), self.variables)}"
            )
        return self.variables[name]

    @property
    def marginal_values(self) -> dict[str, Any]:
        """For each incoming state, how one more unit changes the objective of this stage and all that follow.

        So a stock that is worth having has a negative value in a minimisation. With integers, the figure
        holds while the integer decisions stay as they are. Only `decide` gives them.
        """
        return self._sensitivity().marginal_values

    @property
    def duals(self) -> dict[str, Any]:
        """For each named row, the same for one more unit on its right-hand side."""
        return self._sensitivity().duals

    def _find_duals_with(self, find: Callable[[], Sensitivity]) -> None:
        """They take a solve of their own, so they are found on first use."""
        vars(self)["_find"] = NotSent(functools.cache(find))

    def _sensitivity(self) -> Sensitivity:
        find: Callable[[], Sensitivity] | None = vars(self).get("_find", NotSent()).value
        if find is None:
            raise InputError(
                "marginal values and duals come with `policy.decide`; give it this decision's stage, data "
                "and history"
            )
        return find()
