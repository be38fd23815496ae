"""What `value` reports, in the problem's own sense."""

import dataclasses
import decimal
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from sbound import text
from sbound.core.record import ProvedPolicy, Record
from sbound.model.compiler import Sense

Range: TypeAlias = dict[str, Any]
"""`lower` and `upper`, each certified or None. `infinite` is 1 or -1 if the value is proved to be plus or
minus infinity, and otherwise 0."""
ValuationStatus: TypeAlias = Literal["finished", "time_limit", "interrupted", "infeasible", "unbounded"]


@dataclass(frozen=True, kw_only=True)
class Valuation:
    """What `value` returns: three gains, and the four objectives that they compare.

    Each is a dictionary. Its `lower` and `upper` are certified or None. Its `infinite` is 1 or -1 if the
    value is proved to be plus or minus infinity, and otherwise 0. The gains are never negative, for either
    sense. `str` gives them as a table.
    """

    status: ValuationStatus
    sense: Sense
    evpi: Range
    """The expected value of perfect information: what `wait_and_see` gains over `optimum`."""
    vss: Range
    """The value of the stochastic solution: what `optimum` gains over `mean_value_start`."""
    rolling_vss: Range
    """What `optimum` gains over `mean_value_rolling`."""
    wait_and_see: Range
    """The expected objective if each scenario were known from the start."""
    optimum: Range
    """The problem's own optimum."""
    mean_value_start: Range
    """The best objective once the first stage is that of the mean-value problem."""
    mean_value_rolling: Range
    """The objective if every node decides by its own mean-value problem."""
    mean_value_first_stage: dict[str, Any] | None
    """The first stage of the mean-value problem by variable name, or None if it has none."""
    stages: int
    generated_tree: str | None
    workers: int
    seconds: float
    notes: list[str]
    """What qualifies the values, and why any is missing."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as a dictionary, which is what `sbound value --json` prints."""
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        lines = [f"status  {self.status.replace('_', ' ')}, after {self.seconds:.1f} s"]
        if self.status not in ("infeasible", "unbounded"):
            lines += ["", *text.table(list(self._rows()))]
        if self.notes:
            lines += ["", *(f"note    {note}" for note in self.notes)]
        return "\n".join(lines)

    def _rows(self) -> Iterator[list[str]]:
        rolls = self.stages > 2
        yield ["certified", "lower", "upper"]
        yield _row("value of perfect information", self.evpi)
        yield _row("value of the stochastic solution", self.vss)
        if rolls:
            yield _row("  against rolling mean values", self.rolling_vss)
        yield ["", "", ""]
        yield _row("wait and see", self.wait_and_see)
        yield _row("optimum", self.optimum)
        yield _row("mean-value start", self.mean_value_start)
        if rolls:
            yield _row("rolling mean values", self.mean_value_rolling)


def _row(label: str, found: Range) -> list[str]:
    if found["infinite"]:
        return [label, *["infinity" if found["infinite"] > 0 else "-infinity"] * 2]
    return [
        label,
        _rounded(found["lower"], decimal.ROUND_FLOOR),
        _rounded(found["upper"], decimal.ROUND_CEILING),
    ]


def _rounded(end: float | None, rounding: str) -> str:
    """To the ten digits of `text.value`. The noise of floating point goes first, or 1.2 could round up."""
    return text.value(end and float(decimal.Context(10, rounding).create_decimal(f"{end:.13g}")))


def offer_range(record: Record, found: Mapping[str, Any], sense: Sense, source: str) -> None:
    """Put the `lower` and `upper` of an objective, in the problem's own sense, in a record of its cost."""
    sign = 1 if sense == "min" else -1
    relaxed, policy = (found["lower"], found["upper"])[::sign]
    if found.get("infinite") == sign:
        record.offer_bound(math.inf, source)
    elif relaxed is not None:
        record.offer_bound(sign * relaxed, source)
    if found.get("infinite") == -sign or policy is not None:
        record.offer_policy(ProvedPolicy(-math.inf if policy is None else sign * policy, source, np.zeros(0)))


def objective(record: Record, sense: Sense) -> Range:
    """A record's interval, which is of a cost, in the problem's own sense."""
    return _range(record.lower, record.upper) if sense == "min" else _range(-record.upper, -record.lower)


def gain(cheaper: Record, dearer: Record) -> Range:
    """The interval on the difference of two costs that are known to be in this order."""
    # Infinity less infinity is NaN, and proves nothing.
    least, most = _less(dearer.lower, cheaper.upper, -1), _less(dearer.upper, cheaper.lower, 1)
    return _range(0.0 if math.isnan(least) else max(least, 0.0), math.inf if math.isnan(most) else most)


def _less(one: float, other: float, direction: int) -> float:
    """The difference, rounded down for a `direction` of -1 and up for 1."""
    found = one - other
    if math.isfinite(found) and direction * math.fsum([one, -other, -found]) > 0:
        return math.nextafter(found, direction * math.inf)
    return found


def _range(lower: float, upper: float) -> Range:
    ends = {"lower": lower, "upper": upper}
    infinite = (lower == math.inf) - (upper == -math.inf)
    return {key: end + 0.0 if math.isfinite(end) else None for key, end in ends.items()} | {
        "infinite": infinite
    }
