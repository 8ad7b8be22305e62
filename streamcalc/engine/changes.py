"""How one version of a market differs from another, and from when that can matter."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from streamcalc.market import Market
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
    def compare(table: str, was: Any, now: Any, since: Callable[[Any], date]) -> Iterator[Difference]:
        if was != now and (changed := set(was) ^ set(now)):
            yield Difference(table, min(map(since, changed)), set(was) <= set(now))

    if old.settings != new.settings:
        yield Difference("settings", None, False)
    if old.indices != new.indices:
        kept = all(new.indices.get(code) == settings for code, settings in old.indices.items())
        yield Difference("indices", None if kept else date.min, kept)
    if old.bonds != new.bonds:
        # A new bond matters only through dated rows, but these may have been there already.
        kept = all(new.bonds.get(code) == bond for code, bond in old.bonds.items())
        added = new.bonds.keys() - old.bonds.keys()
        since = min((row.date for row in new.amounts if row.code in added), default=None)
        yield Difference("bonds", since if kept else date.min, kept)
    yield from compare("futures", old.futures, new.futures, lambda row: date.min)
    yield from compare("cpi", old.cpi.items(), new.cpi.items(), lambda row: month_start(row[0]))
    yield from compare("trading", old.trading, new.trading, lambda row: month_start(row.month))
    yield from compare("holidays", old.holidays, new.holidays, lambda row: row.date - HOLIDAY_REACH)
    yield from compare("sinking", old.sinking, new.sinking, lambda row: date.min)  # it shortens a bond's life
    yield from compare("members", old.members, new.members, lambda row: row.date - LIST_REACH)
    for table in ("amounts", "rates", "curves", "levels", "ratings", "actions"):
        yield from compare(table, getattr(old, table), getattr(new, table), lambda row: row.date)
    days = [day for day in old.marks.keys() | new.marks.keys() if old.marks.get(day) != new.marks.get(day)]
    was, now = ({mark for day in days for mark in market.marks_on(day)} for market in (old, new))
    yield from compare("marks", was, now, lambda mark: mark.date)
