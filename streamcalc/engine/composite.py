"""One composite while the day runs: its groups of ticks, its timed events, and the levels that they give.

Composites share nothing, so running some of them in another instance changes no output.
"""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Any, Final

from streamcalc.engine.estimates.estimates import Estimates
from streamcalc.engine.estimates.yields import Derived
from streamcalc.engine.fixings.checkpoints import FixingHistory, SinceFixing
from streamcalc.engine.levels import LiveLevels, Printer
from streamcalc.engine.model.constants import SILENCE
from streamcalc.engine.pricer import Pricer
from streamcalc.engine.quotes.book import BORNE_OUT, QuoteBook
from streamcalc.engine.quotes.coverage import thin_feed
from streamcalc.engine.quotes.entry import Entry
from streamcalc.engine.stalled import stalled_levels
from streamcalc.engine.timetable import Due, next_due, slot, slot_day
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator, Quotes, Valuation
from streamcalc.indices.reading import PREVIOUS_CLOSE
from streamcalc.market import Settings
from streamcalc.messages import Alert, Level, Output, Tick

INSTANT: Final = timedelta(microseconds=1)


class Composite:
    """A headline index with its sub-indices."""

    def __init__(self, history: FixingHistory, settings: Settings, levels: bool, announce: bool) -> None:
        self.history = history
        self.calculator: Calculator[Any] = history.calculator
        self.settings = settings
        self._levels = levels
        self._announce = announce and levels
        self._estimating: bool = settings.unquoted == "curve"
        yields = history.inputs.yields(self.calculator.start)
        self.estimates = Estimates(history.inputs.hours) if self._estimating and yields.bonds else None
        self.book = QuoteBook(
            self.calculator, history.marks.market, yields, self.estimates, self._constituents
        )
        self._opening: Valuation | None = None  # on the last fixing's quotes, once it is needed
        self._held_bonds: set[int] | None = None
        self.stamp = math.nan  # of the open group
        self._judged = False  # the open group is in the book
        self._unjudged = False  # it has yet to be judged, or judged again
        self._news: datetime | None = None  # its stamp, if it has changed since it last gave levels
        self._redone: list[Entry] = []  # what it had changed when it was undone
        self._said: list[Output] = []  # its alerts, as it was last judged
        self._saying: list[Output] = []  # those of the judgement that is under way
        self.coverage_due = -math.inf  # when to look at how much of the index the feed covers
        self.waiting: list[Tick] = []  # stamped after the next event, whose timer has not fired yet
        self.passed: datetime | None = None  # the last timed event
        self.now = -math.inf  # its instant or the newest stamp, whichever is later
        self.banded = -math.inf  # when every index last published its band
        self.seq = 0
        self.spared = 0  # levels that a newer one has replaced, until a `Thinning` counts them
        self.printer: Printer | None = None  # for the length of one batch
        self.hourly: dict[str, float | None] = {}
        self.unannounced = False
        self.unvalued: str | None = None  # why today has no levels, if it cannot have them
        self._pricer: Pricer | None = None
        self.due: Due = next_due(self.calculator, None)
        self.due_at: float = self.due.at.timestamp()
        self.start_from_fixing()

    @property
    def day(self) -> date:
        return self.due.at.date()

    def _opened(self) -> Valuation | None:
        if self._opening is None:
            self._opening = self.history.opening()
        return self._opening

    def _constituents(self) -> set[int]:
        """By their numbers in the model."""
        if self._held_bonds is None and self.estimates is not None:
            opening, points = self._opened(), self.estimates.belief().curve.by_code
            held = {} if opening is None else opening.exposures().get(self.calculator.code, {})
            self._held_bonds = {points[code].number for code in held if held[code] and code in points}
        return self._held_bonds or set()

    def quotes(self) -> Quotes:
        """Those that it is valued on now, estimates included."""
        return self.book.jumps.yields.valued(self.book.quotes(), self.derived(), self.day)

    def derived(self) -> Derived:
        quotes = self.book.quotes()
        return (
            self.book.jumps.yields.spreads(quotes)
            if self.estimates is None
            else self.estimates.derived(quotes)
        )

    # Ticks.

    def open_group(self, at: float, out: list[Output]) -> None:
        """Before ticks of that stamp are gathered. The book is then as it was before the stamp's first."""
        if at != self.stamp:
            if self._unjudged:
                self.settle(True, out)
            self._close_group()
            self.stamp = at
        elif self._judged:
            self._redone, self._judged, self._unjudged = self.book.changed, False, True
            self.book.undo()

    def gather(self, entry: Entry, tick: Tick, ts: datetime, plain: bool, out: list[Output]) -> None:
        if self.book.gather(entry, tick, self.stamp, plain, out):
            self.seq += 1
            self._unjudged, self._news = True, ts

    def settle(self, show: bool, out: list[Output]) -> None:
        """Judge the open group. Without `show`, its levels wait."""
        if self._unjudged:
            at, ts, pricer = self.stamp, self._news, self._pricer
            if pricer is not None and pricer.live.owing and not self._replaces_owed(pricer, at):
                self._pay(out)
            self.book.judge(at, self._saying)
            self._judged, self._unjudged, self._news = True, False, None
            if self._saying or self._said:
                self._say(out)
            if ts is not None:
                self._note(self._redone, ts, at, out)
                if at >= self.coverage_due:
                    self._watch_coverage(at, out)
            if self._redone:
                self._redone = []
        if show:
            self._pay(out)

    def _replaces_owed(self, pricer: Pricer, at: float) -> bool:
        """Whether levels that are owed can wait past this group, and still be what they would have been."""
        if pricer.live.expires_by(at) or self.book.held:
            return False
        for entry in self.book.group:
            if not entry.plain or (self.estimates is not None and entry.number < 0):
                return False
        return True

    def _say(self, out: list[Output]) -> None:
        """A group that is judged again raises only the alerts that are new."""
        said, self._saying = self._saying, []
        out += [alert for alert in said if alert not in self._said]
        for alert in self._said:
            if isinstance(alert, Alert) and alert.reason == "held" and alert.code not in self.book.held:
                entry = self.book.entries[alert.code or ""]
                if entry.tick is not None and entry.tick.ts == alert.ts:
                    entry.alert("released", entry.tick, BORNE_OUT, out)
        self._said = said

    def _close_group(self) -> None:
        self.book.commit()
        self.stamp, self._judged = math.nan, False
        if self._said:
            self._said = []

    def reopen(self, ticks: list[Tick]) -> None:
        """The open group of a snapshot."""
        self.stamp, self._unjudged = ticks[0].ts.timestamp(), True
        for tick in ticks:
            entry = self.book.entries[tick.code]
            self.book.group += [] if entry.offers else [entry]
            entry.offers, entry.plain = [*entry.offers, tick], False
        self.settle(False, [])

    def _note(self, redone: list[Entry], ts: datetime, at: float, out: list[Output]) -> None:
        """The book has changed: the indices that hold those codes are owed a level."""
        if at > self.now:
            self.now = at
        if self.book.modelled:
            self.banded = self.now
        pricer = self._pricer
        if not self._levels:
            self._pricer = pricer = None
        elif pricer is None and self.unvalued is None:
            pricer = self._priced(out)
            if pricer is None and not self.history.stalled:
                out += self.levels(out)
        if pricer is not None:
            changed = self.book.changed
            if redone:
                changed = changed + [entry for entry in redone if entry.before is None]
            pricer.note(changed, ts, at, self.now, self.seq, self._announce or bool(redone))

    def _pay(self, out: list[Output]) -> None:
        pricer = self._pricer
        if pricer is None or not pricer.live.owing:
            return
        self.spared, pricer.live.spared = self.spared + pricer.live.spared, 0
        try:
            pricer.pay(self.printer, out)
        except (InputError, ArithmeticError) as error:
            self._pricer = None
            self._give_up(error, out)
            out += self.levels(out)

    def rule(self, entry: Entry, release: bool, at: float, out: list[Output]) -> None:
        """An operator's word is news now, whatever the held tick's stamp."""
        held = entry.held
        assert held is not None
        ts = max(held.ts, datetime.fromtimestamp(min(max(at, self.now), self.due_at), held.ts.tzinfo))
        self._close_group()
        self.book.rule(entry, held, release, ts.timestamp())
        self.seq += 1
        self._note([], ts, ts.timestamp(), out)
        self._pay(out)
        self._close_group()

    def thin_feed(self) -> str | None:
        if self._estimating or self._pricer is None:
            return None
        return thin_feed(self.calculator.code, self._pricer.exposed, self.book.jumps.yields.bonds)

    def _watch_coverage(self, at: float, out: list[Output]) -> None:
        """Once between fixings, when the feed has had time to quote them all."""
        first = self.coverage_due == -math.inf
        self.coverage_due = at + self.settings.fresh_minutes * 60.0 if first else math.inf
        if not first and self._announce and self._priced(out) and (advice := self.thin_feed()):
            out.append(Alert("unquoted", advice, index=self.calculator.code))

    def last_tick(self) -> datetime | None:
        """The stamp of the newest tick that it has taken, counted or not."""
        ticks = [tick for entry in self.book.entries.values() if (tick := entry.latest()) is not None]
        return max([tick.ts for tick in ticks or self.history.inputs.last_ticks()], default=None)

    # Time.

    def step(self, out: list[Output]) -> None:
        """Do the timed event that is due."""
        at, kind = self.due
        self._close_group()
        self.now = max(self.now, self.due_at)
        self.seq += 1
        if kind in ("noon", "close") and math.isfinite(self.coverage_due):
            self._watch_coverage(self.now, out)
        if kind == "hour":
            self._publish_hour(at, out)
        else:
            self.unannounced = True
            self._pricer = self.unvalued = None
        if kind in ("noon", "close"):
            heard = any(entry.latest() is not None for entry in self.book.entries.values())
            belief = self.estimates.store() if self.estimates is not None and heard else b""
            ticks, held = self.book.take_ticks(self.due_at), sorted(self.book.held)
            feed = SinceFixing(ticks, held, belief if self._estimating else None)
            self.history.fix(at.date(), "noon" if kind == "noon" else "close", feed, out)
            self._go_on(out)
        if kind != "hour":  # the few ticks after a close say nothing about a feed
            self.coverage_due = math.inf if kind == "close" else -math.inf
        self.reschedule(at)

    def goes_stale(self) -> float:
        """When the next fresh quote stops being so."""
        window = self.settings.fresh_minutes * 60.0
        ends = [entry.at + window for entry in self.book.entries.values() if entry.at + window > self.now]
        return min(ends, default=math.inf)

    def band_is_due(self, at: float, by_minute: bool) -> bool:
        """Whether a silent feed's band should be published again. `by_minute`: also if the minute is new."""
        if self.estimates is None or not self.now < at <= self.due_at or self.history.state is None:
            return False
        due = at - self.banded >= SILENCE or (by_minute and at // 60.0 > self.banded // 60.0)
        return due and self.estimates.hours.is_open(at)

    def widen(self, at: float, out: list[Output]) -> bool:
        """Publish the band, if that is due."""
        if not self.band_is_due(at, True):
            return False
        self.now = self.banded = at
        self.seq += 1
        if self._levels:
            out += self.levels(out)
        return True

    def age(self, at: float, out: list[Output]) -> None:
        if not self.widen(at, out) and self.goes_stale() <= at <= self.due_at:
            before = [level.fresh for level in self.levels(out)] if self._announce else []
            self.now = at
            self.seq += 1
            if before:
                out += [
                    level for level, was in zip(self.levels(out), before, strict=True) if level.fresh != was
                ]

    def reschedule(self, passed: datetime | None) -> None:
        self.passed = passed
        self.due = next_due(self.calculator, passed)
        self.due_at = self.due.at.timestamp()

    def recalculate(self, first: int, out: list[Output], reason: str = "", by: str = "") -> None:
        """Marks or reference data have changed from that slot on."""
        self._close_group()
        self.history.recalculate(first, out, reason, by)
        self.seq += 1
        self.unannounced = True
        self._pricer = self.unvalued = None
        self._go_on(out)

    def _go_on(self, out: list[Output]) -> None:
        self.start_from_fixing()
        self.book.release_near(self.now, out)
        self._close_group()

    def start_from_fixing(self) -> None:
        """The book and the estimates, from the last fixing as it now stands and the ticks since."""
        inputs, through = self.history.inputs, self.history.through
        self._opening = self._held_bonds = None
        day = slot_day(through + 1) if through else self.calculator.start
        if self.estimates is not None:
            self.estimates.start_from(inputs.yields(day), day, inputs.quotes, inputs.derived, inputs.fixed_at)
        self.book.start_from(inputs.quotes, inputs.yields(day))

    # Levels.

    def problem(self) -> str | None:
        """Why its levels are not live."""
        return self.history.stalled or self.unvalued or self.history.missed_review

    def lacking(self) -> dict[str, str]:
        """By index, what it needs before it can have a level."""
        return {} if self.history.state is None else self.calculator.lacking(self.history.state)

    def announce(self, out: list[Output]) -> None:
        """After timed events and revisions, publish the levels that they leave."""
        if self.unannounced:
            self.unannounced = False
            if self._announce:
                out += self.levels(out)

    def levels(self, out: list[Output]) -> list[Level]:
        pricer = self._priced(out)
        if self.passed is None:
            return []
        # Just after the event: ticks stamped at its very instant came before it.
        ts = max(self.passed + INSTANT, datetime.fromtimestamp(self.now, UTC))
        ts = ts.astimezone(self.calculator.zone)
        if pricer is not None:
            return pricer.levels(ts, self.now, self.seq)
        problem = self.problem() if self._announce else None
        return [] if problem is None else stalled_levels(self.history, problem, ts, self.seq)

    def _priced(self, out: list[Output]) -> Pricer | None:
        history = self.history
        if self._pricer is not None or history.state is None or history.stalled or self.unvalued:
            return self._pricer
        try:
            valuation = self.calculator.value(history.state, self.day, self.quotes())
            closed = history.through == slot(self.day, "close")
            problem = history.missed_review if self._announce else None
            live = LiveLevels(
                valuation, closed, self.settings.fresh_minutes * 60.0, self._estimating, problem
            )
        except (InputError, ArithmeticError) as error:
            self._give_up(error, out)
            return None
        opening = None if self.estimates is None else self._opened()  # the same whenever it is asked for
        bands = {} if self.estimates is None or opening is None else self.estimates.bands(opening)
        closes, lacking = history.closes_before(self.day), self.lacking()
        for status in live.statuses:
            status.band, status.lacks = bands.get(status.index), lacking.get(status.index)
            if (close := closes.get(status.index)) is not None:
                status.reading.figures[PREVIOUS_CLOSE] = close
        self._pricer = Pricer(live, self.book, self.estimates, self.calculator, self.day)
        return self._pricer

    def _give_up(self, error: Exception, out: list[Output]) -> None:
        self.unvalued = f"{self.calculator.code} has no levels on {self.day}: {error}"
        out.append(Alert("stalled", self.unvalued, index=self.calculator.code))

    def _publish_hour(self, at: datetime, out: list[Output]) -> None:
        self.announce(out)
        pricer = self._priced(out) if self._levels else None
        if pricer is None:
            return
        self.seq += 1
        for level in pricer.levels(at, self.now, self.seq):
            if level.index in self.hourly and level.status in ("streaming", "unchanged"):
                level.status = "unchanged" if self.hourly[level.index] == level.total_return else "streaming"
            self.hourly[level.index] = level.total_return
            out.append(level)
