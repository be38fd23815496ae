"""`sbound decide` and `sbound evaluate`."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from sbound import text
from sbound.api.policy.decision import Decision
from sbound.api.policy.stored_policy import StoredPolicy
from sbound.api.replay import load_for_run
from sbound.cli.arguments import Json, MovedProblem, MovedTree, Quiet, Workers, named_numbers, option
from sbound.cli.output import exit_code, show, stdout_to_stderr
from sbound.cli.progress import progress_display
from sbound.errors import InputWarning
from sbound.report.back_test import back_test
from sbound.report.contents import contents
from sbound.report.page import require_page, write_page
from sbound.storage.result import by_label
from sbound.storage.stored_run import StoredRun

RunFile = Annotated[Path, typer.Argument(metavar="RUN.h5", help="A run file.", show_default=False)]


@dataclass(frozen=True)
class _Shown:
    decision: Decision
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        names = ("stage", "variables", "objective", "marginal_values", "duals")
        return {name: getattr(self.decision, name) for name in names} | {"notes": self.notes}

    def __str__(self) -> str:
        decision = self.decision
        lines = [
            f"stage {decision.stage}, with an objective of {text.value(decision.objective)} in this stage"
        ]
        for title, named in (
            ("decisions", decision.variables),
            (
                "marginal values: the change in the objective for one more unit of a state",
                decision.marginal_values,
            ),
            ("duals: the same for one more unit on a row's right-hand side", decision.duals),
        ):
            if rows := [
                [f"  {label}", f"{round(each, 9) + 0.0:.8g}"] for label, each in by_label(named).items()
            ]:
                lines += ["", title, *text.table(rows)]
        return "\n".join(lines)


def decide(
    run: RunFile,
    observed: Annotated[
        Path,
        typer.Argument(
            metavar="OBSERVED.csv",
            help="The data so far: a column `stage` and one for each field, with a row for each stage.",
            show_default=False,
        ),
    ],
    state: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A state as the last stage finds it, such as stock=40, stock=[5,0] or 'stock[bolts]=5'; "
            "repeatable. Others are as the policy would have left them.",
        ),
    ] = None,
    problem: MovedProblem = None,
    tree: MovedTree = None,
    as_json: Json = False,
) -> None:
    """Give the policy's decision for the last observed stage, with its marginal values."""
    states = named_numbers(state, "--state")
    with stdout_to_stderr():
        decision, notes = _load(run, problem, tree)._decide_from_table(observed, states)
        for note in notes:
            warnings.warn(note, InputWarning, 1)
        shown = _Shown(decision, notes)
        shown.to_dict()  # finding marginal values may run the model, which may print
    show(shown, as_json)


def evaluate(
    run: RunFile,
    other: Annotated[
        Path | None, typer.Argument(metavar="[OTHER.h5]", help="Another run, to compare on the same paths.")
    ] = None,
    paths: Annotated[
        Path | None,
        option("Paths", "A table with the columns `path` and `stage`, and the data.", "PATHS.csv"),
    ] = None,
    sample: Annotated[
        int | None, option("Paths", "New paths to draw from the tree's distributions. Default: 500.", "N")
    ] = None,
    sample_seed: Annotated[int, option("Paths", "The seed of the sample.")] = 0,
    decisions: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="A file for every decision of the first run.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write the runs' report, with this result first.")
    ] = None,
    problem: MovedProblem = None,
    tree: MovedTree = None,
    workers: Workers = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Back-test a run's policy on your paths, or on a new sample. The result is not certified."""
    if html:
        require_page(html)
    with stdout_to_stderr():
        policy, against = _load(run, problem, tree), _load(other, problem, None) if other else None
        with progress_display(f"following the policy of {run}", quiet) as progress:
            result = policy.evaluate(
                paths,
                sample=sample,
                against=against,
                decisions=decisions,
                sample_seed=sample_seed,
                workers=workers,
                progress=progress,
            )
    show(result, as_json)
    if html:
        write_page([back_test(result), *contents([run, other] if other else [run])], html)
    raise typer.Exit(exit_code(result.status))


def _load(run: Path, problem: str | None, tree: Path | None) -> StoredPolicy:
    stored = StoredRun.read(run)
    loaded = load_for_run(stored, problem, tree)
    return StoredPolicy(stored, loaded, lambda: loaded)
