"""What a JSE composite carries from one fixing to the next. Stored in snapshots."""

from datetime import date

from msgspec import Struct

from streamcalc.indices.jse.selection import Holding


class ExCoupon(Struct, frozen=True, array_like=True):
    """A coupon that has vested and is not yet reinvested."""

    code: str
    paid: date
    amount: float  # X of FTSE/JSE 7.6.1 in index points, before inflation


Coupons = dict[str, tuple[ExCoupon, ...]]  # by the index in which they vested


class Factors(Struct, frozen=True, array_like=True):
    """An index's three k-factors; or, while it is empty, the three levels at which it froze."""

    total_return: float
    clean_price: float
    all_in_price: float


class State(Struct, frozen=True):
    """A composite and its sub-indices after a rebasing."""

    vested_to: date  # coupons whose books closed by this settlement date have vested
    holdings: dict[str, Holding]
    nominals: dict[str, dict[str, float]]  # by index, the weighting factor of each of its bonds
    factors: dict[str, Factors]
    coupons: Coupons
    # None of the rest is in a level.
    waiting: dict[str, Holding] = {}  # on the list, but not bought for lack of a quote
    withheld: Coupons = {}  # vested, but of a bond that is not paying; it may resume by their date
    advanced: Coupons = {}  # reinvested as settlement reached their date, which has yet to come
