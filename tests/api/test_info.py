"""`info` names the methods that apply, poor scaling and unbounded states."""

import json
import math

import pytest

import sbound
from sbound.api.bound import METHODS


def plant(big_m=50.0, price=3.0, waste=1.0, most=40.0, demand=(5.0, 9.0)):
    """Stage 2 reads the root's stock, so stage 1 has to carry it."""

    def stage(m):
        if m.stage == 0:
            make, setup = m.variable("make"), m.binary("setup")
            m.add(make <= big_m * setup, name="open")
            m.add(m.variable("stock", upper=most) >= make)
            m.minimize(make + 7 * setup)
        elif m.stage == 2:
            buy = m.variable("buy")
            m.add(waste * m.past("stock", 2) + buy >= m.data.demand, name="serve")
            m.minimize(price * buy)

    return sbound.Problem(stage, sbound.IndependentTree([{"demand": [1]}, {"demand": demand}]))


def test_a_sound_model_has_no_warnings():
    assert sbound.info(plant()).warnings == []


def test_random_numbers_that_come_near_zero_are_no_poor_scaling():
    info = sbound.info(sbound.load("mls-10-7"))
    assert info.ranges["costs"][0] < 1e-3
    assert info.warnings == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"big_m": 1e7}, "an integer has the coefficient 1e+07 ('setup' in row 'open', stage 0)"),
        ({"price": 1e-8}, "costs range from 1e-08 ('buy', stage 2) to 7 ('setup', stage 0)"),
        ({"waste": 1e-7}, "matrix entries range from 1e-07 ('stock' in row 'serve', stage 2) to 50"),
        ({"most": 1e12}, "bounds reach 1e+12 ('stock', stage 0)"),
        ({"demand": (1e-12, 1e10)}, "row limits reach 1e+10 (row 'serve', stage 2)"),
        ({"most": math.inf}, "stage 0 hands on in 'stock' (0 to inf)."),
    ],
)
def test_a_warning_names_the_place(change, words):
    (warning,) = sbound.info(plant(**change)).warnings
    assert words in warning


def test_a_state_that_rows_limit_is_not_unbounded():
    def stage(m):
        stock = m.state("stock", initial=0)
        m.add(stock.after == stock.before + m.variable("make", upper=m.data.capacity))
        m.minimize(stock.after)

    tree = sbound.IndependentTree([{"capacity": [1, 2]}] * 30, root={"capacity": 1})
    assert sbound.info(sbound.Problem(stage, tree)).warnings == []


def test_each_refusal_is_what_bound_says():
    problem = sbound.load("mls-30-9")
    info = sbound.info(problem)
    assert {"sddip", "extensive"} <= info.refusals.keys()
    assert sorted([*info.methods, *info.refusals]) == sorted(METHODS)
    for name, reason in info.refusals.items():
        with pytest.raises(sbound.InputError) as refusal:
            sbound.bound(problem, name, workers=1)
        assert str(refusal.value) == reason


def test_text_and_json_show_them():
    shown = str(sbound.info(plant(big_m=1e7)))
    assert all(f"\n{label} " in shown for label in ("methods", "not grid", "warning"))
    found = json.loads(json.dumps(sbound.info(sbound.load("mls-2-3")).to_dict(), allow_nan=False))
    assert "extensive" in found["methods"]
    assert ("sddip" in found["refusals"], found["warnings"]) == (True, [])
