"""The greatest of several value functions, as part of a program. It is a lower bound if each of them is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints, power_of_two
from sbound.core.value_function import ValueFunction
from sbound.subproblem.program import Program


def with_greatest(
    program: Program, functions: Sequence[ValueFunction], nodes: Ints, weights: Floats, state_columns: Ints
) -> Program:
    """Like `ValueFunction.add_to`, for a few nodes. A node that no function bounds leaves it unbounded.

    Each function adds its columns and rows as usual. What it would charge becomes a row under one more
    column, which alone is charged.
    """
    for place in np.flatnonzero(weights > 0).tolist():
        own, charges = slice(place, place + 1), []
        for function in functions:
            wider, is_bounded = function.add_to(program, nodes[own], np.ones(1), state_columns[own])
            cost = np.pad(program.cost, (0, len(wider.cost) - len(program.cost)))
            if is_bounded:
                charges.append((wider.cost - cost, wider.offset - program.offset))
            program = replace(wider, cost=cost, offset=program.offset)
        program = _with_greatest_charge(program, charges, float(weights[place]))
    return program


def _with_greatest_charge(program: Program, charges: list[tuple[Floats, float]], weight: float) -> Program:
    """Each charge has a cost for each of the first columns, and a constant."""
    sizes = np.concatenate([[], *(np.abs(cost) * program.units(np.arange(len(cost))) for cost, _ in charges)])
    # A solver meets rows to an absolute tolerance, so they are counted in a typical term.
    unit = float(power_of_two(np.median(sizes[sizes > 0], keepdims=True))[0]) if sizes.any() else 1.0
    greatest, endless = len(program.cost), np.full(1, np.inf)
    program = program.with_columns(np.full(1, unit * weight), -endless, endless)
    for cost, constant in charges:
        columns, terms = np.append(np.arange(len(cost)), greatest), np.append(-cost / unit, 1.0)
        program = program.with_rows(np.full(1, constant / unit), endless, 0 * columns, columns, terms)
    return program
