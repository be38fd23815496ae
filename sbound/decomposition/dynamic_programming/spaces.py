"""Choose the states of each stage's table: which are whole, which is the line, and how far they reach."""

import itertools
from dataclasses import replace

import numpy as np

from sbound.arrays import Bools, Ints
from sbound.caching import cached_weakly
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.integrality import Pattern
from sbound.decomposition.dynamic_programming.projection import numbers_of, outgoing_columns
from sbound.decomposition.dynamic_programming.rounding import ENDLESS
from sbound.decomposition.dynamic_programming.tables import NO_STATES, StateSpace
from sbound.model.problem import Problem
from sbound.subproblem.reach import stage_box
from sbound.trees.graph import policy_graph

Spaces = tuple[StateSpace, ...]
"""For each stage, the states that it hands on."""


@cached_weakly
def proved_spaces(problem: Problem) -> Spaces:
    """Boxes that hold every state of some optimal policy. Raises `OutOfReach` if no table can cover them."""
    whole = _whole_states(problem)
    if (most := max((int((~each).sum()) for each in whole), default=0)) <= 1:
        return _boxes(problem, whole)
    if most > tuning.MAX_ROUNDED_STATES or not _rounding_loses_nothing(problem):
        raise OutOfReach(f"a stage hands on {most} continuous states, and it takes one")
    return _boxes(problem, [np.ones(len(each), bool) for each in whole])


def restricted_spaces(problem: Problem) -> Spaces | None:
    """Boxes with every state held to whole values, for a policy alone. None unless the data is whole."""
    whole = _whole_states(problem)
    if max(map(len, whole), default=0) > tuning.MAX_ROUNDED_STATES:
        return None
    if not all(pattern.whole_rows.all() for pattern, _ in _patterns(problem)):
        return None
    return _boxes(problem, [np.ones(len(each), bool) for each in whole])


def grid_spaces(problem: Problem, points: int) -> Spaces:
    """Boxes with every state held to whole values, and to so many on each side of the one nearest to zero."""
    spaces = []
    for box in _boxes(problem, [np.ones(len(each), bool) for each in _whole_states(problem)]):
        centre = np.clip(0.0, box.low, box.high)
        spaces.append(
            replace(box, low=box.low.clip(centre - points), high=box.high.clip(max=centre + points))
        )
    return tuple(spaces)


def _boxes(problem: Problem, whole_states: list[Bools]) -> Spaces:
    spaces = []
    for stage, whole in enumerate(whole_states):
        (low,), (high,) = stage_box(problem, stage)
        low, high = np.where(whole, np.ceil(low - 1e-6), low), np.where(whole, np.floor(high + 1e-6), high)
        low, high = low.clip(-ENDLESS, ENDLESS), np.maximum(low, high).clip(-ENDLESS, ENDLESS)
        spaces.append(StateSpace(low, high, whole, *np.flatnonzero(~whole).tolist()))
    # The first stage of a cycle has one space for what it receives, and the box before it covers every lap.
    return (*spaces, NO_STATES if (loop := problem.tree.loop) is None else spaces[loop - 1])


def with_widest_as_line(problem: Problem, spaces: Spaces, least_cells: int = 0) -> Spaces:
    """Give each space with more than so many cells, and no line yet, its widest state for a line.

    The recursion relaxes that state. It stays whole for the policy only if the model calls it an integer.
    """
    lined = []
    for stage, space in enumerate(spaces):
        if len(space.low) and not space.has_line and space.sizes.prod() > least_cells:
            integer = problem.templates[stage].integer[outgoing_columns(problem, stage)]
            line = int(space.sizes.argmax())
            space = replace(space, whole=integer | (np.arange(len(integer)) != line), line=line)
        lined.append(space)
    return tuple(lined)


@cached_weakly
def largest_limit(problem: Problem) -> float:
    """The size of the largest finite limit of any row or variable, or 1."""
    largest = 1.0
    for stage, own in enumerate(policy_graph(problem.tree).stages):
        limits = np.abs(np.hstack(numbers_of(problem, stage, own.data)[3:]))
        largest = max(largest, float(limits[np.isfinite(limits)].max(initial=0.0)))
    return largest


def within_checkers_reach(problem: Problem, spaces: Spaces, factor: float = tuning.PROVED_REACH) -> Spaces:
    """The spaces with no line so far from zero that the checker cannot judge a decision there."""
    limits = (np.where(each.whole, np.inf, factor * largest_limit(problem)) for each in spaces)
    return tuple(
        replace(each, low=each.low.clip(-reach), high=each.high.clip(max=reach))
        for each, reach in zip(spaces, limits, strict=True)
    )


def cells_beside_widest(spaces: Spaces) -> float:
    """The most cells that a stage has beside its line, or beside its widest state if it has none."""
    sizes = (
        np.sort(space.sizes.clip(max=tuning.MAX_TABLE_ENTRIES))[: len(space.low) - 1] for space in spaces
    )
    return float(max(each.prod() for each in sizes))


def pairs(problem: Problem, spaces: Spaces) -> list[float]:
    """For each stage, how many pairs there are of an outcome and an incoming cell."""
    stages = policy_graph(problem.tree).stages
    return [
        len(stage.chance) * float(before.sizes.prod())
        for stage, before in zip(stages, (NO_STATES, *spaces), strict=False)
    ]


def table_seconds(problem: Problem, spaces: Spaces) -> float:
    """The nominal seconds of a recursion without a line, if each search tries each value a few times."""
    steps = (
        each * (30 + 2 * after.sizes.sum())
        for each, after in zip(pairs(problem, spaces), spaces, strict=True)
    )
    return float(sum(steps)) * tuning.STEP_SECONDS * (tuning.USUAL_LAPS if problem.tree.loop else 1)


def require_few_columns(problem: Problem) -> None:
    if (widest := max(each.width + each.incoming for each in problem.templates)) > tuning.MAX_COLUMNS:
        raise OutOfReach(f"a stage has {widest} variables, and it takes {tuning.MAX_COLUMNS}")


@cached_weakly
def _patterns(problem: Problem) -> list[tuple[Pattern, Bools]]:
    """Each stage's pattern, and which of its columns are whole at every feasible point."""
    require_few_columns(problem)
    found, incoming, stage = list[tuple[Pattern, Bools]](), np.zeros(0, bool), 0
    stages, loop = policy_graph(problem.tree).stages, problem.tree.loop
    while stage < len(stages):
        template = problem.templates[stage]
        pattern = Pattern.of(template, numbers_of(problem, stage, stages[stage].data))
        whole = pattern.implied_integers(np.append(template.integer, incoming))
        whole[template.width :] = incoming
        found[stage:] = [(pattern, whole)]
        incoming, stage = whole[outgoing_columns(problem, stage)], stage + 1
        if loop and stage == len(stages):  # a state that comes round is whole only if it is in every lap
            entering = found[loop][1][problem.templates[loop].width :]
            if (entering & ~incoming).any():
                incoming, stage = entering & incoming, loop
    return found


def _whole_states(problem: Problem) -> list[Bools]:
    """For each stage but the last, the states that are whole at every feasible point."""
    stages = zip(problem.templates[1:], _patterns(problem)[1:], strict=True)
    return [whole[template.width :] for template, (_, whole) in stages]


def _rounding_loses_nothing(problem: Problem) -> bool:
    """Whether each stage's continuous states have sums that `Pattern.keeps_sums_whole` at both of its ends.

    Separate items are rounded each for itself. A pipeline is rounded by its running sums, in some order.
    """
    if problem.risk.nested:  # rounding at random keeps the mean, but adds to the risk
        return False
    stages, loop = len(problem.templates), problem.tree.loop
    candidates = _sums_after(problem, range(loop or stages), [np.zeros((0, 0), np.int64)])
    if loop is None:
        return bool(candidates)
    return any(
        np.array_equal(entering, returning)
        for entering in candidates
        for returning in _sums_after(problem, range(loop, stages), [entering])
    )


def _sums_after(problem: Problem, stages: range, candidates: list[Ints]) -> list[Ints]:
    """The sums by which some stages can round what they hand on, if any of these serves for what they get."""
    patterns = _patterns(problem)
    for stage in stages:
        (pattern, whole), template = patterns[stage], problem.templates[stage]
        outgoing, whole = outgoing_columns(problem, stage), whole.copy()
        if (later := problem.after(stage)) is not None:
            whole[outgoing] = patterns[later][1][problem.templates[later].width :]
        incoming = (template.width + np.arange(template.incoming))[~whole[template.width :]]
        inner = ~whole & (np.arange(len(whole)) < template.width)
        inner[outgoing] = False
        numbers = numbers_of(problem, stage, policy_graph(problem.tree).stages[stage].data)
        pattern, outgoing = pattern.without_charges(template, numbers, inner), outgoing[~whole[outgoing]]
        columns = np.eye(len(whole), dtype=np.int64)
        candidates = [
            after
            for after in _ways_to_round(len(outgoing))
            if any(
                pattern.keeps_sums_whole(whole, before @ columns[incoming], after @ columns[outgoing])
                for before in candidates
            )
        ]
    return candidates


def _ways_to_round(states: int) -> list[Ints]:
    """Each state for itself, or running sums in some order. An order's reverse gives the same corners."""
    orders = [list(order) for order in itertools.permutations(range(states)) if order < order[::-1]]
    return [
        np.eye(states, dtype=np.int64),
        *(np.tri(states, dtype=np.int64)[:, np.argsort(order)] for order in orders),
    ]
