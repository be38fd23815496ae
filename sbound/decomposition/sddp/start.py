"""Have two workers load what the solves need at the same time.

That takes each about a second. The first steps are single tasks, so the second worker would otherwise begin
to load only when the first had finished, and keep it waiting.
"""

from dataclasses import dataclass

import numpy as np

from sbound.core.workspace import Workspace
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.inner import hull_values
from sbound.decomposition.sddp.tasks import Spent, Tasks
from sbound.subproblem.units import units_of
from sbound.value_functions.hull import Hull


@dataclass(frozen=True)
class WarmedUp:
    spent: Spent


@dataclass(frozen=True)
class WarmUp:
    """Fill the caches on the problem, and order and solve a trivial batch, which loads the libraries."""

    def run(self, work: Workspace) -> WarmedUp:
        futures_of(work.problem)
        units_of(work.problem)
        nodes = np.zeros(2, np.int64)
        hull_values(work, Hull.nothing_follows(nodes[:1], 1), nodes, np.array([[0.0], [1.0]]))
        return WarmedUp(Spent.nothing())


def warm_up(tasks: Tasks) -> None:
    tasks.map([WarmUp(), WarmUp()], WarmedUp)
