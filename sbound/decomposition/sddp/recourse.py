"""Solve some of the root's children at one trial state, for both sides of a two-stage problem at once.

Each solve's multipliers give a plane below the child's cost, and its checked decisions a value above it.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.cost_model import warm_seconds
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp import tuning, two_stage_tuning
from sbound.decomposition.sddp.backward import first_of_groups
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.inner import checked_costs, solve_inner
from sbound.decomposition.sddp.outer import OuterValues, solve_outer
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.model.problem import Problem
from sbound.value_functions.cut_pool import CutPool
from sbound.value_functions.hull import Hull


def child_weights(problem: Problem) -> Floats:
    """The discounted probability of each of the root's children."""
    (family,) = futures_of(problem)[0].families
    weights: Floats = family.probability[0] * family.discount[0]
    return weights


def recourse_seconds(problem: Problem, solves: int, iterations: int) -> float:
    """The nominal seconds of one batch of solves at the last stage."""
    each = warm_seconds(problem.templates[-1], 0, iterations / max(solves, 1), states=0)
    return tuning.BATCH_SECONDS + solves * (each + two_stage_tuning.CHECK_SECONDS)


def solve_last_stage(work: Workspace, nodes: Subproblems) -> tuple[OuterValues, Floats]:
    """What the solves prove, and the checked cost of each node's decisions: infinity if it has none."""
    nothing_follows = Cuts(1, np.zeros(len(futures_of(work.problem)[nodes.stage])), (), np.zeros(0, bool))
    found, costs = solve_outer(work, nodes, nothing_follows), np.full(len(nodes), np.inf)
    decided = np.flatnonzero(~np.isnan(found.decisions).any(axis=1))
    found.decisions = np.clip(found.decisions, nodes.numbers.lower, nodes.numbers.upper)
    costs[decided] = checked_costs(nodes[decided], found.decisions[decided])
    if len(refused := decided[np.isinf(costs[decided])]):
        again = solve_inner(work, nodes[refused], Hull.empty(0))
        costs[refused], found.decisions[refused] = again.value, again.decisions
    return found, costs


@dataclass(frozen=True)
class SolvedRecourse:
    groups: Ints
    """Those that the children belong to."""
    heights: Floats
    """For each, the weighted sum of these children's planes at the trial state, or minus infinity."""
    slopes: Floats
    cost: float
    """The weighted sum of their checked costs. Infinity if any has none, however unlikely it is."""
    feasibility_cuts: CutPool
    iterations: int
    seconds: float


@dataclass(frozen=True)
class SolveRecourse:
    """Solve the children from `first` to `stop`. All the children are divided into so many `groups`."""

    state: Floats
    first: int
    stop: int
    groups: int

    def run(self, work: Workspace) -> SolvedRecourse:
        problem, own = work.problem, slice(self.first, self.stop)
        children, weights = futures_of(problem)[0].families[0].children, child_weights(problem)[own]
        nodes = Subproblems.of_outcomes(problem, 1, children[own], np.tile(self.state, (len(weights), 1)))
        found, costs = solve_last_stage(work, nodes)
        group = np.searchsorted(
            first_of_groups(len(children), self.groups), np.arange(self.first, self.stop), "right"
        )
        groups, starts = np.unique(group - 1, return_index=True)
        worst = np.lexsort([-found.miss, group])[starts]  # each group's child that misses its rows most
        worst = worst[found.miss[worst] > 0]
        slope, none = found.slope[worst], np.zeros_like(worst)
        return SolvedRecourse(
            groups,
            np.add.reduceat(weights * np.where(weights > 0, found.value, 0.0), starts),
            np.add.reduceat(weights[:, None] * found.slope, starts),
            float((weights * costs).sum()) if np.isfinite(costs).all() else np.inf,
            CutPool(none, none, found.miss[worst] - (slope * self.state).sum(axis=1), slope),
            found.iterations,
            recourse_seconds(problem, len(nodes), found.iterations),
        )


def recourse_tasks(problem: Problem, state: Floats, groups: int, iterations: int) -> list[SolveRecourse]:
    """The tasks that solve every child at `state`, if that takes about so many simplex iterations."""
    children = len(child_weights(problem))
    seconds = recourse_seconds(problem, children, iterations)
    count = max(
        math.sqrt(seconds / (tuning.TASK_OVERHEADS * two_stage_tuning.RECOURSE_OVERHEAD)),
        seconds / tuning.LONGEST_TASK,
        children / tuning.MOST_TASK_SOLVES,
        1.0,
    )
    ends = first_of_groups(children, 2 ** math.floor(math.log2(count))).tolist()
    return [SolveRecourse(state, first, stop, groups) for first, stop in pairwise([*ends, children])]


def mean_planes(parts: list[SolvedRecourse], weights: Floats) -> tuple[Floats, Floats]:
    """Each group's height at the trial state, or minus infinity if it has no plane; and its slopes."""
    heights, slopes = np.zeros(len(weights)), np.zeros((len(weights), parts[0].slopes.shape[1]))
    for part in parts:
        heights[part.groups] += part.heights
        slopes[part.groups] += part.slopes
    divisor = np.where(weights > 0, weights, 1.0)
    return np.where(weights > 0, heights / divisor, -np.inf), slopes / divisor[:, None]
