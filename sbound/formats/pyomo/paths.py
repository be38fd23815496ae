"""The tree that the scenarios' node lists describe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sbound.arrays import Floats, Ints, sum_by
from sbound.errors import InputError
from sbound.trees.probabilities import given_parent


@dataclass(frozen=True)
class Level:
    """The nodes of one stage. The scenarios are sorted so that each node's are a range."""

    starts: Ints
    names: list[str]
    node: Ints
    """For each scenario."""
    share: Floats
    """Each scenario's probability given its node."""

    def chances(self, above: "Level") -> Floats:
        """Each node's probability given its parent, which lies in `above`."""
        return sum_by(self.node, above.share, len(self.starts))

    def expected(self, values: Floats) -> Floats:
        """From one row per scenario, one per node. Where a node's scenarios agree, nothing is rounded."""
        leading = values[self.starts]
        excess = (values - leading[self.node]) * self.share[:, None]
        return leading + np.add.reduceat(excess, self.starts)


class Paths:
    def __init__(self) -> None:
        self._nodes: dict[str, tuple[int, str | None]] = {}
        """The number and the parent of each."""
        self._paths: list[list[int]] = []
        self._scenarios: list[str] = []

    def add(self, scenario: str, nodes: Sequence[str]) -> None:
        for parent, name in zip([None, *nodes], nodes, strict=False):
            if parent is None and self._nodes and name != (root := next(iter(self._nodes))):
                raise InputError(f"its first node is '{name}', and another's is '{root}'; give them one root")
            _, known = self._nodes.setdefault(name, (len(self._nodes), parent))
            if known != parent:
                raise InputError(
                    f"node '{name}' follows '{parent}' here and {f'{known!r}' if known else 'nothing'} "
                    "elsewhere; give each node its own name"
                )
        self._paths.append([self._nodes[name][0] for name in nodes])
        self._scenarios.append(scenario)

    def levels(self, probability: Floats) -> tuple[list[Level], list[int]]:
        """The stages, of which the last has a node for each scenario, and the order of the scenarios."""
        names, depth = list(self._nodes), max(map(len, self._paths))
        # A scenario with a short node list goes on alone through the remaining stages.
        paths = [path + [len(names) + at] * (depth + 1 - len(path)) for at, path in enumerate(self._paths)]
        order = sorted(range(len(paths)), key=paths.__getitem__)
        levels = []
        for stage, numbers in enumerate(np.array(paths)[order].T):
            is_first = np.diff(numbers, prepend=-1) != 0
            starts, node = np.flatnonzero(is_first), np.cumsum(is_first) - 1
            suffix = "" if stage == depth else f" at stage {stage}"
            labels = [
                names[number] if number < len(names) else self._scenarios[number - len(names)] + suffix
                for number in numbers[starts].tolist()
            ]
            share = given_parent(probability[order], np.add.reduceat(probability[order], starts), node)
            levels.append(Level(starts, labels, node, share))
        return levels, order
