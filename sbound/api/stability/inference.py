"""What several drawn trees say of the optimum under the distributions themselves.

The argument is that of Mak, Morton and Wood (1999). Here it is for costs.

Below: the true problem's best policy can be followed on any tree, and its cost there is right on average. A
tree's optimum is no higher, nor is a relaxed bound on that. So the mean of the trees' relaxed bounds is on
average at most the true optimum.

Above: with two stages, a tree with a fixed first stage is a sample of that first stage's cost, and a checked
policy costs no less. So the mean is on average at least the true optimum, if those trees had no part in
choosing the first stage.

Each side is Student's limit on such a mean. Nothing here is certified.
"""

import math
from collections.abc import Sequence
from typing import Any

from sbound.core.statistics import Side, equal_sample_note, limits, side
from sbound.model.problem import Problem
from sbound.trees.base import Sampling


def estimate_optimum(
    problem: Problem,
    sampling: Sampling,
    relaxed: Sequence[float],
    tested: Sequence[float],
    confidence: float,
) -> tuple[dict[str, Any] | None, list[str]]:
    """The confidence interval on the true optimum in the problem's sense, or None; and notes on it.

    `relaxed` has the relaxed bound on each of the other trees, and `tested` the cost there of the first stage
    from the problem's own tree. One that is missing is infinite.
    """
    if reason := _against_both_sides(problem, sampling):
        return None, [f"no statistical bound: {reason}"]
    names = ("lower", "upper") if problem.sense == "min" else ("upper", "lower")
    draws = [problem.tree.widths[1]] * len(relaxed)
    below, above = side(relaxed, draws, confidence, -1), side(tested, draws, confidence, 1)
    notes = []
    if below.mean == -math.inf:
        notes.append(f"no statistical {names[0]} bound: some tree has no finite {names[0]} bound")
    if reason := _against_the_policy_side(problem):
        above = Side(math.inf, 0.0)
        notes.append(f"no statistical {names[1]} bound: {reason}")
    elif above.mean == math.inf:
        notes.append(f"no statistical {names[1]} bound: some tree has no policy with the own first stage")
    else:
        notes.append(
            f"the statistical {names[1]} bound also holds for the own first stage. It assumes that no "
            "outcome which was not drawn makes that infeasible"
        )
    for name, found in zip(names, (below, above), strict=True):
        if found.equal_draws:
            what = f"the values behind the {name} bound"
            notes.append(equal_sample_note(what, found.equal_draws, confidence))
    low, high = limits(below, above)
    ends = (low, high) if problem.sense == "min" else (-high, -low)
    lower, upper = (end + 0.0 if math.isfinite(end) else None for end in ends)
    if lower is None and upper is None:
        return None, notes
    return {"lower": lower, "upper": upper, "confidence": confidence, "samples": len(relaxed)}, notes


def _against_both_sides(problem: Problem, sampling: Sampling) -> str:
    if not sampling.is_unbiased:
        return (
            "these trees are no fair sample, as their outcomes were chosen or came from another generated or "
            "drawn tree. Draw them from the distributions, with --discretize latin-hypercube"
        )
    if problem.risk.profiles:
        return "a policy that meets the dominance limits may miss them on a sample, and the other way round"
    if problem.risk.nested and problem.tree.stages > 2:
        return "under nested CVaR a sample may overrate risk or underrate it"
    return ""


def _against_the_policy_side(problem: Problem) -> str:
    if problem.tree.stages > 2:
        advice = "; `sbound evaluate RUN.h5 --sample N` tests a whole policy" * problem.risk.is_neutral
        return f"the later stages adapt to each tree, which flatters a first stage{advice}"
    if not problem.risk.is_neutral:
        return "the CVaR of a sample is on average too favourable"
    return ""
