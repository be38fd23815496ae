"""The passes over a whole linear tree, and when they stop.

Near the root a pass takes one layer at a time. Lower down, each task sweeps whole subtrees. The forward pass
decides every node, so it shows what the policy of the cuts would cost. Only a walk certifies that cost.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sbound.core.record import CLOSED_GAP, relative_gap
from sbound.core.run import NoOptimum, Run
from sbound.core.workspace import Workspace
from sbound.decomposition.cut_sharing import Learnt
from sbound.decomposition.cutting_planes.engine import on_workers
from sbound.decomposition.cutting_planes.linear import tuning
from sbound.decomposition.cutting_planes.linear.division import Division, cut_limit, subtree
from sbound.decomposition.cutting_planes.linear.policy import LinearCutPolicy
from sbound.decomposition.cutting_planes.linear.sweep import (
    DecidedLayer,
    DecideLayer,
    Settings,
    SweepSubtrees,
    SweptSubtrees,
    Terms,
    worth_keeping,
)
from sbound.decomposition.cutting_planes.tuning import MAX_IDLE_PASSES
from sbound.policies.evaluation import try_policy
from sbound.policies.frontier import Frontier
from sbound.subproblem.size import size_of
from sbound.trees.independent import IndependentTree
from sbound.value_functions.cost_to_go import CostToGo
from sbound.value_functions.cut_pool import CutPool


@dataclass(frozen=True)
class Compiles:
    answer: bool


@dataclass(frozen=True)
class AskIfCompiles:
    def run(self, work: Workspace) -> Compiles:
        return Compiles(work.compiles)


def suits(run: Run) -> bool:
    """Whether the problem is linear, each node has its own cuts, and solving each node apart pays."""
    problem, tree = run.problem, run.problem.tree
    if problem.has_integers or isinstance(tree, IndependentTree):
        return False
    if any(len(template.budgets) for template in problem.templates):  # siblings must share those out
        return False
    if size_of(problem, tree.widths).items >= tuning.LARGE_NODE_ITEMS * tree.nodes:
        return True
    (compiles,) = on_workers(run)([AskIfCompiles()], Compiles, 1)
    return bool(compiles.answer)


class LinearPasses:
    """Starts from the cuts in `learnt`, and leaves its own there."""

    def __init__(self, run: Run, held_sets: int, learnt: Learnt) -> None:
        self._run, self._learnt, self._execute = run, learnt, on_workers(run)
        self._division = Division.of(run.problem, held_sets)
        self._costs_to_go = {
            stage: learnt.costs_to_go[stage].widened(run.problem.templates[stage].incoming)
            if stage in learnt.costs_to_go
            else CostToGo.unknown(run.problem, stage, shared=False)
            for stage in self._division.held
        }
        self._settings = Settings(self._division.edges, tuning.REACH, tolerance=math.inf)
        self._bound, self._cost = -math.inf, math.inf
        """The best so far. The cost is that of a forward pass, and is not certified."""
        self._unwalked: LinearCutPolicy | None = None
        """The policy that has that cost, until it is walked."""
        self._gaps: list[float] = []
        self._walked_at, self._seconds = 0, 0.0

    def run(self, most_passes: float) -> bool:
        """Make passes until the gap is small enough. Returns False if they stall before that."""
        while True:
            self._run.begin(f"bound: pass {len(self._gaps) + 1}")
            has_new_cuts = self._pass()
            self._gaps.append(relative_gap(self._bound, self._cost))
            finished = len(self._gaps) >= most_passes or self._is_close_enough()
            stalled = not self._adjust(has_new_cuts) or self._has_stalled()
            if finished or stalled or self._walk_pays():
                self._walk()
            if finished or stalled:
                return finished and (self._run.record.policy is not None or len(self._gaps) >= most_passes)

    def _pass(self) -> bool:
        """One forward and one backward pass, whose bound is offered. Returns whether it made any cut."""
        before, trials, cost = dict(self._costs_to_go), [Frontier.root()], 0.0
        policy = LinearCutPolicy(self._settings, tuple(before.values()), self._task_nodes)
        while len(trials) <= self._division.split and len(trials[-1].start):
            below, own = self._forward(trials[-1])
            trials, cost = [*trials, below], cost + own
        for depth, sets in reversed(list(enumerate(trials))):
            if len(sets.start):
                terms = self._backward(sets, descends=depth == self._division.split)
                cost += terms.cost
        if (terms.planes.on_cost == 0).any():
            raise NoOptimum("infeasible", "no decisions at the root leave every node a feasible plan")
        if cost < self._cost:
            self._cost, self._unwalked = cost, policy
        self._learnt.costs_to_go |= self._costs_to_go
        self._bound = max(self._bound, terms.bound)
        self._run.offer_bound(terms.bound, "Benders cuts")
        return any(self._costs_to_go[stage] is not old for stage, old in before.items())

    def _forward(self, sets: Frontier) -> tuple[Frontier, float]:
        parts = self._parts(sets, stop := self._settings.stop(sets.stage))
        tasks = (DecideLayer(part, self._settings, self._under(part, stop)) for part in parts)
        results: list[DecidedLayer] = list(self._execute(tasks, DecidedLayer, len(parts)))
        self._seconds += sum(each.seconds for each in results)
        return Frontier.merge([each.below for each in results]), sum(each.cost for each in results)

    def _backward(self, sets: Frontier, descends: bool) -> Terms:
        """Solve some siblings, or sweep their subtrees, and keep the new cuts above and below them."""
        tree = self._run.problem.tree
        parts = self._parts(sets, stop := tree.stages if descends else self._settings.stop(sets.stage))
        tasks = (SweepSubtrees(part, self._settings, self._under(part, stop), descends) for part in parts)
        results: list[SweptSubtrees] = list(self._execute(tasks, SweptSubtrees, len(parts)))
        self._seconds += sum(each.seconds for each in results)
        found = [dict(zip(each.stages, each.new_cuts, strict=True)) for each in results]
        for stage in self._costs_to_go:
            self._keep(stage, [each[stage] for each in found if stage in each])
        terms = Terms.join([each.terms for each in results])
        if sets.stage:
            old, parents = self._costs_to_go[sets.stage], tree.parent(sets.stage, sets.start)
            self._keep(sets.stage, [worth_keeping(terms.cuts(), old, parents, sets.state)])
        return terms

    def _keep(self, stage: int, new: Sequence[CutPool]) -> None:
        if any(map(len, new)):
            old, limit = self._costs_to_go[stage], cut_limit(self._run.problem, stage)
            self._costs_to_go[stage] = replace(old, cuts=old.cuts.with_newest(CutPool.join(new), limit))

    def _parts(self, sets: Frontier, stop: int) -> list[Frontier]:
        """The siblings of each task, if it takes their subtrees down to `stop`."""
        items = max(subtree(self._run.problem, sets.stage, stop).items, 1)
        return list(sets.split(max(1, self._division.task_items // items)))

    def _under(self, part: Frontier, stop: int) -> tuple[CostToGo, ...]:
        """Only the cuts that a task on these siblings needs."""
        tree, nodes = self._run.problem.tree, (int(part.start[0]), int(part.stop[-1]))
        wanted = (each for stage, each in self._costs_to_go.items() if part.stage < stage <= stop)
        return tuple(each.within(tree, part.stage, *nodes) for each in wanted)

    @property
    def _task_nodes(self) -> int:
        problem = self._run.problem
        return (
            self._division.task_items * problem.tree.nodes // size_of(problem, problem.tree.widths).items + 1
        )

    def _adjust(self, has_new_cuts: bool) -> bool:
        """Set the reach and the tolerance of the next pass. Returns whether it could gain anything."""
        before, reach, tolerance = self._settings, self._settings.reach, self._settings.tolerance
        if self._gaps[-1] < math.inf:
            tolerance = min(tolerance, tuning.INNER_SHARE * max(self._cost - self._bound, 0.0))
        elif not has_new_cuts or len(self._gaps) % tuning.PASSES_PER_WIDENING == 0:
            reach = min(10 * reach, tuning.REACH * 10.0**tuning.MOST_WIDENINGS)
        self._settings = replace(before, reach=reach, tolerance=tolerance)
        return has_new_cuts or self._settings != before

    def _is_close_enough(self) -> bool:
        defaults = (gap for seconds, gap in tuning.DEFAULT_GAPS if self._seconds >= seconds)
        if self._run.open_ended:
            return self._gaps[-1] <= min(CLOSED_GAP, self._run.gap or math.inf) / 2
        return self._gaps[-1] < max(defaults, default=CLOSED_GAP / 2)

    def _has_stalled(self) -> bool:
        gaps, passes = self._gaps, max(tuning.PATIENCE, len(self._gaps) // 3)
        if gaps[-1] == math.inf:
            return len(gaps) >= MAX_IDLE_PASSES
        return len(gaps) > passes and gaps[-1] > (1 - tuning.LEAST_GAIN) * gaps[-1 - passes]

    def _walk_pays(self) -> bool:
        """Whether the best forward pass meets the run's gap, or would narrow the interval by enough."""
        run, (soon, later) = self._run, tuning.WALK_GAINS
        if run.record.policy is None or self._gaps[-1] <= (run.gap or 0.0):
            return True
        wait = max(tuning.WALK_WAIT, tuning.WAITING_SHARE * len(self._gaps))
        share = later if len(self._gaps) - self._walked_at >= wait else soon
        enough = max(share * (run.record.upper - self._bound), run.absolute_gap or 0.0)
        return self._bound > -math.inf and self._cost - self._bound <= enough

    def _walk(self) -> None:
        if self._unwalked:
            policy, self._unwalked, self._walked_at = self._unwalked, None, len(self._gaps)
            try_policy(self._run, policy, "the cuts' policy", quiet=True)
