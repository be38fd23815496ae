"""A function that is not convex, as part of a mixed-integer program.

The function is the least of some pieces, each of which is linear on a box of states. Piece `k` gets a binary
`z_k`, which says that it is chosen, and a copy `y_k` of the state `x`:

    sum of z_k = 1,    sum of y_k = x,    low_k * z_k <= y_k <= high_k * z_k

and costs `intercept_k * z_k + slope_k @ y_k`. This is the multiple-choice formulation. It is exact if the
boxes, or else the state's columns, have finite limits, and its linear relaxation is then the function's
convex envelope. An infinite limit leaves its row out. That can only lower the cost, perhaps without end.
"""

from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.subproblem.program import Program


def with_least_piece(
    program: Program,
    state_columns: Ints,
    owner: Ints,
    boxes: tuple[Floats, Floats],
    intercept: Floats,
    slope: Floats,
) -> Program:
    """A program in which each row of `state_columns` pays for the cheapest piece whose box holds it.

    The other arrays have one entry or row for each piece. `owner` is the piece's row of `state_columns`, and
    never decreases. `boxes` holds the least and the greatest corners.
    """
    columns, pieces, size = state_columns[owner], len(owner), state_columns.shape[1]
    low, high = np.maximum(boxes[0], program.lower[columns]), np.minimum(boxes[1], program.upper[columns])
    chosen = len(program.cost) + np.arange(pieces)
    copies = len(program.cost) + pieces + np.arange(slope.size).reshape(slope.shape)
    program = program.with_columns(
        intercept, np.zeros(pieces), np.where((low <= high).all(axis=1), 1.0, 0.0), integer=True
    )
    program = program.with_columns(
        slope, np.minimum(low, 0.0), np.maximum(high, 0.0), unit=program.units(columns).ravel()
    )
    ones, zeros = np.ones(len(state_columns)), np.zeros(state_columns.size)
    program = program.with_rows(ones, ones, owner, chosen, np.ones(pieces))
    row = np.append(np.arange(state_columns.size), size * owner[:, None] + np.arange(size))
    order, terms = np.argsort(row, kind="stable"), np.append(zeros - 1, np.ones(copies.size))
    program = program.with_rows(
        zeros, zeros, row[order], np.append(state_columns, copies)[order], terms[order]
    )
    for limit, sign in ((low, 1.0), (high, -1.0)):
        piece, axis = np.nonzero(np.isfinite(limit))
        program = program.with_rows(
            np.zeros(len(piece)),
            np.full(len(piece), np.inf),
            np.arange(len(piece)).repeat(2),
            np.column_stack([copies[piece, axis], chosen[piece]]).ravel(),
            sign * np.column_stack([np.ones(len(piece)), -limit[piece, axis]]).ravel(),
        )
    # Neighbouring pieces share their ends, and there HiGHS's presolve has cut off an optimum.
    return replace(program, may_presolve=False)
