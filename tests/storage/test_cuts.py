"""A run of `sddp` stores its cuts, though its best policy is the inner approximation."""

import numpy as np
import pytest

import sbound
from sbound.storage.stored_run import StoredRun


def reservoir(stages, opening=None):
    """With an `opening` volume, the root only hands that on."""

    def stage(m):
        water, burn = m.state("water", initial=5, upper=10), m.variable("burn")
        if m.stage == 0 and opening is not None:
            m.add(water.after == opening)
            return
        m.add(water.after <= water.before + m.data.rain + burn - 6)
        m.minimize((1 + m.stage) * burn + 2)

    rain = {"rain": [0, 2, 9], "probability": [0.2, 0.5, 0.3]}
    return sbound.Problem(stage, sbound.IndependentTree([rain] * (stages - 1), root={"rain": 4}))


@pytest.mark.parametrize("stages", [2, 4])
def test_the_cuts_lie_below_the_cost_to_go_and_touch_it_at_the_roots_decision(stages, tmp_path):
    result = sbound.bound(reservoir(stages), "sddp", gap=1e-7, workers=1, run=tmp_path / "run.h5")
    sbound.bound(reservoir(stages), "sddp", time_limit=0, workers=1, run=tmp_path / "run.h5")
    stored = StoredRun.read(tmp_path / "run.h5")
    assert stored.section("best")["policy"]["rule"] == "InnerRule"
    first, chosen = stored.cuts().stages[0], float(result.first_stage["water"])
    for water in (0.0, chosen, 10.0):
        groups = np.arange(first.groups)
        height = np.maximum(first.floors, first.cuts.heights(groups, np.full((len(groups), 1), water))).sum()
        exact = sbound.bound(reservoir(stages, water), "extensive", workers=1).upper
        assert height == pytest.approx(exact) if water == chosen else height <= exact + 1e-7


def test_another_method_stores_no_cuts(tmp_path):
    sbound.bound(reservoir(3), "extensive", workers=1, run=tmp_path / "run.h5")
    assert StoredRun.read(tmp_path / "run.h5").cuts() is None
