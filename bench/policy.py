"""A stored policy on new data: its cost out of sample, the time of one decision, and memory.

python bench/policy.py lots|items|speed|memory [--seed S] [--paths N]

The Brazilian data and the cases are not part of sbound, and are read from beside it.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
from scipy.stats import uniform

import sbound
from bench.harness import CORPUS, ROOT, describe_machine, percent, table
from sbound.arrays import Floats
from sbound.core.statistics import student_margin

ITEMS = CORPUS.parent / "cases" / "multi_item.py"
HYDRO = ROOT / "examples" / "hydro_thermal" / "model.py"
STAGES, CAPACITY, SETUP, HOLDING, MOST_STOCK = 5, 250.0, 2000.0, 5.0, 400.0
DEMAND, PRICE, FIRST = uniform(0, 100), uniform(16, 8), {"demand": 50.0, "price": 20.0}


def month(m: sbound.Stage) -> None:
    stock, make, setup = m.state("stock", upper=MOST_STOCK), m.variable("make"), m.binary("setup")
    m.add(stock.before + make - stock.after == m.data.demand, "balance")
    m.add(make <= CAPACITY * setup)
    m.minimize(m.data.price * make + SETUP * setup + HOLDING * stock.after)


class DynamicProgram:
    """The optimal policy of `month` under the true distributions, on a grid of stocks. It uses no sbound."""

    stocks = np.linspace(0, MOST_STOCK, 801)

    def __init__(self) -> None:
        self.costs_to_go = [np.zeros(len(self.stocks))]
        demands, prices = DEMAND.ppf((np.arange(200) + 0.5) / 200), PRICE.ppf((np.arange(8) + 0.5) / 8)
        for _ in range(STAGES - 1):
            later, left = self.costs_to_go[0], np.arange(-100, MOST_STOCK + 0.1, 0.25)
            best = np.mean([self._best(later, left, np.full(len(left), each))[0] for each in prices], axis=0)
            self.costs_to_go.insert(0, np.interp(self.stocks[:, None] - demands, left, best).mean(axis=1))

    def _best(self, later: Floats, left: Floats, price: Floats) -> tuple[Floats, Floats]:
        """The least cost from here on, and the stock that it leaves, if `left` remains after the demand."""
        after = np.column_stack(
            [np.tile(self.stocks, (len(left), 1)), left, (left + CAPACITY).clip(max=MOST_STOCK)]
        )
        made = after - left[:, None]
        costs = (
            price[:, None] * made
            + SETUP * (made > 0)
            + HOLDING * after
            + np.interp(after, self.stocks, later)
        )
        costs[(made < 0) | (made > CAPACITY + 1e-9) | (after < 0)] = np.inf
        return costs.min(axis=1), after[np.arange(len(left)), costs.argmin(axis=1)]

    @property
    def optimum(self) -> float:
        return float(
            self._best(self.costs_to_go[0], -np.array([FIRST["demand"]]), np.array([FIRST["price"]]))[0][0]
        )

    def regrets(self, decisions: Any) -> Floats:
        """For each path, by how much its decisions cost more than the best ones, with the costs-to-go.

        The mean is the policy's expected cost less the optimum, and varies far less than the costs do.
        """
        stock, total = np.zeros(1), np.zeros(1)
        for later, (_, rows) in zip(self.costs_to_go, decisions.groupby("stage"), strict=True):
            best, _ = self._best(later, stock - rows.demand.to_numpy(), rows.price.to_numpy())
            stock = rows.stock.to_numpy()
            total = total + rows.objective.to_numpy() + np.interp(stock, self.stocks, later) - best
        return total


def lots(options: argparse.Namespace) -> None:
    """Lot sizing, from trees with 10 branches a stage, against the optimal policy on the same new paths."""
    random, shape = np.random.default_rng(options.seed), (options.paths, STAGES)
    demands, prices = DEMAND.rvs(shape, random), PRICE.rvs(shape, random)
    demands[:, 0], prices[:, 0] = FIRST.values()
    paths = [
        [{"demand": demand, "price": price} for demand, price in zip(*rows, strict=True)]
        for rows in zip(demands, prices, strict=True)
    ]
    optimal, rows = DynamicProgram(), []
    for name, problem in _lot_sizing_problems(options.seed):
        policy, result = _policy(problem, gap=0.001)
        tested = policy.evaluate(paths)
        excess = optimal.regrets(tested.to_frame()) / optimal.optimum
        above = f"{percent(excess.mean())} +- {percent(student_margin(excess, 0.95))}"
        rows.append([name, percent(result.gap), f"{optimal.optimum:,.0f}", above, tested.infeasible])
    table(["tree", "certified gap", "true optimum", "policy's cost above it", "infeasible paths"], rows)


def _lot_sizing_problems(seed: int) -> Iterator[tuple[str, sbound.Problem]]:
    drawn = sbound.SeededTree([10] * (STAGES - 1), seed=seed, root=FIRST, demand=DEMAND, price=PRICE)
    yield "draws at each node", sbound.Problem(month, drawn)
    laws = sbound.ContinuousTree([{"demand": DEMAND, "price": PRICE}] * (STAGES - 1), root=FIRST)
    yield "Latin hypercube", sbound.discretize(sbound.Problem(month, laws), "latin-hypercube", 10, seed=seed)
    whole = {"demand": np.arange(5, 100, 10), "price": 20}
    yield "whole demands", sbound.Problem(month, sbound.IndependentTree([whole] * (STAGES - 1), root=FIRST))


def items(options: argparse.Namespace) -> None:
    """Eight items on a machine, against solving the mean-value problem again at every stage."""
    problem = sbound.load(ITEMS, seed=options.seed)
    tree = problem.tree
    mean = tree.data(tree.stages - 1, np.arange(tree.widths[-1])).mean(axis=0)
    root = {"demand": tree.data(0, np.zeros(1, np.int64))[0]}
    chain = sbound.IndependentTree([{"demand": [mean]}] * (tree.stages - 1), root=root)
    (policy, result), (replanned, _) = (
        _policy(problem, gap=0.01),
        _policy(problem.with_tree(chain), "extensive"),
    )
    tested = policy.evaluate(sample=options.paths, against=replanned, sample_seed=options.seed)
    assert tested.against and tested.difference
    saved = f"{-tested.difference['mean']:,.0f} +- {tested.difference['half_width']:,.0f}"
    row = [
        percent(result.gap),
        f"{tested.mean:,.0f}",
        f"{tested.against.mean:,.0f}",
        saved,
        tested.infeasible,
    ]
    table(["certified gap", "sbound", "mean-value problem", "saved", "infeasible"], [row])


def speed(options: argparse.Namespace) -> None:
    """The time of one decision from a given state, for data that no node holds."""
    brazil = sbound.load(HYDRO, settings={"folder": str(CORPUS.parent / "brazil")})
    random, rows = np.random.default_rng(options.seed), []
    for name, problem, state in (
        ("Brazil", brazil, "stored"),
        ("8 items", sbound.load(ITEMS, seed=options.seed), "stock"),
    ):
        policy, tree = _policy(problem, gap=0.02)[0], problem.tree
        along, seconds = policy.along([0] * (tree.stages - 1)), dict[int, list[float]]()
        for stage in [*range(1, tree.stages)] * 11:
            data = {
                key: np.array(each) * random.uniform(0.8, 1.2, len(each))
                for key, each in along[stage].data.items()
            }
            given = {state: np.array(along[stage - 1][state]) * random.uniform(0.8, 1)}
            started = time.perf_counter()
            policy.decide(stage, state=given, data=data)
            seconds.setdefault(stage, []).append(1000 * (time.perf_counter() - started))
        later = [each for own in seconds.values() for each in own[1:]]
        figures = statistics.median(later), max(later), max(own[0] for own in seconds.values())
        rows.append([name, *(f"{each:.1f}" for each in figures)])
    table(["model", "median ms", "slowest ms", "slowest first decision of a stage, ms"], rows)


def memory(options: argparse.Namespace) -> None:
    """The largest process of `sbound evaluate`, with every decision written, for more and more paths."""
    _policy(sbound.load(HYDRO), gap=0.02)
    rows = []
    for count in (2_000, 20_000, 100_000):
        command = ["evaluate", "run-0.h5", "--sample", str(count), "--decisions", "all.csv", "--quiet"]
        started = time.monotonic()
        with subprocess.Popen(
            [sys.executable, "-m", "sbound", *command], stdout=subprocess.DEVNULL
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        assert process.returncode == 0
        rows.append([f"{count:,}", f"{time.monotonic() - started:.1f}", f"{usage.ru_maxrss / 1024:.0f}"])
    table(["paths", "seconds", "peak MB"], rows)


def _policy(
    problem: sbound.Problem, method: str = "auto", gap: float | None = None
) -> tuple[sbound.StoredPolicy, sbound.Result]:
    run = Path(f"run-{len(list(Path().glob('run-*.h5')))}.h5")
    result = sbound.bound(problem, method, gap=gap, time_limit=120, run=run)
    return sbound.load_policy(run, problem), result


def main() -> None:
    parts: dict[str, Callable[[argparse.Namespace], None]] = {
        each.__name__: each for each in (lots, items, speed, memory)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--paths", type=int, default=400)
    options = parser.parse_args()
    describe_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        parts[options.part](options)


if __name__ == "__main__":
    main()
