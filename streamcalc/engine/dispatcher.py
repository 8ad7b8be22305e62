"""The order of things: ticks to the composites that use them, and timed events in between.

At one instant, ticks come first, then timed events in the order of their composites' codes.
"""

import math
from bisect import bisect_right
from datetime import UTC, datetime, time, timezone
from typing import Final

from msgspec.structs import replace

from streamcalc.engine.bursts import Burst
from streamcalc.engine.composite import Composite
from streamcalc.engine.quotes.alerts import describe, impossibility, shown
from streamcalc.engine.quotes.book import Entry
from streamcalc.engine.quotes.sequences import Source, follows_on, is_new
from streamcalc.indices.contract import HIGHEST_PRICE
from streamcalc.indices.quoting import refusal
from streamcalc.limits import HIGHEST_YIELD, LOWEST_YIELD
from streamcalc.market import Market
from streamcalc.messages import Alert, Output, Tick
from streamcalc.pricing.names import BondNames

LONGEST_JUMP: Final = 366 * 86400.0
LONG_WEEKEND: Final = 5 * 86400.0
MOST_WAITING: Final = 250_000  # a longer backlog moves time on by its own stamps, to bound memory


class Route:
    """Where a code's quotes go: its entry in one composite, then the next route.

    Linked, as in a large market a list is two more cache misses.
    """

    def __init__(self, composite: Composite, entry: Entry, following: "Route | None") -> None:
        self.composite, self.entry, self.next = composite, entry, following
        self.takes_yields: bool = entry.code in composite.calculator.yield_codes  # here and further on
        self.takes_prices: bool = following is None and entry.code in composite.calculator.price_codes
        if following is not None:
            self.takes_yields = self.takes_yields and following.takes_yields
            following.entry.alerts = False


def _stamp(tick: Tick) -> datetime:
    return tick.ts


def _is_plain_price(route: Route, tick: Tick, at: float) -> bool:
    """A small move to a newer price, which no check would stop."""
    price, ask, entry = tick.price, tick.ask, route.entry
    quote = entry.quote
    if not route.takes_prices or price is None or quote is None or entry.held is not None or at <= entry.at:
        return False
    if (
        tick.yield_ is not None
        or tick.spread is not None
        or tick.bid_yield is not None
        or tick.ask_yield is not None
    ):
        return False
    before, small = quote.price, route.composite.book.plain_price_move
    if before is None or not abs(price - before) < small * before or price * (1.0 + small) > HIGHEST_PRICE:
        return False
    return ask is None or price <= ask <= price * (1.0 + small)


def _accept(
    route: Route, tick: Tick, at: float, yield_: float, out: list[Output], burst: Burst | None
) -> None:
    if burst is None:
        route.composite.accept(route.entry, tick, at, yield_, out)
    else:
        burst.accept(route.composite, route.entry, tick, at, yield_, out)


def _settle(burst: Burst | None, out: list[Output]) -> None:
    if burst is not None:
        burst.settle(out)


class Dispatcher:
    """Keeps the engine's time."""

    def __init__(self, market: Market, composites: list[Composite]) -> None:
        self.composites = composites
        self.wall_clock = False
        self.now = -math.inf
        self.sources: dict[str, Source] = {}
        self.due_at: float = min([composite.due_at for composite in composites])
        self._data_until: float = datetime.combine(market.last_day(), time(), UTC).timestamp()
        self._zone: object = UTC
        self._epoch = datetime.fromtimestamp(0, UTC)
        self._currencies = {bond.currency for bond in market.bonds.values()}
        # Codes that no composite here uses are known all the same: another instance may want them.
        codes = [*market.bonds, *[future.code for future in market.futures]]
        self.routes: dict[str, Route | None] = dict.fromkeys(codes)
        for composite in reversed(composites):
            for code, entry in composite.book.entries.items():
                self.routes[code] = Route(composite, entry, self.routes.get(code))
        self._bonds = market.bonds
        self._spellings = {code.upper(): code for code in self.routes}
        self._names: BondNames | None = None

    def spelling(self, code: str) -> str:
        """Codes may come in any letter case, or as any of a bond's other names."""
        if code in self.routes:
            return code
        if self._names is None:
            self._names = BondNames(self._bonds)
        return self._spellings.get(code.upper()) or self._names.find(code) or code

    def knows(self, code: str) -> bool:
        pair = len(code) == 6 and code.isalpha() and code.isupper()
        return code in self.routes or (pair and bool({code[:3], code[3:]} & self._currencies))

    def users(self, code: str) -> list[Composite]:
        return [composite for composite in self.composites if code in composite.book.entries]

    def too_far(self, at: float) -> bool:
        return at > max(self.now, self._data_until) + LONGEST_JUMP

    def ticks(self, ticks: list[Tick], out: list[Output], burst: Burst | None) -> None:
        zone: object = ticks[0].ts.tzinfo if ticks else None
        if zone is not self._zone and isinstance(zone, timezone):
            self._zone, self._epoch = zone, self._epoch.astimezone(zone)
        for tick in ticks:
            # `timestamp()` to the bit, but three times as quick while ticks share the epoch's fixed offset.
            since = tick.ts - self._epoch
            at = (float(since.days * 86400 + since.seconds) * 1e6 + float(since.microseconds)) / 1e6
            route = self.routes.get(tick.code)
            quoted = tick.yield_
            yield_ = math.nan if quoted is None else quoted
            plain = (
                route is not None
                and route.takes_yields
                and at <= self.due_at
                and LOWEST_YIELD <= yield_ <= HIGHEST_YIELD
                and tick.price is None
                and tick.spread is None
                and tick.ask is None
                and tick.ask_yield is None
            )
            seq = tick.seq
            if seq is not None and self._is_repeat(tick, seq, at, route, out):
                continue
            if route is None or not plain:
                if route is not None and at <= self.due_at and _is_plain_price(route, tick, at):
                    self.now = max(self.now, at)
                    _accept(route, tick, at, math.nan, out, burst)
                else:
                    _settle(burst, out)
                    self._examine(tick, at, out)
                continue
            if at > self.now:
                self.now = at
            while route is not None:
                composite, entry = route.composite, route.entry
                if at > entry.at and abs(yield_ - entry.yield_) <= composite.book.plain_move:
                    _accept(route, tick, at, yield_, out, burst)
                else:
                    _settle(burst, out)
                    composite.take(entry, tick, at, out)
                route = route.next
        _settle(burst, out)

    def advance(self, at: float, inclusive: bool, out: list[Output]) -> None:
        """Do all that is due before `at`, or at it too."""
        self.now = max(self.now, at)
        for composite in self.composites:
            composite.waiting.sort(key=_stamp)
        while self.due_at < at or (inclusive and self.due_at == at):
            for composite in self.composites:
                if composite.due_at == self.due_at:
                    composite.step(out)
                    # As the wall clock's timers would have done, but not all through a long catch-up.
                    if not self.wall_clock and at - self.due_at < LONG_WEEKEND:
                        composite.announce(out)
                    self.take_waiting(composite, out)
            self.due_at = min([composite.due_at for composite in self.composites])
        for composite in self.composites:
            composite.announce(out)

    def take_waiting(self, composite: Composite, out: list[Output]) -> None:
        """Apply the sorted waiting ticks whose turn has come."""
        count = bisect_right(composite.waiting, composite.due.at, key=_stamp)
        if count:
            composite.announce(out)
            for tick in composite.waiting[:count]:
                composite.take(composite.book.entries[tick.code], tick, tick.ts.timestamp(), out)
            del composite.waiting[:count]

    def _is_repeat(self, tick: Tick, seq: int, at: float, route: Route | None, out: list[Output]) -> bool:
        """It has a number that has been seen, and its bond a later quote. The book judges all the others."""
        alerts = len(out)
        credible = self.now if at > self.due_at and self.too_far(at) else at
        if not is_new(self.sources, tick, seq, credible, out):
            route = route or self.routes.get(self.spelling(tick.code))
            return route is not None and at < route.entry.at
        if len(out) > alerts and route is not None and follows_on(tick, seq, route.entry.quote):
            del out[alerts:]
        return False

    def _examine(self, tick: Tick, at: float, out: list[Output]) -> None:
        def refuse(reason: str, why: str) -> None:
            out.append(Alert(reason, f"the {describe(tick)} is refused: {why}", tick.ts, shown(tick.code)))

        if tick.code not in self.routes:
            tick = replace(tick, code=self.spelling(tick.code))
        users, impossible = self.users(tick.code), impossibility(tick)
        if not self.knows(tick.code):
            return refuse("unknown_code", "the market has no such code")
        if impossible is not None:
            return refuse("impossible", impossible)
        if not self.wall_clock and self.too_far(at):
            return refuse("future", "its stamp is more than a year ahead")
        refusals = [refusal(composite.calculator, self._bonds, tick) for composite in users]
        if any(refusals):
            refuse("impossible", next(why for why in refusals if why))
            if all(refusals):
                return None
        if not self.wall_clock and at > self.due_at:
            self.advance(at, False, out)
        if at <= self.due_at:
            self.now = max(self.now, at)
        for composite, why in zip(users, refusals, strict=True):
            if why:
                continue
            if at <= composite.due_at:
                composite.take(composite.book.entries[tick.code], tick, at, out)
                continue
            composite.waiting.append(tick)
            if len(composite.waiting) > MOST_WAITING:
                stamps = sorted([waiting.ts for waiting in composite.waiting])
                self.advance(stamps[MOST_WAITING // 2].timestamp(), False, out)
        return None
