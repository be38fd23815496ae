"""The cost model: how long work takes, predicted from counts and never from a clock, so that runs repeat.

Every method states its budgets in one unit, the nominal second, which is roughly a second of one core. An
item is a variable, a row or a matrix entry. Which prediction to use depends on what is known:

- one program, before it is solved: `Pace.seconds`, which `measure_pace` fits to the model by trial solves;
- one program, once it is solved: `seconds_spent`, from the solver's count of simplex iterations;
- many small programs, or nodes: `Throughput`, in proportion to their items;
- a piece of a piecewise-linear cost-to-go, which needs no solver: `piece_seconds`.

No bound's validity rests on these numbers. They do size the batches of stored policies, and the training of
the cuts that a policy rebuilds, so a change to `Pace.seconds` can change the decisions of a stored run.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.model.template import Template
from sbound.solvers.interface import Effort, Solution
from sbound.solvers.simplex.driver import MAX_ROWS, has_numba
from sbound.subproblem.assembly import assemble
from sbound.subproblem.program import Program
from sbound.subproblem.size import Size, size_of
from sbound.subproblem.slices import Level, Slice, descend

CALL_SECONDS = 1e-3
"""The overhead of any call of a solver."""
ITEM_SECONDS, DOUBLING_ITEMS = 3e-6, 50_000
"""A linear solve takes so long for each item of a small program, and twice that in one of so many items."""
SEARCH_SECONDS, LIMITED_INTEGERS = 3e-6, 70
"""Branch and bound takes the first times the cube of the integers. From the second on, node limits make the
growth linear."""
OPEN_GAP, OPEN_GAP_INTEGERS = 0.3, 120
"""A search that stops at its node limit leaves a gap of so many percent with so many integers."""
LOADING_SECONDS, ITERATION_SECONDS, ROW_SECONDS = 1e-6, 1e-5, 5e-9
"""The parts of a finished solve: each item, each simplex iteration, and each row in each iteration."""
INTEGER_LOADING, INTEGER_ITERATION = 4, 8
"""With integers, a call and an iteration take so many times as long."""
PIECE_SECONDS, PIECE_ENTRY_SECONDS = 2e-5, 6e-6
"""A piece of a piecewise-linear cost-to-go takes the first, and the second for each of its node's entries."""
WARM_CALL_SECONDS = 1.5e-4
"""The overhead of solving a resident linear program again."""
COMPILED_SECONDS, BOOKKEEPING = 1e-9, 15
"""The compiled simplex method takes the first for each number that it reads. Setting up a solve and proving
its result read each item so many times."""

PILOTS, PILOT_INTEGERS, PILOT_ITEMS = 4, 44, 20_000
"""The number and the size of the trial solves. More or larger ones judge better, and delay every run."""
PILOT_GAP, PILOT_NODES = 5e-4, 300
"""Where a trial's search stops."""
EASY = 0.2
"""Below this hardness, larger trial solves follow, in case the model is hard only in blocks."""
BLOCK_INTEGERS, PATH_INTEGERS, BLOCK_NODES = 160, 600, 50
"""Of such a trial: the integers near the leaves, the most that the ancestors keep, and its node limit."""
PILOT_ITERATION_SECONDS, DOUBLING_ENTRIES = 4e-5, 3000
"""An iteration of a trial's search takes so long in a small program, and twice that with so many entries."""
HARDNESS_RANGE = 0.02, 10
"""A few trials are thin evidence, so the hardness is kept within these limits."""


class Throughput(IntEnum):
    """The items that one core gets through in a nominal second, for each kind of repeated work."""

    MODEL_POLICY = 30_000_000
    """Applying the model's own policy, in a walk of the tree."""
    CHECK = 10_000_000
    """Checking the decisions along sampled paths."""
    LINEAR = 500_000
    """Solving small linear programs, or the nodes of a branch-and-bound search."""
    INTEGER_NODE = 100_000
    """Solving single nodes that have integers."""
    INTEGER_SCENARIO = 50_000
    """Solving whole scenarios that have integers."""

    def seconds(self, items: int) -> float:
        """The nominal seconds for so many items."""
        return min(items, 2**80) / self.value

    def copies_within(self, seconds: float, items: int) -> int:
        """How many programs of so many items fit in so many nominal seconds. At least 1."""
        return max(1, round(seconds * self.value) // max(items, 1))


@dataclass(frozen=True)
class Pace:
    """Predicts the solves of one model's subproblems."""

    hardness: float = 1.0
    """How long branch and bound takes on this model, relative to lot sizing with as many integers."""

    def seconds(self, size: Size) -> float:
        """The nominal seconds of one solve of a program of this size."""
        items = min(size.items, 2**62)
        linear = CALL_SECONDS + ITEM_SECONDS * items * (1 + items / DOUBLING_ITEMS)
        return 2 * linear + self.hardness * _search_seconds(size.integers) if size.integers else linear

    def unfinished(self, integers: int) -> float:
        """The gap, in percent of the cost, that a search with so many integers leaves at its node limit."""
        return OPEN_GAP * min(self.hardness, 1.0) * (min(integers, 10**6) / OPEN_GAP_INTEGERS) ** 2


def seconds_spent(program: Program, solution: Solution) -> float:
    """The nominal seconds that a solve took."""
    items = len(program.cost) + len(program.row_lower) + len(program.entry_value)
    loading, iteration = (INTEGER_LOADING, INTEGER_ITERATION) if program.integer.any() else (1, 1)
    simplex = solution.iterations * ITERATION_SECONDS + row_seconds(program, solution)
    return loading * (CALL_SECONDS + LOADING_SECONDS * items) + iteration * simplex


def row_seconds(program: Program, solution: Solution) -> float:
    """The part of `seconds_spent` that grows with iterations times rows. It dominates in a large program."""
    return solution.iterations * len(program.row_lower) * ROW_SECONDS


def warm_seconds(template: Template, pool_size: int, pivots: float, states: int | None = None) -> float:
    """The nominal seconds of a stage's solve from the last basis, with so many cuts or vertices.

    The stage hands on so many `states`: by default, as many as it receives.
    """
    states = template.incoming if states is None else states
    rows, items = template.rows.size + states, template.width + len(template.entries)
    pool = pool_size * (states + 1)
    if not (has_numba() and rows <= MAX_ROWS):
        return WARM_CALL_SECONDS + (1 + pivots) * (ITERATION_SECONDS + 10 * COMPILED_SECONDS * (items + pool))
    return COMPILED_SECONDS * (
        BOOKKEEPING * (items + 20) + (1 + pivots) * (2 * items + rows**2 / 3 + pool / 8 + 400)
    )


def piece_seconds(entries: int) -> float:
    """The nominal seconds of one piece of the cost-to-go of a node with so many matrix entries."""
    return PIECE_SECONDS + PIECE_ENTRY_SECONDS * entries


def measure_pace(run: Run) -> Pace:
    """The pace of the run's problem, from a few trial solves if it has integers."""
    if not run.problem.has_integers:
        return Pace()
    run.begin("a few trial solves")

    def trials(pilots: list[Pilot]) -> list[Piloted]:
        with run.map(pilots, Piloted, remember=True) as results:
            return [trial for _, trial in results]

    return pace_from(trials)


def pace_from(trials: Callable[[list["Pilot"]], list["Piloted"]]) -> Pace:
    """A model's pace, given a function that runs trial solves on it."""
    hardness = _hardness(trials([Pilot(number, False) for number in range(PILOTS)]))
    if hardness < EASY:  # near the leaves; a block that reaches up to the root may still be hard
        hardness = max(hardness, _hardness(trials([Pilot(number, True) for number in range(1, PILOTS, 2)])))
    return Pace(hardness)


def _hardness(trials: list["Piloted"]) -> float:
    # The overhead keeps a model of a few integers from being judged on noise.
    taken = CALL_SECONDS + sum(trial.seconds for trial in trials)
    expected = CALL_SECONDS + sum(trial.expected for trial in trials)
    return float(np.clip(taken / expected, *HARDNESS_RANGE))


def _search_seconds(integers: int) -> float:
    """The nominal seconds of branch and bound at a hardness of 1."""
    count = float(min(integers, 10**9))
    return SEARCH_SECONDS * count**3 / (1 + (count / LIMITED_INTEGERS) ** 2)


@dataclass(frozen=True)
class Piloted:
    """The nominal seconds that a trial's search took, and those that a hardness of 1 predicts."""

    seconds: float
    expected: float


@dataclass(frozen=True)
class Pilot:
    """A trial solve of some siblings near the leaves. Their relaxed ancestors put a price on the state."""

    number: int
    """From 0 to `PILOTS`: where, across the tree, the siblings lie."""
    block: bool
    """Whether to take more siblings, and let the ancestors keep their integers."""

    def run(self, work: Workspace) -> Piloted:
        path, bottom = self._slices(work)
        program = assemble(work.problem, path + bottom)
        above = size_of(work.problem, [1] * len(path))
        if not self.block or above.integers > PATH_INTEGERS:
            below = np.arange(len(program.cost)) >= above.variables
            program = replace(program, integer=program.integer & below)
        linear = work.attempt(program.relaxed(), Effort())
        nodes = BLOCK_NODES if self.block else PILOT_NODES
        mixed = work.attempt(program, Effort(PILOT_GAP, nodes, heuristics=False))
        if mixed.point is None:
            return Piloted(0.0, 0.0)
        each = PILOT_ITERATION_SECONDS * (1 + len(program.entry_value) / DOUBLING_ENTRIES)
        seconds = each * max(0, mixed.iterations - linear.iterations)
        return Piloted(seconds, _search_seconds(int(program.integer.sum())))

    def _slices(self, work: Workspace) -> tuple[Slice, Slice]:
        """The ancestors, and under them the highest subtrees that fit in a trial."""
        problem, tree = work.problem, work.tree
        last = max(stage for stage, template in enumerate(problem.templates) if template.integer.any())
        lineage = [np.array([min(tree.widths[last], 2**40) * self.number // PILOTS])]
        for stage in range(last, 0, -1):
            lineage.insert(0, tree.parent(stage, lineage[0]))
        path = [Level(stage, node, np.zeros(1, np.int64), np.ones(1)) for stage, node in enumerate(lineage)]
        first, bottom, integers = last, path[last:], BLOCK_INTEGERS if self.block else PILOT_INTEGERS
        for stage in range(last, 0, -1):
            subtree = [-(-width // tree.widths[stage]) for width in tree.widths[stage : last + 1]]
            if not (fitting := size_of(problem, subtree, stage).copies_within(integers, PILOT_ITEMS)):
                break
            start, stop = (int(end[0]) for end in tree.children(stage - 1, lineage[stage - 1]))
            nodes = np.arange(start, min(stop, start + fitting))
            top = Level(stage, nodes, np.zeros_like(nodes), np.full(len(nodes), 1 / len(nodes)))
            first, bottom = stage, descend(tree, top, last + 1 - stage)
        return path[:first], bottom
