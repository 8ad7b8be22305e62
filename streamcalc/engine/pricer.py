"""Prices a composite's bonds as the book and the belief have them, last and only when a level is made."""

import math
from datetime import date, datetime
from typing import Any

from streamcalc.engine.estimates.estimates import Estimates, is_estimated
from streamcalc.engine.levels import Exposure, LiveLevels, Printer
from streamcalc.engine.model.belief import Belief
from streamcalc.engine.quotes.book import QuoteBook
from streamcalc.engine.quotes.entry import Entry
from streamcalc.engine.quotes.precedence import same_values
from streamcalc.indices.contract import ByYield, Calculator
from streamcalc.messages import Level, Output, Tick


class Pricer:
    """Keeps a `LiveLevels` in step with the quote book, for one day between two timed events."""

    def __init__(
        self,
        live: LiveLevels,
        book: QuoteBook,
        estimates: Estimates | None,
        calculator: Calculator[Any],
        day: date,
    ) -> None:
        """The valuation in `live` is on the book's present quotes and estimates."""
        self.live, self._book, self._estimates, self._day = live, book, estimates, day
        self._at_yield = calculator.at_yield
        self.exposed: list[Entry] = []
        self._spreads = False  # whether a bond may be quoted over its companion
        self._unpriced: list[Entry] = []
        self._moved_from: Belief | None = None  # the belief before the last group, until that is priced
        self._at = -math.inf  # of the last group
        points = {} if estimates is None else estimates.belief().curve.by_code
        quick = live.valuation if isinstance(live.valuation, ByYield) else None
        for entry in sorted(book.entries.values(), key=_time):
            entry.number = points[entry.code].number if entry.code in points else -1
            exposure = entry.exposure = live.exposures.get(entry.code)
            if exposure is not None and entry.quote is not None:
                self.exposed.append(entry)
                self._spreads = self._spreads or entry.quote.spread is not None
                exposure.repricer = None if quick is None else quick.repricer(entry.code)
                exposure.set_held(entry.held is not None)
                live.refresh(exposure, entry.at)
                exposure.derived = self._derive(entry, exposure, entry.quote, self._belief())

    def note(self, entries: list[Entry], ts: datetime, at: float, now: float, seq: int, holds: bool) -> None:
        """A group has changed these. With `holds`, one that is only held is owed a level too."""
        live, self._at = self.live, at
        for entry in entries:
            exposure, quote = entry.exposure, entry.quote
            if exposure is not None and quote is not None:
                page = entry.page()
                exposure.set_held(entry.held is not None)
                live.refresh(exposure, entry.at)
                if not entry.plain and quote.spread is not None:
                    self._spreads = True
                if holds or quote is not page.quote:
                    moved = entry.number < 0 and (
                        abs(entry.yield_ - page.yield_) > 0.0 or not same_values(quote, page.quote)
                    )
                    self._owe(entry, exposure, ts, seq, moved)
        if self._estimates is not None and self._book.modelled:
            self._moved_from = self._estimates.earlier()
            live.owe(live.holding, ts, seq, False)
        elif self._spreads:
            self._note_spreads(entries, ts, seq)
        live.expire(now)

    def _owe(self, entry: Entry, exposure: Exposure, ts: datetime, seq: int, moved: bool) -> None:
        self.live.owe(exposure.moves, ts, seq, moved)
        if not exposure.unpriced:
            exposure.unpriced = True
            self._unpriced.append(entry)

    def _note_spreads(self, entries: list[Entry], ts: datetime, seq: int) -> None:
        yields, book = self._book.jumps.yields, self._book.entries
        moved = {entry.code: not same_values(entry.quote, entry.page().quote) for entry in entries}
        for entry in self.exposed:
            lead = entry
            while entry.exposure is not None and lead.quote is not None and yields.by_spread(lead.quote):
                lead = book[yields.bonds[lead.code].companion]
                if lead.code in moved:
                    self._owe(entry, entry.exposure, ts, seq, moved[lead.code])

    def pay(self, printer: Printer | None, out: list[Output]) -> None:
        """Price what has changed, and make the levels that are owed."""
        belief, before = self._belief(), self._moved_from
        for entry in self._unpriced if before is None else self.exposed:
            exposure, quote = entry.exposure, entry.quote
            if exposure is None or quote is None:
                continue
            derived = self._derive(entry, exposure, quote, belief)
            if math.isnan(derived):
                if exposure.unpriced or not math.isnan(exposure.derived):
                    if exposure.repricer is None or math.isnan(entry.yield_):
                        self.live.valuation.move(quote)
                    else:
                        exposure.repricer.reprice(entry.yield_)
            elif exposure.unpriced or derived != exposure.derived:
                if exposure.repricer is None:
                    self.live.valuation.move(self._at_yield(quote, self._day, derived))
                else:
                    exposure.repricer.reprice(derived)
            exposure.derived, exposure.unpriced, number = derived, False, entry.number
            if belief is None or before is None or number < 0:
                continue
            if belief.yields[number] != before.yields[number]:
                for status in exposure.moves:
                    status.moved = True
        self._unpriced.clear()
        self._moved_from = None
        self.live.pay(self._seen_at(self._at), printer, out)

    def levels(self, ts: datetime, now: float, seq: int) -> list[Level]:
        return self.live.levels(ts, now, seq, self._seen_at(ts.timestamp()))

    def _derive(self, entry: Entry, exposure: Exposure, quote: Tick, belief: Belief | None) -> float:
        """The yield that a bond is valued at; NaN where that is its own quote's."""
        jumps = self._book.jumps
        by_spread = self._spreads and jumps.yields.by_spread(quote)
        if belief is None or entry.number < 0:
            return jumps.rate(entry, quote) if by_spread else math.nan
        estimate, own = belief.yields[entry.number], entry.yield_
        if by_spread or math.isnan(own) or (exposure.repricer is None and quote.price is not None):
            own = math.inf if by_spread else jumps.rate(entry, quote)
        derived = math.nan if estimate == own or math.isnan(own) else estimate
        exposure.set_estimated(not math.isnan(derived) and is_estimated(belief, entry.number))
        return derived

    def _belief(self) -> Belief | None:
        return None if self._estimates is None else self._estimates.belief()

    def _seen_at(self, at: float) -> Belief | None:
        return None if self._estimates is None else self._estimates.seen_at(at)


def _time(entry: Entry) -> float:
    return entry.at
