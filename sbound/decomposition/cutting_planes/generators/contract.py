"""The `CutGenerator` contract, and the subproblem that a generator is given.

Write `f(z)` for the subproblem's optimal cost when it receives the state `z`. A cut is valid if
`intercept + slope @ z <= f(z)` for every `z` that the parent could hand on, and good if it is high at the
trial state. To add a kind of cut, write a class with `uses` and `cuts`, and list it in `registry.py`.
"""

import enum
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.dual_bundle import DualBundle, DualModel
from sbound.decomposition.cutting_planes.search import Search
from sbound.decomposition.cutting_planes.siblings import Siblings
from sbound.subproblem.program import Program
from sbound.value_functions.expansion import Expansion

Box: TypeAlias = Callable[[], tuple[Floats, Floats]]
"""Gives the least and the greatest state that the parent could hand on. It is called only when needed."""


class Cut(NamedTuple):
    """The function `intercept + slope @ state`. With an intercept of minus infinity it says nothing."""

    intercept: float
    slope: Floats


class Uses(enum.Flag):
    """The solves that a generator relies on. `separate` makes each once, for all the generators in use.

    The names in the notes below are attributes of `TrialSubproblem`, where the results are left.
    """

    NOTHING = 0
    ONLY_RELAXATION = enum.auto()
    """The generator needs no integer solve. It is asked first, and lets a method open with linear passes."""
    PLAIN_RELAXATION = enum.auto()
    """Solve `plain` without integrality, and add its Benders cut to `linear_cuts`. This is also done when no
    generator asks for a relaxation."""
    TIGHTENED_RELAXATION = enum.auto()
    """The same for `tightened`, which has the model's valid inequalities."""
    POINT = enum.auto()
    """Search briefly for a feasible point at the trial state, and record it in `dual`. No valid cut is higher
    there than that point's cost, so the level method knows what to aim for."""
    DUAL_BOUND = enum.auto()
    """Solve the integer program at the trial state, and keep the solver's dual bound in `dual_bound`."""
    BUNDLE = enum.auto()
    """In the last layer, whose costs never change, `dual` starts with the cuts and solutions of earlier
    passes. The linear relaxation is then skipped. If they show that the best cut so far is already within the
    tolerance, so is every other solve."""


class TrialSubproblem:
    """The subproblem of some siblings at one trial state, and what its solves have shown so far.

    Cuts are functions of `state`. That is the trial state itself or, if there is an `expansion`, its binary
    digits. `columns` says where it stands in each of the programs `plain`, `tightened` and `free`.

    `before` holds cuts and solutions from earlier passes, which must still be valid for this subproblem. The
    search for a better cut ends once none could be more than `tolerance` higher at the trial state.
    """

    def __init__(
        self,
        work: Workspace,
        siblings: Siblings,
        expansion: Expansion,
        box: Box,
        search: Search,
        before: DualBundle,
        tolerance: float,
    ) -> None:
        self.work, self.siblings, self.search, self._box = work, siblings, search, box
        self._incoming = np.arange(len(siblings.state))
        self.state = expansion.encode(siblings.state[None])[0]
        program, (self.columns,) = expansion.link(siblings.program, self._incoming[None])
        if expansion:
            program = program.with_limits(self._incoming, *box())
            program = program.with_limits(self.columns, self.state, self.state)
        self.plain = program
        """The subproblem with its state fixed at the trial state."""
        self.has_integers = not search.linear and bool(siblings.program.integer.any())
        self.dual = DualModel(self.state, partial(_widths, self.columns, box), before, tolerance)
        """The cuts and solutions so far, which bound the best cut's height from below and from above."""
        self.points: list[Floats] = []
        """Feasible points of `free`, for later searches to start from."""
        self.linear_cuts: list[Cut] = []
        """The Benders cut of each linear relaxation that was solved."""
        self.strengthened = False
        """Whether a generator has strengthened `linear_cuts` already, so that no other repeats the solves."""
        self.dual_bound = -math.inf
        """A lower bound on the cost at the trial state."""

    @cached_property
    def tightened(self) -> Program:
        """`plain` with the model's valid inequalities."""
        return self.work.strengthen(self.plain, self.siblings.levels, self.search.inequality_rounds)

    @cached_property
    def free(self) -> Program:
        """`tightened` with its state released."""
        return self.released(self.tightened)

    def released(self, program: Program) -> Program:
        """`program` with the incoming state free to be anything that the parent could hand on."""
        size, stage = len(self.columns), self.siblings.levels[0].stage
        program = program.with_limits(self.columns, np.zeros(size), np.ones(size))
        templates, integer = self.work.problem.templates, program.integer.copy()
        integer[self._incoming] = templates[stage - 1].integer[templates[stage].source_column]
        return replace(program.with_limits(self._incoming, *self._box()), integer=integer)


class CutGenerator(Protocol):
    """One kind of cut. tests/decomposition/test_cut_generators.py holds each to this contract."""

    @property
    def uses(self) -> Uses: ...

    def cuts(self, trial: TrialSubproblem) -> Iterable[Cut]:
        """Yield valid cuts on the subproblem's cost.

        The caller adds each cut to `trial.dual` before it asks for the next, so a generator can build on it.
        An intercept must rest on a solver's dual bound, and never on the cost of a point.
        """


def _widths(columns: Ints, box: Box) -> Floats:
    """How far each coordinate of the state can move. A fixed one counts as unlimited."""
    if len(columns) and columns[0]:  # binary digits
        return np.ones(len(columns))
    low, high = box()
    return np.where(high > low, high - low, np.inf)
