"""A result as a notebook shows it."""

import html
import reprlib
from collections.abc import Iterator
from typing import Any

from sbound import text

VARIABLES = 12
_CELL = "text-align: left; vertical-align: top; padding: 2px 14px 2px 0"


def result_html(result: dict[str, Any]) -> str:
    """An HTML table of `Result.to_dict()`. It sets no colours, so that it suits any theme."""
    rows = "".join(
        f'<tr><th style="{_CELL}">{html.escape(name)}</th>'
        f'<td style="{_CELL}">{html.escape(value)} '
        f'<span style="opacity: 0.65">{html.escape(aside)}</span></td></tr>'
        for name, value, aside in _rows(result)
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'  # a name may hold a dollar sign


def _rows(result: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    spent = f"after {result['seconds']:.1f} s of {result['method']}"
    yield "status", result["status"].replace("_", " "), spent
    for side in ("lower", "upper"):
        yield f"{side} bound", text.value(result[side]), result[f"{side}_source"] or ""
    yield "gap", text.percentage(result["gap"]), ""
    if sample := result["estimate"]:
        caveat = f"for the {sample['of']}, with {100 * sample['confidence']:g}% confidence; not certified"
        yield "sampled", f"{text.value(sample['lower'])} to {text.value(sample['upper'])}", caveat
    if result["restricted_bound"] is not None:
        yield (
            "on grid",
            text.value(result["restricted_bound"]),
            "bounds the restricted problem; not certified",
        )
    variables = list((result["first_stage"] or {}).items())
    for at, (name, value) in enumerate(variables[:VARIABLES]):
        yield "" if at else "first stage", f"{name} = {_Short().repr(value)}", ""
    if len(variables) > VARIABLES:
        yield "", "", f"and {len(variables) - VARIABLES:,} more in first_stage"
    if totals := result["distribution"]:
        extremes = f"best {totals['best']:.7g}, worst {totals['worst']:.7g}"
        yield "scenarios", f"mean {totals['mean']:.7g}, {extremes}", ""
        yield "CVaR", ", ".join(f"{each['value']:.7g} at {each['level']:g}" for each in totals["cvar"]), ""
        for count, profile in enumerate(totals["dominance"], 1):
            met = all(use["met"] for use in profile.values() if isinstance(use, dict))
            yield (
                f"profile {count}",
                "met" if met else "not met",
                f"threshold {text.value(profile['threshold'])}",
            )
    for note in result["notes"]:
        yield "note", note, ""


class _Short(reprlib.Repr):
    def repr_dict(self, value: dict[Any, Any], level: int) -> str:
        """In the model's order, where `reprlib` would sort the labels."""
        shown = [
            f"{label}: {self.repr1(part, level - 1)}" for label, part in list(value.items())[: self.maxlist]
        ]
        return "{" + ", ".join(shown + ["..."] * (len(value) > self.maxlist)) + "}"

    def repr_float(self, value: float, level: int) -> str:
        return f"{value + 0.0:.7g}"
