"""The extensive form, or deterministic equivalent: every node of the tree in one mixed-integer program.

It minimises the sum of the nodes' costs, weighted by their probabilities, and so is the problem itself. The
solver's dual bound is the relaxed side, and its best point is the policy once the checker has accepted it.
"""

from dataclasses import dataclass
from typing import ClassVar

from sbound.core.cost_model import Throughput
from sbound.core.memory import largest_that_fits, shortage
from sbound.core.method import FALLBACK, Method, Rank, Structure, Suitability, Traits
from sbound.core.record import CLOSED_GAP
from sbound.core.run import Run
from sbound.decomposition.extensive_form import ADVICE, solve_to_optimality, solve_whole
from sbound.errors import InputError
from sbound.model.problem import Problem
from sbound.solvers.interface import Effort
from sbound.subproblem.size import size_of
from sbound.text import count

BRIEF_SECONDS = 40.0
"""The nominal work of its search in `auto`, with no gap or time limit. More delays the other methods."""


@dataclass(frozen=True)
class Extensive(Method):
    """Solve the extensive form: the whole tree in one program.

    It is the reference for small problems, and has no options. It solves to the run's gap, or else to 1e-6.
    It refuses a problem whose program would not fit in memory.

    >>> result = sbound.bound(sbound.load("mls-2-3"), sbound.Extensive(), workers=1)
    >>> result.gap <= 1e-6
    True
    """

    name: ClassVar[str] = "extensive"
    takes_risk: ClassVar[bool] = True
    takes_nested_risk: ClassVar[bool] = True
    solves_whole_tree: ClassVar[bool] = True
    advice: ClassVar[str] = ADVICE

    def check(self, problem: Problem) -> None:
        size = size_of(problem, problem.tree.widths)
        if size.items > largest_that_fits(problem) or size.entries >= 2**31:
            raise InputError(
                f"the extensive form has {count(size.variables)} variables, {count(size.rows)} rows and "
                f"{count(size.entries)} matrix entries. It {shortage(problem, size.items)}. "
                "Use --method groups."
            )

    def suitability(self, traits: Traits) -> Suitability:
        if traits.is_small:
            return Suitability(Rank.QUICK_OPTIMUM, 1.0)
        if traits.structure is Structure.LINEAR or not traits.is_modest:
            return FALLBACK
        if traits.structure is Structure.TWO_STAGES:
            return Suitability(Rank.LIKELY_OPTIMUM, 1.0)
        # The solver's cuts at its root give an early bound, unless the problem has better ones.
        has_better = traits.problem.inequalities is not None or traits.structure is Structure.ONE_STATE
        return Suitability(Rank.TRIAL, 0.5 if has_better else 1.0)

    def run(self, run: Run) -> None:
        solve_to_optimality(run)

    def run_among_others(self, run: Run) -> None:
        """Unless a gap or a time limit says when to stop, the search is brief."""
        if run.open_ended:
            self.run(run)
            return
        items = size_of(run.problem, run.problem.tree.widths).items
        nodes = Throughput.LINEAR.copies_within(BRIEF_SECONDS, items)
        solve_whole(run, Effort(CLOSED_GAP if run.gap is None else run.gap, nodes))
