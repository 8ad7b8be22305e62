"""Results as plain rows, which print as a table and load into a data frame."""

from collections.abc import Iterable
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from streamcalc.engine import Engine

Row = dict[str, Any]


def row_of(result: Struct) -> Row:
    """Every field under its published name, with None for what is absent."""
    return dict(zip(result.__struct_encode_fields__, astuple(result), strict=True))


def constituent_rows(engine: Engine, indices: Iterable[str]) -> list[Row]:
    return [
        {"date": engine.day(index), "index": index} | row_of(holding)
        for index in indices
        for holding in engine.constituents(index)
    ]
