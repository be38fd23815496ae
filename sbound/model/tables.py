"""Tables that are indexed by a node's data, as in `LEVEL[m.data.regime]`.

NumPy and Python let no index take over from the table. So if a stage function fails on this, the model
is run again, as a copy that sees the tables around it as subclasses which do hand over. A model that runs
without an error is never copied.
"""

import functools
from collections.abc import Callable, Sequence
from types import CellType, FunctionType
from typing import Any

import numpy as np

from sbound.model.expression import Expression
from sbound.trees.labels import is_pandas

NOT_REACHED = (
    "data can index a table only if that is defined outside the stage function, under a plain "
    "name. For any other, write numpy.choose(m.data.regime, table)."
)
_NO_NAMES: dict[str, Any] = {}
_REJECTIONS = ("are valid indices", "arrays used as indices", "unhashable type: 'Expression'", "dtype('O')")


class _Indexed:
    def __getitem__(self: Any, key: Any) -> Any:
        for item in key if isinstance(key, tuple) else (key,):
            if isinstance(item, Expression):
                return item._lift(self)[key]
        return super().__getitem__(key)  # type: ignore[misc]


class _Array(_Indexed, np.ndarray[Any, Any]):
    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(_Array)


class _List(_Indexed, list[Any]):
    pass


class _Tuple(_Indexed, tuple[Any, ...]):
    pass


class _Dict(_Indexed, dict[Any, Any]):
    pass


def is_failed_look_up(error: Exception) -> bool:
    """Whether this is how NumPy, a dictionary or pandas rejects an expression as an index."""
    return any(words in str(error) for words in _REJECTIONS) or isinstance(error, RecursionError)


def with_tables(functions: Sequence[Callable[..., Any]]) -> list[Callable[..., Any]]:
    """Copies of the stage functions, and of the functions of their files, in which data can index a table."""
    copiers: dict[int, _Copier] = {}
    copies = []
    for function in functions:
        inner = function.func if isinstance(function, functools.partial) else function
        names = getattr(inner, "__globals__", _NO_NAMES)
        if id(names) not in copiers:  # the functions of one file still share its variables
            copiers[id(names)] = _Copier(names)
        copies.append(copiers[id(names)].copy(function))
    return copies


class _Copier:
    def __init__(self, names: dict[str, Any]) -> None:
        self._original, self._names = names, dict(names)
        self._copies: dict[int, Any] = {}
        """By the original's id, so that two names for one list, or for one variable, stay one."""
        self._names.update({name: self.copy(value) for name, value in names.items()})

    def copy(self, value: Any) -> Any:
        """A stand-in for a table or for a function that may reach one. Anything else is itself."""
        if id(value) in self._copies:
            return self._copies[id(value)]
        if (twin := self._stand_in(value)) is not value:
            self._copies[id(value)] = twin
        return twin

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, CellType):
            return self._cell(value)
        if type(value) is np.ndarray:
            return value.view(_Array)
        if type(value) in (list, tuple) and _holds_numbers(value):
            return (_List if type(value) is list else _Tuple)(map(self.copy, value))
        if type(value) is dict and value and all(isinstance(key, int | np.integer) for key in value):
            return _Dict({key: self.copy(each) for key, each in value.items()})
        if is_pandas(value, "Series"):
            return type("Series", (_Indexed, type(value)), {})(value)
        if type(value) is functools.partial:
            keywords = {name: self.copy(each) for name, each in value.keywords.items()}
            return functools.partial(self.copy(value.func), *map(self.copy, value.args), **keywords)
        if isinstance(value, FunctionType) and value.__globals__ is self._original:
            return self._function(value)
        return value

    def _function(self, function: FunctionType) -> FunctionType:
        self._copies[id(function)] = function  # for one that encloses itself
        defaults = function.__defaults__ and tuple(map(self.copy, function.__defaults__))
        closure = function.__closure__ and tuple(map(self.copy, function.__closure__))
        twin = FunctionType(function.__code__, self._names, function.__name__, defaults, closure)
        twin.__kwdefaults__ = {
            name: self.copy(each) for name, each in (function.__kwdefaults__ or {}).items()
        }
        twin.__dict__ = function.__dict__
        return twin

    def _cell(self, cell: CellType) -> CellType:
        try:
            value = cell.cell_contents
        except ValueError:  # not yet assigned
            return cell
        return cell if (twin := self.copy(value)) is value else CellType(twin)


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and _holds_numbers(value[0])
    return isinstance(value, int | float | np.number | np.ndarray)
