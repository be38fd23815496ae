"""What a stage function sees, and the record of what it declared."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats, Ints, Shape
from sbound.errors import InputError, choices
from sbound.model.expression import Constraint, Expression, Operand, as_terms, fits
from sbound.model.linking import CARRIED
from sbound.model.piecewise import add_piecewise
from sbound.model.template import Input
from sbound.model.terms import Features, Terms
from sbound.trees.base import Tree
from sbound.trees.fields import Named, as_numbers
from sbound.trees.independent import IndependentTree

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


@dataclass(frozen=True)
class Declared:
    columns: Ints
    integer: bool
    lower: Terms
    upper: Terms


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
    senses: set[str] = field(default_factory=set)

    def new_columns(self, shape: Shape) -> Ints:
        self.columns += math.prod(shape)
        return np.arange(self.columns - math.prod(shape), self.columns).reshape(shape)


class Stage:
    """What a stage function receives: it declares one stage's variables, rows and objective here.

    The function runs once for each stage, and what it declares serves every node of that stage. So `data` is
    symbolic: compute with it as with NumPy arrays, but write `numpy.where` in place of `if`. Variables are
    non-negative unless `lower` says otherwise, and their limits may depend on the data.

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

    def __init__(self, tree: Tree, earlier: Sequence[Draft]) -> None:
        self.stage = tree.stated_stage(len(earlier))
        """This stage's number, from 0. In a cycle, each lap has the same numbers."""
        self.stages = tree.stated_stages
        """The number of stages in the tree, stage 0 included. A cycle counts once."""
        self.last = self.stage == self.stages - 1 and not tree.loop
        """Whether this is the last stage. A scenario that ends early never reaches it. A cycle has none."""
        self._earlier, self._tree = earlier, tree
        layout = tree.layout(len(earlier))
        self._draft = Draft(Features(layout.size))
        positions = layout.unpack(np.arange(layout.size, dtype=float))
        self.data = Named(
            "data field",
            {name: self._expression(Terms.of(feature=at.astype(np.int64))) for name, at in positions.items()},
            _ROOT_HINT if not earlier and isinstance(tree, IndependentTree) else "",
        )
        """The node's data fields as expressions: `m.data.demand` or `m.data["demand"]`."""

    def variable(
        self, name: str, shape: int | Shape = (), *, lower: Operand = 0.0, upper: Operand = math.inf
    ) -> Expression:
        """Declare a continuous variable between `lower` and `upper`, or an array of them of this `shape`."""
        return self._declare(name, shape, lower, upper, integer=False)

    def integer(
        self, name: str, shape: int | Shape = (), *, lower: Operand = 0.0, upper: Operand = math.inf
    ) -> Expression:
        """Declare a variable that takes whole numbers between `lower` and `upper`, or an array of them."""
        return self._declare(name, shape, lower, upper, integer=True)

    def binary(self, name: str, shape: int | Shape = ()) -> Expression:
        """Declare a variable that is 0 or 1, or an array of them."""
        return self._declare(name, shape, 0.0, 1.0, integer=True)

    def state(
        self,
        name: str,
        shape: int | Shape = (),
        *,
        initial: ArrayLike = 0.0,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        integer: bool = False,
    ) -> State:
        """Declare a variable that carries over to later stages, such as a stock.

        The result's `after` is the new variable, to which the limits apply. Its `before` is the value at the
        latest stage that declared the same name, or `initial` if none did.
        """
        after = self._declare(name, shape, lower, upper, integer)
        declared = [stage for stage, draft in enumerate(self._earlier) if name in draft.variables]
        before = self._read(name, 0, max(declared, default=-1), _initial(name, initial, after.shape))
        if before.shape != after.shape:
            raise InputError(f"state '{name}' had shape {before.shape} and now has {after.shape}; keep one")
        return State(before, after)

    def past(self, name: str, lag: int = 1, *, initial: ArrayLike = 0.0) -> Expression:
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
        shape = next((each.columns.shape for each in declared), None)
        return self._read(name, lag, -1, _initial(name, initial, shape))

    def piecewise(self, name: str, argument: Operand, breakpoints: ArrayLike, values: Operand) -> Expression:
        """The function of `argument` that joins its `values` at the `breakpoints` by straight lines.

        It acts on each element, and keeps the argument between the first breakpoint and the last.
        """
        _require_name(name)
        operands = (self._expression(self._terms(each)) for each in (argument, breakpoints, values))
        return add_piecewise(self, name, *operands)

    def add(self, constraint: Constraint | Iterable[Constraint], name: str | None = None) -> None:
        """Add a row, written as a comparison of expressions with `<=`, `>=` or `==`, or a list of them.

        A comparison of arrays adds one row for each element. `name` appears in messages and exported files.
        """
        if not isinstance(name, str | None):
            raise InputError("m.add takes a comparison and then its name; pass several comparisons as a list")
        if isinstance(constraint, Constraint):
            name = name or f"row {len(self._draft.rows)}"
            if name in self._draft.rows or name == CARRIED:
                raise InputError(f"two rows are named '{name}'; give each its own name")
            self._draft.rows[name] = (self._terms(constraint.body), constraint)
            self._draft.features.loose_rows.pop(constraint, None)
        elif isinstance(constraint, Iterable) and not isinstance(constraint, Expression | str):
            for index, each in enumerate(constraint):
                self.add(each, name and f"{name}[{index}]")
        elif constraint is not True and constraint is not np.True_:  # a row of plain numbers that holds
            raise InputError(
                f"m.add takes a comparison of expressions, such as x <= 5, not {constraint!r:.60}"
            )

    def minimize(self, cost: Operand) -> None:
        """Add `cost`, a single value, to this stage's objective. Every stage must then minimise."""
        self._add_objective(cost, "min")

    def maximize(self, reward: Operand) -> None:
        """Add `reward`, a single value, to this stage's objective. Every stage must then maximise."""
        self._add_objective(reward, "max")

    def _add_objective(self, value: Operand, sense: str) -> None:
        terms = self._terms(value)
        if math.prod(terms.shape) != 1:
            raise InputError(f"the objective has shape {terms.shape}; reduce it to one value with .sum()")
        if any(draft.senses - {sense} for draft in (*self._earlier, self._draft)):
            raise InputError("the model both minimises and maximises; use one of the two in every stage")
        self._draft.senses.add(sense)
        self._draft.objective = self._draft.objective.plus(terms.apply(np.ravel))

    def _declare(
        self, name: str, shape: int | Shape, lower: Operand, upper: Operand, integer: bool
    ) -> Expression:
        _require_name(name)
        if name in self._draft.variables:
            raise InputError(f"two variables are named '{name}'; give each its own name, or use an array")
        sizes = _shape(name, shape)
        for (read, lag), earlier in self._draft.inputs.items():
            # Before its declaration, m.past could not know the shape, and a sum over it would be wrong.
            if read == name and earlier.positions is None and earlier.initial.shape != sizes:
                raise InputError(f"declare '{name}' before m.past('{name}', {lag}), which needs its shape")
        if lower is None or upper is None:
            raise InputError(f"a limit of '{name}' is None; for no limit, write -math.inf or math.inf")
        limits = [self._terms(lower), self._terms(upper)]
        for limit in limits:
            if limit.has_columns:
                raise InputError(f"a limit of '{name}' holds a variable; write it as a row with m.add")
            if not fits(limit.shape, sizes):
                raise InputError(f"'{name}' has shape {sizes}, and one of its limits {limit.shape}")
        columns = self._draft.new_columns(sizes)
        self._draft.variables[name] = Declared(
            columns, integer, *(limit.broadcast(sizes) for limit in limits)
        )
        return self._expression(Terms.of(column=columns))

    def _read(self, name: str, lag: int, stage: int, initial: Floats) -> Expression:
        if stage < 0:
            self._draft.inputs[name, lag] = Input(None, initial)
            return self._expression(self._terms(initial))
        sources = self._draft.sources
        if (stage, name) not in sources:
            sources[stage, name] = self._draft.new_columns(self._earlier[stage].variables[name].columns.shape)
        self._draft.inputs[name, lag] = Input(sources[stage, name], initial)
        return self._expression(Terms.of(column=sources[stage, name]))

    def _terms(self, value: Operand) -> Terms:
        return as_terms(value, self._draft.features)

    def _expression(self, terms: Terms) -> Expression:
        return Expression(terms, self._draft.features)


def _require_name(name: object) -> None:
    if not isinstance(name, str) or name in ("", CARRIED):
        raise InputError(f"a variable's name comes first and must be text, not {name!r}")


def _shape(name: str, shape: int | Shape) -> Shape:
    sizes = tuple(shape) if isinstance(shape, tuple | list | np.ndarray) else (shape,)
    if not all(isinstance(size, int | np.integer) and size >= 0 for size in sizes):
        raise InputError(
            f"the shape of '{name}' must be a count such as 3 or (2, 3), not {shape!r:.60}. "
            "Limits go in lower= and upper=."
        )
    return tuple(map(int, sizes))


def _initial(name: str, initial: ArrayLike, shape: Shape | None) -> Floats:
    start = as_numbers(initial, f"the initial value of '{name}'")
    if not np.isfinite(start).all():
        raise InputError(f"the initial value of '{name}' must be a finite number, not {initial!r:.60}")
    if shape is not None and not fits(start.shape, shape):
        raise InputError(f"'{name}' has shape {shape}, and its initial value {start.shape}")
    return start if shape is None else np.broadcast_to(start, shape)
