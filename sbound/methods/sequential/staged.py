"""A problem's stages in standard form, scaled so that a solver can weigh their numbers."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Bools, Floats, Ints, expand_ranges, sum_by
from sbound.caching import cached_weakly
from sbound.errors import InputError, choices
from sbound.methods.sequential import tuning
from sbound.methods.sequential.form import Form
from sbound.methods.sequential.moments import unlimited
from sbound.methods.sequential.space import Space, picked
from sbound.model.affine import AffineMap
from sbound.model.problem import Problem
from sbound.subproblem.scaling import row_units
from sbound.subproblem.units import units_of
from sbound.trees.continuous import stagewise
from sbound.trees.fields import Layout
from sbound.trees.labels import is_labelled, numbers_along

Named: TypeAlias = Mapping[str, tuple[ArrayLike, ArrayLike]]
"""The least and the greatest value for rows or variables, by name."""


@cached_weakly
def staged(problem: Problem) -> "Staged":
    """The problem's `Staged`, which each process builds once."""
    return Staged(problem)


class Staged:
    """The `Form` of each stage, and the scales between them and the problem. Refuses a tree that is unfit."""

    def __init__(self, problem: Problem) -> None:
        tree = stagewise(problem.tree)
        if tree is None:
            raise InputError(
                "--method sequential needs independent stages: an IndependentTree, a ContinuousTree, or SMPS "
                f"with INDEP or BLOCKS. This is a {type(problem.tree).__name__}; use --method groups or cuts."
            )
        if tree.used_at:
            raise InputError(
                f"--method sequential cannot take {next(iter(tree.used_at))}, which is revealed before the "
                "stage that uses it; reveal it in that stage, or use --method saa"
            )
        self.tree, self.templates, self.sense = tree, problem.templates, problem.sense
        spaces = [Space(tree, stage, template) for stage, template in enumerate(self.templates)]
        usual = problem.with_tree(tree.usual(tuning.RARE))
        self.units = units_of(usual) or tuple(np.ones(len(template.cost)) for template in self.templates)
        typical = [usual.numbers(stage, np.zeros(1, np.int64)) for stage in range(tree.stages)]
        costs = np.concatenate([each.cost[0] * unit for each, unit in zip(typical, self.units, strict=True)])
        self.cost_unit = (
            float(2 ** np.round(np.median(np.log2(np.abs(costs[costs != 0]))))) if costs.any() else 1.0
        )
        """What a cost of 1 in the forms is worth."""
        self._origins: list[tuple[Ints, Floats]] = []
        """For each row of a form: the template's row or bound that it states, and its factor."""
        self.forms = [self._form(problem, space) for space in spaces]
        self.whole = [space.moments(*space.whole) for space in spaces]
        """Each stage's moments over its whole support."""

    def dual_ranges(self, given: Named) -> tuple[Floats, ...]:
        """The user's `dual_bounds` as ranges for the rows of each form, in its units."""
        ranges = _by_position("dual_bounds", "row", given, [template.rows for template in self.templates])
        sign, found = 1 if self.sense == "min" else -1, []
        for template, named, (origin, factor) in zip(self.templates, ranges, self._origins, strict=True):
            padded = np.hstack([named, unlimited(template.width)])
            found.append(np.sort(padded[:, origin] * sign / (factor * self.cost_unit), axis=0))
        return unlimited(len(self.forms[0].limits)), *found[1:]

    def primal_ranges(self, given: Named) -> tuple[Floats, ...]:
        """The user's `primal_bounds` as ranges for the own columns of each form, in its units."""
        ranges = _by_position("primal_bounds", "variable", given, [each.variables for each in self.templates])
        return tuple(named / unit[: named.shape[1]] for named, unit in zip(ranges, self.units, strict=True))

    def describe_column(self, stage: int, column: int) -> str:
        template = self.templates[stage]
        if column >= template.width:
            return self.describe_column(stage - 1, template.source_column[column - template.width])
        return f"variable '{template.variables.labels()[column]}' of stage {stage}"

    def describe_row(self, stage: int, row: int) -> str:
        rows, origin = self.templates[stage].rows, self._origins[stage][0][row]
        if origin >= rows.size:
            return f"the bound on {self.describe_column(stage, origin - rows.size)}"
        return f"row '{rows.labels()[origin]}' of stage {stage}"

    def _form(self, problem: Problem, space: Space) -> Form:
        """Turn a stage's template into scaled rows that are each `>=` or `==`."""
        stage = space.stage
        template, unit = self.templates[stage], self.units[stage]
        width, rows, every = template.width, template.rows.size, np.arange(len(unit))
        # A bound is a row with one entry, after the template's own rows.
        low = space.composed(AffineMap.concatenate([template.row_lower, template.lower]))
        high = space.composed(AffineMap.concatenate([template.row_upper, template.upper]))
        entries = AffineMap.concatenate([space.composed(template.entries), AffineMap.fixed(np.ones(width))])
        start = np.append(template.row_start, len(template.entries) + 1 + every[:width])
        column = np.append(template.entry_column, every[:width])

        is_bound, fixed = np.arange(rows + width) >= rows, np.bincount(low.output, minlength=len(low)) == 0
        equal = _same(low, high)
        at_least, at_most = low.constant > -np.inf, (high.constant < np.inf) & ~equal
        lower, upper = low.constant[rows:] / unit[:width], high.constant[rows:] / unit[:width]
        if stage:
            at_least &= ~(is_bound & fixed & (low.constant == 0) & ~equal)
            least = low.least(*space.moments(*space.whole).range(0))[rows:]
            lower, upper = np.where(least >= 0, 0.0, -np.inf), np.full(width, np.inf)
        else:
            at_least, at_most = at_least & ~is_bound, at_most & ~is_bound

        known = space.moments(*space.whole)
        sizes = np.abs(known.image(entries).mean) + np.nan_to_num(known.image(entries).spread, posinf=0.0)
        sizes = sizes * (unit * ~problem.integer_columns(stage))[column]
        row_unit = row_units(sizes, start, known.image(low).mean, known.image(high).mean)[0]
        origin = np.append(np.flatnonzero(at_least), np.flatnonzero(at_most))
        is_upper = np.arange(len(origin)) >= at_least.sum()
        factor = np.where(is_upper, -1.0, 1.0) / row_unit[origin]
        self._origins.append((origin, factor))
        entry, row = expand_ranges(start[origin], start[origin + 1])
        return Form(
            space,
            lower,
            upper,
            problem.outgoing(stage, every[None, :width])[0],
            picked(space.composed(template.cost), every, unit / self.cost_unit),
            picked(space.composed(template.constant), np.zeros(1, np.int64), 1 / self.cost_unit),
            picked(AffineMap.concatenate([low, high]), origin + is_upper * len(low), factor),
            equal[origin],
            row,
            column[entry],
            picked(entries, entry, factor[row] * unit[column[entry]]),
        )


def _same(low: AffineMap, high: AffineMap) -> Bools:
    """For each output, whether the two maps are equal at every outcome."""
    both = AffineMap.concatenate([low, -high])
    output = both.output % max(len(low), 1)
    terms, term = np.unique(np.stack([output, both.feature]), axis=1, return_inverse=True)
    same: Bools = low.constant == high.constant
    same[terms[0, sum_by(term.ravel(), both.slope, terms.shape[1]) != 0]] = False
    return same


def _by_position(option: str, kind: str, given: Named, layouts: list[Layout]) -> list[Floats]:
    """Ranges given by name, as an array for each stage's layout. `option` and `kind` are for messages."""
    ranges = [unlimited(layout.size) for layout in layouts]
    for name, ends in given.items():
        having = [
            (layout, found) for layout, found in zip(layouts, ranges, strict=True) if name in layout.spans
        ]
        if not having:
            names = {each for layout in layouts for each in layout.spans}
            raise InputError(f"{option}: there is no {kind} '{name}'. {choices(str(name), sorted(names))}")
        for layout, found in having:
            try:
                what, axes = f"{option}, '{name}'", layout.axes_of(name)
                numbers = (numbers_along(end, axes, what) if is_labelled(end) else end for end in ends)
                low, high = (
                    np.broadcast_to(np.asarray(end, float), layout.shapes[name]).ravel() for end in numbers
                )
            except (TypeError, ValueError):
                low = high = np.array(np.nan)
            if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
                raise InputError(
                    f"{option}: give '{name}' a pair (least, greatest) of numbers, or of arrays of shape "
                    f"{layout.shapes[name]}, not {ends!r:.60}"
                )
            found[:, layout.spans[name]] = low, high
    return ranges
