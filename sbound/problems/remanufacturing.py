"""Lot sizing with remanufacturing and lost sales (Quezada, Gicquel and Kedad-Sidhoum, 2024).

Used products come back and are taken apart. The parts that can be recovered are refurbished, and the
serviceable parts are assembled into products. A stage holds several periods, along each array's first axis.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputError
from sbound.model.expression import Expression, join
from sbound.model.inequalities import Subproblem
from sbound.model.problem import Problem
from sbound.model.stage import Stage
from sbound.problems.draws import draw_once, whole_between
from sbound.problems.lot_inequalities import FAMILIES, Items, add_inequalities
from sbound.problems.settings import require_setting
from sbound.trees.distributions import uniform_between
from sbound.trees.independent import IndependentTree
from sbound.trees.seeded import SeededTree

MAX_PARTS = 100
MAX_STORED = 10**7
USED_STORAGE = 150.0
STORAGE = 100.0
"""The most products in stock. Each store of parts holds enough for as many products."""
USED_HOLDING_COST, ASSEMBLED_HOLDING_COST = 0.5, 2.0
USED_DISCARD_COST, PART_DISCARD_COST = 0.5, 0.1
RETURNS = {"ample": (80, 200), "scarce": (40, 100)}
"""Ample returns cover the demand about twice. Scarce ones, after the losses in recovery, fall just short."""
LOST_SALE_COST = {"ample": 10, "scarce": 100}
"""Times the number of parts and three."""


def remanufacturing(
    stages: int,
    outcomes: int,
    periods: int,
    *,
    seed: int = 0,
    parts: int = 5,
    form: str = "echelon",
    inequalities: str = "tree",
    independent: bool = True,
    returns: str = "ample",
) -> Problem:
    require_setting("form", form, ("echelon", "natural"))
    require_setting("inequalities", inequalities, FAMILIES)
    require_setting("returns", returns, tuple(RETURNS))
    if not isinstance(parts, int) or not 1 <= parts <= MAX_PARTS:
        raise InputError(f"setting 'parts' must be a whole number from 1 to {MAX_PARTS}, not {parts!r}")
    if independent and stages * outcomes * periods * parts > MAX_STORED:
        raise InputError(
            "the outcomes would not fit in memory; keep stages x outcomes x periods x parts within "
            f"{MAX_STORED:,}, or use --set independent=false, which stores none"
        )
    tree = SeededTree(
        [outcomes] * (stages - 1),
        seed=seed,
        demand=whole_between(10, 90, (periods,)),
        returns=whole_between(*RETURNS[returns], (periods,)),
        recovery=uniform_between(0.6, 0.9, (periods, parts)),
        disassembly_cost=uniform_between(0.5, 1.5, (periods,)),
        disassembly_setup_cost=whole_between(200, 400, (periods,)),
        refurbishing_setup_cost=whole_between(50, 150, (periods, parts)),
        assembly_setup_cost=whole_between(200, 400, (periods,)),
    )
    shop = Shop(
        per_product=draw_once(whole_between(1, 3, (parts,)), seed, "per_product"),
        recovered_holding_cost=draw_once(uniform_between(0.1, 0.3, (parts,)), seed, "recovered"),
        refurbished_holding_cost=draw_once(uniform_between(0.1, 0.3, (parts,)), seed, "refurbished"),
        lost_sale_cost=LOST_SALE_COST[returns] * (parts + 3),
        echelon=form == "echelon",
    )
    separate = None if inequalities == "none" else partial(shop.separate, mix=inequalities == "tree")
    return Problem(shop.stage, _first_siblings(tree) if independent else tree, inequalities=separate)


@dataclass(frozen=True)
class Shop:
    """What is known from the start, for each kind of part."""

    per_product: Floats
    recovered_holding_cost: Floats
    refurbished_holding_cost: Floats
    """What refurbishing adds to a part's holding cost."""
    lost_sale_cost: float
    echelon: bool
    """Whether a stock variable also counts the parts that have moved on to later stocks."""

    def stage(self, m: Stage) -> None:
        data, per_product = m.data, self.per_product
        periods, parts = data.recovery.shape
        used, recoverable, serviceable, product = self._stocks(m)
        room = STORAGE + data.demand
        disassemble = _process(m, "disassembly", USED_STORAGE + data.returns, data.disassembly_setup_cost)
        refurbish = _process(
            m, "refurbishing", (STORAGE + room)[:, None] * per_product, data.refurbishing_setup_cost
        )
        assemble = _process(m, "assembly", room, data.assembly_setup_cost)
        lost = m.variable("lost", periods, upper=data.demand)
        discard_used = m.variable("discard_used", periods)
        discard_parts = m.variable("discard_parts", (periods, parts))

        recovered = data.recovery * per_product * disassemble[:, None] - discard_parts
        m.add(used[1:] == used[:-1] + data.returns - disassemble - discard_used, "used")
        m.add(product[1:] == product[:-1] + assemble - (data.demand - lost), "product")
        if self.echelon:
            sold = (data.demand - lost)[:, None] * per_product
            m.add(recoverable[1:] == recoverable[:-1] + recovered - sold, "recoverable")
            m.add(serviceable[1:] == serviceable[:-1] + refurbish - sold, "serviceable")
            # From here on, the names stand for what is in each store.
            recoverable, serviceable = recoverable - serviceable, serviceable - product[:, None] * per_product
            for name, stock in (("recoverable", recoverable), ("serviceable", serviceable)):
                m.add([stock[1:] >= 0, stock[1:] <= STORAGE * per_product], f"{name} store")
        else:
            built_in = assemble[:, None] * per_product
            m.add(recoverable[1:] == recoverable[:-1] + recovered - refurbish, "recoverable")
            m.add(serviceable[1:] == serviceable[:-1] + refurbish - built_in, "serviceable")

        part_holding_cost = self.recovered_holding_cost + self.refurbished_holding_cost
        product_holding_cost = ASSEMBLED_HOLDING_COST + (per_product * part_holding_cost).sum()
        m.minimize((USED_HOLDING_COST * used[1:] + product_holding_cost * product[1:]).sum())
        m.minimize(
            (self.recovered_holding_cost * recoverable[1:] + part_holding_cost * serviceable[1:]).sum()
        )
        m.minimize(USED_DISCARD_COST * discard_used.sum() + PART_DISCARD_COST * discard_parts.sum())
        m.minimize(data.disassembly_cost @ disassemble + self.lost_sale_cost * lost.sum())

    def separate(self, sub: Subproblem, mix: bool) -> None:
        """Each echelon stock but that of used products is a single item, fed by one process."""
        nodes, periods = sub.data.demand.shape
        recoverable, serviceable, product = (
            join([sub.before[name][:, None], sub.variables[f"{name}_within"]], axis=1)
            for name in ("recoverable", "serviceable", "product")
        )
        if not self.echelon:
            serviceable = serviceable + product[..., None] * self.per_product
            recoverable = recoverable + serviceable
        variables, parts = sub.variables, len(self.per_product)
        disassembly = variables.disassembly_setup[..., None] * np.ones(parts)
        stock = join([recoverable, serviceable, product[..., None]], axis=2)
        setup = join([disassembly, variables.refurbishing_setup, variables.assembly_setup[..., None]], axis=2)
        units = np.concatenate([self.per_product, self.per_product, [1.0]])
        parent = np.arange(nodes * periods) - 1
        parent[::periods] = (sub.parent + 1) * periods - 1
        items = Items(
            parent,
            stock.reshape(len(parent), -1),
            setup.reshape(len(parent), -1),
            variables.lost.reshape(-1, 1) * units,
            sub.data.demand.reshape(-1, 1) * units,
        )
        add_inequalities(sub, items, mix)

    def _stocks(self, m: Stage) -> list[Expression]:
        """Each stock as the stage opens, and then after each of its periods. Only the last is state."""
        store = STORAGE * self.per_product
        limits = {
            "used": np.array(USED_STORAGE),
            "recoverable": 3 * store if self.echelon else store,
            "serviceable": 2 * store if self.echelon else store,
            "product": np.array(STORAGE),
        }
        stocks = []
        for name, limit in limits.items():
            state = m.state(name, limit.shape, upper=limit)
            within = m.variable(f"{name}_within", (len(m.data.demand) - 1, *limit.shape), upper=limit)
            stocks.append(join([state.before[None], within, state.after[None]]))
        return stocks


def _process(m: Stage, name: str, most: Expression, setup_cost: Expression) -> Expression:
    """A quantity that needs a set-up. The storage limits already keep it within `most`."""
    quantity, setup = m.variable(name, most.shape, upper=most), m.binary(f"{name}_setup", most.shape)
    m.add(quantity <= most * setup, name)
    m.minimize((setup_cost * setup).sum())
    return quantity


def _first_siblings(tree: SeededTree) -> IndependentTree:
    """The tree in which every node has the children of the first node of its stage."""
    root, *outcomes = (
        tree.layout(stage).unpack(tree.data(stage, np.arange(count)))
        for stage, count in enumerate([1, *tree.branching])
    )
    return IndependentTree(outcomes, root={name: value[0] for name, value in root.items()})
