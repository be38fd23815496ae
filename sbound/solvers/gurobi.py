"""The Gurobi back end."""

import functools
import math
import signal
from dataclasses import dataclass
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from sbound.arrays import Floats, Ints, sum_by
from sbound.errors import SolverError
from sbound.solvers.interface import (
    INEXACT,
    LONG_LP_ENTRIES,
    UNSCALED,
    Care,
    Clock,
    Effort,
    LoadedLP,
    Options,
    Solution,
    Status,
    Value,
    most_iterations,
)
from sbound.solvers.numerics import faint_entries
from sbound.subproblem.program import Basis, Program

_STATUS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.INF_OR_UNBD: Status.UNBOUNDED,
    GRB.TIME_LIMIT: Status.LIMIT,
    GRB.NODE_LIMIT: Status.LIMIT,
    GRB.SOLUTION_LIMIT: Status.LIMIT,
    GRB.INTERRUPTED: Status.LIMIT,
}
_COLUMN_STANDING = np.array([GRB.NONBASIC_LOWER, GRB.BASIC, GRB.NONBASIC_UPPER, GRB.SUPERBASIC])
"""By the codes of a `Basis`."""

LEAST_VERSION = (11, 0)
SAFEGUARDS: Options = {"DualReductions": 0}
"""With them, Gurobi 14 cuts off the optimum of a small and well-scaled program with free variables."""
NODE_LIMIT = "NodeLimit"
TOLERANCES = ("FeasibilityTol", "IntFeasTol", "OptimalityTol")
_STEERING = """
    MIPFocus MIPGap Presolve Cuts Heuristics Method NodeMethod NumericFocus IntegralityFocus Seed
    AggFill Aggregate BarHomogeneous BarOrder BranchDir CrossoverBasis CutAggPasses CutPasses DegenMoves
    Disconnected DualReductions GomoryPasses ImproveStartGap ImproveStartNodes MinRelNodes NetworkAlg
    NoRelHeurWork NormAdjust PreDepRow PreDual PrePasses PreSparsify PumpPasses Quad RINS ScaleFlag
    SiftMethod Sifting SimplexPricing StartNodeLimit SubMIPNodes Symmetry VarBranch ZeroObjNodes
"""


def run(
    program: Program, effort: Effort, care: Care, clock: Clock, options: Options | None = None
) -> Solution:
    mixed, sides = bool(program.integer.any()), _Sides.of(program)
    try:
        with clock.in_solver(), gurobipy.Model(env=_environment()) as model:
            _pass(model, program, sides)
            if care is Care.NORMAL:
                _warm_start(model, program, sides, mixed)
            for name, value in _settings(program, effort, care, clock.seconds_left(), options or {}).items():
                model.setParam(name, value)
            _optimize(model, clock, listen=mixed or len(program.entry_value) > LONG_LP_ENTRIES)
            return _solution(model, sides, effort, mixed)
    except gurobipy.GurobiError as error:
        _raise_if_hopeless(error, program)
        return Solution(Status.FAILED, detail=f"Gurobi reports: {error}")


def load(program: Program, clock: Clock) -> LoadedLP:
    return _Loaded(program, clock)


class _Loaded:
    """Gurobi's rows have one limit each. A row that becomes a range gets a column for its slack."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self._program, self._clock = program, clock
        self._model = model = gurobipy.Model(env=_environment())
        settings = {"Threads": 1, "Presolve": 0, "ScaleFlag": 0, "Method": 1, "OptimalityTol": 1e-9}
        for name, value in settings.items():
            model.setParam(name, value)
        self._variables = model.addMVar(len(program.cost), program.lower, program.upper, program.cost)
        self._columns: list[Any] = self._variables.tolist()
        self._rows: list[Any] = []
        self._slacks: dict[int, gurobipy.Var] = {}
        matrix = program.row_start, program.entry_column, program.entry_value
        self.add_rows(program.row_lower, program.row_upper, *matrix)

    def set_limits(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        chosen = [self._columns[column] for column in columns.tolist()]
        self._model.setAttr("LB", chosen, lower.tolist())
        self._model.setAttr("UB", chosen, upper.tolist())

    def set_row_limits(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        for row, least, most in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            constraint = self._rows[row]
            if row not in self._slacks and -math.inf < least < most < math.inf:
                self._slacks[row] = self._model.addVar(column=gurobipy.Column([-1.0], [constraint]))
            if row in self._slacks:
                constraint.Sense, constraint.RHS = "=", 0.0
                self._slacks[row].LB, self._slacks[row].UB = least, most
            elif least == -math.inf:
                constraint.Sense, constraint.RHS = "<", most
            else:
                constraint.Sense, constraint.RHS = ">" if most == math.inf else "=", least

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._model.setAttr("Obj", [self._columns[column] for column in columns.tolist()], cost.tolist())

    def set_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        for row, column, value in zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True):
            self._model.chgCoeff(self._rows[row], self._columns[column], value)

    def add_rows(self, lower: Floats, upper: Floats, start: Ints, column: Ints, value: Floats) -> None:
        matrix: Any = csr_matrix((value, column, start), (len(lower), len(self._columns)))
        rows = len(self._rows) + np.arange(len(lower))
        self._rows += self._model.addMConstr(matrix, self._variables, "=", np.zeros(len(lower))).tolist()
        self._model.update()
        self.set_row_limits(rows, lower, upper)
        self._model.setParam("IterationLimit", most_iterations(len(self._rows), len(self._columns)))

    def solve(self) -> Solution:
        model = self._model
        try:
            _optimize(model, self._clock, listen=len(self._program.entry_value) > LONG_LP_ENTRIES)
        except gurobipy.GurobiError as error:
            _raise_if_hopeless(error, self._program)
            return Solution(Status.FAILED, detail=f"Gurobi reports: {error}")
        status, iterations = _STATUS.get(model.Status, Status.FAILED), int(model.IterCount)
        if status is not Status.OPTIMAL:
            return Solution(status, iterations=iterations)
        point = _read(model, "X")[: len(self._columns)]
        return Solution(status, point=point, row_duals=_read(model, "Pi"), iterations=iterations)


def offered_options() -> Options:
    cuts = [name for name in dir(GRB.Param) if name.endswith("Cuts")]
    with gurobipy.Model(env=_environment()) as model:
        found = [model.getParamInfo(name) for name in (*_STEERING.split(), *cuts, NODE_LIMIT, *TOLERANCES)]
    return {name: kind(default) for name, kind, *_, default in filter(None, found)}


def accepts(name: str, value: Value) -> bool:
    """Gurobi itself would clip the value in silence."""
    with gurobipy.Model(env=_environment()) as model:
        _, _, _, least, most, _ = model.getParamInfo(name)
    return bool(least <= value <= most)


def hazard(name: str, value: Value, default: Value) -> str | None:
    if name == "ScaleFlag" and value == 0:
        return UNSCALED
    return INEXACT if (name, value) in (("NodeMethod", 2), ("Method", 6)) else None


def version() -> str:
    return ".".join(map(str, gurobipy.gurobi.version()))


@functools.cache
def _environment() -> gurobipy.Env:
    """One for each process, since each takes a licence."""
    try:
        environment = gurobipy.Env(empty=True)
        environment.setParam("OutputFlag", 0)
        environment.start()
    except gurobipy.GurobiError as error:
        raise SolverError(
            f"Gurobi cannot start: {error}. The master and each worker need a licence; "
            "check yours, use fewer --workers, or use --solver highs."
        ) from None
    environment.resetParams()  # a gurobi.env in this folder may have set a cutoff
    environment.setParam("OutputFlag", 0)
    return environment


def _raise_if_hopeless(error: gurobipy.GurobiError, program: Program) -> None:
    """Safer settings would be refused just the same."""
    if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
        raise SolverError(
            f"this Gurobi licence is size-limited, and refuses a subproblem of {len(program.cost):,} "
            f"variables and {len(program.row_lower):,} rows. Use a full licence, smaller subproblems "
            "(--block-size, --layer-depth), or --solver highs."
        ) from None
    if error.errno in (GRB.Error.NO_LICENSE, GRB.Error.NETWORK, GRB.Error.JOB_REJECTED):
        raise SolverError(f"Gurobi refuses to solve: {error}. Check its licence, or use --solver highs.")


@dataclass(frozen=True)
class _Sides:
    """Gurobi's rows have one limit each, so a range becomes two of them and a free row none."""

    row: Ints
    sense: NDArray[np.str_]
    rows: int

    @staticmethod
    def of(program: Program) -> "_Sides":
        equal = program.row_lower == program.row_upper
        kinds = [equal, np.isfinite(program.row_lower) & ~equal, np.isfinite(program.row_upper) & ~equal]
        row, kind = np.nonzero(np.column_stack(kinds))
        return _Sides(row, np.array(["=", ">", "<"])[kind], len(equal))


def _pass(model: gurobipy.Model, program: Program, sides: _Sides) -> None:
    shape = sides.rows, len(program.cost)
    kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
    columns = model.addMVar(shape[1], lb=program.lower, ub=program.upper, obj=program.cost, vtype=kinds)
    matrix: Any = csr_matrix((program.entry_value, program.entry_column, program.row_start), shape)
    limit = np.where(sides.sense == "<", program.row_upper[sides.row], program.row_lower[sides.row])
    model.addMConstr(matrix[sides.row], columns, sides.sense, limit)
    model.update()


def _warm_start(model: gurobipy.Model, program: Program, sides: _Sides, mixed: bool) -> None:
    if mixed and program.start is not None:
        model.setAttr("Start", model.getVars(), program.start.tolist())
    elif not mixed and (basis := program.basis) is not None:
        standing = basis.rows[sides.row]
        binds = np.where(sides.sense == "=", standing != 1, standing == np.where(sides.sense == "<", 2, 0))
        model.setAttr("VBasis", model.getVars(), _COLUMN_STANDING[basis.columns].tolist())
        model.setAttr("CBasis", model.getConstrs(), np.where(binds, GRB.NONBASIC_LOWER, GRB.BASIC).tolist())


def _settings(
    program: Program, effort: Effort, care: Care, seconds_left: float, chosen: Options
) -> dict[str, Any]:
    mixed = program.integer.any()
    settings: dict[str, Any] = {"Threads": 1, "TimeLimit": max(1e-3, min(effort.time_limit, seconds_left))}
    if mixed:
        settings |= {"MIPGap": effort.gap, "IntFeasTol": 1e-6}
        if effort.node_limit is not None:
            settings[NODE_LIMIT] = effort.node_limit
        if effort.first_point:
            settings["SolutionLimit"] = 1
    if not effort.presolve:
        settings["Presolve"] = 0
    settings |= chosen
    if not mixed:
        settings["OptimalityTol"] = 1e-9
    elif faint_entries(program).any():
        settings["Presolve"] = 0  # it would drop them, and then prove a wrong bound
    if care is Care.TIGHT:
        settings |= {"FeasibilityTol": 1e-9, "IntFeasTol": 1e-9, "IntegralityFocus": 1}
    if care >= Care.NO_PRESOLVE:
        settings |= {"Presolve": 0} if mixed else {"Presolve": 0, "FeasibilityTol": 1e-7}
    if care is Care.OTHER_ALGORITHM:
        settings |= {"NumericFocus": 3} | ({"Seed": 1} if mixed else {"Method": 2})
    return settings


def _optimize(model: gurobipy.Model, clock: Clock, listen: bool) -> None:
    def poll(model: gurobipy.Model, where: int) -> None:
        if clock.should_stop():
            model.terminate()

    model.optimize(poll if listen else None)
    # Gurobi seizes Ctrl-C even in a rank that ignores it. A solve cut short so must not pass for a whole one.
    while model.Status == GRB.INTERRUPTED and not clock.should_stop():
        signal.raise_signal(signal.SIGINT)
        model.reset()
        model.optimize(poll)


def _solution(model: gurobipy.Model, sides: _Sides, effort: Effort, mixed: bool) -> Solution:
    status = _STATUS.get(model.Status, Status.FAILED)
    if status not in (Status.OPTIMAL, Status.LIMIT):
        return Solution(status, detail=f"Gurobi reports status {model.Status}")
    point, iterations = _read(model, "X") if model.SolCount else None, int(model.IterCount)
    if point is not None and np.isinf(point).any():  # how version 13 says so, without dual reductions
        return Solution(Status.UNBOUNDED, detail="Gurobi reports a point at infinity")
    if mixed:
        bound = getattr(model, "ObjBound", -math.inf)  # missing if the search never began
        return Solution(status, bound if bound > -GRB.INFINITY else -math.inf, point, iterations=iterations)
    if status is Status.LIMIT:
        return Solution(status, iterations=iterations)
    duals = sum_by(sides.row, _read(model, "Pi"), sides.rows)
    basis = _basis(model, sides) if effort.keep_basis else None
    return Solution(status, point=point, row_duals=duals, iterations=iterations, basis=basis)


def _basis(model: gurobipy.Model, sides: _Sides) -> Basis:
    columns = (_read(model, "VBasis")[:, None] == _COLUMN_STANDING).argmax(axis=1)
    rows, binds = np.ones(sides.rows, np.int64), _read(model, "CBasis") != GRB.BASIC
    rows[sides.row[binds]] = np.where(sides.sense[binds] == "<", 2, 0)
    return Basis(columns, rows)


def _read(model: gurobipy.Model, attribute: str) -> NDArray[Any]:
    """For every column, or for every row."""
    return np.array(model.getAttr(attribute), float)
