"""Close the duality gap of the first stages, by solving them with their coupling rows restored.

The components' costs-to-go are a lower bound on all that follows, so the dual bound of that program is valid.
It is at least the prices' own. The first stages have few nodes and great probabilities, so much of the gap
is theirs. Each solve that ends within its limit is followed by one that reaches a stage further.
"""

import math
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.core.cost_model import seconds_spent
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.relaxation import cost_to_go, whole_lattice
from sbound.decomposition.components.solver import Accuracy, Unsolved
from sbound.solvers.interface import Effort, Status
from sbound.subproblem.assembly import assemble, decisions_by_level
from sbound.subproblem.size import size_of
from sbound.subproblem.slices import descend, side_by_side

SOURCE = "the first stages, with the components' costs-to-go"


@dataclass(frozen=True)
class RestoredStages:
    bound: float = -math.inf
    decisions: tuple[Floats, ...] = ()
    """For each of the stages, or for none."""
    seconds: float = 0.0
    """Nominal."""
    status: Status = Status.FAILED


@dataclass(frozen=True)
class RestoreStages:
    """A task that keeps the coupling rows of the first `depth` stages, and prices only the later ones."""

    coupling: tuple[str, ...]
    prices: Floats
    accuracy: Accuracy
    depth: int = 1
    node_limit: int = tuning.RESTORED_NODES

    def run(self, work: Workspace) -> RestoredStages:
        lattice = whole_lattice(work.problem, self.coupling)
        try:
            future = cost_to_go(lattice, self.depth - 1, self.prices, self.accuracy, work.watch)
        except Unsolved:
            return RestoredStages()
        if future.pieces > tuning.RESTORED_PIECES:
            return RestoredStages(seconds=lattice.seconds)
        levels = descend(work.tree, side_by_side(0, np.zeros(1, np.int64)), self.depth)
        program, last = assemble(work.problem, levels), levels[-1]
        columns = decisions_by_level(work.problem, levels, np.arange(len(program.cost), dtype=float))
        handed_on = work.problem.outgoing(last.stage, columns[-1]).astype(np.int64)
        program, _ = future.add_to(program, last.nodes, last.weight, handed_on)
        solution = work.attempt(program, Effort(tuning.RESTORED_GAP, self.node_limit, heuristics=False))
        if solution.status not in (Status.OPTIMAL, Status.LIMIT):
            return RestoredStages()
        found = () if solution.point is None else decisions_by_level(work.problem, levels, solution.point)
        seconds = lattice.seconds + seconds_spent(program, solution)
        return RestoredStages(solution.bound, tuple(found), seconds, solution.status)


class Restoration:
    """How deep the solves have come. One that reaches its limit is tried again with a larger one."""

    def __init__(self, run: Run, coupling: tuple[str, ...]) -> None:
        self._run, self._coupling = run, coupling
        self._depth, self._node_limit = 1, tuning.RESTORED_NODES
        self._credit = 0.0
        """The nominal seconds that it may still spend."""

    def deepen(self, prices: Floats, accuracy: Accuracy, seconds: float) -> tuple[RestoredStages, float]:
        """Go on for about so many nominal seconds more. Returns the best solve, and the seconds spent."""
        problem, best, spent = self._run.problem, RestoredStages(), 0.0
        self._credit += seconds
        while self._credit > 0 and self._depth <= problem.tree.stages:
            if (
                self._depth > 1
                and size_of(problem, problem.tree.widths[: self._depth]).integers > tuning.RESTORED_INTEGERS
            ):
                break
            self._run.begin(f"bound: {SOURCE}")
            task = RestoreStages(self._coupling, prices, accuracy, self._depth, self._node_limit)
            with self._run.map([task], RestoredStages) as results:
                ((_, restored),) = results
            self._run.offer_bound(restored.bound, SOURCE)
            best, spent = max(best, restored, key=lambda each: each.bound), spent + restored.seconds
            self._credit -= restored.seconds
            if restored.status is Status.OPTIMAL:
                self._depth += 1
            elif restored.status is Status.LIMIT:
                self._node_limit *= tuning.RESTORED_GROWTH
                self._credit -= restored.seconds
            else:
                self._credit = -math.inf
        return best, spent
