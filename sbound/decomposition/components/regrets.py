"""Estimate the cost of a `GraphPricePolicy` from its regrets along sampled paths.

Let Q be a node's least priced cost from its incoming state on, and V the cost-to-go of its decisions. Then

    regret = cost + V(outgoing state) - Q(incoming state)
    residual = expected Q of the children - V(outgoing state)

A regret is never negative, and is small if the policy is good. The Bellman residual is what coarsening has
taken from V. The policy's expected cost is the root's Q plus the expected sum of both along a path. In that
sum V cancels, so a path's value is

    sum over its nodes of (cost - Q of the node + expected Q of it and its siblings).

The last two terms have a mean of zero whatever Q is, so the estimate has no bias. They take out the luck of
the draws, which is most of the variance of the costs. Only the drawn child is decided; its siblings need Q
alone, which is far quicker. The result is an estimate, never a certified bound.
"""

from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.core.record import Estimate
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.graph import children_in
from sbound.decomposition.components.graph_policy import GraphPricePolicy, PricedGraph
from sbound.decomposition.components.penalties import penalty_values
from sbound.decomposition.components.solver import Decisions, Unsolved, at_prices
from sbound.policies.child_sampling import at_quantiles
from sbound.policies.estimate import Simulated, estimate_from
from sbound.policies.policy import NoPolicy
from sbound.subproblem.checker import Violation, checked_cost
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import policy_graph


@dataclass(frozen=True)
class SampleRegrets:
    """The task that values the numbered `paths` of the random stream `key`."""

    policy: GraphPricePolicy
    key: int
    paths: Ints

    def run(self, work: Workspace) -> Simulated:
        try:
            costs, luck, first_stage, spread = self.follow(work)
        except (NoPolicy, Unsolved, Violation) as failure:
            return Simulated(np.zeros(0), np.zeros(0), str(failure))
        return Simulated(costs - luck, first_stage, spread=spread)

    def follow(self, work: Workspace) -> tuple[Floats, Floats, Floats, float | None]:
        """Each path's checked cost, and its sum of Q less expected Q. Also as for `Simulated`."""
        graph, zero = self.policy.priced_graph(work), np.zeros(1, np.int64)
        root, cost = self._decide(work, graph, 0, zero, np.zeros((1, 0)))
        alive, spreads = np.arange(len(self.paths)), []
        costs, luck, discount = cost.repeat(len(alive)), np.zeros(len(alive)), np.ones(len(alive))
        futures, states = 0 * alive, work.problem.outgoing(0, root).repeat(len(alive), axis=0)
        for layer in graph.lattice.layers[1:]:
            going_on = np.isin(futures, layer.source)
            if not len(alive := alive[going_on]):
                break
            (children, path), states = children_in(layer, futures[going_on]), states[going_on]
            values, chance = (
                self._values(work, graph, layer.stage, children, states[path]),
                layer.chance[children],
            )
            total = sum_by(path, chance, len(alive))  # below 1 after a discount
            shares = np.where(total[path] > 0, chance / (total[path] + 1e-300), 1 / np.bincount(path)[path])
            first, stop = (np.searchsorted(path, np.arange(len(alive)), side) for side in ("left", "right"))
            quantiles = uniforms(stream_key(self.key, layer.stage), self.paths[alive])
            drawn = at_quantiles(shares, np.arange(len(alive)) + quantiles)[0].clip(first, stop - 1)

            decisions, cost = self._decide(work, graph, layer.stage, children[drawn], states)
            discount[alive] *= total
            costs[alive] += discount[alive] * cost
            luck[alive] += discount[alive] * (values[drawn] - sum_by(path, shares * values, len(alive)))
            spreads += [float(np.abs(values - values[drawn][path]).max())] if len(path) > len(alive) else []
            futures, states = layer.future[children[drawn]], work.problem.outgoing(layer.stage, decisions)
            for rows, same, table in (
                graph.tables(layer.stage, children[drawn]) if len(self.policy.groups) else ()
            ):
                if table:  # the prices that bound best at a state also foretell most of its luck
                    futures[rows] = same[table.values(states[rows]).argmax(axis=1)]
        return costs, luck, root[0], max(spreads, default=None)

    def _decide(
        self, work: Workspace, graph: PricedGraph, stage: int, nodes: Ints, states: Floats
    ) -> tuple[Floats, Floats]:
        """The policy's decisions at some nodes of the lattice, and their checked costs."""
        layer = graph.lattice.layers[stage]
        markov_states = policy_graph(work.tree).stages[stage].markov_state_of(layer.labels[nodes])
        decisions = self.policy.decisions(work, stage, markov_states, states, layer.data[nodes])
        return decisions, checked_cost(work.problem, stage, 0 * nodes, states, decisions, layer.data[nodes])

    def _values(self, work: Workspace, graph: PricedGraph, stage: int, nodes: Ints, states: Floats) -> Floats:
        """Q at some nodes of the lattice, each from its row of `states`."""
        values = []
        for first in range(0, len(nodes), tuning.BATCH_NODES):
            rows = slice(first, first + tuning.BATCH_NODES)
            lattice, prices = graph.ahead(stage, nodes[rows], 1)
            relaxed, components = (
                Decisions(lattice, lattice.every_node, states[rows]),
                lattice.structure.components,
            )
            relaxed.solve(range(components), at_prices(prices), self.policy.search.accuracy, work.watch)
            values.append(relaxed.costs.sum(axis=0) + lattice.priced_constant(prices))
        total: Floats = np.concatenate(values)
        if self.policy.penalties:
            outcomes = graph.lattice.layers[stage].labels[nodes]
            total += penalty_values(work, stage, outcomes, states, self.policy.penalties[stage])
        return total


def estimate_by_regrets(run: Run, policy: GraphPricePolicy, paths: int, key: int) -> Estimate:
    """An interval on the policy's cost, from so many paths. Raises `NoPolicy` if it fails on one."""
    size = tuning.TASK_PATHS
    if policy.lattice(run.problem).structure.has_copies:  # a path can take seconds, or milliseconds
        size = min(1 + int(tuning.POLICY_TASK_SECONDS / policy.stage_seconds(run.problem).sum()), 4 * size)
    parts = np.array_split(np.arange(paths), -(-paths // size))
    # Regrets have a long upper tail.
    return estimate_from(run, policy, [SampleRegrets(policy, key, part) for part in parts], outwards=1)
