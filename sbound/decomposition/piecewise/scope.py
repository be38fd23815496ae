"""Which problems piecewise cuts apply to."""

import numpy as np

from sbound.decomposition.piecewise import tuning
from sbound.decomposition.piecewise.pieces import Unsuitable, pattern_count
from sbound.decomposition.piecewise.recursion import incoming_boxes
from sbound.model.problem import Problem
from sbound.subproblem.reach import stage_box
from sbound.trees.markov import MarkovTree


def obstacle(problem: Problem) -> str:
    """The reason why piecewise cuts do not apply to a problem, or an empty text if they do."""
    if problem.tree.loop:
        return "the graph is cyclic"
    for stage, template in enumerate(problem.templates):
        if template.incoming > 1:
            return f"stage {stage} receives {template.incoming} states, and they take one"
        if not pattern_count(problem, stage) <= tuning.MAX_PATTERNS:
            most = tuning.MAX_PATTERNS
            return f"the integers of stage {stage} can take more than {most} combinations of values"
        # A node's own box lies in its stage's, and is slow to find on a long Markov chain.
        if (
            stage
            and isinstance(problem.tree, MarkovTree)
            and np.isfinite(stage_box(problem, stage - 1)).all()
        ):
            continue
        try:
            incoming_boxes(problem, stage, np.zeros(1, np.int64))
        except Unsuitable:
            return f"the state that enters stage {stage} has no finite limits"
    return ""
