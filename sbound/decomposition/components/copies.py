"""Give each component its own copy of a shared variable (Lagrangian decomposition; Guignard and Kim, 1987).

An equation ties each copy to its original, and they share its cost equally. So the problem is the same. But
now these equations can take the prices, and every component keeps its balance rows and its set-ups.
"""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Ints, expand_ranges
from sbound.decomposition.components.sharing import Sharing
from sbound.model.affine import AffineMap
from sbound.model.template import Template
from sbound.trees.fields import Layout

COPY, COPIED_ROW, AGREEMENT = "(copy)", "(copied row)", "(agreement)"


@dataclass(frozen=True)
class Copied:
    """A stage whose variables and rows begin with the user's. Its incoming state is the same."""

    template: Template
    originals: Ints
    """For each copy, the column that it stands for."""

    @property
    def stated_width(self) -> int:
        return self.template.width - len(self.originals)

    @property
    def agreements(self) -> range:
        """The rows `copy - original == 0`, in the order of the copies."""
        return range(self.template.rows.size - len(self.originals), self.template.rows.size)


def uncopied(template: Template) -> Copied:
    return Copied(template, np.zeros(0, np.int64))


def with_copies(template: Template, sharing: Sharing) -> Copied:
    """The first owner of a column or a row keeps it, and each other owner gets a copy."""
    copies = [(column, owner) for column, owners in sharing.columns.items() for owner in owners[1:]]
    if not copies:
        return uncopied(template)
    width, count = template.width, len(copies)
    originals = np.array([column for column, _ in copies])
    copy_for = {copy: column for column, copy in enumerate(copies, width)}
    own = np.append(np.arange(width), originals)
    every = np.append(own, width + np.arange(template.incoming))

    rows = [(row, sharing.rows.get(row, [-1])[0]) for row in range(template.rows.size)]
    rows += [(row, owner) for row, owners in sharing.rows.items() for owner in owners[1:]]
    old_row, old_column = np.array([row for row, _ in rows]), template.entry_column.tolist()
    entries = [
        (row, copy_for.get((old_column[at], owner), old_column[at] + count * (old_column[at] >= width)), at)
        for row, (old, owner) in enumerate(rows)
        for at in range(template.row_start[old], template.row_start[old + 1])
    ]
    entry_row, entry_column, old_entry = np.array(sorted(entries)).T
    agreed = np.column_stack([originals, width + np.arange(count)])

    added_rows = {COPIED_ROW: (len(rows) - template.rows.size,), AGREEMENT: (count,)}
    wider = replace(
        template,
        variables=template.variables | Layout({COPY: (count,)}),
        integer=template.integer[own],
        lower=_taken(template.lower, own),
        upper=_taken(template.upper, own),
        cost=_taken(template.cost, every).scaled(1 / np.bincount(every)[every]),
        rows=template.rows | Layout(added_rows),
        row_lower=_taken(template.row_lower, old_row).extended(np.zeros(count)),
        row_upper=_taken(template.row_upper, old_row).extended(np.zeros(count)),
        entry_row=np.append(entry_row, len(rows) + np.arange(count).repeat(2)),
        entry_column=np.append(entry_column, agreed),
        entries=_taken(template.entries, old_entry).extended(np.tile([-1.0, 1.0], count)),
    )
    return Copied(wider, originals)


def _taken(numbers: AffineMap, outputs: Ints) -> AffineMap:
    """Some outputs, in any order and any number of times."""
    order = np.argsort(numbers.output, kind="stable")
    rising = numbers.output[order]
    at, output = expand_ranges(rising.searchsorted(outputs), rising.searchsorted(outputs, "right"))
    return AffineMap(numbers.constant[outputs], output, numbers.feature[order[at]], numbers.slope[order[at]])
