"""How one version of a market differs from another, and from when that can matter."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamcalc.market import Action, Market
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.dates import month_start

# A holiday moves settlement dates, cut-offs and rolls that come before it.
HOLIDAY_REACH = timedelta(days=45)
# A list dated on a day off may be that of the trading day before.
LIST_REACH = timedelta(days=7)


class Difference(NamedTuple):
    """A table that differs."""

    table: str
    since: date | None  # no fixing before this day can change; None if no fixing can
    added_only: bool


def differences(old: Market, new: Market) -> Iterator[Difference]:
    """Pinned holidays are left out: they are made so that they change no fixing."""

    def compare(table: str, was: Any, now: Any, since: Callable[[Any], date]) -> Iterator[Difference]:
        if was != now and (changed := set(was) ^ set(now)):
            yield Difference(table, min(map(since, changed)), set(was) <= set(now))

    if old.settings != new.settings:
        yield Difference("settings", None, False)
    if old.indices != new.indices:
        kept = all(new.indices.get(code) == settings for code, settings in old.indices.items())
        yield Difference("indices", None if kept else date.min, kept)
    if old.bonds != new.bonds:
        yield _bonds(old, new)
    if old.index_futures != new.index_futures:
        yield Difference("[futures]", None, old.index_futures.items() <= new.index_futures.items())
    if old.fallbacks != new.fallbacks:
        ends = [fallback.after for fallback in (*old.fallbacks.values(), *new.fallbacks.values())]
        ends += [bond.fallback_after for bond in new.bonds.values() if bond.fallback_after]
        yield Difference("fallbacks", min(ends), old.fallbacks.items() <= new.fallbacks.items())
    yield from compare("futures", old.futures, new.futures, lambda row: date.min)
    yield from compare("cpi", old.cpi.items(), new.cpi.items(), lambda row: month_start(row[0]))
    yield from compare("trading", old.trading, new.trading, lambda row: month_start(row.month))
    yield from compare("holidays", old.holidays, new.holidays, lambda row: row.date - HOLIDAY_REACH)
    yield from compare("sinking", old.sinking, new.sinking, lambda row: date.min)  # it shortens a bond's life
    yield from compare("members", old.members, new.members, lambda row: row.date - LIST_REACH)
    for table in ("amounts", "rates", "curves", "levels", "ratings"):
        yield from compare(table, getattr(old, table), getattr(new, table), lambda row: row.date)
    yield from compare("actions", _steps(old.actions), _steps(new.actions), lambda row: row.date)
    days = [day for day in old.marks.keys() | new.marks.keys() if old.marks.get(day) != new.marks.get(day)]
    was, now = ({mark for day in days for mark in market.marks_on(day)} for market in (old, new))
    yield from compare("marks", was, now, lambda mark: mark.date)


def _bonds(old: Market, new: Market) -> Difference:
    # A new bond matters only through dated rows, but these may have been there already.
    added = new.bonds.keys() - old.bonds.keys()
    days = [row.date for row in new.amounts if row.code in added]
    changed = [(bond, new.bonds.get(code)) for code, bond in old.bonds.items() if new.bonds.get(code) != bond]
    # Other names for a bond change nothing. Any other term may, from the start.
    if any(now is None or _unnamed(was) != _unnamed(now) for was, now in changed):
        days.append(date.min)
    return Difference("bonds", min(days, default=None), not changed)


def _unnamed(bond: Bond) -> Bond:
    return replace(bond, isin="", aliases=())


def _steps(actions: Iterable[Action]) -> set[Action]:
    """The end of a default is news of its own day, and no edit of the day on which it began."""
    steps = {replace(action, until=None) for action in actions}
    return steps | {replace(action, date=action.until) for action in actions if action.until}
