"""Marks that move so far that a tick would be held. A mark never is."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from streamcalc.market import Market
from streamcalc.messages import Mark


class Jump(NamedTuple):
    """A yield or price on two days."""

    code: str
    since: date
    old: float
    day: date
    new: float

    def __str__(self) -> str:
        return f"{self.code} jumps from {self.old:g} on {self.since} to {self.new:g} on {self.day}"


def jumps(market: Market) -> Iterator[Jump]:
    latest: dict[str, Mark] = {}
    limits = market.settings
    for day in market.marks:
        for mark in sorted(market.marks_on(day), key=lambda mark: mark.fixing == "close"):
            before, latest[mark.code] = latest.get(mark.code, mark), mark
            if mark.yield_ is not None and before.yield_ is not None:
                old, new = before.yield_, mark.yield_
                far = abs(new - old) * 100 > limits.jump_limit_bp
            else:
                old, new = before.price or 0.0, mark.price or 0.0
                far = bool(old and new) and abs(new / old - 1) * 100 > limits.price_jump_percent
            if far and (day - before.date).days <= 7:
                yield Jump(mark.code, before.date, old, day, new)
