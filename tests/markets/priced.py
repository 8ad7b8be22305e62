"""Simulated bonds and marks for the families that are quoted by price: iBoxx, Alpha and Synthetic."""

import random
from calendar import monthrange
from datetime import date

from streamcalc.market import Amount
from streamcalc.messages import Mark
from streamcalc.pricing.bond import Bond
from tests.markets import weekdays


def steady(first, last, spread=None, **prices):
    """The same marks on every weekday, with an ask `spread` above each."""
    return [
        Mark(day, code, price=price, ask=None if spread is None else price + spread)
        for day in weekdays(first, last)
        for code, price in prices.items()
    ]


def without(marks, *days, code=None):
    return [mark for mark in marks if not (str(mark.date) in days and code in (None, mark.code))]


def anniversary(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))


def simulated(year, currency, minimum, days, books_closed):
    """Bonds with coupons all round the month's end, and amounts that cross the minimum near cut-offs."""
    draw = random.Random(year)
    bonds, coupon_dates, amounts = {}, {}, []
    for number, day in enumerate([*range(1, 13), 15, 21, 26, 27] * 2):
        code, maturity = f"B{number:02}", date(year + draw.choice([1, 2, 9, 25]), draw.randint(2, 12), day)
        bonds[code] = Bond(
            code, draw.randrange(14), maturity, currency=currency, books_closed_days=draw.choice(books_closed)
        )
        coupon_dates[code] = [
            due for n in range(60) if year - 2 < (due := anniversary(maturity, -6 * n)).year < year + 2
        ]
        changes = {
            date(year - 1, 1, 1),
            *(date(year, draw.randint(1, 12), draw.randint(20, 28)) for _ in range(5)),
        }
        amounts += [Amount(known, code, minimum * draw.choice([0.5, 1, 3])) for known in sorted(changes)]
    marks = [
        Mark(day, code, price=(bid := draw.uniform(88, 92)), ask=bid + 0.25) for day in days for code in bonds
    ]
    return bonds, coupon_dates, amounts, marks
