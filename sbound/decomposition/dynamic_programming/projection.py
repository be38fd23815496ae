"""A stage with its continuous variables eliminated, so that its cost is a formula in the rest.

What stays is the incoming state `x`, the integers `v` that are worth enumerating, the listed outgoing states
last among them, and the outgoing line `y`. Each row of a `Projection` has a rest,

    right - on_incoming @ x - on_integers @ v - on_line * y.

A choice is feasible if no constraint's rest is positive, and it costs the greatest rest of a plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.elimination import (
    CANCELLED,
    Elimination,
    eliminate,
    product,
    sized_product,
)
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.integrality import Pattern
from sbound.decomposition.dynamic_programming.rounding import DATA_ROUNDING, FAR, MARGIN, ROUNDING
from sbound.decomposition.dynamic_programming.tables import StateSpace
from sbound.model.problem import Problem
from sbound.model.template import Numbers, Template
from sbound.subproblem.program import TOLERANCE
from sbound.subproblem.propagation import Coefficients, implied_limits
from sbound.subproblem.units import units_of
from sbound.trees.graph import policy_graph

NEARLY_WHOLE = TOLERANCE / 2
"""A limit on an integer that is this close to a whole number admits it, as it does in every solve."""


@dataclass(frozen=True)
class Columns:
    """The part that each column of a stage plays. The incoming state follows the stage's own columns."""

    integers: Ints
    """The ones that are enumerated, in that order."""
    ranges: Floats
    """For each of those, its least and its greatest value."""
    line: Ints
    """One column or none."""
    eliminated: Ints
    whole: Bools
    """For each column, whether its value must be whole."""
    incoming: Ints


@dataclass(frozen=True)
class Projection:
    """Outcomes of one stage that differ only in their limits. Constraints come first, and then planes."""

    columns: Columns
    limits: int
    """The number of constraints."""
    right: Floats
    """A row for each outcome."""
    on_incoming: Floats
    on_integers: Floats
    on_line: Floats
    matrix: Floats
    """The stage's original rows, as `matrix @ columns >= limit`. The last is its cost."""
    original_right: Floats
    elimination: Elimination

    def shift(self, states: Floats) -> Floats:
        """What each row of incoming states adds to each row."""
        terms, size = sized_product(states, self.on_incoming.T)
        return terms + ROUNDING * size

    def reach(self, after: StateSpace) -> Floats:
        """For each depth, the most that the integers from that one on and the line add to each constraint."""
        entries = np.column_stack([self.on_integers, self.on_line])[: self.limits].T
        line = [after.low[after.line], after.high[after.line]] if after.has_line else [0.0, 0.0]
        ranges = np.vstack([self.columns.ranges, line])
        most = np.maximum(entries * ranges[:, :1], entries * ranges[:, 1:])
        return np.ascontiguousarray(np.cumsum((most + ROUNDING * np.abs(most))[::-1], axis=0)[::-1])

    def decisions(self, outcomes: Ints, states: Floats, choices: Floats) -> Floats:
        """All of a stage's variables, for each row of `choices`: the integers, and then the line."""
        columns = self.columns
        values = np.zeros((len(outcomes), len(columns.whole)))
        values[:, columns.incoming], values[:, columns.integers] = states, choices[:, :-1]
        values[:, columns.line] = choices[:, -1:]
        right = self.original_right[outcomes] - product(values, self.matrix.T)
        planes = self.elimination.multipliers[-self.elimination.planes :]
        right[:, -1] -= product(right, planes.T).max(axis=1)
        values[:, columns.eliminated] = self.elimination.solve(right, columns.whole[columns.eliminated])
        self._meet_limits(values, outcomes)
        return values[:, : len(columns.whole) - len(columns.incoming)] + 0.0

    def _meet_limits(self, values: Floats, outcomes: Ints) -> None:
        """Meet exactly each row with one continuous variable, such as a bound.

        The rounding of a large state then falls on a row that holds that state, where the checker allows it.
        """
        columns, matrix = self.columns, self.matrix[:-1]
        loose = (matrix != 0) & ~columns.whole
        rows = np.flatnonzero((loose.sum(axis=1) == 1) & loose[:, columns.eliminated].any(axis=1))
        rests = self.original_right[:, rows][outcomes] - product(values, (matrix * columns.whole)[rows].T)
        for rest, row in zip(rests.T, rows, strict=True):
            entry = matrix[row, column := loose[row].argmax()]
            values[:, column] = (np.maximum if entry > 0 else np.minimum)(values[:, column], rest / entry)


@dataclass(frozen=True)
class Tail:
    """Lets a whole column pass the edge of its range, by a continuous amount that is eliminated."""

    column: int
    way: int
    """1 above the range, and -1 below it."""
    length: float
    price: float
    """Added to the cost for each unit of that amount."""


class Stage:
    """One stage between two state spaces, for some rows of data.

    An integer with too many values to enumerate is held near zero. A bound must also cover the `leftovers`.
    """

    def __init__(
        self, problem: Problem, stage: int, before: StateSpace, after: StateSpace, data: Floats
    ) -> None:
        self._template = template = problem.templates[stage]
        self._stage, self._systems = stage, dict[bytes, tuple[Floats, Floats, Floats, Bools]]()
        self.outgoing = outgoing = outgoing_columns(problem, stage)
        whole = np.append(template.integer, before.whole)
        whole[outgoing] |= after.whole
        # All the graph's outcomes have a say in the columns, so that a decision never depends on its batch.
        listed = policy_graph(problem.tree).stages[stage].data
        numbers = numbers_of(problem, stage, listed if data is listed else np.concatenate([listed, data]))
        pattern = Pattern.of(template, numbers)
        numbers = _rounded_inwards(numbers, whole[: template.width], pattern.rows_of_integers(whole))
        self._numbers = Numbers(*(part[len(part) - len(data) :] for part in numbers))
        self._limit_rounding = _limit_rounding(problem, stage, self._numbers, data)

        low, high = _column_limits(template, numbers, whole, outgoing, before, after)
        inner = np.arange(len(whole)) < template.width
        inner[outgoing] = False
        enumerated = inner & whole & ~pattern.whole_at_vertices(whole, inner & whole)
        self.wide = enumerated & (high - low > tuning.MAX_VALUES)
        self._unheld, centre = np.column_stack([low, high]), np.clip(0.0, low, high)
        low = np.where(self.wide, np.maximum(low, centre - tuning.HELD_VALUES), low)
        high = np.where(self.wide, np.minimum(high, centre + tuning.HELD_VALUES), high)
        integers = np.append(np.flatnonzero(enumerated), outgoing[after.listed])
        self.columns = Columns(
            integers,
            np.column_stack([low[integers], high[integers]]),
            outgoing[[after.line] if after.has_line else []],
            np.flatnonzero(inner & ~enumerated),
            whole,
            template.width + np.arange(template.incoming),
        )

    def leftovers(self) -> list[tuple[Columns, list[Tail]]]:
        """Relaxations that cover the choices in which some integer passes the range that it is held to."""
        columns, parts = self.columns, []
        for place in np.flatnonzero(self.wide[columns.integers]):
            column, kept = columns.integers[place], ~self.wide[columns.integers]
            kept[place] = True
            for way, edge, end in zip((-1, 1), columns.ranges[place], self._unheld[column], strict=True):
                ranges = columns.ranges.copy()
                ranges[place] = edge
                eliminated = np.append(columns.eliminated, columns.integers[~kept])
                beyond = replace(
                    columns, integers=columns.integers[kept], ranges=ranges[kept], eliminated=eliminated
                )
                parts += [(beyond, [Tail(column, way, abs(end - edge), 0.0)])] if end != edge else []
        return parts

    def groups(self, markov_states: Ints) -> list[Ints]:
        """The rows of data in groups that have the same Markov state, matrix and costs."""
        numbers = self._numbers
        finite, equation = np.isfinite(np.hstack(numbers[3:])), numbers.row_lower == numbers.row_upper
        groups: dict[bytes, list[int]] = {}
        for row, key in enumerate(
            np.column_stack([markov_states, numbers.entries, numbers.cost, finite, equation])
        ):
            groups.setdefault(key.tobytes(), []).append(row)
        return [np.array(rows) for rows in groups.values()]

    def project(self, rows: Ints, columns: Columns | None = None, tails: Sequence[Tail] = ()) -> Projection:
        """For one of the `groups`. With other `columns` or with `tails`, it cannot give decisions."""
        columns = columns or self.columns
        matrix, right, rounding, equation = self._system(rows, tails)
        eliminated = np.append(columns.eliminated, len(columns.whole) + np.arange(len(tails)))
        elimination = eliminate(matrix[:, eliminated], equation)
        if not elimination.planes:
            raise OutOfReach(f"the cost of stage {self._stage} can fall without limit")
        entries, size = sized_product(elimination.multipliers, matrix)
        entries[np.abs(entries) <= CANCELLED * size] = 0.0
        projected, size = sized_product(right, elimination.multipliers.T)
        projected -= ROUNDING * size
        constraints = np.abs(elimination.multipliers[: -elimination.planes])
        projected[:, : len(constraints)] -= product(rounding, constraints.T)

        on_integers, on_line = entries[:, columns.integers], entries[:, columns.line].sum(axis=1)
        on_incoming, (low, high) = entries[:, columns.incoming], columns.ranges.T
        can_bind = (projected > np.minimum(on_integers * low, on_integers * high).sum(axis=1)).any(axis=0)
        can_bind |= on_incoming.any(axis=1) | (on_line != 0)
        can_bind[-elimination.planes :] = True
        return Projection(
            columns,
            int(can_bind.sum()) - elimination.planes,
            np.ascontiguousarray(projected[:, can_bind]),
            on_incoming[can_bind],
            on_integers[can_bind],
            on_line[can_bind],
            matrix,
            right,
            elimination,
        )

    def _system(self, rows: Ints, tails: Sequence[Tail]) -> tuple[Floats, Floats, Floats, Bools]:
        """The rows and limits as `matrix @ columns >= right`, with the cost last.

        Also returns how far rounding may have moved each of `right`, and which rows are equations.
        """
        if (key := rows.tobytes()) not in self._systems:
            self._systems[key] = self._plain_system(rows)
        matrix, right, rounding, equation = self._systems[key]
        if not tails:
            return matrix, right, rounding, equation
        # Each tail's limits become rows ahead of the stage's own.
        limits = [
            (matrix.shape[1] + place, way, limit)
            for place, tail in enumerate(tails)
            for way, limit in ((1.0, 0.0), (-1.0, -tail.length))[: 1 + (tail.length < FAR)]
        ][::-1]
        count, width = len(limits), matrix.shape[1]
        wider, ahead = np.zeros((count + len(matrix), width + len(tails))), np.zeros((len(rows), count))
        wider[count:, :width] = matrix
        for place, tail in enumerate(tails, width):
            wider[count:, place] = tail.way * matrix[:, tail.column]
            wider[-1, place] -= tail.price
        for row, (column, way, _) in enumerate(limits):
            wider[row, column] = way
        return (
            wider,
            np.concatenate([ahead + [limit for *_, limit in limits], right], axis=1),
            np.concatenate([ahead, rounding], axis=1),
            np.concatenate([np.zeros(count, bool), equation]),
        )

    def _plain_system(self, rows: Ints) -> tuple[Floats, Floats, Floats, Bools]:
        template, first = self._template, rows[0]
        cost, constant, entries, row_lower, row_upper, lower, upper = self._numbers
        dense = np.zeros((template.rows.size, len(self.columns.whole)))
        dense[template.entry_row, template.entry_column] = entries[first]
        own = np.eye(template.width, dense.shape[1])
        matrix = np.concatenate([dense, -dense, own, -own, -cost[first, None]])
        right = np.concatenate(
            [row_lower[rows], -row_upper[rows], lower[rows], -upper[rows], constant[rows]], axis=1
        )
        used, equation = np.isfinite(right[0]), np.zeros(len(matrix), bool)
        equation[: len(dense)] = row_lower[first] == row_upper[first]
        used[len(dense) : 2 * len(dense)] &= ~equation[: len(dense)]
        rounding = np.column_stack([self._limit_rounding[rows], np.zeros(len(rows))])
        return matrix[used], right[:, used], rounding[:, used], equation[used]


def outgoing_columns(problem: Problem, stage: int) -> Ints:
    """The columns of a stage that hold the state that it hands on."""
    return problem.outgoing(stage, np.arange(problem.templates[stage].width)[None]).ravel()


def line_unit(problem: Problem, stage: int, space: StateSpace) -> float:
    """The unit of the line that a stage hands on, and so the scale of its tolerances."""
    if not space.has_line or (units := units_of(problem)) is None:
        return 1.0
    return float(units[stage][outgoing_columns(problem, stage)[space.line]])


def numbers_of(problem: Problem, stage: int, data: Floats) -> Numbers:
    """A stage's numbers for each row of data. Unsound ones raise an `InputError`."""
    return problem.numbers(stage, np.zeros(len(data), np.int64), data)


def _limit_rounding(problem: Problem, stage: int, numbers: Numbers, data: Floats) -> Floats:
    """For each row of data, how far rounding may have moved the limits of the rows and of the columns."""
    template, units = problem.templates[stage], units_of(problem)
    unit = np.ones(template.width + template.incoming) if units is None else np.minimum(units[stage], 1.0)
    terms = np.abs(numbers.entries) * unit[template.entry_column]
    rows = np.ones_like(numbers.row_lower)
    np.minimum.at(rows.T, template.entry_row, np.where(terms > 0, terms, 1.0).T)
    columns = np.broadcast_to(unit[: template.width], numbers.lower.shape)
    scale, limits = np.hstack([rows, rows, columns, columns]), np.abs(np.hstack(numbers[3:]))
    # What is left of a zero can drag the units down with it, so it is relaxed whole.
    residue = np.where(limits < np.minimum(MARGIN, TOLERANCE * scale / 10), limits, 0.0)
    rounding: Floats = DATA_ROUNDING * np.hstack(template.term_sizes(data)[3:]) + MARGIN * scale + residue
    return rounding


def _rounded_inwards(numbers: Numbers, integer: Bools, rows_of_integers: Bools) -> Numbers:
    """The same feasible points, with whole limits on the integers and on the rows that hold only integers."""

    def inwards(lower: Floats, upper: Floats, whole: Bools) -> tuple[Floats, Floats]:
        low, high = np.ceil(lower - NEARLY_WHOLE), np.floor(upper + NEARLY_WHOLE)
        return np.where(whole, low, lower), np.where(whole, high, upper)

    rows = inwards(numbers.row_lower, numbers.row_upper, rows_of_integers)
    return Numbers(*numbers[:3], *rows, *inwards(numbers.lower, numbers.upper, integer))


def _column_limits(
    template: Template, numbers: Numbers, whole: Bools, outgoing: Ints, before: StateSpace, after: StateSpace
) -> tuple[Floats, Floats]:
    """Limits on each column that hold at every outcome, while the states stay in their boxes."""
    least, greatest = (Numbers(*(pick(part, axis=0)[None] for part in numbers)) for pick in (np.min, np.max))
    low, high = np.append(least.lower, before.low), np.append(greatest.upper, before.high)
    low[outgoing], high[outgoing] = after.low, after.high
    rows = Coefficients(least.entries, greatest.entries, least.row_lower, greatest.row_upper)
    ends = np.where(np.abs(low) < 1e15, low, -np.inf), np.where(np.abs(high) < 1e15, high, np.inf)
    (low,), (high,) = implied_limits(template, rows, whole, ends[0][None], ends[1][None], 3)
    low[outgoing], high[outgoing] = after.low, after.high
    return low, high
