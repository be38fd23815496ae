"""SDDP on long horizons: gaps, memory, and the time to a lower bound beside other programs.

python bench/sddp.py FIGURE [--seconds S] ...

Each figure runs alone, and `FIGURE --help` gives its options. The Brazilian data, the corpus and the cases
are not part of sbound, and are read from beside it. For the first, see docs/tutorials/hydro-thermal.md.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench import sddp_race
from bench.corpus import solved_smps_instances
from bench.harness import CORPUS, ROOT, Measured, bound, describe_machine, percent, table

BRAZIL, CASES = CORPUS.parent / "brazil", CORPUS.parent / "cases"
MODEL = sddp_race.EXAMPLE / "model.py"
SPENT = ("seconds", "core-seconds", "peak MB")
UNFLAGGED = {
    "pltexpA7_16": [CORPUS / "pltexpA7_16"],
    "portfolio": [CASES / "portfolio.py", "--set", "b=25", "--cvar", "0.95,0.5"],
    "battery": [CASES / "battery.py", "--set", "every=2"],
    "markovian-battery": [ROOT / "examples" / "battery.py"],
}
SAMPLED = ("20term", "ssn")


def year(options: argparse.Namespace) -> None:
    """The certified gap of 12 stages, on one worker."""
    run = hydro_thermal(options.folder, 12, "--workers", 1, "--time-limit", options.seconds)
    table(["stages", "lower", "upper", "certified gap", *SPENT], [[12, *sides(run), run.gap, *spent(run)]])


def decade(options: argparse.Namespace) -> None:
    """The certified gap of 120 stages, and the estimate's upper limit, on two workers."""
    run = hydro_thermal(options.folder, 120, "--workers", 2, "--time-limit", options.seconds)
    lower, limit = run.result["lower"], (run.result["estimate"] or {}).get("upper")
    if limit is None and run.result["upper"] is not None:
        explain(run)
    above = percent(limit / lower - 1 if limit and lower else None)
    table(
        ["stages", "lower", "upper", "certified gap", "upper 95% limit", "above lower", *SPENT],
        [[120, *sides(run), run.gap, number(limit), above, *spent(run)]],
    )


def race(options: argparse.Namespace) -> None:
    """The time to a given lower bound, in millions: a baseline, sbound and cobre, side by side."""
    programs = options.baseline, options.cobre, options.folder
    times = options.seconds, options.longer
    table(
        sddp_race.HEADING, (row for each in options.stages for row in sddp_race.race(*programs, each, *times))
    )


def same_model(options: argparse.Namespace) -> None:
    """That cobre is given the same problem: its bound at 2 and 3 stages, beside the certified interval."""

    def row(stages: int) -> list[object]:
        run = hydro_thermal(options.folder, stages, "--workers", 1, "--gap", 1e-8)
        theirs = sddp_race.cobre_bound(options.cobre, options.folder, stages, options.seconds)
        return [stages, *sides(run), number(theirs), f"{theirs / run.result['upper'] - 1:.1e}"]

    table(["stages", "lower", "upper", "cobre's lower", "relative to upper"], map(row, (2, 3)))


def unflagged(options: argparse.Namespace) -> None:
    """The certified gap of four linear problems, with no method named and nothing to say when to stop."""

    def row(name: str) -> list[object]:
        run = bound(*UNFLAGGED[name], *time_limit(options))
        return [name, *sides(run), run.gap, *spent(run)]

    table(["problem", "lower", "upper", "certified gap", *SPENT], map(row, options.only))


def sampled(options: argparse.Namespace) -> None:
    """The estimate of two problems whose outcomes cannot be listed, with no flags."""
    instances = {instance.path.name: instance for instance in solved_smps_instances()}

    def row(name: str) -> list[object]:
        known = instances[name]
        run, middle = bound(known.path, *time_limit(options)), (known.low + known.high) / 2
        estimate = run.result["estimate"] or {}
        limits = [estimate.get("lower"), estimate.get("upper")]
        if None in limits:
            explain(run)
        farthest = None if None in limits else max(abs(limit / middle - 1) for limit in limits)
        published = f"{number(known.low)} to {number(known.high)}"
        return [
            name,
            published,
            estimate.get("of", "none"),
            *map(number, limits),
            percent(farthest),
            *spent(run),
        ]

    heading = [
        "problem",
        "published",
        "estimate of",
        "lower limit",
        "upper limit",
        "farthest from its middle",
    ]
    table([*heading, *SPENT], map(row, options.only))


def hydro_thermal(folder: Path, stages: int, *flags: object) -> Measured:
    return bound(MODEL, "--set", f"folder={folder}", "--set", f"stages={stages}", "--method", "sddp", *flags)


def time_limit(options: argparse.Namespace) -> list[object]:
    return [] if options.seconds is None else ["--time-limit", options.seconds]


def number(value: float | None) -> str:
    return "none" if value is None else f"{value:,.10g}"


def sides(run: Measured) -> list[str]:
    if None in (run.result["lower"], run.result["upper"]):
        explain(run)
    return [number(run.result["lower"]), number(run.result["upper"])]


def explain(run: Measured) -> None:
    """Say why a figure is missing, apart from the table."""
    print(f"status: {run.result['status']}", *run.result["notes"], sep="\n", file=sys.stderr, flush=True)


def spent(run: Measured) -> list[str]:
    """The memory is that of the largest process."""
    return [f"{run.seconds:.1f}", f"{run.core_seconds:.1f}", f"{run.peak_megabytes:.0f}"]


def existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text).absolute()


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    figures = parser.add_subparsers(required=True, metavar="FIGURE")

    def add(figure: Callable, seconds: float | None, meaning: str) -> argparse.ArgumentParser:
        own = figures.add_parser(figure.__name__.replace("_", "-"), help=figure.__doc__)
        own.add_argument("--seconds", type=float, default=seconds, help=f"{meaning} (default: {seconds})")
        own.set_defaults(figure=figure)
        return own

    limited = [add(year, 300, "the time limit"), add(decade, 1200, "the time limit")]
    racing, checking = add(race, 60, "the baseline's CPU time"), add(same_model, 20, "cobre's time")
    for own in (*limited, racing, checking):
        own.add_argument("--folder", type=existing, default=str(BRAZIL), help="the power system")
    for own in (racing, checking):
        meaning = "a Python that has cobre-python and pyarrow"
        own.add_argument("--cobre", type=existing, metavar="PYTHON", required=own is checking, help=meaning)
    racing.add_argument("baseline", type=existing, help="a script; see `baseline` in bench/sddp_race.py")
    racing.add_argument("--stages", type=int, nargs="+", default=[12, 120])
    racing.add_argument(
        "--longer", type=float, default=60, help="sbound's time to the higher bound (default: 60)"
    )
    for figure, names in ((unflagged, list(UNFLAGGED)), (sampled, SAMPLED)):
        own = add(figure, None, "a time limit, for a quick trial")
        own.add_argument("--only", nargs="+", choices=names, default=names)
    return parser.parse_args()


if __name__ == "__main__":
    arguments = parse()
    describe_machine()
    bound(MODEL, "--method", "sddp", "--gap", "5%", "--workers", 1)  # so that no figure pays for compiling
    arguments.figure(arguments)
