"""Sparse matrices, tables indexed by data, opening states from data, and slips with states."""

import functools
import re
import types
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sbound
from sbound.problems.catalogue import FAMILIES
from sbound.problems.other_tree import on_table
from sbound.storage.sameness import describe
from sbound.subproblem.checker import checked_cost
from sbound.subproblem.floor import cost_floor

RNG = np.random.default_rng(0)
LEVEL, GRID, LISTED = np.array([0.5, 1.0, 2.0]), RNG.random((3, 2)), [[4, 5], [6, 7], [8, 9]]
DATA = {
    "regime": np.array([2, 0, 1]),
    "side": np.array([1, 1, 0]),
    "both": np.array([[0, 2], [1, 1], [2, 0]]),
}
TREE = sbound.IndependentTree([DATA], root={name: values[0] for name, values in DATA.items()})
Y, Z = RNG.random(3), RNG.random((3, 2))
MATRIX = np.array([[0, 2.0, -1], [0, 0, 0], [3, 0, 0], [1, 1, 1]])


BY_YEAR = {2034: 7.0, 2030: 3.0, 2032: 5.0}
SERIES = pd.Series(BY_YEAR)


def level_of(regime):
    return LEVEL[regime]


FORMULAS = [
    lambda y, z, d: LEVEL[d.regime] * y + level_of(d.side) + (2 * LEVEL)[d.regime] * LEVEL.max(),
    lambda y, z, d: GRID[d.regime] * z + GRID[d.regime, d.side] + GRID[1, d.side],
    lambda y, z, d: GRID[:, d.side] * y + LISTED[d.regime][d.side] + LISTED[0][d.side],
    lambda y, z, d: BY_YEAR[2030 + 2 * d.regime] * y + LEVEL[1 * (d.regime > 0)],
    lambda y, z, d: SERIES[2030 + 2 * d.regime] * y + SERIES[2030],
    lambda y, z, d: LEVEL[d.both] * z + GRID[d.both][:, 0],
    lambda y, z, d: y[d.regime] + z[2 - d.regime, d.side] + d.both[d.side] * y[0],
    lambda y, z, d: np.choose(d.regime, [3, 1, 2]) * y + np.choose(d.side, [y, 2 * y]),
    lambda y, z, d: np.choose(d.both, [z[0], z[1], [5, 6]]),
    lambda y, z, d: sparse.csr_array(MATRIX) @ (y * d.regime + 1) + sparse.csr_matrix(MATRIX).dot(y),
    lambda y, z, d: sparse.csc_array(MATRIX) @ z + (z.T @ sparse.csr_array(MATRIX.T)).T,
    lambda y, z, d: y @ sparse.eye_array(3) + (sparse.csr_array((3, 3)) @ y) + sparse.coo_array(LEVEL) @ y,
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_numpy_gives_the_same_on_numbers(formula):
    def total(*arguments):
        value = formula(*arguments)
        return (value * np.random.default_rng(1).normal(size=value.shape)).sum()

    problem = sbound.Problem(
        lambda m: m.minimize(total(m.variable("y", 3), m.variable("z", (3, 2)), m.data)), TREE
    )
    found = checked_cost(problem, 1, np.arange(3), np.zeros((3, 0)), np.tile(np.append(Y, Z), (3, 1)))
    nodes = [types.SimpleNamespace(**{name: rows[at] for name, rows in DATA.items()}) for at in range(3)]
    assert found == pytest.approx([total(Y, Z, node) for node in nodes])


def test_a_large_sparse_matrix_stays_sparse():
    chain = sparse.eye_array(100_000) - sparse.eye_array(100_000, k=1)

    def stage(m):
        m.add(chain @ (x := m.variable("x", 100_000)) <= 1)
        m.minimize(x.sum())

    assert len(sbound.Problem(stage, sbound.SeededTree([])).templates[0].entries) == chain.nnz


def selling(table, m):
    m.minimize(-table[m.data.regime] * m.variable("sell", upper=10))


def test_a_table_limits_the_cost_and_is_part_of_the_problem():
    one, other = (sbound.Problem(functools.partial(selling, table), TREE) for table in (LEVEL, LEVEL + 1))
    assert cost_floor(one) == pytest.approx(2 * -20)
    assert describe(one)["fingerprint"] != describe(other)["fingerprint"]


@pytest.mark.parametrize("regime", [3, -1])
def test_an_index_outside_the_table_names_its_node(regime):
    problem = sbound.Problem(functools.partial(selling, LEVEL), sbound.SeededTree([], regime=regime))
    with pytest.raises(sbound.InputError, match=r"node 0 .* indices outside a table"):
        problem.numbers(0, np.arange(1))


def test_only_the_mean_of_an_index_may_lie_between_entries():
    problem = sbound.Problem(
        lambda m: m.minimize(GRID[m.data.regime, m.data.side] + BY_YEAR[2030 + 2 * m.data.regime]), TREE
    )
    constant = problem.numbers(1, np.arange(1), np.array([[1.25, 0.5, 0, 0]])).constant
    assert constant == pytest.approx([0, 0.75, 0.25] @ GRID @ [0.5, 0.5] + 5.5)
    with pytest.raises(sbound.InputError, match=r"node 2 \(stage 1\) looks up a table between two"):
        sbound.Problem(
            functools.partial(selling, LEVEL),
            sbound.IndependentTree([{"regime": [1, 0.5]}], root={"regime": 0}),
        )


def test_an_index_between_entries_is_found_far_into_a_stage_and_in_another_table():
    tree = sbound.IndependentTree([{"regime": [1] * 4999 + [0.5]}], root={"regime": 0})
    with pytest.raises(sbound.InputError, match=r"node 5000 .* between two"):
        sbound.Problem(functools.partial(selling, LEVEL), tree)
    table = pd.DataFrame({"node": ["r", "a"], "parent": ["", "r"], "probability": 1, "regime": [1, 0.5]})
    problem = sbound.Problem(functools.partial(selling, LEVEL), sbound.SeededTree([1], regime=1))
    with pytest.raises(sbound.InputError, match="between two"):
        on_table(problem, table, built_in=False)


def test_keys_are_never_taken_for_positions():
    def costs(stage, tree=TREE):
        return sbound.Problem(stage, tree).numbers(1, np.arange(tree.widths[1])).constant.ravel().tolist()

    fee = {True: 5, False: 1}
    assert costs(lambda m: m.minimize(fee[m.data.regime > 0])) == [5, 1, 5]
    with pytest.raises(sbound.InputError, match=re.escape("the key 1.5")):
        costs(lambda m: m.minimize(np.choose(m.data.side, pd.Series([7, 8, 9], index=[1, 1.5, 0]))))
    tree = sbound.SeededTree([1], key=1, price=pd.Series([7, 8], index=[1, 2]))
    assert costs(lambda m: m.minimize(m.data.price[m.data.key] + 10 * m.data.price[1]), tree) == [77]


def test_a_function_that_keeps_a_count_is_right_or_refused_when_it_runs_again():
    discount = 1.0

    def stage(m, starts_afresh):
        nonlocal discount
        discount = 1.0 if starts_afresh and m.stage == 0 else discount / 2
        m.minimize(discount * LEVEL[m.data.regime] if m.stage else 0)

    problem = sbound.Problem(functools.partial(stage, starts_afresh=True), TREE)
    assert problem.numbers(1, np.arange(3)).constant.ravel() == pytest.approx(LEVEL[DATA["regime"]] / 2)
    with pytest.raises(sbound.InputError, match="stage 1 comes out differently each time"):
        sbound.Problem(functools.partial(stage, starts_afresh=False), TREE)


def test_stage_functions_still_share_a_list_when_they_are_copied():
    rates = [1.0, 1.0, 1.0]

    def first(m):
        rates[2] = 4.0
        m.minimize(rates[m.data.regime])

    problem = sbound.Problem([first, lambda m: m.minimize(rates[m.data.regime])], TREE)
    assert problem.numbers(1, np.arange(3)).constant.ravel().tolist() == [4, 1, 1]


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (lambda m: np.ones(3)[m.data.regime], "numpy.choose(m.data.regime, table)"),
        (lambda m: [1, 2, 3][m.data.regime], "numpy.choose(m.data.regime, table)"),
        (lambda m: {0: 1}[m.data.regime], "numpy.choose(m.data.regime, table)"),
        (lambda m: pd.Series(LEVEL)[m.data.regime], "numpy.choose(m.data.regime, table)"),
        (lambda m: m.minimize(BY_YEAR[2030 + m.data.regime]), "between two of its entries"),
        (lambda m: LEVEL[m.integer("x")], "an index holds a variable"),
        (lambda m: GRID[:, m.data.both], "transpose the table"),
        (lambda m: sparse.eye_array(2) @ m.variable("x", 3), "do not fit a matrix product"),
        (lambda m: sparse.csr_matrix(np.eye(2)) * m.variable("x", 2), "Multiply by it with @"),
        (lambda m: m.state("s", initial=m.variable("x")), "holds a variable"),
        (lambda m: m.state("s", initial="regim"), "Did you mean 'regime'?"),
        (lambda m: m.stage and m.state("s", initial="regime"), "from stage 0 on"),
    ],
)
def test_mistake(stage, message):
    with pytest.raises(sbound.InputError, match=re.escape(message)):
        sbound.Problem(stage, TREE)


@pytest.mark.parametrize("initial", [lambda m: "opening", lambda m: 0 if m.stage else abs(m.data.opening)])
def test_the_opening_state_follows_the_tree(initial):
    def stage(m):
        stock, make = m.state("stock", initial=initial(m)), m.variable("make")
        m.add(stock.after == stock.before + make - m.data.demand)
        m.minimize(make)

    def just_in_time(nodes):
        left = nodes.before.stock - nodes.data.demand
        return {"make": np.maximum(-left, 0), "stock": np.maximum(left, 0)}

    def tree(opening):
        return sbound.SeededTree([2], demand=10, root={"opening": opening, "demand": 5})

    problem = sbound.Problem(stage, tree(3), policy=just_in_time).with_tree(tree(7))
    assert sbound.bound(problem, "extensive", workers=1).lower == pytest.approx(5 + 10 - 7)
    simulated = sbound.simulate(problem, ["model"], replications=2, workers=1)
    assert simulated.policies["model"].estimate["mean"] == pytest.approx(5 + 10 - 7)


def warnings_of(build):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build()
    return [str(each.message) for each in caught]


BALANCE = "m.add(s.after == s.before + x - 1)"


@pytest.mark.parametrize(
    ("names", "body", "message"),
    [
        ("stock stok stok", BALANCE, "'stok' first appears at stage 1, where 'stock' is missing"),
        ("stock stok stock", BALANCE, "'stok' first appears at stage 1"),
        ("stock stock Stock", BALANCE, "'Stock' first appears at stage 2"),
        ("s s", "m.add(s.before + x >= 1)", "its .after is in no row"),
        ("s s s", "m.add(s.before + x >= 1); m.stage or m.minimize(s.after)", "its .after is in no row"),
        ("s s s", "m.add(s.after == x - 1)", "its .before is never used"),
        ("s s s", BALANCE, None),
        ("plant1 plant2 plant3", BALANCE, None),
        ("stock cash cash", BALANCE, None),
        ("stock_a stock_b stock_a stock_b", BALANCE, None),
        ("order order order", "m.add(s.before + x >= 1); m.minimize(s.after)", None),
        ("on on on", "m.add(x <= s.before); m.minimize(s.before)", None),
        ("s s s", "m.add(s.after == x); m.add(m.past('s', 2) <= 1)", None),
    ],
)
def test_slips_with_states(names, body, message):
    def stage(m):
        s, x = m.state(names.split()[m.stage]), m.variable("x")
        exec(body, {"m": m, "s": s, "x": x})
        m.minimize(x)

    found = warnings_of(lambda: sbound.Problem(stage, sbound.SeededTree([1] * (len(names.split()) - 1))))
    assert len(found) == bool(message)
    assert all(message in each and f"{__file__}, line" in each for each in found)


EXAMPLES = [str(path) for path in sorted((Path(__file__).parents[2] / "examples").glob("*.py"))]


@pytest.mark.parametrize("source", [*(family.example for family in FAMILIES.values()), *EXAMPLES])
def test_no_false_alarm(source):
    assert warnings_of(lambda: sbound.load(source)) == []
