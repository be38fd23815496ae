"""The policy that tables of costs-to-go give: each node takes the choice that is cheapest with them."""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints, expand_ranges, group_equal_rows
from sbound.core.parts import Part
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.between_cells import between_cells, is_on_cells
from sbound.decomposition.dynamic_programming.choices import best_choices
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.projection import Projection, Stage, line_unit
from sbound.decomposition.dynamic_programming.recursion import cost_from_above
from sbound.decomposition.dynamic_programming.restating import RestatedProblem, Restatement
from sbound.decomposition.dynamic_programming.tables import NO_STATES, StateSpace, Table
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.merged_walk import merged_walk
from sbound.policies.policy import NoPolicy
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class TablePolicy(GraphPolicy):
    """Its cost is proved by a merged walk, or else by the recursion from above that made its tables."""

    tables: tuple[Table, ...]
    from_above: bool

    def decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        try:
            return self._decisions(work, stage, markov_states, states, data)
        except OutOfReach as failure:
            raise NoPolicy(str(failure)) from None

    def _decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        problem, table = work.problem, self.tables[stage]
        before = _holding(self.tables[stage - 1].space if stage else NO_STATES, states)
        units = line_unit(problem, stage - 1, before), line_unit(problem, stage, table.space)
        first, outcome = group_equal_rows(np.column_stack([markov_states, data]))
        order = np.argsort(outcome, kind="stable")
        starts = np.searchsorted(outcome[order], np.arange(len(first) + 1))
        decisions = np.empty((len(states), problem.templates[stage].width))
        own_stage = Stage(problem, stage, before, table.space, data[first])
        for outcomes in own_stage.groups(markov_states[first]):
            work.watch.raise_if_stopped()
            projection = own_stage.project(outcomes)
            rows = order[expand_ranges(starts[outcomes], starts[outcomes + 1])[0]]
            pairs = np.searchsorted(outcomes, outcome[rows]), np.arange(len(rows))
            own, play = table.of(int(markov_states[rows[0]])), _play(projection, before, table.space, units)
            chosen = best_choices(projection, own, states[rows], pairs, play)
            for row in rows[np.isinf(chosen.costs)][:1]:
                raise NoPolicy(
                    f"at stage {stage}, the state {states[row].tolist()} has no feasible decision among "
                    "those that its cost-to-go covers"
                )
            chosen.choices[:, -1] = _rounded(chosen.choices[:, -1], units[1])
            decisions[rows] = projection.decisions(pairs[0], states[rows], chosen.choices)
        return decisions

    def covers(self, work: Workspace, stage: int, states: Floats, data: Floats) -> Bools:
        return is_on_cells(work.problem, self.tables, stage, states, data)

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum | None:
        return between_cells(work.problem, self.tables[stage].of(markov_state), stage)

    def prove(self, run: Run) -> float | None:
        if not self.from_above:
            return merged_walk(run, self, tuning.WALKED_WHOLE).cost
        try:
            return cost_from_above(run, self.tables)
        except OutOfReach as failure:
            raise NoPolicy(str(failure)) from None


@dataclass(frozen=True)
class RestatedPolicy(GraphPolicy):
    """A `TablePolicy` of a restated problem, in the terms of the model."""

    restatement: Restatement
    rule: TablePolicy

    def decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        restated = self._restated(work)
        states = restated.states_from(stage, states)
        if stage:  # a multiple of a step has the step's rounding
            is_near = np.abs(states - np.rint(states)) <= tuning.PLAY
            states = np.where(is_near & self.rule.tables[stage - 1].space.whole, np.rint(states), states)
        decisions = self.rule.decisions(work.on(restated), stage, markov_states, states, data)
        return restated.original_decisions(stage, decisions)

    def covers(self, work: Workspace, stage: int, states: Floats, data: Floats) -> Bools:
        restated = self._restated(work)
        return is_on_cells(restated, self.rule.tables, stage, restated.states_from(stage, states), data)

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum | None:
        return between_cells(self._restated(work), self.rule.tables[stage].of(markov_state), stage)

    def _restated(self, work: Workspace) -> RestatedProblem:
        if not isinstance(restated := self.restatement.apply(work.problem), RestatedProblem):
            raise NoPolicy("the problem no longer has the steps in which the policy counts its states")
        return restated

    def prove(self, run: Run) -> float | None:
        if self.rule.from_above:
            return self.rule.prove(Part(run, self.restatement))
        return merged_walk(run, self, tuning.WALKED_WHOLE).cost


def _holding(space: StateSpace, states: Floats) -> StateSpace:
    """A space widened to hold some states, which a user may have given."""
    return replace(
        space,
        low=np.minimum(space.low, states.min(axis=0, initial=np.inf)),
        high=np.maximum(space.high, states.max(axis=0, initial=-np.inf)),
        whole=space.whole & (states == np.rint(states)).all(axis=0),
    )


def _play(
    projection: Projection, before: StateSpace, after: StateSpace, units: tuple[float, float]
) -> Floats:
    """How far each constraint may be missed because the continuous lines were rounded."""
    play = np.zeros(len(projection.on_line))
    if before.has_line and not before.whole[before.line]:
        play += units[0] * np.abs(projection.on_incoming[:, before.line])
    if after.has_line and not after.whole[after.line]:
        play += units[1] * np.abs(projection.on_line)
    return tuning.PLAY * play[: projection.limits]


def _rounded(line: Floats, unit: float) -> Floats:
    digits = np.ceil(np.log10(np.maximum(np.abs(line), 1e-300)))
    scale = 10.0 ** np.minimum(tuning.DECIMALS - np.floor(np.log10(unit)), tuning.DIGITS - digits)
    rounded: Floats = np.rint(line * scale) / scale
    return rounded
