"""StochOptFormat's cycles and discounts, as a policy graph."""

import copy
import json

import numpy as np
import pytest

import sbound
from sbound.trees.graph import policy_graph
from tests.formats.sof_samples import optimum, random_document
from tests.graph_problems import laps_written_out


def load(folder, document):
    (folder / "a.sof.json").write_text(json.dumps(document))
    return sbound.load(folder / "a.sof.json")


def without_integers(document):
    for model in (each["subproblem"] for each in document["subproblems"].values()):
        model["constraints"] = [
            row for row in model["constraints"] if row["set"]["type"] not in ("Integer", "ZeroOne")
        ]
    return document


def cyclic(seed, shape):
    """A random graph whose last nodes lead back to earlier ones."""
    document, rng = without_integers(random_document(seed, shape)), np.random.default_rng(seed)
    start = f"{rng.integers(3)},"
    back = [name for name in document["nodes"] if name.startswith(start)]
    for name, node in document["nodes"].items():
        if name.startswith("2,"):
            node["successors"] = {each: 0.8 / len(back) for each in back}
    return document


def written_out(document, steps):
    """The acyclic graph of the first steps, with a copy of each node for each step that reaches it."""
    finite = copy.deepcopy(document) | {"nodes": {}}
    holders = [finite["root"]]
    for step in range(steps + 1):
        names = {name for holder in holders for name in holder["successors"]} if step < steps else set()
        for holder in holders:
            holder["successors"] = {f"{n}@{step}": p for n, p in holder["successors"].items() if n in names}
        level = {f"{name}@{step}": copy.deepcopy(document["nodes"][name]) for name in sorted(names)}
        finite["nodes"] |= level
        holders = list(level.values())
    return finite


@pytest.mark.parametrize("shape", ["discounted", "markov"])
@pytest.mark.parametrize("seed", range(4))
def test_the_laps_of_a_cycle_are_those_of_its_literal_reading(tmp_path, seed, shape):
    document = cyclic(seed, shape)
    problem = load(tmp_path, document)
    assert problem.tree.loop
    has_empty_root = problem.templates[0].width == 0
    found = sbound.bound(laps_written_out(problem, 4 + has_empty_root), "extensive", gap=1e-8, workers=1)
    expected = optimum(written_out(document, 4))
    assert found.upper == (None if expected is None else pytest.approx(expected, rel=1e-6))


def test_every_cycle_must_discount(tmp_path):
    document = cyclic(0, "linear")
    document["nodes"]["1,0"]["successors"] = {"0,0": 0.5, "2,0": 0.5}
    with pytest.raises(sbound.InputError, match=r"the cycle .*0,0.* has no discount"):
        load(tmp_path, document)


def test_a_shortfall_is_a_discount_and_no_outcome(tmp_path):
    document = random_document(0, "linear")
    node = document["nodes"]["1,0"] | {"realizations": document["nodes"]["1,0"]["realizations"][:1]}
    node["realizations"][0]["probability"] = 1
    document["root"]["successors"] = {"a": 0.5, "b": 0.5}
    document["nodes"] = {
        "a": node | {"successors": {"c": 0.2, "d": 0.6}},
        "b": node | {"successors": {"c": 0.1, "d": 0.1}},
        "c": node | {"successors": {}},
        "d": node | {"successors": {}},
    }
    stage = policy_graph(load(tmp_path, document).tree).stages[1]
    assert stage.target.tolist() == [0, 1, 0, 1]
    assert stage.transition == pytest.approx([0.25, 0.75, 0.5, 0.5])
    assert stage.discount == pytest.approx([1, 0.25])  # the 0.8 that both have is in the costs
