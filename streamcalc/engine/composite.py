"""One composite while the day runs: which ticks it takes, and its timed events.

Composites share nothing, so running some of them in another instance changes no output.
"""

import math
from datetime import UTC, date, datetime, timedelta
from typing import Any, Final

from streamcalc.engine.board import Board, Line
from streamcalc.engine.history import History, slot
from streamcalc.engine.quotes import describe, repeats, supersedes
from streamcalc.engine.timetable import Due, next_due
from streamcalc.errors import InputError
from streamcalc.indices.contract import Calculator
from streamcalc.market import Settings
from streamcalc.messages import Alert, Level, Output, Tick

INSTANT: Final = timedelta(microseconds=1)


class Latest:
    """A code's latest quote in one composite."""

    def __init__(self, composite: "Composite", code: str) -> None:
        self.composite = composite
        self.code = code
        self.next: Latest | None = None  # the same code in the next composite that uses it
        self.line: Line | None = None  # on the composite's board, while it has one
        self.speaks = True  # of the composites that share a code, one raises its alerts
        self.quote: Tick | None = None
        self.at = -math.inf
        self.yield_ = math.nan  # NaN sends the next tick down the careful path
        self.tick: Tick | None = None  # the last one accepted since the last fixing
        self.held: Tick | None = None

    def set(self, quote: Tick | None) -> None:
        self.quote = quote
        self.at = -math.inf if quote is None else quote.ts.timestamp()
        yield_ = None if quote is None or self.held is not None else quote.yield_
        self.yield_ = math.nan if yield_ is None else yield_


class Composite:
    def __init__(self, history: History, settings: Settings, levels: bool, announce: bool) -> None:
        self.history = history
        self.calculator: Calculator[Any] = history.calculator
        self.settings = settings
        self.jump_limit = settings.jump_limit_bp / 100.0 + 1e-9  # the limit itself is not past the limit
        self._levels = levels
        self._announce = announce and levels
        self.latest: dict[str, Latest] = {code: Latest(self, code) for code in sorted(self.calculator.codes)}
        self.waiting: list[Tick] = []  # stamped after the next event, whose timer has not fired yet
        self.passed: datetime | None = None  # the last timed event
        self.now = -math.inf  # its instant or the newest accepted stamp, whichever is later
        self.seq = 0
        self.hourly: dict[str, float | None] = {}
        self.unannounced = False
        self.unvalued: str | None = None  # why today has no levels, if it cannot have them
        self._board: Board | None = None
        self.due: Due = next_due(self.calculator, None)
        self.due_at: float = self.due.at.timestamp()

    @property
    def day(self) -> date:
        return self.due.at.date()

    def quotes(self) -> dict[str, Tick]:
        return {code: latest.quote for code, latest in self.latest.items() if latest.quote is not None}

    def take(self, latest: Latest, tick: Tick, at: float, out: list[Output]) -> None:
        """The careful path, for a tick that is not plainly a small move to a newer yield."""
        quote, held = latest.quote, latest.held
        if repeats(tick, quote) or repeats(tick, held):
            return
        if not supersedes(tick, quote):
            assert quote is not None
            self._tell(latest, "old", tick, f"is older than its quote of {quote.ts.isoformat()}", out)
            return
        jump = self._jump(quote, tick)
        if held is not None and tick.ts < held.ts:
            if jump is not None:
                self._tell(latest, "old", tick, "is older than the tick that is held", out)
                return
        elif jump is not None and (held is None or self._jump(held, tick) is not None):
            self._tell(latest, "held", tick, f"{jump}, and is held until a second tick confirms it", out)
            self._hold(latest, tick)
            self.seq += 1
            board = self.board(out) if self._announce else None
            if board is not None and latest.line is not None:
                out += board.levels(tick.ts, self.now, self.seq, latest.line)
            return
        else:
            self._hold(latest, None)
        yield_ = tick.yield_
        self.accept(latest, tick, at, math.nan if yield_ is None or latest.held is not None else yield_, out)

    def accept(self, latest: Latest, tick: Tick, at: float, yield_: float, out: list[Output]) -> None:
        board = self._board
        if not self._levels:
            self._board = board = None
        elif board is None:
            board = self.board(out)  # on the quotes before this one, to tell whether it moves a level
        latest.quote = latest.tick = tick
        latest.at = at
        latest.yield_ = yield_
        self.seq += 1
        if at > self.now:
            self.now = at
        if board is not None and latest.line is not None:
            try:
                board.move(latest.line, tick, at, self.now, self.seq, out)
            except (InputError, ArithmeticError) as error:
                self._board = None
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
            self._board = self.unvalued = None
        if kind in ("noon", "close"):
            ticks = []
            for latest in self.latest.values():
                # New reference data can put a fixing behind ticks that have been taken already.
                if latest.tick is not None and latest.tick.ts <= at:
                    ticks.append(latest.tick)
                    latest.tick = None
            self.history.fix(at.date(), "noon" if kind == "noon" else "close", ticks, out)
            self.take_quotes()
        self.reschedule(at)

    def goes_stale(self) -> float:
        """When the next fresh quote stops being so."""
        window = self.settings.fresh_minutes * 60.0
        ends = [latest.at + window for latest in self.latest.values() if latest.at + window > self.now]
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

    def redo(self, first: int, out: list[Output]) -> None:
        """Marks or reference data have changed from that slot on."""
        self.history.redo(first, out)
        self.seq += 1
        self.unannounced = True
        self._board = self.unvalued = None
        self.take_quotes()

    def take_quotes(self) -> None:
        """The quotes of the last fixing, and the ticks since."""
        fixed = self.history.quotes
        for code, latest in self.latest.items():
            quote, tick, held = fixed.get(code), latest.tick, latest.held
            if tick is not None and supersedes(tick, quote):
                quote = tick
            if held is not None and not supersedes(held, quote):
                latest.held = None
            elif held is not None and self._jump(quote, held) is None:  # a late mark bears it out
                latest.held, latest.tick, quote = None, held, held
            if quote is not latest.quote or held is not None:
                latest.set(quote)

    def announce(self, out: list[Output]) -> None:
        """After timed events and revisions, publish the levels that they leave."""
        if self.unannounced:
            self.unannounced = False
            if self._announce:
                out += self.levels(out)

    def levels(self, out: list[Output]) -> list[Level]:
        board = self.board(out)
        if board is None or self.passed is None:
            return []
        # Just after the event: ticks stamped at its very instant came before it.
        ts = max(self.passed + INSTANT, datetime.fromtimestamp(self.now, UTC))
        return board.levels(ts.astimezone(self.calculator.zone), self.now, self.seq)

    def board(self, out: list[Output]) -> Board | None:
        history = self.history
        if self._board is not None or history.state is None or history.stalled or self.unvalued:
            return self._board
        try:
            valuation = self.calculator.value(history.state, self.day, self.quotes())
            closed = history.through == slot(self.day, "close")
            self._board = board = Board(valuation, closed, self.settings.fresh_minutes * 60.0)
        except (InputError, ArithmeticError) as error:
            self._give_up(error, out)
            return None
        for latest in sorted(self.latest.values(), key=lambda latest: latest.at):
            line = latest.line = board.lines.get(latest.code)
            if line is not None and latest.quote is not None:
                board.refresh(line, latest.at)
                line.hold(int(latest.held is not None))
        return board

    def _give_up(self, error: Exception, out: list[Output]) -> None:
        self.unvalued = f"{self.calculator.code} has no levels on {self.day}: {error}"
        out.append(Alert("stalled", self.unvalued, index=self.calculator.code))

    def _publish_hour(self, at: datetime, out: list[Output]) -> None:
        self.announce(out)
        board = self.board(out) if self._levels else None
        if board is None:
            return
        self.seq += 1
        for level in board.levels(at, self.now, self.seq):
            if level.index in self.hourly and level.status in ("streaming", "unchanged"):
                level.status = "unchanged" if self.hourly[level.index] == level.total_return else "streaming"
            self.hourly[level.index] = level.total_return
            out.append(level)

    def _hold(self, latest: Latest, tick: Tick | None) -> None:
        if self._board is not None and latest.line is not None:
            latest.line.hold(int(tick is not None) - int(latest.held is not None))
        latest.held = tick
        latest.yield_ = math.nan

    def _jump(self, before: Tick | None, after: Tick) -> str | None:
        """How far a quote moves from the one before, if that is past the limit."""
        if before is None:
            return None
        if after.price is not None and before.price is not None:
            percent = abs(after.price / before.price - 1.0) * 100.0
            if percent > self.settings.price_jump_percent + 1e-9:
                return f"moves its price by {percent:.1f}%, from {before.price} to {after.price}"
            if after.yield_ is None or before.yield_ is None:
                return None
        old, new = before.spread, after.spread
        if old is None or new is None or before.price is not None or after.price is not None:
            try:
                old, new = self.calculator.yield_of(before), self.calculator.yield_of(after)
            except InputError:  # the valuation reports what is lacking
                return None
        if old is None or new is None or abs(new - old) <= self.jump_limit:
            return None
        return f"moves by {abs(new - old) * 100.0:.1f} bp, from {old:.3f} to {new:.3f}"

    def _tell(self, latest: Latest, reason: str, tick: Tick, what: str, out: list[Output]) -> None:
        if latest.speaks:
            out.append(Alert(reason, f"the {describe(tick)} {what}", tick.ts, latest.code))
