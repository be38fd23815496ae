"""Generate a finite scenario tree from a sequential partition (Gose, 2013, section 4.3.4)."""

import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sbound.caching import cached_weakly
from sbound.core.workspace import Setup, Task
from sbound.methods.sequential import tuning
from sbound.methods.sequential.blame import blame, worst_axis
from sbound.methods.sequential.partition import probabilities
from sbound.methods.sequential.refinement import Errors, Refinement
from sbound.methods.sequential.relaxation import RelaxCells, RelaxedCells
from sbound.methods.sequential.staged import staged
from sbound.model.problem import Problem
from sbound.model.template import Template
from sbound.runtime.worker import Watch, Worker
from sbound.solvers.choice import Solver
from sbound.trees.base import Tree
from sbound.trees.explicit import StoredStage, StoredTree


def partition_tree(problem: Problem, branches: Sequence[int]) -> Tree:
    """A tree whose nodes hold the conditional means of cells, cut where the problem's errors are largest.

    `branches` limits the children of a node at each stage, from the root down. Integers after the root are
    relaxed while the cuts are chosen.
    """
    return _grown(problem, branches, _errors, any_shape=False, seed=None)


def look_ahead_tree(problem: Problem, branches: Sequence[int], any_shape: bool, seed: int | None) -> Tree:
    """`partition_tree` with the choices of the thesis's Tables 5.1 and 5.2.

    A tree of `any_shape` has at most as many nodes as `branches` would give, wherever the errors call
    for them. With a `seed`, the cells to cut are a sample weighted by error.
    """
    errors = _errors_without_solving if errors_ignore_state(problem) else _errors
    return _grown(problem, branches, errors, any_shape, seed)


def _grown(
    problem: Problem,
    branches: Sequence[int],
    errors: Callable[[Refinement], Errors],
    any_shape: bool,
    seed: int | None,
) -> Tree:
    refinement = _unrefined(problem)
    growth, limits = (tuning.GROWTH, None) if any_shape else (tuning.TREE_GROWTH, branches)
    most = sum(itertools.accumulate(branches, operator.mul))
    while refinement.split(errors(refinement), min(growth * refinement.cells, most), seed, limits):
        pass
    return _tree(problem, refinement)


@cached_weakly
def errors_ignore_state(problem: Problem) -> bool:
    """Whether the data after the root enters only the right-hand sides of equations.

    A solution meets those exactly at a cell's mean. So what it misses them by elsewhere in the cell, and with
    it the error term, is the same for every solution.
    """

    def qualifies(each: Template) -> bool:
        low, high, others = each.row_lower, each.row_upper, (each.cost, each.entries, each.lower, each.upper)
        terms = (low.output, high.output), (low.feature, high.feature), (low.slope, high.slope)
        return (
            not (each.derived or any(len(part.output) for part in others))
            and all(np.array_equal(*pair) for pair in terms)
            and np.array_equal(low.constant[low.output], high.constant[low.output])
        )

    return all(map(qualifies, problem.templates[1:]))


def _unrefined(problem: Problem) -> Refinement:
    """One cell a stage. Its tasks run in this process."""
    setup = Setup(problem, Solver(), Path())
    watch = Watch(Worker.unattended(setup), 0)

    def perform(tasks: Iterable[Task], kind: type) -> Iterator[Any]:
        return (setup.perform(task, watch) for task in tasks)

    return Refinement(staged(problem), perform, "means", {}, {})


def _errors(refinement: Refinement) -> Errors:
    (relaxed,) = refinement.perform(
        [RelaxCells(refinement.partition, None, tuning.TREE_EFFORT)], RelaxedCells
    )
    errors = refinement.errors(relaxed)
    # A cell that is exact for this solution may not be for another, so spare branches are used too.
    for score, parts in zip(errors.score, errors.blame, strict=True):
        score += 1e-12 * parts.sum(axis=1)
    return errors


def _errors_without_solving(refinement: Refinement) -> Errors:
    """Where `errors_ignore_state`: each axis's spread in a cell, times the range of its rows' duals."""
    ranges, weights = refinement.ranges, probabilities(refinement.partition)
    errors = Errors(np.inf, [np.zeros(1)], [np.full(1, -1)], [np.zeros((1, 0))])
    for stage, cells in enumerate(refinement.partition[1:], 1):
        form, ends = refinement.stages.forms[stage], (cells.low, cells.high)
        duals = ranges.prices[stage].duals[:, None, : len(form.limits)].repeat(len(cells), axis=1)
        values, known = np.zeros((len(cells), len(form.cost))), form.space.moments(*ends)
        parts = blame(form, ends, known, values, ranges.values[stage], duals, np.zeros_like(duals[0]))
        errors.score.append(weights[stage] * parts.sum(axis=1))
        errors.axis.append(worst_axis(form, ends, parts))
        errors.blame.append(parts)
    return errors


def _tree(problem: Problem, refinement: Refinement) -> Tree:
    levels = []
    for stage, (form, cells) in enumerate(zip(refinement.stages.forms, refinement.partition, strict=True)):
        data = form.space.fields(form.space.moments(cells.low, cells.high).mean)
        levels.append(StoredStage(cells.parent, cells.share, problem.tree.layout(stage), data))
    tree = StoredTree(levels)
    tree.generated = "partition"
    return tree
