"""The formula of docs/iboxx.md, written out bond by bond, on simulated markets of several years."""

from datetime import date, timedelta

import holidays
import pytest

from tests.markets import weekdays
from tests.markets.iboxx import iboxx
from tests.markets.priced import anniversary, simulated
from tests.runs import Run, near


@pytest.mark.parametrize("year", [2016, 2018, 2020, 2021, 2024, 2026])
def test_the_levels_are_the_base_times_the_growth_in_value(year):
    closed = holidays.financial_holidays("XJSE", years=year)
    trading = [day for day in weekdays(f"{year}-01-04", f"{year}-12-31") if day not in closed]
    bonds, coupon_dates, amounts, marks = simulated(year, "ZAR", 10_000, trading, [10])
    quotes = {(mark.date, mark.code): mark for mark in marks}
    start = base = date(year, 1, 31)

    def traded(day):
        return [other for other in trading if other <= day]

    def listed(day):
        known = {row.code: row.nominal for row in amounts if row.date <= traded(day)[-4]}
        return {
            code: nominal
            for code, nominal in known.items()
            if nominal >= 10_000 and bonds[code].maturity >= anniversary(day, 12)
        }

    def sums(day):
        value = clean = 0.0
        last_traded = traded(day)[-1]
        for code, nominal in held.items():
            quote, coupon, books = quotes[last_traded, code], bonds[code].coupon, timedelta(10)
            price = quote.ask if start < entered[code] == day else quote.price
            following = min(due for due in coupon_dates[code] if due > day)
            since = (
                following
                if day >= following - books
                else max(due for due in coupon_dates[code] if due <= day)
            )
            earned = sum(
                coupon / 2 for due in coupon_dates[code] if due > base and entered[code] < due - books <= day
            )
            value += nominal * (price + (day - since).days * coupon / 365 + earned)
            clean += nominal * price
        return value, clean

    fixings = Run(iboxx(bonds.values(), marks, str(start), amounts), f"{year}-12-31").fixings()
    held = listed(start)
    entered, base_levels = dict.fromkeys(held, start), (100.0, 100.0)
    base_sums = sums(start)
    for day in (start + timedelta(n) for n in range(1, (date(year, 12, 31) - start).days + 1)):
        month_ends = (day + timedelta(1)).day == 1
        if day.weekday() < 5 or month_ends:
            levels = [
                level * now / then for level, now, then in zip(base_levels, sums(day), base_sums, strict=True)
            ]
            fixing = fixings.pop(str(day))
            assert [fixing.total_return, fixing.clean_price] == near(levels), day
        if month_ends:
            base, base_levels, held = day, levels, listed(day)
            entered = {code: entered.get(code, day) for code in held}
            base_sums = sums(day)
    assert list(fixings) == [str(start)]
