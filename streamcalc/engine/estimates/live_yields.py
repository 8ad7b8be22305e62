"""A composite's estimates between two fixings, kept up to date tick by tick."""

import math
from collections.abc import Callable
from datetime import date

from streamcalc.engine.estimates.followers import Estimates, Follower
from streamcalc.engine.estimates.rounds import MOST_ROUNDS, Round, no_rounds, pack, thin_out
from streamcalc.engine.estimates.yields import Derived
from streamcalc.engine.fixings.checkpoints import FixingHistory
from streamcalc.engine.timetable import is_close, slot_day
from streamcalc.indices.contract import Quotes
from streamcalc.messages import Tick


class LiveYields:
    """Always equal to what the last fixing and the rounds since would give afresh."""

    def __init__(self, history: FixingHistory, estimating: bool, quotes: Callable[[], Quotes]) -> None:
        self._history, self._yields, self._quotes = history, history.inputs.yields, quotes
        self.estimating = estimating
        self.by_spread: Callable[[Tick], bool] = history.inputs.yields.by_spread
        self.at_yield: Callable[[Tick, date, float], Tick] = history.calculator.at_yield
        self.rounds: list[Round] = no_rounds()
        self._fixed_at = -math.inf
        self._estimates: Estimates | None = None

    def restart(self) -> None:
        """The last fixing is another, or has changed."""
        self._estimates = None
        if last := self._history.through:
            kind = "close" if is_close(last) else "noon"
            self._fixed_at = self._history.inputs.instant(slot_day(last), kind).timestamp()

    def hand_over(self) -> bytes | None:
        """The rounds, packed for a fixing."""
        rounds, self.rounds = self.rounds, no_rounds()
        return pack(rounds, finished=True) if self.estimating else None

    def store(self) -> bytes | None:
        return pack(self.rounds, finished=False) if self.estimating else None

    def estimates(self) -> Estimates | None:
        if self._estimates is None and self.estimating and self._yields.bonds:
            inputs = self._history.inputs
            self._estimates = self._yields.estimates(inputs.quotes, inputs.derived, self._day(), self.rounds)
        return self._estimates

    def ticking(self) -> set[str]:
        """The codes that ticked in the last week, before today."""
        return self._history.inputs.ticking(self._day())

    def _day(self) -> date:
        history = self._history
        return slot_day(history.through + 1) if history.through else history.calculator.start

    def add(self, tick: Tick, at: float) -> None:
        quoted = self._yields.quoted(tick, at) if self.estimating else None
        if quoted is None:
            return
        rounds, code, estimates = self.rounds, tick.code, self._estimates
        if at <= self._fixed_at:
            rounds[0].quotes[code], self._estimates = quoted, None
            return
        if not rounds[-1].admits(code, at, quoted.rate):
            rounds.append(Round(at, {}))
            if estimates is not None:
                estimates.open(at)
        if (earlier := rounds[-1].quotes.get(code)) is not None:
            quoted.first = earlier.first
        rounds[-1].quotes[code] = quoted
        if len(rounds) > MOST_ROUNDS:
            thin_out(rounds)
            self._estimates = None
        elif estimates is not None:
            estimates.add(code, quoted)

    def newly_alone(self, tick: Tick, at: float) -> list[Follower]:
        """Adds a tick. Returns the government bonds whose moves the curve has just begun to leave out."""
        before = self.estimates()
        alone = [bond.code for bond in before.curve if bond.open_lone_move] if before is not None else []
        self.add(tick, at)
        after = self.estimates()
        if after is None:
            return []
        return [bond for bond in after.curve if bond.open_lone_move and bond.code not in alone]

    def follower(self, code: str) -> Follower | None:
        estimates = self.estimates()
        return estimates.follower(code) if estimates is not None and code in self._yields.bonds else None

    def estimate(self, follower: Follower) -> float:
        estimates = self.estimates()
        return math.nan if estimates is None else estimates.yield_of(follower)

    def companion_yield(self, code: str) -> float:
        companion = self._yields.bonds[code].companion
        if (follower := self.follower(companion)) is not None:
            return self.estimate(follower)
        quotes = self._quotes()
        return self._yields.yield_of(quotes.get(companion), quotes)

    def derived(self) -> Derived:
        return self._yields.derive(self._quotes(), self.estimates(), frozenset())
