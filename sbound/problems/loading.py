"""Turn whatever names a problem into one."""

import os
from collections.abc import Mapping
from pathlib import Path

from sbound.errors import InputError
from sbound.formats.smps import is_smps, read_smps
from sbound.formats.sof import is_sof, read_sof
from sbound.formats.tables.frames import Table, file_of
from sbound.model.problem import Problem
from sbound.problems import catalogue
from sbound.problems.clearing.reader import is_clearing, read_clearing
from sbound.problems.other_tree import on_table
from sbound.problems.python_file import read_python
from sbound.problems.settings import reseeded
from sbound.runtime.mpi import join_world
from sbound.storage.outside import file_digest


def load(
    source: str | os.PathLike[str],
    *,
    seed: int | None = None,
    settings: Mapping[str, object] | None = None,
    tree: "Table | None" = None,
) -> Problem:
    """Build the problem that `source` names, as the commands do with their PROBLEM.

    `source` is a built-in name, a Python file, an SMPS folder or one of its files, a .sof.json file, or a
    factory's parameters. A Python file is run. `seed` and `settings` choose the instance of a built-in or
    Python problem, and `tree` is a CSV or HDF5 file, or a pandas frame, that takes the place of its own tree.

    >>> sbound.load("mls-10-5", seed=1, settings={"heuristic": False}).tree
    <SeededTree: 5 stages, 10,000 scenarios>
    """
    join_world()  # the master alone reads files
    name, settings = os.fspath(source), dict(settings or {})
    origin = {"source": name, "seed": seed, "settings": settings}
    built_in = isinstance(source, str) and catalogue.is_built_in(name) and not _names_a_file(name)
    if built_in:
        problem = catalogue.build(name, seed, settings)
    else:
        path = Path(name).expanduser()
        try:
            problem = _read(path, name, seed, settings, has_tree=tree is not None)
            origin |= {"source": str(path.resolve()), "code": code_digest(path)}
            if origin["code"]:
                origin["folder"] = str(Path.cwd())  # where the names of its data files start from
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror}") from None
    if tree is not None:
        problem = on_table(problem, tree, built_in)
        if (table := file_of(tree)) is None:  # no run file could load it again
            problem.origin = None
            return problem
        origin["tree"] = str(table.resolve())
    problem.origin, problem.defaults = origin, problem.defaults or {}
    return problem


def code_digest(path: Path) -> str | None:
    """For a file that runs when it is loaded, what identifies its text."""
    return file_digest(path) if path.suffix.lower() == ".py" else None


def _names_a_file(name: str) -> bool:
    """A folder such as `mls-data` is a path; one named `mls-10-5` needs ./ before it."""
    return not name.split("-")[-1].isdigit() and Path(name).exists()


def _read(path: Path, name: str, seed: int | None, settings: dict[str, object], has_tree: bool) -> Problem:
    if not name or not path.exists():
        raise catalogue.unknown(name)
    if path.suffix.lower() == ".py" and path.is_file():
        return read_python(path, seed, settings, has_tree)
    if path.suffix.lower() in (".csv", ".tsv", ".h5", ".hdf5"):
        raise InputError(f"{name} holds no model. If it is a tree, name a problem and add --tree {name}")
    if is_sof(path):
        kind, read = "a StochOptFormat", read_sof
    elif is_smps(path):
        kind, read = "an SMPS", read_smps
    elif is_clearing(path):
        kind, read = "a clearing-function", read_clearing
    else:
        raise InputError(
            f"{name} is of no known kind; give a .py file, a .sof.json file, "
            "an SMPS folder or one of its files, or a factory's parameters as NAME:VALUE lines"
        )
    if settings:
        raise InputError(f"{name} is {kind} problem, which takes no settings")
    if has_tree:
        raise InputError(f"{name} is {kind} problem, whose tree is part of it; leave out --tree")
    return reseeded(read(path), seed, name)
