"""What every kind of `ValueFunction` must do, against the extensive form of each node's subtree.

Each kind is for the nodes of stage 1 of a ragged tree. All but the hull are made as they are in a run.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest

import sbound
from sbound.core.value_function import Guarantee
from sbound.decomposition.components.relaxation import cost_to_go, whole_lattice
from sbound.decomposition.components.solver import Accuracy
from sbound.decomposition.grid import recursion as grid
from sbound.decomposition.piecewise import recursion as piecewise
from sbound.runtime.values import digest
from sbound.solvers.interface import Effort, Status
from sbound.storage.schema import from_arrays, to_arrays
from sbound.storage.stored_run import StoredRun
from sbound.subproblem.assembly import assemble
from sbound.subproblem.program import Program
from sbound.subproblem.slices import Level, descend
from sbound.value_functions.cost_to_go import CostToGo
from sbound.value_functions.cut_pool import CutPool
from sbound.value_functions.expansion import Expansion
from sbound.value_functions.grid_cost_to_go import GridCostToGo
from sbound.value_functions.hull import Hull
from sbound.value_functions.mesh import Axis, Mesh
from sbound.value_functions.rounding import BOTTOMLESS
from sbound.value_functions.segments import Segments
from sbound.value_functions.table import TabulatedCostToGo
from tests.problems.subproblems import workspace

NODES, WEIGHTS = np.array([0, 1]), np.array([0.3, 0.7])
STOCKS = [0.7, 9.1, 21.3, 37.9, 58.3]
"""None lies on the edge of a cell. From the first two, a child of node 1 cannot meet its demand."""


def stage(m):
    stock = m.state("stock", upper=60)
    make, setup = m.variable("make"), m.binary("setup")
    m.add([stock.after == stock.before + make - m.data.demand, make <= 50 * setup])
    m.minimize(100 * setup + m.data.price * make + stock.after - 70)


def step(nodes, moves):
    made = moves.order("stock", fixed_cost=100, unit_cost=nodes.data.price, most=50)
    return made.shift("stock", -nodes.data.demand).pay_per_unit("stock", 1).pay(-70)


def decide(nodes, choice):
    return {"stock": choice.after.stock, "make": choice.amount.stock, "setup": choice.placed.stock}


TREE = sbound.ExplicitTree(
    [None, 0, 0, 1, 1, 2, 2, 2, 3, 3, 6],
    [1, 0.3, 0.7, 0.4, 0.6, 0.2, 0.5, 0.3, 0.9, 0.1, 1],
    demand=[5, 10, 3, 20, 35, 65, 12, 30, 15, 40, 25],
    price=[2, 3, 1, 4, -1, 2, 3, 5, 2, 1, 3],
)
PROBLEM = sbound.Problem(
    stage, TREE, bellman=sbound.Bellman(step=step, decide=decide, box={"stock": (0, 128)})
)


def least_cost(program):
    solution = workspace(PROBLEM).attempt(program, Effort(gap=1e-9, heuristics=False), need_point=True)
    assert solution.status in (Status.OPTIMAL, Status.INFEASIBLE)
    return np.inf if solution.point is None else program.objective(solution.point)


@functools.cache
def true_cost_to_go(node, stock, linear=False):
    children = np.arange(*np.ravel(TREE.children(1, np.array([node]))))
    levels = descend(TREE, Level(2, children, 0 * children, TREE.conditional(2, children)), 2)
    program = assemble(PROBLEM, levels, np.array([[stock]]))
    return least_cost(program.relaxed() if linear else program)


def cuts(folder):
    """The cuts that a run leaves for the nodes of stage 1, as its run file holds them."""
    method = sbound.Cuts(cut_families=["benders", "lagrangian"], layer_depth=1, passes=4)
    sbound.bound(PROBLEM, method, workers=1, run=folder / "run.h5")
    policy = StoredRun.read(folder / "run.h5").record().policy.rule
    return next(each for each in policy.costs_to_go if each.stage == 2)


def segments(folder):
    return piecewise.Recursion(workspace(PROBLEM), np.full(4, 16), {}).share(2, 0, 5, 16).segments


def table(folder, relaxed=True):
    pytest.importorskip("numba")
    mesh = Mesh((Axis(2.0, -1, 66),))
    recursion = grid.Recursion(workspace(PROBLEM), (mesh,) * 4, relaxed)
    return GridCostToGo(recursion.costs_to_go(1, range(2)), 0, mesh, recursion.states.positions[2], relaxed)


def hull(folder):
    """A hull needs a convex cost-to-go, so it is of the linear relaxation. Its vertices have exact values."""
    nodes, stocks = map(np.array, zip(*itertools.product(NODES, [0.0, 15, 25, 40, 50, 60]), strict=True))
    heights = np.array([true_cost_to_go(*each, linear=True) for each in zip(nodes, stocks, strict=True)])
    return Hull(nodes, np.ones(len(nodes), bool), stocks[:, None], heights, True)[heights < np.inf]


def separable(folder):
    pytest.importorskip("numba")
    lattice = whole_lattice(PROBLEM, ())
    return cost_to_go(lattice, 1, np.zeros((len(lattice), 0)), Accuracy(1e-9, 100), workspace(PROBLEM).watch)


KINDS = {
    "separable": (separable, Guarantee.LOWER_BOUND, 1e-6),
    "cuts": (cuts, Guarantee.LOWER_BOUND, 100),
    "segments": (segments, Guarantee.LOWER_BOUND, 1e-4),
    "relaxed table": (table, Guarantee.LOWER_BOUND, 40),
    "cautious table": (functools.partial(table, relaxed=False), Guarantee.GUESS, 40),
    "hull": (hull, Guarantee.UPPER_BOUND, 5),
}
"""How each kind is made, what it must claim, and how far it may be from the truth in the median."""


@pytest.fixture(scope="module", params=KINDS)
def kind(request, tmp_path_factory):
    make, guarantee, error = KINDS[request.param]
    return make(tmp_path_factory.mktemp("run")), guarantee, error


def states_alone(low, high, cost=0.0, integer=False):
    """A program whose columns are some states, and one spare column before them."""
    empty = Program(*[np.zeros(0), 0.0, *[np.zeros(0)] * 2], np.zeros(0, bool), *[np.zeros(0)] * 2,
                    np.zeros(1, int), np.zeros(0, int), np.zeros(0))  # fmt: skip
    program = empty.with_columns(np.ones(1), np.zeros(1), np.ones(1))
    program = program.with_columns(np.broadcast_to(cost, np.shape(low)), low, high)
    program.integer[1:] = np.broadcast_to(integer, np.shape(low)).ravel()
    return program, 1 + np.arange(np.size(low)).reshape(np.shape(low))


def charged(function, nodes, weights, low, high, **columns):
    program, state_columns = states_alone(low, high, **columns)
    program, whole = function.add_to(program, nodes, weights, state_columns)
    assert whole
    return least_cost(program)


def test_it_keeps_its_guarantee_and_is_near_the_truth(kind):
    function, guarantee, error = kind
    nodes, stocks = map(np.array, zip(*itertools.product([1, 0], STOCKS), strict=True))
    truth = np.array(list(map(true_cost_to_go, nodes, stocks, itertools.repeat(isinstance(function, Hull)))))
    values, feasible = function.value(nodes, stocks[:, None]), np.isfinite(truth)
    assert function.guarantee is guarantee
    assert feasible.sum() == 8
    assert guarantee is not Guarantee.LOWER_BOUND or (values <= truth + 1e-6).all()
    assert guarantee is not Guarantee.UPPER_BOUND or (values >= truth - 1e-6).all()
    assert np.median(np.abs(values[feasible] - truth[feasible])) <= error


def test_a_subproblem_pays_its_value(kind):
    function = kind[0]
    for pair in zip(STOCKS, [21.3, 58.3, 37.9, 21.3, 37.9], strict=True):
        states = np.array(pair)[:, None]
        expected = WEIGHTS @ function.value(NODES, states)
        assert charged(function, NODES, WEIGHTS, states, states) == pytest.approx(expected, abs=1e-4)


def test_a_subproblem_may_not_hand_on_an_infeasible_state(kind):
    states = np.array([[30.0], [STOCKS[0]]])
    assert true_cost_to_go(1, STOCKS[0]) == np.inf
    assert charged(kind[0], NODES, np.array([1.0, 0.0]), states, states) == np.inf


@pytest.mark.parametrize("price", [-2.0, 1.5, 6.0])
def test_a_subproblem_finds_the_best_state(kind, price):
    function, stocks = kind[0], np.linspace(20, 59, 39_001) + 1e-7
    best = (price * stocks + function.value(np.ones(len(stocks), int), stocks[:, None])).min()
    found = charged(function, NODES[1:], np.ones(1), stocks[:1, None], stocks[-1:, None], cost=price)
    assert found == pytest.approx(best, abs=0.02)


def test_a_state_without_an_upper_limit_is_never_overcharged(kind):
    function, state = kind[0], np.array([[37.9]])
    program, columns = states_alone(state, state + np.inf)
    program = program.with_rows(state[0], state[0], np.zeros(1, int), columns[0], np.ones(1))
    program, _ = function.add_to(program, NODES[:1], np.ones(1), columns)
    assert least_cost(program) <= function.value(NODES[:1], state)[0] + 1e-6


def test_no_nodes_add_nothing(kind):
    none = np.zeros((0, 1))
    assert charged(kind[0], NODES[:0], WEIGHTS[:0], none, none) == 0
    assert kind[0].value(NODES[:0], none).shape == (0,)


def test_it_is_stored_whole(kind):
    function = kind[0]
    copy = from_arrays(type(function), to_arrays(function))
    assert digest(copy) == digest(function)
    assert copy.guarantee is function.guarantee


def test_cuts_that_are_not_known_to_be_valid_make_a_guess_for_good():
    cut, at = CutPool.single(0, 1.0, np.zeros(1)), (NODES[:1], np.zeros((1, 1)), 10)
    proved = CostToGo.unknown(PROBLEM, 2, shared=False).learn(cut, *at, valid=True)
    assert proved.guarantee is Guarantee.LOWER_BOUND
    assert proved.learn(cut, *at).learn(cut, *at, valid=True).guarantee is Guarantee.GUESS
    assert proved.expanded(Expansion.of(PROBLEM, 1, 4)).guarantee is Guarantee.GUESS
    assert CostToGo.unknown(PROBLEM, 2, shared=True).guarantee is Guarantee.GUESS


def test_a_function_that_knows_nothing_says_that_it_is_left_out():
    mesh, state = Mesh((Axis(1.0, 0, 2),)), np.array([[0.5]])
    tables = TabulatedCostToGo(np.array([[3.0, 1e-3 * BOTTOMLESS]]), np.ones((1, 1)), np.zeros(1))
    no_floor = replace(CostToGo.unknown(PROBLEM, 2, shared=False), floor=-np.inf)
    for function in (no_floor, GridCostToGo(tables, 0, mesh, np.arange(1), True)):
        assert function.value(NODES[:1], state) == -np.inf
        program, columns = states_alone(state, state)
        program, whole = function.add_to(program, NODES[:1], np.ones(1), columns)
        assert (least_cost(program), whole) == (0, False)
    # The table's cell without a bound does no harm to a state that cannot reach it.
    assert charged(function, NODES[:1], np.ones(1), state - 2, state - 1) == pytest.approx(3 - 1.5)


@pytest.mark.parametrize("relaxed", [True, False])
def test_a_table_of_two_axes_in_another_order_than_the_state(relaxed):
    """The state is a level and then a switch. The mesh has the switch first, and its nodes start at 7."""
    rng, mesh = np.random.default_rng(0), Mesh((Axis(1.0, 0, 2), Axis(0.5, -1, 4)))
    tables = TabulatedCostToGo(rng.normal(0, 9, (2, 2, 4)), rng.normal(0, 1, (2, 2)), np.zeros(1))
    function, node = GridCostToGo(tables, 7, mesh, np.array([1, 0]), relaxed), np.array([8])
    around = {-3.0: [0], -0.2: [0, 1], 0.7: [2, 3], 4.0: [3]}
    for (level, points), switch in itertools.product(around.items(), [0, 1]):
        entry = tables.values[1, switch, points[-1:] if relaxed else points].max()
        expected, state = entry + tables.slopes[:, 1] @ [switch, level], np.array([[level, switch]])
        assert function.value(node, state) == pytest.approx([expected])
        assert charged(function, node, np.ones(1), state, state, integer=[False, True]) == pytest.approx(
            expected
        )


def test_a_hull_follows_its_rays_and_is_infinite_elsewhere():
    """Node 3 has the triangle of (0, 0), (2, 0) and (0, 2), and a ray up the first axis."""
    points, is_vertex = np.array([[0.0, 0], [2, 0], [0, 2], [1, 0]]), np.arange(4) < 3
    function = Hull(np.full(4, 3), is_vertex, points, np.array([4.0, 2, 8, 0.5]))
    states = np.array([[0.5, 0.5], [1, 0.5], [6, 0], [3, 2], [-1, 0], [0, 3], [1, 0.5]])
    nodes, expected = np.array([3] * 6 + [2]), [4.5, 4, 4, 9.5, np.inf, np.inf, np.inf]
    assert function.guarantee is Guarantee.GUESS
    assert function.value(nodes, states) == pytest.approx(expected)
    for node, state, value in zip(nodes[:, None], states[:, None], expected, strict=True):
        assert charged(function, node, np.ones(1), state, state) == pytest.approx(value)


def test_segments_of_a_stage_without_a_state():
    function = Segments(np.zeros(2, int), *np.array([[-1e-10, 1], [1e-10, 2], [5, 3], [0, 0]]))
    none = np.zeros((1, 0))
    assert function.value(NODES[:1], none) == [5]
    assert charged(function, NODES[:1], np.full(1, 0.5), none, none) == pytest.approx(2.5)


@pytest.mark.parametrize(
    "method", [sbound.Efv(layer_depth=1), sbound.Sddip(layer_depth=1, variant="binary", digits=3, passes=2)]
)
def test_curves_and_a_grid_of_continuous_states_turn_a_bound_into_a_guess(method, monkeypatch):
    learn, seen = CostToGo.learn, []
    monkeypatch.setattr(CostToGo, "learn", lambda *a, **k: seen.append(learn(*a, **k)) or seen[-1])
    outcomes = {"demand": [12, 35], "price": [2, 3]}
    tree = sbound.IndependentTree([outcomes] * 2, root={"demand": 5, "price": 1})
    sbound.bound(sbound.Problem(stage, tree), method, workers=1)
    assert (seen[0].guarantee, seen[-1].guarantee) == (Guarantee.LOWER_BOUND, Guarantee.GUESS)
