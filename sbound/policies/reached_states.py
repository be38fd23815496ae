"""Certify a policy under nested risk or on a cyclic graph, if it reaches few states.

The costs of a merged walk cannot then be added up on the way. So this walk keeps each distinct decision's
checked cost and the state that it leads to, and goes round a cycle until it meets no new state. The values
then follow from the last stage back. On a cycle that takes laps: if one raises no value by more than `d`,
all further laps add at most `d * discount / (1 - discount)` (MacQueen, 1966).
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sbound.arrays import Floats, Ints, group_equal_rows, sum_by
from sbound.core.workspace import Workspace
from sbound.policies.policy import NoPolicy
from sbound.subproblem.nested_risk import worst_case_weights
from sbound.trees.graph import policy_graph

MOST_LAPS = 500
"""A policy that still meets new states after so many laps is taken to drift without end."""
MOST_TERMS, ACCURACY = 2e8, 1e-11
"""The laps that value a cycle end after so many terms, or once further ones could gain only this share."""

Decide = Callable[[int, Ints, Floats], tuple[Floats, Floats]]
"""From a stage, some outcomes and their incoming states: the checked costs, and the states handed on."""


class TooManyStates(NoPolicy):
    """The policy reaches more distinct states than the walk may visit."""


class _Rows:
    """Distinct rows, numbered in the order in which they first came."""

    def __init__(self) -> None:
        self._rows = np.zeros((0, 0))

    def add(self, rows: Floats) -> tuple[Ints, Floats]:
        """Returns the number of each row, and the rows that are new."""
        known = len(self._rows)
        every = np.concatenate([self._rows, rows]) if known else rows
        first, copy_of = group_equal_rows(every)
        kept = np.sort(first)
        self._rows = every[kept]
        return np.searchsorted(kept, first[copy_of[known:]]), self._rows[known:]


@dataclass
class _Stage:
    """What the walk has met at one stage. Each list has an array for each visit."""

    asked: _Rows = field(default_factory=_Rows)
    """An outcome and an incoming state, for each decision."""
    costs: list[Floats] = field(default_factory=list)
    leads_to: list[Ints] = field(default_factory=list)
    """For each decision, a row of `leaving`."""
    leaving: _Rows = field(default_factory=_Rows)
    """A Markov state, and a state that it hands on."""
    discounts: list[Floats] = field(default_factory=list)
    children: list[tuple[Ints, Floats, Ints]] = field(default_factory=list)
    """For each child of those: its parent, its probability, and its decision in the next stage."""


def reached_cost(work: Workspace, decide: Decide, most: int) -> tuple[float, int]:
    """A bound on the policy's objective, and the number of its distinct decisions: at most `most`."""
    graph = policy_graph(work.tree)
    if graph.loop is not None and graph.lap_discounts[1] >= 1:
        raise NoPolicy("some lap of the cycle has no discount")
    stages, decided, stage = [_Stage() for _ in graph.stages], 0, 0
    asked = np.zeros((1, 1))
    for _ in range(MOST_LAPS * len(stages)):
        own, outcomes = stages[stage], asked[:, 0].astype(np.int64)
        costs, states = decide(stage, outcomes, asked[:, 1:])
        numbers, new = own.leaving.add(
            np.column_stack([graph.stages[stage].markov_state_of(outcomes), states])
        )
        markov, known = new[:, 0].astype(np.int64), sum(map(len, own.discounts))
        own.costs.append(costs)
        own.leads_to.append(numbers)
        own.discounts.append(graph.stages[stage].discount[markov])
        decided += len(asked)
        outcomes, chance, parent = graph.children(stage, markov)
        if (later := graph.after(stage)) is None or not len(outcomes):
            break
        if decided + len(outcomes) > most:
            raise TooManyStates(f"the policy reaches {known + len(new):,} distinct states at stage {stage}")
        numbers, asked = stages[later].asked.add(np.column_stack([outcomes, new[parent, 1:]]))
        own.children.append((known + parent, chance, numbers))
        if not len(asked):
            break
        stage = later
    else:
        raise TooManyStates(f"the policy still reaches new states after {MOST_LAPS} laps")
    return _root_value(work, stages), decided


def _root_value(work: Workspace, stages: list[_Stage]) -> float:
    graph, risk, last = policy_graph(work.tree), work.problem.risk.nested, len(stages) - 1
    nothing = np.zeros(0, np.int64)
    costs = [np.concatenate([nothing, *each.costs]) for each in stages]
    leads_to = [np.concatenate([nothing, *each.leads_to]) for each in stages]
    discounts = [np.concatenate([nothing, *each.discounts]) for each in stages]
    children = [[np.concatenate(part) for part in zip(*each.children, strict=True)] for each in stages]

    def back_up(stage: int, later_values: Floats) -> Floats:
        """The cost-to-go of each state that leaves a stage, from those of the next stage."""
        if (later := graph.after(stage)) is None or not children[stage]:
            return np.zeros(len(discounts[stage]))
        parent, chance, decision = children[stage]
        values = (costs[later] + later_values[leads_to[later]])[decision]
        weights = chance if risk is None else worst_case_weights(parent, chance, values, risk)
        return sum_by(parent, discounts[stage][parent] * weights * values, len(discounts[stage]))

    values = np.zeros(len(discounts[last]))
    if graph.loop is not None and len(values):
        (least, greatest), terms = graph.lap_discounts, 0
        while terms < MOST_TERMS:
            new = values
            for stage in (*range(last - 1, graph.loop - 1, -1), last):
                new = back_up(stage, new)
                terms += 2000 + sum(map(len, children[stage]))
            changes = (new - values)[:, None] * np.array([least / (1 - least), greatest / (1 - greatest)])
            values = new + changes.max()
            if np.ptp(changes) <= ACCURACY * np.abs(values).max():
                break
    for stage in reversed(range(last)):
        values = back_up(stage, values)
    return float(costs[0][0] + values[0])
