"""Rate fixings and curves that are sent while the engine runs, on top of the market folder's."""

from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from streamcalc.limits import FIRST_YEAR, LAST_YEAR, YEARS, possible_rate
from streamcalc.market import Market
from streamcalc.messages import Alert, CurvePoint, Output, Rate

LONGEST_CURVE_DAYS = 100 * 366


def _key(row: Rate | CurvePoint) -> tuple[date, str]:
    return row.date, row.code


def _order(point: CurvePoint) -> tuple[date, str, int]:
    return point.date, point.code, point.days


def overlaid_rates(rates: Sequence[Rate], newer: Sequence[Rate]) -> list[Rate]:
    return sorted({_key(rate): rate for rate in (*rates, *newer)}.values(), key=_key)


def overlaid_curves(points: Sequence[CurvePoint], newer: Sequence[CurvePoint]) -> list[CurvePoint]:
    replaced = set(map(_key, newer))
    return sorted([*(point for point in points if _key(point) not in replaced), *newer], key=_order)


def with_sent(market: Market, rates: Sequence[Rate], points: Sequence[CurvePoint]) -> Market:
    if not rates and not points:
        return market
    return replace(
        market,
        rates=tuple(overlaid_rates(market.rates, rates)),
        curves=tuple(overlaid_curves(market.curves, points)),
    )


def new_rates(market: Market, rates: Sequence[Rate], last_fixed: date, out: list[Output]) -> list[Rate]:
    """Those that are news and may be taken. A day before `last_fixed` can be filled in, but not changed."""
    known = {_key(rate): rate for rate in market.rates}
    return [
        rate
        for rate in rates
        if known.get(_key(rate)) != rate and _accepts([rate], _key(rate) in known, last_fixed, out)
    ]


def new_curves(
    market: Market, points: Sequence[CurvePoint], last_fixed: date, out: list[Output]
) -> list[CurvePoint]:
    """As `new_rates`, a whole curve at a time."""
    curves: dict[tuple[date, str], list[CurvePoint]] = {}
    for point in sorted(set(points), key=_order):
        curves.setdefault(_key(point), []).append(point)
    known: dict[tuple[date, str], list[CurvePoint]] = {}
    for point in market.curves:
        known.setdefault(_key(point), []).append(point)
    return [
        point
        for key, curve in curves.items()
        if known.get(key) != curve and _accepts(curve, key in known, last_fixed, out)
        for point in curve
    ]


def _accepts(rows: Sequence[Rate | CurvePoint], replaces: bool, last_fixed: date, out: list[Output]) -> bool:
    day, code = rows[0].date, rows[0].code[:40]
    terms = [row.days for row in rows if isinstance(row, CurvePoint)]
    if bad := [row.rate for row in rows if not possible_rate(row.rate)]:
        reason, why = "impossible", f"{bad[0]} is not a possible rate in percent"
    elif not FIRST_YEAR <= day.year <= LAST_YEAR:
        reason, why = "impossible", f"its date is not {YEARS}"
    elif len(set(terms)) < len(terms) or not all(0 <= term <= LONGEST_CURVE_DAYS for term in terms):
        reason, why = "impossible", f"its days must differ, and lie from 0 to {LONGEST_CURVE_DAYS}"
    elif replaces and day < last_fixed:
        reason, why = "old", "changing an earlier day's takes `streamcalc restate`"
    else:
        return True
    out.append(
        Alert(reason, f"the {'curve' if terms else 'rate'} {code} of {day} is refused: {why}", code=code)
    )
    return False
