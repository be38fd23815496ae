"""The nested methods: cuts against the extensive form, linear programs, efv, and the sddip variants.

python bench/nested.py [cuts] [linear] [efv] [c64] [sddip] [--seeds 3 4]
"""

import itertools
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench.corpus import Instance, solved_smps_instances
from bench.harness import CORPUS, Measured, bound, main, one_per_core, percent, table

CORE_SECONDS = 100
ALONE = ("--workers", 1)
SHAPES = ("4-10-1", "4-20-1", "6-10-1", "6-20-1", "8-5-2", "8-5-5", "12-3-1", "12-3-3")
EFV_SECONDS, SDDIP_SECONDS = 90, 120
VARIANTS = {
    **{variant: ("sddip", "--variant", variant) for variant in ("binary", "continuous", "extended")},
    "cuts": ("cuts",),
}
Rows = Iterator[list[object]]


def cuts(seeds: list[int]) -> None:
    """Nothing is tailored to the model: its own policy is switched off."""

    def rows() -> Rows:
        for name, seed in itertools.product(("mls-10-5", "mls-3-8"), seeds):
            common = (name, "--seed", seed, "--set", "heuristic=false", *ALONE, "--time-limit", CORE_SECONDS)
            ours, whole = one_per_core(
                lambda flags: bound(*flags), [(*common, "--method", m) for m in ("cuts", "extensive")]
            )
            ratio = f"{whole.result['gap'] / ours.result['gap']:.1f}" if whole.result["gap"] else "none"
            yield [
                name,
                seed,
                ours.gap,
                f"{ours.core_seconds:.0f}",
                whole.gap,
                f"{whole.core_seconds:.0f}",
                ratio,
            ]

    table(["instance", "seed", "`cuts`", "core-s", "HiGHS, extensive form", "core-s", "ratio"], rows())


def linear(_: list[int]) -> None:
    def row(instance: Instance) -> list[object]:
        common = (instance.path, "--method", "cuts", "--gap", "0.01%", *ALONE, "--time-limit", 120)
        runs = bound(*common), bound(*common, "--layer-depth", 1)
        figures = [text for run in runs for text in (run.gap, f"{run.seconds:.1f}")]
        return [instance.path.name, *figures, ", ".join(sorted({instance.verdict(run) for run in runs}))]

    instances = [each for each in solved_smps_instances() if each.stages > 2 and not each.integer]
    heading = ["instance", "gap", "seconds", "gap, layers of one stage", "seconds", "optimum inside"]
    table(heading, one_per_core(row, instances))
    run = bound(CORPUS / "pltexpA7_16", "--method", "cuts", "--workers", 2, "--time-limit", 60)
    sample = run.result["estimate"]
    table(
        ["instance", "certified lower bound", "the policy's cost (sampled, 95%)", "paths", "seconds"],
        [
            [
                "pltexpA7_16",
                f"{run.result['lower']:.6f}",
                f"{sample['lower']:.6f} to {sample['upper']:.6f}",
                sample["samples"],
                f"{run.seconds:.0f}",
            ]
        ],
    )


def efv(seeds: list[int]) -> None:
    """The best known solution is the better of efv's and that of `groups`. HiGHS alone is far behind both."""

    def rows() -> Rows:
        for case in range(1, 11):
            common = (f"plan-c{case}", "--seed", seeds[0], *ALONE, "--time-limit", EFV_SECONDS)
            ours, other = one_per_core(
                lambda flags: bound(*flags), [(*common, "--method", m) for m in ("efv", "groups")]
            )
            costs = [run.result["upper"] for run in (ours, other)]
            best = min(filter(None, costs), default=1.0)
            above = [percent(cost and cost / best - 1) for cost in costs]
            yield [f"c{case}", above[0], ours.gap, ours.result["upper_source"], above[1]]

    table(
        ["case", "`efv` above the best known", "certified gap", "policy", "`groups` above it"],
        rows(),
    )


def c64(seeds: list[int]) -> None:
    run = bound("plan-c64", "--method", "efv", "--seed", seeds[0], "--workers", 2, "--time-limit", 480)
    row = ["c64", run.gap, run.result["upper_source"], f"{run.seconds:.0f}", f"{run.peak_megabytes:.0f}"]
    table(["case", "certified gap", "policy", "seconds", "peak MB of any process"], [row])


def sddip(seeds: list[int]) -> None:
    def measure(case: tuple[str, str]) -> tuple[float, bool]:
        limits = (*ALONE, "--time-limit", SDDIP_SECONDS)
        return gap_or_sampled(
            bound(f"reman-{case[0]}", "--seed", seeds[0], "--method", *VARIANTS[case[1]], *limits)
        )

    def rows() -> Rows:
        results, columns = iter(one_per_core(measure, itertools.product(SHAPES, VARIANTS))), []
        for shape in SHAPES:
            columns.append(gaps := [next(results) for _ in VARIANTS])
            yield [f"reman-{shape}", *(percent(gap) + ("" if certified else " s") for gap, certified in gaps)]
        yield [
            "average",
            *(percent(statistics.mean(gap for gap, _ in column)) for column in zip(*columns, strict=True)),
        ]

    table(["instance", *VARIANTS], rows())
    print("\ns: to the upper end of the policy's sampled 95% interval, and so not certified")


def gap_or_sampled(run: Measured) -> tuple[float, bool]:
    """From the certified lower bound to the better of the policy sides. 100% if a side is missing."""
    lower, upper, sample = run.result["lower"] or 0.0, run.result["upper"], run.result["estimate"]
    if sample and (upper is None or sample["upper"] < upper):
        return 1 - lower / sample["upper"], False
    return (1 - lower / upper if upper else 1.0), True


if __name__ == "__main__":
    main({"cuts": cuts, "linear": linear, "efv": efv, "c64": c64, "sddip": sddip}, __doc__, seeds=[3, 4])
