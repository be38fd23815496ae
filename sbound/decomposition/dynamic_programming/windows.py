"""Tables on a window of each whole state, where the proved box is too wide or has no end.

Keeping the states inside the windows restricts the problem, so the plain recursion on them gives a policy.
For a bound, a cell on an open edge stands for all the states beyond it as well. With `e` for the distance
past the edge, and any price `p`, that cell holds a number `T` with

    V(edge + e) >= T - p * e    for all e >= 0.

So a stage may hand on any `e` for the cost `T - p * e`, and from that cell it may start at any `e` for the
cost `p * e`. Both are relaxations. They do not pay once a window is wide enough, and the bound is then exact.
A Markov state's discount multiplies its `V`, and so its `p` too. One that ends its scenarios has no price.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.dynamic_programming import tuning
from sbound.decomposition.dynamic_programming.choices import shared_choices
from sbound.decomposition.dynamic_programming.errors import OutOfReach
from sbound.decomposition.dynamic_programming.prices import FindPrices, StatePrices
from sbound.decomposition.dynamic_programming.projection import (
    Columns,
    Projection,
    Stage,
    Tail,
    outgoing_columns,
)
from sbound.decomposition.dynamic_programming.recursion import Progress, expectation, measured
from sbound.decomposition.dynamic_programming.spaces import Spaces, table_seconds
from sbound.decomposition.dynamic_programming.tables import NO_SEGMENTS, NO_STATES, StateSpace, Table
from sbound.trees.graph import policy_graph


@dataclass(frozen=True)
class Window:
    """The states that one stage hands on."""

    inner: StateSpace
    outer: StateSpace
    """The proved box."""
    prices: Floats
    """Of a unit of each state."""
    sides: Ints
    """For each state, the number of its lower side among those of all stages. Its upper side is the next."""

    def tails(self, columns: Ints, ways: tuple[int, ...], share: float) -> list[Tail]:
        """For the states beyond an edge. This `share` of their price is paid, or earned if negative."""
        tails = []
        for state in np.flatnonzero(ways):
            inner, outer = (each.high if ways[state] > 0 else each.low for each in (self.inner, self.outer))
            price = share * self.prices[state] * ways[state]
            tails.append(Tail(columns[state], ways[state], abs(outer[state] - inner[state]), price))
        return tails

    def passed(self, ways: tuple[int, ...]) -> Ints:
        """The sides that such states are beyond."""
        return (self.sides + (np.array(ways) > 0))[np.flatnonzero(ways)]

    def on_open_edges(self, sides: int) -> Floats:
        """For each cell and each of all the sides, 1 if it lies on that side and that is open."""
        inner, outer = self.inner, self.outer
        states, on_edge = inner.states_of(np.arange(inner.cells)), np.zeros((inner.cells, sides))
        on_edge[:, self.sides] = (states == inner.low) & (outer.low < inner.low)
        on_edge[:, self.sides + 1] = (states == inner.high) & (inner.high < outer.high)
        return on_edge

    def parts(self) -> Iterator[tuple[tuple[int, ...], StateSpace, Ints]]:
        """Each way in which the states can be inside (0) or beyond an open edge (-1 or 1).

        Each comes with the cells that stand for such states, as a space and by their numbers.
        """
        inner, outer = self.inner, self.outer
        ends = zip(outer.low < inner.low, inner.high < outer.high, strict=True)
        for ways in itertools.product(*([0] + [-1] * int(low) + [1] * int(high) for low, high in ends)):
            way = np.array(ways)
            low, high = np.where(way > 0, inner.high, inner.low), np.where(way < 0, inner.low, inner.high)
            part = replace(inner, low=low, high=high)
            yield ways, part, inner.cells_of(part.states_of(np.arange(part.cells)))


_NO_WINDOW = Window(NO_STATES, NO_STATES, np.zeros(0), np.zeros(0, np.int64))


@dataclass(frozen=True)
class RelaxedValues:
    """The result of a `RelaxedBackup`. Its arrays have an entry for each Markov state and cell."""

    values: Floats
    passes: Floats
    """How often the relaxed problem's best policy is expected to pass each side from there on."""
    seconds: float
    """Nominal."""
    failure: str = ""


@dataclass(frozen=True)
class RelaxedBackup:
    """A task that bounds the cost of a stage and all that follows it, for every cell of a window."""

    stage: int
    before: Window
    after: Window
    later: RelaxedValues
    stays_inside: bool = False
    """If true, no edge is passed and the values are no bound. A state on an open edge counts as a pass."""

    def run(self, work: Workspace) -> RelaxedValues:
        try:
            return self._back_up(work)
        except OutOfReach as failure:
            return RelaxedValues(np.zeros(0), np.zeros(0), 0.0, str(failure))

    def _back_up(self, work: Workspace) -> RelaxedValues:
        before, after, own = self.before, self.after, policy_graph(work.tree).stages[self.stage]
        inner = Stage(work.problem, self.stage, before.inner, after.inner, own.data)
        outer = Stage(work.problem, self.stage, before.outer, after.outer, own.data)
        markov_states, sides = own.markov_state_of(np.arange(len(own.chance))), self.later.passes.shape[2]
        costs, seconds = np.full((len(own.chance), before.inner.cells), np.inf), 0.0
        passes, groups = np.zeros((*costs.shape, sides)), inner.groups(markov_states)
        discounts = own.discount * (np.diff(own.first_edge) > 0)
        most = 1 if self.stays_inside else None
        sources, ends = (list(itertools.islice(each.parts(), most)) for each in (before, after))
        parts = [(ways, part.states_of(np.arange(part.cells)), cells) for ways, part, cells in sources]
        later_passes = self.later.passes + (after.on_open_edges(sides) if self.stays_inside else 0.0)
        for (ways_in, states, cells), (ways_out, targets, reached) in itertools.product(parts, ends):
            entering = before.tails(outer.columns.incoming, ways_in, 1.0)
            is_beyond = any(ways_in + ways_out)
            variants = (
                [(_beyond(outer, targets), [])] if is_beyond else [(inner.columns, []), *inner.leftovers()]
            )
            passing = np.zeros(sides)
            passing[before.passed(ways_in)] = passing[after.passed(ways_out)] = 1.0
            for (columns, held), outcomes in itertools.product(variants, groups):
                work.watch.raise_if_stopped()
                markov_state = markov_states[outcomes[0]]
                tails = [*held, *entering, *after.tails(inner.outgoing, ways_out, -discounts[markov_state])]
                table = Table(targets, self.later.values[markov_state, reached], NO_SEGMENTS)
                pairs = np.divmod(np.arange(len(outcomes) * len(cells)), len(cells))
                chosen = shared_choices(_project(inner, outcomes, columns, tails), table, states, pairs)
                places = outcomes[pairs[0]], cells[pairs[1]]
                better = np.flatnonzero(chosen.costs < costs[places])
                seconds += tuning.GROUP_SECONDS + tuning.STEP_SECONDS * chosen.steps
                if not len(better):
                    continue
                places = places[0][better], places[1][better]
                listed = chosen.choices[better, len(columns.integers) - len(ways_out) : -1]
                costs[places] = chosen.costs[better]
                passes[places] = later_passes[markov_state, after.inner.cells_of(listed)] + passing
        passes = expectation(work, self.stage, passes.reshape(len(costs), -1))
        values = measured(work, self.stage, costs, self.stage - 1)
        return RelaxedValues(values, passes.reshape(*values.shape, sides), seconds)


def _project(stage: Stage, outcomes: Ints, columns: Columns, tails: list[Tail]) -> Projection:
    """Tails without ends leave far fewer rows. They get their ends if the cost would fall without limit."""
    try:
        return stage.project(outcomes, columns, [replace(tail, length=np.inf) for tail in tails])
    except OutOfReach:
        return stage.project(outcomes, columns, tails)


def _beyond(stage: Stage, targets: StateSpace) -> Columns:
    """The columns where some state is beyond its window. Integers with many values are then relaxed."""
    outer = stage.columns
    inner = len(outer.integers) - len(targets.low)
    integers, ranges = outer.integers[:inner], outer.ranges[:inner]
    few = (ranges[:, 1] - ranges[:, 0] <= tuning.FEW_VALUES) & ~stage.wide[integers]
    return replace(
        outer,
        integers=np.append(integers[few], outer.integers[inner:]),
        ranges=np.vstack([ranges[few], np.column_stack([targets.low, targets.high])]),
        eliminated=np.append(outer.eliminated, integers[~few]),
    )


class Windows:
    """The windows of all stages. A state has the same one in each, as far as its box allows."""

    def __init__(self, run: Run, boxes: Spaces) -> None:
        problem = self._problem = run.problem
        self._boxes = boxes
        numbers: dict[str, int] = {}
        self._sides = []
        for stage, template in enumerate(problem.templates):
            labels = template.variables.labels()
            own = [numbers.setdefault(labels[at], len(numbers)) for at in outgoing_columns(problem, stage)]
            self._sides.append(2 * np.array(own, np.int64))
        self._reach = np.full(2 * len(numbers), float(tuning.FIRST_WINDOW))
        self._close_narrow_states()
        with run.map([FindPrices()], StatePrices) as results:
            ((_, prices),) = results
        self._prices = prices.stages

    @property
    def spaces(self) -> Spaces:
        """Each window lies around the state of its box that is nearest to zero."""
        spaces = []
        for box, sides in zip(self._boxes, self._sides, strict=True):
            centre, below, above = np.clip(0.0, box.low, box.high), self._reach[sides], self._reach[sides + 1]
            # An open edge has its own cost, so a window that nearly holds its box takes all of it.
            low = np.where(centre - box.low <= tuning.NEARLY_ALL * below, box.low, centre - below)
            high = np.where(box.high - centre <= tuning.NEARLY_ALL * above, box.high, centre + above)
            spaces.append(replace(box, low=low, high=high))
        return tuple(spaces)

    def _close_narrow_states(self) -> None:
        """Give narrow states their whole boxes while the table stays quick: open edges multiply the work."""
        widths = np.zeros(len(self._reach))
        for box, sides in zip(self._boxes, self._sides, strict=True):
            widths[sides] = np.maximum(widths[sides], box.high - box.low)
        for side in 2 * np.argsort(widths[::2], kind="stable")[:-1]:
            before = self._reach.copy()
            self._reach[side : side + 2] = np.maximum(before[side : side + 2], widths[side])
            if (
                widths[side] > tuning.NARROW
                or table_seconds(self._problem, self.spaces) > 2 * tuning.QUICK_TABLE_SECONDS
            ):
                self._reach = before
                return

    def fit_to_policy(self, run: Run) -> float:
        """Widen the sides that the policy runs into, and return the nominal seconds of that.

        A bound pays for every pair of parts, however small the windows are. This saves most of its rounds.
        """
        cost, seconds = np.inf, 0.0
        while seconds < (allowed := tuning.GROUP_SECONDS * self._pairs_of_parts() / 2):
            root = self._recurse(run, stays_inside=True)
            before, cost, seconds = cost, float(root.values[0, 0]), seconds + root.seconds
            if cost == np.inf:
                self._reach = np.ceil(tuning.WINDOW_GROWTH * self._reach)
            elif before - cost <= tuning.DEFAULT_GAP * abs(cost) or not root.passes.any():
                # The relaxation strays further than the policy, so it gets what room costs little.
                growth = np.clip((allowed / root.seconds) ** (2 / len(self._reach)), 1.0, 2.0)
                self._reach = np.ceil(growth * self._reach)
                break
            else:
                self.widen(root, 0.0)
        return seconds

    def _pairs_of_parts(self) -> float:
        parts = [
            np.prod(1 + (box.low < space.low) + (space.high < box.high))
            for space, box in zip(self.spaces, self._boxes, strict=True)
        ]
        return float(np.dot(parts[:-1], parts[1:]))

    def bound(self, run: Run) -> RelaxedValues:
        """Recurse from below. The result is the root's."""
        return self._recurse(run, stays_inside=False)

    def _recurse(self, run: Run, stays_inside: bool) -> RelaxedValues:
        spaces, progress = self.spaces, Progress(run, self.spaces)
        windows = [Window(*each) for each in zip(spaces, self._boxes, self._prices, self._sides, strict=True)]
        markov_states = policy_graph(self._problem.tree).stages[-1].markov_states
        later = RelaxedValues(
            np.zeros((markov_states, 1)), np.zeros((markov_states, 1, len(self._reach))), 0.0
        )
        for stage in reversed(range(len(windows))):
            task = RelaxedBackup(
                stage, windows[stage - 1] if stage else _NO_WINDOW, windows[stage], later, stays_inside
            )
            with run.map([task], RelaxedValues) as results:
                ((_, later),) = results
            if later.failure:
                raise OutOfReach(later.failure)
            progress.record(stage, later.seconds)
        return replace(later, seconds=progress.seconds)

    def widen(self, root: RelaxedValues, gap: float) -> bool:
        """Widen the sides that the relaxation passes most, by more at a wide gap. False if it passes none."""
        passes = root.passes[0, 0]
        often = passes >= tuning.OFTEN_PASSED * passes.max()
        boldest = min(2.0, tuning.TABLE_GROWTH ** (1 / often.sum()))
        growth = max(boldest, tuning.WINDOW_GROWTH) if gap > tuning.WIDE_GAP else tuning.WINDOW_GROWTH
        self._reach[often] = np.ceil(growth * self._reach[often])
        return bool(passes.any())
