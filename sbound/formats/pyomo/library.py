"""Import Pyomo and mpi-sppy, which are optional."""

import contextlib
import importlib
import io
import sys
from typing import Any

from sbound.errors import InputError

REMEDIES = {
    "pyomo": "Pyomo is not installed; install sbound's extra 'pyomo'",
    "mpisppy": "mpi-sppy is not installed; install it and sbound's extra 'pyomo'",
}


def optional(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = (error.name or "").partition(".")[0]
        if package not in REMEDIES:
            raise
        raise InputError(REMEDIES[package]) from None


def import_mpisppy_without_mpi() -> None:
    """Make mpi-sppy use its own stand-in for MPI, and keep its greeting out of the output.

    One process reads the model. Real MPI may be missing, and under a launcher a broadcast would never end.
    """
    real = sys.modules.get("mpi4py.MPI")
    sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]  # this makes its import fail
    try:
        with contextlib.suppress(ImportError), contextlib.redirect_stdout(io.StringIO()):
            importlib.import_module("mpisppy")
    finally:
        del sys.modules["mpi4py.MPI"]
        if real:
            sys.modules["mpi4py.MPI"] = real
