"""The settings that make the cutting-plane loop `cuts`, `efv` or `sddip`, and the layers they allow."""

import math
from dataclasses import dataclass, replace

from sbound.core.memory import largest_planned
from sbound.decomposition.cutting_planes import tuning
from sbound.decomposition.cutting_planes.layers import Layers, Limits, Planner
from sbound.model.problem import Problem
from sbound.subproblem.size import size_of


@dataclass(frozen=True)
class Recipe:
    """A method's settings for one problem. Those with no note here are the options of `Nested`."""

    families: tuple[str, ...]
    depths: tuple[int, ...] | None
    """The stages in each layer. None leaves the boundaries to the planner."""
    siblings: int | None
    paths: int | None
    """The states that a pass samples in each layer, or None to visit every node."""
    evaluation: str
    seed: int
    held_sets: int
    passes: int | None
    seconds: tuple[float, float] = tuning.CUTS_SECONDS
    """In the first plan, the nominal work of one solve, and of a pass if the cheapest would take less."""
    most_depth: int | None = None
    """If given, the planner never joins all stages, nor more than so many."""
    later_families: tuple[str, ...] = ()
    """The cut families that join in once the others have stalled, or have had their share of passes."""
    digits: int | None = None
    """If given, states are expanded in binary, the continuous ones to so many digits."""
    reference_levels: int = 0
    curve_passes: int = 0
    """If not 0, so many passes of EFV curves follow the valid cuts, each at that many reference levels."""
    windows: bool = False
    """Whether to improve plans by a search in windows, if the tree is small enough."""
    floor: bool = False
    """Whether the components' costs-to-go serve as a floor, once there are prices."""

    def first_layers(self, planner: Planner) -> Layers:
        """The tightest plan that is quick, or else the one that gives most for its work."""
        solve_seconds, pass_seconds = self.seconds
        limits = Limits(solve_seconds, tuning.FIRST_INTEGERS, tuning.FIRST_ITEMS)
        plans = self._choices(planner, limits)
        least = planner.pass_seconds(plans[0])
        if (slower := least / tuning.SOLVES_PER_SLOW_PASS) > solve_seconds:
            plans = self._choices(planner, replace(limits, seconds=slower))
        if quick := [plan for plan in plans if planner.pass_seconds(plan) <= pass_seconds]:
            return quick[-1]
        plans = [plan for plan in plans if planner.pass_seconds(plan) <= tuning.SLOW_PASS_GROWTH * least]
        return min(plans, key=lambda plan: planner.pass_seconds(plan) * planner.looseness(plan) ** 2)

    def deeper_layers(self, problem: Problem, planner: Planner, layers: Layers) -> Layers | None:
        """The tightest plan that takes little more work; or else the next that is tighter at all."""
        looseness = planner.looseness(layers)
        # The pilot says little about programs far larger than any that have been solved.
        largest = max(planner.subtree(each.first, each.stop).integers * each.siblings for each in layers)
        integers = tuning.INTEGER_GROWTH * max(largest, tuning.FIRST_INTEGERS // 2)
        budget = max(
            tuning.PASS_GROWTH * planner.pass_seconds(layers), tuning.FIRST_PASS_GROWTH * self.seconds[1]
        )
        plans = self._choices(planner, Limits(math.inf, integers, largest_planned(problem)))
        plans = [plan for plan in plans if planner.looseness(plan) < tuning.TIGHTER * looseness]
        within = [plan for plan in plans if planner.pass_seconds(plan) <= budget]
        return within[-1] if within else plans[0] if plans else None

    def may_solve_whole(self, problem: Problem) -> bool:
        """Whether the rounds may end with the extensive form: the layers are free, and it fits."""
        free = self.depths is None and self.most_depth is None
        return free and size_of(problem, problem.tree.widths).items <= largest_planned(problem)

    def _choices(self, planner: Planner, limits: Limits) -> list[Layers]:
        edges = None if self.depths is None else planner.edges_of(self.depths)
        return planner.choices(edges, self.siblings, self.most_depth, limits)
