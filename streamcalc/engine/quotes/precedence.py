"""Which of two quotes is the later, and when one only repeats the other."""

from datetime import datetime
from typing import Final

from streamcalc.indices.quoting import as_tick
from streamcalc.messages import Mark, Tick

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
