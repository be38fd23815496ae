"""How often the interval of `sbound stability` holds a newsvendor's true optimum, which has a closed form.

    python -m bench.stability [CASE...] [--trials 300]

The interval rests on the trees' own runs and on the tests of the own first stage. So a trial makes only
those, and the first trial of each case checks that the whole of `stability` gives the same interval.
"""

import argparse
import time

import numpy as np
from scipy.stats import lognorm, norm

import sbound
from sbound.api.session import Resources
from sbound.api.stability.stability import SEEDS, Study

COST, PRICE, OUTCOMES = 3.0, 10.0, 20
SCALE, SHAPE = 100.0, 0.5
DEMAND = lognorm(SHAPE, scale=SCALE)
OPTIMUM = PRICE * DEMAND.mean() * norm.cdf(norm.ppf(1 - COST / PRICE) - SHAPE)
"""The best order is the quantile 1 - COST / PRICE, and earns PRICE times the partial mean below it."""


def stage(m):
    if m.stage == 0:
        m.maximize(-COST * m.variable("order"))
    else:
        sold = m.variable("sold", upper=m.data.demand)
        m.add(sold <= m.past("order"))
        m.maximize(PRICE * sold)


def seeded(seed):
    return sbound.Problem(stage, sbound.SeededTree([OUTCOMES], seed=seed, demand=DEMAND))


def stratified(seed):
    continuous = sbound.Problem(stage, sbound.ContinuousTree([{"demand": DEMAND}]))
    return sbound.discretize(continuous, "latin-hypercube", OUTCOMES, seed=seed)


CASES = {"seeded": seeded, "latin-hypercube": stratified}


def interval(build, trial, seeds=SEEDS):
    """Trials share no seed."""
    resources = Resources(time.monotonic(), workers=1)
    study = Study(build(trial * (seeds + 1)), sbound.Extensive(), seeds, None, resources)
    study.solve()
    study.test(0)
    return study.report(0.95).estimate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=300)
    options = parser.parse_args()
    for name in options.cases:
        found = [interval(CASES[name], trial) for trial in range(options.trials)]
        assert found[0] == sbound.stability(CASES[name](0), "extensive", workers=1).estimate
        lower, upper = (np.array([each[side] for each in found]) for side in ("lower", "upper"))
        above, below = (lower > OPTIMUM).sum(), (upper < OPTIMUM).sum()
        print(
            f"{name}: {options.trials - above - below} of {options.trials} hold {OPTIMUM:.2f}; "
            f"{above} lie above it and {below} below; "
            f"median width {np.median(upper - lower) / OPTIMUM:.1%}"
        )


if __name__ == "__main__":
    main()
