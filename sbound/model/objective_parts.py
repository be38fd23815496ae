"""Split a node's cost into parts: those that the model names, or else one for each variable."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sbound.arrays import Floats, Ints
from sbound.caching import cached_weakly
from sbound.model.problem import Problem
from sbound.model.template import UNNAMED, PartTerms, Template
from sbound.model.terms import NONE

MOST_VARIABLES = 24
"""If more variables than this have a cost, as in a file with a name for each column, all are one part."""


@dataclass(frozen=True)
class ObjectiveParts:
    """The parts of a problem's objective. At any node they sum to the cost that the checker charges."""

    names: tuple[str, ...]
    stages: tuple[PartTerms, ...]
    """Each has the names of the whole problem."""

    def at(self, problem: Problem, stage: int, incoming: Floats, decisions: Floats, data: Floats) -> Floats:
        """The cost of each part, with a row for each node."""
        template, terms, ones = problem.templates[stage], self.stages[stage], np.ones((1, len(decisions)))
        declared = template.width - len(template.carried)
        # The ones come last, where the index NONE finds them.
        products = np.concatenate([decisions.T[:declared], incoming.T, ones])[terms.column]
        if (is_random := terms.feature != NONE).any():
            products[is_random] *= template.features(data).T[terms.feature[is_random]]
        places = terms.part, np.arange(len(terms.part))
        sums = sparse.csr_array((terms.value, places), (len(self.names), len(terms.part)))
        return np.asarray(sums @ products).T


@cached_weakly
def objective_parts(problem: Problem) -> ObjectiveParts:
    """In the order in which the stages first mention them."""
    templates = problem.templates
    if any(template.parts for template in templates):
        stages = [template.parts or _by_column(template, None) for template in templates]
    else:
        stages = [_by_column(template, _variable_names(template)) for template in templates]
        if len(_used_names(stages)) > MOST_VARIABLES:
            stages = [_by_column(template, None) for template in templates]
    names = _used_names(stages)
    places = {name: place for place, name in enumerate(names)}

    def renumbered(terms: PartTerms) -> PartTerms:
        part = np.array([places.get(name, 0) for name in terms.names], np.int64)[terms.part]
        return PartTerms(names, part, terms.column, terms.feature, terms.value)

    return ObjectiveParts(names, tuple(map(renumbered, stages)))


def _used_names(stages: Sequence[PartTerms]) -> tuple[str, ...]:
    used = dict.fromkeys(terms.names[part] for terms in stages for part in np.unique(terms.part).tolist())
    return tuple(sorted(used, key=lambda name: name == UNNAMED))


def _variable_names(template: Template) -> list[str]:
    """For each column, the name of its variable. An incoming one goes by the name that the stage reads."""
    names = np.full(template.width + template.incoming, UNNAMED, object)
    for name, span in template.variables.spans.items():
        names[span] = name
    for (name, _), read in template.inputs.items():
        if read.positions is not None:
            names[template.width + read.positions] = name
    return list(names)


def _by_column(template: Template, column_names: list[str] | None) -> PartTerms:
    """The template's whole objective. The constant is `UNNAMED`, and so is all else if there are no names."""
    cost, constant, columns = template.cost, template.constant, len(template.cost)
    column: Ints = np.concatenate([np.arange(columns), cost.output, np.full(1 + len(constant.slope), NONE)])
    feature = np.concatenate([np.full(columns, NONE), cost.feature, [NONE], constant.feature])
    value = np.concatenate([cost.constant, cost.slope, constant.constant, constant.slope])
    column, feature, value = column[value != 0], feature[value != 0], value[value != 0]
    places: dict[str, int] = {}
    named = [*(column_names or [UNNAMED] * columns), UNNAMED]
    part = np.array([places.setdefault(name, len(places)) for name in named])[column]
    unlinked = np.where(column < template.width, column, column - len(template.carried))
    return PartTerms(tuple(places), part, unlinked, feature, value)
