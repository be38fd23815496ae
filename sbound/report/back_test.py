"""The chapter of a report that shows how policies fared along some paths."""

from sbound import text
from sbound.api.policy.evaluation import Evaluation, all_notes
from sbound.report import parts
from sbound.report.blocks import Block, Chapter, Paragraph, Section, Table
from sbound.report.numbers import number

SHOWN_FAILURES = 10


def back_test(first: Evaluation) -> Chapter:
    results, noun = [first, *filter(None, [first.against])], "cost" if first.sense == "min" else "reward"
    blocks: list[Block] = [Paragraph(_verdict(first, noun), "lead"), _figures(results)]
    blocks += [Paragraph(f"{note[0].upper()}{note[1:]}.", "aside") for note in all_notes(first)]
    sections = [Section(f"Total {noun} of a path", blocks, sampled=True)]
    if first.parts:
        basis = f"The mean over the feasible paths of {first.run}. It is not certified."
        sections.append(parts.section(first.parts, noun, basis, sampled=True))
    failures = [
        [each.run, str(failure["path"]), str(failure["stage"]), failure["reason"]]
        for each in results
        for failure in each.failures[:SHOWN_FAILURES]
    ]
    if failures:
        sections.append(
            Section("The first infeasible paths", [Table(["run", "path", "stage", "why"], failures)])
        )
    source = "sampled" if first.objectives is None else "from a table"
    return Chapter("Back-test", f"{text.counted(first.paths, 'path')}, {source}; not certified", sections)


def _verdict(first: Evaluation, noun: str) -> str:
    if (paired := first.difference) is None or first.against is None:
        if first.mean is None:
            return "No path had a feasible decision at every stage."
        return f"On these paths the policy's mean {noun} is {_interval(first.mean, first.half_width, first)}."
    if paired["mean"] is None:
        return "No path is feasible for both policies, so they cannot be compared."
    better = f"So {paired['better']} is better." if paired["better"] else "So neither is shown to be better."
    return (
        f"On the same paths, the {noun} of {first.run} less that of {first.against.run} is "
        f"{_interval(paired['mean'], paired['half_width'], first)}. {better}"
    )


def _interval(mean: float, half_width: float | None, result: Evaluation) -> str:
    if half_width is None:
        return number(mean, 5)
    return f"{number(mean, 5)}, give or take {number(half_width, 2)} with {result.confidence:.0%} confidence"


def _figures(results: list[Evaluation]) -> Table:
    shares = dict.fromkeys(share for each in results for share in each.quantiles)
    rows = [
        ["mean", *(number(each.mean, 5) for each in results)],
        ["give or take", *(number(each.half_width, 2) for each in results)],
        *(
            [f"{float(at):.0%} quantile", *(number(each.quantiles.get(at), 5) for each in results)]
            for at in shares
        ),
        ["infeasible paths", *(text.count(each.infeasible) for each in results)],
    ]
    return Table(["", *(each.run for each in results)], rows, frozenset(range(1, len(results) + 1)))
