"""Where the money goes: a policy's expected objective, by part and by stage."""

import itertools
import math

import numpy as np

from sbound.arrays import Floats
from sbound.report import commands
from sbound.report.blocks import Answer, Paragraph, Section, Table
from sbound.report.interval import open_gap
from sbound.report.numbers import brief, number
from sbound.report.runs import Reported

QUESTION = "Where does the money go?"
COLUMNS, LARGEST = 6, 4
"""With more stages than `COLUMNS`, neighbours share one. The answer names the `LARGEST` parts."""
DUST = 1e-12


def of_run(run: Reported) -> Section | None:
    if not (parts := by_name(run)):
        return None
    basis = f"Expected values, from every node of the tree. They sum to the policy's {_total_name(run)}."
    return section(parts, run.noun, basis, sampled=False)


def section(parts: dict[str, list[float]], noun: str, basis: str, sampled: bool) -> Section:
    """`parts` has a value for each stage, by name."""
    values = np.array(list(parts.values()))
    stages, dust = values.shape[1], DUST * np.abs(values).max()
    edges = [*range(0, stages, math.ceil(stages / COLUMNS)), stages]
    spans = list(itertools.pairwise(edges))
    shares = [*_shares(values.sum(axis=1)), ""]
    rows = []
    for name, row, share in zip([*parts, "total"], [*values, values.sum(axis=0)], shares, strict=True):
        sums = [row.sum(), *(row[first:stop].sum() for first, stop in spans)]
        total, *by_stage = (brief(each if abs(each) > dust else 0.0, 5) for each in sums)
        rows.append([name, total, share, *by_stage])
    headings = [f"stage {first}" if stop == first + 1 else f"{first} to {stop - 1}" for first, stop in spans]
    table = Table(["part", "all stages", "share", *headings], rows, frozenset(range(1, len(spans) + 3)))
    return Section(f"The {noun} by part and stage", [table, Paragraph(basis, "aside")], sampled)


def answer(run: Reported) -> Answer:
    if not (parts := by_name(run)):
        if run.result["first_stage"] is None:
            return Answer(QUESTION, "", "The run has found no policy.")
        if run.was_walked and not (run.paths and run.paths.breakdown):
            return Answer(QUESTION, "", "This file is older than the figure. A new run records it.")
        reason = "The policy was not followed to every node. This gives a sampled figure:"
        return Answer(QUESTION, "", reason, commands.on_file("evaluate", run, "--html", "sampled.html"))
    totals = np.array([math.fsum(values) for values in parts.values()])
    names, shares = list(parts), _shares(totals)
    order = np.argsort(-np.abs(totals), kind="stable").tolist()
    listed = [f"{names[at]} {brief(totals[at])}" + f" ({shares[at]})" * bool(shares[at]) for at in order]
    more = f" and {len(listed) - LARGEST} more" if len(listed) > LARGEST else ""
    top, split = order[0], ", ".join(listed[:LARGEST]) + more
    return Answer(
        QUESTION,
        f"{names[top]}: {shares[top] or brief(totals[top])}",
        f"The policy's expected {run.noun} of {brief(totals.sum())} splits into {split}." + open_gap([run]),
    )


def by_name(run: Reported) -> dict[str, list[float]]:
    """For each part a value for each stage. Empty unless the policy was walked."""
    return run.paths.breakdown.by_name(run.result["sense"]) if run.paths and run.paths.breakdown else {}


def _total_name(run: Reported) -> str:
    if run.risk["cvar"] or "nested_cvar" in run.risk:
        return f"mean {run.noun}, which has no weight for risk"
    return f"certified {run.noun}"


def _shares(totals: Floats) -> list[str]:
    """Empty unless all parts have one sign, since a share of a difference misleads."""
    dust = DUST * np.abs(totals).max()
    if (totals > dust).any() == (totals < -dust).any():
        return [""] * len(totals)
    return [f"{number(round(100 * each / totals.sum(), 1), 3)}%" for each in totals.tolist()]
