"""When the sample is set."""

from collections.abc import Iterator
from datetime import date

from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.dates import DAY

DEMO_DAY = date(2025, 11, 6)  # a reconstitution day
START = date(2025, 10, 16)
FIRST_TRADING_MONTH = date(2024, 7, 1)  # where the averaging period of the list held at the start begins


def trading_days(calendar: Calendar, first: date, last: date) -> Iterator[date]:
    while first <= last:
        if calendar.is_trading_day(first):
            yield first
        first += DAY


def years_left(maturity: date, day: date = START) -> float:
    return (maturity - day).days / 365.25
