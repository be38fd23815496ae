"""The time that `start` saves after a change of data.

python bench/start.py [CASE ...] [--change 0.05]

Each case is run to its gap. Then one field of its data changes at every node, and the changed problem is run
to the same gap twice: cold, and from the first run's file. All run on one worker in this process, which has
loaded the libraries by then, and each keeps a run file. The times are CPU seconds.

The Brazilian data and the cases are not part of sbound, and are read from beside it.
"""

import argparse
import copy
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import sbound
from bench.harness import CORPUS, ROOT, describe_machine, percent, table
from sbound.arrays import Floats, Ints
from sbound.trees.independent import Factor

BRAZIL, MODELS = CORPUS.parent / "brazil", CORPUS.parent / "cases"
HYDRO = ROOT / "examples" / "hydro_thermal" / "model.py"


@dataclass(frozen=True)
class Case:
    load: Callable[[], sbound.Problem]
    field: str
    method: str
    gap: float


def loader(source: object, **settings: object) -> Callable[[], sbound.Problem]:
    return partial(sbound.load, str(source), settings=settings)


CASES = {
    "hydro-thermal": Case(loader(HYDRO, folder=str(BRAZIL)), "inflow", "sddp", 0.02),
    "multi-item": Case(loader(MODELS / "multi_item.py"), "demand", "prices", 0.005),
    "commitment": Case(loader(MODELS / "commitment.py", splits=7), "load", "prices", 0.01),
    "plan-c4": Case(loader("plan-c4"), "demand", "prices", 0.005),
    "three-years": Case(loader(HYDRO, stages=36), "inflow", "sddp", 0.02),
}


class ScaledTree(sbound.SeededTree):
    """A seeded tree with a factor on one field."""

    field: str
    factor: float

    def _factors(self, stage: int) -> Floats:
        factors = np.ones(self.layout(stage).size)
        factors[self.layout(stage).spans[self.field]] = self.factor
        return factors

    def data(self, stage: int, nodes: Ints) -> Floats:
        return super().data(stage, nodes) * self._factors(stage)

    def support(self, stage: int) -> tuple[Floats, Floats]:
        low, high = super().support(stage)
        return low * self._factors(stage), high * self._factors(stage)


def changed(problem: sbound.Problem, field: str, factor: float) -> sbound.Problem:
    """The problem with a factor on one field of a seeded or a stage-wise independent tree."""

    def scaled(own: Factor) -> Factor:
        sizes = [int(np.prod(shape)) for shape in own.shapes.values()]
        is_field = np.repeat([name == field for name in own.shapes], sizes)
        return replace(own, values=own.values * np.where(is_field, factor, 1.0))

    tree = copy.copy(problem.tree)
    if isinstance(tree, sbound.IndependentTree):
        tree.factors = [list(map(scaled, stage)) for stage in tree.factors]
    else:
        tree.__class__ = ScaledTree
        vars(tree).update(field=field, factor=factor)
    return problem.with_tree(tree)


def row(name: str, change: float) -> list[object]:
    case = CASES[name]

    def timed(factor: float, run: Path, start: Path | None = None) -> tuple[float, str]:
        problem, before = changed(case.load(), case.field, factor), time.process_time()
        result = sbound.bound(problem, case.method, gap=case.gap, workers=1, run=run, start=start)
        return time.process_time() - before, percent(result.gap)

    with tempfile.TemporaryDirectory() as folder:
        earlier = Path(folder, "earlier.h5")
        _, earlier_gap = timed(1.0, earlier)
        cold, cold_gap = timed(1 + change, Path(folder, "cold.h5"))
        warm, warm_gap = timed(1 + change, Path(folder, "warm.h5"), earlier)
    gaps = f"{earlier_gap}, {cold_gap}, {warm_gap}"
    return [name, case.method, percent(case.gap), gaps, f"{cold:.1f}", f"{warm:.1f}", f"{warm / cold:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"some of: {', '.join(CASES)}")
    parser.add_argument("--change", type=float, default=0.05, help="the share by which the field rises")
    arguments = parser.parse_args()
    for name in set(arguments.cases) - set(CASES):
        parser.error(f"unknown case '{name}'; choose from {', '.join(CASES)}")
    describe_machine()
    heading = ["case", "method", "gap", "reached: earlier, cold, started", "cold", "started", "ratio"]
    table(heading, (row(name, arguments.change) for name in arguments.cases or CASES))


if __name__ == "__main__":
    main()
