"""Sum up how policies fared along some paths: means, quantiles, paired differences and notes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbound import text
from sbound.api.policy.deciding import NO_RULE, far_data
from sbound.api.policy.evaluation import Evaluation
from sbound.api.policy.observations import tree_stages
from sbound.api.policy.path_sources import Listed, Sample
from sbound.arrays import Floats, inner
from sbound.core.statistics import ROUNDING, student_margin
from sbound.model.first_stage import fixed_note
from sbound.model.problem import Problem
from sbound.policies.breakdown import Breakdown
from sbound.policies.out_of_sample import tuning
from sbound.policies.out_of_sample.back_test import BackTested
from sbound.policies.out_of_sample.follower import Follower
from sbound.policies.out_of_sample.sampling import has_distributions
from sbound.storage.stored_run import StoredRun

CONFIDENCE, QUANTILES = 0.95, (0.05, 0.25, 0.5, 0.75, 0.95)
LISTED_FAILURES = 1000
"""The most that a sample lists."""


@dataclass(frozen=True)
class Contender:
    """A policy to evaluate, and the run file that it comes from."""

    stored: StoredRun
    follower: Follower


@dataclass
class Followed:
    """What one policy did. Only `costs` grows with the paths, by one number each."""

    costs: list[Floats] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    parts: Floats = field(default_factory=lambda: np.zeros(()))
    weight: float = 0.0
    """The weighted sum of the feasible paths' parts of the objective, and the sum of their weights."""
    myopic: int = 0
    is_finished: bool = True
    workers: int = 1

    def add(self, done: BackTested, first: int, source: Listed | Sample, problem: Problem) -> None:
        """Count a batch that begins with path `first`."""
        given = source.table.probabilities if isinstance(source, Listed) else None
        weights = np.ones(len(done.costs)) if given is None else given[first : first + len(done.costs)]
        kept = ~np.isnan(done.costs)
        self.costs.append(done.costs)
        self.parts = self.parts + (weights[kept, None, None] * done.parts[kept]).sum(axis=0)
        self.weight += float(weights[kept].sum())
        self.myopic += done.myopic
        for each in done.failures:
            path = source.table.names[first + each.path] if isinstance(source, Listed) else first + each.path
            stage = each.step - problem.tree.random_start
            self.failures.append({"path": path, "stage": stage, "reason": each.reason})
        if isinstance(source, Sample):
            del self.failures[LISTED_FAILURES:]


def summary(
    contender: Contender, source: Listed | Sample, followed: Followed, objectives: Floats
) -> Evaluation:
    values, weights = _feasible(objectives, source)
    order, quantiles = np.argsort(values), {}
    for share in QUANTILES if len(values) else ():
        at = np.searchsorted(weights[order].cumsum()[:-1], share - 1e-12)
        quantiles[str(share)] = float(values[order[at]])
    is_listed, problem = isinstance(source, Listed), contender.follower.problem
    breakdown = Breakdown.of(problem, followed.parts / followed.weight) if followed.weight else None
    return Evaluation(
        status="finished" if followed.is_finished else "interrupted",
        run=str(contender.stored.path),
        sense=contender.follower.problem.sense,
        paths=len(objectives),
        mean=inner(weights, values) if len(values) else None,
        half_width=student_margin(values, CONFIDENCE, weights) if len(values) > 1 else None,
        confidence=CONFIDENCE,
        quantiles=quantiles,
        parts=breakdown.by_name(problem.sense) if breakdown else {},
        infeasible=int(np.isnan(objectives).sum()),
        failures=followed.failures,
        objectives=[None if np.isnan(each) else each for each in objectives.tolist()] if is_listed else None,
        workers=followed.workers,
        seconds=0.0,
        notes=list(_notes(contender, source, followed)),
    )


def _feasible(values: Floats, source: Listed | Sample) -> tuple[Floats, Floats]:
    """Those that are not NaN and have some probability, with weights that sum to 1."""
    given = source.table.probabilities if isinstance(source, Listed) else None
    weights = np.ones(len(values)) if given is None else given[: len(values)]
    kept = ~np.isnan(values) & (weights > 0)
    return values[kept], weights[kept] / (weights[kept].sum() or 1.0)


def difference(
    results: Sequence[Evaluation], objectives: Sequence[Floats], source: Listed | Sample
) -> dict[str, Any]:
    ours, theirs = objectives
    values, weights = _feasible(ours[: len(theirs)] - theirs, source)
    mean = inner(weights, values) if len(values) else None
    half_width = student_margin(values, CONFIDENCE, weights) if len(values) > 1 else None
    better = None
    if mean is not None and half_width is not None:
        rounding = ROUNDING * float(np.nanmax(np.abs(ours)))
        if abs(mean) > half_width + rounding:
            better = results[(mean > 0) == (results[0].sense == "min")].run
    return {"paths": len(values), "mean": mean, "half_width": half_width, "better": better}


def _notes(contender: Contender, source: Listed | Sample, followed: Followed) -> Iterator[str]:
    follower, problem = contender.follower, contender.follower.problem
    if isinstance(source, Listed):
        table = source.table
        for count, stage in enumerate(tree_stages(problem, len(table.data))):
            (paths,) = np.nonzero(table.stages > count)
            if far := far_data(follower, stage, table.data[count][paths]):
                yield f"at {table.where(paths[far[0]], count)}: {far[1]}"
                break
        if problem.tree.loop:
            yield "each path counts only as far as it goes, and the run's bounds are for an endless one"
        elif short := int((table.stages < problem.tree.stated_stages).sum()):
            yield f"paths that end before the last stage count only so far: there are {text.count(short)}"
    elif not has_distributions(source.tree):
        yield "the tree only lists outcomes, so the sample repeats its own data; --paths tests on new data"
    if isinstance(source, Sample) and problem.tree.loop:
        yield f"a path round the cycle ends once its discount is below {tuning.LAST_DISCOUNT:g}"
    if problem.fixed:
        yield fixed_note(problem.fixed)
    if followed.failures:
        yield "the mean leaves out the infeasible paths, so it flatters the policy"
    if followed.myopic:
        yield (
            f"{text.counted(followed.myopic, 'decision')} of {contender.stored.path} ignored the later "
            "stages, because none was found that keeps those feasible"
        )
    if follower.rule.policy is None and problem.tree.stages > 2:
        yield NO_RULE
    if not problem.risk.is_neutral:
        yield "the figures are of the paths' totals, with no weight for risk; limits hold only on the tree"
