"""Runs on one worker under a time limit, each in a process of its own so that several can go at once."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import sbound


@dataclass(frozen=True)
class Outcome:
    """The figures of a `Result`. A missing side is None."""

    lower: float | None
    upper: float | None
    gap: float | None
    upper_source: str | None
    sampled_upper: float | None
    """The upper end of the 95% interval of a sampled policy's cost."""


def bounded(
    load: Callable[[], sbound.Problem], method: object, seconds: float | None, gap: float | None = None
) -> Outcome:
    """Bound the problem that `load` gives. With no time limit, the run stays in this process."""
    if seconds is None:
        return _bounded(load, method, None, gap)
    # A solver that overruns its limit is left running, and only the end of its process stops it.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_bounded, load, method, seconds, gap).result()


def _bounded(
    load: Callable[[], sbound.Problem], method: object, seconds: float | None, gap: float | None
) -> Outcome:
    result = sbound.bound(load(), method, gap=gap, time_limit=seconds, workers=1)
    sample = result.estimate
    sampled_upper = sample.upper if sample and sample.of == "policy" else None
    return Outcome(result.lower, result.upper, result.gap, result.upper_source, sampled_upper)
