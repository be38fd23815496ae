"""The commands of `sbound`, as one typer application."""

import importlib.metadata
from collections.abc import Callable
from typing import Annotated

import typer

from sbound.cli import commands
from sbound.cli.bound import bound
from sbound.cli.doctor import doctor
from sbound.cli.fit import fit
from sbound.cli.overview import Overview
from sbound.cli.policy import decide, evaluate
from sbound.cli.report import report
from sbound.cli.simulate import simulate
from sbound.cli.slurm import slurm
from sbound.cli.stability import stability
from sbound.cli.value import value

app = typer.Typer(
    cls=Overview,
    help="Certified bounds for multi-stage stochastic mixed-integer programs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Work on a problem": (bound, value, stability, simulate, commands.info, commands.export),
    "Prepare data": (fit,),
    "Read a run file": (report, commands.verify),
    "Use a run's policy": (decide, evaluate),
    "Set up a machine": (doctor, slurm),
}
for panel, members in _COMMANDS.items():
    for command in members:
        app.command(rich_help_panel=panel)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sbound {importlib.metadata.version('sbound')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass
