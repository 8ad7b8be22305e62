"""The state machine: what each event does to it, and what it holds."""

import math
from collections.abc import Iterator
from copy import copy
from datetime import UTC, date, datetime
from typing import Any, Self
from zoneinfo import ZoneInfo

from msgspec.structs import asdict, replace

from streamcalc import events
from streamcalc.engine import snapshot
from streamcalc.engine.composite import Composite
from streamcalc.engine.dispatcher import Dispatcher
from streamcalc.engine.fixings import contributions
from streamcalc.engine.fixings.checkpoints import FixingHistory
from streamcalc.engine.levels import Printer, Thinning
from streamcalc.engine.model.band import Band
from streamcalc.engine.quotes.alerts import describe, shown
from streamcalc.engine.quotes.precedence import OFFICIAL
from streamcalc.engine.reference import intake
from streamcalc.engine.reference.books import Books
from streamcalc.engine.rounding import Message, Rounding
from streamcalc.engine.snapshot import Snapshot
from streamcalc.engine.timetable import slot
from streamcalc.errors import InputError, MissingDataError
from streamcalc.indices import calculators, home_zone
from streamcalc.indices.contract import Calculator, Constituent, Quotes, Valuation
from streamcalc.market import Market
from streamcalc.messages import Alert, Fixing, Level, Output, Tick


class Engine:
    """One market's composites. Only `apply` changes it."""

    def __init__(
        self, market: Market, *, levels: bool = True, announce: bool = False, remember_days: int | None = None
    ) -> None:
        """`levels`: publish each index that a tick moves. `announce`: also after fixings and holds.

        `remember_days` bounds memory in long replays; older fixings can then not be revised.
        """
        self.build(Snapshot(market, levels, announce, remember_days))

    @classmethod
    def restore(cls, data: bytes, *, levels: bool | None = None) -> Self:
        engine, state = cls.__new__(cls), snapshot.decode(data)
        engine.build(state if levels is None else replace(state, levels=levels))
        return engine

    def snapshot(self) -> bytes:
        return snapshot.encode(self.stored())

    def gradual_snapshot(self) -> Iterator[bytes]:
        """Of this instant, in pieces to be joined. Events may be applied while they are taken."""
        state = self.stored()
        state.sources = {name: replace(one, gaps=list(one.gaps)) for name, one in state.sources.items()}
        return snapshot.encode_gradually(
            replace(state, **{name: copy(part) for name, part in asdict(state).items()})
        )

    def apply(self, event: events.Event, thinning: Thinning | None = None) -> list[Output]:
        """Bad data never raises: it gives alerts. Figures are at full precision."""
        out: list[Output] = []
        if isinstance(event, events.Ticks):  # ahead of the rest, as matching a class is slow
            self.dispatcher.ticks(event.ticks, out, thinning)
            return out
        match event:
            case events.Clock() if self.dispatcher.wall_clock:
                out.append(Alert("clock", "a clock message is ignored under the wall clock", event.ts))
            case events.Clock() if self.dispatcher.too_far(event.ts.timestamp()):
                message = f"the clock message for {event.ts.isoformat()} is refused: it is over a year ahead"
                out.append(Alert("future", message, event.ts))
            case events.Clock() | events.Timer():
                self.dispatcher.advance(event.ts.timestamp(), True, out)
                for composite in self.composites.values() if isinstance(event, events.Clock) else ():
                    composite.widen(event.ts.timestamp(), out)
            case events.Ageing():
                for composite in self.composites.values():
                    composite.age(event.ts.timestamp(), out)
            case events.Mode():
                self._set_mode(event.wall_clock, out)
            case events.Ruling():
                self._rule(event, out)
            case events.Notice():
                out.append(event.alert)
            case _:
                self._take(event, out)
        return out

    def printed(self, event: events.Event, printer: Printer | None) -> list[Output]:
        """As `apply`, but the levels of ticks go to the printer, which saves making a message of each."""
        composites = list(self.composites.values()) if isinstance(event, events.Ticks) else []
        for composite in composites:
            composite.printer = printer
        try:
            return self.apply(event)
        finally:
            for composite in composites:
                composite.printer = None

    def stored(self) -> Snapshot:
        dispatcher = self.dispatcher
        return replace(
            self.given,
            sent=self.books.store(),
            wall_clock=dispatcher.wall_clock,
            now=dispatcher.now,
            sources=dispatcher.sources,
            composites={code: snapshot.store(composite) for code, composite in self.composites.items()},
        )

    def build(self, state: Snapshot, books: Books | None = None) -> None:
        """Raises InputError, and changes nothing, if the market is not valid."""
        books = books or Books(state.market, state.sent)
        market = books.market
        if not market.indices:
            raise InputError("market.toml names no index: add one, such as [indices.ALBI20] with a start")
        marks, composites = books.marks, {}
        for calculator in calculators(market):
            history = FixingHistory(calculator, marks, state.remember_days)
            history.floor = state.floor
            composite = Composite(history, market.settings, state.levels, state.announce)
            if calculator.code in state.composites:
                snapshot.load(composite, state.composites[calculator.code])
            composite.seq = max(composite.seq, state.seq_floor)
            composites[calculator.code] = composite
        dispatcher = Dispatcher(market, list(composites.values()))
        dispatcher.wall_clock, dispatcher.now, dispatcher.sources = state.wall_clock, state.now, state.sources
        self.given = replace(state, market=books.folder, composites={}, sent={})
        self.books = books
        self.marks, self.composites, self.dispatcher = marks, composites, dispatcher
        self.indices = {info.code: info for one in composites.values() for info in one.calculator.indices}
        self.rounding = Rounding(self.indices)

    def _rule(self, ruling: events.Ruling, out: list[Output]) -> None:
        code = self.dispatcher.spelling(ruling.code)
        reason, what = (
            ("released", "now counts: an operator has released it")
            if ruling.release
            else ("rejected", "is dropped by an operator")
        )
        ruled: list[Tick] = []
        for composite in self.dispatcher.users(code):
            entry = composite.book.entries[code]
            if entry.held is not None and ruling.stamp in (None, entry.held.ts):
                if entry.held not in ruled:  # one alert, whichever composites still hold it
                    ruled.append(entry.held)
                    message = f"the {describe(entry.held)} {what}{events.signature(ruling)}"
                    out.append(Alert(reason, message, entry.held.ts, code))
                composite.rule(entry, ruling.release, self.dispatcher.now, out)
        if not ruled:
            out.append(
                Alert(reason, f"nothing was done: that tick of {shown(code)} is not held", code=shown(code))
            )

    def _set_mode(self, wall_clock: bool, out: list[Output]) -> None:
        self.dispatcher.wall_clock = wall_clock
        waiting = [tick.ts for composite in self.composites.values() for tick in composite.waiting]
        if waiting and not wall_clock:
            self.dispatcher.advance(max(waiting).timestamp(), False, out)

    def _take(self, event: events.Data, out: list[Output]) -> None:
        before = self.books
        books, alerts = intake.new_books(before, event)
        try:
            if books is not before:
                self.build(self.stored(), books)
        except InputError as error:
            alerts = [Alert("reference", f"the new reference data is refused: {error}")]
        out += alerts
        taken = intake.Intake(self.books, self.composites, self.dispatcher, out)
        taken.take(event, before)
        if taken.relaunch:
            self.build(self.stored(), self.books)
        reason, by = (event.reason, event.by) if isinstance(event, events.Restatement) else ("", "")
        self._recalculate(taken.first, out, reason, by)
        out += taken.untaken_levels(self.composites)

    def _recalculate(self, first: intake.FirstSlots, out: list[Output], reason: str, by: str) -> None:
        for code in sorted(first):
            composite = self.composites[code]
            composite.recalculate(first[code], out, reason, by)
            composite.waiting.sort(key=lambda tick: tick.ts)
            self.dispatcher.take_waiting(composite, out)
        if first and self.dispatcher.now > -math.inf:  # a composite that is new catches up
            self.dispatcher.advance(self.dispatcher.now, False, out)

    @property
    def market(self) -> Market:
        """As last given, without the marks, rates and curves that were sent since."""
        return self.given.market

    @property
    def wall_clock(self) -> bool:
        return self.dispatcher.wall_clock

    @property
    def zone(self) -> ZoneInfo:
        """The market's own, for stamps that have none."""
        return home_zone([composite.calculator for composite in self.composites.values()])

    @property
    def now(self) -> datetime | None:
        now = self.dispatcher.now
        return None if now == -math.inf else datetime.fromtimestamp(now, UTC).astimezone(self.zone)

    @property
    def next_due(self) -> datetime:
        return min(composite.due.at for composite in self.composites.values())

    def has_aged(self, now: datetime) -> bool:
        """Whether an `Ageing` event would find a quote that has grown stale, or a band to publish."""
        at = now.timestamp()
        return any(
            one.band_is_due(at, False) or one.goes_stale() <= at <= one.due_at
            for one in self.composites.values()
        )

    def last_close(self, day: date) -> datetime:
        """When the last of the composites closes on that day."""
        running = [composite.calculator for composite in self.composites.values()]
        return max(datetime.combine(day, one.timetable(day)[-1].time, one.zone) for one in running)

    def rounded(self, message: Message) -> Message:
        """As its methodology publishes it."""
        return self.rounding.one(message)

    def stalled(self) -> dict[str, str]:
        """By composite, the data that it is waiting for."""
        reasons = {code: one.history.stalled or one.unvalued for code, one in self.composites.items()}
        return {code: reason for code, reason in reasons.items() if reason}

    def problem(self, index: str) -> str | None:
        """Why the index is not live: its composite is stalled, or has missed a review."""
        composite = self.composite(index)
        return composite.problem() or composite.lacking().get(index)

    def notes(self) -> list[str]:
        """Advice that is no fault."""
        return [note for composite in self.composites.values() if (note := composite.thin_feed())]

    def held(self) -> dict[str, Tick]:
        entries = (entry for one in self.composites.values() for entry in one.book.held.values())
        return {entry.code: entry.held for entry in entries if entry.held is not None}

    def held_reasons(self) -> dict[str, str]:
        """By code, why its tick is held."""
        return {
            code: f"it {one.book.jumps.past_limit(entry, entry.held) or 'moves too far'}"
            for one in self.composites.values()
            for code, entry in one.book.held.items()
            if entry.held is not None
        }

    def levels(self) -> list[Level]:
        levels = []
        for composite in self.composites.values():
            unvalued = composite.unvalued  # a question must not use up the alert that the next tick raises
            levels += composite.levels([])
            composite.unvalued = unvalued
        return levels

    def fixings(self, index: str, since: date | None = None) -> list[Fixing]:
        """The latest revisions, oldest first."""
        return list(self.composite(index).history.fixings(slot(since, "noon") if since else 0, index))

    def calculator(self, index: str) -> Calculator[Any]:
        return self.composite(index).calculator

    def quotes(self, index: str) -> Quotes:
        return self.composite(index).quotes()

    def day(self, index: str) -> date:
        """The day on which the index is being valued."""
        return self.composite(index).day

    def valuation(self, index: str, quotes: Quotes | None = None) -> Valuation:
        """Today's holdings of the index's composite, on the latest quotes or on those given."""
        composite = self.running(index)
        quotes = composite.quotes() if quotes is None else quotes
        return composite.calculator.value(composite.history.state, composite.day, quotes)

    def constituents(self, index: str, at: datetime | None = None) -> list[Constituent]:
        """Ages are as of `at`, or else of the engine's own time."""
        composite = self.running(index)
        now = max(self.dispatcher.now, composite.now, -math.inf if at is None else at.timestamp())
        rows = contributions.constituents(composite.history, composite.day, composite.quotes(), index)
        estimated, estimates = set(composite.derived().estimated), composite.estimates
        belief = None if estimates is None else estimates.seen_at(now)
        for row in rows:
            entry = composite.book.entries.get(row.code)
            if (row.bond_value or row.ex_coupon_value) and entry is not None and entry.quote is not None:
                row.age_seconds, row.source, row.quoted_at = (
                    now - entry.at,
                    entry.quote.source,
                    entry.quote.ts,
                )
                row.basis = "marked" if entry.quote.source == OFFICIAL else "quoted"
                row.basis = "held" if entry.held else "estimated" if row.code in estimated else row.basis
                if belief is not None and row.yield_ is not None and row.code in belief.curve.by_code:
                    band = Band(belief.curve, {row.code: 100.0})
                    row.uncertainty_bp = band.half_width(belief)
        return rows

    def prices(self, index: str) -> dict[str, float]:
        """Today's all-in price of each quoted bond that the index's composite could hold."""
        composite = self.composite(index)
        return composite.calculator.prices(composite.day, composite.quotes())

    def composite(self, index: str) -> Composite:
        if index not in self.indices:
            raise InputError(f"{index} is not an index of this market, which has {', '.join(self.indices)}")
        return self.composites[self.indices[index].composite]

    def running(self, index: str) -> Composite:
        composite = self.composite(index)
        if composite.history.stalled:
            raise MissingDataError(composite.history.stalled)
        if composite.history.state is None:
            raise MissingDataError(f"{index} starts at the close of {composite.calculator.start}")
        if why := composite.lacking().get(index):
            raise MissingDataError(why)
        return composite
