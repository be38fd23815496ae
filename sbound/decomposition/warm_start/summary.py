"""The names and sizes of a problem's stages. A run file holds them, for a later run to match its own to."""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.model.problem import Problem
from sbound.trees.base import MAX_NUMBERED_NODES

SAMPLED_NODES, SAMPLED_NUMBERS = 128, 2**16
"""A stage's magnitudes are means over so many of its nodes, or fewer if those have more numbers than this."""


@dataclass(frozen=True)
class StageSummary:
    variables: Ints
    """The position of each variable's name in the summary's list."""
    handed_on: Ints
    """The variables that the next stage reads."""
    nodes: int
    magnitudes: Floats
    """The mean size of the costs, of the row limits, and so on. They tell one season from another."""


@dataclass(frozen=True)
class Summary:
    names: tuple[str, ...]
    stages: tuple[StageSummary, ...]

    def variables(self, stage: int) -> list[str]:
        return [self.names[place] for place in self.stages[stage].variables.tolist()]

    def states(self, stage: int) -> list[str]:
        """The names of the states that a stage hands on."""
        own = self.stages[stage]
        return [self.names[place] for place in own.variables[own.handed_on].tolist()]

    @property
    def widths(self) -> list[int]:
        return [stage.nodes for stage in self.stages]


def summarize(problem: Problem) -> Summary:
    places: dict[str, int] = {}
    stages = []
    for stage, template in enumerate(problem.templates):
        variables = [places.setdefault(name, len(places)) for name in template.variables.labels()]
        stages.append(
            StageSummary(
                np.array(variables, np.int64),
                problem.outgoing(stage, np.arange(template.width)[None])[0],
                min(problem.tree.widths[stage], MAX_NUMBERED_NODES),
                _magnitudes(problem, stage),
            )
        )
    return Summary(tuple(places), tuple(stages))


def _magnitudes(problem: Problem, stage: int) -> Floats:
    template = problem.templates[stage]
    affordable = 1 + SAMPLED_NUMBERS // sum(map(len, template.maps))
    nodes = np.arange(min(problem.tree.widths[stage], SAMPLED_NODES, affordable))
    with np.errstate(all="ignore"):  # unsound data is reported where it is solved
        parts = template.split(template.evaluate(problem.tree.data(stage, nodes)))
        return np.array([np.abs(part[np.isfinite(part)]).sum() / len(nodes) for part in parts])
