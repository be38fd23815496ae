"""The group method: gaps, speed-up, memory, the public instances, and two stages beside HiGHS.

python bench/groups.py [gaps] [speed-up] [memory] [corpus] [two-stage] [--seeds 1 2]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench.corpus import Instance, solved_smps_instances
from bench.harness import CORPUS, ROOT, Measured, bound, main, one_per_core, percent, table

GROUPS = ("--method", "groups")
PAPER = {"mls-10-5": "10.7% in 18 s", "mls-3-10": "13.3% in 91 s", "mcap-5-6-2-3": "2.9% in 12 s"}
"""On one older core, with CPLEX and other draws."""
TWO_STAGE_CORPUS = ("semi2", "dcap233_200", "sslp_5_25_50", "sizes3", "smkp_1")
SERVER_SHAPES = ((10, 50, 50), (10, 50, 500), (15, 45, 50))
"""Sites, clients and scenarios of `server_location.py`."""
Rows = Iterator[list[object]]


def gaps(seeds: list[int]) -> None:
    def rows() -> Rows:
        for name, paper in PAPER.items():
            for seed in seeds:
                run = bound(name, *GROUPS, "--seed", seed, "--workers", 2)
                outside = 1 - run.result["solver_seconds"] / run.result["worker_seconds"]
                yield [
                    name,
                    seed,
                    run.gap,
                    f"{run.seconds:.0f}",
                    percent(outside),
                    run.result["upper_source"],
                    paper,
                ]

    table(["instance", "seed", "gap", "seconds", "outside the solver", "policy", "the paper"], rows())


def speed_up(seeds: list[int]) -> None:
    def rows() -> Rows:
        instance = ("mls-3-9", *GROUPS, "--seed", seeds[0])
        for launcher, one, two in (
            ("local", bound(*instance, "--workers", 1), bound(*instance, "--workers", 2)),
            ("MPI", bound(*instance, ranks=2), bound(*instance, ranks=3)),
        ):
            bounds = [f"{run.result['lower']!r}, {run.result['upper']!r}" for run in (one, two)]
            ratio = f"{one.seconds / two.seconds:.2f}"
            yield [
                launcher,
                f"{one.seconds:.1f}",
                f"{two.seconds:.1f}",
                ratio,
                percent(two.result["worker_seconds"] / 2 / two.seconds),
                " / ".join(sorted(set(bounds))),
            ]

    table(["mls-3-9", "1 worker, s", "2 workers, s", "ratio", "2 workers busy", "bounds of both"], rows())


def memory(seeds: list[int]) -> None:
    def rows() -> Rows:
        for name in ("mls-7-8", "mls-7-11"):
            run = bound(name, *GROUPS, "--seed", seeds[0], "--workers", 2, "--time-limit", 45)
            yield [
                name,
                f"{run.result['scenarios']:,}",
                f"{run.peak_megabytes:.0f}",
                f"{run.seconds:.0f}",
                run.gap,
            ]

    table(["instance", "scenarios", "peak MB of any process", "seconds", "gap by then"], rows())


def corpus(_: list[int]) -> None:
    def row(instance: Instance) -> list[object]:
        # A quarter of the scenarios in a block, or the small instances would be solved whole.
        size = max(1, min(instance.scenarios // 4, 10 if instance.integer else 100))
        blocks = "--block-size", size, "--multiplier-rounds", 0
        run = bound(instance.path, *GROUPS, *blocks, "--workers", 1, "--time-limit", 40)
        ends = ("none" if end is None else f"{end:.8g}" for end in (run.result["lower"], run.result["upper"]))
        return [instance.path.name, size, *ends, f"{instance.low:.8g}", instance.verdict(run)]

    instances = [each for each in solved_smps_instances() if each.scenarios <= 2000]
    table(["instance", "block size", "lower", "upper", "optimum", "inside"], one_per_core(row, instances))


def two_stage(seeds: list[int]) -> None:
    """`auto` on two workers, and then HiGHS on the extensive form for as many core-seconds as that took."""
    instances: dict[str, list[object]] = {name: [CORPUS / name] for name in TWO_STAGE_CORPUS}
    for sites, clients, scenarios in SERVER_SHAPES:
        settings = f"--set=sites={sites}", f"--set=clients={clients}", f"--set=scenarios={scenarios}"
        model = [ROOT / "bench" / "server_location.py", *settings, "--seed", seeds[0]]
        instances[f"servers-{sites}-{clients}-{scenarios}"] = model
    ours = {
        name: bound(*model, "--workers", 2, "--time-limit", 120, "--gap", "0.5%")
        for name, model in instances.items()
    }

    def interval(run: Measured) -> str:
        ends = run.result["lower"], run.result["upper"]
        return " to ".join("none" if end is None else f"{end:.6g}" for end in ends)

    def row(name: str) -> list[object]:
        run = ours[name]
        limits = "--workers", 1, "--time-limit", f"{run.core_seconds:.1f}"
        highs = bound(*instances[name], "--method", "extensive", *limits)
        times = f"{run.seconds:.0f}", f"{run.core_seconds:.0f}"
        return [name, interval(run), run.gap, *times, interval(highs), highs.gap]

    heading = ["instance", "`auto`", "gap", "seconds", "core-seconds", "HiGHS in as many", "its gap"]
    table(heading, one_per_core(row, instances))


if __name__ == "__main__":
    parts = {"gaps": gaps, "speed-up": speed_up, "memory": memory, "corpus": corpus, "two-stage": two_stage}
    main(parts, __doc__, seeds=[1, 2])
