"""A JSE composite's daily files: each fixing's levels and k-factors, and the constituents that give them.

level = k_factor × Σ nominal × all_in_price × discount_factor / 100 + Σ ex_coupon × ex_coupon_discount
"""

from datetime import date
from typing import Any

from streamcalc.indices.contract import Rows
from streamcalc.indices.jse.valuation import IndexSums, Position, Valuation

CONSTITUENT_COLUMNS = (
    "date", "index", "code", "issuer", "coupon", "maturity", "nominal", "yield", "spread", "all_in_price",
    "discount_factor", "same_day_clean_price", "same_day_all_in_price", "modified_duration", "convexity",
    "bond_value", "ex_coupon", "ex_coupon_discount", "ex_coupon_value", "weight",
)  # fmt: skip
COLUMNS = {
    prefix + name: CONSTITUENT_COLUMNS for prefix in ("", "noon-") for name in ("constituents", "rebased")
}
LEVELS = ("total_return", "bond_portion", "ex_coupon_portion", "clean_price", "all_in_price")


def fixing_files(before: Valuation, after: Valuation, day: date) -> dict[str, Rows]:
    """From the valuations on each side of a fixing's rebasing, which give the same levels (7.8)."""
    levels = []
    for index, sums in before.by_index.items():
        level = sums.level()
        row = {"date": day, "index": index} | {name: _rounded(getattr(level, name)) for name in LEVELS}
        levels.append(row | _k_factors(sums, "") | _k_factors(after.by_index[index], "rebased_"))
    return {
        "levels": levels,
        "constituents": _constituents(before, day),
        "rebased": _constituents(after, day),
    }


def _k_factors(sums: IndexSums, prefix: str) -> dict[str, float | None]:
    """Unrounded. An empty index has none: its levels are frozen (4.5.3)."""
    k = sums.factors
    named = {"k_factor": k.total_return, "clean_k_factor": k.clean_price, "all_in_k_factor": k.all_in_price}
    return {prefix + name: factor if sums.positions else None for name, factor in named.items()}


def _constituents(valuation: Valuation, day: date) -> Rows:
    rows = []
    for index, sums in valuation.by_index.items():
        level = sums.level().total_return
        assert level is not None
        positions = {position.code: position for position in sums.positions}
        positions |= {coupon.position.code: coupon.position for coupon in sums.coupons}
        for held in sorted(valuation.constituents(index), key=lambda held: held.code):
            bond = positions[held.code].bond.bond
            row: dict[str, Any] = dict.fromkeys(CONSTITUENT_COLUMNS)
            row.update(date=day, index=index, code=bond.code, issuer=bond.issuer, coupon=bond.coupon)
            row.update(maturity=bond.maturity, nominal=held.nominal)
            figures = {
                "modified_duration": held.modified_duration,
                "convexity": held.convexity,
                "bond_value": held.bond_value,
                "ex_coupon_value": held.ex_coupon_value,
                "weight": 100 * (held.bond_value + held.ex_coupon_value) / level,
            }
            if held.nominal:
                figures |= _prices(positions[held.code]) | {"yield": held.yield_}
            if vested := sum(coupon.amount for coupon in sums.coupons if coupon.position.code == held.code):
                figures |= {"ex_coupon": vested, "ex_coupon_discount": held.ex_coupon_value / vested}
            rows.append(row | {name: _rounded(figure) for name, figure in figures.items()})
    return rows


def _prices(position: Position) -> dict[str, float | None]:
    priced = position.priced()
    return {
        "spread": priced.spread(),
        "all_in_price": priced.all_in,
        "discount_factor": priced.value / priced.all_in,
        "same_day_clean_price": priced.same_day_clean,
        "same_day_all_in_price": priced.same_day_all_in,
    }


def _rounded(value: float | None) -> float | None:
    """Far finer than the published level, so that it can be rebuilt to its last place."""
    return None if value is None else round(value, 10)
