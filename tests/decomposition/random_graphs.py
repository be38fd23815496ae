"""Small random integer models on Markov chains, odd enough to reach every branch of dynamic programming."""

import numpy as np

import sbound


def random_chain(random, stages, outcomes_of):
    """Two Markov states with unequal numbers of outcomes, and a random first stage."""

    def noise(count):
        return outcomes_of(count) | {"probability": random.dirichlet(np.ones(count))}

    transition = random.dirichlet(np.ones(2), 2) if random.random() < 0.7 else [[1, 0], [0.4, 0.6]]
    chain = [[noise(1), noise(2)] for _ in range(stages)]
    return sbound.MarkovianTree(chain, transition, initial=int(random.integers(2)))


def general(seed, continuous, whole):
    """Rows with random coefficients over so many continuous and whole states, and a few other variables."""
    random = np.random.default_rng(seed)
    is_fractional, sign, count = random.random() < 0.5, random.choice([1, -1]), continuous + whole

    def numbers(low, high, shape=None):
        values = random.uniform(low, high, shape)
        return np.round(values, 2 if is_fractional else 0)

    tree = random_chain(
        random,
        3,
        lambda n: {"need": numbers(-1, 4, (n, 3)), "price": numbers(-2, 5, n), "rate": numbers(0.6, 2, n)},
    )
    matrix = numbers(-2, 2, (3, 2 * count + 4)) * (random.random((3, 2 * count + 4)) < 0.5)
    cost, has_equation, has_recourse = (
        numbers(-3, 5, 2 * count + 4),
        random.random() < 0.5,
        random.random() < 0.7,
    )
    lowest = random.integers(-3, 1, count)

    def stage(m):
        states = [
            m.state(f"x{k}", initial=1, lower=lowest[k], upper=4, integer=k >= continuous)
            for k in range(count)
        ]
        own = [
            m.binary("b"),
            m.integer("n", lower=-1, upper=2),
            m.variable("u", upper=3),
            m.variable("v", upper=5),
        ]
        columns = [*(each.before for each in states), *(each.after for each in states), *own]
        miss = m.variable("miss", 2, upper=np.inf if has_recourse else 1)
        rows = [sum(entry * column for entry, column in zip(row, columns, strict=True)) for row in matrix]
        balance = states[0].before - states[0].after + m.data.rate * own[2] + rows[0] + miss[0]
        m.add(balance == m.data.need[0] if has_equation else balance >= m.data.need[0])
        m.add([rows[1] + miss[1] >= m.data.need[1], rows[2] + own[3] <= m.data.need[2] + 4 * own[0] + 3])
        total = sum(entry * column for entry, column in zip(cost, columns, strict=True))
        total = total + m.data.price * own[2] + 6 * miss.sum() - 7
        (m.minimize if sign > 0 else m.maximize)(sign * total)

    return sbound.Problem(stage, tree)


def inventory(seed, items, integer):
    """Items with set-ups and whole data. Stock may have no limit on either side, or share a machine."""
    random = np.random.default_rng(seed)
    tree = random_chain(
        random, 3, lambda n: {"demand": random.integers(0, 6, (n, items)), "price": random.uniform(0, 3, n)}
    )
    setups, holding, joint = (
        random.uniform(0, 12, items),
        random.uniform(0.1, 1.5, items),
        random.uniform(0, 9),
    )
    kind, most, batch = (
        random.choice(["backlog", "lost", "met"]),
        random.choice([4, 9, 40]),
        random.choice([0, 0, 3]),
    )
    is_shared = integer and random.random() < 0.5

    def stage(m):
        stock = m.state("stock", items, initial=2, lower=-np.inf if kind == "backlog" else 0, integer=integer)
        buy = (m.integer if integer else m.variable)("buy", items)
        lost = (m.integer if integer else m.variable)("lost", items, upper=m.data.demand * (kind == "lost"))
        setup, delivery, owed = m.binary("setup", items), m.binary("delivery"), m.variable("owed", items)
        m.add([stock.after == stock.before + buy + lost - m.data.demand, owed >= -stock.after])
        m.add([buy <= most * setup, setup <= delivery])
        if batch:
            m.add(buy[0] == batch * m.integer("batches", upper=3))
        if is_shared:
            m.add(buy.sum() <= most + 2)
        m.minimize(setups @ setup + joint * delivery + holding @ stock.after + m.data.price * buy.sum())
        m.minimize(4 * owed.sum() + 7 * lost.sum())

    return sbound.Problem(stage, tree)


def pipeline(seed):
    """Continuous stock with a lead time, and a charge that may bend between whole values."""
    random = np.random.default_rng(seed)
    tree = random_chain(random, 4, lambda n: {"demand": random.integers(0, 6, n)})
    lag, most, bend = int(random.integers(1, 3)), random.integers(3, 9), random.choice([0, 1, 1.5])
    setup_cost, loses_sales = random.uniform(0, 6), random.random() < 0.3

    def stage(m):
        stock = m.state("stock", initial=4, lower=0 if loses_sales else -np.inf)
        order, charge, setup = m.variable("order"), m.variable("charge"), m.binary("setup")
        lost = m.variable("lost") if loses_sales else 0
        m.add(
            [stock.after == stock.before + m.past("order", lag) + lost - m.data.demand, order <= most * setup]
        )
        m.add([charge >= 0.7 * (stock.after - bend), charge >= -5 * (stock.after - bend)])
        m.minimize(charge + 0.3 * order + setup_cost * setup + 4 * lost)

    return sbound.Problem(stage, tree)


def shared_resource(seed, items, step=1.0, integer=False):
    """Items that share a machine, or else reservoirs that share a load. All amounts are in some step."""
    random = np.random.default_rng(seed)
    tree = random_chain(
        random,
        4,
        lambda n: {"amount": step * random.integers(0, 4, (n, items)), "price": random.uniform(1, 4, n)},
    )
    setups, holding, most = (
        random.uniform(0, 3, items),
        random.uniform(0, 0.6, items),
        step * random.integers(3, 6),
    )

    def stage(m):
        level = m.state("level", items, initial=step, upper=4 * step, integer=integer)
        flow, other = (m.integer if integer else m.variable)("flow", items), m.variable("other", items)
        on, way = m.binary("on", items), 1 if seed % 2 else -1
        m.add([level.after == level.before + way * (flow + other - m.data.amount), flow <= 4 * step * on])
        if way > 0:
            m.add(flow.sum() <= most)
            m.minimize(setups @ on + (holding @ level.after + m.data.price * other.sum()) / step)
        else:
            bought = m.variable("bought")
            m.add([flow.sum() + bought == most, flow >= 2 * step * on])
            m.minimize(setups @ on + (holding @ flow + m.data.price * bought) / step)

    return sbound.Problem(stage, tree)


def seasons(seed, integer, risk=None, discount=0.6):
    """A store on a cycle of two seasons and two Markov states, and its optimum by value iteration.

    `risk` is the level and the weight of nested CVaR. Without it, continuous stock is whole at an optimum.
    """
    random = np.random.default_rng(seed)
    demands, chances = random.integers(0, 5, (2, 2, 2)), random.dirichlet(np.ones(2), (2, 2))
    transition, fixed = random.dirichlet(np.ones(2), 2), random.uniform(1, 9)
    lowest, highest, reward = (-np.inf, np.inf, 0) if seed % 2 else (-3, 6, 20)

    def stage(m):
        stock = m.state("stock", initial=1, lower=lowest, upper=highest, integer=integer)
        buy, setup, charge = m.variable("buy"), m.binary("setup"), m.variable("charge")
        m.add([stock.after == stock.before + buy - m.data.demand, buy <= 7 * setup])
        m.add([charge >= 0.4 * stock.after, charge >= -6 * stock.after])
        m.minimize(fixed * setup + (1 + m.stage) * buy + charge - reward)

    chain = [
        [{"demand": demands[at, state], "probability": chances[at, state]} for state in range(2)]
        for at in range(2)
    ]
    tree = sbound.CyclicTree(sbound.MarkovianTree(chain, transition, initial=0), discount=discount)
    problem = sbound.Problem(stage, tree)

    def measured(costs, chance):
        """Of each column. CVaR is the least over the thresholds, and one of the costs is a best threshold."""
        level, weight = risk or (0, 0)
        excess = np.maximum(costs[None] - costs[:, None], 0)
        return (1 - weight) * chance @ costs + weight * (costs + chance @ excess / (1 - level)).min(axis=0)

    levels, ahead = np.arange(max(lowest, -30), min(highest, 30) + 1), np.zeros((2, 1))
    for at in [1, 0] * int(-15 / np.log(discount)):
        buy = levels - levels[:, None] + demands[at, :, :, None, None]
        cost = fixed * (buy > 0) + (1 + at) * buy + np.maximum(0.4 * levels, -6 * levels) - reward
        costs = (
            np.where((buy >= 0) & (buy <= 7), cost + ahead[:, None, None], np.inf).min(axis=3).reshape(4, -1)
        )
        ahead = discount * np.array(
            [measured(costs, (row[:, None] * chances[at]).ravel()) for row in transition]
        )
    exact = float(measured(costs[:2], chances[0, 0])[levels == 1][0])
    return (problem.with_risk(sbound.NestedCvar(*risk)) if risk else problem), exact
