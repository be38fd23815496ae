"""An earlier run, as the methods of a later one see it."""

from dataclasses import dataclass, field

from sbound.arrays import Floats
from sbound.core.run import Run
from sbound.decomposition.sddp.policy import OuterPolicy
from sbound.decomposition.warm_start.matching import Matching
from sbound.policies.policy import Policy


@dataclass(frozen=True)
class NamedPrices:
    """The prices of one stage's coupling rows."""

    rows: tuple[str, ...]
    by_node: Floats
    mean: Floats


@dataclass(frozen=True)
class KeptPrices:
    """The best prices on each lattice that a run has priced, by stage. The last lattice is the finest."""

    lattices: tuple[tuple[NamedPrices, ...], ...]


@dataclass
class Start:
    matching: Matching
    bound: float
    gap: float
    """The relaxed side and the gap at which the earlier run ended. They only size the effort."""
    winner: str | None
    """If it was a run of `auto`, the method that gave its relaxed side."""
    first_stage: Floats | None
    rule: Policy | None
    """Its policy, unless that decides for a view of its problem."""
    cuts: OuterPolicy | None
    prices: KeptPrices | None
    is_plan_taken: bool = False
    used: list[str] = field(default_factory=list)

    def use(self, part: str) -> None:
        """Have the result's note say that this part of the earlier run was used."""
        if part not in self.used:
            self.used.append(part)


def start_of(run: Run) -> Start | None:
    return run.start if isinstance(run.start, Start) else None
