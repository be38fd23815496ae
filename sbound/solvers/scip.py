"""The SCIP back end."""

import fnmatch
import importlib.metadata
import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyscipopt import Eventhdlr, Expr, ExprCons, Model, Variable
from pyscipopt.scip import PY_SCIP_EVENTTYPE, PY_SCIP_PARAMSETTING, Term

from sbound.solvers import soplex
from sbound.solvers.interface import (
    INEXACT,
    UNPROVEN,
    UNSCALED,
    Care,
    Clock,
    Effort,
    LoadedLP,
    Options,
    Solution,
    Status,
    Value,
)
from sbound.solvers.numerics import with_faint_entries_lifted
from sbound.subproblem.program import Program

_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
    "timelimit": Status.LIMIT,
    "nodelimit": Status.LIMIT,
    "sollimit": Status.LIMIT,
    "userinterrupt": Status.LIMIT,
}
_INFINITY = 1e20

LEAST_VERSION = (6, 2)
SAFEGUARDS: Options = {}
NODE_LIMIT = "limits/nodes"
TOLERANCES = ("numerics/feastol", "numerics/dualfeastol")
_STEERING = """
    limits/gap presolving/maxrounds presolving/maxrestarts randomization/* conflict/enable
    lp/initalgorithm lp/resolvealgorithm lp/pricing lp/scaling lp/presolving
    misc/usesymmetry misc/allow*dualreds branching/preferbinary branching/scorefunc branching/*/priority
    nodeselection/childsel nodeselection/*priority heuristics/*/freq heuristics/*/priority
    presolving/*/maxrounds propagating/maxrounds* propagating/*/freq separating/*/freq
    separating/maxrounds* separating/maxstallrounds* separating/maxcuts separating/maxcutsroot
"""
_PLAIN_BRANCHING = ("relpscost", "pscost", "inference", "mostinf", "leastinf", "fullstrong", "random")
"""The other rules derive limits or rows of their own, and only ever run if they are given priority."""


def run(
    program: Program, effort: Effort, care: Care, clock: Clock, options: Options | None = None
) -> Solution:
    try:
        with clock.in_solver():
            if program.integer.any():
                return _search(with_faint_entries_lifted(program), effort, care, clock, options or {})
            return soplex.run(program, effort, care, clock)
    except Exception as error:
        if not str(error).startswith("SCIP:"):  # its errors have no class of their own
            raise
        return Solution(Status.FAILED, detail=str(error))


def load(program: Program, clock: Clock) -> LoadedLP:
    return soplex.Loaded(program, clock)


def offered_options() -> Options:
    with _model() as model:
        defaults = model.getParams()
    patterns = (*_STEERING.split(), NODE_LIMIT, *TOLERANCES)
    return {name: defaults[name] for pattern in patterns for name in fnmatch.filter(defaults, pattern)}


def accepts(name: str, value: Value) -> bool:
    with _model() as model:
        try:
            model.setParam(name, value)
        except (ValueError, TypeError, OverflowError):
            return False
    return True


def hazard(name: str, value: Value, default: Value) -> str | None:
    match name.split("/"):
        case ["presolving", _, "maxrounds"] if default == 0:
            return UNPROVEN
        case ["propagating" | "separating", _, "freq"] if default == -1:
            return UNPROVEN
        case ["branching", rule, "priority"] if rule not in _PLAIN_BRANCHING or int(value) < int(default):
            return UNPROVEN  # a plain rule that steps back lets another come first
        case ["lp", "scaling"] if value == 0:
            return UNSCALED
        case ["lp", "initalgorithm" | "resolvealgorithm"] if value == "b":
            return INEXACT
    return None


def version() -> str:
    return importlib.metadata.version("pyscipopt")


@contextmanager
def _model() -> Iterator[Model]:
    model = Model()
    model.hideOutput()
    try:
        yield model
    finally:
        model.free()  # its plug-ins point back at it, so it would wait for the garbage collector


def _search(program: Program, effort: Effort, care: Care, clock: Clock, chosen: Options) -> Solution:
    with _model() as model:
        columns = _pass(model, program)
        if care is Care.NORMAL and program.start is not None:
            start = model.createSol()
            for column, value in zip(columns, program.start.tolist(), strict=True):
                model.setSolVal(start, column, value)
            model.addSol(start)
        _configure(model, effort, care, clock.seconds_left(), chosen)
        model.includeEventhdlr(_Listener(clock), "listener", "lets a signal stop the solve")
        model.optimizeNogil()

        status = _STATUS.get(model.getStatus(), Status.FAILED)
        if status not in (Status.OPTIMAL, Status.LIMIT):
            return Solution(status, detail=f"SCIP reports: {model.getStatus()}")
        best = model.getBestSol() if model.getNSols() else None
        point = None if best is None else np.array([model.getSolVal(best, column) for column in columns])
        bound = model.getDualbound() if model.getDualbound() > -_INFINITY else -math.inf
        iterations = model.getNLPIterations() if model.getNTotalNodes() else 0
        return Solution(status, bound, point, iterations=iterations)


def _pass(model: Model, program: Program) -> list[Variable]:
    lower, upper, row_lower, row_upper = (
        np.clip(limits, -_INFINITY, _INFINITY).tolist()
        for limits in (program.lower, program.upper, program.row_lower, program.row_upper)
    )
    columns = [
        model.addVar(vtype="I" if integer else "C", lb=least, ub=most, obj=cost)
        for integer, least, most, cost in zip(program.integer, lower, upper, program.cost, strict=True)
    ]
    terms = [Term(column) for column in columns]
    entries = list(zip([terms[at] for at in program.entry_column], program.entry_value.tolist(), strict=True))
    for (a, b), least, most in zip(itertools.pairwise(program.row_start), row_lower, row_upper, strict=True):
        model.addCons(ExprCons(Expr(dict(entries[a:b])), least, most))
    return columns


def _configure(model: Model, effort: Effort, care: Care, seconds_left: float, chosen: Options) -> None:
    settings: dict[str, Any] = {
        "misc/catchctrlc": False,
        "lp/threads": 1,
        "limits/time": max(1e-3, min(effort.time_limit, seconds_left, _INFINITY)),
        "limits/gap": effort.gap,
        NODE_LIMIT: -1 if effort.node_limit is None else effort.node_limit,
        "limits/solutions": 1 if effort.first_point else -1,
    }
    if not effort.heuristics:
        model.setHeuristics(PY_SCIP_PARAMSETTING.FAST)
        # On small programs, endless rounds of cuts take most of the time.
        settings |= {"presolving/maxrestarts": 0, "separating/maxroundsroot": 10, "separating/maxrounds": 0}
    if not effort.presolve:
        settings["presolving/maxrounds"] = 0
    settings |= chosen
    if care is Care.TIGHT:
        settings["numerics/feastol"] = 1e-8
    if care >= Care.NO_PRESOLVE:
        settings |= {"presolving/maxrounds": 0, "presolving/maxrestarts": 0}
    if care is Care.OTHER_ALGORITHM:
        settings |= {"randomization/randomseedshift": 1, "lp/scaling": 2, "separating/maxroundsroot": 0}
    model.setParams(settings)


class _Listener(Eventhdlr):
    """Lets a signal stop a solve, which then keeps its bound. The calls also show that the worker lives."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def eventinit(self) -> None:
        events = PY_SCIP_EVENTTYPE
        for event in (events.PRESOLVEROUND, events.NODEFOCUSED, events.LPEVENT, events.ROWADDEDLP):
            self.model.catchEvent(event, self)

    def eventexec(self, event: object) -> None:
        if self._clock.should_stop():
            self.model.interruptSolve()
