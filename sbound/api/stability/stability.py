"""`stability`: solve on the trees of several seeds, and test each first stage on the other trees.

These are the in-sample and out-of-sample tests of Kaut and Wallace (2007). Only the tree's future is drawn
again. The compiled model and the root's data stay as they are, so that all the trees sample one problem.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbound.api.bound import bound, chosen_method, require_applicable
from sbound.api.session import Resources
from sbound.api.stability.inference import estimate_optimum
from sbound.api.stability.report import Stability, StabilityStatus
from sbound.api.values.mean_value import with_first_stage
from sbound.core.method import BareMethod, as_method
from sbound.core.options import require_gap, require_number, require_problem, require_whole
from sbound.errors import InputError
from sbound.model.problem import Problem
from sbound.portfolio.auto import Auto
from sbound.runtime.mpi import join_world
from sbound.solvers.choice import Solver
from sbound.storage.result import Progress, Result
from sbound.trees.base import Sampling, Tree
from sbound.trees.named_rows import read_row
from sbound.trees.samples import sample_notes, sampling_of
from sbound.trees.seeded import SeededTree

SEEDS = 10
"""More narrow the interval by their square root, and the solves grow with their square."""
MOST_SEEDS = 1000
START_SECONDS = 2.0
"""About the work of starting local processes. Runs that take less stay in this one, with the same result."""


def stability(
    problem: Problem,
    method: str | BareMethod = "auto",
    *,
    seeds: int = SEEDS,
    confidence: float = 0.95,
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    solver: str = "highs",
    progress: Callable[[Progress], object] | None = None,
) -> Stability:
    """Find how much a problem's optimum and first stage depend on the seed of its tree.

    `problem` has a `SeededTree`, or a tree that `discretize` drew. It is solved on that tree, and on those of
    the next `seeds` seeds. Then each first stage is fixed and tested on the other trees. That makes up to
    `(seeds + 1) ** 2` runs of `bound`.

    `method` and `gap` apply to each run, and `time_limit`, in seconds, to all together. `confidence` is that
    of the interval on the optimum under the distributions. The other keywords are as for `bound`.

    Returns a `Stability`. Raises `InputError` if the tree was not drawn at random. Under an MPI launcher only
    rank 0 returns.

    >>> check = sbound.stability(sbound.load("mls-2-3"), "extensive", seeds=2, workers=1)
    >>> check.spread["least"] < check.spread["greatest"], check.estimate["confidence"]
    (True, 0.95)
    """
    join_world()
    require_problem(problem)
    require_gap(gap)
    require_whole("seeds", "None" if seeds is None else seeds, least=2)
    if seeds > MOST_SEEDS:
        raise InputError(f"seeds (--seeds) must be at most {MOST_SEEDS:,}, since each pair takes a run")
    require_number("confidence", "None" if confidence is None else confidence, least=0.5)
    if confidence >= 1:
        raise InputError(
            f"confidence (--confidence) must be below 1, such as 0.95 or 95%, not {confidence:g}"
        )
    resources = Resources(time.monotonic(), time_limit, workers, Solver.checked(solver, None))
    study = Study(problem, chosen_method(method), seeds, gap, resources, progress)
    study.solve()
    for at in range(seeds + 1):
        study.test(at)
    return study.report(confidence)


class Study:
    """The runs of one call of `stability`. Tree 0 is the problem's own."""

    def __init__(
        self,
        problem: Problem,
        method: BareMethod,
        seeds: int,
        gap: float | None,
        resources: Resources,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        self._problem, self._method, self._gap = problem, method, gap
        self._resources, self._progress = resources, progress
        self._sampling = _required_sampling(problem.tree)
        require_applicable(as_method(method), problem)
        self._seeds = range(self._sampling.seed, self._sampling.seed + seeds + 1)
        self._sign = 1 if problem.sense == "min" else -1
        self._status: StabilityStatus = "finished"
        self._problems: list[Problem] = []
        self._solved: list[Result] = []
        self._plans: list[tuple[float, ...] | None] = []
        """Each tree's first stage, if it has a certified policy."""
        self._tested: dict[tuple[tuple[float, ...] | None, int], Result] = {}
        """By first stage and tree, so that equal first stages are tested once."""

    def solve(self) -> None:
        """Solve the problem on each tree."""
        for at, seed in enumerate(self._seeds):
            problem = self._problem.with_tree(self._sampling.draw(seed)) if at else self._problem
            result = self._run(problem, self._method, f"seed {seed}", len(self._seeds) ** 2 - at)
            plan = None
            if self._costs(result)[1] < math.inf:
                variables = problem.templates[0].variables
                plan = tuple(read_row(variables, result.first_stage, "variable", "the first stage").tolist())
                self._tested[plan, at] = result
            self._problems.append(problem)
            self._solved.append(result)
            self._plans.append(plan)
            if at == 0 and result.status in ("infeasible", "unbounded"):
                self._status = result.status
            if self._has_ended:
                return

    def test(self, source: int) -> None:
        """Fix the first stage of one tree on each of the others."""
        if self._has_ended or (plan := self._plans[source]) is None:
            return
        for at, problem in enumerate(self._problems):
            if (plan, at) not in self._tested and not self._has_ended:
                fixed = with_first_stage(problem, np.array(plan))
                name = f"the first stage of seed {self._seeds[source]} on seed {self._seeds[at]}"
                left = len(set(self._plans) - {None}) * len(self._seeds) - len(self._tested)
                self._tested[plan, at] = self._run(fixed, self._method_for(fixed), name, left)

    def report(self, confidence: float) -> Stability:
        estimate, notes = None, list[str]()
        if self._status in ("infeasible", "unbounded"):
            notes = self._solved[0].notes
        elif not self._has_ended:
            # The own tree chose the first stage, and its seed may have been picked, so it is left out.
            others = range(1, len(self._seeds))
            relaxed = [self._costs(self._solved[at])[0] for at in others]
            tested = [self._costs(self._tested.get((self._plans[0], at)))[1] for at in others]
            estimate, notes = estimate_optimum(self._problem, self._sampling, relaxed, tested, confidence)
        planned = [each for each, plan in zip(self._solved, self._plans, strict=True) if plan is not None]
        labels = self._problem.templates[0].variables.labels()
        decisions = zip(*(plan for plan in self._plans if plan is not None), strict=True)
        return Stability(
            status=self._status,
            sense=self._problem.sense,
            trees=[self._tree_entry(at) for at in range(len(self._solved))],
            spread=_spread([self._sign * self._costs(each)[1] for each in planned]) if planned else None,
            first_stage_spread=dict(zip(labels, map(_spread, decisions), strict=False)),
            estimate=estimate,
            seconds=self._resources.elapsed,
            notes=list(dict.fromkeys([*notes, *self._notes()])),
        )

    @property
    def _has_ended(self) -> bool:
        return self._status not in ("finished", "time_limit")

    def _run(self, problem: Problem, method: BareMethod, name: str, runs_left: int) -> Result:
        """Bound a problem, in an even share of the time that is left."""
        resources, limit = self._resources, self._resources.time_limit

        def show(now: Progress) -> None:
            if self._progress:
                self._progress(replace(now, seconds=resources.elapsed, activity=f"{name}: {now.activity}"))

        result = bound(
            problem,
            method,
            gap=self._gap,
            time_limit=limit and max(0.0, limit - resources.elapsed) / runs_left,
            workers=self._workers(),
            solver=resources.solver.name,
            progress=show,
        )
        if result.status in ("time_limit", "interrupted"):
            self._status = result.status
        return result

    def _workers(self) -> int | None:
        """One, if the user named no number and the first run was too short to pay for starting more."""
        is_short = bool(self._solved) and self._solved[0].worker_seconds < START_SECONDS
        is_local = join_world() is None
        return self._resources.workers or (1 if is_short and is_local else None)

    def _method_for(self, fixed: Problem) -> BareMethod:
        """A fixed first stage takes away a model's Bellman step, which the named method may need."""
        try:
            require_applicable(as_method(self._method), fixed)
        except InputError:
            return Auto()
        return self._method

    def _costs(self, result: Result | None) -> tuple[float, float]:
        """A run's relaxed side and its policy side, as costs. A side that is missing is infinite."""
        relaxed, policy = (result.lower, result.upper)[:: self._sign] if result else (None, None)
        return (
            -math.inf if relaxed is None else self._sign * relaxed,
            math.inf if policy is None else self._sign * policy,
        )

    def _tree_entry(self, source: int) -> dict[str, Any]:
        result = self._solved[source]
        tests = [self._tested.get((self._plans[source], at)) for at in range(len(self._solved))]
        losses = [
            self._costs(test)[1] - self._costs(solved)[0]
            for at, (test, solved) in enumerate(zip(tests, self._solved, strict=True))
            if at != source
        ]
        loss = sum(losses) / len(losses) if losses else math.inf
        return {
            "seed": self._seeds[source],
            **_outcome(result),
            "first_stage": result.first_stage,
            "tests": list(map(_outcome, tests)),
            "loss": max(loss, 0.0) if loss < math.inf else None,
        }

    def _notes(self) -> Iterator[str]:
        tree = self._problem.tree
        if isinstance(tree, SeededTree) and tree.is_random_at(0):
            yield "the root draws data too. Every tree here has the own tree's root, where --seed would not"
        if self._status == "time_limit":
            yield "some runs stopped at their share of the time limit, which widens what is shown"
        verdicts = [each for each in self._solved[1:] if each.status in ("infeasible", "unbounded")]
        for result in verdicts[:1]:
            verdict = f"the tree of seed {self._seeds[self._solved.index(result)]} is {result.status}"
            if (
                result.status == "infeasible"
                and self._sampling.is_unbiased
                and not self._problem.risk.profiles
            ):
                verdict += ", so the distributions have outcomes that no policy can serve"
            yield verdict
            yield from (note for note in result.notes if note not in sample_notes(tree))
        # What every run says, such as what its bounds trust, holds for the whole.
        for note in self._solved[0].notes:
            if note not in sample_notes(tree) and all(note in each.notes for each in self._solved):
                yield f"on each tree: {note}" if len(self._solved) > 1 else note


def _required_sampling(tree: Tree) -> Sampling:
    if sampling := sampling_of(tree):
        return sampling
    if tree.generated:
        reason = f"this generated tree ({tree.generated}) is not known to be a random sample"
    elif not (tree.is_finite or tree.loop):
        reason = "this problem has distributions and no tree. --method saa of `sbound bound` samples them"
    else:
        reason = "no seed changes this tree's outcomes"
    raise InputError(
        f"a stability check draws the tree again with other seeds, but {reason}. It takes a SeededTree, or a "
        "tree from --discretize latin-hypercube --branches N"
    )


def _outcome(result: Result | None) -> dict[str, Any]:
    """All None for a run that was not made."""
    return {name: getattr(result, name, None) for name in ("status", "lower", "upper")}


def _spread(values: Sequence[float]) -> dict[str, float]:
    return {"least": min(values), "mean": math.fsum(values) / len(values), "greatest": max(values)}
