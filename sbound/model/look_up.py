"""Index an array of expressions by a node's data."""

import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sbound.errors import InputError
from sbound.model.affine import LookUp
from sbound.model.axes import are_whole_numbers
from sbound.model.template import Template
from sbound.model.terms import Terms, common_shape
from sbound.trees.base import Tree
from sbound.trees.fields import Axes
from sbound.trees.labels import repeated

if TYPE_CHECKING:
    from sbound.model.expression import Expression

BY_DATA = object()
"""In an index, the place of a part that depends on the data."""
_WIDEST_LABELS = 1_000_000
_CHECKED_VALUES, _LEAST_CHECKED_NODES = 2**21, 1000
_TRUTHS = {"False": "0", "True": "1"}
_DECIMAL = re.compile(r"-?[0-9]+\.[0-9]+")


def look_up(table: "Expression", key: Sequence[Any], indices: list[Terms], index_axes: Axes) -> "Expression":
    """`table[key]`, with `indices` for the parts that are `BY_DATA`. An index outside the table gives NaN."""
    if any(index.has_columns for index in indices):
        raise InputError("an index holds a variable, which is non-linear; model a choice with m.binary")
    if any(index.shape and table._features.are_tests(index) for index in indices):
        raise InputError("a mask cannot depend on the data; multiply by it instead, as in (x * mask).sum()")
    shape = common_shape(*indices)
    table = _data_axes_first(table, key, must_lead=bool(shape))
    sizes, entry = table.shape[: len(indices)], table.shape[len(indices) :]
    if not (count := math.prod(sizes)):
        raise InputError("the table is empty, so no data can index it")
    for axis, index in enumerate(indices):
        table, indices[axis] = _by_position(table, axis, index)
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


def _by_position(table: "Expression", axis: int, index: Terms) -> tuple["Expression", Terms]:
    """The table, and the position that data selects on an axis. Labels that are whole numbers are keys."""
    features, labels = table._features, table._every_axis[axis]
    labels = labels and tuple(_TRUTHS.get(label, label) for label in labels)
    for label in filter(_DECIMAL.fullmatch, labels or ()):
        raise InputError(f"data cannot look up the key {label}; give the table whole numbers as its keys")
    if not (labels and are_whole_numbers(labels)):
        features.matching.by_position(labels)
        return table, index
    numbers = np.array(labels, float)
    if not np.array_equal(numbers, np.arange(len(numbers))):
        features.matching.use_labels()  # so that table[1] is the entry that data of 1 finds
    if repeated(labels) or np.ptp(numbers) >= _WIDEST_LABELS:
        raise InputError(f"for data to index them, labels must differ, and by less than {_WIDEST_LABELS:,}")
    order, least = np.argsort(numbers), numbers.min()
    rising = table._new(table._terms.rearranged(lambda elements: elements.take(order, axis)), table._axes)
    positions = np.interp(np.arange(least, numbers.max() + 1), numbers[order], np.arange(len(labels)))
    return rising, features.derive(LookUp(positions[:, None]), Terms.of(0.0), index.plus(Terms.of(-least)))


def require_whole_indices(templates: Sequence[Template], tree: Tree) -> None:
    """Refuse a tree whose nodes look up between two entries. Only a stand-in for its data should."""
    for stage, template in enumerate(templates):
        look_ups = [each for each in template.derived if isinstance(each.function, LookUp)]
        if not look_ups:
            continue
        size = tree.layout(stage).size + sum(map(len, template.derived))
        count = min(tree.widths[stage], max(_LEAST_CHECKED_NODES, _CHECKED_VALUES // (tree.stages * size)))
        features = template.features(tree.data(stage, np.arange(count)))
        for index in (argument(features) for each in look_ups for argument in each.arguments[1:]):
            for node, _ in np.argwhere(np.abs(index - np.rint(index)) > 1e-9)[:1]:
                raise InputError(
                    f"{tree.describe(stage, int(node))} looks up a table between two of its entries. "
                    "Give it whole numbers that the table has."
                )
