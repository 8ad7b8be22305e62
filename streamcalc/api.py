"""The Python API. What `__all__` names stays compatible; every other module is internal."""

import warnings
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from streamcalc.analysis import price as _price
from streamcalc.analysis import replayed as _replayed
from streamcalc.analysis import rows as _rows
from streamcalc.analysis import whatif as _whatif
from streamcalc.derivatives import forward as _forward
from streamcalc.derivatives import futures as _futures
from streamcalc.derivatives import hedge as _hedge
from streamcalc.engine import Engine as _Engine
from streamcalc.errors import InputError
from streamcalc.files.market import folder as _folder
from streamcalc.limits import FIRST_YEAR, LAST_YEAR, YEARS
from streamcalc.live.status import Status
from streamcalc.messages import Alert, Fixing, Level, Tick
from streamcalc.pricing.price import Price

__all__ = [
    "Alert",
    "Fixing",
    "InputError",
    "Level",
    "Price",
    "Status",
    "Tick",
    "constituents",
    "forward",
    "futures",
    "hedge",
    "price",
    "publish",
    "replay",
    "subscribe",
    "whatif",
]

_Path = str | PathLike[str]
_Rows = list[dict[str, Any]]  # with the same keys in each, so that pandas and polars take them as they are


def price(
    market: _Path,
    code: str,
    settle: date,
    *,
    yield_: float | None = None,
    all_in: float | None = None,
    spread: float | None = None,
) -> Price:
    """Price a bond of a market folder from one of: its yield, its all-in price, a floater's spread."""
    loaded = _folder.read_market(Path(market), warnings.warn, need_indices=False)
    return _price.price(loaded, code, _day("settle", settle), yield_=yield_, all_in=all_in, spread=spread)


def replay(
    market: _Path, *ticks: _Path, to: date | None = None, levels: bool = False
) -> Iterator[Level | Fixing | Alert]:
    """What `streamcalc replay` calculates, at full precision, with its alerts."""
    files, to = [Path(path) for path in ticks], None if to is None else _moment("to", to)
    for outputs in _replayed.folder_replay(Path(market), files, to, warnings.warn, levels=levels):
        yield from outputs


def constituents(market: _Path, *ticks: _Path, index: str | None = None, at: date | None = None) -> _Rows:
    """The rows of `streamcalc constituents`. Here and below, `at` is a day's close or an instant."""
    engine, asked = _engine(market, ticks, index, at)
    return _rows.constituent_rows(
        engine, asked or _replayed.started(engine, engine.composites, warnings.warn)
    )


def whatif(
    market: _Path,
    *ticks: _Path,
    shift: float = 0.0,
    bonds: Mapping[str, float] | None = None,
    index: str | None = None,
    at: date | None = None,
) -> _Rows:
    """Levels with every yield moved by `shift` basis points, and those of `bonds` by so many more."""
    engine, asked = _engine(market, ticks, index, at)
    indices = asked or _replayed.started(engine, engine.indices, warnings.warn)
    shifts = () if bonds is None else list(bonds.items())
    return [_rows.row_of(row) for row in _whatif.what_if(engine, indices, shift, shifts)]


def futures(
    market: _Path,
    *ticks: _Path,
    index: str | None = None,
    at: date | None = None,
    rate: float | str | None = None,
    multiplier: float | None = None,
    price: float | None = None,
) -> _Rows:
    """Fair value for each coming expiry. What is not given comes from `[futures]` in market.toml."""
    engine, asked = _engine(market, ticks, index, at)
    rate = _futures.rate_or_code(rate) if isinstance(rate, str) else rate
    return [
        _rows.row_of(row)
        for code in _futures.listed_indices(engine, asked, price)
        for row in _futures.futures(engine, code, rate, multiplier, price)
    ]


def hedge(
    market: _Path, *ticks: _Path, index: str, bonds: Sequence[str], size: float, at: date | None = None
) -> _Rows:
    """The nominals of `bonds` that carry the risk of a position in the index worth `size`."""
    if not index:
        raise InputError("name the index to hedge")
    engine, (code,) = _engine(market, ticks, index, at)
    names = bonds.split(",") if isinstance(bonds, str) else bonds
    return [_rows.row_of(row) for row in _hedge.hedge(engine, code, names, size)]


def forward(market: _Path, code: str, settle: date, *, yield_: float, delivery: date, repo: float) -> _Rows:
    """One row: a bond's forward all-in price and yield."""
    loaded = _folder.read_market(Path(market), warnings.warn, need_indices=False)
    settle, delivery = _day("settle", settle), _day("delivery", delivery)
    return [_rows.row_of(_forward.forward(loaded, code, settle, yield_, delivery, repo))]


def subscribe(url: str, *, prefix: str = "streamcalc") -> AsyncIterator[Level | Fixing | Alert | Status]:
    """A running service's status and latest levels, then all that it publishes. It reconnects."""
    from streamcalc.clients import subscribe as live  # the MQTT client is slow to import

    return live.subscribe(url, prefix)


async def publish(
    url: str, ticks: AsyncIterable[Tick] | Iterable[Tick], *, source: str = "feed", prefix: str = "streamcalc"
) -> int:
    """Send ticks to a service as they come, numbered. It reconnects, and returns how many were confirmed."""
    from streamcalc.clients import publish as live  # the MQTT client is slow to import

    return await live.publish(url, ticks, source, prefix)


def _engine(
    market: _Path, ticks: Sequence[_Path], index: str | None, at: date | None
) -> tuple[_Engine, list[str]]:
    if not isinstance(index, str | None):
        raise InputError(f"index must be one code, not {index!r}")
    names, at = [] if index is None else [index], None if at is None else _moment("at", at)
    engine = _replayed.replayed(Path(market), [Path(path) for path in ticks], at, names, warnings.warn)
    return engine, _replayed.named(engine, names)


def _moment(name: str, given: object) -> date:
    if not isinstance(given, date):
        raise InputError(f"{name} must be a date or a datetime, not {given!r}")
    if not FIRST_YEAR <= given.year <= LAST_YEAR:  # nor is pandas' NaT
        raise InputError(f"{name} is {given}, which is not {YEARS}")
    return given


def _day(name: str, given: object) -> date:
    """pandas keeps its dates as datetimes."""
    moment = _moment(name, given)
    return moment.date() if isinstance(moment, datetime) else moment
