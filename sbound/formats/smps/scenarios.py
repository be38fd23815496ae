"""Turn SCENARIOS into a stored tree.

Arrays over scenarios have one more place at the end, for the core: that is where the parent `ROOT` points.
"""

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by
from sbound.errors import InputError
from sbound.formats.smps.entries import Entry, Part
from sbound.formats.smps.outcomes import MAX_VALUES, ROOT, Scenario, Stoch, check_table_size
from sbound.formats.smps.periods import Periods
from sbound.trees.base import Tree
from sbound.trees.explicit import StoredStage, StoredTree
from sbound.trees.fields import Layout
from sbound.trees.probabilities import given_parent, normalise

Listed: TypeAlias = dict[Entry, list[int]]
"""The scenarios that list each entry."""


def scenario_tree(stoch: Stoch, periods: Periods) -> tuple[Tree, dict[Entry, int]]:
    """The tree, and the stage whose model uses each entry."""
    scenarios = stoch.scenarios
    parent = np.array([*(scenario.parent for scenario in scenarios), ROOT])
    branch = np.array([*(scenario.branch for scenario in scenarios), 0])
    given = np.array([scenario.probability for scenario in scenarios])
    probability = normalise(given, f"{scenarios[0].record.where}, all scenarios")
    due = _listed_by_stage(scenarios, len(periods))
    _check_size_at_once(scenarios, branch, due)

    stages: list[StoredStage] = []
    used_at: dict[Entry, int] = {}
    node, reach, size = np.zeros(len(scenarios), np.int64), np.ones(1), 0
    for stage, listed in enumerate(due):
        # A scenario follows its parent's nodes until it branches. The root is shared whatever the file says.
        founder = _nearest(branch <= stage, parent)[:-1]
        keys = node * len(parent) + (founder if stage else 0)
        _, first, below = np.unique(keys, return_index=True, return_inverse=True)
        above, node = node[first], below

        size += len(first) * (len(listed) + 3)  # a node's place in the tree takes room too
        check_table_size(size, scenarios[-1].record)
        table, row = _values(scenarios, listed, parent)
        data = table[row[first]]
        # Scenarios that start apart in the first period would see its costs before they decide.
        last_chance = stage == len(periods) - 1 or (stage == 0 and (founder != founder[0]).any())
        agreed = _agreed(table, row, row[first][node])
        for column, entry in enumerate(listed):
            if agreed[column]:
                used_at[entry] = stage
            elif entry.can_wait and not (last_chance and (entry.part is Part.COST or len(periods) == 1)):
                due[stage + 1][entry] = listed[entry]
            else:
                raise _disagreement(scenarios, entry, table[row, column], first[node], periods.names[stage])

        layout = Layout({entry.name: () for entry, keep in zip(listed, agreed, strict=True) if keep})
        before, reach = reach, sum_by(node, probability, len(first))
        conditional = given_parent(reach, before, above) if stage else np.ones(1)
        stages.append(StoredStage(above, conditional, layout, data if agreed.all() else data[:, agreed]))
    return StoredTree(stages), used_at


def _listed_by_stage(scenarios: list[Scenario], stages: int) -> list[Listed]:
    listed: list[Listed] = [defaultdict(list) for _ in range(stages)]
    for number, scenario in enumerate(scenarios):
        for entry in scenario.values:
            listed[entry.stage][entry].append(number)
    return listed


def _check_size_at_once(scenarios: list[Scenario], branch: Ints, due: list[Listed]) -> None:
    """Before any table is built. A stage has at least one node for each scenario that has branched."""
    record = scenarios[-1].record
    if len(scenarios) * len(due) > MAX_VALUES:
        raise record.error(f"scenarios times periods come to more than {MAX_VALUES:,}, which is the limit")
    nodes = np.cumsum(np.bincount(branch[:-1], minlength=len(due))).tolist()
    check_table_size(sum(nodes[stage] * len(due[stage]) for stage in range(1, len(due))), record)


def _nearest(marked: Bools, parent: Ints) -> Ints:
    """Each scenario's nearest marked ancestor, itself included. The core must be marked."""
    found = np.where(marked, np.arange(len(parent)), parent % len(parent))
    while not marked[found].all():
        found = found[found]  # doubling the stride keeps a long chain of parents cheap
    return found


def _values(scenarios: list[Scenario], listed: Listed, parent: Ints) -> tuple[Floats, Ints]:
    """A table with a column for each listed entry, and the row of it that holds each scenario's values."""
    lists_any = np.zeros(len(parent), bool)
    lists_any[ROOT] = True
    for numbers in listed.values():
        lists_any[numbers] = True
    check_table_size(int(lists_any.sum()) * len(listed), scenarios[-1].record)
    row = (np.cumsum(lists_any) - 1)[_nearest(lists_any, parent)]

    table = np.full((lists_any.sum(), len(listed)), np.nan)
    table[ROOT] = [entry.base for entry in listed]
    for column, (entry, numbers) in enumerate(listed.items()):
        table[row[numbers], column] = [scenarios[number].values[entry] for number in numbers]
    # A parent comes before its children, so one pass in order fills every gap.
    inherits = row[parent[lists_any]]
    for own in np.flatnonzero(np.isnan(table).any(axis=1)):
        np.copyto(table[own], table[inherits[own]], where=np.isnan(table[own]))
    return table, row[:-1]


def _agreed(table: Floats, row: Ints, leading_row: Ints) -> Bools:
    """For each column, whether every scenario has the same value as the first one through its node."""
    pairs = np.unique((row * len(table) + leading_row)[row != leading_row])
    agreed = np.ones(table.shape[1], bool)
    for own, leading in zip(*np.divmod(pairs, len(table)), strict=True):
        agreed &= table[own] == table[leading]
    return agreed


def _disagreement(
    scenarios: list[Scenario], entry: Entry, values: Floats, leader: Ints, period: str
) -> InputError:
    number = int(np.argmax(values != values[leader]))
    one, other = scenarios[leader[number]], scenarios[number]
    return other.record.error(
        f"scenarios {one.name} and {other.name} share their node in period {period}, but {entry} is "
        f"{values[leader[number]]:.15g} in one and {values[number]:.15g} in the other. Give them the same "
        "value, or let them branch before it is needed; the first period cannot branch."
    )
