"""What `stability` reports, in the problem's own sense."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sbound import text
from sbound.model.compiler import Sense

StabilityStatus: TypeAlias = Literal["finished", "time_limit", "interrupted", "infeasible", "unbounded"]

SHOWN_DECISIONS = 12


@dataclass(frozen=True, kw_only=True)
class Stability:
    """What `stability` returns: each tree's optimum and first stage, and how they differ.

    `print` gives them as tables, and `to_dict` as plain values.

    >>> check = sbound.stability(sbound.load("mls-2-3"), "extensive", seeds=2, workers=1)
    >>> [tree["seed"] for tree in check.trees], sorted(check.spread)
    ([0, 1, 2], ['greatest', 'least', 'mean'])
    """

    status: StabilityStatus
    """It is "infeasible" or "unbounded" if the problem is so on its own tree."""
    sense: Sense
    trees: list[dict[str, Any]]
    """One for each seed, with the problem's own first. Each has `seed`, and `status`, `lower`, `upper` and
    `first_stage` as in `Result`. `tests` has the `status`, `lower` and `upper` of its first stage on each
    tree. `loss` is the most by which that falls short of the other trees' optima on average, or None."""
    spread: dict[str, float] | None
    """The `least`, `mean` and `greatest` value of the trees' best policies."""
    first_stage_spread: dict[str, dict[str, float]]
    """The same for each decision of the first stage, by its label."""
    estimate: dict[str, Any] | None
    """A confidence interval on the optimum under the distributions, never certified: `lower`, `upper`,
    `confidence` and `samples`. A side that would not be valid is None, and a note says why."""
    seconds: float
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What `sbound stability --json` prints."""
        return dataclasses.asdict(self)

    def __str__(self) -> str:
        parts = [
            [f"status  {self.status.replace('_', ' ')}, after {self.seconds:.1f} s"],
            text.table(list(self._tree_rows())),
            text.table(list(self._spread_rows())),
            [*self._estimate_line(), *(f"note    {note}" for note in self.notes)],
        ]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _tree_rows(self) -> Iterator[list[str]]:
        yield ["seed", "lower", "upper", "its first stage on the other trees"]
        for at, tree in enumerate(self.trees):
            failed = sum(test["status"] == "infeasible" for test in tree["tests"])
            if tree["status"] in ("infeasible", "unbounded"):
                elsewhere = f"none: the tree is {tree['status']}"
            elif failed:
                elsewhere = f"is infeasible on {failed} of {len(self.trees) - 1}"
            elif tree["loss"] is None:
                elsewhere = "lacks a bound on some"
            else:
                elsewhere = f"loses at most {_short(tree['loss'])} on average"
            seed = f"{tree['seed']}{'' if at else ' (own)'}"
            yield [seed, text.value(tree["lower"]), text.value(tree["upper"]), elsewhere]

    def _spread_rows(self) -> Iterator[list[str]]:
        """Of many decisions, those that vary most for their size."""
        if self.spread is None:
            return

        def variation(label: str) -> float:
            least, _, greatest = self.first_stage_spread[label].values()
            return (greatest - least) / (max(abs(least), abs(greatest)) or 1.0)

        shown = sorted(self.first_stage_spread, key=variation, reverse=True)[:SHOWN_DECISIONS]
        yield ["over the seeds", *self.spread]
        yield ["objective", *map(_short, self.spread.values())]
        for label, spread in self.first_stage_spread.items():
            if label in shown:
                yield [f"  {label}", *map(_short, spread.values())]
        if more := len(self.first_stage_spread) - len(shown):
            yield [f"  and {more:,} more, in --json", "", "", ""]

    def _estimate_line(self) -> Iterator[str]:
        if found := self.estimate:
            sides = {"at least": found["lower"], "at most": found["upper"]}
            claim = " and ".join(
                f"{word} {text.value(end)}" for word, end in sides.items() if end is not None
            )
            yield (
                f"sampled the optimum under the distributions is {claim}, "
                f"with {100 * found['confidence']:g}% confidence; not certified"
            )


def _short(number: float) -> str:
    return f"{number:.7g}"
