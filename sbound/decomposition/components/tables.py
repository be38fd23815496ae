"""The arrays that the kernels read, and the names of their columns.

A *block* is one component at one stage. Its *items* are its variables, and the sums of them that rows limit.
The first items are the integers that are enumerated; a *pattern* gives each of those a value.
"""

from typing import NamedTuple

from sbound.arrays import Floats, Ints

ENDLESS = 1e30
"""Stands for infinity at the end of a segment."""
FAR = 1e18
"""Anything beyond this counts as endless. No model reaches it, since its numbers are below 1e15."""

LEFT, RIGHT, INTERCEPT, SLOPE = range(4)
"""Of a segment."""
COST, KIND, FIRST_USE, STOP_USE, COLUMN = range(5)
"""Of an item. `COLUMN` is its column in the template, or -1 if it is none of the stage's own variables."""
CONTINUOUS, RELAXED, INTEGER = range(3)
"""The kinds of item. A relaxed one is an integer with too many values to list."""
ITEM, FACTOR, LOWER, UPPER, FIRST_TERM, STOP_TERM = range(6)
"""Of a row: `lower <= factor * item + terms <= upper`. The item is -1 if the pattern settles the row."""
ENTRY, COUPLING_ROW, SHARERS, MOVERS = 1, 2, 3, 4
"""After `ITEM`: of a term, which has only an entry; and of a use, which is an entry in a coupling row.
`SHARERS` counts the block's items in that row which are not enumerated. If there is none, it is -1 for the
row's first use. `MOVERS` is the same, but for a row of the block's own that one item can always meet: it is
then 1 for that item, and 0 for the others."""
OWN_COST, POINT_COST, PROJECT, FUTURE, ADD, CONVOLVE, IMAGE, PREIMAGE, MINIMUM = range(9)
"""The operations. A step is an operation and three arguments, and gives a function: see `steps.py`."""
INCOMING_ITEM, ENUMERATED, CELLS_IN, CELLS_OUT, OUTGOING_ITEM, LIMITS_VARY = range(6)
"""Of a block's facts. A *cell* is one combination of the discrete states."""
MARGIN, COVERED, TYPICAL = range(3)
"""Of a block's sizes: how far its limits are widened, how much rounding that covers, and a typical limit."""


class Block(NamedTuple):
    """One block. Costs, entries and limits are positions in `numbers`."""

    numbers: Floats
    """Those that depend on the data are filled in for each node."""
    varying: Ints
    """Rows of a position in `numbers`, and of its place among the stage's numbers that vary."""
    items: Ints
    box: Floats
    """For each item, limits that hold at every node."""
    rows: Ints
    terms: Ints
    uses: Ints
    cells: Ints
    """For each pattern, its incoming and its outgoing cell. The first never decreases."""
    patterns: Floats
    """Their values, one pattern after the other."""
    backward: Ints
    """The steps that give the cost as a function of the incoming continuous state."""
    forward: Ints
    """The steps that give the least cost from one state."""
    facts: Ints
    sizes: Floats


class Blocks(NamedTuple):
    """All the blocks, a component at a time, with each of their arrays joined into one."""

    joined: Block
    starts: Ints
    """For each block and one more, where it begins in each of those arrays."""
    stages: int


class Nodes(NamedTuple):
    """The nodes of some stages, numbered on from one stage to the next.

    A *future* is a cost-to-go: the weighted sum of the costs of the nodes that its edges lead to. In a tree
    each node has its own. In a policy graph many share one.
    """

    first_stage: int
    first_node: Ints
    """For each stage and one more. So are `first_future` and `first_number`."""
    first_future: Ints
    first_number: Ints
    numbers: Floats
    """The numbers that vary: for each stage and place, a value for each node."""
    future: Ints
    first_edge: Ints
    child: Ints
    weight: Floats


class Visits(NamedTuple):
    """A tree along which decisions are taken. Each visit is to a node, and follows its parent's decisions."""

    first_visit: Ints
    node: Ints
    parent: Ints
    """-1 in the first stage, whose visits are given their states."""


class Charges(NamedTuple):
    """What the coupling rows cost, with a row for each node and a column for each coupling row."""

    price: Floats
    stiffness: Floats
    """The weight of the augmented Lagrangian's square. Without any rows, only the prices count."""
    lower: Floats
    upper: Floats
    least_price: Floats
    greatest_price: Floats
    spacing: Floats
    """A change of price over which the square is followed by one chord. It is zero for a rigid penalty."""


class Futures(NamedTuple):
    """A component's costs-to-go: for each stage, future and outgoing cell, a function."""

    segments: Floats
    spans: Ints
    """Where each function starts and stops."""
    first_span: Ints
    """For each stage and one more."""


SOLVED, NO_ROOM, TOO_MANY_SEGMENTS, NO_MINIMUM, NO_DECISION = range(5)
"""How a kernel ends."""
