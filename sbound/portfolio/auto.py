"""`auto`, the default method: a first interval, and then a portfolio of the methods that suit the problem.

Under a time limit they take turns (`race.py`), and otherwise they run one after another (`relay.py`). Each
side of the result is the best that any of them has certified, so it is valid if theirs are.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from sbound.core.method import Method
from sbound.core.run import Run
from sbound.errors import InputError
from sbound.methods.registry import registered_methods
from sbound.model.problem import Problem
from sbound.portfolio.first_interval import open_quickly
from sbound.portfolio.lineup import lineup, ranked, winner_first
from sbound.portfolio.race import race
from sbound.portfolio.relay import relay
from sbound.trees.continuous import ContinuousTree


@dataclass(frozen=True)
class Auto(Method):
    """Chooses and combines the registered methods by what they declare. It has no options."""

    name: ClassVar[str] = "auto"
    takes_distributions: ClassVar[bool] = True
    takes_risk: ClassVar[bool] = True
    takes_nested_risk: ClassVar[bool] = True
    takes_cycles: ClassVar[bool] = True
    advice: ClassVar[str] = (
        "every method that applies has done what it can; `sbound info` lists them, to try with other options"
    )

    def check(self, problem: Problem) -> None:
        if problem.risk:
            problem.require_finite_tree("CVaR or a dominance limit")
            self.under_risk(problem).check(problem)
        elif not (problem.sums_scenarios or lineup(problem)):
            raise InputError(f"no method takes this problem{_first_refusal(problem)}")
        elif not lineup(problem):
            is_finite = not isinstance(problem.tree, ContinuousTree)
            able = (each for each in registered_methods() if is_finite or each.takes_distributions)
            try:
                next(each for each in able if each.is_general).check(problem)
            except InputError as refusal:
                raise InputError(
                    f"no method takes this problem, and `sbound info` says why. For one, {refusal}"
                ) from None

    def run(self, run: Run) -> None:
        entrants = winner_first(run, lineup(run.problem))
        run.keeps_points = any(entrant.method.needs_plan for entrant in entrants)
        plans_early = run.record.policy or (entrants and entrants[0].method.plans_early(run.problem))
        open_quickly(run, with_myopic=not plans_early)
        if run.dispatcher.seconds_left == math.inf:
            relay(run, entrants)
        else:
            race(run, entrants)

    def under_risk(self, problem: Problem) -> Method:
        """A run under risk has a schedule of its own, which takes one method: the first in rank."""
        return ranked(problem)[0].method


def _first_refusal(problem: Problem) -> str:
    """To end a sentence: why a method that takes nested risk or cycles does not take this problem."""
    for method in (each for each in registered_methods() if each.takes_objective(problem)):
        try:
            if not method.takes_distributions and not problem.tree.loop:
                problem.require_finite_tree(f"--method {method.name}")
            method.check(problem)
        except InputError as refusal:
            return f", and `sbound info` says why. For one, {refusal}"
    return " unless it is named with --method; `sbound info` lists any that do"
