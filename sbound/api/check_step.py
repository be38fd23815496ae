"""Compare a model's Bellman step with its extensive form, on small parts of its own tree."""

import numpy as np

from sbound.api.bound import bound
from sbound.arrays import sum_by
from sbound.core.options import require_number, require_problem, require_whole
from sbound.core.record import CROSSING_TOLERANCE, BoundsCross, relative_gap
from sbound.errors import InputError
from sbound.methods.grid import Grid
from sbound.model.problem import Problem
from sbound.policies.child_sampling import children_at
from sbound.storage.result import Result
from sbound.trees.base import Tree
from sbound.trees.explicit import StoredStage, StoredTree
from sbound.trees.generator import stream_key, uniforms

FIRST_CELLS = 4096
"""The grid that each trial starts on. A finer one needs fewer refinements, and takes longer over each."""


def check_step(problem: Problem, *, trials: int = 20, nodes: int = 15, gap: float = 0.005) -> None:
    """Raise `InputError` unless the problem's Bellman step agrees with its stage function.

    Each of the `trials` solves a random part of the tree, of about `nodes` nodes, exactly and on the grid.
    The grid's interval must hold the optimum and close to within `gap`. A check can find a wrong step, but
    cannot prove one right.

    >>> sbound.check_step(sbound.load("mls-2-2"), trials=1)
    """
    require_problem(problem)
    require_whole("trials", trials, least=1)
    require_whole("nodes", nodes, least=1)
    require_number("gap", gap, least=1e-6)
    Grid().check(problem)
    solved = 0
    for trial in range(trials):
        small = problem.with_tree(_sample(problem.tree, nodes, trial))
        exact = bound(small, "extensive", workers=1)
        if exact.status == "unbounded":
            continue
        solved += exact.status != "infeasible"
        if fault := _fault(small, exact, gap):
            raise InputError(
                f"the Bellman step and the stage function disagree on trial {trial}, a tree of "
                f"{small.tree.nodes} nodes: {fault}"
            )
    if not solved:
        raise InputError("none of the small trees has an optimum, so the Bellman step could not be checked")


def _fault(problem: Problem, exact: Result, gap: float) -> str | None:
    """What the grid gets wrong about a small problem whose `exact` result is known, or None."""
    too_dear = "The step charges too much, or bars something that the model allows."
    too_cheap = "The step charges too little or allows too much, or else the box is too small."
    try:
        found = bound(problem, Grid(cells=FIRST_CELLS), gap=gap / 10, workers=1)
    except BoundsCross:
        return f"the relaxed bound passes the value of a feasible policy. {too_dear}"
    if exact.lower is None or exact.upper is None:
        return None
    if found.status == "infeasible":
        return f"the step has no feasible policy, and the model has. {too_dear}"
    sign = 1 if problem.sense == "min" else -1
    optimum = exact.upper if sign == 1 else exact.lower
    relaxed, policy = (found.lower, found.upper)[::sign]
    if relaxed is not None and sign * (relaxed - optimum) > CROSSING_TOLERANCE * max(1.0, abs(optimum)):
        return f"the relaxed bound, {relaxed:.9g}, passes the optimum, {optimum:.9g}. {too_dear}"
    if policy is None:
        notes = "".join(f"\n- {note}" for note in found.notes)
        return (
            f"no policy passes the checker. The step allows too much, or `decide` misreads its choice.{notes}"
        )
    if relaxed is None or abs(relative_gap(relaxed, optimum)) > gap:
        return f"the relaxed bound stays at {relaxed}, and the optimum is {optimum:.9g}. {too_cheap}"
    if abs(relative_gap(policy, optimum)) > gap:
        return f"the policy stays at {policy:.9g}, and the optimum is {optimum:.9g}. Check `decide`."
    return None


def _sample(tree: Tree, nodes: int, trial: int) -> Tree:
    """A few random scenarios of the tree, cut short if one alone would have more than `nodes` nodes."""
    stages = min(tree.stages, nodes)
    most = max(1, 3 * nodes // (2 * stages))
    chosen = np.zeros(1, np.int64)
    kept = [StoredStage(chosen, np.ones(1), tree.layout(0), tree.data(0, chosen))]
    for stage in range(1, stages):
        start, stop = tree.children(stage - 1, chosen)
        parent = np.flatnonzero(start < stop)
        if not len(parent):
            break
        draws = uniforms(stream_key("check_step", trial, stage), np.arange(4 * most + 1))
        # Every node keeps a child, and some keep more, so that the tree widens by degrees.
        extra = max(0, min(most, 1 + most * stage // (stages - 1)) - len(parent))
        parent = np.append(parent, parent[(draws[:extra] * len(parent)).astype(np.int64)])
        # Evenly, so that rare outcomes are tried as often as any.
        chosen = np.unique(
            children_at(tree, stage - 1, chosen[parent], draws[-len(parent) :], most_listed=0)[0]
        )
        parent = np.searchsorted(stop, chosen, side="right")
        chance = tree.conditional(stage, chosen) + 1e-12
        chance /= sum_by(parent, chance, 0)[parent]
        kept.append(StoredStage(parent, chance, tree.layout(stage), tree.data(stage, chosen)))
    return StoredTree(kept)
