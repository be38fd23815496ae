"""Each command for the slides on remanufacturing runs at its quick size, and prints figures that agree."""

import pytest

from bench.papers import remanufacturing
from tests.papers.tables import rows_of, share


def test_the_trees_have_the_slides_periods():
    shapes = [map(int, shape.split("-")) for shape, _ in remanufacturing.BRANCH_AND_CUT]
    periods = [sum(each * outcomes**at for at in range(stages)) for stages, outcomes, each in shapes]
    assert periods == [381, 1022, 381, 1022, 1365]


def test_branch_and_cut_reaches_one_optimum_with_any_inequalities(capsys):
    ((_, _, *cells, _, _),) = rows_of(remanufacturing.branch_and_cut, capsys)
    gaps = [share(gap) for cell in cells for gap in cell.split(" / ")]
    assert gaps == pytest.approx([0] * 8, abs=1e-4)


def test_inequalities_and_the_solvers_cuts_narrow_the_root_gap(capsys):
    ((_, _, *gaps, _, _),) = rows_of(remanufacturing.root_gaps, capsys)
    plain, path, tree, solver, both = map(share, gaps)
    assert plain > max(path, solver)
    assert path >= tree >= both


@pytest.mark.parametrize(("part", "columns"), [(remanufacturing.sddip, 3), (remanufacturing.default, 2)])
def test_every_method_gives_both_sides(part, columns, capsys):
    (_, *gaps, _), (_, *means, _) = rows_of(part, capsys)
    assert len(gaps) == columns
    assert all(-1e-6 <= share(gap) < 1 for gap in gaps)
    assert means == gaps
