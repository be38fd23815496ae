"""`sbound value`."""

import dataclasses
import time
from typing import Annotated

import typer

from sbound.api.values.value import value as value_of
from sbound.cli.arguments import (
    Branches,
    Discretize,
    Json,
    Quiet,
    Seed,
    Settings,
    SolverName,
    Source,
    TimeLimit,
    TreeFile,
    Workers,
    fraction,
    load_problem,
    option,
    time_left,
)
from sbound.cli.output import exit_code, show, stdout_to_stderr
from sbound.cli.progress import progress_display
from sbound.core.options import require_number
from sbound.text import counted

_GAP = "The gap for each objective that is compared: 0.01 or 1%."


def value(
    problem: Source,
    gap: Annotated[str | None, option("Running", _GAP)] = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    solver: SolverName = "highs",
    seed: Seed = None,
    settings: Settings = None,
    tree: TreeFile = None,
    discretize: Discretize = None,
    branches: Branches = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Bound the value of perfect information, and the value of the stochastic solution."""
    started, target = time.monotonic(), fraction(gap, "--gap")
    require_number("time_limit", time_limit, least=0)
    with stdout_to_stderr():
        loaded = load_problem(problem, seed, settings, tree, discretize, branches)
        with progress_display(f"{loaded.name}: {counted(loaded.tree.stages, 'stage')}", quiet) as progress:
            left = time_left(time_limit, started)
            result = value_of(
                loaded, gap=target, time_limit=left, workers=workers, solver=solver, progress=progress
            )
    show(dataclasses.replace(result, seconds=time.monotonic() - started), as_json)
    raise typer.Exit(exit_code(result.status))
