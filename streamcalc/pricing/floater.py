"""A floating-rate note for same-day settlement (ours, after the JSE's 2012 money-market specification).

Prices are per 100 nominal; rates, margins and spreads are in percent, simple on actual/365. Duration
and convexity are with respect to the trading spread as a decimal.
"""

import math
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from streamcalc.errors import InputError, MissingDataError
from streamcalc.pricing.bond import Bond, CouponPeriod
from streamcalc.pricing.calendar import Calendar
from streamcalc.pricing.dates import add_months, month_end
from streamcalc.pricing.rates import ReferenceRates, is_overnight

LOWEST_SPREAD, HIGHEST_SPREAD = -100.0, 10_000.0


class FloaterPrice(NamedTuple):
    """A note's unrounded price and risk: as traded, and (`cum_…`) with the next coupon always in."""

    all_in: float
    cum_all_in: float
    yield_: float  # the fixed quarterly rate that is worth par on the curve plus the spread
    modified_duration: float
    convexity: float
    cum_modified_duration: float
    cum_convexity: float


def _payment_day(bond: Bond, quarters_left: int, calendar: Calendar) -> date:
    """That many quarters before maturity, modified following."""
    day = add_months(bond.maturity, -3 * quarters_left)
    given = [int(text[3:]) for text in bond.coupon_dates if int(text[:2]) == day.month]
    if given and quarters_left:
        day = day.replace(day=min(given[0], month_end(day).day))
    elif bond.maturity == month_end(bond.maturity):
        day = month_end(day)
    following = calendar.on_or_after(day)
    return following if following.month == day.month else calendar.on_or_before(day)


@lru_cache(maxsize=4096)
def _payment_days(bond: Bond, coupons_after: int, calendar: Calendar) -> tuple[date, ...]:
    return tuple(_payment_day(bond, left, calendar) for left in range(coupons_after, -1, -1))


def floater_period(bond: Bond, day: date, calendar: Calendar) -> CouponPeriod:
    """The period with last coupon ≤ day < next coupon. The first one starts on the day of listing."""
    left = ((bond.maturity.year - day.year) * 12 + bond.maturity.month - day.month) // 3
    following = _payment_day(bond, left, calendar)
    if following <= day:
        left -= 1
        last, following = following, _payment_day(bond, left, calendar)
    else:
        last = _payment_day(bond, left + 1, calendar)
    if bond.listed and last < bond.listed <= day:
        last = bond.listed
    return CouponPeriod(last, following, following - timedelta(days=bond.books_closed_days), left)


class Floater:
    """One note on one day: all that depends on dates, fixings and the curve is worked out once."""

    def __init__(self, bond: Bond, day: date, rates: ReferenceRates, calendar: Calendar) -> None:
        period = floater_period(bond, day, calendar)
        if period.coupons_after < 0:
            raise InputError(f"{bond.code} is redeemed on {period.last_coupon}: it cannot settle on {day}")
        self.last_coupon, self.next_coupon = period.last_coupon, period.next_coupon
        self.books_closed = period.books_closed
        self.ex: bool = day >= period.books_closed
        self._bond, self._day, self._calendar = bond, day, calendar
        self._fixings = rates.fixings(bond.reference_rate)
        overnight = is_overnight(bond.reference_rate)
        # The newest fixing that can be known: an overnight rate is published a trading day late.
        self._newest = calendar.add(calendar.on_or_before(day), -1 if overnight else 0)
        self._curve = rates.curve(bond.reference_rate, day, self._newest)

        interest = self._compounded if overnight else self._fixed_in_advance
        self._coupon = interest(self.next_coupon)
        self.coupon_rate: float = self._coupon * 365 / (self.next_coupon - self.last_coupon).days
        self.accrued: float = interest(day) - (self._coupon if self.ex else 0.0)

        # For each period still to run: its length in years, its growth on the curve, and what it pays.
        self._periods: list[tuple[float, float, float]] = []
        start = day
        for end in _payment_days(bond, period.coupons_after, calendar):
            years, growth = (end - start).days / 365, self._curve.growth(start, end)
            coupon = 100 * (growth - 1) + bond.coupon * years if self._periods else 0.0
            self._periods.append((years, growth, coupon))
            start = end

    def at(self, spread: float) -> FloaterPrice:
        if not LOWEST_SPREAD <= spread <= HIGHEST_SPREAD:
            raise InputError(f"{spread} is not a possible spread in percent")
        spread /= 100
        # With D a payment's discount factor: −D′ = D × time, and D″ = D × (time² + squares).
        discount, time, squares = 1.0, 0.0, 0.0
        annuity = price = slope = curve = 0.0
        for years, growth, coupon in self._periods:
            factor = 1 / (growth + spread * years)
            step = years * factor
            discount *= factor
            time += step
            squares += step * step
            annuity += years * discount
            value = coupon * discount
            price += value
            slope += value * time
            curve += value * (time * time + squares)
        price += 100 * discount
        slope += 100 * discount * time
        curve += 100 * discount * (time * time + squares)

        years, growth, _ = self._periods[0]
        factor = 1 / (growth + spread * years)
        value, step = self._coupon * factor, years * factor
        cum_price, cum_slope, cum_curve = price + value, slope + value * step, curve + 2 * value * step * step
        if not self.ex:
            price, slope, curve = cum_price, cum_slope, cum_curve
        return FloaterPrice(
            all_in=price,
            cum_all_in=cum_price,
            yield_=100 * (1 - discount) / annuity,
            modified_duration=slope / price,
            convexity=curve / price,
            cum_modified_duration=cum_slope / cum_price,
            cum_convexity=cum_curve / cum_price,
        )

    def spread_from_clean(self, clean: float) -> float:
        """The trading spread at which the unrounded clean price is `clean`."""
        all_in, spread = clean + self.accrued, self._bond.coupon
        if clean > 0.0 and 0.0 < all_in < math.inf:
            for _ in range(100):
                price = self.at(spread)
                if price.all_in <= 0.0 or price.modified_duration <= 0.0:  # only with negative coupons
                    break
                # Newton's method on log price, which is nearly straight in the spread.
                step = 100 * math.log(price.all_in / all_in) / price.modified_duration
                if abs(step) < 1e-9:
                    return spread + step
                spread = min(max(spread + step, LOWEST_SPREAD), HIGHEST_SPREAD)
        raise InputError(f"no spread gives {self._bond.code} a clean price of {clean}")

    def zero_rate(self, day: date) -> float:
        """The curve's rate, compounded quarterly, from the valuation day to `day` (at least a day on)."""
        days = max((day - self._day).days, 1)
        growth = self._curve.growth(self._day, self._day + timedelta(days=days))
        return 400 * (math.pow(growth, 365 / (4 * days)) - 1)

    def _fixed_in_advance(self, until: date) -> float:
        """Interest per 100 from the last coupon, at the rate fixed on that day."""
        rate = self._fixing(self._calendar.on_or_before(self.last_coupon))
        if rate is None:
            growth = self._curve.growth(self.last_coupon, self.next_coupon)
            rate = (growth - 1) * 36500 / (self.next_coupon - self.last_coupon).days
        return (rate + self._bond.coupon) * (until - self.last_coupon).days / 365

    def _compounded(self, until: date) -> float:
        """Interest per 100 from the last coupon. The lookback shifts each rate, but not its days."""
        calendar, growth, start = self._calendar, 1.0, self.last_coupon
        observed = calendar.add(calendar.on_or_before(start), -self._bond.lookback_days)
        while start < until and (rate := self._fixing(observed)) is not None:
            end = min(calendar.add(start, 1), until)
            growth *= 1 + rate * (end - start).days / 36500
            start, observed = end, calendar.add(observed, 1)
        growth *= self._curve.growth(start, until)
        return 100 * (growth - 1) + self._bond.coupon * (until - self.last_coupon).days / 365

    def _fixing(self, day: date) -> float | None:
        """None while it is still to be published; the curve stands in for it until then."""
        if day > self._newest:
            return None
        rate = self._fixings.get(day)
        # The newest comes during the morning of a trading day, so only on that day may it be lacking.
        if rate is None and (day < self._newest or not self._calendar.is_trading_day(self._day)):
            code = self._bond.reference_rate
            raise MissingDataError(f"rates.csv has no {code} fixing for {day}, which {self._bond.code} needs")
        return rate
