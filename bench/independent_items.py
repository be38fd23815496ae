"""The lot sizing of ../shared/cases/multi_item.py, on a stage-wise independent tree."""

from pathlib import Path

import numpy as np

import sbound

MODEL = Path(__file__).resolve().parents[2] / "shared" / "cases" / "multi_item.py"


def problem(items: int = 8, stages: int = 30, outcomes: int = 10, seed: int = 1) -> sbound.Problem:
    def load(stages: int, branches: int) -> sbound.Problem:
        return sbound.load(
            MODEL, seed=seed, settings={"items": items, "stages": stages, "branches": branches}
        )

    draws = load(2, stages * outcomes).tree.data(1, np.arange(stages * outcomes))
    root, *later = draws.reshape(stages, outcomes, items)
    tree = sbound.IndependentTree([{"demand": demand} for demand in later], root={"demand": root[0]})
    return load(stages, 1).with_tree(tree)
