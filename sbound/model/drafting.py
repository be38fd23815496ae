"""Run the stage functions, and collect what they declare.

Mostly each runs once per stage. All start again from the root in two cases: if data turns out to index a
table (see `tables`), and if the model turns out to use labels after some arrays have met (see `matching`).
"""

from collections.abc import Callable, Iterator, Sequence

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.model.affine import LookUp
from sbound.model.expression import Expression
from sbound.model.matching import Matching
from sbound.model.stage import Draft, Opening, Stage
from sbound.model.tables import NOT_REACHED, is_failed_look_up, with_tables
from sbound.trees.base import Tree
from sbound.usercode import blame


class Drafter:
    """Drafts the first `stages` stages of a model."""

    def __init__(
        self, functions: Sequence[Callable[[Stage], object]], tree: Tree, stages: int, opening: Opening
    ) -> None:
        self._functions, self._tree, self._stages, self._opening = functions, tree, stages, opening
        self._has_tables = False
        self._starts = 0

    def drafts(self) -> tuple[list[Draft], Matching]:
        """What each stage declares, and how its arrays were matched."""
        first, second = Matching(), Matching(by_label=True)
        if self._tree.label_reader and self._tree.label_reader.has_dictionary:
            first.use_labels()
        try:
            drafts = self._from_root(first)
        except InputError as error:
            if not first.would_differ:
                raise
            try:
                return self._from_root(second), second
            except InputError as again:
                raise (again if second.uses_labels else error) from None
        if first.uses_labels and first.would_differ:
            return self._from_root(second), second
        return drafts, first

    def require_repeatable(self, drafts: list[Draft], matching: Matching) -> None:
        """If the functions had to start again, refuse them unless their earlier calls left no trace."""
        if self._starts == 1:
            return
        for stage, pair in enumerate(zip(drafts, self._from_root(Matching(matching.by_label)), strict=True)):
            then, now = ([part.tobytes() for part in _numbers(draft)] for draft in pair)
            if then != now:
                raise InputError(
                    f"stage {self._tree.stated_stage(stage)} comes out differently each time its function "
                    "runs, and a model with labels or look-ups may run it several times. Work from m.stage, "
                    "as in 0.9 ** m.stage, and draw random numbers outside the function."
                )

    def _from_root(self, matching: Matching) -> list[Draft]:
        self._starts += 1
        drafts: list[Draft] = []
        for _ in range(self._stages):
            stage = Stage(self._tree, tuple(drafts), matching)
            stage._opening = self._opening
            if stage.stage >= 0 and not self._run(stage):
                self._functions, self._has_tables = with_tables(self._functions), True
                return self._from_root(matching)
            drafts.append(stage._draft)
        return drafts

    def _run(self, stage: Stage) -> bool:
        """False if the function broke off because it needs `with_tables`."""
        with blame(f"stage {stage.stage}"):
            try:
                result = self._functions[stage.stage](stage)
            except Exception as error:
                if not stage._draft.features.was_index:
                    raise
                if not self._has_tables:
                    return False
                if is_failed_look_up(error):
                    raise InputError(NOT_REACHED).with_traceback(error.__traceback__) from None
                raise
            if isinstance(result, Expression):
                raise InputError("the function returns an expression; pass it to m.minimize or m.maximize")
        return True


def _numbers(draft: Draft) -> Iterator[Floats]:
    """All those that the function gave."""
    limits = [limit for each in draft.variables.values() for limit in (each.lower, each.upper)]
    for terms in (draft.objective, *limits, *(body for body, _ in draft.rows.values())):
        yield from terms  # type: ignore[misc]
    for derived in draft.features.derived:
        for argument in derived.arguments:
            yield from (argument.constant, argument.slope)
        if isinstance(derived.function, LookUp):
            yield derived.function.table
