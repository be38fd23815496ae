"""Explain an unbounded problem: name variables that can move together for ever, and improve the objective.

A ray of a few scenarios may only profit from seeing the future, so none is used. Three kinds are tried:

- a ray of one node that leaves its outgoing state as it is;
- a ray of the extensive form, if that is small;
- a ray along which all nodes of a stage move alike. If there are too many nodes, a sample judges it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sbound.arrays import Bools, Floats, Ints, sum_by
from sbound.core.conflict import column_label
from sbound.core.diagnosis import Diagnosis, Move, listed
from sbound.core.no_optimum.unrolled import Unrolled, spread
from sbound.solvers.interface import Effort
from sbound.solvers.irreducible import TimedSolver, deletion_filter
from sbound.solvers.rays import checked_ray, ray_program
from sbound.subproblem.assembly import assemble
from sbound.subproblem.program import Program
from sbound.subproblem.slices import Level, Slice, whole_tree


class _Directions(NamedTuple):
    program: Program
    variable: Ints
    """For each column, which variable of which stage it is, counted through all the templates."""
    is_sampled: bool = False


def explain_unbounded(tree: Unrolled, solver: TimedSolver) -> Diagnosis | None:
    """A ray from which no variable can be left out, or None if none is found."""
    for directions in _directions(tree, solver):
        if diagnosis := _irreducible_ray(tree, solver, directions):
            return diagnosis
    return None


def _directions(tree: Unrolled, solver: TimedSolver) -> Iterator[_Directions]:
    problem, layers = tree.problem, list(_layers(tree, solver))
    program, variable = assemble(problem, layers), _variables(tree, layers)
    first, handed_on = _first_variables(tree), []
    for stage, template in enumerate(problem.templates):
        handed_on.append(first[stage] + problem.outgoing(stage, np.arange(template.width)[None])[0])
    yield _Directions(_held(program, np.isin(variable, np.concatenate(handed_on))), variable)
    if tree.is_small:
        levels = whole_tree(tree.tree)
        yield _Directions(assemble(problem, levels), _variables(tree, levels))
        return
    # In a cycle, the last stage must hand on nothing new, since the laps that follow are left out.
    alike = _moving_alike(_held(program, np.isin(variable, handed_on[-1])), variable)
    counts = tree.tree.widths if tree.graph is None else [len(each.chance) for each in tree.graph.stages]
    is_sampled = tree.is_sample or max(counts) > _most_nodes(tree)
    yield _Directions(alike, np.arange(len(alike.cost)), is_sampled)


def _most_nodes(tree: Unrolled) -> int:
    return max(2, tree.room // tree.tree.stages)


def _layers(tree: Unrolled, solver: TimedSolver) -> Iterator[Level]:
    """Each stage's nodes or a sample of them, weighted by probability. All follow one node of the last."""
    reached = np.ones(1)
    for stage in range(tree.tree.stages):
        if tree.graph is None:
            nodes = spread(tree.tree.widths[stage], _most_nodes(tree))
            nodes = np.union1d(nodes, tree.outliers(stage, solver)) if tree.is_listed else nodes
            weight = tree.tree.probability(stage, nodes) * (tree.tree.widths[stage] / len(nodes))
        else:
            own = tree.graph.stages[stage]
            possible = np.flatnonzero(reached[own.markov_state_of(np.arange(len(own.chance)))] > 0)
            nodes = possible[spread(len(possible), _most_nodes(tree))]
            weight = reached[own.markov_state_of(nodes)] * own.chance[nodes] * (len(possible) / len(nodes))
            flow = np.repeat(reached * own.discount, np.diff(own.first_edge)) * own.transition
            reached = sum_by(own.target, flow, tree.graph.stages[tree.graph.after(stage) or 0].markov_states)
        yield Level(stage, nodes, np.zeros_like(nodes), weight, tree.data(stage, nodes))


def _first_variables(tree: Unrolled) -> Ints:
    return np.cumsum([0, *(template.width for template in tree.problem.templates)])


def _variables(tree: Unrolled, levels: Slice) -> Ints:
    first = _first_variables(tree)
    return np.concatenate(
        [np.tile(np.arange(*first[at.stage : at.stage + 2]), len(at.nodes)) for at in levels]
    )


def _held(program: Program, columns: Bools) -> Program:
    """With limits that stop some columns from moving."""
    zeros = np.zeros(columns.sum())
    return program.with_limits(np.flatnonzero(columns), zeros, zeros)


def _moving_alike(program: Program, variable: Ints) -> Program:
    """With one column for all those of a variable, which has every limit that any of them has."""
    count = int(variable.max(initial=-1)) + 1
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(lower, variable, program.lower)
    np.minimum.at(upper, variable, program.upper)
    return replace(
        program,
        cost=sum_by(variable, program.cost, count),
        lower=lower,
        upper=upper,
        integer=np.zeros(count, bool),
        entry_column=variable[program.entry_column],
        unit=None if program.unit is None else program.unit[np.unique(variable, return_index=True)[1]],
    )


def _irreducible_ray(tree: Unrolled, solver: TimedSolver, directions: _Directions) -> Diagnosis | None:
    program, variable, is_sampled = directions
    rays: list[Floats] = []

    def has_ray(moving: Ints) -> bool:
        limited = _held(program, ~np.isin(variable, moving))
        direction = solver.solve(ray_program(limited), Effort()).point
        if direction is None or (ray := checked_ray(limited, direction)) is None:
            return False
        rays.append(ray)
        return True

    if not has_ray(variable):
        return None
    moving = np.unique(variable[rays[0] != 0])
    moving, irreducible = deletion_filter(moving, has_ray, len(moving))
    ray, first, moves = rays[-1] / np.abs(rays[-1]).max(), _first_variables(tree), []
    for each in moving.tolist():
        stage = int(np.searchsorted(first, each, "right")) - 1
        template, column, steps = (
            tree.problem.templates[stage],
            each - int(first[stage]),
            ray[variable == each],
        )
        if column < template.width - len(template.carried) and steps.any():
            name, step = column_label(tree.problem, stage, column), float(steps[np.abs(steps).argmax()])
            moves.append(Move(name, tree.tree.stated_stage(stage), step))
    words = [f"'{each.name}' (stage {each.stage}) {'rises' if each.step > 0 else 'falls'}" for each in moves]
    summary = (
        f"the objective can improve without limit as {listed(words)}"
        f"{', to judge by a sample of the nodes' * is_sampled}; is a bound or a row missing?"
    )
    return Diagnosis(summary, irreducible, ray=tuple(moves))
