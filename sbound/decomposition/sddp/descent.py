"""Look for a direction in which the cost falls without limit.

A node's direction starts from no change of its incoming state, meets no limit of its stage, and hands on a
mix of the proved rays. Any multiple of it can be added to a feasible policy. So if it has a negative cost at
a node that counts in the objective, the problem is unbounded or infeasible.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.futures import Futures
from sbound.decomposition.sddp.inner import solve_inner
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.decomposition.sddp.sweep import prove_rays
from sbound.decomposition.sddp.tasks import Spent, Tasks
from sbound.value_functions.hull import Hull


@dataclass(frozen=True)
class Descent:
    gain: float
    """The most that a checked direction gains, for a step of 1 in its largest variable."""
    dearest: float
    """The size of the stage's largest cost."""
    spent: Spent


@dataclass(frozen=True)
class FindDescent:
    stage: int
    outcomes: Ints
    rays: Hull

    def run(self, work: Workspace) -> Descent:
        states = np.zeros((len(self.outcomes), work.problem.templates[self.stage].incoming))
        nodes = Subproblems.of_outcomes(work.problem, self.stage, self.outcomes, states)
        found = solve_inner(work, replace(nodes, recession=True), self.rays)
        falls = found.value < 0
        gains = -found.value[falls] / np.abs(found.decisions[falls]).max(axis=1, initial=1.0)
        dearest = np.abs(nodes.numbers.cost).max(initial=0.0)
        return Descent(gains.max(initial=0.0), dearest, Spent(len(nodes), found.iterations, found.failure))


def find_descent(tasks: Tasks) -> int | None:
    """The last stage that has such a direction, if any is found."""
    rays, risk = prove_rays(tasks), tasks.run.problem.risk.nested
    counted = [np.flatnonzero(each) for each in _reached(tasks.futures)]
    stages = [stage for stage, outcomes in enumerate(counted) if len(outcomes)]
    found = tasks.map((FindDescent(stage, counted[stage], rays[stage]) for stage in stages), Descent)
    least = tuning.LEAST_DESCENT * max(each.dearest for each in found)
    falling = [stage for stage, each in zip(stages, found, strict=True) if each.gain > least]
    if risk is not None and risk.weight == 1:  # the best outcomes then count for nothing
        falling = [stage for stage in falling if stage == 0]
    return max(falling, default=None)


def _reached(futures: tuple[Futures, ...]) -> list[Bools]:
    """For each stage and outcome, whether it has a positive weight in the first lap."""
    reached = [np.ones(1, bool), *(np.zeros(len(own.of_outcome), bool) for own in futures[1:])]
    for stage, own in enumerate(futures[:-1]):
        present = np.isin(np.arange(len(own)), own.of_outcome[reached[stage]]) & (own.discount > 0)
        for family in own.families:
            is_likely = (family.probability[present[family.futures]] > 0).any(axis=0)
            reached[stage + 1][family.children[is_likely]] = True
    return reached
