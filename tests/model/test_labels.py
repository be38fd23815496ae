"""Labelled arrays, given in any order, make the model that plain arrays make in the right one."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sbound
from sbound.storage.sameness import describe
from sbound.subproblem.checker import checked_cost

pytestmark = pytest.mark.filterwarnings("error::sbound.InputWarning")

PRODUCTS, SITES = ["bolts", "nuts", "axles"], ["north", "south"]
RNG = np.random.default_rng(0)
PRICE, ROOM, USE = RNG.uniform(1, 5, 3), RNG.uniform(1, 5, 2), RNG.uniform(1, 5, (2, 3))
DEMAND = RNG.uniform(1, 5, (4, 3))
MAKE, FLOW = RNG.random(3), RNG.random((2, 3))
# Each in an order of its own. A rotation is not its own inverse, as a swap is.
GIVEN = {
    "price": pd.Series(PRICE, PRODUCTS).iloc[[1, 2, 0]],
    "prices": dict(reversed(list(zip(PRODUCTS, PRICE, strict=True)))),
    "room": pd.Series(ROOM, SITES).iloc[::-1],
    "use": pd.DataFrame(USE, SITES, PRODUCTS).iloc[::-1, [2, 0, 1]],
}
FRAME = pd.DataFrame(DEMAND, columns=PRODUCTS).iloc[:, [2, 0, 1]]
TREE = sbound.IndependentTree([{"demand": FRAME}], root={"demand": FRAME.iloc[0]})


def build(line, tree=TREE, **options):
    """A problem whose objective is the line's last expression."""

    def stage(m):
        names = {"make": m.variable("make", PRODUCTS), "flow": m.variable("flow", (SITES, PRODUCTS))}
        names |= {"m": m, "np": np, "pd": pd, "sparse": sparse, "demand": m.data.demand, **GIVEN}
        m.minimize(eval(compile(f"\n{line}", "model.py", "eval"), globals() | names))

    return sbound.Problem(stage, tree, **options)


# With labels, and then with NumPy on numbers.
FORMULAS = """
(price * make).sum() + (make / price).sum()          | price @ make + make @ (1 / price)
price @ make + make @ price + np.dot(prices, make)   | 3 * price @ make
price.dot(make) + demand @ make + prices @ demand    | price @ make + demand @ make + price @ demand
((price - make) * demand)["nuts"]                    | (price[1] - make[1]) * demand[1]
(price + demand * make - prices)[["axles", "bolts"]] @ {"bolts": 1, "axles": 7} | (demand * make) @ [1, 0, 7]
(use * flow).sum() + (flow * use.T).sum()            | 2 * (use * flow).sum()
(flow * room * price).sum()                          | room @ flow @ price
(make @ use.T) @ room + flow.T @ room @ demand       | room @ use @ make + room @ flow @ demand
(use * make).sum(axis=1)["north"] + flow.T["nuts", "south"] | use[0] @ make + flow[1, 1]
flow["south"] @ price + flow[:, "nuts"] @ room       | flow[1] @ price + flow[:, 1] @ room
flow[..., "axles"][0]                                | flow[0, 2]
(flow * use.to_dict() + use.stack() * flow).sum()    | 2 * (use * flow).sum()
np.transpose(flow)["nuts"] @ room + price.mul(make).sum() | flow[:, 1] @ room + price @ make
np.maximum(price, demand) @ make + np.max(demand)    | np.maximum(price, demand) @ make + demand.max()
np.where(price > PRICE.min(), make, demand) @ prices | np.where(price > price.min(), make, demand) @ price
make[price > PRICE.min()].sum()                      | make[price > price.min()].sum()
np.cumsum(make) @ price + make[1:] @ price[["axles", "nuts"]] | np.cumsum(make) @ price + make[1:] @ price[1:]
(flow * [make * 0 + price, demand]).sum()            | flow[0] @ price + flow[1] @ demand
make[pd.Series(["nuts", "bolts"], SITES)] @ room     | make[[1, 0]] @ room
(make[:, None] * price).sum(axis=0)["nuts"]          | make.sum() * price[1]
(make + {p: demand[p] * make[p] for p in price.index}) @ price | (make + demand * make) @ price
sum(make[p] * price[p] for p in price.index) + sum(make) | price @ make + make.sum()
(sparse.csr_array(USE) @ make).sum()                 | (use @ make).sum()
"""


@pytest.mark.parametrize("pair", FORMULAS.strip().splitlines())
def test_formula(pair):
    labelled, plain = pair.split(" | ")
    decisions = np.tile(np.append(MAKE, FLOW), (4, 1))
    found = checked_cost(build(labelled), 1, np.arange(4), np.zeros((4, 0)), decisions)
    names = {"np": np, "price": PRICE, "room": ROOM, "use": USE, "make": MAKE, "flow": FLOW}
    assert found == pytest.approx([eval(plain, names | {"demand": row}) for row in DEMAND])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("make @ price.drop('nuts')", "only one has 'nuts'"),
        ("make * price.rename({'nuts': 'nut'})", "only one has 'nuts', and only the other 'nut'"),
        ("make * price.iloc[:1]", "only one has 'bolts', 'axles'"),
        ("make * price.reset_index(drop=True)", "only the other '0', '1', '2'"),
        ("make * price.rename({'nuts': 'bolts'})", "repeats 'bolts'"),
        ("make * price.reindex(['bolts', 'nuts', 'x'])", "NaN at [x]"),
        ("make['bolt']", "unknown label 'bolt'. Did you mean 'bolts'?"),
        ("make['bolts':'nuts']", "give a list of labels"),
        ("make['bolts', 'nuts']", "more parts than"),
        ("m.variable('w', 2)['bolts']", "has no labels"),
        ("use.mul(make, axis=1)", "pandas would take this expression by position"),
        ("flow[use > 2].sum()", "go by position here"),
        ("make[demand > 2]", "a mask cannot depend on the data"),
        ("flow * use.stack()[1:]", "only one has 'south,axles'"),
        ("use @ make", "write x @ frame.T"),
        ("room @ flow @ price", "x.T @ series"),
        ("m.variable('w', SITES, upper=price)", "the labels differ"),
        ("m.state('w', SITES, initial={'north': 1})", "only one has 'south'"),
        ("m.state('w', SITES[:: 1 - 2 * m.stage]).after.sum()", "had other labels"),
        ("m.variable('w', ['a', 'b', 'a'])", "repeat 'a'"),
        ("m.variable('w', ['1', 1])", "repeat '1'"),
        ("m.variable('w', set(SITES))", "sort them"),
        ("m.variable('w', 'north')", "or labels such as"),
        ("m.variable('w', price)", "give its .index"),
        ("m.variable('w', ['a', None])", "has the label None"),
        ("m.variable('w', ['a', ' '])", "has the label ' '"),
        ("m.variable('w', [object()])", "give text, numbers or dates"),
        ("m.variable('w', ['a\\nb'])", "line break"),
        ("m.variable('w', (['a,b', 'a'], ['c', 'b,c']))", "two elements would be called w[a,b,c]"),
        ("m.variable('w', range(1, 4))[0]", "unknown label '0'"),
        # Each of these takes the data's order for the variable's.
        ("demand[0] * make[0]", "in another order"),
        ("sum(d * x for d, x in zip(demand, make))", "in another order"),
        ("(demand * [1, 2, 3]) @ make", "in another order"),
        ("make.reshape(3) @ price", "in another order"),
        ("np.stack([make, demand]).sum()", "go by position here"),
        ("np.average(make, weights=price)", "go by position here"),
        ("np.array(demand)[0] * make[0]", "in another order"),
    ],
)
def test_mistake(line, message):
    with pytest.raises(sbound.InputError, match=rf"^model.py, line 2: .*{re.escape(message)}"):
        build(line)


def test_functions_that_get_plain_arrays_need_one_order():
    with pytest.raises(
        sbound.InputError, match=r"'demand', in the functions given to Problem.*another order"
    ):
        build("make.sum()", inequalities=lambda sub: None)


@pytest.mark.parametrize(
    ("shape", "key", "names"),
    [
        (("a b", "c,d", "[é]"), "[é]", ["x[a b]", "x[c,d]", "x[[é]]"]),
        (range(2030, 2032), 2031, ["x[2030]", "x[2031]"]),
        (pd.Index([2, 0.0, 1]), 1, ["x[2]", "x[0]", "x[1]"]),
        ([("a", 1), ("b", 2)], ("b", 2), ["x[a,1]", "x[b,2]"]),
        (pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]), ("b", 2), ["x[a,1]", "x[b,2]"]),
        (pd.date_range("2030-01-01", periods=1), datetime.date(2030, 1, 1), ["x[2030-01-01]"]),
        (np.array(["2030-01-01T06"], "M8[ns]"), pd.Timestamp("2030-01-01 06:00"), ["x[2030-01-01T06:00:00]"]),
        ((["n"], 2), ("n", 1), ["x[n,0]", "x[n,1]"]),
        (pd.Series(["p", "q"]), -1, ["x[p]", "x[q]"]),
        ([1, 2], (0, 1), ["x[0,0]", "x[0,1]"]),
    ],
)
def test_kinds_of_label(shape, key, names):
    (root,) = sbound.Problem(
        lambda m: m.minimize(m.variable("x", shape)[key]), sbound.SeededTree([])
    ).templates
    assert root.variables.labels() == names
    assert root.cost.constant.tolist() == [0] * (len(names) - 1) + [1]


def shop(labelled):
    def stage(m):
        price = GIVEN["price"] if labelled else PRICE
        revenue = price @ m.data.demand  # before any variable has shown that the model uses labels
        products = PRODUCTS if labelled else 3
        stock = m.state("stock", products, initial=price, upper=2 * price)
        make = m.integer("make", products)
        m.add(m.data.demand == stock.before + make - stock.after, "balance")
        ends = pd.DataFrame({"none": 0, "all": 30 * price}) if labelled else np.outer(price, [0, 30])
        bill = m.piecewise("bill", make, [0, 10], ends)
        m.maximize(revenue - bill.sum() - price @ m.past("make", initial=price))

    plain = sbound.IndependentTree([{"demand": DEMAND}], root={"demand": DEMAND[0]})
    return sbound.Problem(stage, TREE if labelled else plain)


def test_a_whole_model_has_the_numbers_of_its_plain_twin():
    labelled, plain = shop(True), shop(False)
    for stage, nodes in enumerate([np.arange(1), np.arange(4)]):
        for found, expected in zip(labelled.numbers(stage, nodes), plain.numbers(stage, nodes), strict=True):
            assert found == pytest.approx(expected)
    assert labelled.templates[1].rows.labels()[:2] == ["balance[bolts]", "balance[nuts]"]
    assert "bill_fill[axles,0]" in labelled.templates[1].variables.labels()


def test_a_model_without_labels_takes_pandas_by_position():
    def problem(convert):
        price, other = convert(GIVEN["price"]), convert(pd.Series(PRICE, [3, 2, 1]))

        def stage(m):
            x = m.variable("x", 3, upper=other)
            m.add(x >= m.data.demand[1] + m.data.fixed, "row")
            m.minimize(price @ x + x @ other)

        return sbound.Problem(stage, sbound.SeededTree([2], demand=stats.norm(other, 1), fixed=price))

    given, plain = problem(lambda series: series), problem(np.array)
    assert describe(given)["fingerprint"] == describe(plain)["fingerprint"]
    assert given.templates[0].rows.labels()[0] == "row[0]"
    assert given.with_tree(plain.tree).tree is plain.tree


@pytest.mark.parametrize(
    "cost",
    [
        "(m.data.demand * price) @ x",
        "price @ m.data.demand + x[0]",
        "(x + m.data.demand).sum() + price @ x",
        "(price * m.data.demand).sum()",
    ],
)
def test_but_warns_of_two_orders(cost):
    def stage(m):
        m.minimize(eval(cost, {"m": m, "x": m.variable("x", 3), **GIVEN}))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sbound.Problem(stage, TREE)
    (message,) = (str(each.message) for each in caught if each.category is sbound.InputWarning)
    assert "has the order" in message and "declare the variables with labels" in message


SERIES, COLUMNS = FRAME.iloc[0], FRAME.to_dict("list")
TREES = {
    "frame of fields": lambda: sbound.IndependentTree(
        [pd.concat({"demand": FRAME}, axis=1)], root={"demand": SERIES}
    ),
    "dictionary": lambda: sbound.IndependentTree([{"demand": COLUMNS}], root={"demand": SERIES.to_dict()}),
    "records": lambda: sbound.IndependentTree(
        [{"demand": [SERIES.to_dict(), SERIES[::-1].to_dict()]}], random_start=True
    ),
    "constant": lambda: sbound.SeededTree([2], demand=SERIES),
    "seeded": lambda: sbound.SeededTree(
        [2], demand=stats.uniform(SERIES, 1e-12), root={"demand": SERIES[::-1]}
    ),
    "parameters": lambda: sbound.SeededTree(
        [2], demand=stats.norm(SERIES.to_dict(), (SERIES[::-1] * 1e-12).to_dict())
    ),
    "function": lambda: sbound.SeededTree(
        [2], demand=lambda d: {p: v + 0 * d.branch for p, v in SERIES.items()}
    ),
    "continuous": lambda: sbound.ContinuousTree([{"demand": stats.norm(SERIES, 1)}], {"demand": SERIES}),
    "explicit": lambda: sbound.ExplicitTree(
        [None, 0, 0, 0], [1, 0.5, 0.25, 0.25], demand=FRAME.iloc[[0, 0, 1, 2]]
    ),
    "by node": lambda: sbound.ExplicitTree(
        [None, "a"], [1, 1], names=["a", "b"], demand={"b": SERIES, "a": 2 * SERIES}
    ),
    "markovian": lambda: sbound.MarkovianTree(
        [[{"demand": FRAME[:2]}, {"demand": FRAME[2:]}]] * 2, np.eye(2), initial=0
    ),
    "cyclic": lambda: sbound.CyclicTree(TREE, discount=0.5),
}


@pytest.mark.parametrize("kind", TREES)
def test_every_tree_hands_on_its_labels(kind):
    problem = build("demand @ make", TREES[kind]())
    assert problem.numbers(1, np.arange(1)).cost[0, :3] == pytest.approx(DEMAND[0])
    if kind == "continuous":
        assert sbound.discretize(problem, "quadrature", 8).tree.layout(1).labels()[0] == "demand[axles]"


@pytest.mark.parametrize(
    "tree",
    [
        lambda: sbound.SeededTree([2], demand=stats.norm(SERIES, GIVEN["price"])),
        lambda: sbound.SeededTree([2], demand=SERIES.rename({"nuts": "bolts"})),
        lambda: sbound.SeededTree([2], demand=lambda d: d.draw(stats.norm(SERIES, 1))),
        lambda: sbound.SeededTree([2], base=SERIES, demand=lambda d: 2 * d.data.base),
        lambda: sbound.SeededTree([2], demand=lambda d: d.parent("demand"), root={"demand": SERIES}),
        lambda: sbound.ContinuousTree([{"demand": stats.norm(SERIES, GIVEN["price"])}], {"demand": SERIES}),
        lambda: sbound.IndependentTree([{"demand": [SERIES, SERIES[::-1]]}], random_start=True),
        lambda: sbound.IndependentTree(
            [{"demand": FRAME, "probability": pd.Series([0.1, 0.2, 0.3, 0.4])[::-1]}], random_start=True
        ),
        lambda: sbound.MarkovianTree([[{"demand": FRAME}, {"demand": FRAME[PRODUCTS]}]], [], initial=0),
        lambda: sbound.ExplicitTree([None, 0], [1, 1], names=[0, 1], demand=FRAME.iloc[[1, 0]]),
    ],
)
def test_what_a_tree_took_by_position_is_refused(tree):
    with pytest.raises(sbound.InputError, match="by position here"):
        build("demand @ make", tree())


def test_a_series_that_was_meant_as_an_array_earns_a_warning():
    with pytest.warns(sbound.InputWarning, match="read as its outcomes"):
        build("(demand * make).sum()", sbound.IndependentTree([{"demand": SERIES}], root={"demand": 1}))


def test_another_tree_must_have_the_same_order():
    with pytest.raises(sbound.InputError, match="same fields in the same order"):
        build("demand @ make").with_tree(sbound.SeededTree([2], demand=GIVEN["price"]))
