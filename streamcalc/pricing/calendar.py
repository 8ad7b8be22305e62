"""Trading calendars: the `holidays` library, corrected by us and then by a market's own list."""

from collections.abc import Collection, Mapping
from datetime import date
from functools import cache

from streamcalc.pricing.dates import DAY, month_end

CALENDARS = ("XJSE", "XLON", "XMIL", "NG")
MILAN_FROM = 2019  # the library has no earlier year
MILAN_CLOSURES = ((8, 15), (12, 24), (12, 31))  # every year; the library lacks eight of them up to 2022
NIGERIA_DECLARED = (date(2024, 4, 9),)  # Eid al-Fitr, by the Ministry of Interior


@cache
def _library(name: str, year: int) -> dict[date, str]:
    import holidays  # slow to import, and `--help` does not need it

    source = holidays.country_holidays if name == "NG" else holidays.financial_holidays
    return dict(source(name, years=year, language="en_US"))  # or the names would follow the locale


def library_holidays(name: str, year: int) -> frozenset[date]:
    """The weekdays on which that market is closed."""
    days = set(_library(name, year))
    if name == "XMIL" and year >= MILAN_FROM:
        days.update(date(year, month, day) for month, day in MILAN_CLOSURES)
    if name == "NG":
        days.update(day for day in NIGERIA_DECLARED if day.year == year)
    return frozenset(day for day in days if day.weekday() < 5)


def estimated_holidays(name: str, year: int) -> dict[date, str]:
    """With their names: those that follow the moon, and had not been declared when the library was made."""
    return {day: title for day, title in sorted(_library(name, year).items()) if "estimated" in title}


class Calendar:
    """A market's trading days.

    `overrides` opens or closes single days. `pinned` has years of holidays that stand in for the library's.
    """

    def __init__(
        self,
        name: str,
        overrides: Mapping[date, bool] | None = None,
        pinned: Mapping[int, Collection[date]] | None = None,
    ) -> None:
        self.name = name
        self._overrides = overrides or {}
        self._years = {year: frozenset(days) for year, days in (pinned or {}).items()}

    def is_trading_day(self, day: date) -> bool:
        if day in self._overrides:
            return self._overrides[day]
        if day.year not in self._years:
            self._years[day.year] = library_holidays(self.name, day.year)
        return day.weekday() < 5 and day not in self._years[day.year]

    def add(self, day: date, trading_days: int) -> date:
        """That many trading days later, or earlier if negative."""
        step = DAY if trading_days > 0 else -DAY
        for _ in range(abs(trading_days)):
            day += step
            while not self.is_trading_day(day):
                day += step
        return day

    def on_or_before(self, day: date) -> date:
        return day if self.is_trading_day(day) else self.add(day, -1)

    def on_or_after(self, day: date) -> date:
        return day if self.is_trading_day(day) else self.add(day, 1)

    def last_trading_day(self, day: date) -> date:
        """Of the month that `day` is in."""
        return self.on_or_before(month_end(day))

    def settlement(self, day: date, lag: int = 3) -> date:
        """A non-trading day settles with the trading day before it (FTSE/JSE 7.1)."""
        return self.add(self.on_or_before(day), lag)
