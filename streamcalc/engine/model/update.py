"""The one judgement of quotes: a belief and a group give a new belief, and a verdict on each quote.

`sources` says which quotes are news. One that is no surprise counts: a government bond's moves the curve, and
another's its own spread. The rest wait, unless `surprises` finds that something bears them out.
"""

import math

from streamcalc.engine.model import constants as c
from streamcalc.engine.model.belief import COUNTS, EXACT, NO_NEWS, PLAIN, VOUCHED, WAITS, Belief, Quote
from streamcalc.engine.model.sources import is_new, repeats_that_count
from streamcalc.engine.model.surprises import (
    as_a_jump,
    as_their_own,
    bent,
    meet_leaders,
    unless_false_jump,
)


def update(old: Belief, group: list[Quote], at: float, days: float, constituents: set[int]) -> Belief:
    """`days` of trading have passed since `old`. The group is in an order that its contents alone decide."""
    old = unless_false_jump(old, group, at)
    belief = old.later(days)
    belief.at, belief.busy_since = max(at, old.at), at if at - old.at > c.LATELY else old.busy_since
    news = [quote for quote in group if is_new(belief, quote)]
    news = _without_firsts(belief, news) if any(math.isnan(belief.gap_of(one)) for one in news) else news
    quotes = news + repeats_that_count(belief, group, news) if len(news) < len(group) else news
    belief.take(quotes, False, _most_pull(belief, group[0]) if len(group) == 1 else math.inf)
    judged = news + _caught_up(old, belief) if old.doubts else news
    if any(quote.verdict == WAITS for quote in judged):
        belief = as_a_jump(belief, judged)
        as_their_own(belief, judged)
    for quote in news:
        if old.gap_of(quote) != 0.0:
            _learn(belief, quote, min(c.MOST_TEACHERS / len(news), 1.0))
    resumes = old.echo > c.ECHO and at - old.at > c.LIVELY  # with values that may be as old as its pause
    if quotes and (resumes or all(old.gap_of(quote) == 0.0 for quote in news)):
        belief.unproven += days
    least = _least_surprise(belief) if belief.doubts else 0.0
    for quote in judged:
        _settle(belief, quote, least)
    if belief.doubts:
        meet_leaders(old, belief)
        belief = bent(belief)
    if len(group) >= len(constituents):
        _pin(belief, group, constituents)
    return belief


def _without_firsts(belief: Belief, news: list[Quote]) -> list[Quote]:
    """With nothing to compare it with, a bond's first quote is its yield."""
    firsts = {quote: quote.trust < VOUCHED for quote in news if math.isnan(belief.gap_of(quote))}
    belief.take(list(firsts), True)
    for quote, unchecked in firsts.items():
        belief.own[quote.bond] += c.FIRST if unchecked else 0.0
    return [quote for quote in news if quote not in firsts]


def _most_pull(belief: Belief, quote: Quote) -> float:
    """Where no bond is quoted the belief is loose, and one bad print there would be no surprise."""
    twice = quote.since < quote.at and belief.at - belief.heard[quote.bond] <= c.RECENT
    calm = belief.at - belief.busy_since >= c.LATELY and belief.volatility <= c.WILD_DAY
    return c.LONE_PULL if calm and quote.trust == PLAIN and not twice else math.inf


def _learn(belief: Belief, quote: Quote, share: float) -> None:
    """A surprise is expected to be 1. The noise and the volatility share the blame as they share S.

    Noise has no direction, so a run of surprises in one direction is blamed on the volatility. Nor can a
    source be much noisier than its own steps.
    """
    if belief.unproven and quote.verdict == COUNTS and not belief.lone[quote.bond]:  # those values were stale
        belief.widen(0.0, c.SHAPE * belief.unproven, belief.unproven)
        belief.unproven = 0.0
    if quote.trust != PLAIN:
        return
    spread = quote.blur + (0.0 if quote.contested else quote.doubt)  # a dispute is no move of the market
    on_curve = quote.speaks and not (quote.is_surprise() or quote.contested)
    surprise = within(quote.gap / math.sqrt(spread), -c.CAP, c.CAP)
    excess, run = surprise * surprise - 1.0, surprise * belief.run if on_curve else 0.0
    jitter = math.inf if quote.contested else c.JITTER * quote.step * quote.step / quote.blur - 1.0
    blame = max(
        min(excess - c.RUN_NOISE * run, jitter) * min(belief.noise * quote.noise / spread, 1.0), -c.CAP
    )
    belief.noise = within(belief.noise * (1.0 + c.PACE * blame * share), c.LEAST_NOISE, c.MOST_NOISE)
    if not quote.contested:  # or the source that the estimate is with would always seem the better one
        quote.noise = within(quote.noise * (1.0 + c.BOND_PACE * blame), 1.0 / c.BOND_RANGE, c.BOND_RANGE)
    if on_curve:
        blame = max((excess * quote.doubt + c.RUN * run * quote.blur) / spread, -c.CAP)
        belief.volatility = within(
            belief.volatility * (1.0 + c.PACE * blame), c.LEAST_VOLATILITY, c.MOST_VOLATILITY
        )
        belief.run += c.RUN_PACE * (surprise - belief.run)


def within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def _caught_up(old: Belief, belief: Belief) -> list[Quote]:
    """The waiting quotes of other bonds to which the group has brought the curve half of the way."""
    near = [
        one for _, one in sorted(old.doubts.items()) if abs(belief.gap_of(one)) < abs(old.gap_of(one)) / 2.0
    ]
    near = [one for one in near if one.verdict == WAITS and one.trust == PLAIN and old.is_witness(one)]
    belief.borne_out = [one.again(VOUCHED) for one in near if belief.sent[one.bond] is old.sent[one.bond]]
    if belief.borne_out:
        belief.take(belief.borne_out)
    return belief.borne_out


def _least_surprise(belief: Belief) -> float:
    """A firm one counts as none, or a slow, wide source would veto a crash."""
    doubts = [one for one in belief.doubts.values() if one.speaks and belief.is_witness(one)]
    return min([abs(belief.move_of(one)) * float(one.width >= c.USUAL_WIDTH) for one in doubts], default=0.0)


def _settle(belief: Belief, quote: Quote, least: float) -> None:
    """One that counts speaks against earlier surprises, unless it is lone, or wide and allows the `least`."""
    doubt = belief.doubts.get(quote.bond) if belief.doubts else None
    if doubt is not None and (quote.trust == EXACT or quote.at - doubt.at > c.WITNESS_SECONDS):
        belief.lone[quote.bond] = 0.0
    allows = quote.width > c.USUAL_WIDTH and abs(belief.gap_of(quote)) + quote.width / 2.0 >= least
    if quote.verdict != COUNTS or allows:
        return
    if quote.speaks and not belief.lone[quote.bond]:
        belief.calm_at = max(belief.calm_at, quote.at)
    if doubt is not None and (doubt is quote or doubt.at < quote.at or quote.trust == EXACT):
        if not belief.lone[quote.bond]:
            del belief.doubts[quote.bond]
        elif doubt.verdict == WAITS:
            belief.doubts[quote.bond] = quote


def _pin(belief: Belief, group: list[Quote], constituents: set[int]) -> None:
    """Marks are their bonds' yields, and so is a whole snapshot. A few of its values may be old ones."""
    old = {one.bond: one for one in group if one.verdict == NO_NEWS and _is_near_enough(belief, one)}
    sound = old | {one.bond: one for one in group if one.verdict == COUNTS}
    whole = bool(constituents) and sound.keys() >= constituents and len(old) <= c.FEW * len(sound)
    belief.take([quote for quote in sound.values() if whole or quote.trust == EXACT], True)


def _is_near_enough(belief: Belief, quote: Quote) -> bool:
    variance = belief.lead_variance(quote.point) + belief.own[quote.bond]
    return abs(belief.gap_of(quote)) <= max(math.sqrt(variance), c.NEAR_ENOUGH)
