"""The official marks: the market folder's, overlaid by those that were sent or restated."""

from datetime import date

from msgspec import Struct

from streamcalc.market import Market, pack_marks, unpack_marks
from streamcalc.messages import Mark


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

    def was_replaced(self, mark: Mark) -> bool:
        return mark in unpack_marks(mark.date, self.sent.replaced.get(mark.date, b""))

    def add(self, mark: Mark) -> None:
        day, standing = mark.date, self.standing(mark)
        if standing is not None:
            self.sent.replaced[day] = self.sent.replaced.get(day, b"") + pack_marks([standing])
            self.forget(standing)
        self.sent.current[day] = self.sent.current.get(day, b"") + pack_marks([mark])
        self.on(day)[mark.fixing, mark.code] = mark

    def forget(self, mark: Mark) -> None:
        """Drop a sent mark, so that the folder's shows again."""
        self.sent.current[mark.date] = pack_marks(other for other in self.sent_on(mark.date) if other != mark)
        self._last = None
