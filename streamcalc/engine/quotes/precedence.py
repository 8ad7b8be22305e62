"""Which of two quotes is the later, and when one only repeats the other."""

from datetime import datetime
from typing import Final

from streamcalc.engine.quotes.sides import without_placeholders
from streamcalc.indices.quoting import as_tick
from streamcalc.messages import Mark, Tick

OFFICIAL: Final = "official mark"  # the source of a quote that was made from a mark


def as_quote(mark: Mark, at: datetime) -> Tick:
    return without_placeholders(as_tick(mark, at, OFFICIAL))


def supersedes(quote: Tick, earlier: Tick | None) -> bool:
    """The later stamp wins. On a tie a mark wins, and otherwise the later arrival."""
    if earlier is None or quote.ts > earlier.ts:
        return True
    return quote.ts == earlier.ts and (quote.source == OFFICIAL or earlier.source != OFFICIAL)


def repeats(tick: Tick, other: Tick | None) -> bool:
    """The same quote at the same instant, whoever sent it."""
    return other is not None and tick.ts == other.ts and same_values(tick, other)


def same_values(one: Tick | None, other: Tick | None) -> bool:
    if one is None or other is None or one is other:
        return one is other
    return one.yield_ == other.yield_ and _values(one) == _values(other)


def _values(tick: Tick) -> tuple[float | None, ...]:
    return tick.yield_, tick.price, tick.spread, tick.ask, tick.bid_yield, tick.ask_yield


def sent_before(tick: Tick, other: Tick) -> bool:
    """By their publisher's own numbers; so a tick that is delivered again cannot win a tie."""
    same_publisher = tick.source == other.source and tick.run == other.run
    return same_publisher and tick.seq is not None and other.seq is not None and tick.seq < other.seq
