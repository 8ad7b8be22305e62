"""Going on from a fixing that is new, or that late marks have changed. No tick is replayed.

Bonds that rest mostly on new quotes since the fixing keep their estimates, but for the share that rested on
the fixing. The others start again from it, and take their share of the move that those have made since.
"""

import math

from streamcalc.engine.model import constants as c
from streamcalc.engine.model.belief import EXACT, Belief, Quote, median, scatter_of
from streamcalc.engine.model.stored import LEARNT
from streamcalc.engine.model.surprises import meet_leaders
from streamcalc.engine.model.update import within


def restart(last: Belief, start: Belief) -> Belief:
    """`last` is the belief after the last group, and `start` that at the fixing. They share a curve."""
    same = last.fixed_at == start.fixed_at
    if same and repr(list(last.opening)) == repr(list(start.yields)):  # as text, so that NaN equals NaN
        return last
    belief, kept, error, expected = Belief(start.curve, start), list[Quote](), 0.0, 0.0
    for name in LEARNT:
        setattr(belief, name, getattr(last, name))
    unswayed = math.prod([1.0 - last.sway[one.number] for one in start.curve.points if one.speaks])
    for n, point in enumerate(start.curve.points):
        known, marked = not math.isnan(last.yields[n]), start.heard[n] > last.heard[n]
        if known and ((same and last.sway[n] > 0.5) or math.isnan(start.yields[n])):
            by_spread = any(one.by_spread for one in last.sent[n][:1])
            late = (start.yields[n] - last.opening[n]) * min(unswayed, 1.0 - last.sway[n])
            kept.append(last.as_quote(n, 0.0 if by_spread or math.isnan(late) else late, by_spread))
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
    belief.doubts |= {n: one for n, one in start.doubts.items() if one.trust == EXACT and belief.lone[n]}
    meet_leaders(start, belief)
    if expected > 0.0 and last.at >= start.fixed_at - c.LIVELY:  # the feed ran to the end, so blame the shape
        bend = last.bend * (1.0 + c.BEND_PACE * (error / expected - 1.0))
        belief.bend = within(bend, c.LEAST_BEND, c.MOST_BEND)
    return belief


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
