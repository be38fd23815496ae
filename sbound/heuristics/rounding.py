"""Turn an optimum of the whole tree's linear relaxation into a plan, by diving in window after window.

Diving rounds some fractional variables, solves the linear program again, and repeats until all are whole. The
windows go from the root down. Each makes its upper levels whole and leaves its lower ones relaxed, for the
next windows to finish.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, inner
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.heuristics.held_plan import Changed, HeldPlan, Window, levels_within, offer_point, polished
from sbound.policies.evaluation import CheckedPolicy
from sbound.solvers.interface import Effort, Solution
from sbound.subproblem.program import Program

SOURCE = "the rounded linear relaxation"
DIVE_ITEMS, TIGHT_DIVE_ITEMS = 20_000, 4_000
"""The variables, rows and matrix entries of a window: without valid inequalities, and with them, as they slow
each solve. A larger window has more room to take up what rounding moves, and each of its solves is slower."""
INEQUALITY_ROUNDS = 2
"""Rounds of valid inequalities before a dive. More leave less to round, and make each solve larger."""
KNOCK_ON = 8.0
"""Rounding up is accepted if it raises the cost by at most this many times the rounded variables' own cost,
since one set-up can call for several others. A smaller factor tries more roundings, with a solve for each."""
SEARCH_GAP, SEARCH_NODES = 1e-3, 50
"""The limits of the solver's own search, where a dive fails. More nodes lose fewer plans, and take longer."""
WHOLE = 1e-6
"""A value this near a whole number counts as one, as it does for the checker."""
_WARM = Effort(keep_basis=True)


def round_plan(run: Run, point: Floats, polish: bool = True) -> CheckedPolicy | None:
    """Round `point`, an optimum of the linear relaxation, and offer the plan to the run.

    With `polish`, the continuous decisions are then solved again for the whole tree. Returns the checked
    plan, or None if some window cannot hand on the relaxation's states with whole numbers.
    """
    problem, plan = run.problem, HeldPlan(run, point)
    run.begin("policy: rounding at the root")
    # The root often has integers of another kind, which would slow the dive of a whole window.
    stage = 0 if np.isnan(plan.change(0, (problem.templates[0].integer,), Dive)).any() else 1
    while stage < problem.tree.stages:
        run.begin(f"policy: rounding at stage {stage}")
        reach = levels_within(problem, stage, TIGHT_DIVE_ITEMS if problem.inequalities else DIVE_ITEMS)
        # The lower levels stay relaxed, and take up what rounding moves.
        depth = reach if stage + reach == problem.tree.stages else -(-reach // 2)
        templates = problem.templates[stage : stage + reach]
        chosen = tuple(each.integer & (level < depth) for level, each in enumerate(templates))
        if np.isnan(plan.change(stage, chosen, Dive)).any():
            return None
        stage += depth
    rounded = offer_point(run, plan.point, SOURCE)
    better = polished(run, plan.point) if polish else None
    return rounded if better is None else offer_point(run, better, SOURCE) or rounded


@dataclass(frozen=True)
class Dive:
    """A task that makes a window's chosen variables whole. Its other integers are relaxed."""

    window: Window

    def run(self, work: Workspace) -> Changed:
        program, others = self.window.program(work.problem)
        integer = program.integer.copy()
        integer[others] = False
        program = replace(program, integer=integer, start=None)
        program = work.strengthen(program, self.window.levels(work.problem), rounds=INEQUALITY_ROUNDS)
        point = _dive(work, program, self._owners(work))
        if point is None:
            point = work.attempt(program, Effort(SEARCH_GAP, SEARCH_NODES), need_point=True).point
        return Changed(point=None if point is None else point[len(self.window.state) :])

    def _owners(self, work: Workspace) -> Ints:
        """For each column of the window's program, a number that tells which node it belongs to."""
        levels, templates = self.window.levels(work.problem), work.problem.templates
        widths = np.repeat([templates[at.stage].width for at in levels], [len(at.nodes) for at in levels])
        return np.repeat(np.arange(len(widths) + 1), np.append(len(self.window.state), widths))


def _dive(work: Workspace, program: Program, owners: Ints) -> Floats | None:
    """Round each node's largest fraction and solve again, until all are whole. None if that is infeasible."""
    linear = program.relaxed()
    solution = work.attempt(linear, _WARM, need_point=True)
    while (point := solution.point) is not None:
        fractions = np.where(program.integer, point - np.floor(point + WHOLE), 0.0)
        columns = np.flatnonzero(fractions > WHOLE)
        if not len(columns):
            if program.satisfies_rows(point := program.snap(point)):
                return point
            return work.attempt(program.with_integers_fixed(point), Effort(), need_point=True).point
        columns = columns[np.argsort(-fractions[columns], kind="stable")]
        columns = columns[np.unique(owners[columns], return_index=True)[1]]
        linear, solution = _round(work, replace(linear, basis=solution.basis), columns, point)
    return None


def _round(work: Workspace, linear: Program, columns: Ints, point: Floats) -> tuple[Program, Solution]:
    """One step of a dive: the program with some of `columns` rounded, and its solution.

    All are rounded up if that adds little but their own cost, as with set-ups. Otherwise only the first is
    rounded: up if that adds little, and else whichever way is cheaper.
    """
    before, first = linear.objective(point), columns[:1]
    for up in [columns, first] if len(columns) > 1 else [first]:
        raised = linear.with_limits(up, np.ceil(point[up]), linear.upper[up])
        solution = work.attempt(raised, _WARM, need_point=True)
        own_cost = inner(np.maximum(linear.cost[up], 0.0), np.ceil(point[up]) - point[up])
        if (cost := _cost(raised, solution)) <= before + KNOCK_ON * own_cost + WHOLE * abs(before):
            return raised, solution
    lowered = linear.with_limits(first, linear.lower[first], np.floor(point[first]))
    other = work.attempt(lowered, _WARM, need_point=True)
    return (lowered, other) if _cost(lowered, other) < cost else (raised, solution)


def _cost(program: Program, solution: Solution) -> float:
    return math.inf if solution.point is None else program.objective(solution.point)
