"""Confidence intervals from --method saa.

python -m bench.saa [published] [limited] [coverage] [stages] [decomposed] [--seeds 0]

published   20term and ssn with no flags, beside Linderoth, Shapiro and Wright's intervals (8 core-minutes)
limited     the same with --time-limit 300 (10 minutes)
coverage    how often 200 seeded runs hold an optimum that has a closed form (3 core-minutes)
stages      the same with three stages (2 core-minutes)
decomposed  the same with samples that the L-shaped method solves (4 core-minutes)
"""

import functools
import os
import statistics
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import sbound
from bench import harness
from bench.corpus import solved_smps_instances
from bench.known_optima import inventory, newsvendor

RUNS = 200
TARGETS = {"20term": 0.01, "ssn": 0.05}
"""How far from the published interval each limit may lie."""
SMALL = sbound.Saa(samples=16, paths=128)
PRODUCTS = functools.partial(inventory, periods=1, products=12)
CASES = {
    "newsvendor": (newsvendor, SMALL, None),
    "newsvendor, `--sampling monte-carlo`": (newsvendor, replace(SMALL, sampling="monte-carlo"), None),
    "newsvendor, defaults and `--gap 2%`": (newsvendor, sbound.Saa(), 0.02),
    "inventory, three stages": (inventory, replace(SMALL, samples=8, replications=4), None),
    "inventory, two stages and 12 products": (
        PRODUCTS,
        sbound.Saa(samples=768, replications=4, paths=4096),
        None,
    ),
}


def published(seeds: list[int]) -> None:
    beside_published()


def limited(seeds: list[int]) -> None:
    beside_published("--time-limit=300")


def beside_published(*flags: str) -> None:
    """`auto` has no seed, so each instance has one run."""

    def rows() -> Iterator[list[object]]:
        for known in (each for each in solved_smps_instances() if each.path.name in TARGETS):
            run, target = harness.bound(known.path, *flags), TARGETS[known.path.name]
            lower, upper = (run.result["estimate"][end] for end in ("lower", "upper"))
            overlap = "yes" if lower <= known.high and known.low <= upper else "NO"
            is_met = (1 - target) * known.low <= lower and upper <= (1 + target) * known.high
            ours, theirs = f"{lower:.7g} to {upper:.7g}", f"{known.low:.7g} to {known.high:.7g}"
            verdict = f"{harness.percent(target)}: {'yes' if is_met else 'NO'}"
            times = round(run.seconds), round(run.core_seconds)
            yield [known.path.name, ours, theirs, overlap, verdict, *times, "; ".join(run.result["notes"])]

    heading = [
        "instance",
        "95% interval",
        "published",
        "overlap",
        "within",
        "seconds",
        "core-seconds",
        "from",
    ]
    harness.table(heading, rows())


def intervals(case: str, seeds: range) -> list[tuple[float, float]]:
    """Relative to the optimum."""
    build, options, gap = CASES[case]
    problem, optimum = build()
    results = (
        sbound.bound(problem, replace(options, sample_seed=seed), gap=gap, workers=1) for seed in seeds
    )
    return [(r.estimate["lower"] / optimum - 1, r.estimate["upper"] / optimum - 1) for r in results]


def coverage(seeds: list[int]) -> None:
    count_hits([case for case in CASES if CASES[case][0] is newsvendor], seeds)


def stages(seeds: list[int]) -> None:
    count_hits([case for case in CASES if CASES[case][0] is inventory], seeds)


def decomposed(seeds: list[int]) -> None:
    count_hits([case for case in CASES if CASES[case][0] is PRODUCTS], seeds)


def count_hits(cases: list[str], seeds: list[int]) -> None:
    def rows(pool: ProcessPoolExecutor) -> Iterator[list[object]]:
        parts = [range(seeds[0] + first, seeds[0] + first + 10) for first in range(0, RUNS, 10)]
        for case in cases:
            found = [each for part in pool.map(intervals, [case] * len(parts), parts) for each in part]
            above, below = sum(low > 0 for low, _ in found), sum(high < 0 for _, high in found)
            width = harness.percent(statistics.median(high - low for low, high in found))
            yield [case, f"{len(found) - above - below} of {len(found)}", above, below, width]

    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        harness.table(
            ["case", "95% intervals that hold it", "too high", "too low", "median width"], rows(pool)
        )


if __name__ == "__main__":
    parts = published, limited, coverage, stages, decomposed
    harness.main({part.__name__: part for part in parts}, __doc__, seeds=[0])
