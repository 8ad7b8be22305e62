"""One composite's fixings, and what it takes to do them again.

A fixing depends on the state before it, the reference data, the marks, and what the feed gave
before it fired. That is kept, so a late mark or a correction runs the fixings again from a
checkpoint, and ends exactly where it would have ended had it come on time.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from datetime import date
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.engine.estimates.yields import Derived
from streamcalc.engine.fixings import anchors
from streamcalc.engine.fixings.fixing_quotes import FixingQuotes, decode_ticks, encode_ticks, pack_ticks
from streamcalc.engine.fixings.revisions import NO_FLOOR, Published, publish
from streamcalc.engine.levels import share
from streamcalc.engine.reference.holiday_doubts import dropped_marks
from streamcalc.engine.reference.marks import MarkBook
from streamcalc.engine.timetable import is_close, slot, slot_day
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator, Quotes, Valuation
from streamcalc.messages import Alert, Fixing, FixingKind, Output, Tick

RECENT_CHECKPOINTS = 12  # besides these, the close of each month's first day is kept
LONGEST_BREAK = 31  # days off that a close may publish ahead

_encode = msgspec.msgpack.Encoder().encode


class SinceFixing(NamedTuple):
    """What the feed has given since the fixing before."""

    ticks: list[Tick]  # each code's last
    held: list[str]
    belief: bytes | None  # packed; None with estimates off


class Checkpoint(NamedTuple):
    """After a fixing's rebasing."""

    slot: int
    state: Any
    quotes: dict[str, Tick]
    published: bool
    derived: Derived


StoredCheckpoint = tuple[int, bytes, bytes, bool]


def _stored(point: Checkpoint) -> StoredCheckpoint:
    return point.slot, _encode(point.state), encode_ticks(list(point.quotes.values())), point.published


def _by_code(quotes: bytes) -> dict[str, Tick]:
    return {quote.code: quote for quote in decode_ticks(quotes)}


class StoredHistory(Struct):
    """A `FixingHistory` in a snapshot."""

    through: int
    done: int
    forgotten: int
    stalled: str | None
    ticks: dict[int, bytes]
    published: dict[int, Published]
    quotes: bytes
    checkpoints: list[StoredCheckpoint]
    rounds: dict[int, bytes] = {}  # version 1 only: of the fixings struck with its estimates on
    held: dict[int, list[str]] = {}
    derived: dict[int, Derived] = {}  # of the checkpoints, and of `through`
    reviews: dict[int, str] = {}
    beliefs: dict[int, bytes] = {}
    older_model: int = 0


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
        self.inputs = FixingQuotes(calculator, marks)  # its quotes are those of `through`
        self.reviews: dict[int, str] = {}  # by slot, why a review was missed; empty at the next one made
        self.published: dict[int, Published] = {}
        self.floor = NO_FLOOR  # under the revisions that it gives
        self.checkpoints: list[Checkpoint] = []  # of the last few fixings
        self._monthly: dict[int, tuple[StoredCheckpoint, Derived]] = {}  # older; decoded when needed
        self._older_model = 0  # the last slot that an earlier release's estimates were struck with

    @property
    def state(self) -> Any:
        """None before the launch."""
        return self.checkpoints[-1].state if self.checkpoints else None

    @property
    def missed_review(self) -> str | None:
        return next(reversed(self.reviews.values()), None) or None

    def fix(self, day: date, kind: FixingKind, feed: SinceFixing, out: list[Output]) -> None:
        """The time for this fixing has come."""
        self.through = slot(day, kind)
        if feed.ticks:
            self.inputs.ticks[self.through] = pack_ticks(feed.ticks)
        if feed.held:
            self.inputs.held[self.through] = feed.held
        if feed.belief is not None:
            self.inputs.beliefs[self.through] = feed.belief
        self._publish(self.through, self._run(day, kind, out), out)
        if self._remember_days is not None and day.day == 1 and self.stalled is None:
            self._forget(self.through - 2 * self._remember_days)

    def recalculate(self, first: int, out: list[Output], reason: str = "", by: str = "") -> None:
        """Calculate again from slot `first`, or from where it stalled, and publish what differs."""
        if first > self.through and self.stalled is None:
            return
        first = max(first, self.forgotten + 1)
        was_stalled = self.stalled
        # The fixings between a checkpoint and `first` only lead up to it: none of their inputs has changed.
        settled = min(first - 1, self.last_slot())
        base, said = self._rewind(first), len(out)
        unconfirmed = {number for number, entry in self._published_from(base) if entry.by > settled}
        for day, kind in self._fixings_after(base):
            fixings = self._run(day, kind, out, was_stalled)
            if slot(day, kind) > settled:
                signed = [replace(fixing, reason=reason or None, by=by or None) for fixing in fixings]
                unconfirmed -= self._publish(slot(day, kind), signed, out)
        revised = [one for one in out[said:] if isinstance(one, Fixing) and one.status == "provisional"]
        if older := [one.date for one in revised if slot(one.date, one.kind) <= self._older_model]:
            message = f"{self.calculator.code}'s provisional fixings from {min(older)} to {max(older)} were "
            message += "estimated by an earlier release, and are struck again by today's model"
            out.append(Alert("rules_changed", message, index=self.calculator.code))
        for number in sorted(unconfirmed) if self.stalled is None else ():
            self.published[number] = replace(self.published[number], withdrawn=True)
            message = f"{self.calculator.code}'s fixing of {slot_day(number)} no longer takes place"
            at = self.inputs.instant(slot_day(number), "close" if is_close(number) else "noon")
            out.append(Alert("withdrawn", message, at, index=self.calculator.code))

    def _rewind(self, first: int) -> int:
        """Back to the last checkpoint before that slot. Returns its slot."""
        self.stalled = None
        self.checkpoints = [point for point in self.checkpoints if point.slot < first]
        while not self.checkpoints and self._monthly:
            number, (stored, derived) = self._monthly.popitem()
            if number < first:
                self.checkpoints = [self._decoded(stored, derived)]
        base = self.last_slot()
        point = self.checkpoints[-1] if base else Checkpoint(0, None, {}, False, Derived())
        self.inputs.go_back(base, point.quotes, point.derived)
        while next(reversed(self.reviews), 0) > base:
            self.reviews.popitem()
        return base

    def since(self, first: int) -> Iterator[Checkpoint]:
        """Every fixing's checkpoint from that slot on, struck again on a copy where it is no longer kept."""
        if first < self.forgotten:
            raise InputError(
                f"{self.calculator.code}'s fixings before {slot_day(self.forgotten)} are forgotten"
            )
        recent = self.checkpoints
        if recent and first < recent[0].slot:
            other = copy(self)
            other.inputs, other.reviews, other._monthly = copy(self.inputs), {}, self._monthly.copy()
            for day, kind in other._fixings_after(other._rewind(first)):
                if slot(day, kind) >= recent[0].slot:
                    break
                other._run(day, kind, [])
                if other.last_slot() == slot(day, kind) >= first:
                    yield other.checkpoints[-1]
        yield from (point for point in recent if point.slot >= first)

    def fixings(self, first: int = 0, index: str | None = None) -> Iterator[Fixing]:
        for _, entry in self._published_from(first):
            yield from entry.fixings(index)

    def _published_from(self, first: int) -> Iterator[tuple[int, Published]]:
        first = max(first, self.forgotten, slot(self.calculator.start, "close"))
        for number in range(first, max(self.through, self.done) + 2 * LONGEST_BREAK):
            entry = self.published.get(number)
            if entry is not None and not entry.withdrawn:
                yield number, entry

    def quotes_at(self, point: Checkpoint) -> Quotes:
        """Those that the fixing was struck on, estimates included."""
        day = slot_day(point.slot)
        return self.inputs.yields(day).valued(point.quotes, point.derived, day)

    def opening(self) -> Valuation | None:
        """Today's holdings on the last fixing's quotes."""
        if not self.checkpoints or self.stalled:
            return None
        point = self.checkpoints[-1]
        try:
            return self.calculator.value(point.state, slot_day(point.slot), self.quotes_at(point))
        except (InputError, ArithmeticError):  # the live valuation reports it
            return None

    def closes_before(self, day: date) -> dict[str, float | None]:
        """By index, the total return of the last close before that day."""
        numbers = range(slot(day, "close") - 2, slot(day, "close") - 2 * LONGEST_BREAK, -2)
        entry = next(
            (one for number in numbers if (one := self.published.get(number)) and not one.withdrawn), None
        )
        return {fixing.index: fixing.total_return for fixing in entry.fixings()} if entry else {}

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

    def _run(
        self, day: date, kind: FixingKind, out: list[Output], told: str | None = None
    ) -> Sequence[Fixing]:
        """Strike one fixing."""
        number, code = slot(day, kind), self.calculator.code
        inputs = self.inputs
        if kind == "close" and number > self.done and self.stalled is None:
            marks = self.marks.on(day).values()
            out += dropped_marks(self.marks.market, self.calculator, day, marks, inputs.quotes)
        marked = inputs.take(day, kind)
        if self.stalled is not None:
            return ()
        try:
            quotes = inputs.valued(day)
            state, fixings, alerts = self.calculator.fix(self.state, day, kind, quotes, marked)
            state, fixings = anchors.anchored(self.calculator, self.marks.market, state, fixings)
            held = set(inputs.held.get(number, ())) - marked
            if held or number in inputs.beliefs:
                self._disclose(fixings, day, state, quotes, held, number in inputs.beliefs)
        except (InputError, ArithmeticError) as error:
            self.stalled = f"{code} cannot do its {kind} fixing of {day}: {error}"
            if self.stalled != told:
                out.append(Alert("stalled", self.stalled, inputs.instant(day, kind), index=code))
            return ()
        self.checkpoints.append(Checkpoint(number, state, dict(inputs.quotes), bool(fixings), inputs.derived))
        self._note_review(number, alerts)
        if len(self.checkpoints) > RECENT_CHECKPOINTS:
            oldest = self.checkpoints.pop(0)
            if is_close(oldest.slot) and slot_day(oldest.slot).day == 1:
                self._monthly[oldest.slot] = _stored(oldest), oldest.derived
        if number > self.done:
            self.done = number
            out += alerts
        return fixings

    def _publish(self, number: int, fixings: Sequence[Fixing], out: list[Output]) -> set[int]:
        """Returns the fixings' own slots: Friday's close publishes the weekend's."""
        by_slot: dict[int, list[Fixing]] = {}
        for fixing in fixings:
            by_slot.setdefault(slot(fixing.date, fixing.kind), []).append(fixing)
        said = len(out)
        for own, group in by_slot.items():
            self.published[own] = publish(self.published.get(own), number, group, out, self.floor)
        out += anchors.gap_alerts(self.calculator, self.marks.market, out[said:])
        return set(by_slot)

    def _disclose(
        self,
        fixings: Sequence[Fixing],
        day: date,
        after: Any,
        quotes: Quotes,
        held: set[str],
        estimating: bool,
    ) -> None:
        """Say what each fixing rests on: the holdings before the rebasing, or after it for later days."""
        estimated = set(self.inputs.derived.estimated)
        for own in sorted({fixing.date for fixing in fixings}):
            state = self.state if own == day and self.checkpoints else after
            same_day = [fixing for fixing in fixings if fixing.date == own]
            unsure = estimating and any(fixing.status == "provisional" for fixing in same_day)
            valuation = self.calculator.value(state, own, quotes) if held or estimated or unsure else None
            holdings = valuation.exposures() if valuation else {}
            bands = self.inputs.uncertainties(day, valuation) if valuation and unsure else {}
            for fixing in same_day:
                nominals = holdings.get(fixing.index, {})
                fixing.held = tuple(sorted(held.intersection(nominals)))
                fixing.estimated = share(nominals, estimated) if estimating else None
                if fixing.status == "provisional" and fixing.index in bands and fixing.total_return:
                    fixing.uncertainty = fixing.total_return * bands[fixing.index]

    def _note_review(self, number: int, alerts: Sequence[Alert]) -> None:
        """A missed review stays a problem until a later one like it, or a given list, has made it good."""
        day, chooses = slot_day(number), self.calculator.chooses_bonds
        since = slot_day(next(reversed(self.reviews))) if self.missed_review else None
        if since and chooses(since) and not chooses(day):
            return
        if missed := next((alert.message for alert in alerts if alert.reason == "no_review"), None):
            self.reviews[number] = missed
        elif since and is_close(number) and since < day:
            with suppress(InputError):
                if self.calculator.review(day):
                    self.reviews[number] = ""

    def _forget(self, before: int) -> None:
        kept = [*self._monthly, *(point.slot for point in self.checkpoints)]
        base = max((number for number in kept if number <= before), default=0)
        self.forgotten = max(self.forgotten, base)
        self.checkpoints = [point for point in self.checkpoints if point.slot >= base]
        self._monthly = {number: one for number, one in self._monthly.items() if number >= base}
        self.inputs.forget(base)
        self.published = {number: entry for number, entry in self.published.items() if number >= base}

    def store(self) -> StoredHistory:
        """A copy, which later events leave as it is."""
        inputs = self.inputs
        points = [*self._monthly.values(), *((_stored(point), point.derived) for point in self.checkpoints)]
        derived = {point[0]: one for point, one in points} | {self.through: inputs.derived}
        return StoredHistory(
            through=self.through,
            done=self.done,
            forgotten=self.forgotten,
            stalled=self.stalled,
            ticks=inputs.ticks.copy(),
            published=self.published.copy(),
            quotes=encode_ticks(list(inputs.quotes.values())),
            checkpoints=[point for point, _ in points],
            held=inputs.held.copy(),
            derived={number: one for number, one in derived.items() if one.yields or one.belief},
            reviews=self.reviews.copy(),
            beliefs=inputs.beliefs.copy(),
            older_model=self._older_model,
        )

    def load(self, stored: StoredHistory) -> None:
        self.through, self.done, self.forgotten = stored.through, stored.done, stored.forgotten
        self.stalled, self.published, self.reviews = stored.stalled, stored.published, stored.reviews
        self._older_model = max(stored.rounds, default=stored.older_model)
        inputs = self.inputs
        inputs.ticks, inputs.held = stored.ticks, stored.held
        inputs.beliefs = dict.fromkeys(stored.rounds, b"") | stored.beliefs
        inputs.go_back(self.through, _by_code(stored.quotes), stored.derived.get(self.through, Derived()))
        points = [(point, stored.derived.get(point[0], Derived())) for point in stored.checkpoints]
        self._monthly = {one[0][0]: one for one in points[:-RECENT_CHECKPOINTS]}
        self.checkpoints = [self._decoded(*one) for one in points[-RECENT_CHECKPOINTS:]]

    def _decoded(self, stored: StoredCheckpoint, derived: Derived) -> Checkpoint:
        number, state, quotes, published = stored
        decoded = msgspec.msgpack.decode(state, type=self.calculator.state_type)
        return Checkpoint(number, decoded, _by_code(quotes), published, derived)
