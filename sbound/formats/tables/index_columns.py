"""Find the index columns of a tidy table.

Rows with the same keys, such as scenario and stage, are a group. An index column tells the rows of a group
apart, and is known by having the same labels in every group.
"""

import enum
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Ints
from sbound.errors import InputError
from sbound.formats.tables.elements import are_counting, are_whole
from sbound.formats.tables.numbers import is_number
from sbound.formats.tables.sheet import Sheet
from sbound.trees.generator import random_bits

_SAYS_INDEX = re.compile(r"(.*[\s_-])?(id|index)", re.IGNORECASE)


class _Evidence(enum.IntEnum):
    """Why a column may be an index, from the best reason down."""

    HEADING = 0
    WORDS = 1
    COUNTING = 2
    WHOLE_NUMBERS = 3


@dataclass(frozen=True)
class Index:
    column: int
    labels: list[str]
    code: Ints
    """Each row's position in `labels`, or -1 if its cell is empty."""
    evidence: _Evidence


def joint_codes(parts: Sequence[Ints]) -> Ints:
    """A number for each combination of codes, in the order in which they first occur."""
    joint = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        _, first, inverse = np.unique(joint * (part.max() + 2) + part, return_index=True, return_inverse=True)
        joint = np.argsort(np.argsort(first))[inverse]
    return joint


def first_rows(key: Ints) -> Ints:
    return np.unique(key, return_index=True)[1]


def index_columns(sheet: Sheet, group: Ints, columns: list[int], knows_model: bool) -> list[Index]:
    """The columns that together tell the rows of a group apart, from left to right."""
    found = (_as_index(sheet, group, column, knows_model) for column in columns)
    candidates = sorted(filter(None, found), key=lambda index: index.evidence)
    chosen, key = list[Index](), group
    for at, index in enumerate(candidates):
        finer = joint_codes([key, index.code])
        added = finer.max() - key.max()
        if not added or 2 * added < len(np.unique(key[index.code >= 0])):
            continue  # it adds nothing, or parts just a few rows that are there twice
        for rival in candidates[at + 1 :] if index.evidence >= _Evidence.COUNTING else ():
            is_as_good = rival.evidence == index.evidence or rival.column < index.column
            if is_as_good and np.array_equal(joint_codes([key, rival.code]), finer):
                one, other = (sheet.headings[each.column] for each in (index, rival))
                raise InputError(
                    f"{sheet.at_headings}: either '{one}' or '{other}' could be the index that tells the "
                    f"rows apart. End the heading of the index with 'id', as in '{one} id'."
                )
        chosen.append(index)
        key = finer
    for index in list(chosen):  # a region adds nothing to the customers in it
        rest = [other for other in chosen if other is not index]
        if joint_codes([group, *(other.code for other in rest)]).max() == key.max():
            chosen = rest
    return sorted(chosen, key=lambda index: index.column)


def _as_index(sheet: Sheet, group: Ints, column: int, knows_model: bool) -> Index | None:
    """The column as an index, if at least half of the groups that fill it have the same labels."""
    cells = sheet.names(column)
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    if not 1 < len(distinct) <= 2 * np.bincount(group).max():
        return None
    plain = {cell: _plain(cell, sheet.delimiter) for cell in distinct}
    labels = list(dict.fromkeys(plain.values()))
    evidence: _Evidence | None
    if are_whole(labels):
        labels.sort(key=int)
        evidence = _Evidence.COUNTING if are_counting(labels) else _Evidence.WHOLE_NUMBERS
    else:
        evidence = None if all(map(is_number, labels)) else _Evidence.WORDS
    if _SAYS_INDEX.fullmatch(sheet.headings[column]):
        evidence = _Evidence.HEADING
    if evidence is None:
        return None
    position = {label: at for at, label in enumerate(labels)}
    code = np.array([position[plain[cell]] if cell else -1 for cell in cells], np.int64)

    # Groups with the same labels have the same sum of random numbers, one for each label.
    filled, sums = code >= 0, np.zeros(group.max() + 1, np.uint64)
    np.add.at(sums, group[filled], random_bits(1, code[filled]))
    kinds = np.bincount(
        group[filled][first_rows(joint_codes([group[filled], code[filled]]))], minlength=len(sums)
    )
    alike = np.unique(sums[kinds > 1], return_counts=True)[1].max(initial=0)
    groups = np.count_nonzero(kinds)
    may_stand_alone = groups == 1 and (knows_model or evidence == _Evidence.COUNTING)
    if evidence >= _Evidence.COUNTING and alike < 2 and not may_stand_alone:
        return None  # any column of whole numbers would pass
    return Index(column, labels, code, evidence) if 2 * alike >= groups else None


def _plain(cell: str, delimiter: str) -> str:
    """A whole number without the .0 that pandas adds, or a spreadsheet's thousands separators."""
    separators = r"[,'\s]" if delimiter == "," else r"[.,'\s]"
    if re.fullmatch(rf"[1-9][0-9]{{0,2}}({separators}[0-9]{{3}})+", cell):
        return re.sub(separators, "", cell)
    return re.sub(r"^([0-9]+)[.,]00?$", r"\1", cell)
