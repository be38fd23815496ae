"""The storage behind an expression: an array of sums of `coefficient * feature * column`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, Ints, Shape
from sbound.errors import InputError
from sbound.model.affine import AffineMap, Derived
from sbound.model.matching import Matching

NONE = -1
"""In place of a column or a feature, the number 1."""
_MOST_TERMS = 50_000_000
"""In a product with a sparse matrix. They take over a gigabyte."""


class Terms(NamedTuple):
    """Three arrays of one shape. The last axis runs over the terms of an element."""

    coefficient: Floats
    feature: Ints
    column: Ints

    @staticmethod
    def of(
        coefficient: Floats | float = 1.0, feature: Ints | int = NONE, column: Ints | int = NONE
    ) -> "Terms":
        """One term per element."""
        return Terms(*(part[..., None] for part in np.broadcast_arrays(coefficient, feature, column)))

    @property
    def shape(self) -> Shape:
        return self.coefficient.shape[:-1]

    @property
    def length(self) -> int:
        return int(self.coefficient.shape[-1])

    @property
    def has_columns(self) -> bool:
        return bool(((self.column != NONE) & (self.coefficient != 0)).any())

    @property
    def has_features(self) -> bool:
        return bool(((self.feature != NONE) & (self.coefficient != 0)).any())

    def apply(self, change: Callable[[Any], Any]) -> "Terms":
        return Terms(*map(change, self))

    def broadcast(self, shape: Shape) -> "Terms":
        if shape == self.shape:
            return self
        return self.apply(lambda part: np.broadcast_to(part, (*shape, self.length)))

    def rearranged(self, arrange: Callable[[Ints], Any]) -> "Terms":
        """Do to the elements whatever `arrange` does to an array of their shape."""
        size = math.prod(self.shape)
        chosen = arrange(np.arange(size).reshape(self.shape))
        return self.apply(lambda part: part.reshape(size, self.length)[chosen])

    def plus(self, other: "Terms") -> "Terms":
        shape = common_shape(self, other)
        pairs = zip(self.broadcast(shape), other.broadcast(shape), strict=True)
        return Terms(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def padded(self, length: int) -> "Terms":
        if length == self.length:
            return self
        zeros = Terms.of(np.zeros(length - self.length)).apply(np.ravel)
        return self.plus(zeros)

    def summed(self, axes: tuple[int, ...]) -> "Terms":
        kept = [size for axis, size in enumerate(self.shape) if axis not in axes]
        length = self.length * math.prod(self.shape[axis] for axis in axes)
        last = range(len(kept), len(self.shape))
        return self.apply(lambda part: np.moveaxis(part, axes, last).reshape(*kept, length)).compact()

    def combined(self, matrix: Any) -> "Terms":
        """The product of a sparse matrix with these terms, which never makes the matrix dense."""
        rows = sparse.csr_array(matrix, dtype=np.float64)
        if np.isnan(rows.data).any():
            raise InputError("a coefficient is NaN; give a number")
        counts = np.diff(rows.indptr)
        longest = int(counts.max(initial=0))
        if len(counts) * longest * math.prod(self.coefficient.shape[1:]) > _MOST_TERMS:
            raise InputError(
                f"each of the sparse matrix's {len(counts):,} rows takes the room of its longest, which has "
                f"{longest:,} entries. That is too much; multiply by the long rows separately."
            )
        filled = np.arange(longest) < counts[:, None]
        weight, source = np.zeros(filled.shape), np.zeros(filled.shape, np.int64)
        weight[filled], source[filled] = rows.data, rows.indices
        picked = self.apply(lambda part: part[source])
        weight = weight.reshape(*filled.shape, *[1] * len(self.shape))
        # Not a plain product, in which the padding's 0 times an infinite limit would be NaN.
        scaled = np.where(weight == 0, 0.0, picked.coefficient) * weight
        return picked._replace(coefficient=scaled).summed((1,))

    def compact(self) -> "Terms":
        """Drop zero terms, so that a product with a sparse matrix stays small."""
        zero = self.coefficient == 0
        if not zero.any():
            return self
        order = np.argsort(zero, axis=-1, kind="stable")[..., : (~zero).sum(axis=-1).max()]
        return self.apply(lambda part: np.take_along_axis(part, order, axis=-1))

    def flat(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Element, column, feature and coefficient of every term that is not zero."""
        element = np.repeat(np.arange(math.prod(self.shape)), self.length)
        keep = self.coefficient.ravel() != 0
        coefficient, feature, column = (part.ravel()[keep] for part in self)
        return element[keep], column, feature, coefficient

    def as_map(self) -> AffineMap:
        """The part without variables, as a map from features to elements."""
        element, column, feature, coefficient = self.flat()
        plain = column == NONE
        return AffineMap.from_terms(math.prod(self.shape), element[plain], feature[plain], coefficient[plain])


def common_shape(*operands: Terms) -> Shape:
    return broadcast_shape(*(operand.shape for operand in operands))


def broadcast_shape(*shapes: Shape) -> Shape:
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"shapes {' and '.join(map(str, shapes))} do not fit together") from None


class Features:
    """The features of one stage: its data, then whatever the stage function derives from it."""

    def __init__(self, data_size: int, matching: Matching | None = None) -> None:
        self.matching = matching or Matching()
        self.count = data_size
        self.derived: list[Derived] = []
        self.loose_rows: dict[object, str] = {}
        """Comparisons that have not reached `m.add` yet, and where each was written."""
        self.was_index = False
        """Whether some table may have tried to take an expression for a position or a key."""

    def derive(self, function: Callable[..., Floats], *arguments: Terms) -> Terms:
        """New features that hold an element-wise function of expressions without variables."""
        shape = common_shape(*arguments)
        self.derived.append(Derived(function, tuple(part.broadcast(shape).as_map() for part in arguments)))
        self.count += math.prod(shape)
        return Terms.of(feature=np.arange(self.count - math.prod(shape), self.count).reshape(shape))

    def are_tests(self, terms: Terms) -> bool:
        """Whether each element is the result of a comparison, which NumPy would hold as true or false."""
        stop, tests = self.count, np.zeros(self.count + 1, bool)
        for derived in reversed(self.derived):
            kinds = getattr(derived.function, "types", ())
            tests[stop - len(derived) : stop] = any(kind in kinds for kind in ("d->?", "dd->?"))
            stop -= len(derived)
        return terms.length == 1 and bool((tests[terms.feature] & (terms.coefficient == 1)).all())

    def multiply(self, terms: Terms, factor: Terms) -> Terms:
        """The product of any terms with a factor that has no variables."""
        if not factor.has_features:
            factor = Terms.of(factor.coefficient.sum(axis=-1))
        shape = (*common_shape(terms, factor), terms.length * factor.length)
        coefficient, left, right, column = (
            part.reshape(shape)
            for part in np.broadcast_arrays(
                terms.coefficient[..., None] * factor.coefficient[..., None, :],
                terms.feature[..., None],
                factor.feature[..., None, :],
                terms.column[..., None],
            )
        )
        feature = np.maximum(left, right)
        both = (left != NONE) & (right != NONE) & (coefficient != 0)
        if both.any():
            pairs, which = np.unique([left[both], right[both]], axis=1, return_inverse=True)
            products = self.derive(np.multiply, Terms.of(feature=pairs[0]), Terms.of(feature=pairs[1]))
            feature[both] = products.feature[which.ravel(), 0]
        return Terms(coefficient, feature, column)
