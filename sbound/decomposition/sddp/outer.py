"""Solve nodes with the outer approximation as their cost-to-go, and prove what the solves show.

Each node's value is the dual bound of its multipliers, recomputed here. The same multipliers are feasible at
every incoming state, so the value and its slopes give a plane below the node's cost. A node with no feasible
decision gets the same treatment for its least total miss of the rows, which is 0 wherever it is feasible.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.workspace import Workspace
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.cut_selection import Cuts
from sbound.decomposition.sddp.subproblems import Subproblems
from sbound.solvers.batch_bounds import is_real_miss, proved_bounds, usable_duals
from sbound.solvers.interface import Status
from sbound.solvers.parametric import Pool, Programs, Verdict


@dataclass
class OuterValues:
    """A row in each array for each node."""

    value: Floats
    """A lower bound on the node's cost with its cost-to-go, or minus infinity."""
    miss: Floats
    """If positive, a lower bound on the node's least miss of its rows. It is then infeasible."""
    slope: Floats
    """Of the miss if that is positive, and otherwise of the value."""
    decisions: Floats
    """NaN where there are none."""
    cost_to_go: Floats
    """What the cuts charge for the decisions."""
    binding: list[Ints] = field(default_factory=list)
    """The cuts that had a multiplier in any solve."""
    iterations: int = 0
    failure: str = ""
    """The first solve that failed even when retried, in words for the user."""


def solve_outer(work: Workspace, nodes: Subproblems, cuts: Cuts, reach: float | None = None) -> OuterValues:
    """With a `reach`, an unbounded node still gets decisions: the best of those within it."""
    template, count = work.problem.templates[nodes.stage], len(nodes)
    found = OuterValues(
        np.full(count, -np.inf),
        np.zeros(count),
        np.zeros((count, template.incoming)),
        np.full((count, template.width), np.nan),
        np.zeros(count),
    )
    pool, numbering, is_bounded = cuts.as_rows(nodes.handed_on, template.width)
    for rows, batch in nodes.batches():
        programs = batch.programs(pool).with_columns(np.ones(cuts.groups), -np.inf)
        _Batch(work, batch, programs, rows, found, reach).solve(numbering)
    found.value[~is_bounded[nodes.future]] = -np.inf
    return found


@dataclass
class _Batch:
    """Solves some programs, and writes what they prove at `rows` of `found`."""

    work: Workspace
    nodes: Subproblems
    programs: Programs
    rows: Ints
    found: OuterValues
    reach: float | None

    def solve(self, numbering: Ints) -> None:
        nodes, programs, found = self.nodes, self.programs, self.found
        solved = nodes.solve(self.work, programs)
        bound = proved_bounds(programs, solved)
        self._note(slice(None), bound, usable_duals(programs, solved.row_duals))
        good = (bound > -np.inf) & (not nodes.has_integers)
        self._decide(good, solved.point[good])
        found.binding.append(
            numbering[np.unique(solved.members[(solved.weights > 0) & (bound > -np.inf)[:, None]])]
        )
        found.iterations += solved.iterations
        if good.all():
            return
        self._measure_misses(np.flatnonzero(solved.verdict == Verdict.INFEASIBLE))
        doubtful, unbounded = np.flatnonzero(~good & (found.miss[self.rows] == 0)), list[int]()
        for row in doubtful.tolist():
            if found.failure:  # each would save a file
                return
            if found.miss[self.rows[row]]:
                continue
            # One confirmed case is enough: a node that is wrongly left without a value only costs a cut.
            is_another = bool(unbounded) and solved.verdict[row] == Verdict.UNBOUNDED
            if is_another or self._retry(row) is Status.UNBOUNDED:
                unbounded.append(row)
        if unbounded and self.reach is not None:
            self._decide_within(np.array(unbounded), self.reach)

    def _note(self, which: slice, bound: Floats, duals: Floats) -> None:
        nodes = self.nodes if which == slice(None) else self.nodes[which]
        self.found.value[self.rows[which]] = bound + nodes.constant()
        self.found.slope[self.rows[which]] = nodes.slopes(duals, with_cost=True)

    def _decide(self, which: object, points: Floats) -> None:
        rows, width = self.rows[which], self.found.decisions.shape[1]  # type: ignore[call-overload]
        self.found.decisions[rows], self.found.cost_to_go[rows] = (
            points[:, :width],
            points[:, width:].sum(axis=1),
        )

    def _retry(self, row: int) -> Status:
        solution = self.nodes.solve_safely(self.work, self.programs, row)
        one = slice(row, row + 1)
        if solution.status is Status.FAILED:
            self.found.failure = self.found.failure or solution.detail
        elif solution.status is Status.INFEASIBLE and not self.nodes.states.shape[1]:
            self.found.miss[self.rows[row]] = 1.0
        elif solution.status is Status.INFEASIBLE:
            self._measure_misses(np.array([row]), is_confirmed=True)
        elif self.nodes.has_integers:  # the root, whose slopes nothing needs
            self.found.value[self.rows[row]] = solution.bound + self.nodes.constant()[row]
        elif solution.row_duals is not None:
            duals = solution.row_duals[None, : self.programs.row_lower.shape[1]]
            self._note(one, np.array([solution.bound]), usable_duals(self.programs[one], duals))
        if solution.point is not None:
            self._decide(one, solution.point[None])
        return solution.status

    def _measure_misses(self, which: Ints, is_confirmed: bool = False) -> None:
        """Bound the least total miss of the rows, under the feasibility cuts alone."""
        if not len(which) or not self.nodes.states.shape[1]:
            return
        nodes, pool = self.nodes[which], self.programs.pool
        barring = ~pool.entries[:, nodes.handed_on.size :].any(axis=1)
        pool = Pool(pool.places, pool.entries[barring], pool.value[barring], pool.owner[barring])
        programs = replace(self.programs[which], pool=pool).elastic()
        if not is_confirmed:
            solved = nodes.solve(self.work, programs)
            miss, duals = proved_bounds(programs, solved), usable_duals(programs, solved.row_duals)
        elif (solution := nodes.solve_safely(self.work, programs, 0)).status is Status.INFEASIBLE:
            # It is infeasible at every state, and so the nodes that differ only in that need no solve.
            is_alike = (self.nodes.future == nodes.future) & (self.nodes.data == nodes.data).all(axis=1)
            self.found.miss[self.rows[is_alike]], self.found.slope[self.rows[is_alike]] = 1.0, 0.0
            self.found.value[self.rows[is_alike]] = -np.inf
            return
        elif solution.row_duals is not None:
            miss = np.array([solution.bound])
            duals = usable_duals(programs, solution.row_duals[None, : programs.row_lower.shape[1]])
        else:
            return
        least = 0.0 if is_confirmed else tuning.LEAST_MISS
        real = is_real_miss(programs, miss, duals, least, tuning.ROUNDED_MISS)
        self.found.miss[self.rows[which[real]]] = miss[real]
        self.found.slope[self.rows[which[real]]] = nodes.slopes(duals, with_cost=False)[real]

    def _decide_within(self, which: Ints, reach: float) -> None:
        nodes = self.nodes[which]
        solved = nodes.solve(self.work, nodes.within_reach(self.programs[which], reach))
        good = solved.verdict == Verdict.OPTIMAL
        self._decide(which[good], solved.point[good])
