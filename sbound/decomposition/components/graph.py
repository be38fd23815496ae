"""Prices on a policy graph, where they depend on the stage and on the last few outcomes.

With a *memory* of 0, a node of the lattice is a Markov state and an outcome that can follow it. Each further
unit of memory adds the outcome before. Nodes that differ only in their oldest outcome share a cost-to-go, so
the recursion gives the exact Lagrangian bound of the whole tree without a visit to its nodes. Only the
subgradient is sampled, and any prices give a valid bound.

The nodes of a stage can instead be put in *groups*, each of which shares a cost-to-go and its children. A
price then depends on the outcome and on the group before it, which sums up the whole history.
"""

import functools
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sbound.arrays import Floats, Ints, expand_ranges, sum_by
from sbound.decomposition.components import tables as t
from sbound.decomposition.components import tuning
from sbound.decomposition.components.lattice import Lattice, Layer
from sbound.decomposition.components.structure import Structure, structure_of
from sbound.model.problem import Problem
from sbound.policies.child_sampling import at_quantiles
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import PolicyGraph, policy_graph


def first_widths(graph: PolicyGraph) -> list[int]:
    """The most nodes that each stage has with no memory."""
    pairs = pairwise(graph.stages)
    return [1, *(int(np.diff(later.first_outcome)[own.target].sum()) for own, later in pairs)]


def first_layers(graph: PolicyGraph) -> list[Layer]:
    """The nodes with no memory. A future is a Markov state that the root can reach."""
    zero, one = np.zeros(1, np.int64), np.ones(1)
    layers, markov_states = [Layer(0, zero, graph.stages[0].data, zero, one, one, zero)], zero
    for stage, own in enumerate(graph.stages[1:], 1):
        outcomes, chance, source = graph.children(stage - 1, markov_states)
        if not len(outcomes):
            break
        chance = chance * graph.stages[stage - 1].discount[markov_states][source]
        weight = sum_by(layers[-1].future, layers[-1].weight, len(markov_states))[source] * chance
        markov_states, future = np.unique(own.markov_state_of(outcomes), return_inverse=True)
        layers.append(Layer(stage, outcomes, own.data[outcomes], source, chance, weight, future))
    return layers


def children_in(layer: Layer, futures: Ints) -> tuple[Ints, Ints]:
    """The nodes of a layer that follow some futures, and for each the position of its future."""
    return expand_ranges(
        np.searchsorted(layer.source, futures), np.searchsorted(layer.source, futures, "right")
    )


def following(layer: Layer, futures: Ints, weights: Floats) -> Layer:
    """A copy of its children in `layer` for each of some futures. Its `future` is the node that it copies."""
    nodes, source = children_in(layer, futures)
    chance = layer.chance[nodes]
    return Layer(
        layer.stage, layer.labels[nodes], layer.data[nodes], source, chance, weights[source] * chance, nodes
    )


def longer_widths(lattice: Lattice) -> list[int]:
    """The nodes of each stage with one more outcome in memory."""
    pairs = pairwise(lattice.layers)
    return [
        1,
        *(int(np.bincount(later.source, minlength=own.futures)[own.future].sum()) for own, later in pairs),
    ]


def after_groups(above: Layer, plain_above: Layer, plain: Layer) -> Layer:
    """The nodes that follow each future of `above`. The `plain` layers are the two stages with no memory.

    A node's future is its Markov state, as in `plain`.
    """
    markov_states = np.zeros(above.futures, np.int64)
    markov_states[above.future] = futures_of_outcomes(plain_above, above.labels)
    layer = following(plain, markov_states, sum_by(above.future, above.weight, above.futures))
    return replace(layer, future=plain.future[layer.future])


def futures_of_outcomes(plain: Layer, outcomes: Ints) -> Ints:
    """In a layer with no memory, where all the nodes of an outcome have one future."""
    future = np.zeros(plain.labels.max() + 1, np.int64)
    future[plain.labels] = plain.future
    return future[outcomes]


def in_groups(layer: Layer, groups: Ints) -> Layer:
    """Divide each future by its nodes' groups. So nodes of different Markov states never share one."""
    return replace(
        layer, future=np.unique(layer.future * (groups.max() + 1) + groups, return_inverse=True)[1]
    )


def grouped_widths(plain: Lattice, most: int) -> tuple[list[int], list[int]]:
    """The most nodes and futures of each stage with so many groups, from the lattice with no memory."""
    widths, futures = [1], [1]
    for layer in plain.layers[1:]:
        widths.append(futures[-1] * int(np.bincount(layer.source).max()))
        futures.append(min(widths[-1], max(most, layer.futures)))
    return widths, [*futures[:-1], plain.layers[-1].futures]


@functools.lru_cache(maxsize=3)
def graph_lattice(
    problem: Problem, coupling: tuple[str, ...], memory: int, groups: tuple[int, ...] = ()
) -> Lattice:
    """Its futures are the nodes of the lattice with one outcome less in memory.

    With no memory, `groups` may give the group of each node after the root, stage by stage.
    """
    layers = first_layers(policy_graph(problem.tree))
    left = np.array(groups, np.int64)
    for stage, (plain_above, plain) in enumerate(list(pairwise(layers)) if groups else (), 1):
        layer = after_groups(layers[stage - 1], plain_above, plain)
        own, left = np.split(left, [len(layer.labels)])
        layers[stage] = in_groups(layer, own)
    for _ in range(memory):
        pairs = pairwise(layers)
        layers = [layers[0], *(following(later, own.future, own.weight) for own, later in pairs)]
    return Lattice(problem, structure_of(problem, coupling), layers)


def with_longer_memory(prices: Floats, shorter: Lattice, longer: Lattice) -> Floats:
    """The same prices, for the lattice that remembers one more outcome."""
    firsts = zip(shorter.first_node, longer.layers, strict=False)
    nodes: Ints = np.concatenate([first + layer.future for first, layer in firsts])
    return prices[nodes]


def tree_nodes_in(lattice: Lattice) -> Ints:
    """For each node of the tree, stage by stage, the node of the graph's lattice that stands for it."""
    nodes = [np.zeros(1, np.int64)]
    for above, layer in zip(lattice.layers, lattice.layers[1:], strict=False):
        nodes.append(children_in(layer, above.future[nodes[-1]])[0])
    return np.concatenate([first + own for first, own in zip(lattice.first_node, nodes, strict=False)])


def sampled_visits(lattice: Lattice, key: int) -> t.Visits:
    """A tree that visits every node, from states in proportion to how likely they are to precede it.

    Each visit draws its parent among the visits that lead to its node. Those of one node are stratified.
    """
    nodes, parents, firsts = [np.zeros(1, np.int64)], [np.full(1, -1)], [0, 1]
    for level, (above, layer) in enumerate(pairwise(lattice.layers), 1):
        earlier = nodes[-1] - lattice.first_node[level - 1]
        order = np.argsort(above.future[earlier], kind="stable")
        future, weight = above.future[earlier[order]], above.weight[earlier[order]] + 1e-300
        shares = weight / sum_by(future, weight, above.futures)[future]

        count = len(layer.labels)
        each = -(-tuning.STAGE_VISITS // count)
        own, stratum = np.divmod(np.arange(count * each), each)
        quantiles = (stratum + uniforms(stream_key(key, level), np.arange(len(own)))) / each
        source = layer.source[own]  # each future's shares sum to 1, so those of the kth begin at k
        drawn, _ = at_quantiles(shares, source + quantiles)
        drawn = drawn.clip(np.searchsorted(future, source), np.searchsorted(future, source, "right") - 1)
        nodes.append(lattice.first_node[level] + own)
        parents.append(firsts[-2] + order[drawn])
        firsts.append(firsts[-1] + len(own))
    return t.Visits(np.array(firsts), np.concatenate(nodes), np.concatenate(parents))


def graph_seconds(structure: Structure, widths: list[int]) -> float:
    """The nominal time to solve every component once on a graph, with its visits."""
    return structure.seconds([tuning.GRAPH_NODE_COST * width + tuning.STAGE_VISITS for width in widths])


def lattice_graph_seconds(lattice: Lattice) -> float:
    """`graph_seconds` for the nodes of a lattice."""
    return graph_seconds(lattice.structure, np.diff(lattice.first_node).tolist())


@dataclass(frozen=True)
class GraphNodes:
    """The `PricedNodes` of the problem's policy graph, for one step of the prices."""

    coupling: tuple[str, ...]
    memory: int
    seed: int
    step: int
    groups: tuple[int, ...] = ()

    def lattice(self, problem: Problem) -> Lattice:
        return graph_lattice(problem, self.coupling, self.memory, self.groups)

    def visits(self, lattice: Lattice) -> t.Visits:
        return sampled_visits(lattice, stream_key("visits", self.seed, self.step))

    def seconds(self, lattice: Lattice) -> float:
        return lattice_graph_seconds(lattice)
