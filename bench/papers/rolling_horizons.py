"""The rolling-horizon experiments of Gose (2013), chapters 4 and 5.

python -m bench.papers.rolling_horizons [tables-5] [other-cases] [tree-sizes] [table-4-3] [--quick]

tables-5      every policy of Tables 5.1 and 5.2, in the four extreme clearing cases
other-cases   the same in the other twelve
tree-sizes    what the trees with 16 branches lose by having fewer at their later stages
table-4-3     the mean profit in the semiconductor cases, on each kind of tree

Every figure is sampled, and comes with the half-width of its 95% interval. The thesis's are in brackets. Each
case has paths of its own, which its policies share. Control variates that are tailored to each model narrow
the intervals, and leave the means unbiased: see `Control` and `luck`.
"""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

import sbound
from bench.harness import table
from bench.papers import main
from bench.thesis_figures import CLEARING_COSTS, SEMICONDUCTOR_PROFITS
from sbound.arrays import Floats, Ints
from sbound.core.statistics import student_margin
from sbound.policies.simulation.replicate import path_key
from sbound.problems import semiconductor as semi
from sbound.problems.clearing.cases import VARIANCES
from sbound.problems.clearing.factory import Factory
from sbound.trees.continuous import ContinuousTree

Rows = Iterator[list[object]]

SEED = 1
POLICIES = {
    "CCM": ("chance-constrained@3", True),
    "MM": ("quadrature:5,5,5,5@4", False),
    "MC": ("monte-carlo:16,4,2,2@4", True),
    "SB 1 min.": ("sequential:20@4", True),
    "SB 5 min.": ("sequential:100@4", True),
    "i.i.d. demand": ("sequential:20@4", False),
    "20 periods": ("sequential:20@20", True),
    "16 branches": ("partition:16,4,2,2@4", True),
    "random select": ("sequential-random:20@4", True),
}
"""For each column of the thesis's tables: our policy, and whether it sees the forecasts."""
EXTREMES = (1, 4, 13, 16)
PERIODS = 100
PATHS = dict.fromkeys(range(1, 13), 32) | dict.fromkeys((4, 8, 12), 64) | dict.fromkeys(range(13, 17), 16)
"""By case. Costs vary most where capacity is limited and backlog dear, and least where it is unlimited."""
GRID, SAFETY_STOCKS = np.arange(-1200.0, 300.0, 5.0), np.arange(0.0, 150.0, 5.0)
"""The positions at which `Control` knows its cost-to-go, and the policies that it chooses among."""
SEMI_PATHS = {"monte-carlo:4,3,2": 32, "quadrature:3,3,2": 32, "evpi:4,2": 8, "partition:4,2": 8}
"""In the order of the thesis's columns."""
SLOW_CASES = (1, 4, 9, 10)
"""The cases that have the last two columns, whose trees take far longer to make."""
SEMI_BASE, SEMI_HORIZON = "quadrature:3,3,2", 5


def margin(sample: Floats) -> float:
    return student_margin(sample, 0.95)


def interval(sample: Floats) -> str:
    if np.abs(sample).max() < 0.5:  # with no spread to go by, there is no interval
        return "0 on every path"
    return f"{round(sample.mean()):,} ± {margin(sample):,.0f}"


class SameDemand(ContinuousTree):
    """The tree of a factory without forecasts. Its paths have the demand of the one with them."""

    def __init__(self, blind: Factory, informed: ContinuousTree) -> None:
        super().__init__([blind.revision] * blind.periods)
        self._informed = informed

    def draw(self, stage: int, numbers: Ints, *stream: int | str) -> Floats:
        leads = range(min(stage, self._informed.dimension(stage)))
        return sum(self._informed.draw(stage - lead, numbers, *stream)[:, [lead]] for lead in leads)


def expected(values: Floats, at: Floats, deviation: float) -> Floats:
    """The exact mean of piecewise linear functions, at each point of `at` plus normal noise.

    A column of `values` gives one function on `GRID`, beyond which it goes straight on.
    """
    slopes, beyond = np.diff(values, axis=0) / np.diff(GRID)[:, None], at[:, None] - GRID[1:-1]
    if deviation:
        ratio = beyond / deviation
        beyond = beyond * special.ndtr(ratio) + deviation * np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)
    return values[0] + np.outer(at - GRID[0], slopes[0]) + np.maximum(beyond, 0) @ np.diff(slopes, axis=0)


class Control:
    """A martingale control variate: the sum, over a path's periods, of a cost-to-go less its expectation.

    The expectation is exact and given the period's decisions, so the sum has mean zero for any policy and
    any cost-to-go. Here that is a base-stock policy's, as a function of the *position*: the expected net
    stock, less the revisions to later forecasts. The closer to the policy's own, the more noise it cancels.
    """

    def __init__(self, factory: Factory) -> None:
        self._factory, ((slope, _),), demand = factory, factory.segments, factory.forecasts[0]
        self._stock_costs = np.maximum(factory.stock_cost * GRID, -factory.backlog_cost * GRID)[:, None]
        output = np.clip(SAFETY_STOCKS - GRID[:, None] + demand, 0, factory.capacity)
        reached, own = GRID[:, None] - demand + output, factory.revision_weights[0, 0]
        blur, later = (
            expected(np.eye(len(GRID)), GRID, self._deviations(factory.periods)[1]),
            np.zeros_like(output),
        )
        stock_costs, self._later = expected(self._stock_costs, GRID, own), [later]
        for _ in range(factory.periods - 1):
            after = zip(reached.T, (stock_costs + blur @ later).T, strict=True)
            later = np.column_stack([np.interp(at, GRID, values) for at, values in after])
            self._later.insert(0, later := later + factory.wip_cost * output / slope)
        self._sums: list[Floats] = []
        """For each batch of paths, a row a path and a column for each of `SAFETY_STOCKS`."""

    def record(self, nodes: sbound.Nodes, decided: object) -> None:
        """As a service level it sees each stage of each path, in order."""
        if not nodes.stage:
            self._sums.append(np.zeros((len(nodes), len(SAFETY_STOCKS))))
            return
        before, revision = nodes.before, nodes.data.revision
        first = self._factory.forecasts[nodes.stage :][: self._factory.window - 1]
        net = before.stock - before.backlog + before.output - before.forecast[:, 0]
        position = net - (before.forecast[:, 1 : 1 + len(first)] - first).sum(axis=1)
        parts = (
            (self._stock_costs, net, revision[:, 0]),
            (self._later[nodes.stage - 1], position, revision.sum(1)),
        )
        for (values, at, noise), deviation in zip(parts, self._deviations(nodes.stage), strict=True):
            self._sums[-1] += expected(values, at - noise, 0.0) - expected(values, at, deviation)

    def applied_to(self, costs: Floats) -> Floats:
        """Each path takes the safety stock that serves the other paths best, so that its mean stays zero."""
        paths, less = np.arange(len(costs)), costs[:, None] - np.concatenate(self._sums)
        return less[paths, [np.delete(less, path, axis=0).var(axis=0).argmin() for path in paths]]

    def _deviations(self, stage: int) -> tuple[float, float]:
        """Of what a stage adds to the period's demand, and to all demand."""
        if self._factory.window == 1:  # in `SameDemand`, the first periods have had fewer revisions
            return (sum(VARIANCES[:stage]) ** 0.5,) * 2
        return VARIANCES[0] ** 0.5, sum(VARIANCES) ** 0.5


class Followed(NamedTuple):
    """A policy on the paths of one case."""

    costs: Floats
    """Of a period, less the control variate."""
    plain_costs: Floats
    service: float
    seconds: float


def follow(case: int, policy: str, forecasts: bool, paths: int, quick: bool) -> Followed:
    started, (periods, paths) = time.process_time(), (3, 4) if quick else (PERIODS, paths)
    problem = sbound.load(f"clearing-c{case}", settings={"periods": periods})
    if not forecasts:
        blind = sbound.load(f"clearing-c{case}", settings={"periods": periods, "forecasts": False})
        problem = blind.with_tree(SameDemand(blind.policy.factory, problem.tree))
    control = Control(problem.policy.factory)
    problem.service_levels = {**problem.service_levels, "control": control.record}
    options = {"replications": paths, "sample_seed": 100 * SEED + case, "workers": 1}
    found = sbound.simulate(problem, policy, **options).policies[policy]
    costs, service = np.array(found.objectives), found.service_levels["no backlog"]["mean"]
    return Followed(
        control.applied_to(costs) / periods, costs / periods, service, time.process_time() - started
    )


def _clearing(cases: Sequence[int], quick: bool) -> None:
    """The widest margin is over a policy's pairs with every other, as a share of the pair's lower cost."""

    def rows(case: int) -> Rows:
        found = {name: follow(case, *policy, PATHS[case], quick) for name, policy in POLICIES.items()}
        for (name, own), (cost, service) in zip(found.items(), CLEARING_COSTS[case], strict=True):
            margins = [
                np.array([margin(own.costs - other.costs), margin(own.plain_costs - other.plain_costs)])
                / min(own.costs.mean(), other.costs.mean())
                for other in found.values()
            ]
            yield [
                case,
                name,
                f"{interval(own.costs)} ({cost:,})",
                f"{own.service:.2f} ({service:.2f})",
                interval(own.costs - found["CCM"].costs) if name != "CCM" else "",
                *(f"{share:.1%}" for share in np.max(margins, axis=0)),
                f"{own.seconds:.0f}",
            ]

    heading = ["case", "policy", "cost of a period", "no backlog", "less CCM", "widest paired margin"]
    found = itertools.chain.from_iterable(map(rows, cases[: 1 if quick else None]))
    table([*heading, "without the control", "core-seconds"], found)


def tables_5(quick: bool) -> None:
    _clearing(EXTREMES, quick)


def other_cases(quick: bool) -> None:
    _clearing([case for case in CLEARING_COSTS if case not in EXTREMES], quick)


def tree_sizes(quick: bool) -> None:
    """In case 4, where capacity is tightest and backlog dearest, so that later stages matter most."""
    shapes = ("16,1,1,1", "16,4,2,2", "16,8,4,2")[: 2 if quick else None]

    def rows() -> Rows:
        for generator in ("monte-carlo", "partition"):
            costs = {shape: follow(4, f"{generator}:{shape}@4", True, 32, quick).costs for shape in shapes}
            for shape, cost in costs.items():
                yield [f"`{generator}:{shape}@4`", interval(cost), interval(cost - costs[shapes[1]])]

    table(["policy", "cost of a period", f"less {shapes[1]}"], rows())


def luck(case: int, seed: int, count: int) -> Floats:
    """About what each path's demand is worth beyond its mean. Its expectation is zero.

    With spare capacity a further unit is sold. Without, it waits and is lost.
    """
    tree, chosen, paths = sbound.load(f"semi-c{case}").tree, semi.CASES[case], np.arange(count)
    mean, key = tree.laws[1][0].draws[0].mean(), path_key(seed)
    spare, total = chosen.capacity >= 1.5 * semi.LEAD_TIME * mean, np.zeros(len(paths))
    for stage in range(1, tree.stages):
        worth = semi.PRICE if spare else -chosen.backlog_cost * min(semi.PATIENCE + 1, tree.stages - stage)
        total += worth * semi.DISCOUNT**stage * (tree.draw(stage, paths, key)[:, 0] - mean)
    return total


def table_4_3(quick: bool) -> None:
    """A policy with few paths has the moment-matching policy as its control."""

    def row(case: int) -> list[object]:
        problem, seed, profits = sbound.load(f"semi-c{case}"), 100 * SEED + case, {}
        options = {"horizon": 3 if quick else SEMI_HORIZON, "sample_seed": seed, "workers": 1}
        for policy, paths in itertools.islice(SEMI_PATHS.items(), 4 if case in SLOW_CASES else 2):
            found = sbound.simulate(problem, policy, replications=paths, **options).policies[policy]
            profits[policy] = np.array(found.objectives) - luck(case, seed, paths)
        base = profits[SEMI_BASE]

        def cell(own: Floats, theirs: int) -> str:
            if len(own) == len(base):
                return f"{interval(own)} ({theirs:,})"
            # The mean is a sum over the shared paths, and an independent one over the others.
            shared, share = base[: len(own)], len(own) / len(base)
            extra = own - shared
            error = np.hypot(margin(share * shared + extra), (1 - share) * margin(base[len(own) :]))
            return f"{base.mean() + extra.mean():,.0f} ± {error:,.0f} ({theirs:,})"

        cells = [*map(cell, profits.values(), SEMICONDUCTOR_PROFITS[case]), "", ""][:4]
        return [case, *cells, interval(base - next(iter(profits.values())))]

    names = [f"`{policy}`, {paths} paths" for policy, paths in SEMI_PATHS.items()]
    table(["case", *names, "the second less the first"], map(row, [3] if quick else SEMICONDUCTOR_PROFITS))


if __name__ == "__main__":
    parts = {
        "tables-5": tables_5,
        "other-cases": other_cases,
        "tree-sizes": tree_sizes,
        "table-4-3": table_4_3,
    }
    main(parts, __doc__)
