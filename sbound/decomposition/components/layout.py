"""Lay a block out as the arrays that the kernels read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.decomposition.components import tables as t
from sbound.decomposition.components.outline import Outline
from sbound.decomposition.components.steps import MINUS_ONE, Steps

Terms = dict[int, int]
"""For each item, the position of its entry among the block's numbers."""


@dataclass(frozen=True)
class Item:
    column: int
    """In the stage, or -1 for a sum."""
    kind: int
    cost: int
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A block in lists. The names are those of `tables.py`."""

    numbers: list[float | None]
    """None for one that depends on the data."""
    varying: dict[int, int]
    """For each of the stage's numbers that does, its position among the block's."""
    items: list[Item]
    enumerated: int
    incoming: int
    outgoing: int
    rows: list[tuple[int, int, int, int, Terms]]
    """An item, its factor, the limits, and the terms of enumerated items."""
    sums: list[tuple[int, Terms]]
    polygons: dict[int, list[tuple[int, int, int]]]
    uses: list[tuple[int, int, int]]
    """An item, its entry and a coupling row, in the order of the items."""
    movers: dict[int, int]
    """For each coupling row that the block also keeps, the item that can always meet it."""
    patterns: Floats
    cells: Ints
    cell_counts: tuple[int, int]
    """Of the incoming and the outgoing cells."""


def laid_out(draft: Draft, stage: Outline) -> t.Block:
    """The arrays of a block of this stage. Its sizes are left for `margins.py` to fill in."""
    first_use = np.searchsorted([item for item, _, _ in draft.uses], np.arange(len(draft.items) + 1)).tolist()
    width = stage.template.width
    items = [
        (each.cost, each.kind, *first_use[at : at + 2], each.column if each.column < width else -1)
        for at, each in enumerate(draft.items)
    ]
    box = np.array([(each.low, each.high) for each in draft.items]).reshape(-1, 2)
    rows, terms = [], list[tuple[int, int]]()
    for *numbers, fixed in draft.rows:
        rows.append((*numbers, len(terms), len(terms) + len(fixed)))
        terms += fixed.items()
    positions = [at for row in rows for at in row[t.FACTOR : t.FIRST_TERM]] + [at for _, at in terms]
    limits_vary = any(draft.numbers[at] is None for at in positions)
    facts = draft.incoming, draft.enumerated, *draft.cell_counts, draft.outgoing, limits_vary
    varying = zip(draft.varying.values(), stage.varying.searchsorted(list(draft.varying)), strict=True)
    steps = _steps(draft)
    return t.Block(
        np.array([number or 0.0 for number in draft.numbers]),
        _table(list(varying), 2),
        _table(items, 5),
        box.clip(-t.ENDLESS, t.ENDLESS),
        _table(rows, 6),
        _table(terms, 2),
        _uses(draft),
        draft.cells,
        draft.patterns.ravel(),
        _table(steps.backward(), 4),
        _table(steps.forward(), 4),
        np.array(facts, np.int64),
        np.zeros(3),
    )


def _uses(draft: Draft) -> Ints:
    """The uses, each with its `SHARERS` and `MOVERS`."""
    counts = Counter(row for item, _, row in draft.uses if item >= draft.enumerated)
    uses, seen = [], set[int]()
    for item, entry, row in draft.uses:
        sharers = counts[row] or -(row not in seen)
        movers = int(item == draft.movers[row]) if row in draft.movers else sharers
        uses.append((item, entry, row, sharers, movers))
        seen.add(row)
    return _table(uses, 5)


def _steps(draft: Draft) -> Steps:
    projected = {
        at for each in draft.polygons.values() for own, *sides in each for at in (own, *range(*sides))
    }
    kinds = {
        at: each.kind for at, each in enumerate(draft.items) if at >= draft.enumerated and at not in projected
    }
    equations = [parts | {total: MINUS_ONE} for total, parts in draft.sums]
    return Steps(kinds, equations, draft.polygons, draft.incoming, draft.outgoing)


def _table(rows: Sequence[Sequence[int]], width: int) -> Ints:
    return np.array(rows, np.int64).reshape(-1, width)
