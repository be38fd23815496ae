"""An infinite horizon: a policy graph whose last stages repeat for ever, with a discount."""

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.text import counted
from sbound.trees.fields import Layout, as_numbers
from sbound.trees.graph import FoldedTree, PolicyGraph, policy_graph
from sbound.trees.independent import IndependentTree
from sbound.trees.markovian import MarkovianTree, from_start, leading_on


class CyclicTree(FoldedTree):
    """An endless scenario tree, in which the last `period` stages of `tree` repeat for ever.

    `tree` is an `IndependentTree` or a `MarkovianTree`. By default all its stages repeat, except the root of
    an `IndependentTree`. In the stage function `m.stage` starts again with each lap, and `m.last` is never
    true.

    `discount` multiplies, at each stage, all the costs that follow it. It is one number below 1, or a list
    with one for each stage of `tree`. `transition` is the matrix that leads from the last stage back into
    the cycle. A `MarkovianTree` needs it unless it has one matrix for all stages.

    >>> seasons = sbound.IndependentTree([{"inflow": [0, 10]}, {"inflow": [20, 40]}], random_start=True)
    >>> sbound.CyclicTree(seasons, discount=0.95)
    <CyclicTree: 2 stages, cyclic>
    """

    def __init__(
        self,
        tree: IndependentTree | MarkovianTree,
        *,
        discount: ArrayLike,
        period: int | None = None,
        transition: ArrayLike | None = None,
    ) -> None:
        if isinstance(tree, MarkovianTree):
            stages, self._initial, whole = list(tree.stated), tree.initial, len(tree.stated)
            self._stated_layouts = tree.stated_layouts
            transition = tree.shared_matrix if transition is None else transition
        elif isinstance(tree, IndependentTree):
            first = int(tree.random_start)
            stages, self._initial, whole = (
                list(policy_graph(tree).stages[first:]),
                np.ones(1),
                tree.stages - 1,
            )
            self._stated_layouts = [tree.layout(stage) for stage in range(first, tree.stages)]
        else:
            raise InputError(f"CyclicTree takes an IndependentTree or a MarkovianTree, not {tree!r:.60}")
        self.period = _period(max(whole, 1) if period is None else period, len(stages))
        self.opening = len(stages) - self.period
        """How many of the user's stages come before the cycle."""
        if transition is None and stages[self.opening].markov_states > 1:
            raise InputError(
                f"give CyclicTree the transition matrix from the last stage back to stage {self.opening}"
            )
        back = np.ones((stages[-1].markov_states, 1)) if transition is None else transition
        stages[-1] = leading_on(stages[-1], stages[self.opening], back, len(stages) - 1)
        self._stated = [
            replace(stage, discount=np.full(stage.markov_states, factor))
            for stage, factor in zip(stages, _discounts(discount, len(stages), self.period), strict=True)
        ]
        self.random_start, self.generated = tree.random_start, tree.generated
        self.label_reader = tree.label_reader
        self._lay_out(1)

    @property
    def stated_stages(self) -> int:
        return self.opening + self.period

    def stated_stage(self, stage: int) -> int:
        own = stage - self.random_start
        return own if own < self.opening else self.opening + (own - self.opening) % self.period

    def unrolled(self, copies: int) -> "CyclicTree":
        """The same tree, with so many stages of the second lap written out before it loops.

        A stage of the first lap may read an initial value, where it later reads the lap before. It then needs
        a template for each case.
        """
        twin = copy.copy(self)
        twin._lay_out(copies)
        return twin

    def _lay_out(self, copies: int) -> None:
        root = int(self.random_start)
        order = [self.stated_stage(root + at) for at in range(self.stated_stages + copies)]
        graph = from_start(self._initial, [self._stated[at] for at in order], 1 + self.opening + copies)
        layouts = [Layout({}), *(self._stated_layouts[at] for at in order)]
        FoldedTree.__init__(
            self, PolicyGraph(graph.stages[1 - root :], root + self.opening + copies), layouts[1 - root :]
        )


def _period(given: object, stages: int) -> int:
    if not isinstance(given, int | np.integer) or not 1 <= given <= stages:
        raise InputError(
            f"period is the number of stages that repeat, from 1 to the tree's {stages}, not {given!r:.60}"
        )
    return int(given)


def _discounts(given: ArrayLike, stages: int, period: int) -> Floats:
    factors = as_numbers(given, "discount")
    if factors.shape not in ((), (stages,)):
        raise InputError(
            f"discount has shape {factors.shape}; give one number, or one for each of the tree's "
            f"{counted(stages, 'stage')}"
        )
    if not ((factors > 0) & (factors <= 1)).all():
        raise InputError(
            f"a discount is a factor above 0 and at most 1, such as 0.95 for a rate of 5%, not {given!r:.60}"
        )
    factors = np.broadcast_to(factors, stages)
    if (factors[-period:] == 1).all():
        raise InputError("the cycle has no discount, so its cost has no limit; give a discount below 1")
    return factors
