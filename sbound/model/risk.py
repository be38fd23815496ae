"""What a planner asks of the distribution of cost, besides a low mean."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from sbound.errors import InputError

MAX_PROFILES = 100
LARGEST = 1e15


@dataclass(frozen=True)
class Dominance:
    """Stochastic dominance limits: how often, and how far, a scenario's total may pass `threshold`.

    The total is the sum of a scenario's objectives. Its excess is how far it passes the threshold: upwards
    for a cost, and downwards for a reward. A limit that is left out does not bind. Give one or more of these
    to `Problem.with_risk`.

    >>> limit = sbound.Dominance(12000, probability=0.1, max_excess=3000)
    >>> problem = sbound.load("mls-2-2").with_risk(limit)
    """

    threshold: float
    """The total beyond which a scenario has an excess."""
    probability: float = 1.0
    """The greatest probability of any excess: first-order dominance. It needs a finite `max_excess`."""
    expected_excess: float = math.inf
    """The greatest mean of the excess over all scenarios: second-order dominance."""
    max_excess: float = math.inf
    """The greatest excess of any one scenario."""

    def __post_init__(self) -> None:
        _settle(self, "threshold", -LARGEST, LARGEST, "a number below 1e15 in size")
        _settle(self, "probability", 0, 1, "from 0 to 1, such as 0.05 for 5%")
        for name in ("expected_excess", "max_excess"):
            if getattr(self, name) != math.inf:
                _settle(self, name, 0, LARGEST, "from 0 to 1e15, or inf for no limit")
        if self.probability < 1 and self.ceiling == math.inf:
            raise InputError(
                "a limit on the probability needs a finite max_excess, because a linear model can count the "
                "scenarios that pass a threshold only if it knows how far they may pass. Give a generous one."
            )

    @property
    def ceiling(self) -> float:
        """The largest excess that the three limits leave to any scenario."""
        return self.max_excess if self.probability and self.expected_excess else 0.0


@dataclass(frozen=True)
class Cvar:
    """Optimise `(1 - weight) * mean + weight * CVaR` of the scenarios' totals, and not their mean alone.

    CVaR, the conditional value at risk, is the mean of the worst totals. It is seen from the root, and is not
    nested stage by stage. Give it to `Problem.with_risk`.

    >>> def stage(m):
    ...     m.minimize(m.variable("buy", lower=m.data.need))
    >>> problem = sbound.Problem(stage, sbound.IndependentTree([{"need": [10, 30]}], root={"need": 0}))
    >>> cautious = problem.with_risk(sbound.Cvar(level=0.5, weight=0.5))
    >>> round(sbound.bound(cautious, "extensive", workers=1).upper)
    25
    """

    level: float
    """The share of the totals that CVaR leaves out: at 0.95 it is the mean of the worst 5%."""
    weight: float = 1.0
    """The share of CVaR in the objective, from 0 to 1."""

    def __post_init__(self) -> None:
        _settle(self, "level", 0, 1 - 1e-6, "from 0 to 0.999999, such as 0.95 for the worst 5%")
        _settle(self, "weight", 0, 1, "from 0 to 1")


@dataclass(frozen=True)
class NestedCvar:
    """At every node, value what follows by `(1 - weight) * mean + weight * CVaR` over the node's children.

    Each child counts with its own cost plus the value, measured likewise, of what follows it. This is another
    problem than that of `Cvar`, and neither optimum bounds the other. Give it to `Problem.with_risk`.

    >>> def stage(m):
    ...     m.minimize(m.variable("buy", lower=m.data.need))
    >>> problem = sbound.Problem(stage, sbound.IndependentTree([{"need": [10, 30]}] * 2, root={"need": 0}))
    >>> cautious = problem.with_risk(sbound.NestedCvar(level=0.5, weight=0.5))
    >>> round(sbound.bound(cautious, "extensive", workers=1).upper)
    50
    """

    level: float
    """The share of a node's outcomes that CVaR leaves out: at 0.95 it is the mean of the worst 5%."""
    weight: float = 1.0
    """The share of CVaR at each stage, from 0 to 1."""

    def __post_init__(self) -> None:
        _settle(self, "level", 0, 1 - 1e-6, "from 0 to 0.999999, such as 0.95 for the worst 5%")
        _settle(self, "weight", 0, 1, "from 0 to 1")


Setting: TypeAlias = Cvar | NestedCvar | Dominance


@dataclass(frozen=True)
class Risk:
    """A problem's risk settings. It is true if they concern the scenarios' totals; `nested` does not."""

    cvar: Cvar | None = None
    profiles: tuple[Dominance, ...] = ()
    nested: NestedCvar | None = None

    def __post_init__(self) -> None:
        if self.nested and self:
            raise InputError(
                "nested CVaR (--nested-cvar) measures risk stage by stage, and CVaR (--cvar) and dominance "
                "limits measure it on the total. They cannot be combined; keep one kind."
            )

    def __bool__(self) -> bool:
        return self.cvar is not None or bool(self.profiles)

    @property
    def is_neutral(self) -> bool:
        """Whether there is no setting of any kind."""
        return not (self or self.nested)

    @property
    def cvar_weight(self) -> float:
        return self.cvar.weight if self.cvar and self.cvar.level else 0.0

    def plus(self, settings: Iterable[Setting]) -> "Risk":
        """A later `Cvar` or `NestedCvar` replaces an earlier one. Profiles add up."""
        cvar, profiles, nested = self.cvar, list(self.profiles), self.nested
        for setting in settings:
            if isinstance(setting, Cvar):
                cvar = setting
            elif isinstance(setting, NestedCvar):
                nested = setting
            elif isinstance(setting, Dominance):
                profiles.append(setting)
            else:
                raise InputError(
                    "with_risk takes sbound.Cvar, sbound.NestedCvar and sbound.Dominance, one by one, "
                    f"not {setting!r:.60}"
                )
        if len(profiles) > MAX_PROFILES:
            raise InputError(f"there are {len(profiles):,} dominance profiles; the limit is {MAX_PROFILES}")
        return Risk(cvar, tuple(dict.fromkeys(profiles)), nested)

    def to_dict(self) -> dict[str, Any]:
        """As JSON values, in which no limit is null."""
        return {
            "cvar": self.cvar and dataclasses.asdict(self.cvar),
            "dominance": [
                {name: None if value == math.inf else value for name, value in vars(profile).items()}
                for profile in self.profiles
            ],
        } | ({"nested_cvar": dataclasses.asdict(self.nested)} if self.nested else {})

    @staticmethod
    def from_dict(values: dict[str, Any]) -> "Risk":
        given = ({key: it for key, it in each.items() if it is not None} for each in values["dominance"])
        return Risk(
            values["cvar"] and Cvar(**values["cvar"]),
            tuple(Dominance(**each) for each in given),
            NestedCvar(**values["nested_cvar"]) if "nested_cvar" in values else None,
        )


def _settle(setting: Setting, name: str, least: float, most: float, allowed: str) -> None:
    value = getattr(setting, name)
    if not (isinstance(value, Real) and least <= float(value) <= most):
        kinds = {Cvar: "CVaR (--cvar)", NestedCvar: "nested CVaR (--nested-cvar)"}
        kind = kinds.get(type(setting), "a profile (--dominance)")
        raise InputError(f"the {name} of {kind} must be {allowed}, not {value!r:.60}")
    object.__setattr__(setting, name, float(value) + 0.0)  # so that 1 and 1.0 give one fingerprint
