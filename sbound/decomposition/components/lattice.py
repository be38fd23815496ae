"""The nodes on which components are solved, with all their numbers: a part of a tree, or a policy graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbound.arrays import Bools, Floats, Ints, inner
from sbound.decomposition.components import tables as t
from sbound.decomposition.components.horizon import Horizon
from sbound.decomposition.components.margins import relax_cancelled, with_margins
from sbound.decomposition.components.structure import Structure
from sbound.model.problem import Problem
from sbound.model.template import Numbers
from sbound.subproblem.slices import Slice


@dataclass(frozen=True)
class Layer:
    """The nodes of one stage."""

    stage: int
    labels: Ints
    """Their numbers in the tree, or their outcomes in the graph."""
    data: Floats
    source: Ints
    """The future of the stage before that each belongs to. It never decreases."""
    chance: Floats
    """Its weight in that future."""
    weight: Floats
    """Its probability, times any discount."""
    future: Ints

    @property
    def futures(self) -> int:
        return int(self.future.max()) + 1


@dataclass(frozen=True)
class CouplingRows:
    """A row for each node, and a column for each coupling row. Slack variables rest at their limits."""

    lower: Floats
    upper: Floats
    least_price: Floats
    """Below this a slack variable would grow without limit, or the row has no lower limit."""
    greatest_price: Floats
    raising: Ints
    """The slack variable that raises the activity most cheaply, or -1."""
    lowering: Ints
    constant: Floats
    """For each node, its cost that belongs to no component."""

    def excess(self, activity: Floats) -> Floats:
        """How far each activity lies above its limits, or below them if it is negative."""
        excess: Floats = activity - activity.clip(self.lower, self.upper)
        return excess

    def allowed(self, prices: Floats) -> Floats:
        return prices.clip(self.least_price, self.greatest_price)

    def pressed_limits(self, prices: Floats) -> Floats:
        """The limit that each price is for."""
        return np.where(prices > 0, self.upper, np.where(prices < 0, self.lower, 0.0))


class Lattice:
    """Some consecutive stages. Nodes are numbered on from one to the next.

    Nothing follows the last stage, unless a `horizon` says what does.
    """

    def __init__(
        self, problem: Problem, structure: Structure, layers: Sequence[Layer], horizon: Horizon | None = None
    ) -> None:
        self.problem, self.structure, self.layers, self.horizon = problem, structure, layers, horizon
        self.first_node: Ints = np.cumsum([0, *(len(layer.labels) for layer in layers)])
        self.weight = np.concatenate([layer.weight for layer in layers])
        varying, rows = [], []
        for layer in layers:
            numbers = self.numbers_with_copies(layer)
            varying.append(_varying(numbers, structure.stages[layer.stage].varying, len(layer.labels)))
            relax_cancelled(structure.stages[layer.stage], layer.data, varying[-1])
            rows.append(vars(_coupling_rows(structure, layer, numbers)).values())
        self.rows = CouplingRows(*map(np.concatenate, zip(*rows, strict=True)))

        first_future = np.cumsum([0, *(layer.futures for layer in layers)])
        sources = [first + layer.source for first, layer in zip(first_future, layers[1:], strict=False)]
        source = np.concatenate([np.zeros(0, np.int64), *sources])
        self.nodes = t.Nodes(
            layers[0].stage,
            self.first_node,
            first_future,
            np.cumsum([0, *(each.size for each in varying)]),
            np.concatenate(varying, axis=None),
            np.concatenate(
                [first + layer.future for first, layer in zip(first_future, layers, strict=False)]
            ),
            np.searchsorted(source, np.arange(first_future[-1] + 1)),
            np.arange(self.first_node[1], self.first_node[-1]),
            np.concatenate([layer.chance for layer in layers])[self.first_node[1] :],
        )
        largest, least = ([np.ones(len(each.varying)) for each in structure.stages] for _ in range(2))
        for layer, numbers_by_place in zip(layers, varying, strict=True):
            sizes = np.abs(numbers_by_place)
            telling = np.isfinite(sizes) & (sizes > 0)
            largest[layer.stage] = sizes.max(axis=1, where=telling, initial=0.0)
            least[layer.stage] = sizes.min(axis=1, where=telling, initial=1.0)
        self.blocks = with_margins(structure, largest, least)

    @staticmethod
    def of_slice(
        problem: Problem, structure: Structure, levels: Slice, horizon: Horizon | None = None
    ) -> "Lattice":
        """Whole sets of siblings below the first level. Each node has a future of its own."""
        tree = problem.tree
        layers = [
            Layer(
                level.stage,
                level.nodes,
                tree.data(level.stage, level.nodes),
                level.parent,
                tree.conditional(level.stage, level.nodes),
                level.weight,
                np.arange(len(level.nodes)),
            )
            for level in levels
        ]
        return Lattice(problem, structure, layers, horizon)

    def with_one_first_node(self) -> "Lattice":
        """The first node alone, with the children of all the first stage's equally likely nodes."""
        first, *later = self.layers
        if (count := len(first.labels)) == 1:
            return self
        one = Layer(first.stage, *(each[:1] for each in list(vars(first).values())[1:]))
        if not later:
            return Lattice(self.problem, self.structure, [one], self.horizon)
        children = replace(later[0], source=0 * later[0].source, chance=later[0].chance / count)
        below = [replace(layer, weight=layer.weight / count) for layer in (children, *later[1:])]
        return Lattice(self.problem, self.structure, [one, *below], self.horizon)

    @cached_property
    def seconds(self) -> float:
        """The nominal time to solve every component once."""
        return self.structure.seconds(np.diff(self.first_node).tolist(), self.layers[0].stage)

    def by_node(self, by_stage: Floats) -> Floats:
        """From a row for each stage of the problem, one for each node."""
        return by_stage[[layer.stage for layer in self.layers]].repeat(np.diff(self.first_node), axis=0)

    def __len__(self) -> int:
        return int(self.first_node[-1])

    def span(self, level: int) -> slice:
        return slice(*self.first_node[level : level + 2])

    def numbers(self, layer: Layer) -> Numbers:
        """A part that all the layer's nodes share has a single row."""
        return _numbers(self.problem, layer)

    def numbers_with_copies(self, layer: Layer) -> Numbers:
        """Likewise for the rows and columns that the structure counts."""
        return _numbers(self.structure.with_copies(self.problem), layer)

    @cached_property
    def every_node(self) -> t.Visits:
        """For a part of a tree: one visit to each node."""
        firsts = zip(self.first_node, self.layers[1:], strict=False)
        parents = [np.full(self.first_node[1], -1), *(first + layer.source for first, layer in firsts)]
        return t.Visits(self.first_node, np.arange(len(self)), np.concatenate(parents))

    @property
    def has_prices(self) -> bool:
        """Whether some prices keep every slack variable from growing without limit."""
        return bool((self.rows.least_price <= self.rows.greatest_price).all())

    def priced_constant(self, prices: Floats) -> Floats:
        """For each node, the part of its priced cost that no component decides, with that of any horizon."""
        charged: Floats = (prices * self.rows.pressed_limits(prices)).sum(axis=1)
        constant = self.rows.constant - charged
        if self.horizon:
            constant[self.span(len(self.layers) - 1)] += self.horizon.constant[self.layers[-1].future]
        return constant

    def mean(self, values: Floats) -> float:
        """The expected sum of a number for each node."""
        return inner(self.weight, values)


def _numbers(problem: Problem, layer: Layer) -> Numbers:
    compact = problem.templates[layer.stage].compact(layer.data)
    return compact or problem.numbers(layer.stage, layer.labels, layer.data)


def _varying(numbers: Numbers, places: Ints, count: int) -> Floats:
    """A row for each of these numbers, with its value at each node."""
    found, first = np.empty((len(places), count)), 0
    for part in numbers:
        own = (places >= first) & (places < first + part.shape[1])
        found[own] = part.T[places[own] - first]
        first += part.shape[1]
    return found


def slack_terms(structure: Structure, stage: int, numbers: Numbers, column: int) -> tuple[int, Floats, float]:
    """A slack variable's place among the coupling rows, its entry, and the limit at which it rests."""
    own = structure.stages[stage]
    ((row, number),) = own.columns[column].items()
    limits = numbers.lower[0, column], numbers.upper[0, column]
    rest = next((float(limit) for limit in limits if np.isfinite(limit)), 0.0)
    return (
        structure.coupling[stage].index(row),
        numbers.entries[:, number - own.first_number["entries"]],
        rest,
    )


def _coupling_rows(structure: Structure, layer: Layer, numbers: Numbers) -> CouplingRows:
    """Stages with fewer rows are filled up with rows that have no limits."""
    rows, shape = structure.coupling[layer.stage], (len(layer.labels), structure.most_rows)
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    lower[:, : len(rows)], upper[:, : len(rows)] = numbers.row_lower[:, rows], numbers.row_upper[:, rows]
    least, greatest = np.where(np.isinf(lower), 0.0, -np.inf), np.where(np.isinf(upper), 0.0, np.inf)
    raising, lowering = np.full((2, *shape), -1)
    constant = np.zeros(shape[0]) + numbers.constant[:, 0]
    for column in structure.slacks[layer.stage]:
        place, entry, rest = slack_terms(structure, layer.stage, numbers, column)
        cost = numbers.cost[:, column]
        lower[:, place] -= entry * rest
        upper[:, place] -= entry * rest
        constant += cost * rest
        price = -cost / np.where(entry == 0, 1.0, entry)
        for way in (
            way for way, limit in ((-1, numbers.lower), (1, numbers.upper)) if np.isinf(limit[0, column])
        ):
            _tighten(
                least[:, place],
                raising[:, place],
                price,
                column,
                (way * entry > 0) & (price > least[:, place]),
            )
            _tighten(
                greatest[:, place],
                lowering[:, place],
                price,
                column,
                (way * entry < 0) & (price < greatest[:, place]),
            )
            constant[np.broadcast_to((entry == 0) & (way * cost < 0), len(constant))] = -np.inf
    # A slack variable that pays fills its row to the limit.
    lower, upper = np.where(least > 0, upper, lower), np.where(greatest < 0, lower, upper)
    return CouplingRows(lower, upper, least, greatest, raising, lowering, constant)


def _tighten(limit: Floats, slack: Ints, price: Floats, column: int, where: Bools) -> None:
    np.copyto(limit, price, where=where)
    slack[where] = column
