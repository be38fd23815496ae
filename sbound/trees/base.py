"""The questions that every scenario tree answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.caching import NotSent
from sbound.errors import InputError
from sbound.text import counted
from sbound.trees.fields import Layout
from sbound.trees.labels import LabelReader

MAX_STAGES = 10_000
MAX_NUMBERED_NODES = 2**62


@dataclass(frozen=True)
class Sampling:
    """How a tree was drawn at random."""

    seed: int
    draw: "Callable[[int], Tree]"
    """Gives the tree of another seed, with the same root."""
    is_unbiased: bool
    """Whether any policy's mean over such a tree has, as its expectation, the mean over the distributions."""


class Tree(ABC):
    """A scenario tree.

    Stages count from 0, and stage 0 is the root alone. The nodes of a stage count from 0 in the order of
    their parents. Scenarios count from 0 depth first. So a node's children are a range of the next stage,
    and its scenarios are a range too.
    """

    source: str | None = None
    """The table that it was read from, if any."""

    generated: str | None = None
    """The generator that made it, if it stands in for a distribution or a larger tree."""

    drawn_from: "NotSent[Tree]" = NotSent()
    """The distributions or the larger tree that it was generated from, if they are known."""

    first_release: "NotSent[Callable[[], Tree]]" = NotSent()
    """For a table: reads it as the first release did, whose run files know it by that order of its fields."""

    sampling: NotSent[Sampling] = NotSent()
    """How a generator drew it, if one did. `sampling_of` in samples.py answers for every tree."""

    widths: tuple[int, ...]
    """The number of nodes at each stage."""

    scenarios: int

    is_finite = True
    """False if the scenarios cannot be counted. `widths`, `scenarios` and `nodes` then count stand-ins."""

    random_start = False
    """Whether the root is an empty one that sbound has put before the user's first stage, which is random."""

    loop: int | None = None
    """In a cyclic tree, the stage that follows the last."""

    label_reader: LabelReader | None = None
    """What read the user's data, with its notes on the labels there."""

    @property
    def stages(self) -> int:
        return len(self.widths)

    @property
    def stated_stages(self) -> int:
        """The number of stages that the user wrote."""
        return self.stages - self.random_start

    def stated_stage(self, stage: int) -> int:
        """What the user calls a stage, as in `m.stage`. An empty root is -1."""
        return stage - self.random_start

    @cached_property
    def nodes(self) -> int:
        return sum(self.widths)

    @abstractmethod
    def layout(self, stage: int) -> Layout:
        """The data fields of a stage."""

    @abstractmethod
    def data(self, stage: int, nodes: Ints) -> Floats:
        """One row of data per node, in the order of `layout`."""

    @abstractmethod
    def support(self, stage: int) -> tuple[Floats, Floats]:
        """Limits that every row of data at a stage is proved to lie within."""

    @abstractmethod
    def parent(self, stage: int, nodes: Ints) -> Ints:
        """Each node's parent, at the stage before."""

    @abstractmethod
    def children(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        """Start and stop of each node's children, at the stage after. A leaf has an empty range."""

    @abstractmethod
    def conditional(self, stage: int, nodes: Ints) -> Floats:
        """Each node's probability given its parent."""

    @abstractmethod
    def scenario_range(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        """Start and stop of the scenarios that pass through each node."""

    @abstractmethod
    def node_on(self, stage: int, scenarios: Ints) -> Ints:
        """The node that each scenario visits at a stage, or -1 if it ends sooner."""

    @abstractmethod
    def identity(self) -> Iterator[Floats]:
        """For a fingerprint: all the numbers that the tree lists, and a sample of those that it computes."""

    def probability(self, stage: int, nodes: Ints) -> Floats:
        """Each node's probability, seen from the root."""
        result = np.ones(len(nodes))
        for level in range(stage, 0, -1):
            result *= self.conditional(level, nodes)
            nodes = self.parent(level, nodes)
        return result

    def equally_likely(self, stage: int) -> bool:
        """Whether siblings at a stage are known to have equal probabilities."""
        return False

    def scenario_probability(self, scenarios: Ints) -> Floats:
        result = np.ones(len(scenarios))
        for stage in range(1, self.stages):
            nodes = self.node_on(stage, scenarios)
            alive = nodes >= 0
            result[alive] *= self.conditional(stage, nodes[alive])
        return result

    def names(self, stage: int, nodes: Ints) -> list[str]:
        """What tables and messages call each node: by default its breadth-first number."""
        first = sum(self.widths[:stage])  # may not fit 64 bits
        return [str(first + node) for node in nodes.tolist()]

    def describe(self, stage: int, node: int) -> str:
        if self.stated_stage(stage) < 0:
            return "the start"
        return f"node {self.names(stage, np.array([node]))[0]} (stage {self.stated_stage(stage)})"

    def chunks(self, stage: int, size: int) -> Iterator[Ints]:
        """All the nodes of a stage, `size` at a time."""
        for start in range(0, self.widths[stage], size):
            yield np.arange(start, min(start + size, self.widths[stage]))

    def require_numbered(self, purpose: str) -> None:
        """Refuse a tree whose nodes do not fit 64-bit numbers."""
        if self.nodes > MAX_NUMBERED_NODES:
            raise InputError(
                f"{purpose} must number every node, and this tree has about 1e{len(str(self.nodes)) - 1}; "
                f"the limit is {MAX_NUMBERED_NODES:.1e}. Use fewer outcomes or stages."
            )

    @property
    def extent(self) -> str:
        """In words, for a `repr`."""
        return f"{self.stated_stages} stages, " + (
            "cyclic" if self.loop else counted(self.scenarios, "scenario")
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.extent}>"
