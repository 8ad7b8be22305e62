"""The quote book: each code's latest quote in one composite, and the tick that is held, if one is.

- The later stamp wins, and a mark wins a tie.
- A tick that jumps past the limit is held until a second one confirms it.
"""

import math
from typing import Any, Final

from streamcalc.engine.levels import Exposure
from streamcalc.engine.quotes import describe, repeats, supersedes
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator, Quotes
from streamcalc.market import Settings
from streamcalc.messages import Alert, Output, Tick

IGNORED: Final = 0
HELD: Final = 1
ACCEPTED: Final = 2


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

    def set(self, quote: Tick | None) -> None:
        self.quote = quote
        self.at = -math.inf if quote is None else quote.ts.timestamp()
        yield_ = None if quote is None or self.held is not None else quote.yield_
        self.yield_ = math.nan if yield_ is None else yield_


class QuoteBook:
    """The entries of all the codes that a composite could want."""

    def __init__(self, calculator: Calculator[Any], settings: Settings) -> None:
        self._calculator, self._settings = calculator, settings
        self.jump_limit = settings.jump_limit_bp / 100.0 + 1e-9  # the limit itself is not past the limit
        self.entries: dict[str, Entry] = {code: Entry(code) for code in sorted(calculator.codes)}

    def quotes(self) -> dict[str, Tick]:
        return {code: entry.quote for code, entry in self.entries.items() if entry.quote is not None}

    def judge(self, entry: Entry, tick: Tick, out: list[Output]) -> int:
        """For a tick that is not plainly a small move to a newer yield. The caller accepts it."""
        quote, held = entry.quote, entry.held
        if repeats(tick, quote) or repeats(tick, held):
            return IGNORED
        if quote is not None and not supersedes(tick, quote):
            _tell(entry, "old", tick, f"is older than its quote of {quote.ts.isoformat()}", out)
            return IGNORED
        jump = self._jump(quote, tick)
        if held is not None and tick.ts < held.ts:
            if jump is not None:
                _tell(entry, "old", tick, "is older than the tick that is held", out)
            return ACCEPTED if jump is None else IGNORED
        if jump is not None and (held is None or self._jump(held, tick) is not None):
            _tell(entry, "held", tick, f"{jump}, and is held until a second tick confirms it", out)
            entry.held, entry.yield_ = tick, math.nan
            return HELD
        entry.held = None
        return ACCEPTED

    def take_ticks(self, until: float) -> list[Tick]:
        """Hand a fixing each code's last tick. New reference data can put one behind ticks already taken."""
        ticks = []
        for entry in self.entries.values():
            if entry.tick is not None and entry.tick.ts.timestamp() <= until:
                ticks.append(entry.tick)
                entry.tick = None
        return ticks

    def start_from(self, fixed: Quotes) -> None:
        """The quotes of the last fixing, and the ticks since."""
        for code, entry in self.entries.items():
            quote, tick, held = fixed.get(code), entry.tick, entry.held
            if tick is not None and supersedes(tick, quote):
                quote = tick
            if held is not None and not supersedes(held, quote):
                entry.held = None
            elif held is not None and self._jump(quote, held) is None:  # a late mark bears it out
                entry.held, entry.tick, quote = None, held, held
            if quote is not entry.quote or held is not None:
                entry.set(quote)

    def _jump(self, before: Tick | None, after: Tick) -> str | None:
        """How far a quote moves from the one before, if that is past the limit."""
        if before is None:
            return None
        if after.price is not None and before.price is not None:
            percent = abs(after.price / before.price - 1.0) * 100.0
            if percent > self._settings.price_jump_percent + 1e-9:
                return f"moves its price by {percent:.1f}%, from {before.price} to {after.price}"
            if after.yield_ is None or before.yield_ is None:
                return None
        old, new = before.spread, after.spread
        if old is None or new is None or before.price is not None or after.price is not None:
            try:
                old, new = self._calculator.yield_of(before), self._calculator.yield_of(after)
            except InputError:  # the valuation reports what is lacking
                return None
        if old is None or new is None or abs(new - old) <= self.jump_limit:
            return None
        return f"moves by {abs(new - old) * 100.0:.1f} bp, from {old:.3f} to {new:.3f}"


def _tell(entry: Entry, reason: str, tick: Tick, what: str, out: list[Output]) -> None:
    if entry.alerts:
        out.append(Alert(reason, f"the {describe(tick)} {what}", tick.ts, entry.code))
