"""Writing CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@")


def spreadsheet_safe(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers pass unchanged."""
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r")):
        return "'" + value
    return value


def unguarded(text: str) -> str:
    """The text that `spreadsheet_safe` was given."""
    return text[1:] if text[:1] == "'" and spreadsheet_safe(text[1:]) == text else text


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """The columns are every row's keys, in the order first seen. None is an empty cell."""
    records = list(rows)
    columns = list(dict.fromkeys(name for record in records for name in record))
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([map(spreadsheet_safe, columns)] if columns else [])
        writer.writerows([spreadsheet_safe(record.get(name)) for name in columns] for record in records)
