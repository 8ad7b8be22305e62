"""Each bond's yield from its own last quote, plus the move since of its companion or the curve (ours).

- It starts from the yields of the last fixing, and takes the rounds since in turn. Nothing else counts.
- In a round, each quoted government bond differs by some move from its estimate. Those moves, less any
  that the others contradict, are spread along the curve.
- A bond is valued at its own quote while that is recent, unless the market has since plainly moved.
"""

import math
from collections.abc import Callable, Mapping
from datetime import date
from typing import Final

from streamcalc.engine.estimates.curve import (
    KINK,
    LONE_MOVE,
    ONLY_WORD,
    agree,
    between,
    contradicted,
    median,
    moves_curve,
    place,
)
from streamcalc.engine.estimates.rounds import ROUND_SECONDS, Quoted, Round
from streamcalc.pricing.bond import Bond

SAME_SNAPSHOT_SECONDS: Final = 5.0
PLAIN_MOVE: Final = 0.1  # when two bonds agree on as much, a quote from before it is no longer recent
FORGOTTEN_SECONDS: Final = 14 * 86400.0  # against a quote this much older than the others, a move is no news


class Start:
    """A bond at the last fixing. Its yields are NaN if it had none."""

    def __init__(self, valued: float, quoted: float, at: float, estimated: bool) -> None:
        self.valued, self.quoted, self.at, self.estimated = valued, quoted, at, estimated


class Follower:
    """One bond. Its estimate is `offset`, plus all the move so far of what it follows, plus `lone_move`."""

    def __init__(self, code: str, start: Start) -> None:
        self.code = code
        self.offset: float = start.valued
        self.first_offset: float = start.valued
        self.own: float = start.quoted  # its last quote before the open round
        self.at: float = start.at
        self.carried: bool = start.estimated  # it came from the last fixing as an estimate
        self.forgotten = False  # its next quote is to say nothing of the curve
        self.by_spread = False
        self.round = -1
        self.quoted: Quoted | None = None  # in the open round
        self.companion: Follower | None = None
        self.on_curve = False  # it is one of the bonds that move the curve
        self.left = self.right = 0  # those on either side of it
        self.weight = 0.0
        self.lone_move = 0.0  # a move of its own that the curve did not take, in the closed rounds
        self.open_lone_move = 0.0  # the same, counting the open round
        self.lead = 0.0  # off the curve: how far its quotes have run ahead since the curve's last word


class Estimates:
    """The yields of bonds of one type and currency."""

    def __init__(
        self,
        bonds: Mapping[str, Bond],
        day: date,
        start: Callable[[str], Start],
        ticking: Callable[[date], set[str]],
    ) -> None:
        """`ticking` gives the codes that ticked in the week before a day."""
        self._bonds, self._day, self._start, self._ticking = bonds, day, start, ticking
        self._followers: dict[str, Follower] = {}
        ordered = sorted([(place(bond, day), code) for code, bond in bonds.items() if moves_curve(bond, day)])
        self._places: list[float] = [pair[0] for pair in ordered]
        self.curve: list[Follower] = []
        for position, pair in enumerate(ordered):
            bond = self._followers[pair[1]] = Follower(pair[1], start(pair[1]))
            bond.on_curve, bond.left, bond.right = True, position, position
            self.curve.append(bond)
        newest = max([bond.at for bond in self.curve], default=-math.inf)
        for bond in self.curve:
            bond.forgotten = bond.at < newest - FORGOTTEN_SECONDS
        # Each has a value for the closed rounds, and one that counts the open round too.
        self._closed_moves: list[float] = [0.0] * len(ordered)  # the curve's, at each of its bonds
        self._moves: list[float] = list(self._closed_moves)
        self._closed_news = self._news = -1  # the last round that had word of the curve
        self._closed_shift = self._shift = -1  # the last with a plain move
        self._round = 0
        self._opened = self._newest = -math.inf
        self._quoted: list[Follower] = []
        self._leading: list[Follower] = []

    def covers(self, code: str) -> bool:
        return code in self._bonds

    def follower(self, code: str) -> Follower:
        bond = self._followers.get(code)
        if bond is None:
            terms = self._bonds[code]
            bond = Follower(code, self._start(code))
            if terms.companion in self._bonds:
                bond.companion = self.follower(terms.companion)
            elif self._places:
                bond.left, bond.right, bond.weight = between(self._places, place(terms, self._day))
            self._followers[code] = bond
        return bond

    def take(self, one: Round) -> None:
        """A whole round, which is then the open one."""
        self.open(one.opened)
        for code, quoted in one.quotes.items():
            if code in self._bonds:
                self._note(code, quoted)
        self._move_curve()

    def open(self, at: float) -> None:
        """Close the open round, and open the next."""
        yields = [self._estimate(bond) for bond in self._quoted]
        offsets = [
            yields[k] - self._followed(bond) - bond.open_lone_move for k, bond in enumerate(self._quoted)
        ]
        if self._leading and self._news == self._round:
            self._end_leads()
        for bond in self.curve:
            bond.lone_move = bond.open_lone_move
        for k, bond in enumerate(self._quoted):
            if not bond.on_curve and not bond.by_spread and abs(offsets[k] - bond.offset) > LONE_MOVE:
                bond.lead += offsets[k] - bond.offset
                self._leading += [] if bond in self._leading else [bond]
            bond.own, bond.offset, bond.quoted, bond.forgotten = yields[k], offsets[k], None, False
            if math.isnan(bond.first_offset):
                bond.first_offset = bond.offset
        self._closed_moves, self._closed_news, self._closed_shift = list(self._moves), self._news, self._shift
        self._quoted, self._opened = [], at
        self._round += 1

    def add(self, code: str, quoted: Quoted) -> None:
        """One more quote for the open round."""
        if self._note(code, quoted).on_curve:
            self._move_curve()

    def is_estimated(self, bond: Follower) -> bool:
        if bond.quoted is not None or math.isnan(bond.offset) or not self._has_news(bond):
            return bond.carried
        recent = bond.round >= max(self._shift, 0) and bond.at > self._newest - ROUND_SECONDS
        return not recent

    def yield_of(self, bond: Follower) -> float:
        """NaN if it has never been quoted."""
        if bond.quoted is None and bond.round >= 0 and not bond.by_spread and not self.is_estimated(bond):
            return bond.own
        return self._estimate(bond)

    def _note(self, code: str, quoted: Quoted) -> Follower:
        bond = self.follower(code)
        if quoted.at >= bond.at:
            if bond.quoted is None:
                self._quoted.append(bond)
            bond.quoted, bond.at, bond.by_spread = quoted, quoted.at, quoted.by_spread
            bond.round, bond.carried = self._round, False
            self._newest = max(self._newest, quoted.at)
        return bond

    def _estimate(self, bond: Follower) -> float:
        quoted, companion = bond.quoted, bond.companion
        if quoted is None:
            estimate = bond.offset + self._followed(bond) + bond.open_lone_move
            # A bond that was first into a crash does not make it again when the curve catches up.
            since = estimate - bond.own
            return bond.own if abs(since) > ONLY_WORD and agree(bond.lead, since) else estimate
        if not quoted.by_spread or companion is None:
            return quoted.rate
        return self.yield_of(companion) - companion.open_lone_move + quoted.rate

    def _end_leads(self) -> None:
        waiting = [bond for bond in self._leading if bond.quoted is None]
        offsets = [self._estimate(bond) - self._followed(bond) for bond in waiting]
        for k, bond in enumerate(waiting):
            bond.offset = offsets[k]
        for bond in self._leading:
            bond.lead = 0.0
        self._leading = []

    def _followed(self, bond: Follower) -> float:
        companion = bond.companion
        if companion is None:
            if not self._moves:
                return 0.0
            left = self._moves[bond.left]
            return left + (self._moves[bond.right] - left) * bond.weight
        if companion.on_curve or math.isnan(companion.first_offset):
            return self._followed(companion)
        return self._estimate(companion) - companion.first_offset

    def _has_news(self, bond: Follower) -> bool:
        """Whether what it follows has been quoted since it was itself."""
        companion = bond.companion
        while companion is not None:
            if companion.round > bond.round and not companion.on_curve:
                return True
            companion = companion.companion
        return self._news > bond.round

    def _move_curve(self) -> None:
        closed = self._closed_moves
        self._news, self._shift = self._closed_news, self._closed_shift
        moves: dict[int, float] = {}  # by position on the curve
        for k, bond in enumerate(self.curve):
            bond.open_lone_move = bond.lone_move
            if bond.quoted is not None and not math.isnan(bond.offset) and not bond.forgotten:
                moves[k], bond.open_lone_move = bond.quoted.rate - bond.offset - closed[k], 0.0
        self._drop_unchanged(moves)
        if moves:
            self._add_earlier_moves(moves)
            self._drop_contradicted(moves)
        if not moves:
            self._moves = list(closed)
            return
        self._news, found = self._round, list(moves.values())
        if len(found) > 1 and min(found) * max(found) > 0.0 and abs(median(found)) >= PLAIN_MOVE:
            self._shift = self._round
        else:  # a snapshot that began in the round before holds its part of the curve still
            for k, bond in enumerate(self.curve):
                if bond.quoted is None and bond.at >= self._opened - SAME_SNAPSHOT_SECONDS:
                    moves.setdefault(k, 0.0)
        known = sorted(moves)
        following = 0
        for k, at in enumerate(self._places):
            while following < len(known) and known[following] < k:
                following += 1
            left, right = known[max(following - 1, 0)], known[min(following, len(known) - 1)]
            width = self._places[right] - self._places[left]
            weight = 1.0 if right == k or width == 0.0 else (at - self._places[left]) / width
            self._moves[k] = closed[k] + moves[left] * (1.0 - weight) + moves[right] * weight
            bond = self.curve[k]
            if bond.open_lone_move and bond.quoted is not None:
                bond.open_lone_move = bond.quoted.rate - bond.offset - self._moves[k]

    def _drop_unchanged(self, moves: dict[int, float]) -> None:
        """Old yields that are only sent again do not take back what the market has done since."""
        for k, move in moves.items():
            quoted = self.curve[k].quoted
            if quoted is None or quoted.rate != self.curve[k].own or abs(move) <= PLAIN_MOVE:
                return
        for k in list(moves):
            self.curve[k].open_lone_move = moves.pop(k)

    def _add_earlier_moves(self, moves: dict[int, float]) -> None:
        """A move that stood alone counts once others make it too: one will do, if none has denied it."""
        usual, several = median(list(moves.values())), len(moves) > 1
        for k, bond in enumerate(self.curve):
            undenied = several or self._closed_news < bond.round
            if undenied and bond.quoted is None and agree(bond.lone_move, usual):
                moves[k], bond.open_lone_move = bond.lone_move, 0.0

    def _drop_contradicted(self, moves: dict[int, float]) -> None:
        had_others = len(moves) > 1
        while len(moves) > 1:
            known = sorted(moves)
            odd = contradicted([self._places[k] for k in known], [moves[k] for k in known])
            if odd < 0:
                return
            self.curve[known[odd]].open_lone_move = moves.pop(known[odd])
        for k in list(moves):
            if abs(moves[k]) > KINK and not had_others and not self._is_believed(self.curve[k], moves[k]):
                self.curve[k].open_lone_move = moves.pop(k)

    def _is_believed(self, bond: Follower, move: float) -> bool:
        """The only move of its round."""
        others = [other for other in self.curve if other is not bond]
        if any(other.round >= 0 and other.at > bond.at - ROUND_SECONDS for other in others):
            return False
        if abs(move) <= LONE_MOVE + 1e-9:
            return True
        ticking = self._ticking(self._day)
        if any(other.round >= 0 or other.code in ticking for other in others):
            return False
        # On a feed of one bond, nothing but its own next quote can bear it out.
        again = agree(move, bond.lone_move) and abs(move - bond.lone_move) > 1e-9
        return abs(move) <= (2.0 * ONLY_WORD if again else ONLY_WORD)
