"""`prices` on components with several continuous states, with no flags: taken in parts, and kept whole.

lead_times   8 products that arrive two stages after they are made, and share a machine
echelons     6 items with a warehouse and a shop each, and a set-up at both
valleys      6 valleys with two reservoirs and on/off turbines, which meet one load
"""

import time
from collections.abc import Callable
from contextlib import nullcontext
from unittest import mock

import numpy as np
from scipy.stats import gamma

import sbound
from bench.harness import main, percent, table
from sbound.methods.prices import whole_components

BRANCHING = [3, 3, 3, 3]


def _lead_times(seed: int) -> sbound.Problem:
    rng = np.random.default_rng(seed)
    mean, holding = rng.uniform(40, 140, 8), rng.uniform(1, 3, 8)
    setup_cost, capacity = mean * holding * rng.uniform(2, 4, 8), 1.3 * mean.sum()

    def stage(m: sbound.Stage) -> None:
        stock, setup = m.state("stock", 8, initial=mean * (2 + np.arange(8) % 3)), m.binary("setup", 8)
        make, lost = m.variable("make", 8), m.variable("lost", 8, upper=m.data.demand)
        m.add(stock.after == stock.before + m.past("make", 2) + lost - m.data.demand)
        m.add([make <= capacity * setup, make.sum() + 25 * setup.sum() <= capacity])
        m.minimize(setup_cost @ setup + holding @ stock.after + 15 * holding @ lost)

    return sbound.Problem(stage, sbound.SeededTree(BRANCHING, seed=seed, demand=gamma(9, scale=mean / 9)))


def _echelons(seed: int) -> sbound.Problem:
    rng = np.random.default_rng(seed)
    mean, holding = rng.uniform(40, 140, 6), rng.uniform(1, 3, 6)
    setup_cost, capacity = mean * holding * rng.uniform(1, 3, 6), 1.3 * mean.sum()

    def stage(m: sbound.Stage) -> None:
        store, shop = m.state("store", 6), m.state("shop", 6, initial=mean)
        make, ship, lost = m.variable("make", 6), m.variable("ship", 6), m.variable("lost", 6)
        setup, truck = m.binary("setup", 6), m.binary("truck", 6)
        m.add(store.after == store.before + make - ship)
        m.add(shop.after == shop.before + ship + lost - m.data.demand)
        m.add([make <= capacity * setup, ship <= capacity * truck, make.sum() <= capacity])
        m.minimize(
            setup_cost @ (setup + 0.3 * truck) + holding @ (0.5 * store.after + shop.after + 12 * lost)
        )

    return sbound.Problem(stage, sbound.SeededTree(BRANCHING, seed=seed, demand=gamma(9, scale=mean / 9)))


def _valleys(seed: int) -> sbound.Problem:
    size = np.random.default_rng(seed).uniform(0.7, 1.3, (2, 6))

    def stage(m: sbound.Stage) -> None:
        water, on = m.state("water", (2, 6), initial=30 * size, upper=80 * size), m.binary("on", (2, 6))
        flow, spill, buy = m.variable("flow", (2, 6)), m.variable("spill", (2, 6)), m.variable("buy")
        m.add(water.after[0] == water.before[0] + m.data.inflow - flow[0] - spill[0])
        m.add(water.after[1] == water.before[1] + flow[0] + spill[0] - flow[1] - spill[1])
        m.add([flow <= 40 * size * on, flow >= 20 * size * on])
        m.add((size * flow).sum() + buy >= 228 + 36 * (m.stage % 2))
        m.minimize(10 * buy + 60 * on.sum())

    inflow = gamma(4, scale=np.full(6, 2.5))
    return sbound.Problem(stage, sbound.SeededTree(BRANCHING, seed=seed, inflow=inflow))


def _measured(problem: sbound.Problem, whole: bool) -> list[str]:
    start = time.process_time()
    with nullcontext() if whole else mock.patch.object(whole_components, "regrouped", return_value=None):
        result = sbound.bound(problem, "prices", workers=1)
    return [percent(result.gap), f"{time.process_time() - start:.0f}"]


def _part(model: Callable[[int], sbound.Problem]) -> Callable[[list[int]], None]:
    def run(seeds: list[int]) -> None:
        rows = ([seed, *_measured(model(seed), False), *_measured(model(seed), True)] for seed in seeds)
        table([f"{model.__name__[1:]}: seed", "in parts", "core-seconds", "whole", "core-seconds"], rows)

    return run


if __name__ == "__main__":
    main({model.__name__[1:]: _part(model) for model in (_lead_times, _echelons, _valleys)}, __doc__, [11])
