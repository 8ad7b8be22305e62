"""A composite's levels between two timed events: a valuation, with status and freshness on top."""

import math
from collections.abc import Mapping
from collections.abc import Set as AbstractSet
from datetime import datetime
from typing import Final

from streamcalc.indices.contract import Valuation
from streamcalc.messages import Level, Output, Tick

NOMINAL_UNIT: Final = 1e6  # nominals are counted in whole rand, so that their sums are exact


def share(nominals: Mapping[str, float], codes: AbstractSet[str]) -> float:
    """Of an index's nominal, counted as its live levels count it."""
    whole = sum([int(nominal * NOMINAL_UNIT) for nominal in nominals.values()])
    part = sum([int(nominal * NOMINAL_UNIT) for code, nominal in nominals.items() if code in codes])
    return float(part) / float(whole) if whole else 0.0


class IndexStatus:
    """What decides one index's status and freshness."""

    def __init__(self, index: str, total_return: float | None) -> None:
        self.index = index
        self.total_return = total_return
        self.nominal = 0
        self.fresh_nominal = 0
        self.fresh: float | None = None  # its share, kept until that changes
        self.estimated_nominal = 0
        self.held = 0
        self.moved = False  # by the tick in hand
        self.next_second = math.nan  # in a burst, that of the next tick to move it


class Exposure:
    """One code, and the indices that it moves. Those with a fresh quote are linked in a ring."""

    def __init__(self, moves: list[IndexStatus], holders: list[IndexStatus], nominal: int) -> None:
        self.moves = moves
        self.holders = holders  # those of them that hold its nominal, and are not merely owed its coupon
        self.nominal = nominal
        self.estimated = False
        self.derived = math.nan  # the yield that it is valued at, unless that is its own quote's
        self.fresh = False
        self.fresh_until = math.inf
        self.next_quoted = -1  # in a burst, the position of its next tick
        self.older: Exposure = self
        self.newer: Exposure = self

    def set_fresh(self, fresh: bool) -> None:
        self.fresh = fresh
        for status in self.holders:
            status.fresh_nominal += self.nominal if fresh else -self.nominal
            status.fresh = None

    def set_estimated(self, estimated: bool) -> None:
        if estimated != self.estimated:
            self.estimated = estimated
            for status in self.holders:
                status.estimated_nominal += self.nominal if estimated else -self.nominal

    def hold(self, change: int) -> None:
        for status in self.moves:
            status.held += change

    def unlink(self) -> None:
        self.older.newer = self.newer
        self.newer.older = self.older


class LiveLevels:
    """Turns each accepted quote into the levels of the indices that it moves."""

    def __init__(
        self, valuation: Valuation, closed: bool, fresh_seconds: float, estimating: bool, problem: str | None
    ) -> None:
        self._estimating, self._problem = estimating, problem
        self.valuation = valuation
        self._closed = closed
        self._fresh_seconds = fresh_seconds
        # It never expires; from it, `newer` is the oldest quote and `older` the newest.
        self._ring = Exposure([], [], 0)
        nominals = valuation.exposures()
        self._statuses = [IndexStatus(index, valuation.level(index).total_return) for index in nominals]
        moved: dict[str, list[IndexStatus]] = {}
        for status in self._statuses:
            for code in nominals[status.index]:
                moved.setdefault(code, []).append(status)
        # Codes with the same indices share one list, which then stays in the processor's cache.
        shared: dict[tuple[IndexStatus, ...], list[IndexStatus]] = {}
        self.exposures: dict[str, Exposure] = {}
        for code, moves in moved.items():
            holders = [status for status in moves if nominals[status.index][code]]
            nominal = int(nominals[holders[0].index][code] * NOMINAL_UNIT) if holders else 0
            self.exposures[code] = Exposure(
                shared.setdefault(tuple(moves), moves), shared.setdefault(tuple(holders), holders), nominal
            )
            for status in holders:
                status.nominal += nominal

    def move(
        self, exposure: Exposure, tick: Tick, at: float, now: float, seq: int, out: list[Output]
    ) -> None:
        self.valuation.move(tick)
        self.refresh(exposure, at)
        self._publish(exposure.moves, tick.ts, now, seq, out)

    def move_showing(
        self,
        shown: list[IndexStatus],
        exposure: Exposure,
        tick: Tick,
        at: float,
        now: float,
        seq: int,
        out: list[Output],
    ) -> None:
        """As `move`, but for some of its indices, and after ticks that gave no levels."""
        for status in shown:
            status.total_return = self.valuation.level(status.index).total_return
        self.valuation.move(tick)
        self.refresh(exposure, at)
        self._publish(shown, tick.ts, now, seq, out)

    def reprice(self, exposure: Exposure, quote: Tick) -> None:
        """One of several bonds that a tick moves; `publish_repriced` follows."""
        self.valuation.move(quote)
        for status in exposure.moves:
            status.moved = True

    def publish_repriced(self, ts: datetime, now: float, seq: int, out: list[Output]) -> None:
        moved = [status for status in self._statuses if status.moved]
        for status in moved:
            status.moved = False
        self._publish(moved, ts, now, seq, out)

    def _publish(
        self, moved: list[IndexStatus], ts: datetime, now: float, seq: int, out: list[Output]
    ) -> None:
        valuation = self.valuation
        self._expire(now)
        closed = self._closed or not valuation.is_open(ts)
        for status in moved:
            level = valuation.level(status.index, ts, seq)
            total_return = level.total_return
            self._qualify(level, status, closed, total_return != status.total_return)
            status.total_return = total_return
            out.append(level)

    def levels(self, ts: datetime, now: float, seq: int, exposure: Exposure | None = None) -> list[Level]:
        """With no tick: of every index, or of those that an exposure moves."""
        self._expire(now)
        closed = self._closed or not self.valuation.is_open(ts)
        levels = []
        for status in self._statuses if exposure is None else exposure.moves:
            levels.append(self.valuation.level(status.index, ts, seq))
            self._qualify(levels[-1], status, closed, status.fresh_nominal > 0)
        return levels

    def _qualify(self, level: Level, status: IndexStatus, closed: bool, moving: bool) -> None:
        level.status = (
            "held" if status.held else "closed" if closed else "streaming" if moving else "unchanged"
        )
        if status.fresh is None and status.nominal:
            status.fresh = float(status.fresh_nominal) / float(status.nominal)
        level.fresh = status.fresh
        if self._estimating:
            level.estimated = float(status.estimated_nominal) / float(status.nominal or 1)
        if self._problem is not None:
            level.problem, level.status = self._problem, "closed" if closed else "held"

    def refresh(self, exposure: Exposure, at: float) -> None:
        if exposure.fresh:
            exposure.unlink()
        else:
            exposure.set_fresh(True)
        exposure.fresh_until = at + self._fresh_seconds
        older = self._ring.older
        while older is not self._ring and older.fresh_until > exposure.fresh_until:  # a tick that came late
            older = older.older
        exposure.older, exposure.newer = older, older.newer
        older.newer.older = exposure
        older.newer = exposure

    def _expire(self, now: float) -> None:
        while self._ring.newer.fresh_until <= now:
            oldest = self._ring.newer
            oldest.unlink()
            oldest.set_fresh(False)
