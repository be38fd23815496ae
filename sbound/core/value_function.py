"""The contract of a value function: an approximation of the cost-to-go.

The cost-to-go of a node `n` is the least expected cost of all that follows it, as a function of the state `x`
that it hands on to its children. It obeys the Bellman recursion

    V_n(x) = sum over children m of P(m | n) * min { cost_m(x, u) + V_m(state of u) : u is feasible given x }

and is zero at a leaf. If a node's subproblem holds a function that is nowhere above `V_n` in its place, the
subproblem is a relaxation, and its dual bound is valid. Any function, valid or not, can steer a policy.

`sbound.value_functions` has four kinds: `CostToGo` (cuts), `Segments` (piecewise linear functions of one
state), `GridCostToGo` (tables) and `Hull` (convex hulls of upper values). A new kind needs an entry in
`sbound.storage.schema.FIELDS`, and one in `tests/value_functions/test_conformance.py`.
"""

import enum
from typing import Protocol

from sbound.arrays import Floats, Ints
from sbound.subproblem.program import Program


class Guarantee(enum.Enum):
    """How a value function stands to the true cost-to-go, at every state that its nodes can hand on."""

    LOWER_BOUND = "a proved lower bound"
    UPPER_BOUND = "a proved upper bound"
    GUESS = "a guess"
    """It may steer a policy, and must never enter a bound."""


class ValueFunction(Protocol):
    """The costs-to-go of some nodes of one stage, for the problem as a minimisation.

    It is a frozen dataclass of numbers and arrays. So a task can carry it, and `to_arrays` and `from_arrays`
    in `sbound.storage.schema` store it and read it back.

    Ask it only about nodes that it was made for, and that have children. On a stage-wise independent tree
    all the nodes of a stage have the same cost-to-go, and node 0 may be the only one that it holds.
    """

    @property
    def guarantee(self) -> Guarantee:
        """Whether this is a proved lower bound, a proved upper bound or a guess."""

    def value(self, nodes: Ints, states: Floats) -> Floats:
        """The cost-to-go of each node, if it hands on its own row of `states`. Nodes may repeat.

        Minus infinity means that nothing is known. Infinity means that some child has no feasible plan, but
        a finite value does not promise that every child has one. For an upper bound it is the other way
        round: infinity means that nothing is known, and `add_to` cuts such states off too.
        """

    def add_to(
        self, program: Program, nodes: Ints, weights: Floats, state_columns: Ints
    ) -> tuple[Program, bool]:
        """A subproblem whose objective also holds each node's cost-to-go, times its weight.

        Row `k` of `state_columns` lists the columns of `program` that hold the state that `nodes[k]` hands
        on. New columns and rows come after the present ones. States that are known to be infeasible are cut
        off. The others are charged their `value`, or, where a kind says so, a figure that has the same
        guarantee.

        The second result is false if a node's value can be minus infinity within its columns' limits. That
        node is then charged nothing, so the subproblem still gives decisions, but no bound.
        """
