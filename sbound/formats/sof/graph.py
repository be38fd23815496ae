"""The policy graph, from any version of the format. What can never occur is left out."""

import graphlib
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from sbound.arrays import Floats
from sbound.errors import InputWarning, choices
from sbound.formats.sof.document import Value
from sbound.formats.sof.subproblem import Subproblem, read_subproblem
from sbound.model.compiler import Sense
from sbound.trees.probabilities import ROUNDING_ALLOWED, normalise

VERSIONS = ("0.1", "0.2", "0.3", "1.0")
ROUNDING = 1e-9
_SUBPROBLEM_KEYS = ("subproblem", "state_variables", "random_variables")


@dataclass(eq=False)
class Node:
    name: str
    subproblem: Subproblem = field(default_factory=Subproblem)
    realizations: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    chance: Floats = field(default_factory=lambda: np.ones(1))
    successors: "dict[Node, float]" = field(default_factory=dict, repr=False)
    """Their probabilities sum to at most 1."""

    @property
    def discount(self) -> float:
        """The factor on all that follows, which the format writes as probabilities that fall short."""
        total = math.fsum(self.successors.values())
        return total if 0 < total <= 1 - ROUNDING else 1.0


Edges: TypeAlias = dict[Node, tuple[Value, dict[Node, float]]]
"""For each node, where the file gives its successors, and their probabilities as given."""


@dataclass(frozen=True)
class Graph:
    root: Node
    """It decides nothing."""
    initial: dict[str, float]
    sense: Sense
    is_cyclic: bool


def read_graph(document: Value) -> Graph:
    version = ".".join(f"{document['version'][part].number():g}" for part in ("major", "minor"))
    if "nodes" not in document:
        document.refuse("there are no 'nodes', so this is not StochOptFormat")
    if version not in VERSIONS:
        document["version"].refuse(f"version {version} is not supported. {choices('', VERSIONS)}")
    nodes = _read_nodes(document, inline=version == "0.1")
    initial = {
        name: (value["initial_value"] if isinstance(value.raw, dict) else value).number()
        for name, value in document["root"]["state_variables"].members()
    }
    root = Node("root")
    edges = _listed_edges(document, root, nodes) if version == "0.1" else _successors(document, root, nodes)
    for node, (where, given) in edges.items():
        node.successors = _transitions(where, given)
        for successor in node.successors:
            handed_on = initial if node is root else node.subproblem.states
            for state in (state for state in successor.subproblem.states if state not in handed_on):
                where.refuse(
                    f"'{successor.name}' reads the state '{state}', which '{node.name}' lacks; add it"
                )
    reached = {successor for _, given in edges.values() for successor in given}
    for name in (name for name, node in nodes.items() if node not in reached):
        document["nodes"][name].refuse("no edge leads to this node; add one, or delete the node")
    live = _reached(root)
    if cycle := _cycle(node for node in live if node.discount == 1):
        document["nodes"][cycle[0].name].refuse(
            f"the cycle {' -> '.join(node.name for node in cycle):.200} has no discount, so its cost has no "
            "limit. Make the probabilities of one node's successors sum to less than 1."
        )
    if not root.successors:
        document["root"].refuse("the root leads nowhere; give it a successor")
    return Graph(root, initial, _sense(nodes), bool(_cycle(live)))


def _read_nodes(document: Value, inline: bool) -> dict[str, Node]:
    shared: dict[str, Subproblem] = {}
    if not inline:
        for name, holder in document["subproblems"].members():
            shared[name] = read_subproblem(holder.only(*_SUBPROBLEM_KEYS))
    nodes = {}
    for name, node in document["nodes"].members():
        if inline:
            subproblem = read_subproblem(node.only(*_SUBPROBLEM_KEYS, "realizations"))
        else:
            node.only("subproblem", "realizations", "successors")
            subproblem = shared[node["subproblem"].one_of(shared, "subproblem")]
        nodes[name] = Node(name, subproblem, *_realizations(node.get("realizations", []), subproblem))
    return nodes


def _realizations(listed: Value, subproblem: Subproblem) -> tuple[Floats, Floats]:
    if not (realizations := listed.elements()):
        for name in subproblem.random:
            listed.refuse(f"the random variable '{name}' has no values; list the node's realizations")
        return np.zeros((1, 0)), np.ones(1)
    values = np.array([_support(each.get("support", {}), subproblem) for each in realizations])
    chance = normalise(np.array([each["probability"].probability() for each in realizations]), listed.where)
    values, chance = values[chance > 0], chance[chance > 0]
    return (values[:1], np.ones(1)) if (values == values[0]).all() else (values, chance)


def _support(support: Value, subproblem: Subproblem) -> list[float]:
    for name in (name for name, _ in support.members() if name not in subproblem.random):
        support.refuse(f"there is no random variable '{name}'. {choices(name, subproblem.random)}")
    values = [support[name].number() for name in subproblem.random]
    for name, value in zip(subproblem.random, values, strict=True):
        lower, upper, integer = subproblem.variables[name]
        if not lower <= value <= upper or (integer and not value.is_integer()):
            support[name].refuse(f"{value:g} breaks the subproblem's own limits on '{name}'; change either")
    return values


def _successors(document: Value, root: Node, nodes: dict[str, Node]) -> Edges:
    edges = {}
    for node, value in [(root, document["root"]), *((nodes[n], v) for n, v in document["nodes"].members())]:
        listed = value.get("successors", {})
        for name in (name for name, _ in listed.members() if name not in nodes):
            listed.refuse(f"there is no node '{name}'. {choices(name, nodes)}")
        edges[node] = listed, {nodes[name]: each.probability() for name, each in listed.members()}
    return edges


def _listed_edges(document: Value, root: Node, nodes: dict[str, Node]) -> Edges:
    """Version 0.1 names the root, and keeps all the edges in one list."""
    root.name = document["root"]["name"].text()
    if root.name in nodes:
        document["root"]["name"].refuse(f"a node is named '{root.name}' too; give the root its own name")
    sources = nodes | {root.name: root}
    edges: Edges = {}
    for edge in document["edges"].elements():
        _, given = edges.setdefault(sources[edge["from"].one_of(sources, "node")], (edge, {}))
        if (target := nodes[edge["to"].one_of(nodes, "node")]) in given:
            edge.refuse("this edge is listed twice; keep one")
        given[target] = edge["probability"].probability()
    return edges


def _transitions(where: Value, given: dict[Node, float]) -> dict[Node, float]:
    """A sum below 1 is the format's way to discount, so it is never scaled up."""
    nodes = sorted((node for node in given if given[node]), key=lambda node: node.name)
    chances = np.array([given[node] for node in nodes])
    total = math.fsum(chances)
    if total > 1 - ROUNDING:
        chances = normalise(chances, where.where)
    elif len(nodes) > 1 and total >= 1 - ROUNDING_ALLOWED - ROUNDING:
        warnings.warn(
            f"{where.where}: the probabilities sum to {total:.10g}, which was read as a discount. "
            "If they are only rounded, give more digits.",
            InputWarning,
            stacklevel=2,
        )
    return dict(zip(nodes, chances.tolist(), strict=True))


def _reached(root: Node) -> list[Node]:
    found, known = [root], {root}
    for node in found:
        found += [successor for successor in node.successors if successor not in known]
        known.update(node.successors)
    return found


def _cycle(nodes: Iterable[Node]) -> list[Node]:
    """A cycle that visits only these nodes, with its first node again at its end. Empty if there is none."""
    try:
        graphlib.TopologicalSorter({node: node.successors for node in nodes}).prepare()
    except graphlib.CycleError as error:
        return list(error.args[1][::-1])
    return []


def _sense(nodes: dict[str, Node]) -> Sense:
    senses = [node.subproblem.sense for node in nodes.values() if node.subproblem.sense is not None]
    for sense in (sense for sense in senses if sense.raw != senses[0].raw):
        sense.refuse(f"this is '{sense.raw}', and another subproblem has '{senses[0].raw}'; use one in all")
    return "max" if senses and senses[0].raw == "max" else "min"
