"""The quote book: each code's latest quote in one composite, and the tick that is held, if one is.

- The later stamp wins, and a mark wins a tie.
- A tick that jumps past the limit is held. It counts once several other codes have moved as far, a second
  source or a new and credible quote is near it, a mark bears it out, or an operator releases it.
- A smaller move that no other bond shares counts, with an alert.
"""

import math
from typing import Any, Final

from streamcalc.engine.estimates.curve import LONE_MOVE, ONLY_WORD
from streamcalc.engine.estimates.followers import Follower
from streamcalc.engine.estimates.live_yields import LiveYields
from streamcalc.engine.levels import Exposure
from streamcalc.engine.quotes.alerts import describe
from streamcalc.engine.quotes.jumps import Jumps, alike, describe_move, looks_mistyped, size
from streamcalc.engine.quotes.precedence import repeats, supersedes
from streamcalc.indices.contract import Calculator, Quotes
from streamcalc.market import Market
from streamcalc.messages import Alert, Output, Tick
from streamcalc.screen.quotes import QuoteScreen

IGNORED: Final = 0
HELD: Final = 1
ACCEPTED: Final = 2
SEVERAL: Final = 3  # codes that must jump together
CONFIRMATION: Final = "a new quote, a mark or `streamcalc release` confirms it"
NEAR_THE_HELD: Final = "it is near the one that was held"
MARKET_AGREES: Final = "other bonds have moved as far"


class Entry:
    """One code's page in the book."""

    def __init__(self, code: str) -> None:
        self.code = code
        self.exposure: Exposure | None = None  # while the composite has live levels
        self.alerts = True  # of the composites that share a code, one raises its alerts
        self.quote: Tick | None = None
        self.at = -math.inf
        self.yield_ = math.nan  # NaN sends the next tick through `judge`
        self.tick: Tick | None = None  # the last one accepted since the last fixing
        self.held: Tick | None = None
        self.rates: list[tuple[Tick, float]] = []  # of the last few quotes asked about, as solving is slow

    def set(self, quote: Tick | None) -> None:
        self.quote = quote
        self.at = -math.inf if quote is None else quote.ts.timestamp()
        yield_ = None if quote is None or self.held is not None else quote.yield_
        self.yield_ = math.nan if yield_ is None else yield_


class QuoteBook:
    """The entries of all the codes that a composite could want."""

    def __init__(self, calculator: Calculator[Any], market: Market, yields: LiveYields) -> None:
        settings = market.settings
        self._screen = QuoteScreen(market, calculator)
        self._jumps, self._yields = Jumps(calculator, settings), yields
        self._skew, self._window = settings.skew_seconds, settings.fresh_minutes * 60.0
        self._fixed: Quotes = {}
        self._government = {code for code, bond in market.bonds.items() if bond.issuer_class == "government"}
        self.plain_move: float = min(self._jumps.limit, LONE_MOVE)  # a smaller one needs no judging
        self.plain_price_move: float = min(settings.price_jump_percent / 100.0, 0.005)
        self.entries: dict[str, Entry] = {code: Entry(code) for code in sorted(calculator.codes)}
        self.held: dict[str, Entry] = {}

    def quotes(self) -> dict[str, Tick]:
        return {code: entry.quote for code, entry in self.entries.items() if entry.quote is not None}

    def judge(self, entry: Entry, tick: Tick, out: list[Output]) -> int:
        """For a tick that is not plainly a small move to a newer yield. The caller accepts it."""
        quote, held = entry.quote, entry.held
        if repeats(tick, quote) or (held is not None and held.source == tick.source and repeats(tick, held)):
            return IGNORED
        if self._yields.by_spread(tick) and math.isnan(self._rate(entry, tick)):
            alert_on(
                entry, "impossible", tick, "is refused: it is a spread, and its companion has no quote", out
            )
            return IGNORED
        if (why := self._screen.tick_refusal(tick, quote)) is not None:
            alert_on(entry, "impossible", tick, f"is refused: {why}", out)
            return IGNORED
        if quote is None:
            return self._judge_first(entry, tick, out)
        if not supersedes(tick, quote):
            self._alert_old(entry, tick, quote, f"is older than its quote of {quote.ts.isoformat()}", out)
            return IGNORED
        if tick.ts == quote.ts and _sent_before(tick, quote):
            return IGNORED
        jump = self._jump(entry, quote, tick)
        if jump is None:
            if held is not None and tick.ts >= held.ts:
                self.hold(entry, None)
            self._doubt(entry, quote, tick, out)
            return ACCEPTED
        if held is not None and self._is_near(entry, quote, held, tick):
            is_new = tick.ts >= held.ts and self._size(entry, tick) != self._size(entry, held)
            if tick.source != held.source or (is_new and self._is_credible(entry, quote, tick)):
                return self._confirm(entry, tick, NEAR_THE_HELD, out)
            if tick.ts > held.ts and self._market_agrees(entry, quote, tick, all_in=True):
                return self._confirm(entry, tick, MARKET_AGREES, out)
            if tick.ts >= held.ts:
                self.hold(entry, tick)
            return IGNORED
        if held is not None and tick.ts < held.ts:
            self._alert_old(entry, tick, held, "is older than the tick that is held", out)
            return IGNORED
        if self._market_agrees(entry, quote, tick, all_in=False):
            self.hold(entry, None)
            return ACCEPTED
        alert_on(entry, "held", tick, f"{jump}, and is held until the market, {CONFIRMATION}", out)
        self.hold(entry, tick)
        return HELD

    def _confirm(self, entry: Entry, tick: Tick, why: str, out: list[Output]) -> int:
        """The tick counts, in place of the one that is held."""
        alert_on(entry, "released", tick, f"counts: {why}", out)
        self.hold(entry, None)
        return ACCEPTED

    def hold(self, entry: Entry, tick: Tick | None) -> None:
        if entry.exposure is not None:
            entry.exposure.hold(int(tick is not None) - int(entry.held is not None))
        entry.held, entry.yield_ = tick, math.nan
        if tick is None:
            self.held.pop(entry.code, None)
        else:
            self.held[entry.code] = entry

    def borne_out(self, all_in: bool) -> list[Tick]:
        """The held ticks that the market has since agreed with, oldest first."""
        found = [
            (entry.held.ts, code, entry.held)
            for code, entry in self.held.items()
            if entry.held is not None and entry.quote is not None
            if self._market_agrees(entry, entry.quote, entry.held, all_in)
            or self._jump(entry, entry.quote, entry.held) is None  # its estimate has come near
        ]
        return [item[2] for item in sorted(found)]

    def take_ticks(self, until: float) -> list[Tick]:
        """Hand a fixing each code's last tick. New reference data can put one behind ticks already taken."""
        ticks = []
        for entry in self.entries.values():
            if entry.tick is not None and entry.tick.ts.timestamp() <= until:
                ticks.append(entry.tick)
                entry.tick = None
        return ticks

    def start_from(self, fixed: Quotes) -> list[Tick]:
        """The last fixing's quotes, and the ticks since. Returns held ticks that a late mark bears out."""
        self._fixed, released = fixed, []
        for code, entry in self.entries.items():
            quote, tick, held = fixed.get(code), entry.tick, entry.held
            entry.exposure = None
            if tick is not None and supersedes(tick, quote):
                quote = tick
            if quote is not entry.quote or held is not None:
                entry.set(quote)
        for entry in list(self.held.values()):
            quote, held = entry.quote, entry.held
            assert held is not None
            if not supersedes(held, quote):
                self.hold(entry, None)
                entry.set(quote)
            elif quote is not None and self._own_jump(entry, quote, held) is None:
                self.hold(entry, None)
                entry.tick = held
                entry.set(held)
                released.append(held)
        return released

    def _rate(self, entry: Entry, quote: Tick) -> float:
        """Its yield, or a floater's spread; NaN if it has neither."""
        if quote.spread is not None and self._yields.by_spread(quote):
            return quote.spread + self._yields.companion_yield(entry.code)
        for known, rate in entry.rates:
            if known is quote:
                return rate
        rate = self._jumps.rate(quote)
        entry.rates = [*entry.rates[-2:], (quote, rate)]
        return rate

    def _size(self, entry: Entry, quote: Tick) -> float:
        return size(quote, self._rate(entry, quote))

    def _own_jump(self, entry: Entry, quote: Tick, tick: Tick) -> str | None:
        if quote.price is not None and tick.price is not None and tick.yield_ is None:
            return self._jumps.past_limit(quote, tick, math.nan, math.nan)
        return self._jumps.past_limit(quote, tick, self._rate(entry, quote), self._rate(entry, tick))

    def _jump(self, entry: Entry, quote: Tick, tick: Tick) -> str | None:
        """How far a tick is from the bond's last quote, if it is too far from that and its estimate."""
        jump = self._own_jump(entry, quote, tick)
        if jump is not None and (follower := self._yields.follower(entry.code)) is not None:
            moved = abs(self._rate(entry, tick) - self._rate(entry, quote))
            if self._from_estimate(entry, follower, tick) <= min(self._jumps.limit, moved / 2.0):
                return None
        return jump

    def _from_estimate(self, entry: Entry, follower: Follower, tick: Tick) -> float:
        return abs(self._rate(entry, tick) - self._yields.estimate(follower))

    def _is_near(self, entry: Entry, quote: Tick, held: Tick, tick: Tick) -> bool:
        first, second = [self._size(entry, one) - self._size(entry, quote) for one in (held, tick)]
        return abs(second - first) <= min(abs(first), abs(second)) / 2.0

    def _is_credible(self, entry: Entry, quote: Tick, tick: Tick) -> bool:
        """One bond's yield can soar, but it does not fall far below every other bond's."""
        rate = self._rate(entry, tick)
        if looks_mistyped(quote, tick, self._rate(entry, quote), rate):
            return False
        others = [
            self._rate(other, other.quote)
            for other in self.entries.values()
            if other is not entry and other.quote is not None
        ]
        floor = min([other for other in others if not math.isnan(other)], default=-math.inf)
        return not rate < min(floor, self._rate(entry, quote)) - self._jumps.limit

    def _witnesses(self, entry: Entry, quote: Tick, tick: Tick) -> tuple[int, int]:
        """Of the codes quoted since this one was, how many have moved as it has, and how many have not."""
        since, unlike = tick.ts.timestamp() - self._window, math.isnan(self._rate(entry, tick))
        agreeing = calm = other_issuers = 0
        government, denied = entry.code in self._government, False
        for other in self.entries.values():
            held = other.held
            latest = held if held is not None and held.ts.timestamp() >= since else other.tick
            if latest is None or other is entry or latest.ts < quote.ts:
                continue
            if other.code not in self._fixed or math.isnan(self._rate(other, latest)) != unlike:
                continue
            if not self._moves_alike(entry, quote, tick, other, latest):
                calm, denied = calm + 1, denied or other.code in self._government
            elif government and other.code not in self._government:
                other_issuers += 1
            elif (agreeing := agreeing + 1) >= SEVERAL - 1:
                break
        # An issuer's troubles say nothing of a government bond while its like stand still.
        return agreeing if denied else agreeing + other_issuers, calm

    def _moves_alike(self, entry: Entry, quote: Tick, tick: Tick, other: Entry, latest: Tick) -> bool:
        """In yield or in price: a like fall in price is a far larger move in a short bond's yield."""
        own = self._fixed.get(entry.code, quote), quote, tick
        its = self._fixed[other.code], other.quote or latest, latest
        jumped = latest is other.held
        return alike(
            [self._size(entry, one) for one in own], [self._size(other, one) for one in its], jumped
        ) or alike([size(one, math.nan) for one in own], [size(one, math.nan) for one in its], jumped)

    def _market_agrees(self, entry: Entry, quote: Tick, tick: Tick, all_in: bool) -> bool:
        """`all_in` says that the rest of the tick's snapshot would have come by now."""
        if looks_mistyped(quote, tick, self._rate(entry, quote), self._rate(entry, tick)):
            return False  # a whole feed can be in the wrong unit
        agreeing = self._witnesses(entry, quote, tick)[0]
        if agreeing != 1:
            return agreeing > 1
        # Two are enough where they are the whole market, or are known to be the whole of its feed.
        quoted = [other for other in self.entries.values() if other.quote is not None]
        feed = self._yields.ticking() | {other.code for other in quoted if other.tick is not None}
        if all_in:
            feed.update(self.held)
        return len(quoted) == 2 or (len(feed) == 2 and entry.code in feed)

    def doubt_unmoved(self, entry: Entry, tick: Tick, yield_: float, out: list[Output]) -> None:
        """Of a tick near its bond's last quote, which the market may have left far behind."""
        follower = self._yields.follower(entry.code)
        if follower is not None and not follower.on_curve:
            behind = abs(yield_ - self._yields.estimate(follower))
            if behind > ONLY_WORD:
                text = f"is {behind * 100.0:.0f} bp from its estimate: it counts, but it may be stale"
                alert_on(entry, "outlier", tick, text, out)

    def _judge_first(self, entry: Entry, tick: Tick, out: list[Output]) -> int:
        """With no quote of its own to go by, against the range of the others since the last fixing."""
        rate, held = self._rate(entry, tick), entry.held
        others = [self._jumps.rate(quote) for quote in self._fixed.values()]
        if others:
            others += [self._rate(one, one.tick) for one in self.entries.values() if one.tick is not None]
        others = [other for other in others if not math.isnan(other)]
        outside = max(rate - max(others), min(others) - rate) if others else math.nan
        if outside > self._jumps.limit:
            text = f"is its first, and {outside * 100.0:.0f} bp from every other bond"
            apart = math.inf if held is None else abs(rate - self._rate(entry, held))
            if not self._yields.estimating:  # a folder without the setting keeps its numbers
                alert_on(entry, "outlier", tick, f"{text}: it counts, but check it", out)
            elif held is None or not apart <= outside / 2.0:
                alert_on(entry, "held", tick, f"{text}: it is held until {CONFIRMATION}", out)
                self.hold(entry, tick)
                return HELD
            elif tick.source != held.source or (apart > 0.0 and rate > max(others)):
                return self._confirm(entry, tick, NEAR_THE_HELD, out)
            else:
                return IGNORED
        self.hold(entry, None)
        return ACCEPTED

    def _doubt(self, entry: Entry, quote: Tick, tick: Tick, out: list[Output]) -> None:
        follower = self._yields.follower(entry.code)
        if not entry.alerts or (follower is not None and follower.on_curve):  # the curve has its own test
            return
        if (
            quote.price is not None
            and tick.price is not None
            and abs(tick.price / quote.price - 1.0) < self.plain_price_move
        ):
            return
        old, new = self._rate(entry, quote), self._rate(entry, tick)
        moved = abs(new - old)
        if follower is not None:
            moved = min(moved, self._from_estimate(entry, follower, tick))
        if moved > LONE_MOVE:
            agreeing, calm = self._witnesses(entry, quote, tick)
            if not agreeing and (calm > 1 or moved > ONLY_WORD):
                text = f"{describe_move(old, new)}, and no other bond has so far: it counts, but check it"
                alert_on(entry, "outlier", tick, text, out)

    def _alert_old(self, entry: Entry, tick: Tick, newer: Tick, what: str, out: list[Output]) -> None:
        skewed = tick.source != newer.source and entry.tick is not None
        if not (skewed and (newer.ts - tick.ts).total_seconds() <= self._skew):
            alert_on(entry, "old", tick, what, out)


def _sent_before(tick: Tick, quote: Tick) -> bool:
    """By their publisher's own numbers; so a tick that is delivered again cannot win a tie."""
    same_publisher = tick.source == quote.source and tick.run == quote.run
    return same_publisher and tick.seq is not None and quote.seq is not None and tick.seq < quote.seq


def alert_on(entry: Entry, reason: str, tick: Tick, what: str, out: list[Output]) -> None:
    if entry.alerts:
        out.append(Alert(reason, f"the {describe(tick)} {what}", tick.ts, entry.code))
