"""Reference rates: their past fixings, and the zero curves that project the rest. Rates are in percent."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property

from msgspec import Struct

from streamcalc.errors import MissingDataError


class Fallback(Struct, frozen=True, forbid_unknown_fields=True):
    """A `[fallbacks.CODE]` table: periods that start later than `after` pay compounded `rate` + `spread`."""

    after: date
    rate: str
    spread: float | None = None  # percent; None while the user has still to give it
    lookback_days: int = 0


def is_overnight(code: str) -> bool:
    """Whether a coupon on this rate is compounded in arrears, rather than fixed when its period starts."""
    return code.upper().startswith("ZARONIA")


class ZeroCurve:
    """Zero rates compounded quarterly on actual/365: linear between the points, and flat beyond them."""

    def __init__(self, day: date, points: Mapping[int, float]) -> None:
        self._day = day
        self._days = sorted(points)
        self._rates = [points[days] for days in self._days]

    def growth(self, start: date, end: date) -> float:
        """What 1 on `start` grows to by `end`."""
        return self._growth_to(end) / self._growth_to(start)

    def _growth_to(self, day: date) -> float:
        days = (day - self._day).days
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


class ReferenceRates:
    """Rows of (date, code, rate) and (date, code, days, rate), read on first use. A later row wins."""

    def __init__(
        self,
        fixings: Iterable[tuple[date, str, float]],
        curve_points: Iterable[tuple[date, str, int, float]],
    ) -> None:
        self._fixing_rows = fixings
        self._curve_rows = curve_points

    def fixings(self, code: str) -> Mapping[date, float]:
        return self._fixings.get(code, {})

    def has_curve(self, code: str, day: date) -> bool:
        """If not, `curve` is flat at the latest fixing, which deserves a warning."""
        return code in self._curve_days and self._curve_days[code][0] <= day

    def curve(self, code: str, day: date, fixed_by: date) -> ZeroCurve | FlatCurve:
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
        return FlatCurve(self._fixings[code][days[position - 1]], is_overnight(code))

    @cached_property
    def _fixings(self) -> dict[str, dict[date, float]]:
        by_code: dict[str, dict[date, float]] = {}
        for day, code, rate in self._fixing_rows:
            by_code.setdefault(code, {})[day] = rate
        return by_code

    @cached_property
    def _points(self) -> dict[str, dict[date, dict[int, float]]]:
        by_code: dict[str, dict[date, dict[int, float]]] = {}
        for day, code, days, rate in self._curve_rows:
            by_code.setdefault(code, {}).setdefault(day, {})[days] = rate
        return by_code

    @cached_property
    def _fixing_days(self) -> dict[str, list[date]]:
        return {code: sorted(days) for code, days in self._fixings.items()}

    @cached_property
    def _curve_days(self) -> dict[str, list[date]]:
        return {code: sorted(days) for code, days in self._points.items()}
