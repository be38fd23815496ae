"""The Bellman recursion on a policy graph (Bellman, 1957), from below and from above.

From the last stage, whose cost-to-go is zero, back to the root:

    Q_o(x) = min { cost_o(x, u) + V_m(state of u) : u is feasible given x }    o is an outcome of m
    V_n(x) = discount_n * sum over m and o of P(m | n) * P(o | m) * Q_o(x)

Under nested risk, the measure of `measure.py` takes the place of the sum.

From below, every minimum is exact or relaxed, and coarsening only lowers a function. So the root's cost is a
lower bound. From above, `Q_o` is what the checker charges for decisions that it has accepted, and coarsening
only raises a function. So the policy that takes each minimum costs at most the root's value.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.checking import checked_functions, checked_values
from sbound.decomposition.dynamic_programming.choices import cost_functions, least_of, shared_choices
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.lines import coarser, greatest_excess, weighted_sums
from sbound.decomposition.dynamic_programming.measure import measured_functions, measured_values
from sbound.decomposition.dynamic_programming.projection import Projection, Stage, line_unit
from sbound.decomposition.dynamic_programming.rounding import ENDLESS, MARGIN
from sbound.decomposition.dynamic_programming.spaces import Spaces, pairs
from sbound.decomposition.dynamic_programming.tables import NO_SEGMENTS, NO_STATES, StateSpace, Table
from sbound.subproblem.checker import Violation
from sbound.trees.graph import GraphStage, PolicyGraph, policy_graph
from sbound.value_functions.segments import Segments


@dataclass(frozen=True)
class Accuracy:
    """How a recursion coarsens the functions of the line."""

    error: float
    """The share of a cost-to-go that all the stages which it covers may lose together."""
    most_segments: int
    from_above: bool = False


EXACT = Accuracy(0.0, tuning.MAX_CANDIDATES)


@dataclass(frozen=True)
class BackedUp:
    """The result of a `Backup`. Its entries are numbered as in the whole table."""

    values: Floats
    """A row for each Markov state, and a column for each of the task's cells."""
    segments: Segments
    seconds: float
    """Nominal."""
    failure: str = ""


@dataclass(frozen=True)
class Backup:
    """A task that finds the cost of a stage and all that follows it, from some incoming cells."""

    stage: int
    before: StateSpace
    first: int
    stop: int
    table: Table
    """The stage's own costs-to-go."""
    accuracy: Accuracy
    source: int
    """The stage that hands on the cells: the one before, or the last of a cycle."""

    def run(self, work: Workspace) -> BackedUp:
        try:
            return self._lines(work) if self.before.has_line else self._values(work)
        except (OutOfReach, Violation) as failure:
            return BackedUp(np.zeros((0, 0)), NO_SEGMENTS, 0.0, str(failure))

    def _values(self, work: Workspace) -> BackedUp:
        own = policy_graph(work.tree).stages[self.stage]
        states = self.before.states_of(np.arange(self.first, self.stop))
        costs, seconds = np.full((len(own.chance), len(states)), np.inf), 0.0
        for outcomes, table, projections in self._groups(work):
            every = np.divmod(np.arange(len(outcomes) * len(states)), len(states))
            for projection in projections:
                chosen = shared_choices(projection, table, states, every)
                found = chosen.costs
                if self.accuracy.from_above:
                    rows = every[0], states[every[1]], own.data[outcomes[every[0]]]
                    found = checked_values(work.problem, self.stage, projection, table, chosen, *rows)
                costs[outcomes] = np.minimum(costs[outcomes], found.reshape(len(outcomes), -1))
                seconds += tuning.GROUP_SECONDS + tuning.STEP_SECONDS * chosen.steps
        return BackedUp(measured(work, self.stage, costs, self.source), NO_SEGMENTS, seconds)

    def _lines(self, work: Workspace) -> BackedUp:
        own, earlier = _graph_stages(work, self.stage, self.source)
        before, cells = self.before, np.arange(self.first, self.stop)
        states, unit = before.states_of(cells), line_unit(work.problem, self.stage - 1, before)
        parts, seconds = [], 0.0
        for outcomes, table, projections in self._groups(work):
            found = [cost_functions(each, table, before, states, unit) for each in projections]
            costs = least_of([each.costs for each in found], before, unit)
            steps = sum(each.steps + tuning.STEPS_PER_SEGMENT * len(each.costs) for each in found)
            outcome, cell = np.divmod(costs.owner, len(cells))
            if self.accuracy.from_above:
                rows = outcome, states[cell], own.data[outcomes[outcome]]
                costs = checked_functions(
                    work.problem, self.stage, projections[0], table, before, found[0], *rows
                )
                steps += tuning.STEPS_PER_CHECK * len(costs)
            parts.append(replace(costs, owner=outcomes[outcome] * len(cells) + cell))
            seconds += len(found) * tuning.GROUP_SECONDS + tuning.STEP_SECONDS * steps
        sums = self._measured_functions(work, own, earlier, Segments.join(parts), unit)
        share = self.accuracy.error / _stages_ahead(policy_graph(work.tree), self.stage)
        coarse = coarser(sums, share, self.accuracy.most_segments, unit, self.accuracy.from_above)
        return BackedUp(np.zeros((earlier.markov_states, 0)), coarse, seconds)

    def _groups(self, work: Workspace) -> Iterator[tuple[Ints, Table, list[Projection]]]:
        """Outcomes that are solved together, their cost-to-go, and projections that cover their choices."""
        own = policy_graph(work.tree).stages[self.stage]
        markov_states = own.markov_state_of(np.arange(len(own.chance)))
        stage = Stage(work.problem, self.stage, self.before, self.table.space, own.data)
        leftovers = [] if self.accuracy.from_above else stage.leftovers()
        for outcomes in stage.groups(markov_states):
            work.watch.raise_if_stopped()
            projections = [stage.project(outcomes), *(stage.project(outcomes, *each) for each in leftovers)]
            yield outcomes, self.table.of(int(markov_states[outcomes[0]])), projections

    def _measured_functions(
        self, work: Workspace, own: GraphStage, earlier: GraphStage, costs: Segments, unit: float
    ) -> Segments:
        """Like `measured`, for a function of each outcome and cell. The result's owners are a table's."""
        before, cells = self.before, self.stop - self.first
        targets = _weighted_functions(costs, np.arange(len(own.chance)), own.chance, own.first_outcome, cells)
        sums = _weighted_functions(targets, earlier.target, _edge_weights(earlier), earlier.first_edge, cells)
        if work.problem.risk.nested:
            reach = ENDLESS if self.accuracy.from_above else tuning.RISK_REACH * unit
            sums, shortfall = measured_functions(work.problem, self.source, costs, sums, cells, reach)
            sums = replace(sums, intercept=sums.intercept + shortfall * self.accuracy.from_above)
        ended = Segments.zero(np.flatnonzero(np.repeat(np.diff(earlier.first_edge) == 0, cells)))
        low, high = before.low[before.line] - MARGIN * unit, before.high[before.line] + MARGIN * unit
        sums = Segments.join(
            [sums, replace(ended, left=ended.left.clip(low), right=ended.right.clip(max=high))]
        )
        markov_state, cell = np.divmod(sums.owner, cells)
        return replace(sums, owner=markov_state * before.cells + self.first + cell)


_BEFORE_ROOT = GraphStage(
    np.zeros(2, np.int64),
    np.zeros((0, 0)),
    np.zeros(0),
    np.arange(2),
    np.zeros(1, np.int64),
    *np.ones((2, 1)),
)


def _graph_stages(work: Workspace, stage: int, source: int) -> tuple[GraphStage, GraphStage]:
    """A stage of the graph, and the one whose edges lead to it."""
    stages = policy_graph(work.tree).stages
    return stages[stage], stages[source] if stage else _BEFORE_ROOT


def _stages_ahead(graph: PolicyGraph, stage: int) -> float:
    """How many stages a cost-to-go covers, each counted at its discount on a cycle."""
    if graph.loop is None:
        return len(graph.stages) - stage
    return (len(graph.stages) - graph.loop) / (1 - graph.lap_discounts[1])


def expectation(work: Workspace, stage: int, costs: Floats, source: int | None = None) -> Floats:
    """From a row for each outcome of a stage, its discounted mean for each Markov state of the one before."""
    own, earlier = _graph_stages(work, stage, stage - 1 if source is None else source)
    targets = _weighted_rows(costs, own.chance, own.first_outcome)
    return _weighted_rows(targets[earlier.target], _edge_weights(earlier), earlier.first_edge)


def measured(work: Workspace, stage: int, costs: Floats, source: int) -> Floats:
    """The `expectation`, or the nested risk if the problem has one."""
    if stage and work.problem.risk.nested:
        return measured_values(work.problem, source, costs)
    return expectation(work, stage, costs, source)


def _edge_weights(stage: GraphStage) -> Floats:
    return stage.transition * np.repeat(stage.discount, np.diff(stage.first_edge))


def _weighted_rows(rows: Floats, weights: Floats, starts: Ints) -> Floats:
    """The weighted sum of each range of rows. A row that is infinite counts even if it has no weight."""
    terms = np.where(np.isfinite(rows), rows, 0.0) * weights[:, None]
    terms[~np.isfinite(rows)] = np.inf
    sums, filled = np.zeros((len(starts) - 1, rows.shape[1])), np.diff(starts) > 0
    if filled.any():
        sums[filled] = np.add.reduceat(terms, starts[:-1][filled])
    return sums


def _weighted_functions(
    functions: Segments, rows: Ints, weights: Floats, starts: Ints, cells: int
) -> Segments:
    """Likewise for the given `rows` of functions, where owner `row * cells + cell` is one function."""
    sums = np.arange((len(starts) - 1) * cells)
    term, whole = expand_ranges(starts[sums // cells], starts[sums // cells + 1])
    return weighted_sums(functions.of(rows[term] * cells + whole % cells), weights[term], whole)


@dataclass(frozen=True)
class Recursed:
    """A finished recursion."""

    cost: float
    """The root's. Infinite if it has no feasible choice."""
    tables: tuple[Table, ...]
    seconds: float
    """Nominal."""


class Progress:
    """Follows one recursion, and raises `OutOfReach` if it is too large or on course to take too long."""

    def __init__(self, run: Run, spaces: Spaces, allowed: float = tuning.MAX_SECONDS) -> None:
        stages = policy_graph(run.problem.tree).stages
        entries = (
            each.markov_states * space.sizes.prod() for each, space in zip(stages, spaces, strict=True)
        )
        if sum(entries) > tuning.MAX_TABLE_ENTRIES:
            raise OutOfReach("the states have too many combinations of values")
        self._run, self._pairs = run, pairs(run.problem, spaces)
        self._allowed, self.seconds = (
            min(allowed, run.dispatcher.seconds_left * run.dispatcher.pool.size),
            0.0,
        )

    def record(self, stage: int, seconds: float) -> None:
        """Count the nominal seconds of a stage."""
        self.seconds += seconds
        self._run.share_done = sum(self._pairs[stage:]) / sum(self._pairs)
        if stage and self.seconds > max(tuning.TRIAL_SECONDS, self._allowed * self._run.share_done):
            raise OutOfReach("the states and the integers have too many combinations of values")


def recurse(run: Run, spaces: Spaces, accuracy: Accuracy, allowed: float = tuning.MAX_SECONDS) -> Recursed:
    """Run the recursion. Raises `OutOfReach` if a stage fails, or if it would pass the `allowed` time."""
    progress, last = Progress(run, spaces, allowed), policy_graph(run.problem.tree).stages[-1]
    tables = [Table(NO_STATES, np.zeros(last.markov_states), NO_SEGMENTS)]
    for stage in reversed(range(len(spaces))):
        table, seconds = back_up(run, stage, spaces[stage - 1] if stage else NO_STATES, tables[0], accuracy)
        tables.insert(0, table)
        progress.record(stage, seconds)
    return Recursed(float(tables[0].values[0]), tuple(tables[1:]), progress.seconds)


def cost_from_above(run: Run, tables: tuple[Table, ...]) -> float:
    """A bound on the cost of the policy that any tables give, by the Bellman inequality at every state.

    Whatever a table lacks of the checked cost of the stages after it is added, on a cycle once for every
    lap. Raises `OutOfReach` if a table promises a state from which they have no plan.
    """
    graph, exact, lacking = policy_graph(run.problem.tree), replace(EXACT, from_above=True), 0.0
    for source, promised in enumerate(tables):
        if (stage := graph.after(source)) is None:
            lacking -= float(promised.values.min(initial=0.0))
            continue
        proved, _ = back_up(run, stage, promised.space, tables[stage], exact, source)
        finite = np.isfinite(promised.values)
        excess = max(
            float((proved.values[finite] - promised.values[finite]).max(initial=0.0)),
            greatest_excess(proved.segments, promised.segments),
        )
        if not np.isfinite(excess):
            raise OutOfReach(f"the cost-to-go of stage {source} covers a state that has no plan")
        is_repeated = graph.loop is not None and source >= graph.loop
        lacking += excess / (1 - graph.lap_discounts[1]) if is_repeated else excess
    root, _ = back_up(run, 0, NO_STATES, tables[0], exact)
    return float(root.values[0]) + lacking


def back_up(
    run: Run, stage: int, before: StateSpace, table: Table, accuracy: Accuracy, source: int | None = None
) -> tuple[Table, float]:
    """The costs-to-go of the stage before, from a stage's own; and the nominal seconds that this took.

    `source` names the stage before, if it is the last of a cycle.
    """
    source = stage - 1 if source is None else source
    outcomes = len(policy_graph(run.problem.tree).stages[stage].chance)
    size = max(1, (tuning.TASK_FUNCTIONS if before.has_line else tuning.TASK_PAIRS) // outcomes)
    tasks = (
        Backup(stage, before, first, min(first + size, before.cells), table, accuracy, source)
        for first in range(0, before.cells, size)
    )
    parts, seconds = [], 0.0
    with run.map(tasks, BackedUp) as results:
        for _, part in results:
            parts.append(part)
            seconds += part.seconds
            if part.failure or seconds > tuning.MAX_SECONDS:
                raise OutOfReach(part.failure or f"stage {stage} has too many combinations of values")
    values = np.hstack([part.values for part in parts]).ravel()
    return Table(before, values, Segments.join([part.segments for part in parts])), seconds
