"""One composite's fixings, and what it takes to do them again.

A fixing depends on the state before it, the reference data, the marks, and each code's last tick
before it fired. Those ticks are kept, so a late mark or a correction runs the fixings again from
a checkpoint, and ends exactly where it would have ended had it come on time.
"""

from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct

from streamcalc.engine.marks import MarkBook
from streamcalc.engine.quotes import as_quote, supersedes
from streamcalc.engine.revisions import Published, publish
from streamcalc.engine.timetable import is_close, slot, slot_day
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator
from streamcalc.messages import Alert, Fixing, FixingKind, Output, Tick

RECENT_CHECKPOINTS = 12  # besides these, the close of each month's first day is kept
LONGEST_BREAK = 31  # days off that a close may publish ahead

_encode = msgspec.msgpack.Encoder().encode
# JSON, because msgpack would turn the stamps' own offsets into UTC.
_encode_ticks = msgspec.json.Encoder().encode
_TICKS = msgspec.json.Decoder(list[Tick])


class Checkpoint(NamedTuple):
    """After a fixing's rebasing."""

    slot: int
    state: Any
    quotes: dict[str, Tick]
    published: bool


class StoredHistory(Struct):
    """A `FixingHistory` in a snapshot."""

    through: int
    done: int
    forgotten: int
    stalled: str | None
    ticks: dict[int, bytes]
    published: dict[int, Published]
    quotes: bytes
    checkpoints: list[tuple[int, bytes, bytes, bool]]


class FixingHistory:
    """Fixings are numbered by `slot`."""

    def __init__(self, calculator: Calculator[Any], marks: MarkBook, remember_days: int | None) -> None:
        self.calculator = calculator
        self.marks = marks
        self._remember_days = remember_days
        self.through = 0  # the last slot whose time has come
        self.done = 0  # the last slot that has ever been calculated
        self.forgotten = 0  # no slot up to this one can be done again
        self.stalled: str | None = None  # what the first fixing that could not be done is waiting for
        self.ticks: dict[int, bytes] = {}
        self.published: dict[int, Published] = {}
        self.quotes: dict[str, Tick] = {}  # as of `through`
        self.checkpoints: list[Checkpoint] = []

    @property
    def state(self) -> Any:
        """None before the launch."""
        return self.checkpoints[-1].state if self.checkpoints else None

    def fix(self, day: date, kind: FixingKind, ticks: list[Tick], out: list[Output]) -> None:
        """The time for this fixing has come. `ticks` has each code's last since the fixing before."""
        self.through = slot(day, kind)
        if ticks:
            self.ticks[self.through] = _encode_ticks(ticks)
        self._run(day, kind, out)
        if self._remember_days is not None and day.day == 1 and self.stalled is None:
            self._forget(self.through - 2 * self._remember_days)

    def recalculate(self, first: int, out: list[Output]) -> None:
        """Calculate again from slot `first`, or from where it stalled, and publish what differs."""
        if first > self.through and self.stalled is None:
            return
        first = max(first, self.forgotten + 1)
        was_stalled, self.stalled = self.stalled, None
        self.checkpoints = [point for point in self.checkpoints if point.slot < first]
        base = self.last_slot()
        self.quotes = dict(self.checkpoints[-1].quotes) if self.checkpoints else {}
        unconfirmed = {
            number for number, entry in self.published.items() if entry.by > base and not entry.withdrawn
        }
        for day, kind in self._fixings_after(base):
            unconfirmed.difference_update(self._run(day, kind, out, was_stalled))
        for number in sorted(unconfirmed) if self.stalled is None else ():
            self.published[number].withdrawn = True
            message = f"{self.calculator.code}'s fixing of {slot_day(number)} no longer takes place"
            out.append(Alert("withdrawn", message, index=self.calculator.code))

    def fixings(self, first: int = 0, index: str | None = None) -> Iterator[Fixing]:
        first = max(first, self.forgotten, slot(self.calculator.start, "close"))
        for number in range(first, max(self.through, self.done) + 2 * LONGEST_BREAK):
            entry = self.published.get(number)
            if entry is not None and not entry.withdrawn:
                yield from entry.fixings(index)

    def last_slot(self) -> int:
        """The fixing that left the present state."""
        return self.checkpoints[-1].slot if self.checkpoints else 0

    def last_published(self) -> int:
        return next((point.slot for point in reversed(self.checkpoints) if point.published), 0)

    def _fixings_after(self, base: int) -> Iterator[tuple[date, FixingKind]]:
        first = max(base + 1, slot(self.calculator.start, "close"))
        for ordinal in range(first // 2, self.through // 2 + 1):
            day = date.fromordinal(ordinal)
            for _, kind in self.calculator.timetable(day):
                if kind != "hour" and first <= slot(day, kind) <= self.through:
                    yield day, kind

    def _run(self, day: date, kind: FixingKind, out: list[Output], told: str | None = None) -> set[int]:
        """One fixing. Returns the slots that it published."""
        number, code = slot(day, kind), self.calculator.code
        if number == slot(self.calculator.start, "close"):
            for earlier in self.marks.days_before(day):
                self._take_quotes(earlier, "close")
        marked = self._take_quotes(day, kind)
        if self.stalled is not None:
            return set()
        try:
            state, fixings, alerts = self.calculator.fix(self.state, day, kind, self.quotes, marked)
        except (InputError, ArithmeticError) as error:
            self.stalled = f"{code} cannot do its {kind} fixing of {day}: {error}"
            if self.stalled != told:
                out.append(Alert("stalled", self.stalled, self._instant(day, kind), index=code))
            return set()
        self.checkpoints.append(Checkpoint(number, state, dict(self.quotes), bool(fixings)))
        if len(self.checkpoints) > RECENT_CHECKPOINTS:
            oldest = self.checkpoints[-RECENT_CHECKPOINTS - 1].slot
            if not is_close(oldest) or slot_day(oldest).day != 1:
                del self.checkpoints[-RECENT_CHECKPOINTS - 1]
        if number > self.done:
            self.done = number
            out += alerts
        by_slot: dict[int, list[Fixing]] = {}
        for fixing in fixings:
            by_slot.setdefault(slot(fixing.date, fixing.kind), []).append(fixing)
        for own, group in by_slot.items():
            self.published[own] = publish(self.published.get(own), number, group, out)
        return set(by_slot)

    def _take_quotes(self, day: date, kind: FixingKind) -> set[str]:
        """Bring the quotes up to a fixing. Returns the codes that have a mark for it."""
        quotes, codes = self.quotes, self.calculator.codes
        marks = self.marks.on(day).values()
        marked: set[str] = set()
        # A close takes the day's noon as well, in case the day had no noon fixing.
        for part in ("noon", "close") if kind == "close" else ("noon",):
            ticks = self.ticks.get(slot(day, part))
            for tick in _TICKS.decode(ticks) if ticks else ():
                if tick.code in codes and supersedes(tick, quotes.get(tick.code)):
                    quotes[tick.code] = tick
            own = [mark for mark in marks if mark.fixing == part and mark.code in codes]
            marked = set()
            if own:
                at = self._instant(day, part)
                for mark in own:
                    quote = as_quote(mark, at)
                    if supersedes(quote, quotes.get(mark.code)):
                        quotes[mark.code] = quote
                    marked.add(mark.code)
        return marked

    def _instant(self, day: date, kind: str) -> datetime:
        at = next((step.time for step in self.calculator.timetable(day) if step.kind == kind), time(12))
        return datetime.combine(day, at, self.calculator.zone)

    def _forget(self, before: int) -> None:
        base = max((point.slot for point in self.checkpoints if point.slot <= before), default=0)
        self.forgotten = max(self.forgotten, base)
        self.checkpoints = [point for point in self.checkpoints if point.slot >= base]
        self.ticks = {number: ticks for number, ticks in self.ticks.items() if number >= base}
        self.published = {number: entry for number, entry in self.published.items() if number >= base}

    def store(self) -> StoredHistory:
        points = [
            (point.slot, _encode(point.state), _encode_ticks(list(point.quotes.values())), point.published)
            for point in self.checkpoints
        ]
        quotes = _encode_ticks(list(self.quotes.values()))
        return StoredHistory(
            self.through, self.done, self.forgotten, self.stalled, self.ticks, self.published, quotes, points
        )

    def load(self, stored: StoredHistory) -> None:
        def by_code(quotes: bytes) -> dict[str, Tick]:
            return {quote.code: quote for quote in _TICKS.decode(quotes)}

        self.through, self.done, self.forgotten = stored.through, stored.done, stored.forgotten
        self.stalled, self.ticks, self.published = stored.stalled, stored.ticks, stored.published
        self.quotes = by_code(stored.quotes)
        states = msgspec.msgpack.Decoder(self.calculator.state_type)
        self.checkpoints = [
            Checkpoint(number, states.decode(state), by_code(quotes), published)
            for number, state, quotes, published in stored.checkpoints
        ]
