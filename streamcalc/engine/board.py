"""A composite's levels between two timed events: a valuation, with status and freshness on top."""

import math
from datetime import datetime
from typing import Final

from streamcalc.indices.contract import Valuation
from streamcalc.messages import Level, Output, Tick

NOMINAL_UNIT: Final = 1e6  # nominals are counted in whole rand, so that their sums are exact


class Gauge:
    """One index."""

    def __init__(self, index: str, total_return: float | None) -> None:
        self.index = index
        self.total_return = total_return
        self.nominal = 0
        self.fresh_nominal = 0
        self.held = 0


class Line:
    """One code, and the indices that it moves. Those with a fresh quote are linked in a ring."""

    def __init__(self) -> None:
        self.gauges: list[Gauge] = []
        self.nominals: list[int] = []
        self.fresh = False
        self.fresh_until = math.inf
        self.older: Line = self
        self.newer: Line = self

    def set_fresh(self, fresh: bool) -> None:
        self.fresh = fresh
        for position in range(len(self.gauges)):
            self.gauges[position].fresh_nominal += (
                self.nominals[position] if fresh else -self.nominals[position]
            )

    def unlink(self) -> None:
        self.older.newer = self.newer
        self.newer.older = self.older


class Board:
    def __init__(self, valuation: Valuation, closed: bool, fresh_seconds: float) -> None:
        self.valuation = valuation
        self._closed = closed
        self._fresh_seconds = fresh_seconds
        self._gauges: list[Gauge] = []
        self._lines: dict[str, Line] = {}
        self._ring = Line()  # never expires; from it, `newer` is the oldest quote and `older` the newest
        for index, nominals in valuation.exposures().items():
            gauge = Gauge(index, valuation.level(index).total_return)
            self._gauges.append(gauge)
            for code, nominal in nominals.items():
                line = self._lines.setdefault(code, Line())
                line.gauges.append(gauge)
                line.nominals.append(int(nominal * NOMINAL_UNIT))
                gauge.nominal += line.nominals[-1]

    def quoted(self, code: str, at: float) -> None:
        line = self._lines.get(code)
        if line is not None:
            self._refresh(line, at)

    def hold(self, code: str, change: int) -> None:
        line = self._lines.get(code)
        if line is not None:
            for gauge in line.gauges:
                gauge.held += change

    def move(self, code: str, tick: Tick, at: float, now: float, seq: int, out: list[Output]) -> None:
        line = self._lines.get(code)
        if line is None:
            return
        valuation = self.valuation
        valuation.move(tick)
        self._refresh(line, at)
        self._expire(now)
        ts = tick.ts
        closed = self._closed or not valuation.is_open(ts)
        for gauge in line.gauges:
            level = valuation.level(gauge.index)
            total_return = level.total_return
            self._stamp(level, gauge, ts, seq, closed, total_return != gauge.total_return)
            gauge.total_return = total_return
            out.append(level)

    def levels(self, ts: datetime, now: float, seq: int, code: str | None = None) -> list[Level]:
        """With no tick: of every index, or of those that hold `code`."""
        self._expire(now)
        closed = self._closed or not self.valuation.is_open(ts)
        levels = []
        for gauge in self._gauges if code is None else self._lines.get(code, Line()).gauges:
            levels.append(self.valuation.level(gauge.index))
            self._stamp(levels[-1], gauge, ts, seq, closed, gauge.fresh_nominal > 0)
        return levels

    def _stamp(self, level: Level, gauge: Gauge, ts: datetime, seq: int, closed: bool, moving: bool) -> None:
        level.ts = ts
        level.seq = seq
        level.status = (
            "held" if gauge.held else "closed" if closed else "streaming" if moving else "unchanged"
        )
        if gauge.nominal:
            level.fresh = float(gauge.fresh_nominal) / float(gauge.nominal)

    def _refresh(self, line: Line, at: float) -> None:
        if line.fresh:
            line.unlink()
        else:
            line.set_fresh(True)
        line.fresh_until = at + self._fresh_seconds
        older = self._ring.older
        while older is not self._ring and older.fresh_until > line.fresh_until:  # a tick that came late
            older = older.older
        line.older, line.newer = older, older.newer
        older.newer.older = line
        older.newer = line

    def _expire(self, now: float) -> None:
        while self._ring.newer.fresh_until <= now:
            oldest = self._ring.newer
            oldest.unlink()
            oldest.set_fresh(False)
