"""The look-ahead solve, which every policy that decides by optimising is built on.

From the incoming states, minimise the expected cost over some levels of the tree, plus a cost-to-go of the
states that they hand on. Policies differ in the levels that they see, their cost-to-go, and how much of the
plan they keep. Any choice is safe, because only the checker's recomputed cost enters a bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies import tuning
from sbound.policies.policy import Decided
from sbound.solvers.interface import Effort, Solution
from sbound.subproblem.assembly import assemble, decisions_by_level
from sbound.subproblem.program import Basis, Program
from sbound.subproblem.slices import Level, Slice
from sbound.value_functions.cost_to_go import CostToGo


@dataclass(frozen=True)
class Plan:
    """A solved look-ahead."""

    solution: Solution
    levels: list[Decided]
    """The decisions at every node of the look-ahead. Empty if the solve found no feasible point."""

    @staticmethod
    def of(work: Workspace, levels: Slice, states: Floats, solution: Solution) -> "Plan":
        """Sort the solution of the program of `levels` into each stage's decisions."""
        work.watch.raise_if_stopped()  # a solve that was cut short could not be replayed
        if solution.point is None:
            return Plan(solution, [])
        pairs = zip(levels, decisions_by_level(work.problem, levels, solution.point, states), strict=True)
        return Plan(solution, [Decided(level.stage, level.nodes, rows) for level, rows in pairs])


def look_ahead(
    work: Workspace,
    levels: Slice,
    states: Floats,
    effort: Effort,
    *,
    cost_to_go: CostToGo | None = None,
    strengthen: bool = False,
    problem: Problem | None = None,
    basis: Basis | None = None,
) -> Plan:
    """Solve the look-ahead over `levels`, from a row of `states` for each parent of the first level.

    With `strengthen` the model's valid inequalities are added, and a failed solve is saved and explained.
    `problem` is the workspace's model on other data. `basis` starts the simplex method, if its size fits.
    """
    program, *_ = look_ahead_program(problem or work.problem, levels, states, cost_to_go)
    if basis and (len(basis.columns), len(basis.rows)) == (len(program.cost), len(program.row_lower)):
        program = replace(program, basis=basis)
    if program.integer.sum() <= tuning.HEURISTIC_INTEGERS:
        effort = replace(effort, heuristics=False)
    if strengthen:
        return Plan.of(work, levels, states, work.solve(program, levels, effort, need_point=True))
    return Plan.of(work, levels, states, work.attempt(program, effort, need_point=True))


def look_ahead_program(
    problem: Problem, levels: Slice, states: Floats, cost_to_go: CostToGo | None
) -> tuple[Program, Level, Ints, bool]:
    """The program of `levels`, with a cost-to-go under the nodes of the stage before `cost_to_go.stage`.

    Also returns those nodes, the columns of their outgoing states, and whether each has a cut or a floor.
    """
    program, stages = assemble(problem, levels, states), len(problem.templates)
    stage = stages if cost_to_go is None else cost_to_go.stage
    if cost_to_go is None or stage == stages or (depth := stage - levels[0].stage) > len(levels):
        none = np.zeros(0, np.int64)
        return program, Level(stage - 1, none, none, np.zeros(0)), np.zeros((0, 0), np.int64), True
    last = levels[depth - 1]
    start, stop = problem.tree.children(last.stage, last.nodes)
    going = start < stop
    ends = Level(last.stage, last.nodes[going], last.parent[going], last.weight[going])
    handed_on = outgoing_columns(problem, levels[:depth], states)[going]
    program, relaxes = cost_to_go.add_to(program, ends.nodes, ends.weight, handed_on)
    return program, ends, handed_on, relaxes


def outgoing_columns(problem: Problem, levels: Slice, states: Floats) -> Ints:
    """For each node of the last level, the columns of the state that it hands on in the levels' program."""
    *above, last = (len(level.nodes) * problem.templates[level.stage].width for level in levels)
    own = states.size + sum(above) + np.arange(last)
    return problem.outgoing(levels[-1].stage, own.reshape(len(levels[-1].nodes), -1))
