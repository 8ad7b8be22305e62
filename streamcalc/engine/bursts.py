"""A flood of plain ticks, without the levels that the next tick would replace within the second.

A service that is sent thousands of ticks at once publishes only each index's newest level, and making the
others would be most of its work. Here such ticks enter the quote book at once, and their levels are put
off. The state, the alerts and every level that is made are just what they would have been.
"""

import math

from streamcalc.engine.composite import Composite
from streamcalc.engine.levels import Exposure, IndexStatus, LiveLevels
from streamcalc.engine.quotes.book import Entry
from streamcalc.errors import InputError
from streamcalc.messages import Output, Tick


class Move:
    """An accepted tick whose levels are still to be made."""

    def __init__(
        self, composite: Composite, live: LiveLevels, exposure: Exposure, tick: Tick, at: float
    ) -> None:
        self.composite, self.live, self.exposure, self.tick, self.at = composite, live, exposure, tick, at
        self.now, self.seq = composite.now, composite.seq
        self.shown: list[IndexStatus] | None = None  # the indices whose last level of a second it gives
        self.replaced = False  # by a later tick for its code, before any level is made


class Burst:
    """Takes the plain ticks of one batch. It leaves levels out only if it can spare over `fewest` at once."""

    def __init__(self, fewest: int) -> None:
        self._fewest = fewest
        self._moves: list[Move] = []
        self.spared = 0  # levels

    def accept(
        self, composite: Composite, entry: Entry, tick: Tick, at: float, yield_: float, out: list[Output]
    ) -> None:
        live, exposure = composite.moves_one_bond(at), entry.exposure
        if live is None:
            self.settle(out)
            composite.accept(entry, tick, at, yield_, out)
            return
        composite.enter(entry, tick, at, yield_)
        if exposure is not None:
            self._moves.append(Move(composite, live, exposure, tick, at))

    def settle(self, out: list[Output]) -> None:
        """Make the levels that were put off. It must come before anything else that the engine does."""
        if not self._moves:
            return
        moves, self._moves = self._moves, []
        spared = _choose_levels(moves)
        thinning = spared > self._fewest
        self.spared += spared if thinning else 0
        for move in moves:
            if move.composite.unvalued is not None:
                continue
            live, exposure, shown = move.live, move.exposure, move.shown
            try:
                if not thinning:
                    live.move(exposure, move.tick, move.at, move.now, move.seq, out)
                elif shown is not None:
                    live.move_showing(shown, exposure, move.tick, move.at, move.now, move.seq, out)
                else:
                    if not move.replaced:
                        live.valuation.move(move.tick)
                    live.refresh(exposure, move.at)
            except (InputError, ArithmeticError) as error:
                move.composite.lose_levels(error, out)


def _choose_levels(moves: list[Move]) -> int:
    """Marks what is shown and what is replaced, from the last move back. Returns how many levels are not."""
    for move in moves:
        move.exposure.next_quoted = -1
        for status in move.exposure.moves:
            status.next_second = math.nan
    spared, next_shown = 0, len(moves)
    for position in range(len(moves) - 1, -1, -1):
        move = moves[position]
        exposure, second = move.exposure, move.at // 1.0
        move.replaced = position < exposure.next_quoted < next_shown
        exposure.next_quoted = position
        for status in exposure.moves:
            if status.next_second == second:
                spared += 1
            else:
                status.next_second, next_shown = second, position
                move.shown = [*(move.shown or []), status]
    return spared
