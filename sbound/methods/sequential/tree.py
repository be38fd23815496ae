"""Generate a finite scenario tree from a sequential partition (Gose, 2013, section 4.3.4)."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sbound.core.workspace import Setup, Task
from sbound.methods.sequential import tuning
from sbound.methods.sequential.refinement import Refinement
from sbound.methods.sequential.relaxation import RelaxCells, RelaxedCells
from sbound.methods.sequential.staged import staged
from sbound.model.problem import Problem
from sbound.runtime.worker import Watch, Worker
from sbound.solvers.choice import Solver
from sbound.trees.base import Tree
from sbound.trees.explicit import StoredStage, StoredTree


def partition_tree(problem: Problem, branches: Sequence[int]) -> Tree:
    """A tree whose nodes hold the conditional means of cells, cut where the problem's errors are largest.

    `branches` limits the children of a node at each stage, from the root down. Integers after the root are
    relaxed while the cuts are chosen.
    """
    setup = Setup(problem, Solver(), Path())
    watch = Watch(Worker.unattended(setup), 0)

    def perform(tasks: Iterable[Task], kind: type) -> Iterator[Any]:
        return (setup.perform(task, watch) for task in tasks)

    stages = staged(problem)
    refinement = Refinement(stages, perform, "means", {}, {})
    while True:
        (relaxed,) = perform([RelaxCells(refinement.partition, None, tuning.TREE_EFFORT)], RelaxedCells)
        errors = refinement.errors(relaxed)
        # A cell that is exact for this solution may not be for another, so spare branches are used too.
        for score, blame in zip(errors.score, errors.blame, strict=True):
            score += 1e-12 * blame.sum(axis=1)
        if not refinement.split(errors, tuning.TREE_GROWTH * refinement.cells, branches=branches):
            break
    levels = []
    for stage, (form, cells) in enumerate(zip(stages.forms, refinement.partition, strict=True)):
        data = form.space.fields(form.space.moments(cells.low, cells.high).mean)
        levels.append(StoredStage(cells.parent, cells.share, problem.tree.layout(stage), data))
    tree = StoredTree(levels)
    tree.generated = "partition"
    return tree
