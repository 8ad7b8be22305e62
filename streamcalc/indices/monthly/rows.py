"""The bond-level rows of the owners' files."""

from datetime import date

from streamcalc.indices.contract import Rows
from streamcalc.indices.monthly.valuation import Portfolio
from streamcalc.market import Market

BOND_COLUMNS = (
    "date", "index", "code", "bucket", "issuer", "coupon", "maturity", "nominal", "clean_price", "accrued",
    "cash", "market_value", "weight", "yield", "modified_duration", "convexity",
)  # fmt: skip


def bond_rows(market: Market, portfolio: Portfolio, index: str, day: date) -> Rows:
    """Prices and cash are per 100, nominal and market value in millions, and weights in percent."""
    level, _ = portfolio.levels(index)
    rows = []
    for position, constituent in zip(portfolio.held(index), portfolio.constituents(index), strict=True):
        bond, price = market.bonds[constituent.code], portfolio.prices[constituent.code]
        rows.append(
            {
                "date": day,
                "index": index,
                "code": bond.code,
                **({"bucket": position.holding.bucket} if position.holding.bucket else {}),
                "issuer": bond.issuer,
                "coupon": bond.coupon,
                "maturity": bond.maturity,
                "nominal": round(constituent.nominal, 6),
                "clean_price": round(price, 6),
                "accrued": round(position.accrued, 6),
                "cash": round(position.coupons + position.redeemed, 6),
                "market_value": round(constituent.nominal * (price + position.accrued) / 100, 6),
                "weight": round(100 * (constituent.bond_value + constituent.ex_coupon_value) / level, 6),
                "yield": _rounded(constituent.yield_),
                "modified_duration": _rounded(constituent.modified_duration),
                "convexity": _rounded(constituent.convexity),
            }
        )
    return rows


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 6)
