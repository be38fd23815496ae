"""A policy that comes with a model: a vectorised function from nodes to decisions."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats, Ints
from sbound.errors import InputError, choices
from sbound.model.linking import CARRIED
from sbound.model.template import Template
from sbound.trees.base import Tree
from sbound.trees.fields import Axes, Named, as_numbers
from sbound.trees.labels import LabelReader, Numbers, is_labelled
from sbound.usercode import blame


class Nodes:
    """What a model's own policy receives: many nodes of one stage, `len(nodes)` of them.

    Every array has one leading entry per node. The policy returns a value for each of the stage's variables:
    one number for all nodes, or such an array. Bellman steps and service levels receive `Nodes` too.

    >>> def stage(m):
    ...     stock, make = m.state("stock", initial=5), m.variable("make")
    ...     m.add(stock.before + make - stock.after == m.data.demand)
    ...     m.minimize(2 * make + stock.after)
    >>> def just_in_time(nodes: sbound.Nodes) -> dict:
    ...     return {"make": nodes.data.demand - nodes.before.stock, "stock": 0}
    >>> problem = sbound.Problem(stage, sbound.SeededTree([1], demand=20), policy=just_in_time)
    >>> result = sbound.simulate(problem, ["model"], replications=2, workers=1)
    >>> round(result.policies["model"].estimate["mean"])
    70
    """

    def __init__(
        self,
        tree: Tree,
        template: Template,
        stage: int,
        nodes: Ints,
        incoming: Floats | None,
        data: Floats | None = None,
    ) -> None:
        """A Bellman step, which serves all states at once, has no `incoming`. `data` saves a second draw."""
        self.stage = template.stage_for_user(stage)
        """The number of their stage. The root is stage 0."""
        self.stages = tree.stages - (stage - self.stage)
        """The number of stages in the tree."""
        data = tree.data(stage, nodes) if data is None else data
        self.data = Named("data field", tree.layout(stage).unpack(data))
        """Their data fields, by name: `nodes.data.demand`."""
        self._count = len(nodes)
        self._inputs = {
            key: template.initial_values(read, data)
            if read.positions is None
            else np.take(incoming, read.positions, axis=1)
            for key, read in template.inputs.items()
            if incoming is not None
        }
        before = {name: value for (name, lag), value in self._inputs.items() if not lag}
        self.before = Named("state", before, " A Bellman step cannot read a state." * (incoming is None))
        """The states that they receive, by name: `nodes.before.stock`."""

    def past(self, name: str, lag: int = 1) -> Floats:
        """The values of what the stage function reads as `m.past(name, lag)`."""
        if (name, lag) not in self._inputs:
            raise InputError(f"a policy can read past('{name}', {lag}) only if the stage function does")
        return self._inputs[name, lag]

    def __len__(self) -> int:
        return self._count


PolicyFunction: TypeAlias = Callable[[Nodes], Mapping[str, ArrayLike]]


def apply_policy(
    policy: PolicyFunction,
    tree: Tree,
    template: Template,
    stage: int,
    nodes: Ints,
    incoming: Floats,
    data: Floats | None = None,
) -> Floats:
    """The policy's decisions, one row per node. They are not yet checked."""
    decisions = np.empty((len(nodes), template.width), order="F")
    if template.stage_for_user(stage) < 0:
        return decisions
    shapes = {name: shape for name, shape in template.variables.shapes.items() if name != CARRIED}
    with blame(f"the model's policy at stage {template.stage_for_user(stage)}"):
        answer = policy(Nodes(tree, template, stage, nodes, incoming, data))
        if not isinstance(answer, Mapping):
            raise InputError(f"return a dictionary with an array for each of: {', '.join(shapes)}")
        for name in answer.keys() - shapes.keys():
            raise InputError(f"unknown variable '{name}'. {choices(name, shapes)}")
        for name, shape in shapes.items():
            if name not in answer:
                raise InputError(f"no value for '{name}'; return one for each of: {', '.join(shapes)}")
            values = _per_node(answer[name], template.variables.axes.get(name, ()), f"'{name}'")
            # NumPy would spread one value per node over an array's elements whenever the counts agree.
            if values.shape not in ((), (1, *shape), (len(nodes), *shape)):
                raise InputError(
                    f"'{name}' has shape {values.shape}; give one number, or the shape "
                    f"{(len(nodes), *shape)} with one leading entry per node"
                )
            decisions[:, template.variables.spans[name]] = (
                values.reshape(len(values), -1) if values.ndim else values
            )
    decisions[:, template.width - len(template.carried) :] = incoming[:, template.carried]
    return decisions


def _per_node(given: Any, axes: Axes, what: str) -> Floats:
    """A variable's values, where a frame or a dictionary is put in the order of its labels."""
    if not (axes and is_labelled(given)):
        return as_numbers(given, what)
    entries = LabelReader().entries(given, what)
    return Numbers(entries.repeated(1), entries.axes).ordered(axes, what).values
