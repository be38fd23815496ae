"""Costs-to-go for the last stage of a lattice that stops before the problem does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.components import tables as t
from sbound.value_functions.segments import Segments
from sbound.value_functions.separable import SeparableCostToGo


@dataclass(frozen=True)
class Horizon:
    """What follows each future of the last stage, as the kernels read it."""

    functions: t.Futures
    """Its `first_span` is by component."""
    constant: Floats

    @staticmethod
    def of(future: SeparableCostToGo) -> "Horizon":
        """The lattice's last futures are the nodes of `future`, in their order."""
        rows, lengths = [np.zeros((0, 4))], [np.zeros(0, np.int64)]
        for each in future.summands:
            own = each.segments
            ends = own.left.clip(min=-t.ENDLESS), own.right.clip(max=t.ENDLESS)
            rows.append(np.column_stack([*ends, own.intercept, own.slope]))
            lengths.append(np.bincount(own.owner, minlength=len(future.nodes) * len(each.cells)))
        stops = np.concatenate(lengths).cumsum()
        spans = np.column_stack([stops - np.concatenate(lengths), stops])
        first_span = np.cumsum([len(each) for each in lengths]) if future.summands else lengths[0]
        return Horizon(t.Futures(np.concatenate(rows), spans, first_span), future.constant)


def part_of(future: SeparableCostToGo, nodes: Ints) -> SeparableCostToGo:
    """The costs-to-go of some nodes, which are numbered again from 0."""
    places, summands = np.searchsorted(future.nodes, nodes), []
    for each in future.summands:
        own, cell = each.of(places)
        summands.append(replace(each, segments=replace(own, owner=own.owner * len(each.cells) + cell)))
    return SeparableCostToGo(np.arange(len(nodes)), future.constant[places], tuple(summands))


def joined(parts: Sequence[SeparableCostToGo]) -> SeparableCostToGo:
    """The costs-to-go of several runs of one stage's nodes, given in increasing order."""
    firsts, summands = np.cumsum([0, *(len(part.nodes) for part in parts)]), []
    for same in zip(*(part.summands for part in parts), strict=True):
        shifted = [
            replace(each.segments, owner=each.segments.owner + first * len(each.cells))
            for each, first in zip(same, firsts, strict=False)
        ]
        summands.append(replace(same[0], segments=Segments.join(shifted)))
    nodes, constants = [part.nodes for part in parts], [part.constant for part in parts]
    return SeparableCostToGo(np.concatenate(nodes), np.concatenate(constants), tuple(summands))
