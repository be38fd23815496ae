"""What is left of a problem at one replication's present, for the generators that solve it."""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats
from sbound.model.affine import AffineMap
from sbound.model.problem import Problem
from sbound.policies.simulation.outlook import Present
from sbound.trees.base import Tree
from sbound.trees.fields import Layout

INCOMING = "(incoming)"


def residual_problem(problem: Problem, present: Present, state: Floats, tree: Tree) -> Problem:
    """The problem that starts at `present` from `state`, and goes on in `tree`.

    Its root has the present's numbers built in, and the incoming state as fixed variables of its own.
    """
    template, nothing = problem.templates[present.stage], np.zeros(0, np.int64)
    numbers = template.split(template.evaluate(present.data))
    # Rounding left in a state would pass for a limit of that size when units are chosen.
    state = np.where(np.abs(state) > 1e-12 * np.abs(state).max(initial=1.0), state, 0.0)

    def fixed(*parts: Floats) -> AffineMap:
        return AffineMap.fixed(np.concatenate(parts, axis=None))

    root = replace(
        template,
        variables=template.variables | Layout({INCOMING: (template.incoming,)}),
        integer=np.append(template.integer, np.zeros(template.incoming, bool)),
        lower=fixed(numbers.lower, state),
        upper=fixed(numbers.upper, state),
        source_stage=nothing,
        source_column=nothing,
        cost=fixed(numbers.cost),
        constant=fixed(numbers.constant),
        row_lower=fixed(numbers.row_lower),
        row_upper=fixed(numbers.row_upper),
        entries=fixed(numbers.entries),
        derived=(),
        inputs={},
        carried=nothing,
    )
    later = problem.templates[present.stage + 1 : present.stage + tree.stages]
    shifted = [replace(each, source_stage=each.source_stage - present.stage) for each in later]
    return Problem.from_templates([root, *shifted], tree, problem.sense, problem.name)
