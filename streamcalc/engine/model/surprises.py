"""What bears out a quote that waits.

- If a jump of the curve explains it and one more, they count. It is taken back if one is withdrawn.
- Said twice, or by two bonds of one issuer, it counts for those bonds alone.
- The curve bends through two government bonds that have moved alone, or one that has not moved far, or
  one whose day's move is in line with its nearest quoted neighbour's.
"""

import math
from itertools import pairwise

from streamcalc.engine.model import constants as c
from streamcalc.engine.model.belief import (
    COUNTS,
    HELD,
    PLAIN,
    SUSPECT,
    VOUCHED,
    WAITS,
    Belief,
    Quote,
    alike,
    median,
    scatter_of,
)
from streamcalc.engine.model.sources import last_word


def as_a_jump(belief: Belief, news: list[Quote]) -> Belief:
    """Try the group again with the surprises like it, as a jump or as a day on which bonds scatter."""
    news = [quote for quote in news if quote.trust > SUSPECT]
    size = median([belief.move_of(quote) for quote in news if quote.verdict == WAITS])
    quoted = {(quote.bond, quote.source) for quote in news}
    earlier = [one for _, one in sorted(belief.doubts.items()) if (one.bond, one.source) not in quoted]
    both = news + [
        one for one in earlier if belief.is_witness(one) and alike(belief.move_of(one), size, c.ALIKE)
    ]
    moves = list({quote.bond: belief.move_of(quote) for quote in both}.values())
    if len(both) < 2 or (len(moves) < 2 and any(quote.trust == HELD for quote in both)):
        return belief
    jump, scatter = abs(median([belief.move_of(one) for one in both if one.speaks])), scatter_of(moves)
    if len(moves) == 2 and all(quote.speaks for quote in both) and alike(moves[0], moves[1], c.ALIKE):
        scatter = abs(moves[0] - moves[1]) / 3.0
    again = [
        one.again(max(one.trust, PLAIN) if belief.move_of(one) * size > 0.0 else one.trust) for one in both
    ]
    trial = _refitted(belief, again, jump, scatter)
    # One issuer's trouble, once borne out as its own, says nothing of the curve.
    counted = [one for one in again if one.verdict == COUNTS and (one.speaks or not belief.lone[one.bond])]
    calm = [one for one in news if one.verdict == COUNTS and not belief.lone[one.bond]]
    if len(counted) < len(calm) + 2 or not any(one.speaks for one in counted):
        return belief
    if len(counted) == 2 and len(news) == 1:
        belief.doubts[news[0].bond], belief.unjumped, trial.unjumped = news[0].again(SUSPECT), None, belief
        belief.doubts[news[0].bond].verdict = WAITS
    trial.borne_out += [one for one in again[len(news) :] if one.verdict == COUNTS]
    for quote, copy in zip(news, again, strict=False):
        quote.verdict = copy.verdict
        if quote.trust == HELD and alike(belief.move_of(quote), size, c.NEAR):  # the market has moved as far
            quote.trust = VOUCHED
        if not quote.contested:  # a jump has explained it, so it is not to be taken for noise
            quote.gap, quote.doubt = copy.gap, copy.doubt
    return trial


def unless_false_jump(belief: Belief, group: list[Quote], at: float) -> Belief:
    """Two bad prints can pass for a jump. They did if one is withdrawn before a third bears them out."""
    before = belief.unjumped
    if before is None:
        return belief
    firm = [quote for quote in group if quote.speaks and not quote.width > c.USUAL_WIDTH]
    new = [quote for quote in firm if (own := last_word(belief, quote)) is None or own.value != quote.value]
    back = all(abs(before.gap_of(quote)) < c.ALIKE * abs(belief.gap_of(quote)) for quote in new)
    if back and at - before.at <= c.RECENT:
        witnesses = before.doubts.keys() - belief.doubts.keys()
        denied = any(one.bond in witnesses or abs(belief.gap_of(one)) <= c.SMALL_JUMP for one in new)
        return before if denied else belief
    belief = Belief(belief.curve, belief)
    belief.unjumped = None
    return belief


def _refitted(old: Belief, quotes: list[Quote], jump: float, scatter: float) -> Belief:
    """With the level all but free, and those bonds' lone moves taken back, so that none moves twice."""
    belief = Belief(old.curve, old)
    belief.borne_out, belief.unjumped = old.borne_out.copy(), None
    belief.take([old.as_quote(one.bond, -old.lone[one.bond]) for one in quotes if old.lone[one.bond]], True)
    shape, own = max(c.JUMP_SHAPE * jump, 2.0 * scatter), max(c.JUMP_OWN * jump, scatter)
    belief.free(jump, shape, own)
    belief.take(quotes)
    size = jump or shape
    belief.volatility = min(old.volatility + c.AFTERSHOCK * size * size / c.LEVEL, c.MOST_VOLATILITY)
    short: list[Quote] = []  # lone bonds that the curve has not reached, which stay where they were
    for quote in [quote for quote in quotes if quote.verdict == COUNTS or old.lone[quote.bond]]:
        rest = 0.0 if quote.verdict == COUNTS else old.yields[quote.bond] - belief.yields[quote.bond]
        belief.lone[quote.bond] = rest if rest * old.lone[quote.bond] > 0.0 else 0.0
        if belief.lone[quote.bond]:
            short.append(old.as_quote(quote.bond))
        else:
            belief.doubts.pop(quote.bond, None)
    belief.take(short, True)
    return belief


def as_their_own(belief: Belief, news: list[Quote]) -> None:
    """Each that still waits becomes its bond's doubt, and may count for that bond alone."""
    taken, step = dict[int, Quote](), c.SHARED_STEP if len(news) > 1 else c.LONE_STEP
    for quote in [quote for quote in news if quote.verdict == WAITS]:
        last, gap = belief.doubts.get(quote.bond), belief.gap_of(quote)
        small = not quote.speaks and quote.trust == PLAIN and abs(gap) <= step
        if quote.trust >= VOUCHED or small or (last is not None and _is_second(belief, last, quote)):
            taken[quote.bond] = quote
        belief.doubts[quote.bond] = quote
    fresh = set(news)
    for doubt in _with_kin(belief):
        belief.doubts[doubt.bond] = taken[doubt.bond] = doubt if doubt in fresh else doubt.again(PLAIN)
        belief.borne_out += [] if doubt in fresh else [doubt]
    for number, quote in taken.items():  # one that is back where it was, or has only stepped, is not lone
        move = belief.move_of(quote)
        least = max(abs(belief.lone[number]) / 2.0, 0.0 if quote.speaks else step)
        belief.lone[number] = move if abs(move) > least else 0.0
    # A companion's lone move is not for a bond that was just quoted.
    led = [one for one in news if taken and one.verdict == COUNTS and one.point.companion >= 0]
    belief.take([*taken.values(), *led], True)


def _is_second(belief: Belief, last: Quote, quote: Quote) -> bool:
    """It is near its bond's last surprise, or undoes a lone move. One yield can soar, but not sink."""
    sinks = quote.trust == HELD and not any(quote.value > other - c.FAR_BELOW for other in belief.yields)
    if quote.trust == SUSPECT or (sinks and last.source == quote.source):
        return False
    near = last.trust > SUSPECT and alike(belief.move_of(quote), belief.move_of(last), c.NEAR)
    return near or alike(belief.gap_of(quote), -belief.lone[quote.bond], c.NEAR)


def _with_kin(belief: Belief) -> list[Quote]:
    """Those that wait, and are like a surprise in another bond of the same issuer."""
    credit = [one for one in belief.doubts.values() if not one.speaks and one.trust > SUSPECT]
    recent = [one for one in credit if belief.at - one.at <= c.WITNESS_SECONDS]
    found = set[int]()
    for one, other in pairwise(sorted([(one.point.issuer, belief.move_of(one), one.bond) for one in recent])):
        found.update([one[2], other[2]] if one[0] == other[0] and alike(one[1], other[1], c.ALIKE) else [])
    return [belief.doubts[number] for number in sorted(found) if belief.doubts[number].verdict == WAITS]


def meet_leaders(old: Belief, belief: Belief) -> None:
    """A government bond that has just moved alone was only the first, if the curve now leaps about as far."""
    met = []
    for n, doubt in sorted(old.doubts.items()):
        lone, recent = old.lone[n], doubt.speaks and belief.at - doubt.at <= c.RECENT
        untouched = belief.lone[n] == lone and belief.heard[n] == old.heard[n]
        if recent and untouched and alike(belief.yields[n] - old.yields[n], lone, c.NEAR):
            belief.lone[n], quote = 0.0, belief.as_quote(n, -lone)
            quote.at, quote.step = old.heard[n], 0.0
            met.append(quote)
    if met:
        belief.take(met, True)


def bent(belief: Belief) -> Belief:
    """Through the lone bonds and those just quoted. One with no calm quote since may yet be a crash."""
    doubts = [one for n, one in belief.doubts.items() if one.speaks and belief.lone[n]]
    doubts = [one for one in doubts if belief.at - one.at <= c.WITNESS_SECONDS]
    fresh = {one.bond for one in doubts if belief.is_witness(one)}
    lone = fresh or {one.bond for one in doubts}
    size = max([abs(belief.lone[number]) for number in lone], default=0.0)
    if len(lone) < (2 if fresh else 1):
        return belief
    speaking = [point.number for point in belief.curve.points if point.speaks]
    calm = {n for n in speaking if belief.at - belief.heard[n] <= c.RECENT and n not in belief.doubts}
    far = size * size > c.BEND * c.SHAPE * max(belief.volatility, 1.0)
    if len(lone) == 1 and far and not _is_in_line(belief, min(lone), calm):
        return belief
    quotes = [belief.as_quote(number) for number in sorted(lone | calm)]
    trial = _refitted(belief, quotes, 0.0, size / 4.0)
    return trial if all(quote.verdict == COUNTS for quote in quotes) else belief


def _is_in_line(belief: Belief, lone: int, calm: set[int]) -> bool:
    """Since the fixing, with the last quote in the calm bond of the nearest term."""
    points, move = belief.curve.points, belief.yields[lone] - belief.opening[lone]
    near = min([(abs(points[n].term - points[lone].term), n) for n in calm if belief.sent[n]], default=None)
    its = math.nan if near is None else belief.yield_of(belief.sent[near[1]][0]) - belief.opening[near[1]]
    return abs(move - its) < c.CALM_ALIKE * abs(belief.lone[lone])
