"""Whether a quote is news, by what its own source and the others last said of its bond.

- A stub around the estimate is no news. Nor is a value that is sent again, once the curve has moved.
- A source that keeps to its value while most others speak against it is outvoted. One that leaps is not, as
  it may be the first to see a jump.
"""

import math

from streamcalc.engine.model import constants as c
from streamcalc.engine.model.belief import (
    NO_NEWS,
    PLAIN,
    SUSPECT,
    VOUCHED,
    WAITS,
    Belief,
    Quote,
    alike,
    median,
)


def last_word(belief: Belief, quote: Quote) -> Quote | None:
    for sent in belief.sent[quote.bond]:
        if sent.source == quote.source:
            return sent
    return None


def is_new(belief: Belief, quote: Quote) -> bool:
    """If so, it becomes its source's last word."""
    own, gap = last_word(belief, quote), belief.gap_of(quote)
    if math.isnan(quote.width):  # one side alone, whose other may be about to follow
        quote.width = c.USUAL_WIDTH if own is None else 0.0
    if abs(gap) > quote.width / 2.0 > c.USUAL_WIDTH / 2.0:  # however wide, it rules the estimate out
        if quote.width >= c.STUB:  # and only its nearer side is a price
            quote.value -= math.copysign(quote.width - c.USUAL_WIDTH, gap) / 2.0
        quote.width = c.USUAL_WIDTH
    elif quote.width >= c.STUB and not math.isnan(gap):
        quote.trust = SUSPECT
        return False
    # A feed that mostly repeats itself also opens with the last marks.
    echoes = belief.echo > c.ECHO and quote.value == belief.opening[quote.bond]
    repeats = own is not None and (own.value == quote.value or echoes) and quote.trust < VOUCHED
    belief.echo += c.ECHO_PACE * (float(repeats) - belief.echo)
    if own is not None:
        quote.noise, quote.step = own.noise, abs(quote.value - own.value)
        quote.since = own.at if repeats else own.since if quote.step < abs(gap) / 2.0 else quote.at
        if not repeats and len(belief.sent[quote.bond]) > 1 and SUSPECT < quote.trust < VOUCHED:
            _vote(belief, quote, own, gap)
    if not repeats or quote.step > 0.0:
        sent, word = belief.sent[quote.bond], quote
        if own is not None and repeats:  # an echo is as old as the last word, and outlasts the next fixing
            word = own.again(own.trust)
            word.value, word.noise = quote.value, own.noise
        belief.sent[quote.bond] = [word]
        if len(sent) > int(own is not None):
            belief.sent[quote.bond] += [one for one in sent if one is not own][: c.MOST_SOURCES - 1]
    return not repeats


def _vote(belief: Belief, quote: Quote, own: Quote, gap: float) -> None:
    """The voters have spoken since it last leapt, and have not fallen silent."""
    start = max(own.since, min(own.at, quote.at - c.LATELY))
    voters = [one for one in belief.sent[quote.bond] if one is not own and one.at >= start]
    gaps = [belief.gap_of(one) for one in voters if one.width <= c.USUAL_WIDTH]
    if quote.speaks:  # one source in three can dispute the estimate, but small differences average out
        apart = sorted([abs(one) for one in [gap, *gaps]])[2 * (len(gaps) + 1) // 3] if gaps else 0.0
        apart = max(apart - quote.step - quote.width / 2.0, 0.0) / float(
            len(gaps) if 0.0 < apart < c.DISPUTE else 1
        )
        belief.disputes = [apart, *belief.disputes[: c.DISPUTES - 1]]
    against = median([abs(one - gap) for one in gaps])
    bridged = any(max(abs(one), abs(one - gap)) < c.DISPUTE for one in gaps)
    quote.contested = quote.since < quote.at and alike(against, abs(gap), c.CALM_ALIKE)
    if quote.contested and against >= c.DISPUTE and not bridged:
        quote.trust = SUSPECT


def repeats_that_count(belief: Belief, group: list[Quote], news: list[Quote]) -> list[Quote]:
    """A still market repeats itself, but not for long. A feed that seldom does may just be where it was."""
    moved, lately, new, counting = any(one.speaks for one in news), belief.at - c.LIVELY, set(news), []
    still_since = math.inf if moved else max(belief.calm_at, lately)
    by_chance = belief.echo < c.SELDOM and (moved or belief.calm_at >= lately)  # not on reconnecting
    for quote in [quote for quote in group if quote.verdict == NO_NEWS and quote not in new]:
        doubt = belief.doubts.get(quote.bond)
        likely = quote.by_spread or quote.since >= still_since or by_chance
        if doubt is not None and doubt.verdict == WAITS and doubt.value == quote.value:
            quote.verdict = WAITS
        elif likely and quote.trust == PLAIN and abs(belief.gap_of(quote)) <= c.CHANCE:
            counting.append(quote)
    return counting
