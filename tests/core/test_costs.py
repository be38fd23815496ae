"""The histogram of scenario costs, against the sorted costs themselves."""

import functools

import numpy as np
import pytest

from sbound.core.costs import Tally

COUNT, BINS = 20_000, 64
DRAWS = {
    "normal": lambda rng: rng.normal(-50, 10, COUNT),
    "a heavy tail": lambda rng: rng.pareto(1.5, COUNT),
    "few values": lambda rng: rng.integers(0, 9, COUNT).astype(float),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_a_few_bins_never_understate_cvar_and_keep_the_profiles_exact(kind):
    costs = DRAWS[kind](np.random.default_rng(1))
    tally = Tally(np.array([threshold := np.quantile(costs, 0.8)]), np.zeros(1), BINS)
    parts = (tally.count(part, np.full(len(part), 1 / COUNT)) for part in np.array_split(costs, 17))
    merged = functools.reduce(lambda all_, part: all_.merged(part, BINS), parts, tally.nothing())

    assert len(merged.least) <= BINS
    assert merged.mean == pytest.approx(costs.mean())
    assert merged.passing[0] == pytest.approx((costs > threshold).mean())
    assert merged.excess[0] == pytest.approx(np.maximum(costs - threshold, 0).mean())
    for level in (0.5, 0.95, 0.999):
        tail = np.sort(costs)[round(level * COUNT) - 1 :]
        assert -1e-9 <= merged.cvar(level) - tail[1:].mean() <= merged.width / (1 - level) ** 0.5 + 1e-9
        assert abs(merged.quantile(level) - tail[0]) <= merged.width + 1e-9
