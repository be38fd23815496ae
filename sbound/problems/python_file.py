"""Load a problem from a user's Python file."""

import contextlib
import io
import sys
import tokenize
import types
from collections.abc import Mapping
from pathlib import Path

from sbound.errors import InputError
from sbound.formats.pyomo.library import REMEDIES, import_mpisppy_without_mpi
from sbound.formats.pyomo.module import ENTRY_POINTS, read_module
from sbound.formats.text import read_text
from sbound.model.problem import Problem
from sbound.problems.settings import call_with_settings, reseeded
from sbound.usercode import blame, data_folders, loading_model_file

_MODULE = "__sbound_model__"


def read_python(
    path: Path, seed: int | None, settings: Mapping[str, object], has_tree: bool = False
) -> Problem:
    """The file defines `problem`: a Problem, or a function that takes settings and returns one.

    Or else it is an mpi-sppy model module. If its code opens a file that is not in the working folder, it
    runs again in its own.
    """
    whole, here = path.resolve(), Path.cwd()
    token = data_folders.set((here, whole.parent))
    try:
        return _run(path, seed, settings, has_tree)
    except InputError as error:
        if here == whole.parent or not _lacks_file(error):
            raise
        with contextlib.chdir(whole.parent):
            return _run(whole, seed, settings, has_tree)
    finally:
        data_folders.reset(token)


def _lacks_file(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, FileNotFoundError) or _lacks_file(error.__cause__))


def _run(path: Path, seed: int | None, settings: Mapping[str, object], has_tree: bool) -> Problem:
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path.resolve())
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)  # as for a script, so that it can import its neighbours
    arguments, sys.argv = sys.argv, [str(path)]
    outer = sys.modules.get(_MODULE)  # a model file may load another
    sys.modules[_MODULE] = module  # dataclasses look their module up
    token = loading_model_file.set(True)
    try:
        with blame(""):
            _execute(path, module)
            problem = _pick(module, path, seed, settings, has_tree)
    except SystemExit:
        raise InputError(
            f'{path} exits as it loads; put that part under if __name__ == "__main__":'
        ) from None
    finally:
        loading_model_file.reset(token)
        sys.argv = arguments
        del sys.modules[_MODULE]  # with no module to import, its functions travel to the workers by value
        if outer:
            sys.modules[_MODULE] = outer
    if problem.name == Problem.name:
        problem.name = path.stem
    return problem


def _execute(path: Path, module: types.ModuleType) -> None:
    code = compile(_source(path), str(path), "exec", dont_inherit=True)
    if any(name in ENTRY_POINTS or name.startswith("mpisppy") for name in code.co_names):
        import_mpisppy_without_mpi()
    try:
        exec(code, vars(module))
    except ModuleNotFoundError as error:
        if error.name in REMEDIES:
            raise InputError(f"{path}: {REMEDIES[error.name]}") from None
        raise


def _source(path: Path) -> str:
    """Python's own rules, and then what editors save besides: UTF-16 and legacy code pages."""
    raw = path.read_bytes()
    try:
        if b"\0" not in raw:
            return raw.decode(tokenize.detect_encoding(io.BytesIO(raw).readline)[0])
    except (SyntaxError, UnicodeError):
        pass
    return read_text(path)


def _pick(
    module: types.ModuleType, path: Path, seed: int | None, settings: Mapping[str, object], has_tree: bool
) -> Problem:
    names = vars(module)
    found = names.get("problem")
    if callable(found):
        return call_with_settings(found, [], seed, settings, str(path))
    problems = (
        [found] if isinstance(found, Problem) else [v for v in names.values() if isinstance(v, Problem)]
    )
    if not problems and any(name in names for name in ENTRY_POINTS):
        if has_tree:  # its stages hold expected costs and merged fields, which suit its own scenarios alone
            raise InputError(f"{path} is an mpi-sppy module, whose tree is part of it; leave out --tree")
        return read_module(module, str(path), seed, settings)
    if len(problems) != 1:
        raise InputError(f"{path} must define `problem`: an sbound.Problem, or a function that returns one")
    if settings:
        raise InputError(f"{path} takes no settings; to take some, make `problem` a function with keywords")
    return reseeded(problems[0], seed, str(path))
