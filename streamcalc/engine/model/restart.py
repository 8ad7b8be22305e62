"""Going on from a fixing that is new, or that late marks have changed. No tick is replayed.

Bonds that rest mostly on new quotes since the fixing keep their estimates. The others start again from the
fixing, and take their share of the move that those have made since.
"""

import math

from streamcalc.engine.model import constants as c
from streamcalc.engine.model.belief import Belief, Quote, median, scatter_of
from streamcalc.engine.model.stored import LEARNT
from streamcalc.engine.model.update import within


def restart(last: Belief, start: Belief) -> Belief:
    """`last` is the belief after the last group, and `start` that at the fixing. They share a curve."""
    same = last.fixed_at == start.fixed_at
    if same and repr(list(last.opening)) == repr(list(start.yields)):  # as text, so that NaN equals NaN
        return last
    belief, kept, error, expected = Belief(start.curve, start), list[Quote](), 0.0, 0.0
    for name in LEARNT:
        setattr(belief, name, getattr(last, name))
    for n, point in enumerate(start.curve.points):
        known, marked = not math.isnan(last.yields[n]), start.heard[n] > last.heard[n]
        if known and ((same and last.sway[n] > 0.5) or math.isnan(start.yields[n])):
            kept.append(_kept(last, n, start.yields[n] - last.opening[n]))
        if marked and point.speaks:
            belief.calm_at, belief.disputes = max(belief.calm_at, start.heard[n]), []
            if known and start.heard[n] == start.fixed_at:  # the mark shows how wrong its estimate was
                variance = last.lead_variance(point) + last.own[n] + c.NOISE
                error += min((start.yields[n] - last.yields[n]) ** 2, c.CAP * c.CAP * variance)
                expected += variance
        # A value that a mark has since borne out was not stale, so the next of it is news again.
        belief.sent[n] = [one for one in last.sent[n] if not (marked and one.value == start.yields[n])]
    belief.at, belief.days = max(last.at, start.at), last.days if same else 0.0
    _keep(belief, last, kept)
    for n in range(len(start.curve.points)):
        belief.heard[n], belief.sway[n] = max(start.heard[n], last.heard[n]), last.sway[n] * float(same)
    belief.doubts = {n: one for n, one in last.doubts.items() if one.at > start.heard[n] or belief.lone[n]}
    if expected > 0.0 and last.at >= start.fixed_at - c.LIVELY:  # the feed ran to the end, so blame the shape
        bend = last.bend * (1.0 + c.BEND_PACE * (error / expected - 1.0))
        belief.bend = within(bend, c.LEAST_BEND, c.MOST_BEND)
    return belief


def _kept(last: Belief, n: int, change: float) -> Quote:
    """The share of its estimate that rested on the fixing takes its `change`, towards its last quote."""
    words = last.sent[n][:1]
    by_spread, gaps = any(one.by_spread for one in words), [last.gap_of(one) for one in words]
    shift = 0.0 if by_spread or math.isnan(change) else median([0.0, change * (1.0 - last.sway[n]), *gaps])
    return last.as_quote(n, shift, by_spread)


def _keep(belief: Belief, last: Belief, kept: list[Quote]) -> None:
    """However far they have moved. A lone move still moves no other, and ends if the marks explain it."""
    shared = [one for one in kept if not last.lone[one.bond] and not math.isnan(belief.gap_of(one))]
    moves = [belief.gap_of(quote) for quote in shared if quote.speaks]
    belief.widen(c.LEVEL * belief.days, c.SHAPE * belief.days, belief.days)
    belief.free(median(moves), math.sqrt(max(scatter_of(moves) ** 2 - c.SHAPE * belief.days, 0.0)), 0.0)
    belief.take(shared)
    for quote in kept:
        rest, lone = belief.gap_of(quote), last.lone[quote.bond]
        belief.lone[quote.bond] = rest if abs(rest) > abs(lone) / 2.0 > 0.0 else 0.0
    belief.take(kept, True)
