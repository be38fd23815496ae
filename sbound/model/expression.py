"""Arrays of linear expressions, which behave like NumPy arrays."""

import math
import operator
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import ArrayLike, DTypeLike, NDArray
from scipy import sparse

from sbound.arrays import Shape
from sbound.errors import InputError
from sbound.model import foreign, functions
from sbound.model.axes import located
from sbound.model.look_up import BY_DATA, look_up
from sbound.model.terms import Features, Terms, broadcast_shape
from sbound.trees.fields import Axes, Labels
from sbound.trees.labels import axes_of, is_pandas, label_text, labels_of
from sbound.usercode import users_line

Operand: TypeAlias = "Expression | Constraint | ArrayLike | Sequence[Expression | float] | Mapping[Any, Any]"

_LINEARISE = "sbound takes linear models only; rewrite it with extra variables and rows."
_HINTS = {
    "after": " Use its .before or .after.",
    "ppf": " Give a distribution to the tree as a field, and read it from m.data.",
    "toarray": " Multiply by it with @, or use its .toarray().",
}
_OPERATORS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.matmul: operator.matmul,
    np.less_equal: operator.le,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.less: operator.lt,
    np.greater: operator.gt,
    np.negative: operator.neg,
    np.positive: operator.pos,
}


class Expression:
    """An array of expressions that are linear in the variables. Their coefficients may depend on the data.

    A `Stage` gives variables and data fields as expressions. They broadcast like NumPy arrays, and take
    indexing, arithmetic, `@` and functions such as `numpy.cumsum`. A comparison with `<=`, `>=` or `==` makes
    a row for `Stage.add`. A product of two variables raises `InputError`.

    >>> def stage(m):
    ...     ship = m.variable("ship", (2, 3))
    ...     m.add(ship.sum(axis=0) >= [4, 5, 6])
    ...     m.minimize(([1, 2] @ ship).sum())
    ...     print(ship.T, ship[0])
    >>> problem = sbound.Problem(stage, sbound.SeededTree([]))
    <Expression of shape (3, 2)> <Expression of shape (3,)>

    An axis with labels is indexed by them. It is matched by label with other labelled expressions, and with
    dictionaries and pandas's Series and frames. Data can be an index too, and `@` takes a sparse matrix.

    >>> def stage(m):
    ...     make = m.variable("make", ["bolts", "nuts"], lower={"nuts": 5, "bolts": 2})
    ...     m.minimize(make @ {"nuts": 1, "bolts": 10} + make["nuts"])
    >>> result = sbound.bound(sbound.Problem(stage, sbound.SeededTree([])), "extensive", workers=1)
    >>> result.upper, result.first_stage
    (30.0, {'make': {'bolts': 2.0, 'nuts': 5.0}})
    """

    def __init__(self, terms: Terms, features: Features, axes: Axes = ()) -> None:
        self._terms = terms
        self._features = features
        self._axes = axes if any(axes) else ()

    @property
    def shape(self) -> Shape:
        """The length of each axis; `()` for a single expression."""
        return self._terms.shape

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def T(self) -> "Expression":
        """The same elements with the axes reversed."""
        return self._new(self._terms.rearranged(np.transpose), self._axes[::-1])

    def reshape(self, *shape: Any) -> "Expression":
        """The same elements in another shape, as `numpy.reshape` arranges them, and without labels."""
        self._features.matching.by_position(*self._axes)
        return self._new(self._terms.rearranged(lambda elements: elements.reshape(*shape)))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Expression":
        """The sum of all elements, or the sums along `axis`."""
        every = tuple(range(len(self.shape)))
        summed = every if axis is None else normalize_axis_tuple(axis, len(every))
        kept = tuple(labels for at, labels in enumerate(self._axes) if at not in summed)
        return self._new(self._terms.summed(summed), kept)

    def __getitem__(self, key: Any) -> "Expression":
        items, axes = key if isinstance(key, tuple) else (key,), self._axes
        if any(map(_is_symbolic, items)):
            indices, axes = _matched([self._lift(item) for item in items if _is_symbolic(item)])
            return look_up(self, [BY_DATA if _is_symbolic(item) else item for item in items], indices, axes)
        if axes or not all(map(_is_position, items)):
            key, axes = located(key, self.shape, self._every_axis, self._features.matching)
        return self._new(self._terms.rearranged(lambda elements: elements[key]), axes)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("a single expression has no length")
        return self.shape[0]

    def __iter__(self) -> Iterator["Expression"]:
        self._features.matching.by_position(*self._axes[:1])
        plain = self._labelled((None, *self._axes[1:]))
        return (plain[index] for index in range(len(self)))

    def __add__(self, other: Operand) -> "Expression":
        (left, right), axes = _matched([self, self._lift(other)])
        return self._new(left.plus(right), axes)

    __radd__ = __add__

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __pos__(self) -> "Expression":
        return self

    def __sub__(self, other: Operand) -> "Expression":
        return self + -self._lift(other)

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __mul__(self, other: Operand) -> "Expression":
        (terms, factor), axes = _matched([self, self._lift(other)])
        if factor.has_columns:
            terms, factor = factor, terms
        if factor.has_columns:
            raise InputError(f"a product of two variables is non-linear. {_LINEARISE}")
        return self._new(self._features.multiply(terms, factor), axes)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> "Expression":
        return self * self._of_data("division by", np.reciprocal, other)

    def __floordiv__(self, other: Operand) -> "Expression":
        return self._of_data("rounding", np.floor_divide, self, other)

    def __mod__(self, other: Operand) -> "Expression":
        return self._of_data("the remainder of", np.mod, self, other)

    def __rtruediv__(self, other: Operand) -> "Expression":
        return self._lift(other) / self

    def __pow__(self, other: Operand) -> "Expression":
        return self._of_data("a power of", np.power, self, other)

    def __rpow__(self, other: Operand) -> "Expression":
        return self._of_data("a power of", np.power, other, self)

    def __abs__(self) -> "Expression":
        return self._of_data("the absolute value of", np.abs, self)

    def __matmul__(self, other: Operand) -> "Expression":
        if sparse.issparse(other):
            _require_product(self.shape, other.shape)
            return self.T._combined(other.T).T
        right = self._lift(other)
        if self.shape and right.shape:
            right = right._along(self._every_axis[-1], self.shape[-1])
        _require_product(self.shape, right.shape)
        first, second = self._labelled(()), right._labelled(())
        product = (first * second).sum(-1) if len(right.shape) == 1 else (first[..., None] * second).sum(-2)
        return product._labelled(self._every_axis[:-1] + right._every_axis[1:])

    def __rmatmul__(self, other: Operand) -> "Expression":
        if sparse.issparse(other):
            _require_product(other.shape, self.shape)
            return self._combined(other)
        return self._lift(other) @ self

    def __le__(self, other: Operand) -> "Constraint":
        return self._compare(other, at_most=True, at_least=False)

    def __ge__(self, other: Operand) -> "Constraint":
        return self._compare(other, at_most=False, at_least=True)

    def __eq__(self, other: Operand) -> "Constraint":  # type: ignore[override]
        return self._compare(other, at_most=True, at_least=True)

    def __lt__(self, other: Operand) -> "Expression":
        return self._test(np.less, other)

    def __gt__(self, other: Operand) -> "Expression":
        return self._test(np.greater, other)

    def __ne__(self, other: Operand) -> "Expression":  # type: ignore[override]
        return self._test(np.not_equal, other)

    def __bool__(self) -> NoReturn:
        raise InputError(
            "an expression has no value while the model is built, because one stage serves many nodes. "
            "Use arithmetic, numpy.where or numpy.maximum on data, not if, max, range, float or math."
        )

    __float__ = __int__ = __round__ = __bool__

    def __index__(self) -> NoReturn:
        self._features.was_index = True
        raise InputError(
            "an expression has no value while the model is built, so it cannot be a count or a position. "
            "To look up by data, write numpy.choose(m.data.regime, table)."
        )

    def __hash__(self) -> NoReturn:
        self._features.was_index = True
        raise TypeError("unhashable type: 'Expression'")

    def __setitem__(self, key: object, value: object) -> NoReturn:
        raise InputError("an expression cannot be assigned to; to fix its value, write m.add(x[i] == value)")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: Any) -> Any:
        if method != "__call__" or options:
            raise InputError(
                f"this use of numpy.{ufunc.__name__} is not supported; write a = a + b for a += b"
            )
        operands = [self._lift(value) for value in inputs]
        if ufunc in _OPERATORS:
            return _OPERATORS[ufunc](*operands)
        return self._of_data(f"numpy.{ufunc.__name__} of", ufunc, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return functions.call(function, self._lift, arguments, keywords)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return foreign.as_array(self, sys._getframe(1))

    @property
    def __pandas_priority__(self) -> int:
        return foreign.pandas_priority(self, sys._getframe(1))

    def __repr__(self) -> str:
        return f"<Expression of shape {self.shape}>"

    @property
    def _every_axis(self) -> Axes:
        """`_axes` is empty if none has labels. This always has an entry for each."""
        return self._axes or (None,) * len(self.shape)

    def _new(self, terms: Terms, axes: Axes = ()) -> "Expression":
        return Expression(terms, self._features, axes)

    def _labelled(self, axes: Axes) -> "Expression":
        return self._new(self._terms, axes)

    def _lift(self, value: Operand) -> "Expression":
        return as_expression(value, self._features)

    def _arranged(self, shape: Shape, axes: Axes) -> tuple[Terms, Axes]:
        """The terms, ready to be broadcast with an array of this shape and axes; and the axes of both."""
        if len(self.shape) > len(shape) or not (self._axes or any(axes)):
            return self._terms, axes
        elements, merged = self._features.matching.arrangement(self.shape, self._every_axis, shape, axes)
        terms = self._terms if elements is None else self._terms.rearranged(lambda _: elements)
        return terms, merged

    def _along(self, labels: Labels | None, size: int) -> "Expression":
        """With its first axis matched to another, which has these labels."""
        if not (self._axes or labels):
            return self
        rest = self._every_axis[1:]
        others_plain = self._labelled((self._every_axis[0], *[None] * len(rest)))
        terms, _ = others_plain._arranged((size, *self.shape[1:]), (labels, *[None] * len(rest)))
        return self._new(terms, (None, *rest))

    def _combined(self, matrix: Any) -> "Expression":
        """`matrix @ self`, for a sparse matrix."""
        self._features.matching.by_position(*self._axes[:1])
        rows = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
        product = self._new(self._terms.combined(rows), (None, *self._every_axis[1:]))
        return product[0] if matrix.ndim == 1 else product

    def _compare(self, other: Operand, at_most: bool, at_least: bool) -> "Constraint":
        row = Constraint(self - other, at_most, at_least)
        if row.body._terms.has_columns:
            self._features.loose_rows[row] = users_line()
        return row

    def _test(self, relation: np.ufunc, other: Operand) -> "Expression":
        """1 at the nodes where a relation between data holds, and 0 elsewhere."""
        if self._terms.has_columns or self._lift(other)._terms.has_columns:
            raise InputError("<, >, !=, max and min cannot be applied to variables; use <=, >= or ==")
        return self._of_data("a test of", relation, self, other)

    def _of_data(self, what: str, function: Callable[..., Any], *operands: Operand) -> "Expression":
        arguments, axes = _matched([self._lift(operand) for operand in operands])
        if any(argument.has_columns for argument in arguments):
            raise InputError(f"{what} a variable is non-linear. {_LINEARISE}")
        if any(argument.has_features for argument in arguments):
            return self._new(self._features.derive(function, *arguments), axes)
        with np.errstate(divide="raise", invalid="raise"):
            return self._lift(function(*(part.coefficient.sum(axis=-1) for part in arguments)))._labelled(
                axes
            )


@dataclass(frozen=True, eq=False)
class Constraint:
    """An array of rows: `body` is at most zero, at least zero, or both."""

    body: Expression
    at_most: bool
    at_least: bool

    def __bool__(self) -> NoReturn:
        raise InputError(
            "a comparison has no truth value while the model is built. Write a <= x <= b as two rows, "
            "pass several rows as a list, use numpy.where in place of if, and numpy.stack for numpy.array."
        )

    def __mul__(self, other: Operand) -> Expression:
        return self.indicator() * other

    __rmul__ = __mul__
    __array_ufunc__ = None  # so that an array on the left defers to __rmul__

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is not np.where:
            raise InputError(f"numpy.{function.__name__} takes no comparison; pass rows to m.add as a list")
        return self.body.__array_function__(function, types, arguments, keywords)

    def indicator(self) -> Expression:
        """A comparison of data as a number: 1 at the nodes where it holds, and 0 elsewhere."""
        if self.body._terms.has_columns:
            raise InputError("a comparison of variables is a row, not a number; pass it to m.add")
        relation = (
            np.equal if self.at_most == self.at_least else np.less_equal if self.at_most else np.greater_equal
        )
        return self.body._test(relation, 0)


def join(parts: Sequence[Expression], axis: int = 0) -> Expression:
    """`numpy.concatenate` without its loop over elements. The axis counts from the first."""
    length = max(part._terms.length for part in parts)
    padded = zip(*(part._terms.padded(length) for part in parts), strict=True)
    return parts[0]._new(Terms(*(np.concatenate(arrays, axis) for arrays in padded)))


def fits(shape: Shape, target: Shape) -> bool:
    """Whether an array of `shape` broadcasts to `target`."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)


def as_terms(value: Operand, features: Features) -> Terms:
    return as_expression(value, features)._terms


def as_expression(value: Any, features: Features) -> Expression:
    """Numbers, expressions, or lists, dictionaries or pandas objects of them, for the stage of `features`."""
    if isinstance(value, Constraint):
        value = value.indicator()
    if isinstance(value, Expression):
        if value._features is not features:
            raise InputError("this expression belongs to another stage; reach back with m.state or m.past")
        return value
    if is_pandas(value):
        return as_expression(_entries(value), features)._labelled(axes_of(value))
    if isinstance(value, Mapping) and value:
        features.matching.use_labels()
        return _stacked([as_expression(item, features) for item in value.values()], labels_of(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return as_expression(value.tolist(), features)
    if isinstance(value, list | tuple) and not all(isinstance(item, int | float) for item in value):
        return _stacked([as_expression(item, features) for item in value], None)
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biuf":
        hint = "".join(text for attribute, text in _HINTS.items() if hasattr(value, attribute))
        raise InputError(f"expected a number, an array or an expression, not a {type(value).__name__}.{hint}")
    if np.isnan(numbers).any():
        raise InputError("a coefficient is NaN; give a number")
    return Expression(Terms.of(numbers.astype(np.float64)), features)


def _entries(table: Any) -> NDArray[Any]:
    """Those of a Series or a frame. A gap is mostly what pandas leaves of a label that one side lacked."""
    for index in np.argwhere(table.isna().to_numpy())[:1]:
        label = label_text(tuple(axis[at] for axis, at in zip(table.axes, index, strict=True)))
        raise InputError(f"the {type(table).__name__} has NaN at [{label:.100}]; give a number")
    return np.asarray(table)


def _stacked(items: list[Expression], labels: Labels | None) -> Expression:
    """Expressions of one shape, along a new first axis."""
    parts, axes = _matched(items)
    if len(shapes := {part.shape for part in parts} | {item.shape for item in items}) > 1:
        raise InputError(f"a list mixes the shapes {sorted(shapes)}; join them with numpy.hstack")
    length = max(part.length for part in parts)
    terms = Terms(*map(np.stack, zip(*(part.padded(length) for part in parts), strict=True)))
    return items[0]._new(terms, (labels, *(axes or items[0]._every_axis)))


def _matched(operands: Sequence[Expression]) -> tuple[list[Terms], Axes]:
    """Each one's terms, ready to be broadcast together, and the axes of the result."""
    if not any(each._axes for each in operands):
        return [each._terms for each in operands], ()
    # The others follow the one with most axes, and among those, the one with labelled variables.
    lead = max(operands, key=lambda each: (len(each.shape), bool(each._axes) and each._terms.has_columns))
    shape, axes, parts = lead.shape, lead._every_axis, []
    for each in operands:
        terms, axes = (each._terms, axes) if each is lead else each._arranged(shape, axes)
        parts.append(terms)
        shape = broadcast_shape(terms.shape, shape)
    return parts, axes


def _is_position(item: object) -> bool:
    if isinstance(item, np.ndarray):
        return item.dtype.kind in "biu"
    return item is None or item is ... or isinstance(item, int | slice | np.integer)


def _is_symbolic(value: object) -> bool:
    return isinstance(value, Expression | Constraint)


def _require_product(left: Shape, right: Shape) -> None:
    if not (left and len(right) in (1, 2) and left[-1] == right[0]):
        raise InputError(f"shapes {left} and {right} do not fit a matrix product")
