"""Msgpack in small pieces, so that years of history can be written between ticks."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

ROWS = 16  # of a long table, in one piece
_MAP, _ARRAY = b"\xdf", b"\xdd"  # each before a count of four bytes

_encode = msgspec.msgpack.Encoder().encode


def pieces(value: Any) -> Iterator[bytes]:
    """Joined, they decode as the value does. Structs that hold tables are opened, and long tables cut."""
    if isinstance(value, Struct) and _holds_tables(value):
        names = zip(value.__struct_encode_fields__, value.__struct_fields__, strict=True)
        value = {stored: getattr(value, name) for stored, name in names}
    elif isinstance(value, dict | list | tuple) and len(value) > ROWS:
        yield from _table(value)
        return
    if isinstance(value, dict):
        yield _MAP + len(value).to_bytes(4)
        for key, item in value.items():
            yield _encode(key)
            yield from pieces(item)
    else:
        yield _encode(value)


def _holds_tables(struct: Struct) -> bool:
    by_name = not struct.__struct_config__.array_like
    return by_name and any(isinstance(field, dict | Struct) for field in astuple(struct))


def _table(table: dict[Any, Any] | list[Any] | tuple[Any, ...]) -> Iterator[bytes]:
    yield (_MAP if isinstance(table, dict) else _ARRAY) + len(table).to_bytes(4)
    rows = (part for pair in table.items() for part in pair) if isinstance(table, dict) else iter(table)
    while some := list(islice(rows, ROWS)):
        yield b"".join(map(_encode, some))
