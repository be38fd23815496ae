"""SCIP's linear programs go straight to its LP solver: through SCIP itself, rows can lose their duals."""

import itertools
import math
import time

import numpy as np
from pyscipopt.scip import LP
from pyscipopt.scip import PY_SCIP_LPPARAM as Parameter

from sbound.arrays import Floats, Ints
from sbound.solvers.interface import Care, Clock, Effort, Solution, Status, most_iterations
from sbound.subproblem.program import Basis, Program

_SLACK = 1e-7
_AT_LOWER, _BASIC, _AT_UPPER, _AT_ZERO = range(4)
_STINT = 500
"""Iterations between looks at the clock. SoPlex has no callback, but carries on from where it stopped."""


def run(program: Program, effort: Effort, care: Care, clock: Clock) -> Solution:
    if (program.lower > program.upper + _SLACK).any() or (
        program.row_lower > program.row_upper + _SLACK
    ).any():
        return Solution(Status.INFEASIBLE)  # SoPlex does not look
    deadline = time.monotonic() + min(effort.time_limit, clock.seconds_left())
    lp = _loaded(program)
    lp.setRealParam(Parameter.FEASTOL, 1e-9 if care is Care.TIGHT else _SLACK)
    if care is Care.NORMAL and program.basis is not None:
        lp.setBase(program.basis.columns.tolist(), program.basis.rows.tolist())
    if care is Care.OTHER_ALGORITHM:
        lp.setIntParam(Parameter.SCALING, 2)
    return _iterate(lp, effort, clock, deadline, dual=care < Care.NO_PRESOLVE)


class Loaded:
    """A `LoadedLP`."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self._lp, self._clock = _loaded(program), clock
        self._lp.setRealParam(Parameter.FEASTOL, _SLACK)
        self._lp.setIntParam(Parameter.SCALING, 0)

    def set_limits(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        for limits in zip(columns.tolist(), _finite(self._lp, lower), _finite(self._lp, upper), strict=True):
            self._lp.chgBound(*limits)

    def set_row_limits(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        for limits in zip(rows.tolist(), _finite(self._lp, lower), _finite(self._lp, upper), strict=True):
            self._lp.chgSide(*limits)
        if (np.isinf(lower) & np.isinf(upper)).any():
            # SoPlex would hold a row that has lost both its limits where it is, and call that optimal.
            least, most = map(np.array, self._lp.getBounds())
            infinity = self._lp.infinity()
            columns = np.where(least > -infinity, _AT_LOWER, np.where(most < infinity, _AT_UPPER, _AT_ZERO))
            self._lp.setBase(columns.tolist(), [_BASIC] * self._lp.nrows())

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        for column, value in zip(columns.tolist(), cost.tolist(), strict=True):
            self._lp.chgObj(column, value)

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._lp.chgCoef(row, column, value)

    def add_rows(self, lower: Floats, upper: Floats, start: Ints, column: Ints, value: Floats) -> None:
        _add_rows(self._lp, lower, upper, start, column, value)

    def solve(self) -> Solution:
        most = most_iterations(self._lp.nrows(), self._lp.ncols())
        try:
            return _iterate(self._lp, Effort(), self._clock, math.inf, dual=True, most=most)
        except Exception as error:
            if not str(error).startswith("SCIP:"):  # its errors have no class of their own
                raise
            return Solution(Status.FAILED, detail=str(error))


def _iterate(
    lp: LP, effort: Effort, clock: Clock, deadline: float, dual: bool, most: float = math.inf
) -> Solution:
    iterations = 0
    while True:
        stint = max(_STINT, iterations // 8)  # growing, or it could forget for ever how it escapes a cycle
        lp.setIntParam(Parameter.LPITLIM, stint)
        lp.solve(dual=dual)
        iterations += lp.getNIterations()
        if lp.isOptimal() or lp.getNIterations() < stint:
            return _solution(lp, effort, iterations)
        if iterations >= most or clock.should_stop() or time.monotonic() >= deadline:
            return Solution(Status.LIMIT, iterations=iterations)


def _loaded(program: Program) -> LP:
    lp = LP()
    lower, upper = _finite(lp, program.lower), _finite(lp, program.upper)
    lp.addCols([()] * len(lower), program.cost.tolist(), lower, upper)
    matrix = program.row_start, program.entry_column, program.entry_value
    _add_rows(lp, program.row_lower, program.row_upper, *matrix)
    lp.setIntParam(Parameter.PRESOLVING, 0)  # with it, a verdict of no optimum comes without its ray
    lp.setRealParam(Parameter.DUALFEASTOL, 1e-9)
    return lp


def _add_rows(lp: LP, lower: Floats, upper: Floats, start: Ints, column: Ints, value: Floats) -> None:
    entries = list(zip(column.tolist(), value.tolist(), strict=True))
    rows = [[entry for entry in entries[a:b] if entry[1]] for a, b in itertools.pairwise(start.tolist())]
    lp.addRows(rows, _finite(lp, lower), _finite(lp, upper))


def _finite(lp: LP, limits: Floats) -> list[float]:
    clipped: list[float] = np.clip(limits, -lp.infinity(), lp.infinity()).tolist()
    return clipped


def _solution(lp: LP, effort: Effort, iterations: int) -> Solution:
    if lp.isOptimal():
        point, duals = np.array(lp.getPrimal()), np.array(lp.getDual())
        basis = Basis(*(np.array(codes, np.int64) for codes in lp.getBase())) if effort.keep_basis else None
        return Solution(Status.OPTIMAL, point=point, row_duals=duals, iterations=iterations, basis=basis)
    if lp.getDualRay() is not None:
        return Solution(Status.INFEASIBLE)
    if lp.getPrimalRay() is not None:
        return Solution(Status.UNBOUNDED)
    return Solution(Status.FAILED, detail="SoPlex reached no verdict")
