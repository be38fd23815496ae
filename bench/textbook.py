"""Textbook models on up to 100 stages, with no flags: the gap, the time, and whether the optimum is inside.

    python bench/textbook.py [integer] [linear] [limited]

`limited` runs the integer models with --time-limit 30. The models are in textbook_models.py. As a model file,
this takes `--set name=...` and `--set linear=true`.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

from textbook_models import INTEGER, LINEAR

TOLERANCE = 1e-6


def problem(name: str = "backlog", linear: bool = False):
    return (LINEAR if linear else INTEGER)[name]().problem()


def measure(linear: bool, *flags: object) -> None:
    from harness import bound, table

    def row(name: str) -> list[object]:
        case = (LINEAR if linear else INTEGER)[name]()
        run = bound(
            __file__,
            "--set",
            f"name={name}",
            "--set",
            f"linear={str(linear).lower()}",
            "--workers",
            1,
            *flags,
        )
        lower, optimum, upper = run.result["lower"], case.optimum(), run.result["upper"]
        slack = TOLERANCE * abs(optimum)
        inside = None not in (lower, upper) and lower - slack <= optimum <= upper + slack
        return [
            name,
            len(case.outcomes),
            f"{optimum:.6g}",
            run.gap,
            f"{run.core_seconds:.1f}",
            "yes" if inside else "NO",
        ]

    table(
        ["model", "stages", "optimum", "gap", "core-seconds", "optimum inside"],
        map(row, LINEAR if linear else INTEGER),
    )


if __name__ == "__main__":
    from harness import main

    parts = {
        "integer": lambda _: measure(False),
        "linear": lambda _: measure(True),
        "limited": lambda _: measure(False, "--time-limit", 30),
    }
    main(parts, __doc__, [0])
