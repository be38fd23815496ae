"""The exceptions and the warning that sbound raises."""

import difflib
import warnings
from collections.abc import Iterable


class SboundError(Exception):
    """The base of every error that sbound raises on purpose.

    Catch it to handle `InputError` and `SolverError` together.
    """


class InputError(SboundError):
    """A model, file or option is wrong.

    The message names the cause and the fix. The command prints it and exits with code 2.

    >>> try:
    ...     sbound.Cvar(level=95)
    ... except sbound.InputError as error:
    ...     print(error)
    the level of CVaR (--cvar) must be from 0 to 0.999999, such as 0.95 for the worst 5%, not 95
    """


class SolverError(SboundError):
    """A solver or a worker failed, or two results contradict each other.

    Bounds that cross are such a contradiction. The command prints the message and exits with code 1.
    """


class InputWarning(UserWarning):
    """The input was usable, but something in it deserves a look.

    Probabilities that had to be scaled to sum to 1 are an example. To stop at any such input, call
    `warnings.simplefilter("error", sbound.InputWarning)`.
    """


def warn(message: str) -> None:
    """Give an `InputWarning`."""
    warnings.warn(message, InputWarning, stacklevel=2)


def choices(given: str, allowed: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest match, and what is allowed."""
    names = list(allowed)
    if not names:
        return "There are none."
    near = difflib.get_close_matches(given, names, n=1)
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return (f"Did you mean '{near[0]}'? " if near else "") + f"Choose from: {listed}."
