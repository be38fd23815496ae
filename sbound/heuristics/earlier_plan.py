"""A plan from an earlier run's: keep its integers, and solve for the rest on the present data.

If those integers no longer fit, only the ones that the linear relaxation agrees with are kept, and a brief
search finds the others (RINS; Danna, Rothberg and Le Pape, 2005).
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Bools, Floats
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.warm_start.matching import Matching
from sbound.decomposition.warm_start.start import start_of
from sbound.heuristics.held_plan import Changed, plan_fits
from sbound.policies.simple import PointPolicy
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import assemble
from sbound.subproblem.slices import whole_tree

EARLIER_PLAN = "the earlier plan's integers"

SEARCHED_INTEGERS, SEARCH = 2000, Effort(gap=0.005, node_limit=50)
"""The most integers that are left open, and the effort on them. More would delay the method itself."""
AGREEMENT = 0.01
"""The relaxation agrees with an integer that it comes this close to."""


@dataclass(frozen=True)
class CompletePlan:
    """A task that makes a plan from a guess at one, which has NaN where nothing is known."""

    guess: Floats

    def run(self, work: Workspace) -> Changed:
        program, guess = assemble(work.problem, whole_tree(work.tree)), np.rint(self.guess)

        def solve(kept: Bools) -> Floats | None:
            columns, open_integers = np.flatnonzero(kept), (program.integer & ~kept).sum()
            if open_integers > SEARCHED_INTEGERS:
                return None
            fixed = program.with_limits(columns, guess[columns], guess[columns])
            return work.attempt(fixed if open_integers else fixed.relaxed(), SEARCH, need_point=True).point

        known = program.integer & (guess >= program.lower) & (guess <= program.upper)
        if (point := solve(known)) is None:
            relaxed = work.attempt(program.relaxed(), Effort(), need_point=True).point
            point = None if relaxed is None else solve(known & (np.abs(relaxed - guess) <= AGREEMENT))
        return Changed(point=point)


def take_plan(run: Run) -> Floats | None:
    """A plan from that of the run's start, not yet checked. Only the first to ask can get one."""
    if (start := start_of(run)) is None or start.is_plan_taken or not isinstance(start.rule, PointPolicy):
        return None
    start.is_plan_taken = True
    if (point := _plan_from(run, start.matching, start.rule.point)) is not None:
        start.use("plan")
    return point


def _plan_from(run: Run, matching: Matching, earlier_point: Floats) -> Floats | None:
    """A plan for the run's problem, which is not yet checked. None if the earlier one does not lead to any.

    It takes over the first stages, for as long as they have the nodes that they had.
    """
    problem, earlier = run.problem, matching.earlier
    if not (problem.has_integers and problem.tree.is_finite and plan_fits(problem)):
        return None
    guesses = [
        np.full((nodes, template.width), np.nan)
        for nodes, template in zip(problem.tree.widths, problem.templates, strict=True)
    ]
    sizes = [stage.nodes * len(stage.variables) for stage in earlier.stages]
    if sum(sizes) != len(earlier_point):
        return None
    for stage, own in enumerate(np.split(earlier_point, np.cumsum(sizes)[:-1])[: len(guesses)]):
        if (nodes := earlier.stages[stage].nodes) != len(guesses[stage]):
            break
        guesses[stage] = matching.decisions(stage, own.reshape(nodes, len(own) // nodes))
    guess = np.concatenate(guesses, axis=None)
    if 2 * np.isnan(guess).sum() > len(guess):  # that would be a solve of the extensive form
        return None
    run.begin("policy: the integers of the earlier plan")
    with run.map([CompletePlan(guess)], Changed) as results:
        ((_, completed),) = results
    return completed.point
