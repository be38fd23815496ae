"""Branch on which scenarios pass a threshold, with the root's integers whole and all others relaxed.

Each branch is bounded by outer approximation. The root is solved with cuts on its cost-to-go, and with the
feasibility cuts of `cuts.py`. Then the whole tree is solved as one linear program, with the root's integers
fixed and its other variables free. The duals under the root give a Benders cut, which is exact for those
integers. A cut at a fixed state would not do: on the edge of a limit it shows little but the penalty.

A quantile cut lets the scenario at the quantile keep within its threshold at no cost to the others. So there
are two branches: that scenario stays within it in the whole tree's program, or it passes and leaves the
others less probability. Only the second is divided again. Every plan within the limits lies in some branch,
so the least of their bounds holds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.risk_steering import PASSES
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.engine import on_workers
from sbound.decomposition.cutting_planes.generators.benders import benders_cut
from sbound.decomposition.cutting_planes.loop import has_stalled
from sbound.decomposition.dominance.cuts import DominanceCuts, Scenario
from sbound.model.problem import Problem
from sbound.solvers.interface import Effort, Status
from sbound.solvers.multipliers import dual_bound
from sbound.subproblem.assembly import assemble
from sbound.subproblem.program import Basis, Program
from sbound.subproblem.slices import through_scenarios, whole_tree
from sbound.value_functions.cost_to_go import CostToGo
from sbound.value_functions.cut_pool import CutPool

SOURCE = "branching on the scenarios that pass"
LEAST_RISE = 1e-3
"""The share of the bound that counts as progress. Less takes more solves of the whole tree, for little."""
MAX_ROUNDS, MAX_SEPARATIONS, MAX_BRANCHES = 20, 3, 8
"""The most solves of the whole tree for a branch; rounds of feasibility cuts before each; and divisions."""
ROOT_SEARCH = Effort(1e-5, node_limit=2000)
_BASIC = 1


@dataclass(frozen=True)
class BoundedRoot:
    bound: float = -math.inf
    """Infinite if the cuts leave the root no decisions."""
    decisions: Floats | None = None


@dataclass(frozen=True)
class BoundRoot:
    """A task that solves the root, with its integers and these cuts."""

    cuts: CutPool

    def run(self, work: Workspace) -> BoundedRoot:
        problem, root = work.problem, assemble(work.problem, whole_tree(work.tree)[:1])
        cost_to_go = replace(CostToGo.unknown(problem, 1, False), cuts=CutPool.join([self.cuts]))
        program, known = cost_to_go.add_to(root, np.zeros(1, np.int64), np.ones(1), _outgoing(problem)[None])
        solution = work.attempt(program, ROOT_SEARCH, need_point=True)
        if solution.status is Status.INFEASIBLE:
            return BoundedRoot(math.inf)
        if not known or solution.point is None or solution.status not in (Status.OPTIMAL, Status.LIMIT):
            return BoundedRoot()
        return BoundedRoot(solution.bound, solution.point[: len(root.cost)])


@dataclass(frozen=True)
class SolvedTree:
    """The linear program's optimum, and the Benders cut from its duals."""

    value: float
    point: Floats
    basis: Basis | None
    cut: CutPool
    """Empty if there is none."""


@dataclass(frozen=True)
class SolveTree:
    """A task that solves the whole tree's linear relaxation, within a branch."""

    root: Floats | None
    """Decisions whose integers the root must keep."""
    held: Scenario | None
    feasibility: CutPool
    """They become the last rows."""
    basis: Basis | None
    """It may lack the rows of the newest cuts."""

    def run(self, work: Workspace) -> SolvedTree:
        problem, levels, state = work.problem, whole_tree(work.tree), _outgoing(work.problem)
        cuts, top, whole = self.feasibility, problem.templates[0], assemble(problem, levels).relaxed()
        row, unlimited = np.arange(len(cuts)).repeat(len(state)), np.full(len(cuts), -np.inf)
        program = whole.with_rows(
            unlimited, -cuts.intercept, row, np.tile(state, len(cuts)), cuts.slope.ravel()
        )
        if self.root is not None:
            fixed = np.flatnonzero(top.integer)
            program = program.with_limits(fixed, self.root[fixed], self.root[fixed])
        if self.basis:
            rows = np.append(self.basis.rows, np.full(len(program.row_lower) - len(self.basis.rows), _BASIC))
            program = replace(program, basis=Basis(self.basis.columns, rows))
        solution = work.attempt(self._holding(problem, program), Effort(keep_basis=True), need_point=True)
        if (point := solution.point) is None or solution.row_duals is None:
            return SolvedTree(math.inf, np.zeros(0), None, cuts[:0])
        below = self._holding(problem, assemble(problem, levels[1:], point[None, state]).relaxed())
        duals = solution.row_duals[top.rows.size : len(whole.row_lower)]
        proved = dual_bound(below, np.append(point[state], point[top.width :]), duals)
        cut = benders_cut(below, np.arange(len(state)), replace(solution, bound=proved, row_duals=duals))
        return SolvedTree(solution.bound, point, solution.basis, CutPool.single(0, *cut) if cut else cuts[:0])

    def _holding(self, problem: Problem, program: Program) -> Program:
        """The program, in which the held scenario may not pass. It may leave out the root."""
        if self.held is None:
            return program
        leaf = through_scenarios(problem.tree, 0, np.array([self.held.number]), np.ones(1))[-1]
        templates, widths = problem.templates[leaf.stage :], problem.tree.widths[leaf.stage :]
        first = len(program.cost) - sum(
            each.width * count for each, count in zip(templates, widths, strict=True)
        )
        own = templates[0].variables.spans[f"{PASSES} {self.held.profile}"].start
        return program.with_limits(first + leaf.nodes * templates[0].width + own, np.zeros(1), np.zeros(1))


def _outgoing(problem: Problem) -> Ints:
    return problem.templates[1].source_column


@dataclass
class _Branch:
    """The plans in which the scenarios of `limits` pass, and `held` does not; and what is proved of them."""

    limits: DominanceCuts
    cuts: CutPool
    """In the order in which they were made."""
    basis: Basis | None
    held: Scenario | None = None
    bound: float = -math.inf
    state: Floats | None = None
    """What the root's last solution hands on."""
    point: Floats | None = None
    """The whole tree's last solution."""


class PassingSearch:
    """Raises the bound of `run`, which is on a steered problem. `basis` is that of its linear relaxation."""

    def __init__(self, run: Run, basis: Basis | None) -> None:
        self._run, self._execute = run, on_workers(run)
        self._open = _Branch(DominanceCuts.of(run), CutPool.empty(run.problem.templates[1].incoming), basis)
        self._closed: list[_Branch] = []

    @property
    def bound(self) -> float:
        """It is infinite if no plan can meet the limits."""
        return self._lowest.bound

    @property
    def point(self) -> Floats | None:
        """The solution, with fractions under the root, of the branch with the least bound."""
        return self._lowest.point

    @property
    def _lowest(self) -> _Branch:
        return min([*self._closed, self._open], key=lambda branch: branch.bound)

    def begin(self) -> None:
        """Bound all the plans as one branch."""
        if self._solve_tree(self._open, None):
            self._raise(self._open, math.inf)

    def divide(self) -> None:
        """Split a scenario off the open branch, for as long as that branch has the least bound."""
        while len(self._closed) < MAX_BRANCHES and (rest := self._open) is self._lowest:
            if (
                rest.state is None
                or rest.bound == math.inf
                or not (critical := rest.limits.critical(rest.state))
            ):
                return
            enough = min((each.bound for each in self._closed), default=math.inf)
            self._closed.append(held := replace(rest, held=critical))
            self._raise(held, enough)
            if (limits := rest.limits.with_passing(critical)) is None:
                rest.bound = math.inf
                self._offer()
            else:
                rest.limits = limits
                self._raise(rest, min(enough, held.bound))

    def _raise(self, branch: _Branch, enough: float) -> None:
        """Solve the root and the whole tree in turn, until the bound is `enough` or stops rising.

        Lifted cuts take longer, so they wait until the root has found its place.
        """
        value = math.inf
        for may_lift in (False, True):
            bounds = []
            for _ in range(MAX_ROUNDS):
                if (root := self._solve_root(branch, enough, may_lift)) is None:
                    return
                bounds.append(branch.bound)
                least = LEAST_RISE * abs(branch.bound)
                if abs(value - branch.bound) <= least or has_stalled(bounds, 2, least):
                    break
                # The newest feasibility cuts may rule out these integers. The root then chooses again.
                solved = self._solve_tree(branch, root)
                value = solved.value if solved else math.inf

    def _solve_root(self, branch: _Branch, enough: float, may_lift: bool) -> Floats | None:
        """The root's decisions once they break no feasibility cut. None if the branch needs no more work."""
        for _ in range(MAX_SEPARATIONS):
            self._run.begin("bound: the root under the dominance limits")
            root: BoundedRoot = next(self._execute([BoundRoot(branch.cuts)], BoundedRoot, 1))
            branch.bound = max(branch.bound, root.bound)
            self._offer()
            if root.decisions is None or branch.bound >= enough:
                return None
            branch.state = root.decisions[_outgoing(self._run.problem)]
            if not len(broken := branch.limits.broken_by(branch.state, may_lift)):
                break
            branch.cuts = CutPool.concatenate([branch.cuts, broken])
        return root.decisions

    def _solve_tree(self, branch: _Branch, root: Floats | None) -> SolvedTree | None:
        self._run.begin("bound: the whole tree under the dominance limits")
        task = SolveTree(root, branch.held, branch.cuts[branch.cuts.on_cost == 0], branch.basis)
        solved: SolvedTree = next(self._execute([task], SolvedTree, 1))
        if not len(solved.cut):
            return None
        branch.cuts = CutPool.concatenate([branch.cuts, solved.cut])
        branch.basis, branch.point = solved.basis, solved.point
        return solved

    def _offer(self) -> None:
        if self.bound < math.inf:
            self._run.offer_bound(self.bound, SOURCE if self._closed else "cuts from the dominance limits")
