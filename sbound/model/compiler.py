"""Run the stage functions once each, and turn what they declared into templates."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from sbound.arrays import Ints
from sbound.errors import InputError, InputWarning, choices
from sbound.model.affine import AffineMap
from sbound.model.expression import Expression
from sbound.model.stage import Draft, Stage
from sbound.model.template import Input, Template, merge_entries
from sbound.model.terms import NONE, Terms
from sbound.trees.base import Tree
from sbound.trees.fields import Layout
from sbound.usercode import blame

StageFunction: TypeAlias = Callable[[Stage], object]
Sense: TypeAlias = Literal["min", "max"]


def compile_stages(functions: Sequence[StageFunction], tree: Tree) -> tuple[list[Template], Sense]:
    """A template for each stage of the tree, not yet linked. There is a function for each stated stage."""
    drafts: list[Draft] = []
    for _ in range(tree.stages):
        stage = Stage(tree, tuple(drafts))
        with blame(f"stage {stage.stage}"):
            if stage.stage >= 0 and isinstance(functions[stage.stage](stage), Expression):
                raise InputError("the function returns an expression; pass it to m.minimize or m.maximize")
        drafts.append(stage._draft)
    _report_slips(drafts)
    senses = set().union(*(draft.senses for draft in drafts))
    if not senses:
        raise InputError("the model has no objective; call m.minimize or m.maximize in the stage function")
    sense: Sense = "max" if "max" in senses else "min"
    return [_template(draft, drafts, sense, tree.stated_stage(at)) for at, draft in enumerate(drafts)], sense


def _report_slips(drafts: list[Draft]) -> None:
    """Mistakes that would otherwise give bounds on a model that the user did not mean."""
    for line in dict.fromkeys(line for draft in drafts for line in draft.features.loose_rows.values()):
        warnings.warn(f"{line}a comparison has no effect until it is passed to m.add", InputWarning, 4)
    declared = dict.fromkeys(name for draft in drafts for name in draft.variables)
    for name in (name for draft in drafts for name, _ in draft.inputs if name not in declared):
        raise InputError(f"m.past reads '{name}', which no stage declares. {choices(name, declared)}")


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

    rows = Layout({name: body.shape for name, (body, _) in draft.rows.items()})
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
            key: Input(
                None if read.positions is None else place[read.positions] - variables.size, read.initial
            )
            for key, read in draft.inputs.items()
        },
        stated_stage=stated_stage,
    )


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
    return Layout({name: variable.columns.shape for name, variable in draft.variables.items()})


def _joined(arrays: Iterable[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.int64), *(array.ravel() for array in arrays)])
