"""A bond's terms, worked back from its rows. The method is ours.

The file gives maturity, coupon and base CPI. It hides the coupon days, the books-closed period and any odd
first period, so each likely set of them is priced, and the one that gives the exchange's figures is kept.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from streamcalc.files.daily.rows import Row
from streamcalc.pricing.bond import Bond, CouponPeriod, coupon_period
from streamcalc.pricing.dates import add_months, month_end
from streamcalc.pricing.price import price_from_yield
from streamcalc.pricing.terms import term_faults

_TOLERANCE = 2.5e-5  # of a price per 100: a little over what rounding a linker twice can give
_NOT_VANILLA = 0.05  # a price that is further than this from ours follows other cash flows
_PRICED_ROWS = 6  # of each bond, spread over its days
_SHORT_BOOKS = 5  # days; the usual period where it is not 10


class Fit(NamedTuple):
    """How well some terms give the exchange's figures. The higher, the better."""

    prices: int
    accrued: int
    gap: float  # minus that of the latest price


def accrued_days(row: Row, ratio: float = 1.0) -> int | None:
    """Since the last coupon, or if negative to the next. None unless it is a whole number, and not 0."""
    days = row.accrued / ratio * 365 / row.coupon if row.coupon else 0.0
    return round(days) if 0.5 < abs(days) < 400 and abs(days - round(days)) < 0.02 else None


def books_closed_days(rows: Sequence[Row], period: Callable[[dt.date], CouponPeriod]) -> int:
    """The usual 10, unless the bond was seen ex before then or cum after."""
    telling = [row for row, then in pairwise(rows) if row.accrued < 0 or then.accrued < row.accrued]
    left = [
        ((period(row.settlement).next_coupon - row.settlement).days, row) for row in [*telling, *rows[-1:]]
    ]
    least = max((days for days, row in left if accrued_days(row, row.cpi_ratio()) == -days), default=0)
    most = min((days - 1 for days, row in left if row.accrued > 0), default=80)
    usual = next((days for days in (10, _SHORT_BOOKS) if least <= days <= most), None)
    return usual or (min(max(least, min(most, 10)), 80) if least <= most else 10)


def fixed_terms(
    bond: Bond, rows: Sequence[Row], companion: Row | None, cpis: dict[dt.date, float]
) -> tuple[Bond, bool]:
    """For a fixed-rate or inflation-linked bond; and whether they give the exchange's latest price.

    `cpis` has the reference CPI of each settlement date.
    """
    latest = rows[-1]
    kinds = [replace(bond, type="inflation", base_cpi=latest.base_cpi) if latest.base_cpi else bond]
    if not latest.base_cpi and companion and companion.base_cpi:  # a note that copies a linker
        kinds.append(replace(bond, type="inflation", base_cpi=companion.base_cpi))
    rows = [row for row in rows if row.settlement < bond.maturity and row.coupon == bond.coupon]
    rows = [row for row in rows if row.base_cpi == latest.base_cpi]  # not those from before a rebasing
    priced = [row for row in rows if row.mtm is not None and -20 < row.mtm < 100]
    if not priced or latest.is_valued_by_issuer():
        return replace(kinds[0], features=("customised",) if rows else ()), False
    priced = priced[:: -(1 + len(priced) // _PRICED_ROWS)]

    kinds[0] = _with_unrounded_base(kinds[0], priced[0])
    best, best_fit = kinds[0], Fit(-1, 0, 0.0)
    # The government's bonds are plain, so other terms that only come nearer do so by chance.
    nearer = math.inf if bond.issuer_class == "government" else _NOT_VANILLA
    for kind in kinds:
        ratios = [cpis.get(row.settlement, 1.0) / kind.base_cpi if kind.base_cpi else 1.0 for row in priced]
        for terms in _schedules(kind, priced[-1], ratios[-1]):
            terms = replace(terms, books_closed_days=books_closed_days(rows, partial(coupon_period, terms)))
            fit = _fit(terms, priced, ratios)
            if fit[:2] > best_fit[:2] or (fit[:2] == best_fit[:2] and fit.gap > best_fit.gap + nearer):
                best, best_fit = terms, fit
            if fit.prices == len(priced):
                return _stated(best), True
    if -best_fit.gap > _NOT_VANILLA and best.issuer_class != "government":
        best = replace(best, features=("customised",))
    return best, -best_fit.gap < _TOLERANCE


def _with_unrounded_base(bond: Bond, row: Row) -> Bond:
    """A CSV copy has only the places that a cell showed. The price has more, so it says what was cut off."""
    base, cpi = bond.base_cpi, row.reference_cpi
    places = next((n for n in range(3, 8) if base and round(base, n) == base), None)
    if not (base and cpi and places and row.all_in):
        return bond
    if price_from_yield(bond, row.settlement, row.mtm or 0.0, cpi / base).all_in == row.all_in:
        return bond
    implied = cpi * price_from_yield(bond, row.settlement, row.mtm or 0.0).all_in / row.all_in
    room = 0.5 * 10**-places + base * 5e-6 / row.all_in  # for the rounding of the base, and of the price
    return replace(bond, base_cpi=round(implied, 10)) if abs(implied - base) <= room else bond


def _fit(bond: Bond, rows: Sequence[Row], ratios: Sequence[float]) -> Fit:
    """The latest row is the first."""
    gaps, accrued = [], 0
    for row, ratio in zip(rows, ratios, strict=True):
        ours = price_from_yield(bond, row.settlement, row.mtm or 0.0, ratio)
        gaps.append(abs(ours.all_in - row.all_in))
        accrued += abs(ours.accrued - row.accrued) < _TOLERANCE
    allowed = _TOLERANCE if bond.type == "inflation" else 6e-6  # half of the last place
    return Fit(sum(gap < allowed for gap in gaps), accrued, -gaps[0])


def _schedules(bond: Bond, row: Row, ratio: float) -> Iterator[Bond]:
    """The likeliest first. `row` is the earliest, as only that may lie in a first period."""
    days = accrued_days(row, ratio)
    seen = row.settlement - dt.timedelta(days=days or 0)  # a coupon date, or the start of interest
    regular = [bond]
    for count in (2, 4, 1):
        months = sorted((bond.maturity.month + step - 1) % 12 + 1 for step in range(0, 12, 12 // count))
        own = [bond.maturity.day, *([seen.day] if days and seen.month in months else [])]
        late = [31, 30, 29, 28] if bond.maturity.day >= 28 else []
        for day in dict.fromkeys(own + late):
            for at_maturity in dict.fromkeys((bond.maturity.day, day)):
                dates = [(month, at_maturity if month == bond.maturity.month else day) for month in months]
                regular.append(replace(bond, coupon_dates=tuple(_day_of_year(*date) for date in dates)))
                if count != 2:
                    regular[-1] = replace(regular[-1], coupon_frequency=count)
    yield from regular
    for terms in regular if days and days > 0 else ():
        period = coupon_period(terms, row.settlement)
        for first in (period.next_coupon, coupon_period(terms, period.next_coupon).next_coupon):
            odd = replace(terms, interest_from=seen, first_coupon=first)
            if seen != period.last_coupon and not term_faults(odd):
                yield odd


def _stated(bond: Bond) -> Bond:
    """A maturity on the last day of a 30-day month leaves a coupon day in doubt, so it is written out."""
    if bond.coupon_dates or not (bond.maturity.day == 30 == month_end(bond.maturity).day):
        return bond
    months = sorted((bond.maturity.month, add_months(bond.maturity, 6).month))
    return replace(bond, coupon_dates=tuple(_day_of_year(month, 31) for month in months))


def _day_of_year(month: int, day: int) -> str:
    return f"{month:02}-{min(day, month_end(dt.date(2000, month, 1)).day):02}"
