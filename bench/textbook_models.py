"""Textbook models on long horizons, each with its optimum from plain dynamic programming.

A function returns a `Case`: the model as a user would write it, and a `step` that lists the same model's
moves on a grid. The grid holds an optimal policy, because the data is whole in its units and the continuous
states only flow along a chain. Nothing of sbound takes part in an optimum.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import sbound

ONE_STATE = np.ones((1, 1))


@dataclass(frozen=True)
class Case:
    stage: Callable
    outcomes: list[list[dict]]
    """For each stage and Markov state, the fields' outcomes and their "probability". Stage 0 has one."""
    step: Callable
    """From a stage and its data: the cost of each move from each state of the grid, and where it leads."""
    start: int
    transition: np.ndarray | None = None
    sign: int = 1
    """-1 if the model maximises. Then `step` gives the negative of each profit."""

    def problem(self) -> sbound.Problem:
        if self.transition is not None:
            return sbound.Problem(self.stage, sbound.MarkovianTree(self.outcomes, self.transition, initial=0))
        root = {name: values[0] for name, values in self.outcomes[0][0].items() if name != "probability"}
        return sbound.Problem(
            self.stage, sbound.IndependentTree([each for (each,) in self.outcomes[1:]], root=root)
        )

    def optimum(self) -> float:
        transition, later = ONE_STATE if self.transition is None else self.transition, None
        for stage in reversed(range(len(self.outcomes))):
            values = []
            for row, outcomes in zip(transition, self.outcomes[stage], strict=True):
                future = None if later is None else sum(p * later[j] for j, p in enumerate(row) if p)
                value = 0.0
                for k, chance in enumerate(outcomes["probability"]):
                    cost, reached = self.step(
                        stage, **{n: v[k] for n, v in outcomes.items() if n != "probability"}
                    )
                    if future is not None:
                        cost = cost + future[np.clip(reached, 0, len(future) - 1)]
                    value = value + chance * cost.min(axis=1)
                values.append(value)
            later = values
        return self.sign * float(later[0][self.start])


def law(probability=None, **fields) -> dict:
    count = len(next(iter(fields.values())))
    weights = np.ones(count) if probability is None else np.array(probability, float)
    return {
        **{name: np.array(values, float) for name, values in fields.items()},
        "probability": weights / weights.sum(),
    }


def after_root(stages: int, of_stage: Callable[[int], list[dict]]) -> list[list[dict]]:
    """The outcomes of each stage. The root has only the first."""
    first = [law(**{n: v[:1] for n, v in each.items() if n != "probability"}) for each in of_stage(0)]
    return [first, *(of_stage(stage) for stage in range(1, stages))]


def only(allowed, cost):
    return np.where(allowed, cost, np.inf)


def grid(*sizes: int) -> np.ndarray:
    return np.array(list(itertools.product(*map(range, sizes))))


def place(points: np.ndarray, sizes) -> np.ndarray:
    return np.ravel_multi_index(tuple(np.moveaxis(points, -1, 0)), sizes, mode="clip")


def backlog(fixed: float = 64.0) -> Case:
    """Order before the demand is known. Stock is continuous, and has no limit on either side."""

    def stage(m):
        position = m.state("position", initial=5, lower=-np.inf)
        order, held, short = m.variable("order"), m.variable("held"), m.variable("short")
        m.add(held - short == position.before - m.data.demand)
        m.add(position.after == held - short + order)
        m.minimize(2 * order + held + 9 * short)
        if fixed:
            setup = m.binary("setup")
            m.add(order <= 1000 * setup)
            m.minimize(fixed * setup)

    states = np.arange(-100, 161)

    def step(stage, demand):
        net = states[:, None] - demand
        order = states - net
        cost = 2 * order + fixed * (order > 0) + np.maximum(net, -9 * net)
        return only(order >= 0, cost), np.arange(len(states))

    demand = law([1, 2, 4, 6, 6, 4, 2, 1], demand=[2, 5, 7, 9, 11, 14, 17, 23])
    return Case(stage, after_root(100, lambda _: [demand]), step, 105)


def lost_sales(integer: bool = True) -> Case:
    """A shop with a seasonal demand, a small store room and a small van."""
    fixed = 30.0 * integer

    def stage(m):
        stock, kind = (
            m.state("stock", initial=10, upper=60, integer=integer),
            m.integer if integer else m.variable,
        )
        order, sell = kind("order", upper=35), kind("sell", upper=m.data.demand)
        m.add([sell <= stock.before, stock.after == stock.before - sell + order])
        m.maximize(7.5 * sell - 4.2 * order - 0.35 * stock.after)
        if integer:
            van = m.binary("van")
            m.add(order <= 35 * van)
            m.maximize(-fixed * van)

    stock, order, sell = np.arange(61)[:, None], *grid(36, 26).T

    def step(stage, demand):
        after = stock - sell + order
        cost = 4.2 * order + 0.35 * after + fixed * (order > 0) - 7.5 * sell
        return only((sell <= np.minimum(stock, demand)) & (after <= 60), cost), after

    def season(week):
        return [
            law([1, 3, 4, 3, 1], demand=np.rint((1 + 0.4 * np.sin(week / 8)) * np.array([3, 7, 10, 13, 17])))
        ]

    return Case(stage, after_root(52, season), step, 10, sign=-1)


def batches() -> Case:
    """Whole pallets of 7.5 units meet a fractional demand that must be served."""

    def stage(m):
        stock, pallets, truck = (
            m.state("stock", initial=3.2),
            m.integer("pallets", upper=6),
            m.binary("truck"),
        )
        m.add([stock.after == stock.before + 7.5 * pallets - m.data.demand, pallets <= 6 * truck])
        m.minimize(11 * pallets + 40 * truck + 0.6 * stock.after)

    tenths, pallets = np.arange(1500)[:, None], np.arange(7)

    def step(stage, demand):
        after = tenths + 75 * pallets - round(10 * demand)
        return only((after >= 0) & (after < 1500), 11 * pallets + 40 * (pallets > 0) + 0.06 * after), after

    def demand(stage):
        return [law([2, 3, 3, 1, 1], demand=np.array([2.3, 5.1, 8.4, 12.7, 19.9]) + 0.3 * (stage % 7))]

    return Case(stage, after_root(80, demand), step, 32)


def lead_time(integer: bool = True) -> Case:
    """An order arrives two stages later, so that there are three states. Backlog has no limit."""
    fixed, sizes = 12.0 * integer, (241, 11, 11)

    def stage(m):
        stock = m.state("stock", initial=6, lower=-np.inf, integer=integer)
        order, charge = (m.integer if integer else m.variable)("order", upper=10), m.variable("charge")
        m.add(stock.after == stock.before + m.past("order", 2) - m.data.demand)
        m.add([charge >= 0.5 * stock.after, charge >= -6 * stock.after])
        m.minimize(order + charge)
        if integer:
            setup = m.binary("setup")
            m.add(order <= 10 * setup)
            m.minimize(fixed * setup)

    (stock, old, new), order = grid(*sizes).T[:, :, None], np.arange(11)

    def step(stage, demand):
        after = stock - 200 + old - int(demand)
        reached = np.stack(np.broadcast_arrays(after + 200, new, order), axis=-1)
        return only(after <= 40, order + fixed * (order > 0) + np.maximum(0.5 * after, -6 * after)), place(
            reached, sizes
        )

    demand = law([2, 4, 5, 3, 1], demand=[1, 2, 3, 4, 6])
    return Case(stage, after_root(40, lambda _: [demand]), step, int(place(np.array([206, 0, 0]), sizes)))


def _lot_sizing(stage, stages, demands, size, setups, joint, holding, capacity, unit=0.0) -> Case:
    """Each item's demand is met from stock, or from what is made in the same stage."""
    points = grid(*[size] * len(setups))

    def cost_of(demand):
        make = points - points[:, None] + np.array(demand)
        cost = (make > 0) @ setups + joint * make.any(axis=2) + points @ holding + unit * make.sum(axis=2)
        return only((make >= 0).all(axis=2) & (make.sum(axis=2) <= capacity), cost)

    costs = {demand: cost_of(demand) for demand in demands}

    def step(stage, demand):
        return costs[tuple(demand.astype(int))], np.arange(len(points))

    outcomes = law(1 + np.arange(len(demands)) % 3, demand=demands)
    return Case(stage, after_root(stages, lambda _: [outcomes]), step, 0)


def two_items() -> Case:
    """Two items share a machine."""
    setups, holding = np.array([25.0, 40.0]), np.array([0.8, 1.1])

    def stage(m):
        stock = m.state("stock", 2, upper=24, integer=True)
        make, setup = m.integer("make", 2), m.binary("setup", 2)
        m.add([stock.after == stock.before + make - m.data.demand, make <= 22 * setup, make.sum() <= 22])
        m.minimize(setups @ setup + holding @ stock.after)

    demands = list(itertools.product([2, 4, 7], [1, 5, 8]))
    return _lot_sizing(stage, 52, demands, 25, setups, 0.0, holding, 22)


def three_items() -> Case:
    """Three items share the cost of a delivery."""
    setups, holding = np.array([4.0, 6.0, 5.0]), np.array([0.7, 1.0, 1.3])

    def stage(m):
        stock = m.state("stock", 3, upper=10, integer=True)
        buy, setup, delivery = m.variable("buy", 3), m.binary("setup", 3), m.binary("delivery")
        m.add([stock.after == stock.before + buy - m.data.demand, buy <= 20 * setup, setup <= delivery])
        m.minimize(setups @ setup + 20 * delivery + holding @ stock.after)

    demands = list(itertools.product([1, 3], [0, 3], [1, 2]))
    return _lot_sizing(stage, 40, demands, 11, setups, 20.0, holding, np.inf)


def joint_orders() -> Case:
    """Two items share the cost of a delivery. Their stock is continuous, and has no limit."""
    setups, holding = np.array([10.0, 15.0]), np.array([0.5, 0.9])

    def stage(m):
        stock = m.state("stock", 2)
        buy, setup, delivery = m.variable("buy", 2), m.binary("setup", 2), m.binary("delivery")
        m.add([stock.after == stock.before + buy - m.data.demand, buy <= 500 * setup, setup <= delivery])
        m.minimize(setups @ setup + 30 * delivery + holding @ stock.after + 3 * buy.sum())

    demands = list(itertools.product([2, 4, 6], [1, 3, 7]))
    return _lot_sizing(stage, 50, demands, 36, setups, 30.0, holding, np.inf, unit=3.0)


def replacement() -> Case:
    """A machine wears at random, and costs more to run the more it is worn."""

    def stage(m):
        wear, replace = m.state("wear", upper=40), m.binary("replace")
        m.add(wear.after >= wear.before + m.data.shock - 50 * replace)
        cost = m.piecewise("running", wear.after, [0, 10, 25, 40], [5, 12, 60, 80])
        m.minimize(0.99**m.stage * (cost + 140 * replace))

    wear, replace = np.arange(41)[:, None], np.arange(2)

    def step(stage, shock):
        after = (wear + int(shock)) * (1 - replace)
        cost = np.interp(after, [0, 10, 25, 40], [5, 12, 60, 80]) + 140 * replace
        return only(after <= 40, 0.99**stage * cost), after

    return Case(stage, after_root(100, lambda _: [law([5, 8, 4, 2, 1], shock=[0, 1, 2, 4, 9])]), step, 0)


def stopping() -> Case:
    """Accept one offer for a house, and pay for its upkeep until then."""

    def stage(m):
        unsold, sell = m.state("unsold", initial=1, upper=1), m.binary("sell")
        m.add(unsold.after == unsold.before - sell)
        m.maximize(0.995**m.stage * (m.data.offer * sell - 0.4 * unsold.after))

    def step(stage, offer):
        return 0.995**stage * np.array([[0, np.inf], [0.4, -offer]]), np.array([[0, 0], [1, 0]])

    offers = law(np.hanning(42)[1:-1], offer=np.linspace(61.3, 148.9, 40))
    return Case(stage, after_root(100, lambda _: [offers]), step, 1, sign=-1)


def knapsack() -> Case:
    """Items arrive one at a time, with fractional weights."""

    def stage(m):
        room, take = m.state("room", initial=120.0), m.binary("take")
        m.add(room.after == room.before - m.data.weight * take)
        m.maximize(m.data.value * take)

    hundredths, take = np.arange(12001)[:, None], np.arange(2)

    def step(stage, weight, value):
        after = hundredths - round(100 * weight) * take
        return only(after >= 0, -value * take), after

    random = np.random.default_rng(1)
    items = law(weight=random.uniform(1, 12, 12).round(2), value=random.uniform(3, 40, 12).round(1))
    return Case(stage, after_root(100, lambda _: [items]), step, 12000, sign=-1)


def seats() -> Case:
    """Parties ask for seats on one, two or three legs, and are accepted whole or not at all."""
    sizes = 19, 23, 16

    def stage(m):
        free, accept = m.state("free", 3, initial=[18, 22, 15], integer=True), m.binary("accept")
        m.add(free.after == free.before - m.data.wanted * accept)
        m.maximize(m.data.fare * accept)

    free = grid(*sizes)[:, None]

    def step(stage, wanted, fare):
        after = free - np.arange(2)[:, None] * wanted.astype(int)
        return only((after >= 0).all(axis=2), -fare * np.arange(2)), place(after, sizes)

    wanted = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [0, 2, 2], [1, 1, 1], [3, 0, 0], [0, 0, 0]]

    def requests(stage):
        fares = (1 + stage / 100) * np.array([90, 70, 110, 140, 310, 220, 240, 0])
        return [law([3, 3, 2, 2, 1, 2, 1, 3], wanted=wanted, fare=fares)]

    return Case(stage, after_root(100, requests), step, int(np.prod(sizes)) - 1, sign=-1)


def expansion() -> Case:
    """Build whole plants of two kinds for a demand that grows at a Markovian pace."""
    size, price, fuel, sizes = np.array([50.0, 18.0]), np.array([900.0, 210.0]), np.array([1.0, 2.6]), (9, 16)

    def stage(m):
        plants, build = (
            m.state("plants", 2, initial=[1, 1], upper=[8, 15], integer=True),
            m.integer("build", 2),
        )
        make, unmet = m.variable("make", 2), m.variable("unmet")
        m.add([plants.after == plants.before + build, make <= size * plants.before])
        m.add(make.sum() + unmet >= m.data.demand)
        m.minimize(0.97**m.stage * (price @ build + fuel @ make + 12 * unmet))

    points = grid(*sizes)
    build = points - points[:, None]

    def step(stage, demand):
        base, both = np.minimum(size[0] * points[:, 0], demand), np.minimum(points @ size, demand)
        running = fuel[0] * base + fuel[1] * (both - base) + 12 * (demand - both)
        return only((build >= 0).all(axis=2), 0.97**stage * (build @ price + running[:, None])), np.arange(
            len(points)
        )

    def demand(stage):
        return [law(demand=(60 + pace * stage) * np.array([0.83, 1.0, 1.21])) for pace in (1.5, 3.1, 5.2)]

    transition = np.array([[0.8, 0.2, 0.0], [0.1, 0.8, 0.1], [0.0, 0.15, 0.85]])
    return Case(stage, after_root(60, demand), step, 17, transition)


def battery(integer: bool = True) -> Case:
    """A battery trades at Markovian prices. It runs at no less than a least power, and pays to run."""
    least, fixed = 1.5 * integer, 4.0 * integer

    def stage(m):
        level, flow = m.state("level", initial=4, upper=13.5), m.variable("flow", 2, upper=5)
        m.add(level.after == level.before + 0.9 * flow[0] - flow[1] / 0.8)
        m.maximize(m.data.price * (flow[1] - flow[0]))
        if integer:
            on = m.binary("on", 2)
            m.add([flow <= 5 * on, flow >= least * on, on.sum() <= 1])
            m.maximize(-fixed * on.sum())

    levels = np.arange(541) / 40
    change = levels - levels[:, None]
    flow = np.where(change > 0, change / 0.9, -0.8 * change)
    running = only((change == 0) | ((flow > least - 1e-9) & (flow < 5 + 1e-9)), fixed * (change != 0))

    def step(stage, price):
        return running + price * np.sign(change) * flow, np.arange(len(levels))

    def prices(hour):
        shape = 1 + 0.45 * np.sin(2 * np.pi * hour / 24)
        return [law([1, 2, 1], price=level * shape * np.array([0.85, 1, 1.2])) for level in (22, 35, 61)]

    transition = np.array([[0.7, 0.25, 0.05], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]])
    return Case(stage, after_root(96, prices), step, 160, transition, sign=-1)


def reservoir(integer: bool = True) -> Case:
    """A reservoir in two kinds of weather backs a plant that has a least output and a start-up cost."""
    least, start_up, idling = (12.0, 150.0, 25.0) if integer else (0.0, 0.0, 0.0)

    def stage(m):
        volume = m.state("volume", initial=40, upper=100)
        release, spill = m.variable("release", upper=30), m.variable("spill")
        thermal, shed = m.variable("thermal", upper=25), m.variable("shed")
        m.add(volume.after == volume.before + m.data.inflow - release - spill)
        m.add(release + thermal + shed >= 28)
        m.minimize(6 * thermal + 40 * shed)
        if integer:
            on, start = m.state("on", upper=1, integer=True), m.variable("start")
            m.add([thermal <= 25 * on.after, thermal >= least * on.after, start >= on.after - on.before])
            m.minimize(start_up * start + idling * on.after)

    on, halves = grid(2, 201).T

    def step(stage, inflow):
        water = inflow + (halves[:, None] - halves) / 2
        lacking = np.maximum(28 - water, 0)
        thermal = on * np.clip(lacking, least, 25)
        cost = (
            6 * thermal + 40 * np.maximum(lacking - thermal, 0) + idling * on + start_up * (on > on[:, None])
        )
        return only(water >= 0, cost), np.arange(len(on))

    weather = [law([3, 4, 2], inflow=[4.5, 11, 18.5]), law([1, 2, 2, 1], inflow=[14, 24.5, 33, 52.5])]
    return Case(stage, after_root(52, lambda _: weather), step, 80, np.array([[0.8, 0.2], [0.3, 0.7]]))


def air_conditioners(integer: bool = True) -> Case:
    """Make up to 200 a month at the regular cost and more in overtime, or draw on the store."""

    def stage(m):
        kind = m.integer if integer else m.variable
        stored, regular, overtime = (
            m.state("stored", integer=integer),
            kind("regular", upper=200),
            kind("overtime"),
        )
        m.add(stored.after == stored.before + regular + overtime - m.data.demand)
        m.minimize(100 * regular + 300 * overtime + 50 * stored.after)

    stored = 10 * np.arange(81)

    def step(stage, demand):
        make = stored - stored[:, None] + demand
        return only(make >= 0, np.maximum(100 * make, 300 * make - 40_000) + 50 * stored), np.arange(81)

    return Case(stage, after_root(60, lambda _: [law([4, 3, 3], demand=[100, 190, 300])]), step, 0)


INTEGER = {
    each.__name__: each
    for each in (
        *(backlog, lost_sales, batches, lead_time, two_items, three_items, joint_orders, replacement),
        *(stopping, knapsack, seats, expansion, battery, reservoir, air_conditioners),
    )
}
LINEAR = {"backlog": lambda: backlog(0.0)} | {
    each.__name__: lambda each=each: each(integer=False)
    for each in (lost_sales, lead_time, battery, reservoir, air_conditioners)
}
