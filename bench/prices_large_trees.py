"""`prices` on trees that it cannot hold, on one worker and with no gap or time limit.

graph      8 items, 30 stages and 10 outcomes: the estimated gap, and the spread of regrets and of costs
streamed   lot sizing on up to 11 million nodes, and 8 items on 488,281
"""

import math
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbound
from bench.harness import CORPUS, bound, main, table
from sbound.core.workspace import Setup, Workspace
from sbound.decomposition.components.graph_policy import GraphPricePolicy
from sbound.decomposition.components.regrets import SampleRegrets
from sbound.runtime.worker import Briefing, Worker
from sbound.solvers.choice import Solver
from sbound.storage.stored_run import StoredRun

INDEPENDENT_ITEMS = Path(__file__).with_name("independent_items.py")
STREAMED = {
    "mls-10-7": ["mls-10-7"],
    "mls-10-8": ["mls-10-8"],
    "multi_item, 9 stages": [CORPUS.parent / "cases" / "multi_item.py", "--set=stages=9"],
}
PRICES = "--method=prices", "--workers=1"
PATHS = 200


@dataclass(frozen=True)
class Spreads:
    """A task that gives the standard deviations of some paths' costs, and of their regrets."""

    policy: GraphPricePolicy

    def run(self, work: Workspace) -> tuple[float, float]:
        costs, luck, _, _ = SampleRegrets(self.policy, 1, np.arange(PATHS)).follow(work)
        return float(costs.std()), float((costs - luck).std())


def graph(seeds: list[int]) -> None:
    def row(seed: int) -> list[object]:
        with tempfile.TemporaryDirectory() as folder:
            run = bound(INDEPENDENT_ITEMS, "--seed", seed, *PRICES, "--run", path := Path(folder, "run.h5"))
            sample = StoredRun.read(path).record().estimate
            assert sample is not None
            assert isinstance(sample.rule, GraphPricePolicy)
            setup = Setup(
                sbound.load(INDEPENDENT_ITEMS, seed=seed), Solver.checked("highs", None), Path(folder)
            )
            worker = Worker(1, setup, Briefing(math.inf, math.inf), lambda: False, lambda _: None)
            spreads = worker.execute(0, Spreads(sample.rule)).result
        gap = f"{1 - run.result['lower'] / sample.cost:.2%} ± {sample.margin / sample.cost:.2%}"
        used = f"{run.core_seconds:.0f}", f"{run.peak_megabytes:.0f}"
        return [seed, gap, sample.paths, *(f"{each:,.0f}" for each in spreads), *used]

    heading = [
        "seed",
        "estimated gap",
        "paths",
        "deviation of costs",
        "of regrets",
        "core-seconds",
        "peak MB",
    ]
    table(heading, map(row, seeds))


def streamed(seeds: list[int]) -> None:
    def row(name: str, seed: int) -> list[object]:
        run = bound(*STREAMED[name], "--seed", seed, *PRICES)
        return [f"{name}, seed {seed}", run.gap, f"{run.core_seconds:.0f}", f"{run.peak_megabytes:.0f}"]

    table(
        ["instance", "gap", "core-seconds", "peak MB"],
        (row(name, seed) for seed in seeds for name in STREAMED),
    )


if __name__ == "__main__":
    main({part.__name__: part for part in (graph, streamed)}, __doc__, [11])
