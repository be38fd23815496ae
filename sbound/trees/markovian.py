"""A Markovian policy graph as a user states it: outcomes by Markov state, and transition matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbound.arrays import Floats, sum_by
from sbound.errors import InputError
from sbound.text import count, counted
from sbound.trees.fields import Layout, as_numbers, pack
from sbound.trees.graph import MAX_GRAPH_NUMBERS, GraphStage, PolicyGraph, reachable_part
from sbound.trees.independent import Outcomes, factor_layout, factors_of
from sbound.trees.labels import LabelReader
from sbound.trees.markov import MarkovStage, MarkovTree
from sbound.trees.probabilities import normalise, normalise_groups

Noise: TypeAlias = Outcomes | Sequence[Outcomes]


class MarkovianTree(MarkovTree):
    """A scenario tree whose data follows a Markov chain, with independent noise in each Markov state.

    `stages` has an entry for each stage, from stage 0. An entry is a list with the outcomes of each Markov
    state, written as for a stage of an `IndependentTree`. A field with one value for the state is a plain
    number. All the Markov states of a stage have the same fields.

    `transition[i][j]` is the probability that Markov state `j` follows `i`. Give one matrix for all stages,
    or a list with one for each stage but the last. `initial` is the Markov state of stage 0, or a list of its
    probabilities. Stage 0 may be random: its decisions then follow its outcome.

    >>> dry = {"price": 50, "inflow": [0, 10], "probability": [0.8, 0.2]}
    >>> wet = {"price": 20, "inflow": [10, 30]}
    >>> sbound.MarkovianTree([[dry, wet]] * 3, [[0.7, 0.3], [0.4, 0.6]], initial=0)
    <MarkovianTree: 3 stages, 32 scenarios>
    """

    def __init__(
        self,
        stages: Sequence[Sequence[Noise]],
        transition: ArrayLike | Sequence[ArrayLike],
        *,
        initial: ArrayLike | None = None,
    ) -> None:
        self.label_reader = LabelReader()
        self._link(*_stages(stages, self.label_reader), transition, initial)

    def _link(
        self,
        stages: list[GraphStage],
        layouts: list[Layout],
        transition: ArrayLike | Sequence[ArrayLike],
        initial: ArrayLike | None,
    ) -> None:
        self.stated, self.stated_layouts = stages, layouts
        """The stages as given, with the Markov states that cannot be reached."""
        matrices, self.shared_matrix = _matrices(transition, len(self.stated))
        for stage, matrix in enumerate(matrices):
            self.stated[stage] = leading_on(self.stated[stage], self.stated[stage + 1], matrix, stage)
        self.initial = _initial(initial, self.stated[0].markov_states)
        graph = from_start(self.initial, self.stated)
        self.random_start = len(graph.stages[1].chance) > 1
        super().__init__(_chain(graph, self.stated_layouts, self.random_start))


def of_states(layouts: Sequence[Layout], data: Sequence[Floats], matrices: Sequence[Floats]) -> MarkovianTree:
    """A chain without noise. At each stage, `data` has a row for each Markov state; stage 0 has one."""
    tree = MarkovianTree.__new__(MarkovianTree)
    stages = [GraphStage.ending(np.arange(len(rows) + 1), rows, np.ones(len(rows))) for rows in data]
    tree._link(stages, list(layouts), list(matrices), None)
    return tree


def from_start(initial: Floats, stages: Sequence[GraphStage], loop: int | None = None) -> PolicyGraph:
    """The graph that an empty root enters with these probabilities. `loop` counts the root as a stage."""
    root = GraphStage.ending(np.array([0, 1]), np.zeros((1, 0)), np.ones(1)).with_matrix(initial[None])
    return reachable_part(PolicyGraph((root, *stages), loop))


def leading_on(own: GraphStage, later: GraphStage, given: ArrayLike, stage: int) -> GraphStage:
    """A stage with the edges of a user's transition matrix."""
    where = f"the transition matrix after stage {stage}"
    matrix, wanted = as_numbers(given, where), (own.markov_states, later.markov_states)
    if matrix.shape != wanted:
        raise InputError(
            f"{where} has shape {matrix.shape}, and needs {wanted}: a row for each Markov state of that "
            "stage, and a column for each of the next"
        )
    rows = np.repeat(np.arange(wanted[0]), wanted[1])
    totals = sum_by(rows, matrix.ravel(), wanted[0])
    if not np.allclose(totals, 1, atol=0.02) and np.allclose(matrix.sum(axis=0), 1):
        raise InputError(f"the columns of {where} sum to 1, and its rows must; transpose it")
    scaled = normalise_groups(matrix.ravel(), rows, lambda row: f"row {row} of {where}")
    return own.with_matrix(scaled.reshape(wanted))


def _stages(given: Sequence[Sequence[Noise]], reader: LabelReader) -> tuple[list[GraphStage], list[Layout]]:
    """Each stage's outcomes and fields. An entry that is given many times is read and held once."""
    if not _is_list(given):
        raise InputError("stages must be a list with an entry for each stage, and at least one")
    known: dict[int, tuple[GraphStage, Layout]] = {}
    room = MAX_GRAPH_NUMBERS
    for stage, entry in enumerate(given):
        if id(entry) not in known:
            known[id(entry)] = read, _ = _stage(entry, stage, room, reader)
            room -= read.data.size + read.chance.size
    return [known[id(entry)][0] for entry in given], [known[id(entry)][1] for entry in given]


def _stage(entry: Sequence[Noise], stage: int, room: int, reader: LabelReader) -> tuple[GraphStage, Layout]:
    if not _is_list(entry):
        raise InputError(
            f"stage {stage} must be a list with the outcomes of each Markov state, such as "
            f"[{{'price': 20}}, {{'price': 50}}], not {entry!r:.60}"
        )
    layouts, tables, chances = list[Layout](), [], []
    for state, noise in enumerate(entry):
        layout, data, chance = _outcomes(noise, f"{stage}, Markov state {state}", room, reader)
        layouts.append(layout)
        if layout.shapes != layouts[0].shapes:
            raise InputError(
                f"stage {stage}: Markov state 0 has the fields {layouts[0].labels()!s:.200}, and state "
                f"{state} has {layout.labels()!s:.200}; give each the same"
            )
        fields = layout.unpack(data)
        tables.append(pack([fields[name] for name in layouts[0].shapes], len(chance)))
        chances.append(chance)
        room -= data.size + chance.size
    first_outcome = np.cumsum([0, *map(len, chances)])
    axes = {
        name: reader.common(
            f"the Markov states of stage {stage}, field '{name}'", [each.axes_of(name) for each in layouts]
        )
        for name in layouts[0].shapes
    }
    graph_stage = GraphStage.ending(first_outcome, np.concatenate(tables), np.concatenate(chances))
    return graph_stage, Layout(layouts[0].shapes, axes)


def _outcomes(noise: Noise, where: str, room: int, reader: LabelReader) -> tuple[Layout, Floats, Floats]:
    """The fields of one Markov state, and the data and the probability of each of its outcomes."""
    factors = factors_of(noise, where, reader)
    layout, data, chance = factor_layout(factors, where), np.zeros((1, 0)), np.ones(1)
    for factor in factors:
        each = len(factor.probability)
        if len(chance) * each * (1 + layout.size) > room:
            raise InputError(
                f"stage {where}: the outcomes have more than {count(MAX_GRAPH_NUMBERS)} numbers in all, "
                "which is the limit. Use fewer."
            )
        data = np.hstack([data.repeat(each, axis=0), np.tile(factor.values, (len(chance), 1))])
        chance = np.outer(chance, factor.probability).ravel()
    return layout, data, chance


def _matrices(given: ArrayLike | Sequence[ArrayLike], stages: int) -> tuple[list[ArrayLike], Floats | None]:
    """A matrix for each stage but the last, and the one matrix if all stages share it."""
    depth, first = 0, given
    while _is_list(first):
        depth, first = depth + 1, first[0]  # type: ignore[index]
    if depth == 2:
        shared = as_numbers(given, "the transition matrix")  # type: ignore[arg-type]
        return [shared] * (stages - 1), shared
    if not isinstance(given, Sequence | np.ndarray) or (depth != 3 and len(given)):
        raise InputError(
            "transition must be a matrix, such as [[0.9, 0.1], [0.2, 0.8]], or a list of matrices, "
            f"not {given!r:.60}"
        )
    if len(given) != stages - 1:
        raise InputError(
            f"transition lists {len(given)} matrices for {counted(stages, 'stage')}; give one for each stage "
            "but the last, or one matrix for all. The start goes in `initial`."
        )
    return list(given), None


def _initial(given: ArrayLike | None, states: int) -> Floats:
    if given is None and states == 1:
        given = 0
    if isinstance(given, int | np.integer) and 0 <= given < states:
        return np.where(np.arange(states) == given, 1.0, 0.0)
    if given is not None and (chances := as_numbers(given, "initial")).shape == (states,):
        return normalise(chances, "initial")
    raise InputError(
        f"initial must be the Markov state of stage 0, from 0 to {states - 1}, or a list with the "
        f"probability of each, not {given!r:.60}"
    )


def _chain(graph: PolicyGraph, layouts: Sequence[Layout], keeps_root: bool) -> list[MarkovStage]:
    """The stages of a graph that has an empty root, each with the edges that lead to it."""
    root = graph.stages[0]
    into_root = replace(
        root, first_edge=np.array([0, 1]), target=np.zeros(1, np.int64), transition=np.ones(1)
    )
    chain = [
        MarkovStage(
            above.first_edge, above.target, above.transition, own.first_outcome, own.chance, layout, own.data
        )
        for above, own, layout in zip(
            (into_root, *graph.stages), graph.stages, (Layout({}), *layouts), strict=False
        )
    ]
    return chain if keeps_root else chain[1:]


def _is_list(value: object) -> bool:
    """Whether it is a list, or the like, that is not empty."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and len(value) > 0
    return isinstance(value, Sequence) and not isinstance(value, str | Mapping) and len(value) > 0
