"""Which of two quotes is the later, and when one only repeats the other."""

from datetime import datetime
from typing import Final

from streamcalc.limits import FIRST_YEAR, HIGHEST_YIELD, LOWEST_YIELD, possible_yield
from streamcalc.messages import Mark, Tick
from streamcalc.screen.quotes import as_tick

OFFICIAL: Final = "official mark"  # the source of a quote that was made from a mark


def as_quote(mark: Mark, at: datetime) -> Tick:
    return as_tick(mark, at, OFFICIAL)


def supersedes(quote: Tick, earlier: Tick | None) -> bool:
    """The later stamp wins. On a tie a mark wins, and otherwise the later arrival."""
    if earlier is None or quote.ts > earlier.ts:
        return True
    return quote.ts == earlier.ts and (quote.source == OFFICIAL or earlier.source != OFFICIAL)


def repeats(tick: Tick, other: Tick | None) -> bool:
    """The same quote at the same instant, whoever sent it."""
    return other is not None and tick.ts == other.ts and _values(tick) == _values(other)


def _values(tick: Tick) -> tuple[float | None, ...]:
    return tick.yield_, tick.price, tick.spread, tick.ask, tick.bid_yield, tick.ask_yield


def impossibility(quote: Tick | Mark) -> str | None:
    if (quote.ts if isinstance(quote, Tick) else quote.date).year < FIRST_YEAR:
        return f"it is dated before {FIRST_YEAR}"
    rates = quote.yield_, quote.spread, quote.bid_yield, quote.ask_yield
    if quote.price is None and rates == (None, None, None, None):
        return "it has no yield, price or spread"
    for name, rate in zip(("a yield", "a spread", "a bid_yield", "an ask_yield"), rates, strict=True):
        if rate is not None and not possible_yield(rate):
            return f"{name} of {rate} is not between {LOWEST_YIELD:g} and {HIGHEST_YIELD:g} percent"
    for name, price in (("price", quote.price), ("ask", quote.ask)):
        if price is not None and not 1e-6 <= price <= 1e9:  # NaN too
            return f"its {name} of {price} is not between 0.000001 and 1,000,000,000"
    return None


def shown(code: str) -> str:
    """For an alert. A code is anybody's text, so it is cut short and its control characters are spelt out."""
    return code[:40] if code.isprintable() else ascii(code[:40])


def describe(quote: Tick | Mark) -> str:
    when = quote.ts.isoformat() if isinstance(quote, Tick) else f"{quote.date} {quote.fixing}"
    return f"{'tick' if isinstance(quote, Tick) else 'mark'} for {shown(quote.code)} at {when}"
