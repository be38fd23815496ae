"""What an evaluation reports, in the problem's own sense."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from sbound import text
from sbound.caching import NotSent
from sbound.errors import InputError
from sbound.model.compiler import Sense

SHOWN_FAILURES = 3


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What `StoredPolicy.evaluate` returns: how a policy fared on some paths. Nothing in it is certified.

    `mean` and `half_width` estimate its objective, and `to_frame` gives every decision. To choose between
    two policies, go by `difference`.
    """

    status: Literal["finished", "interrupted"]
    run: str
    """The run file's name."""
    sense: Sense
    certified: bool = False
    paths: int
    """Those that were followed, the infeasible ones included."""
    mean: float | None
    """Of the objective, over the feasible paths. None if there are none."""
    half_width: float | None
    """Of the mean's confidence interval, if the paths are independent draws. None with fewer than two."""
    confidence: float
    quantiles: dict[str, float]
    """Of the feasible paths' objectives, under keys such as "0.05"."""
    parts: dict[str, list[float]]
    """The mean, split by part of the objective and by stage. In a cycle, a stage's laps count together."""
    infeasible: int
    """The paths that reached a stage with no feasible decision."""
    failures: list[dict[str, Any]]
    """The `path` and `stage` of each of those, and for the first few the `reason`. A sample lists 1,000."""
    objectives: list[float | None] | None
    """One for each path of a table, in its order, or None for an infeasible one. A sample lists none."""
    against: "Evaluation | None" = None
    """The other policy's, on the same paths."""
    difference: dict[str, Any] | None = None
    """This policy's objective less the other's, path by path: its `mean` and `half_width` over the `paths`
    that are feasible for both, and the `better` run, or None if the interval holds zero."""
    workers: int
    seconds: float
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `sbound evaluate --json` prints."""
        values = {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}
        values["against"] = self.against and self.against.to_dict()
        optional = ("objectives", "against", "difference")
        return {name: each for name, each in values.items() if each is not None or name not in optional}

    def to_frame(self) -> Any:
        """Every decision, as a pandas frame with a row for each path and stage."""
        make: Callable[[], Any] | None = vars(self).get("_frame", NotSent()).value
        if make is None:
            raise InputError("a copy of an evaluation has no decisions; call to_frame on the original")
        return make()

    def __str__(self) -> str:
        status = "" if self.status == "finished" else f", {self.status}"
        lines = [f"paths       {text.count(self.paths)}{status}, in {self.seconds:.1f} s; not certified"]
        for each in (self, self.against) if self.against else (self,):
            lines += [f"run         {each.run}"] * bool(self.against) + each._lines()
        if paired := self.difference:
            verdict = f"{paired['better']} is better" if paired["better"] else "neither is shown to be better"
            figure = plus_or_minus(paired["mean"], paired["half_width"])
            lines.append(f"difference  {figure}, the first less the second, path by path; {verdict}")
        return "\n".join([*lines, *(f"note        {note}" for note in all_notes(self))])

    def _lines(self) -> list[str]:
        confidence = f", with {self.confidence:.0%} confidence" * (self.half_width is not None)
        lines = [f"mean        {plus_or_minus(self.mean, self.half_width)}{confidence}"]
        if self.quantiles:
            shown = (f"{float(share):.0%} {each:.6g}" for share, each in self.quantiles.items())
            lines.append(f"quantiles   {', '.join(shown)}")
        if len(self.parts) > 1:
            shown = (f"{name} {sum(values):.6g}" for name, values in self.parts.items())
            lines.append(f"parts       {', '.join(shown)}")
        lines.append(f"infeasible  {text.count(self.infeasible)}")
        for each in self.failures[:SHOWN_FAILURES]:
            reason = f": {each['reason']}" if each["reason"] else ""
            lines.append(f"            path {each['path']}, stage {each['stage']}{reason}")
        return lines


def all_notes(result: Evaluation) -> list[str]:
    """In a comparison, a note that holds for only one of the runs names that run."""
    if (other := result.against) is None:
        return result.notes
    shared = [note for note in result.notes if note in other.notes]
    own = [f"for {each.run}, {note}" for each in (result, other) for note in each.notes if note not in shared]
    return shared + own


def plus_or_minus(mean: float | None, half_width: float | None) -> str:
    if mean is None:
        return "none"
    return f"{mean:.8g}" + ("" if half_width is None else f" +- {half_width:.3g}")
