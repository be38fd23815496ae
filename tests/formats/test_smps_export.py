"""Exports as SMPS and as one MPS file, against optima that owe nothing to either writer."""

import dataclasses
import itertools

import highspy
import numpy as np
import pytest

import sbound
from sbound import IndependentTree, InputError
from sbound.subproblem.assembly import assemble
from sbound.subproblem.mps import write_mps
from sbound.subproblem.slices import whole_tree
from tests.formats.smps_samples import CORE, OPTIMUM, assert_optimum, edit, read, stoch, write
from tests.random_problems import random_case

pytestmark = pytest.mark.filterwarnings("error::sbound.InputWarning")


def highs_optimum(path):
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}.items():
        highs.setOptionValue(option, value)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def reimported(problem, folder):
    sbound.export(problem, folder / "smps")
    return sbound.load(folder / "smps")


def assert_both_exports(problem, folder, optimum):
    sbound.export(problem, folder / "whole.mps")
    assert highs_optimum(folder / "whole.mps") == pytest.approx(optimum, abs=1e-6)
    again = reimported(problem, folder)
    assert_optimum(again, optimum)
    return again


@pytest.mark.parametrize("seed", range(28))
def test_smps_keeps_the_optimum(tmp_path, seed):
    case = random_case(seed)
    again = reimported(case.problem, tmp_path)
    assert (again.sense, again.tree.scenarios) == (case.problem.sense, case.tree.scenarios)
    assert isinstance(again.tree, IndependentTree) == isinstance(case.tree, IndependentTree)
    result = sbound.bound(again, "extensive", workers=1, gap=0)
    expected = None if case.optimum is None else pytest.approx(case.optimum, abs=case.tolerance)
    assert (result.lower, result.upper) == (expected, expected)


@pytest.mark.parametrize("seed", range(40, 54))
def test_highs_reads_the_optimum_from_mps(tmp_path, seed, monkeypatch):
    monkeypatch.setattr("sbound.subproblem.mps.SLICE", 7)
    case = random_case(seed, scale=1.0)  # HiGHS's tolerances are absolute
    sbound.export(case.problem, tmp_path / "whole.mps")
    expected = None if case.optimum is None else pytest.approx(case.optimum, abs=case.tolerance)
    assert highs_optimum(tmp_path / "whole.mps") == expected


def test_batches_leave_no_trace(tmp_path, monkeypatch):
    for seed, kind in enumerate(["ragged", "independent"]):
        texts = []
        for numbers in (2**19, 1):
            monkeypatch.setattr("sbound.formats.smps.writing.listing.BATCH_NUMBERS", numbers)
            sbound.export(random_case(seed, tree=kind).problem, folder := tmp_path / f"{kind}{numbers}")
            texts.append((folder / "problem.sto").read_text())
        assert texts[0] == texts[1]


def test_lot_sizing_keeps_its_one_state(tmp_path):
    original = sbound.load("mls-3-4")
    again = reimported(original, tmp_path)
    assert [template.incoming for template in again.templates] == [0, 1, 1, 1]
    exact, found = sbound.bound(original, "extensive", workers=1), sbound.bound(again, "cuts", workers=1)
    assert found.lower - 1e-4 <= exact.upper and exact.lower <= found.upper + 1e-4
    assert found.first_stage.keys() == exact.first_stage.keys()


def test_factors_stay_apart_unless_they_meet(tmp_path):
    def stage(m):
        if m.stage:
            buy = m.variable("buy", 40)
            m.add(buy >= m.data.scale * np.ones(40))
            for item in range(40):
                m.add(buy[item] >= m.data[f"need{item}"] * m.data.scale)
            m.minimize(buy.sum() + m.data.fee * m.data.need0)

    needs = [{f"need{item}": [1, 3]} for item in range(40)]
    problem = sbound.Problem(stage, IndependentTree([[*needs, {"scale": 2}, {"fee": [0, 1, 5]}]]))
    factors = reimported(problem, tmp_path).tree.factors[1]
    assert sorted(len(factor.probability) for factor in factors) == [2] * 39 + [6]
    assert sum(factor.probability @ factor.values.sum(axis=1) for factor in factors) == pytest.approx(160 + 4)


ODD_NAMES = [
    "RHS",
    "rows",
    "UP",
    "SC",
    "BL",
    "OBJ",
    "MARKER",
    "1e5",
    "*x",
    "$",
    "a b",
    "a_b",
    "a_b_1",
    "100%",
]
ODD_NAMES += ["{}", "größe", "e\u0301", "\u00e9", "new\nline", "x" * 300, "x" * 301, "a@1", "constant", "max"]


def test_odd_names(tmp_path):
    def stage(m):
        for price, name in enumerate(ODD_NAMES):
            amount = m.integer(name, upper=m.data.need + 5)
            m.add(amount >= m.data.need, name)
            m.minimize(price * amount + 1)

    problem = sbound.Problem(stage, IndependentTree([{"need": [1, 2.5]}], root={"need": 1}), name="../a b")
    count = len(ODD_NAMES)
    assert_both_exports(problem, tmp_path, 3 * sum(range(count)) + 2 * count)


def test_stages_without_variables_or_rows(tmp_path):
    def stage(m):
        m.maximize(7 + m.variable("x", upper=m.data.most) if m.stage == 1 else 1)

    tree = sbound.ExplicitTree([None, 0, 0, 1], [1, 0.25, 0.75, 1], most=[0, 4, 8, 0])
    assert_both_exports(sbound.Problem(stage, tree), tmp_path, 1 + 7 + 7 + 0.25)


def test_a_single_stage(tmp_path):
    problem = sbound.Problem(lambda m: m.maximize(2 + m.variable("x", upper=3)), sbound.SeededTree([]))
    assert_both_exports(problem, tmp_path, 5)


@pytest.mark.parametrize(
    ("lines", "optimum"),
    [
        # X now earns 1, and can be 5 at most in either case.
        (["RNG DEMAND 1 0.5", "RNG DEMAND 1E30 0.5"], -5),
        (["RHS DEMAND 2 0.5", "RHS DEMAND 6 0.5"], -5 + 3 / 2),
    ],
)
def test_ranged_rows(tmp_path, lines, optimum):
    core = edit(CORE, "BOUNDS", "RANGES\n RNG DEMAND 3\nBOUNDS").replace("COST      1", "COST -1")
    assert_both_exports(read(tmp_path, core, stoch=stoch("INDEP", *lines)), tmp_path, optimum)


def test_a_row_that_is_open_at_the_first_node(tmp_path):
    problem = read(tmp_path, stoch=stoch("INDEP", "RHS DEMAND -1E30 0.75", "RHS DEMAND 4 0.25"))
    assert_both_exports(problem, tmp_path, 3)


def test_crossed_limits_stay_infeasible(tmp_path):
    problem = read(tmp_path)
    program = assemble(problem, whole_tree(problem.tree))
    write_mps(dataclasses.replace(program, row_upper=np.array([10.0, 1.0, 9.0])), tmp_path / "crossed.mps")
    assert highs_optimum(tmp_path / "crossed.mps") is None


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("mls-10-12", "whole.mps", "111,111,111,111 nodes.*Export to a folder"),
        ("mls-10-12", "smps", "100,000,000,000 scenarios would take about"),
        ("mls-2-2", "whole.txt", "cannot export to"),
        ("mls-2-2", "missing/smps", "cannot be written"),
        ("mls-2-2", "missing/whole.mps", "cannot be written"),
    ],
)
def test_refusals_leave_nothing_behind(tmp_path, source, name, message):
    with pytest.raises(InputError, match=message):
        sbound.export(sbound.load(source), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_failure_midway_leaves_things_as_they_were(tmp_path):
    tree = IndependentTree([{"size": [1, 0]}], root={"size": 1})
    problem = sbound.Problem(lambda m: m.minimize(m.variable("x") * (1 / m.data.size)), tree)
    (tmp_path / "whole.mps").write_text("mine")
    for name in ("whole.mps", "smps", "."):
        with pytest.raises(InputError, match="divisions by zero"):
            sbound.export(problem, tmp_path / name)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"whole.mps": "mine"}


def test_the_files_of_a_problem_are_never_replaced(tmp_path):
    (write(tmp_path) / "shop.cor").rename(tmp_path / "shop.mps")
    for source, out in itertools.product(
        [tmp_path, tmp_path / "shop.sto"], [tmp_path, tmp_path / "shop.mps"]
    ):
        with pytest.raises(InputError, match=r"already holds SMPS files|left alone"):
            sbound.export(sbound.load(source), out)
    assert_optimum(sbound.load(tmp_path), OPTIMUM)
