"""The chapters of a report: the comparison, if there are several runs, and then each run."""

import datetime
import itertools
import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from sbound import text
from sbound.core.diagnosis import PAGE_ROWS, listings
from sbound.core.record import CROSSING_TOLERANCE, relative_gap
from sbound.errors import InputError
from sbound.report import interval, outcomes, parts, safety
from sbound.report.blocks import Block, Bounds, Chapter, Paragraph, Section, Table, Workers
from sbound.report.numbers import at_least, at_most, duration, gap
from sbound.report.questions import questions
from sbound.report.runs import Reported, read_runs
from sbound.storage.sameness import Doubt, differ, doubt, share_a_model


def contents(paths: Sequence[Path]) -> list[Chapter]:
    try:
        runs = read_runs(paths)
        if len(runs) == 1:
            return [_chapter(runs[0], "")]
        letters = [_letter(count) for count in range(len(runs))]
        return [_comparison(runs, letters), *map(_chapter, runs, letters)]
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{' or '.join(map(str, paths))} is not laid out as this sbound expects ({error!r:.80}); "
            "use the sbound that wrote it"
        ) from error


def _letter(count: int) -> str:
    return (_letter(count // 26 - 1) if count >= 26 else "") + chr(ord("A") + count % 26)


def _chapter(run: Reported, letter: str) -> Chapter:
    sections = [
        interval.interval(run),
        None if letter else questions([run], [""]),
        _diagnosis(run),
        interval.first_stage([run], ["value"]),
        parts.of_run(run),
        outcomes.totals(run),
        outcomes.states(run),
        _bounds([run], [""]),
        _workers(run),
        Section("About the run", [Table([], list(_details(run)))]),
    ]
    size = [text.counted(run.result["stages"], "stage")]
    scenarios = run.result["scenarios"]
    endless = "cyclic" if run.problem.get("cyclic") else "continuous distributions"
    size.append(endless if scenarios is None else text.counted(scenarios, "scenario"))
    subtitle = ", ".join([run.label, f"method {run.result['method']}", *size])
    present = [section for section in sections if section]
    return Chapter(run.problem["name"], subtitle, present, *interval.status(run), letter)


def _diagnosis(run: Reported) -> Section | None:
    tables: list[Block] = [Table(*each) for each in listings(run.result.get("diagnosis"), PAGE_ROWS)]
    return Section(f"Why it is {run.result['status']}", tables) if tables else None


def _bounds(runs: list[Reported], letters: list[str]) -> Section | None:
    pairs = zip(runs, letters, strict=True)
    if not (histories := {letter: run.history for run, letter in pairs if not run.history.is_empty}):
        return None
    comparable = _of_one_problem(runs)
    if not comparable and all(run.result["gap"] is None for run in runs):
        return None
    return Section(
        "Bounds against time" if comparable else "Gaps against time", [Bounds(histories, comparable)]
    )


def _workers(run: Reported) -> Section | None:
    usage = run.usage
    if not (usage.tasks.sum() and (available := usage.available.sum())):
        return None
    summary = (
        f"Finished tasks ({usage.tasks.sum():,.0f}) took {usage.busy.sum() / available:.0%} of the workers' "
        f"time, and the solver within them {usage.solving.sum() / available:.0%}."
    )
    return Section("Worker utilisation", [Workers(usage), Paragraph(summary, "aside")])


def _details(run: Reported) -> Iterator[list[str]]:
    origin = run.problem["origin"] or {}
    yield ["problem", origin.get("source", "built in Python")]
    for name in ("tree", "seed"):
        if origin.get(name) is not None:
            yield [name, str(origin[name])]
    for name, values in (("settings", origin.get("settings") or {}), ("options", run.options)):
        if given := {key: value for key, value in values.items() if value is not None and value != {}}:
            yield [name, ", ".join(f"{key} {_setting(value)}" for key, value in given.items())]
    if run.fixed:
        yield ["fixed", _setting(run.fixed)]
    yield ["saved", f"{datetime.datetime.fromtimestamp(run.saved, datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"]
    yield ["versions", run.versions]


def _setting(value: object) -> str:
    shown = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return shown if len(shown) <= 200 else f"{shown[:200]}..."


def _of_one_problem(runs: list[Reported]) -> bool:
    return not _differ(runs) and all(each.is_slight for each in _doubts(runs))


def _differ(runs: list[Reported]) -> bool:
    return any(differ(one.problem, other.problem) for one, other in itertools.combinations(runs, 2))


def _doubts(runs: list[Reported]) -> list[Doubt]:
    found = (doubt(one.problem, other.problem) for one, other in itertools.combinations(runs, 2))
    return [each for each in found if each]


def _comparison(runs: list[Reported], letters: list[str]) -> Chapter:
    is_one_model = all(share_a_model(runs[0].problem, run.problem) for run in runs)
    rows = [
        [
            letter,
            run.label,
            *([] if is_one_model else [run.problem["name"]]),
            run.result["method"],
            interval.status(run)[0],
            at_least(run.result["lower"]),
            at_most(run.result["upper"]),
            gap(run.result["gap"]),
            duration(run.seconds),
        ]
        for letter, run in zip(letters, runs, strict=True)
    ]
    words = ["", "file", *([] if is_one_model else ["problem"]), "method", "status"]
    numeric = frozenset(range(len(words), len(words) + 4))
    table = Table([*words, "lower", "upper", "gap", "time"], rows, numeric, keyed=True)
    blocks: list[Block] = [*_together(runs, letters), table]
    sections = [
        Section("", blocks),
        questions(runs, letters),
        safety.section(runs, letters),
        _bounds(runs, letters),
    ]
    variables = [set(run.result["first_stage"]) for run in runs if run.result["first_stage"]]
    if len(variables) > 1 and set.intersection(*variables):
        sections.append(interval.first_stage(runs, letters))
    title = f"{len(runs)} runs" + (f" of {runs[0].problem['name']}" if is_one_model else "")
    return Chapter(title, "Compared, and then one by one", [section for section in sections if section])


def _together(runs: list[Reported], letters: list[str]) -> Iterator[Paragraph]:
    if _differ(runs):
        yield Paragraph(
            "These runs differ in their model, data, risk settings or fixed decisions, so they bound "
            "different optima."
        )
        return
    if found := min(_doubts(runs), key=lambda each: each.is_slight, default=None):
        caution = f"These runs may be of different problems. For one of the files, {found.reason}."
        yield Paragraph(caution + ("" if found.is_slight else " So their bounds are not joined."), "aside")
        if not found.is_slight:
            return
    if suspect := [letter for letter, run in zip(letters, runs, strict=True) if run.fault]:
        yield Paragraph(f"The bounds of {' and '.join(suspect)} may be wrong, and are not joined.", "warning")
    lowers, uppers = (
        {
            letter: run.result[side]
            for letter, run in zip(letters, runs, strict=True)
            if run.result[side] is not None and not run.fault
        }
        for side in ("lower", "upper")
    )
    if not (lowers and uppers):
        return
    low, high = max(lowers, key=lowers.__getitem__), min(uppers, key=uppers.__getitem__)
    lower, upper = lowers[low], uppers[high]
    if lower - upper > CROSSING_TOLERANCE * max(1.0, abs(upper)):
        yield Paragraph(
            f"The lower bound of {low} passes the upper bound of {high}, so one of them is wrong. Check the "
            "model's own inequalities or step, and its scaling; `sbound verify` checks a policy.",
            "warning",
        )
        return
    # Rounding may leave the relaxed side a hair beyond a policy's value, which is then a bound as well.
    lower, upper = (min(lower, upper), upper) if runs[0].minimises else (lower, max(lower, upper))
    yield Paragraph(
        f"Together they put the {interval.optimum(runs[0])} between {at_least(lower)} "
        f"(from {low}) and {at_most(upper)} (from {high}). The gap is {gap(relative_gap(lower, upper))}.",
        "lead",
    )
    if any(run.result["notes"] for letter, run in zip(letters, runs, strict=True) if letter in (low, high)):
        yield Paragraph("The notes of those runs, below, apply to this interval too.", "aside")
