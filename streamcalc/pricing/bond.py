"""A bond's contract terms, and the half-yearly coupon dates that follow from them."""

from datetime import date, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from msgspec import Struct

from streamcalc.pricing.dates import add_months, month_end

BondType = Literal["fixed", "inflation", "floating"]
IssuerClass = Literal["government", "state_owned", "municipal", "financial", "non_financial", "asset_backed"]
# What makes a bond other than vanilla. Each methodology says which of these it admits.
Feature = Literal[
    "amortising", "callable", "collateralised", "commercial_paper", "convertible", "covered",
    "credit_linked", "customised", "depository_note", "dual_currency", "etf", "extended",
    "fixed_to_floating", "not_electronic", "payment_in_kind", "perpetual", "private_placement",
    "retail", "sinking", "sukuk", "unlisted",
]  # fmt: skip


class Bond(Struct, frozen=True, omit_defaults=True):
    """One row of bonds.csv."""

    code: str
    coupon: float  # percent a year; for a floater, its margin over the reference rate
    maturity: date
    type: BondType = "fixed"
    issuer: str = ""
    issuer_class: IssuerClass = "government"
    guaranteed: bool = False
    currency: str = "ZAR"
    listed: date | None = None  # None: long ago
    books_closed_days: int = 10
    coupon_dates: tuple[str, ...] = ()  # "MM-DD" for each coupon of the year
    base_cpi: float | None = None
    reference_rate: str = "JIBAR3M"  # floaters only: a code of rates.csv and curves.csv
    lookback_days: int = 0  # floaters on a compounded overnight rate only
    features: tuple[Feature, ...] = ()
    first_call: date | None = None  # or first reset; iBoxx's workout date
    split_from: str = ""  # the parent, on each child of a split bond
    companion: str = ""  # the bond that this one is marked at a spread to
    isin: str = ""
    aliases: tuple[str, ...] = ()  # other codes for it
    interest_from: date | None = None  # the start of an odd first period; with only `first_coupon`, `listed`
    first_coupon: date | None = None  # the end of it; with only `interest_from`, the next coupon date
    coupon_frequency: int | None = None  # coupons a year; None: 4 for a floater, and otherwise 2
    # A floater's own terms for the end of its reference rate. Each wins over that of the market's `Fallback`.
    fallback_after: date | None = None
    fallback_rate: str = ""
    fallback_spread: float | None = None
    fallback_lookback_days: int | None = None


class CouponPeriod(NamedTuple):
    """The time from one coupon date to the next, which is when its coupon is paid."""

    last_coupon: date
    next_coupon: date
    books_closed: date
    coupons_after: int  # coupon dates after the next one; negative once the bond has matured


def _coupon_date(maturity: date, coupon_dates: tuple[str, ...], periods_left: int) -> date:
    """The coupon date that many half-years before maturity. It is never moved for a holiday."""
    day = add_months(maturity, -6 * periods_left)
    if periods_left == 0:
        return day
    for given in coupon_dates:
        if int(given[:2]) == day.month:
            return day.replace(day=min(int(given[3:]), month_end(day).day))
    if (maturity.month, maturity.day) != (2, 28) and maturity != month_end(maturity):
        return day
    if day.month == 2 and maturity.day != 29:  # 28 February pairs with 31 August, in leap years too
        return day.replace(day=28)
    return month_end(day)


@lru_cache(maxsize=8192)
def _period(maturity: date, coupon_dates: tuple[str, ...], books_closed_days: int, left: int) -> CouponPeriod:
    last, following = (_coupon_date(maturity, coupon_dates, periods) for periods in (left + 1, left))
    return CouponPeriod(last, following, following - timedelta(days=books_closed_days), left)


def coupon_period(bond: Bond, day: date) -> CouponPeriod:
    """The period with last coupon ≤ day < next coupon."""
    maturity = bond.maturity
    left = ((maturity.year - day.year) * 12 + maturity.month - day.month) // 6
    period = _period(maturity, bond.coupon_dates, bond.books_closed_days, left)
    if day < period.next_coupon:
        return period
    return _period(maturity, bond.coupon_dates, bond.books_closed_days, left - 1)
