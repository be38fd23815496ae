"""The parts of a problem that decide its optimum, for telling it from any other.

`defining_values` covers the templates and every listed number of a tree. It only samples what is computed:
the draws of a seeded tree, a distribution's quantiles, and the user's own element-wise functions.
`generators` and `computed_values` cover those. Run files hold digests of all three, so their order and the
sizes below can never change.
"""

from collections.abc import Iterator

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.model.affine import LookUp
from sbound.model.problem import Problem
from sbound.model.risk import Risk
from sbound.trees.base import MAX_NUMBERED_NODES, Tree
from sbound.trees.continuous import ContinuousTree
from sbound.trees.generator import random_bits, stream_key
from sbound.trees.graph import for_sampling
from sbound.trees.markov import MarkovTree
from sbound.trees.seeded import SeededTree

WHOLE_VALUES = 2**22
"""A tree of up to so many numbers is read in full at each start. That takes a few seconds at worst."""
SAMPLED_VALUES = 2**19
_CHUNK_VALUES = 2**20


def defining_values(problem: Problem) -> Iterator[object]:
    """Text, numbers and arrays."""
    yield problem.sense
    for template in problem.templates:
        yield list(template.variables.shapes.items())
        if template.variables.axes:
            yield list(template.variables.axes.items())
        yield template.integer, template.source_column, template.entry_row, template.entry_column
        for affine in template.maps:
            yield affine.constant + 0.0, affine.output, affine.feature, affine.slope
        for derived in template.derived:
            yield derived.function.__name__
            if isinstance(derived.function, LookUp):
                yield derived.function.table + 0.0
            yield [(part.constant + 0.0, part.output, part.feature, part.slope) for part in derived.arguments]
    yield from problem.tree.identity()
    if problem.risk:
        yield risk_values(problem.risk)
    if nested := problem.risk.nested:
        yield ["NestedCvar", nested.level, nested.weight]
        if isinstance(problem.tree, MarkovTree):  # only now does an end differ from an outcome
            yield [stage.end for stage in problem.tree.chain]


def risk_values(risk: Risk) -> list[object]:
    """The settings, each under the name that fingerprints have always given it."""
    cvar = risk.cvar and ["Cvar", risk.cvar.level, risk.cvar.weight]
    profiles = [
        ["Dominance", each.threshold, each.probability, each.expected_excess, each.max_excess]
        for each in risk.profiles
    ]
    return ["Risk", cvar, profiles]


def generators(tree: Tree) -> list[object]:
    """The objects that compute a tree's numbers. A tree that lists them all has none."""
    found: list[object] = [] if type(tree).__module__.startswith("sbound.") else [tree]
    if isinstance(tree, SeededTree):
        found += [tree.seed, tree._probabilities, tree._sources]
        found += [tree._sources_at(0)] if tree._root else []
    if isinstance(tree, ContinuousTree):
        found += [draw for laws in tree.laws for law in laws for draw in law.draws]
    return found


def is_read_whole(problem: Problem) -> bool:
    """Whether `computed_values` covers every node."""
    tree = for_sampling(problem.tree)
    values = sum(width * _row_size(problem, stage) for stage, width in enumerate(tree.widths))
    return not isinstance(tree, ContinuousTree) and values <= WHOLE_VALUES


def computed_values(problem: Problem) -> Iterator[Floats]:
    """The probabilities, data and derived data of every node, or else of a random sample from each stage."""
    tree, whole = for_sampling(problem.tree), is_read_whole(problem)
    if isinstance(tree, ContinuousTree):
        return
    for stage, template in enumerate(problem.templates):
        size = _row_size(problem, stage)
        sample = max(16, SAMPLED_VALUES // (tree.stages * size))
        chunk = max(1, _CHUNK_VALUES // size)
        for nodes in tree.chunks(stage, chunk) if whole else [_sample(tree, stage, sample)]:
            values = tree.data(stage, nodes)
            for derived in template.derived:
                values = np.column_stack([values, np.asarray(derived(values), np.float64)])
            values = np.column_stack([tree.conditional(stage, nodes), values])
            yield np.where(np.isnan(values), np.nan, values + 0.0)  # one pattern of bits for NaN, and for 0


def _row_size(problem: Problem, stage: int) -> int:
    return 1 + problem.tree.layout(stage).size + sum(map(len, problem.templates[stage].derived))


def _sample(tree: Tree, stage: int, count: int) -> Ints:
    """At random, because any fixed stride misses whole branches. The first and last nodes are among them."""
    width = min(tree.widths[stage], MAX_NUMBERED_NODES)
    if width <= count:
        return np.arange(width)
    drawn = random_bits(stream_key("fingerprint", stage), np.arange(count)) % np.uint64(width)
    return np.unique(np.append(drawn.astype(np.int64), [0, width - 1]))
