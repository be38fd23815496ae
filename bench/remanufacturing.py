"""Remanufacturing in the slides' eight shapes, with ample and with scarce returns.

python bench/remanufacturing.py [--seconds 300] [--seed 3] [--returns ample scarce] [--shapes 4-10-1 ...]

The slides are Quezada, Gicquel and Kedad-Sidhoum (2024). Their figures are means over 60 instances with data
of their own, by their extended SDDiP.
"""

import argparse
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from bench.harness import bound, describe_machine, percent, table
from bench.nested import SHAPES, gap_or_sampled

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


def rows(arguments: argparse.Namespace) -> Iterator[list[str]]:
    options = ["--seed", arguments.seed, "--method", arguments.method, "--time-limit", arguments.seconds]
    options += ["--workers", arguments.workers] if arguments.workers else []
    found = []
    for shape in arguments.shapes:
        runs = [bound(f"reman-{shape}", "--set", f"returns={each}", *options) for each in arguments.returns]
        gaps, (theirs, seconds) = [gap_or_sampled(run) for run in runs], SLIDES[shape]
        found.append([*gaps, (theirs, True)])
        yield [f"reman-{shape}", *(_marked(*gap) for gap in gaps), f"{percent(theirs)} in {seconds:,} s"]
    columns = (zip(*column, strict=True) for column in zip(*found, strict=True))
    yield ["average", *(_marked(statistics.mean(gaps), all(certified)) for gaps, certified in columns)]


def _marked(gap: float, is_certified: bool) -> str:
    return percent(gap) + ("" if is_certified else " s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=300, help="the time limit of each run")
    parser.add_argument("--seed", type=int, default=3)
    parser.add_argument("--returns", nargs="+", choices=["ample", "scarce"], default=["ample", "scarce"])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=SHAPES)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    arguments = parser.parse_args()
    describe_machine()
    table(["instance", *(f"{each} returns" for each in arguments.returns), "the slides"], rows(arguments))
    print("\ns: to the upper end of the policy's sampled 95% interval, and so not certified")


if __name__ == "__main__":
    main()
