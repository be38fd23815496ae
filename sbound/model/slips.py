"""Mistakes that would otherwise give bounds on a model that the user did not mean."""

import difflib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from sbound.arrays import Bools
from sbound.errors import InputError, choices
from sbound.model.stage import Draft
from sbound.model.terms import NONE, Terms
from sbound.trees.base import Tree
from sbound.trees.fields import folded


def slips(drafts: Sequence[Draft], tree: Tree) -> list[str]:
    """What to warn of. A slip that no model could mean raises an error."""
    declared = dict.fromkeys(name for draft in drafts for name in draft.variables)
    for name in (name for draft in drafts for name, _ in draft.inputs if name not in declared):
        raise InputError(f"m.past reads '{name}', which no stage declares. {choices(name, declared)}")
    lines = dict.fromkeys(line for draft in drafts for line in draft.features.loose_rows.values())
    if lines:  # the row that was left out explains any state that it leaves loose
        return [f"{line}a comparison has no effect until it is passed to m.add" for line in lines]
    states = _States(drafts, tree)
    return [*states.misspelt(), *states.untied()]


class _States:
    """What each stage does with the states."""

    def __init__(self, drafts: Sequence[Draft], tree: Tree) -> None:
        self._drafts, self._tree = drafts, tree
        self._stages: dict[str, list[int]] = {}
        """Those that declare each state."""
        for stage, draft in enumerate(drafts):
            for name in (name for name, lag in draft.inputs if not lag):
                self._stages.setdefault(name, []).append(stage)
        self._used: list[Bools] = []
        """For each stage, the columns that are in a row or in the objective."""
        self._read: set[tuple[int, str]] = set()
        """The stage and the name of each variable whose value a later stage uses."""
        self._priced: set[str] = set()
        """The variables whose value is in a later stage's objective."""
        for draft in drafts if self._stages else ():
            costed = _mentioned(draft, [draft.objective])
            self._used.append(used := costed | _mentioned(draft, [body for body, _ in draft.rows.values()]))
            self._read.update(source for source, columns in draft.sources.items() if used[columns].any())
            self._priced.update(name for (_, name), columns in draft.sources.items() if costed[columns].any())

    def misspelt(self) -> Iterator[str]:
        """States that begin late, just where one with a similar name is left out."""
        for name, (first, *later) in self._stages.items():
            own, before = self._drafts[first], self._drafts[max(first - 1, 0)]
            dropped = {
                folded(other): other
                for other, lag in before.inputs
                if not lag
                and other not in own.variables
                and (first - 1, other) not in own.sources
                and before.variables[other].columns.shape == own.variables[name].columns.shape
                and _without_numbers(other) != _without_numbers(name)  # vintages, such as plant_1 and plant_2
                # Two states that take turns are both carried on.
                and not ((first - 1, other) in self._read and later)
            }
            for near in difflib.get_close_matches(folded(name), dropped, n=1):
                yield (
                    f"{own.variables[name].where}state '{name}' first appears at stage "
                    f"{self._tree.stated_stage(first)}, where '{dropped[near]}' is missing. It starts from "
                    f"its initial value, and not from '{dropped[near]}'. Is it misspelt?"
                )

    def untied(self) -> Iterator[str]:
        """States whose `before` is never used, or whose `after` is free for the taking."""
        for name, stages in self._stages.items():
            receiving = [at for at in stages if self._drafts[at].inputs[name, 0].positions is not None]
            if not receiving or not (variable := self._drafts[receiving[0]].variables[name]).columns.size:
                continue
            start = f"{variable.where}no row ties state '{name}' to its past"
            fix = "Add a row such as state.after == state.before + inflow - outflow."
            handing_on = [at for at in range(len(self._drafts)) if (at, name) in self._read]
            if not handing_on:
                yield f"{start}: its .before is never used. {fix} If nothing carries over, use m.variable."
            elif name not in self._priced and all(
                self._is_free(at, name) for at in [at for at in handing_on if at in receiving] or handing_on
            ):
                yield (
                    f"{start}: its .after is in no row and has no cost, so any value can be handed on. {fix} "
                    "If that is meant, use m.variable and m.past."
                )

    def _is_free(self, stage: int, name: str) -> bool:
        """Whether nothing at its own stage decides a variable."""
        variable = self._drafts[stage].variables[name]
        lower, upper = variable.lower.as_map(), variable.upper.as_map()
        is_fixed = np.array_equal(lower.constant, upper.constant) and len(lower.slope) == len(upper.slope)
        return not (self._used[stage][variable.columns].any() or is_fixed)


def _mentioned(draft: Draft, parts: Sequence[Terms]) -> Bools:
    """Which columns occur in the terms. A coefficient of 0 counts: it may be so only for these settings."""
    found = np.zeros(draft.columns, bool)
    for terms in parts:
        found[terms.column[terms.column != NONE]] = True
    return found


def _without_numbers(name: str) -> str:
    return re.sub(r"[0-9]+", "0", name)
