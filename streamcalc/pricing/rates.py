"""Reference rates: their past fixings, and the zero curves that project the rest. Rates are in percent."""

from bisect import bisect_right, insort
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property

from msgspec import Struct

from streamcalc.errors import MissingDataError
from streamcalc.pricing.bond import Bond
from streamcalc.pricing.calendar import Calendar

JIBAR_ENDS = date(2026, 12, 31)  # its last fixing, as the Reserve Bank announced on 3 December 2025
PROJECTIONS_KEPT = 16


class Fallback(Struct, frozen=True, forbid_unknown_fields=True):
    """A `[fallbacks.CODE]` table: periods that start later than `after` pay compounded `rate` + `spread`."""

    after: date
    rate: str
    spread: float | None = None  # percent; None while the user has still to give it
    lookback_days: int = 0


def is_overnight(code: str) -> bool:
    """Whether a coupon on this rate is compounded in arrears, rather than fixed when its period starts."""
    return code.upper().startswith("ZARONIA")


def announced_end(code: str) -> Fallback | None:
    """What is known of a rate's end. We have not found the official spread."""
    return Fallback(JIBAR_ENDS, "ZARONIA") if code.upper().startswith("JIBAR") else None


def fallback_advice(bond: Bond, fallback: Fallback) -> str:
    """For a note whose fallback lacks its spread."""
    return (
        f"give the adjustment `spread`, in percent, under [fallbacks.{bond.reference_rate}] in market.toml, "
        f'with after = {fallback.after} and rate = "{fallback.rate}"; or fallback_spread in bonds.csv'
    )


class ZeroCurve:
    """Zero rates compounded quarterly on actual/365: linear between the points, and flat beyond them."""

    def __init__(self, day: date, points: Mapping[int, float]) -> None:
        self.day = day
        self._days = sorted(points)
        self._rates = [points[days] for days in self._days]

    def growth(self, start: date, end: date) -> float:
        """What 1 on `start` grows to by `end`."""
        return self._growth_to(end) / self._growth_to(start)

    def _growth_to(self, day: date) -> float:
        days = (day - self.day).days
        after = bisect_right(self._days, days)
        rate = self._rates[max(after - 1, 0)]
        if 0 < after < len(self._days):
            part = (days - self._days[after - 1]) / (self._days[after] - self._days[after - 1])
            rate += (self._rates[after] - rate) * part
        return float((1 + rate / 400) ** (4 * days / 365))


class FlatCurve:
    """The stand-in for a missing curve: every later fixing equals this one."""

    def __init__(self, rate: float, overnight: bool) -> None:
        self._daily = rate / 36500
        self._overnight = overnight

    def growth(self, start: date, end: date) -> float:
        days = (end - start).days
        return (1 + self._daily) ** days if self._overnight else 1 + self._daily * days


class LookbackProjection:
    """A curve's overnight forwards, compounded day by day, each taken some trading days earlier.

    Its rates keep the weights of the days on which they are paid, so the product does not telescope.
    """

    def __init__(self, curve: ZeroCurve, calendar: Calendar, lookback_days: int) -> None:
        self._curve, self._calendar = curve, calendar
        self._last = calendar.add(calendar.on_or_before(curve.day), -1)
        self._observed = calendar.add(self._last, -lookback_days)
        self._grown = {self._last: 1.0}  # always from the same day, so that no bit depends on who asks first

    def forward(self, observed: date) -> float:
        """The fixing that the curve implies for that trading day."""
        following = self._calendar.add(observed, 1)
        return (self._curve.growth(observed, following) - 1) * 36500 / (following - observed).days

    def growth(self, start: date, end: date) -> float:
        """Between two trading days."""
        while self._last < end:
            following = self._calendar.add(self._last, 1)
            interest = self.forward(self._observed) * (following - self._last).days / 36500
            self._grown[following] = self._grown[self._last] * (1 + interest)
            self._last, self._observed = following, self._calendar.add(self._observed, 1)
        return self._grown[end] / self._grown[start]


def _curves(points: Iterable[tuple[date, str, int, float]]) -> dict[str, dict[date, dict[int, float]]]:
    by_code: dict[str, dict[date, dict[int, float]]] = {}
    for day, code, days, rate in points:
        by_code.setdefault(code, {}).setdefault(day, {})[days] = rate
    return by_code


class ReferenceRates:
    """Rows of (date, code, rate) and (date, code, days, rate), read on first use. A later row wins."""

    def __init__(
        self,
        fixings: Iterable[tuple[date, str, float]],
        curve_points: Iterable[tuple[date, str, int, float]],
        fallbacks: Mapping[str, Fallback] | None = None,
    ) -> None:
        self._fixing_rows = fixings
        self._curve_rows = curve_points
        self._fallbacks = fallbacks or {}
        self._projections: dict[tuple[str, date, Calendar, int], LookbackProjection] = {}

    def fallback(self, bond: Bond) -> Fallback | None:
        """A note's own terms over the market's; None if neither gives any."""
        terms = self._fallbacks.get(bond.reference_rate)
        if bond.fallback_after or bond.fallback_rate or bond.fallback_spread is not None:
            terms = terms or announced_end(bond.reference_rate)
        if terms is None:
            if not (bond.fallback_after and bond.fallback_rate):
                return None
            terms = Fallback(bond.fallback_after, bond.fallback_rate)
        return Fallback(
            bond.fallback_after or terms.after,
            bond.fallback_rate or terms.rate,
            terms.spread if bond.fallback_spread is None else bond.fallback_spread,
            terms.lookback_days if bond.fallback_lookback_days is None else bond.fallback_lookback_days,
        )

    def projection(
        self, code: str, curve: ZeroCurve, calendar: Calendar, lookback: int
    ) -> LookbackProjection:
        """Shared by the notes on that curve, since it takes a step for each day of the longest."""
        key = code, curve.day, calendar, lookback
        if key not in self._projections:
            if len(self._projections) >= PROJECTIONS_KEPT:
                del self._projections[next(iter(self._projections))]
            self._projections[key] = LookbackProjection(curve, calendar, lookback)
        return self._projections[key]

    def can_project(self, code: str, day: date) -> bool:
        return self.has_curve(code, day) or (code in self._fixing_days and self._fixing_days[code][0] <= day)

    def update(
        self, fixings: Iterable[tuple[date, str, float]], curve_points: Iterable[tuple[date, str, int, float]]
    ) -> None:
        """Take newer rows, at a cost that does not grow with the history. A curve is replaced whole."""
        for day, code, rate in fixings:
            if day not in self.fixings(code):
                insort(self._fixing_days.setdefault(code, []), day)
            self._fixings.setdefault(code, {})[day] = rate
        for code, curves in _curves(curve_points).items():
            known = self._points.get(code, {})
            for day in [day for day in curves if day not in known]:
                insort(self._curve_days.setdefault(code, []), day)
            self._points.setdefault(code, {}).update(curves)
        self._projections.clear()

    def fixings(self, code: str) -> Mapping[date, float]:
        return self._fixings.get(code, {})

    def has_curve(self, code: str, day: date) -> bool:
        """If not, `curve` is flat at the latest fixing, which deserves a warning."""
        return code in self._curve_days and self._curve_days[code][0] <= day

    def curve(self, code: str, day: date, fixed_by: date, overnight: bool = False) -> ZeroCurve | FlatCurve:
        """The latest on or before `day`; with none, a flat one at the latest fixing up to `fixed_by`."""
        if self.has_curve(code, day):
            days = self._curve_days[code]
            latest = days[bisect_right(days, day) - 1]
            return ZeroCurve(latest, self._points[code][latest])
        days = self._fixing_days.get(code, [])
        position = bisect_right(days, fixed_by)
        if not position:
            lack = f"rates.csv has no {code} fixing by {fixed_by}, and curves.csv no curve"
            if self._fixings and not days:
                known = ", ".join(sorted(self._fixings)[:5])
                lack += f" (it has {known}; a bond names its rate under reference_rate in bonds.csv)"
            raise MissingDataError(lack)
        return FlatCurve(self._fixings[code][days[position - 1]], overnight)

    @cached_property
    def _fixings(self) -> dict[str, dict[date, float]]:
        by_code: dict[str, dict[date, float]] = {}
        for day, code, rate in self._fixing_rows:
            by_code.setdefault(code, {})[day] = rate
        return by_code

    @cached_property
    def _points(self) -> dict[str, dict[date, dict[int, float]]]:
        return _curves(self._curve_rows)

    @cached_property
    def _fixing_days(self) -> dict[str, list[date]]:
        return {code: sorted(days) for code, days in self._fixings.items()}

    @cached_property
    def _curve_days(self) -> dict[str, list[date]]:
        return {code: sorted(days) for code, days in self._points.items()}
