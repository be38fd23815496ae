"""Cristóbal, Escudero and Monge (2007): expected future value curves on the production planning cases.

python -m bench.papers.efv_curves [tables-3-7-10] [c64] [--seconds 120] [--cases 1 8 ...] [--quick]

tables-3-7-10   the paper's curves alone, `--method efv`, which adds much to them, and HiGHS on the extensive
                form. Each gets `--seconds`, and `--cases` chooses among the 16
c64             `--method efv` on the largest case, for longer
"""

import argparse
import functools
import itertools
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

import sbound
from bench.harness import bound, one_per_core, percent, table
from bench.papers import main
from bench.papers.timed import bounded
from sbound.core.cost_model import Pace
from sbound.core.memory import BYTES_PER_ITEM
from sbound.core.run import Run
from sbound.decomposition.blocks.relaxation import first_stages
from sbound.decomposition.cutting_planes import tuning
from sbound.decomposition.cutting_planes.engine import Engine, on_workers
from sbound.decomposition.cutting_planes.layers import Layer
from sbound.decomposition.cutting_planes.policy import CutPolicy
from sbound.decomposition.cutting_planes.search import Search
from sbound.policies.evaluation import CheckedPolicy, evaluate
from sbound.policies.states import states_entering
from sbound.solvers.interface import Effort
from sbound.subproblem.size import size_of


class Published(NamedTuple):
    periods: tuple[int, ...]
    """In each of the paper's stages."""
    deviation: float | None
    """Of its curves' plan from CPLEX's, in percent."""
    seconds: float
    cplex: str


PAPER = {
    1: Published((6, 3, 2), 0.2, 0.32, "0.04"),
    3: Published((6, 2, 3), 0.3, 0.59, "0.06"),
    8: Published((6, 3, 2), 1.9, 1.72, "0.68"),
    16: Published((6, 2, 3), 0.9, 8.61, "0.85"),
    24: Published((6, 2, 3), 0.9, 59.37, "28,800 t"),
    25: Published((6, 4, 3), 0.9, 1.98, "0.23"),
    27: Published((6, 3, 4), 1.5, 4.70, "28,800 t"),
    32: Published((6, 3, 4), 1.2, 61.85, "28,800 t"),
    40: Published((6, 3, 4), 0.8, 20.68, "28,800 t"),
    48: Published((6, 3, 4), 0.8, 302.48, "13,855 m"),
    49: Published((6, 2, 2, 2, 2), 2.9, 6.28, "0.40"),
    51: Published((6, 2, 2, 2, 2), 2.7, 13.25, "28,800 t"),
    53: Published((6, 2, 2, 3, 3), -9.2, 53.22, "22,635 m"),
    55: Published((6, 2, 3, 2, 3), 0.5, 39.15, "28,800 t"),
    56: Published((6, 2, 3, 2, 3), -2.8, 22.82, "26,414 m"),
    64: Published((6, 2, 3, 2, 3), None, 4477.67, "no plan"),
}
"""The first case on each of its eight trees, and every eighth. CPLEX ran out of time (t) or memory (m)."""

SEED, SECONDS = 3, 120.0
REFERENCE_LEVELS, MOST_ITERATIONS = 4, 15
"""The levels that each of the paper's iterations adds, and the most iterations in its tables."""
SUBPROBLEM_GAP, SUBPROBLEM_NODES = 0.01, 100
"""The paper gives no limits. On our data HiGHS needs long to close a subproblem of many products."""
PRICES_SECONDS, PRICES_GAP = 240.0, 0.01
MEMORY = 10 * 2**30
"""What the extensive form may need, by the estimate with which `--method extensive` refuses one."""
QUICK_PERIODS, QUICK_GAP = (2, 2, 3), 0.3
EFV_FAMILIES = ("benders", "tightened")
"""They are the default, but naming them leaves out the floor from prices."""


@dataclass(frozen=True)
class SearchWithHeuristics(Search):
    """A segment is the tangent at a solve's point, and branching alone finds poor ones in a large program."""

    @property
    def effort(self) -> Effort:
        return Effort(self.gap, self.node_limit)


@dataclass(frozen=True)
class Curves:
    """The paper's method alone: no valid cuts, no look past a stage's end, and no search in windows.

    A front-to-back pass gives a checked plan, and a back-to-front pass adds segments around its states.
    """

    name: ClassVar[str] = "curves"

    periods: tuple[int, ...]
    iterations: int = MOST_ITERATIONS

    def check(self, problem: sbound.Problem) -> None:
        assert sum(self.periods) == problem.tree.stages

    def run(self, run: Run) -> None:
        edges = [0, *itertools.accumulate(self.periods)]
        layers = tuple(Layer(first, stop, 1, 1) for first, stop in itertools.pairwise(edges))
        views = tuple(Layer(at, each.stop, 1, 1) for each in layers for at in range(each.first, each.stop))
        horizons, nodes = np.array([view.stop for view in views]), run.problem.tree.nodes
        is_small = max(_integers(run.problem, layer) for layer in layers) <= tuning.BRANCHING_SUFFICES
        search = (Search if is_small else SearchWithHeuristics)(
            families=("benders",),
            linear=False,
            gap=SUBPROBLEM_GAP,
            node_limit=SUBPROBLEM_NODES,
            rounds=0,
            tolerance=0.0,
            cut_limit=REFERENCE_LEVELS * self.iterations,
            held_sets=2**62,
            inner_passes=0,
            pace=Pace(),
            inequality_rounds=0,
            reference_levels=REFERENCE_LEVELS,
        )
        engine = Engine(run.problem, search.pace, layers, on_workers(run), held_sets=search.held_sets)
        run.keeps_points, before = True, math.inf
        for done in range(self.iterations + 1):
            policy = CutPolicy(views, horizons, layers, tuple(engine.costs_to_go.values()), search, nodes)
            walked = evaluate(run, policy, f"iteration {done}")
            plan = CheckedPolicy.of_point(run, walked.point, walked.source, walked.cost, None)
            run.keep_policy(plan)
            if done == self.iterations or abs(plan.cost - before) <= tuning.CURVES_SETTLED * plan.cost:
                return
            engine.backward_pass(states_entering(run, plan, edges[1:-1]), search)
            before = plan.cost


def _integers(problem: sbound.Problem, layer: Layer) -> int:
    """Those of one subproblem."""
    widths = problem.tree.widths[layer.first : layer.stop]
    return size_of(problem, [width // widths[0] for width in widths], layer.first).integers


def _load(case: int, quick: bool, inequalities: str) -> sbound.Problem:
    problem = sbound.load(f"plan-c{case}", seed=SEED, settings={"inequalities": inequalities})
    return first_stages(problem, sum(QUICK_PERIODS)) if quick else problem


def _above(cost: float | None, reference: float | None) -> str:
    return percent(round(cost / reference - 1, 6) if cost and reference else None)


def tables_3_7_10(quick: bool, seconds: float = SECONDS, cases: tuple[int, ...] = tuple(PAPER)) -> None:
    """The paper's model has no valid inequalities, so only `efv` gets them.

    The best known plan is the best of the three and that of `prices`, which also gives the lower bound.
    """

    def row(case: int) -> list[object]:
        plain, strengthened = (functools.partial(_load, case, quick, each) for each in ("none", "tree"))
        problem, paper, limits = plain(), PAPER[case], (None, QUICK_GAP) if quick else (seconds,)
        size = size_of(problem, problem.tree.widths)
        fits = size.items * BYTES_PER_ITEM[True] <= MEMORY
        alone = Curves(QUICK_PERIODS, iterations=2) if quick else Curves(paper.periods)
        curves = bounded(plain, alone, limits[0])
        efv = bounded(strengthened, sbound.Efv(cut_families=EFV_FAMILIES), *limits)
        highs = bounded(plain, "extensive", *limits) if fits else None
        prices = bounded(plain, "prices", *(limits if quick else (PRICES_SECONDS, PRICES_GAP)))
        best = min(filter(None, (run and run.upper for run in (curves, efv, highs, prices))), default=None)
        return [
            f"c{case}",
            f"{size.integers:,}",
            _above(curves.upper, best),
            (curves.upper_source or "").removeprefix("iteration "),
            _above(efv.upper, best),
            _above(highs.upper, best) if highs else "too large",
            _above(best, prices.lower),
            "" if paper.deviation is None else f"{paper.deviation}%",
            f"{paper.seconds:,.2f}",
            paper.cplex,
        ]

    ours = [
        "case",
        "binaries",
        "the curves alone",
        "from iteration",
        "`efv`",
        "HiGHS",
        "best above the bound",
    ]
    theirs = ["paper: curves above CPLEX", "their seconds", "CPLEX's seconds"]
    table([*ours, *theirs], one_per_core(row, cases[:1] if quick else cases))


def c64(quick: bool) -> None:
    case = "mls-2-3" if quick else "plan-c64"
    limits = ("--workers", 1, "--gap", "90%") if quick else ("--workers", 2, "--time-limit", 480)
    run = bound(case, "--seed", SEED, "--method", "efv", "--cut-families", ",".join(EFV_FAMILIES), *limits)
    row = [case, run.gap, run.result["upper_source"], f"{run.seconds:.0f}", f"{run.peak_megabytes:.0f}"]
    table(["case", "certified gap", "policy", "seconds", "peak MB of any process"], [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--seconds", type=float, default=SECONDS)
    parser.add_argument("--cases", type=int, nargs="+", choices=PAPER, default=tuple(PAPER))
    options, others = parser.parse_known_args()
    tables = functools.partial(tables_3_7_10, **vars(options))
    main({"tables-3-7-10": tables, "c64": c64}, __doc__, others)
