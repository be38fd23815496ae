"""What `fit` reports: how well the tree fits, and what qualifies it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbound import text
from sbound.arrays import Floats
from sbound.trees import fitting
from sbound.trees.base import Tree
from sbound.trees.fields import Layout, folded

_SHOWN_FIELDS = 4


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What `fit` returns: the tree, and how well it fits the paths.

    `str` gives the measures as a table, and `to_dict` as a dictionary.

    >>> with open("history.csv", "w") as table:
    ...     print("path,stage,demand", "a,1,10", "b,1,12", "c,1,30", "d,1,32", sep="\\n", file=table)
    >>> sbound.fit("history.csv", branching=2).stages[1]
    {'stage': 1, 'nodes': 2, 'fewest_paths': 2, 'variance_kept': 0.99..., 'distance': {'demand': 1.0}}
    """

    tree: Tree
    """To join to a stage function in a `Problem`. For a Markov chain it is a `MarkovianTree`."""
    markov: bool
    paths: int
    """How many were used. A path whose probability is 0 is not."""
    variance_kept: float
    """The share of the paths' variance that the tree has, on average over all the values that vary."""
    stages: list[dict[str, Any]]
    """For each `stage`: its `nodes`, or Markov states; the `fewest_paths` behind one of them; its
    `variance_kept`; and by field, the `distance` from a path's value to its node's, as a root mean square."""
    notes: list[str]
    """What qualifies the tree, and any bound on it."""

    def to_dict(self) -> dict[str, Any]:
        """The fields but `tree` as a dictionary, which is what `sbound fit --json` prints."""
        return {name: value for name, value in vars(self).items() if name != "tree"}

    def __str__(self) -> str:
        kind, nodes = ("a Markov chain", "states") if self.markov else ("a tree", "nodes")
        fields = list(dict.fromkeys(name for stage in self.stages for name in stage["distance"]))
        fields = fields[:_SHOWN_FIELDS]
        rows = [["stage", nodes, "fewest paths", "variance kept", *(f"distance, {name}" for name in fields)]]
        for stage in self.stages:
            counts = (text.count(stage[key]) for key in ("stage", "nodes", "fewest_paths"))
            distances = (
                f"{stage['distance'][name]:.4g}" if name in stage["distance"] else "" for name in fields
            )
            rows.append([*counts, text.percentage(stage["variance_kept"]), *distances])
        title = (
            f"{kind} of {self.tree.extent}, which keeps {text.percentage(self.variance_kept)} of the "
            f"variance of {text.counted(self.paths, 'path')}"
        )
        return "\n".join([title, "", *text.table(rows), "", *(f"note    {note}" for note in self.notes)])


def notes_on_root(layout: Layout, rows: Floats, given: Mapping[str, ArrayLike]) -> Iterator[str]:
    if not layout.size and not given:
        yield (
            "the root has no data. With --tree it takes the model's own; if a model reads this table and "
            "needs some at stage 0, give it with --root"
        )
    known = set(map(folded, given))
    differing = [name for name, at in layout.spans.items() if (rows[:, at] != rows[0, at]).any()]
    if averaged := ", ".join(name for name in differing if folded(name) not in known):
        yield (
            f"the paths differ at stage 0, so the root has the mean of {averaged:.200}. Give today's values "
            "with --root, or use --random-start"
        )


def notes_on_size(
    stages: list[fitting.Clusters], counts: list[int], weights: Floats, markov: bool
) -> Iterator[str]:
    """Where the paths run out, the tree branches less than was asked, and so foretells what follows."""
    short = [
        stage
        for stage, (above, own, most) in enumerate(zip(stages, stages[1:], counts, strict=False))
        if len(own.data) < most * (1 if markov else len(above.data))
    ]
    if short:
        yield "too few paths differ to give every stage all the branches that were asked for"
    alone = np.zeros(len(weights), bool)
    for own, most in zip(stages, counts, strict=False):
        alone |= (np.bincount(own.of_path)[own.of_path] == 1) & (most > 1)
    if alone.any():
        yield (
            f"{text.percentage(weights[alone].sum() / weights.sum())} of the probability passes a node that "
            "rests on one path, where a decision knows what comes next. Use more paths"
            + (" or fewer branches" if markov else ", fewer branches or --markov")
        )


def stage_measures(
    own: fitting.Clusters, layout: Layout, rows: Floats, shares: Floats, weights: Floats
) -> dict[str, Any]:
    squares = fitting.squared_errors(own, rows, weights)
    return {
        "nodes": len(own.data),
        "fewest_paths": int(np.bincount(own.of_path).min()),
        "variance_kept": mean_share(shares),
        "distance": {str(name): float(np.sqrt(squares[at].mean())) for name, at in layout.spans.items()},
    }


def mean_share(shares: Floats) -> float:
    """Where nothing varies, nothing is lost."""
    return float(shares.mean()) if len(shares) else 1.0
