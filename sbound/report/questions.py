"""A manager's four questions. Each gets an answer from the run files, or the command that would give one."""

import math

from sbound.api.values.report import gain, offer_range
from sbound.core.record import BoundsCross, Record
from sbound.model.first_stage import in_words
from sbound.report import commands, interval, parts, safety
from sbound.report.blocks import Answer, Answers, Paragraph, Section
from sbound.report.numbers import between
from sbound.report.runs import Reported
from sbound.storage.sameness import share_a_model

OWN_PLAN, WORTH = "What does my own plan cost?", "What is the stochastic model worth?"
NOISE = 1e-9
"""A difference of this share of the objective is rounding, and proves nothing."""


def questions(runs: list[Reported], letters: list[str]) -> Section | None:
    """They are asked of the first run with no fixed decisions and no risk settings, or else the nearest."""
    pairs = [(run, letter) for run, letter in zip(runs, letters, strict=True) if not run.fault]
    solvable = [pair for pair in pairs if pair[0].result["status"] not in ("infeasible", "unbounded")]
    if not solvable:
        return None
    run, letter = min(solvable, key=lambda pair: (bool(pair[0].fixed), bool(pair[0].problem.get("risk"))))
    alike = {name: each for each, name in pairs if each is run or share_a_model(each.problem, run.problem)}
    if len(runs) > 1 and not any(
        each.fixed or each.problem.get("risk") or each.values for each in alike.values()
    ):
        return None  # a comparison of methods or of models
    try:
        plan, worth = _own_plan(run, alike), _worth(run)
    except BoundsCross:
        crossing = f"The bounds in {run.label} cross, so one is wrong, and no figure is derived from them."
        return Section("", [Paragraph(crossing, "warning")])
    answers = [plan, parts.answer(run), safety.answer(run, list(alike.values()), list(alike)), worth]
    subject = "sample of scenarios" if run.result.get("sampled_tree") else "model"
    return Section(f"For the {subject} of run {letter}" if letter else "", [Answers(answers)])


def _own_plan(main: Reported, alike: dict[str, Reported]) -> Answer:
    plans = {letter: run for letter, run in alike.items() if run.fixed and run.risk == main.risk}
    if not plans:
        command = commands.another_run(main, [*commands.risk_flags(main), "--fix", "NAME=VALUE"], "plan")
        how = ":" if command else " with `Problem.with_first_stage`, and report both run files together."
        return Answer(
            OWN_PLAN, "", f"Fix the first-stage decisions of your plan, and bound the rest{how}", command
        )
    if main.fixed:
        command = commands.another_run(main, commands.risk_flags(main), "free")
        lower, upper = main.result["lower"], main.result["upper"]
        known = "" if lower is None else between(lower, upper, 5)
        how = ":" if command else ", and report both run files together."
        words = f"That is the best {interval.objective(main)} with {in_words(main.fixed)}. " * bool(known)
        return Answer(
            OWN_PLAN, known, f"{words}To compare, bound the problem with nothing fixed{how}", command
        )
    headlines, sentences = [], []
    for letter, run in plans.items():
        plan = f"The plan of {letter} ({in_words(run.fixed)})"
        amount, share = _difference(_record(main), _record(run))
        if run.result["status"] == "infeasible":
            headlines.append("it cannot be followed")
            sentences.append(f"{plan} is infeasible. Its own report says why.")
        elif not amount:
            headlines.append("")
            sentences.append(f"{plan} cannot be compared yet, because a bound is missing.")
        else:
            headlines.append(f"{amount} {'more' if main.minimises else 'less'}")
            sentences.append(
                f"{plan}, continued in the best way, is {share or amount} worse than the optimum."
            )
    return Answer(OWN_PLAN, headlines[0], " ".join(sentences))


def _worth(run: Reported) -> Answer:
    if run.problem.get("cyclic"):
        return Answer(WORTH, "", "That is defined for a finite horizon, and this graph is cyclic.")
    if run.problem.get("risk"):
        command = commands.another_run(run, commands.fix_flags(run), "neutral")
        return Answer(
            WORTH, "", "That compares expected values, so it needs a run with no risk settings.", command
        )
    if not (values := run.values):
        command = (
            run.problem["origin"] and f"{commands.on_file('value', run)} && {commands.on_file('report', run)}"
        )
        how = ":" if command else ". Give this run file to `sbound.value`, and report it again."
        return Answer(WORTH, "", f"Compare it with planning on average data{how}", command or "")
    optimum, foreseen, start, rolling = _record(run), Record(), Record(), Record()
    records = {"wait_and_see": foreseen, "mean_value_start": start, "mean_value_rolling": rolling}
    for key, record in records.items():
        offer_range(record, values[key], run.result["sense"], key)
    headline, share = _difference(optimum, start)
    if values["mean_value_first_stage"] is None:
        headline, sentences = "", ["Planning on average data gave no first stage to compare with."]
    elif start.relaxed == math.inf:
        headline = "a plan that is feasible"
        sentences = ["The first stage that is best for average data leaves some scenario no feasible plan."]
    elif not headline:
        sentences = ["The bounds do not yet tell. Give `sbound value` more time."]
    else:
        sentences = [f"Starting as average data suggests is {share or headline} worse than the optimum."]
        amount, share = _difference(optimum, rolling)
        if values["stages"] > 2 and rolling.policy and amount:
            sentences.append(f"Planning on averages at every stage is {share or amount} worse.")
    amount, share = _difference(foreseen, optimum, optimum)
    if amount:
        sentences.append(f"A perfect forecast would gain {amount}{f' ({share})' * bool(share)}.")
    return Answer(WORTH, headline, " ".join(sentences))


def _record(run: Reported) -> Record:
    """The bounds on the run's optimum, with those that `value` has added."""
    record = Record()
    for found in [run.result, run.values["optimum"]] if run.values else [run.result]:
        offer_range(record, found, run.result["sense"], run.label)
    return record


def _difference(cheaper: Record, dearer: Record, optimum: Record | None = None) -> tuple[str, str]:
    """By how much two costs differ, as an amount and as a percentage of the optimum, both rounded outwards.

    The optimum is the cheaper unless it is given. There is no percentage if the optimum may be 0, and
    both are empty if the bounds say nothing.
    """
    found, base = gain(cheaper, dearer), optimum or cheaper
    if found["infinite"]:
        return "without limit", ""
    noise = NOISE * max((abs(end) for end in (base.lower, base.upper) if math.isfinite(end)), default=0.0)
    least = found["lower"] if found["lower"] > noise else 0.0
    most = found["upper"] and (found["upper"] if found["upper"] > noise else 0.0)
    if not least and most is None:
        return "", ""
    if not 0 < base.lower * base.upper < math.inf:
        return between(least, most, 4), ""
    small, large = sorted([abs(base.lower), abs(base.upper)])
    return between(least, most, 4), between(100 * least / large, most and 100 * most / small, 3, "%")
