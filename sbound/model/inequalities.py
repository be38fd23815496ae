"""Valid inequalities that come with a model: a vectorised function that adds rows to a subproblem."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from sbound.arrays import Floats, Ints, Shape
from sbound.errors import InputError
from sbound.model.expression import Constraint, Expression, Operand, as_terms
from sbound.model.linking import CARRIED
from sbound.model.matching import Matching
from sbound.model.template import Template
from sbound.model.terms import NONE, Features, Terms
from sbound.trees.base import Tree
from sbound.trees.fields import Named
from sbound.usercode import blame

T = TypeVar("T")

VIOLATION = 1e-6
"""A row counts as violated once it is missed by this share of its terms' size."""


class Placed(NamedTuple):
    """A subproblem's nodes at one stage, and their place in its program."""

    stage: int
    nodes: Ints
    parent: Ints
    columns: Ints
    """For each node, the program's column for each of the template's."""


class Subproblem:
    """What a model's `inequalities` function receives: part of the tree, and its relaxation's optimum.

    The part is connected, but a node's children need not all be in it. Every array has one leading entry per
    node, and a parent comes before its children. A node whose stage lacks a variable or a data field has NaN
    in its place.

    >>> def stage(m):
    ...     stock, make, setup = m.state("stock"), m.variable("make"), m.binary("setup")
    ...     m.add([stock.before + make - stock.after == m.data.demand, make <= 100 * setup])
    ...     m.minimize(30 * setup + stock.after)
    >>> def from_stock_unless_set_up(sub: sbound.Subproblem) -> None:
    ...     sub.add(sub.before.stock >= sub.data.demand * (1 - sub.variables.setup))
    >>> tree = sbound.SeededTree([1], demand=20)
    >>> problem = sbound.Problem(stage, tree, inequalities=from_stock_unless_set_up)
    >>> round(sbound.bound(problem, "extensive", workers=1).lower)
    50
    """

    def __init__(self, tree: Tree, templates: Sequence[Template], levels: Sequence[Placed]) -> None:
        self._tree, self._templates, self._levels = tree, templates, levels
        self._features = Features(0, Matching(by_label=any(each.variables.axes for each in templates)))
        self._point = np.zeros(0)
        self._violated: list[tuple[Terms, Constraint]] = []
        sizes = [len(level.nodes) for level in levels]
        first = np.cumsum([0, *sizes])
        stages = [templates[level.stage].stage_for_user(level.stage) for level in levels]
        self.stage = _frozen(np.repeat(stages, sizes))
        """The stage of each node."""
        self.parent = _frozen(
            np.concatenate(
                [first[at - 1] + each.parent if at else -1 - each.parent for at, each in enumerate(levels)]
            )
        )
        """The position of each node's parent. Negative if that lies outside; siblings still share it."""
        self._data = [tree.layout(each.stage).unpack(tree.data(each.stage, each.nodes)) for each in levels]
        fields = {name: shape for s in range(len(templates)) for name, shape in tree.layout(s).shapes.items()}
        variables = {name: shape for each in templates for name, shape in each.variables.shapes.items()}
        variables.pop(CARRIED, None)
        self._inputs = {key: read.initial.shape for each in templates for key, read in each.inputs.items()}
        states = {name: shape for (name, lag), shape in self._inputs.items() if not lag}
        self.data = Named("data field", _OnDemand(fields, self._field))
        """Each data field as numbers."""
        self.variables = Named("variable", _OnDemand(variables, self._variable))
        """Each variable as an expression. For a state, its `after`."""
        self.before = Named("state", _OnDemand(states, self._input))
        """Each state's `before` as an expression."""

    def past(self, name: str, lag: int = 1) -> Expression:
        """What the stage function reads as `m.past(name, lag)`."""
        if (name, lag) not in self._inputs:
            raise InputError(f"inequalities can read past('{name}', {lag}) only if the stage function does")
        return self._input(name, self._inputs[name, lag], lag)

    def value(self, expression: Operand) -> Floats:
        """An expression's values at the linear relaxation's optimum."""
        return np.asarray(self._evaluated(as_terms(expression, self._features)).sum(axis=-1))

    def add(self, rows: Constraint | Iterable[Constraint]) -> None:
        """Offer rows that every feasible solution satisfies. Those that the optimum violates are kept."""
        if isinstance(rows, Iterable) and not isinstance(rows, Expression | np.ndarray | str):
            for each in rows:
                self.add(each)
            return
        if not isinstance(rows, Constraint):
            raise InputError(f"add takes a comparison of expressions, not of their values: {rows!r:.60}")
        self._features.loose_rows.pop(rows, None)
        body = as_terms(rows.body, self._features)
        if not np.isfinite(body.coefficient).all():
            raise InputError(
                "a row holds NaN or infinity. Look for a division by zero, and leave out the nodes whose "
                "stage lacks one of its variables."
            )
        terms = self._evaluated(body)
        total, slack = terms.sum(axis=-1), VIOLATION * np.maximum(1.0, np.abs(terms).sum(axis=-1))
        violated = (rows.at_most & (total > slack)) | (rows.at_least & (total < -slack))
        if violated.any():
            self._violated.append((body.rearranged(lambda elements: elements[violated]), rows))

    def __len__(self) -> int:
        return len(self.stage)

    def _evaluated(self, terms: Terms) -> Floats:
        return terms.coefficient * self._point[terms.column]

    def _field(self, name: str, shape: Shape) -> Floats:
        return self._stacked(name, shape, [data.get(name) for data in self._data])

    def _variable(self, name: str, shape: Shape) -> Expression:
        parts = []
        for level in self._levels:
            layout = self._templates[level.stage].variables
            parts.append(layout.unpack(level.columns.astype(float)).get(name))
        column = self._stacked(name, shape, parts)
        return self._expression(name, np.where(np.isnan(column), np.nan, 1.0), column)

    def _input(self, name: str, shape: Shape, lag: int = 0) -> Expression:
        coefficients: list[Floats | None] = []
        columns: list[Floats | None] = []
        for level in self._levels:
            template, coefficient, column = self._templates[level.stage], None, None
            if read := template.inputs.get((name, lag)):
                if read.positions is None:
                    coefficient = template.initial_values(read, self._tree.data(level.stage, level.nodes))
                    column = np.full(coefficient.shape, float(NONE))
                else:
                    column = level.columns[:, template.width + read.positions].astype(float)
                    coefficient = np.ones(column.shape)
            coefficients.append(coefficient)
            columns.append(column)
        return self._expression(
            name, self._stacked(name, shape, coefficients), self._stacked(name, shape, columns)
        )

    def _expression(self, name: str, coefficient: Floats, column: Floats) -> Expression:
        whole = np.where(np.isnan(column), NONE, column).astype(np.int64)
        found = {each.variables.axes[name] for each in self._templates if name in each.variables.axes}
        if len(found) > 1:
            raise InputError(
                f"the labels of '{name}' differ between stages; inequalities need the same at all"
            )
        axes = (None, *found.pop()) if found else ()
        return Expression(Terms.of(coefficient, column=whole), self._features, axes)

    def _stacked(self, name: str, shape: Shape, parts: Sequence[Floats | None]) -> Floats:
        """One array for all the levels. `shape` serves if none of them has a part."""
        shapes = sorted({part.shape[1:] for part in parts if part is not None}) or [shape]
        if len(shapes) > 1:
            raise InputError(
                f"'{name}' has shape {shapes[0]} at one stage and {shapes[1]} at another; "
                "inequalities can only read what keeps its shape"
            )
        filled = [
            np.full((len(level.nodes), *shapes[0]), np.nan) if part is None else part
            for level, part in zip(self._levels, parts, strict=True)
        ]
        return _frozen(np.concatenate(filled))


Inequalities: TypeAlias = Callable[[Subproblem], object]


def violated_rows(
    inequalities: Inequalities, subproblem: Subproblem, point: Floats
) -> list[tuple[Terms, Constraint]]:
    """The function's rows that `point` violates: their bodies, and the comparison that each came from."""
    subproblem._point = np.append(point, 1.0)  # the column NONE is the last, and stands for the number 1
    subproblem._violated = []
    with blame("the model's inequalities"):
        if (answer := inequalities(subproblem)) is not None:
            kind = type(answer).__name__
            raise InputError(f"the function returns a {kind}; pass rows to the subproblem's add instead")
        for line in subproblem._features.loose_rows.values():
            raise InputError(f"{line}a comparison has no effect until it is passed to the subproblem's add")
    return subproblem._violated


class _OnDemand(Mapping[str, T]):
    """Values that are built from their name and shape when first read, and kept for later rounds."""

    def __init__(self, shapes: Mapping[str, Shape], build: Callable[[str, Shape], T]) -> None:
        self._shapes, self._build = shapes, build
        self._built: dict[str, T] = {}

    def __getitem__(self, name: str) -> T:
        if name not in self._built:
            self._built[name] = self._build(name, self._shapes[name])
        return self._built[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shapes)

    def __len__(self) -> int:
        return len(self._shapes)


Array = TypeVar("Array", Floats, Ints)


def _frozen(array: Array) -> Array:
    """Later rounds read the same arrays, so a change in place would corrupt their rows."""
    array.flags.writeable = False
    return array
