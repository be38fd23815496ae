"""How a run's policy fares over the scenarios: its totals, its risk limits and its states."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sbound import text
from sbound.arrays import Floats
from sbound.core.costs import BINS, Costs, Tally
from sbound.policies.paths import Paths
from sbound.report.blocks import FAN_SHARES, Block, Fan, Fans, Histogram, Mark, Paragraph, Section, Table
from sbound.report.numbers import number
from sbound.report.runs import Reported

BARS = {0: 12, 100: 24, 600: 36}
"""By the least number of distinct totals. The terminal joins them into twelve."""
TAIL = 0.95
_LIMITS = {
    "probability": "chance of passing it",
    "expected_excess": "expected excess",
    "max_excess": "greatest excess",
}


def totals(run: Reported) -> Section:
    title, stated = f"Total {run.noun} over the scenarios", run.result.get("distribution")
    if (costs := run.costs or (costs_of(run.paths) if run.paths else None)) is None:
        if stated is None:
            return Section(title, [_why_none(run)])
        nearest = Paragraph("No plan met every limit. These figures are those of the nearest.", "warning")
        return Section(title, [nearest, _limits(stated)])
    sampled = run.costs is None and run.paths is not None and run.paths.sampled
    # The walk has the true mean, so a sample need not estimate it.
    mean = run.policy_value if sampled and run.policy_value is not None else run.sign * costs.mean
    levels = sorted({TAIL, run.risk["cvar"]["level"] or TAIL} if run.risk["cvar"] else {TAIL})
    marks = [Mark("mean", mean, False), *_limit_marks(run, stated)]
    blocks: list[Block] = [
        _histogram(run, costs, marks),
        Table([], list(_figures(run, costs, mean, levels, sampled)), frozenset({1})),
    ]
    if stated and stated["dominance"]:
        blocks.append(_limits(stated))
    if sampled:
        advice = "Only the mean is exact. Run with --distribution to count every scenario."
        blocks.append(Paragraph(f"{_basis(run)} {advice}", "aside"))
    else:
        binned = f" Quantiles and tail means are good to {number(costs.width, 3)}." if costs.width else ""
        blocks.append(
            Paragraph(f"From all {text.counted(run.result['scenarios'], 'scenario')}.{binned}", "aside")
        )
    return Section(title, blocks, sampled)


def states(run: Reported) -> Section | None:
    if (paths := run.paths) is None or paths.costs.shape[1] < 2:
        return None
    fans = [_fan(name, paths.states[..., at], paths.weights) for at, name in enumerate(paths.names)]
    fans.append(_fan(f"{run.noun} so far", run.sign * paths.costs.cumsum(axis=1), paths.weights))
    notes = [_basis(run), "A state is shown as each stage leaves it."]
    if paths.state_count > len(paths.names):
        notes.append(f"These are {len(paths.names)} of {paths.state_count:,} states.")
    if np.isnan(paths.costs).any():
        notes.append("Each stage counts the scenarios that reach it.")
    blocks: list[Block] = [Fans(fans, paths.sampled), Paragraph(" ".join(notes), "aside")]
    return Section("States, stage by stage", blocks, paths.sampled)


def _basis(run: Reported) -> str:
    assert run.paths is not None
    every = text.counted(run.result["scenarios"], "scenario")
    return f"Sampled: {len(run.paths.weights):,} of {every}." if run.paths.sampled else f"From all {every}."


def _why_none(run: Reported) -> Paragraph:
    if run.was_walked:
        reason = "This run file holds no scenarios. Run the same command again to add them."
    elif run.result["first_stage"] is None:
        reason = "There is no policy."
    else:
        side = "an estimate" if run.policy_value is None else "a proved inequality"
        held = "a policy for every stage" if run.has_later_stages else "a first stage only"
        reason = f"The run holds {held}: its policy side is {side}, and no scenario was walked."
    return Paragraph(reason, "aside")


def costs_of(paths: Paths) -> Costs:
    tally = Tally(np.zeros(0), np.zeros(0), BINS)
    return tally.count(np.nansum(paths.costs, axis=1), paths.weights).within(BINS)


def _figures(
    run: Reported, costs: Costs, mean: float, levels: list[float], sampled: bool
) -> Iterator[list[str]]:
    digits, among = (3, " in the sample") if sampled else (7, "")

    def row(name: str, cost: float) -> list[str]:
        return [name, number(run.sign * float(cost), digits)]

    yield ["mean", number(mean)]
    yield row(f"best{among}", costs.least[0])
    yield row("median", costs.quantile(0.5))
    for level in levels:
        yield row(f"{100 * level:.6g}% are no worse than", costs.quantile(level))
        yield row(f"mean of the worst {100 * (1 - level):.6g}% (CVaR)", costs.cvar(level))
    yield row(f"worst{among}", costs.greatest[-1])


def _histogram(run: Reported, costs: Costs, marks: list[Mark]) -> Histogram:
    low, high = float(costs.least[0]), float(costs.greatest[-1])
    if high - low > 1e-9 * max(abs(low), abs(high)):
        totals = math.inf if costs.width else len(costs.least)
        edges = np.linspace(low, high, 1 + max(bars for least, bars in BARS.items() if totals >= least))
    else:
        edges = low + np.array([-0.01, 0.01]) * (abs(low) or 1.0)
    # Each stored bin is spread evenly between its extremes.
    reach, width = edges[1:-1, None] - costs.least, costs.greatest - costs.least
    passed = np.where(width > 0, (reach / np.where(width > 0, width, 1.0)).clip(0, 1), reach > 0)
    probability = np.diff([0.0, *(passed * costs.probability).sum(axis=1), costs.probability.sum()])
    order = slice(None, None, int(run.sign))
    return Histogram(run.sign * edges[order], probability[order], marks, f"total {run.noun}")


def _limit_marks(run: Reported, stated: dict[str, Any] | None) -> Iterator[Mark]:
    profiles = stated["dominance"] if stated else []
    for count, profile in enumerate(profiles, 1):
        which = f" {count}" if len(profiles) > 1 else ""
        yield Mark(f"threshold{which}", profile["threshold"], True)
        if excess := profile["max_excess"]["limit"]:
            yield Mark(f"ceiling{which}", profile["threshold"] + run.sign * excess, True)


def _limits(stated: dict[str, Any]) -> Table:
    rows = []
    for count, profile in enumerate(stated["dominance"], 1):
        threshold = f"{count}: " * (len(stated["dominance"]) > 1) + number(profile["threshold"])
        for kind, name in _LIMITS.items():
            use = profile[kind]
            show = text.percentage if kind == "probability" else number
            free = use["limit"] is None or (kind == "probability" and use["limit"] >= 1)
            verdict = "" if free else "met" if use["met"] else "NOT MET"
            rows.append(
                [threshold, name, show(use["value"]), "none" if free else show(use["limit"]), verdict]
            )
            threshold = ""
    return Table(["threshold", "measure", "value", "limit", ""], rows, frozenset({2, 3}))


def _fan(name: str, values: Floats, weights: Floats) -> Fan:
    table = np.full((len(FAN_SHARES) + 2, values.shape[1]), np.nan)
    for stage, column in enumerate(values.T):
        if (present := ~np.isnan(column) & (weights > 0)).any():
            table[:, stage] = np.quantile(
                column[present], (0, *FAN_SHARES, 1), weights=weights[present], method="inverted_cdf"
            )
    # A solver's dust around zero would get an axis of its own.
    table[np.abs(table) < 1e-9] = 0.0
    return Fan(name, table[1:-1], table[0], table[-1])
