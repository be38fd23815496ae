"""Put a problem on a user's tree, and keep only what is still known to be valid there."""

from sbound.errors import warn
from sbound.formats.tables import read_table, tree_for_tables
from sbound.formats.tables.frames import FRAME, Table, file_of
from sbound.model.look_up import require_whole_indices
from sbound.model.problem import Problem
from sbound.trees.base import Tree


def on_table(problem: Problem, table: Table, built_in: bool) -> Problem:
    """The stages and fields stay as they are, because the model was compiled for them.

    Its policy stays too, since the checker judges it. Its inequalities and its step are trusted, and may
    rest on what its own tree is like.
    """
    own = problem.tree
    twin = problem.with_tree(read_table(table, tree_for_tables(problem)))
    require_whole_indices(twin.templates, twin.tree)
    trusted = [name for name in ("inequalities", "bellman") if getattr(problem, name) is not None]
    if trusted and (doubt := _has_odd_data(twin.tree) if built_in else _goes_beyond(twin.tree, own)):
        twin.inequalities = twin.bellman = None
        fix = "" if built_in else " If that is no matter, build the Problem on sbound.read_tree."
        warn(
            f"{file_of(table) or FRAME}: {doubt}, so the model goes without its {' and '.join(trusted)}.{fix}"
        )
    return twin


def _has_odd_data(tree: Tree) -> str | None:
    """The built-in steps and inequalities hold on any tree whose data is finite and not negative."""
    for stage in range(tree.stages):
        for label, low, high in zip(tree.layout(stage).labels(), *tree.support(stage), strict=True):
            if low < 0 or high == float("inf"):
                return f"'{label}' is negative or infinite at stage {stage}"
    return None


def _goes_beyond(tree: Tree, own: Tree) -> str | None:
    for stage in range(tree.stages):
        (low, high), (own_low, own_high) = tree.support(stage), own.support(stage)
        if (outside := (low < own_low) | (high > own_high)).any():
            label = tree.layout(stage).labels()[outside.argmax()]
            return f"'{label}' leaves the range of the model's own tree at stage {stage}"
    if tree.scenarios > tree.widths[-1] and own.scenarios == own.widths[-1]:
        return "some scenarios end early, unlike those of the model's own tree"
    return None
