"""The hydro-thermal example, its reader and its tutorial, and the Markovian battery."""

import itertools
import re
import shutil
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

import sbound
from tests.support import ROOT

EXAMPLE = ROOT / "examples" / "hydro_thermal"
MONTHS = "YEAR,JAN,FEB,MAR,APR,MAY,JUN,JUL,AUG,SEP,OCT,NOV,DEC"


@pytest.fixture(autouse=True)
def restore_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE / "data", tmp_path / "system")


def load(folder, **settings):
    return sbound.load(EXAMPLE / "model.py", settings={"folder": str(folder), **settings})


def optimum(folder, **settings):
    return sbound.bound(load(folder, **settings), "extensive", workers=1).upper


def assert_holds(result, value):
    assert result.lower - 1e-6 * abs(value) <= value <= result.upper + 1e-6 * abs(value)
    assert result.gap <= 1e-3


def by_month(heading, *cells):
    return "\n".join([heading, *(",".join(map(str, (month, *cells))) for month in range(12))])


@pytest.fixture
def one_region(tmp_path):
    """Demand is 10. The water gives 6 at first, a plant 3 at a cost of 5, and the rest costs 100."""
    files = {
        "hydro": ",UB,INITIAL\nStoredEnergy_0,20,4\ninflow_0,0,2\nhydro_0,10,0",
        "thermal_0": "0,LB,UB,OBJ\n0,0,3,5",
        "demand": by_month(",0", 10),
        "deficit": ",OBJ,DEPTH\n0,100,1",
        "exchange": ",0\n0,0",
        "exchange_cost": ",0\n0,0",
        "hist_0": f"{MONTHS}\n2001{',2' * 12}\n2002{',NA' * 12}\n2003{',6' * 12}",
        "exp_mu": by_month(",0", 4).replace("\n0,4", "\n0,8"),
        "gamma": by_month(",0", 0.4),
        **{f"sigma_{month}": ",0\n0,0.01" for month in range(12)},
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return tmp_path


def short_month(water):
    """With under 7, some demand goes unmet. Water then saves as much now as later, so none is kept."""
    return 3 * 5 + 100 * (7 - water)


def test_historical_inflows_have_the_optimum_worked_out_by_hand(one_region):
    expected = short_month(6) + 0.9 * (short_month(2) + short_month(6)) / 2
    assert optimum(one_region, stages=2, discount=0.9) == pytest.approx(expected)


def test_autoregressive_inflows_have_the_optimum_worked_out_by_hand(one_region):
    problem = load(one_region, stages=2, discount=0.9, inflows="autoregressive", outcomes=400)
    shocks = problem.tree.data(1, np.arange(400))[:, 0]
    assert (np.log(shocks).mean(), np.log(shocks).std()) == pytest.approx((0, 0.1), abs=0.015)
    expected = short_month(6) + 0.9 * short_month(shocks * (0.6 * 4 + 0.4 * 4 / 8 * 2)).mean()
    assert sbound.bound(problem, "extensive", workers=1).upper == pytest.approx(expected)


def test_the_cycle_costs_a_geometric_series(one_region):
    expected = short_month(6) + 0.6 / (1 - 0.6) * short_month(4)
    assert_holds(
        sbound.bound(load(one_region, cyclic=True, discount=0.6), "sddp", gap=1e-3, workers=1), expected
    )


def test_a_region_without_plants_imports_through_a_transit_bus(folder):
    """Region 1 needs 530. It has 300 of water, a line of 150, and 50 by way of bus 2. So 30 go unmet."""
    (folder / "thermal_1.csv").write_text("plant,LB,UB,OBJ\n")
    (folder / "exchange.csv").write_text(",0,1,2\n0,0,150,50\n1,0,0,0\n2,0,70,0")
    expected = 20 * 35 + 150 * 0.5 + 50 * (0.5 + 0.5) + 30 * 600
    assert optimum(folder, stages=1) == pytest.approx(expected)


def test_the_seed_chooses_the_shocks():
    def shocks(seed):
        problem = sbound.load(
            EXAMPLE / "model.py", seed=seed, settings={"inflows": "autoregressive", "stages": 2}
        )
        return problem.tree.data(1, np.arange(20)).tolist()

    assert shocks(1) == shocks(1) != shocks(2)


def upside_down(text):
    heading, *rows = text.splitlines()
    return "\n".join([heading, *reversed(rows)])


SAVED_AS = {
    "Windows": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode(),
    "semicolons": lambda text: text.replace(",", ";").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "wide tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "title and padding": lambda text: f"Região\n\n{text.replace(',', ' , ').lower()},,\n".encode("cp1252"),
    "upside down": lambda text: upside_down(text).encode(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_form_of_the_files_changes_nothing(folder, form):
    expected = optimum(folder, stages=2)
    for path in folder.iterdir():
        path.write_bytes(SAVED_AS[form](path.read_text()))
    assert optimum(folder, stages=2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("hydro", "INITIAL", "START", "line 1: .* UB, INITIAL"),
        ("hydro", "400,150", "400,450", "line 3: INITIAL is above UB"),
        ("hydro", "inflow_1", "inflow_2", "no row labelled 'inflow_1'"),
        ("thermal_0", "20,80", "90,80", "line 2: LB is above UB"),
        ("thermal_1", "0,100,70", "0,100", "line 3: there are 2 cells"),
        ("thermal_1", "0,100,70", "0,1,000,70", "line 3: there are 4 cells"),
        ("thermal_1", "0,100,70", "0,,70", "line 3: '' under UB is not a plain number"),
        ("thermal_1", "0,100,70", "0,1e999,70", "line 3: '1e999' under UB"),
        ("thermal_1", "\n2,", "\nTotal,", "line 4: a row of totals"),
        ("deficit", "0.1", "10", "line 2: DEPTH is a share"),
        ("demand", "\n11,", "\n10,", "line 13: the row needs a label of its own"),
        ("demand", "\n11,", "\n12,1,1\n11,", "line 13: this row is one too many"),
        ("demand", "\n0,", "\n0,-", "line 2: .* must be at least 0"),
        ("exchange", "\n2,120,160,0", "", "line 1: column 2 is for a region or bus that the system lacks"),
        ("hist_0", "2003", "mean", "line 4: the row must begin with a year"),
        ("hist_1", "\n20", "\n19", "no year has all 12 months"),
        ("exp_mu", "\n0,", "\n0,-", "line 2: a usual inflow must be above 0"),
        ("sigma_3", "\n0,", "\n0,-", "positive definite"),
    ],
)
def test_a_fault_is_reported_where_it_is(folder, name, old, new, message):
    path = folder / f"{name}.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(sbound.InputError, match=message) as caught:
        load(folder, inflows="historical" if name.startswith("hist") else "autoregressive")
    assert str(folder if name == "hist_1" else path) in str(caught.value)


def test_only_the_files_that_are_needed_must_be_there(folder):
    (folder / "gamma.csv").unlink()
    assert load(folder).tree.scenarios == 10**11
    with pytest.raises(sbound.InputError, match=r"gamma\.csv cannot be read"):
        load(folder, inflows="autoregressive")
    with pytest.raises(sbound.InputError, match="is not a folder"):
        load(folder / "hydro.csv")


@pytest.mark.parametrize("setting", [{"inflows": "ar"}, {"stages": 0}, {"outcomes": 2.5}, {"discount": 5}])
def test_a_bad_setting_is_named(setting):
    with pytest.raises(sbound.InputError, match=f"{next(iter(setting))} must be"):
        load(EXAMPLE / "data", **setting)


@pytest.mark.filterwarnings("error::sbound.InputWarning")
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page, names = (ROOT / "docs/tutorials/hydro-thermal.md").read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", page)), names)
    exact = optimum(EXAMPLE / "data", inflows="autoregressive", outcomes=4, stages=6)
    assert names["lasting"].lower - 1e-3 <= exact <= names["lasting"].upper + 1e-3
    assert [month.stage for month in names["three_years"]] == [
        0,
        *itertools.islice(itertools.cycle(range(1, 13)), 35),
    ]


def test_the_battery_has_the_optimum_of_a_program_written_out_by_hand():
    factor, chance = [0.5, 1, 2], np.array([[0.7, 0.25, 0.05], [0.2, 0.6, 0.2], [0.05, 0.35, 0.6]])
    paths = [(1, *later) for hours in range(4) for later in itertools.product(range(3), repeat=hours)]
    weight = np.array([chance[path[:-1], path[1:]].prod() if path[1:] else 1 for path in paths])
    price = np.array([factor[path[-1]] * (50 + 30 * np.sin((len(path) - 10) * np.pi / 12)) for path in paths])
    so_far = np.array([[path[: len(other)] == other for other in paths] for path in paths])
    gained = np.hstack([0.92 * so_far, so_far / -0.92])
    may_lose = [0 if len(path) == 4 else 2 for path in paths]
    costs = np.r_[weight * price, weight * (2 - price)]
    least = linprog(costs, np.vstack([gained, -gained]), [2] * len(paths) + may_lose, bounds=(0, 1))
    battery = sbound.load(ROOT / "examples" / "battery.py", settings={"hours": 4})
    assert_holds(sbound.bound(battery, "sddp", gap=1e-3, workers=1), -least.fun)
