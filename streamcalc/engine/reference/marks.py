"""The official marks: the market folder's, overlaid by those that were sent or restated."""

from collections.abc import Iterator
from collections.abc import Set as AbstractSet
from datetime import date

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.market import Market, pack_marks, unpack_marks
from streamcalc.messages import Mark
from streamcalc.screen.marks import REMEMBERED

LOOK_BACK_DAYS = 366
_VALUES = "yield_", "price", "spread", "ask", "bid_yield", "ask_yield"


class SentMarks(Struct):
    """Packed by day, like `Market.marks`."""

    current: dict[date, bytes] = {}
    replaced: dict[date, bytes] = {}  # so that a repeat of a corrected mark does not bring it back


class MarkBook:
    """The mark that stands for each code and fixing."""

    def __init__(self, market: Market, sent: SentMarks) -> None:
        self.market = market
        self.sent = sent
        self._last: tuple[date, dict[tuple[str, str], Mark]] | None = None

    def on(self, day: date) -> dict[tuple[str, str], Mark]:
        """By (fixing, code)."""
        if self._last is None or self._last[0] != day:  # every composite asks for the same day in turn
            marks = self.market.marks_on(day) + self.sent_on(day)
            self._last = day, {(mark.fixing, mark.code): mark for mark in marks}
        return self._last[1]

    def sent_on(self, day: date) -> list[Mark]:
        return unpack_marks(day, self.sent.current.get(day, b""))

    def days_before(self, day: date) -> list[date]:
        return sorted(other for other in self.market.marks.keys() | self.sent.current.keys() if other < day)

    def standing(self, mark: Mark) -> Mark | None:
        """The mark that this one would replace."""
        return self.on(mark.date).get((mark.fixing, mark.code))

    def recent(self, day: date, fixing: str, codes: AbstractSet[str]) -> list[Mark]:
        """The last few marks of these codes before that fixing, oldest first."""
        found: list[Mark] = []
        lacking = dict.fromkeys(codes, REMEMBERED)
        for ordinal in range(day.toordinal(), day.toordinal() - LOOK_BACK_DAYS, -1):
            for mark in self._of(date.fromordinal(ordinal), lacking.keys()):
                if mark.code in lacking and (mark.date < day or (mark.fixing, fixing) == ("noon", "close")):
                    found.append(mark)
                    lacking[mark.code] -= 1
                    if not lacking[mark.code]:
                        del lacking[mark.code]
            if not lacking:
                break
        return found[::-1]

    def _of(self, day: date, codes: AbstractSet[str]) -> list[Mark]:
        """Closes first. A day may have thousands, so for a few codes only their lines are unpacked."""
        packed = self.market.marks.get(day, b"") + self.sent.current.get(day, b"")
        if packed and len(codes) <= 5:
            names = [msgspec.json.encode(code) for code in codes]
            packed = b"".join(
                line for name in names if name in packed for line in packed.splitlines(True) if name in line
            )
        marks = {(mark.fixing, mark.code): mark for mark in unpack_marks(day, packed) if mark.code in codes}
        return [marks[key] for key in sorted(marks)]

    def was_replaced(self, mark: Mark) -> bool:
        return any(same(mark, other) for other in self._replaced_on(mark.date))

    def disputed(self) -> list[Mark]:
        """The folder's marks that came after a different one was sent. They wait for `restate`."""
        return [mark for mark in self._unlike_sent() if not self.was_replaced(mark)]

    def overruled(self) -> list[Mark]:
        """The folder's marks that a sent one has corrected."""
        return [mark for mark in self._unlike_sent() if self.was_replaced(mark)]

    def _unlike_sent(self) -> Iterator[Mark]:
        for day in sorted(self.market.marks.keys() & self.sent.current.keys()):
            sent = {(mark.fixing, mark.code): mark for mark in self.sent_on(day)}
            for mark in self.market.marks_on(day):
                if (other := sent.get((mark.fixing, mark.code))) and not agree(mark, other):
                    yield mark

    def add(self, mark: Mark) -> None:
        day, key, standing = mark.date, (mark.fixing, mark.code), self.standing(mark)
        if standing is not None:
            self.retire(standing)
            for own in self.market.marks_on(day):  # or it would be taken for a later correction
                if (own.fixing, own.code) == key and own != mark and not self.was_replaced(own):
                    self.retire(own)
        self.sent.current[day] = self.sent.current.get(day, b"") + pack_marks([mark])
        self.on(day)[key] = mark

    def retire(self, mark: Mark) -> None:
        """It has been corrected. If it was sent, the folder's shows again."""
        day = mark.date
        self.sent.replaced[day] = self.sent.replaced.get(day, b"") + pack_marks([mark])
        if day in self.sent.current:
            self.sent.current[day] = pack_marks(other for other in self.sent_on(day) if other != mark)
        self._last = None

    def revive(self, mark: Mark) -> None:
        """The folder has just given it, so it is no mere repeat of an old one."""
        if self.was_replaced(mark):
            others = (other for other in self._replaced_on(mark.date) if not same(other, mark))
            self.sent.replaced[mark.date] = pack_marks(others)

    def _replaced_on(self, day: date) -> list[Mark]:
        return unpack_marks(day, self.sent.replaced.get(day, b""))


def same(one: Mark, other: Mark | None) -> bool:
    return other is not None and replace(one, confirmed=other.confirmed) == other


def agree(one: Mark, other: Mark) -> bool:
    """The exchange's file has a price beside the yield that a feed sent, and that is no difference."""
    pairs = [(getattr(one, name), getattr(other, name)) for name in _VALUES]
    shared = [ours == theirs for ours, theirs in pairs if ours is not None and theirs is not None]
    return bool(shared) and all(shared)
