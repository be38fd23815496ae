"""Take decisions past the checker from the root down, and add up their expected cost.

This sum is the certified cost of a policy, once it covers every node.
"""

import numpy as np

from sbound.arrays import Floats, Ints, inner
from sbound.core.costs import Costs, Tally
from sbound.model.problem import Problem
from sbound.policies.paths import Trace, Tracer
from sbound.policies.policy import Decided
from sbound.subproblem.assembly import NO_STATE, decisions_by_level
from sbound.subproblem.checker import checked_cost
from sbound.subproblem.slices import whole_tree


class Audit:
    """The running totals of the nodes checked so far.

    Only the model as its user stated it is checked and charged, whatever a method has added to it.
    """

    def __init__(self, problem: Problem, tally: Tally | None, traced: Ints | None = None) -> None:
        self._problem, self._tally = problem, tally
        self._tracer = None if traced is None else Tracer(problem, traced)
        self.cost = 0.0
        """Weighted by probability."""
        self.nodes = 0
        self.costs: Costs | None = tally.nothing() if tally else None

    @property
    def trace(self) -> Trace | None:
        """What a report needs, if the audit was given scenarios to trace, even none."""
        return self._tracer.trace if self._tracer else None

    def check(
        self, level: Decided, inherited: Floats, probability: Floats, data: Floats | None = None
    ) -> Floats:
        """Check and charge some nodes' decisions, or raise `Violation`. Returns what their children inherit.

        A row of `inherited` is the incoming state, followed with a tally by the cost of the path so far.
        `data` is what the policy was handed. Without it, the tree's is read.
        """
        stage, stated = level.stage, self._problem.stated
        template = stated.templates[stage]
        own, incoming = level.decisions[:, : template.width], inherited[:, : template.incoming]
        data = None if data is None else data[:, : stated.tree.layout(stage).size]
        cost = checked_cost(stated, stage, level.nodes, incoming, own, data)
        self.cost += inner(probability, cost)
        self.nodes += len(level.nodes)
        if self._tracer:
            self._tracer.charge(level, incoming, probability, data)
            self._tracer.see(level, cost)
        outgoing = self._problem.outgoing(stage, level.decisions)
        if self._tally is None or self.costs is None:
            return outgoing
        spent = cost + inherited[:, -1] if stage else cost
        start, stop = stated.tree.children(stage, level.nodes)
        if (leaf := start == stop).any():
            self.costs = self.costs.merged(
                self._tally.count(spent[leaf], probability[leaf]), self._tally.bins
            )
        return np.column_stack([outgoing, spent])


def audit_point(problem: Problem, point: Floats, tally: Tally | None, traced: Ints | None = None) -> Audit:
    """Check a point of the extensive form at every node. The result holds its cost."""
    audit, levels, inherited = Audit(problem, tally, traced), whole_tree(problem.tree), NO_STATE
    for level, decisions in zip(levels, decisions_by_level(problem, levels, point), strict=True):
        decided = Decided(level.stage, level.nodes, decisions)
        inherited = audit.check(decided, inherited[level.parent], level.weight)
    return audit
