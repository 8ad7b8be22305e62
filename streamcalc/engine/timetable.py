"""When a composite's timed events fall."""

from datetime import date, datetime, time
from typing import Any, Literal, NamedTuple

from streamcalc.indices.contract import Calculator
from streamcalc.pricing.dates import DAY


class Due(NamedTuple):
    """`end` is the day's last instant, so that a tick stamped at midnight belongs to the next day."""

    at: datetime
    kind: Literal["noon", "close", "hour", "end"]


def slot(day: date, kind: str) -> int:
    """Numbers the fixings in time order, two to a day."""
    return 2 * day.toordinal() + (kind == "close")


def slot_day(number: int) -> date:
    return date.fromordinal(number // 2)


def is_close(number: int) -> bool:
    return number % 2 == 1


def first_due(calculator: Calculator[Any]) -> Due:
    """The launch, at the start date's close."""
    return next(due for due in _day(calculator, calculator.start) if due.kind == "close")


def next_due(calculator: Calculator[Any], after: datetime | None) -> Due:
    launch = first_due(calculator)
    if after is None or after < launch.at:
        return launch
    day = after.astimezone(calculator.zone).date()
    later = [due for due in _day(calculator, day) if due.at > after]
    return later[0] if later else _day(calculator, day + DAY)[0]


def _day(calculator: Calculator[Any], day: date) -> list[Due]:
    zone = calculator.zone
    steps = [Due(datetime.combine(day, at, zone), kind) for at, kind in calculator.timetable(day)]
    return [*steps, Due(datetime.combine(day, time.max, zone), "end")]
