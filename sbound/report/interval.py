"""A run's interval, why the run stopped, and its first stage, in words."""

import time
from collections.abc import Iterator
from typing import Any

from sbound import text
from sbound.api.shortfall import WIDE_GAP
from sbound.model.first_stage import in_words
from sbound.report.blocks import Block, Figure, Figures, Paragraph, Section, Table, Tone
from sbound.report.numbers import at_least, at_most, duration, gap, number
from sbound.report.runs import Reported
from sbound.storage.result import by_label

SILENT_SECONDS = 600
"""A live run saves far more often than this."""
ZEROS_SHOWN, MAX_VARIABLES = 16, 2000
_BIG_M = (
    "An earlier sbound wrote this file. If the model has a big-M of 1e6 or more, both bounds may be wrong, "
    "even the policy's. A report cannot see the model; `sbound verify` can, and checks the policy again."
)
_TONES: dict[str, Tone] = {
    "gap_reached": "good",
    "finished": "good",
    "time_limit": "plain",
    "running": "live",
}


def status(run: Reported) -> tuple[str, Tone]:
    if _is_silent(run):
        return "no recent save", "warning"
    if run.fault:
        return "may be wrong", "warning"
    return run.result["status"].replace("_", " "), _TONES.get(run.result["status"], "warning")


def interval(run: Reported) -> Section:
    result = run.result
    starts = len(run.history.resumes) + 1
    attained = "" if run.policy_value is None else " (the policy)"
    relaxed = " (may be wrong)" if run.fault else ""
    attained = attained if run.has_later_stages else relaxed or attained
    lower, upper = (relaxed, attained) if run.minimises else (attained, relaxed)
    figures = [
        Figure(f"Lower bound{lower}", at_least(result["lower"]), result["lower_source"] or ""),
        Figure(f"Upper bound{upper}", at_most(result["upper"]), result["upper_source"] or ""),
        Figure(f"Gap{relaxed}", gap(result["gap"]), _target(run)),
        Figure(
            "Time",
            duration(run.seconds),
            f"on {text.counted(result['workers'], 'worker')}" + (f", in {starts} starts" * (starts > 1)),
        ),
    ]
    blocks: list[Block] = (
        [Paragraph(_caution(run), "warning"), Figures(figures)]
        if run.fault
        else [Paragraph(_headline(run), "lead"), Figures(figures), Paragraph(_reason(run))]
    )
    blocks += [Paragraph(line, "warning") for line in _uncertified(run)]
    if run.is_of_first_release and run.has_later_stages:
        blocks.append(Paragraph(_BIG_M, "aside"))
    if weighting := _weighting(run):
        blocks.append(Paragraph(weighting, "aside"))
    blocks += [Paragraph(f"Note: {note.removesuffix('.')}.", "aside") for note in result["notes"]]
    return Section("", blocks)


def open_gap(runs: list[Reported]) -> str:
    """A sentence to follow the figures of some runs' policies, unless all are known to be near the best."""
    gaps = [run.result["gap"] for run in runs]
    if None in gaps:
        return " A bound is missing, so a much better policy may exist."
    return f" With a gap of {gap(max(gaps))}, a better policy may exist." if max(gaps) > WIDE_GAP else ""


def objective(run: Reported) -> str:
    discounted = " discounted" if run.problem.get("cyclic") else ""
    return f"{'risk-weighted' if _weighting(run) else 'expected'}{discounted} {run.noun}"


def optimum(run: Reported) -> str:
    """What the bounds are on. A tree that stands in for distributions has an optimum of its own."""
    if run.result.get("sampled_tree"):
        return f"optimal {objective(run)} for this sample of scenarios"
    if run.result.get("generated_tree"):
        return f"optimal {objective(run)} for this generated tree"
    return f"best possible {objective(run)}"


def _weighting(run: Reported) -> str:
    cvar = run.risk["cvar"] or run.risk.get("nested_cvar")
    if not (cvar and cvar["weight"] and cvar["level"]):
        return ""
    weight, tail = cvar["weight"], f"the mean {run.noun} of the worst {100 * (1 - cvar['level']):.6g}% (CVaR)"
    blend = (
        tail
        if weight == 1
        else f"{1 - weight:.6g} times the expected {run.noun}, plus {weight:g} times {tail}"
    )
    if "nested_cvar" in run.risk:
        return (
            f"Risk is nested: each stage values what follows it, over the next stage's outcomes, at {blend}."
        )
    return f"The risk-weighted {run.noun} is {blend}."


def _caution(run: Reported) -> str:
    """In place of the headline, for a file whose bounds a known fault may have made wrong."""
    status = run.result["status"]
    claim = f"The verdict '{status}'" if status in ("infeasible", "unbounded") else "The bounds"
    policy = (
        f" The policy passed the checker, so its {objective(run)} of {number(run.policy_value)} holds "
        "unless a big-M hid a broken row, but a better one may exist."
        if run.has_later_stages
        else ""
    )
    return (
        f"{claim} may be wrong: this file was written with {run.fault}.{policy} "
        "Run the same command again to get bounds that can be relied on."
    )


def _headline(run: Reported) -> str:
    result = run.result
    lower, upper = result["lower"], result["upper"]
    if result["status"] in ("infeasible", "unbounded"):
        fixed = f" with {in_words(run.fixed)} fixed" if run.fixed else ""
        return f"The problem{fixed} is {result['status']}, so it has no optimum."
    limits = " within the risk limits" if run.risk["dominance"] else ""
    limits += f" with {in_words(run.fixed)} fixed" if run.fixed else ""
    best = f"The {optimum(run)}{limits}"
    if lower is None and upper is None:
        return "There is no certified bound" + (" yet." if result["status"] == "running" else ".")
    if lower is None or upper is None:
        side = f"at most {at_most(upper)}" if lower is None else f"at least {at_least(lower)}"
        missing = (
            "No policy has been certified" if run.policy_value is None else "Nothing limits the other side"
        )
        return f"{best} is {side}. {missing}."
    policy = "such policy" if run.fixed else "policy"
    if result["gap"] < 1e-9:
        return f"{best} is {number(run.policy_value)}, and the policy found attains it."
    return (
        f"{best} lies between {at_least(lower)} and {at_most(upper)}. "
        f"No {policy} can beat the one found by more than {at_most(upper - lower, 4)}."
    )


def _reason(run: Reported) -> str:
    silence = duration(max(0.0, time.time() - run.saved))
    if _is_silent(run):
        return (
            f"The run was going when it last saved, {silence} before this report. "
            "If it has been killed, the same command resumes it."
        )
    limit = f" of {duration(run.options['time_limit'])}" if run.options.get("time_limit") is not None else ""
    return {
        "running": f"The run is still going. This is its checkpoint from {silence} before the report.",
        "gap_reached": "The run stopped because it reached the gap that was asked for.",
        "finished": "The run stopped because its method had finished.",
        "time_limit": f"The run stopped at its time limit{limit}. The same command carries on from there.",
        "interrupted": "The run was stopped by a signal or a failure. The same command resumes it.",
    }.get(run.result["status"], "The run stopped once it had proved that.")


def _is_silent(run: Reported) -> bool:
    return bool(run.result["status"] == "running" and time.time() - run.saved > SILENT_SECONDS)


def _target(run: Reported) -> str:
    relative, absolute = run.options.get("gap"), run.options.get("absolute_gap")
    targets = [gap(relative)] * (relative is not None) + [number(absolute)] * (absolute is not None)
    return "asked for " + " or ".join(targets) if targets else ""


def _uncertified(run: Reported) -> Iterator[str]:
    if sample := run.result.get("estimate"):
        what = "the optimum" if sample["of"] == "optimum" else f"the policy's expected {run.noun}"
        yield (
            f"Sampled, and not certified: {what} lies between {at_least(sample['lower'])} and "
            f"{at_most(sample['upper'])} with {100 * sample['confidence']:g}% confidence, "
            f"from {text.counted(sample['samples'], 'sample')}."
        )
    if (restricted := run.result.get("restricted_bound")) is not None:
        yield f"Not certified: {number(restricted)} bounds the problem with its states on a grid."


def first_stage(runs: list[Reported], letters: list[str]) -> Section:
    """One column a run."""
    columns = [_flat(run.result["first_stage"] or {}) for run in runs]
    labels = list(dict.fromkeys(label for column in columns for label in column))
    title = "Decide now: the first stage"
    if not labels:
        found = any(run.result["first_stage"] is not None for run in runs)
        empty = "It has no variables, or waits for a random outcome."
        return Section(title, [Paragraph(empty if found else "There is no policy.", "aside")])
    shown = labels
    if len(labels) > ZEROS_SHOWN:
        shown = [label for label in labels if any(column.get(label) for column in columns)]
    rows = [
        [label, *(number(column[label]) if label in column else "" for column in columns)]
        for label in shown[:MAX_VARIABLES]
    ]
    table = Table(["variable", *letters], rows, frozenset(range(1, len(runs) + 1)))
    blocks: list[Block] = [table] if rows else []
    if len(shown) < len(labels):
        blocks.append(
            Paragraph(f"Left out: {text.counted(len(labels) - len(shown), 'variable')} at 0.", "aside")
        )
    if len(rows) < len(shown):
        more = f"{len(shown) - len(rows):,} more are in the run file, under result and first_stage."
        blocks.append(Paragraph(more, "aside"))
    return Section(title, blocks)


def _flat(values: dict[str, Any]) -> dict[str, float]:
    """A solver's dust around zero is dropped."""
    flat = by_label(values)
    dust = min(1e-12 * max(map(abs, flat.values()), default=0.0), 1e-9)
    return {label: 0.0 if abs(value) < dust else value for label, value in flat.items()}
