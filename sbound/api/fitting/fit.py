"""From a table of paths to a scenario tree or a Markov chain, with a measure of how well it fits."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbound import text
from sbound.api.fitting.report import Fit, mean_share, notes_on_root, notes_on_size, stage_measures
from sbound.arrays import Floats, sum_by
from sbound.core.options import require_whole
from sbound.errors import InputError, choices
from sbound.formats.tables import note_positions, write_tree_table
from sbound.formats.tables.chain_rows import write_chain
from sbound.formats.tables.frames import Table, file_of
from sbound.formats.tables.paths import read_paths
from sbound.runtime.mpi import join_world
from sbound.trees import fitting
from sbound.trees.base import Tree
from sbound.trees.fields import Layout, folded
from sbound.trees.graph import MAX_GRAPH_NUMBERS
from sbound.trees.labels import numbers_along
from sbound.trees.markovian import of_states
from sbound.trees.paths import PathTable

MAX_BRANCHES = 10_000
_LITTLE_VARIANCE = 0.8
"""A fit that keeps less gets a note. It is then narrower than the paths by over a tenth."""


def fit(
    paths: Table,
    out: str | os.PathLike[str] | None = None,
    *,
    branching: int | Sequence[int],
    markov: bool = False,
    root: Mapping[str, ArrayLike] | None = None,
    random_start: bool = False,
    keep_variance: bool = False,
    whole: Sequence[str] = (),
    seed: int = 0,
) -> Fit:
    """Fit a scenario tree, or with `markov` a Markov chain, to paths of data. Each stage's means are kept.

    `paths` is a CSV file or a pandas frame, with one row per path and stage. `out` names a file for the tree.
    `branching` limits the children of a node, or the Markov states of a stage: one number, or one for each
    stage after the root, of which the last repeats. `seed` fixes the starts of the k-means clustering.

    The root holds the mean of stage 0, except for the fields that `root` gives. With `random_start`, stage 0
    branches too, below an empty root. `keep_variance` moves the nodes apart until each value varies as much
    as in the paths, within their range. The fields named in `whole` are rounded, which may move their means.

    Returns a `Fit`. A bound on its tree holds for that tree only, and not for what produced the paths.

    >>> with open("history.csv", "w") as table:
    ...     print("path,stage,demand", "a,1,10", "b,1,12", "c,1,30", "d,1,32", sep="\\n", file=table)
    >>> fitted = sbound.fit("history.csv", "tree.csv", branching=[2], root={"demand": 20}, whole=["demand"])
    >>> fitted.tree.scenarios, round(fitted.variance_kept, 2)
    (2, 0.99)
    """
    join_world()
    require_whole("seed", "None" if seed is None else seed, least=0)
    target = None if out is None else _target(Path(out).expanduser(), file_of(paths), markov)
    table = read_paths(paths)
    _require_complete(table)
    weights = np.ones(len(table.names)) if table.probabilities is None else table.probabilities
    layouts, data = list(table.layouts), [rows[weights > 0] for rows in table.data]
    weights = weights[weights > 0]
    if random_start:
        if root or not table.has_first:
            raise InputError("a random start takes its stage 0 from the paths; give that stage, and no root")
        layouts, data = [Layout({}), *layouts], [np.zeros((len(weights), 0)), *data]
    counts = _counts(branching, len(data) - 1, len(weights) if markov else 0)

    stages = fitting.cluster_stages(data, weights, counts, markov, int(seed))
    if keep_variance:
        stages = [fitting.stretched(*each, weights) for each in zip(stages, data, strict=True)]
    notes = [
        "a bound on this tree holds for this tree only, and not for what produced the paths",
        *([] if random_start else notes_on_root(layouts[0], data[0], root or {})),
        *_keep_whole([whole] if isinstance(whole, str) else whole, stages, layouts, data, weights),
        *notes_on_size(stages, counts, weights, markov),
    ]
    shares = [fitting.variance_kept(*each, weights) for each in zip(stages, data, strict=True)]
    measures = [
        {"stage": stage - random_start, **stage_measures(*each, weights)}
        for stage, each in enumerate(zip(stages, layouts, data, shares, strict=True))
    ]
    if (kept := mean_share(np.concatenate(shares[1:]))) < _LITTLE_VARIANCE:
        notes.append(
            "the tree varies less than the paths, so a plan tends to look better on it than it is. Use more "
            f"branches{'' if keep_variance else ' or --keep-variance'}, and test the policy "
            "with `sbound evaluate`"
        )

    layouts[0], root_data = _root(layouts, stages[0].data, root or {})
    stages[0] = replace(stages[0], data=root_data)
    tree = _tree(stages, layouts, weights, markov, target, random_start)
    return Fit(
        tree=tree,
        markov=bool(markov),
        paths=len(weights),
        variance_kept=kept,
        stages=measures[bool(random_start) :],
        notes=notes,
    )


def _target(out: Path, source: Path | None, markov: bool) -> Path:
    if out.suffix.lower() not in ((".csv",) if markov else (".csv", ".h5", ".hdf5")):
        raise InputError(
            f"a tree goes to a .csv or .h5 file, and a Markov chain to a .csv file, not to {out}"
        )
    if source and source.is_file() and out.is_file() and out.samefile(source):
        raise InputError(f"the paths are read from {out}, so it was left alone; name another file")
    return out


def _require_complete(table: PathTable) -> None:
    """Every path must reach the last stage, with numbers that have a mean."""
    last = len(table.data) - 1
    for path in np.flatnonzero(table.stages <= last)[:1].tolist():
        stage = int(table.stages[path]) - 1
        raise InputError(
            f"{table.where(path, stage)}: path '{table.names[path]}' ends at stage {stage}, and others go on "
            f"to stage {last}. Complete it, or delete it."
        )
    if not last or not any(layout.size for layout in table.layouts):
        raise InputError(f"{table.where(0, 0)}: there is nothing to fit; give numbers for stage 1 or later")
    for stage, rows in enumerate(table.data):
        for path, column in np.argwhere(~(np.abs(rows) < 1e150) & (rows != rows[0]).any(axis=0))[:1].tolist():
            raise InputError(
                f"{table.where(path, stage)}: '{table.layouts[stage].labels()[column]}' is "
                f"{rows[path, column]:g}, which is too large to average. Give a smaller number."
            )


def _counts(branching: int | Sequence[int], stages: int, markov_paths: int) -> list[int]:
    """A number for each of the `stages` after the root. `markov_paths` is 0 for a tree."""
    is_list = isinstance(branching, Iterable) and not isinstance(branching, str)
    given: list[Any] = list(branching) if is_list else [branching]  # type: ignore[arg-type]
    for number in given or [None]:
        require_whole("branching", "none" if number is None else number, least=1)
    if len(given) > stages:
        raise InputError(
            f"branching (--branching) has {len(given)} numbers, and the paths have "
            f"{text.counted(stages, 'stage')} after the root. Give at most {stages}, or add --random-start "
            "if stage 0 is to branch too."
        )
    counts = [int(given[min(stage, len(given) - 1)]) for stage in range(stages)]
    states = [min(number, markov_paths) for number in counts]
    if max(counts) > MAX_BRANCHES or sum(a * b for a, b in itertools.pairwise(states)) > MAX_GRAPH_NUMBERS:
        raise InputError(
            f"branching (--branching) is too large; the limits are {MAX_BRANCHES:,} branches, and "
            f"{MAX_GRAPH_NUMBERS:,} transitions in a Markov chain"
        )
    return counts


def _field(name: str, layouts: Sequence[Layout], option: str) -> str:
    """The table's spelling of a field that an option names."""
    known = dict.fromkeys(own for layout in layouts for own in layout.shapes)
    for own in sorted(known, key=lambda own: own != name):
        if folded(own) == folded(str(name)):
            return own
    raise InputError(f"{option} names the unknown field '{name}'. {choices(str(name), known)}")


def _root(layouts: list[Layout], means: Floats, given: Mapping[str, ArrayLike]) -> tuple[Layout, Floats]:
    """The root's fields and its row: the paths' means, and the user's values in place of some."""
    layout, values = layouts[0], layouts[0].unpack(means[0])
    for name, value in given.items():
        own = _field(name, layouts, "root (--root)")
        like = next(each for each in layouts if own in each.shapes)
        shape, axes = like.shapes[own], like.axes_of(own)
        numbers = numbers_along(value, axes, f"root field '{name}'")
        if np.isnan(numbers).any():
            raise InputError(
                f"root field '{name}' must be a number or an array of numbers, not {value!r:.60}"
            )
        if numbers.shape not in ((), shape):
            raise InputError(
                f"root field '{name}' has the shape {numbers.shape}; give it {shape}, as in the paths"
            )
        layout, values[own] = layout | Layout({own: shape}, {own: axes}), np.broadcast_to(numbers, shape)
    return layout, np.concatenate([[], *(values[name].ravel() for name in layout.shapes)])[None]


def _keep_whole(
    names: Sequence[str],
    stages: list[fitting.Clusters],
    layouts: list[Layout],
    data: list[Floats],
    weights: Floats,
) -> list[str]:
    """Round these fields in place. Returns notes on them, and on others that have ceased to be whole."""
    known = dict.fromkeys(name for layout in layouts for name in layout.shapes)
    wanted = {_field(name, layouts, "whole (--whole)") for name in names}
    moved, was_whole, is_whole = 0.0, dict.fromkeys(known, True), dict.fromkeys(known, True)
    for own, layout, rows in zip(stages, layouts, data, strict=True):
        chances = sum_by(own.of_path, weights, 0) / weights.sum()
        for name, span in layout.spans.items():
            for values in own.data.T[span] if name in wanted else ():
                if np.isfinite(values).all():
                    change = fitting.rounded(values, chances) - values
                    values[:] = np.round(values + change)
                    moved = max(moved, abs((chances * change).sum()))
            was_whole[name] &= bool((rows[:, span] == np.floor(rows[:, span])).all())
            is_whole[name] &= bool((own.data[:, span] == np.floor(own.data[:, span])).all())
    notes = [f"rounding moved a stage's mean by up to {moved:.3g}"] if moved > 1e-12 else []
    if lost := ", ".join(name for name in known if was_whole[name] and not is_whole[name]):
        notes.append(
            f"the paths have whole numbers for {lost:.200}, and the nodes have their means. If the model "
            "needs whole numbers, use --whole"
        )
    return notes


def _tree(
    stages: list[fitting.Clusters],
    layouts: list[Layout],
    weights: Floats,
    markov: bool,
    out: Path | None,
    random_start: bool,
) -> Tree:
    """The tree or chain, which is also written to `out`."""
    tree: Tree
    if markov:
        chain = layouts, [own.data for own in stages], fitting.transitions(stages, weights)
        tree = of_states(*chain)
        if out:
            write_chain(out, *chain)
    else:
        tree = fitting.tree_of(stages, layouts, weights)
        if out:
            write_tree_table(tree, out)
    note_positions(tree)
    tree.generated, tree.random_start = fitting.FITTED, bool(random_start)
    return tree
