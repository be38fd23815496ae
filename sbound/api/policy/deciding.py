"""One decision at any stage, state and data."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sbound.api.policy.decision import Decision, Sensitivity
from sbound.api.policy.named_states import NamedStates
from sbound.api.policy.observations import UNSOUND, first_unsound, tree_stages
from sbound.arrays import Floats
from sbound.core.workspace import Workspace
from sbound.errors import InputError, SolverError
from sbound.model.opening import with_opening
from sbound.model.problem import Problem
from sbound.policies.out_of_sample.back_test import why_no_decision
from sbound.policies.out_of_sample.follower import Follower, Reached, Step
from sbound.storage.result import by_name
from sbound.text import value
from sbound.trees.labels import listed

MYOPIC = (
    "no decision was found that keeps the later stages feasible, so this one is the best for its stage alone"
)
NO_RULE = (
    "the run holds a first stage only, so later ones are planned afresh, and its bounds do not cover them"
)
_UNNAMED_ROW = re.compile(r"row \d+|\(.*\)")


class Deciding:
    """Answers `StoredPolicy.decide`, in the caller's own process."""

    def __init__(self, follower: Follower, work: Workspace) -> None:
        self._follower, self._work, self._problem = follower, work, follower.problem
        self._states = functools.cache(functools.partial(NamedStates, self._problem))

    def decide(
        self, count: int, state: Any, data: Floats, history: list[Floats] | None, where: Callable[[int], str]
    ) -> tuple[Decision, list[str]]:
        """The decision at the user's stage `count`, and warnings. `where` names a stage in messages."""
        problem, follower, notes = self._problem, self._follower, list[str]()
        stage = tree_stages(problem, count + 1)[-1]
        given, opening = self._states(stage).read({} if state is None else state, data)
        has_hidden = follower.planned.templates[stage].incoming > len(given)
        if history is None:
            self._require_state(stage, count, given, has_hidden)
            reached = follower.without_history(stage, given, data)
        else:
            reached = self._follow([*history, data], has_hidden or bool(np.isnan(given).any()), where, notes)
            hidden = reached.states[0, len(given) :]
            known = np.append(np.where(np.isnan(given), reached.states[0, : len(given)], given), hidden)
            reached = replace(reached, states=known[None])
        reached = replace(reached, is_given=bool(opening) or not np.isnan(given).all())
        opened = with_opening(problem, stage, opening) if opening else None
        step = self._step(reached, opened, where(count), notes)
        if step.is_myopic[0]:
            notes.append(MYOPIC)
        elif follower.rule.policy is None and stage and problem.after(stage) is not None:
            notes.append(NO_RULE)
        return self._decision(reached, step, opened), notes

    def _require_state(self, stage: int, count: int, given: Floats, has_hidden: bool) -> None:
        earlier = f"the data of stages 0 to {count - 1}"
        if has_hidden:
            raise InputError(
                f"the run's risk settings depend on the costs so far, so give the history: {earlier}"
            )
        if missing := self._states(stage).missing(given):
            raise InputError(
                f"stage {count} needs the state {listed(missing)}; give it, or the history: {earlier}"
            )

    def _follow(
        self, rows: list[Floats], decides: bool, where: Callable[[int], str], notes: list[str]
    ) -> Reached:
        """Go along a path to its last stage. Unless it `decides` on the way, the states there are NaN."""
        follower, skipped = self._follower, int(self._problem.tree.random_start)
        first, *later = [np.zeros(0)] * skipped + rows
        reached = follower.at_root(first[None])
        for count, data in enumerate(later, -skipped):
            stage = self._problem.after(reached.stage) or 0
            states = np.full((1, follower.planned.templates[stage].incoming), np.nan)
            if decides:
                states = self._step(reached, None, where(max(count, 0)), notes).handed_on
            reached = follower.advance(reached, states, data[None])
        return reached

    def _step(self, reached: Reached, opened: Problem | None, where: str, notes: list[str]) -> Step:
        """Decide one stage, and add any warning about its data to `notes`."""
        if first_unsound((opened or self._problem).templates[reached.stage], reached.data) is not None:
            raise InputError(f"{where}: {UNSOUND}")
        if far := far_data(self._follower, reached.stage, reached.data):
            notes.append(f"{where}: {far[1]}")
        step = self._follower.decide(self._work, reached, opened)
        if np.isnan(step.costs[0]):
            reason = why_no_decision(self._work.on(opened or self._problem), reached)
            raise InputError(f"{where}: there is no feasible decision. {reason[0].upper()}{reason[1:]}")
        return step

    def _decision(self, reached: Reached, step: Step, opened: Problem | None) -> Decision:
        problem, tree, stage = self._problem, self._problem.tree, reached.stage
        nearest = reached.nearest[0]
        node = nearest.candidates[:1]
        branches = 0
        if len(node) and tree.is_finite:
            start, stop = tree.children(stage, node)
            branches = int(stop[0] - start[0])
        is_node = nearest.is_exact and tree.is_finite
        decision = Decision(
            node=tree.names(stage, node)[0] if is_node else "",
            stage=tree.stated_stage(stage),
            probability=float(tree.probability(stage, node)[0]) if is_node else 0.0,
            data=by_name(tree.layout(stage), reached.data[0]),
            variables=by_name(problem.templates[stage].variables, step.decisions[0]),
            objective=self._sign * float(step.costs[0]) + 0.0,
            branches=branches,
        )
        decision._find_duals_with(functools.partial(self._sensitivity, reached, step, opened))
        return decision

    def _sensitivity(self, reached: Reached, step: Step, opened: Problem | None) -> Sensitivity:
        if (duals := self._follower.duals(self._work, reached, step, opened)) is None:
            raise SolverError("the solver found no duals for this decision; the model may be badly scaled")
        states, rows = self._states(reached.stage), self._problem.templates[reached.stage].rows
        named = by_name(rows, self._sign * duals.of_rows[: rows.size])
        return Sensitivity(
            by_name(states.layout, self._sign * states.marginal_costs(duals, reached.data[0])),
            {name: each for name, each in named.items() if not _UNNAMED_ROW.fullmatch(name)},
        )

    @property
    def _sign(self) -> float:
        return 1.0 if self._problem.sense == "min" else -1.0


def far_data(follower: Follower, stage: int, data: Floats) -> tuple[int, str] | None:
    """The first row of `data` that is far outside the tree's range, and a warning about it."""
    rows, fields = follower.finder.far_outside(stage, data)
    if not len(rows):
        return None
    row, field = int(rows[0]), int(fields[0])
    label = follower.problem.tree.layout(stage).labels()[field]
    low, high = (value(float(f"{each[field]:.4g}")) for each in follower.finder.data_range(stage))
    extent = (
        f"far from the tree's only value, {low}"
        if low == high
        else f"far outside the tree's range of {low} to {high}"
    )
    return row, (
        f"{label} is {value(data[row, field])}, {extent}. "
        "The policy was not made for such data; check the units."
    )
