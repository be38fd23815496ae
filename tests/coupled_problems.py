"""Random small models made of components that a few rows join, on ragged trees.

A kind of component takes the stage, a name and its own constants. It adds its rows, and returns its cost and
what it uses of a shared resource.
"""

import numpy as np

import sbound


def lots(m, name, c):
    stock = m.state(f"stock {name}", initial=10 * c[0], upper=30 + 20 * c[1])
    make, setup = m.variable(f"make {name}"), m.binary(f"setup {name}")
    lost = m.variable(f"lost {name}", upper=m.data.demand)
    m.add(stock.before + make + lost - stock.after == m.data.demand)
    m.add([make <= (25 + m.data.demand) * setup, make >= 8 * c[2] * setup])
    return 40 * c[3] * setup + m.data.price * make + c[4] * stock.after + 9 * lost, make + 3 * setup


def backlog(m, name, c):
    """Two states without limits, which only count as their difference."""
    stock, owed = m.state(f"stock {name}", initial=5 * c[0]), m.state(f"owed {name}")
    make, setup = m.variable(f"make {name}"), m.binary(f"setup {name}")
    m.add(stock.after - owed.after == stock.before - owed.before + make - m.data.demand)
    m.add(make <= 60 * setup)
    return 30 * c[1] * setup + (0.2 + c[2]) * stock.after + 6 * owed.after, make


def unit(m, name, c):
    """Ramps, and a minimum time up."""
    on, power = m.state(f"on {name}", upper=1, integer=True), m.state(f"power {name}", upper=20)
    start = m.binary(f"start {name}")
    m.add([power.after <= 20 * on.after, power.after >= 8 * c[0] * on.after])
    m.add(
        [power.after - power.before <= 6 + 5 * start, power.before - power.after <= 9 + 11 * (1 - on.after)]
    )
    m.add(
        [
            start >= on.after - on.before,
            start + m.past(f"start {name}") + m.past(f"start {name}", 2) <= on.after,
        ]
    )
    return 15 * c[1] * start + 6 * on.before + (4 * c[2] - m.data.price) * power.after, power.after


def battery(m, name, c):
    energy = m.state(f"energy {name}", initial=4 * c[0], upper=15)
    charge, discharge = m.variable(f"charge {name}"), m.variable(f"discharge {name}")
    charging = m.binary(f"charging {name}")
    m.add([charge <= 7 * charging, discharge <= 9 * (1 - charging)])
    m.add(energy.after == 0.97 * energy.before + 0.9 * charge - discharge / 0.85)
    return m.data.price * (charge - discharge) - c[1] * energy.after, discharge - charge


def machine(m, name, c):
    """Its only state is discrete."""
    age, renew = m.state(f"age {name}", initial=1, upper=3, integer=True), m.binary(f"renew {name}")
    m.add(age.after >= age.before + 1 - 4 * renew)
    return 12 * c[0] * renew + m.data.price * age.after, 9 * renew


def knapsack(m, name, c):
    room, buy = m.state(f"room {name}"), m.variable(f"buy {name}", upper=12)
    take = m.binary(f"take {name}", 4)
    m.add([room.after == room.before + buy, (3 + 6 * c[:4]) @ take + m.data.crop * take[0] <= room.after])
    return 1.5 * buy - (8 * c[1:] + m.data.price) @ take, 4 * take.sum()


def weeks(m, name, c):
    """Several periods in a stage."""
    stock, within = m.state(f"stock {name}", upper=40), m.variable(f"within {name}", 3, upper=40)
    make, setup = m.variable(f"make {name}", 4), m.binary(f"setup {name}", 4)
    levels = [stock.before, *(within[at] for at in range(3)), stock.after]
    m.add([levels[at + 1] == levels[at] + make[at] - c[at] * m.data.demand / 2 for at in range(4)])
    m.add(make <= 30 * setup)
    return 10 * setup.sum() + c[4] * (within.sum() + stock.after), make[0]


def crates(m, name, c):
    """Whole numbers that are too many to list."""
    stock = m.state(f"stock {name}", upper=200, integer=True)
    order, setup = m.integer(f"order {name}", upper=100), m.binary(f"setup {name}")
    m.add([stock.after == stock.before + order - 3 - m.stage, order <= 100 * setup])
    return 9 * c[0] * setup + (0.5 + c[1]) * stock.after + (2 + m.data.price) * order, order


def harvest(m, name, c):
    """Entries that depend on the data and may be zero, and a row inside the balance."""
    store = m.state(f"store {name}", initial=9 * c[0], upper=25)
    sow, sell = m.variable(f"sow {name}", upper=20), m.variable(f"sell {name}", upper=m.data.demand)
    m.add([store.after == store.before + m.data.crop * sow - sell, sell <= store.before])
    m.add(sow <= 20 * (plough := m.binary(f"plough {name}")))
    return 5 * plough + c[1] * sow - (2 + m.data.price) * sell, sow


def pieces(m, name, c):
    """A convex cost and a concave revenue, with a row for each piece."""
    stock = m.state(f"stock {name}", lower=-np.inf)
    make, setup = m.variable(f"make {name}"), m.binary(f"setup {name}")
    charge, bonus = m.variable(f"charge {name}"), m.variable(f"bonus {name}", upper=9)
    m.add([stock.after == stock.before + make - m.data.demand, make <= 40 * setup])
    m.add(
        [charge >= (0.2 + c[0]) * stock.after, 2 * charge >= -9 * stock.after, charge >= 3 * stock.after - 20]
    )
    m.add(
        [bonus <= c[1] * make + m.data.crop * setup, bonus <= 0.1 * make + 3 * setup, bonus >= 0.4 * make - 6]
    )
    return 25 * c[2] * setup + charge - m.data.price * bonus, make


def batches(m, name, c):
    """An integer with too many values to enumerate, and few enough to list."""
    stock, lost = m.state(f"stock {name}", upper=40), m.variable(f"lost {name}")
    count, setup = m.integer(f"count {name}", upper=12), m.binary(f"setup {name}")
    m.add([stock.after == stock.before + (2 + c[0]) * count + lost - m.data.demand, count <= 12 * setup])
    return 20 * c[1] * setup + c[2] * stock.after + 7 * lost, 2 * count


def tangle(m, name, c):
    """Its continuous rows form a cycle, so one of them must be priced."""
    level = m.state(f"level {name}", initial=3, upper=12)
    x, y = m.variable(f"x {name}", upper=9), m.variable(f"y {name}", upper=9)
    m.add([level.after == level.before + x - y, 2 * x + y <= 4 + 14 * (big := m.binary(f"big {name}"))])
    return 4 * c[0] * big + (1 - c[1]) * x - m.data.price * y, x


def reserve(m, name, c):
    """A reserve that both the capacity and the ramp limit, which is a cycle too."""
    power, spare = m.state(f"power {name}", initial=5 * c[0]), m.variable(f"spare {name}")
    m.add(
        [power.after + spare <= 20 * (on := m.binary(f"on {name}")), power.after + spare - power.before <= 7]
    )
    return 5 * on + (3 * c[1] - m.data.price) * power.after - c[2] * spare, power.after


def pipeline(m, name, c):
    """A lead time of two stages, which makes three continuous states."""
    stock = m.state(f"stock {name}", initial=15 + 10 * c[0])
    make, setup, lost = (
        m.variable(f"make {name}"),
        m.binary(f"setup {name}"),
        m.variable(f"lost {name}", lower=c[2]),
    )
    m.add(
        [stock.after == stock.before + m.past(f"make {name}", 2) + lost - m.data.demand, make <= 90 * setup]
    )
    return (20 + 30 * c[1]) * setup + (0.1 + c[3]) * stock.after + 9 * lost, make


def valley(m, name, c):
    """Two reservoirs, of which the first feeds the second, and turbines that are on or off."""
    water = m.state(f"water {name}", 2, initial=5 + 9 * c[:2], upper=25)
    flow, spill, on = m.variable(f"flow {name}", 2), m.variable(f"spill {name}", 2), m.binary(f"on {name}", 2)
    m.add(water.after[0] == water.before[0] + 4 * m.data.crop - flow[0] - spill[0])
    m.add(water.after[1] == water.before[1] + flow[0] + spill[0] - flow[1] - spill[1])
    m.add([flow <= 12 * on, flow >= (3 + 4 * c[2]) * on])
    return 6 * c[3] * on.sum() - m.data.price * flow.sum(), flow.sum()


EXACT_KINDS = (lots, backlog, unit, battery, machine, knapsack, weeks, crates, harvest, pieces, batches)
KINDS = (*EXACT_KINDS, tangle, reserve)


def ragged_tree(rng, stages=4):
    parents, depth, chances = [None], [0], [1.0]
    for node in range(100):
        if node < len(parents) and depth[node] < stages - 1 and (node < 2 or rng.random() < 0.8):
            weights = rng.dirichlet(np.ones(rng.integers(1, 4) if node else 2))
            parents, depth = parents + [node] * len(weights), depth + [depth[node] + 1] * len(weights)
            chances += weights.tolist()
    count, digits = len(parents), rng.choice([0, 1, 6])
    return sbound.ExplicitTree(
        parents,
        chances,
        demand=rng.uniform(0, 20, count).round(digits),
        price=rng.uniform(-1, 5, count).round(digits),
        crop=rng.uniform(0.5, 1.5, count).round(digits) * (rng.random(count) < 0.8),
        limit=rng.uniform(6, 12, count).round(digits),
    )


def _outcomes(rng, count):
    return {
        "demand": rng.uniform(0, 20, count).round(1),
        "price": rng.uniform(-1, 5, count),
        "crop": rng.uniform(0.5, 1.5, count) * (rng.random(count) < 0.8),
        "limit": rng.uniform(6, 12, count),
        "probability": rng.dirichlet(3 * np.ones(count)),
    }


def independent_tree(rng, branching=(2, 3, 2)):
    root = {name: values[0] for name, values in _outcomes(rng, 1).items() if name != "probability"}
    return sbound.IndependentTree([_outcomes(rng, count) for count in branching], root=root)


def markovian_tree(rng, stages=4):
    """Its Markov states differ in their numbers of outcomes and of edges."""
    states = [[_outcomes(rng, count) for count in (1, 2, 1)] for _ in range(stages)]
    return sbound.MarkovianTree(states, [[0.3, 0.7, 0], [0.2, 0, 0.8], [0, 1, 0]], initial=0)


def coupled_problem(seed, kinds=None, joined=True, tree=ragged_tree):
    """With `joined`, the components share a row, which may be an equation or have slack variables."""
    rng = np.random.default_rng(seed)
    kinds = kinds or [KINDS[at] for at in rng.integers(len(KINDS), size=rng.integers(2, 5))]
    constants, sign = rng.random((len(kinds), 5)).round(rng.choice([1, 6])), rng.choice([1, -1])
    row = rng.choice(["at most", "overtime", "at least", "equal", "sold", "range"]) if joined else None

    def stage(m):
        costs, uses = zip(*(kind(m, at, constants[at]) for at, kind in enumerate(kinds)), strict=True)
        cost, use, limit = sum(costs) - 7 * m.stage, sum(uses), len(kinds) * m.data.limit
        if row == "at most":
            m.add(use <= 1.5 * limit, "shared")
        elif row == "overtime":
            m.add(
                use
                <= 0.5 * limit
                + (extra := m.variable("extra", lower=1))
                + (cheap := m.variable("cheap", upper=4)),
                "shared",
            )
            cost = cost + 8 * extra + cheap
        elif row == "at least":
            m.add(use + 2 * (short := m.variable("short")) >= limit, "shared")
            cost = cost + 20 * short
        elif row == "equal":
            m.add(
                use + (short := m.variable("short")) - (spill := m.variable("spill", upper=50)) == limit,
                "shared",
            )
            cost = cost + 15 * short + 3 * spill
        elif row == "sold":
            m.add(use + (sold := m.variable("sold", lower=-np.inf)) <= limit, "shared")
            cost = cost - (2 + m.data.price / 4) * sold
        elif row == "range":
            m.add([use <= 2 * limit, use >= 0.1 * limit], "shared")
        (m.minimize if sign > 0 else m.maximize)(sign * cost)

    return sbound.Problem(stage, tree(rng))
