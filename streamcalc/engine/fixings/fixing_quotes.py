"""The quotes of each fixing in turn: its marks, the ticks that it was handed, and the estimates from both."""

import math
import zlib
from datetime import date, datetime, time
from typing import Any

import msgspec

from streamcalc.engine.estimates.estimates import Estimates
from streamcalc.engine.estimates.hours import Hours
from streamcalc.engine.estimates.yields import Derived, Yields
from streamcalc.engine.model.belief import EXACT
from streamcalc.engine.model.stored import pack
from streamcalc.engine.quotes.precedence import OFFICIAL, as_quote, supersedes
from streamcalc.engine.reference.marks import MarkBook
from streamcalc.engine.timetable import is_close, slot, slot_day
from streamcalc.indices.contract import Calculator, Quotes, Valuation
from streamcalc.messages import FixingKind, Tick

# JSON, because msgpack would turn the stamps' own offsets into UTC.
encode_ticks = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(list[Tick]).decode


def pack_ticks(ticks: list[Tick]) -> bytes:
    """For those that are kept for years."""
    return zlib.compress(encode_ticks(ticks), 1)


def decode_ticks(data: bytes) -> list[Tick]:
    """Packed or not."""
    return _decode(data if data.startswith(b"[") else zlib.decompress(data))


class FixingQuotes:
    """What the feed gave before each fixing, by slot, and the quotes as of the last one taken."""

    def __init__(self, calculator: Calculator[Any], marks: MarkBook) -> None:
        self.calculator, self.marks = calculator, marks
        self.hours = Hours(calculator)
        self._yields, self._day = Yields(calculator, marks.market.bonds), date.min
        self.ticks: dict[int, bytes] = {}
        self.beliefs: dict[int, bytes] = {}  # of the fixings struck with estimates on; empty if none had news
        self.held: dict[int, list[str]] = {}
        self.quotes: dict[str, Tick] = {}
        self.derived = Derived()
        self.fixed_at = -math.inf  # the instant of the last one taken

    def yields(self, day: date) -> Yields:
        """With the companions of that day."""
        if self.marks.market.companions and day != self._day:
            self._yields, self._day = Yields(self.calculator, self.marks.market.bonds_on(day)), day
        return self._yields

    def go_back(self, number: int, quotes: Quotes, derived: Derived) -> None:
        """To just after that slot's fixing; zero is before the launch."""
        self.quotes, self.derived, self.fixed_at = dict(quotes), derived, -math.inf
        if number:
            self.fixed_at = self.instant(
                slot_day(number), "close" if is_close(number) else "noon"
            ).timestamp()

    def take(self, day: date, kind: FixingKind) -> set[str]:
        """Bring the quotes up to a fixing. Returns the codes that have a mark for it."""
        estimating = slot(day, kind) in self.beliefs
        if day == self.calculator.start:
            for earlier in self.marks.days_before(day):
                self._take(earlier, "close", estimating)
        marked = self._take(day, kind, estimating)
        self.fixed_at = self.instant(day, kind).timestamp()
        return marked

    def valued(self, day: date) -> Quotes:
        return self.yields(day).valued(self.quotes, self.derived, day)

    def uncertainties(self, day: date, valuation: Valuation) -> dict[str, float]:
        """Of the last fixing taken, by index, as shares of their levels."""
        if not self.yields(day).bonds:
            return {}
        estimates = Estimates(self.hours)
        estimates.start_from(self.yields(day), day, self.quotes, self.derived, self.fixed_at)
        belief = estimates.seen_at(self.fixed_at)
        return {index: band.half_width(belief) for index, band in estimates.bands(valuation).items()}

    def last_ticks(self) -> list[Tick]:
        """Those of the last fixing that had any."""
        return decode_ticks(next(reversed(self.ticks.values()), b"[]"))

    def instant(self, day: date, kind: str) -> datetime:
        at = next((step.time for step in self.calculator.timetable(day) if step.kind == kind), time(12))
        return datetime.combine(day, at, self.calculator.zone)

    def forget(self, before: int) -> None:
        for by_slot in (self.ticks, self.beliefs, self.held):
            for number in [number for number in by_slot if number < before]:
                del by_slot[number]

    def _take(self, day: date, kind: FixingKind, estimating: bool) -> set[str]:
        quotes, codes, yields = self.quotes, self.calculator.codes, self.yields(day)
        before = dict(quotes) if estimating else quotes
        # A close takes the day's noon as well, in case the day had no noon fixing.
        marks: dict[str, list[Tick]] = {"noon": []} | {kind: []}
        for part, own in marks.items():
            ticks = self.ticks.get(slot(day, part))
            given = [
                mark for mark in self.marks.on(day).values() if mark.fixing == part and mark.code in codes
            ]
            if given:
                at = self.instant(day, part)
                own += [self.calculator.one_way(as_quote(mark, at)) for mark in given]
            for quote in [*decode_ticks(ticks), *own] if ticks else own:
                if quote.code in codes and supersedes(quote, quotes.get(quote.code)):
                    quotes[quote.code] = quote
        marked = yields.fully_marked(marks[kind])
        unmarked = (yields.bonds.keys() & quotes.keys()) - marked if estimating else set()
        if not any(yields.bonds[code].maturity > day for code in unmarked):
            self.derived = yields.spreads(quotes)
        elif quotes != before or self.beliefs.get(slot(day, kind)):
            self._estimate(day, kind, before, marked)
        return marked

    def _estimate(self, day: date, kind: FixingKind, before: Quotes, marked: set[str]) -> None:
        """The belief that the fixing was handed, as of the fixing before, and then with its own marks."""
        at, handed = self.instant(day, kind).timestamp(), self.beliefs.get(slot(day, kind), b"")
        news = [quote for code, quote in self.quotes.items() if quote != before.get(code)]
        estimates = Estimates(self.hours, handed)
        estimates.start_from(self.yields(day), day, before, self.derived, self.fixed_at)
        estimates.catch_up([quote for quote in news if quote.source != OFFICIAL and not handed])
        marks = [quote for quote in news if quote.source == OFFICIAL]
        # An earlier mark, such as a noon's on a day with no noon fixing, says nothing against a later curve.
        earlier, last = [mark for mark in marks if mark.ts.timestamp() < at], estimates.belief().calm_at
        estimates.catch_up(
            [one for one in earlier if one.ts.timestamp() >= last or math.isnan(estimates.estimate(one.code))]
        )
        quotes = [estimates.quote(mark, at, 0.0, EXACT) for mark in marks if mark.ts.timestamp() == at]
        if group := [quote for quote in quotes if quote is not None]:
            estimates.take(group, at, set())
        self.derived = estimates.derived(self.quotes, marked)
        self.derived.belief = pack(estimates.belief())
