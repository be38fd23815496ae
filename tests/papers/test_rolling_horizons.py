"""Each command for the thesis's rolling horizons runs at its quick size, and its control has mean zero."""

import numpy as np
import pytest

import sbound
from bench.papers import rolling_horizons as thesis
from tests.papers.tables import rows_of, share


def mean(cell):
    return float(cell.split()[0].replace(",", ""))


def test_each_column_has_a_row_whose_difference_is_from_the_first(capsys):
    first, *others = rows = rows_of(thesis.tables_5, capsys)
    assert [row[1] for row in rows] == list(thesis.POLICIES) and "(5,016)" in first[2]
    for row in others:
        assert mean(row[4]) == pytest.approx(mean(row[2]) - mean(first[2]), abs=1.5)
        assert 0 < share(row[5]) < 0.5


def test_the_other_cases_stand_beside_their_own_figures(capsys, monkeypatch):
    monkeypatch.setattr(thesis, "POLICIES", dict.fromkeys(thesis.POLICIES, ("mean-value@1", True)))
    rows = rows_of(thesis.other_cases, capsys)
    assert rows[0][0] == "2" and "(6,138)" in rows[-1][2] and rows[-1][4] == "0 on every path"


def test_a_tree_differs_from_the_others_and_not_from_itself(capsys):
    assert [row[2] == "0 on every path" for row in rows_of(thesis.tree_sizes, capsys)] == [False, True] * 2


def test_no_profit_is_above_that_of_selling_all_the_demand(capsys):
    ((_, sampled, matched, *_),) = rows_of(thesis.table_4_3, capsys)
    most = 10 * 500 * sum(0.99**period for period in range(1, 11))
    assert most / 2 < mean(sampled) < most and most / 2 < mean(matched) < most


@pytest.mark.parametrize("forecasts", [True, False])
def test_the_control_narrows_the_interval_and_keeps_the_mean(forecasts, monkeypatch):
    monkeypatch.setattr(thesis, "PERIODS", 5)
    found = thesis.follow(1, "model", forecasts, 400, False)
    control = found.plain_costs - found.costs
    assert abs(control.mean()) < 1.7 * thesis.margin(control)
    assert thesis.margin(found.costs) < thesis.margin(found.plain_costs) / 2


def test_a_factory_without_forecasts_meets_the_same_demand():
    informed, blind = (
        sbound.load("clearing-c1", settings={"periods": 5, "forecasts": each}) for each in (True, False)
    )
    blind, demands = blind.with_tree(thesis.SameDemand(blind.policy.factory, informed.tree)), []

    def record(nodes, _):
        demands.extend(nodes.before.forecast[:, 0] + nodes.data.revision[:, 0] if nodes.stage else [])

    for problem in (informed, blind):
        problem.service_levels = {"demand": record}
        sbound.simulate(problem, "model", replications=3, workers=1)
    assert len(demands) == 30 and demands[:15] == pytest.approx(demands[15:]) and np.std(demands) > 10
