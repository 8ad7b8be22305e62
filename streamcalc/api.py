"""The Python API. What `__all__` names stays compatible; every other module is internal."""

import warnings
from collections.abc import AsyncIterator, Iterator
from datetime import date
from os import PathLike
from pathlib import Path

from streamcalc.analysis import price as _price
from streamcalc.analysis.replay import Replay as _Replay
from streamcalc.errors import InputError
from streamcalc.files.market import folder as _folder
from streamcalc.live.status import Status
from streamcalc.messages import Alert, Fixing, Level
from streamcalc.pricing.price import Price

__all__ = ["Alert", "Fixing", "InputError", "Level", "Price", "Status", "price", "replay", "subscribe"]


def price(
    market: str | PathLike[str],
    code: str,
    settle: date,
    *,
    yield_: float | None = None,
    all_in: float | None = None,
    spread: float | None = None,
) -> Price:
    """Price a bond of a market folder from one of: its yield, its all-in price, a floater's spread."""
    loaded = _folder.read_market(Path(market), warnings.warn)
    return _price.price(loaded, code, settle, yield_=yield_, all_in=all_in, spread=spread)


def replay(
    market: str | PathLike[str], *ticks: str | PathLike[str], to: date | None = None, levels: bool = False
) -> Iterator[Level | Fixing | Alert]:
    """What `streamcalc replay` calculates, at full precision, with its alerts."""
    folder = Path(market)
    loaded, files = _folder.read_market(folder, warnings.warn), [Path(path) for path in ticks]
    settings = _folder.read_settings(folder)
    for outputs in _Replay(loaded, files, to=to, levels=levels, warn=warnings.warn, settings=settings):
        yield from outputs


def subscribe(url: str, *, prefix: str = "streamcalc") -> AsyncIterator[Level | Fixing | Alert | Status]:
    """A running service's status and latest levels, then all that it publishes. It reconnects."""
    from streamcalc.clients import subscribe as live  # the MQTT client is slow to import

    return live.subscribe(url, prefix)
