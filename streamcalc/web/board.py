"""What the page shows of each index, read from the engine."""

import datetime as dt
from collections.abc import Iterable
from zoneinfo import ZoneInfo

from msgspec import Struct

from streamcalc.engine import Engine
from streamcalc.indices.contract import Constituent
from streamcalc.messages import Alert, Fixing, FixingKind, Level
from streamcalc.web.history import History

_RECENT = 8  # fixings and alerts shown with an index
_LONGEST_CLOSURE = dt.timedelta(days=14)


class Scheduled(Struct):
    ts: dt.datetime
    kind: FixingKind


class Latest(Struct):
    """An index now. `level` is null before its launch; `waiting` says what has stalled it."""

    index: str
    level: Level | None = None
    previous_close: float | None = None
    change: float | None = None
    change_percent: float | None = None
    next: Scheduled | None = None
    waiting: str | None = None


class Intraday(Struct):
    date: dt.date | None = None
    previous_close: float | None = None
    points: list[tuple[int, float]] = []
    events: list[Scheduled] = []


class Detail(Struct):
    index: str
    intraday: Intraday
    constituents: list[Constituent]
    fixings: list[Fixing]
    alerts: list[Alert]


class Closes(Struct):
    index: str
    closes: list[tuple[dt.date, float]]


class Board:
    """Figures are rounded as published, unless `full_precision` is set."""

    def __init__(self, engine: Engine, history: History, full_precision: bool) -> None:
        self._engine = engine
        self._history = history
        self._full_precision = full_precision

    def latest(self) -> list[Latest]:
        engine = self._engine
        levels = {level.index: level for level in engine.levels()}
        stalled = engine.stalled()
        upcoming = {
            code: engine.upcoming(code) for code in {info.composite for info in engine.indices.values()}
        }
        rows = []
        for code, info in engine.indices.items():
            row = Latest(code, waiting=stalled.get(info.composite))
            if step := upcoming[info.composite]:
                row.next = Scheduled(*step)
            if level := levels.get(code):
                self._fill(row, level if self._full_precision else engine.rounded(level))
            rows.append(row)
        return rows

    def _fill(self, row: Latest, level: Level) -> None:
        row.level = level
        if day := self._today(row.index):
            row.previous_close = self._close_before(row.index, day)
        # From the figures as shown, so that a reader's own subtraction agrees.
        if row.previous_close and level.total_return is not None:
            row.change = self._points(row.index, level.total_return - row.previous_close)
            row.change_percent = row.change / row.previous_close * 100

    def detail(self, index: str) -> Detail:
        engine, today = self._engine, self._today(index)
        constituents = engine.constituents(index)
        fixings = engine.fixings(index, today - _LONGEST_CLOSURE) if today else []
        # Weekend values are published ahead; they are listed once their day comes.
        recent = [fixing for fixing in fixings if today and fixing.date <= today][-_RECENT:]
        return Detail(
            index,
            self._intraday(index),
            constituents,
            recent if self._full_precision else [engine.rounded(fixing) for fixing in recent],
            self._alerts(index, (held.code for held in constituents)),
        )

    def closes(self, index: str) -> Closes:
        today = self._today(index)
        closes = [
            (fixing.date, self._points(index, fixing.total_return))
            for fixing in self._engine.fixings(index)
            if fixing.kind == "close" and fixing.total_return is not None and today and fixing.date <= today
        ]
        return Closes(index, closes)

    def _intraday(self, index: str) -> Intraday:
        """The latest day that has a level, with its fixings in their places on the line."""
        path = self._history.path(index)
        if not path:
            return Intraday()
        zone = ZoneInfo(self._engine.indices[index].zone)
        day = dt.datetime.fromtimestamp(path[-1][0], zone).date()
        midnight = dt.datetime.combine(day, dt.time(), zone).timestamp()
        points = {at: level for at, level in path if at >= midnight}
        fixed = {f.kind: f.total_return for f in self._engine.fixings(index, day) if f.date == day}
        events = []
        for time, kind in self._engine.calculator(index).timetable(day):
            if kind != "hour":
                events.append(Scheduled(dt.datetime.combine(day, time, zone), kind))
                if (level := fixed.get(kind)) is not None:
                    points[int(events[-1].ts.timestamp())] = level
        line = [(at, self._points(index, level)) for at, level in sorted(points.items())]
        return Intraday(day, self._close_before(index, day), line, events)

    def _alerts(self, index: str, held: Iterable[str]) -> list[Alert]:
        """All but those that are plainly about another composite, or a bond that this index does not hold."""
        indices, codes = self._engine.indices, set(held)

        def concerns(alert: Alert) -> bool:
            if alert.index in indices:
                return indices[alert.index].composite == indices[index].composite
            return alert.code in codes or alert.code not in self._engine.market.bonds

        return list(filter(concerns, self._history.alerts))[-_RECENT:]

    def _today(self, index: str) -> dt.date | None:
        now = self._engine.now
        return now.astimezone(self._engine.calculator(index).zone).date() if now else None

    def _close_before(self, index: str, day: dt.date) -> float | None:
        for fixing in reversed(self._engine.fixings(index, day - _LONGEST_CLOSURE)):
            if fixing.kind == "close" and fixing.date < day and fixing.total_return is not None:
                return self._points(index, fixing.total_return)
        return None

    def _points(self, index: str, value: float) -> float:
        places = None if self._full_precision else self._engine.indices[index].decimals.get("total_return")
        return value if places is None else round(value, places) + 0.0
