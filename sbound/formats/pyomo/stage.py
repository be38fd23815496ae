"""A Pyomo model as a stage function."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sbound.errors import InputError, choices, warn
from sbound.formats.pyomo.components import (
    Row,
    read_domain,
    read_objective,
    read_rows,
    require_supported,
)
from sbound.formats.pyomo.library import optional
from sbound.formats.pyomo.linear import ONE, Linear, LinearReader
from sbound.model.expression import Expression
from sbound.model.stage import Stage
from sbound.trees.fields import columns_of, folded
from sbound.trees.labels import labels_of


def pyomo_stage(model: object, *, states: Mapping[str, str] | None = None) -> Callable[[Stage], None]:
    """Turn a Pyomo model into a stage function, for a `Problem`. It needs the extra `pyomo`.

    `model` is a `ConcreteModel`, or a function of the stage's number that returns one. Each mutable parameter
    that is named like a data field takes the node's data. `states` maps the name of a variable to that of the
    mutable parameter which takes its value at the parent node.

    >>> import pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.demand, m.opening = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=0)
    >>> m.make, m.stock = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    >>> m.balance = pyo.Constraint(expr=m.opening + m.make - m.stock == m.demand)
    >>> m.cost = pyo.Objective(expr=2 * m.make + m.stock)
    >>> stage = sbound.pyomo_stage(m, states={"stock": "opening"})
    >>> sbound.Problem(stage, sbound.SeededTree([2], demand=20))
    <Problem problem: 2 stages, 2 scenarios>
    """
    is_model = isinstance(model, optional("pyomo.core.base.block").BlockData)
    states = {} if states is None else states
    if not isinstance(states, Mapping) or not all(isinstance(n, str) for n in (*states, *states.values())):
        raise InputError('states maps names of variables to names of parameters, as in {"stock": "before"}')
    if len(set(states.values())) < len(states):
        raise InputError("two states share a parameter; give each its own")

    def stage(m: Stage) -> None:
        built = model(m.stage) if callable(model) and not is_model else model
        require_supported(built)
        _Translation(built, m, states).run()

    return stage


class _Translation:
    """Every element of a Pyomo variable becomes a variable of the stage, under its Pyomo name."""

    def __init__(self, model: Any, m: Stage, states: Mapping[str, str]) -> None:
        self._model, self._m, self._states = model, m, states
        self._pyomo = optional("pyomo.environ")
        self._parameters = {each.name: each for each in model.component_objects(self._pyomo.Param)}
        self._replaced: dict[int, Linear] = {}
        self._reader = LinearReader(self._replaced)
        self._columns: dict[int, Expression] = {}
        """By the `id` of a variable, or of a parameter that takes a state."""
        self._initial: dict[str, float] = {}
        """For each element of a state."""

    def run(self) -> None:
        m, reader = self._m, self._reader
        fed = self._take_data() + self._take_states()
        for variable in self._model.component_data_objects(self._pyomo.Var):
            self._declare(variable)
        for row in read_rows(self._model, reader):
            self._add(row)
        if objective := read_objective(self._model, reader):
            form, sense = objective
            (m.minimize if sense == "min" else m.maximize)(self._expression(form))
        for parameter in fed:
            if reader.met.isdisjoint(map(id, parameter.values())):
                warn(f"the model never reads the parameter '{parameter.name}'. Did value() freeze it?")

    def _take_data(self) -> list[Any]:
        """Replace parameters by the data fields of their names, and return them."""
        fed, unread = [], []
        for field in self._m.data._values:  # a table's arrays whole
            name = field.partition("[")[0] if field not in self._parameters else field
            if name not in self._parameters and not _is_attribute(self._model, name):
                unread.append(field)
                continue
            parameter = self._mutable(name, f"the data field '{field}'")
            if name in self._states.values():
                raise InputError(f"'{name}' takes both a state and a data field; rename one of them")
            for element, value in _paired(parameter, field, self._m.data[field]):
                self._replaced[id(element)] = {ONE: value}
            fed.append(parameter)
        taken = {parameter.name for parameter in fed} | set(self._states.values())
        idle = [name for name, each in self._parameters.items() if each.mutable and name not in taken]
        if unread and idle:  # a misspelt name would silently leave the model deterministic
            warn(f"no parameter is named like the data field '{unread[0]}'. {choices(unread[0], idle)}")
        return fed

    def _take_states(self) -> list[Any]:
        """Replace parameters by the parent's variables, and return them."""
        m, fed = self._m, []
        for variable, name in self._states.items():
            if not m.stage and not _is_attribute(self._model, name) and name not in self._parameters:
                continue  # the root has nothing to receive
            fed.append(parameter := self._mutable(name, f"the state '{variable}'"))
            for element in _elements(parameter):
                initial = 0.0 if m.stage else element(exception=False)
                if initial is None:
                    raise InputError(f"'{element.name}' has no value; give it the state's initial value")
                source = variable + element.name.removeprefix(name)
                self._initial[source] = initial
                self._columns[id(element)] = m.past(source, initial=initial)
                self._replaced[id(element)] = {id(element): 1.0}
        return fed

    def _mutable(self, name: str, taker: str) -> Any:
        if name not in self._parameters and not _is_attribute(self._model, name):
            raise InputError(f"there is no parameter '{name}' for {taker}. {choices(name, self._parameters)}")
        if name not in self._parameters or not self._parameters[name].mutable:
            raise InputError(f"'{name}' cannot take {taker}; make it a Param with mutable=True")
        return self._parameters[name]

    def _declare(self, variable: Any) -> None:
        m, name = self._m, variable.name
        lower, upper, integer = read_domain(variable, self._reader)
        if name in self._initial:
            column = m.state(
                name, initial=self._initial[name], lower=lower, upper=upper, integer=integer
            ).after
        else:
            column = (m.integer if integer else m.variable)(name, lower=lower, upper=upper)
        self._columns[id(variable)] = column

    def _add(self, row: Row) -> None:
        body = self._expression(row.body)
        if row.lower is not None and row.lower is row.upper:
            self._m.add(body == self._expression(row.lower), row.name)
            return
        sides = []
        if row.lower is not None:
            sides.append(body >= self._expression(row.lower))
        if row.upper is not None:
            sides.append(body <= self._expression(row.upper))
        self._m.add(sides[0] if len(sides) == 1 else sides, row.name)

    def _expression(self, form: Linear) -> Expression:
        keys = [key for key in form if key != ONE]
        for key in keys:
            if key not in self._columns:
                name = self._reader.variables[key].name
                raise InputError(f"the variable '{name}' belongs to another model; reach it through states")
        constant = self._lift(form.get(ONE, 0.0))
        if not keys:
            return constant
        columns = self._lift([self._columns[key] for key in keys])
        return (columns * [form[key] for key in keys]).sum() + constant

    def _lift(self, value: Any) -> Expression:
        return self._m._lift(value)


def _paired(parameter: Any, field: str, values: Expression) -> list[tuple[Any, Expression]]:
    """The elements that a data field sets. An array follows the order of the parameter's index sets."""
    elements, index = _elements(parameter), parameter.index_set()
    if field != parameter.name:
        named = {element.name: element for element in elements}
        if field not in named or values.shape:
            raise InputError(f"the data field '{field}' is no element's value. {choices(field, named)}")
        return [(named[field], values)]
    plain = values._labelled(())
    if columns := columns_of(field):  # a table's columns name the elements themselves
        exact = {element.name: element for element in elements}
        alike = {folded(element.name): element for element in elements}
        found = {heading: exact.get(heading, alike.get(folded(heading))) for heading in columns}
        if not (unknown := [heading for heading in columns if found[heading] is None]):
            return [(found[heading], plain[at]) for heading, at in columns.items()]
        if values._axes:
            known = choices(unknown[0], (element.name for element in elements))
            raise InputError(f"the data field '{unknown[0]}' is no element's value. {known}")
    if not values.shape:
        return [(element, values) for element in elements]
    if parameter.is_indexed() and not index.isordered():
        raise InputError(f"'{field}' takes an array, and its index set has no order; give it an ordered one")
    shape = tuple(len(each) for each in index.subsets()) if parameter.is_indexed() else ()
    if values.shape not in (shape, (math.prod(shape),)):
        raise InputError(f"the parameter '{field}' has shape {shape}, and its data field {values.shape}")
    if values._axes:
        sets = index.subsets() if values.shape == shape else [index]
        plain = values._new(values._arranged(values.shape, tuple(map(labels_of, sets)))[0])
    return [(each, plain[at]) for each, at in zip(elements, np.ndindex(values.shape), strict=True)]


def _elements(parameter: Any) -> list[Any]:
    """Those without a value too, which iterating over the parameter would skip."""
    index = parameter.index_set()
    return [parameter[key] for key in (index if index.isfinite() else list(parameter))]


def _is_attribute(model: Any, name: str) -> bool:
    """Whether the user put something of that name on the model."""
    return not name.startswith("_") and name != "doc" and name in vars(model)
