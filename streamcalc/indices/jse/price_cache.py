"""The JSE market's bonds by day, shared by the composites so that a tick reprices its bond once."""

from collections.abc import Sequence
from datetime import date
from zoneinfo import ZoneInfo

from streamcalc.errors import InputError
from streamcalc.indices.jse.bond_day import BondDay, FixedDay, FloatingDay
from streamcalc.indices.jse.review_data import ReviewData
from streamcalc.market import Market
from streamcalc.messages import CurvePoint, Rate, Tick
from streamcalc.pricing.bond import Bond, CouponPeriod, coupon_amount, coupon_period, frequency
from streamcalc.pricing.cpi import cpi_ratio
from streamcalc.pricing.dates import DAY
from streamcalc.pricing.floater import Floater, fallback_in_force, floater_period
from streamcalc.pricing.price import yield_from_clean

ZONE = ZoneInfo("Africa/Johannesburg")
DAYS_KEPT = 8  # enough for an Easter weekend, which is valued on the Thursday


class PriceCache:
    """Each bond's `BondDay` for the last few days, with the calendar and rates that they rest on."""

    def __init__(self, market: Market) -> None:
        self.bonds = market.bonds
        self.calendar = market.calendar("XJSE")
        self.rates = market.reference_rates()
        self.review_data = ReviewData(market)
        self._cpi = market.cpi
        self._days: dict[date, tuple[date, dict[str, BondDay]]] = {}

    def take_rates(self, rates: Sequence[Rate], points: Sequence[CurvePoint]) -> None:
        """Each composite that shares the cache passes them on, and a repeat changes nothing."""
        self.rates.update(
            ((row.date, row.code, row.rate) for row in rates),
            ((point.date, point.code, point.days, point.rate) for point in points),
        )
        self._days.clear()

    def settlement(self, floating: bool, day: date) -> date:
        return day if floating else self._on(day)[0]

    def period(self, bond: Bond, day: date) -> CouponPeriod:
        floating = bond.type == "floating"
        return floater_period(bond, day, self.calendar) if floating else coupon_period(bond, day)

    def coupon(self, bond: Bond, period: CouponPeriod) -> float:
        """What vests on one unit of nominal, before inflation (FTSE/JSE 7.6.1, JSE 7.3.10)."""
        if bond.type != "floating":
            return coupon_amount(bond, period) / 100
        day = max(min(period.books_closed, period.next_coupon - DAY), period.last_coupon)
        floater = Floater(bond, day, self.rates, self.calendar)
        # The rule's quarter of the rate presumes a whole quarter; an odd one vests what it pays (ours).
        return floater.coupon / 100 if period.odd else floater.coupon_rate / (100 * frequency(bond))

    def reference_rate(self, code: str, day: date) -> str:
        """The rate that a floater is valued on: its own, or its fallback's."""
        fallback = fallback_in_force(self.bonds[code], day, self.rates, self.calendar)
        return fallback.rate if fallback else self.bonds[code].reference_rate

    def bond_day(self, code: str, day: date) -> BondDay:
        settlement, bond_days = self._on(day)
        if code not in bond_days:
            bond = self.bonds[code]
            if bond.type == "floating":
                running = self.period(bond, day).coupons_after >= 0
                floater = Floater(bond, day, self.rates, self.calendar) if running else None
                bond_days[code] = FloatingDay(bond, day, floater)
            else:
                ratios = cpi_ratio(bond, self._cpi, day), cpi_ratio(bond, self._cpi, settlement)
                bond_days[code] = FixedDay(bond, day, settlement, *ratios)
        return bond_days[code]

    def rate(self, quote: Tick) -> float:
        """A quote's yield, or a floater's spread. A price is turned into one on its own day."""
        code, bond = quote.code, self.bonds[quote.code]
        if bond.type != "floating" and quote.yield_ is not None:
            return quote.yield_
        day = quote.ts.astimezone(ZONE).date()
        if bond.type == "floating":
            if quote.price is not None:
                priced = self.bond_day(code, day)
                if not isinstance(priced, FloatingDay) or priced.floater is None:
                    raise InputError(f"{code} has been redeemed by {day}")
                return priced.floater.spread_from_clean(quote.price)
            if quote.spread is None:
                raise InputError(f"{code} is a floater, which is quoted by price or spread, not by yield")
            return quote.spread
        if quote.price is None:
            raise InputError(f"{code} is quoted by yield or price, not by spread")
        settlement = self.calendar.settlement(day)
        return yield_from_clean(bond, settlement, quote.price, cpi_ratio(bond, self._cpi, settlement))

    def _on(self, day: date) -> tuple[date, dict[str, BondDay]]:
        if day not in self._days:
            if len(self._days) >= DAYS_KEPT:
                del self._days[next(iter(self._days))]
            self._days[day] = self.calendar.settlement(day), {}
        return self._days[day]
