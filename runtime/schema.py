"""Dataclasses to msgpack and back, checked against their annotations. Nothing is executed."""

import dataclasses
import enum
import functools
import json
import math
import types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import msgpack
import numpy as np

T = TypeVar("T")
_Reader = Callable[[Any], Any]
_DTYPES = ("<f4", "<f8")
_LARGEST_NUMBER = 1e100  # so that even its square is finite
_MOST_ITEMS = 100_000  # in one list or map, so that a short file cannot claim a huge one


def pack(value: object) -> bytes:
    return bytes(msgpack.packb(value, default=_plain, unicode_errors="replace"))


def unpack(kind: type[T], data: bytes) -> T:
    """Raises ValueError, naming the field, unless `data` holds exactly one `kind`."""
    try:
        plain = msgpack.unpackb(data, max_array_len=_MOST_ITEMS, max_map_len=_MOST_ITEMS)
    except (ValueError, msgpack.UnpackException) as error:
        raise ValueError("its content is not readable msgpack") from error
    return from_plain(kind, plain)


def from_plain(kind: type[T], plain: object) -> T:
    """The same, from the maps and lists that msgpack or JSON gives."""
    return typing.cast(T, _reader(typing.cast(Any, kind))(plain))


def require(condition: object, problem: str) -> None:
    """For `__post_init__`, so that a value out of range exists neither in memory nor in a file."""
    if not condition:
        raise ValueError(problem)


def added(default: T) -> T:
    """A field that came after its format's release. At its default it is not written, so that an
    older Volition still reads every file that makes no use of it."""
    return dataclasses.field(default=default, metadata={"added": True})


def to_json(value: object) -> bytes:
    return json.dumps(value, default=_plain, indent=1).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        dtype = "<f4" if value.dtype == np.float32 else "<f8"
        return {"dtype": dtype, "shape": value.shape, "data": value.astype(dtype).tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    always, later = _stored_fields(typing.cast(Any, type(value)))
    plain = {name: getattr(value, name) for name in always}
    for name, default in later:
        own = getattr(value, name)
        if own is not default and (default is None or own != default):
            plain[name] = own
    return plain


@functools.cache
def _stored_fields(kind: Any) -> tuple[list[str], list[tuple[str, object]]]:
    """The names that are always written, and the `added` ones with their defaults."""
    fields = dataclasses.fields(kind)
    return (
        [each.name for each in fields if "added" not in each.metadata],
        [(each.name, each.default) for each in fields if "added" in each.metadata],
    )


@functools.cache
def _reader(kind: Any) -> _Reader:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # only ever `X | None`
        read = _reader(arguments[0])
        return lambda plain: None if plain is None else read(plain)
    if origin is tuple:
        read = _reader(arguments[0])
        return lambda plain: tuple(map(read, _typed(list, plain)))
    if origin is dict:
        read = _reader(arguments[1])
        return lambda plain: {_typed(str, k): read(v) for k, v in _typed(dict, plain).items()}
    if origin is not None:  # the aliases in arrays.py are the only other generics
        return _array
    if dataclasses.is_dataclass(kind):
        return _dataclass_reader(kind)
    if issubclass(kind, enum.Enum):
        return lambda plain: kind(_typed(str, plain))
    if kind is float:
        return _number
    return functools.partial(_typed, kind)


def _typed(kind: type, plain: Any) -> Any:
    if type(plain) is not kind:
        raise ValueError(f"expected {kind.__name__}, found {type(plain).__name__}")
    return plain


def _number(plain: Any) -> float:
    value = float(plain) if type(plain) is int else _typed(float, plain)
    require(abs(value) < _LARGEST_NUMBER, "a number is not finite, or is far too large")
    return value


def _array(plain: Any) -> Any:
    require(_typed(dict, plain).keys() == {"dtype", "shape", "data"}, "expected an array")
    require(plain["dtype"] in _DTYPES, "an array's type must be <f4 or <f8")
    shape = [_typed(int, size) for size in _typed(list, plain["shape"])]
    values = np.frombuffer(_typed(bytes, plain["data"]), plain["dtype"])
    require(
        len(shape) <= 8 and min(shape, default=0) >= 0 and math.prod(shape) == values.size,
        "an array's shape does not fit its data",
    )
    return values.reshape(shape)


def _dataclass_reader(kind: Any) -> _Reader:
    readers = {name: _reader(hint) for name, hint in typing.get_type_hints(kind).items()}
    required = {
        field.name
        for field in dataclasses.fields(kind)
        if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
    }

    def read(plain: Any) -> Any:
        values = {}
        for name, value in _typed(dict, plain).items():
            # An unknown field may be a limit that a newer release expects us to keep.
            if name not in readers:
                raise ValueError(f"unknown field {name!r:.40}, perhaps from a newer Volition")
            try:
                values[name] = readers[name](value)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        if missing := required - values.keys():
            raise ValueError(f"{', '.join(sorted(missing))} missing")
        return kind(**values)

    return read
