"""A market folder, read into a `Market`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from streamcalc.files.market import reference, schemas
from streamcalc.files.market.bonds import read_bonds
from streamcalc.files.market.codes import Codes
from streamcalc.files.market.config import find, read_config, read_settings
from streamcalc.files.market.marks import read_days
from streamcalc.files.market.quotes import by_size
from streamcalc.files.market.saving import write_market
from streamcalc.files.market.turnover import read_trades, read_trading
from streamcalc.files.tables.problems import Problems, Warn
from streamcalc.files.tables.schema import Schema, Wide
from streamcalc.files.tables.settings import FileSettings
from streamcalc.files.tables.source import MAX_TABLE, Source, rereadable
from streamcalc.files.tables.table import Table
from streamcalc.market import Amount, Holiday, Market, PublishedLevel, Rating, unpack_marks
from streamcalc.messages import CurvePoint, Mark, Rate

__all__ = ["read_folder", "read_levels", "read_market", "read_marks", "read_settings", "write_market"]

SUFFIXES = (".csv", ".tsv", ".xlsx")
Result = TypeVar("Result")


def read_market(folder: Path, warn: Warn) -> Market:
    """Raises InputError at the first fault."""
    return read_folder(folder, Problems(warn))


def read_folder(folder: Path, problems: Problems) -> Market:
    """If `problems` collects errors, the market has whatever could be read."""
    config = read_config(folder, problems)
    indices, files = config.indices, config.files
    tables: dict[str, Table] = {}

    def read(schema: Schema, reader: Callable[..., Result], *more: Any, **hooks: Any) -> Result | None:
        with problems.one_file():
            if path := find(folder, *(schema.name + suffix for suffix in SUFFIXES)):
                tables[schema.name] = table = _table(path, path, schema, files, problems, **hooks)
                result = reader(table, *more)
                table.report()
                return result
        return None

    errors = len(problems.errors)
    bonds = read(schemas.BONDS, read_bonds)
    unread = bonds is None and len(problems.errors) > errors
    futures = read(schemas.FUTURES, reference.read_futures) or ()
    codes = Codes(indices, bonds or {}, (future.code for future in futures))
    codes.bonds_unread = unread
    codes.excuse(tables["bonds"].refused_codes if bonds is not None else ())

    errors = len(problems.errors)
    traded = read(schemas.TRADES, read_trades, known=codes.bond)
    traded = {} if traded is None and len(problems.errors) > errors else traded
    trading = read(schemas.TRADING, read_trading, traded, known=codes.bond) or ()
    if traded and (unpriced := sorted(traded.keys() - {(row.month, row.code) for row in trading})):
        problems.warn(
            f"{tables['trades'].name}: {len(unpriced)} monthly sums are not used, as trading.csv has no "
            f"price for that month and bond (the first is {' '.join(unpriced[0])})"
        )

    def rows(schema: Schema, kind: Any, *key: str, **hooks: Any) -> tuple[Any, ...]:
        return read(schema, reference.structs, kind, *key, **hooks) or ()

    market = Market(
        indices=indices,
        settings=config.settings,
        fallbacks=config.fallbacks,
        index_futures=config.index_futures,
        bonds=bonds or {},
        futures=futures,
        trading=trading,
        members=read(schemas.MEMBERS, reference.read_members, codes) or (),
        marks=read(_marks(codes), read_days, codes, known=codes.quoted) or {},
        amounts=rows(schemas.AMOUNTS, Amount, "date", "code", known=codes.bond),
        cpi=read(schemas.CPI, reference.read_cpi) or {},
        rates=rows(schemas.RATES, Rate, "date", "code"),
        curves=rows(schemas.CURVES, CurvePoint, "date", "code", "days"),
        levels=read(schemas.LEVELS, reference.read_published, codes) or (),
        holidays=rows(schemas.HOLIDAYS, Holiday, "date", "calendar"),
        ratings=rows(schemas.RATINGS, Rating, "date", "code", "agency", known=codes.bond_or_issuer),
        sinking=read(schemas.SINKING, reference.read_sinking, codes) or (),
        actions=read(schemas.ACTIONS, reference.read_actions, codes) or (),
    )
    for code, index in indices.items():
        days = [level.date for level in market.levels if level.index == code]
        if days and index.start not in days:
            nearest = min(days, key=lambda day: abs(day - index.start))
            problems.warn(
                f"{tables['levels'].name}: {code} starts at 100, as it has no level for its start date, "
                f"{index.start} (the nearest is for {nearest})"
            )
    return market


def read_marks(path: Path, market: Market, warn: Warn, settings: FileSettings | None = None) -> list[Mark]:
    """A marks table from anywhere. Without `settings`, those of a market.toml beside it apply."""
    codes, settings = _codes(market), settings or read_settings(path.parent)
    with rereadable(path) as stored:
        table = _table(stored, path, _marks(codes), settings, Problems(warn), known=codes.quoted)
        days = read_days(table, codes)
    table.report()
    return [mark for day, packed in days.items() for mark in unpack_marks(day, packed)]


def read_levels(
    path: Path, market: Market, warn: Warn, settings: FileSettings | None = None
) -> list[PublishedLevel]:
    """A levels table from anywhere. Without `settings`, those of a market.toml beside it apply."""
    with rereadable(path) as stored:
        table = _table(stored, path, schemas.LEVELS, settings or read_settings(path.parent), Problems(warn))
        levels = reference.read_published(table, _codes(market))
    table.report()
    return list(levels)


def _marks(codes: Codes) -> Schema:
    return replace(schemas.MARKS, wide=Wide("code", partial(by_size, codes.futures)))


def _codes(market: Market) -> Codes:
    return Codes(market.indices, market.bonds, (future.code for future in market.futures))


def _table(
    stored: Path, path: Path, schema: Schema, settings: FileSettings, problems: Problems, **hooks: Any
) -> Table:
    options = settings.of(path, schema.name)
    source = Source(stored, str(path), MAX_TABLE, options.encoding, problems.warn)
    return Table(source, schema, options, problems, **hooks)
