"""State a stage-wise independent tree as BLOCKS, without expanding its products."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Ints, components
from sbound.formats.smps.writing.listing import HEADING_BYTES, Listing, require_readable_size
from sbound.formats.smps.writing.restated import Period
from sbound.model.affine import AffineMap
from sbound.text import counted
from sbound.trees.independent import Factor, IndependentTree


@dataclass(frozen=True)
class _Block:
    listing: Listing
    factors: list[tuple[int, Factor]]
    """Each with the position of its first field in a node's data."""

    @property
    def outcomes(self) -> int:
        return math.prod(len(factor.probability) for _, factor in self.factors)

    def lines(self, name: str) -> Iterator[str]:
        period, batch = self.listing.period, self.listing.batch
        for first in range(0, self.outcomes, batch):
            rest = np.arange(first, min(first + batch, self.outcomes))
            data, probability = np.repeat(period.first_data, len(rest), axis=0), np.ones(len(rest))
            for start, factor in reversed(self.factors):
                rest, outcome = np.divmod(rest, len(factor.probability))
                data[:, start : start + factor.values.shape[1]] = factor.values[outcome]
                probability *= factor.probability[outcome]
            for chance, text in zip(
                probability.tolist(), self.listing.texts(period.values(data)), strict=True
            ):
                yield f" BL {name} {period.name} {chance!r}\n{text}"


def block_lines(tree: IndependentTree, periods: list[Period]) -> Iterator[str]:
    blocks = [block for period in periods[1:] for block in _blocks(tree.factors[period.stage], period)]
    require_readable_size(
        sum(block.outcomes * (HEADING_BYTES + block.listing.bytes) for block in blocks),
        counted(sum(block.outcomes for block in blocks), "outcome"),
        "Factors are multiplied out where one number of the model reads several; use fewer outcomes",
    )
    return _lines(blocks)


def _lines(blocks: list[_Block]) -> Iterator[str]:
    if blocks:
        yield "BLOCKS DISCRETE\n"
    for number, block in enumerate(blocks):
        yield from block.lines(f"BLOCK{number}")


def _blocks(factors: list[Factor], period: Period) -> list[_Block]:
    """An entry can lie in one block only, so factors that meet in an entry share a block."""
    of_factor, of_value = _groups(factors, period)
    members, listed = defaultdict(list), defaultdict(list)
    start = 0
    for group, factor in zip(of_factor.tolist(), factors, strict=True):
        if len(factor.probability) > 1:
            members[group].append((start, factor))
        start += factor.values.shape[1]
    for position, group in enumerate(of_value.tolist()):
        listed[group].append(position)
    return [_Block(Listing(period, np.array(listed[group], np.int64)), members[group]) for group in members]


def _groups(factors: list[Factor], period: Period) -> tuple[Ints, Ints]:
    """A label for each factor and each value, which they share if one depends on the other.

    The graph's vertices are the features, the template's numbers, the extras and then the factors.
    """

    varies = np.concatenate([np.zeros(0, bool), *((f.values != f.values[0]).any(axis=0) for f in factors)])
    fields = np.flatnonzero(varies)
    owner = np.repeat(np.arange(len(factors)), [factor.values.shape[1] for factor in factors])[fields]
    features = len(varies) + sum(map(len, period.template.derived))
    tails, heads = [], []
    steps = [derived.arguments for derived in period.template.derived]
    for maps in [*steps, (AffineMap.concatenate(period.template.maps),)]:
        reached = np.zeros(len(maps[0]), bool)
        for affine in maps:
            live = varies[affine.feature]
            tails.append(affine.feature[live])
            heads.append(len(varies) + affine.output[live])
            reached[affine.output[live]] = True
        varies = np.append(varies, reached)
    first_factor = len(varies) + len(period.extras)
    edges = np.concatenate([*tails, fields]), np.concatenate([*heads, first_factor + owner])
    labels = components(*edges, first_factor + len(factors))
    return labels[first_factor:], labels[features + period.origin]
