"""Rate fixings and curves that are sent while the engine runs, on top of the market folder's."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import TypeVar

from msgspec.structs import replace

from streamcalc.limits import FIRST_YEAR, LAST_YEAR, YEARS, possible_rate
from streamcalc.market import Market
from streamcalc.messages import Alert, CurvePoint, Output, Rate

LONGEST_CURVE_DAYS = 100 * 366
Row = TypeVar("Row", Rate, CurvePoint)


def _key(row: Rate | CurvePoint) -> tuple[date, str]:
    return row.date, row.code


def point_order(point: CurvePoint) -> tuple[date, str, int]:
    return point.date, point.code, point.days


def overlaid_rates(rates: Sequence[Rate], newer: Sequence[Rate]) -> list[Rate]:
    return sorted({_key(rate): rate for rate in (*rates, *newer)}.values(), key=_key)


def overlaid_curves(points: Sequence[CurvePoint], newer: Sequence[CurvePoint]) -> list[CurvePoint]:
    replaced = set(map(_key, newer))
    return sorted([*(point for point in points if _key(point) not in replaced), *newer], key=point_order)


def with_sent(market: Market, rates: Sequence[Rate], points: Sequence[CurvePoint]) -> Market:
    if not rates and not points:
        return market
    rates, points = overlaid_rates(market.rates, rates), overlaid_curves(market.curves, points)
    return replace(market, rates=tuple(rates), curves=tuple(points))


def news(known: Sequence[Row], sent: Iterable[list[Row]], last_fixed: date, out: list[Output]) -> list[Row]:
    """Of rates or whole curves, those that are new and may be taken.

    A day before `last_fixed` can be filled in, but not changed.
    """
    standing = {_key(rows[0]): rows for rows in by_day(known)}
    changed = [rows for rows in sent if standing.get(_key(rows[0])) != rows]
    return [
        row for rows in changed if _accepts(rows, _key(rows[0]) in standing, last_fixed, out) for row in rows
    ]


def by_day(rows: Iterable[Row]) -> list[list[Row]]:
    """Each day's rate or curve of a code, from sorted rows."""
    return [list(group) for _, group in groupby(rows, _key)]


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
    what = "curve" if terms else "rate"
    out.append(Alert(reason, f"the {what} {code} of {day} is refused: {why}", code=code))
    return False
