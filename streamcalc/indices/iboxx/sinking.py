"""Bonds that repay in parts: how much is left on a day, and the price of what is left."""

import math
from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from streamcalc.errors import InputError
from streamcalc.indices.monthly.coupons import coupons_after
from streamcalc.market import Redemption
from streamcalc.pricing.bond import Bond, CouponPeriod, coupon_period
from streamcalc.pricing.dates import DAY
from streamcalc.pricing.formula import Formula

LOWEST_YIELD = -25.0


class Schedules:
    """Shares are of a bond's original nominal. Whatever sinking.csv leaves is repaid at maturity."""

    def __init__(self, rows: Iterable[Redemption]) -> None:
        self._rows: dict[str, list[Redemption]] = defaultdict(list)
        for row in sorted(rows, key=lambda row: row.date):
            self._rows[row.code].append(row)
        for code, schedule in self._rows.items():
            if min(row.percent for row in schedule) < 0 or sum(row.percent for row in schedule) > 100.000001:
                raise InputError(
                    f"sinking.csv: the percents of {code} must be positive and add up to at most 100"
                )

    def __contains__(self, code: str) -> bool:
        return code in self._rows

    def outstanding(self, bond: Bond, day: date) -> float:
        """The share that is left after that day's redemption."""
        repaid = math.fsum(row.percent for row in self._rows.get(bond.code, ()) if row.date <= day)
        return 0.0 if day >= bond.maturity or repaid > 99.999999 else 1 - repaid / 100

    def left(self, bond: Bond, since: date, day: date) -> float:
        """The share of what was outstanding on `since` that still is on `day`."""
        then = self.outstanding(bond, since)
        return self.outstanding(bond, day) / then if then else 0.0

    def redemptions(self, bond: Bond, since: date, last: date) -> list[tuple[date, float]]:
        """Those after `since` up to `last`, each as a share of what was outstanding on `since`."""
        days = sorted({row.date for row in self._rows.get(bond.code, ())} | {bond.maturity})
        shares = ((day, self.left(bond, since, day - DAY) - self.left(bond, since, day)) for day in days)
        return [(day, share) for day, share in shares if since < day <= last and share]

    def coupon(self, bond: Bond, since: date, period: CouponPeriod) -> float:
        """Per 100 outstanding on `since`. It is paid on what is held as its books close."""
        return bond.coupon / 2 * self.left(bond, since, max(since, period.books_closed - DAY))


def accrued_on(bond: Bond, day: date) -> float:
    return Formula(bond, day).accrued if day < bond.maturity else 0.0


class SinkingFormula:
    """The JSE formula's discounting, one cash flow at a time, per 100 outstanding at settlement."""

    def __init__(self, bond: Bond, schedules: Schedules, settlement: date) -> None:
        self.accrued = accrued_on(bond, settlement)
        self.price = self.slope = self.curve = 0.0
        flows = [
            (period.next_coupon, schedules.coupon(bond, settlement, period))
            for period in coupons_after(bond, settlement, bond.maturity)
            if period.books_closed > settlement
        ]
        for day, share in schedules.redemptions(bond, settlement, bond.maturity):
            flows.append((day, share * (100 + accrued_on(bond, day))))
        now = _periods(bond, settlement)
        self._flows = [(_periods(bond, day) - now, amount) for day, amount in flows]

    def at(self, yield_: float) -> None:
        f = 1 / (1 + yield_ / 200)
        values = [(periods, amount * f**periods) for periods, amount in self._flows]
        self.price = math.fsum(value for _, value in values)
        self.slope = math.fsum(periods * value for periods, value in values) * f / 2
        self.curve = math.fsum(periods * (periods + 1) * value for periods, value in values) * f * f / 4

    def solve(self, all_in: float) -> float:
        """Newton's method on the price, which is convex: from below the root it cannot overshoot."""
        yield_ = LOWEST_YIELD
        for _ in range(500):
            self.at(yield_)
            step = 100 * (self.price - all_in) / self.slope
            if abs(step) < 1e-9:
                return yield_ + step
            if step < 0:
                break
            yield_ += step
        raise InputError(f"no yield gives an all-in price of {all_in}")


def _periods(bond: Bond, day: date) -> float:
    """Coupon periods from maturity to that day: negative before it."""
    period = coupon_period(bond, day)
    part = (day - period.last_coupon) / (period.next_coupon - period.last_coupon)
    return part - period.coupons_after - 1
