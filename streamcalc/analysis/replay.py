"""Run the engine over a market folder and tick files, with no servers."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import chain
from pathlib import Path

from streamcalc.engine import Engine
from streamcalc.engine.reference.changes import differences
from streamcalc.errors import InputError, MissingDataError
from streamcalc.events import Ageing, Clock, Marks, Mode, Ticks, Timer
from streamcalc.files.tables.settings import FileSettings
from streamcalc.files.ticks.recording import Opening, read_recording
from streamcalc.market import Market
from streamcalc.messages import Output

STRIDE = timedelta(days=7)  # time moves on in steps, so that years of fixings stream out
BATCH = 48  # ticks; so few that their levels stay in the processor's cache until they are written


class Stalled(MissingDataError):
    """Raised at the end: some composites stopped for lack of data, and the others ran on."""


class Replay:
    """Iterate it for batches of outputs; `engine` is then at the close of `to`, or at that instant.

    Without `to` it runs through the close of the last day with data. A recording that `export` wrote
    brings its own state, and is played just as far as it goes.
    """

    def __init__(
        self,
        market: Market,
        tick_files: Sequence[Path] = (),
        *,
        to: date | datetime | None = None,
        levels: bool = False,
        warn: Callable[[str], None] = lambda message: None,
        settings: FileSettings | None = None,
        progress: Callable[[float], None] | None = None,
        remember_days: int | None = None,
    ) -> None:
        self.engine = engine = Engine(market, levels=levels, remember_days=remember_days)
        self._market, self._levels, self._warn = market, levels, warn
        self._items = read_recording(tick_files, engine.zone, warn, progress, settings)
        self._progress = None if tick_files else progress
        self._start = min(index.start for index in market.indices.values())
        self.last_day = market.last_day()  # with data, as far as the ticks have been read
        # Inputs count up to `_end`, and timed events happen up to `_until`.
        self._end: datetime | None = None
        self._until: datetime | None = None
        if isinstance(to, datetime):
            self._end = self._until = to if to.tzinfo else to.replace(tzinfo=engine.zone)
        elif to is not None:
            self._end, self._until = datetime.combine(to, time.max, engine.zone), engine.last_close(to)
        if self._end is not None and self._end.date() < self._start:
            raise InputError(f"{self._end.date()} is before the market's start date, {self._start}")

    def __iter__(self) -> Iterator[list[Output]]:
        first = next(self._items, None)
        journal = isinstance(first, Opening)
        for item in chain([first] if first else [], self._items):
            if isinstance(item, Opening):
                self._open(item, journal)
            elif isinstance(item, Ticks):
                ticks = [tick for tick in item.ticks if tick.ts <= self._end] if self._end else item.ticks
                yield from self._ticks(Ticks(ticks), journal)
                if len(ticks) < len(item.ticks) and not journal:  # a tick file comes sorted
                    break
            elif not (self._end and isinstance(item, Clock | Timer | Ageing) and item.ts > self._end):
                yield self.engine.apply(item)
                if isinstance(item, Marks):
                    self._note_marks(item)
        if (now := self.engine.now) is not None:
            self.last_day = max(self.last_day, now.date())
        if self._until or not journal:
            yield self.engine.apply(Mode(wall_clock=False))
            yield from self._advance(self._until or self.engine.last_close(self.last_day))
        if stalled := self.engine.stalled():
            raise Stalled("; ".join(stalled.values()))

    def _open(self, opening: Opening, journal: bool) -> None:
        if not journal:
            raise InputError("an exported day brings its own state, so it cannot follow plain tick files")
        engine = Engine.restore(opening.snapshot, levels=self._levels)
        if self._end is not None and engine.now is not None and engine.now > self._end:
            if self.engine.now is None:
                raise InputError(f"the recording starts after {self._end:%Y-%m-%d %H:%M}")
            return
        self.engine = engine
        if tables := [change.table for change in differences(engine.market, self._market)]:
            self._warn(f"the recording's own {', '.join(tables)} differ from the folder's, and are used")

    def _note_marks(self, event: Marks) -> None:
        # A mark over a year ahead was refused, and so is no data.
        horizon = max(self.last_day, (self.engine.now or datetime.min).date()) + timedelta(days=365)
        self.last_day = max([self.last_day, *(mark.date for mark in event.marks if mark.date <= horizon)])

    def _ticks(self, event: Ticks, journal: bool) -> Iterator[list[Output]]:
        ticks = event.ticks
        if not ticks:
            return
        if not journal and self._start < ticks[0].ts.date() <= self.last_day:
            yield from self._advance(ticks[0].ts - STRIDE)
        if not self._levels and ticks[-1].ts - ticks[0].ts < 4 * STRIDE:
            yield self.engine.apply(event)
            return
        for first in range(0, len(ticks), BATCH):
            yield self.engine.apply(Ticks(ticks[first : first + BATCH]))

    def _advance(self, until: datetime) -> Iterator[list[Output]]:
        while (due := self.engine.next_due) <= until:
            yield self.engine.apply(Timer(min(due + STRIDE, until)))
            if self._progress:
                self._progress((due.date() - self._start).days / max((until.date() - self._start).days, 1))
