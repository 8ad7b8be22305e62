"""Price any bond of a market by the JSE's conventions."""

from datetime import date

from msgspec.structs import replace

from streamcalc.errors import InputError
from streamcalc.indices.history import Histories
from streamcalc.market import Market
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.cpi import cpi_ratio
from streamcalc.pricing.floater import Floater
from streamcalc.pricing.formula import round_price
from streamcalc.pricing.names import bond_named
from streamcalc.pricing.price import Price, price_from_yield, yield_from_all_in


def price(
    market: Market,
    code: str,
    settle: date,
    *,
    yield_: float | None = None,
    all_in: float | None = None,
    spread: float | None = None,
) -> Price:
    """From one of: a yield, an all-in price, or a floater's trading spread. Rates are in percent.

    A bond that is flat or in default has no accrued interest, and its yield is that of its promised payments.
    """
    if [yield_, all_in, spread].count(None) != 2:
        raise InputError("give one of a yield, an all-in price and a spread")
    bond = bond_named(market.bonds, code)
    priced = _as_promised(market, bond, settle, yield_, all_in, spread)
    if not Histories(market)[bond.code].is_flat(settle):
        return priced
    if all_in is not None:
        priced = _as_promised(market, bond, settle, None, all_in + priced.accrued, None)
    return replace(priced, all_in=priced.clean, accrued=0.0)


def _as_promised(
    market: Market, bond: Bond, settle: date, yield_: float | None, all_in: float | None, spread: float | None
) -> Price:
    if bond.type == "floating":
        return _floater_price(market, bond, settle, all_in, spread)
    ratio = cpi_ratio(bond, market.cpi, settle)
    if all_in is not None:
        yield_ = yield_from_all_in(bond, settle, all_in, ratio)
    if yield_ is None:
        raise InputError(f"{bond.code} is not a floater: give its yield or all-in price, not a spread")
    return price_from_yield(bond, settle, yield_, ratio)


def _floater_price(
    market: Market, bond: Bond, settle: date, all_in: float | None, spread: float | None
) -> Price:
    floater = Floater(bond, settle, market.reference_rates(), market.calendar("XJSE"))
    if all_in is not None:
        spread = floater.spread_from_clean(all_in - floater.accrued)
    if spread is None:
        raise InputError(f"{bond.code} is a floater: give its spread or all-in price, not a yield")
    priced = floater.at(spread)
    clean, accrued = round_price(priced.all_in - floater.accrued), round_price(floater.accrued)
    all_in, duration = round_price(clean + accrued), priced.modified_duration
    return Price(bond.code, settle, priced.yield_, all_in, clean, accrued, duration, priced.convexity, spread)
