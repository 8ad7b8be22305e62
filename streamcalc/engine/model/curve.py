"""How bonds move together on one day. Each follows a lead: its companion, or else the curve at its term.

The curve is a line through a few government bonds, its pillars. That keeps a tick's cost linear.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from datetime import date

from librt.vecs import vec
from mypy_extensions import i64

from streamcalc.engine.model.constants import MOST_PILLARS, OWN, REACH, SHORTEST_DAYS, SPREAD
from streamcalc.pricing.bond import Bond


def cell(row: i64, column: i64) -> i64:
    """A symmetric matrix is kept as its lower triangle, row by row."""
    return (row * (row + 1) >> 1) + column if row >= column else (column * (column + 1) >> 1) + row


class Point:
    """One bond. It `speaks` if its quotes move the curve."""

    def __init__(
        self, number: int, bond: Bond, day: date, lead: "Point | None", pillars: list[float]
    ) -> None:
        self.number: i64 = number
        self.companion: i64 = -1 if lead is None else lead.number
        self.code, self.issuer, self.term = bond.code, bond.issuer or bond.code, _term(bond, day)
        self.speaks: bool = _speaks(bond, day) and (lead is None or lead.speaks)
        after = bisect_left(pillars, self.term)
        self.left: i64 = lead.left if lead else max(after - 1, 0)
        self.right: i64 = lead.right if lead else min(after, len(pillars) - 1)
        span = pillars[self.right] - pillars[self.left]
        self.weight: float = lead.weight if lead else (self.term - pillars[self.left]) / (span or math.inf)
        self.own: float = SPREAD if lead or not self.speaks else 0.0 if self.term in pillars else OWN

    def along(self, moves: vec[float]) -> float:
        """Between those of its two pillars."""
        return moves[self.left] * (1.0 - self.weight) + moves[self.right] * self.weight

    def beside(self, covariance: vec[float], pillar: i64) -> float:
        """Its lead's with that pillar."""
        left = covariance[cell(pillar, self.left)]
        return left + (covariance[cell(pillar, self.right)] - left) * self.weight if self.weight else left


class Curve:
    """The bonds that have yet to mature, numbered so that each comes after its companion."""

    def __init__(self, bonds: Mapping[str, Bond], day: date) -> None:
        bonds = {code: bond for code, bond in bonds.items() if bond.maturity > day}
        able = [bond for bond in bonds.values() if _speaks(bond, day) and bond.companion not in bonds]
        terms = sorted({_term(bond, day) for bond in able}) or [0.5]
        chosen = {n * (len(terms) - 1) // (MOST_PILLARS - 1) for n in range(MOST_PILLARS)}
        self.pillars: list[float] = [terms[n] for n in sorted(chosen)]
        # The correlation of two pillars' shapes is Matérn 3/2: smooth, but less so than a polynomial.
        gaps = [one - other for one in self.pillars for other in self.pillars if other <= one]
        apart = [math.sqrt(3.0) * gap / REACH for gap in gaps]
        self.likeness: vec[float] = vec[float]([(1.0 + one) * math.exp(-one) for one in apart])
        self.still: vec[float] = vec[float]([0.0] * len(self.pillars))  # no pillar's move
        self.by_code: dict[str, Point] = {}
        for code in sorted(bonds):
            chain = [code]
            while (lead := bonds[chain[-1]].companion) in bonds and lead not in chain:
                chain.append(lead)
            for one in [one for one in reversed(chain) if one not in self.by_code]:
                ahead = self.by_code.get(bonds[one].companion)
                self.by_code[one] = Point(len(self.by_code), bonds[one], day, ahead, self.pillars)
        self.points: list[Point] = list(self.by_code.values())


def _term(bond: Bond, day: date) -> float:
    """From 0 to 1, growing as duration does: 20 and 30 years move almost as one."""
    return 1.0 - math.exp(-(bond.maturity - day).days / 3652.5)


def _speaks(bond: Bond, day: date) -> bool:
    return bond.issuer_class == "government" and (bond.maturity - day).days >= SHORTEST_DAYS
