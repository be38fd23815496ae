"""Keep standard output for the result alone."""

import contextlib
import enum
import json
import os
import sys
from collections.abc import Iterator
from typing import Any, Protocol

from sbound.runtime.signals import STOPPED_EXIT_CODE


class ExitCode(enum.IntEnum):
    DONE = 0
    FAILURE = 1
    BAD_INPUT = 2
    NO_OPTIMUM = 3
    INTERRUPTED = STOPPED_EXIT_CODE


def exit_code(status: str) -> ExitCode:
    """For a command whose result has this status."""
    return {
        "mismatch": ExitCode.FAILURE,
        "infeasible": ExitCode.NO_OPTIMUM,
        "unbounded": ExitCode.NO_OPTIMUM,
        "interrupted": ExitCode.INTERRUPTED,
    }.get(status, ExitCode.DONE)


class Printable(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


def show(result: Printable, as_json: bool) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result, flush=True)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Whatever a model or a library prints, from Python or from C, goes to standard error."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)
