"""A model's own policy counts only once the checker has accepted it."""

import numpy as np
import pytest

import sbound

TREE = sbound.ExplicitTree([None, 0, 0, 1, 1], [1, 0.25, 0.75, 0.5, 0.5], demand=[2, 4, 1, 3, 6])


def stage(m):
    stock = m.state("stock", initial=1, upper=50)
    make, setup = m.variable("make"), m.binary("setup")
    m.add(stock.before + make - stock.after == m.data.demand, "balance")
    m.add(make <= 1e6 * setup, "setup")
    m.minimize(make + 10 * setup + stock.after + 100)


def just_in_time(nodes):
    return {"stock": 0, "make": nodes.data.demand - nodes.before.stock, "setup": 1}


def run(policy, stage=stage, tree=TREE):
    method = sbound.Groups(block_size=1, completion="none")
    return sbound.bound(sbound.Problem(stage, tree, policy=policy), method, workers=1)


def test_its_cost_is_recomputed_from_the_model():
    result = run(just_in_time)
    assert result.upper == pytest.approx(111 + 0.25 * 114 + 0.75 * 111 + 0.125 * 113 + 0.125 * 116)
    assert result.first_stage == {"stock": 0, "make": 1, "setup": 1}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"setup": 0}, "row 'setup'"),
        ({"setup": 6e-6}, "integer variable 'setup'"),
        ({"setup": 2}, "variable 'setup' is 2"),
        ({"make": 0}, "row 'balance'"),
        ({"make": 5.999}, "row 'balance'"),
        ({"make": 0, "stock": -6, "setup": 0}, "variable 'stock' is -6"),
        ({"make": 66, "stock": 60}, "variable 'stock' is 60"),
        ({"make": np.nan}, "variable 'make' is nan"),
        ({"make": np.inf}, "variable 'make' is inf"),
    ],
)
def test_cheating_at_one_leaf_forfeits_the_policy(change, complaint):
    def cheat(nodes):
        honest = just_in_time(nodes)
        return honest | {
            key: np.where(nodes.data.demand == 6, new, honest[key]) for key, new in change.items()
        }

    result = run(cheat)
    assert result.upper is None
    assert result.lower is not None
    assert f"node 4 (stage 2), {complaint}" in result.notes[0]


@pytest.mark.parametrize("target", ["data", "before"])
def test_overwriting_its_inputs_does_not_fool_the_checker(target):
    def forge(nodes):
        if target == "data":
            nodes.data.demand[:] = nodes.before.stock
        else:
            nodes.before.stock[:] = nodes.data.demand
        return just_in_time(nodes)

    assert run(forge).upper is None
    assert run(just_in_time).first_stage["make"] == 1


def test_a_row_of_tiny_numbers_still_binds():
    def tiny(m):
        make = m.variable("make")
        m.add(1e-8 * make >= 1e-8 * m.data.demand)
        m.minimize(make)

    assert run(lambda nodes: {"make": 0}, tiny).upper is None


def test_it_reads_what_was_carried_from_older_stages():
    def delayed(m):
        order, arrived = m.variable("order", 2), m.variable("arrived", 2)
        m.add([order >= [1, 2] * m.data.demand, arrived == m.past("order", 2, initial=[5, 7])])
        m.minimize(arrived.sum())

    def policy(nodes):
        return {"order": np.outer(nodes.data.demand, [1, 2]), "arrived": nodes.past("order", 2)}

    assert run(policy, delayed).upper == pytest.approx(12 + 12 + 0.25 * 6)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda nodes: None, "return a dictionary"),
        (lambda nodes: {"make": 1, "setup": 1}, "no value for 'stock'"),
        (lambda nodes: just_in_time(nodes) | {"stok": 0}, "Did you mean 'stock'"),
        (lambda nodes: just_in_time(nodes) | {"make": [1, 2, 3]}, "one leading entry per node"),
        (lambda nodes: nodes.data.price, r"test_model_policy.py, line \d+: .*unknown data field 'price'"),
        (lambda nodes: nodes.past("make"), "only if the stage function does"),
    ],
)
def test_mistakes(policy, message):
    with pytest.raises(sbound.InputError, match=message):
        run(policy)
