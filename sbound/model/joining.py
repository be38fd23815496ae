"""Put a second model beside a stage, so that it can read that stage's cost."""

from dataclasses import replace

import numpy as np

from sbound.arrays import Ints
from sbound.model.affine import AffineMap, Derived
from sbound.model.template import Template
from sbound.trees.fields import Layout

COST = "(cost)"
"""The variable of the second model that is made to equal the first one's cost."""


def joined(first: Template, second: Template, width_before: int) -> Template:
    """The first's variables and incoming state keep their places, and the second's follow them.

    Both are linked and read the same data, and `second` derives nothing from it. `width_before` is the width
    of the first's previous stage.
    """
    width, rows = first.width + second.width, first.rows.size + second.rows.size
    place = np.append(np.arange(first.width), width + np.arange(first.incoming))
    other = np.append(
        first.width + np.arange(second.width), width + first.incoming + np.arange(second.incoming)
    )
    charged = np.union1d(np.flatnonzero(first.cost.constant), first.cost.output)
    cost_row = AffineMap.concatenate([_selected(first.cost, charged), AffineMap.fixed([-1.0])])
    cost_columns = np.append(place[charged], other[second.variables.spans[COST]])
    both_columns = np.append(place, other)
    return replace(
        first,
        variables=first.variables | second.variables,
        integer=np.append(first.integer, second.integer),
        lower=AffineMap.concatenate([first.lower, second.lower]),
        upper=AffineMap.concatenate([first.upper, second.upper]),
        source_stage=np.append(first.source_stage, second.source_stage),
        source_column=np.append(first.source_column, width_before + second.source_column),
        cost=AffineMap.concatenate([first.cost, second.cost]).moved(both_columns, len(both_columns)),
        constant=AffineMap.concatenate([first.constant, second.constant]).moved(np.zeros(2, np.int64), 1),
        rows=first.rows | second.rows | Layout({COST: ()}),
        row_lower=AffineMap.concatenate([first.row_lower, second.row_lower, -first.constant]),
        row_upper=AffineMap.concatenate([first.row_upper, second.row_upper, -first.constant]),
        entry_row=np.concatenate(
            [first.entry_row, first.rows.size + second.entry_row, np.full(len(cost_row), rows)]
        ),
        entry_column=np.concatenate([place[first.entry_column], other[second.entry_column], cost_columns]),
        entries=AffineMap.concatenate([first.entries, second.entries, cost_row]),
        budgets=second.budgets + np.array([first.width, first.incoming]),
    )


def with_one_more_field(template: Template, fields: int) -> Template:
    """For a tree that has one more number of data after the `fields` that the template reads."""

    def shifted(affine: AffineMap) -> AffineMap:
        return replace(affine, feature=affine.feature + (affine.feature >= fields))

    return replace(
        template,
        cost=shifted(template.cost),
        constant=shifted(template.constant),
        entries=shifted(template.entries),
        row_lower=shifted(template.row_lower),
        row_upper=shifted(template.row_upper),
        lower=shifted(template.lower),
        upper=shifted(template.upper),
        derived=tuple(Derived(it.function, tuple(map(shifted, it.arguments))) for it in template.derived),
        inputs={
            key: read if read.from_data is None else replace(read, from_data=shifted(read.from_data))
            for key, read in template.inputs.items()
        },
    )


def _selected(affine: AffineMap, outputs: Ints) -> AffineMap:
    """Some sorted outputs, which include all that vary."""
    place = np.searchsorted(outputs, affine.output)
    return AffineMap(affine.constant[outputs], place, affine.feature, affine.slope)
