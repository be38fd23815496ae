"""Name the rows and bounds of an infeasible subproblem that are in conflict, and the least change to them."""

import contextlib
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbound.arrays import Bools, Floats, Ints
from sbound.core.diagnosis import LISTED, Change, Member, listed, number
from sbound.core.workspace import Workspace
from sbound.model.linking import CARRIED
from sbound.model.problem import Problem
from sbound.solvers.interface import Status
from sbound.solvers.irreducible import SEARCH, Kind, OutOfTime, System, TimedSolver
from sbound.subproblem.assembly import NO_STATE, assemble
from sbound.subproblem.scaling import faint_units
from sbound.subproblem.slices import Level, Slice, side_by_side, through_scenarios
from sbound.trees.fields import Layout

SECONDS = 20.0
"""The time limit of an explanation."""
MAX_MEMBERS = 2000
"""The most members that are named. More are left only if time ran out, and nobody would read them."""
MAX_CHANGES = 32
"""The most members that are tried as a change to all the rows. Each takes a solve of the whole slice."""
MAX_PIECES = 8
"""The most pieces into which the scenarios are cut. More can give a smaller conflict, for more solves."""
_SHOWN_TERMS = 6


class Conflict(NamedTuple):
    """Members that cannot all hold. Their `node` counts the nodes of a slice, a level at a time."""

    members: list[Member]
    irreducible: bool
    least_change: Change | None

    def sentence(self, places: Sequence[str] = ()) -> str:
        """In words. `places` names each node, if there are several."""

        def title(member: Member) -> str:
            return f"{member.title} at {places[member.node]}" if places else member.title

        if not self.members:
            return "time ran out before the conflict was narrowed to a few rows and bounds"
        titles = list(dict.fromkeys(member.title for member in self.members))
        if len(titles) > LISTED:  # each array is then named once
            titles = list(dict.fromkeys(re.sub(r"\[.*\]", "[...]", each) for each in titles))
        words = f"{listed(titles)} {'cannot hold' if len(titles) == 1 else 'are in conflict'}"
        if not self.irreducible:
            words += " (this set is not shown to be irreducible: the search met its limit)"
        if (change := self.least_change) is None:
            return f"{words}. No change to a single limit was found that mends this"
        member = self.members[change.member]
        return (
            f"{words}. The least change that mends this is to move {title(member)} "
            f"from {number(member.limit)} to {number(change.limit)}"
            + ("" if change.suffices else ", though another conflict may remain")
        )


def conflict_at(work: Workspace, stage: int, state: Floats, data: Floats) -> str:
    """A sentence on why one stage has no decision at an incoming state and a row of data, or else "".

    It names an irreducible set of the stage's own rows and bounds, and the least change that would mend it.
    The data need not be any node's. The answer is also "" if the solver can decide nothing in `SECONDS`.
    """
    solver = TimedSolver(work.attempt, time.monotonic() + SECONDS)
    levels = [replace(side_by_side(stage, np.zeros(1, np.int64)), data=data[None])]
    if not solver.is_infeasible(assemble(work.problem, levels, state[None])):
        return ""
    return find_conflict(work.problem, solver, levels, state[None]).sentence()


def find_conflict(
    problem: Problem, solver: TimedSolver, levels: Slice, incoming: Floats = NO_STATE
) -> Conflict:
    """The conflict of a slice that is proved infeasible at this incoming state."""
    program = assemble(problem, levels, incoming)
    templates = [problem.templates[level.stage] for level in levels]
    copying = _carried(levels, [template.rows for template in templates])
    if levels[0].stage == 0:  # a copy's limits only repeat those of its original, which is then in the slice
        copies = _carried(levels, [template.variables for template in templates])
        program = replace(program, integer=program.integer & ~copies)
        endless = np.full(copies.sum(), np.inf)
        program = program.with_limits(np.flatnonzero(copies), -endless, endless)
    system = System(program, copying, np.arange(len(program.cost)) < incoming.size)
    found, irreducible = system.conflict(solver)
    if len(found) > MAX_MEMBERS:
        return Conflict([], False, None)
    namer = _Namer(problem, levels, incoming.size)

    def mended(position: int, among: Ints) -> Member:
        member = int(found[position])
        return namer.member(member, system.mended_limit(solver, among, member))

    found = np.array(sorted(found.tolist(), key=namer.place), np.int64)
    members, change = [namer.member(each, None) for each in found.tolist()], None
    with contextlib.suppress(OutOfTime):
        for position in range(len(found)):
            members[position] = mended(position, found)
        for better in _changes(members, lambda position: mended(position, system.members)):
            change = better
    return Conflict(members, irreducible, change)


def column_label(problem: Problem, stage: int, column: int) -> str:
    """The user's name for a column of a stage's template: `stock`, or `stock(t-1)` for an earlier one."""
    lag = 0
    while True:
        template = problem.templates[stage]
        first_copy = template.width - len(template.carried)
        if column < first_copy:
            return template.variables.labels()[column] + (f"(t-{lag})" if lag else "")
        position = column - template.width
        source = template.source_column[template.carried[column - first_copy] if position < 0 else position]
        stage, column, lag = stage - 1, int(source), lag + 1


def _carried(levels: Slice, layouts: Sequence[Layout]) -> Bools:
    """Which of a slice's rows, or of its variables, only carry an earlier variable on."""
    parts = []
    for level, layout in zip(levels, layouts, strict=True):
        own = np.zeros((len(level.nodes), layout.size), bool)
        own[:, layout.spans.get(CARRIED, slice(0))] = True
        parts.append(own.ravel())
    return np.concatenate(parts)


def _changes(members: list[Member], against_all: Callable[[int], Member]) -> Iterator[Change]:
    """Ever better changes: the least that ends the conflict, and then the least that mends all the rows.

    `against_all` gives a member with the limit that does the latter, which can only lie further off.
    """
    limits = {at: each.mended_limit for at, each in enumerate(members) if each.mended_limit is not None}
    order, best = sorted(limits, key=lambda at: (_rank(members[at]), -at)), None
    for position in order[:1]:
        yield Change(position, limits[position], False)
    for position in order[:MAX_CHANGES]:
        if best and _rank(best) <= _rank(members[position]):
            return
        member = against_all(position)
        if member.mended_limit is not None and not (best and _rank(best) <= _rank(member)):
            best = member
            yield Change(position, member.mended_limit, True)


def _rank(member: Member) -> tuple[bool, float, bool]:
    """Mainly how far a limit must move. A bound of 0 or 1 comes last, since it is seldom a choice."""
    assert member.limit is not None and member.mended_limit is not None
    distance = float(f"{abs(member.mended_limit - member.limit):.9g}")
    return member.kind == "bound" and member.limit in (0, 1), distance, member.kind == "row"


class _Namer:
    """Gives the members of a slice's program the user's names, and the user's units."""

    def __init__(self, problem: Problem, levels: Slice, incoming: int) -> None:
        self._problem = problem
        self._nodes = [(level, at) for level in levels for at in range(len(level.nodes))]
        templates = [problem.templates[level.stage] for level, _ in self._nodes]
        self._first_row = np.cumsum([0, *(template.rows.size for template in templates)])
        self._first_column = np.cumsum([incoming, *(template.width for template in templates)])

    def place(self, member: int) -> tuple[int, bool, int]:
        """A member's node, whether it belongs to a variable, and which row or variable of that node it is."""
        index, kind = System.split(member)
        first = self._first_row if kind.is_row else self._first_column
        node = int(np.searchsorted(first, index, "right")) - 1
        return node, not kind.is_row, index - int(first[node])

    def member(self, member: int, mended: float | None) -> Member:
        (node, _, own), (_, kind) = self.place(member), System.split(member)
        level, at = self._nodes[node]
        stage, template = level.stage, self._problem.templates[level.stage]
        numbers = self._problem.numbers(stage, level.nodes[[at]], _data_of(level, at))
        side, relation = ("lower", ">=") if kind.is_lower else ("upper", "<=")
        if not kind.is_row:
            name = column_label(self._problem, stage, own)
            if kind is Kind.INTEGER:
                return Member(node, "integer", name, None, None, None, f"{name} is a whole number")
            limit = float((numbers.lower if kind.is_lower else numbers.upper)[0, own]) + 0.0
            return Member(node, "bound", name, side, limit, mended, f"{name} {relation} {number(limit)}")
        if mended is not None and (units := faint_units(template, numbers)) is not None:
            mended *= float(units[0, own])
        name, entries = template.rows.labels()[own], slice(*template.row_start[own : own + 2])
        limit = float((numbers.row_lower if kind.is_lower else numbers.row_upper)[0, own]) + 0.0
        terms = self._terms(stage, template.entry_column[entries], numbers.entries[0, entries])
        return Member(node, "row", name, side, limit, mended, f"{name}: {terms} {relation} {number(limit)}")

    def _terms(self, stage: int, columns: Ints, values: Floats) -> str:
        """A row's left side, with its positive terms first."""
        order = np.argsort(values < 0, kind="stable")
        order, words = order[values[order] != 0], ""
        for column, value in zip(columns[order][:_SHOWN_TERMS], values[order], strict=False):
            factor = "" if abs(value) == 1 else f"{abs(value):.6g} "
            sign = (" - " if value < 0 else " + ") if words else ("-" if value < 0 else "")
            words += f"{sign}{factor}{column_label(self._problem, stage, int(column))}"
        return (words or "0") + (f" ... ({len(order):,} terms)" if len(order) > _SHOWN_TERMS else "")


def _data_of(level: Level, at: int) -> Floats | None:
    return None if level.data is None else level.data[[at]]


def conflicting_scenarios(work: Workspace, stage: int, scenarios: Ints, incoming: Floats) -> Ints:
    """Given scenarios that cannot all be served from a node's incoming state, a few that still cannot.

    Policies plan for these, so a stored policy's replay depends on every step here.
    """
    pieces = 2
    while len(scenarios) > 1 and pieces <= min(len(scenarios), MAX_PIECES):
        parts = np.array_split(scenarios, pieces)
        rests = (np.setdiff1d(scenarios, part) for part in parts)
        smaller = next(
            (rest for rest in rests if _infeasible(work, _slice(work, stage, rest), incoming)), None
        )
        if smaller is None:
            pieces += 1
        else:
            scenarios, pieces = smaller, 2
    return scenarios


def _slice(work: Workspace, stage: int, scenarios: Ints) -> Slice:
    return through_scenarios(work.tree, stage, scenarios, np.zeros(len(scenarios)))


def _infeasible(work: Workspace, levels: Slice, incoming: Floats) -> bool:
    return work.solve(assemble(work.problem, levels, incoming), levels, SEARCH).status is Status.INFEASIBLE
