"""The bounds of Gose (2013), chapters 3 and 4.

python -m bench.papers.sequential_bounding [PART]... [--quick]

figure-3.3    both bounds on two products, as the cells grow
figure-3.4    with Figure 3.5: each way of bounding on equally many cells, without substitutes
figure-3.6    with Figure 3.7: the same with substitutes
figure-3.9    the estimated error of SAA, which is sampled
figure-3.10   certified bounds on the first stages of SAA and of the thesis's best method
figure-3.11   sampled intervals for the same two
larger        Figures 3.4 to 3.11 on the thesis's other sizes, of up to 25 products
equal-time    the ways of bounding and the default, each under the same time limit
table-4.2     the 24 semiconductor cases, under a time limit

Every run has one worker. The last two parts need an idle machine.
"""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Sequence

import sbound
from bench.harness import percent, table
from bench.papers import main
from bench.thesis_figures import SEMICONDUCTOR_BOUNDS, SEMICONDUCTOR_PROFITS
from sbound.problems.substitution import DEMANDS

Case = tuple[int, str]
"""A number of products, and a demand."""
Rows = Iterator[list[object]]

SEED, CELLS = 1, 32
BEST = "optimised-restricted"
WAYS = ("global", "relaxation", "slackness", "disjunctive", "restricted", "optimised", BEST)
CASES = list(itertools.product((5, 10, 25), DEMANDS))
SEPARATE = [case for case in CASES if case[0] == 5]
SMALL = [case for case in CASES if case[0] <= 10]
SAMPLED = [*SEPARATE, (10, "wide")]
QUICK = [(2, "uniform")]

SCENARIOS, PATHS, FINAL_PATHS, CONFIDENCE = (20, 100), 1000, 10_000, 0.99
"""The settings of its section 3.6.3."""
REPLICATIONS = 10
"""The thesis solves as many sampled problems as fit in half an hour."""
SECONDS, SEPARATE_SECONDS, SEMICONDUCTOR_SECONDS = 12, 4, 10


def _load(case: Case, substitutes: bool = True) -> sbound.Problem:
    settings = {"demand": case[1], "substitutes": substitutes}
    return sbound.load(f"substitution-{case[0]}", seed=SEED, settings=settings)


def _on_cells(problem: sbound.Problem, way: str, cells: int) -> sbound.Result:
    return sbound.bound(problem, sbound.Sequential(way, max_cells=cells), workers=1)


def _in_time(problem: sbound.Problem, way: str, seconds: int, quick: bool) -> sbound.Result:
    if quick:
        return _on_cells(problem, way, problem.tree.stages - 1)
    return sbound.bound(problem, sbound.Sequential(way), time_limit=seconds, workers=1)


def _sample(problem: sbound.Problem, samples: int, replications: int, paths: int) -> sbound.Result:
    sizes = {"samples": samples, "replications": replications, "paths": paths}
    return sbound.bound(
        problem, sbound.Saa(**sizes, confidence=CONFIDENCE, sampling="monte-carlo"), workers=1
    )


def _ends(result: sbound.Result) -> tuple[float, float]:
    """The certified interval, or that of `saa`. A missing end is infinite."""
    ends = result.estimate if result.method == "saa" else vars(result)
    low, high = ends["lower"], ends["upper"]
    return -math.inf if low is None else low, math.inf if high is None else high


def _error(result: sbound.Result) -> str:
    """The thesis's measure: the width over the lower end."""
    low, high = _ends(result)
    return percent((high - low) / low)


def _interval(ends: tuple[float, float], digits: int = 0) -> str:
    return " to ".join(f"{end:,.{digits}f}" for end in ends)


def _cheaper(ends: tuple[float, float], of_saa: tuple[float, float]) -> str:
    return "the thesis's" if ends[1] < of_saa[0] else "SAA's" if of_saa[1] < ends[0] else "they overlap"


@functools.cache
def _bounded(case: Case, way: str, substitutes: bool, quick: bool) -> tuple[sbound.Result, float]:
    """The result on the common number of cells, and its core-seconds."""
    started = time.process_time()
    result = _on_cells(_load(case, substitutes), way, 2 if quick else CELLS)
    return result, time.process_time() - started


@functools.cache
def _sampled(case: Case, scenarios: int, quick: bool) -> sbound.Result:
    sizes = (scenarios // 10, 4, 64) if quick else (scenarios, REPLICATIONS, PATHS)
    return _sample(_load(case), *sizes)


def _fixed(case: Case, quick: bool) -> list[sbound.Problem]:
    """The problem with the first stage of the thesis's best method, and with that of SAA."""
    results = _bounded(case, BEST, True, quick)[0], _sampled(case, SCENARIOS[-1], quick)
    return [_load(case).with_first_stage(result.first_stage) for result in results]


def figure_3_3(quick: bool) -> None:
    def rows() -> Rows:
        for cells in (1, 2) if quick else (1, 2, 3, 11, 32):
            result = _on_cells(_load((2, "uniform")), "relaxation", cells)
            yield [cells, _interval(_ends(result), 1), _error(result)]

    table(["cells", "interval", "error"], rows())


def _ways(cases: Sequence[Case], substitutes: bool, quick: bool) -> None:
    def rows() -> Rows:
        seconds = []
        for case in QUICK if quick else cases:
            results, spent = zip(*(_bounded(case, way, substitutes, quick) for way in WAYS), strict=True)
            seconds.append(spent)
            yield [*case, *map(_error, results)]
        yield ["all", "core-seconds", *(f"{sum(each):.0f}" for each in zip(*seconds, strict=True))]

    table(["products", "demand", *(f"`{way}`" for way in WAYS)], rows())


def figure_3_4(quick: bool, cases: Sequence[Case] = SEPARATE) -> None:
    _ways(cases, False, quick)


def figure_3_6(quick: bool, cases: Sequence[Case] = SMALL) -> None:
    _ways(cases, True, quick)


def figure_3_9(quick: bool, cases: Sequence[Case] = SAMPLED) -> None:
    def row(case: Case) -> list[object]:
        return [*case, *(_error(_sampled(case, scenarios, quick)) for scenarios in SCENARIOS)]

    heading = [f"{scenarios} scenarios, sampled" for scenarios in SCENARIOS]
    table(["products", "demand", *heading], map(row, QUICK if quick else cases))


def figure_3_10(quick: bool, cases: Sequence[Case] = SAMPLED) -> None:
    def row(case: Case) -> list[object]:
        ends = [_ends(_on_cells(each, BEST, 2 if quick else CELLS)) for each in _fixed(case, quick)]
        return [*case, *map(_interval, ends), _cheaper(*ends)]

    heading = ["first stage of `optimised-restricted`, certified", "SAA's first stage, certified", "cheaper"]
    table(["products", "demand", *heading], map(row, QUICK if quick else cases))


def figure_3_11(quick: bool, cases: Sequence[Case] = SAMPLED) -> None:
    """With the first stage fixed, both ends of the interval of `saa` estimate its cost."""
    paths = 160 if quick else FINAL_PATHS

    def row(case: Case) -> list[object]:
        ends = [_ends(_sample(each, paths // 20, 20, paths)) for each in _fixed(case, quick)]
        return [*case, *map(_interval, ends), _cheaper(*ends)]

    heading = ["first stage of `optimised-restricted`, sampled", "SAA's first stage, sampled", "cheaper"]
    table(["products", "demand", *heading], map(row, QUICK if quick else cases))


def larger(quick: bool) -> None:
    figure_3_4(quick, [case for case in CASES if case not in SEPARATE])
    figure_3_6(quick, [case for case in CASES if case not in SMALL])
    for part in figure_3_9, figure_3_10, figure_3_11:
        part(quick, [case for case in CASES if case not in SAMPLED])


def equal_time(quick: bool) -> None:
    """The ratio is the least gap of the thesis's ways over that of `auto`."""
    every = "auto", *WAYS, "triangular"

    def row(case: Case, ways: Sequence[str], substitutes: bool = True) -> list[object]:
        problem, seconds = _load(case, substitutes), SECONDS if substitutes else SEPARATE_SECONDS
        gaps = {way: _in_time(problem, way, seconds, quick).gap or math.inf for way in ways}
        cells = (percent(gaps[way]) if way in gaps else "" for way in every)
        products = case[0] if substitutes else f"{case[0]}, no substitutes"
        best = min(gap for way, gap in gaps.items() if way != "auto")
        return [products, case[1], *cells, f"{best / gaps['auto']:.1f}"]

    def rows() -> Rows:
        sizes = (2,) if quick else (5, 10, 25)
        for demand in ("uniform",) if quick else ("uniform", "normal", "lognormal"):
            ways = every[:-1] if demand == "uniform" else ("auto", "global", "optimised", BEST)
            yield from (row((size, demand), ways) for size in sizes)
        yield row((sizes[-1], "uniform"), every, substitutes=False)

    table(["products", "demand", *(f"`{way}`" for way in every), "ratio"], rows())


def table_4_2(quick: bool) -> None:
    def row(case: int) -> list[object]:
        low, high = _ends(_in_time(sbound.load(f"semi-c{case}"), "auto", SEMICONDUCTOR_SECONDS, quick))
        theirs = SEMICONDUCTOR_BOUNDS[case]
        published = _interval(theirs), f"{max(SEMICONDUCTOR_PROFITS[case]):,}"
        return [case, _interval((low, high)), *published, f"{(high - low) / (theirs[1] - theirs[0]):.2f}"]

    heading = ["case", "interval", "Table 4.2", "best of Table 4.3", "width / Table 4.2's"]
    table(heading, map(row, [3] if quick else SEMICONDUCTOR_BOUNDS))


PARTS = {
    "figure-3.3": figure_3_3,
    "figure-3.4": figure_3_4,
    "figure-3.6": figure_3_6,
    "figure-3.9": figure_3_9,
    "figure-3.10": figure_3_10,
    "figure-3.11": figure_3_11,
    "larger": larger,
    "equal-time": equal_time,
    "table-4.2": table_4_2,
}

if __name__ == "__main__":
    main(PARTS, __doc__)
