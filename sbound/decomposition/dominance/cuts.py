"""Feasibility cuts on the root's state, which every plan within the dominance limits satisfies.

Let the root spend `s` and hand on the state `x`, and let `Q_k(x)` be the least cost of the rest of scenario
`k` when it is planned alone. For any slope `p`, and any dual bound

    h_k <= min over the root's states x of Q_k(x) - p @ x

a plan's total in that scenario is at least `s + p @ x + h_k`. Each kind of limit turns this into a cut.

- A probability. Take any scenarios that together are more likely than it allows. One of them stays within
  the threshold, so `s + p @ x + min h_k <= threshold`. The best such set has the largest `h_k`, which makes
  this a quantile cut. It needs none of the binaries that leave such a limit so weak in a linear relaxation.
- An expected excess. For any scenarios, each with a slope of its own, the sum of their probabilities times
  `s + p_k @ x + h_k - threshold` is within the limit.
- A greatest excess is a probability of 0, at a threshold that is higher by so much.

Slopes come from Benders cuts at a trial state. A cut is lifted by finding its `h_k` with the scenarios'
integers. The cuts are tight where the root's decisions settle the tail, and weak where later ones do, since
each scenario foresees its own data.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sbound.arrays import Bools, Floats, Ints, inner
from sbound.core.risk_limits import CEILING, EXPECTED, PROBABILITY, PROBABILITY_TOLERANCE, Limits
from sbound.core.risk_steering import SPENT, binding
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.cutting_planes.engine import on_workers
from sbound.decomposition.cutting_planes.generators.benders import benders_cut
from sbound.decomposition.cutting_planes.generators.contract import Cut
from sbound.solvers.interface import Effort, Status
from sbound.subproblem.assembly import assemble
from sbound.subproblem.program import Basis, Program
from sbound.subproblem.slices import through_scenarios
from sbound.value_functions.cut_pool import CutPool

TASK_SCENARIOS = 32
"""The scenarios of one task, which share a basis. More save iterations, and occupy fewer workers."""
WATCHED, LEAST_WATCHED = 1.5, 0.05
"""After the first ranking only the dearest scenarios are solved: so many times the probability that passes a
threshold, and at least the second share. Leaving one out can only weaken a cut."""
LEAST_DEPTH = 1e-3
"""A cut must remove the trial state by this share of the threshold. Less gives more rounds, for little."""
SEARCH = Effort(LEAST_DEPTH, node_limit=1, heuristics=False, light_nodes=True)
MAX_SEARCHES = 8
"""The search on one scenario's integers, and the most for one quantile cut. The solver's own cuts give most
of the rise. More searches let it reach a quantile that many scenarios lie close to."""
_LINEAR = Effort(keep_basis=True)


@dataclass(frozen=True)
class CutsAtState:
    """A task that makes a Benders cut on each scenario's cost after the root. Its `node` is the scenario.

    Where the solve gives none, the intercept is minus infinity.
    """

    scenarios: Ints
    state: Floats

    def run(self, work: Workspace) -> CutPool:
        problem, count, columns = work.problem.stated, len(self.scenarios), np.arange(len(self.state))
        intercepts, slopes, basis = np.full(count, -np.inf), np.zeros((count, len(columns))), None
        for row, scenario in enumerate(self.scenarios[:, None]):
            _, *rest = through_scenarios(problem.tree, 0, scenario, np.ones(1))
            program = _relaxed_from(basis, assemble(problem, rest, self.state[None]))
            solution = work.attempt(program, _LINEAR)
            if cut := benders_cut(program, columns, solution):
                (intercepts[row], slopes[row]), basis = cut, solution.basis
        return CutPool(self.scenarios, np.ones(count, np.int64), intercepts, slopes)


@dataclass(frozen=True)
class CutsWithSlope:
    """The same, but each cut has this slope, and holds at the states that the root can hand on."""

    scenarios: Ints
    slope: Floats
    linear: bool = True

    def run(self, work: Workspace) -> CutPool:
        problem, count = work.problem.stated, len(self.scenarios)
        width = problem.templates[0].width
        intercepts, basis = np.full(count, -np.inf), None
        for row, scenario in enumerate(self.scenarios[:, None]):
            root, *rest = through_scenarios(problem.tree, 0, scenario, np.ones(1))
            program = assemble(problem, [replace(root, weight=np.zeros(1)), *rest])
            np.subtract.at(program.cost, problem.templates[1].source_column, self.slope)
            if self.linear:
                solution = work.attempt(_relaxed_from(basis, program), _LINEAR)
            else:
                program.integer[:width] = False  # they cost nothing here, and would only slow the search
                solution = work.attempt(program, SEARCH)
            if solution.status in (Status.OPTIMAL, Status.LIMIT):
                intercepts[row], basis = solution.bound, solution.basis
        return CutPool(self.scenarios, np.ones(count, np.int64), intercepts, np.tile(self.slope, (count, 1)))


def _relaxed_from(basis: Basis | None, program: Program) -> Program:
    """The linear relaxation. It starts from another scenario's basis, if that scenario is as long."""
    fits = basis and (len(basis.columns), len(basis.rows)) == (len(program.cost), len(program.row_lower))
    return replace(program.relaxed(), basis=basis if fits else None)


@dataclass(frozen=True)
class _Trial:
    """A state of the root as the problem states it, and what the root spent to reach it."""

    state: Floats
    spent: float
    ranked: CutPool
    """The scenarios' Benders cuts there, from the dearest down."""
    lift: float
    """The most by which a search is expected to raise an intercept. At 0, none is made."""

    def passing(self, threshold: float) -> CutPool:
        return self.ranked[self.spent + self.ranked.at(self.state) > threshold]

    def breaks(self, cut: Cut, threshold: float) -> bool:
        depth = self.spent + cut.intercept + inner(cut.slope, self.state)
        return bool(depth > LEAST_DEPTH * max(abs(threshold), abs(self.spent)))


class Scenario(NamedTuple):
    """A scenario, as it stands to one profile's threshold."""

    number: int
    profile: int


@dataclass(frozen=True)
class _Quantile:
    """A threshold, and the probability that may pass it besides some scenarios that are taken to pass."""

    threshold: float
    allowed: float
    profile: int | None
    """None for a greatest excess."""
    passing: tuple[int, ...] = ()

    def among_the_rest(self, trial: _Trial) -> _Trial:
        return replace(trial, ranked=trial.ranked[~np.isin(trial.ranked.node, self.passing)])


@dataclass
class DominanceCuts:
    """Finds the cuts that a state of the root breaks. The run is on a steered problem, which has `SPENT`."""

    _run: Run
    _quantiles: list[_Quantile]
    _means: list[list[float]]
    """Each threshold, with the expected excess that it allows."""
    _probability: Floats
    _watched: Ints
    _lifts: list[float]
    """By how much each search so far has raised an intercept."""

    @staticmethod
    def of(run: Run) -> "DominanceCuts":
        stated = run.problem.stated
        limits, scenarios = Limits(stated), np.arange(stated.tree.scenarios)
        thresholds, binds = limits.tally.thresholds + limits.tally.tolerances, binding(limits)
        probability, expected, ceiling = limits.allowed.T
        quantiles = [
            _Quantile(thresholds[row], probability[row] + PROBABILITY_TOLERANCE, row)
            for row in np.flatnonzero(binds[:, PROBABILITY]).tolist()
        ]
        quantiles += [_Quantile(each, 0.0, None) for each in (thresholds + ceiling)[binds[:, CEILING]]]
        means = np.column_stack([thresholds, expected])[binds[:, EXPECTED]].tolist()
        lifts = [] if any(each.integer.any() for each in stated.templates[1:]) else [0.0]
        return DominanceCuts(
            run, quantiles, means, stated.tree.scenario_probability(scenarios), scenarios, lifts
        )

    def broken_by(self, state: Floats, may_lift: bool) -> CutPool:
        """At most one cut for each limit. They are lifted only once the state meets the linear ones."""
        trial = self._trial(state)
        found = self._cuts(trial)
        if may_lift and not found and (lift := max(self._lifts, default=np.inf)):
            found = self._cuts(replace(trial, lift=lift))
        cuts = [CutPool.empty(len(state))]
        for intercept, slope in found:
            slope = np.pad(slope, (0, len(state) - len(slope))) + self._is_spent
            cuts.append(CutPool.single(0, intercept, slope, on_cost=False))
        return CutPool.concatenate(cuts)

    def critical(self, state: Floats) -> Scenario | None:
        """Of the scenarios at the quantiles of the limits on a probability, the nearest to passing."""
        trial, found = self._trial(state), []
        for limit in self._quantiles:
            dearest = self._dearest(limit.among_the_rest(trial).ranked, limit.allowed)
            if limit.profile is not None and self._probability[dearest.node].sum() > limit.allowed:
                excess = float(dearest.at(trial.state)[-1] - limit.threshold)
                found.append((excess, Scenario(int(dearest.node[-1]), limit.profile)))
        return max(found)[1] if found else None

    def with_passing(self, scenario: Scenario) -> "DominanceCuts | None":
        """The cuts for the plans in which this scenario passes too. None if its limit leaves it no room."""
        chance, number = self._probability[scenario.number], scenario.number
        quantiles = [
            replace(each, allowed=each.allowed - chance, passing=(*each.passing, number))
            if each.profile == scenario.profile
            else each
            for each in self._quantiles
        ]
        return None if any(each.allowed < 0 for each in quantiles) else replace(self, _quantiles=quantiles)

    @property
    def _is_spent(self) -> Bools:
        root, below, *_ = self._run.problem.templates
        is_spent: Bools = below.source_column == root.variables.spans[SPENT].start
        return is_spent

    def _trial(self, state: Floats) -> _Trial:
        """Rank the watched scenarios at a state, and from then on watch only the dearest."""
        own = state[: self._run.problem.stated.templates[1].incoming]
        ranked = self._solve([CutsAtState(part, own) for part in _parts(self._watched)])
        ranked = ranked[np.argsort(-ranked.at(own), kind="stable")]
        trial = _Trial(own, float(state[self._is_spent].sum()), ranked[ranked.intercept > -np.inf], lift=0.0)
        shares = [self._probability[trial.passing(threshold).node].sum() for threshold, _ in self._means]
        shares += [each.allowed + self._probability[list(each.passing)].sum() for each in self._quantiles]
        self._watched = self._dearest(ranked, max(WATCHED * max(shares, default=0.0), LEAST_WATCHED)).node
        return trial

    def _cuts(self, trial: _Trial) -> list[Cut]:
        found = [
            self._on_quantile(it.among_the_rest(trial), it.threshold, it.allowed) for it in self._quantiles
        ]
        found += [self._on_mean(trial, *each) for each in self._means]
        return [cut for cut in found if cut]

    def _on_quantile(self, trial: _Trial, threshold: float, allowed: float) -> Cut | None:
        """A function of the state that, with what the root spends, is at most 0; if the trial breaks that."""
        candidates, critical = (self._dearest(trial.ranked, times * allowed) for times in (WATCHED, 1))
        if self._probability[critical.node].sum() <= allowed:
            return None
        slope = critical.slope[-1]
        if not trial.breaks(Cut(critical.intercept[-1] + trial.lift - threshold, slope), threshold):
            return None
        cuts = self._solve([CutsWithSlope(part, slope) for part in _parts(candidates.node)])
        searched: set[int] = set()
        while True:
            cuts = cuts[np.argsort(-cuts.intercept, kind="stable")]
            at = len(self._dearest(cuts, allowed)) - 1
            if not trial.lift or int(cuts.node[at]) in searched or len(searched) == MAX_SEARCHES:
                cut = Cut(cuts.intercept[at] - threshold, slope)
                return cut if trial.breaks(cut, threshold) else None
            searched.add(int(cuts.node[at]))
            (cuts.intercept[at],) = self._lifted(cuts[at : at + 1]).intercept

    def _on_mean(self, trial: _Trial, threshold: float, allowed: float) -> Cut | None:
        """The same for an expected excess, divided by the probability of the scenarios that pass."""
        passing = trial.passing(threshold)
        if not (chance := float(self._probability[passing.node].sum())):
            return None
        weights = self._probability[passing.node] / chance
        slope, limit = (weights[:, None] * passing.slope).sum(axis=0), threshold + allowed / chance
        cut = Cut(inner(weights, passing.intercept) - limit, slope)
        if trial.lift and trial.breaks(Cut(cut.intercept + trial.lift, slope), threshold):
            cut = Cut(inner(weights, self._lifted(passing).intercept) - limit, slope)
        return cut if trial.breaks(cut, threshold) else None

    def _lifted(self, cuts: CutPool) -> CutPool:
        rows = zip(cuts.node[:, None], cuts.slope, strict=True)
        searched = self._solve([CutsWithSlope(scenario, slope, linear=False) for scenario, slope in rows])
        higher = np.maximum(searched.intercept, cuts.intercept)
        known = cuts.intercept > -np.inf
        self._lifts += (higher[known] - cuts.intercept[known]).tolist()
        return replace(cuts, intercept=higher)

    def _dearest(self, ranked: CutPool, share: float) -> CutPool:
        """The first cuts, until their scenarios are more likely than `share`; or else all."""
        return ranked[: int(np.searchsorted(np.cumsum(self._probability[ranked.node]), share, "right")) + 1]

    def _solve(self, tasks: list[CutsAtState] | list[CutsWithSlope]) -> CutPool:
        return CutPool.concatenate(list(on_workers(self._run)(tasks, CutPool, len(tasks))))


def _parts(scenarios: Ints) -> list[Ints]:
    """Neighbours go together, since their bases are alike."""
    return np.split(np.sort(scenarios), range(TASK_SCENARIOS, len(scenarios), TASK_SCENARIOS))
