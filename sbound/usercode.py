"""Turn an exception in a user's code into one message that points at their line."""

import os
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sbound.errors import InputError, SboundError

_NOT_THE_USERS = (
    str(Path(__file__).parent) + "/",
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<frozen",
)


loading_model_file = ContextVar("loading_model_file", default=False)
data_folders: ContextVar[tuple[Path, ...]] = ContextVar("data_folders", default=())
"""While a model file loads: the working folder, and then the model's own."""


def data_file(name: str | os.PathLike[str]) -> Path:
    """The file of this name. While a model file loads, one that is not here is looked for beside it."""
    path = Path(name).expanduser()
    found = next((folder for folder in data_folders.get() if os.path.exists(folder / path)), None)  # noqa: PTH110
    return path if found is None or found == Path.cwd() else found / path


class LocatedError(InputError):
    """An input error that already says where it happened."""


def users_line() -> str:
    """The start of a message about the innermost running line that the user wrote."""
    for frame, line in traceback.walk_stack(sys._getframe()):
        if not frame.f_code.co_filename.startswith(_NOT_THE_USERS):
            return f"{frame.f_code.co_filename}, line {line}: "
    return ""


@contextmanager
def blame(context: str) -> Iterator[None]:
    """Report whatever goes wrong inside as bad input, at the innermost line that the user wrote."""
    try:
        yield
    except (LocatedError, MemoryError):
        raise
    except SyntaxError as error:
        raise LocatedError(f"{error.filename}, line {error.lineno}: {error.msg}") from error
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)]
        cause = str(error) if isinstance(error, SboundError) else f"{type(error).__name__}: {error}"
        message = f"{context}: {cause}" if context else cause
        if not theirs:
            raise InputError(message) from error
        raise LocatedError(f"{theirs[-1].filename}, line {theirs[-1].lineno}: {message}") from error
