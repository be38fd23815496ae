"""Boxes that hold every state a node can hand on, by propagating intervals down the tree."""

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.caching import cached_weakly
from sbound.model.problem import Problem
from sbound.model.template import Numbers, Template
from sbound.subproblem.propagation import Coefficients, implied_limits

LOOK_BACK = 16
"""Stages of ancestors to start from. Earlier ones count only through the limits of their whole stage."""
_ROUNDS = 3
_ENDLESS = 1e15


def node_boxes(problem: Problem, stage: int, nodes: Ints) -> tuple[Floats, Floats]:
    """Lower and upper limits on the outgoing state, one row per node."""
    lineage = [nodes]
    while len(lineage) <= min(stage, LOOK_BACK):
        lineage.append(problem.tree.parent(stage + 1 - len(lineage), lineage[-1]))
    first = stage + 1 - len(lineage)
    above = stage_box(problem, first - 1) if first else _everything(problem.templates[0])
    low, high = (limit.repeat(len(nodes), axis=0) for limit in above)
    for current, ancestors in enumerate(reversed(lineage), first):
        numbers = problem.numbers(current, ancestors)
        low, high = _propagate(problem, current, numbers, numbers, low, high)
    return low, high


def stage_box(problem: Problem, stage: int) -> tuple[Floats, Floats]:
    """One row of limits that holds for all the nodes of a stage, in every lap of a cycle."""
    return stage_boxes(problem)[stage]


@cached_weakly
def stage_boxes(problem: Problem) -> list[tuple[Floats, Floats]]:
    """The same for each stage that hands on a state, in one pass from the root."""
    stages, loop, start = len(problem.templates), problem.tree.loop, _everything(problem.templates[0])
    if loop is None:
        return _boxes(problem, range(stages - 1), *start)
    *opening, entering = _boxes(problem, range(loop), *start)
    # Whatever state a lap begins with, it ends in this box. So every lap but the first begins in it.
    *_, returning = _boxes(problem, range(loop, stages), *_everything(problem.templates[loop]))
    either = np.minimum(entering[0], returning[0]), np.maximum(entering[1], returning[1])
    return [*opening, either, *_boxes(problem, range(loop, stages), *either)]


def _boxes(problem: Problem, stages: range, low: Floats, high: Floats) -> list[tuple[Floats, Floats]]:
    """What each of some stages hands on, if the first of them receives a state within these limits."""
    boxes = []
    for stage in stages:
        ranges = problem.templates[stage].ranges(*problem.tree.support(stage))
        low, high = _propagate(problem, stage, *ranges, low, high)
        # A state that compounds over many stages has limits that no solver could use.
        low, high = (
            np.where(np.abs(low) < _ENDLESS, low, -np.inf),
            np.where(np.abs(high) < _ENDLESS, high, np.inf),
        )
        boxes.append((low, high))
    return boxes


def _everything(template: Template) -> tuple[Floats, Floats]:
    return np.full((1, template.incoming), -np.inf), np.full((1, template.incoming), np.inf)


def _propagate(
    problem: Problem, stage: int, least: Numbers, greatest: Numbers, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    template = problem.templates[stage]
    low, high = np.concatenate([least.lower, low], axis=1), np.concatenate([greatest.upper, high], axis=1)
    integer = np.append(template.integer, np.zeros(template.incoming, bool))
    rows = Coefficients(least.entries, greatest.entries, least.row_lower, greatest.row_upper)
    low, high = implied_limits(template, rows, integer, low, high, _ROUNDS)
    # Limits that cross prove the node infeasible. A solver will find that too, so any box will do.
    return problem.outgoing(stage, np.minimum(low, high)), problem.outgoing(stage, np.maximum(low, high))
