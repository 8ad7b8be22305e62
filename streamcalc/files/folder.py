"""A market folder, read into a `Market`."""

import csv
import tomllib
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from streamcalc import market as m
from streamcalc.errors import InputError
from streamcalc.files.saving import write_market
from streamcalc.messages import CurvePoint, Mark, Rate
from streamcalc.pricing.bond import Bond

__all__ = ["read_levels", "read_market", "read_marks", "write_market"]
Warn = Callable[[str], None]


def _rows(path: Path, kind: Any) -> list[Any]:
    if not path.exists():
        return []
    rows = []
    with path.open(newline="", encoding="utf-8-sig") as file:
        for line, row in enumerate(csv.DictReader(file), 2):
            cells: dict[str, Any] = {name: text for name, text in row.items() if text}
            for name in cells.keys() & {"guaranteed", "open", "mandatory"}:
                cells[name] = cells[name] == "yes"
            for name in cells.keys() & {"features", "coupon_dates"}:
                cells[name] = cells[name].split()
            try:
                rows.append(msgspec.convert(cells, kind, strict=False))
            except msgspec.ValidationError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
    return rows


def read_market(folder: Path, warn: Warn) -> m.Market:
    config = tomllib.loads((folder / "market.toml").read_text())
    days = defaultdict(list)
    for mark in _rows(folder / "marks.csv", Mark):
        days[mark.date].append(mark)
    kinds = {
        "members": m.Member, "amounts": m.Amount, "trading": m.Trading, "rates": Rate, "curves": CurvePoint,
        "futures": m.Future, "levels": m.PublishedLevel, "holidays": m.Holiday, "ratings": m.Rating,
        "sinking": m.Redemption, "actions": m.Action,
    }  # fmt: skip
    tables: dict[str, Any] = {
        name: tuple(sorted(_rows(folder / f"{name}.csv", kind), key=msgspec.structs.astuple))
        for name, kind in kinds.items()
    }
    return m.Market(
        indices={code: m.IndexSettings(t.pop("start"), t) for code, t in sorted(config["indices"].items())},
        settings=msgspec.convert(config.get("settings", {}), m.Settings),
        bonds=dict(sorted((bond.code, bond) for bond in _rows(folder / "bonds.csv", Bond))),
        cpi={row["month"]: float(row["cpi"]) for row in _rows(folder / "cpi.csv", dict)},
        marks={day: m.pack_marks(days[day]) for day in sorted(days)},
        **tables,
    )


def read_marks(path: Path, market: m.Market, warn: Warn) -> list[Mark]:
    return _rows(path, Mark)


def read_levels(path: Path, market: m.Market, warn: Warn) -> list[m.PublishedLevel]:
    return _rows(path, m.PublishedLevel)
