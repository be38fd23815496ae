"""The duals of a decision: how the cost of its stage and of all that follows moves with each limit and state.

They come from a linear program of the stage, with the integers held at the decision's values. It sees the
whole subtree where that is small and linear, and the duals are then exact subgradients. Otherwise it sees the
policy's cost-to-go, or a look-ahead. Cuts go before an inner approximation: where both touch the true
function, only the slopes of the one below are sure to be subgradients.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sbound.arrays import Floats, sum_by
from sbound.core.workspace import Workspace
from sbound.policies.out_of_sample import programs
from sbound.policies.out_of_sample.programs import Situation
from sbound.policies.out_of_sample.situation import Decider, effort_for
from sbound.solvers.interface import Effort, Status
from sbound.subproblem.program import Program
from sbound.subproblem.scaling import faint_units


@dataclass(frozen=True)
class Duals:
    """The change in cost for one more unit, in the problem as a minimisation."""

    of_rows: Floats
    of_states: Floats


def duals_of(work: Workspace, decider: Decider, situation: Situation, decisions: Floats) -> Duals | None:
    """None if no program with these integers has an optimum."""
    builders = (
        programs.whole_subtree,
        partial(decider.cuts.program, work),
        partial(decider.own.program, work),
        programs.look_ahead,
        programs.alone,
    )
    for build in builders:
        if (program := build(situation)) is None:
            continue
        if (linear := _linear(work, situation, program, decisions)) is None:
            continue
        solution = work.attempt(linear, Effort(), need_point=True)
        if solution.status is Status.OPTIMAL and solution.row_duals is not None:
            return _of_stage(situation, linear, solution.row_duals)
    return None


def _linear(work: Workspace, situation: Situation, program: Program, decisions: Floats) -> Program | None:
    """With the stage's integers at their decisions, and the later ones at their best values."""
    problem = situation.problem
    if not problem.has_integers:  # the cost-to-go is convex, so choosing among its pieces needs no binaries
        return program.relaxed()
    # The binaries of a dominance limit follow the model's own variables, and are left to the solver.
    whole = np.flatnonzero(problem.templates[situation.stage].integer[: len(decisions)])
    program = program.with_limits(len(situation.state) + whole, decisions[whole], decisions[whole])
    point = work.attempt(program, effort_for(program), need_point=True).point
    return None if point is None else program.with_integers_fixed(point)


def _of_stage(situation: Situation, program: Program, row_duals: Floats) -> Duals:
    template = situation.problem.templates[situation.stage]
    terms = program.entry_value * row_duals[program.entry_row]
    reduced_costs = program.cost - sum_by(program.entry_column, terms, len(program.cost))
    unit = faint_units(template, template.split(template.evaluate(situation.data[None])))
    of_rows = row_duals[: template.rows.size] / (1.0 if unit is None else unit[0])
    return Duals(of_rows, reduced_costs[: template.incoming])
