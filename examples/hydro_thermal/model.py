"""Monthly hydro-thermal scheduling of the power system in a folder. See docs/tutorials/hydro-thermal.md.

sbound bound examples/hydro_thermal/model.py --method sddp --set folder=FOLDER --set stages=120
"""

from pathlib import Path

import numpy as np
from power_system import MONTHS, Autoregression, System, read_autoregression, read_history, read_system

import sbound

MADE_UP = Path(__file__).parent / "data"
SPILL_COST = 0.001
"""Just enough to keep water that is worth nothing yet."""


# --8<-- [start:dispatch]
def dispatch(m: sbound.Stage, system: System, inflow: sbound.Expression) -> sbound.Expression:
    """Meet a month's demand, and return the cost. Water is measured by the energy that it can give."""
    regions, demand = system.regions, system.demand[m.stage % MONTHS]
    stored = m.state("stored", regions, initial=system.first_stored, upper=system.most_stored)
    hydro, spill = m.variable("hydro", regions, upper=system.most_hydro), m.variable("spill", regions)
    m.add(stored.after == stored.before + inflow - hydro - spill, "water")

    plants = len(system.fuel_cost)
    thermal = m.variable("thermal", plants, lower=system.least_thermal, upper=system.most_thermal)
    tiers = np.outer(demand, system.deficit_depth)
    deficit = m.variable("deficit", tiers.shape, upper=tiers)
    sent = m.variable("sent", system.most_sent.shape, upper=system.most_sent)
    imported = sent.sum(axis=0) - sent.sum(axis=1)
    is_in_region = np.arange(regions)[:, None] == system.plant_region
    m.add(hydro + is_in_region @ thermal + deficit.sum(axis=1) + imported[:regions] == demand, "demand")
    if system.buses > regions:
        m.add(imported[regions:] == 0, "transit")

    return (
        system.fuel_cost @ thermal
        + system.deficit_cost @ deficit.sum(axis=0)
        + (system.sending_cost * sent).sum()
        + SPILL_COST * spill.sum()
    )


# --8<-- [end:dispatch]
# --8<-- [start:autoregression]
def autoregressive_inflow(m: sbound.Stage, system: System, model: Autoregression) -> sbound.Expression:
    """The inflow is a state. What is left to chance is the shock, which is independent of the past."""
    inflow, month = m.state("inflow", system.regions), m.stage % MONTHS
    if m.stage == 0:
        m.add(inflow.after == system.first_inflow, "autoregression")
    else:
        usual, persistence = model.usual[month], model.persistence[month]
        forecast = usual * (1 - persistence + persistence * inflow.before / model.usual[month - 1])
        m.add(inflow.after == m.data.shock * forecast, "autoregression")
    return inflow.after


# --8<-- [end:autoregression]
def problem(
    folder: str | Path = MADE_UP,
    stages: int = 12,
    inflows: str = "historical",
    outcomes: int = 20,
    cyclic: bool = False,
    discount: float = 0.9906,
    seed: int = 0,
) -> sbound.Problem:
    """Stage 0 is a January whose inflow is known, and `discount` is by the month.

    With `inflows="historical"`, each later month repeats that of any year on record. With "autoregressive",
    it has so many `outcomes` of the shock, drawn from `seed`. If `cyclic`, the years go on for ever.
    """
    if inflows not in ("historical", "autoregressive"):
        raise sbound.InputError(f"inflows must be historical or autoregressive, not {inflows!r}")
    for name, count, least in (("stages", stages, 1), ("outcomes", outcomes, 1), ("seed", seed, 0)):
        if not isinstance(count, int) or count < least:
            raise sbound.InputError(f"{name} must be a whole number from {least}, not {count}")
    if not 0 < discount <= 1:
        raise sbound.InputError(f"discount must be above 0 and at most 1, such as 0.99, not {discount}")

    system = read_system(Path(folder))
    if inflows == "historical":
        model, root = None, {"inflow": system.first_inflow}
        year = [{"inflow": years} for years in read_history(Path(folder), system.regions)]
    else:
        model, root = read_autoregression(Path(folder), system.regions), None
        year = [{"shock": shocks} for shocks in model.shocks(outcomes, seed)]

    def month(m: sbound.Stage) -> None:
        inflow = autoregressive_inflow(m, system, model) if model else m.data.inflow
        weight = 1 if cyclic else discount**m.stage  # a cyclic tree does its own discounting
        m.minimize(weight * dispatch(m, system, inflow))

    later = range(1, MONTHS + 1 if cyclic else stages)
    tree = sbound.IndependentTree([year[stage % MONTHS] for stage in later], root=root)
    return sbound.Problem(month, sbound.CyclicTree(tree, discount=discount) if cyclic else tree)
