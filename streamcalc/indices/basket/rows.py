"""The bond-level rows of the owners' files."""

from datetime import date

from streamcalc.indices.basket.valuation import Basket, risk_of
from streamcalc.indices.contract import Rows
from streamcalc.market import Market


def bond_rows(market: Market, basket: Basket, index: str, day: date) -> Rows:
    """Prices and cash are per 100, nominal and market value in millions, and weights in percent."""
    level, _ = basket.levels(index)
    rows = []
    for position, constituent in zip(basket.held(index), basket.constituents(index), strict=True):
        bond, price = market.bonds[constituent.code], basket.prices[constituent.code]
        risk = risk_of(position.pricer, price + position.accrued)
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
                "yield": round(risk.yield_, 6) if risk else None,
                "modified_duration": round(risk.modified_duration, 6) if risk else None,
                "convexity": round(risk.convexity, 6) if risk else None,
            }
        )
    return rows
