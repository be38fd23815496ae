"""The rolling-horizon policy: at each stage, solve a look-ahead and keep the decisions of its root."""

from collections.abc import Hashable, Sequence

import numpy as np

from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.model.problem import Problem
from sbound.policies.look_ahead import look_ahead
from sbound.policies.policy import NoPolicy
from sbound.policies.simulation import tuning
from sbound.policies.simulation.batch import is_linear, solve_together
from sbound.policies.simulation.contenders import LookAhead, SolvingGenerator
from sbound.policies.simulation.independent import IndependentProcess
from sbound.policies.simulation.outlook import DataProcess, Outlook, Present, StandIn
from sbound.policies.simulation.residual import residual_problem
from sbound.solvers.interface import Effort, Status
from sbound.subproblem.program import Basis
from sbound.subproblem.size import size_of
from sbound.trees.continuous import stagewise
from sbound.trees.generator import stream_key


def batch_size(problem: Problem, policy: LookAhead) -> int:
    """How many replications `Planner.decide_together` should get at once, or 1 if it does not apply."""
    if not is_linear(problem):
        return 1
    if policy.solving and not (stagewise(problem.tree) and policy.solving.ignores_state(problem)):
        return 1  # making each path's tree would outweigh the solves, and a task would be long
    nodes = np.cumprod([1, *policy.branches], dtype=float)
    if problem.tree.is_finite:
        nodes = np.minimum(nodes, min(max(problem.tree.widths), 2**40))
    items = max(size_of(problem, nodes.astype(int).tolist()).items, 1)
    most = min(tuning.BATCH_ITEMS // items, tuning.TASK_ITEMS // (items * problem.tree.stages))
    return max(1, min(tuning.BATCH, most))


class Planner:
    """Decides for one `LookAhead`, and counts the decisions that fell short of it."""

    def __init__(
        self, work: Workspace, process: DataProcess, model: StandIn, policy: LookAhead, seed: int
    ) -> None:
        self.gap, self.node_limit = tuning.GAP, tuning.NODE_LIMIT
        self.unproved = 0
        """Decisions whose search ended at the node limit."""
        self.shortened = 0
        """Decisions whose whole look-ahead had no solution."""
        self._work, self._process, self._model, self._policy, self._seed = work, process, model, policy, seed
        self._bases: dict[int, Basis | None] = {}
        """Of each replication's last solve on its own."""
        self._kept: dict[Hashable, Outlook] = {}
        """The last tree that served every replication, under all that it depends on."""

    def decide(self, present: Present, states: Floats) -> Floats:
        """A row of decisions for each replication, from a solve of its own."""
        outlooks = enumerate(self._outlooks(present, states))
        return np.concatenate([self._alone(each, present, states, row) for row, each in outlooks])

    def decide_together(self, present: Present, states: Floats) -> Floats:
        """The same for a linear model, with one batch for the look-aheads of each shape."""
        outlooks, alike = self._outlooks(present, states), dict[bytes, list[int]]()
        for row, outlook in enumerate(outlooks):
            alike.setdefault(outlook.shape, []).append(row)
        decisions = np.full((len(present), self._work.problem.templates[present.stage].width), np.nan)
        for rows in alike.values():  # a batch of one too, so that its ties fall in the same way
            batch = [outlooks[row] for row in rows]
            decisions[rows] = solve_together(
                self._work, self._model, batch, present.replications[rows], states[rows]
            )
        for row in np.flatnonzero(np.isnan(decisions).any(axis=1)).tolist():
            decisions[row] = self._alone(outlooks[row], present, states, row)
        return decisions

    def _alone(self, outlook: Outlook, present: Present, states: Floats, row: int) -> Floats:
        """One replication's decisions, as one row. An infeasible look-ahead is halved until it has a plan."""
        problem, levels = self._model.on(outlook.data, present.replications[[row]]), outlook.levels
        replication = int(present.replications[row])
        effort, basis = Effort(self.gap, self.node_limit, keep_basis=True), self._bases.get(replication)
        while True:
            plan = look_ahead(self._work, levels, states[[row]], effort, problem=problem, basis=basis)
            status = plan.solution.status
            if plan.levels:
                self._bases[replication] = plan.solution.basis
                self.unproved += status is not Status.OPTIMAL
                self.shortened += len(levels) < len(outlook.levels)
                return plan.levels[0].decisions
            if len(levels) == 1:
                where = problem.tree.describe(present.stage, 0)
                raise NoPolicy(f"at {where}, it has no decision: that stage alone is {status.value}")
            levels = levels[: (len(levels) + 1) // 2]

    def _outlooks(self, present: Present, states: Floats) -> list[Outlook]:
        """Generate each look-ahead from a random stream of its own, so that it cannot see the path."""
        problem, solving = self._work.problem, self._policy.solving
        branches = self._policy.branches[: problem.tree.stages - 1 - present.stage]
        keys = [stream_key("look-ahead", self._seed, n, present.stage) for n in present.replications.tolist()]
        if solving is None or not branches:
            return self._process.outlooks(present, self._policy.generator, branches, keys)
        if isinstance(self._process, IndependentProcess) and solving.ignores_state(problem):
            return self._shared(solving, present[:1], states[:1], branches).under(present)
        return [
            self._solved(solving, present[row : row + 1], states[[row]], branches, key)
            for row, key in enumerate(keys)
        ]

    def _shared(
        self, solving: SolvingGenerator, present: Present, state: Floats, branches: Sequence[int]
    ) -> Outlook:
        """The tree of every replication at this stage. It is kept for as long as it would be the same."""
        laws = self._process.remainder(present, len(branches)).tree
        later = self._work.problem.templates[present.stage + 1 :][: len(branches)]
        key = stream_key("look-ahead", self._seed, present.stage)
        if (signature := solving.signature(later, laws, key)) not in self._kept:
            self._kept = {signature: self._solved(solving, present, state, branches, key)}
        return self._kept[signature]

    def _solved(
        self, solving: SolvingGenerator, present: Present, state: Floats, branches: Sequence[int], key: int
    ) -> Outlook:
        """One replication's look-ahead, from a generator that solves the rest of the problem."""
        remainder = self._process.remainder(present, len(branches))
        if not remainder.survival:
            return Outlook(present)
        rest = residual_problem(self._work.problem, present, state, remainder.tree)
        counts, seed = branches[: len(remainder.survival)], key >> 1
        return remainder.outlook(present, solving.generate(rest, remainder.tree, counts, seed))
