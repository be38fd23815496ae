"""Merge states that the next stage reads only through their sum or difference, like stock less backlog.

The stage before gets one more variable, which an equation sets to that sum, and hands it on in their place.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats
from sbound.model.problem import Problem
from sbound.model.template import Template
from sbound.trees.fields import Layout

MERGED = "(merged)"


def sums_read(template: Template) -> Floats:
    """A row for each sum that a stage reads, with 1, -1 or 0 for each incoming state. The first is 1."""
    columns = np.zeros((template.width + template.incoming, template.rows.size + 1))
    columns[template.entry_column, template.entry_row] = template.entries.constant
    columns[:, -1] = template.cost.constant
    is_fixed = np.ones(len(columns), bool)
    is_fixed[template.entry_column[template.entries.output]] = is_fixed[template.cost.output] = False
    columns, is_fixed = columns[template.width :], is_fixed[template.width :]
    sums, left = [], np.ones(template.incoming, bool)
    while left.any():
        first = int(left.argmax())
        signs = 1.0 * (columns == columns[first]).all(axis=1) - (columns == -columns[first]).all(axis=1)
        signs *= left & is_fixed & is_fixed[first]
        signs[first] = 1.0
        sums.append(signs)
        left &= signs == 0
    return np.reshape(sums, (len(sums), template.incoming))


def merged_templates(problem: Problem, sums: list[Floats]) -> list[Template]:
    """The templates in which each stage receives only its `sums`. Their variables begin with the old ones."""
    templates = [
        _reading(template, own, problem.templates[stage - 1].width)
        for stage, (template, own) in enumerate(zip(problem.templates, sums, strict=True))
    ]
    for stage, template in enumerate(templates):
        if (later := problem.after(stage)) is not None:
            joint = sums[later][np.count_nonzero(sums[later], axis=1) > 1]
            terms = np.zeros((len(joint), template.width))
            terms[:, problem.templates[later].source_column] = joint
            templates[stage] = _with_sums(template, terms)
    return templates


def _reading(template: Template, sums: Floats, earlier_width: int) -> Template:
    """A template with one incoming column for each sum: that of its first state."""
    if len(sums) == template.incoming:
        return template
    first, is_joint = (sums != 0).argmax(axis=1), np.count_nonzero(sums, axis=1) > 1
    columns = np.append(np.arange(template.width), template.width + first)
    entries = np.flatnonzero(np.isin(template.entry_column, columns))
    return replace(
        template,
        source_stage=template.source_stage[first],
        source_column=np.where(
            is_joint, earlier_width + np.cumsum(is_joint) - 1, template.source_column[first]
        ),
        cost=template.cost.only(columns),
        entry_row=template.entry_row[entries],
        entry_column=np.searchsorted(columns, template.entry_column[entries]),
        entries=template.entries.only(entries),
    )


def _with_sums(template: Template, terms: Floats) -> Template:
    """A template with one more variable for each row of `terms`, equal to that sum of its own variables."""
    if not (count := len(terms)):
        return template
    columns = np.arange(template.width + template.incoming)
    renumbered = np.where(columns < template.width, columns, columns + count)
    equations = np.hstack([terms, -np.eye(count)])
    row, column = np.nonzero(equations)
    return replace(
        template,
        variables=template.variables | Layout({MERGED: (count,)}),
        integer=np.append(template.integer, (template.integer | (terms == 0)).all(axis=1)),
        lower=template.lower.extended(np.full(count, -np.inf)),
        upper=template.upper.extended(np.full(count, np.inf)),
        cost=template.cost.moved(renumbered, len(columns) + count),
        rows=template.rows | Layout({MERGED: (count,)}),
        row_lower=template.row_lower.extended(np.zeros(count)),
        row_upper=template.row_upper.extended(np.zeros(count)),
        entry_row=np.append(template.entry_row, template.rows.size + row),
        entry_column=np.append(renumbered[template.entry_column], column),
        entries=template.entries.extended(equations[row, column]),
    )
