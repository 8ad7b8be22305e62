"""A composite's levels between two timed events: a valuation, with status, freshness and a band on top."""

import math
from collections.abc import Callable, Mapping
from collections.abc import Set as AbstractSet
from datetime import datetime
from typing import Final

from streamcalc.engine.model.band import Band
from streamcalc.engine.model.belief import Belief
from streamcalc.indices.contract import Valuation
from streamcalc.indices.reading import ESTIMATED, FRESH, UNCERTAINTY, Reading
from streamcalc.indices.repricer import Repricer
from streamcalc.messages import Level, Output

NOMINAL_UNIT: Final = 1e6  # nominals are counted in whole rand, so that their sums are exact


def share(nominals: Mapping[str, float], codes: AbstractSet[str]) -> float:
    """Of an index's nominal, counted as its live levels count it."""
    whole = sum([int(nominal * NOMINAL_UNIT) for nominal in nominals.values()])
    part = sum([int(nominal * NOMINAL_UNIT) for code, nominal in nominals.items() if code in codes])
    return float(part) / float(whole) if whole else 0.0


class Thinning:
    """Lets a batch make only each index's last level of each second, if that saves over `fewest` levels.

    The state, the alerts and every level that is made are just what they would have been.
    """

    def __init__(self, fewest: int) -> None:
        self.fewest = fewest
        self.spared = 0  # levels


class Printer:
    """Takes the levels of ticks as they are made, for a caller who only wants their text."""

    def take(self, reading: Reading, out: list[Output]) -> None:
        """The level's place is after all that is now in `out`."""
        raise NotImplementedError


class IndexStatus:
    """What one index's reading rests on."""

    def __init__(self, index: str) -> None:
        self.index = index
        self.reading = Reading(index)
        self.nominal = 0
        self.fresh_nominal = 0
        self.estimated_nominal = 0
        self.held = 0
        self.band: Band | None = None
        self.lacks: str | None = None  # what it needs before it can have a level
        # The level that it is owed: its stamp, its number, and whether a quote has changed for it.
        self.owed: datetime | None = None
        self.seq = -1
        self.moved = False


class Exposure:
    """One code, and the indices that it moves. Those with a fresh quote are linked in a ring."""

    def __init__(self, moves: list[IndexStatus], holders: list[IndexStatus], nominal: int) -> None:
        self.moves = moves
        self.holders = holders  # those of them that hold its nominal, and are not merely owed its coupon
        self.nominal = nominal
        self.repricer: Repricer | None = None
        self.estimated = False
        self.held = False
        self.unpriced = False
        self.derived = math.nan  # the yield that it is valued at, unless that is its own quote's
        self.fresh = False
        self.fresh_until = math.inf
        self.older: Exposure = self
        self.newer: Exposure = self

    def set_fresh(self, fresh: bool) -> None:
        self.fresh = fresh
        for status in self.holders:
            status.fresh_nominal += self.nominal if fresh else -self.nominal

    def set_estimated(self, estimated: bool) -> None:
        if estimated != self.estimated:
            self.estimated = estimated
            for status in self.holders:
                status.estimated_nominal += self.nominal if estimated else -self.nominal

    def set_held(self, held: bool) -> None:
        if held != self.held:
            self.held = held
            for status in self.moves:
                status.held += 1 if held else -1

    def unlink(self) -> None:
        self.older.newer = self.newer
        self.newer.older = self.older


class LiveLevels:
    """Keeps which indices are owed a level, and makes those levels when asked."""

    def __init__(
        self, valuation: Valuation, closed: bool, fresh_seconds: float, estimating: bool, problem: str | None
    ) -> None:
        self._estimating, self._problem = estimating, problem
        self.valuation = valuation
        # Bound once, as compiled code would look them up at every call.
        self._measure: Callable[[Reading], Reading] = valuation.measure
        self._is_open: Callable[[datetime], bool] = valuation.is_open
        self._closed = closed
        self._fresh_seconds = fresh_seconds
        self.owing = False
        self.spared = 0  # levels that a newer one has replaced before they were made
        # The head of a circular list of fresh quotes: its `newer` expires first, and its `older` last.
        self._ring = Exposure([], [], 0)
        nominals = valuation.exposures()
        self.statuses = [IndexStatus(index) for index in nominals]
        moved: dict[str, list[IndexStatus]] = {}
        for status in self.statuses:
            for code in nominals[status.index]:
                moved.setdefault(code, []).append(status)
        self.holding = [status for status in self.statuses if nominals[status.index]]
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

    def owe(self, statuses: list[IndexStatus], ts: datetime, seq: int, moved: bool) -> None:
        self.owing = True
        for status in statuses:
            if status.seq != seq:
                self.spared += status.owed is not None
                status.owed, status.seq, status.moved = ts, seq, moved
            elif moved:
                status.moved = True

    def pay(self, belief: Belief | None, printer: Printer | None, out: list[Output]) -> None:
        """Make the levels that are owed."""
        self.owing = False
        last: datetime | None = None
        closed = self._closed
        for status in self.statuses:
            ts = status.owed
            if ts is not None:
                if ts is not last:
                    last, closed = ts, self._closed or not self._is_open(ts)
                status.owed = None
                reading = self._read(status, ts, status.seq, closed, status.moved, belief)
                if printer is None:
                    out.append(reading.level())
                else:
                    printer.take(reading, out)

    def levels(self, ts: datetime, now: float, seq: int, belief: Belief | None) -> list[Level]:
        """Of every index, with no tick."""
        self.expire(now)
        closed = self._closed or not self._is_open(ts)
        return [
            self._read(one, ts, seq, closed, one.fresh_nominal > 0, belief).level() for one in self.statuses
        ]

    def _read(
        self,
        status: IndexStatus,
        ts: datetime,
        seq: int,
        closed: bool,
        moving: bool,
        belief: Belief | None,
    ) -> Reading:
        if status.lacks is not None:
            blank = Reading(status.index)
            blank.ts, blank.seq, blank.problem = ts, seq, status.lacks
            blank.status = "closed" if closed else "held"
            return blank
        reading = status.reading
        reading.ts, reading.seq, reading.problem = ts, seq, self._problem
        held = status.held > 0 if self._problem is None else not closed
        reading.status = "held" if held else "closed" if closed else "streaming" if moving else "unchanged"
        figures = self._measure(reading).figures
        if status.nominal:
            figures[FRESH] = float(status.fresh_nominal) / float(status.nominal)
        if self._estimating:
            figures[ESTIMATED] = float(status.estimated_nominal) / float(status.nominal or 1)
            if belief is not None and status.band is not None:
                figures[UNCERTAINTY] = figures[0] * status.band.half_width(belief)
        return reading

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

    def expires_by(self, now: float) -> bool:
        return self._ring.newer.fresh_until <= now

    def expire(self, now: float) -> None:
        while self._ring.newer.fresh_until <= now:
            oldest = self._ring.newer
            oldest.unlink()
            oldest.set_fresh(False)
