"""Each command for the paper on EFV curves runs at its quick size, and prints figures that agree."""

from bench.papers import efv_curves
from sbound.problems.planning_cases import CASES
from tests.papers.tables import rows_of, share


def test_the_cases_follow_their_rule_and_the_stages_cover_their_trees():
    first = {case.branching: number for number, case in sorted(CASES.items(), reverse=True)}
    assert set(efv_curves.PAPER) == {*first.values(), *range(8, 65, 8)}
    for number, paper in efv_curves.PAPER.items():
        assert sum(paper.periods) == len(CASES[number].branching) + 1


def test_curves_improve_on_the_first_pass_and_no_plan_is_under_the_bound(capsys):
    ((_, _, curves, iteration, efv, highs, above_bound, *_),) = rows_of(efv_curves.tables_3_7_10, capsys)
    assert all(0 <= share(cell) < 0.5 for cell in (curves, efv, highs, above_bound))
    assert int(iteration) > 0


def test_the_command_for_the_largest_case_certifies_a_gap(capsys):
    ((_, gap, *_),) = rows_of(efv_curves.c64, capsys)
    assert 0 < share(gap) <= 0.9
