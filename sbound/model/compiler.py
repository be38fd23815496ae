"""Run the stage functions once each, and turn what they declared into templates."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from sbound.arrays import Ints
from sbound.errors import InputError
from sbound.model.affine import AffineMap
from sbound.model.drafting import Drafter
from sbound.model.look_up import require_whole_indices
from sbound.model.slips import slips
from sbound.model.stage import Draft, Opening, Stage
from sbound.model.template import UNNAMED, Input, PartTerms, Template, merge_entries
from sbound.model.terms import NONE, Terms
from sbound.trees.base import Tree
from sbound.trees.fields import Layout

StageFunction: TypeAlias = Callable[[Stage], object]
Sense: TypeAlias = Literal["min", "max"]


def compile_stages(
    functions: Sequence[StageFunction], tree: Tree, reads_arrays: bool = False
) -> tuple[list[Template], Sense, list[str]]:
    """A template for each stage of the tree, not yet linked; the sense; and the slips to warn of.

    There is a function for each stated stage. `reads_arrays` says whether other functions of the user's, such
    as a policy, will get the data as plain arrays.
    """
    drafter = Drafter(functions, tree, tree.stages, {})
    drafts, matching = drafter.drafts()
    drafter.require_repeatable(drafts, matching)
    for stage in range(tree.stages if reads_arrays else 0):
        for name, axes in tree.layout(stage).axes.items():
            matching.by_position(*axes, where=f"data field '{name}', in the functions given to Problem: ")
    warnings = [*matching.doubts(tree.label_reader), *slips(drafts, tree)]
    senses = set().union(*(draft.senses for draft in drafts))
    if not senses:
        raise InputError("the model has no objective; call m.minimize or m.maximize in the stage function")
    sense: Sense = "max" if "max" in senses else "min"
    templates = [_template(draft, drafts, sense, tree.stated_stage(at)) for at, draft in enumerate(drafts)]
    require_whole_indices(templates, tree)
    return templates, sense, warnings


def compile_again(
    functions: Sequence[StageFunction], tree: Tree, stage: int, sense: Sense, opening: Opening
) -> Template:
    """One stage of a model that has been compiled before, with other initial values. It is not linked."""
    drafts, _ = Drafter(functions, tree, stage + 1, opening).drafts()
    return _template(drafts[-1], drafts, sense, tree.stated_stage(stage))


def _template(draft: Draft, drafts: list[Draft], sense: Sense, stated_stage: int) -> Template:
    declared = draft.variables.values()
    variables = _layout(draft)
    # Own variables come first in a template, and the incoming state after them.
    order = _joined([*(variable.columns for variable in declared), *draft.sources.values()])
    place = np.argsort(order)

    _, column, feature, value = draft.objective.flat()
    linear = column != NONE
    cost = AffineMap.from_terms(len(order), place[column[linear]], feature[linear], value[linear])
    constant = draft.objective.as_map()

    row_axes = {name: row.body._axes for name, (_, row) in draft.rows.items()}
    rows = Layout(
        {name: body.shape for name, (body, _) in draft.rows.items()},
        row_axes if draft.features.matching.by_label else None,
    )
    entry_row, entry_column, entries = _matrix([body for body, _ in draft.rows.values()], place)
    return Template(
        variables=variables,
        integer=_joined(np.full(each.columns.size, each.integer) for each in declared).astype(bool),
        lower=AffineMap.concatenate([each.lower.as_map() for each in declared]),
        upper=AffineMap.concatenate([each.upper.as_map() for each in declared]),
        source_stage=_joined(np.full(columns.size, stage) for (stage, _), columns in draft.sources.items()),
        source_column=_joined(np.r_[_layout(drafts[stage]).spans[name]] for stage, name in draft.sources),
        cost=cost if sense == "min" else -cost,
        constant=constant if sense == "min" else -constant,
        rows=rows,
        row_lower=AffineMap.concatenate([_limit(b, row.at_least, -np.inf) for b, row in draft.rows.values()]),
        row_upper=AffineMap.concatenate([_limit(b, row.at_most, np.inf) for b, row in draft.rows.values()]),
        entry_row=entry_row,
        entry_column=entry_column,
        entries=entries,
        derived=tuple(draft.features.derived),
        inputs={
            key: read
            if read.positions is None
            else Input(place[read.positions] - variables.size, read.initial)
            for key, read in draft.inputs.items()
        },
        stated_stage=stated_stage,
        parts=_part_terms(draft, place, sense),
        by_label=draft.features.matching.by_label,
    )


def _part_terms(draft: Draft, place: Ints, sense: Sense) -> PartTerms | None:
    if not any(name for name, _ in draft.parts):
        return None
    numbers: dict[str, int] = {}
    pieces = []
    for name, terms in draft.parts:
        _, column, feature, value = terms.flat()
        part = np.full(len(value), numbers.setdefault(name or UNNAMED, len(numbers)))
        pieces.append((part, np.append(place, NONE)[column], feature, value))
    part, column, feature, value = (np.concatenate(each) for each in zip(*pieces, strict=True))
    kept, sign = value != 0, 1.0 if sense == "min" else -1.0
    return PartTerms(tuple(numbers), part[kept], column[kept], feature[kept], sign * value[kept])


def _matrix(bodies: list[Terms], place: Ints) -> tuple[Ints, Ints, AffineMap]:
    parts = [Terms.of(np.zeros(0)).flat()]
    first_row = 0
    for body in bodies:
        element, column, feature, value = body.flat()
        linear = column != NONE
        parts.append((first_row + element[linear], place[column[linear]], feature[linear], value[linear]))
        first_row += math.prod(body.shape)
    return merge_entries(*(np.concatenate(part) for part in zip(*parts, strict=True)))


def _limit(body: Terms, applies: bool, otherwise: float) -> AffineMap:
    return -body.as_map() if applies else AffineMap.fixed(np.full(math.prod(body.shape), otherwise))


def _layout(draft: Draft) -> Layout:
    return Layout(
        {name: variable.columns.shape for name, variable in draft.variables.items()},
        {name: variable.axes for name, variable in draft.variables.items()},
    )


def _joined(arrays: Iterable[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.int64), *(array.ravel() for array in arrays)])
