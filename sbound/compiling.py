"""Compile loops with numba, and keep them on disk. Only kernels import this, as numba is optional."""

import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_numba: Any = numba
REAL, WHOLE, FLAG = _numba.float64, _numba.int64, _numba.boolean
index: Any = np.uint64
"""An unsigned index needs no test for wrapping, so that loops vectorise."""
whole: Any = np.int64
"""A number written out has a type of its own, for which a helper would be compiled a second time."""


def given(kind: Any, dimensions: int, layout: str = "A") -> Any:
    """The type of an array that a kernel only reads."""
    return _numba.types.Array(kind, dimensions, layout, readonly=True)


def several(kind: Any, count: int) -> Any:
    return _numba.types.UniTuple(kind, count)


def record(kinds: list[Any], named_tuple: type) -> Any:
    return _numba.types.BaseTuple.from_types(kinds, named_tuple)


def _edition_of(sources: Iterable[Path]) -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sources))


def is_on_disk(sources: list[Path]) -> bool:
    """Whether a kernel of these sources is kept on disk, from the folder of the first. Compiles nothing."""
    # numba chooses a cache by a function's file, so it is asked about one that claims to be from there.
    probe = FunctionType((lambda: None).__code__.replace(co_filename=str(sources[0])), globals())
    cache = Path(_numba.njit(probe, cache=True).stats.cache_path)
    return any(cache.glob(f"*_{_edition_of(sources)}-*.nbc"))


class Compiler:
    """A decorator for the kernels of some source files.

    A digest of the files is part of each kernel's name on disk. numba itself would miss a change to a helper
    in another file.
    """

    def __init__(self, sources: Iterable[Path]) -> None:
        self._edition = _edition_of(sources)

    def __call__(self, *arguments: Any, inline: bool = True, allocates: bool = False) -> Callable[[F], F]:
        """With the types of its arguments, a function is compiled at once. Without, it is a helper."""

        def compile_(function: F) -> F:
            if not arguments:
                # Few helpers allocate, and counting references would cost more than its work.
                # Python never calls one, and the wrappers for that would double the time to compile.
                options = {"_nrt": allocates, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
                return cast(F, _numba.njit(function, error_model="numpy", forceinline=inline, **options))
            function.__qualname__ += f"_{self._edition}"
            # Without the interpreter's lock, so that the main thread can keep a time limit.
            jit = _numba.njit([_numba.void(*arguments)], cache=True, nogil=True, error_model="numpy")
            return cast(F, jit(function))

        return compile_
