"""Models with many states, by the default method with no flags but a stopping rule.

plan       plan-c1 to c25, and three of them read back from SMPS: core-seconds to a gap of 2%
largest    plan-c64 on two workers, to 3%
cases      lot sizing and unit commitment from ../shared/cases, to 3% and 1.5%
capacity   the rows of Table 5 of Sandıkçı and Özaltın (2014), each to half the paper's gap
highs      some of these for 30 core-seconds, beside HiGHS on the extensive form
"""

import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench.general import MCAP
from bench.harness import CORPUS, Measured, bound, main, one_per_core, table

CASES = CORPUS.parent / "cases"
USERS_MODELS = {
    "multi_item, 8 items": ([CASES / "multi_item.py"], "3%"),
    "multi_item, 30 items": ([CASES / "multi_item.py", "--set=items=30"], "3%"),
    "commitment, 10 units": ([CASES / "commitment.py"], "1.5%"),
    "commitment, 50 units": ([CASES / "commitment.py", "--set=units=50"], "1.5%"),
}
HEADING = ["instance", "gap", "seconds", "core-seconds", "peak MB", "lower and upper from"]
SIDE_BY_SIDE_SECONDS = 30
PLAIN_CAPACITY = """
import sbound


def problem(shape: str = "", seed: int = 0) -> sbound.Problem:
    built = sbound.load(f"mcap-{shape}", seed=seed, settings={"heuristic": False})
    built.bellman = None
    return built
"""
"""The built-in problem without its heuristic and its Bellman step, which are tailored to it."""


def _row(name: str, *arguments: object, workers: int = 1) -> list[object]:
    run = bound(*arguments, "--workers", workers)
    methods = (str(run.result[f"{side}_source"]).partition(":")[0] for side in ("lower", "upper"))
    times = f"{run.seconds:.1f}", f"{run.core_seconds:.1f}"
    return [name, run.gap, *times, f"{run.peak_megabytes:.0f}", ", ".join(methods)]


def plan(seeds: list[int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        sources: dict[str, list[object]] = {}
        for seed in seeds:
            sources |= {
                f"plan-c{case}, seed {seed}": [f"plan-c{case}", "--seed", seed] for case in range(1, 26)
            }
        for case in (1, 10, 25):
            path = Path(folder, f"c{case}")
            command = [
                sys.executable,
                "-m",
                "sbound",
                "export",
                f"plan-c{case}",
                str(path),
                f"--seed={seeds[0]}",
            ]
            subprocess.run(command, check=True, capture_output=True)
            sources[f"plan-c{case} from SMPS"] = [path]
        table(
            HEADING,
            one_per_core(lambda name: _row(name, *sources[name], "--gap=2%", "--time-limit=58"), sources),
        )


def largest(seeds: list[int]) -> None:
    limits = "--gap=3%", "--time-limit=590"
    table(HEADING, (_row("plan-c64", "plan-c64", "--seed", seed, *limits, workers=2) for seed in seeds))


def cases(seeds: list[int]) -> None:
    def row(case: tuple[str, int]) -> list[object]:
        (model, gap), seed = USERS_MODELS[case[0]], case[1]
        return _row(f"{case[0]}, seed {seed}", *model, "--seed", seed, "--gap", gap, "--time-limit=118")

    table(HEADING, one_per_core(row, [(name, seed) for seed in seeds for name in USERS_MODELS]))


def capacity(seeds: list[int]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        (model := Path(folder, "plain_capacity.py")).write_text(PLAIN_CAPACITY)

        def row(case: tuple[str, int]) -> list[object]:
            shape, seed = case
            gap, seconds = MCAP[shape]
            limits = f"--gap={gap / 2}%", "--time-limit=590"
            ours = _row(f"mcap-{shape}, seed {seed}", model, f"--set=shape={shape}", "--seed", seed, *limits)
            return [*ours, f"{gap}%", seconds]

        rows = one_per_core(row, [(shape, seed) for seed in seeds for shape in MCAP])
        table([*HEADING, "paper's gap", "paper's seconds"], rows)


def highs(seeds: list[int]) -> None:
    models: dict[str, list[object]] = {name: [name] for name in ("plan-c1", "plan-c10", "plan-c25")}
    models |= {name: list(model) for name, (model, _) in USERS_MODELS.items()}

    def measured(case: tuple[str, str]) -> Measured:
        limits = "--workers", 1, "--time-limit", SIDE_BY_SIDE_SECONDS
        return bound(*models[case[0]], "--seed", seeds[0], "--method", case[1], *limits)

    runs = list(
        one_per_core(measured, [(name, method) for name in models for method in ("auto", "extensive")])
    )
    rows = zip(models, runs[::2], runs[1::2], strict=True)
    table(
        ["instance", "sbound", "core-seconds", "HiGHS", "core-seconds"],
        ([name, a.gap, f"{a.core_seconds:.0f}", b.gap, f"{b.core_seconds:.0f}"] for name, a, b in rows),
    )


if __name__ == "__main__":
    main({part.__name__: part for part in (plan, largest, cases, capacity, highs)}, __doc__, [11])
