"""A proved floor under the cost of any scenario, from the limits of the data and the variables alone."""

import numpy as np

from sbound.arrays import least_product
from sbound.caching import cached_weakly
from sbound.model.problem import Problem
from sbound.trees.regular import RegularTree


def cost_floor(problem: Problem, first_stage: int = 0) -> float:
    """No feasible scenario pays less from `first_stage` on. Minus infinity if nothing can be proved."""
    total = sum(_stage_floors(problem)[first_stage:], 0.0)
    return total if np.isfinite(total) else -np.inf


@cached_weakly
def _stage_floors(problem: Problem) -> list[float]:
    """Each stage's floor. Every boundary between layers asks for all the later ones."""
    floors = []
    lower = upper = np.zeros((1, 0))
    for stage, template in enumerate(problem.templates):
        least, greatest = template.ranges(*problem.tree.support(stage))
        lower = np.concatenate([least.lower, lower], axis=1)
        upper = np.concatenate([greatest.upper, upper], axis=1)
        floor = float(least_product(least.cost, greatest.cost, lower, upper).sum() + least.constant.sum())
        # In a ragged tree a scenario may end before this stage, and pay nothing for it.
        floors.append(floor if stage == 0 or isinstance(problem.tree, RegularTree) else min(floor, 0.0))
        lower, upper = problem.outgoing(stage, least.lower), problem.outgoing(stage, greatest.upper)
    return floors
