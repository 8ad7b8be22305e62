"""A bond's coupons between two dates."""

from collections.abc import Iterator
from datetime import date

from streamcalc.pricing.bond import Bond, CouponPeriod, coupon_period


def coupons_after(bond: Bond, day: date, closed_by: date) -> Iterator[CouponPeriod]:
    """The periods whose coupons fall after `day`, and whose books have closed by `closed_by`."""
    while bond.coupon and day < bond.maturity:
        period = coupon_period(bond, day)
        if period.books_closed > closed_by:
            return
        yield period
        day = period.next_coupon
