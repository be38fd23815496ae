"""Decide one node at a time, by a solver, with the components' costs-to-go.

A model with copies needs this at every node: `search_plan` moves one component at a time, but copies must
move together.
"""

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.relaxation import solve_restored
from sbound.model.problem import Problem
from sbound.solvers.interface import Effort
from sbound.value_functions.separable import SeparableCostToGo

QUICK = Effort(tuning.NODE_GAP, tuning.RESTORED_NODES, heuristics=False, light_nodes=True)
"""On so small a program the solver's heuristics take half of its time, and find nothing better."""


def decide_node(
    work: Workspace, stage: int, node: Ints, state: Floats, future: SeparableCostToGo
) -> Floats | None:
    """The decisions at one node, or None if the solver finds none."""
    quick = solve_restored(work, stage, node, state, future, QUICK).decisions
    return solve_restored(work, stage, node, state, future).decisions if quick is None else quick


def node_seconds(problem: Problem, stage: int) -> float:
    """The nominal time of `decide_node`."""
    template = problem.templates[stage]
    states = 0 if (later := problem.after(stage)) is None else problem.templates[later].incoming
    return tuning.NODE_SECONDS * (1 + int(template.integer.sum())) * (1 + states)


def walk_seconds(problem: Problem) -> float:
    """Likewise for every node of the tree."""
    return sum(width * node_seconds(problem, stage) for stage, width in enumerate(problem.tree.widths))
