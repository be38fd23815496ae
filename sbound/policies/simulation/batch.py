"""Solve the look-aheads of many replications as one batch, where they are linear and of one shape.

They are then one program with other numbers. It is assembled once for all, and stays in the solver, so each
solve starts from the basis of the one before.
"""

from collections.abc import Sequence

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies.simulation.outlook import Outlook, StandIn
from sbound.solvers.parametric import Pool, Programs, Verdict
from sbound.subproblem.assembly import assemble
from sbound.subproblem.checker import Violation, checked_cost
from sbound.subproblem.slices import Level, Slice


def is_linear(problem: Problem) -> bool:
    """Whether every look-ahead is a linear program whose rows each belong to one node."""
    return not (problem.has_integers or any(len(each.budgets) for each in problem.templates))


def solve_together(
    work: Workspace, model: StandIn, outlooks: Sequence[Outlook], replications: Ints, states: Floats
) -> Floats:
    """The decisions at the root of each look-ahead. A row is NaN unless it has passed the checker."""
    levels = outlooks[0].levels
    data = {at.stage: np.concatenate([each.data[at.stage] for each in outlooks]) for at in levels}
    problem, stage, count = model.on(data, replications), levels[0].stage, len(outlooks)
    programs, unit = _programs(problem, _forest(outlooks), states)
    found = work.solve_batch(programs, unit)
    work.watch.raise_if_stopped()
    root = slice(states.shape[1], states.shape[1] + problem.templates[stage].width)
    decisions = np.clip(found.point[:, root], programs.lower[:, root], programs.upper[:, root]) + 0.0
    decisions[found.verdict != Verdict.OPTIMAL] = np.nan

    def passes(rows: Ints) -> bool:
        try:
            checked_cost(problem, stage, rows, states[rows], decisions[rows])
        except Violation:
            return False
        return True

    if not passes(np.arange(count)):
        decisions[[not passes(row) for row in np.arange(count)[:, None]]] = np.nan
    return decisions


def _forest(outlooks: Sequence[Outlook]) -> Slice:
    """The look-aheads side by side. Each level holds the nodes of one after those of another."""
    forest, above, copies = [], 1, np.arange(len(outlooks))[:, None]
    for depth, level in enumerate(outlooks[0].levels):
        parent = (above * copies + level.parent).ravel()
        weight = np.concatenate([each.levels[depth].weight for each in outlooks])
        forest.append(Level(level.stage, np.arange(len(parent)), parent, weight))
        above = len(level.nodes)
    return forest


def _programs(problem: Problem, forest: Slice, states: Floats) -> tuple[Programs, Floats | None]:
    """The forest's program, taken apart into one for each tree; and the units of their columns."""
    whole, count = assemble(problem, forest, states), len(states)
    sizes = [(len(level.nodes), problem.templates[level.stage]) for level in forest]

    def by_tree(lengths: Sequence[int]) -> Ints:
        """Each tree's positions in an array that has a run of one of these lengths for each level."""
        runs = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
        return np.hstack([run.reshape(count, len(run) // count) for run in runs])

    columns = by_tree([states.size, *(nodes * template.width for nodes, template in sizes)])
    rows = by_tree([nodes * template.rows.size for nodes, template in sizes])
    entries = by_tree([nodes * len(template.entries) for nodes, template in sizes])
    none = np.zeros(0, np.int64)
    programs = Programs(
        entry_row=np.repeat(np.arange(rows.shape[1]), np.diff(whole.row_start)[rows[0]]),
        entry_column=np.searchsorted(columns[0], whole.entry_column[entries[0]]),
        entries=whole.entry_value[entries],
        cost=whole.cost[columns],
        lower=whole.lower[columns],
        upper=whole.upper[columns],
        row_lower=whole.row_lower[rows],
        row_upper=whole.row_upper[rows],
        owner=np.zeros(count, np.int64),
        pool=Pool(none, np.zeros((0, 0)), np.zeros(0), none),
    )
    return programs, None if whole.unit is None else whole.unit[columns[0]]
