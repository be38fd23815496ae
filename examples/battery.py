"""A battery trades by the hour, at prices that follow the time of day and a Markov chain of three regimes.

A week has 3**167 scenarios, but its policy graph has only three nodes an hour:
`sbound bound examples/battery.py --gap 0.1%`.
"""

import numpy as np

import sbound

CAPACITY, POWER, EFFICIENCY, WEAR = 4.0, 1.0, 0.92, 2.0
"""In MWh and MW; the share that is kept on the way in, and again on the way out; the cost of a MWh sold."""
PRICE_FACTORS = [0.5, 1.0, 2.0]
TRANSITION = [[0.7, 0.25, 0.05], [0.2, 0.6, 0.2], [0.05, 0.35, 0.6]]


def trade(m: sbound.Stage) -> None:
    energy = m.state("energy", initial=CAPACITY / 2, upper=CAPACITY)
    bought, sold = m.variable("bought", upper=POWER), m.variable("sold", upper=POWER)
    m.add(energy.after == energy.before + EFFICIENCY * bought - sold / EFFICIENCY, "balance")
    if m.last:
        m.add(energy.after >= CAPACITY / 2, "refilled")
    m.maximize((m.data.price - WEAR) * sold - m.data.price * bought)


def usual_price(hour: int) -> float:
    """It peaks at three in the afternoon."""
    return 50 + 30 * np.cos(2 * np.pi * (hour - 15) / 24)


def problem(hours: int = 168) -> sbound.Problem:
    regimes = [[{"price": factor * usual_price(hour)} for factor in PRICE_FACTORS] for hour in range(hours)]
    return sbound.Problem(trade, sbound.MarkovianTree(regimes, TRANSITION, initial=1))
