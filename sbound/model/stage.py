"""What a stage function sees, and the record of what it declared."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats, Ints, Shape
from sbound.errors import InputError, choices
from sbound.model.axes import Dimensions, declared_axes
from sbound.model.expression import Constraint, Expression, Operand, as_expression, fits
from sbound.model.linking import CARRIED
from sbound.model.matching import Matching
from sbound.model.piecewise import add_piecewise
from sbound.model.template import Input
from sbound.model.terms import Features, Terms
from sbound.trees.base import Tree
from sbound.trees.fields import Axes, Named, as_numbers, columns_of
from sbound.trees.independent import IndependentTree
from sbound.trees.labels import difference, is_labelled, label_text
from sbound.usercode import users_line

_ROOT_HINT = " The root has only the fields in the tree's root={...}."


class State:
    """A variable that links one stage to the next, as `Stage.state` returns it.

    It has two values, so it cannot stand in an expression itself. A row such as
    `stock.after == stock.before + make - demand` says how it changes.
    """

    before: Expression
    """The value that the stage receives: its parent's `after`, or the initial value."""
    after: Expression
    """The value that the stage decides, and hands to its children."""

    def __init__(self, before: Expression, after: Expression) -> None:
        vars(self).update(before=before, after=after)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise InputError(f"a state cannot be assigned to; write m.add(state.{name} == ...)")

    def _refuse(self, other: object = None) -> NoReturn:
        raise InputError("a state has two values. Use its .before or .after.")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __truediv__ = _refuse
    __le__ = __ge__ = __eq__ = __ne__ = __getitem__ = _refuse


class _Data(Named[Expression]):
    def __getitem__(self, name: str) -> Expression:
        found = super().__getitem__(name)
        if found._axes and any(columns_of(key) and each is found for key, each in self._values.items()):
            found._features.matching.use_labels()  # a table's columns are known by their labels alone
        return found

    def _pick(self, array: Expression, index: Shape) -> Expression:
        return array._labelled(())[index]


Opening: TypeAlias = Mapping[tuple[str, int], Floats]
"""Values that take the place of the model's `initial` ones, by name and lag as in `Template.inputs`."""


@dataclass(frozen=True)
class Declared:
    columns: Ints
    integer: bool
    lower: Terms
    upper: Terms
    axes: Axes
    where: str
    """For a state, the start of a message about the line that declared it."""


@dataclass
class Draft:
    """What one call of a stage function declared. Columns are numbered as they are first mentioned."""

    features: Features
    columns: int = 0
    variables: dict[str, Declared] = field(default_factory=dict)
    sources: dict[tuple[int, str], Ints] = field(default_factory=dict)
    """The columns that stand for an earlier stage's variable."""
    inputs: dict[tuple[str, int], Input] = field(default_factory=dict)
    rows: dict[str, tuple[Terms, Constraint]] = field(default_factory=dict)
    objective: Terms = field(default_factory=lambda: Terms.of(0.0))
    parts: list[tuple[str | None, Terms]] = field(default_factory=list)
    """What was added to the objective, each under its name if it has one."""
    senses: set[str] = field(default_factory=set)

    def new_columns(self, shape: Shape) -> Ints:
        self.columns += math.prod(shape)
        return np.arange(self.columns - math.prod(shape), self.columns).reshape(shape)


class Stage:
    """What a stage function receives: it declares one stage's variables, rows and objective here.

    The function runs once for each stage, and what it declares serves every node of that stage. So `data` is
    symbolic: compute with it as with NumPy arrays, but write `numpy.where` in place of `if`. Variables are
    non-negative unless `lower` says otherwise, and their limits may depend on the data.

    A variable's `shape` is a count or a list of labels, such as a pandas index, or a tuple with one of these
    for each axis. Results and messages then use the labels. See `Expression` for how they are matched.

    >>> def stage(m: sbound.Stage) -> None:
    ...     if m.stage == 0:
    ...         m.maximize(-2 * m.integer("order"))
    ...     else:
    ...         sold = m.variable("sold", upper=m.data.demand)
    ...         m.add(sold <= m.past("order"), "supply")
    ...         m.maximize(5 * sold)
    >>> problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [10, 30]}]))
    >>> round(sbound.bound(problem, "extensive", workers=1).first_stage["order"])
    30
    """

    def __init__(self, tree: Tree, earlier: Sequence[Draft], matching: Matching) -> None:
        self.stage = tree.stated_stage(len(earlier))
        """This stage's number, from 0. In a cycle, each lap has the same numbers."""
        self.stages = tree.stated_stages
        """The number of stages in the tree, stage 0 included. A cycle counts once."""
        self.last = self.stage == self.stages - 1 and not tree.loop
        """Whether this is the last stage. A scenario that ends early never reaches it. A cycle has none."""
        self._opening: Opening = {}
        self._earlier, self._tree = earlier, tree
        layout = tree.layout(len(earlier))
        self._draft = Draft(Features(layout.size, matching))
        positions = layout.unpack(np.arange(layout.size, dtype=float))
        fields = {
            name: self._expression(Terms.of(feature=at.astype(np.int64)), layout.axes_of(name))
            for name, at in positions.items()
        }
        self.data: Named[Expression] = _Data("data field", fields, _data_hint(tree, len(earlier)))
        """The node's data fields as expressions: `m.data.demand` or `m.data["demand"]`."""

    def variable(
        self, name: str, shape: Dimensions = (), *, lower: Operand = 0.0, upper: Operand = math.inf
    ) -> Expression:
        """Declare a continuous variable between `lower` and `upper`, or an array of them of this `shape`."""
        return self._declare(name, shape, lower, upper, integer=False)

    def integer(
        self, name: str, shape: Dimensions = (), *, lower: Operand = 0.0, upper: Operand = math.inf
    ) -> Expression:
        """Declare a variable that takes whole numbers between `lower` and `upper`, or an array of them."""
        return self._declare(name, shape, lower, upper, integer=True)

    def binary(self, name: str, shape: Dimensions = ()) -> Expression:
        """Declare a variable that is 0 or 1, or an array of them."""
        return self._declare(name, shape, 0.0, 1.0, integer=True)

    def state(
        self,
        name: str,
        shape: Dimensions = (),
        *,
        initial: "Operand | str" = 0.0,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        integer: bool = False,
    ) -> State:
        """Declare a variable that carries over to later stages, such as a stock.

        The result's `after` is the new variable, to which the limits apply. Its `before` is the value at the
        latest stage that declared the same name, or `initial` if none did. That may be data, or the name of
        a field of the root, which later stages need not have.

        >>> def stage(m):
        ...     stock = m.state("stock", initial="opening")
        ...     m.add(stock.after == stock.before - 1)
        ...     m.maximize(stock.after)
        >>> problem = sbound.Problem(stage, sbound.IndependentTree([{}], root={"opening": 5}))
        >>> sbound.bound(problem, "extensive", workers=1).lower
        7.0
        """
        after = self._declare(name, shape, lower, upper, integer, users_line())
        declared = [stage for stage, draft in enumerate(self._earlier) if name in draft.variables]
        start = self._initial(name, initial, self._draft.variables[name], is_needed=not declared)
        if not declared:
            return State(self._start(name, 0, start), after)
        before = self._read(name, 0, declared[-1], _numbers(start))
        if before.shape != after.shape:
            raise InputError(f"state '{name}' had shape {before.shape} and now has {after.shape}; keep one")
        for then, now in zip(before._every_axis, after._every_axis, strict=True):
            if then != now:
                change = difference(then, now) if then and now else "only one has labels"
                raise InputError(
                    f"state '{name}' had other labels at an earlier stage: {change}. Keep one list."
                )
        return State(before, after)

    def past(self, name: str, lag: int = 1, *, initial: "Operand | str" = 0.0) -> Expression:
        """The value that a variable took `lag` stages ago, or `initial` if that lies before the root."""
        if not isinstance(lag, int | np.integer) or lag < 1:
            raise InputError(f"the lag must be a whole number of stages, at least 1, not {lag!r}")
        _require_name(name)
        if (source := len(self._earlier) - lag) >= self._tree.random_start:
            known = self._earlier[source].variables
            if name not in known:
                stated = self._tree.stated_stage(source)
                raise InputError(f"stage {stated} has no variable '{name}'. {choices(name, known)}")
            return self._read(name, lag, source, np.zeros(known[name].columns.shape))
        declared = (
            draft.variables[name] for draft in (*self._earlier, self._draft) if name in draft.variables
        )
        return self._start(name, lag, self._initial(name, initial, next(declared, None)))

    def piecewise(self, name: str, argument: Operand, breakpoints: ArrayLike, values: Operand) -> Expression:
        """The function of `argument` that joins its `values` at the `breakpoints` by straight lines.

        It acts on each element, and keeps the argument between the first breakpoint and the last.
        """
        _require_name(name)
        return add_piecewise(self, name, *map(self._lift, (argument, breakpoints, values)))

    def add(
        self,
        constraint: Constraint | Iterable[Constraint] | Mapping[Any, Constraint],
        name: str | None = None,
    ) -> None:
        """Add a row, written as a comparison of expressions with `<=`, `>=` or `==`, or a list of them.

        A comparison of arrays adds one row for each element. `name` appears in messages and exported files,
        with the labels of the comparison, or with the keys of a dictionary of comparisons.
        """
        if not isinstance(name, str | None):
            raise InputError("m.add takes a comparison and then its name; pass several comparisons as a list")
        if isinstance(constraint, Constraint):
            name = name or f"row {len(self._draft.rows)}"
            if name in self._draft.rows or name == CARRIED:
                raise InputError(f"two rows are named '{name}'; give each its own name")
            self._draft.rows[name] = (self._lift(constraint.body)._terms, constraint)
            self._draft.features.loose_rows.pop(constraint, None)
        elif isinstance(constraint, Iterable) and not isinstance(constraint, Expression | str):
            for key, each in constraint.items() if isinstance(constraint, Mapping) else enumerate(constraint):
                self.add(each, name and f"{name}[{label_text(key)}]")
        elif constraint is not True and constraint is not np.True_:  # a row of plain numbers that holds
            raise InputError(
                f"m.add takes a comparison of expressions, such as x <= 5, not {constraint!r:.60}"
            )

    def minimize(self, cost: Operand, name: str | None = None) -> None:
        """Add `cost`, a single value, to this stage's objective. Every stage must then minimise.

        `name` says which part of the objective it counts towards in reports. It changes no result.

        >>> def stage(m):
        ...     m.minimize(2 * m.variable("make", lower=5), "production")
        ...     m.minimize(3, "rent")
        >>> problem = sbound.Problem(stage, sbound.IndependentTree([{}]))
        >>> _ = sbound.bound(problem, "extensive", run="parts.h5", workers=1)
        >>> sbound.load_policy("parts.h5", problem).parts
        {'production': [10.0, 10.0], 'rent': [3.0, 3.0]}
        """
        self._add_objective(cost, "min", name)

    def maximize(self, reward: Operand, name: str | None = None) -> None:
        """Add `reward`, a single value, to this stage's objective. Every stage must then maximise.

        `name` is as for `minimize`.
        """
        self._add_objective(reward, "max", name)

    def _add_objective(self, value: Operand, sense: str, name: str | None) -> None:
        if not isinstance(name, str | None):
            raise InputError("the objective takes one value and then its name; join several values with +")
        terms = self._lift(value)._terms
        if math.prod(terms.shape) != 1:
            raise InputError(f"the objective has shape {terms.shape}; reduce it to one value with .sum()")
        if any(draft.senses - {sense} for draft in (*self._earlier, self._draft)):
            raise InputError("the model both minimises and maximises; use one of the two in every stage")
        self._draft.senses.add(sense)
        self._draft.objective = self._draft.objective.plus(terms.apply(np.ravel))
        self._draft.parts.append((name, terms))

    def _declare(
        self, name: str, shape: Dimensions, lower: Operand, upper: Operand, integer: bool, where: str = ""
    ) -> Expression:
        _require_name(name)
        if name in self._draft.variables:
            raise InputError(f"two variables are named '{name}'; give each its own name, or use an array")
        sizes, axes = declared_axes(name, shape)
        self._draft.features.matching.declare(axes)
        for (read, lag), earlier in self._draft.inputs.items():
            # Before its declaration, m.past could not know the shape, and a sum over it would be wrong.
            if read == name and earlier.positions is None and earlier.initial.shape != sizes:
                raise InputError(f"declare '{name}' before m.past('{name}', {lag}), which needs its shape")
        if lower is None or upper is None:
            raise InputError(f"a limit of '{name}' is None; for no limit, write -math.inf or math.inf")
        limits = [self._lift(limit)._arranged(sizes, axes)[0] for limit in (lower, upper)]
        for limit in limits:
            if limit.has_columns:
                raise InputError(f"a limit of '{name}' holds a variable; write it as a row with m.add")
            if not fits(limit.shape, sizes):
                raise InputError(f"'{name}' has shape {sizes}, and one of its limits {limit.shape}")
        columns = self._draft.new_columns(sizes)
        least, most = (limit.broadcast(sizes) for limit in limits)
        self._draft.variables[name] = Declared(columns, integer, least, most, axes, where)
        return self._expression(Terms.of(column=columns), axes)

    def _initial(
        self, name: str, given: Any, variable: Declared | None, is_needed: bool = True
    ) -> Expression:
        """An initial value, in the shape and the order of its variable if that is known yet."""
        root = self._tree.layout(int(self._tree.random_start))
        if isinstance(given, str) and (given in Named("data field", root.shapes) or not _is_number(given)):
            Named("field of the root", root.shapes)[given]  # for its error
            if is_needed and self.stage:
                raise InputError(
                    f"'{name}' starts at stage {self.stage}, which cannot read the root's field '{given}'. "
                    "Declare it as a state from stage 0 on."
                )
            given = self.data[given] if is_needed else 0.0
        if not (is_labelled(given) or _holds_expression(given)):
            given = _finite(name, given)
        start = self._lift(given)
        if start._terms.has_columns:
            raise InputError(f"the initial value of '{name}' holds a variable; give numbers or data")
        _finite(name, start._terms.coefficient)
        if variable is None:
            self._draft.features.matching.by_position(*start._axes)
            return start
        shape = variable.columns.shape
        terms, _ = start._arranged(shape, variable.axes)
        if not fits(terms.shape, shape):
            raise InputError(f"'{name}' has shape {shape}, and its initial value {start.shape}")
        return self._expression(terms.broadcast(shape), variable.axes)

    def _start(self, name: str, lag: int, initial: Expression) -> Expression:
        """Record that the stage reads an initial value in place of an earlier variable."""
        if (name, lag) in self._opening:
            initial = initial * 0 + self._opening[name, lag]  # this keeps its labels
        from_data = initial._terms.as_map() if initial._terms.has_features else None
        self._draft.inputs[name, lag] = Input(None, _numbers(initial), from_data)
        return initial

    def _read(self, name: str, lag: int, stage: int, initial: Floats) -> Expression:
        sources, variable = self._draft.sources, self._earlier[stage].variables[name]
        if (stage, name) not in sources:
            sources[stage, name] = self._draft.new_columns(variable.columns.shape)
        self._draft.inputs[name, lag] = Input(sources[stage, name], initial)
        return self._expression(Terms.of(column=sources[stage, name]), variable.axes)

    def _lift(self, value: Operand) -> Expression:
        return as_expression(value, self._draft.features)

    def _expression(self, terms: Terms, axes: Axes = ()) -> Expression:
        return Expression(terms, self._draft.features, axes)


def _require_name(name: object) -> None:
    if not isinstance(name, str) or name in ("", CARRIED):
        raise InputError(f"a variable's name comes first and must be text, not {name!r}")


def _data_hint(tree: Tree, stage: int) -> str:
    """The end of the message about an unknown data field."""
    if not stage and tree.source and not tree.layout(0).size:
        return " Give the table's root some data; `sbound fit` takes it with --root."
    if not stage:
        return _ROOT_HINT if isinstance(tree, IndependentTree) else ""
    own = tree.layout(stage).shapes
    for name in (name for name in tree.layout(int(tree.random_start)).shapes if name not in own):
        return f" To start a state from a field that only the root has, write initial='{name}'."
    return ""


def _holds_expression(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_expression, value))
    return isinstance(value, Expression)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _finite(name: str, initial: ArrayLike) -> Floats:
    start = as_numbers(initial, f"the initial value of '{name}'")
    if not np.isfinite(start).all():
        raise InputError(f"the initial value of '{name}' must be a finite number, not {initial!r:.60}")
    return start


def _numbers(initial: Expression) -> Floats:
    """NaN, if it depends on the data."""
    terms = initial._terms
    return np.full(terms.shape, np.nan) if terms.has_features else np.asarray(terms.coefficient.sum(axis=-1))
