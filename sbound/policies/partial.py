"""Replay only those tasks of a policy's walk that one path depends on."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sbound.arrays import Floats, Ints
from sbound.policies import tuning
from sbound.policies.frontier import Frontier
from sbound.policies.walk import Audited, Walk
from sbound.trees.base import Tree


class PartialWalk:
    """A node is decided by the very task that decides it in a whole walk, so ties fall the same way.

    `tasks` is a `CheckedPolicy`'s, and `first` is the root's walk.
    """

    def __init__(self, tree: Tree, first: Walk, tasks: Ints) -> None:
        self._tree, self._first = tree, first
        self._tasks = tasks[np.lexsort((tasks[:, 1], tasks[:, 0]))]
        self._stage_starts = np.searchsorted(self._tasks[:, 0], np.arange(tree.stages + 1))
        self._done = OrderedDict[int, Audited]()
        self._held = 0

    def along(self, path: Sequence[int], perform: Callable[[Walk], Audited]) -> list[Floats]:
        """The decisions at each node of `path`, which lists one node a stage. `perform` runs a task."""
        found: dict[int, Floats] = {}
        pending = defaultdict[int, list[Frontier]](list, {0: [self._first.frontier]})
        for stage, rows in enumerate(self._needed(path)):
            above = pending.pop(stage, [])
            for row in rows:
                if self._tasks[row, 3] and stage in found:  # a block above has decided this node
                    continue
                walked = self._result(row, above, perform)
                for frontier in walked.frontiers:
                    pending[frontier.stage].append(frontier)
                for level in (level for level in walked.decided if level.stage < len(path)):
                    at = min(int(np.searchsorted(level.nodes, path[level.stage])), len(level.nodes) - 1)
                    if at >= 0 and level.nodes[at] == path[level.stage]:
                        found[level.stage] = level.decisions[at]
                if len(found) == len(path):
                    return [found[at] for at in range(len(path))]
        raise LookupError("the stored tasks do not cover this path")

    def _needed(self, path: Sequence[int]) -> list[list[int]]:
        """For each stage, the rows of `tasks` to run.

        Those are the task that may hold the path's node, and the tasks whose outgoing states later ones read.
        """
        needed: list[list[int]] = []
        ends = np.array([path[-1], path[-1]])
        for stage in reversed(range(len(path))):
            offset = self._stage_starts[stage]
            _, first, stop, to_the_leaves = self._tasks[offset : self._stage_starts[stage + 1]].T
            low, high = (path[stage], path[stage]) if to_the_leaves.any() else ends
            rows = range(np.searchsorted(stop, low, "right"), np.searchsorted(first, high, "right"))
            needed.append([int(offset) + row for row in rows])
            if rows:
                ends = np.array([min(ends[0], first[rows[0]]), max(ends[1], stop[rows[-1]] - 1)])
            if stage:
                ends = self._tree.parent(stage, ends)
        return needed[::-1]

    def _result(self, row: int, above: list[Frontier], perform: Callable[[Walk], Audited]) -> Audited:
        """Run one task from the frontiers `above` it, unless its result is among those used last."""
        if row not in self._done:
            _, first, stop, to_the_leaves = self._tasks[row].tolist()
            sets = Frontier.merge(above)
            sets = replace(sets, start=sets.start.clip(min=first), stop=sets.stop.clip(max=stop))
            sets = sets[sets.start < sets.stop]
            (task,) = self._first.tasks(self._tree, sets, len(sets), bool(to_the_leaves))
            self._done[row] = perform(task)
            self._held += _numbers(self._done[row])
        self._done.move_to_end(row)
        while self._held > tuning.HELD_NUMBERS and len(self._done) > 1:
            self._held -= _numbers(self._done.popitem(last=False)[1])
        return self._done[row]


def _numbers(walked: Audited) -> int:
    return sum(level.decisions.size + level.nodes.size for level in walked.decided)
