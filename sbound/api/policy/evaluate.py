"""Follow stored policies along many paths on the workers."""

import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sbound.api.policy.decision_table import DecisionTable
from sbound.api.policy.evaluation import Evaluation
from sbound.api.policy.observations import is_table, read_many_paths
from sbound.api.policy.path_sources import Listed, Sample
from sbound.api.policy.summary import Contender, Followed, difference, summary
from sbound.api.session import Resources, session
from sbound.arrays import Floats
from sbound.caching import NotSent
from sbound.core.options import require_whole
from sbound.core.record import Record
from sbound.errors import InputError
from sbound.formats.export import protect_sources
from sbound.formats.tables.frames import file_of
from sbound.model.problem import Problem
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.out_of_sample import tuning
from sbound.policies.out_of_sample.back_test import BackTest, BackTested
from sbound.policies.out_of_sample.follower import Follower
from sbound.runtime.ledger import Ledger
from sbound.runtime.mpi import join_world
from sbound.runtime.parcels import Parcel
from sbound.runtime.worker import Stopped
from sbound.storage.result import Progress, progress_of
from sbound.trees.labels import listed

SAMPLE, MAX_SAMPLE = 500, 10_000_000
EXPLAINED = 3
"""The failures of a task that get their reason."""
KEPT_NUMBERS = 2**21
"""The most decisions that wait in memory for `to_frame`. With more, it follows the paths again."""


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
            difference=difference(results, costs, source),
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
    keeps, kept = source.count * source.stages * len(table.columns) <= KEPT_NUMBERS, list[Floats]()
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
    result = summary(contender, source, followed, objectives)
    result = replace(result, seconds=time.monotonic() - started)
    vars(result)["_frame"] = NotSent(frame)
    return result, objectives


def _follow(
    contender: Contender,
    source: Listed | Sample,
    table: DecisionTable,
    sinks: Sequence[Callable[[Floats], None]],
    workers: int | None,
    progress: Callable[[Progress], object] | None,
) -> Followed:
    problem, rule, followed = contender.follower.problem, Parcel(contender.follower.rule), Followed()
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
                    followed.add(done, index * size, source, problem)
                    rows = table.rows(index * size, done.decided)
                    for sink in sinks:
                        sink(rows)
        except Stopped:
            followed.is_finished = False
    return followed


def _paths_per_task(follower: Follower, source: Listed | Sample) -> int:
    """A policy on a graph decides many paths at once. Any other solves for each."""
    problem = follower.problem
    widest = max(each.width + problem.tree.layout(at).size for at, each in enumerate(problem.templates))
    most = tuning.PATHS_TOGETHER if isinstance(follower.rule.policy, GraphPolicy) else tuning.PATHS_IN_TURN
    return max(
        1,
        min(most, tuning.TASK_NUMBERS // (source.stages * max(widest, 1)), -(-source.count // tuning.TASKS)),
    )
