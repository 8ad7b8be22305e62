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

    def __init__(self, gauges: list[Gauge], holders: list[Gauge], nominal: int) -> None:
        self.gauges = gauges
        self.holders = holders  # those of them that hold its nominal, and are not merely owed its coupon
        self.nominal = nominal
        self.fresh = False
        self.fresh_until = math.inf
        self.older: Line = self
        self.newer: Line = self

    def set_fresh(self, fresh: bool) -> None:
        self.fresh = fresh
        for gauge in self.holders:
            gauge.fresh_nominal += self.nominal if fresh else -self.nominal

    def hold(self, change: int) -> None:
        for gauge in self.gauges:
            gauge.held += change

    def unlink(self) -> None:
        self.older.newer = self.newer
        self.newer.older = self.older


class Board:
    def __init__(self, valuation: Valuation, closed: bool, fresh_seconds: float) -> None:
        self.valuation = valuation
        self._closed = closed
        self._fresh_seconds = fresh_seconds
        self._ring = Line(
            [], [], 0
        )  # never expires; from it, `newer` is the oldest quote, `older` the newest
        exposures = valuation.exposures()
        self._gauges = [Gauge(index, valuation.level(index).total_return) for index in exposures]
        moved: dict[str, list[Gauge]] = {}
        for gauge in self._gauges:
            for code in exposures[gauge.index]:
                moved.setdefault(code, []).append(gauge)
        # Lines with the same indices share one list, which then stays in the processor's cache.
        shared: dict[tuple[Gauge, ...], list[Gauge]] = {}
        self.lines: dict[str, Line] = {}
        for code, gauges in moved.items():
            holders = [gauge for gauge in gauges if exposures[gauge.index][code]]
            nominal = int(exposures[holders[0].index][code] * NOMINAL_UNIT) if holders else 0
            self.lines[code] = Line(
                shared.setdefault(tuple(gauges), gauges), shared.setdefault(tuple(holders), holders), nominal
            )
            for gauge in holders:
                gauge.nominal += nominal

    def move(self, line: Line, tick: Tick, at: float, now: float, seq: int, out: list[Output]) -> None:
        valuation = self.valuation
        valuation.move(tick)
        self.refresh(line, at)
        self._expire(now)
        ts = tick.ts
        closed = self._closed or not valuation.is_open(ts)
        for gauge in line.gauges:
            level = valuation.level(gauge.index)
            total_return = level.total_return
            self._stamp(level, gauge, ts, seq, closed, total_return != gauge.total_return)
            gauge.total_return = total_return
            out.append(level)

    def levels(self, ts: datetime, now: float, seq: int, line: Line | None = None) -> list[Level]:
        """With no tick: of every index, or of those that a line moves."""
        self._expire(now)
        closed = self._closed or not self.valuation.is_open(ts)
        levels = []
        for gauge in self._gauges if line is None else line.gauges:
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

    def refresh(self, line: Line, at: float) -> None:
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
