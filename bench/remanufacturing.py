"""Remanufacturing in the slides' eight shapes, with ample and with scarce returns.

python bench/remanufacturing.py [--seconds 300] [--gap 5%] [--seed 3] [--returns ample] [--shapes 4-10-1 ...]

The slides are Quezada, Gicquel and Kedad-Sidhoum (2024). Their figures are means over 60 instances with data
of their own, by their extended SDDiP.
"""

import argparse
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench.harness import Measured, bound, describe_machine, percent, table
from bench.nested import SHAPES

SLIDES = {
    "4-10-1": (0.0118, 1956),
    "4-20-1": (0.0470, 3463),
    "6-10-1": (0.0561, 4579),
    "6-20-1": (0.0759, 4814),
    "8-5-2": (0.0564, 4579),
    "8-5-5": (0.0411, 5884),
    "12-3-1": (0.0629, 3595),
    "12-3-3": (0.0565, 5987),
}
"""The gap, and the seconds that it took."""


def gaps_of(run: Measured) -> list[float | None]:
    """The certified gap; that to the upper end of a sampled policy's interval; and the smaller of them."""
    lower, certified, sample = (run.result[key] for key in ("lower", "gap", "estimate"))
    is_sampled = lower is not None and sample and sample["of"] == "policy"
    sampled = 1 - lower / sample["upper"] if is_sampled else None
    return [certified, sampled, min((gap for gap in (certified, sampled) if gap is not None), default=None)]


def rows(returns: str, arguments: argparse.Namespace) -> Iterator[list[str]]:
    options = ["--seed", arguments.seed, "--method", arguments.method]
    options += ["--time-limit", arguments.seconds] if arguments.seconds else []
    options += ["--workers", arguments.workers] if arguments.workers else []
    options += ["--gap", arguments.gap] if arguments.gap else []
    found = []
    for shape in arguments.shapes:
        run = bound(f"reman-{shape}", "--set", f"returns={returns}", *options)
        found.append([*gaps_of(run), run.core_seconds, *SLIDES[shape]])
        yield _cells(f"reman-{shape}", found[-1])
    columns = zip(*found, strict=True)
    yield _cells("average", [None if None in column else statistics.mean(column) for column in columns])


def _cells(name: str, figures: list[float | None]) -> list[str]:
    *gaps, core_seconds, theirs, their_seconds = figures
    return [name, *map(percent, gaps), f"{core_seconds:.0f}", f"{percent(theirs)} in {their_seconds:,.0f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=300, help="the time limit of each run; 0 for none")
    parser.add_argument("--gap", help="such as 5%%. A sampled gap also ends a run of --method prices")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--returns", nargs="+", choices=["ample", "scarce"], default=["ample", "scarce"])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    arguments = parser.parse_args()
    describe_machine()
    for returns in arguments.returns:
        heading = [f"{returns} returns", "certified", "sampled", "the smaller", "core-seconds", "the slides"]
        table(heading, rows(returns, arguments))
    print("\nA sampled gap reaches to the upper end of the policy's 95% interval, and is not certified.")


if __name__ == "__main__":
    main()
