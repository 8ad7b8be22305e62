"""Trading calendars: the `holidays` library, corrected by a market's own list."""

from collections.abc import Mapping
from datetime import date
from functools import cache

from streamcalc.pricing.dates import DAY, month_end

CALENDARS = ("XJSE", "XLON", "XMIL", "NG")


@cache
def _library_holidays(name: str, year: int) -> frozenset[date]:
    import holidays  # slow to import, and `--help` does not need it

    source = holidays.country_holidays if name == "NG" else holidays.financial_holidays
    return frozenset(source(name, years=year))


class Calendar:
    """A market's trading days. `overrides` opens or closes single days, whatever the library says."""

    def __init__(self, name: str, overrides: Mapping[date, bool] | None = None) -> None:
        self.name = name
        self._overrides = overrides or {}

    def is_trading_day(self, day: date) -> bool:
        if day in self._overrides:
            return self._overrides[day]
        return day.weekday() < 5 and day not in _library_holidays(self.name, day.year)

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
