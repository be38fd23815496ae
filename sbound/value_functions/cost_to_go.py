"""The cost-to-go as the greatest of some cuts: the outer approximation of nested Benders and SDDP.

For a node that hands on the state `x`, the approximation is

    max(floor, max over its optimality cuts k of intercept_k + slope_k @ x)

and its feasibility cuts rule out states from which a child has no feasible plan. If the floor and each cut
lie under the true cost-to-go, so does their maximum. Dropping a cut can only lower it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.value_function import Guarantee
from sbound.model.problem import Problem
from sbound.subproblem.floor import cost_floor
from sbound.subproblem.program import Program
from sbound.subproblem.slices import children_of
from sbound.trees.base import Tree
from sbound.trees.independent import IndependentTree
from sbound.value_functions.cut_pool import CutPool, cut_units
from sbound.value_functions.expansion import NO_EXPANSION, Expansion
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class CostToGo:
    """A `ValueFunction`: the cuts on the costs-to-go of one stage's nodes."""

    stage: int
    """The first stage whose cost it covers. Its cuts belong to the nodes of the stage before."""
    floor: float
    """A lower bound that holds for every node and state, or minus infinity."""
    shared: bool
    """Whether all nodes use the cuts of node 0, as they may in a stage-wise independent tree."""
    expansion: Expansion
    """If it is not empty, the cuts are on the state's binary digits."""
    cuts: CutPool
    proved: bool = False
    """Whether the floor and every cut are known to be valid. Once false, it stays so."""

    @staticmethod
    def unknown(problem: Problem, stage: int, shared: bool) -> "CostToGo":
        """The cost-to-go from `stage` on, with a floor and no cuts. Past the last stage, it is zero."""
        size = problem.templates[stage].incoming if stage < problem.tree.stages else 0
        proved = not shared or isinstance(problem.tree, IndependentTree)
        return CostToGo(stage, cost_floor(problem, stage), shared, NO_EXPANSION, CutPool.empty(size), proved)

    @property
    def guarantee(self) -> Guarantee:
        return Guarantee.LOWER_BOUND if self.proved else Guarantee.GUESS

    def owners(self, nodes: Ints) -> Ints:
        """For each node, the number under which its cuts are kept."""
        return np.zeros_like(nodes) if self.shared else nodes

    def value(self, nodes: Ints, states: Floats) -> Floats:
        """Each node's highest optimality cut at its own row of `states`, or the floor if that is higher.

        Feasibility cuts are not consulted, so the result is never plus infinity.
        """
        highest, _ = self.cuts.highest(self.owners(nodes), self.expansion.encode(states))
        return np.maximum(highest, self.floor)

    def add_to(
        self, program: Program, nodes: Ints, weights: Floats, state_columns: Ints
    ) -> tuple[Program, bool]:
        """Add a column for each node's cost-to-go, and a row for each of its cuts.

        With a binary expansion, the states also get their digits, and so are kept on its grid.
        """
        count = len(nodes)
        if not count:
            return program, True
        program, coordinates = self.expansion.link(program, state_columns)
        which, owner = self.cuts.of(self.owners(nodes))
        cuts = self.cuts[which]
        known = self.has_floor | (np.bincount(owner, cuts.on_cost, count) > 0) | (weights == 0)
        steepness = np.abs(cuts.slope * program.units(coordinates[0])).max(axis=1, initial=0)
        dearest = float(np.abs(program.cost * program.units(np.arange(len(program.cost)))).max(initial=0))
        unit, scale = cut_units(steepness, cuts.intercept, cuts.on_cost, dearest)
        columns = len(program.cost) + np.arange(count)
        program = program.with_columns(
            unit * weights, np.where(known, self.floor / unit, 0.0), np.where(known, np.inf, 0.0)
        )
        return program.with_rows(
            cuts.intercept / scale,
            np.full(len(cuts), np.inf),
            np.repeat(np.arange(len(cuts)), coordinates.shape[1] + 1),
            np.column_stack([coordinates[owner], columns[owner]]).ravel(),
            np.column_stack([-cuts.slope / scale[:, None], cuts.on_cost]).ravel(),
        ), bool(known.all())

    def within(self, tree: Tree, stage: int, first: int, stop: int) -> "CostToGo":
        """Only the cuts under the nodes `first` to `stop` of `stage`, so that a task on those stays small."""
        if self.shared or not len(self.cuts):
            return self
        if stage >= self.stage:
            return replace(self, cuts=self.cuts[:0])
        nodes = range(first, stop)
        for current in range(stage, self.stage - 1):
            nodes = children_of(tree, current, nodes)
        return replace(self, cuts=self.cuts.between(nodes.start, nodes.stop))

    def learn(
        self, cuts: CutPool, nodes: Ints, states: Floats, limit: int, valid: bool = False
    ) -> "CostToGo":
        """With new `cuts`, which were made at these nodes and trial states, and are `valid` or only guesses.

        A node keeps its newest `limit` cuts of each kind. An older cut that is highest at a trial state
        counts as new.
        """
        _, active = self.cuts.highest(self.owners(nodes), self.expansion.encode(states))
        kept = self.cuts.with_newest(CutPool.join([self.cuts[active], cuts]), limit)
        return replace(self, cuts=kept, proved=self.proved and valid)

    def widened(self, states: int) -> "CostToGo":
        """The same cuts on a state of `states` numbers. Those that are added must never lower the cost."""
        slope = np.pad(self.cuts.slope, ((0, 0), (0, states - self.cuts.slope.shape[1])))
        return replace(self, cuts=replace(self.cuts, slope=slope))

    def expanded(self, expansion: Expansion, exact: bool = False) -> "CostToGo":
        """The same cuts, on the state's binary digits.

        The expansion is `exact` if its grid holds every state, as it does for integers. If not, the result is
        about a restricted problem, and is only a guess for this one.
        """
        return replace(
            self, expansion=expansion, cuts=expansion.rewrite(self.cuts), proved=self.proved and exact
        )

    @property
    def has_floor(self) -> bool:
        return self.floor > -math.inf


def mean_of_cuts(costs_to_go: Sequence[CostToGo], stage: int, nodes: Ints) -> WeightedSum | None:
    """The mean cost-to-go of those nodes that have cuts. None if none has, or the cuts are on digits."""
    for each in costs_to_go:
        if each.stage == stage + 1 and not len(each.expansion.digits):
            nodes = nodes[np.isin(each.owners(nodes), each.cuts.node[each.cuts.on_cost > 0])]
            return WeightedSum.mean(each, nodes) if len(nodes) else None
    return None
