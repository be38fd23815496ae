"""The policy that piecewise linear costs-to-go give: each node takes its cheapest feasible piece."""

from dataclasses import dataclass, replace

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges, least_by
from sbound.core.workspace import Workspace
from sbound.decomposition.piecewise import tuning
from sbound.decomposition.piecewise.pieces import Unsuitable, state_unit
from sbound.decomposition.piecewise.recursion import Recursion, incoming_boxes, shares_cuts
from sbound.model.problem import Problem
from sbound.policies.policy import Answer, Decided, Guidance, NoPolicy, Policy, Situations, by_stage
from sbound.subproblem.slices import children_of
from sbound.trees.base import Tree
from sbound.value_functions.interpolation import extrapolated, mean_of
from sbound.value_functions.segments import Segments
from sbound.value_functions.weighted_sum import WeightedSum


@dataclass(frozen=True)
class PiecewisePolicy(Policy):
    """It stores the costs-to-go near the root, and works out the deeper ones again when it needs them."""

    cells: Ints
    """For each stage, the most segments in the cost-to-go of a node."""
    stored: tuple[Segments, ...]
    """The costs-to-go of the nodes of each of the first stages."""
    task_nodes: int

    @property
    def first_boundary(self) -> int:
        return 1

    def costs_to_go_at(self, stage: int, nodes: Ints, states: Floats) -> Floats:
        """The cost-to-go from `stage` on at each row of `states`, on a stage-wise independent tree.

        Unlike `Segments.value`, it extends a segment to a state that has none. An estimate needs finite
        values, and is unbiased whatever they are.
        """
        if stage > len(self.stored):
            return np.zeros(len(nodes))
        cost_to_go, state = self.stored[stage - 1], states.sum(axis=1)
        return cost_to_go[np.searchsorted(cost_to_go.right, state).clip(max=len(cost_to_go) - 1)].at(state)

    def cost_to_go(self, work: Workspace, stage: int, nodes: Ints) -> WeightedSum | None:
        tree = work.tree
        if stage >= len(self.stored):
            nodes = nodes[: max(1, self.task_nodes * tree.widths[stage] // sum(tree.widths[stage:]))]
        try:
            own = Recursion(work, self.cells, dict(enumerate(self.stored))).costs_to_go(stage, nodes)
            low, high = incoming_boxes(work.problem, stage + 1, tree.children(stage, nodes)[0])
        except Unsuitable:
            return None
        if not (own.right > own.left).any():
            return None
        # A function that ends at its box ends because the tree reaches no further. Any other end is real.
        play = tuning.BROKEN * (high - low)
        least, most = (least_by(own.owner, ends, len(nodes))[0] for ends in (own.left, -own.right))
        wider = extrapolated(own, least <= low + play, -most >= high - play)
        return WeightedSum.mean(mean_of(wider, len(nodes)))

    def nodes_per_task(self, problem: Problem) -> int:
        return self.task_nodes

    def within(self, tree: Tree, stage: int, first: int, stop: int) -> "PiecewisePolicy":
        if shares_cuts(tree):
            return self
        kept, nodes = [costs_to_go[:0] for costs_to_go in self.stored[:stage]], range(first, stop)
        for at in range(stage, len(self.stored)):
            kept.append(self.stored[at].between(nodes.start, nodes.stop))
            nodes = children_of(tree, at, nodes)
        return replace(self, stored=tuple(kept))

    def decide(self, work: Workspace, guidance: Guidance, situations: Situations) -> Answer:
        work = situations.workspace(work)
        stage, nodes, incoming = situations.stage, situations.nodes, situations.states
        tree = work.tree
        subtree = sum(tree.widths[stage:]) // tree.widths[stage]
        follow = len(self.stored) <= stage < tree.stages - 1 and subtree <= tuning.POLICY_HELD_NODES
        size = tuning.POLICY_HELD_NODES // subtree if follow else len(nodes)
        try:
            parts = [
                self._descend(
                    work, stage, nodes[first : first + size], incoming[first : first + size], follow
                )
                for first in range(0, len(nodes), size)
            ]
        except Unsuitable:
            raise NoPolicy(f"a linear program at stage {stage} or below has no optimum") from None
        return by_stage([level for part in parts for level in part]), []

    def _descend(
        self, work: Workspace, stage: int, nodes: Ints, incoming: Floats, follow: bool
    ) -> list[Decided]:
        """Decide some nodes. With `follow`, keep their subtrees' costs-to-go and decide those nodes too."""
        recursion = Recursion(work, self.cells, dict(enumerate(self.stored)), keep=follow)
        levels = [_choose(work, recursion, stage, nodes, incoming)]
        known = {at: Segments.join(parts) for at, parts in recursion.kept.items()}
        recursion = Recursion(work, self.cells, known)
        for below in range(stage + 1, work.tree.stages if follow else 0):
            children, parent = expand_ranges(*work.tree.children(below - 1, levels[-1].nodes))
            if not len(children):
                break
            states = work.problem.outgoing(below - 1, levels[-1].decisions)[parent]
            levels.append(_choose(work, recursion, below, children, states))
        return levels


def _choose(work: Workspace, recursion: Recursion, stage: int, nodes: Ints, incoming: Floats) -> Decided:
    """The decisions of each node's cheapest feasible piece. Raises `NoPolicy` if a node has none."""
    states, decisions = incoming.sum(axis=1), []  # a stage may have no state
    allowed = tuning.BROKEN + tuning.BROKEN_SHARE * np.abs(states) / state_unit(work.problem, stage)
    for first in range(0, len(nodes), size := recursion.chunk(stage)):
        some = nodes[first : first + size]
        pieces = recursion.pieces(stage, some)
        for penalty in (tuning.PENALTY, tuning.PENALTY**2):  # the first can be cheaper than meeting a row
            solved = pieces.costs(work, states[first + pieces.cell.owner], penalty)
            sound = np.flatnonzero(solved.broken <= allowed[first + pieces.cell.owner])
            _, best = least_by(pieces.cell.owner[sound], solved.bound[sound], len(some))
            if (best >= 0).all():
                break
        for node in some[best < 0][:1].tolist():
            where = work.tree.describe(stage, node)
            raise NoPolicy(f"{where} has no feasible decision among the states that its cost-to-go covers")
        decisions.append(solved.decisions[sound[best]])
    return Decided(stage, nodes, np.concatenate(decisions))
