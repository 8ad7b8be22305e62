"""One code's page in the quote book."""

import math

from mypy_extensions import mypyc_attr

from streamcalc.engine.levels import Exposure
from streamcalc.engine.quotes.alerts import describe
from streamcalc.engine.quotes.sides import Sides, without_placeholders
from streamcalc.messages import Alert, Output, Tick


@mypyc_attr(acyclic=True, free_list_len=1)
class Page:
    """What a group can change, and so must be able to put back."""

    def __init__(self, entry: "Entry") -> None:
        self.quote: Tick | None = entry.quote
        self.tick: Tick | None = entry.tick
        self.held: Tick | None = entry.held
        self.pending: Tick | None = entry.pending
        self.yield_: float = entry.yield_


class Entry:
    """One code in one composite."""

    def __init__(self, code: str) -> None:
        self.code = code
        self.exposure: Exposure | None = None  # while the composite has live levels
        self.number = -1  # its bond's in the model, also while there are levels
        self.alerts = True  # of the composites that share a code, one raises its alerts
        self.quote: Tick | None = None
        self.at = -math.inf
        self.yield_: float = math.nan  # NaN sends the next tick through the screen
        self.tick: Tick | None = None  # the last one that counted since the last fixing
        self.held: Tick | None = None  # past the jump limit
        self.pending: Tick | None = None  # within the limit, but the model waits for a second opinion
        self.sides: dict[str, Sides] = {}  # by source
        self.offers: list[Tick] = []  # its ticks in the open group, one for each source
        self.plain = False  # they are one small move to a newer quote, which no check would stop
        self.before: Page | None = None  # if the open group has changed it
        # Of the last few quotes asked about, as solving is slow.
        self.rates: list[tuple[Tick | None, float]] = []

    def set(self, quote: Tick | None) -> None:
        self.quote = quote
        self.at = -math.inf if quote is None else quote.ts.timestamp()
        yield_ = None if quote is None or self.held is not None or self.pending is not None else quote.yield_
        self.yield_ = math.nan if yield_ is None else yield_

    def page(self) -> Page:
        """As before the open group."""
        return Page(self) if self.before is None else self.before

    def without_placeholders(self, tick: Tick) -> Tick:
        """As its last quote and that source's last sides show them to be."""
        usual, sides = None if self.quote is None else self.quote.yield_, self.sides.get(tick.source or "")
        if usual is None and sides is not None and sides.in_yields:
            usual = sides.bid
        two_sided = sides is not None and sides.ask is not None
        return without_placeholders(tick, usual, two_sided)

    def latest(self) -> Tick | None:
        """Its newest tick since the last fixing, counted or not."""
        return self.held or self.pending or self.tick

    def alert(self, reason: str, tick: Tick, what: str, out: list[Output]) -> None:
        if self.alerts:
            out.append(Alert(reason, f"the {describe(tick)} {what}", tick.ts, self.code))
