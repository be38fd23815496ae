"""A table with one row per node."""

import itertools
import re

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.errors import InputError
from sbound.formats.tables.sheet import Sheet
from sbound.formats.tables.values import StageRows, Values
from sbound.trees.base import Tree
from sbound.trees.explicit import StoredTree, rows_by_stage
from sbound.trees.probabilities import ROUNDING_ALLOWED, normalise_groups

_NOBODY = ("", "-", "-1", "none", "null", "na", "n/a", "#n/a", "nan")
"""What programs write for the root's parent."""
_ROOT, _UNKNOWN = -1, -2


def node_tree(sheet: Sheet, model: Tree | None) -> StoredTree:
    values = Values(sheet, "node", "parent")
    if values.probability is None:
        raise InputError(
            f"{sheet.at_headings}: add a column 'probability', with each node's given its parent"
        )
    names = sheet.keys("node")
    parent = _parents(sheet, names)
    if root := _left_out_root(sheet, names, parent, values.probability):
        parent = np.append(np.where(parent < 0, values.add_root(), parent), _ROOT)
        sheet, names = values.sheet, [*names, root]
    _require_one_root(sheet, names, parent)
    stages = rows_by_stage(parent, lambda row: f"{sheet.at(row)}: node '{names[row]}'")
    conditional = _conditional(sheet, names, parent, values.probability)
    named = np.array(names, object)
    return values.tree(
        [StageRows(rows, above, conditional[rows], named[rows].tolist()) for rows, above in stages], model
    )


def _parents(sheet: Sheet, names: list[str]) -> Ints:
    """The row of each row's parent, or else `_ROOT` or `_UNKNOWN`."""
    row_of = {name: row for row, name in enumerate(names)}
    if len(row_of) < len(names):
        row = next(row for row, name in enumerate(names) if row_of[name] != row)
        raise InputError(
            f"{sheet.at(row_of[names[row]])}: node '{names[row]}' is also on {sheet.line(row)}; "
            "give each node one row and its own name"
        )
    given = sheet.names(sheet.require("parent"))
    row_of[""] = _ROOT
    if unmatched := set(given) - row_of.keys():
        row_of |= _loose_matches(unmatched, names)
    return np.array([row_of[name] for name in given], np.int64)


def _left_out_root(sheet: Sheet, names: list[str], parent: Ints, chance: Floats) -> str | None:
    """A name for the root, if it has no row: the nodes without a parent are then the outcomes of one."""
    tops = np.flatnonzero(parent < 0)
    if len(tops) < 2 or not abs(chance[tops].sum() - 1) <= ROUNDING_ALLOWED or chance[tops].max() >= 1:
        return None
    if (parent[tops] == _ROOT).all():
        taken = set(names)
        return next(
            name for name in ("root" + "'" * marks for marks in itertools.count()) if name not in taken
        )
    given = set(np.array(sheet.names(sheet.require("parent")), object)[tops])
    return given.pop() if len(given) == 1 else None


def _require_one_root(sheet: Sheet, names: list[str], parent: Ints) -> None:
    for row in np.flatnonzero(parent == _UNKNOWN)[:1]:
        raise InputError(
            f"{sheet.at(row)}: the parent '{sheet.names(sheet.require('parent'))[row]}' is not a node. "
            "Correct it or add its row; the root's parent is left empty."
        )
    roots = np.flatnonzero(parent == _ROOT)
    if not len(roots):
        raise InputError(
            f"{sheet.at(0)}: every node has a parent, so they form a cycle; leave the root's parent empty"
        )
    if len(roots) > 1:
        raise InputError(
            f"{sheet.at(roots[1])}: node '{names[roots[1]]}' has no parent, and neither has "
            f"'{names[roots[0]]}' on {sheet.line(roots[0])}. A tree has one root."
        )


def _loose_matches(parents: set[str], names: list[str]) -> dict[str, int]:
    """Parents in another letter case, or with the .0 that pandas adds. Each must fit just one node."""

    def loose(name: str) -> str:
        return re.sub(r"^(-?[0-9]+)[.,]00?$", r"\1", name.casefold())

    row_of: dict[str, int] = {}
    for row, name in enumerate(map(loose, names)):
        row_of[name] = _UNKNOWN if name in row_of else row
    row_of = dict.fromkeys(_NOBODY, _ROOT) | row_of
    return {parent: row_of.get(loose(parent), _UNKNOWN) for parent in parents}


def _conditional(sheet: Sheet, names: list[str], parent: Ints, given: Floats) -> Floats:
    given = np.where(np.isnan(given) & (parent == _ROOT), 1.0, given)
    for row in np.flatnonzero(np.isnan(given))[:1]:
        raise InputError(f"{sheet.at(row)}: the probability is empty; give it, given the parent")

    def family(group: int) -> str:
        where = sheet.at(np.argmax(parent == group - 1))
        return f"{where}: the children of node '{names[group - 1]}'" if group else f"{where}: the root"

    parents = np.flatnonzero(np.bincount(parent + 1)[1:])
    totals = sum_by(parent + 1, given, 0)[parents + 1]
    if np.allclose(totals, given[parents], rtol=ROUNDING_ALLOWED, atol=0):
        for row in parents[totals < 1 - 2 * ROUNDING_ALLOWED][:1].tolist():
            raise InputError(
                f"{family(row + 1)} have probabilities that sum to its own, as if seen from the root. "
                "Divide each by its parent's, so that siblings sum to 1."
            )
    return normalise_groups(given, parent + 1, family)
