"""The jump limits: how far a tick moves, and what bears out one that is not for the model to judge (ours)."""

import math
from collections.abc import Callable

from streamcalc.engine.estimates.yields import Yields
from streamcalc.engine.model import constants as c
from streamcalc.engine.model.belief import alike
from streamcalc.engine.quotes.entry import Entry, Page
from streamcalc.indices.contract import Quotes
from streamcalc.market import Market
from streamcalc.messages import Output, Tick
from streamcalc.screen.tolerances import FAR_FROM_ZERO

UNTIL = "until the market, a new quote, a mark or `streamcalc release` confirms it"


class Jumps:
    """Measures a composite's ticks. `estimate` gives a code's estimated yield, or NaN."""

    def __init__(
        self, market: Market, entries: dict[str, Entry], yields: Yields, estimate: Callable[[str], float]
    ) -> None:
        self._entries, self._estimate, self.yields = entries, estimate, yields
        self._government = {code for code, bond in market.bonds.items() if bond.issuer_class == "government"}
        self.limit: float = market.settings.jump_limit_bp / 100.0 + 1e-9  # the limit itself is not past it
        self._price_limit: float = market.settings.price_jump_percent + 1e-9
        self.fixed: Quotes = {}  # the last fixing's quotes

    def rate(self, entry: Entry, quote: Tick | None) -> float:
        """Its yield, or a floater's spread; NaN for a future or a currency."""
        if quote is not None and quote.spread is not None and self.yields.by_spread(quote):
            companion = self._entries[self.yields.bonds[entry.code].companion]
            lead = self._estimate(companion.code)
            return quote.spread + (self.rate(companion, companion.quote) if math.isnan(lead) else lead)
        for known, rate in entry.rates:
            if known is quote:
                return rate
        entry.rates = [*entry.rates[-2:], (quote, self.yields.yield_of(quote, {}))]
        return entry.rates[-1][1]

    def past_limit(self, entry: Entry, tick: Tick) -> str | None:
        """How far it moves, if that is too far from both the bond's last quote and its estimate."""
        quote, new, old, why = entry.quote, self.rate(entry, tick), self._before(entry, tick), None
        if quote is not None and tick.price is not None and quote.price is not None:
            percent = abs(tick.price / quote.price - 1.0) * 100.0
            if percent > self._price_limit:
                why = f"moves its price by {percent:.1f}%, from {quote.price} to {tick.price}"
            elif tick.yield_ is None or quote.yield_ is None:
                return None
        if why is None and abs(new - old) > self.limit:
            first = f"is its first, and {abs(new - old) * 100.0:.0f} bp from every other bond"
            why = first if quote is None else _describe(old, new)
        return None if abs(new - self._estimate(entry.code)) <= min(self.limit, abs(new - old) / 2.0) else why

    def alert(self, entry: Entry, page: Page, out: list[Output]) -> None:
        """After a group. With no model, a tick within the limit counts, but may be a misprint."""
        held, quote, tick = entry.held, page.quote, entry.quote
        if held is not None and (page.held is None or not self.is_near(entry, page.held, held)):
            entry.alert("held", held, f"{self.past_limit(entry, held)}, and is held {UNTIL}", out)
        if quote is None or tick is None or page.held or not math.isnan(self._estimate(entry.code)):
            return
        old, new = self.rate(entry, quote), self.rate(entry, tick)
        if abs(new - old) > c.LONE_MOVE:
            agreeing, calm = self._witnesses(entry, quote, tick)
            if not agreeing and (calm > 1 or abs(new - old) > c.ONLY_WORD):
                what = f"{_describe(old, new)}, and no other bond has so far: it counts, but check it"
                entry.alert("outlier", tick, what, out)

    def is_near(self, entry: Entry, held: Tick, tick: Tick) -> bool:
        before = self._before(entry, tick) if entry.quote is None else self._size(entry, entry.quote)
        return alike(self._size(entry, held) - before, self._size(entry, tick) - before, c.NEAR)

    def confirms(self, entry: Entry, held: Tick, tick: Tick) -> bool:
        """A second source, or a new quote. One yield can soar, but not sink far below all the others'."""
        if not self.is_near(entry, held, tick) or (self.is_wild(entry, tick) and self._is_slip(entry, tick)):
            return False
        is_new = tick.ts >= held.ts and self._size(entry, tick) != self._size(entry, held)
        return tick.source != held.source or (is_new and not self._is_far_below(entry, tick))

    def _is_far_below(self, entry: Entry, tick: Tick) -> bool:
        rate = self.rate(entry, tick) + self.limit
        rates = (self.rate(one, one.quote) for one in self._entries.values() if one.quote is not None)
        return not math.isnan(rate) and not any(other <= rate for other in rates)

    def _is_slip(self, entry: Entry, tick: Tick) -> bool:
        """Whether a wild tick is more likely a lost sign or decimal point, or a price, than distress."""
        rate, ratio = self.rate(entry, tick), self._ratio(entry, tick)
        if entry.code in self._government or ratio <= 0.0 or c.LOW_PRICE < rate < c.HIGH_PRICE:
            return True
        if abs(math.remainder(math.log10(ratio), 1.0)) < c.DECIMAL_SLIP or self._is_far_below(entry, tick):
            return True
        return any(
            one.held and one is not entry and self.is_wild(one, one.held) for one in self._entries.values()
        )

    def is_wild(self, entry: Entry, tick: Tick) -> bool:
        """Whether it looks like a number in another unit, or with another sign."""
        quote, ratio = entry.quote, self._ratio(entry, tick)
        if quote is not None and quote.price is not None and tick.price is not None:
            return not 1.0 / c.WILD < ratio < c.WILD
        if ratio > c.WILD:
            return self.rate(entry, tick) > c.HIGH_YIELD
        return ratio < 1.0 / c.WILD and self._before(entry, tick) > FAR_FROM_ZERO

    def market_agrees(self, entry: Entry, tick: Tick) -> bool:
        """Two other codes have moved as far, or one has and none has stood still."""
        if entry.quote is None or self.is_wild(entry, tick):
            return False
        agreeing, calm = self._witnesses(entry, entry.quote, tick)
        return agreeing > 1 or (agreeing == 1 and not calm)

    def _witnesses(self, entry: Entry, quote: Tick, tick: Tick) -> tuple[int, int]:
        """Of the codes that have ticked since `quote`: how many moved as `tick` did, and how many not."""
        government, unlike = entry.code in self._government, math.isnan(self.rate(entry, tick))
        agreeing, other_issuers, calm = 0, 0, set[str]()
        for other in self._entries.values():
            latest = other.latest()
            if latest is None or other is entry or latest.ts < quote.ts or other.code not in self.fixed:
                continue
            forgotten = latest is other.held and (tick.ts - latest.ts).total_seconds() > c.WITNESS_SECONDS
            if forgotten or math.isnan(self.rate(other, latest)) != unlike:
                continue
            if not self._moves_alike(entry, quote, tick, other, latest):
                calm.update([] if latest is other.held else [other.code])
            elif government and other.code not in self._government:
                other_issuers += 1
            elif (agreeing := agreeing + 1) > 1:
                break
        # An issuer's troubles say nothing of a government bond while its like stand still.
        return agreeing if calm & self._government else agreeing + other_issuers, len(calm)

    def _moves_alike(self, entry: Entry, quote: Tick, tick: Tick, other: Entry, latest: Tick) -> bool:
        """In yield or in price: a like fall in price is a far larger move in a short bond's yield."""
        if latest is other.held and self.is_wild(other, latest):
            return False
        share = c.ALIKE if latest is other.held or latest.ts == tick.ts else c.CALM_ALIKE
        fixed, its_fixed = self.fixed.get(entry.code, quote), self.fixed[other.code]
        drift = self._size(entry, quote) - self._size(entry, fixed)
        its = self._size(other, latest) - self._size(other, its_fixed) - drift
        if alike(self._size(entry, tick) - self._size(entry, quote), its, share):
            return True
        before = its_fixed if latest is other.tick else other.quote
        return alike(_log_price(tick) - _log_price(quote), _log_price(latest) - _log_price(before), share)

    def _size(self, entry: Entry, quote: Tick) -> float:
        """A number whose differences compare moves."""
        return _log_price(quote) if math.isnan(rate := self.rate(entry, quote)) else rate

    def _before(self, entry: Entry, tick: Tick) -> float:
        """The rate of its last quote. With none, the nearest rate in the range of the other bonds'."""
        if entry.quote is not None:
            return self.rate(entry, entry.quote)
        rates = [self.rate(one, one.quote) for one in self._entries.values() if self.fixed and one.quote]
        rates = [rate for rate in rates if not math.isnan(rate)]
        return min(max(self.rate(entry, tick), min(rates)), max(rates)) if rates else math.nan

    def _ratio(self, entry: Entry, tick: Tick) -> float:
        if entry.quote is not None and entry.quote.price is not None and tick.price is not None:
            return tick.price / entry.quote.price
        return self.rate(entry, tick) / (self._before(entry, tick) or math.nan)


def _describe(old: float, new: float) -> str:
    return f"moves by {abs(new - old) * 100.0:.1f} bp, from {old:.3f} to {new:.3f}"


def _log_price(quote: Tick | None) -> float:
    return 100.0 * math.log(quote.price) if quote is not None and quote.price else math.nan
