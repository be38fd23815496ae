"""`sbound report`."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from sbound.cli.arguments import Json
from sbound.report.as_json import as_json as json_of
from sbound.report.contents import contents
from sbound.report.page import require_page, write_page
from sbound.report.terminal import render

WIDTHS = (60, 100)


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="FILE.h5...", help="A run file, or several to compare.")
    ],
    html: Annotated[
        Path | None,
        typer.Option(metavar="OUT.html", help="Also write one page with charts, which needs no network."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show what a run has found, even while it is going. No model is loaded."""
    if html:
        require_page(html)
    chapters = contents(runs)
    if html:
        write_page(chapters, html)
    width = min(max(shutil.get_terminal_size().columns, WIDTHS[0]), WIDTHS[1])
    print(json_of(runs) if as_json else render(chapters, width, sys.stdout.encoding), flush=True)
