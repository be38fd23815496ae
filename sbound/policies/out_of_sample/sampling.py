"""Batches of paths for a policy to follow: from a table, or drawn from the distributions behind a tree."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.policies.child_sampling import at_quantiles
from sbound.policies.out_of_sample import tuning
from sbound.policies.simulation.dependent import DependentProcess
from sbound.policies.simulation.independent import IndependentProcess
from sbound.policies.simulation.outlook import Present
from sbound.trees.base import Tree
from sbound.trees.continuous import ContinuousTree, stagewise
from sbound.trees.generator import stream_key, uniforms
from sbound.trees.graph import FoldedTree, PolicyGraph, policy_graph
from sbound.trees.markov import MarkovTree
from sbound.trees.seeded import SeededTree


@dataclass(frozen=True)
class Revealed:
    """What one stage reveals to the paths of a batch that reach it."""

    paths: Ints
    """Their places in the batch, in increasing order."""
    data: Floats
    nodes: Ints | None = None
    """Those of the tree, if the paths are known to be its own."""
    markov_states: Ints | None = None


def has_distributions(tree: Tree) -> bool:
    """Whether new paths bring new data. A tree that only lists its outcomes can only repeat them."""
    return isinstance(tree.drawn_from.value or tree, SeededTree | ContinuousTree)


def draw_paths(tree: Tree, seed: int, numbers: Ints) -> tuple[Revealed, ...]:
    """Independent paths from the root, with an entry for each stage. Each rests on its seed and number."""
    key, root = stream_key("out of sample", seed), Present.at_root(tree, numbers)
    if isinstance(tree, SeededTree):
        fresh, paths = tree.fresh_paths(key), np.arange(len(numbers))
        later = [Revealed(paths, fresh.data(stage, numbers)) for stage in range(1, tree.stages)]
    elif isinstance(tree, MarkovTree | FoldedTree):
        later = list(_on_graph(policy_graph(tree), key, numbers))
    else:
        later = list(_by_process(tree, key, root))
    return Revealed(np.arange(len(numbers)), root.data), *later


def _by_process(tree: Tree, key: int, present: Present) -> Iterator[Revealed]:
    laws = stagewise(tree.drawn_from.value or tree)
    process, paths = IndependentProcess(laws) if laws else DependentProcess(tree), np.arange(len(present))
    for _ in range(1, tree.stages):
        present, going_on = process.step(present, key)
        if not len(paths := paths[going_on]):
            return
        yield Revealed(paths, present.data, None if laws else present.nodes)


def _on_graph(graph: PolicyGraph, key: int, numbers: Ints) -> Iterator[Revealed]:
    paths, stage = np.arange(len(numbers)), 0
    markov_states, discount = np.zeros(len(paths), np.int64), np.ones(len(paths))
    for count in range(tuning.MOST_STAGES):
        own, later = graph.stages[stage], graph.after(stage)
        discount = discount * own.discount[markov_states]
        going_on = np.diff(own.first_edge)[markov_states] > 0
        going_on &= (discount >= tuning.LAST_DISCOUNT) | (graph.loop is None)
        if later is None or not going_on.any():
            return
        paths, discount = paths[going_on], discount[going_on]
        distinct, which = np.unique(markov_states[going_on], return_inverse=True)
        outcomes, chances, owner = graph.children(stage, distinct)
        # The children of each Markov state sum to 1, so those of the kth begin at k.
        places, _ = at_quantiles(chances, which + uniforms(stream_key(key, count), numbers[paths]))
        drawn = outcomes[
            places.clip(np.searchsorted(owner, which), np.searchsorted(owner, which, "right") - 1)
        ]
        stage, markov_states = later, graph.stages[later].markov_state_of(drawn)
        yield Revealed(paths, graph.stages[stage].data[drawn], markov_states=markov_states)
