"""Work something out once for each problem or tree, in each process."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


def cached_weakly(function: Callable[[K], V]) -> Callable[[K], V]:
    """Like `functools.cache` for a function of one object, but it does not keep that object alive."""
    known = weakref.WeakKeyDictionary[K, V]()

    @functools.wraps(function)
    def cached(key: K) -> V:
        if key not in known:
            known[key] = function(key)
        return known[key]

    return cached


class NotSent(Generic[V]):
    """Holds a value that only this process needs, and that pickle may be unable to send. A copy is empty."""

    def __init__(self, value: V | None = None) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        return NotSent, ()
