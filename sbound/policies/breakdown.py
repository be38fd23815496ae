"""A policy's expected cost, by stage and by part of the objective."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats
from sbound.model.compiler import Sense
from sbound.model.objective_parts import objective_parts
from sbound.model.problem import Problem
from sbound.runtime.values import digest


@dataclass(frozen=True)
class Breakdown:
    names: tuple[str, ...]
    costs: Floats
    """A row for each stage as the user counts them, and a column for each name."""

    @staticmethod
    def of(problem: Problem, costs: Floats) -> "Breakdown":
        """From a row for each stage of the tree. In a cycle, all laps of a stage count together."""
        tree, names = problem.tree, objective_parts(problem).names
        stated = np.zeros((tree.stated_stages, len(names)))
        for stage in range(tree.random_start, tree.stages):
            stated[tree.stated_stage(stage)] += costs[stage]
        return Breakdown(names, stated)

    def by_name(self, sense: Sense) -> dict[str, list[float]]:
        """For each part a value for each stage, in the problem's own sense."""
        values = (self.costs if sense == "min" else -self.costs) + 0.0
        return dict(zip(self.names, values.T.tolist(), strict=True))


def parts_key(problem: Problem) -> str:
    """Tells one split of the objective from another, which the problem's fingerprint does not."""
    return digest(objective_parts(problem)).hex()
