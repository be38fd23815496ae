"""The one rule for probabilities that should sum to 1."""

import warnings
from collections.abc import Callable, Iterable

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.errors import InputError, InputWarning

ROUNDING_ALLOWED = 0.01


def refuse_misspelt(fields: Iterable[str], spelling: str) -> None:
    """Read as a data field, misspelt probabilities would silently leave the chances equal."""
    for name in fields:
        if name != spelling and str(name).lower() in ("probability", "probabilities", "prob", "probs"):
            raise InputError(f"'{name}' would be a data field; write '{spelling}', or give it another name")


def normalise_groups(values: Floats, group: Ints, describe: Callable[[int], str]) -> Floats:
    """Scale each group to sum to 1. Up to 1% off earns a warning, and more is an error."""
    bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
    if len(bad):
        where = describe(int(group[bad[0]]))
        raise InputError(f"{where}: a probability is {values[bad[0]]:g}; it must lie between 0 and 1")
    total = sum_by(group, values, 0)[group]
    worst = int(np.argmax(np.abs(total - 1)))
    off = abs(total[worst] - 1)
    if off > 1e-6:
        found = f"{describe(int(group[worst]))}: the probabilities sum to {total[worst]:.10g}"
        if off > ROUNDING_ALLOWED + 1e-9:
            raise InputError(f"{found}; make them sum to 1")
        warnings.warn(f"{found}; they were scaled to sum to 1", InputWarning, stacklevel=2)
    return values / total


def normalise(values: Floats, where: str) -> Floats:
    """`normalise_groups` for a single distribution."""
    if values.ndim != 1 or not len(values):
        raise InputError(f"{where}: give the probabilities as a list with one number per outcome")
    return normalise_groups(values, np.zeros(len(values), np.int64), lambda _: where)


def given_parent(reach: Floats, parents_reach: Floats, parent: Ints) -> Floats:
    """Each node's probability given its parent, from the probabilities of reaching the two.

    Below a parent that is never reached any split is right, so it is even.
    """
    even, above = 1 / np.bincount(parent)[parent], parents_reach[parent]
    conditional: Floats = np.divide(reach, above, out=even, where=above > 0)
    return conditional
