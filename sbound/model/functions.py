"""NumPy's functions on expressions, beyond the element-wise ones."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbound.errors import InputError
from sbound.trees.fields import Labels
from sbound.trees.labels import axes_of, is_pandas

if TYPE_CHECKING:
    from sbound.model.expression import Expression

Lift: TypeAlias = "Callable[[Any], Expression]"
"""Makes an expression of numbers, or of lists of expressions."""


def call(function: Callable[..., Any], lift: Lift, arguments: Any, keywords: dict[str, Any]) -> Any:
    if function in _DIRECT:
        return _DIRECT[function](lift, *arguments, **keywords)
    return _on_elements(function, lift, *arguments, **keywords)


def elements_of(expression: "Expression") -> NDArray[np.object_]:
    """An array with a single expression in each place."""
    elements, plain = np.empty(expression.shape, object), expression._labelled(())
    for index in np.ndindex(elements.shape):
        elements[index] = plain[index]
    return elements


def _on_elements(function: Callable[..., Any], lift: Lift, /, *arguments: Any, **keywords: Any) -> Any:
    """For a function that only rearranges, adds and multiplies elements, as NumPy can any objects."""
    orders: dict[frozenset[str], list[Labels]] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value] if isinstance(value, list) else tuple(map(plain, value))
        is_expression = hasattr(value, "__array_function__") and not isinstance(value, np.ndarray)
        if is_expression or is_pandas(value):
            for labels in filter(None, value._axes if is_expression else axes_of(value)):
                orders.setdefault(frozenset(labels), []).append(labels)
        return elements_of(value) if is_expression else value

    result = function(*map(plain, arguments), **{key: plain(value) for key, value in keywords.items()})
    for same in orders.values():
        lift(0)._features.matching.pair(same)
    return lift(result) if isinstance(result, np.ndarray) and result.dtype == object else result


def _cumsum(lift: Lift, values: "Expression", *options: Any, **named: Any) -> "Expression":
    sums: Expression = _on_elements(np.cumsum, lift, values, *options, **named)
    return sums._labelled(values._axes) if sums.shape == values.shape else sums


def _transpose(lift: Lift, values: "Expression", axes: Any = None) -> Any:
    return values.T if axes is None else _on_elements(np.transpose, lift, values, axes)


def _choose(lift: Lift, index: Any, table: Any) -> "Expression":
    position, entries = lift(index), lift(table)
    if position.shape and len(entries.shape) > 1:  # each element has its own choices
        chosen = lift(np.eye(len(entries)))[position]
        return sum((chosen[..., at] * entry for at, entry in enumerate(entries)), lift(0))
    return entries[position]


def _mean(lift: Lift, values: Any, axis: int | None = None) -> "Expression":
    total = lift(values).sum(axis)
    return total * (total.size / lift(values).size)


def _dot(lift: Lift, left: Any, right: Any) -> "Expression":
    first, second = lift(left), lift(right)
    return first @ second if first.shape and second.shape else first * second


def _where(lift: Lift, condition: Any, chosen: Any, otherwise: Any) -> "Expression":
    holds, first, second = lift(condition), lift(chosen), lift(otherwise)
    if holds._terms.has_columns:
        raise InputError("the condition of numpy.where holds a variable; model a choice with m.binary")
    if not (first._terms.has_columns or second._terms.has_columns):
        return holds._of_data("numpy.where of", np.where, holds, first, second)  # these may be infinite
    holds = holds._of_data("numpy.where of", np.not_equal, holds, 0)
    return holds * first + (1 - holds) * second


def _clip(lift: Lift, values: Any, low: Any = None, high: Any = None) -> Any:
    raised = values if low is None else np.maximum(values, low)
    return raised if high is None else np.minimum(raised, high)


def _round(lift: Lift, values: Any, decimals: int = 0) -> Any:
    return np.rint(values * 10.0**decimals) / 10.0**decimals


def _extreme(pairwise: np.ufunc, lift: Lift, values: Any, axis: int | None = None) -> Any:
    plain = values._labelled(())
    found = functools.reduce(pairwise, plain.reshape(-1) if axis is None else np.moveaxis(plain, axis, 0))
    return found._labelled(values.sum(axis)._axes)


_DIRECT: dict[Callable[..., Any], Callable[..., Any]] = {
    np.sum: lambda lift, values, axis=None: values.sum(axis),
    np.mean: _mean,
    np.cumsum: _cumsum,
    np.choose: _choose,
    np.transpose: _transpose,
    np.dot: _dot,
    np.where: _where,
    np.clip: _clip,
    np.round: _round,
    np.max: functools.partial(_extreme, np.maximum),
    np.min: functools.partial(_extreme, np.minimum),
}
