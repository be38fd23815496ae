"""The conformance suite of `ComponentSolver`, against the extensive form of a model that pays the prices."""

import numpy as np
import pytest

import sbound
from sbound.decomposition.components.contract import CompiledSolver
from sbound.decomposition.components.general import GeneralSolver
from sbound.decomposition.components.lattice import Lattice
from sbound.decomposition.components.regrouping import Members
from sbound.decomposition.components.solver import Accuracy, Unsolved
from sbound.decomposition.components.structure import structure_of
from sbound.solvers.interface import Effort
from sbound.subproblem.assembly import NO_STATE, assemble
from sbound.subproblem.slices import descend, side_by_side, through_scenarios, whole_tree
from tests import coupled_problems as coupled
from tests.problems.subproblems import workspace

pytest.importorskip("numba")

FAINT = 1e-4
"""The coupling row is written in a unit that assembly changes."""


def compiled(structure):
    return CompiledSolver(tuple(range(structure.components)), Accuracy(1e-9, 10_000))


def general(structure, scenarios=1000):
    columns = tuple(np.ones(len(own.low), bool) for own in structure.stages)
    rows = tuple(np.array(own.template.rows.labels()) != "shared" for own in structure.stages)
    return GeneralSolver(Members(columns, rows), scenarios, Effort(1e-9))


def model(kind, seed, pays):
    """One component, whose use has a price in its own objective, or stands in a row that never binds."""
    rng = np.random.default_rng(seed)
    constants, sign = rng.random(5), (-1) ** seed

    def stage(m):
        cost, use = kind(m, "a", constants)
        if pays:
            cost = cost + m.data.limit / 8 * use
        else:
            m.add(FAINT * use <= 1.0, "shared")
        (m.minimize if sign > 0 else m.maximize)(sign * cost)

    return sbound.Problem(stage, coupled.ragged_tree(rng))


def solved(make, kind, seed, stage):
    """A solver's answer below the first node of a stage; with the paying model's program and optimum."""
    problem, paying = model(kind, seed, False), model(kind, seed, True)
    work, structure, state = workspace(problem), structure_of(problem, ("shared",)), NO_STATE
    assert structure.most_rows == 1
    if stage:
        root = work.attempt(assemble(paying, whole_tree(paying.tree)), Effort()).point
        state = problem.outgoing(0, root[None])
    levels = descend(problem.tree, side_by_side(stage, np.zeros(1, np.int64)), problem.tree.stages)
    lattice, program = Lattice.of_slice(problem, structure, levels), assemble(paying, levels, state)
    limits = [problem.tree.layout(at.stage).unpack(at.data)["limit"] for at in lattice.layers]
    prices = np.concatenate(limits)[:, None] / 8 / FAINT
    solution = make(structure).solve(work, lattice, prices, state)
    return solution, program, work.attempt(program, Effort(1e-9)).bound, lattice, prices, state


@pytest.mark.parametrize("make", [compiled, general])
@pytest.mark.parametrize("stage", [0, 1])
@pytest.mark.parametrize(
    ("seed", "kind"), list(enumerate([coupled.lots, coupled.unit, coupled.battery, coupled.harvest]))
)
def test_a_solver_gives_the_priced_optimum_and_a_plan_with_its_use_of_the_rows(make, kind, seed, stage):
    solution, program, optimum, lattice, prices, state = solved(make, kind, seed, stage)
    point = np.append(state, solution.decisions)
    assert solution.bound == pytest.approx(optimum, rel=1e-6, abs=1e-5)
    assert program.satisfies_rows(point)
    assert program.objective(point) == pytest.approx(optimum, rel=1e-6, abs=1e-5)
    levels = descend(lattice.problem.tree, side_by_side(stage, np.zeros(1, np.int64)), 99)
    charged = lattice.mean((prices * solution.activity).sum(axis=1))
    assert assemble(lattice.problem, levels, state).objective(point) + charged == pytest.approx(
        optimum, rel=1e-6, abs=1e-5
    )
    assert solution.seconds > 0


@pytest.mark.parametrize("make", [compiled, general])
def test_a_solver_refuses_a_component_whose_priced_cost_has_no_minimum(make):
    def stage(m):
        stock, order = m.state("stock"), m.variable("order")
        m.add(stock.after == stock.before + order - m.data.demand)
        m.add(order >= 1, "shared")
        m.minimize(order)

    problem = sbound.Problem(stage, coupled.ragged_tree(np.random.default_rng(0)))
    structure = structure_of(problem, ("shared",))
    lattice = Lattice.of_slice(problem, structure, whole_tree(problem.tree))
    with pytest.raises(Unsolved):
        make(structure).solve(workspace(problem), lattice, np.full((len(lattice), 1), -2.0), NO_STATE)


@pytest.mark.parametrize("stage", [0, 1])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate([coupled.lots, coupled.battery])))
def test_blocks_give_from_the_wait_and_see_bound_up_to_the_optimum(kind, seed, stage):
    single, _, optimum, lattice, _, state = solved(lambda each: general(each, 1), kind, seed, stage)
    paired = solved(lambda each: general(each, 2), kind, seed, stage)[0]
    paying, top = model(kind, seed, True), lattice.layers[0].labels
    scenarios = np.arange(*np.concatenate(paying.tree.scenario_range(stage, top)))
    weights = paying.tree.scenario_probability(scenarios) / paying.tree.probability(stage, top)
    paths = (
        through_scenarios(paying.tree, stage, scenarios[[at]], weights[[at]]) for at in range(len(weights))
    )
    optima = (workspace(paying).attempt(assemble(paying, path, state), Effort(1e-9)).bound for path in paths)
    assert single.bound == pytest.approx(sum(optima), rel=1e-6, abs=1e-5)
    assert single.bound - 1e-5 <= paired.bound <= optimum + 1e-5
