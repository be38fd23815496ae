"""Find the variables of a stage that several components need.

Each line owns the equations that lead on from it: its balance, and those of the periods within the stage.
They are followed breadth first, from the lines that come in and those that go out, until the two meet. A
variable that the equations of several owners hold is *shared*, such as the release from one reservoir into
the next. A set-up row, such as `quantity <= most * setup`, goes to every owner of its quantity.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sbound.decomposition.components import tuning
from sbound.decomposition.components.outline import Outline


@dataclass(frozen=True)
class Sharing:
    """Who holds the rows and the columns of one stage. An owner is a number."""

    rows: dict[int, list[int]]
    """The owners of each row that has any."""
    columns: dict[int, list[int]]
    """The owners of each shared column."""
    setup_rows: list[int]
    """Those that hold a shared integer."""


class _Owners:
    """At first each line is an owner. One that comes in may then merge with one that goes out."""

    def __init__(self, incoming: int) -> None:
        self._incoming = incoming
        self._partner: dict[int, int] = {}

    def of(self, lines: Collection[int]) -> list[int]:
        return sorted({min(line, self._partner.get(line, line)) for line in lines})

    def merge(self, lines: Collection[int]) -> bool:
        """Whether these lines have one owner, after merging a pair that is free to."""
        owners = self.of(lines)
        is_pair = len(owners) == 2 and owners[0] < self._incoming <= owners[1]
        if is_pair and self._partner.keys().isdisjoint(owners):
            self._partner |= {owners[0]: owners[1], owners[1]: owners[0]}
        return len(self.of(lines)) == 1


def sharing_in(stages: Sequence[Outline], stage: int, barred: Collection[int]) -> Sharing:
    """The `barred` rows are coupling rows in any case."""
    own, width = stages[stage], stages[stage].template.width
    lines = [[width + position for position in line.positions] for line in own.lines]
    states = set(range(width, len(own.low)))
    if stage + 1 < len(stages):
        sources = stages[stage + 1].template.source_column.tolist()
        lines += [[sources[position] for position in line.positions] for line in stages[stage + 1].lines]
        states.update(sources)
    owners = _Owners(len(own.lines))
    holders = {column: {number} for number, line in enumerate(lines) for column in line}
    rows = _follow_equations(own, owners, holders, states, set(barred))

    setups = _setup_rows(own, holders, states, {*barred, *rows})
    for row, quantity in setups.items():
        rows[row] = holders[quantity]
        for column in own.rows[row].keys() - {quantity}:
            holders[column] = holders.get(column, set()) | holders[quantity]
    columns = {column: owners.of(holders[column]) for column in sorted(holders.keys() - states)}
    shared = {column: each for column, each in columns.items() if len(each) > 1}
    return Sharing(
        {row: owners.of(rows[row]) for row in sorted(rows)},
        shared,
        [row for row in setups if any(column in shared and own.whole[column] for column in own.rows[row])],
    )


def _follow_equations(
    own: Outline, owners: _Owners, holders: dict[int, set[int]], states: set[int], seen: set[int]
) -> dict[int, set[int]]:
    """The lines that own each equation. Their columns are added to `holders`.

    An equation between columns that already belong to different owners is left for a coupling row.
    """
    owned, frontier = dict[int, set[int]](), list(holders)
    while frontier:
        rows = {row for column in frontier for row in own.columns[column] if own.is_equation(row)} - seen
        seen |= rows
        reached = defaultdict[int, set[int]](set)
        for row in sorted(rows, key=lambda row: (len(own.rows[row]), row)):
            lines = {line for column in own.rows[row] for line in holders.get(column, ())}
            if owners.merge(lines):
                owned[row] = lines
                for column in own.rows[row].keys() - holders.keys() - states:
                    reached[column] |= lines
        holders |= reached
        frontier = [column for column in sorted(reached) if owners.merge(reached[column])]
    return owned


def _setup_rows(own: Outline, held: Collection[int], states: set[int], taken: set[int]) -> dict[int, int]:
    """The rows that limit one held column by a few integers that are not states, each with that column."""
    found = {}
    for row, entries in enumerate(own.rows):
        others = [column for column in entries if column in held or column in states or not own.whole[column]]
        is_short = len(entries) <= 1 + tuning.MAX_SETUPS
        if row not in taken and is_short and len(others) == 1 and others[0] in held:
            found[row] = others[0]
    return found
