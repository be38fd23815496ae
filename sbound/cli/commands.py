"""`sbound info`, `export` and `verify`."""

from pathlib import Path
from typing import Annotated

import typer

from sbound.api import replay
from sbound.api.info import info as describe
from sbound.cli.arguments import (
    Branches,
    Discretize,
    Json,
    MovedProblem,
    MovedTree,
    Quiet,
    Seed,
    Settings,
    Source,
    TreeFile,
    Workers,
    load_problem,
)
from sbound.cli.output import exit_code, show, stdout_to_stderr
from sbound.cli.progress import progress_display
from sbound.cli.risk import CvarFlag, DominanceFlag, NestedCvarFlag, risk_settings
from sbound.formats.export import export as export_problem
from sbound.storage.stored_run import StoredRun


def info(
    problem: Source,
    seed: Seed = None,
    settings: Settings = None,
    tree: TreeFile = None,
    discretize: Discretize = None,
    branches: Branches = None,
    as_json: Json = False,
) -> None:
    """Show a problem's size and coefficient ranges, the methods that apply, and what may trouble them."""
    with stdout_to_stderr():
        result = describe(load_problem(problem, seed, settings, tree, discretize, branches))
    show(result, as_json)


def export(
    problem: Source,
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT",
            help="A .csv or .h5 file (the tree), .mps or .lp (the extensive form), or a folder (SMPS).",
        ),
    ],
    seed: Seed = None,
    settings: Settings = None,
    tree: TreeFile = None,
    discretize: Discretize = None,
    branches: Branches = None,
    cvar: CvarFlag = None,
    nested_cvar: NestedCvarFlag = None,
    dominance: DominanceFlag = None,
) -> None:
    """Write the scenario tree as a table, the extensive form as MPS or LP, or the problem as SMPS."""
    risk = risk_settings(cvar, nested_cvar, dominance)
    export_problem(load_problem(problem, seed, settings, tree, discretize, branches).with_risk(*risk), out)


def verify(
    run: Annotated[Path, typer.Argument(metavar="FILE.h5", help="A run file.")],
    problem: MovedProblem = None,
    tree: MovedTree = None,
    decisions: Annotated[
        Path | None, typer.Option(help="A .csv or .h5 file for every node's decisions.")
    ] = None,
    workers: Workers = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Replay a run's policy over the whole tree, and recompute its cost."""
    with stdout_to_stderr():
        loaded = replay.load_for_run(StoredRun.read(run), problem, tree)
        with progress_display(f"{loaded.name}: replaying the policy of {run}", quiet) as progress:
            result = replay.verify(run, loaded, decisions=decisions, workers=workers, progress=progress)
    show(result, as_json)
    raise typer.Exit(exit_code(result.status))
