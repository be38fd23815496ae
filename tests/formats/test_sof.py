"""StochOptFormat files give the optimum of their literal reading, or are refused by name."""

import contextlib
import gzip
import json
import math
import os
import random
import warnings

import pytest

import sbound
from sbound.formats.sof import stages
from tests.formats.sof_samples import SHAPES, as_first_version, constraint, function, optimum, random_document
from tests.intervals import sides

SEEDS = range(*map(int, os.environ.get("SBOUND_TEST_SEEDS", "2:5").split(":")))


@pytest.fixture
def load(tmp_path):
    def load(document):
        (tmp_path / "a.sof.json").write_text(json.dumps(document))
        return sbound.load(tmp_path / "a.sof.json")

    return load


def solved(problem):
    return sbound.bound(problem, "extensive", gap=1e-8, workers=1).upper


def seller():
    """Buy at 1, then sell at 3 up to a demand of 2 or 6. Buying 6 earns 3 * (0.5 * 2 + 0.5 * 6) - 6 = 6."""

    def subproblem(names, objective, rows):
        return {
            "state_variables": {"stock": {"in": "had", "out": "has"}},
            "random_variables": [name for name in names if name == "demand"],
            "subproblem": {
                "variables": [{"name": name} for name in ["had", "has", *names]],
                "objective": {"sense": "max", "function": objective},
                "constraints": rows,
            },
        }

    limits = [constraint(function(sell=1, **{most: -1}), "LessThan", upper=0) for most in ("had", "demand")]
    return {
        "version": {"major": 1, "minor": 0},
        "root": {"state_variables": {"stock": 0}, "successors": {"buy": 1}},
        "nodes": {
            "buy": {"subproblem": "buy", "successors": {"sell": 1}},
            "sell": {
                "subproblem": "sell",
                "realizations": [{"probability": 0.5, "support": {"demand": each}} for each in (2, 6)],
            },
        },
        "subproblems": {
            "buy": subproblem([], function(has=-1), [constraint("has", "GreaterThan", lower=0)]),
            "sell": subproblem(["sell", "demand"], function(sell=3), limits),
        },
    }


def changed(path, value):
    document = holder = seller()
    *above, last = (int(key) if key.isdigit() else key for key in path.split("/"))
    for key in above:
        holder = holder[key]
    holder[last] = value
    return document


ROW = "subproblems/sell/subproblem/constraints/1"
OUTCOME = "nodes/sell/realizations/1"


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_graph_has_the_optimum_of_its_literal_reading(load, shape, seed):
    document = random_document(seed, shape)
    problem, best = load(as_first_version(document) if seed % 2 else document), optimum(document)
    assert solved(problem) == pytest.approx(best, abs=1e-5)
    independent = shape in ("linear", "discounted")
    assert isinstance(problem.tree, sbound.IndependentTree) or not independent
    nested = (sbound.Sddip if independent else sbound.Cuts)(layer_depth=1, passes=1, cut_families=["benders"])
    method = nested if seed % 3 else sbound.Groups(block_size=4, starts=1, completion="none")
    result = sbound.bound(problem, method, workers=1)
    relaxed, policy = sides(result)
    sign = 1 if result.sense == "min" else -1
    assert sign * relaxed <= sign * best + 1e-5
    if seed % 3:  # the groups were asked for no policy
        assert sign * policy >= sign * best - 1e-5


def vector(kind, **keys):
    terms = [{"output_index": 2, "scalar_term": term} for term in function(sell=1, demand=-1)["terms"]]
    body = {"type": "VectorAffineFunction", "terms": terms, "constants": [0, 1]}
    return {"function": body, "set": {"type": kind, **keys}}


@pytest.mark.parametrize(
    ("path", "value", "best"),
    [
        ("name", "seller", 6),
        ("nodes/buy/successors/sell", 0.5, 1),
        ("root/successors/buy", 0.5, 3),
        ("nodes/sell/successors", {"buy": 0}, 6),
        (ROW, vector("Nonpositives", dimension=2), 4),
        (ROW, vector("HyperRectangle", lower=[0, -1e30], upper=[0, 3]), 10),
        (ROW, constraint(function(0, [("demand", "demand", -0.5)], sell=1), "LessThan", upper=0), 6),
        ("subproblems/sell/subproblem/objective", {"sense": "feasibility"}, 0),
    ],
)
def test_closed_forms(load, path, value, best):
    assert solved(load(changed(path, value))) == pytest.approx(best, abs=1e-6)


def test_a_fixed_variable_may_multiply_another(load):
    document = changed(ROW, constraint(function(0, [("sell", "has", 1)], demand=-2), "LessThan", upper=0))
    document["subproblems"]["sell"]["subproblem"]["constraints"].append(constraint("has", "EqualTo", value=2))
    assert solved(load(document)) == pytest.approx(6)


def test_edges_that_look_rounded_are_still_a_discount_with_a_warning(load):
    document = changed("nodes/buy/successors", {"sell": 0.66, "again": 0.33})
    document["nodes"]["again"] = document["nodes"]["sell"]
    with pytest.warns(sbound.InputWarning, match="discount"):
        assert solved(load(document)) == pytest.approx(0.99 * 12 - 6)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    ],
)
def test_however_it_was_saved(tmp_path, save):
    (tmp_path / "A.SOF.JSON").write_bytes(save(json.dumps(seller(), indent=1, sort_keys=True)))
    assert solved(sbound.load(tmp_path / "A.SOF.JSON")) == pytest.approx(6)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("nodes/sell/successors", {"buy": 1}, r"\$.nodes.buy: the cycle buy -> sell -> buy has no discount"),
        ("nodes/buy/successors", {"sel": 1}, r"\$.nodes.buy.successors: there is no node 'sel'"),
        ("nodes/buy/successors", {}, r"\$.nodes.sell: no edge leads"),
        ("nodes/sell/sucessors", {}, "'sucessors' is unknown. Did you mean 'successors'"),
        ("nodes/sell/subproblem", "sale", "no subproblem 'sale'"),
        ("nodes/sell/realizations", [], "'demand' has no values"),
        ("root/successors", {"buy": 0.7, "sell": 0.7}, "root.successors: the probabilities sum to 1.4"),
        ("root/state_variables", {}, "reads the state 'stock'"),
        ("version/major", 2, "version 2.0 is not supported"),
        (f"{OUTCOME}/probability", 0.4, "realizations: the probabilities sum to 0.9"),
        (f"{OUTCOME}/probability", -0.5, r"realizations\[1\].probability"),
        (f"{OUTCOME}/support/demand", math.nan, r"realizations\[1\].support.demand: found nan"),
        (f"{OUTCOME}/support/demand", "6", "expected a number"),
        (f"{OUTCOME}/support/price", 1, "no random variable 'price'"),
        (f"{OUTCOME}/support", {}, "'demand' is missing"),
        (f"{ROW}/set/type", "SecondOrderCone", r"constraints\[1\].set: the set SecondOrderCone is not"),
        (f"{ROW}/set/type", "Integer", "only a variable"),
        (f"{ROW}/function/type", "ScalarNonlinearFunction", "ScalarNonlinearFunction is not supported"),
        (f"{ROW}/function", function(0, [("sell", "had", 1)]), "'sell' and 'had' is quadratic"),
        (f"{ROW}/function", function(sale=1), r"terms\[0\].variable: there is no variable 'sale'"),
        (ROW, constraint("demand", "LessThan", upper=5), "6 breaks"),
        (ROW, vector("Zeros", dimension=3), "dimension 3"),
        ("subproblems/sell/subproblem/objective/sense", "min", "use one in all"),
    ],
)
def test_a_fault_is_named_with_its_place(load, path, value, message):
    with pytest.raises(sbound.InputError, match=rf"a\.sof\.json, at .*{message}"):
        load(changed(path, value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(seller(), indent=1)[:400], r"line \d+, column \d+"),
        (json.dumps(seller()).replace('"sell": 1}', '"sell": 1, "sell": 0}'), "'sell' occurs twice"),
        ("[" * 100_000, "nested too deeply"),
        ('{"version": {"major": 1, "minor": 2}, "variables": []}', "not StochOptFormat"),
    ],
    ids=["cut short", "repeated key", "deep", "one model"],
)
def test_damaged_json(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(sbound.InputError, match=message):
        sbound.load(tmp_path / "a.json")


@pytest.mark.parametrize("limit", ["MAX_STAGES", "MAX_ITEMS"])
def test_limits(load, monkeypatch, limit):
    monkeypatch.setattr(stages, limit, 2)
    with pytest.raises(sbound.InputError, match=r"a\.sof\.json.*limit"):
        load(seller())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mutated_file_loads_or_is_refused(load, seed):
    rng, clean = random.Random(seed), random_document(seed, "acyclic")
    text = json.dumps(as_first_version(clean) if seed % 2 else clean)
    for _ in range(25):
        holders = [document := json.loads(text)]
        places = []
        for holder in holders:
            for key in holder if isinstance(holder, dict) else range(len(holder)):
                places.append((holder, key))
                holders += [holder[key]] if isinstance(holder[key], dict | list) else []
        (holder, key), (other, its_key) = rng.choices(places, k=2)
        odd = [
            None,
            True,
            0,
            -1,
            1e300,
            math.inf,
            "",
            "d",
            "1,0",
            [],
            {},
            json.loads(json.dumps(other[its_key])),
        ]
        if rng.random() < 0.3:
            del holder[key]
        else:
            holder[key] = rng.choice(odd)
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(sbound.InputError):
            load(document)


def test_the_corpus(corpus):
    vendor, expansion, vehicles = (
        sbound.load(next((corpus / f"sof_{name}").iterdir()))
        for name in ("news_vendor", "generation_expansion", "vehicle_location")
    )
    assert solved(vendor) == pytest.approx(5)
    assert isinstance(vehicles.tree, sbound.IndependentTree) and vehicles.tree.scenarios == 51**10
    result = sbound.bound(
        expansion,
        sbound.Sddip(layer_depth=1, passes=1, cut_families=["benders"], evaluation="walk"),
        workers=1,
    )
    assert 2.07e6 < result.lower - 0.01 < 2079457.1108 < result.upper + 0.01 < 2.09e6
