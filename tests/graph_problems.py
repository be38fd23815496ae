"""Small problems on policy graphs, and their optima by value iteration over whole stock levels."""

import itertools
from dataclasses import replace

import numpy as np

import sbound
from sbound.model.affine import AffineMap
from sbound.trees.graph import policy_graph
from sbound.trees.markov import MarkovStage, MarkovTree

LEVELS, MOST_BOUGHT = 4, 3
DRY = {"price": 5.0, "demand": [1, 3], "probability": [0.6, 0.4]}
WET = {"demand": [0, 1, 2], "price": 2.0}
WEATHER = np.array([[0.7, 0.3], [0.4, 0.6]])


def store(m):
    """Its matrix is that of a network and its data is whole, so under the mean whole stock levels suffice."""
    stock = m.state("stock", initial=1, upper=LEVELS - 1)
    buy = m.variable("buy", upper=MOST_BOUGHT)
    m.add(stock.before + buy - stock.after == m.data.demand)
    m.minimize((m.data.price + m.stage) * buy + 0.5 * stock.after - 3)


def markovian(stages=3, initial=0):
    return sbound.MarkovianTree([[DRY, WET]] * stages, WEATHER, initial=initial)


def store_optimum(stages, initial, discount=1.0, opening=None, steps=None):
    """Of `store` on `markovian`. With `opening`, the stages from that one on repeat, for so many `steps`."""
    order = itertools.chain(range(stages), itertools.cycle(range(opening or 0, stages)))
    value = np.zeros((2, LEVELS))
    for stage in reversed(list(itertools.islice(order, steps or stages))):
        ahead, value = discount * WEATHER @ value, np.zeros((2, LEVELS))
        for (state, noise), level in itertools.product(enumerate([DRY, WET]), range(LEVELS)):
            for demand, chance in zip(noise["demand"], noise.get("probability", [1 / 3] * 3), strict=True):
                value[state, level] += chance * min(
                    (noise["price"] + stage) * (after + demand - level)
                    + 0.5 * after
                    - 3
                    + ahead[state, after]
                    for after in range(LEVELS)
                    if 0 <= after + demand - level <= MOST_BOUGHT
                )
    return float(np.dot(initial, value[:, 1]))


def laps_written_out(problem, stages):
    """The first stages of a cyclic problem as a finite one, from its graph and its templates alone."""
    graph, stage, weight = policy_graph(problem.tree), 0, 1.0
    edges, chain, templates = (np.array([0, 1]), np.array([0]), np.ones(1)), [], []
    for position in range(stages):
        own, template = graph.stages[stage], problem.templates[stage]
        chain.append(MarkovStage(*edges, own.first_outcome, own.chance, problem.tree.layout(stage), own.data))
        cost, constant = (
            AffineMap(weight * each.constant, each.output, each.feature, weight * each.slope)
            for each in (template.cost, template.constant)
        )
        source = np.full(template.incoming, position - 1)
        templates.append(replace(template, cost=cost, constant=constant, source_stage=source))
        assert np.ptp(own.discount) == 0
        edges, weight, stage = (
            (own.first_edge, own.target, own.transition),
            weight * own.discount[0],
            graph.after(stage),
        )
    return sbound.Problem.from_templates(templates, MarkovTree(chain), problem.sense, "laps")
