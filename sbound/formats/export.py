"""Write a problem in the format that a file's name asks for."""

import contextlib
import os
from pathlib import Path

from sbound.core.options import require_problem
from sbound.errors import InputError
from sbound.formats.extensive_form import with_risk_as_states, write_extensive_form
from sbound.formats.smps import is_smps, locate, write_smps
from sbound.formats.tables import tree_for_tables, write_tree_table
from sbound.model.problem import Problem


def export(problem: Problem, out: str | os.PathLike[str]) -> None:
    """Write a problem, or its tree, in the format that the name `out` asks for.

    A .csv or .h5 file gets the tree as a table, an .mps or .lp file the extensive form, and a folder the
    whole problem as SMPS. The tree must be finite. A file that the problem was read from is never replaced.

    Risk settings become more variables and rows, so that the file has the problem's optimum. Of them, SMPS
    can hold only `Cvar`.

    >>> sbound.export(sbound.load("mls-2-3"), "lots")
    >>> sbound.load("lots").tree.scenarios
    4
    >>> sbound.export(sbound.load("mls-2-3").with_risk(sbound.Cvar(0.9, 0.5)), "cautious.lp")
    """
    require_problem(problem)
    problem.require_finite_tree("an export")
    path = Path(out).expanduser()
    suffix = path.suffix.lower()
    protect_sources(problem, path)
    if suffix in (".csv", ".h5", ".hdf5"):
        write_tree_table(tree_for_tables(problem), path)
    elif suffix in (".mps", ".lp"):
        write_extensive_form(problem, path)
    elif os.fspath(out) and (not suffix or os.fspath(out).endswith("/") or os.path.isdir(path)):  # noqa: PTH112
        if problem.risk.nested or problem.risk.profiles:
            raise InputError(
                "SMPS has no place for nested CVaR or dominance limits, whose rows join several scenarios; "
                "export the extensive form, to an .mps or .lp file"
            )
        write_smps(with_risk_as_states(problem), path)
    else:
        raise InputError(
            f"cannot export to '{out}'; name a .csv or .h5 file for the tree, an .mps or .lp file for the "
            "extensive form, or a folder for SMPS. If a new folder's name has a dot, make the folder first."
        )


def protect_sources(problem: Problem, out: Path) -> None:
    """Refuse to write over an input: a core file may end in .mps, and a tree table in .csv or .h5."""
    origin = problem.origin or {}
    named = [origin.get("source"), origin.get("tree"), *origin.get("settings", {}).values()]
    named.append(problem.tree.source)
    sources = [Path(name) for name in named if isinstance(name, str)]
    with contextlib.suppress(InputError):
        if sources and is_smps(sources[0]):
            sources += locate(sources[0])
    for source in sources:
        with contextlib.suppress(OSError, ValueError):
            if out.is_file() and out.samefile(source):
                raise InputError(f"the problem is read from {out}, so it was left alone; name another file")
