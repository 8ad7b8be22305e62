"""A composite's belief from one fixing on.

The state is the belief after the last group. What a fixing or a late mark makes of it is worked out when it
is asked for, and only a new group replaces the state, so a question changes no later answer.
"""

import math
from collections.abc import Set as AbstractSet
from datetime import date
from itertools import groupby

from msgspec.structs import replace

from streamcalc.engine.estimates.hours import Hours
from streamcalc.engine.estimates.yields import Derived, Yields
from streamcalc.engine.model import constants as c
from streamcalc.engine.model.band import Band
from streamcalc.engine.model.belief import VOUCHED, Belief, Quote, filled, in_order
from streamcalc.engine.model.curve import Curve, Point
from streamcalc.engine.model.restart import restart
from streamcalc.engine.model.stored import pack, unpack
from streamcalc.engine.model.update import update
from streamcalc.indices.contract import Quotes, Valuation
from streamcalc.messages import Tick


class Estimates:
    """Under `unquoted = "curve"`. `last` is a packed belief to go on from."""

    def __init__(self, hours: Hours, last: bytes = b"") -> None:
        self.hours = hours
        self.last: Belief | bytes = last
        self._belief: Belief | None = None  # the last, as of the fixing
        self._before: tuple[Belief | bytes, Belief] | None = None  # both, before the open group

    def start_from(
        self, yields: Yields, day: date, quotes: Quotes, derived: Derived, fixed_at: float
    ) -> None:
        """A fixing's quotes and estimates, for the ticks that follow its instant."""
        self._yields, self._fixing = yields, (day, dict(quotes), derived, fixed_at)
        self._belief = self._before = None

    def belief(self) -> Belief:
        if self._belief is None:
            start = self._at_fixing(*self._fixing)
            self._belief = restart(unpack(self.store(), start.curve), start) if self.last else start
        return self._belief

    def _at_fixing(self, day: date, quotes: Quotes, derived: Derived, fixed_at: float) -> Belief:
        belief = unpack(derived.belief, Curve(self._yields.bonds, day))
        numbers = {point.code: point.number for point in belief.curve.points if point.code in quotes}
        belief.at = max([belief.at, *[quotes[code].ts.timestamp() for code in numbers]])
        for code, number in numbers.items():
            if math.isnan(belief.yields[number]):
                own, belief.heard[number] = derived.yields.get(code), quotes[code].ts.timestamp()
                belief.yields[number] = self._yields.yield_of(quotes[code], quotes) if own is None else own
                daily = c.LEVEL + c.SHAPE if own is None else c.SPREAD  # an estimate has kept to the curve
                belief.own[number] = self.hours.days(belief.heard[number], belief.at) * daily
        belief.fixed_at, belief.days, belief.opening = fixed_at, 0.0, belief.yields[:]
        belief.unproven, belief.unjumped, belief.sway = 0.0, None, filled(len(belief.sway))
        return belief

    def store(self) -> bytes:
        """As before the open group, which is stored beside it."""
        last = self.last if self._before is None else self._before[0]
        return pack(last) if isinstance(last, Belief) else last

    def quote(self, tick: Tick, at: float, width: float, trust: int) -> Quote | None:
        """None for what the model does not cover, such as a floater, a currency or a defaulted bond."""
        point, value, by_spread = self.point(tick.code), tick.yield_, False
        if point is None:
            return None
        if value is None or tick.price is not None:
            by_spread = self._yields.by_spread(tick)
            value = tick.spread if by_spread else self._yields.yield_of(tick, {})
            if value is None or math.isnan(value) or (by_spread and point.companion < 0):
                return None
            if width >= c.STUB and tick.ask is not None:  # a price is the bid, but a stub goes by both sides
                ask = self._yields.yield_of(replace(tick, yield_=None, price=tick.ask), {})
                value, width = (value, width) if math.isnan(ask) else ((value + ask) / 2.0, value - ask)
        return Quote(point, value, by_spread, tick.source or "", at, width, trust)

    def take(self, group: list[Quote], at: float, constituents: set[int]) -> Belief:
        belief = self.belief()
        self._before = self._before or (self.last, belief)
        group = sorted(group, key=in_order) if len(group) > 1 else group
        belief = update(belief, group, at, self.hours.days(belief.at, at), constituents)
        self.last = self._belief = belief
        return belief

    def drop(self, code: str) -> None:
        """An operator has rejected its surprise."""
        self.last = self._belief = belief = Belief(self.belief().curve, self.belief())
        belief.doubts = {n: one for n, one in belief.doubts.items() if one.point.code != code}

    def catch_up(self, ticks: list[Tick]) -> None:
        """With quotes that counted without the model, as when it was off or under an earlier release."""
        for ts, group in groupby(sorted(ticks, key=lambda tick: tick.ts), lambda tick: tick.ts):
            if quotes := [one for tick in group if (one := self.quote(tick, ts.timestamp(), 0.0, VOUCHED))]:
                self.take(quotes, ts.timestamp(), set())
        self.commit()

    def earlier(self) -> Belief:
        """Before the open group."""
        return self.belief() if self._before is None else self._before[1]

    def undo(self) -> None:
        if self._before is not None:
            self.last, self._belief = self._before

    def commit(self) -> None:
        self._before = None

    def seen_at(self, at: float) -> Belief:
        days = self.hours.days_shown(self.belief().at, at)
        return self.belief().later(days) if days > 0.0 else self.belief()

    def estimate(self, code: str) -> float:
        return self.belief().yields[point.number] if (point := self.point(code)) else math.nan

    def point(self, code: str) -> Point | None:
        return self.belief().curve.by_code.get(code)

    def derived(self, quotes: Quotes, marked: AbstractSet[str] = frozenset()) -> Derived:
        belief, derived = self.belief(), self._yields.spreads(quotes)
        for code, quote in quotes.items():
            point, estimate = self.point(code), self.estimate(code)
            if point is not None and code not in marked and not math.isnan(estimate):
                own = math.inf if self._yields.by_spread(quote) else self._yields.yield_of(quote, quotes)
                if estimate != own and not math.isnan(own):
                    derived.yields[code] = estimate
                    derived.estimated += [code] if is_estimated(belief, point.number) else []
        return derived

    def bands(self, valuation: Valuation) -> dict[str, Band]:
        """By index, as a share of its level: the weights are the bonds' shares times their durations."""
        bands = {}
        for index in valuation.exposures():
            rows = valuation.constituents(index)
            level = 100.0 * sum([row.bond_value + row.ex_coupon_value for row in rows])
            risks = {
                one.code: one.bond_value * years / level for one in rows if (years := one.modified_duration)
            }
            bands[index] = Band(self.belief().curve, risks)
        return bands


def is_estimated(belief: Belief, number: int) -> bool:
    """Of a bond that is not valued at its quote: whether it rests more on other bonds' than on its own."""
    sent = belief.sent[number]
    return not sent or belief.at - sent[0].at > c.RECENT or abs(belief.gap_of(sent[0])) > c.RECENT_GAP
