"""A belief as it is stored. It is kept by code, so that it can be laid on another day's curve."""

import zlib
from typing import Any, Final

from librt.vecs import vec
from msgspec import msgpack

from streamcalc.engine.model.belief import Belief, Quote
from streamcalc.engine.model.curve import Curve, Point, cell

# These names, and the order of a bond's and a quote's, are the format.
LEARNT: Final = "calm_at", "busy_since", "noise", "volatility", "run", "disputes", "bend", "echo"
_WHOLE: Final = "at", "fixed_at", "days", "unproven", *LEARNT
_BOND: Final = "yields", "relies", "own", "heard", "sway", "lone", "opening"
_QUOTE: Final = "value", "by_spread", "source", "at", "width", "trust", "verdict", "since", "noise"


def pack(belief: Belief) -> bytes:
    columns, bonds = [getattr(belief, name) for name in _BOND], {}
    for n, point in enumerate(belief.curve.points):
        quotes = [belief.doubts.get(n), *belief.sent[n]]
        stored = [quote and [getattr(quote, name) for name in _QUOTE] for quote in quotes]
        bonds[point.code] = [column[n] for column in columns], *stored
    figures = {name: getattr(belief, name) for name in _WHOLE}
    unjumped = belief.unjumped and pack(belief.unjumped)
    whole = figures, belief.curve.pillars, list(belief.covariance), bonds, unjumped
    return zlib.compress(msgpack.encode(whole), 1)


def unpack(packed: bytes, curve: Curve) -> Belief:
    """A bond that has become a pillar takes its covariances from the nearest that was one."""
    belief = Belief(curve)
    if packed:
        figures, pillars, covariance, bonds, unjumped = msgpack.decode(zlib.decompress(packed))
        for name, value in figures.items():
            setattr(belief, name, value)
        rows = [min([(abs(one - term), n) for n, one in enumerate(pillars)])[1] for term in curve.pillars]
        belief.covariance = vec[float](
            [covariance[cell(a, b)] for n, a in enumerate(rows) for b in rows[: n + 1]]
        )
        belief.unjumped = unjumped and unpack(unjumped, curve)
        for point in [point for point in curve.points if point.code in bonds]:
            values, doubt, *sent = bonds[point.code]
            for name, value in zip(_BOND, values, strict=True):
                getattr(belief, name)[point.number] = value
            belief.sent[point.number] = _quotes(point, sent)
            belief.doubts |= {one.bond: one for one in _quotes(point, [doubt] if doubt else [])}
    return belief


def _quotes(point: Point, stored: list[Any]) -> list[Quote]:
    quotes = [Quote(point, *values[:6]) for values in stored]
    for quote, values in zip(quotes, stored, strict=True):
        quote.verdict, quote.since, quote.noise = values[6:]
    return [quote for quote in quotes if point.companion >= 0 or not quote.by_spread]
