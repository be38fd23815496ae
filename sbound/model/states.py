"""A model's states as the axes of a small space."""

import math
from collections.abc import Sequence

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.errors import InputError, choices
from sbound.model.template import Template
from sbound.trees.base import Tree
from sbound.trees.fields import Layout, Named

MAX_AXES = 3


class States:
    """Each element of each state is one axis."""

    def __init__(self, templates: Sequence[Template], tree: Tree) -> None:
        root = templates[0]
        self.layout = Layout(
            {name: read.initial.shape for (name, lag), read in root.inputs.items() if not lag}
        )
        self.count = self.layout.size
        if not 1 <= self.count <= MAX_AXES:
            raise InputError(
                f"a grid takes states of 1 to {MAX_AXES} numbers in all, and this model's have {self.count}. "
                "Use --method groups."
            )
        data = tree.data(0, np.zeros(1, np.int64))
        self.initial: Floats = np.concatenate(
            [root.initial_values(root.inputs[name, 0], data) for name in self.names], axis=None
        )
        self.positions = [self._positions(template, stage) for stage, template in enumerate(templates)]
        """Where the axes lie in each stage's incoming state."""
        floors, ceilings, integer = [self.initial], [self.initial], []
        for stage, template in enumerate(templates):
            columns = np.concatenate([np.r_[template.variables.spans[name]] for name in self.names])
            least, greatest = template.ranges(*tree.support(stage))
            floors.append(least.lower[0, columns])
            ceilings.append(greatest.upper[0, columns])
            integer.append(template.integer[columns])
        self.floor, self.ceiling = np.array(floors), np.array(ceilings)
        """Proved limits of the state that enters each stage, and last of the state that leaves the tree."""
        self.integer = np.all(integer, axis=0) & (self.initial == np.round(self.initial))
        self.has_floor = np.isfinite(self.floor.min(axis=0))

    @property
    def names(self) -> list[str]:
        return list(self.layout.shapes)

    def axes(self, name: str) -> range:
        if not isinstance(name, str) or name not in self.layout.spans:
            raise InputError(f"unknown state {name!r:.40}. {choices(str(name), self.names)}")
        return range(self.count)[self.layout.spans[name]]

    def named(self, points: Floats) -> Named[Floats]:
        return Named("state", self.layout.unpack(points))

    def entering(self, stage: int, incoming: Floats) -> Floats:
        """One row of axes per node."""
        return incoming[:, self.positions[stage]] if stage else np.tile(self.initial, (len(incoming), 1))

    def _positions(self, template: Template, stage: int) -> Ints:
        reads = [template.inputs.get((name, 0)) for name in self.names]
        found = [read.positions for read in reads if read and read.positions is not None]
        if stage and not sum(math.prod(each.shape) for each in found) == template.incoming == self.count:
            raise InputError(
                f"a grid needs every stage to declare the states {', '.join(self.names)} and to read nothing "
                f"else from earlier stages, but stage {stage} differs. Make what it reads a state of every "
                "stage, or use --method groups."
            )
        return np.concatenate([np.zeros(0, np.int64), *found], axis=None)
