"""`sbound fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sbound.api.fitting.fit import fit as fit_paths
from sbound.cli.arguments import Json, option, setting, whole_numbers
from sbound.cli.output import show

_BRANCHING = "The most children of a node, at each stage from the root down. The last number repeats."
_MARKOV = "Fit a Markov chain. --branching then gives the Markov states of each stage."
_KEEP_VARIANCE = "Move the nodes apart until each value varies as much as in the paths."
_ROOT = "The root's data, such as demand=40 or 'demand=[40,25]'; repeatable."


def fit(
    paths: Annotated[
        Path, typer.Argument(metavar="PATHS.csv", help="A table with one row per path and stage.")
    ],
    out: Annotated[Path, typer.Argument(metavar="TREE.csv", help="A .csv or .h5 file for the tree.")],
    branching: Annotated[str, option("Tree", _BRANCHING, "N[,N...]")],
    markov: Annotated[bool, typer.Option("--markov", help=_MARKOV, rich_help_panel="Tree")] = False,
    root: Annotated[list[str] | None, option("Tree", _ROOT, "FIELD=VALUE")] = None,
    random_start: Annotated[
        bool,
        typer.Option(
            "--random-start", help="Branch at stage 0 too, below an empty root.", rich_help_panel="Tree"
        ),
    ] = False,
    keep_variance: Annotated[
        bool, typer.Option("--keep-variance", help=_KEEP_VARIANCE, rich_help_panel="Tree")
    ] = False,
    whole: Annotated[
        list[str] | None, option("Tree", "A field to round to whole numbers; repeatable.", "FIELD")
    ] = None,
    seed: Annotated[int, option("Tree", "The seed of the clustering.")] = 0,
    as_json: Json = False,
) -> None:
    """Fit a scenario tree or a Markov chain to a table of paths, and say how well it fits."""
    given: dict[str, Any] = dict(setting(text, "--root") for text in root or [])
    result = fit_paths(
        paths,
        out,
        branching=whole_numbers(branching, "--branching") or [],
        markov=markov,
        root=given,
        random_start=random_start,
        keep_variance=keep_variance,
        whole=whole or [],
        seed=seed,
    )
    show(result, as_json)
