"""Store and hash tasks and results: frozen dataclasses of numbers, text, enumerations, arrays and tuples."""

import dataclasses
import enum
import functools
import hashlib
import math
import types
import typing
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sbound.arrays import Bools, Floats, Ints

T = TypeVar("T")
Arrays = Mapping[str, NDArray[Any]]

KEY_BYTES = 16
_ARRAY_CODES: dict[Any, str] = {Floats: "d", Ints: "q", Bools: "B"}


class Digested:
    """A part of a task that has worked out its own digest."""

    key: bytes


def digest(value: object) -> bytes:
    """A key that is equal for equal values, in every process and release."""
    state = hashlib.blake2b(digest_size=KEY_BYTES)
    _feed(state, value)
    return state.digest()


def _feed(state: "hashlib.blake2b", value: Any) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, (int, float, str)):
        state.update(f"{value!a};".encode())
    elif isinstance(value, Digested):
        state.update(b"#" + value.key)
    elif isinstance(value, enum.Enum):
        _feed(state, value.name)
    elif isinstance(value, np.ndarray):
        if value.dtype.hasobject:  # its bytes are addresses
            raise TypeError("an array of objects cannot be part of a task")
        state.update(f"[{value.dtype.kind}{value.shape}".encode())
        state.update(np.ascontiguousarray(value, value.dtype.newbyteorder("<")).data)
    elif isinstance(value, (tuple, list)):
        state.update(f"({len(value)}".encode())
        for item in value:
            _feed(state, item)
    elif dataclasses.is_dataclass(value):
        _feed(state, [type(value).__name__, *(getattr(value, f.name) for f in dataclasses.fields(value))])
    else:
        raise TypeError(f"a {type(value).__name__} cannot be part of a task")


class Field(NamedTuple):
    """How one attribute of a dataclass is stored."""

    name: str
    attribute: str
    kind: Any


Fields = Callable[[type], Sequence[Field]]


@functools.cache
def annotated_fields(kind: type) -> Sequence[Field]:
    """Each attribute under its own name and type."""
    hints = typing.get_type_hints(kind)
    return [Field(field.name, field.name, hints[field.name]) for field in dataclasses.fields(kind)]


@functools.cache
def _item_kind(kind: Any) -> Any:
    """X for `tuple[X, ...]`, and for `X | None`, which is stored as none or one of them. Otherwise None."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    repeated = origin is tuple and arguments[1:] == (...,)
    optional = origin in (types.UnionType, typing.Union) and arguments[1:] == (types.NoneType,)
    if not (repeated or optional or dataclasses.is_dataclass(kind)):
        raise TypeError(f"a run file cannot hold a field of type {kind}")
    return arguments[0] if repeated or optional else None


class Columns:
    """Values of one dataclass, as one flat array of numbers per field. Nothing here is code or a pickle."""

    def __init__(self, arrays: Arrays | None = None, fields: Fields = annotated_fields) -> None:
        self._fields = fields
        self._columns: dict[str, array[Any]] = {}
        for name, values in (arrays or {}).items():
            self._extend(name, {"f": "d", "i": "q", "u": "B"}[values.dtype.kind], values)

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {name: np.array(column) for name, column in self._columns.items()}

    @property
    def nbytes(self) -> int:
        return sum(len(column) * column.itemsize for column in self._columns.values())

    def append(self, value: object) -> None:
        self._write("", type(value), value)

    def read(self, kind: type[T], count: int) -> list[T]:
        """The first `count` values."""
        arrays, cursor = self.arrays(), defaultdict[str, int](int)

        def take(name: str, size: int) -> NDArray[Any]:
            cursor[name] += size
            return arrays[name][cursor[name] - size : cursor[name]]

        return [_read("", kind, take, self._fields) for _ in range(count)]

    def _write(self, name: str, kind: Any, value: Any) -> None:
        if kind in (float, int, bool):
            self._column(name, "d" if kind is float else "q").append(kind(value))
        elif kind is str:
            encoded = value.encode(errors="replace")
            self._column(f"{name}/length", "q").append(len(encoded))
            self._column(f"{name}/utf8", "B").frombytes(encoded)
        elif isinstance(kind, enum.EnumMeta):
            self._write(name, str, value.name)
        elif code := _ARRAY_CODES.get(kind):
            self._column(f"{name}/shape", "q").extend((value.ndim, *value.shape))
            self._extend(f"{name}/values", code, value)
        elif item_kind := _item_kind(kind):
            items = value if typing.get_origin(kind) is tuple else () if value is None else (value,)
            self._column(f"{name}/length", "q").append(len(items))
            for item in items:
                self._write(f"{name}/items", item_kind, item)
        else:
            for field in self._fields(kind):
                self._write(f"{name}/{field.name}".lstrip("/"), field.kind, getattr(value, field.attribute))

    def _extend(self, name: str, code: str, values: Any) -> None:
        self._column(name, code).frombytes(np.asarray(values, code).tobytes())

    def _column(self, name: str, code: str) -> "array[Any]":
        if name not in self._columns:
            self._columns[name] = array(code)
        return self._columns[name]


def _read(name: str, kind: Any, take: Callable[[str, int], NDArray[Any]], fields: Fields) -> Any:
    if kind in (float, int, bool):
        return kind(take(name, 1)[0])
    if kind is str:
        return take(f"{name}/utf8", int(take(f"{name}/length", 1)[0])).tobytes().decode()
    if isinstance(kind, enum.EnumMeta):
        return kind[_read(name, str, take, fields)]
    if kind in _ARRAY_CODES:
        shape = take(f"{name}/shape", int(take(f"{name}/shape", 1)[0])).tolist()
        values = take(f"{name}/values", math.prod(shape)).reshape(shape)
        return values.astype(bool) if kind == Bools else values
    if item_kind := _item_kind(kind):
        count = take(f"{name}/length", 1)[0]
        items = tuple(_read(f"{name}/items", item_kind, take, fields) for _ in range(count))
        return items if typing.get_origin(kind) is tuple else next(iter(items), None)
    paths = {f"{name}/{field.name}".lstrip("/"): field for field in fields(kind)}
    return kind(**{field.attribute: _read(path, field.kind, take, fields) for path, field in paths.items()})
