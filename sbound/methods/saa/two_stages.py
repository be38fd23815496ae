"""When two stages with linear recourse are worth solving a child at a time, each from the last basis."""

from sbound.core.cost_model import Pace, Throughput
from sbound.decomposition.sddp.recourse import recourse_seconds
from sbound.decomposition.sddp.tuning import FIRST_PIVOTS
from sbound.decomposition.sddp.two_stage import has_linear_recourse
from sbound.methods.saa import tuning
from sbound.model.problem import Problem
from sbound.subproblem.size import size_of
from sbound.trees.graph import MAX_GRAPH_NUMBERS


def decomposes(problem: Problem, samples: int) -> bool:
    """Whether the L-shaped method is likely to solve a sampled problem sooner than one program would."""
    if not _is_listed(problem, samples):
        return False
    whole = Pace().seconds(size_of(problem, [1, samples]))
    return _seconds(problem, tuning.USUAL_PASSES * samples) < whole


def batches_paths(problem: Problem, paths: int, batch: int) -> bool:
    """Whether so many paths, in batches of a size, are followed sooner in turn than side by side."""
    if not _is_listed(problem, batch):
        return False
    return _seconds(problem, paths) < Throughput.LINEAR.seconds(paths * size_of(problem, [1], 1).items)


def _is_listed(problem: Problem, outcomes: int) -> bool:
    """Whether the recourse is linear, and so many outcomes fit in a policy graph."""
    if not has_linear_recourse(problem):
        return False
    return (1 + outcomes) * (1 + max(problem.tree.layout(at).size for at in (0, 1))) <= MAX_GRAPH_NUMBERS


def _seconds(problem: Problem, solves: int) -> float:
    return tuning.LOADING_SECONDS + recourse_seconds(problem, solves, FIRST_PIVOTS * solves)
