"""The contract of a solver of components, and the compiled kernels behind it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.solver import Accuracy, Decisions, at_prices


@dataclass(frozen=True)
class ComponentSolution:
    """The answer of a `ComponentSolver`. It counts the component's own variables alone."""

    bound: float
    """A proved lower bound on its value function: its least priced cost, from the state that was given."""
    activity: Floats
    """For each node, its use of each coupling row."""
    decisions: Floats
    """The variables of every node, level by level, with zeros for those of other components."""
    seconds: float
    """Nominal."""


class ComponentSolver(Protocol):
    """A small frozen dataclass that names a component, or several, and how closely to solve it."""

    def solve(self, work: Workspace, lattice: Lattice, prices: Floats, state: Floats) -> ComponentSolution:
        """Minimise the component's cost, plus the price of its use of each coupling row at each node.

        `lattice` is the whole subtree of one node, `prices` has a row for each of its nodes, and `state` is
        the single row that enters it. Raises `Unsolved` if there is no finite bound, or no plan.
        """


@dataclass(frozen=True)
class CompiledSolver:
    """Dynamic programming by the kernels, for some components of the lattice's structure."""

    components: tuple[int, ...]
    accuracy: Accuracy

    def solve(self, work: Workspace, lattice: Lattice, prices: Floats, state: Floats) -> ComponentSolution:
        found = Decisions(lattice, lattice.every_node, state, keeps_values=True)
        found.solve(self.components, at_prices(prices), self.accuracy, work.watch)
        variables = [found.variables(level) for level in range(len(lattice.layers))]
        return ComponentSolution(
            float(found.costs.sum()),
            found.activity,
            np.concatenate(variables, axis=None),
            lattice.seconds * len(self.components) / lattice.structure.components,
        )
