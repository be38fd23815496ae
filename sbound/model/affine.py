"""Sparse affine maps from a node's data to the numbers of its stage."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sbound.arrays import Floats, Ints, least_product, sum_by


@dataclass(frozen=True)
class AffineMap:
    """Output `i` is `constant[i]`, plus `slope[k]` times feature `feature[k]` wherever `output[k] == i`.

    A node's features are its data, followed by the values derived from that data.
    """

    constant: Floats
    output: Ints
    feature: Ints
    slope: Floats

    @staticmethod
    def fixed(values: ArrayLike) -> "AffineMap":
        nothing = np.zeros(0, np.int64)
        return AffineMap(np.asarray(values, np.float64), nothing, nothing, np.zeros(0))

    @staticmethod
    def from_terms(size: int, output: Ints, feature: Ints, value: Floats) -> "AffineMap":
        """Add up terms, where feature -1 stands for the number 1."""
        plain = feature < 0
        random = ~plain & (value != 0)
        constant = sum_by(output[plain], value[plain], size)
        return AffineMap(constant, output[random], feature[random], value[random])

    @staticmethod
    def concatenate(maps: Sequence["AffineMap"]) -> "AffineMap":
        maps = [AffineMap.fixed([]), *maps]
        starts = np.cumsum([0, *map(len, maps[:-1])])
        return AffineMap(
            np.concatenate([part.constant for part in maps]),
            np.concatenate([part.output + start for part, start in zip(maps, starts, strict=True)]),
            np.concatenate([part.feature for part in maps]),
            np.concatenate([part.slope for part in maps]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __neg__(self) -> "AffineMap":
        return AffineMap(-self.constant, self.output, self.feature, -self.slope)

    def moved(self, target: Ints, size: int) -> "AffineMap":
        """A map of `size` outputs, in which output `i` of this one is added to output `target[i]`."""
        return AffineMap(sum_by(target, self.constant, size), target[self.output], self.feature, self.slope)

    def extended(self, values: Floats) -> "AffineMap":
        """With further outputs that are constant."""
        return AffineMap.concatenate([self, AffineMap.fixed(values)])

    def only(self, outputs: Ints) -> "AffineMap":
        """Some of the outputs, which are given in rising order."""
        kept = np.isin(self.output, outputs)
        output = np.searchsorted(outputs, self.output[kept])
        return AffineMap(self.constant[outputs], output, self.feature[kept], self.slope[kept])

    def scaled(self, factors: Floats) -> "AffineMap":
        """Each output times its factor."""
        return AffineMap(
            self.constant * factors, self.output, self.feature, self.slope * factors[self.output]
        )

    def __call__(self, features: Floats) -> Floats:
        """One row of outputs for each row of features."""
        # Column order: with many nodes and few outputs, later operations then run along long lines.
        result = np.empty((len(self), len(features)))
        result[:] = self.constant[:, None]
        if len(self.slope):
            varying, matrix = self._varying
            result[varying] += np.asarray(matrix @ features.T[: matrix.shape[1]])
        return result.T

    def compact(self, features: Floats) -> Floats:
        """The same outputs, but as a single row if they do not depend on the features."""
        if not len(self.slope):
            return self.constant[None]
        varying, matrix = self._varying
        if len(varying) < len(self):
            return self(features)
        result = np.asarray(matrix @ features.T[: matrix.shape[1]])
        result += self.constant[:, None]
        return result.T

    def term_sizes(self, features: Floats) -> Floats:
        """For each output, the sum of the magnitudes of its terms in the features."""
        return AffineMap(np.zeros(len(self)), self.output, self.feature, np.abs(self.slope))(np.abs(features))

    def least(self, low: Floats, high: Floats) -> Floats:
        """The least value of each output while the features stay within their limits."""
        terms = least_product(self.slope, self.slope, low[self.feature], high[self.feature])
        with np.errstate(invalid="ignore"):
            total = self.constant + sum_by(self.output, terms, len(self))
        return np.where(np.isnan(total), -np.inf, total)

    def greatest(self, low: Floats, high: Floats) -> Floats:
        return -(-self).least(low, high)

    @cached_property
    def _varying(self) -> tuple[Ints, "sparse.csr_array[np.float64]"]:
        varying, row = np.unique(self.output, return_inverse=True)
        return varying, sparse.csr_array((self.slope, (row, self.feature)))


class LookUp:
    """The element-wise function that reads a table: from a place in an entry and an index for each axis.

    The table's last axis runs over the places. An index outside the table gives NaN. One between two
    positions is interpolated, since a mean-value problem asks for the entry at an index's mean.
    """

    def __init__(self, table: Floats) -> None:
        self.table = table
        self.__name__ = "a look-up"

    def __call__(self, place: Floats, *indices: Floats) -> Floats:
        sizes = self.table.shape[:-1]
        inside = np.all(
            [(at >= 0) & (at <= size - 1) for at, size in zip(indices, sizes, strict=True)], axis=0
        )
        parts = [np.modf(np.where(inside, at, 0.0)) for at in indices]
        total = np.zeros(inside.shape)
        for steps in itertools.product(*((0, 1) if share.any() else (0,) for share, _ in parts)):
            weight, key = np.ones(inside.shape), []
            for step, (share, whole) in zip(steps, parts, strict=True):
                weight *= share if step else 1 - share
                key.append(whole.astype(np.int64) + step * (share > 0))
            total += weight * np.where(weight > 0, self.table[*key, place.astype(np.int64)], 0.0)
        return np.where(inside, total, np.nan)


@dataclass(frozen=True)
class Derived:
    """Features that are an element-wise function of earlier ones, such as a price times a demand."""

    function: Callable[..., Floats]
    arguments: tuple[AffineMap, ...]

    def __len__(self) -> int:
        return len(self.arguments[0])

    def limits(self) -> Floats:
        """Two rows that each value lies between, whatever the data. Only a look-up has finite ones."""
        if not isinstance(self.function, LookUp):
            return np.full((2, len(self)), [[-np.inf], [np.inf]])
        entries = self.function.table.reshape(-1, self.function.table.shape[-1])
        places = self.arguments[0].constant.astype(int)
        return np.stack([entries.min(axis=0), entries.max(axis=0)])[:, places]

    def __call__(self, features: Floats) -> Floats:
        with np.errstate(all="ignore"):  # the template reports a NaN with its node
            return self.function(*(argument(features) for argument in self.arguments))
