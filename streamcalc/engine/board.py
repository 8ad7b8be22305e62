"""A composite's levels between two timed events: a valuation, with status and freshness on top."""

from datetime import datetime
from heapq import heappop, heappush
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
    """One code, and the indices that it moves."""

    def __init__(self) -> None:
        self.gauges: list[Gauge] = []
        self.nominals: list[int] = []
        self.fresh = False
        self.fresh_until = 0.0

    def set_fresh(self, fresh: bool) -> None:
        self.fresh = fresh
        for gauge, nominal in zip(self.gauges, self.nominals, strict=True):
            gauge.fresh_nominal += nominal if fresh else -nominal


class Board:
    def __init__(self, valuation: Valuation, closed: bool, fresh_seconds: float) -> None:
        self.valuation = valuation
        self._closed = closed
        self._fresh_seconds = fresh_seconds
        self._gauges: list[Gauge] = []
        self._lines: dict[str, Line] = {}
        self._expiries: list[tuple[float, str]] = []  # a heap with one entry for each fresh line
        self._next_expiry = 0.0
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
            self._refresh(line, code, at)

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
        self._refresh(line, code, at)
        if now >= self._next_expiry:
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

    def _refresh(self, line: Line, code: str, at: float) -> None:
        line.fresh_until = at + self._fresh_seconds
        if not line.fresh:
            line.set_fresh(True)
            heappush(self._expiries, (line.fresh_until, code))
            self._next_expiry = self._expiries[0][0]

    def _expire(self, now: float) -> None:
        while self._expiries and self._expiries[0][0] <= now:
            code = heappop(self._expiries)[1]
            line = self._lines[code]
            if line.fresh_until > now:  # quoted again since
                heappush(self._expiries, (line.fresh_until, code))
            else:
                line.set_fresh(False)
        self._next_expiry = self._expiries[0][0] if self._expiries else now
