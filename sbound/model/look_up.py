"""Index an array of expressions by a node's data."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbound.errors import InputError
from sbound.model.affine import LookUp
from sbound.model.axes import are_whole_numbers
from sbound.model.terms import Terms, common_shape
from sbound.trees.fields import Axes
from sbound.trees.labels import labels_of, listed

if TYPE_CHECKING:
    from sbound.model.expression import Expression

BY_DATA = object()
"""In an index, the place of a part that depends on the data."""


def look_up(table: "Expression", key: Sequence[Any], indices: list[Terms], index_axes: Axes) -> "Expression":
    """`table[key]`, with `indices` for the parts that are `BY_DATA`. An index outside the table gives NaN."""
    if any(index.has_columns for index in indices):
        raise InputError("an index holds a variable, which is non-linear; model a choice with m.binary")
    shape = common_shape(*indices)
    table = _data_axes_first(table, key, must_lead=bool(shape))
    sizes, entry = table.shape[: len(indices)], table.shape[len(indices) :]
    if not (count := math.prod(sizes)):
        raise InputError("the table is empty, so no data can index it")
    _require_positions(table, table._axes[: len(indices)])
    axes = (*(index_axes or [None] * len(shape)), *table._every_axis[len(indices) :])

    def read(numbers: Any) -> "Expression":
        """The row of `numbers` for each index, on a last axis."""
        function = LookUp(np.array(numbers).reshape(*sizes, -1))
        places = Terms.of(np.arange(function.table.shape[-1], dtype=float))
        spread = (index.rearranged(lambda elements: elements[..., None]) for index in indices)
        return table._new(table._features.derive(function, places, *spread))

    if table._terms.has_columns or table._terms.has_features:
        found = read(np.eye(count)) @ table._labelled(()).reshape(count, -1)
    else:
        found = read(table._terms.coefficient.sum(axis=-1))
    return found.reshape((*shape, *entry))._labelled(axes)


def _data_axes_first(table: "Expression", key: Sequence[Any], must_lead: bool) -> "Expression":
    """The table after the other parts of the index are applied."""
    if not all(item is BY_DATA or isinstance(item, int | np.integer | str | slice) for item in key):
        raise InputError("beside data, an index takes only positions, labels and slices; index twice")
    table = table[tuple(slice(None) if item is BY_DATA else item for item in key)]
    remaining = [item for item in key if item is BY_DATA or isinstance(item, slice)]
    looked_up = [axis for axis, item in enumerate(remaining) if item is BY_DATA]
    if must_lead and looked_up != list(range(len(looked_up))):
        raise InputError("an array of data can only index the first axes of a table; transpose the table")
    order = [*looked_up, *(axis for axis in range(len(table.shape)) if axis not in looked_up)]
    terms = table._terms.rearranged(lambda elements: elements.transpose(order))
    return table._new(terms, tuple(table._every_axis[axis] for axis in order))


def _require_positions(table: "Expression", axes: Axes) -> None:
    """Data gives a position. Labels that are other numbers would read as if it gave one of them."""
    for labels in filter(None, axes):
        if are_whole_numbers(labels) and labels != labels_of(range(len(labels))):
            raise InputError(
                f"data indexes a table by position, from 0, but this one has the labels {listed(labels)}. "
                "Give it as a plain array, and shift the data."
            )
        table._features.matching.by_position(labels)
