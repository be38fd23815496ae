"""Piecewise-linear functions of variables, in the incremental formulation.

The segments fill from left to right, and a binary lets each one start once the one before is full. Every
vertex of the linear relaxation has whole binaries, whatever the function's shape.
"""

from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from sbound.arrays import Floats, Shape
from sbound.errors import InputError
from sbound.model.expression import Expression, fits

if TYPE_CHECKING:
    from sbound.model.stage import Stage


def add_piecewise(
    m: "Stage", name: str, argument: Expression, breakpoints: Expression, values: Expression
) -> Expression:
    breakpoints, values = _for_each_element(argument, breakpoints, values)
    _require_shapes(name, argument.shape, breakpoints.shape, values.shape)
    points = _ordered_numbers(name, breakpoints)
    if values._terms.has_columns:
        raise InputError(f"the values of '{name}' hold a variable, which is non-linear; give numbers or data")
    if not np.isfinite(values._terms.coefficient).all():
        raise InputError(f"the values of '{name}' must be finite")

    segments = points.shape[-1] - 1
    axes = argument._axes if argument._axes and argument._features.matching.prefers_labels() else ()
    elements = [labels or size for size, labels in zip_longest(argument.shape, axes)]
    fill = m.variable(f"{name}_fill", (*elements, segments), upper=1)
    m.add(argument == (fill * np.diff(points)).sum(-1) + points[..., 0], name)
    if segments > 1:
        passed = m.binary(f"{name}_passed", (*elements, segments - 1))
        m.add(passed <= fill[..., :-1], f"{name} full")
        m.add(fill[..., 1:] <= passed, f"{name} started")
    return values[..., 0] + (fill * (values[..., 1:] - values[..., :-1])).sum(-1)


def _for_each_element(argument: Expression, *tables: Expression) -> list[Expression]:
    """The tables without labels, and with all axes but the last in the order of the argument's."""
    points = [each._axes[-1] for each in tables if each._axes]
    argument._features.matching.pair([labels for labels in points if labels])
    target = (*argument.shape, 1), (*argument._every_axis, None)
    plain_last = (each._labelled(each._axes and (*each._axes[:-1], None)) for each in tables)
    return [argument._new(each._arranged(*target)[0]) for each in plain_last]


def _require_shapes(name: str, argument: Shape, breakpoints: Shape, values: Shape) -> None:
    if not breakpoints or breakpoints[-1] < 2:
        raise InputError(f"'{name}' needs a list of at least two breakpoints, the ends of its range included")
    if values[-1:] != breakpoints[-1:]:
        raise InputError(
            f"'{name}' has {breakpoints[-1]} breakpoints, and values of shape {values}; "
            "give the function's value at each breakpoint, not a slope for each segment"
        )
    for what, shape in (("breakpoints", breakpoints), ("values", values)):
        if not fits(shape[:-1], argument):
            raise InputError(
                f"the argument of '{name}' has shape {argument}, and its {what} {shape}; give one list for "
                f"all elements, or the shape {(*argument, shape[-1])}"
            )


def _ordered_numbers(name: str, breakpoints: Expression) -> Floats:
    terms = breakpoints._terms
    if terms.has_columns or terms.has_features:
        raise InputError(
            f"the breakpoints of '{name}' must be plain numbers. To move or stretch them with the data, "
            "shift or divide the argument instead."
        )
    points: Floats = terms.coefficient.sum(axis=-1)
    if not np.isfinite(points).all():
        raise InputError(
            f"the breakpoints of '{name}' must be finite; end them at the least and the most that the "
            "argument can be"
        )
    for *element, at in np.argwhere(np.diff(points) < 0)[:1]:
        first, second = points[tuple(element)][at : at + 2]
        raise InputError(
            f"the breakpoints of '{name}' must be in increasing order, but {second:.12g} follows {first:.12g}"
        )
    return points
