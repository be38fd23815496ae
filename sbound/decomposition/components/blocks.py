"""Compile a component's rows at one stage into a block.

With the enumerated integers fixed, each row limits one item: a variable, or a sum of items that an equation
defines. A row that holds an earlier sum uses that sum, so ramp limits in both directions share one, and
`sales <= stock` fits inside a balance. A row that would close a cycle of equations is given a price instead.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sbound.arrays import Floats, group_equal_rows
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.layout import Draft, Item, Terms
from sbound.decomposition.components.outline import Line, Outline
from sbound.decomposition.components.patterns import patterns
from sbound.decomposition.components.states import States
from sbound.decomposition.components.steps import MINUS_ONE, ONE, ZERO


class Builder:
    """One block. `priced` lists the rows that it leaves out, and `cells` the states that it hands on."""

    def __init__(
        self,
        stage: Outline,
        columns: Sequence[int],
        rows: Sequence[int],
        before: States,
        after: States,
        sources: Sequence[int],
        cells: Floats,
    ) -> None:
        """`sources` gives the column of each position of the next stage's state. `cells` are the incoming."""
        self._stage, self._cells_in = stage, len(cells)
        self._numbers: list[float | None] = [1.0, -1.0, 0.0]
        self._known: dict[float, int] = {1.0: ONE, -1.0: MINUS_ONE, 0.0: ZERO}
        self._varying: dict[int, int] = {}
        self._items: list[Item] = []
        self._item_of: dict[int, int] = {}
        self._rows: list[tuple[int, int, int, int, Terms]] = []
        self._sums: list[tuple[int, Terms]] = []
        self._polygons: dict[int, list[tuple[int, int, int]]] = {}
        self._movers: dict[int, int] = {}
        self._tree_of: dict[int, int] = {}
        self.priced: list[int] = []

        width = stage.template.width
        own = [column for column in columns if column < width]
        incoming = [width + position for position in before.discrete]
        outgoing = [sources[position] for position in after.discrete]
        on_line = [sources[position] for position in after.line.positions] if after.line else []
        enumerated = self._choose_enumerated(own, rows, outgoing, on_line)
        self._patterns, cell_in = patterns(stage, rows, incoming, enumerated, cells)
        handed_on = self._patterns[:, [len(incoming) + enumerated.index(column) for column in outgoing]]
        first, cell_out = group_equal_rows(np.column_stack([np.zeros(len(cell_in)), handed_on]))
        self.cells: Floats = handed_on[first]
        self._cells = np.column_stack([cell_in, cell_out]).astype(np.int64)

        self._enumerated = len(incoming) + len(enumerated)
        for column in (*incoming, *enumerated, *(column for column in own if column not in enumerated)):
            self._add_variable(column, is_line=column in on_line)
        self._incoming = self._add_incoming(before.line) if before.line else -1
        self._outgoing = -1
        if after.line:
            weights = map(self._constant, after.line.weights)
            terms = {self._item_of[column]: weight for column, weight in zip(on_line, weights, strict=True)}
            self._outgoing = next(iter(terms)) if len(terms) == 1 else self._add_sum(terms)
        terms_of = {row: self._terms(row) for row in rows}
        for column in own:
            if column not in on_line and not stage.whole[column]:
                self._add_polygon(column, terms_of)
        for row in sorted(terms_of, key=lambda row: sum(item >= self._enumerated for item in terms_of[row])):
            self.priced += [] if self._add_row(row, terms_of[row]) else [row]
        for row in self.priced:
            self._add_relaxed(row, terms_of[row])

    def _choose_enumerated(
        self, own: Sequence[int], rows: Sequence[int], outgoing: Sequence[int], on_line: Sequence[int]
    ) -> list[int]:
        """The discrete states, and the other integers. Of many, those in just one row are left out."""
        stage, states = self._stage, list(dict.fromkeys(outgoing))
        few = (column for column in own if stage.values[column] <= tuning.MAX_INTEGER_VALUES)
        others = [column for column in few if column not in states and column not in on_line]
        if math.prod(stage.values[column] for column in others) > tuning.FEW_PATTERNS:
            held = Counter(column for row in rows for column in stage.rows[row])
            others = [column for column in others if held[column] > 1]
        return states + others

    def _constant(self, value: float) -> int:
        if value not in self._known:
            self._known[value] = len(self._numbers)
            self._numbers.append(value)
        return self._known[value]

    def _number(self, number: int) -> int:
        """The position of one of the stage's numbers among the block's."""
        if (value := self._stage.constants[number]) is not None:
            return self._constant(value)
        if number not in self._varying:
            self._varying[number] = len(self._numbers)
            self._numbers.append(None)
        return self._varying[number]

    def _add_item(self, item: Item) -> int:
        self._items.append(item)
        self._tree_of[len(self._items) - 1] = len(self._items) - 1
        return len(self._items) - 1

    def _add_variable(self, column: int, is_line: bool) -> None:
        stage = self._stage
        is_listed = stage.values[column] <= tuning.MAX_LISTED_VALUES and not is_line
        kind = t.INTEGER if is_listed else t.RELAXED if stage.whole[column] else t.CONTINUOUS
        item = self._item_of[column] = self._add_item(
            Item(column, kind, self._number(column), stage.low[column], stage.high[column])
        )
        if column < stage.template.width:
            limits = [stage.first_number[part] + column for part in ("lower", "upper")]
            if any(stage.constants[limit] is None for limit in limits):
                self._limit({item: ONE}, *map(self._number, limits))

    def _add_incoming(self, line: Line) -> int:
        """The line's first column stands for all of it."""
        stage, weights = self._stage, np.array(line.weights)
        columns = [stage.template.width + position for position in line.positions]
        ends = np.sort([weights * stage.low[columns], weights * stage.high[columns]], axis=0)
        item = Item(columns[0], t.CONTINUOUS, self._number(columns[0]), *ends.sum(axis=1))
        self._item_of[columns[0]] = self._add_item(item)
        return self._item_of[columns[0]]

    def _add_sum(self, terms: Terms) -> int:
        total = self._add_item(Item(-1, t.CONTINUOUS, ZERO, -np.inf, np.inf))
        self._sums.append((total, terms))
        joined = {self._tree_of[item] for item in terms}
        self._tree_of = {item: total if tree in joined else tree for item, tree in self._tree_of.items()}
        return total

    def _terms(self, row: int) -> Terms:
        entries = self._stage.rows[row].items()
        return {self._item_of[column]: self._number(at) for column, at in entries if column in self._item_of}

    def _add_polygon(self, column: int, terms_of: dict[int, Terms]) -> None:
        """Take a variable's rows out of `terms_of`, if they tie it to one other item in several ways."""
        item, rows = self._item_of[column], list(self._stage.columns[column])
        if len(rows) < 2 or item in self._polygons or not all(row in terms_of for row in rows):
            return
        others = {other for row in rows for other in terms_of[row] if other >= self._enumerated} - {item}
        if len(others) != 1:
            return
        (other,), ratios = others, dict[int, float]()
        for row in (row for row in rows if other in terms_of[row]):
            own, partner = (self._numbers[terms_of[row][each]] for each in (item, other))
            if not (own and partner):
                return
            ratios[row] = partner / own
        if len(set(ratios.values())) > 1:
            first = len(self._items)
            for row, ratio in ratios.items():
                terms, side = (
                    terms_of.pop(row),
                    self._add_item(Item(-1, t.CONTINUOUS, self._constant(ratio), -np.inf, np.inf)),
                )
                fixed = {at: entry for at, entry in terms.items() if at < self._enumerated}
                self._limit(fixed | {side: terms[item]}, *map(self._number, self._stage.limits_of(row)))
            self._polygons.setdefault(other, []).append((item, first, len(self._items)))

    def _add_relaxed(self, row: int, terms: Terms) -> None:
        """Keep a priced row too, if a stand-in for one of its variables opens its cycle."""
        for item in sorted(terms, key=lambda item: len(self._stage.columns[self._items[item].column])):
            own = self._items[item]
            if item >= self._enumerated and item not in (self._incoming, self._outgoing):
                stand_in = self._add_item(Item(-1, t.CONTINUOUS, ZERO, own.low, own.high))
                if self._add_row(row, {stand_in if at == item else at: entry for at, entry in terms.items()}):
                    self._movers[row] = item
                    return
                del self._items[stand_in], self._tree_of[stand_in]

    def _add_row(self, row: int, terms: Terms) -> bool:
        """Returns false, and adds nothing, if the row would close a cycle."""
        for total, parts in self._sums:
            if (factor := self._factor(terms, parts)) is not None:
                terms = {item: entry for item, entry in terms.items() if item not in parts} | {total: factor}
        free = {item: entry for item, entry in terms.items() if item >= self._enumerated}
        if len({self._tree_of[item] for item in free}) < len(free):
            return False
        if len(free) > 1:
            terms = {item: entry for item, entry in terms.items() if item not in free} | {
                self._add_sum(free): ONE
            }
        self._limit(terms, *map(self._number, self._stage.limits_of(row)))
        return True

    def _factor(self, terms: Terms, parts: Terms) -> int | None:
        """The multiple of a sum that a row holds, if it holds one."""
        pairs = [
            (self._numbers[terms.get(item, ZERO)], self._numbers[entry]) for item, entry in parts.items()
        ]
        ratios = {own / entry if own and entry else 0.0 for own, entry in pairs}
        return self._constant(ratios.pop()) if len(ratios) == 1 and 0.0 not in ratios else None

    def _limit(self, terms: Terms, lower: int, upper: int) -> None:
        """Add a row that has at most one item which is not enumerated."""
        item = max((item for item in terms if item >= self._enumerated), default=-1)
        fixed = {other: entry for other, entry in terms.items() if other != item}
        self._rows.append((item, terms.get(item, ZERO), lower, upper, fixed))

    def draft(self, coupling: Sequence[int]) -> Draft:
        """The block, given the stage's coupling rows."""
        stage, place = self._stage, {row: place for place, row in enumerate(coupling)}
        uses = [
            (item, self._number(entry), place[row])
            for column, item in self._item_of.items()
            for row, entry in stage.columns[column].items()
            if row in place
        ]
        return Draft(
            numbers=self._numbers,
            varying=self._varying,
            items=self._items,
            enumerated=self._enumerated,
            incoming=self._incoming,
            outgoing=self._outgoing,
            rows=self._rows,
            sums=self._sums,
            polygons=self._polygons,
            uses=uses,
            movers={place[row]: item for row, item in self._movers.items()},
            patterns=self._patterns,
            cells=self._cells,
            cell_counts=(self._cells_in, len(self.cells)),
        )
