"""Split the steps of SDDP into tasks by a count of their work, run them, and add up what they took."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.core.cost_model import warm_seconds
from sbound.core.run import Run
from sbound.core.workspace import Task
from sbound.decomposition.sddp import tuning
from sbound.decomposition.sddp.futures import futures_of
from sbound.decomposition.sddp.subproblems import nearby_order


@dataclass(frozen=True)
class Spent:
    """What a task took, and the first of its solves that failed for good."""

    solves: int
    iterations: int
    failure: str
    batches: int = 1

    @staticmethod
    def nothing() -> "Spent":
        return Spent(0, 0, "", 0)

    def __add__(self, other: "Spent") -> "Spent":
        solves, iterations = self.solves + other.solves, self.iterations + other.iterations
        return Spent(solves, iterations, self.failure or other.failure, self.batches + other.batches)


class _Result(Protocol):
    @property
    def spent(self) -> Spent: ...


R = TypeVar("R", bound=_Result)


class Tasks:
    """The link of SDDP's steps to the run's workers."""

    def __init__(self, run: Run) -> None:
        self.run, self.futures = run, futures_of(run.problem)
        self.seconds = 0.0
        """The nominal work so far."""
        self.failures = 0
        """The tasks in which a solve failed for good."""
        self.pool_size = 0
        """The most cuts or vertices that a stage has had, which each pivot may have to scan."""
        self._solves, self._iterations = 1, tuning.FIRST_PIVOTS
        templates = run.problem.templates[1:] or run.problem.templates
        self._template = max(templates, key=lambda each: len(each.entries))

    @property
    def solve_seconds(self) -> float:
        """The nominal seconds of one solve, at the pivots that they have needed so far."""
        return warm_seconds(self._template, self.pool_size, self._iterations / self._solves)

    def seconds_of(self, spent: Spent) -> float:
        """The nominal seconds of a task, at its own pivots."""
        each = warm_seconds(self._template, self.pool_size, spent.iterations / max(spent.solves, 1))
        return spent.batches * tuning.BATCH_SECONDS + spent.solves * each

    def map(self, tasks: Iterable[Task], kind: type[R]) -> list[R]:
        with self.run.map(tasks, kind) as stream:
            results = [result for _, result in stream]
        for spent in (result.spent for result in results):
            self._solves, self._iterations = self._solves + spent.solves, self._iterations + spent.iterations
            self.seconds += spent.batches * tuning.BATCH_SECONDS + spent.solves * self.solve_seconds
            if spent.failure and not self.failures:
                self.run.report_failure(spent.failure)
            self.failures += bool(spent.failure)
        return results

    def count(self, solves: float, batches: int = 1) -> int:
        """The tasks for so many solves, if each task has the overhead of so many batches.

        More tasks keep more workers busy, and pay that overhead more often. The root of their ratio splits
        the difference, and a power of two divides evenly among the usual numbers of workers.
        """
        seconds = solves * self.solve_seconds
        count = max(math.sqrt(seconds / (tuning.TASK_OVERHEADS * batches * tuning.BATCH_SECONDS)), 1.0)
        count = max(
            count,
            2 * seconds / (batches * tuning.LONGEST_TASK),
            2 * solves / batches / tuning.MOST_TASK_SOLVES,
        )
        return int(2 ** math.floor(math.log2(count)))

    def split(self, stage: int, families: Ints, states: Floats) -> Iterator[Ints]:
        """The positions of some states whose children are to be solved, in parts of nearby ones."""
        if not len(families):
            return iter(())
        count = min(self.count(float(self.futures[stage].child_counts(families).sum())), len(families))
        order = nearby_order(states, rescale=True) if count > 1 else np.arange(len(families))
        return iter(np.array_split(order[np.argsort(families[order], kind="stable")], count))
