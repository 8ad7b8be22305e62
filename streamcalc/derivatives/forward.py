"""A bond's forward price: today's all-in price carried at the repo rate, less the coupons in between."""

import datetime as dt
from collections.abc import Iterator
from functools import partial

from msgspec import Struct, field

from streamcalc.derivatives.carry import checked_rate, growth
from streamcalc.errors import InputError
from streamcalc.indices.history import Histories
from streamcalc.market import Market
from streamcalc.pricing.bond import Bond, coupon_amount, coupon_period
from streamcalc.pricing.cpi import cpi_ratio
from streamcalc.pricing.names import bond_named
from streamcalc.pricing.price import price_from_yield, yield_from_all_in


class Forward(Struct, frozen=True):
    """Prices are all-in, per 100 nominal. Rates are in percent, and a linker's yields are real."""

    code: str
    settle: dt.date
    yield_: float = field(name="yield")
    all_in: float
    delivery: dt.date
    repo: float
    coupons: float  # those that the forward's buyer does not get, valued at delivery
    forward_all_in: float
    forward_yield: float


def forward(
    market: Market, code: str, settle: dt.date, yield_: float, delivery: dt.date, repo: float
) -> Forward:
    bond = bond_named(market.bonds, code)
    if bond.type == "floating":
        raise InputError(f"{bond.code} is a floater, so its coupons to delivery are not known")
    if delivery < settle:
        raise InputError(f"delivery on {delivery} is before settlement on {settle}")
    if delivery >= bond.maturity:
        raise InputError(f"{bond.code} matures on {bond.maturity}: it cannot be delivered on {delivery}")
    history = Histories(market)[bond.code]
    if obstacle := history.obstacle(settle) or history.obstacle(delivery):
        raise InputError(f"{bond.code} does not pay by its terms until delivery: {obstacle}")
    checked_rate(repo, "repo rate")
    ratio = partial(cpi_ratio, bond, market.cpi)  # CPI is lagged, so a linker's is known some weeks ahead
    all_in = price_from_yield(bond, settle, yield_, ratio(settle)).all_in
    coupons = 0.0
    for paid, coupon in _coupons(bond, settle, delivery):
        amount, days = coupon * ratio(paid), (delivery - paid).days
        coupons += amount * growth(repo, days) if days >= 0 else amount / growth(repo, -days)
    carried = all_in * growth(repo, (delivery - settle).days) - coupons
    delivery_ratio = ratio(delivery)
    try:
        forward_yield = yield_from_all_in(bond, delivery, carried, delivery_ratio)
    except InputError:
        raise InputError(
            f"{bond.code} at a yield of {yield_:g}%, carried to {delivery} at {repo:g}%, is worth "
            f"{carried:.2f} after its coupons, which no yield gives: check the dates and the rates"
        ) from None
    return Forward(bond.code, settle, yield_, all_in, delivery, repo, coupons, carried, forward_yield)


def _coupons(bond: Bond, settle: dt.date, delivery: dt.date) -> Iterator[tuple[dt.date, float]]:
    """The date and amount of each coupon whose books close after settlement, and by delivery."""
    period = coupon_period(bond, settle)
    while period.books_closed <= delivery:
        if period.books_closed > settle:
            yield period.next_coupon, coupon_amount(bond, period)
        period = coupon_period(bond, period.next_coupon)
