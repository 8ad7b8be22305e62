"""Calendar-month arithmetic. Months are written `YYYY-MM`."""

from calendar import monthrange
from datetime import date, timedelta

DAY = timedelta(days=1)


def month_end(day: date) -> date:
    return day.replace(day=monthrange(day.year, day.month)[1])


def add_months(day: date, months: int) -> date:
    """The same day of another month, or that month's last day if it is shorter."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    if day.day <= 28:
        return date(year, month + 1, day.day)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def month_of(day: date) -> str:
    return f"{day.year:04}-{day.month:02}"


def month_start(month: str) -> date:
    return date.fromisoformat(month + "-01")
