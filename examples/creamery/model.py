"""The model of docs/tutorials/from-history.md: what to churn each week, for orders that come the next."""

import sbound

FLAVOURS = ["vanilla", "mocha", "lemon"]
COST = {"vanilla": 4, "mocha": 5, "lemon": 3}
BOUGHT_IN = {"vanilla": 12, "mocha": 16, "lemon": 10}


def week(m: sbound.Stage) -> None:
    stock = m.state("stock", FLAVOURS, initial=20)
    make, buy = m.variable("make", FLAVOURS), m.variable("buy", FLAVOURS)
    left = m.variable("left", FLAVOURS)
    demand = m.data.demand if m.stage else 0
    m.add(stock.before + buy - left == demand, "orders")
    m.add(stock.after == left + make)
    m.add(make.sum() <= 260, "churn")
    m.minimize(make @ COST + buy @ BOUGHT_IN + 0.5 * left.sum())


def problem(table: str = "tree.csv") -> sbound.Problem:
    return sbound.Problem(week, sbound.read_tree(table))
