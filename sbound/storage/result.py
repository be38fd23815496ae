"""What a run reports, in the problem's own sense."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sbound import text
from sbound.arrays import Floats
from sbound.core.diagnosis import TERMINAL_ROWS, listings
from sbound.core.estimates import reported_estimate
from sbound.core.record import Record, relative_gap
from sbound.model.compiler import Sense
from sbound.model.linking import CARRIED
from sbound.model.problem import Problem
from sbound.policies.evaluation import CheckedPolicy
from sbound.storage.distribution import Distribution
from sbound.storage.notebook import result_html
from sbound.trees.fields import Axes, Layout

RunStatus: TypeAlias = Literal[
    "gap_reached", "finished", "time_limit", "interrupted", "infeasible", "unbounded"
]


@dataclass(frozen=True, kw_only=True)
class Interval:
    """`lower <= optimum <= upper` for either sense. Each side is certified, or None."""

    lower: float | None
    """A certified lower bound on the optimum. In a maximisation it is the policy's value."""
    upper: float | None
    """A certified upper bound on the optimum. In a minimisation it is the policy's value."""
    gap: float | None
    """The relative gap between the two, as a fraction. None unless both are there."""
    lower_source: str | None
    upper_source: str | None
    """In words, what proved each side."""


@dataclass(frozen=True, kw_only=True)
class Progress(Interval):
    """The state of a run that is going, as the `progress` function of `bound` or `verify` receives it.

    `lower`, `upper` and `gap` are the best certified so far, as in `Result`.

    >>> seen = []
    >>> result = sbound.bound(sbound.load("mls-2-2"), "extensive", workers=1, progress=seen.append)
    >>> all(each.lower is None or each.lower <= result.upper for each in seen)
    True
    """

    seconds: float
    """Since the call began."""
    activity: str
    """In words, what the run is doing."""
    share_done: float
    """How much of that is done, from 0 to 1."""


@dataclass(frozen=True, kw_only=True)
class Result(Interval):
    """What `bound` returns: an interval that holds the optimum, and the first stage of the best policy.

    `lower <= optimum <= upper` whether the problem minimises or maximises, and a side that was not proved is
    None. `print` gives a summary, and `to_dict` plain values.

    >>> def stage(m):
    ...     m.minimize(2 * m.variable("buy", lower=m.data.demand))
    >>> tree = sbound.IndependentTree([{"demand": [10, 30]}], root={"demand": 5})
    >>> result = sbound.bound(sbound.Problem(stage, tree), "extensive", workers=1)
    >>> result.status, result.lower, result.upper, result.first_stage
    ('finished', 50.0, 50.0, {'buy': 5.0})
    """

    status: RunStatus
    """Why the run ended. The bounds hold whatever the reason."""
    sense: Sense
    first_stage: dict[str, Any] | None
    """The best policy's decisions at the root: each a number, nested lists, or a dictionary by label."""
    estimate: dict[str, Any] | None
    """A sampled interval, never certified: `lower`, `upper`, `confidence`, `samples`, and what it is `of`."""
    restricted_bound: float | None
    """From binary expansion: a bound for the problem with its states on a grid, and not for the problem."""
    risk: dict[str, Any] | None
    """The problem's `cvar` and `dominance` settings, and `nested_cvar` if it has that."""
    distribution: Distribution | None
    """Of the policy's totals, with risk settings or on request. With no policy, the nearest plan's."""
    diagnosis: dict[str, Any] | None = None
    """If the problem has no optimum: the `conflict` among its rows and bounds, or a `ray`."""
    method: str
    stages: int
    scenarios: int | None
    nodes: int | None
    """None where distributions are continuous, or the graph is cyclic."""
    generated_tree: str | None
    """The generator, if the bounds are for a tree that stands in for the problem's distributions."""
    sampled_tree: bool = False
    """Whether the tree was drawn at random, so that another seed would give another optimum."""
    workers: int
    seconds: float
    """From the call to its return, without earlier starts of a resumed run."""
    worker_seconds: float
    """Spent in tasks, summed over the workers."""
    solver_seconds: float
    """The part of that which was spent in the solver."""
    notes: list[str]
    """What the bounds take on trust, and why a side is missing or the gap stays wide."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        values = dataclasses.asdict(dataclasses.replace(self, distribution=None))
        values["distribution"] = self.distribution and self.distribution.to_dict()
        return {"status": self.status, "sense": self.sense} | values

    def __str__(self) -> str:
        lines = [
            f"status  {self.status.replace('_', ' ')}, after {self.seconds:.1f} s",
            f"lower   {text.value(self.lower):<18}{self.lower_source or ''}",
            f"upper   {text.value(self.upper):<18}{self.upper_source or ''}",
            f"gap     {text.percentage(self.gap)}",
            *self._uncertified(),
            *(f"note    {note}" for note in self.notes),
            *([str(self.distribution)] if self.distribution else []),
        ]
        for headings, rows in listings(self.diagnosis, TERMINAL_ROWS):
            lines += ["", *text.table([headings, *rows])]
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        return result_html(self.to_dict())

    def _uncertified(self) -> Iterator[str]:
        if sample := self.estimate:
            yield (
                f"sampled {text.value(sample['lower'])} to {text.value(sample['upper'])} "
                f"for the {sample['of']}, with {100 * sample['confidence']:g}% confidence; not certified"
            )
        if self.restricted_bound is not None:
            yield f"on grid {text.value(self.restricted_bound)} bounds the restricted problem; not certified"


def interval_fields(record: Record, sense: Sense) -> dict[str, Any]:
    """The fields of `Interval`, from a record, which always minimises."""
    sign = 1.0 if sense == "min" else -1.0
    relaxed = (
        (sign * record.lower + 0.0, record.relaxed_source) if math.isfinite(record.lower) else (None, None)
    )
    policy = (sign * record.upper + 0.0, record.policy.source) if record.policy else (None, None)
    lower, upper = (relaxed, policy) if sense == "min" else (policy, relaxed)
    gap = relative_gap(record.lower, record.upper)
    return {
        "lower": lower[0],
        "upper": upper[0],
        "gap": gap if math.isfinite(gap) else None,
        "lower_source": lower[1],
        "upper_source": upper[1],
    }


def progress_of(record: Record, sense: Sense, seconds: float, activity: str, share_done: float) -> Progress:
    """The progress of a run whose best bounds so far are in `record`."""
    fields = interval_fields(record, sense)
    return Progress(seconds=seconds, activity=activity, share_done=share_done, **fields)


def uncertified_fields(record: Record, sense: Sense) -> dict[str, Any]:
    """The fields `estimate` and `restricted_bound` of `Result`."""
    sign, sample = 1.0 if sense == "min" else -1.0, reported_estimate(record)
    return {
        "estimate": sample
        and {
            "lower": sign * sample.cost - sample.margin,
            "upper": sign * sample.cost + sample.margin,
            "confidence": sample.confidence,
            "samples": sample.paths,
            "of": sample.of,
        },
        "restricted_bound": None if record.restricted is None else sign * record.restricted,
    }


def risk_fields(record: Record, problem: Problem) -> dict[str, Any]:
    """The fields `risk` and `distribution` of `Result`."""
    costs = record.policy.costs if isinstance(record.policy, CheckedPolicy) else record.nearest
    return {
        "risk": None if problem.risk.is_neutral else problem.risk.to_dict(),
        "distribution": costs and Distribution(costs, problem),
    }


def missed_limits(record: Record, problem: Problem, proved: bool) -> list[str]:
    """A note on why there is no plan, if the dominance limits are the reason."""
    if record.policy or not problem.risk.profiles or (proved and record.nearest is None):
        return []
    caveat = "" if proved else ". It is not proved that there is none"
    if record.nearest is None:
        return [f"no plan was found, so none was tested against the limits{caveat}"]
    misses = ", and ".join(Distribution(record.nearest, problem).failures())
    return [f"no plan was found that meets every limit. The nearest, shown here, passes {misses}{caveat}"]


def first_stage(record: Record, problem: Problem) -> dict[str, Any] | None:
    """The root's decisions by name, from the best policy or else from the estimate. None if neither."""
    if (policy := record.policy or record.estimate) is None:
        return None
    return by_name(problem.templates[0].variables, policy.first_stage)


def by_name(layout: Layout, row: Floats) -> dict[str, Any]:
    """A node's decisions or data as users get them: for each name a number, or nested lists and dictionaries.

    An axis with labels is a dictionary by label, unless they are the positions 0, 1, 2 and so on.
    """
    arrays = layout.unpack(row + 0.0)
    return {name: _nested(each, layout.axes_of(name)) for name, each in arrays.items() if name != CARRIED}


def _nested(values: Floats, axes: Axes) -> Any:
    if not any(axes):
        return values.tolist()
    parts, labels = [_nested(part, axes[1:]) for part in values], axes[0]
    is_numbered = not labels or all(label == str(at) for at, label in enumerate(labels))
    return parts if is_numbered else dict(zip(labels or (), parts, strict=True))


def by_label(named: dict[str, Any]) -> dict[str, float]:
    """The result of `by_name` with an entry for each number, under a label such as `flow[north,2]`."""
    return {
        f"{name}[{','.join(index)}]" if index else name: float(number)
        for name, values in named.items()
        for index, number in _elements(values, ())
    }


def _elements(values: Any, index: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], float]]:
    if not isinstance(values, dict | list):
        yield index, values
        return
    for key, part in values.items() if isinstance(values, dict) else enumerate(values):
        yield from _elements(part, (*index, str(key)))
