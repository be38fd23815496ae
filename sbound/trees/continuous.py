"""Independent stages with continuous distributions: a tree whose nodes have infinitely many children."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError
from sbound.trees.base import Tree
from sbound.trees.fields import Layout, pack
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.independent import Factor, IndependentTree, Outcomes, factor_of, require_list
from sbound.trees.labels import LabelReader
from sbound.trees.laws import Law, is_random, law_of
from sbound.trees.revealed import RevealedTree
from sbound.trees.root import root_of, warn_of_outcomes_at_root

__all__ = ["ContinuousTree", "Law", "stagewise"]

Part: TypeAlias = Mapping[str, Any] | Factor | Law


class ContinuousTree(Tree):
    """An `IndependentTree` in which a field may also be a frozen `scipy.stats` distribution.

    `stages` has one entry for each stage after the root, and `root` maps fields to their values there. A
    field that is a distribution is independent of every other. Array parameters give an array of independent
    numbers, and `multivariate_normal` gives correlated ones. `Sequential` and `Saa` take such a tree, and
    `discretize` makes a finite one of it. `used_at` is for file readers: see `RevealedTree`.

    Its nodes cannot be listed, so it refuses every question about its shape. What is left describes a node:
    `widths` counts the listed outcomes alone, and `data` has each draw at its median.

    >>> from scipy.stats import uniform
    >>> tree = sbound.ContinuousTree([{"demand": uniform(0, 100), "price": [4, 9]}], root={"price": 5})
    >>> tree.stages
    2
    """

    def __init__(
        self,
        stages: Sequence[Part | Sequence[Part]],
        root: Outcomes | None = None,
        *,
        used_at: Mapping[str, int] | None = None,
    ) -> None:
        require_list(stages)
        self.fields: list[str] = []
        """Those that were given as distributions."""
        self.label_reader = reader = LabelReader()
        parts = [list(self._parts(entry, stage, reader)) for stage, entry in enumerate(stages, 1)]
        listed = IndependentTree([[p for p in each if isinstance(p, Factor)] for each in parts], root=root)
        self.factors = listed.factors
        self.laws = [[], *([part for part in each if isinstance(part, Law)] for each in parts)]
        """Like `factors`, these have a list for each stage, the root included."""
        self.used_at = dict(used_at or {})
        self._root = root
        self._typical = self._with_laws_at(lambda law: law.at(np.full((1, len(law.draws)), 0.5)))
        self._extreme = self._with_laws_at(Law.limits, probability=np.array([1.0, 0.0]))
        self.widths, self.scenarios = self._typical.widths, self._typical.scenarios
        warn_of_outcomes_at_root(self, stages)

    is_finite = False

    def sources(self, stage: int) -> list[tuple[Factor | Law, slice]]:
        """A stage's independent parts, factors first, each with the columns of data that it fills."""
        found: list[tuple[Factor | Law, slice]] = []
        sources: list[Factor | Law] = [*self.factors[stage], *self.laws[stage]]
        start = 0
        for source in sources:
            found.append((source, slice(start, start := start + Layout(source.shapes).size)))
        return found

    def revealed(self, stage: int) -> Layout:
        """The fields that a stage's sources fill. `layout` adds those that `used_at` brings there."""
        parts = [part for part, _ in self.sources(stage)]
        return Layout(
            {name: shape for part in parts for name, shape in part.shapes.items()},
            {name: axes for part in parts for name, axes in part.axes.items()},
        )

    def dimension(self, stage: int) -> int:
        """The uniform numbers that decide an outcome: one for each factor that varies, then each draw."""
        return sum(_dimension(source) for source, _ in self.sources(stage))

    def at(self, stage: int, shares: Floats) -> Floats:
        """A row of revealed data for each row of `dimension` numbers between 0 and 1."""
        columns, start = [], 0
        for source, _ in self.sources(stage):
            columns.append(source.at(shares[:, start : (start := start + _dimension(source))]))
        return pack(columns, len(shares))

    def draw(self, stage: int, numbers: Ints, *stream: int | str) -> Floats:
        """Independent rows of revealed data. A row depends on its stage, number and stream alone."""
        size = self.dimension(stage)
        return self.at(stage, uniforms(stream_key(*stream, stage), numbers[:, None] * size + np.arange(size)))

    def finite(self, outcomes: Sequence[tuple[Floats, Floats]], generated: str) -> Tree:
        """The tree with these rows of revealed data and their probabilities at each stage after the root."""
        layouts = map(self.revealed, range(1, len(outcomes) + 1))
        pairs = zip(layouts, outcomes, strict=True)
        tree = self._tree([[Factor(layout.shapes, *each, axes=layout.axes)] for layout, each in pairs])
        tree.generated = generated
        return tree

    def usual(self, least_share: float) -> Tree:
        """A tree of typical outcomes, to judge sizes by. Each law is at its median or one of its quartiles.

        Each factor keeps the outcomes that are at least `least_share` times as likely as its likeliest.
        """

        def likely(factor: Factor) -> Factor:
            kept = factor.probability >= least_share * factor.probability.max()
            return Factor(factor.shapes, factor.values[kept], factor.probability[kept], axes=factor.axes)

        def quartiles(law: Law) -> Floats:
            return law.at(np.repeat([[0.5], [0.25], [0.75]], len(law.draws), axis=1))

        return self._with_laws_at(quartiles, np.full(3, 1 / 3), likely)

    def layout(self, stage: int) -> Layout:
        return self._typical.layout(stage)

    def data(self, stage: int, nodes: Ints) -> Floats:
        return self._typical.data(stage, nodes)

    def support(self, stage: int) -> tuple[Floats, Floats]:
        return self._extreme.support(stage)

    def identity(self) -> Iterator[Floats]:
        yield from self._tree(self.factors[1:]).identity()
        for stage, laws in enumerate(self.laws):
            for law in laws:
                yield np.array([stage, *(self.used_at.get(name, stage) for name in law.shapes)], float)
                yield from law.identity()

    def require_numbered(self, purpose: str) -> NoReturn:
        first, *others = list(dict.fromkeys(self.fields)) or ["a ContinuousTree"]
        raise InputError(
            f"{purpose} needs a finite tree, but {first}{f' and {len(others):,} more' * bool(others)} "
            f"{'have continuous distributions' if others else 'has a continuous distribution'}. "
            "Bound the problem itself with --method sequential, estimate its optimum with --method saa, "
            "or generate a finite tree with --discretize."
        )

    def parent(self, stage: int, nodes: Ints) -> Ints:
        self.require_numbered("this")

    def children(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        self.require_numbered("this")

    def conditional(self, stage: int, nodes: Ints) -> Floats:
        self.require_numbered("this")

    def scenario_range(self, stage: int, nodes: Ints) -> tuple[Ints, Ints]:
        self.require_numbered("this")

    def node_on(self, stage: int, scenarios: Ints) -> Ints:
        self.require_numbered("this")

    def __repr__(self) -> str:
        return f"<ContinuousTree: {self.stages} stages, {len(self.fields):,} continuous fields>"

    def _parts(self, entry: Part | Sequence[Part], stage: int, reader: LabelReader) -> Iterator[Factor | Law]:
        for part in entry if isinstance(entry, Sequence) and not isinstance(entry, str) else [entry]:
            if isinstance(part, Law):
                self.fields += part.shapes
                yield part
            elif isinstance(part, Mapping) and (drawn := [name for name in part if is_random(part[name])]):
                if "probability" in drawn:
                    raise InputError(f"stage {stage}: give the probabilities as a list of numbers")
                self.fields += drawn
                if listed := {name: values for name, values in part.items() if name not in drawn}:
                    yield factor_of(listed, stage, reader)
                for name in drawn:
                    yield law_of(name, part[name], f"stage {stage}, field '{name}'", reader)
            else:
                yield factor_of(part, stage, reader)

    def _with_laws_at(
        self,
        values: Callable[[Law], Floats],
        probability: Floats | None = None,
        listed: Callable[[Factor], Factor] = lambda factor: factor,
    ) -> Tree:
        """The tree in which each stage's laws make one more factor, with these rows as its outcomes."""
        chances = np.ones(1) if probability is None else probability
        stages = []
        for stage, (factors, laws) in enumerate(zip(self.factors[1:], self.laws[1:], strict=True), 1):
            shapes = {name: shape for law in laws for name, shape in law.shapes.items()}
            if len(shapes) < sum(len(law.shapes) for law in laws):
                raise InputError(f"stage {stage}: a field has two distributions; keep one")
            axes = {name: each for law in laws for name, each in law.axes.items()}
            joint = Factor(shapes, pack([values(law) for law in laws], len(chances)), chances, axes=axes)
            stages.append([*map(listed, factors), *([joint] if laws else [])])
        return self._tree(stages)

    def _tree(self, stages: Sequence[Sequence[Factor]]) -> Tree:
        tree = IndependentTree(stages, root=self._root)
        return RevealedTree(tree, self.used_at) if self.used_at else tree


def stagewise(tree: Tree) -> ContinuousTree | None:
    """Any tree whose stages reveal independent outcomes, as a `ContinuousTree`, which may have no laws."""
    if isinstance(tree, ContinuousTree):
        return tree
    listed, used_at = (tree.outcomes, tree.used_at) if isinstance(tree, RevealedTree) else (tree, None)
    if not isinstance(listed, IndependentTree):
        return None
    return ContinuousTree(listed.factors[1:], root_of(listed), used_at=used_at)


def _dimension(source: Factor | Law) -> int:
    return len(source.draws) if isinstance(source, Law) else int(len(source.probability) > 1)
