"""Decide one node at a time, by a solver, with the components' costs-to-go.

A model with copies needs this at every node: `search_plan` moves one component at a time, but copies must
move together.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.relaxation import restored_program, solve_restored
from sbound.model.problem import Problem
from sbound.solvers.interface import Effort
from sbound.value_functions.separable import SeparableCostToGo

QUICK = Effort(tuning.NODE_GAP, tuning.NODE_LIMIT, heuristics=False, light_nodes=True)
"""On so small a program the solver's heuristics take half of its time, and find nothing better."""


def decide_node(
    work: Workspace, stage: int, node: Ints, state: Floats, future: SeparableCostToGo
) -> Floats | None:
    """The decisions at one node, or None if the solver finds none.

    The node's integers are chosen under the convex envelope of the cost-to-go, and the rest under the
    cost-to-go itself. One search over both takes several times as long, and often ends on a worse point.
    """
    program, own = restored_program(work.problem, stage, node, state, future)
    is_own = np.arange(len(program.cost)) < state.size + len(own)
    point = work.attempt(replace(program, integer=program.integer & is_own), QUICK, need_point=True).point
    if point is not None and (program.integer & ~is_own).any():
        chosen = np.flatnonzero(program.integer & is_own)
        fixed = program.with_limits(chosen, np.rint(point[chosen]), np.rint(point[chosen]))
        point = work.attempt(fixed, QUICK, need_point=True).point
    return solve_restored(work, stage, node, state, future).decisions if point is None else point[own]


def node_seconds(problem: Problem, stage: int) -> float:
    """The nominal time of `decide_node`."""
    template = problem.templates[stage]
    states = 0 if (later := problem.after(stage)) is None else problem.templates[later].incoming
    return tuning.NODE_SECONDS * (1 + int(template.integer.sum())) * (1 + states)


def walk_seconds(problem: Problem) -> float:
    """Likewise for every node of the tree."""
    return sum(width * node_seconds(problem, stage) for stage, width in enumerate(problem.tree.widths))
