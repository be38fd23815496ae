"""Make every stage depend on its parent alone, by carrying older variables through the stages between."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbound.arrays import Ints
from sbound.model.affine import AffineMap
from sbound.model.template import Template
from sbound.trees.fields import Layout

CARRIED = "(carried)"


def link(templates: Sequence[Template]) -> tuple[Template, ...]:
    """Templates whose incoming columns all belong to the stage just before."""
    linked = list(templates)
    for stage in range(len(linked) - 1, 1, -1):
        reader = linked[stage]
        far = reader.source_stage < stage - 1
        if far.any():
            column = reader.source_column.copy()
            column[far] = linked[stage - 1].width + np.arange(far.sum())
            linked[stage - 1] = _carry(
                linked[stage - 1], reader.source_stage[far], reader.source_column[far], templates
            )
            linked[stage] = replace(reader, source_stage=np.full(len(far), stage - 1), source_column=column)
    return tuple(linked)


def _carry(template: Template, stages: Ints, columns: Ints, originals: Sequence[Template]) -> Template:
    """Give a template one more variable for each earlier one, and a row that makes the two equal."""
    wanted = list(zip(stages.tolist(), columns.tolist(), strict=True))
    known = zip(template.source_stage.tolist(), template.source_column.tolist(), strict=True)
    position = {source: index for index, source in enumerate(known)}
    carried = np.array([position.setdefault(source, len(position)) for source in wanted])
    sources = np.array(list(position))
    count, width = len(wanted), template.width

    old = np.arange(width + template.incoming)
    renumbered = np.where(old < width, old, old + count)
    new_rows = np.repeat(template.rows.size + np.arange(count), 2)
    new_columns = np.column_stack([width + np.arange(count), width + count + carried]).ravel()
    lower = [_fixed_limit(originals[stage].lower, column, -np.inf) for stage, column in wanted]
    upper = [_fixed_limit(originals[stage].upper, column, np.inf) for stage, column in wanted]
    return replace(
        template,
        variables=template.variables | Layout({CARRIED: (count,)}),
        integer=np.append(template.integer, [originals[stage].integer[column] for stage, column in wanted]),
        lower=template.lower.extended(np.array(lower)),
        upper=template.upper.extended(np.array(upper)),
        source_stage=sources[:, 0],
        source_column=sources[:, 1],
        cost=template.cost.moved(renumbered, width + count + len(sources)),
        rows=template.rows | Layout({CARRIED: (count,)}),
        row_lower=template.row_lower.extended(np.zeros(count)),
        row_upper=template.row_upper.extended(np.zeros(count)),
        entry_row=np.concatenate([template.entry_row, new_rows]),
        entry_column=np.concatenate([renumbered[template.entry_column], new_columns]),
        entries=template.entries.extended(np.tile([1.0, -1.0], count)),
        carried=carried,
    )


def _fixed_limit(limits: AffineMap, column: int, otherwise: float) -> float:
    """A copy can share its original's limit, unless that limit depends on another node's data."""
    return otherwise if column in limits.output else float(limits.constant[column])
