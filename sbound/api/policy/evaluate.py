"""Follow stored policies along many paths on the workers, and sum up how they fared."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sbound import text
from sbound.api.policy.deciding import NO_RULE, far_data
from sbound.api.policy.decision_table import DecisionTable
from sbound.api.policy.evaluation import Evaluation
from sbound.api.policy.observations import is_table, read_many_paths, tree_stages
from sbound.api.policy.path_sources import Listed, Sample
from sbound.api.session import Resources, session
from sbound.arrays import Floats, inner
from sbound.caching import NotSent
from sbound.core.options import require_whole
from sbound.core.record import Record
from sbound.core.statistics import ROUNDING, student_margin
from sbound.errors import InputError
from sbound.formats.export import protect_sources
from sbound.formats.tables.frames import file_of
from sbound.model.first_stage import fixed_note
from sbound.model.problem import Problem
from sbound.policies.breakdown import Breakdown
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.out_of_sample import tuning
from sbound.policies.out_of_sample.back_test import BackTest, BackTested
from sbound.policies.out_of_sample.follower import Follower
from sbound.policies.out_of_sample.sampling import draw_paths, has_distributions
from sbound.runtime.ledger import Ledger
from sbound.runtime.mpi import join_world
from sbound.runtime.parcels import Parcel
from sbound.runtime.worker import Stopped
from sbound.storage.result import Progress, progress_of
from sbound.storage.stored_run import StoredRun
from sbound.trees.labels import listed

SAMPLE, MAX_SAMPLE, CONFIDENCE = 500, 10_000_000, 0.95
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
EXPLAINED, LISTED_FAILURES = 3, 1000
"""The failures of a task that get their reason, and the most that a sample lists."""
KEPT_NUMBERS = 2**21
"""The most decisions that wait in memory for `to_frame`. With more, it follows the paths again."""


@dataclass(frozen=True)
class Contender:
    stored: StoredRun
    follower: Follower


@dataclass
class _Followed:
    """What one policy did. Only `costs` grows with the paths, by one number each."""

    costs: list[Floats] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    parts: Floats = field(default_factory=lambda: np.zeros(()))
    weight: float = 0.0
    """The weighted sum of the feasible paths' parts of the objective, and the sum of their weights."""
    myopic: int = 0
    is_finished: bool = True
    workers: int = 1


def evaluate(
    contenders: Sequence[Contender],
    paths: Any,
    sample: int | None,
    seed: int,
    decisions: Path | None,
    workers: int | None,
    progress: Callable[[Progress], object] | None,
) -> Evaluation:
    """The arguments are those of `StoredPolicy.evaluate`. The first policy's decisions go to the file."""
    join_world()
    source = _source(contenders, paths, sample, seed)
    if decisions:
        _protect_inputs(decisions, contenders, paths)
    results, costs = list[Evaluation](), list[Floats]()
    for contender in contenders:
        if results and results[0].status != "finished":
            break
        result, own = _evaluate(contender, source, None if results else decisions, workers, progress)
        results, costs = [*results, result], [*costs, own]
    first, *other = results
    if other:
        vars(first).update(
            against=other[0],
            difference=_difference(results, costs, source),
            status=other[0].status,
            seconds=first.seconds + other[0].seconds,
        )
    return first


def _protect_inputs(out: Path, contenders: Sequence[Contender], paths: Any) -> None:
    inputs = [("paths", file_of(paths) if is_table(paths) else None)]
    inputs += [("run", each.stored.path) for each in contenders]
    for kind, file in inputs:
        if file and out.is_file() and file.is_file() and out.samefile(file):
            raise InputError(f"the decisions would overwrite the {kind} in {file}; name another file")
    for each in contenders:
        protect_sources(each.follower.problem, out)


def _source(contenders: Sequence[Contender], paths: Any, sample: int | None, seed: int) -> Listed | Sample:
    first, *others = contenders
    problem = first.follower.problem
    for other in others:
        if reason := _mismatch(problem, other.follower.problem):
            raise InputError(
                f"{first.stored.path} and {other.stored.path} cannot follow the same paths: {reason}"
            )
    if paths is not None:
        if sample is not None:
            raise InputError("give either paths (--paths) or a sample size (--sample), and not both")
        return Listed(read_many_paths(problem, paths))
    require_whole("sample", sample, least=1)
    require_whole("sample_seed", "none" if seed is None else seed, least=0)
    if sample and sample > MAX_SAMPLE:
        raise InputError(f"a sample of {sample:,} paths is too large; the limit is {MAX_SAMPLE:,}")
    return Sample(problem.tree, int(sample or SAMPLE), int(seed))


def _mismatch(ours: Problem, theirs: Problem) -> str:
    """Why two problems' objectives cannot be compared path by path. Empty if they can."""
    if ours.sense != theirs.sense:
        return "one minimises, and the other maximises"
    if (ours.tree.stages, ours.tree.loop) != (theirs.tree.stages, theirs.tree.loop):
        return f"one has {ours.tree.extent}, and the other {theirs.tree.extent}"
    for stage in range(ours.tree.stages):
        first, second = (each.tree.layout(stage).labels() for each in (ours, theirs))
        if first != second:
            return (
                f"at stage {ours.tree.stated_stage(stage)} one has the data {listed(first) or 'none'}, and "
                f"the other {listed(second) or 'none'}. They need the same fields, in the same order"
            )
    return ""


def _evaluate(
    contender: Contender,
    source: Listed | Sample,
    decisions: Path | None,
    workers: int | None,
    progress: Callable[[Progress], object] | None,
) -> tuple[Evaluation, Floats]:
    started, problem = time.monotonic(), contender.follower.problem
    table = DecisionTable(problem, source.table.names if isinstance(source, Listed) else None)
    stages = len(source.table.data) if isinstance(source, Listed) else _sampled_stages(source)
    keeps, kept = source.count * stages * len(table.columns) <= KEPT_NUMBERS, list[Floats]()
    sinks: list[Callable[[Floats], None]] = [kept.append] if keeps else []
    try:
        with ExitStack() as stack:
            sinks += [stack.enter_context(table.writer(decisions))] if decisions else []
            followed = _follow(contender, source, table, sinks, workers, progress)
            if decisions and not followed.is_finished:
                raise Stopped  # so that no file of some paths passes for all
    except Stopped:
        followed.is_finished = False

    def frame() -> Any:
        if keeps:
            return table.frame(kept)
        _follow(contender, source, table, [(batches := list[Floats]()).append], workers, None)
        return table.frame(batches)

    objectives = np.concatenate([np.zeros(0), *followed.costs]) * (1 if problem.sense == "min" else -1) + 0.0
    result = _summary(contender, source, followed, objectives)
    result = replace(result, seconds=time.monotonic() - started)
    vars(result)["_frame"] = NotSent(frame)
    return result, objectives


def _sampled_stages(sample: Sample) -> int:
    return len(draw_paths(sample.tree, 0, np.zeros(1, np.int64))) if sample.tree.loop else sample.tree.stages


def _follow(
    contender: Contender,
    source: Listed | Sample,
    table: DecisionTable,
    sinks: Sequence[Callable[[Floats], None]],
    workers: int | None,
    progress: Callable[[Progress], object] | None,
) -> _Followed:
    problem, rule, followed = contender.follower.problem, Parcel(contender.follower.rule), _Followed()
    size = _paths_per_task(contender.follower, source)
    batches = (np.arange(first, min(first + size, source.count)) for first in range(0, source.count, size))
    tasks = (BackTest(rule, source.batch(each, problem), bool(sinks), EXPLAINED) for each in batches)
    resources = Resources(time.monotonic(), None, workers, contender.stored.policy_solver().for_replay())

    def tick() -> None:
        if progress:
            share = len(followed.costs) * size / source.count
            progress(progress_of(Record(), problem.sense, resources.elapsed, "following paths", share))

    with session(problem, resources, Ledger(), Path(tempfile.gettempdir()), tick) as dispatcher:
        followed.workers = dispatcher.pool.size
        try:
            with closing(dispatcher.map(tasks, BackTested)) as results:
                for index, done in results:
                    followed.costs.append(done.costs)
                    _add_parts(followed, done, index * size, source)
                    followed.myopic += done.myopic
                    followed.failures += _named(done, index * size, source, problem.tree.random_start)
                    if isinstance(source, Sample):
                        del followed.failures[LISTED_FAILURES:]
                    rows = table.rows(index * size, done.decided)
                    for sink in sinks:
                        sink(rows)
        except Stopped:
            followed.is_finished = False
    return followed


def _add_parts(followed: _Followed, done: BackTested, first: int, source: Listed | Sample) -> None:
    given = source.table.probabilities if isinstance(source, Listed) else None
    weights = np.ones(len(done.costs)) if given is None else given[first : first + len(done.costs)]
    kept = ~np.isnan(done.costs)
    followed.parts = followed.parts + (weights[kept, None, None] * done.parts[kept]).sum(axis=0)
    followed.weight += float(weights[kept].sum())


def _paths_per_task(follower: Follower, source: Listed | Sample) -> int:
    """A policy on a graph decides many paths at once. Any other solves for each."""
    problem = follower.problem
    stages = len(source.table.data) if isinstance(source, Listed) else _sampled_stages(source)
    widest = max(each.width + problem.tree.layout(at).size for at, each in enumerate(problem.templates))
    most = tuning.PATHS_TOGETHER if isinstance(follower.rule.policy, GraphPolicy) else tuning.PATHS_IN_TURN
    return max(
        1, min(most, tuning.TASK_NUMBERS // (stages * max(widest, 1)), -(-source.count // tuning.TASKS))
    )


def _named(done: BackTested, first: int, source: Listed | Sample, skipped: int) -> Iterator[dict[str, Any]]:
    for each in done.failures:
        path = source.table.names[first + each.path] if isinstance(source, Listed) else first + each.path
        yield {"path": path, "stage": each.step - skipped, "reason": each.reason}


def _summary(
    contender: Contender, source: Listed | Sample, followed: _Followed, objectives: Floats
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


def _difference(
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


def _notes(contender: Contender, source: Listed | Sample, followed: _Followed) -> Iterator[str]:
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
