"""A small curve for the model's tests, with its covariance written out in full."""

import math
from datetime import date, timedelta

import pytest

from streamcalc.engine.model.belief import PLAIN, Belief, Quote
from streamcalc.engine.model.curve import Curve, cell
from streamcalc.engine.model.update import update
from streamcalc.pricing.bond import Bond

DAY = date(2025, 3, 10)
LEVEL, SHAPE, OWN, SPREAD, NOISE = 0.08**2, 0.039**2, 0.0055**2, 0.01**2, 0.003**2


def bond(code, days, issuer="", **terms):
    kind = "financial" if issuer else "government"
    return Bond(code, 9.0, DAY + timedelta(days), issuer=issuer, issuer_class=kind, **terms)


def curve_of(*bonds):
    return Curve({one.code: one for one in bonds}, DAY)


# Four pillars. F lies between P and Q, L follows G, which follows F, and so on.
TERMS = {"P": 700, "Q": 3000, "R": 6000, "S": 9000}
PILLARS = [bond(code, days) for code, days in TERMS.items()]
FOLLOWERS = [
    bond("F", 1500, "Bank"),
    bond("G", 1600, "Bank", companion="F"),
    bond("H", 3000, "Mine", companion="Q"),
    bond("K", 5000, "Bank"),
    bond("T", 3100, companion="Q"),
    bond("L", 1700, "Bank", companion="G"),
    bond("J", 800, "Mine", companion="P"),
]
CURVE = curve_of(*PILLARS, *FOLLOWERS)
N = {point.code: point.number for point in CURVE.points}
CODES = list(N)


def place(days):
    return 1 - math.exp(-days / 3652.5)


def _loadings():
    """Each bond's error as a sum of the pillars' errors and the followers' own."""
    loads = {code: {code: 1.0} for code in TERMS}
    for code, days, left, right in ("F", 1500, "P", "Q"), ("K", 5000, "Q", "R"):
        share = (place(days) - place(TERMS[left])) / (place(TERMS[right]) - place(TERMS[left]))
        loads[code] = {left: 1 - share, right: share, code: 1.0}
    for code, lead in "GF", "HQ", "TQ", "LG", "JP":
        loads[code] = loads[lead] | {code: 1.0}
    return loads


def dense(level=LEVEL, shape=SHAPE, own=OWN, spread=SPREAD):
    """By pair of codes. The defaults are one usual day's."""

    def part(one, other):
        if one not in TERMS or other not in TERMS:
            return spread * (one == other)
        apart = math.sqrt(3) * abs(place(TERMS[one]) - place(TERMS[other])) / 0.35
        return level + shape * (1 + apart) * math.exp(-apart) + own * (one == other)

    loads = _loadings()
    return {
        (a, b): sum(x * y * part(i, j) for i, x in loads[a].items() for j, y in loads[b].items())
        for a in loads
        for b in loads
    }


def observed(matrix, code, noise):
    """The textbook step: each bond's gain, and the new covariance."""
    gains = {one: matrix[one, code] / (matrix[code, code] + noise) for one in N}
    return gains, {(a, b): value - gains[a] * matrix[code, b] for (a, b), value in matrix.items()}


def close(value):
    return pytest.approx(value, rel=1e-8, abs=1e-12)


def variance(belief, code):
    """A bond's error is its lead's, times how far it relies on that, and its own."""
    point = belief.curve.by_code[code]
    lead = belief.lead_variance(point) if point.companion < 0 else variance(belief, CODES[point.companion])
    return belief.relies[point.number] ** 2 * lead + belief.own[point.number]


def check_covariance(belief, matrix):
    for row, a in enumerate(TERMS):
        assert [belief.covariance[cell(row, n)] for n in range(4)] == close([matrix[a, b] for b in TERMS])
    assert [variance(belief, code) for code in N] == close([matrix[code, code] for code in N])


def fixed(curve=CURVE, unknown=(), yields=None, instant=0.0, **fields):
    """Just after marks for every bond, which are 10 unless they are given."""
    belief = Belief(curve)
    for point in curve.points:
        if point.code not in unknown:
            belief.yields[point.number] = belief.opening[point.number] = (yields or {}).get(point.code, 10.0)
            belief.heard[point.number] = instant
    for name, value in ({"at": instant, "fixed_at": instant} | fields).items():
        setattr(belief, name, value)
    return belief


def widened(belief, level, shape=0.0, days=0.0):
    belief = Belief(belief.curve, belief)
    belief.widen(level, shape, days)
    return belief


def quote(code, value, at=1.0, trust=PLAIN, source="", width=0.0, spread=False):
    return Quote(CURVE.by_code[code], value, spread, source, at, width, trust)


class Feed:
    """A belief that takes groups a second apart, with no trading time between them unless it is given."""

    def __init__(self, belief=None, held=""):
        self.belief, self.held = belief or fixed(), {N[code] for code in held}

    def take(self, *quotes, days=0.0, after=1.0, trust=PLAIN, source="", **values):
        """The verdicts by code, as words. They include those of earlier quotes that now count."""
        at = self.belief.at + after
        group = [*quotes, *(quote(code, value, at, trust, source) for code, value in values.items())]
        self.belief = update(self.belief, group, at, days, self.held)
        said = {one.point.code: ("no news", "waits", "counts")[one.verdict] for one in group}
        said |= {one.point.code: "counts" for one in self.belief.borne_out}
        return {
            code: "alone" if word == "counts" and self.lone(code) else word for code, word in said.items()
        }

    def then(self, *quotes, **more):
        self.take(*quotes, **more)
        return self

    def __getitem__(self, code):
        return self.belief.yields[N[code]]

    def lone(self, code):
        return self.belief.lone[N[code]]

    def sent(self, code):
        return self.belief.sent[N[code]]

    def doubts(self):
        """By code, whether it counts for its own bond and whether it may yet be the market's move."""
        doubts = self.belief.doubts.items()
        return {CODES[n]: (bool(self.belief.lone[n]), self.belief.is_witness(one)) for n, one in doubts}
