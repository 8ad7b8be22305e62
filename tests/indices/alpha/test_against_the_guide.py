"""Section 12.1's formulas, written out bond by bond, on simulated markets of several years."""

from datetime import timedelta

import holidays
import pytest

from tests.markets import weekdays
from tests.markets.alpha import alpha
from tests.markets.priced import anniversary, simulated
from tests.runs import Run, near


@pytest.mark.parametrize("year", [2016, 2019, 2020, 2022, 2024])
def test_the_levels_are_the_guides_weighted_returns(year):
    closed = holidays.country_holidays("NG", years=[year, year + 1])
    closed["2024-04-09"] = "Eid al-Fitr, as declared"
    days = [day for day in weekdays(f"{year}-01-04", f"{year + 1}-01-20") if day not in closed]
    start = max(n for n, day in enumerate(days) if (day.year, day.month) == (year, 1))
    bonds, coupon_dates, amounts, marks = simulated(year, "NGN", 150_000, days, [0, 0, 7])
    quote = {(mark.date, mark.code): mark for mark in marks}

    def listed(n):
        known = {row.code: row.nominal for row in amounts if row.date <= days[n - 4]}
        return {
            code: nominal
            for code, nominal in known.items()
            if nominal >= 150_000 and bonds[code].maturity >= anniversary(days[n], 12)
        }

    def beside_price(code, n, unpaid_after):
        settlement, half, books = (
            days[n + 2],
            bonds[code].coupon / 2,
            timedelta(bonds[code].books_closed_days),
        )
        last = max(day for day in coupon_dates[code] if day <= settlement)
        following = min(day for day in coupon_dates[code] if day > settlement)
        accrued = half * (settlement - last) / (following - last) - half * (settlement >= following - books)
        return accrued + sum(
            half
            for day in coupon_dates[code]
            if day > unpaid_after and days[entered[code] + 2] < day - books <= settlement
        )

    run = Run(alpha(bonds.values(), marks, str(days[start]), amounts), days[-12])
    fixings = run.fixings()
    held, total_return, clean_price = listed(start), 100.0, 100.0
    entered = dict.fromkeys(held, start)
    for n in range(start + 1, len(days) - 11):
        before = {
            code: quote[days[n - 1], code].ask
            if start < entered[code] == n - 1
            else quote[days[n - 1], code].price
            for code in held
        }
        dirty = {code: before[code] + beside_price(code, n - 1, days[n - 1]) for code in held}
        total_return *= 1 + sum(
            ((quote[days[n], code].price + beside_price(code, n, days[n - 1])) / dirty[code] - 1)
            * dirty[code]
            * held[code]
            for code in held
        ) / sum(dirty[code] * held[code] for code in held)
        clean_price *= sum(quote[days[n], code].price * held[code] for code in held) / sum(
            before[code] * held[code] for code in held
        )
        fixing = fixings.pop(str(days[n]))
        assert (fixing.total_return, fixing.clean_price) == (near(total_return), near(clean_price)), days[n]
        if days[n + 1].month != days[n].month:
            held = listed(n)
            entered = {code: entered.get(code, n) for code in held}
    assert list(fixings) == [str(days[start])]
