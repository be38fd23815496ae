"""Solve the look-aheads of many replications as one batch, where they are linear and of one shape.

They are then one program with other numbers. It is assembled once for all, and stays in the solver, so each
solve starts from the basis of the one before. Among tied optima, a solver stays near that basis, which would
let one path sway the decisions of the next. So the costs are perturbed, until one decision is the cheapest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies.simulation import tuning
from sbound.policies.simulation.outlook import Outlook, StandIn
from sbound.solvers.parametric import Pool, Programs, Verdict
from sbound.subproblem.assembly import assemble
from sbound.subproblem.checker import Violation, checked_cost
from sbound.subproblem.slices import Level, Slice
from sbound.trees.generator import stream_key, uniforms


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
    root = slice(states.shape[1], states.shape[1] + problem.templates[stage].width)
    found = work.solve_batch(_without_ties(problem, levels, programs, unit, root), unit)
    work.watch.raise_if_stopped()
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


def _without_ties(
    problem: Problem, levels: Slice, programs: Programs, unit: Floats | None, root: slice
) -> Programs:
    """Add a little to the cost of each `root` column, by irregular amounts that no sum of others can match.

    The amount is a share of the column's own cost, or of the least expected cost of any variable if that is
    more. It pushes a variable down, unless only its upper limit is finite.
    """
    unit = np.ones(programs.cost.shape[1]) if unit is None else unit
    sizes, count = np.abs(programs.cost * unit)[:, root.start :], len(programs.cost)
    shapes = [(count, len(level.nodes), problem.templates[level.stage].width) for level in levels]
    by_level = np.split(sizes, np.cumsum([nodes * width for _, nodes, width in shapes])[:-1], axis=1)
    expected = [part.reshape(shape).sum(axis=1) for part, shape in zip(by_level, shapes, strict=True)]
    every = np.hstack(expected)
    least = np.where(every > 0, every, np.inf).min(axis=1, keepdims=True, initial=np.inf)
    size = np.maximum(expected[0], np.where(least < np.inf, least, 1.0)) / unit[root]
    share = tuning.PERTURBATION * (1 + uniforms(stream_key("ties"), np.arange(size.shape[1])))
    is_raised = (programs.lower[:, root] == -np.inf) & (programs.upper[:, root] < np.inf)
    cost = programs.cost.copy()
    cost[:, root] += np.where(is_raised, -share, share) * size
    return replace(programs, cost=cost)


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
