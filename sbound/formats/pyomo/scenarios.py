"""Read mpi-sppy's scenario models one at a time, into one table of numbers.

Each scenario has its own copy of every variable. Copies are one variable only if the same node lists them.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError, warn
from sbound.formats.pyomo.components import Row, read_domain, read_objective, read_rows, require_supported
from sbound.formats.pyomo.library import optional
from sbound.formats.pyomo.linear import ONE, LinearReader
from sbound.formats.pyomo.matching import SharedList
from sbound.formats.pyomo.paths import Level, Paths
from sbound.formats.pyomo.table import NONE, Cell, Part, Table, TableBuilder
from sbound.model.compiler import Sense
from sbound.trees.probabilities import ROUNDING_ALLOWED

Slot: TypeAlias = tuple[str, int]
"""One of a node's lists, and a place in it."""
Numbers: TypeAlias = defaultdict[Cell, float]


class Column(NamedTuple):
    name: str
    integer: bool
    stage: int = NONE
    """Of the node that lists it."""
    slot: Slot | None = None


@dataclass(frozen=True)
class Scenarios:
    """All the scenarios, as minimisations over one set of columns and rows."""

    sense: Sense
    columns: list[Column]
    rows: list[str]
    table: Table
    levels: list[Level]


class ScenarioReader:
    def __init__(self) -> None:
        self._columns: dict[Column, int] = {}
        self._rows: dict[str, int] = {}
        self._shared: dict[str, dict[Slot, Column]] = defaultdict(dict)
        """By node."""
        self._lists: dict[tuple[str, str], SharedList] = {}
        """By node and kind of list."""
        self._names: set[str] = set()
        """Of the columns so far."""
        self._list_length: dict[str, int] = {}
        self._paths, self._table = Paths(), TableBuilder()
        self._probabilities: list[float | None] = []
        self._stated_chance: dict[str, object] = {}
        """Each node's `cond_prob`."""
        self._sense: Sense | None = None

    def add(self, name: str, model: Any) -> None:
        require_supported(model)
        nodes = getattr(model, "_mpisppy_node_list", None)
        if not nodes:
            raise InputError("the model has no _mpisppy_node_list; attach its nodes, the root first")
        self._paths.add(name, [node.name for node in nodes])
        self._probabilities.append(_probability(model))
        for node in nodes[1:]:
            self._stated_chance.setdefault(node.name, getattr(node, "cond_prob", None))
        self._table.add(self._numbers(name, model, nodes))

    def finish(self) -> Scenarios:
        assert self._sense
        if warning := next((each.warning for each in self._lists.values() if each.warning), None):
            warn(warning)
        levels, order = self._paths.levels(_normalised(self._probabilities))
        if None in self._probabilities:
            _check_even_chances(levels, self._stated_chance)
        return Scenarios(self._sense, list(self._columns), list(self._rows), self._table.table(order), levels)

    def _numbers(self, name: str, model: Any, nodes: list[Any]) -> Numbers:
        reader = LinearReader()
        rows, objective = list(read_rows(model, reader)), read_objective(model, reader)
        if objective is None:
            raise InputError("the model has no active objective; give it one")
        costs, sense = objective
        if self._sense not in (None, sense):
            raise InputError("some scenarios minimise and others maximise; give them all one sense")
        self._sense, sign = sense, 1.0 if sense == "min" else -1.0

        numbers: Numbers = defaultdict(float)
        column, ties = self._place_variables(name, model, nodes, reader, numbers)
        numbers[Part.CONSTANT, NONE, NONE] = sign * costs.pop(ONE, 0.0)
        for key, cost in costs.items():
            numbers[Part.COST, NONE, column[key]] += sign * cost
        for row in rows:
            lower, upper = _limits(row)
            terms = [(column[key], value) for key, value in row.body.items() if key != ONE]
            self._write_row(numbers, row.name, lower, terms, upper)
        for number, (own, shared) in enumerate(ties):
            self._write_row(numbers, f"(tie {number})", 0.0, [(own, 1.0), (shared, -1.0)], 0.0)
        for (_, at_row, at_column), value in numbers.items():
            if math.isnan(value):
                place = list(self._rows)[at_row] if at_row != NONE else "the objective"
                place = list(self._columns)[at_column].name if at_column != NONE else place
                raise InputError(f"a number of {place} is NaN; check the scenario's data")
        return numbers

    def _place_variables(
        self, name: str, model: Any, nodes: list[Any], reader: LinearReader, numbers: Numbers
    ) -> tuple[dict[int, int], list[tuple[int, int]]]:
        """The column for the `id` of each variable, and pairs of columns that must be equal."""
        listed = list(self._listed(name, model, nodes))
        variables = {id(variable): variable for *_, variable in listed} | reader.variables
        for variable in variables.values():
            if variable.model() is not model.model():
                raise InputError(
                    f"the variable '{variable.name}' belongs to another model; give each its own"
                )
        domains = {key: read_domain(variable, reader) for key, variable in variables.items()}

        home: dict[int, Column] = {}
        shared = []
        for stage, node, slot, variable in listed:
            key, (*_, integer) = id(variable), domains[id(variable)]
            fresh = Column(variable.name, integer, stage, slot)
            column = self._shared[node].setdefault(slot, home.get(key, fresh))
            if column.integer == integer:
                home.setdefault(key, column)
            shared.append((key, self._write_column(numbers, column, -math.inf, math.inf)))
        place = {}
        for key, (lower, upper, integer) in domains.items():
            column = home.get(key) or Column(variables[key].name, integer)
            place[key] = self._write_column(numbers, column, lower, upper)
        # Where the scenarios of a node list different kinds of variable, a row does the sharing.
        return place, [(place[key], column) for key, column in shared if place[key] != column]

    def _listed(self, name: str, model: Any, nodes: list[Any]) -> Iterator[tuple[int, str, Slot, Any]]:
        """Stage, node, slot and variable. The extensive form leaves surrogates to the constraints."""

        @cache
        def own_names() -> set[str]:
            return {each.name for each in model.component_data_objects(optional("pyomo.environ").Var)}

        def are_distinct(earlier: str, own: str) -> bool:
            return earlier in own_names() or own in self._names

        for stage, node in enumerate(nodes):
            main = node.nonant_vardata_list
            if (length := self._list_length.setdefault(node.name, len(main))) != len(main):
                raise InputError(
                    f"node '{node.name}' lists {len(main)} variables here and {length} in another scenario; "
                    "list the same in each"
                )
            surrogates = set(map(id, getattr(node, "surrogate_vardatas", ())))
            lists = {
                "main": {at: each for at, each in enumerate(main) if id(each) not in surrogates},
                "supplementary": dict(enumerate(node.nonant_ef_suppl_vardata_list)),
            }
            for kind, variables in lists.items():
                shared = self._lists.setdefault((node.name, kind), SharedList(node.name))
                places = shared.places(name, variables, are_distinct)
                for at in sorted(places, key=places.__getitem__):
                    yield stage, node.name, (kind, places[at]), variables[at]

    def _write_column(self, numbers: Numbers, column: Column, lower: float, upper: float) -> int:
        at = self._columns.setdefault(column, len(self._columns))
        self._names.add(column.name)
        numbers[Part.PRESENT, NONE, at], numbers[Part.COST, NONE, at] = 1.0, 0.0
        numbers[Part.LOWER, NONE, at] = max(lower, numbers.get((Part.LOWER, NONE, at), -math.inf))
        numbers[Part.UPPER, NONE, at] = min(upper, numbers.get((Part.UPPER, NONE, at), math.inf))
        return at

    def _write_row(
        self, numbers: Numbers, name: str, lower: float, terms: list[tuple[int, float]], upper: float
    ) -> None:
        at = self._rows.setdefault(name, len(self._rows))
        numbers[Part.ROW_LOWER, at, NONE], numbers[Part.ROW_UPPER, at, NONE] = lower, upper
        numbers[Part.EQUATION, at, NONE] = float(lower == upper)
        for column, value in terms:
            numbers[Part.ENTRY, at, column] += value


def _limits(row: Row) -> tuple[float, float]:
    """With the body's constant moved into them."""
    if any(side and side.keys() - {ONE} for side in (row.lower, row.upper)):
        raise InputError(f"constraint '{row.name}' has a variable in a limit; write it as two constraints")
    constant = row.body.get(ONE, 0.0)
    return (
        -math.inf if row.lower is None else row.lower.get(ONE, 0.0) - constant,
        math.inf if row.upper is None else row.upper.get(ONE, 0.0) - constant,
    )


def _probability(model: Any) -> float | None:
    given = getattr(model, "_mpisppy_probability", None)
    if hasattr(model, "PySP_prob"):
        raise InputError("mpi-sppy no longer reads PySP_prob; rename it to _mpisppy_probability")
    if given is None or (isinstance(given, str) and given == "uniform"):
        return None
    number = given() if hasattr(given, "is_expression_type") else given
    if not isinstance(number, Real) or not 0 <= float(number) < math.inf:
        raise InputError(f'_mpisppy_probability is {given!r:.40}; give a number from 0 to 1, or "uniform"')
    return float(number)


def _check_even_chances(levels: list[Level], stated: dict[str, object]) -> None:
    """A module may give its nodes probabilities, and expect the scenarios' to follow from them."""
    for above, level in itertools.pairwise(levels):
        for name, chance in zip(level.names, level.chances(above), strict=True):
            given = stated.get(name)
            if isinstance(given, Real) and abs(float(given) - chance) > ROUNDING_ALLOWED:
                warn(
                    f"node '{name}' has the cond_prob {float(given):g}, but counts for {chance:g}: as in "
                    "mpi-sppy, scenarios are equally likely unless you set each one's _mpisppy_probability"
                )
                return


def _normalised(given: list[float | None]) -> Floats:
    """mpi-sppy's extensive form divides by the sum, however far from 1 that is."""
    probability: Floats = np.array([1 / len(given) if each is None else each for each in given])
    total = math.fsum(probability)
    if not total:
        raise InputError("every scenario has the probability 0; make them sum to 1")
    if abs(total - 1) > 1e-6:
        warn(f"the scenarios' probabilities sum to {total:.10g}; they were scaled to sum to 1")
    return probability / total
