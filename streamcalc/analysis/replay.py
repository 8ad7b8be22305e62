"""Run the engine over a market folder and tick files, with no servers."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import chain
from pathlib import Path

from streamcalc.engine import Engine
from streamcalc.engine.changes import differences
from streamcalc.errors import InputError, MissingDataError
from streamcalc.events import Clock, Event, Marks, Mode, Ticks, Timer
from streamcalc.files.ticks import Opening, read_recording
from streamcalc.market import Market
from streamcalc.messages import Output

STRIDE = timedelta(days=7)  # time moves on in steps, so that years of fixings stream out


class Replay:
    """Iterate it for batches of outputs; `engine` is then at the close of the last day.

    A recording that `export` wrote brings its own state, and is played exactly as far as it goes.
    """

    def __init__(
        self,
        market: Market,
        tick_files: Sequence[Path] = (),
        *,
        to: date | None = None,
        levels: bool = False,
        warn: Callable[[str], None] = lambda message: None,
        progress: Callable[[float], None] | None = None,
        remember_days: int | None = None,
    ) -> None:
        self.engine = Engine(market, levels=levels, remember_days=remember_days)
        self._market, self._to, self._levels = market, to, levels
        self._tick_files, self._warn, self._progress = tick_files, warn, progress
        self._start = min(settings.start for settings in market.indices.values())
        self._last_day = max([*market.marks, *(settings.start for settings in market.indices.values())])
        if to is not None and to < self._start:
            raise InputError(f"{to} is before the market's start date, {self._start}")

    def __iter__(self) -> Iterator[list[Output]]:
        items = read_recording(self._tick_files, self.engine.zone, self._warn, self._progress)
        first = next(items, None)
        if isinstance(first, Opening):
            yield from self._journal(first, items)
        else:
            yield from self._recording(chain([first] if first else [], items))
        if stalled := self.engine.stalled():
            raise MissingDataError("; ".join(stalled.values()))

    def run(self) -> Engine:
        for _ in self:
            pass
        return self.engine

    def _journal(self, opening: Opening, items: Iterator[Event | Opening]) -> Iterator[list[Output]]:
        for item in chain([opening], items):
            if isinstance(item, Opening):
                self.engine = Engine.restore(item.snapshot, levels=self._levels)
                if tables := [change.table for change in differences(self.engine.market, self._market)]:
                    self._warn(
                        f"the recording's own {', '.join(tables)} differ from the folder's, and are used"
                    )
            elif self._to and self.engine.now and self.engine.now.date() > self._to:
                return
            else:
                yield self.engine.apply(item)
        if self._to:
            yield self.engine.apply(Mode(wall_clock=False))
            yield from self._advance(self.engine.last_close(self._to))

    def _recording(self, items: Iterator[Event | Opening]) -> Iterator[list[Output]]:
        end = datetime.combine(self._to, time.max, self.engine.zone) if self._to else None
        for item in items:
            if isinstance(item, Opening):
                raise InputError("an exported day cannot follow plain tick files: it brings its own state")
            if isinstance(item, Ticks) and item.ticks:
                if end and item.ticks[-1].ts > end:
                    yield from self._ticks(Ticks([tick for tick in item.ticks if tick.ts <= end]))
                    break
                yield from self._ticks(item)
            elif not (end and isinstance(item, Clock | Timer) and item.ts > end):
                yield self.engine.apply(item)
            if isinstance(item, Marks) and item.marks:
                self._last_day = max(self._last_day, *(mark.date for mark in item.marks))
        now = self.engine.now
        last_day = self._to or max(self._last_day, now.date() if now else self._last_day)
        yield from self._advance(self.engine.last_close(last_day))

    def _ticks(self, event: Ticks) -> Iterator[list[Output]]:
        """Small batches keep the outputs in the processor's cache, and a sparse file's fixings streaming."""
        ticks = event.ticks
        size = 256 if self._levels or (ticks and ticks[-1].ts - ticks[0].ts > 4 * STRIDE) else len(ticks) or 1
        if ticks and ticks[0].ts.date() <= self._last_day:
            yield from self._advance(ticks[0].ts - STRIDE)
        for first in range(0, len(ticks), size):
            yield self.engine.apply(Ticks(ticks[first : first + size]))

    def _advance(self, until: datetime) -> Iterator[list[Output]]:
        while (due := self.engine.next_due) <= until:
            yield self.engine.apply(Timer(min(due + STRIDE, until)))
            if self._progress and not self._tick_files:
                self._progress((due.date() - self._start).days / max((until.date() - self._start).days, 1))
