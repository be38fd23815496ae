"""Compare one result with the reference's answer."""

import math
from typing import Any, NamedTuple

from bench.campaign.reference.answer import Answer

GRADES = ("right", "partial", "refused", "error", "unsure", "missing", "wrong", "crash")
"""docs/reference/campaign.md defines them."""
FAILURES = ("missing", "wrong", "crash")
CAVEATS = ("trusts", "integrated", "ignored as unsafe", "is one sample")
"""Words of the notes that qualify a result, and do not explain what it lacks."""
CLOSED = 100
"""The width, in tolerances, of an interval that counts as closed."""


class Finding(NamedTuple):
    grade: str
    reason: str = ""


def judge(result: Any, answer: Answer, factor: float, promises: tuple[str, ...], certifies: bool) -> Finding:
    """`result` is for a problem whose optimum is `factor` times the answer's. A negative one maximises."""
    if result.sense != ("min" if factor > 0 else "max"):
        return Finding("wrong", f"the sense is {result.sense}")
    sides = (result.lower, result.upper) if factor > 0 else (result.upper, result.lower)
    relaxed, policy = (None if side is None else side / factor for side in sides)
    verdict = {math.inf: "infeasible", -math.inf: "unbounded"}.get(answer.optimum)
    truth = f"it is {verdict}" if verdict else f"the optimum is {answer.optimum * factor:.10g}"
    claim = f"{result.status} at [{result.lower}, {result.upper}], and {truth}"

    if result.status in ("infeasible", "unbounded") and result.status != verdict:
        return Finding("wrong", f"false verdict: {claim}")
    if relaxed is not None and not relaxed <= answer.optimum + answer.tolerance:
        return Finding("wrong", f"false relaxed side: {claim}")
    if policy is not None and not policy >= answer.optimum - answer.tolerance:
        return Finding("wrong", f"false policy side: {claim}")

    if verdict:
        lacks = [] if result.status == verdict else ["verdict"]
    else:
        lacks = [name for name, side in (("relaxed", relaxed), ("policy", policy)) if side is None]
    cut_short = result.status in ("interrupted", "time_limit")
    notes = [note for note in result.notes if not any(word in note for word in CAVEATS)]
    if not lacks:
        wide = not verdict and policy - relaxed > CLOSED * answer.tolerance
        if not wide or "closed" not in promises or cut_short:
            return Finding("right")
        if notes:
            return Finding("partial", f"a gap is left: {claim}; {notes[0]}")
        return Finding("missing", f"no note says why a gap is left: {claim}")
    what = " and ".join(name if name == "verdict" else f"{name} side" for name in lacks)
    if certifies and not cut_short:
        if not notes:
            return Finding("missing", f"no {what}, and no note: {claim}")
        if set(lacks) & set(promises):
            return Finding("missing", f"no {what}, though promised: {claim}; {notes[0]}")
    return Finding("partial", f"no {what}: {claim}; {notes[0] if notes else 'no note'}")
