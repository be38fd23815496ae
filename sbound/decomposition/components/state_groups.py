"""Group the nodes of a policy graph by the states that a policy leaves there.

The right price of a row depends on the state: on which stock is short, or which set-up is due. The last few
outcomes say little about that, and each one more multiplies the nodes. So a policy is followed from the root,
and at each stage the nodes with like states form a group (k-means). Each group has children and prices of
its own. The groups are a function of the outcomes alone, so the bound is valid however they are chosen.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sbound.arrays import Floats, Ints, group_equal_rows, sum_by
from sbound.core.run import Run
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.graph import after_groups, children_in, first_layers, in_groups
from sbound.decomposition.components.graph_policy import GraphPricePolicy
from sbound.decomposition.components.lattice import Layer
from sbound.policies.child_sampling import at_quantiles
from sbound.policies.policy import NoPolicy
from sbound.subproblem.assembly import NO_STATE
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import policy_graph

LLOYD_ROUNDS = 4


@dataclass(frozen=True)
class StatesLeft:
    states: Floats
    traits: Floats
    """For each state, the numbers by which it is compared with others."""
    failure: str = ""


@dataclass(frozen=True)
class LeaveStates:
    """The task that decides some outcomes of a stage, each from its row of `states`."""

    policy: GraphPricePolicy
    stage: int
    outcomes: Ints
    states: Floats

    def run(self, work: Workspace) -> StatesLeft:
        own = policy_graph(work.tree).stages[self.stage]
        markov_states, data = own.markov_state_of(self.outcomes), own.data[self.outcomes]
        try:
            decisions = self.policy.decisions(work, self.stage, markov_states, self.states, data)
        except NoPolicy as failure:
            return StatesLeft(NO_STATE, NO_STATE, str(failure))
        graph, states = self.policy.priced_graph(work), work.problem.outgoing(self.stage, decisions)
        traits = np.zeros((len(states), graph.lattice.layers[self.stage].futures))
        for rows, futures, table in graph.tables(
            self.stage, graph.likeliest_nodes(self.stage, self.outcomes)
        ):
            if table:
                values = table.values(states[rows])
                traits[rows[:, None], futures] = values - values.mean(axis=1, keepdims=True)
        return StatesLeft(states, traits)


@dataclass(frozen=True)
class StateGroups:
    groups: tuple[int, ...]
    """As `graph_lattice` takes them."""
    prices: Floats
    """For each node, the mean of the policy's prices along the paths that lead there."""
    visits: list[tuple[Ints, Floats]]
    """For each stage but the last, the outcomes that were decided and the states that they left."""


def group_by_states(run: Run, policy: GraphPricePolicy, most: int, paths: int, key: int) -> StateGroups:
    """Up to `most` groups at each stage, from about so many paths. Raises `NoPolicy`.

    Two states are alike if the same costs-to-go of the policy are highest there, since they then want the
    same prices. While there is only one, the states themselves are compared.
    """
    old, plain = policy.lattice(run.problem), first_layers(policy_graph(run.problem.tree))
    groups, prices, above = list[int](), [policy.prices[:1]], plain[0]
    # Each path has a node in the new layer above, a future in the old one, and a state.
    nodes = old_futures = np.zeros(1, np.int64)
    visits = [(above.labels, _states_left(run, policy, 0, above.labels, NO_STATE).states)]
    for stage, plain_layers in enumerate(pairwise(plain), 1):
        layer, each = after_groups(above, *plain_layers), -(-paths // above.futures) if stage > 1 else 1
        drawn = _draw(above.future[nodes], above.weight[nodes], each, stream_key(key, stage))
        nodes, path = children_in(layer, above.future[nodes[drawn]])
        old_nodes, _ = children_in(old.layers[stage], old_futures[drawn])
        old_futures, ones = old.layers[stage].future[old_nodes], np.ones(len(nodes))
        prices.append(_means(policy.prices[old.span(stage)][old_nodes], nodes, ones))
        own = np.zeros(len(layer.labels), np.int64)
        if stage + 1 < len(plain):
            left = _states_left(run, policy, stage, layer.labels[nodes], visits[-1][1][drawn][path])
            visits.append((layer.labels[nodes], left.states))
            traits = left.traits if left.traits.any() else _standardised(left.states)
            own = _cluster(_means(traits, nodes, ones), layer, most)
        groups, above = groups + own.tolist(), in_groups(layer, own)
    return StateGroups(tuple(groups), np.concatenate(prices), visits)


def _states_left(
    run: Run, policy: GraphPricePolicy, stage: int, outcomes: Ints, states: Floats
) -> StatesLeft:
    """Equal situations are decided only once."""
    run.begin("bound: the groups of like states")
    first, copy_of = group_equal_rows(np.column_stack([outcomes, states]))
    seconds = len(first) * policy.stage_seconds(run.problem)[stage]
    count = min(int(seconds / tuning.POLICY_TASK_SECONDS) + 1, len(first), tuning.MOST_TASKS)
    tasks = (
        LeaveStates(policy, stage, outcomes[part], states[part]) for part in np.array_split(first, count)
    )
    with run.map(tasks, StatesLeft) as results:
        found = [left for _, left in results]
    for left in found:
        if left.failure:
            raise NoPolicy(left.failure)
    states, traits = np.vstack([left.states for left in found]), np.vstack([left.traits for left in found])
    return StatesLeft(states[copy_of], traits[copy_of])


def _standardised(states: Floats) -> Floats:
    spread = states.std(axis=0)
    return states / np.where(spread > 1e-6 * np.abs(states).max(axis=0), spread, np.inf)


def _draw(group: Ints, weight: Floats, each: int, key: int) -> Ints:
    """So many members of every group, in proportion to their weights. The draws are stratified."""
    order, groups = np.argsort(group, kind="stable"), int(group.max()) + 1
    group, weight = group[order], weight[order] + 1e-300
    own, stratum = np.divmod(np.arange(groups * each), each)
    quantiles = own + (stratum + uniforms(key, np.arange(len(own)))) / each
    drawn, _ = at_quantiles(weight / sum_by(group, weight, groups)[group], quantiles)
    members: Ints = order[drawn.clip(np.searchsorted(group, own), np.searchsorted(group, own, "right") - 1)]
    return members


def _means(rows: Floats, group: Ints, weight: Floats) -> Floats:
    """The weighted mean of each group's rows. Every group has some."""
    sums = np.zeros((group.max() + 1, rows.shape[1]))
    np.add.at(sums, group, rows * weight[:, None])
    return sums / sum_by(group, weight, len(sums))[:, None]


def _cluster(points: Floats, layer: Layer, most: int) -> Ints:
    """A group for each node. From its futures, the widest group is halved until there are `most`."""
    group, weight = layer.future.copy(), layer.weight + 1e-300
    for new in range(layer.futures, most if points.size else 0):
        offsets = points - _means(points, group, weight)[group]
        spreads = _means(offsets**2, group, weight) * sum_by(group, weight, new)[:, None]
        widest = int(spreads.sum(axis=1).argmax())
        if not (is_moved := (group == widest) & (offsets[:, spreads[widest].argmax()] > 1e-6)).any():
            break
        group[is_moved] = new
    for _ in range(LLOYD_ROUNDS):
        future = np.zeros(group.max() + 1, np.int64)
        future[group] = layer.future
        distance = np.array(
            [((points - centre) ** 2).sum(axis=1) for centre in _means(points, group, weight)]
        )
        nearest = np.where(future[:, None] == layer.future, distance, np.inf).argmin(axis=0)
        group = np.unique(nearest, return_inverse=True)[1]
    return group
