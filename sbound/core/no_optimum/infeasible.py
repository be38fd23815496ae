"""Explain an infeasible problem: find paths that cannot all be served, and name the conflict on them."""

import bisect
from dataclasses import replace

import numpy as np

from sbound.arrays import Ints
from sbound.core.conflict import find_conflict
from sbound.core.diagnosis import Diagnosis, NamedNode, listed
from sbound.core.no_optimum.suspects import first_suspects, suspects
from sbound.core.no_optimum.unrolled import Unrolled
from sbound.solvers.irreducible import OutOfTime, TimedSolver, deletion_filter
from sbound.subproblem.assembly import assemble

MAX_INTEGERS = 2000
"""With more, a search for a point of paths that are only suspected could take all the time."""


def explain_infeasible(tree: Unrolled, solver: TimedSolver, scenarios: Ints) -> Diagnosis | None:
    """The conflict on the first suspect that is proved infeasible. `scenarios` are as in `suspects`."""
    known = len(scenarios) or tree.tree.scenarios
    for paths in suspects(tree, solver, scenarios):
        program = assemble(tree.problem, tree.levels(paths))
        linear = bool(solver.is_infeasible(program.relaxed()))
        integers = int(program.integer.sum())
        worth_a_search = integers > 0 and (integers <= MAX_INTEGERS or len(paths) == known)
        if linear or (worth_a_search and solver.is_infeasible(program)):
            return _diagnosis(tree, solver, _fewest(tree, solver, paths, linear))
    return None


def linear_conflict(tree: Unrolled, solver: TimedSolver) -> Diagnosis | None:
    """The same with less effort: on the first suspects, and without integrality."""
    for paths in first_suspects(tree, solver):
        if solver.is_infeasible(assemble(tree.problem, tree.levels(paths)).relaxed()):
            return _diagnosis(tree, solver, _fewest(tree, solver, paths, linear=True))
    return None


def _fewest(tree: Unrolled, solver: TimedSolver, paths: Ints, linear: bool) -> Ints:
    """Infeasible paths, cut off at the first stage that fails, and without those that play no part."""

    def fails(some: Ints) -> bool | None:
        if not len(some):
            return False
        program = assemble(tree.problem, tree.levels(some))
        return solver.is_infeasible(program.relaxed() if linear else program)

    depths = range(1, paths.shape[1])
    short = np.unique(
        paths[:, : 1 + bisect.bisect(depths, 0, key=lambda n: bool(fails(paths[:, :n])))], axis=0
    )
    kept, _ = deletion_filter(np.arange(len(short)), lambda rows: fails(short[rows]), len(short))
    return short[kept]


def _diagnosis(tree: Unrolled, solver: TimedSolver, paths: Ints) -> Diagnosis:
    """The conflict on some infeasible paths, with its nodes and their ancestors."""
    levels = tree.levels(paths)
    conflict = find_conflict(tree.problem, solver, levels)
    if not conflict.members:
        raise OutOfTime
    first = np.cumsum([0, *(len(level.nodes) for level in levels)])
    parents = np.concatenate(
        [[-1], *(start + at.parent for start, at in zip(first, levels[1:], strict=False))]
    )
    used = {member.node for member in conflict.members}
    for node in range(len(parents) - 1, 0, -1):
        if node in used:
            used.add(int(parents[node]))
    position = {node: at for at, node in enumerate(sorted(used))}
    nodes = []
    for node in position:
        depth = int(np.searchsorted(first, node, "right")) - 1
        level, parent = levels[depth], position.get(int(parents[node]))
        number = level.nodes[[node - first[depth]]]
        fields, data = tree.tree.layout(level.stage).labels(), tree.data(depth, number)[0].tolist()
        name, stage = tree.name(depth, int(number[0])), depth - tree.tree.random_start
        nodes.append(NamedNode(name, stage, parent, tuple(fields), tuple(data)))
    members = [replace(member, node=position[member.node]) for member in conflict.members]
    sentence = conflict._replace(members=members).sentence([node.name for node in nodes])
    inner = {node.parent for node in nodes}
    ends = [node.name for at, node in enumerate(nodes) if at not in inner]
    summary = f"no decisions can serve {listed(ends)}{' together' * (len(ends) > 1)}: {sentence}"
    return Diagnosis(summary, conflict.irreducible, tuple(nodes), tuple(members), conflict.least_change)
