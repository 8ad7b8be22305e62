"""The JSE rules worked one cash flow and one day at a time, sharing no formula with the product.

Only for bonds that mature on a day from 1 to 27, and that are not in their last period.
"""

from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

from tests.markets.jse import JSE


def five(price):
    return float(Decimal(f"{price:.11f}").quantize(Decimal("0.00001"), ROUND_HALF_UP))


def coupon_dates(bond):
    months = [bond.maturity.year * 12 + bond.maturity.month - 1 - 6 * n for n in range(80)]
    return sorted(date(month // 12, month % 12 + 1, bond.maturity.day) for month in months)


def ratio(bond, cpi, day):
    if bond.type != "inflation":
        return 1.0
    month = day.year * 12 + day.month - 1
    length = (date((month + 1) // 12, (month + 1) % 12 + 1, 1) - day.replace(day=1)).days
    early, late = (cpi[f"{(month - lag) // 12}-{(month - lag) % 12 + 1:02}"] for lag in (4, 3))
    return (early + (late - early) * (day.day - 1) / length) / bond.base_cpi


def exact_price(bond, settle, yield_, cum=False):
    """Unrounded all-in and accrued."""
    later = [day for day in coupon_dates(bond) if day > settle]
    last = max(day for day in coupon_dates(bond) if day <= settle)
    ex = not cum and settle >= later[0] - timedelta(days=bond.books_closed_days)
    price = 0.0
    for n, day in enumerate(later):
        flow = (0 if ex and n == 0 else bond.coupon / 2) + (100 if day == bond.maturity else 0)
        price += flow / (1 + yield_ / 200) ** (n + (later[0] - settle).days / (later[0] - last).days)
    return price, (settle - (later[0] if ex else last)).days * bond.coupon / 365


def prices(bond, cpi, settle, yield_):
    """Published all-in and clean."""
    price, accrued = exact_price(bond, settle, yield_)
    all_in = five((five(price - accrued) + five(accrued)) * ratio(bond, cpi, settle))
    return all_in, all_in - five(five(accrued) * ratio(bond, cpi, settle))


def half_years(bond, first, last):
    """Each day counts as a fraction of the coupon period that it is in."""
    dates, total = coupon_dates(bond), 0.0
    for n in range((last - first).days):
        day = first + timedelta(days=n)
        total += 1 / (min(c for c in dates if c > day) - max(c for c in dates if c <= day)).days
    return total


def discount(bond, cpi, day, yield_):
    settle = JSE.settlement(day)
    return (
        (1 + yield_ / 200) ** -half_years(bond, day, settle)
        * ratio(bond, cpi, day)
        / ratio(bond, cpi, settle)
    )


class Portfolio:
    """An index as the nominals that it holds and the coupons that it is owed."""

    def __init__(self, market, weights, day, yields):
        self.bonds, self.cpi, self.owed = market.bonds, market.cpi, []
        self.settled = JSE.settlement(day)
        self.buy(100.0, weights, day, yields)
        self.chain(100.0, 100.0, day, yields)

    def unit(self, code, day, yields):
        bond = self.bonds[code]
        all_in = prices(bond, self.cpi, JSE.settlement(day), yields[code])[0]
        return all_in / 100 * discount(bond, self.cpi, day, yields[code])

    def buy(self, money, weights, day, yields):
        cost = sum(weight * self.unit(code, day, yields) for code, weight in weights.items())
        self.weights, self.held = weights, {code: weight * money / cost for code, weight in weights.items()}

    def average_prices(self, day, yields):
        pairs = [
            (prices(self.bonds[code], self.cpi, day, yields[code]), w) for code, w in self.weights.items()
        ]
        return [sum(price[side] * weight for price, weight in pairs) for side in (0, 1)]

    def chain(self, all_in, clean, day, yields):
        now = self.average_prices(day, yields)
        self.divisors = now[0] / all_in, now[1] / clean

    def vest(self, day):
        settle = JSE.settlement(day)
        for code, nominal in self.held.items():
            bond = self.bonds[code]
            for paid in coupon_dates(bond):
                if self.settled < paid - timedelta(days=bond.books_closed_days) <= settle:
                    self.owed.append((code, paid, nominal * bond.coupon / 200 * ratio(bond, self.cpi, paid)))
        self.settled = settle

    def coupon_value(self, coupon, day, yields):
        code, paid, amount = coupon
        bond, settle = self.bonds[code], JSE.settlement(day)
        to_settlement = (1 + yields[code] / 200) ** -half_years(bond, settle, max(paid, settle))
        inflation = ratio(bond, self.cpi, settle) / ratio(bond, self.cpi, paid)
        return amount * discount(bond, self.cpi, day, yields[code]) * to_settlement * inflation

    def measures(self, day, yields):
        bonds = sum(nominal * self.unit(code, day, yields) for code, nominal in self.held.items())
        coupons = sum(self.coupon_value(coupon, day, yields) for coupon in self.owed)
        all_in, clean = self.average_prices(day, yields)
        return {
            "total_return": bonds + coupons,
            "bond_portion": bonds,
            "ex_coupon_portion": coupons,
            "all_in_price": all_in / self.divisors[0],
            "clean_price": clean / self.divisors[1],
        }

    def rebase(self, weights, day, yields):
        before = self.measures(day, yields)
        self.owed = [coupon for coupon in self.owed if coupon[1] > JSE.settlement(day)]
        kept = sum(self.coupon_value(coupon, day, yields) for coupon in self.owed)
        self.buy(before["total_return"] - kept, weights, day, yields)
        self.chain(before["all_in_price"], before["clean_price"], day, yields)
