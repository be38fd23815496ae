"""A tree in which every node of a stage faces the same outcomes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from sbound.arrays import Floats, Ints, Shape
from sbound.errors import InputError
from sbound.trees.fields import Axes, Layout, pack
from sbound.trees.labels import LabelReader, fields_of, is_pandas
from sbound.trees.probabilities import normalise, refuse_misspelt
from sbound.trees.regular import RegularTree
from sbound.trees.root import root_values, warn_of_outcomes_at_root

Outcomes: TypeAlias = Mapping[str, Any]
"""For each field: numbers, a Series, a frame or a dictionary by label."""


@dataclass(frozen=True)
class Factor:
    """Fields that vary together, and independently of every other factor."""

    shapes: dict[str, Shape]
    values: Floats
    """One row per outcome."""
    probability: Floats
    axes: dict[str, Axes] = field(default_factory=dict, kw_only=True)

    def at(self, shares: Floats) -> Floats:
        """The outcome at each quantile in a column of `shares`. A factor with one outcome needs no column."""
        if len(self.probability) == 1:
            return np.repeat(self.values, len(shares), axis=0)
        order, reached = self._ranked
        return self.values[order[np.searchsorted(reached[:-1], shares[:, 0], side="right")]]

    @cached_property
    def _ranked(self) -> tuple[Ints, Floats]:
        """The possible outcomes by their sums, so that evenly spread shares give evenly spread values."""
        order = np.argsort(np.where(np.isfinite(self.values), self.values, 0.0).sum(axis=1), kind="stable")
        order = order[self.probability[order] > 0]
        return order, np.cumsum(self.probability[order])


class IndependentTree(RegularTree):
    """A stage-wise independent scenario tree: every node of a stage has the same outcomes as its children.

    `outcomes` has one entry for each stage after the root. An entry maps each field to its list of outcomes,
    and "probability" to their probabilities (equal if absent). A list of such mappings stands for their
    product, which is never expanded. `root` maps fields to their values at the root.

    A field has labels if it is a frame with a row for each outcome, or a dictionary with a list for each
    label. At the root it is then a Series or a dictionary. An entry may also be one frame of fields.

    With `random_start` there is no root to describe. The first entry is then stage 0, whose decisions follow
    its outcome.

    >>> weather = {"demand": [10, 30], "probability": [0.7, 0.3]}
    >>> market = {"price": [18, 20, 25]}
    >>> sbound.IndependentTree([weather, [weather, market]], root={"demand": 20})
    <IndependentTree: 3 stages, 12 scenarios>
    """

    def __init__(
        self,
        outcomes: Sequence[Outcomes | Sequence[Outcomes | Factor]],
        *,
        root: Outcomes | None = None,
        random_start: bool = False,
    ) -> None:
        require_list(outcomes)
        self.label_reader = reader = LabelReader()
        outcomes, at_root = list(outcomes), root_values(root, reader)
        if random_start and (at_root or not outcomes):
            raise InputError(
                "with random_start, the first entry of outcomes is stage 0, and there is no root"
            )
        self.random_start = bool(random_start)
        first = self.stated_stage(0)
        opening = factor_of({name: each.values[None] for name, each in at_root.items()}, first, reader)
        self.factors = [
            [replace(opening, axes={name: each.axes for name, each in at_root.items()})],
            *(factors_of(entry, stage, reader) for stage, entry in enumerate(outcomes, first + 1)),
        ]
        self._layouts = [factor_layout(factors, stage) for stage, factors in enumerate(self.factors, first)]
        super().__init__([math.prod(len(f.probability) for f in factors) for factors in self.factors[1:]])
        warn_of_outcomes_at_root(self, outcomes)

    def layout(self, stage: int) -> Layout:
        return self._layouts[stage]

    def data(self, stage: int, nodes: Ints) -> Floats:
        return pack([factor.values[outcome] for factor, outcome in self._outcomes(stage, nodes)], len(nodes))

    def support(self, stage: int) -> tuple[Floats, Floats]:
        tables = [factor.values for factor in self.factors[stage]]
        low = pack([table.min(axis=0)[None] for table in tables], 1)
        high = pack([table.max(axis=0)[None] for table in tables], 1)
        return low[0], high[0]

    def conditional(self, stage: int, nodes: Ints) -> Floats:
        result = np.ones(len(nodes))
        for factor, outcome in self._outcomes(stage, nodes):
            result *= factor.probability[outcome]
        return result

    def identity(self) -> Iterator[Floats]:
        for factors in self.factors:
            yield np.array([len(factors)], float)
            for factor in factors:
                yield from (factor.values, factor.probability)

    def _outcomes(self, stage: int, nodes: Ints) -> list[tuple[Factor, Ints]]:
        """A node's number holds each factor's outcome as a digit, the last factor's lowest."""
        digits = []
        for factor in reversed(self.factors[stage]):
            nodes, outcome = np.divmod(nodes, len(factor.probability))
            digits.append((factor, outcome))
        return digits[::-1]


def require_list(stages: object) -> None:
    if (
        isinstance(stages, Mapping | str)
        or is_pandas(stages, "DataFrame")
        or not isinstance(stages, Iterable)
    ):
        raise InputError("outcomes must be a list with one mapping for each stage after the root")


def factors_of(
    entry: Outcomes | Sequence[Outcomes | Factor], stage: int | str, reader: LabelReader
) -> list[Factor]:
    return [factor_of(table, stage, reader) for table in (entry if isinstance(entry, Sequence) else [entry])]


def factor_of(table: Outcomes | Factor, stage: int | str, reader: LabelReader) -> Factor:
    if isinstance(table, Factor):
        return table
    table = fields_of(table)
    if not isinstance(table, Mapping):
        raise InputError(
            f"stage {stage}: outcomes must map each field to a list of values, not {table!r:.60}"
        )
    refuse_misspelt(table, "probability")
    for name, values in table.items():
        if hasattr(values, "rvs"):
            raise InputError(f"stage {stage}: field '{name}' is a distribution; use a ContinuousTree")
        if isinstance(values, list | tuple) and values and hasattr(values[0], "rvs"):
            raise InputError(
                f"stage {stage}: field '{name}' is a list of distributions; give a ContinuousTree one "
                "distribution with array parameters, as in norm([100, 80], [20, 10])"
            )
    reader.pair_rows(f"the outcomes of stage {stage}", table.values())
    read = {name: reader.entries(values, f"stage {stage}, field '{name}'") for name, values in table.items()}
    lengths = {name: len(each.values) for name, each in read.items() if each.varies}
    count = max(lengths.values(), default=1)
    if count == 0 or any(length != count for length in lengths.values()):
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(
            f"stage {stage}: every field needs the same number of outcomes, at least 1, but {found}"
        )
    columns = {name: each.repeated(count) for name, each in read.items()}
    probability = normalise(columns.pop("probability", np.full(count, 1 / count)), f"stage {stage}")
    shapes = {name: values.shape[1:] for name, values in columns.items()}
    axes = {name: read[name].axes for name in columns}
    return Factor(shapes, pack(list(columns.values()), count), probability, axes=axes)


def factor_layout(factors: list[Factor], stage: int | str) -> Layout:
    shapes: dict[str, Shape] = {}
    for factor in factors:
        for name in shapes.keys() & factor.shapes.keys():
            raise InputError(
                f"stage {stage}: field '{name}' is in two factors; keep it in one. "
                f"To list its outcomes, write {{'{name}': [first, second, ...]}}."
            )
        shapes.update(factor.shapes)
    return Layout(shapes, {name: axes for factor in factors for name, axes in factor.axes.items()})
