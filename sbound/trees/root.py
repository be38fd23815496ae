"""The data that a user gives for the root, which is one node and so has no outcomes."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sbound.errors import InputError, InputWarning
from sbound.trees.base import Tree
from sbound.trees.labels import LabelReader, Numbers

_FIX = (
    "For a random start, put the outcomes in a stage of their own, after a root that decides nothing. "
    "An IndependentTree adds that root if random_start=True."
)


def root_values(root: Mapping[str, Any] | None, reader: LabelReader) -> dict[str, Numbers]:
    """The one value of each field."""
    given: Any = root if hasattr(root, "items") else root or {}
    if not hasattr(given, "items"):
        raise InputError(
            f"root must map each field to its one value, as in root={{'d': 2}}, not {root!r:.60}"
        )
    fields = {}
    for name, value in given.items():
        if hasattr(value, "rvs"):
            raise InputError(f"root field '{name}' is a distribution, but the root is one node. {_FIX}")
        fields[name] = reader.value(value, f"root field '{name}'")
        if name == "probability" and fields[name].values.size > 1:
            raise InputError(f"the root is one node, so it takes no list of probabilities. {_FIX}")
    return fields


def root_of(tree: Tree) -> dict[str, Numbers]:
    """A tree's root, as `root=` takes it."""
    layout = tree.layout(0)
    fields = layout.unpack(tree.data(0, np.zeros(1, np.int64))[0])
    return {name: Numbers(values, layout.axes_of(name)) for name, values in fields.items()}


def warn_of_outcomes_at_root(tree: Tree, stages: Iterable[object]) -> None:
    """Notice a root field that looks like a list of outcomes: it has one more axis than at any later stage.

    A model may really read it so, which is why this is no error. `stages` is what the tree was built from.
    Only mappings are a user's own spelling; file readers and generators pass factors.
    """
    parts = (part for entry in stages for part in (entry if isinstance(entry, Sequence) else [entry]))
    listed = {name for part in parts if isinstance(part, Mapping) for name in part}
    for name, shape in tree.layout(0).shapes.items():
        if name not in listed or not shape or shape[0] < 2:
            continue
        later = {tree.layout(stage).shapes.get(name) for stage in range(1, tree.stages)} - {None}
        if later == {shape[1:]}:
            warnings.warn(
                f"root field '{name}' is read as one array of shape {shape}, and not as {shape[0]} outcomes, "
                f"though it is {f'of shape {shape[1:]}' if shape[1:] else 'a number'} at every later stage. "
                f"The root is one node, so give it one value. {_FIX} If the array is meant, give it a name "
                "of its own.",
                InputWarning,
                stacklevel=3,
            )
