"""Fields that are affine in independent draws, which is how every `scipy.stats` distribution is held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sbound.arrays import Floats, Shape, least_product
from sbound.errors import InputError
from sbound.trees.distributions import Distribution, as_distribution, is_distribution, without_labels
from sbound.trees.fields import Axes
from sbound.trees.independent import Factor
from sbound.trees.labels import LabelReader
from sbound.trees.probabilities import normalise
from sbound.trees.scipy_laws import chances_from, given_values, has_log_chance, has_only_density, is_discrete

MAX_COMPONENTS = 2000
MAX_LISTED = 10_000
"""A discrete distribution with at most so many values becomes a list of outcomes."""
_ROUNDING = 1e-9
_NEAR_UNDERFLOW = 1e-150
"""Beside a probability this small, one of 0 may be an underflow."""


@dataclass(frozen=True)
class Law:
    """Fields that equal `offset + weights @ draws`, where each draw is independent of every other."""

    shapes: dict[str, Shape]
    offset: Floats
    weights: Floats
    """A row for each number of the fields, and a column for each draw."""
    draws: tuple[Any, ...]
    """Frozen `scipy.stats` distributions of one number each. Some may be discrete."""
    axes: dict[str, Axes] = field(default_factory=dict, kw_only=True)

    def at(self, shares: Floats) -> Floats:
        """A row of values for each row of `shares`, which says what quantile each draw takes."""
        return self.given(
            np.column_stack([d.ppf(share) for d, share in zip(self.draws, shares.T, strict=True)])
        )

    def given(self, drawn: Floats) -> Floats:
        """A row of values for each row of the draws' own values."""
        values = np.tile(self.offset, (len(drawn), 1))
        for value, weights in zip(drawn.T, self.weights.T, strict=True):  # not BLAS, whose rounding varies
            moved = np.flatnonzero(weights)
            values[:, moved] += np.outer(value, weights[moved])
        return values

    def limits(self) -> Floats:
        """Two rows: each field's least and greatest value."""
        low, high = np.array([draw.support() for draw in self.draws], float).T
        least, most = (
            least_product(side, side, low, high).sum(axis=1) for side in (self.weights, -self.weights)
        )
        return np.stack([self.offset + least, self.offset - most])

    def identity(self) -> Iterator[Floats]:
        yield from (self.offset, self.weights)
        for draw in self.draws:
            yield np.array([*str(draw.dist.name).encode(), *draw.args, *draw.kwds.values()], float)
            # A histogram has no parameters. Quantile functions differ in their last bits between processors.
            yield draw.ppf((np.arange(64) + 0.5) / 64).astype(np.float32).astype(np.float64)


@dataclass(frozen=True)
class ListedLaw(Factor):
    """A discrete distribution as a list of those outcomes whose probability a float can hold."""

    underflowed: Floats
    """The other possible values. They are never drawn and cost nothing, but must be feasible."""
    may_lack_values: bool
    """Whether some value was left out that may be possible too: the distribution does not tell."""

    def with_every_value(self) -> Factor:
        values = np.vstack([self.values, self.underflowed[:, None]])
        return Factor(self.shapes, values, np.append(self.probability, np.zeros(len(self.underflowed))))


def is_random(source: object) -> bool:
    return is_distribution(source) or hasattr(source, "rvs")


def is_correlated_normal(source: object) -> bool:
    return type(source).__name__ == "multivariate_normal_frozen"


def correlated_distribution(source: Any, what: str) -> Distribution:
    """A `multivariate_normal`, to draw from. A number is unbounded unless its variance is 0."""
    law = _correlated_normal("", source, what)
    if isinstance(law, Factor):
        return as_distribution(law.values[0], what)
    low, high = law.limits()
    return Distribution(lambda shares: law.at(shares[:, : len(law.draws)]), low, high)


def law_of(name: str, source: Any, what: str, reader: LabelReader) -> Law | Factor:
    """The field `name`, which follows a `scipy.stats` distribution."""
    source, axes = without_labels(source, what, reader)
    return replace(_plain_law(name, source, what), axes={name: axes})


def _plain_law(name: str, source: Any, what: str) -> Law | Factor:
    if is_correlated_normal(source):
        return _correlated_normal(name, source, what)
    if not is_distribution(source):
        raise InputError(
            f"{what}: {type(source).__name__} has no quantile function. Of the multivariate distributions, "
            "only multivariate_normal(mean, cov) is taken; list the outcomes of any other."
        )
    shape = as_distribution(source, what).shape
    if not hasattr(source, "dist"):
        if not hasattr(source, "freeze"):
            raise InputError(
                f"{what}: a {type(source).__name__} is not taken. Write the distribution as in "
                "norm(100, 20), or as an rv_histogram or a subclass of rv_continuous"
            )
        source = source.freeze()
    _check_size(math.prod(shape), what)
    if not (has_only_density(source) or np.isfinite(source.mean()).all()):
        raise InputError(f"{what}: the distribution has no finite mean, so no cost has one; truncate it")
    if not shape and (listed := _listed(name, source, what)) is not None:
        return listed
    draws = tuple(_component(source, shape, index) for index in np.ndindex(shape)) if shape else (source,)
    return Law({name: shape}, np.zeros(len(draws)), np.eye(len(draws)), draws)


def cholesky(correlation: Floats) -> Floats | None:
    """Unlike LAPACK's, this takes a singular matrix and rounds alike on every machine."""
    factor = np.zeros_like(correlation)
    for at in range(len(factor)):
        rest = correlation[at:, at] - (factor[at:, :at] * factor[at, :at]).sum(axis=1)
        if rest[0] > _ROUNDING:
            factor[at:, at] = rest / math.sqrt(rest[0])
        elif np.abs(rest).max() > _ROUNDING:
            return None
    return factor


def _check_size(components: int, what: str) -> None:
    if not 1 <= components <= MAX_COMPONENTS:
        raise InputError(f"{what} has {components:,} numbers; give a field 1 to {MAX_COMPONENTS:,}")


def _component(source: Any, shape: Shape, index: Shape) -> Any:
    args = (np.broadcast_to(value, shape)[index] for value in source.args)
    return source.dist(
        *args, **{key: np.broadcast_to(value, shape)[index] for key, value in source.kwds.items()}
    )


def _listed(name: str, draw: Any, what: str) -> ListedLaw | None:
    """The field `name` as a list of outcomes, if its distribution is discrete and has few enough values."""
    if not is_discrete(draw):
        return None
    low, high = draw.support()
    if (given := given_values(draw)) is not None:
        values, probability = given
        is_possible, may_lack_values = probability > 0, False
    elif high - low < MAX_LISTED:
        values = low + np.arange(round(high - low) + 1)
        probability = chances_from(draw, low, len(values))
        normalise(probability, what)  # for its warning or error
        is_possible = (probability > 0) | has_log_chance(draw, low, len(values))
        may_lack_values = not is_possible.all() and probability[probability > 0].min() < _NEAR_UNDERFLOW
    else:
        return None
    values, kept = values.astype(float), probability > 0
    chances = probability[kept] / probability.sum()
    return ListedLaw({name: ()}, values[kept, None], chances, values[is_possible & ~kept], may_lack_values)


def _correlated_normal(name: str, source: Any, what: str) -> Law | Factor:
    from scipy import stats

    mean, covariance = np.array(source.mean, float), np.array(source.cov, float)
    _check_size(len(mean), what)
    if not np.isfinite(mean).all() or not np.allclose(covariance, covariance.T, rtol=1e-9, atol=0):
        raise InputError(f"{what}: give finite means, and a symmetric matrix of covariances")
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    unit = np.where(deviation > 0, deviation, 1.0)
    if (factor := cholesky(covariance / np.outer(unit, unit))) is None:
        raise InputError(f"{what}: the covariances are not positive semidefinite; give more digits")
    weights = (unit[:, None] * factor)[:, factor.any(axis=0)]
    if not weights.size:
        return Factor({name: mean.shape}, mean[None], np.ones(1))
    return Law({name: mean.shape}, mean, weights, (stats.norm(),) * weights.shape[1])
