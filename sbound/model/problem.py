"""A model joined to a scenario tree."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.caching import NotSent
from sbound.errors import InputError, InputWarning, warn
from sbound.model.bellman import Bellman
from sbound.model.compiler import Sense, StageFunction, compile_stages
from sbound.model.cycles import compile_cycle
from sbound.model.first_stage import Unfixed, fixed_root, read_plan, starting_with
from sbound.model.inequalities import Inequalities
from sbound.model.linking import link
from sbound.model.policy import PolicyFunction
from sbound.model.risk import Cvar, Dominance, NestedCvar, Risk
from sbound.model.service import ServiceLevel
from sbound.model.template import Numbers, Template
from sbound.trees.base import Tree
from sbound.trees.cyclic import CyclicTree
from sbound.trees.fields import Layout, columns_of

Rows = TypeVar("Rows", Floats, Ints)

_PARTS = ("cost", "objective constant", "coefficient", "row limit", "row limit", "bound", "bound")


class Problem:
    """A multi-stage stochastic program: a model of each stage, joined to a scenario tree.

    `stage` is a function of a `Stage` that serves every stage, or a list with one function for each. `tree`
    supplies the data and the probabilities. The objective is the expected sum of the stages' objectives.

    The keywords are optional:

    - `policy` is a function of `Nodes` that proposes decisions. They count only once the checker has accepted
      them at every node.
    - `inequalities` is a function that adds valid rows to a `Subproblem`. The relaxed bound trusts them.
    - `bellman` is a `Bellman` step, which the grid method needs.
    - `service_levels` maps names to functions of `Nodes` and their decisions, for `simulate` to report.
    - `name` appears in reports and exported files.

    >>> def stage(m):
    ...     stock, make = m.state("stock", initial=0), m.variable("make")
    ...     m.add(stock.before + make - stock.after == m.data.demand)
    ...     m.minimize(2 * make + stock.after)
    >>> tree = sbound.IndependentTree([{"demand": [10, 30]}], root={"demand": 20})
    >>> problem = sbound.Problem(stage, tree, name="shop")
    >>> problem
    <Problem shop: 2 stages, 2 scenarios>
    >>> round(sbound.bound(problem, "extensive", workers=1).upper)
    80
    """

    tree: Tree
    """The scenario tree, which has the counts `stages`, `scenarios` and `nodes`."""
    sense: Sense
    """"min" or "max", as the stage function chose."""
    templates: tuple[Template, ...]
    policy: PolicyFunction | None = None
    inequalities: Inequalities | None = None
    bellman: Bellman | None = None
    service_levels: Mapping[str, ServiceLevel] = MappingProxyType({})
    risk = Risk()
    fixed: Mapping[str, float] = MappingProxyType({})
    """The decisions that `with_first_stage` has fixed, each under a label such as `make[bolts]`."""
    name: str = "problem"
    origin: dict[str, Any] | None = None
    """How `load` found the problem, so that a run file can name it."""
    defaults: Mapping[str, object] | None = None
    """The default of each setting, or None unless the problem has the very tree that `origin` gives."""
    functions: NotSent[list[StageFunction]] = NotSent()
    """One for each stated stage, unless the problem came from a file."""
    _stated: "Problem | None" = None
    _unfixed: Unfixed | None = None

    def __init__(
        self,
        stage: StageFunction | Sequence[StageFunction],
        tree: Tree,
        *,
        policy: PolicyFunction | None = None,
        inequalities: Inequalities | None = None,
        bellman: Bellman | None = None,
        service_levels: Mapping[str, ServiceLevel] | None = None,
        name: str = "problem",
    ) -> None:
        if not isinstance(tree, Tree):
            raise InputError(f"Problem takes a stage function and then a tree, not a {type(tree).__name__}")
        if inequalities is not None and not callable(inequalities):
            raise InputError(f"inequalities must be a function of a Subproblem, not {inequalities!r:.60}")
        if bellman is not None and not isinstance(bellman, Bellman):
            raise InputError(f"bellman must be an sbound.Bellman, not {bellman!r:.60}")
        if bellman is not None and tree.random_start:
            raise InputError("a Bellman step needs a first stage that is not random; leave it out")
        functions = [stage] * tree.stated_stages if callable(stage) else list(stage)
        if len(functions) != tree.stated_stages:
            raise InputError(
                f"there are {len(functions)} stage functions for a tree of {tree.stated_stages} stages; "
                f"give one for each stage{'' if tree.random_start else ', the root included'}"
            )
        reads_arrays = any(each is not None for each in (policy, inequalities, bellman, service_levels))
        if isinstance(tree, CyclicTree):
            self.templates, self.tree, self.sense, slips = compile_cycle(functions, tree, reads_arrays)
        else:
            templates, self.sense, slips = compile_stages(functions, tree, reads_arrays)
            self.templates, self.tree = link(templates), tree
        for slip in slips:
            warnings.warn(slip, InputWarning, stacklevel=2)
        self.policy, self.name, self.functions = policy, name, NotSent(functions)
        self.inequalities, self.bellman = inequalities, bellman
        if service_levels is not None:
            self.service_levels = service_levels

    @classmethod
    def from_templates(cls, templates: Sequence[Template], tree: Tree, sense: Sense, name: str) -> "Problem":
        """For file readers. The templates are minimisations whatever `sense` is, and need not be linked."""
        problem = cls.__new__(cls)
        problem.templates, problem.tree, problem.sense, problem.name = link(templates), tree, sense, name
        return problem

    def with_tree(self, tree: Tree) -> "Problem":
        """A copy of the problem on another tree, which must have the same data fields and no more stages.

        The stage functions do not run again, so every constant that they worked out stays as it is.
        """
        if tree.loop or self.tree.loop:
            raise InputError(
                "a model is compiled for its own cycle, so a cyclic tree needs a Problem of its own"
            )
        if tree.stages > self.tree.stages:
            raise InputError(f"the model has {self.tree.stages} stages, and the new tree has {tree.stages}")
        for stage in range(tree.stages):
            self._require_fields(stage, tree.layout(stage))
        if tree.random_start != self.tree.random_start:  # the stages keep the numbers that the model saw
            tree = copy.copy(tree)
            tree.random_start = self.tree.random_start
        if self._unfixed:  # limits may depend on the root's data
            read_plan(self._unfixed.root, tree, self.fixed)
        twin = copy.copy(self)
        twin.tree, twin.templates, twin.defaults = tree, self.templates[: tree.stages], None
        return twin

    def _require_fields(self, stage: int, found: Layout) -> None:
        """Refuse another tree's fields unless they are the model's. Those without labels go by position."""
        wanted = self.tree.layout(stage)
        if found.labels() == wanted.labels():
            return
        message = (
            f"stage {stage} of the new tree has the fields {found.labels()!s:.200}, and the model reads "
            f"{wanted.labels()!s:.200}; give the same fields in the same order, or build a new Problem"
        )
        if _unlabelled(found) != _unlabelled(wanted):
            raise InputError(message)
        for name in wanted.shapes:
            for new, old in zip(found.axes.get(name, ()), wanted.axes_of(name), strict=False):
                # A model reads a table's columns by their headings, even if it has no labels of its own.
                if new and new != old and (self.templates[0].by_label or columns_of(name)):
                    raise InputError(message)
                if new and old and new != old:
                    warn(message)

    def with_risk(self, *settings: Cvar | NestedCvar | Dominance) -> "Problem":
        """A copy of the problem with a `Cvar` or `NestedCvar` in its objective, or `Dominance` limits.

        The settings join those that the problem has. Either kind of CVaR replaces an earlier one of its kind,
        and limits add up. `NestedCvar` goes with no other setting, and is the only one for a cyclic tree.
        """
        return self.under(self.risk.plus(settings))

    def under(self, risk: Risk) -> "Problem":
        """With these risk settings in place of its own."""
        if risk and self.tree.loop:
            raise InputError(
                "CVaR of the total and dominance limits need a finite tree, but this graph is cyclic. "
                "Use nested CVaR (--nested-cvar)."
            )
        twin = copy.copy(self)
        twin.risk = risk
        return twin

    def with_first_stage(self, decisions: Mapping[str, Any]) -> "Problem":
        """A copy of the problem in which some decisions of the first stage are fixed, to price a given plan.

        `decisions` has values by name, as `Result.first_stage` does, or by a label such as "make[bolts]".
        They join those that are fixed already. All other decisions stay free.

        Raises `InputError` if a value breaks its variable's limits. A plan that breaks a row, at once or in
        some scenario, makes the problem infeasible, and `bound` names the conflict.

        >>> def stage(m):
        ...     if m.stage == 0:
        ...         m.minimize(m.variable("order"))
        ...     else:
        ...         m.add((rush := m.variable("rush")) + m.past("order") >= m.data.demand)
        ...         m.minimize(4 * rush)
        >>> problem = sbound.Problem(stage, sbound.IndependentTree([{"demand": [10, 30]}]))
        >>> round(sbound.bound(problem.with_first_stage({"order": 20}), "extensive", workers=1).upper)
        40
        """
        twin = self.unfixed()
        root = twin.templates[0]
        plan = read_plan(root, self.tree, decisions)
        plan = np.where(np.isnan(plan), read_plan(root, self.tree, self.fixed), plan)
        pairs = zip(root.variables.labels(), plan.tolist(), strict=True)
        if fixed := {label: value for label, value in pairs if not np.isnan(value)}:
            twin.fixed, twin._unfixed = fixed, Unfixed(root, twin.policy, twin.bellman)
            twin.templates = (fixed_root(root, plan), *twin.templates[1:])
            twin.policy = starting_with(twin.policy, root.variables, plan)
            twin.bellman = None  # its step would choose a first stage of its own
        return twin

    def unfixed(self) -> "Problem":
        """A copy in which no decision is fixed."""
        twin = copy.copy(self)
        if before := self._unfixed:
            twin.templates = (before.root, *self.templates[1:])
            twin.policy, twin.bellman, twin.fixed, twin._unfixed = before.policy, before.bellman, {}, None
        return twin

    def extended(self, templates: Sequence[Template], tree: Tree) -> "Problem":
        """For methods: a problem whose variables, states and data each begin with this one's."""
        wider = Problem.from_templates(templates, tree, self.sense, self.name)
        wider.inequalities, wider._stated = self.inequalities, self
        return wider

    @property
    def stated(self) -> "Problem":
        """The problem as its user gave it."""
        return self._stated or self

    def require_finite_tree(self, purpose: str) -> None:
        """Refuse continuous distributions and cycles."""
        if not self.tree.is_finite:
            self.tree.require_numbered(purpose)

    @property
    def sums_scenarios(self) -> bool:
        """Whether the objective follows from the scenarios' totals. A nested or a cyclic one does not."""
        return not (self.risk.nested or self.tree.loop)

    def require_scenario_totals(self, purpose: str) -> None:
        """Refuse a problem unless it `sums_scenarios`."""
        if self.tree.loop:
            self.tree.require_numbered(purpose)
        if self.risk.nested:
            raise InputError(
                f"{purpose} goes by the scenarios' totals, which do not give a nested objective; "
                "leave out nested CVaR (--nested-cvar)"
            )

    def after(self, stage: int) -> int | None:
        """The stage that follows, or None after the last of a finite horizon."""
        return stage + 1 if stage + 1 < len(self.templates) else self.tree.loop

    @property
    def has_integers(self) -> bool:
        return any(template.integer.any() for template in self.templates)

    def integer_columns(self, stage: int) -> Bools:
        """For a stage's own variables, then its incoming state."""
        template = self.templates[stage]
        return np.append(template.integer, self.templates[stage - 1].integer[template.source_column])

    def numbers(self, stage: int, nodes: Ints, data: Floats | None = None) -> Numbers:
        """The costs, matrix entries and limits of some nodes of a stage, from `data` or else their own."""
        template = self.templates[stage]
        values = template.evaluate(self.tree.data(stage, nodes) if data is None else data)
        low, high = template.allowed
        sound = (values >= low) & (values <= high)
        if not sound.all():
            row, position = np.argwhere(~sound)[0]
            part = _PARTS[np.searchsorted(np.cumsum([len(m) for m in template.maps]), position, side="right")]
            raise InputError(
                f"{self.tree.describe(stage, int(nodes[row]))} has a {part} of {values[row, position]:g}. "
                "Check its data for missing values, divisions by zero and indices outside a table, and keep "
                "numbers below 1e15."
            )
        return template.split(values)

    def outgoing(self, stage: int, decisions: Rows) -> Rows:
        """The state that each row of decisions hands to its children."""
        if (later := self.after(stage)) is None:
            return decisions[:, :0]
        return decisions[:, self.templates[later].source_column]

    def __repr__(self) -> str:
        return f"<Problem {self.name}: {self.tree.extent}>"


def _unlabelled(layout: Layout) -> list[str]:
    """The name of each value, with every axis counted from 0."""
    return Layout({str(name): shape for name, shape in layout.shapes.items()}).labels()
