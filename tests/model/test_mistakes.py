"""What a newcomer might type gets one message, with the line, the cause and the fix."""

import math
import re

import numpy as np
import pytest
from scipy.stats import uniform

import sbound

TREE = sbound.SeededTree([2, 2], demand=uniform(1, 5))


def build(line):
    def stage(m):
        names = {"x": m.variable("x"), "y": m.variable("y", 3), "s": m.state("s"), "d": m.data.demand}
        m.minimize(names["x"])
        exec(
            compile(f"\n{line}", "model.py", "exec"),
            {"m": m, "np": np, "math": math, "uniform": uniform} | names,
        )

    return sbound.Problem(stage, TREE)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x * y", "product of two variables is non-linear"),
        ("y @ y", "non-linear"),
        ("x * s.after", "non-linear"),
        ("x**2", "non-linear"),
        ("d / x", "non-linear"),
        ("abs(x)", "non-linear"),
        ("x // 2", "non-linear"),
        ("np.maximum(x, 0)", "non-linear"),
        ("np.max(y)", "non-linear"),
        ("np.prod(y)", "non-linear"),
        ("np.where(x, 1, 2)", "m.binary"),
        ("np.where(x >= 1, 1, 2)", "a row, not a number"),
        ("m.data.demnd", "unknown data field 'demnd'. Did you mean 'demand'?"),
        ("max(x, 0)", "cannot be applied to variables"),
        ("m.add(x < 1)", "use <=, >= or =="),
        ("m.add(x != 1)", "use <=, >= or =="),
        ("max(d, 0)", "numpy.maximum"),
        ("math.sqrt(d)", "has no value"),
        ("range(d)", "has no value"),
        ("1 if d >= 2 else 0", "numpy.where"),
        ("m.add(0 <= x <= 3)", "two rows"),
        ("m.add(x <= 3, x >= 1)", "as a list"),
        ("m.add(x + 1)", "takes a comparison"),
        ("m.add(1 <= 0)", "not False"),
        ("m.add(x <= 1, 'a'); m.add(x <= 2, 'a')", "two rows are named 'a'"),
        ("m.add(y <= [1, 2])", "shapes (3,) and (2,) do not fit"),
        ("y @ [1, 2]", "do not fit a matrix product"),
        ("x + [x, y]", "numpy.hstack"),
        ("x + s", ".before or .after"),
        ("2 * s", ".before or .after"),
        ("m.add(s != 1)", ".before or .after"),
        ("s.after = s.before + x", "m.add(state.after == ...)"),
        ("y[0] = 1", "m.add(x[i] == value)"),
        ("x + uniform(0, 1)", "Give a distribution to the tree"),
        ("x + math.nan", "NaN"),
        ("m.minimize(y)", ".sum()"),
        ("m.maximize(x)", "both minimises and maximises"),
        ("m.variable('x')", "two variables are named 'x'"),
        ("m.variable(3)", "name comes first"),
        ("m.variable('w', 2.5)", "Limits go in lower= and upper="),
        ("m.variable('w', upper=None)", "math.inf"),
        ("m.variable('w', upper=x)", "write it as a row"),
        ("m.variable('w', 2, upper=[1, 2, 3])", "has shape (2,)"),
        ("m.state('w', initial=None)", "finite number"),
        ("m.state('w', 2, initial=[1, 2, 3])", "its initial value (3,)"),
        ("m.state('w', m.stage + 1)", "had shape (1,) and now has (2,)"),
        ("m.past('x', 0)", "at least 1"),
        ("m.past('xx')", "stage 0 has no variable 'xx'"),
        ("m.past('y', initial=[1, 2])", "its initial value (2,)"),
        ("m.past('w', initial=1).sum(); m.variable('w', 2)", "declare 'w' before m.past"),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_mistake(line, message):
    with pytest.raises(sbound.InputError, match=rf"^model.py, line 2: stage \d: .*{re.escape(message)}"):
        build(line)


def test_a_comparison_that_is_never_added_earns_one_warning():
    with pytest.warns(sbound.InputWarning, match=r"model.py, line 2: .*m.add") as caught:
        build("s.after == s.before + x")
    assert len(caught) == 1


def test_a_misspelt_past_variable_is_caught_even_if_the_lag_outruns_the_tree():
    with pytest.raises(sbound.InputError, match="no stage declares"):
        build("m.past('xx', 9)")


@pytest.mark.filterwarnings("ignore:.*no row ties")
def test_data_that_gives_no_number_names_its_node():
    with pytest.raises(sbound.InputError, match=r"node 0 \(stage 0\) has a row limit of nan"):
        sbound.bound(build("m.add(x >= np.log(-d))"), workers=1)


def test_an_expression_cannot_outlive_its_stage():
    kept = []

    def stage(m):
        kept.append(m.variable("x"))
        m.minimize(kept[0])

    with pytest.raises(sbound.InputError, match=r"stage 1: .*m.state or m.past"):
        sbound.Problem(stage, TREE)


@pytest.mark.parametrize(
    ("stage", "tree", "message"),
    [
        (lambda m: None, TREE, "no objective"),
        (lambda m: 2 * m.variable("x"), TREE, "pass it to m.minimize"),
        ([lambda m: None] * 2, TREE, "2 stage functions for a tree of 3"),
        (TREE, lambda m: None, "a stage function and then a tree"),
        (lambda m: m.minimize(m.data.d), sbound.IndependentTree([{"d": [1, 2]}]), "root="),
    ],
)
def test_problem(stage, tree, message):
    with pytest.raises(sbound.InputError, match=message):
        sbound.Problem(stage, tree)
