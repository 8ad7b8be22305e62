"""What the page shows of each index, read from the engine."""

import datetime as dt
from collections.abc import Container, Iterable
from contextlib import suppress
from itertools import groupby, islice

from msgspec import Struct
from msgspec.structs import asdict

from streamcalc.derivatives.futures import FairValue, Futures, futures, rounded
from streamcalc.engine import Engine, queries
from streamcalc.errors import InputError, MissingDataError
from streamcalc.indices.announcements import REASONS as NOTICES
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
    problem: str | None = None  # why the earlier points are missing


class Detail(Struct):
    """All that the page shows of one index's day."""

    index: str
    intraday: Intraday
    constituents: list[Constituent]
    fixings: list[Fixing]
    alerts: list[Alert]
    problem: str | None  # why there are no constituents
    futures: Futures | None = None  # for an index under [futures]


class Closes(Struct):
    """An index's closing levels, oldest first."""

    index: str
    closes: list[tuple[dt.date, float]]
    provisional: list[dt.date]  # those that are not on official marks


def concerns(engine: Engine, alert: Alert, index: str, codes: Container[str]) -> bool:
    """Unless it is plainly about another composite, or about a bond that is not among `codes`."""
    if alert.index in engine.indices:
        return engine.indices[alert.index].composite == engine.indices[index].composite
    return alert.code in codes or alert.code not in engine.market.bonds


class Overview:
    """The engine's figures for the page, rounded as published unless `full_precision` is set."""

    def __init__(self, engine: Engine, history: IntradayHistory, full_precision: bool) -> None:
        self.engine = engine
        self._history = history
        self._full_precision = full_precision

    def latest(self) -> list[IndexNow]:
        engine = self.engine
        levels = {level.index: level for level in engine.levels()}
        stalled = engine.stalled()
        upcoming = {code: queries.upcoming(engine, code) for code in engine.composites}
        rows = []
        for code, info in engine.indices.items():
            row = IndexNow(code, waiting=stalled.get(info.composite))
            if step := upcoming[info.composite]:
                row.next = Scheduled(*step)
            if level := levels.get(code):
                self._fill(row, level if self._full_precision else engine.rounded(level), self.today(code))
            rows.append(row)
        return rows

    def closing(self, day: dt.date) -> list[IndexNow]:
        """Each index at that day's close, in its latest revision."""
        rows = [IndexNow(code) for code in self.engine.indices]
        for row in rows:
            with suppress(InputError):  # it has no close on that day
                close = asdict(self.close(row.index, day))
                calculator = self.engine.calculator(row.index)
                ts = dt.datetime.combine(day, calculator.timetable(day)[-1].time, calculator.zone)
                close |= {"ts": ts, "status": "closed"}
                fields = {name: close[name] for name in Level.__struct_fields__ if name in close}
                self._fill(row, Level(**fields), day)
        return rows

    def _fill(self, row: IndexNow, level: Level, day: dt.date | None) -> None:
        row.level = level
        row.previous_close = self._close_before(row.index, day) if day else None
        # From the figures as shown, so that a reader's own subtraction agrees. A stalled one's are old.
        if row.previous_close and level.total_return is not None and not row.waiting:
            row.change = self._points(row.index, level.total_return - row.previous_close)
            row.change_percent = row.change / row.previous_close * 100

    def detail(self, index: str) -> Detail:
        try:
            constituents, problem = self.engine.constituents(index), None
        except InputError as error:
            constituents, problem = [], str(error)
        alerts = self.alerts(index, constituents)[-_RECENT:]
        whole = Detail(
            index, self._intraday(index), constituents, self.recent_fixings(index), alerts, problem
        )
        whole.intraday.problem = self._history.lacking
        if index in self.engine.market.index_futures:
            try:
                whole.futures = Futures(index=index, expiries=self.futures(index))
            except InputError as error:
                whole.futures = Futures(index=index, problem=str(error), expiries=[])
        return whole

    def alerts(self, index: str, constituents: Iterable[Constituent]) -> list[Alert]:
        """A notice that is repeated word for word is listed once, in the place of its last."""
        codes = {held.code for held in constituents}
        found = [alert for alert in self._history.alerts if concerns(self.engine, alert, index, codes)]
        last = {alert.message: alert for alert in found if alert.reason in NOTICES}
        return [alert for alert in found if last.get(alert.message, alert) is alert]

    def futures(
        self,
        index: str,
        rate: float | str | None = None,
        multiplier: float | None = None,
        price: float | None = None,
    ) -> list[FairValue]:
        rows = futures(self.engine, index, rate, multiplier, price)
        return rows if self._full_precision else [rounded(row) for row in rows]

    def recent_fixings(self, index: str, day: dt.date | None = None) -> list[Fixing]:
        """Up to that day, or today. Weekend values are published ahead, and listed once their day comes."""
        if (day := day or self.today(index)) is None:
            return []
        recent = [one for one in self.engine.fixings(index, day - _LONGEST_CLOSURE) if one.date <= day]
        return [one if self._full_precision else self.engine.rounded(one) for one in recent[-_RECENT:]]

    def close(self, index: str, day: dt.date) -> Fixing:
        for fixing in self.recent_fixings(index, day):
            if (fixing.date, fixing.kind) == (day, "close"):
                return fixing
        raise MissingDataError(f"{index} has no close on {day}")

    def closes(self, index: str, day: dt.date | None = None) -> Closes:
        """Up to that day, or today."""
        last, history = day or self.today(index) or dt.date.min, Closes(index, [], [])
        for fixing in self.engine.fixings(index):
            if fixing.kind == "close" and fixing.total_return is not None and fixing.date <= last:
                history.closes.append((fixing.date, self._points(index, fixing.total_return)))
                if fixing.status == "provisional":
                    history.provisional.append(fixing.date)
        return history

    def _intraday(self, index: str) -> Intraday:
        """The latest day that has ticks, with its fixings in their places on the line."""
        path, calculator = self._history.path(index), self.engine.calculator(index)
        zone = calculator.zone
        # The level that opens a day at midnight is left out: it would spend half the chart on the night.
        stamps = (dt.datetime.fromtimestamp(at, zone) for at, _ in reversed(path))
        days = groupby(stamp.date() for stamp in stamps if stamp.time() != dt.time())
        # A lone point on an earlier day is only a close that was passed while catching up.
        today = self.today(index)
        day = next((day for day, same in days if day == today or len(list(islice(same, 2))) > 1), None)
        if day is None:
            return Intraday()
        midnight = dt.datetime.combine(day, dt.time(), zone)
        first, last = midnight.timestamp(), (midnight + dt.timedelta(days=1)).timestamp()
        points = {at: level for at, level in path if first < at < last}
        fixed = {f.kind: f.total_return for f in self.engine.fixings(index, day) if f.date == day}
        events = []
        for time, kind in calculator.timetable(day):
            if kind != "hour" and calculator.publishes(day, kind):
                events.append(Scheduled(dt.datetime.combine(day, time, zone), kind))
                if (level := fixed.get(kind)) is not None:
                    points[int(events[-1].ts.timestamp())] = level
        line = [(at, self._points(index, level)) for at, level in sorted(points.items())]
        return Intraday(day, self._close_before(index, day), line, events)

    def today(self, index: str) -> dt.date | None:
        now = self.engine.now
        return now.astimezone(self.engine.calculator(index).zone).date() if now else None

    def _close_before(self, index: str, day: dt.date) -> float | None:
        for back in (dt.timedelta(days=1), _LONGEST_CLOSURE):  # yesterday's is quicker to find
            for fixing in reversed(self.engine.fixings(index, day - back)):
                if fixing.kind == "close" and fixing.date < day and fixing.total_return is not None:
                    return self._points(index, fixing.total_return)
        return None

    def _points(self, index: str, value: float) -> float:
        places = None if self._full_precision else self.engine.indices[index].decimals.get("total_return")
        return value if places is None else round(value, places) + 0.0
