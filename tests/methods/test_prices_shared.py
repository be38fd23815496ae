"""Price decomposition with copies of shared variables. To hunt further, set SBOUND_TEST_SEEDS."""

import numpy as np
import pytest

import sbound
from sbound.decomposition.components import tuning
from sbound.decomposition.components.graph import graph_lattice, tree_nodes_in
from sbound.decomposition.components.relaxation import whole_lattice
from sbound.decomposition.components.structure import structure_of
from sbound.methods.prices import tuning as schedule
from tests import coupled_problems as coupled
from tests.methods.test_prices import SEEDS, assert_around, optimum_of

pytest.importorskip("numba")


def cascade(m, c):
    """Each reservoir's release and spill flow into the next."""
    level = m.state("level", 3, initial=8 * c[0], upper=20)
    release, spill, running = m.variable("release", 3), m.variable("spill", 3), m.binary("running", 3)
    inflow = [m.data.crop * 4, release[0] + spill[0], release[1] + spill[1] + 1]
    m.add([level.after[at] == level.before[at] + inflow[at] - release[at] - spill[at] for at in range(3)])
    m.add([release <= m.data.limit * running, release >= 3 * c[1] * running])
    m.add(release @ (0.5 + c[2]) + (bought := m.variable("bought")) >= m.data.demand)
    return 8 * c[3] @ running + (2 + m.data.price) * bought


def joint_orders(m, c):
    """One set-up serves all the items."""
    stock, order, truck = m.state("stock", 3, upper=30), m.variable("order", 3), m.binary("truck")
    lost = m.variable("lost", 3, upper=m.data.demand)
    m.add([stock.after == stock.before + order + lost - m.data.demand * c[0], order <= 60 * truck])
    return 70 * truck + c[1] @ stock.after + (3 + 6 * c[2]) @ lost + m.data.crop * order.sum()


def two_levels(m, c):
    """Parts go into a product, in each of two periods."""
    stock, within = m.state("stock", 3, initial=5 * c[0], upper=25), m.variable("within", 3, upper=25)
    make, setup = m.variable("make", (2, 3)), m.binary("setup", (2, 3))
    lost, levels = m.variable("lost", 2, upper=m.data.demand), [stock.before, within, stock.after]
    for at in range(2):
        used = [m.data.demand - lost[at], make[at, 0], (1 + m.data.crop) * make[at, 0]]
        m.add([levels[at + 1][item] == levels[at][item] + make[at, item] - used[item] for item in range(3)])
    m.add(make <= 50 * setup)
    return (30 * c[1] * setup).sum() + c[2] @ (within + stock.after) + (6 + m.data.price) * lost.sum()


def sharing_problem(kind, seed, tree=coupled.ragged_tree):
    rng = np.random.default_rng(seed)
    constants, sign = rng.random((4, 3)).round(rng.choice([1, 6])), (-1) ** seed
    return sbound.Problem(
        lambda m: (m.minimize if sign > 0 else m.maximize)(sign * kind(m, constants)),
        tree(rng, stages=3),
    )


@pytest.mark.parametrize("kind", [cascade, joint_orders, two_levels])
@pytest.mark.parametrize("seed", SEEDS[::7])
def test_copies_change_no_optimum_and_the_interval_holds_it(kind, seed):
    problem = sharing_problem(kind, seed)
    structure, optimum = structure_of(problem), optimum_of(problem)
    assert (structure.has_copies, structure.with_states, structure.cut_lines) == (True, 3, 0)
    wider = sbound.Problem.from_templates(
        structure.with_copies(problem).templates, problem.tree, problem.sense, ""
    )
    assert optimum_of(wider) == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert_around(sbound.bound(problem, "prices", gap=0.6, workers=1), optimum)


@pytest.mark.parametrize("tree", [coupled.markovian_tree, coupled.ragged_tree])
def test_copies_serve_a_tree_that_is_too_large_to_hold(monkeypatch, tree):
    monkeypatch.setattr(tuning, "MOST_NUMBERS", 0)
    monkeypatch.setattr(schedule, "DEFAULT_SECONDS", 0.06)
    monkeypatch.setattr(schedule, "FIRST_GROUPED_STEPS", 6)
    problem = sharing_problem(joint_orders, 1, tree)
    assert_around(sbound.bound(problem, "prices", workers=1), optimum_of(problem))


@pytest.mark.parametrize("tree", [coupled.independent_tree, coupled.markovian_tree])
def test_each_node_of_a_tree_finds_its_data_in_the_graph(tree):
    problem = coupled.coupled_problem(0, [coupled.lots], tree=tree)
    graph, whole = graph_lattice(problem, (), 0), whole_lattice(problem, ())
    in_graph, in_tree = (np.vstack([layer.data for layer in each.layers]) for each in (graph, whole))
    assert np.array_equal(in_graph[tree_nodes_in(graph)], in_tree)


def test_remanufacturing_gets_a_tight_interval_and_a_policy_that_replays(tmp_path):
    problem = sbound.load("reman-3-2-1", settings={"parts": 2, "returns": "scarce"})
    result = sbound.bound(problem, "prices", gap=0.1, workers=1, run=tmp_path / "run.h5")
    assert_around(result, optimum_of(problem))
    assert result.gap <= 0.1
    assert sbound.verify(tmp_path / "run.h5", workers=1).status == "verified"


@pytest.mark.parametrize("form", ["echelon", "natural"])
@pytest.mark.parametrize("periods", [1, 2, 3])
def test_remanufacturing_has_one_component_for_each_item(form, periods):
    structure = structure_of(sbound.load(f"reman-3-2-{periods}", settings={"form": form, "parts": 2}))
    assert (structure.components, structure.cut_lines, structure.is_natural) == (6, 0, True)


def test_a_model_whose_components_share_nothing_gets_no_copies():
    assert not structure_of(sbound.load("plan-c1")).has_copies


def test_one_priced_balance_among_many_leaves_a_model_natural():
    def stage(m):
        stock, make = m.state("stock", 5, upper=30), m.variable("make", 5)
        for item in range(5):
            m.add(stock.after[item] == stock.before[item] + make[item] - m.data.demand, f"balance {item}")
        m.minimize(m.data.price * make.sum())

    problem = sbound.Problem(stage, coupled.ragged_tree(np.random.default_rng(0)))
    assert structure_of(problem, ("balance 0",)).is_natural
    assert not structure_of(problem, ("balance 0", "balance 1")).is_natural
