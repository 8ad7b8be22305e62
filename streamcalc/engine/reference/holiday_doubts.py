"""Holidays that may be wrong: estimates, days that have marks, and days on which the library has changed."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any

from streamcalc.errors import InputError
from streamcalc.indices import calculators
from streamcalc.indices.contract import Calculator, Quotes
from streamcalc.market import Market
from streamcalc.messages import Alert, Mark, Tick
from streamcalc.pricing.calendar import estimated_holidays, library_holidays
from streamcalc.text import listed

HOLIDAY_NOTICE = timedelta(days=60)
NEAR_DAYS = 3  # a row of holidays.csv this near to an estimated holiday shows that it has been looked at


def doubtful_holidays(market: Market, today: date) -> Iterator[str]:
    start = min((index.start for index in market.indices.values()), default=today)
    try:
        names = {calculator.trading_days.name for calculator in calculators(market)}
    except InputError:  # whoever runs the market reports that
        return
    for name in sorted(names):
        yield from _estimated_holidays(market, name, today)
        yield from _unlike_the_library(market, name, start)


def dropped_marks(
    market: Market, calculator: Calculator[Any], day: date, marks: Iterable[Mark], before: Quotes
) -> list[Alert]:
    """An alert if that day's marks fall on a holiday, unless they only repeat the quotes on a certain one."""
    name = calculator.trading_days.name
    if day <= calculator.start or day.weekday() > 4 or calculator.trading_days.is_trading_day(day):
        return []
    estimated = day in _unchecked_estimates(market, name, day.year)
    priced = market.bonds.keys() | {future.code for future in market.futures}  # currencies trade on
    codes = [
        mark.code
        for mark in marks
        if mark.code in calculator.codes and mark.code in priced
        and (estimated or not _repeats(mark, before.get(mark.code)))
    ]  # fmt: skip
    if not codes:
        return []
    message = (
        f"{calculator.code} strikes no close on the marks of {day} for {listed(sorted(codes), 1)}: it is "
        f"{'an estimated' if estimated else 'a'} holiday of the {name} calendar. If the market traded, "
        "give that day in holidays.csv with open = true"
    )
    return [Alert("holiday_marks", message, index=calculator.code)]


def _repeats(mark: Mark, quote: Tick | None) -> bool:
    return quote is None or (mark.yield_, mark.price, mark.spread) == (
        quote.yield_,
        quote.price,
        quote.spread,
    )


def _unchecked_estimates(market: Market, name: str, year: int) -> dict[date, str]:
    checked = [row.date for row in market.holidays if row.calendar in ("", name)]
    return {
        day: title
        for day, title in estimated_holidays(name, year).items()
        if not any(abs((day - row).days) <= NEAR_DAYS for row in checked)
    }


def _estimated_holidays(market: Market, name: str, today: date) -> Iterator[str]:
    first, last = today - timedelta(days=NEAR_DAYS), today + HOLIDAY_NOTICE
    days = [
        f"{day} ({title.partition(' (')[0]})"
        for year in range(first.year, last.year + 1)
        for day, title in _unchecked_estimates(market, name, year).items()
        if first <= day <= last
    ]
    if days:
        yield (
            f"the {name} calendar only estimates its holidays of {', '.join(days)}: when they are declared, "
            "give them in holidays.csv, with open = true for an estimated day that is not one"
        )


def _unlike_the_library(market: Market, name: str, start: date) -> Iterator[str]:
    given = {row.date for row in market.holidays if row.calendar in ("", name)}
    pinned = market.pinned_holidays.get(name, {})
    days = {day for year in pinned for day in library_holidays(name, year) ^ set(pinned[year])} - given
    if differing := [str(day) for day in sorted(days) if day >= start]:
        yield (
            f"the installed holidays library differs from the journal's {name} calendar on "
            f"{', '.join(differing)}. The journal's stays in use: settle each day with a row of holidays.csv"
        )
