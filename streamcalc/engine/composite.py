"""One composite while the day runs: its timed events, and the levels that its quote book gives.

Composites share nothing, so running some of them in another instance changes no output.
"""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Any, Final

from streamcalc.engine.book import ACCEPTED, HELD, Entry, QuoteBook
from streamcalc.engine.fixings import FixingHistory
from streamcalc.engine.levels import LiveLevels
from streamcalc.engine.timetable import Due, next_due, slot
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator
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
        self.book = QuoteBook(self.calculator, settings)
        self.waiting: list[Tick] = []  # stamped after the next event, whose timer has not fired yet
        self.passed: datetime | None = None  # the last timed event
        self.now = -math.inf  # its instant or the newest accepted stamp, whichever is later
        self.seq = 0
        self.hourly: dict[str, float | None] = {}
        self.unannounced = False
        self.unvalued: str | None = None  # why today has no levels, if it cannot have them
        self._live: LiveLevels | None = None
        self.due: Due = next_due(self.calculator, None)
        self.due_at: float = self.due.at.timestamp()

    @property
    def day(self) -> date:
        return self.due.at.date()

    def take(self, entry: Entry, tick: Tick, at: float, out: list[Output]) -> None:
        was_held = entry.held is not None
        verdict = self.book.judge(entry, tick, out)
        if self._live is not None and entry.exposure is not None:
            entry.exposure.hold(int(entry.held is not None) - int(was_held))
        if verdict == ACCEPTED:
            yield_ = tick.yield_
            self.accept(entry, tick, at, math.nan if yield_ is None or entry.held else yield_, out)
        elif verdict == HELD:
            self.seq += 1
            live = self.live_levels(out) if self._announce else None
            if live is not None and entry.exposure is not None:
                out += live.levels(tick.ts, self.now, self.seq, entry.exposure)

    def accept(self, entry: Entry, tick: Tick, at: float, yield_: float, out: list[Output]) -> None:
        live = self._live
        if not self._levels:
            self._live = live = None
        elif live is None:
            live = self.live_levels(out)  # on the quotes before this one, to tell whether it moves a level
        entry.quote = entry.tick = tick
        entry.at = at
        entry.yield_ = yield_
        self.seq += 1
        if at > self.now:
            self.now = at
        if live is not None and entry.exposure is not None:
            try:
                live.move(entry.exposure, tick, at, self.now, self.seq, out)
            except (InputError, ArithmeticError) as error:
                self._live = None
                self._give_up(error, out)

    def step(self, out: list[Output]) -> None:
        """Do the timed event that is due."""
        at, kind = self.due
        self.now = max(self.now, self.due_at)
        self.seq += 1
        if kind == "hour":
            self._publish_hour(at, out)
        else:
            self.unannounced = True
            self._live = self.unvalued = None
        if kind in ("noon", "close"):
            ticks = self.book.take_ticks(self.due_at)
            self.history.fix(at.date(), "noon" if kind == "noon" else "close", ticks, out)
            self.book.start_from(self.history.quotes)
        self.reschedule(at)

    def goes_stale(self) -> float:
        """When the next fresh quote stops being so."""
        window = self.settings.fresh_minutes * 60.0
        ends = [entry.at + window for entry in self.book.entries.values() if entry.at + window > self.now]
        return min(ends, default=math.inf)

    def age(self, ts: datetime, out: list[Output]) -> None:
        at = ts.timestamp()
        if self.goes_stale() <= at <= self.due_at:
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

    def recalculate(self, first: int, out: list[Output]) -> None:
        """Marks or reference data have changed from that slot on."""
        self.history.recalculate(first, out)
        self.seq += 1
        self.unannounced = True
        self._live = self.unvalued = None
        self.book.start_from(self.history.quotes)

    def announce(self, out: list[Output]) -> None:
        """After timed events and revisions, publish the levels that they leave."""
        if self.unannounced:
            self.unannounced = False
            if self._announce:
                out += self.levels(out)

    def levels(self, out: list[Output]) -> list[Level]:
        live = self.live_levels(out)
        if live is None or self.passed is None:
            return []
        # Just after the event: ticks stamped at its very instant came before it.
        ts = max(self.passed + INSTANT, datetime.fromtimestamp(self.now, UTC))
        return live.levels(ts.astimezone(self.calculator.zone), self.now, self.seq)

    def live_levels(self, out: list[Output]) -> LiveLevels | None:
        history = self.history
        if self._live is not None or history.state is None or history.stalled or self.unvalued:
            return self._live
        try:
            valuation = self.calculator.value(history.state, self.day, self.book.quotes())
            closed = history.through == slot(self.day, "close")
            self._live = live = LiveLevels(valuation, closed, self.settings.fresh_minutes * 60.0)
        except (InputError, ArithmeticError) as error:
            self._give_up(error, out)
            return None
        for entry in sorted(self.book.entries.values(), key=lambda entry: entry.at):
            exposure = entry.exposure = live.exposures.get(entry.code)
            if exposure is not None and entry.quote is not None:
                live.refresh(exposure, entry.at)
                exposure.hold(int(entry.held is not None))
        return live

    def _give_up(self, error: Exception, out: list[Output]) -> None:
        self.unvalued = f"{self.calculator.code} has no levels on {self.day}: {error}"
        out.append(Alert("stalled", self.unvalued, index=self.calculator.code))

    def _publish_hour(self, at: datetime, out: list[Output]) -> None:
        self.announce(out)
        live = self.live_levels(out) if self._levels else None
        if live is None:
            return
        self.seq += 1
        for level in live.levels(at, self.now, self.seq):
            if level.index in self.hourly and level.status in ("streaming", "unchanged"):
                level.status = "unchanged" if self.hourly[level.index] == level.total_return else "streaming"
            self.hourly[level.index] = level.total_return
            out.append(level)
