"""A proved floor under the cost of any scenario, from the limits of the data and the variables alone."""

import numpy as np

from sbound.arrays import least_product
from sbound.caching import cached_weakly
from sbound.model.problem import Problem
from sbound.trees.discounting import least_totals
from sbound.trees.graph import policy_graph
from sbound.trees.markovian import MarkovianTree
from sbound.trees.regular import RegularTree


def cost_floor(problem: Problem, first_stage: int = 0) -> float:
    """No feasible scenario pays less from `first_stage` on. Minus infinity if nothing can be proved.

    So it is a floor under any risk measure too. In a cyclic graph it holds in every lap, for all the cost
    that follows: that of `first_stage` counts in full, and later costs are discounted from there.
    """
    if problem.tree.loop:
        return _cyclic_floors(problem)[first_stage]
    total = sum(_finite_floors(problem)[first_stage:], 0.0)
    return total if np.isfinite(total) else -np.inf


@cached_weakly
def _finite_floors(problem: Problem) -> list[float]:
    """Each stage's floor. Every boundary between layers asks for all the later ones."""
    root, *later = _stage_floors(problem)
    if isinstance(problem.tree, RegularTree | MarkovianTree):
        return [root, *later]
    # In a ragged tree a scenario may end before a stage, and pay nothing for it.
    return [root, *(min(floor, 0.0) for floor in later)]


@cached_weakly
def _cyclic_floors(problem: Problem) -> list[float]:
    """The floor from each stage on."""
    floors, graph = np.array(_stage_floors(problem)), policy_graph(problem.tree)
    totals = least_totals(graph, np.where(np.isfinite(floors), floors, 0.0).tolist())
    for stage in np.flatnonzero(~np.isfinite(floors)):
        totals[: stage + 1 if stage < (graph.loop or 0) else None] = -np.inf
    return list(map(float, totals))


def _stage_floors(problem: Problem) -> list[float]:
    """The least cost of each stage alone."""
    floors, tree = [], problem.tree
    lower = upper = np.zeros((1, 0))
    for stage, template in enumerate(problem.templates):
        if stage == tree.loop:  # in later laps its state comes from the last stage
            last = tree.stages - 1
            least, greatest = problem.templates[last].ranges(*tree.support(last))
            lower = np.minimum(lower, problem.outgoing(last, least.lower))
            upper = np.maximum(upper, problem.outgoing(last, greatest.upper))
        least, greatest = template.ranges(*tree.support(stage))
        lower = np.concatenate([least.lower, lower], axis=1)
        upper = np.concatenate([greatest.upper, upper], axis=1)
        floors.append(
            float(least_product(least.cost, greatest.cost, lower, upper).sum() + least.constant.sum())
        )
        lower, upper = problem.outgoing(stage, least.lower), problem.outgoing(stage, greatest.upper)
    return floors
