"""Random linear problems on small policy graphs, and their optima from an extensive form of its own.

A stage is `after = growth * before + effect @ act + inflow`, with one more row and a cost on every part. Any
of the growth, the inflow, the prices and the limits on `act` may be random.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import sbound

PENALTY = 30.0


@dataclass
class Case:
    stages: list
    """For each stage and Markov state, a mapping of outcomes."""
    transition: np.ndarray
    initial: np.ndarray
    effect: np.ndarray
    row: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    opening: np.ndarray
    holding: np.ndarray
    has_recourse: bool
    sign: float
    risk: tuple | None
    discount: float | None
    quantity: float
    money: float

    def stage(self, m):
        size, unit = len(self.opening), self.quantity
        x = m.state("x", size, initial=self.opening * unit, lower=self.lower * unit, upper=self.upper * unit)
        act, far = m.variable("act", self.effect.shape[1], upper=m.data.most * unit), m.variable("far", size)
        up, down = (
            m.variable(name, size, upper=math.inf if self.has_recourse else 0) for name in ("up", "down")
        )
        m.add(x.after == m.data.growth * x.before + self.effect @ act + m.data.inflow * unit + up - down)
        m.add([far >= x.after - unit, far >= unit - x.after, self.row @ act <= 3 * unit + 0.1 * far.sum()])
        cost = (m.data.price * act).sum() + self.holding @ far + PENALTY * (up + down).sum()
        cost = (cost + 0.05 * self.holding @ x.before) / unit - 2
        (m.minimize if self.sign > 0 else m.maximize)(self.sign * self.money * cost)

    def problem(self):
        tree = sbound.MarkovianTree(self.stages, self.transition, initial=self.initial)
        tree = tree if self.discount is None else sbound.CyclicTree(tree, discount=self.discount)
        problem = sbound.Problem(self.stage, tree)
        return problem.with_risk(sbound.NestedCvar(*self.risk)) if self.risk else problem

    def optimum(self, depth=None):
        """Of the first `depth` stages, which on a cycle go round. None if they are infeasible."""
        form = _Form(self, depth or len(self.stages))
        start = [form.column(value, value) for value in self.opening]
        total = form.measure(0, self.initial, start)
        row, column, entry = np.array(form.entries).T
        matrix = sparse.csr_array(
            (entry, (row.astype(int), column.astype(int))), (len(form.limits), len(form.bounds))
        )
        found = linprog(np.arange(len(form.bounds)) == total, matrix, form.limits, bounds=form.bounds)
        assert found.status in (0, 2), found.message
        return None if found.status else self.sign * self.money * found.fun


class _Form:
    """Every node has a column that is at least its cost plus the risk measure of its children's columns."""

    def __init__(self, case, depth):
        self.case, self.depth, self.bounds, self.entries, self.limits = case, depth, [], [], []

    def column(self, lower=-math.inf, upper=math.inf):
        self.bounds.append((lower, upper))
        return len(self.bounds) - 1

    def at_most(self, terms, limit):
        self.entries += [(len(self.limits), column, entry) for column, entry in terms]
        self.limits.append(limit)

    def measure(self, step, chances, before):
        level, weight = self.case.risk or (0.0, 0.0)
        total, pivot = self.column(), self.column()
        terms = [(total, -1.0), (pivot, weight)]
        for chance, noise in zip(chances, self.case.stages[step % len(self.case.stages)], strict=True):
            for outcome, share in enumerate(noise["probability"] if chance else ()):
                node = self.node(step, noise, outcome, before)
                excess = self.column(0)
                self.at_most([(node, 1), (pivot, -1), (excess, -1)], 0)
                terms += [
                    (node, (1 - weight) * chance * share),
                    (excess, weight * chance * share / (1 - level)),
                ]
        self.at_most(terms, 0)
        return total

    def node(self, step, noise, outcome, before):
        case, data = self.case, {name: values[outcome] for name, values in noise.items()}
        after = [self.column(*limits) for limits in zip(case.lower, case.upper, strict=True)]
        act, far = [self.column(0, most) for most in data["most"]], [self.column(0) for _ in after]
        cost = [*zip(act, data["price"], strict=True), *zip(far, case.holding, strict=True)]
        for at, own in enumerate(after):
            up, down = (self.column(0, math.inf if case.has_recourse else 0) for _ in "ud")
            terms = [(own, -1), (before[at], data["growth"][at]), (up, 1), (down, -1)]
            terms += zip(act, case.effect[at], strict=True)
            for side in (1, -1):
                self.at_most([(column, side * entry) for column, entry in terms], -side * data["inflow"][at])
                self.at_most([(own, side), (far[at], -1)], side)
            cost += [(up, PENALTY), (down, PENALTY), (before[at], 0.05 * case.holding[at])]
        self.at_most([*zip(act, case.row, strict=True), *((each, -0.1) for each in far)], 3)
        if step + 1 < self.depth:
            state = next(at for at, each in enumerate(case.stages[step % len(case.stages)]) if each is noise)
            cost.append((self.measure(step + 1, case.transition[state], after), case.discount or 1.0))
        self.at_most([*cost, (value := self.column(), -1)], 2)
        return value


def random_case(seed, cyclic=False):
    random = np.random.default_rng(seed)
    size, acts, states = random.integers(1, 4), random.integers(1, 5), 1 if cyclic else random.integers(1, 4)
    varies = {name: random.random() < 0.4 for name in ("growth", "price", "most")}

    def field(name, count, draw):
        return draw(count) if varies[name] else draw(1).repeat(count, axis=0)

    def noise():
        count = 2 if cyclic else random.integers(1, 4)
        chance = random.dirichlet(np.ones(count)) + 0.02
        return {
            "probability": chance / chance.sum(),
            "inflow": random.normal(0, 1.2, (count, size)).round(2),
            "growth": field(
                "growth", count, lambda rows: random.uniform(0.5, 1.0 if cyclic else 1.2, (rows, size))
            ),
            "price": field("price", count, lambda rows: random.uniform(-2, 4, (rows, acts))),
            "most": field("most", count, lambda rows: random.uniform(1, 5, (rows, acts))),
        }

    transition = (random.random((states, states)) + 0.05) * (random.random((states, states)) < 0.75)
    transition[np.arange(states), random.integers(states, size=states)] += 0.3
    boxed = random.random((2, size)) < (1.0 if cyclic else 0.6)
    return Case(
        stages=[
            [noise() for _ in range(states)]
            for _ in range(random.integers(1, 4) if cyclic else random.integers(2, 5))
        ],
        transition=transition / transition.sum(axis=1, keepdims=True),
        initial=np.eye(states)[0] if random.random() < 0.5 else np.full(states, 1 / states),
        effect=random.normal(0, 1, (size, acts)).round(1),
        row=random.uniform(0, 1, acts),
        lower=np.where(boxed[0], -random.uniform(0, 4, size), -np.inf),
        upper=np.where(boxed[1], random.uniform(2, 6, size), np.inf),
        opening=random.uniform(0, 2, size),
        holding=random.uniform(0.1, 2, size),
        has_recourse=random.random() < 0.5,
        sign=random.choice([1.0, -1.0]),
        risk=(random.uniform(0.3, 0.9), random.choice([0.3, 1.0])) if random.random() < 0.5 else None,
        discount=0.2 if cyclic else None,
        quantity=random.choice([1.0, 1.0, 1e5, 1e-4]),
        money=random.choice([1.0, 1.0, 1e7, 1e-4]),
    )
