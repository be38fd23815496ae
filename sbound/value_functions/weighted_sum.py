"""One function of a state, made from the costs-to-go of several nodes."""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.value_function import ValueFunction
from sbound.subproblem.program import Program


@dataclass(frozen=True)
class WeightedSum:
    """The sum of some nodes' costs-to-go, each times its weight, all at the same state. It only steers."""

    function: ValueFunction
    nodes: Ints
    weights: Floats
    matrix: Floats | None = None
    """If given, the function reads the state times this, with a row for each of its own states."""
    plus: "WeightedSum | None" = None
    """Another one of the same state, to be added."""

    @staticmethod
    def mean(function: ValueFunction, nodes: Ints | int = 0) -> "WeightedSum":
        nodes = np.atleast_1d(nodes)
        return WeightedSum(function, nodes, np.full(len(nodes), 1 / len(nodes)))

    def add_to(self, program: Program, state_columns: Ints) -> Program | None:
        """`program` with the sum at the state in these columns. None if some node's function is unknown."""
        if self.plus:
            wider = self.plus.add_to(program, state_columns)
            return wider and replace(self, plus=None).add_to(wider, state_columns)
        if self.matrix is not None:
            program, state_columns = _with_products(program, state_columns, self.matrix)
        columns = np.tile(state_columns, (len(self.nodes), 1))
        program, is_known = self.function.add_to(program, self.nodes, self.weights, columns)
        return program if is_known else None


def _with_products(program: Program, columns: Ints, matrix: Floats) -> tuple[Program, Ints]:
    """A new column for each row of `matrix`, which equals that row times `columns`."""
    count = len(matrix)
    products, zeros = len(program.cost) + np.arange(count), np.zeros(count)
    return program.with_columns(zeros, zeros - np.inf, zeros + np.inf).with_rows(
        zeros,
        zeros,
        np.arange(count).repeat(len(columns) + 1),
        np.column_stack([np.tile(columns, (count, 1)), products]).ravel(),
        np.column_stack([matrix, zeros - 1]).ravel(),
    ), products
