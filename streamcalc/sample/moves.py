"""How simulated quotes move: each follows its market's random walk, with a little noise of its own."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from math import exp, sqrt
from random import Random
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from streamcalc.messages import FixingKind, Mark
from streamcalc.pricing.bond import Bond
from streamcalc.sample.dates import DEMO_DAY, years_left

Underlying = Literal["FTSE100", "FTSEMIB", "TOP40"]
_ASK_MARGIN = 0.25
# As in the real market, a few bonds tick often and the rest rarely.
_LIQUID = {"R188", "R2030", "R2035", "R2048", "RSAI04", "RSAI08", "FGN2029", "FGN2035"}


class Venue(NamedTuple):
    calendar: str
    zone: str
    opens: time
    closes: time

    def on_demo_day(self, at: time) -> datetime:
        return datetime.combine(DEMO_DAY, at, ZoneInfo(self.zone))


JSE_BONDS = Venue("XJSE", "Africa/Johannesburg", time(9), time(16, 30))
_LAGOS = Venue("NG", "Africa/Lagos", time(9), time(16, 30))


class Instrument(NamedTuple):
    venue: Venue
    factor: str  # the random walk that it follows
    daily_move: float  # one standard deviation, in the units of its quote
    activity: float  # how often it ticks, beside the others
    after_hours: bool = False  # it ticks on past its close, which moves a feed's clock past the last one


# Futures and exchange rates, with their prices at the start.
FUTURES: dict[Underlying, float] = {"FTSE100": 9450.0, "FTSEMIB": 42_400.0, "TOP40": 104_500.0}
EXCHANGE_RATES = {"USDNGN": 1465.0, "USDZAR": 17.35}
_OTHERS = {
    "FTSE100": Instrument(Venue("XLON", "Europe/London", time(8), time(16, 30)), "FTSE100", 55, 40, True),
    "FTSEMIB": Instrument(Venue("XMIL", "Europe/Rome", time(9), time(17, 30)), "FTSEMIB", 330, 40),
    "TOP40": Instrument(JSE_BONDS._replace(closes=time(17)), "TOP40", 850, 40),
    "USDNGN": Instrument(_LAGOS, "naira", 4, 10),
    "USDZAR": Instrument(JSE_BONDS, "rand", 0.08, 20),
}


def _instrument(mark: Mark, bond: Bond | None) -> Instrument:
    if bond is None:
        return next(found for name, found in _OTHERS.items() if mark.code.startswith(name))
    years, government = years_left(bond.maturity), bond.issuer_class == "government"
    activity = 1.0 if government else 0.1
    if bond.code in _LIQUID:
        activity = 40.0 if (bond.type, bond.currency) == ("fixed", "ZAR") else 15.0
    if bond.currency == "NGN":
        return Instrument(_LAGOS, "Nigeria", 0.3 * (1 - exp(-years / 6)), activity)
    if bond.type == "floating":
        return Instrument(JSE_BONDS, "credit", 0.004 if mark.price is None else -0.0035 * years, 0.3)
    if bond.type == "inflation":
        return Instrument(JSE_BONDS, "real", 0.02, activity)
    return Instrument(JSE_BONDS, "nominal", 0.05 - 0.025 * exp(-years / 4), activity)


class Moves:
    """Walks on from one mark for each code."""

    def __init__(self, marks: Iterable[Mark], bonds: Mapping[str, Bond], random: Random) -> None:
        self._first = {mark.code: mark for mark in marks}
        self._random = random
        self.instruments = {code: _instrument(mark, bonds.get(code)) for code, mark in self._first.items()}
        self._factors = {instrument.factor: 0.0 for instrument in self.instruments.values()}

    def advance(self, days: float) -> None:
        for factor in self._factors:
            self._factors[factor] += self._random.gauss(0, sqrt(days))

    def mark(self, code: str, day: date, fixing: FixingKind = "close") -> Mark:
        """Its quote now, in the same form as its first one."""
        first, instrument = self._first[code], self.instruments[code]
        move = instrument.daily_move * (self._factors[instrument.factor] + self._random.gauss(0, 0.04))
        if first.yield_ is not None:
            return Mark(day, code, fixing, yield_=round(first.yield_ + move, 3))
        if first.spread is not None:
            return Mark(day, code, fixing, spread=round(first.spread + move, 3))
        assert first.price is not None
        price = round(first.price + move, 4) if first.price < 5000 else float(round(first.price + move))
        two_way = instrument.factor == "Nigeria"  # its index buys entrants at the ask
        return Mark(day, code, fixing, price=price, ask=round(price + _ASK_MARGIN, 4) if two_way else None)
