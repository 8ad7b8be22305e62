"""What the page shows of each index, read from the engine."""

import datetime as dt
from collections.abc import Container
from itertools import groupby, islice

from msgspec import Struct

from streamcalc.engine import Engine, queries
from streamcalc.errors import InputError
from streamcalc.indices.contract import Constituent
from streamcalc.messages import Alert, Fixing, FixingKind, Level
from streamcalc.web.intraday import IntradayHistory

_RECENT = 8  # fixings and alerts shown with an index
_LONGEST_CLOSURE = dt.timedelta(days=14)


class Scheduled(Struct):
    """A fixing in the timetable."""

    ts: dt.datetime
    kind: FixingKind


class IndexNow(Struct):
    """An index now. `level` is null before its launch; `waiting` says what has stalled it."""

    index: str
    level: Level | None = None
    previous_close: float | None = None
    change: float | None = None
    change_percent: float | None = None
    next: Scheduled | None = None
    waiting: str | None = None
    stale: bool = False


class Intraday(Struct):
    """One day's chart. Points are (Unix seconds, level)."""

    date: dt.date | None = None
    previous_close: float | None = None
    points: list[tuple[int, float]] = []
    events: list[Scheduled] = []


class Detail(Struct):
    """All that the page shows of one index's day."""

    index: str
    intraday: Intraday
    constituents: list[Constituent]
    fixings: list[Fixing]
    alerts: list[Alert]
    problem: str | None  # why there are no constituents


class Closes(Struct):
    """An index's closing levels, oldest first."""

    index: str
    closes: list[tuple[dt.date, float]]


def concerns(engine: Engine, alert: Alert, index: str, codes: Container[str]) -> bool:
    """Unless it is plainly about another composite, or about a bond that is not among `codes`."""
    if alert.index in engine.indices:
        return engine.indices[alert.index].composite == engine.indices[index].composite
    return alert.code in codes or alert.code not in engine.market.bonds


class Overview:
    """The engine's figures for the page, rounded as published unless `full_precision` is set."""

    def __init__(self, engine: Engine, history: IntradayHistory, full_precision: bool) -> None:
        self._engine = engine
        self._history = history
        self._full_precision = full_precision

    def latest(self) -> list[IndexNow]:
        engine = self._engine
        levels = {level.index: level for level in engine.levels()}
        stalled = engine.stalled()
        upcoming = {code: queries.upcoming(engine, code) for code in engine.composites}
        rows = []
        for code, info in engine.indices.items():
            row = IndexNow(code, waiting=stalled.get(info.composite))
            if step := upcoming[info.composite]:
                row.next = Scheduled(*step)
            if level := levels.get(code):
                self._fill(row, level if self._full_precision else engine.rounded(level))
            rows.append(row)
        return rows

    def _fill(self, row: IndexNow, level: Level) -> None:
        row.level = level
        if day := self._today(row.index):
            row.previous_close = self._close_before(row.index, day)
        # From the figures as shown, so that a reader's own subtraction agrees.
        if row.previous_close and level.total_return is not None:
            row.change = self._points(row.index, level.total_return - row.previous_close)
            row.change_percent = row.change / row.previous_close * 100

    def detail(self, index: str) -> Detail:
        engine, today = self._engine, self._today(index)
        try:
            constituents, problem = engine.constituents(index), None
        except InputError as error:
            constituents, problem = [], str(error)
        fixings = engine.fixings(index, today - _LONGEST_CLOSURE) if today else []
        # Weekend values are published ahead; they are listed once their day comes.
        recent = [fixing for fixing in fixings if today and fixing.date <= today][-_RECENT:]
        recent = recent if self._full_precision else [engine.rounded(fixing) for fixing in recent]
        codes = {held.code for held in constituents}
        alerts = [alert for alert in self._history.alerts if concerns(engine, alert, index, codes)]
        return Detail(index, self._intraday(index), constituents, recent, alerts[-_RECENT:], problem)

    def closes(self, index: str) -> Closes:
        today = self._today(index)
        closes = [
            (fixing.date, self._points(index, fixing.total_return))
            for fixing in self._engine.fixings(index)
            if fixing.kind == "close" and fixing.total_return is not None and today and fixing.date <= today
        ]
        return Closes(index, closes)

    def _intraday(self, index: str) -> Intraday:
        """The latest day that has ticks, with its fixings in their places on the line."""
        path, calculator = self._history.path(index), self._engine.calculator(index)
        zone = calculator.zone
        # The level that opens a day at midnight is left out: it would spend half the chart on the night.
        stamps = (dt.datetime.fromtimestamp(at, zone) for at, _ in reversed(path))
        days = groupby(stamp.date() for stamp in stamps if stamp.time() != dt.time())
        # A lone point on an earlier day is only a close that was passed while catching up.
        today = self._today(index)
        day = next((day for day, same in days if day == today or len(list(islice(same, 2))) > 1), None)
        if day is None:
            return Intraday()
        midnight = dt.datetime.combine(day, dt.time(), zone)
        first, last = midnight.timestamp(), (midnight + dt.timedelta(days=1)).timestamp()
        points = {at: level for at, level in path if first < at < last}
        fixed = {f.kind: f.total_return for f in self._engine.fixings(index, day) if f.date == day}
        events = []
        for time, kind in calculator.timetable(day):
            if kind != "hour" and calculator.publishes(day, kind):
                events.append(Scheduled(dt.datetime.combine(day, time, zone), kind))
                if (level := fixed.get(kind)) is not None:
                    points[int(events[-1].ts.timestamp())] = level
        line = [(at, self._points(index, level)) for at, level in sorted(points.items())]
        return Intraday(day, self._close_before(index, day), line, events)

    def _today(self, index: str) -> dt.date | None:
        now = self._engine.now
        return now.astimezone(self._engine.calculator(index).zone).date() if now else None

    def _close_before(self, index: str, day: dt.date) -> float | None:
        for back in (dt.timedelta(days=1), _LONGEST_CLOSURE):  # yesterday's is quicker to find
            for fixing in reversed(self._engine.fixings(index, day - back)):
                if fixing.kind == "close" and fixing.date < day and fixing.total_return is not None:
                    return self._points(index, fixing.total_return)
        return None

    def _points(self, index: str, value: float) -> float:
        places = None if self._full_precision else self._engine.indices[index].decimals.get("total_return")
        return value if places is None else round(value, places) + 0.0
