"""The quotes since the last fixing, in the rounds by which they move the curve.

- A round is the latest quote of each bond over a few minutes, taken as simultaneous.
- Which quotes share a round depends on the ticks alone. A fixing keeps its rounds, so after a late mark
  its estimates are worked out again exactly as if the mark had come on time.
- Their number is bounded: past that, neighbours are merged where the least is lost.
"""

import math
import zlib
from typing import Final

import msgspec

ROUND_SECONDS: Final = 300.0
REQUOTE: Final = 0.05  # a bond that moves by more within a round shows that the market has moved on
MOST_ROUNDS: Final = 20
KEPT_ROUNDS: Final = 10


class Quoted:
    """A bond's yield, or its spread over its companion, in percent; `at` is in seconds."""

    def __init__(self, at: float, rate: float, by_spread: bool, first: float) -> None:
        self.at, self.rate, self.by_spread = at, rate, by_spread
        self.first = first  # the rate with which it came into the round


class Round:
    """Quotes by code, from the instant of the first."""

    def __init__(self, opened: float, quotes: dict[str, Quoted]) -> None:
        self.opened, self.quotes = opened, quotes

    def admits(self, code: str, at: float, rate: float) -> bool:
        earlier = self.quotes.get(code)
        return at < self.opened + ROUND_SECONDS and (earlier is None or abs(rate - earlier.first) <= REQUOTE)


def no_rounds() -> list[Round]:
    """The first is set aside for ticks that come after a fixing with a stamp from before it."""
    return [Round(-math.inf, {})]


def thin_out(rounds: list[Round]) -> None:
    """A round matters as long as it has some bond's last quote, whose estimate starts from it."""
    last_in = {code: one for one in rounds for code in one.quotes}

    def loss(position: int) -> float:
        one = rounds[position]
        lasts = len([code for code in one.quotes if last_in[code] is one])
        return (lasts + 0.1) * (rounds[position + 1].opened - one.opened)

    while len(rounds) > KEPT_ROUNDS:
        losses = [loss(position) for position in range(1, len(rounds) - 2)]
        position = 1 + losses.index(min(losses))
        earlier = rounds.pop(position)
        later = rounds[position]
        later.quotes = earlier.quotes | later.quotes
        for code in earlier.quotes:
            if last_in[code] is earlier:
                last_in[code] = later


def pack(rounds: list[Round], finished: bool) -> bytes:
    """Once its fixing has come, no round takes more quotes, and `first` is of no more use."""
    if len(rounds) == 1 and not rounds[0].quotes:
        return b""
    rows = [
        (
            one.opened,
            [(code, q.at, q.rate, q.by_spread, 0 if finished else q.first) for code, q in one.quotes.items()],
        )
        for one in rounds
    ]
    return zlib.compress(msgspec.msgpack.encode(rows), 1)


def unpack(packed: bytes) -> list[Round]:
    if not packed:
        return no_rounds()
    return [
        Round(opened, {row[0]: Quoted(row[1], row[2], row[3], float(row[4])) for row in rows})
        for opened, rows in msgspec.msgpack.decode(zlib.decompress(packed))
    ]
