"""What safety costs: the mean and the CVaR of policies that were found under different risk settings."""

import decimal
from dataclasses import dataclass

from sbound import text
from sbound.report import commands
from sbound.report.blocks import Answer, Block, Paragraph, Scatter, Section, Table
from sbound.report.interval import open_gap
from sbound.report.numbers import brief, gap, number
from sbound.report.outcomes import TAIL, costs_of
from sbound.report.runs import Reported
from sbound.storage.sameness import share_a_model

QUESTION = "What does safety cost?"
SAME = 1e-9
"""Figures that differ by this share count as equal."""


@dataclass(frozen=True)
class _Policy:
    """One run's policy. Both figures are costs."""

    run: Reported
    letter: str
    mean: float
    cvar: float
    is_sampled: bool
    """Whether CVaR rests on a sample. The mean never does."""


def section(runs: list[Reported], letters: list[str]) -> Section | None:
    """For the first model of which there are policies under several risk settings."""
    found = (_policies(run, runs, letters) for run in runs)
    level, policies = next((each for each in found if _are_several(each[1])), (TAIL, []))
    if not policies:
        return None
    cheapest, sign, noun = (
        min(policies, key=lambda each: each.mean),
        policies[0].run.sign,
        policies[0].run.noun,
    )
    rows = [
        [
            each.letter,
            _settings(each.run),
            brief(sign * each.mean, 5),
            _change(sign * each.mean, sign * cheapest.mean),
            brief(sign * each.cvar, 3 if each.is_sampled else 5) + " (sampled)" * each.is_sampled,
            _change(sign * each.cvar, sign * cheapest.cvar),
            gap(each.run.result["gap"]),
        ]
        for each in policies
    ]
    against, tail = f"against {cheapest.letter}", f"mean of {_worst(level)} (CVaR)"
    headings = ["", "risk settings", "mean", against, "CVaR", against, "gap"]
    points = {each.letter: (sign * each.cvar, sign * each.mean) for each in policies}
    note = (
        f"CVaR is the mean {noun} of {_worst(level)}. These are the figures of the policies found. "
        "Where a gap is open, a better policy may exist."
    )
    if width := max((each.run.costs.width for each in policies if each.run.costs), default=0.0):
        note += f" CVaR is good to {number(width, 3)}."
    blocks: list[Block] = [
        Table(headings, rows, frozenset(range(2, len(headings))), keyed=True),
        Scatter(points, tail, f"mean {noun}"),
        Paragraph(note, "aside"),
    ]
    return Section("Mean against CVaR", blocks, any(each.is_sampled for each in policies))


def answer(run: Reported, runs: list[Reported], letters: list[str]) -> Answer:
    level, policies = _policies(run, runs, letters)
    if not _are_several(policies):
        return _what_to_run(run, level, [each for each in policies if each.run is run])
    cheapest, safest = min(policies, key=lambda each: each.mean), min(policies, key=lambda each: each.cvar)
    tail = f"the mean of {_worst(level)}" + ", by a sample," * (cheapest.is_sampled or safest.is_sampled)
    gain, loss = cheapest.cvar - safest.cvar, safest.mean - cheapest.mean
    caveat = open_gap([each.run for each in policies])
    if gain <= SAME * abs(cheapest.cvar):
        headline = _at_most(cheapest, policies) if caveat else "nothing, among these runs"
        both = f"Of the policies found, that of {cheapest.letter} is the best both on average and in"
        return Answer(QUESTION, headline, f"{both} {tail.removesuffix(',')}.{caveat}")
    return Answer(
        QUESTION,
        f"{brief(loss, 3)}{_share(loss, cheapest.mean)} on average",
        f"For that, the policy of {safest.letter} improves {tail} by {brief(gain, 3)}"
        f"{_share(gain, cheapest.cvar)} over that of {cheapest.letter}.{caveat}",
    )


def _at_most(policy: _Policy, policies: list[_Policy]) -> str:
    """The most that a policy's mean loses against the best, by the bound of a risk-neutral run."""
    runs = (each.run for each in policies if not (each.run.problem.get("risk") or each.run.fault))
    bounds = [(run.sign, run.result["lower" if run.minimises else "upper"]) for run in runs]
    if (best := max((sign * end for sign, end in bounds if end is not None), default=None)) is None:
        return ""
    return f"at most {brief(max(policy.mean - best, 0.0), 3, decimal.ROUND_CEILING)} on average"


def _what_to_run(run: Reported, level: float, own: list[_Policy]) -> Answer:
    known = "".join(
        f"In {_worst(level)} of outcomes, the policy's {run.noun} averages "
        f"{brief(run.sign * each.cvar, 3)}{' in a sample' * each.is_sampled}. "
        for each in own
    )
    if run.problem.get("cyclic") or run.result["scenarios"] is None:
        return Answer(QUESTION, "", "The CVaR of the total needs a finite tree, and this problem has none.")
    is_neutral = not run.problem.get("risk")
    flags = ["--cvar", f"{TAIL},0.5"] if is_neutral else ["--distribution"]
    command = commands.another_run(run, flags + commands.fix_flags(run), "safe" if is_neutral else "neutral")
    other = "that gives weight to bad outcomes" if is_neutral else "with no risk settings"
    how = ":" if command else ". See `Problem.with_risk`, and report both run files together."
    return Answer(QUESTION, "", f"{known}Compare a run {other}{how}", command)


def _policies(first: Reported, runs: list[Reported], letters: list[str]) -> tuple[float, list[_Policy]]:
    """A level of CVaR, and the policies of the runs that differ from `first` in their risk settings alone."""
    alike = {
        letter: run
        for run, letter in zip(runs, letters, strict=True)
        if run is first or (run.fixed == first.fixed and share_a_model(run.problem, first.problem))
    }
    levels = (run.risk["cvar"]["level"] for run in alike.values() if run.risk["cvar"])
    level, policies = next(filter(None, levels), TAIL), []
    for letter, run in alike.items():
        if run.costs:
            policies.append(_Policy(run, letter, run.costs.mean, run.costs.cvar(level), False))
        elif run.paths and run.policy_value is not None:
            costs, breakdown = costs_of(run.paths), run.paths.breakdown
            mean = float(breakdown.costs.sum()) if breakdown else run.sign * run.policy_value
            policies.append(_Policy(run, letter, mean, costs.cvar(level), run.paths.sampled))
    return level, policies


def _are_several(policies: list[_Policy]) -> bool:
    return any(each.run.risk != policies[0].run.risk for each in policies)


def _settings(run: Reported) -> str:
    words = [
        f"{name} of {_worst(cvar['level'])}, weight {cvar['weight']:g}"
        for name, cvar in (("CVaR", run.risk["cvar"]), ("nested CVaR", run.risk.get("nested_cvar")))
        if cvar
    ]
    if profiles := run.risk["dominance"]:
        words.append(text.counted(len(profiles), "dominance limit"))
    return "; ".join(words) or "none"


def _worst(level: float) -> str:
    return f"the worst {100 * (1 - level):.6g}%"


def _change(value: float, base: float) -> str:
    if abs(value - base) <= SAME * abs(base):
        return ""
    size = f"{number(100 * abs(value / base - 1), 3)}%" if base else brief(abs(value), 3)
    return ("+" if value > base else "-") + size


def _share(difference: float, base: float) -> str:
    return f" ({number(100 * difference / abs(base), 3)}%)" if base else ""
