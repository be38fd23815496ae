"""Sandıkçı and Özaltın (2014), with their method and settings.

python -m bench.papers.group_bounds [table-4] [table-5] [figure-6] [figure-7] [--quick]

table-4, table-5   the smallest rows: blocks of 50 at a gap of 2%, and ten blocks completed by the heuristic
figure-6           how the bounds vary over the partitions of 16 scenarios
figure-7           what is lost by ending the blocks' solves early, and the solves that complete them
"""

import functools
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

import sbound
from bench.general import MCAP, MLS
from bench.harness import percent, table
from bench.papers import main
from sbound.arrays import Ints
from sbound.core.record import relative_gap
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.blocks.covers import ListedBlocks, aligned_blocks
from sbound.decomposition.blocks.relaxation import BlocksBound, BoundBlocks
from sbound.policies.block_then_model import BlockThenModelPolicy
from sbound.policies.completion import CompletionPolicy
from sbound.policies.evaluation import evaluate
from sbound.policies.policy import Answer, Guidance, Situations
from sbound.policies.simple import ModelPolicy
from sbound.solvers.interface import Effort

T = TypeVar("T")
Rows = Iterator[list[object]]

SEEDS = (1, 2, 3, 4, 5)
BLOCK_SIZE, BLOCK_GAP, STARTS = 50, 0.02, 10
"""The settings of its Tables 4 and 5."""
NODES = 10**6
"""The paper limits a solve by time alone."""


def _averages(family: str, paper: dict[str, tuple[float, int]], shapes: list[str], quick: bool) -> None:
    """Each shape's mean gap with the paper's upper bound, and with the heuristic alone from the root."""
    size = 2 if quick else BLOCK_SIZE

    def solve(name: str, seed: int) -> tuple[float, float, float]:
        problem, started = sbound.load(name, seed=seed), time.process_time()
        settings = {"block_size": size, "block_gap": BLOCK_GAP, "block_node_limit": NODES}
        result = sbound.bound(
            problem, sbound.Groups(**settings, completion="model", starts=STARTS), workers=1
        )
        seconds = time.process_time() - started
        alone = _within_run(problem, lambda run: evaluate(run, ModelPolicy(), "the heuristic").cost)
        return result.gap, relative_gap(result.lower, alone), seconds

    def rows() -> Rows:
        for shape in shapes:
            name = f"{family}-{'-'.join(['2', '3', *shape.split('-')[2:]]) if quick else shape}"
            gaps, alone, seconds = zip(
                *(solve(name, seed) for seed in SEEDS[: 1 if quick else None]), strict=True
            )
            gap, their_seconds = paper[shape]
            yield [
                name,
                percent(statistics.mean(gaps)),
                " ".join(f"{100 * each:.1f}" for each in gaps),
                f"{statistics.mean(seconds):.0f}",
                f"{gap}% in {their_seconds} s",
                f"{100 * statistics.mean(gaps) / gap:.2f}",
                percent(statistics.mean(alone)),
            ]

    heading = ["instance", "mean gap", "each seed, %", "core-seconds", "the paper", "ratio of gaps"]
    table([*heading, "heuristic alone"], rows())


def table_4(quick: bool) -> None:
    _averages("mls", MLS, ["10-5"], quick)


def table_5(quick: bool) -> None:
    _averages("mcap", MCAP, ["5-5-2-3", "6-5-2-3", "5-6-2-3"][: 1 if quick else None], quick)


@dataclass(frozen=True)
class BlockThenSolver(BlockThenModelPolicy):
    """The paper's general upper bound: fix a block's solution, and solve each subtree that is left."""

    residual_gap: float = 0.0

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        if situations.stage == 0:
            return super().decide(work, guidance, situations)
        whole = np.full(work.tree.stages, work.tree.scenarios)
        return CompletionPolicy(whole, True, self.residual_gap, NODES).decide(work, guidance, situations)


def _within_run(problem: sbound.Problem, work: Callable[[Run], T]) -> T:
    """Call `work` with a run on one worker, which is a thread, so that `time.process_time` counts it."""
    found = []

    @dataclass(frozen=True)
    class Experiment:
        name: ClassVar[str] = "experiment"

        def check(self, problem: sbound.Problem) -> None:
            pass

        def run(self, run: Run) -> None:
            found.append(work(run))

    sbound.bound(problem, Experiment(), workers=1)
    return found[0]


def _lower(run: Run, scenarios: Ints, gap: float) -> float:
    """A block's dual bound, times its probability."""
    block = ListedBlocks(np.array([0, len(scenarios)]), scenarios, np.ones(len(scenarios)))
    task = BoundBlocks(block, None, run.problem.tree.stages, False, Effort(gap, NODES), -np.inf)
    with run.map([task], BlocksBound) as results:
        return next(results)[1].value


def _upper(run: Run, scenarios: Ints, gap: float, residual_gap: float) -> float:
    return evaluate(run, BlockThenSolver(scenarios, gap, NODES, residual_gap), "a block").cost


def figure_6(quick: bool) -> None:
    """Bounds as shares of the optimum, over random partitions: the 5th, 50th and 95th percentile."""
    names, draws = (["mls-2-3"], 3) if quick else (["mls-2-5", "mls-4-3", "mcap-2-5-2-3"], 60)

    def rows(run: Run, name: str) -> list[list[object]]:
        count, rng = run.problem.tree.scenarios, np.random.default_rng(SEEDS[0])

        @functools.cache
        def bounds(block: tuple[int, ...]) -> tuple[float, float]:
            return _lower(run, np.array(block), 0.0), _upper(run, np.array(block), 0.0, 0.0)

        optimum, found = bounds(tuple(range(count)))[1], []
        for size in 2 ** np.arange(count.bit_length()):
            partitions = np.sort([rng.permutation(count).reshape(-1, size) for _ in range(draws)])
            each = np.array([[bounds(tuple(block)) for block in blocks] for blocks in partitions.tolist()])
            lower, upper = each[..., 0].sum(axis=1), each[..., 1].min(axis=1)
            aligned = sum(bounds(tuple(block))[0] for block in np.arange(count).reshape(-1, size).tolist())
            spreads = (_spread(values) for values in (lower / optimum, upper / optimum, 1 - lower / upper))
            found.append([name, size, *spreads, f"{100 * aligned / optimum:.1f}"])
        return found

    problems = {name: sbound.load(name, seed=SEEDS[0]) for name in names}
    table(
        ["instance", "block size", "lower, %", "upper, %", "gap, %", "lower from aligned blocks, %"],
        (row for name in names for row in _within_run(problems[name], functools.partial(rows, name=name))),
    )


def _spread(shares: np.ndarray) -> str:
    return " / ".join(f"{100 * max(each, 0):.1f}" for each in np.percentile(shares, [5, 50, 95]))


def figure_7(quick: bool) -> None:
    """One side's solves end at each tolerance, while the other's end at 2%. Means over the seeds."""
    name, size, seeds = ("mls-2-4", 2, SEEDS[:1]) if quick else ("mls-2-8", 16, SEEDS)
    tolerances, counts = (0.5, 0.01) if quick else (0.5, 0.2, 0.1, 0.05, 0.02, 0.01), (1, 4)

    def measure(run: Run) -> list[list[float]]:
        tree = run.problem.tree
        blocks = [scenarios for scenarios, _ in aligned_blocks(tree, size).each(tree)]
        starts = np.random.default_rng(0).permutation(len(blocks))[: max(counts)]
        lower, upper = {}, {}
        for gap in {*tolerances, BLOCK_GAP}:
            lower[gap] = _timed(lambda gap=gap: [_lower(run, block, gap) for block in blocks])
            upper[gap] = _timed(lambda gap=gap: [_upper(run, blocks[at], BLOCK_GAP, gap) for at in starts])
        usual_lower, usual_upper = sum(lower[BLOCK_GAP][0]), min(upper[BLOCK_GAP][0])
        return [
            [
                1 - sum(lower[gap][0]) / usual_upper,
                lower[gap][1] / len(blocks),
                *(1 - usual_lower / min(upper[gap][0][:count]) for count in counts),
                upper[gap][1] / len(starts),
            ]
            for gap in tolerances
        ]

    means = np.mean([_within_run(sbound.load(name, seed=seed), measure) for seed in seeds], axis=0)
    heading = [f"{name}: tolerance", "(a) gap", "s for a block", *(f"(b) gap, best of {n}" for n in counts)]
    table(
        [*heading, "s for a completion"],
        (
            [percent(tolerance), percent(gap), f"{seconds:.3f}", *map(percent, gaps), f"{completing:.2f}"]
            for tolerance, (gap, seconds, *gaps, completing) in zip(tolerances, means, strict=True)
        ),
    )


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return work(), time.process_time() - started


PARTS = {"table-4": table_4, "table-5": table_5, "figure-6": figure_6, "figure-7": figure_7}

if __name__ == "__main__":
    main(PARTS, __doc__)
