"""The bond-level rows of the owners' files, from which a reader can rebuild both levels:

total_return = Σ nominal × (clean_price + accrued + cash) / 100 / divisor
clean_price  = Σ nominal × (clean_price + redeemed) / 100 / clean_divisor
"""

from datetime import date

from streamcalc.indices.contract import Rows
from streamcalc.indices.monthly.state import Base, Conversion
from streamcalc.indices.monthly.valuation import Portfolio
from streamcalc.market import Market

BOND_COLUMNS = (
    "date", "index", "code", "bucket", "issuer", "coupon", "maturity", "nominal", "clean_price", "accrued",
    "cash", "market_value", "weight", "yield", "modified_duration", "convexity",
    "redeemed", "divisor", "clean_divisor",
)  # fmt: skip


def divisors(base: Base) -> dict[str, float | None]:
    """Millions for each index point, unrounded. An empty index has none."""
    return {
        "divisor": base.value / base.total_return / 100 or None,
        "clean_divisor": base.clean_value / base.clean_price / 100 or None,
    }


def converted_divisors(base: Base, close: Conversion) -> dict[str, float | None]:
    """The same for an index in another currency, with the rate that turns the bonds' value into it."""
    total_return = base.total_return * close.total_return / close.local_total_return * close.rate
    clean_price = base.clean_price * close.clean_price / close.local_clean_price * close.rate
    return divisors(Base(total_return, clean_price, base.value, base.clean_value)) | {"fx_rate": close.rate}


def bond_rows(market: Market, portfolio: Portfolio, index: str, base: Base, day: date) -> Rows:
    """Prices and cash are per 100 of the nominal shown, amounts in millions, and weights in percent."""
    level, _ = portfolio.levels(index)
    rows = []
    for position, constituent in zip(portfolio.held(index), portfolio.constituents(index), strict=True):
        bond, price = market.bonds[constituent.code], portfolio.prices[constituent.code]
        nominal, share, redeemed = constituent.nominal, position.outstanding, position.redeemed
        if not share:  # it is shown as it was held, at the price at which it was repaid
            nominal, share, price, redeemed = position.holding.nominal, 1.0, redeemed, 0.0
        rows.append(
            {
                "date": day,
                "index": index,
                "code": bond.code,
                **({"bucket": position.holding.bucket} if position.holding.bucket else {}),
                "issuer": bond.issuer,
                "coupon": bond.coupon,
                "maturity": bond.maturity,
                "nominal": round(nominal, 6),
                "clean_price": round(price, 6),
                "accrued": round(position.accrued, 6),
                "cash": round((position.coupons + redeemed) / share, 6),
                "market_value": round(nominal * (price + position.accrued) / 100, 6),
                "weight": round(100 * (constituent.bond_value + constituent.ex_coupon_value) / level, 6),
                "yield": _rounded(constituent.yield_),
                "modified_duration": _rounded(constituent.modified_duration),
                "convexity": _rounded(constituent.convexity),
                "redeemed": round(redeemed / share, 6),
                **divisors(base),
            }
        )
    return rows


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)
