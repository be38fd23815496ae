"""The finished work of a run.

A result is filed under the digest of its task. A resumed run simply starts again and finds its results
here, so no method needs code of its own to resume, and changed options can never pick up a stale result.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sbound.runtime.values import KEY_BYTES, Arrays, Columns, digest
from sbound.runtime.worker import Outcome

R = TypeVar("R")


class Transient:
    """Marks a kind of result that is too bulky to record. Its user keeps what it leads to with `recall`."""


class Ledger:
    def __init__(self, recording: bool = False, stored: Arrays | None = None) -> None:
        self.recording = recording
        """Whether results are kept for a run file."""
        self.full = False
        """Set once the run file can take no more."""
        self.usage: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        """For each worker since this start: tasks, seconds in them, and seconds of those in the solver."""
        tables: dict[str, dict[str, NDArray[Any]]] = defaultdict(dict)
        for path, values in (stored or {}).items():
            table, _, column = path.partition("/")
            tables[table][column] = values
        self._keys = defaultdict(bytearray, {name: bytearray(t.pop("task")) for name, t in tables.items()})
        self._columns = defaultdict(Columns, {name: Columns(table) for name, table in tables.items()})
        self._unread = set(tables)
        self._known: dict[bytes, Any] = {}
        self._kinds: dict[str, type] = {}

    def find(self, key: bytes, kind: type[R]) -> R | None:
        self._claim_name(kind)
        if kind.__name__ in self._unread:
            self._unread.remove(kind.__name__)
            joined = bytes(self._keys[kind.__name__])
            keys = [joined[at : at + KEY_BYTES] for at in range(0, len(joined), KEY_BYTES)]
            self._known.update(zip(keys, self._columns[kind.__name__].read(kind, len(keys)), strict=True))
        result: R | None = self._known.get(key)
        return result

    def add(self, key: bytes, result: object, remember: bool) -> None:
        self._claim_name(type(result))
        if remember:
            self._known[key] = result
        if self.recording and not self.full and not isinstance(result, Transient):
            self._keys[type(result).__name__] += key
            self._columns[type(result).__name__].append(result)

    def recall(self, inputs: object, kind: type[R], work: Callable[[], R]) -> R:
        """The result of some work on the master, which depends on `inputs` alone. A resume finds it here."""
        if not self.recording:
            return work()
        if (result := self.find(key := digest(inputs), kind)) is None:
            self.add(key, result := work(), remember=False)
        return result

    def _claim_name(self, kind: type) -> None:
        """Results are stored under their class's name, so a second class would read the first's columns."""
        if (owner := self._kinds.setdefault(kind.__name__, kind)) is not kind:
            raise TypeError(
                f"{owner.__module__} and {kind.__module__} both have a result class named {kind.__name__}; "
                "rename one"
            )

    def charge(self, outcome: Outcome) -> None:
        usage = self.usage[outcome.worker]
        usage[0] += 1
        usage[1] += outcome.seconds
        usage[2] += outcome.solver_seconds

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in self._columns.values()) + sum(map(len, self._keys.values()))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Everything recorded, in the form that `stored` takes."""
        result = {}
        for name, columns in self._columns.items():
            result[f"{name}/task"] = np.frombuffer(bytes(self._keys[name]), np.uint8).reshape(-1, KEY_BYTES)
            result.update({f"{name}/{column}": values for column, values in columns.arrays().items()})
        return result
