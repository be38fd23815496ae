"""The Lagrangian bound on a whole tree, and the components' costs-to-go."""

import functools
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.core.cost_model import seconds_spent
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.solver import Accuracy, Decisions, Unsolved, at_prices
from sbound.decomposition.components.structure import structure_of
from sbound.model.problem import Problem
from sbound.runtime.ledger import Transient
from sbound.runtime.parcels import Parcel
from sbound.runtime.worker import Watch
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import NO_STATE, assemble
from sbound.subproblem.slices import side_by_side, whole_tree
from sbound.value_functions.segments import Segments
from sbound.value_functions.separable import SeparableCostToGo, Summand

NO_VISITS = t.Visits(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int64))


@functools.lru_cache(maxsize=1)
def whole_lattice(problem: Problem, coupling: tuple[str, ...]) -> Lattice:
    return Lattice.of_slice(problem, structure_of(problem, coupling), whole_tree(problem.tree))


@dataclass(frozen=True)
class SolvedComponents(Transient):
    cost: float
    """A lower bound on the sum of their priced costs."""
    activity: Floats
    failure: str = ""


@dataclass(frozen=True)
class SolveComponents:
    """A task that solves some components on the whole tree, under the same prices as all the others."""

    coupling: tuple[str, ...]
    prices: Parcel[Floats]
    first: int
    stop: int
    accuracy: Accuracy

    def run(self, work: Workspace) -> SolvedComponents:
        lattice = whole_lattice(work.problem, self.coupling)
        try:
            decisions = Decisions(lattice, lattice.every_node, NO_STATE)
            decisions.solve(
                range(self.first, self.stop), at_prices(self.prices.content), self.accuracy, work.watch
            )
        except Unsolved as failure:
            return SolvedComponents(-math.inf, np.zeros((0, 0)), str(failure))
        return SolvedComponents(float(decisions.costs.sum()), decisions.activity)


def lagrangian_bound(
    run: Run, coupling: tuple[str, ...], prices: Floats, accuracy: Accuracy
) -> tuple[float, Floats]:
    """The bound that some prices prove, and the activity of the coupling rows. Raises `Unsolved`."""
    lattice = whole_lattice(run.problem, coupling)
    components, parcel = lattice.structure.components, Parcel(prices)
    count = max(1, min(components, tuning.MOST_TASKS, int(lattice.seconds / tuning.TASK_SECONDS)))
    edges = [components * part // count for part in range(count + 1)]
    tasks = (SolveComponents(coupling, parcel, first, stop, accuracy) for first, stop in pairwise(edges))
    bound, activity = lattice.mean(lattice.priced_constant(prices)), np.zeros(prices.shape)
    with run.map(tasks, SolvedComponents) as results:
        for index, solved in results:
            if solved.failure:
                raise Unsolved(solved.failure)
            bound, activity, run.share_done = (
                bound + solved.cost,
                activity + solved.activity,
                (index + 1) / count,
            )
    return bound, activity


def cost_to_go(
    lattice: Lattice, level: int, prices: Floats, accuracy: Accuracy, watch: Watch
) -> SeparableCostToGo:
    """The sum of the components' costs-to-go at the nodes of one level of a tree. Raises `Unsolved`."""
    structure, layer, charges = lattice.structure, lattice.layers[level], at_prices(prices)
    decisions = Decisions(
        lattice, NO_VISITS, np.zeros((0, structure.stages[lattice.layers[0].stage].template.incoming))
    )
    summands = []
    for component in range(structure.components if level + 1 < len(lattice.layers) else 0):
        decisions.solve([component], charges, accuracy, watch)
        rows, starts = decisions.futures(level)
        left, right, intercept, slope = rows.T
        ends = np.where(left <= -t.FAR, -np.inf, left), np.where(right >= t.FAR, np.inf, right)
        segments = Segments(np.arange(len(starts) - 1).repeat(np.diff(starts)), *ends, intercept, slope)
        discrete, line = structure.states[component][layer.stage + 1]
        positions, weights = line or ((), ())
        cells = structure.cells[component][layer.stage + 1]
        summands.append(
            Summand(
                np.array(discrete, np.int64),
                cells,
                np.array(positions, np.int64),
                np.array(weights),
                segments,
            )
        )
    own, later = lattice.priced_constant(prices), np.zeros(len(lattice.layers[-1].labels))
    for below in range(len(lattice.layers) - 1, level, -1):
        children = lattice.layers[below]
        later = sum_by(
            children.source,
            children.chance * (own[lattice.span(below)] + later),
            len(lattice.layers[below - 1].labels),
        )
    return SeparableCostToGo(layer.labels, later, tuple(summands))


@dataclass(frozen=True)
class Restored:
    """A node that has been solved with its coupling rows."""

    bound: float = -math.inf
    decisions: Floats | None = None
    seconds: float = 0.0
    """Nominal."""


def solve_restored(
    work: Workspace, stage: int, node: Ints, state: Floats, future: SeparableCostToGo
) -> Restored:
    """Solve one node with its coupling rows and this cost-to-go."""
    program, width = (
        assemble(work.problem, [side_by_side(stage, node)], state),
        work.problem.templates[stage].width,
    )
    own = state.size + np.arange(width)
    program, _ = future.add_to(program, node, np.ones(1), work.problem.outgoing(stage, own[None]))
    solution = work.attempt(program, Effort(tuning.RESTORED_GAP, tuning.RESTORED_NODES), need_point=True)
    bound = solution.bound if solution.bound < math.inf else -math.inf
    return Restored(
        bound, None if solution.point is None else solution.point[own], seconds_spent(program, solution)
    )


@dataclass(frozen=True)
class RestoreRoot:
    """A task that keeps the root's coupling rows, and prices only the later ones."""

    coupling: tuple[str, ...]
    prices: Floats
    accuracy: Accuracy

    def run(self, work: Workspace) -> Restored:
        try:
            future = cost_to_go(
                whole_lattice(work.problem, self.coupling), 0, self.prices, self.accuracy, work.watch
            )
        except Unsolved:
            return Restored()
        if future.pieces > tuning.MOST_PIECES:
            return Restored()
        return solve_restored(work, 0, np.zeros(1, np.int64), NO_STATE, future)
