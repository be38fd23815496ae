"""The policy of price decomposition on a policy graph: a rolling horizon that ends in the costs-to-go."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.core.workspace import Workspace
from sbound.decomposition.components import tuning
from sbound.decomposition.components.alternating import PlanSearch, search_plan
from sbound.decomposition.components.graph import following, graph_lattice
from sbound.decomposition.components.horizon import Horizon, part_of
from sbound.decomposition.components.lattice import Lattice, Layer
from sbound.decomposition.components.node_solves import (
    decide_node,
    is_searchable,
    search_limits,
    search_nodes,
    search_seconds,
)
from sbound.decomposition.components.penalties import Rest, cuts_of
from sbound.decomposition.components.relaxation import costs_to_go
from sbound.decomposition.components.solver import Unsolved
from sbound.decomposition.components.tabulation import tabulate
from sbound.decomposition.sddp.policy import StoredCuts
from sbound.model.problem import Problem
from sbound.policies.graph_policy import GraphPolicy
from sbound.policies.observed import with_observed_data
from sbound.policies.policy import NoPolicy
from sbound.runtime.values import digest
from sbound.solvers.simplex.branching import PiecewiseCost
from sbound.trees.graph import GraphStage, policy_graph
from sbound.value_functions.separable import SeparableCostToGo
from sbound.value_functions.weighted_sum import WeightedSum

_NO_FUTURE = SeparableCostToGo(np.zeros(1, np.int64), np.zeros(1), ())


@dataclass(frozen=True)
class PricedGraph:
    """A graph's lattice, with its prices and the costs-to-go of every stage under them."""

    lattice: Lattice
    prices: Floats
    futures: list[SeparableCostToGo]
    _tables: dict[tuple[int, int], tuple[Ints, PiecewiseCost | None]] = field(default_factory=dict)

    def tables(self, stage: int, nodes: Ints) -> Iterator[tuple[Ints, Ints, PiecewiseCost | None]]:
        """For each Markov state of some nodes: which have it, all its futures, and a table of those."""
        problem, layer = self.lattice.problem, self.lattice.layers[stage]
        markov_states = policy_graph(problem.tree).stages[stage].markov_state_of(layer.labels)
        states = problem.outgoing(stage, np.zeros((1, problem.templates[stage].width))).size
        for own in np.unique(markov_states[nodes]).tolist():
            if (stage, own) not in self._tables:
                futures = np.unique(layer.future[markov_states == own])
                weights = sum_by(layer.future, layer.weight, layer.futures)[futures]
                self._tables[stage, own] = futures, tabulate(self.futures[stage], futures, weights, states)
            yield np.flatnonzero(markov_states[nodes] == own), *self._tables[stage, own]

    def ahead(
        self, stage: int, nodes: Ints, depth: int, data: Floats | None = None
    ) -> tuple[Lattice, Floats]:
        """A tree of `depth` stages from each of some nodes, which may hold other `data`; and its prices."""
        whole, count = self.lattice, len(nodes)
        own, ones = whole.layers[stage], np.ones(count)
        data = own.data[nodes] if data is None else data
        copies = [Layer(stage, own.labels[nodes], data, np.arange(count), ones, ones, nodes)]
        for later in whole.layers[stage + 1 : stage + depth]:
            futures = whole.layers[later.stage - 1].future[copies[-1].future]
            if not len((below := following(later, futures, copies[-1].weight)).labels):
                break
            copies.append(below)
        prices = np.concatenate([self.prices[whole.span(each.stage)][each.future] for each in copies])
        last = copies[-1]
        ends, future = np.unique(whole.layers[last.stage].future[last.future], return_inverse=True)
        layers = [replace(each, future=np.arange(len(each.labels))) for each in copies[:-1]]
        horizon = Horizon.of(part_of(self.futures[last.stage], ends))
        lattice = Lattice(whole.problem, whole.structure, [*layers, replace(last, future=future)], horizon)
        return lattice, lattice.rows.allowed(prices)

    def likeliest_nodes(self, stage: int, outcomes: Ints) -> Ints:
        """For each outcome, the likeliest node that has it. Any will do for one that is never reached."""
        layer = self.lattice.layers[stage]
        order = np.lexsort((-layer.weight, layer.labels))
        nodes: Ints = order[np.searchsorted(layer.labels[order], outcomes).clip(max=len(order) - 1)]
        return nodes


@dataclass(frozen=True)
class GraphPricePolicy(GraphPolicy):
    """Plans `depth` stages with `search_plan`, up to the components' costs-to-go, and keeps the first.

    A model with copies has each node searched whole instead, with the greatest of its Markov state's
    costs-to-go. Where either leaves the node infeasible, a solver gets it with its coupling rows restored.
    Data that is no outcome takes the prices of the nearest one.
    """

    coupling: tuple[str, ...]
    memory: int
    prices: Floats
    """For each node of the lattice with that memory. The costs-to-go are not stored, but found again."""
    search: PlanSearch
    depth: int
    groups: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """As for `graph_lattice`."""
    penalties: tuple[StoredCuts, ...] = ()
    """For each stage, any cuts on the penalties. They are added to the components' costs-to-go."""
    is_split: bool = False
    """Whether the prices are only for the rest of the cost."""
    is_quick: bool = False
    """Whether the compiled search ends after a few dives."""

    def lattice(self, problem: Problem) -> Lattice:
        problem = Rest().apply(problem) if self.is_split else problem
        return graph_lattice(problem, self.coupling, self.memory, tuple(self.groups.tolist()))

    def priced_graph(self, work: Workspace) -> PricedGraph:
        """Raises `NoPolicy` if the prices give no costs-to-go."""
        accuracy = self.search.accuracy
        held = _held(
            work.problem,
            digest((self.coupling, self.memory, self.groups, self.prices, accuracy, self.is_split)),
        )
        if not held:
            lattice = self.lattice(work.problem)
            try:
                futures = costs_to_go(lattice, range(len(lattice.layers)), self.prices, accuracy, work.watch)
            except Unsolved as failure:
                raise NoPolicy(str(failure)) from None
            held.append(PricedGraph(lattice, self.prices, futures))
        return held[0]

    def cost_to_go_from(self, work: Workspace, stage: int, markov_state: int) -> WeightedSum | None:
        graph, own = self.priced_graph(work), policy_graph(work.tree).stages[stage]
        if stage >= len(graph.lattice.layers):
            return None
        node = graph.likeliest_nodes(stage, own.first_outcome[[markov_state]])
        prices = WeightedSum.mean(graph.futures[stage], graph.lattice.layers[stage].future[node])
        if not self.is_split:
            return prices
        return replace(prices, plus=self.penalties[stage].cost_to_go_from(work, stage, markov_state))

    def stage_seconds(self, problem: Problem) -> Floats:
        """For each stage, the nominal time to decide one situation."""
        lattice = self.lattice(problem)
        if lattice.structure.has_copies:
            return np.array(
                [search_seconds(problem, stage, self.is_quick) for stage in range(problem.tree.stages)]
            )
        solves = self.search.sweeps + len(tuning.MENDING_PRICES) if lattice.structure.most_rows else 1
        seconds = np.zeros(problem.tree.stages)
        for stage in range(len(lattice.layers)):
            first, *later = look_ahead_widths(lattice, stage, self.depth)
            counts = [first, *(tuning.GRAPH_NODE_COST * count for count in later)]
            seconds[stage] = solves * (lattice.structure.seconds(counts, stage) - tuning.PASS_SECONDS)
        return seconds

    def nodes_per_task(self, problem: Problem) -> int:
        tree = problem.tree
        shares = np.array([width / tree.nodes for width in tree.widths])
        return max(1, int(tuning.POLICY_TASK_SECONDS / (shares * self.stage_seconds(problem)).sum()))

    def decisions(
        self, work: Workspace, stage: int, markov_states: Ints, states: Floats, data: Floats
    ) -> Floats:
        graph, own = self.priced_graph(work), policy_graph(work.tree).stages[stage]
        if stage >= len(graph.lattice.layers):  # only a discount's end state gets here
            return np.array(
                [_restored(work, stage, *row, _NO_FUTURE) for row in zip(states, data, strict=True)]
            )
        nodes = graph.likeliest_nodes(stage, _nearest_outcomes(own, markov_states, data))
        found = np.full((len(nodes), work.problem.templates[stage].width), np.nan)
        is_left = np.ones(len(nodes), bool)

        # The components were compiled for data within the tree's limits.
        low, high = work.tree.support(stage)
        usual = np.flatnonzero(~((data < low) | (data > high)).any(axis=1))
        size = max(1, tuning.BATCH_NODES // sum(look_ahead_widths(graph.lattice, stage, self.depth)))
        batches = [usual[first : first + size] for first in range(0, len(usual), size)]
        while batches and not graph.lattice.structure.has_copies:
            rows = batches.pop()
            lattice, prices = graph.ahead(stage, nodes[rows], self.depth, data[rows])
            try:
                plan = search_plan(lattice, states[rows], prices, self.search, work.watch)
                found[rows], is_left[rows] = plan.decisions[0], plan.misses[0] > 0
            except Unsolved:  # one situation must not spoil the plans of the others
                batches += np.array_split(rows, 2) if len(rows) > 1 else []
        limits = search_limits(work.problem, stage, self.search.scales.cost, self.is_quick)
        is_searched = graph.lattice.structure.has_copies and is_searchable(work.problem, stage)
        for rows, _, table in graph.tables(stage, nodes) if is_searched else ():
            if table and self.penalties:
                outcome = graph.lattice.layers[stage].labels[nodes[rows[:1]]]
                intercept, slope = cuts_of(work.problem, stage, outcome, self.penalties[stage])
                table = replace(table, intercept=intercept, slope=slope)
            if table:
                found[rows] = search_nodes(work, stage, states[rows], data[rows], table, limits)
                is_left[rows] = np.isnan(found[rows]).any(axis=1)
        for row in np.flatnonzero(is_left):
            future = part_of(graph.futures[stage], graph.lattice.layers[stage].future[nodes[[row]]])
            found[row] = _restored(work, stage, states[row], data[row], future)
        return found


@functools.lru_cache(maxsize=2)
def _held(problem: Problem, key: bytes) -> list[PricedGraph]:
    """A place for a policy's costs-to-go, so that a process finds them only once."""
    return []


def look_ahead_widths(lattice: Lattice, stage: int, depth: int) -> list[int]:
    """The most nodes at each stage of the tree that one situation plans."""
    widths = [1]
    for layer in lattice.layers[stage + 1 : stage + depth]:
        widths.append(widths[-1] * int(np.bincount(layer.source).max()))
    return widths


def _nearest_outcomes(stage: GraphStage, markov_states: Ints, data: Floats) -> Ints:
    """For each row of data, the nearest outcome of its Markov state. Each field counts by its range."""
    from scipy.spatial import KDTree  # slow to load, and most runs never need it

    known, given = (np.nan_to_num(each, posinf=0.0, neginf=0.0) for each in (stage.data, data))
    low, high = known.min(axis=0), known.max(axis=0)
    spread, apart = np.where(high > low, high - low, 1.0), known.shape[1] + 1.0

    def points(markov_states: Ints, rows: Floats) -> Floats:
        return np.column_stack([apart * markov_states, (rows.clip(low, high) - low) / spread])

    outcomes = KDTree(points(stage.markov_state_of(np.arange(len(known))), known))
    return np.asarray(outcomes.query(points(markov_states, given))[1], np.int64)


def _restored(work: Workspace, stage: int, state: Floats, data: Floats, future: SeparableCostToGo) -> Floats:
    """Solve one situation with its coupling rows. As a last resort, it does without the cost-to-go."""
    node = np.zeros(1, np.int64)
    work = work.on(with_observed_data(work.problem, stage, node, data[None]))
    for each in (future, _NO_FUTURE):
        if (decisions := decide_node(work, stage, node, state[None], each)) is not None:
            return decisions
    raise NoPolicy(
        f"it reaches a state at stage {work.tree.stated_stage(stage)} that has no feasible decision"
    )
