"""Quezada, Gicquel and Kedad-Sidhoum (2024): lot sizing with remanufacturing.

python -m bench.papers.remanufacturing [PART ...] [--seconds S] [--seed N] [--shapes ...] [--quick]

branch-and-cut   the final gaps of HiGHS alone, with path inequalities and with tree ones too, beside `auto`
root-gaps        the same three at the root of the smallest tree, on three seeds and with no time limit
sddip            the three variants of SDDiP
default          the default method, or `--method`, with ample and with scarce returns

`--seconds` is the time limit of each run, and 0 means none. `--shapes` takes names such as 7-2-3.
"""

import argparse
import functools
import itertools
import math
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sbound
from bench.harness import one_per_core, percent, table
from bench.inequalities import after_solver_cuts, checked, dive, root_of
from bench.papers import main
from bench.papers.timed import Outcome, bounded
from sbound.core.record import CLOSED_GAP, relative_gap

Rows = Iterator[list[object]]

FAMILIES = ("none", "path", "tree")
BRANCH_AND_CUT = {
    ("7-2-3", 5): (0.15, 0.05),
    ("9-2-2", 5): (0.45, 0.31),
    ("7-2-3", 10): (0.30, 0.19),
    ("9-2-2", 10): (3.11, 0.84),
    ("6-4-1", 10): (11.02, 1.11),
}
"""By shape and parts, the slides' final gaps in percent: of CPLEX alone, and with both families. The slides
give only each tree's periods, 381, 1,022 and 1,365, and these regular trees have as many."""
EXTENDED_SDDIP = {
    "4-10-1": (1.18, 1956),
    "4-20-1": (4.70, 3463),
    "6-10-1": (5.61, 4579),
    "6-20-1": (7.59, 4814),
    "8-5-2": (5.64, 4579),
    "8-5-5": (4.11, 5884),
    "12-3-1": (6.29, 3595),
    "12-3-3": (5.65, 5987),
}
"""By shape, the slides' gap in percent, and the seconds that it took."""
QUICK_SHAPE, QUICK_PARTS, QUICK_GAP = "3-2-1", 1, 0.5


@dataclass(frozen=True)
class Options:
    """Those of the command line. Each part has its own default for those that are None."""

    seconds: float | None = None
    seed: int | None = None
    shapes: Sequence[str] | None = None
    method: str = "auto"

    def or_else(self, seconds: float, seed: int) -> tuple[float | None, int]:
        """The time limit and the seed."""
        limit = seconds if self.seconds is None else self.seconds
        return limit or None, seed if self.seed is None else self.seed

    def has(self, shape: str) -> bool:
        return self.shapes is None or shape in self.shapes


DEFAULTS = Options()


def _load(shape: str, seed: int, **settings: object) -> sbound.Problem:
    return sbound.load(f"reman-{shape}", seed=seed, settings=settings)


def branch_and_cut(quick: bool, options: Options = DEFAULTS) -> None:
    """Each run's final gap. That is mostly due to its plan, so its gap to the row's best plan follows."""
    seconds, seed = options.or_else(seconds=180, seed=3)
    cases = [case for case in BRANCH_AND_CUT if options.has(case[0])][: 1 if quick else None]
    columns = [*(("extensive", family) for family in FAMILIES), ("auto", "tree")]

    def measure(job: tuple[tuple[str, int], tuple[str, str]]) -> Outcome:
        (shape, parts), (method, family) = job
        shape, parts = (QUICK_SHAPE, QUICK_PARTS) if quick else (shape, parts)
        load = functools.partial(_load, shape, seed, parts=parts, independent=False, inequalities=family)
        return bounded(load, method, *((None, CLOSED_GAP) if quick else (seconds,)))

    def rows() -> Rows:
        results = iter(one_per_core(measure, itertools.product(cases, columns)))
        for shape, parts in cases:
            runs = [next(results) for _ in columns]
            best = min(run.upper or math.inf for run in runs)
            yield [
                f"reman-{QUICK_SHAPE if quick else shape}",
                QUICK_PARTS if quick else parts,
                *(f"{percent(run.gap)} / {percent(relative_gap(run.lower or 0.0, best))}" for run in runs),
                *(f"{gap}%" for gap in BRANCH_AND_CUT[shape, parts]),
            ]

    heading = ["instance", "parts", "HiGHS alone", "with path", "with path and tree", "`auto`"]
    table([*heading, "slides: CPLEX alone", "with path and tree"], rows())


def root_gaps(quick: bool, options: Options = DEFAULTS) -> None:
    """A solver adds cuts of its own, so the bare relaxation is a weak rival. Two columns have those."""
    shape, parts, seeds = ("4-2-1", 2, [1]) if quick else ("7-2-3", 5, [1, 2, 3])

    def rows() -> Rows:
        for seed in seeds if options.seed is None else [options.seed]:
            roots, seconds = {}, []
            for family in FAMILIES:
                problem = _load(shape, seed, parts=parts, independent=False, inequalities=family)
                started = time.process_time()
                roots[family] = root_of(problem)
                seconds.append(time.process_time() - started)
            best = checked(problem, dive(problem, roots["tree"]))
            bounds = [root.relaxation.bound for root in roots.values()]
            bounds += [after_solver_cuts(roots[family].program) for family in ("none", "tree")]
            yield [
                seed,
                f"{best:,.0f}",
                *(f"{max(1 - bound / best, 0):.2%}" for bound in bounds),
                " / ".join(f"{len(root.program.row_lower):,}" for root in roots.values()),
                " / ".join(f"{each:.1f}" for each in seconds),
            ]

    gaps = ["relaxation", "with path", "with path and tree", "HiGHS's cuts", "all together"]
    table(["seed", "best plan", *gaps, "rows", "core-seconds"], rows())


def sddip(quick: bool, options: Options = DEFAULTS) -> None:
    passes = 1 if quick else None
    variants = "binary", "continuous", "extended"
    columns = {name: (sbound.Sddip(variant=name, passes=passes), "ample") for name in variants}
    _gaps(columns, quick, options, *options.or_else(seconds=120, seed=3))


def default(quick: bool, options: Options = DEFAULTS) -> None:
    columns = {f"{returns} returns": (options.method, returns) for returns in ("ample", "scarce")}
    _gaps(columns, quick, options, *options.or_else(seconds=300, seed=11))


def _gaps(
    columns: dict[str, tuple[object, str]], quick: bool, options: Options, seconds: float | None, seed: int
) -> None:
    """A table with a row for each of the slides' shapes. A column is a method and a kind of returns."""
    shapes = [shape for shape in EXTENDED_SDDIP if options.has(shape)][: 1 if quick else None]

    def measure(case: tuple[str, tuple[object, str]]) -> tuple[float, bool]:
        shape, (method, returns) = case
        if quick:
            load = functools.partial(_load, QUICK_SHAPE, seed, returns=returns, parts=QUICK_PARTS)
            return _smaller_gap(bounded(load, method, None, QUICK_GAP))
        return _smaller_gap(bounded(functools.partial(_load, shape, seed, returns=returns), method, seconds))

    def cells(name: str, gaps: list[tuple[float, bool]], theirs: float, their_seconds: float) -> list[object]:
        ours = (percent(gap) + (" s" if is_sampled else "") for gap, is_sampled in gaps)
        return [name, *ours, f"{theirs:.3g}% in {their_seconds:,.0f} s"]

    def rows() -> Rows:
        results, found = iter(one_per_core(measure, itertools.product(shapes, columns.values()))), []
        for shape in shapes:
            found.append([next(results) for _ in columns])
            yield cells(f"reman-{QUICK_SHAPE if quick else shape}", found[-1], *EXTENDED_SDDIP[shape])
        means = [
            (statistics.mean(gap for gap, _ in column), any(is_sampled for _, is_sampled in column))
            for column in zip(*found, strict=True)
        ]
        yield cells(
            "average", means, *map(statistics.mean, zip(*map(EXTENDED_SDDIP.get, shapes), strict=True))
        )

    table(["instance", *columns, "slides: extended"], rows())


def _smaller_gap(run: Outcome) -> tuple[float, bool]:
    """From the lower bound to the better policy side, and whether that is sampled. 100% if one is missing."""
    lower = run.lower or 0.0
    if run.sampled_upper and (run.upper is None or run.sampled_upper < run.upper):
        return 1 - lower / run.sampled_upper, True
    return (1 - lower / run.upper if run.upper else 1.0), False


PARTS = {"branch-and-cut": branch_and_cut, "root-gaps": root_gaps, "sddip": sddip, "default": default}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--seed", type=int)
    parser.add_argument(
        "--shapes", nargs="+", choices=sorted({*EXTENDED_SDDIP, *(shape for shape, _ in BRANCH_AND_CUT)})
    )
    parser.add_argument("--method", default="auto")
    given, others = parser.parse_known_args()
    parts = {name: functools.partial(part, options=Options(**vars(given))) for name, part in PARTS.items()}
    main(parts, __doc__, others)
